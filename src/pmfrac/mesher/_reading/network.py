"""A network's file, whatever its layout, as named outlines in a box."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._errors import InputError
from pmfrac._tables import Table, read_table
from pmfrac.mesher._reading import columns, ellipses, outlines
from pmfrac.mesher._reading.degrees import flattened
from pmfrac.mesher._reading.geojson import is_geojson, read_geojson
from pmfrac.mesher._reading.names import group_names
from pmfrac.mesher._reading.shapes import NAME_HEADINGS, Shapes, name_column, row_lengths
from pmfrac.mesher._writer import RESERVED_NAMES

MAX_ROWS = 1_000_000
LAYOUTS = {"polylines": 2, "polygons": 3, "ellipses": 3}
_DATA_HEADINGS = {
    **{name: name for name in (*NAME_HEADINGS, columns.SET_HEADING)},
    **{prefix + name: name for name in columns.PROPERTIES for prefix in ("", "fracture_")},
}
_HEADINGS = _DATA_HEADINGS | outlines.HEADINGS | ellipses.HEADINGS


@dataclass(frozen=True)
class Network:
    """Outlines of fractures, each a (k, d) array with its group, its set and its values."""

    box: Floats
    outlines: list[Floats]
    names: list[str]
    sets: list[str]  # "" for none
    values: dict[str, Floats]  # in SI; nan for none
    notes: list[str]  # how the file was understood, where that might surprise


def read_network(
    path: Path,
    box: list[float] | None,
    box_row: bool = False,
    *,
    size: float = np.inf,
    layout: str | None = None,
    unit: str | None = None,
    angles: str | None = None,
) -> Network:
    """`box` wins over a box in the file. In 2D, only `box_row` can tell one from a segment.

    `unit` and `angles` are for numbers that the file gives no unit. `size` is the length of the
    sides that stand for the rim of a disc.
    """
    if is_geojson(path):
        if box is None or box_row or layout or angles:
            raise InputError("GeoJSON needs --box, and takes no --box-row, --layout or --angles.")
        corners = np.reshape(box, (2, -1))
        table, shapes = read_geojson(path, corners.shape[1], unit, _DATA_HEADINGS)
    else:
        length = "" if unit in (None, "deg") else str(unit)
        table, corners = _take_box(_read_rows(path), box, box_row, length)
        shapes = _shapes(table, corners, size, layout, length, angles)

    named = shapes.name_column
    texts = [""] * len(table) if named is None else columns.labels(table, named)
    names, name_notes = group_names(texts, "fracture", RESERVED_NAMES)
    sets, set_notes = columns.read_sets(table, shapes, {*RESERVED_NAMES, *names})
    values, value_notes = columns.read_values(table, shapes)
    notes = [*table.notes, *shapes.notes, *name_notes, *set_notes, *value_notes]
    points = shapes.outlines
    if unit == "deg":
        corners, points, note = flattened(corners, points)
        notes.append(note)
    return Network(corners, points, [names[rows[0]] for rows in shapes.rows], sets, values, notes)


def _read_rows(path: Path) -> Table:
    table = read_table(path, _HEADINGS, thousands=False)
    if not len(table):
        raise InputError(f"{path} has no rows of numbers.")
    if len(table) > MAX_ROWS:
        raise InputError(f"{path} is longer than the limit of {MAX_ROWS:,} rows.")
    return table


def _take_box(
    table: Table, box: list[float] | None, box_row: bool, unit: str
) -> tuple[Table, Floats]:
    """The rows of fractures, and the box's lower and upper corners."""
    width = table.widths[0]
    is_plane = box is not None and len(box) == 4
    if box_row or (width == 6 and not is_plane and not _heads_six_values(table)):
        if width not in ((4, 6) if box is None else (len(box),)):
            raise InputError(
                f"{table.place(0)}: a box is xmin, ymin, xmax, ymax in 2D, and has six values in 3D"
            )
        if box is None and any(table.units[:width]):
            raise InputError(f"{table.place(0)}: the header's units are not a box's; give --box")
        if box is not None and table.values[:width].tolist() != box:
            note = f"{table.place(0)} is taken as a box, and --box replaces it."
            table = replace(table, notes=[*table.notes, note])
        box = box or row_lengths(table, 0, 0, None, unit).tolist()
        table = table.without_first_row()
    elif is_plane and table.values[:width].tolist() == box:
        raise InputError(
            f"{table.place(0)}: the row repeats --box. If it is the box, add --box-row; if it is a "
            "diagonal fracture, swap its ends."
        )
    if box is None:
        raise InputError(f"Give --box, or --box-row if the first row of {table.path} is the box.")
    return table, np.reshape(box, (2, -1))


def _heads_six_values(table: Table) -> bool:
    """Whether the header makes a first row of six values a segment or a disc, and no box."""
    if ellipses.has_ellipse_headings(table) and not outlines.point_columns(table, 2):
        return not set(table.names[6:]) & set(ellipses.HEADINGS.values())
    is_point = name_column(table) is not None and "x" in table.names and len(table.names) >= 6
    is_segment = bool(outlines.point_columns(table, 2)) and "z1" not in table.names
    return (is_point and table.names.count("x") == 1) or is_segment


def _shapes(
    table: Table, box: Floats, size: float, layout: str | None, unit: str, angles: str | None
) -> Shapes:
    dimension = box.shape[1]
    if layout and LAYOUTS[layout] != dimension:
        raise InputError(f"--layout {layout} needs a box in {LAYOUTS[layout]}D.")
    if not len(table):
        return Shapes([], [], None)
    if ellipses.has_ellipse_headings(table) and not outlines.point_columns(table, 2):
        if dimension == 2 or layout == "polygons":
            raise InputError(f"{table.path} holds discs, which need a box in 3D and no --layout.")
        return ellipses.ellipses_by_headings(table, unit, angles, size)
    if dimension == 3 and layout != "polygons":
        is_headed = bool(outlines.point_columns(table, 3))
        if layout or (not is_headed and (angles or ellipses.are_ellipses(table, box))):
            return ellipses.ellipses_by_places(table, unit, angles)
    if angles:
        raise InputError(f"--angles is for discs and ellipses, and {table.path} has none.")
    return outlines.read_outlines(table, box, unit, layout)
