"""Saturation laws from CSV files, as spreadsheets in any country save them."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmfrac._case import limits
from pmfrac._case.expression import FINITE, FRACTION, Range, parse_number
from pmfrac._case.text import folded, located, plain, read_lines, shown
from pmfrac._errors import InputError


class _Column(NamedTuple):
    unit: str
    allowed: Range
    trend: int = 1  # its direction as saturation_w grows
    strict: bool = False


_SATURATIONS = ("saturation_w", "saturation_nw")
_COLUMNS = {
    "saturation_w": _Column("", FRACTION, strict=True),
    "saturation_nw": _Column("", FRACTION, trend=-1),
    "capillary_pressure": _Column("Pa", FINITE, trend=-1, strict=True),
    "relperm_w": _Column("", FRACTION),
    "relperm_nw": _Column("", FRACTION, trend=-1),
}
_HEADING = re.compile(r"([^(\[]*)(?:[(\[]([^()\[\]]*)[)\]])?")
_CELL = re.compile(r"([+-]?)([0-9.,][0-9.,'\u2019\s]{0,60})([eEdD][+-]?[0-9]+)?\s*([A-Za-z%]*)")


@dataclass(frozen=True)
class Table:
    """A tabulated law: columns in SI against a strictly increasing wetting saturation."""

    path: Path
    saturation_w: NDArray[np.float64] = field(compare=False)
    columns: dict[str, NDArray[np.float64]] = field(compare=False)


def read_table(path: Path, names: Sequence[str]) -> Table:
    """Read the columns `names` and one saturation. Other columns are ignored."""
    lines = read_lines(path)
    start, delimiter, headings = _find_header(path, lines, names)
    found = [name for name, _ in headings]
    wanted = [*(name for name in _SATURATIONS if name in found), *names]
    rows: dict[str, dict[str, str]] = {}  # place in the file -> column -> cell
    for number, line in enumerate(lines[start + 1 :], start + 2):
        place = f"{path}, line {number}"
        cells = _split(line, delimiter)
        if not any(cells) or _is_comment(cells):
            continue
        if any(cells[len(found) :]):
            raise InputError(
                f"{place}: the row has more cells than the header; with decimal commas, "
                "separate the cells by semicolons"
            )
        cells += [""] * (len(found) - len(cells))
        rows[place] = {name: plain(cells[found.index(name)]) for name in wanted}
        if len(rows) > limits.LIST_VALUES:
            raise InputError(f"{path} is longer than the limit of {limits.LIST_VALUES:,} rows")
    if len(rows) < 2:
        raise InputError(f"{path}: a table needs at least two rows of numbers")

    mark = _decimal_mark([cell for row in rows.values() for cell in row.values()])
    units = dict(headings)
    columns = {
        name: np.array(
            [_number(row[name], units[name], mark, name, place) for place, row in rows.items()]
        )
        for name in wanted
    }
    if "saturation_nw" in columns:
        complement = 1 - columns.pop("saturation_nw")
        if np.abs(columns.setdefault("saturation_w", complement) - complement).max() > 1e-6:
            raise InputError(f"{path}: saturation_w and saturation_nw do not add up to 1")
    order = np.argsort(columns["saturation_w"], kind="stable")
    columns = {name: columns[name][order] for name in ("saturation_w", *names)}
    _check_trends(columns, np.array(list(rows))[order].tolist())
    return Table(path, columns.pop("saturation_w"), columns)


def _split(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a cell of absurd length, which is then refused as a number
        cells = [line]
    return [cell.strip() for cell in cells]


def _is_comment(cells: list[str]) -> bool:
    """A row that starts with a spreadsheet's error, such as #N/A, must not be skipped."""
    is_error = len(cells) > 1 and re.fullmatch(r"#[^\s\d.]\S*", cells[0])
    return cells[0].startswith("#") and not is_error


def _heading(cell: str) -> tuple[str, str]:
    """The name and unit in a heading such as `Capillary pressure (MPa)`."""
    match = _HEADING.fullmatch(cell.lstrip("# "))
    if not match:
        return "", ""
    unit = (match[2] or "").strip()
    return folded(match[1]), "" if unit in ("-", "1") else unit


def _find_header(
    path: Path, lines: list[str], names: Sequence[str]
) -> tuple[int, str, list[tuple[str, str]]]:
    """The header's line, delimiter and headings. Whatever comes before it is a title."""
    for index, line in enumerate(lines):
        if "saturation" not in line.lower():
            continue
        for delimiter in ",;\t| ":
            headings = [_heading(cell) for cell in _split(line, delimiter)]
            found = [name for name, _ in headings]
            if set(names) <= set(found) and set(_SATURATIONS) & set(found):
                for name in (*_SATURATIONS, *names):
                    if found.count(name) > 1:
                        raise InputError(f"{path}, line {index + 1}: two columns are {name}")
                return index, delimiter, headings
    raise InputError(
        f"{path}: no header row names the columns saturation_w (or saturation_nw), "
        + ", ".join(names)
    )


def _digits(digits: str, mark: str) -> str | None:
    """Digits as Python writes them, if they are well formed with that decimal mark."""
    whole, _, fraction = digits.strip().partition(mark)
    if re.fullmatch(r"[1-9][0-9]{0,2}(\D[0-9]{3})+", whole):
        whole = re.sub(r"\D", "", whole)
    return f"{whole}.{fraction}" if re.fullmatch(r"[0-9]+", whole + fraction) else None


def _decimal_mark(cells: list[str]) -> str | None:
    """The mark shown by the first cell that can be read only one way: 0,25 but not 1,250."""
    for match in filter(None, map(_CELL.fullmatch, cells)):
        marks = [mark for mark in ".," if _digits(match[2], mark)]
        if len(marks) == 1:
            return marks[0]
    return None


def _number(cell: str, unit: str, mark: str | None, name: str, place: str) -> float:
    with located(f"{place}: {name} '{shown(cell)}'"):
        match = _CELL.fullmatch(cell)
        if not match:
            raise InputError("a number is needed")
        sign, digits, exponent, own_unit = match.groups("")
        readings = {_digits(digits, each) for each in mark or ".,"}
        if len(readings) > 1:
            raise InputError("the mark may be decimal or separate thousands; use an exponent")
        if None in readings:
            raise InputError(f"not a number with the file's decimal mark '{mark or '.'}'")
        column = _COLUMNS[name]
        text = f"{sign}{readings.pop()}{exponent} {own_unit or unit}"
        return parse_number(text, column.unit, column.allowed)


def _check_trends(columns: dict[str, NDArray[np.float64]], places: list[str]) -> None:
    for name, values in columns.items():
        column = _COLUMNS[name]
        before, after = column.trend * values[:-1], column.trend * values[1:]
        wrong = np.flatnonzero(after <= before if column.strict else after < before)
        if not wrong.size:
            continue
        place = places[wrong[0] + 1]
        if name == "saturation_w":
            raise InputError(f"{place}: the same saturation is on another row")
        rule = "decrease" if column.strict else f"not {'de' if column.trend > 0 else 'in'}crease"
        raise InputError(f"{place}: {name} must {rule} as saturation_w grows")
