"""Segments, polylines and polygons, from rows that list their points."""

import re
from collections.abc import Sequence
from itertools import count, pairwise, takewhile

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._tables import Table
from pmfrac._tables.cells import is_fault, is_number
from pmfrac._tables.text import shown
from pmfrac.mesher._reading.columns import PROPERTIES, SET_HEADING, labels
from pmfrac.mesher._reading.names import group_names, whole_number
from pmfrac.mesher._reading.shapes import (
    NAME_HEADINGS,
    Shapes,
    lengths,
    name_column,
    one_a_row,
    require,
    row_lengths,
)

_ENDS = {"start": ("start", "from", "begin"), "end": ("end", "to", "stop")}
HEADINGS = {
    **{
        spelling: f"{end}_{axis}"
        for end, words in _ENDS.items()
        for word in words
        for axis in "xyz"
        for spelling in (f"{word}_{axis}", f"{axis}_{word}", word + axis, axis + word)
    },
    **{f"{axis}{gap}{k}": f"{axis}{k}" for axis in "xyz" for k in range(10) for gap in ("", "_")},
    "x": "x",
    "y": "y",
    "z": "z",
    "easting": "x",
    "northing": "y",
}
_ADD_HEADER = "With other columns, add a header such as FID, START_X, START_Y, END_X, END_Y."


def point_columns(table: Table, dimension: int) -> list[str]:
    """The headings of the points of one row, in order: START_X... or x1, y1, x2..."""
    axes, names = "xyz"[:dimension], set(table.names)
    ends = [f"{end}_{axis}" for end in _ENDS for axis in axes]
    if dimension == 2 and names >= set(ends):
        return ends
    points = ([f"{axis}{k}" for axis in axes] for k in count(0 if "x0" in names else 1))
    series = list(takewhile(names.issuperset, points))
    return [name for point in series for name in point] if len(series) >= dimension else []


def read_outlines(table: Table, box: Floats, unit: str, layout: str | None) -> Shapes:
    """Go by the headings if they name the points, and else by the number of cells."""
    dimension = box.shape[1]
    columns = point_columns(table, dimension)
    axes = list("xyz"[:dimension])
    if columns and not _header_is_a_sketch(table, columns):
        return _by_headings(table, columns, dimension, unit)
    if set(axes) <= set(table.names) and not columns and _fits_header(table):
        if (identifier := name_column(table)) is None:
            others = [k for k, name in enumerate(table.names) if name not in axes]
            if others != [0] or table.names[0] in PROPERTIES:
                raise InputError(
                    f"{table.path}: rows of points need a column FID or name, which says whose "
                    "they are" + "; discs need a radius" * (dimension == 3)
                )
            identifier = 0
        return _by_points(table, [table.index(axis) for axis in axes], identifier, unit)
    if dimension == 3:
        return _polygons(table, unit)
    if table.widths[0] == 3:
        _require_like_first(table, table.widths == 3)
        _check_headings(table, 1, 2)
        _check_identifiers(table)
        return _by_points(table, [1, 2], 0, unit)
    return _polylines(table, box, unit, layout)


def _fits_header(table: Table) -> bool:
    """A remark such as `# x, y, x, y...` is no header of single points."""
    return table.names.count("x") == 1 and table.widths[0] <= len(table.names)


def _header_is_a_sketch(table: Table, columns: list[str]) -> bool:
    """Whether it shows only how rows start, or leaves out the heading of their numbers."""
    names = [name for name in table.names if re.search(r"\w", name)]
    first = int(names[0] in NAME_HEADINGS)
    if names[first : first + len(columns)] != columns:
        return False
    if any("..." in name for name in table.names[first + len(columns) - 1 :]):
        return True
    numbered = columns[0] != "start_x" and len(names) == first + len(columns)
    longer = table.widths > len(table.names)
    unheaded = names == columns and (table.widths == len(columns) + 1).all()
    return bool((longer.any() and numbered) or unheaded)


def _by_headings(table: Table, columns: list[str], dimension: int, unit: str) -> Shapes:
    least = dimension * dimension
    points = lengths(table, columns[:least], unit)
    counts = np.full(len(table), least)
    if further := columns[least:]:
        more = np.column_stack([table.numbers(k, "m", blank=True, assume=unit) for k in further])
        points = np.hstack([points, more])
        given = np.abs(points) < 1e30
        counts = given.sum(axis=1)
        whole = (counts % dimension == 0) & (given[:, :-1] >= given[:, 1:]).all(axis=1)
        require(table, whole, "a coordinate is missing between or within the points")
    outlines = [row[:n].reshape(-1, dimension) for row, n in zip(points, counts, strict=True)]
    used = [table.names.index(name) for name in columns]
    return Shapes(outlines, one_a_row(table), name_column(table), used)


def _by_points(table: Table, columns: list[int], identifier: int, unit: str) -> Shapes:
    """A row a point. A polyline becomes its segments, since values may vary along it."""
    points, texts = lengths(table, columns, unit), labels(table, identifier)
    require(table, np.array(list(map(bool, texts))), "the point has no FID or name")
    members: dict[str, list[int]] = {}
    for row, name in enumerate(group_names(texts, "fracture", ())[0]):
        members.setdefault(name, []).append(row)
    parts: list[Sequence[int]] = []
    for name, rows in members.items():
        if len(rows) < len(columns):
            found = "one point" if len(rows) == 1 else "two points"
            raise InputError(
                f"{table.place(rows[0])}: {name} has only {found}; it needs {len(columns)} or more."
            )
        parts += list(pairwise(rows)) if len(columns) == 2 else [rows]
    return Shapes([points[list(rows)] for rows in parts], parts, identifier, columns)


def _polylines(table: Table, box: Floats, unit: str, layout: str | None) -> Shapes:
    """A row a segment, or a polyline as FracPaQ has them."""
    widths = _without_padding(table)
    start = int(widths[0] % 2)
    if widths[0] < 4:
        raise InputError(
            f"{table.place(0)}: a row in 2D is [FID,] and then x, y for two or more points, or "
            f"FID, X, Y, but this has {widths[0]} values."
        )
    _require_like_first(table, (widths % 2 == start) & (widths >= 4))
    _check_headings(table, start, 2)
    if start:
        _check_identifiers(table)
    outlines = [
        row_lengths(table, row, start, width, unit).reshape(-1, 2)
        for row, width in enumerate(widths.tolist())
    ]
    if widths.max() < 6:
        return Shapes(outlines, one_a_row(table), 0 if start else None)
    if layout is None and np.ptp(widths) == 0 and not point_columns(table, 2):
        _refuse_other_columns(table, np.reshape(outlines, (len(table), -1)), start, box)
    note = f"Each row is read as a polyline: {'its name, then ' * start}x, y for each point."
    return Shapes(outlines, one_a_row(table), 0 if start else None, notes=[note])


def _without_padding(table: Table) -> Indices:
    """MATLAB can only save rows of one length, and fills them with NaN."""
    widths = table.widths
    if np.ptp(widths) == 0:
        for row in np.flatnonzero(np.isnan(table.values[table.starts[1:] - 1])).tolist():
            padding = takewhile(lambda cell: cell.lower() == "nan", reversed(table.cells(row)))
            if (pairs := len(list(padding)) // 2) and widths[row] - 2 * pairs >= 4:
                widths[row] -= 2 * pairs
    return widths


def _refuse_other_columns(table: Table, values: Floats, start: int, box: Floats) -> None:
    """Rows of one length may as well be segments with a number or properties beside them."""
    first = values[:, 0]
    counted = not start and first[0] in (0, 1) and (np.diff(first) == 1).all()
    # A property, such as an aperture, is of another size than the coordinates along its axis.
    span = np.ptp(box, axis=0).max()
    tiny = (np.abs(values).max(axis=0) < 0.01 * span) & (values != 0).all(axis=0)
    low, high = (np.tile(corner, values.shape[1] // 2) for corner in box)
    far = ((values < low - span) | (values > high + span)).all(axis=0)
    if counted or tiny[4:].any() or (far.any() and not far.all()):
        raise InputError(
            f"{table.place(0)}: every row has {values.shape[1] + start} values, and not all look "
            f"like coordinates. {_ADD_HEADER} If they are polylines, add --layout polylines."
        )


def _polygons(table: Table, unit: str) -> Shapes:
    widths = table.widths
    if (wrong := np.flatnonzero((widths < 9) | (widths % 3 == 2))).size:
        raise InputError(
            f"{table.place(wrong[0])}: a row in 3D is [FID,] and then x, y, z for three or more "
            f"corners, but this has {widths[wrong[0]]} values. Discs need a header, such as x, y, "
            "z, radius, dip, dip_direction; traces in 2D need --box xmin,ymin,xmax,ymax."
        )
    start = int(widths[0] % 3)
    require(table, widths % 3 == start, "either every row starts with an identifier, or none does")
    _check_headings(table, start, 3)
    if start:
        _check_identifiers(table)
    outlines = [row_lengths(table, k, start, None, unit).reshape(-1, 3) for k in range(len(table))]
    return Shapes(outlines, one_a_row(table), 0 if start else None)


def _require_like_first(table: Table, alike: Floats) -> None:
    if not alike.all():
        row = int(alike.argmin())
        raise InputError(
            f"{table.place(row)}: the row has {table.widths[row]} values, unlike the rest of the "
            f"table: line {table.lines[0]} has {table.widths[0]}"
        )


def _check_headings(table: Table, start: int, dimension: int) -> None:
    """Cells are to be taken by their places, so no heading may say that they are something else."""
    if len(table.names) != table.widths[0] and not set(table.names) & {*PROPERTIES, SET_HEADING}:
        return
    for place, name in enumerate(table.names[start:]):
        axis = "xyz"[place % dimension]
        said = set(re.findall(r"^[xyz]|[xyz](?=_?\d*$)", name))
        if (said and axis not in said) or name in (*PROPERTIES, SET_HEADING, *NAME_HEADINGS):
            example = "START_X, START_Y, END_X, END_Y" if dimension == 2 else "x1, y1, z1, x2..."
            raise InputError(
                f"{table.path}, line {table.header_line}: '{shown(name)}' stands where a "
                f"coordinate {axis} is expected. Head the points {example}, and the columns may "
                "come in any order."
            )


def _check_identifiers(table: Table) -> None:
    """Unless a heading says that it is a name, a fraction there is a coordinate out of place."""
    if table.names[:1] and table.names[0] in NAME_HEADINGS:
        return
    for row, text in enumerate(table.texts(0)):
        if not text or is_fault(text) or (is_number(text) and whole_number(text) is None):
            raise InputError(
                f"{table.place(row)}: the row has {table.widths[row]} values, so the first is its "
                f"name, but '{shown(text)}' does not look like one. Add a header that names the "
                "columns."
            )
