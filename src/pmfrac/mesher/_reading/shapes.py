"""What every layout of a file comes to."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._errors import InputError
from pmfrac._tables import Table

NAME_HEADINGS = ("fid", "id", "name")
_LARGEST = 1e30


@dataclass(frozen=True)
class Shapes:
    """Outlines, each a (k, d) array in metres, with the rows of the table that they are from."""

    outlines: list[Floats]
    rows: Sequence[Sequence[int]]
    name_column: int | None
    # The columns that give the geometry; None if all do.
    used: Sequence[int] | None = None
    notes: list[str] = field(default_factory=list)


def one_a_row(table: Table) -> list[list[int]]:
    return [[row] for row in range(len(table))]


def name_column(table: Table, headings: Sequence[str] = NAME_HEADINGS) -> int | None:
    return next((table.names.index(name) for name in headings if name in table.names), None)


def lengths(table: Table, columns: Sequence[str | int], unit: str) -> Floats:
    """These columns in metres, a row a row. `unit` is theirs unless the file says another."""
    values = np.column_stack([table.numbers(column, "m", assume=unit) for column in columns])
    require(table, np.abs(values).max(axis=1) < _LARGEST, "a number is too large to be a length")
    return values


def row_lengths(table: Table, row: int, start: int, stop: int | None, unit: str) -> Floats:
    values = table.row_numbers(row, start, stop, unit="m", assume=unit)
    if np.abs(values).max() >= _LARGEST:
        raise InputError(f"{table.place(row)}: a number is too large to be a length")
    return values


def require(table: Table, holds: Floats, otherwise: str) -> None:
    """Refuse the first row in which the condition fails."""
    if not holds.all():
        raise InputError(f"{table.place(int(holds.argmin()))}: {otherwise}")
