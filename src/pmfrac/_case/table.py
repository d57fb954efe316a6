"""Saturation laws from tables."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmfrac import _tables
from pmfrac._case import limits
from pmfrac._case.expression import FINITE, FRACTION, Range
from pmfrac._case.text import existing_file, resolve_path
from pmfrac._errors import InputError
from pmfrac._tables.deck import KEYWORDS, SYSTEMS


class _Column(NamedTuple):
    unit: str
    allowed: Range
    spellings: str  # its other headings
    trend: int = 1  # its direction as saturation_w grows
    strict: bool = False


_SATURATIONS = ("saturation_w", "saturation_nw")
_COLUMNS = {
    "saturation_w": _Column("", FRACTION, "sw", strict=True),
    "saturation_nw": _Column("", FRACTION, "snw sn sg", trend=-1),
    "capillary_pressure": _Column("Pa", FINITE, "pc pcow pcog pcgw", trend=-1),
    "relperm_w": _Column("", FRACTION, "krw krog"),
    "relperm_nw": _Column("", FRACTION, "krnw krn krg krow", trend=-1),
}
_HEADINGS = {each: name for name, column in _COLUMNS.items() for each in column.spellings.split()}


@dataclass(frozen=True)
class Table:
    """A tabulated law: columns in SI against a strictly increasing wetting saturation."""

    path: Path
    saturation_w: NDArray[np.float64] = field(compare=False)
    columns: dict[str, NDArray[np.float64]] = field(compare=False)
    choice: tuple[str, ...] = ()


def read_law(text: str, folder: Path, names: Sequence[str]) -> Table:
    """Read an option's value: a file, and for a deck which table, as in `props.inc:SWOF:2`."""
    choice: list[str] = []
    while len(choice) < 3 and not os.path.exists(resolve_path(text, folder)):  # noqa: PTH110
        start, colon, word = text.rpartition(":")
        if not (colon and (word.isdigit() or word.upper() in KEYWORDS | SYSTEMS)):
            break
        text, choice = start, [word, *choice]
    return read_table(existing_file(text, folder), names, choice)


def read_table(path: Path, names: Sequence[str], choice: Sequence[str] = ()) -> Table:
    """Read the columns `names` and one saturation. Other columns are ignored."""
    table = _tables.read_table(path, _HEADINGS, choice=choice, max_bytes=limits.FILE_BYTES)
    saturations = [name for name in _SATURATIONS if name in table.names]
    if not (saturations and set(names) <= set(table.names)):
        raise InputError(
            f"{path}: no header row names the columns saturation_w (or saturation_nw), "
            + ", ".join(names)
        )
    if len(table) > limits.LIST_VALUES:
        raise InputError(f"{path} is longer than the limit of {limits.LIST_VALUES:,} rows")
    lacks_unit = table.keyword and "capillary_pressure" in names and not table.units[-1]
    if lacks_unit and table.numbers("capillary_pressure").any():
        raise InputError(
            f"{path}: {table.keyword} does not say whether its pressures are in bar or psi; add "
            "a line METRIC or FIELD above it, or :METRIC or :FIELD to the file's name in the option"
        )
    columns = {name: _column(table, name) for name in (*saturations, *names)}
    if len(table) < 2:
        raise InputError(f"{path}: a table needs at least two rows of numbers")
    if "saturation_nw" in columns:
        complement = 1 - columns.pop("saturation_nw")
        if np.abs(columns.setdefault("saturation_w", complement) - complement).max() > 1e-6:
            raise InputError(f"{path}: saturation_w and saturation_nw do not add up to 1")
    order = np.argsort(columns["saturation_w"], kind="stable")
    columns = {name: columns[name][order] for name in ("saturation_w", *names)}
    _check_trends(columns, [table.place(row) for row in order])
    return Table(path, columns.pop("saturation_w"), columns, tuple(choice))


def _column(table: _tables.Table, name: str) -> NDArray[np.float64]:
    column = _COLUMNS[name]
    values = table.numbers(name, column.unit)
    if (wrong := np.flatnonzero(~column.allowed.holds(values))).size:
        raise InputError(
            f"{table.place(wrong[0])}: {name} is {values[wrong[0]]:.10g}, but must be "
            f"{column.allowed}"
        )
    return values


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
        change = "decrease" if column.trend > 0 else "increase"
        raise InputError(f"{place}: {name} must not {change} as saturation_w grows")
