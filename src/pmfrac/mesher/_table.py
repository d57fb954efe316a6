"""Fracture networks from CSV files, in the layouts of PorePy and of the flow benchmarks."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._case.text import folded, located, plain, read_lines, shown
from pmfrac._errors import InputError
from pmfrac.mesher._writer import RESERVED_NAMES

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][+-]?[0-9]+)?")
_SEGMENT_HEADINGS = (
    ("start_x", "start_y", "end_x", "end_y"),
    ("x0", "y0", "x1", "y1"),
    ("x1", "y1", "x2", "y2"),
)

_Row = tuple[str, list[str]]  # its place in the file, and its cells


@dataclass(frozen=True)
class Network:
    """Outlines of fractures, each a (k, d) array with the name of its group."""

    box: Floats
    outlines: list[Floats]
    names: list[str]


def read_network(path: Path, box: list[float] | None, box_row: bool) -> Network:
    """`box` wins over a box in the file. In 2D, only `box_row` can tell one from a segment."""
    header, rows = _read_rows(path)
    place, first = rows[0]
    is_plane = box is not None and len(box) == 4
    if box_row or (len(first) == 6 and not is_plane and not _segment_columns(header)):
        with located(place):
            if len(first) not in ((4, 6) if box is None else (len(box),)):
                raise InputError("a box is xmin, ymin, xmax, ymax in 2D, and has six values in 3D")
            box = box or _numbers(first)
        rows = rows[1:]
    elif is_plane and all(map(_is_number, first)) and _numbers(first) == box:
        raise InputError(
            f"{place}: the row repeats --box. If it is the box, add --box-row; if it is a diagonal "
            "fracture, swap its ends."
        )
    if box is None:
        raise InputError(f"Give --box, or --box-row if the first row of {path} is the box.")
    pieces = _traces(header, rows) if len(box) == 4 else _polygons(rows)
    return Network(np.array(box), [piece[1] for piece in pieces], [piece[0] for piece in pieces])


def _read_rows(path: Path) -> tuple[list[str], list[_Row]]:
    """The last line of text before the numbers, and the rows of numbers."""
    header: list[str] = []
    rows: list[_Row] = []
    for number, line in enumerate(map(plain, read_lines(path)), 1):
        content = line.lstrip("#% ").partition("#")[0]
        # A comma is a decimal mark if semicolons or tabs separate the cells.
        delimiter = next((mark for mark in (";", ",\t", "\t", ",") if mark in content), "")
        parts = content.split(delimiter[0]) if delimiter else content.split()
        cells = [cell.strip().strip("\"'") for cell in parts]
        while cells and not cells[-1]:  # spreadsheets pad short rows
            cells.pop()
        if not cells:
            continue
        numeric = 2 * sum(map(_is_number, cells)) > len(cells)
        if not line.startswith(("#", "%")) and (rows or numeric):
            rows.append((f"{path}, line {number}", cells))
        elif not rows:
            header = [folded(cell) for cell in cells]
    if not rows:
        raise InputError(f"{path} has no rows of numbers.")
    numbers = "".join(cell for _, cells in rows for cell in cells if _is_number(cell))
    if "," in numbers and "." in numbers:
        raise InputError(f"{path} has both points and commas in its numbers; use one decimal mark.")
    return header, rows


def _is_number(cell: str) -> bool:
    return len(cell) < 100 and bool(_NUMBER.fullmatch(cell))


def _numbers(cells: list[str]) -> list[float]:
    values = []
    for cell in cells:
        value = float(cell.translate(str.maketrans(",dD", ".ee"))) if _is_number(cell) else np.inf
        if abs(value) > 1e30:
            raise InputError(f"'{shown(cell)}' is not a usable number")
        values.append(value)
    return values


def _name(identifier: str) -> str:
    if _is_number(identifier) and (value := _numbers([identifier])[0]).is_integer() and value >= 0:
        return f"fracture{int(value)}"
    name = folded(identifier)
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,99}", name) or name in RESERVED_NAMES:
        raise InputError(
            f"'{shown(identifier)}' cannot identify a fracture: use a whole number, or a word "
            f"other than {', '.join(RESERVED_NAMES)}"
        )
    return name


def _segment_columns(header: list[str]) -> list[int]:
    known = next((names for names in _SEGMENT_HEADINGS if set(names) <= set(header)), ())
    return [header.index(name) for name in known]


def _traces(header: list[str], rows: list[_Row]) -> list[tuple[str, Floats]]:
    """Segments, with or without an identifier, or the points of polylines."""
    if not rows:
        return []
    width = len(rows[0][1])
    columns = _segment_columns(header) if len(header) >= width else []
    if columns:
        keys = [header.index(key) for key in ("fid", "id", "name") if key in header]
        identifier, width = next(iter(keys), None), len(header)
    elif width in (3, 4, 5):
        identifier = None if width == 4 else 0
        columns = list(range(width % 2, width))
    else:
        raise InputError(
            f"{rows[0][0]}: a row in 2D is [FID,] START_X, START_Y, END_X, END_Y or FID, X, Y, "
            f"but this has {width} values. With other columns, add a header with these names."
        )
    traces = []
    polylines: dict[str, list[list[float]]] = {}
    for count, (place, cells) in enumerate(rows, 1):
        with located(place):
            if not max(*columns, identifier or 0) < len(cells) <= width:
                raise InputError(f"the row has {len(cells)} values, unlike the rest of the table")
            name = _name(str(count) if identifier is None else cells[identifier])
            values = _numbers([cells[column] for column in columns])
        if len(values) == 4:
            traces.append((name, np.reshape(values, (2, 2))))
        else:
            polylines.setdefault(name, []).append(values)
    for name, points in polylines.items():
        if len(points) < 2:
            raise InputError(f"{name} has only one point; rows of FID, X, Y need two or more.")
        traces.append((name, np.array(points)))
    return traces


def _polygons(rows: list[_Row]) -> list[tuple[str, Floats]]:
    polygons = []
    for count, (place, cells) in enumerate(rows, 1):
        with located(place):
            if len(cells) < 9 or len(cells) % 3 == 2:
                raise InputError(
                    "a row in 3D is [FID,] and then x, y, z for three or more corners, but this "
                    f"has {len(cells)} values"
                )
            start = len(cells) % 3
            name = _name(cells[0] if start else str(count))
            polygons.append((name, np.reshape(_numbers(cells[start:]), (-1, 3))))
            if start != len(rows[0][1]) % 3:
                raise InputError("either every row starts with an identifier, or none does")
    return polygons
