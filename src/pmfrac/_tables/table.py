"""A table as it was read: rows of cells, whose numbers are given in SI on request."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._tables.cells import Notation
from pmfrac._tables.text import located, shown
from pmfrac._tables.units import DIMENSIONLESS, ZERO_CELSIUS, Unit, describe, is_celsius, parse_unit


@dataclass(frozen=True, eq=False)
class Table:
    """Every row of a file. Rows may differ in length; a column is a name or an index.

    Only the numbers are kept apart. The text of a cell is split from its line when it is needed.
    """

    path: Path
    names: list[str]  # the headings, folded and without their units; empty without a header
    units: list[str]  # of each heading, as written; "" where the file gives none
    header_line: int
    lines: Indices  # each row's line in the file
    starts: Indices  # where each row starts in `values`, and where the last one ends
    values: Floats  # all cells, row after row; nan unless the cell is a bare number
    cells: Callable[[int], list[str]]  # the text of a row's cells
    notation: Notation
    notes: Sequence[str] = ()  # about each line that was passed over, though it might be a row
    spaced: bool = False  # cells are separated by spaces, so an empty one cannot be seen
    row_word: str = "line"
    keyword: str = ""  # of the deck that the table is from

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def widths(self) -> Indices:
        """The number of cells in each row, without empty ones at its end."""
        return np.diff(self.starts)

    def place(self, row: int) -> str:
        """Where a row is, for a message."""
        return f"{self.path}, {self.row_word} {self.lines[row]}"

    def without_first_row(self) -> "Table":
        cells = self.cells
        return replace(
            self, lines=self.lines[1:], starts=self.starts[1:], cells=lambda row: cells(row + 1)
        )

    def index(self, column: str | int) -> int:
        """The place of a column. To go by headings, no row may be longer than the header."""
        if isinstance(column, int):
            return column
        if column not in self.names:
            found = ", ".join(shown(name) for name in self.names[:30] if name)
            others = f"its columns are {found}" if found else "it has no header row"
            raise InputError(f"{self.path} has no column {column}; {others}")
        if self.names.count(column) > 1:
            raise InputError(f"{self.path}, line {self.header_line}: two columns are {column}")
        if (long := np.flatnonzero(self.widths > len(self.names))).size:
            commas = not self.spaced and self.notation.mark != ","
            advice = "; with decimal commas, separate the cells by semicolons" * commas
            advice += "; put a name that has spaces in quotation marks" * self.spaced
            raise InputError(
                f"{self.place(long[0])}: the row has more cells than the header{advice}"
            )
        return self.names.index(column)

    def texts(self, column: str | int) -> list[str]:
        """A column as text, with "" for an empty cell."""
        index = self.index(column)
        return [self._text(row, index) for row in range(len(self))]

    def numbers(
        self, column: str | int, unit: str | None = None, *, blank: bool = False, assume: str = ""
    ) -> Floats:
        """A column in SI. An empty cell is refused, or is nan if `blank` allows it.

        `unit` is the quantity's SI unit, "" for a pure number or None for any; a unit of another
        dimension is refused. `assume` is the unit of numbers for which the file gives none.
        """
        index = self.index(column)
        present = self.widths > index
        values = np.full(len(self), np.nan)
        values[present] = self.values[self.starts[:-1][present] + index]
        values = _scaled(values, self._size(index, unit, assume))
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if (text := self._text(row, index)) or not blank:
                values[row] = self._number(row, index, text, unit, assume)
        if is_celsius("".join(self.units[index : index + 1])):
            values += ZERO_CELSIUS
        if (huge := np.flatnonzero(np.isinf(values))).size:
            raise InputError(f"{self.place(huge[0])}: a number is too large for floating point")
        short = present & (self.widths < len(self.names))
        if blank and self.spaced and short.any():
            raise InputError(
                f"{self.place(int(short.argmax()))}: the row is short, and spaces do not show "
                "which cell is empty; separate the cells by commas"
            )
        return values

    def row_numbers(
        self, row: int, start: int = 0, stop: int | None = None, *, unit: str, assume: str = ""
    ) -> Floats:
        """Some cells of a row in SI, all of one kind of quantity."""
        values: Floats = self.values[self.starts[row] : self.starts[row + 1]][start:stop]
        if np.isfinite(values).all() and not any(self.units):
            return _scaled(values, self._size(0, unit, assume))
        cells = list(enumerate(self.cells(row)))[start:stop]
        return np.array([self._number(row, index, text, unit, assume) for index, text in cells])

    def _text(self, row: int, index: int) -> str:
        return "".join(self.cells(row)[index : index + 1])

    def _size(self, index: int, unit: str | None, assume: str) -> float:
        given = "".join(self.units[index : index + 1])
        if not given:
            return parse_unit(assume).size
        with located(f"{self.path}, line {self.header_line}: {shown(self.names[index])}"):
            return _suitable(parse_unit(given), unit).size

    def _number(self, row: int, index: int, text: str, unit: str | None, assume: str) -> float:
        try:
            value, own_unit = self.notation.quantity(text)
            size = _suitable(parse_unit(own_unit), unit).size if own_unit else None
            if own_unit and any(map(is_celsius, [own_unit, *self.units[index : index + 1]])):
                raise InputError("degC belongs in the heading, and then no cell has a unit")
        except InputError as error:
            name = shown("".join(self.names[index : index + 1])) or f"cell {index + 1}"
            raise InputError(f"{self.place(row)}: '{shown(text)}' for {name}: {error}") from None
        return float(_scaled(np.float64(value), size or self._size(index, unit, assume)))


def _suitable(found: Unit, unit: str | None) -> Unit:
    says_nothing = found == (1, DIMENSIONLESS)
    if unit is not None and not says_nothing and found.dimension != parse_unit(unit).dimension:
        expected = f"a value in {unit}" if unit else "a pure number"
        raise InputError(
            f"wrong unit: this is {describe(found.dimension)}, and {expected} is needed"
        )
    return found


def _scaled(values: Floats | np.float64, size: float) -> Floats:
    """Dividing by 100 is exact where multiplying by 0.01 is not."""
    inverse = round(1 / size, 3)
    with np.errstate(over="ignore"):
        whole = inverse > 1 and inverse.is_integer()
        return np.asarray(values / inverse if whole else values * size)
