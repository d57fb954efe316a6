"""From a line to its cells, and from a cell to its number."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from pmfrac._errors import InputError
from pmfrac._tables.text import plain

DELIMITERS = (";", "\t", "|", ",", " ")
COMMENT_MARKS = ("#", "%", "--", "//")

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]+|\.)?|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_QUANTITY = re.compile(
    r"([+-]?)([0-9.,][0-9.,'\u2019\s]{0,60})([eEdD][+-]?[0-9]+)?\s*([A-Za-z%][\w%/^.* -]*)?"
)
# What spreadsheets, in any language, and C libraries print where a calculation failed.
_FAULT = re.compile(r"#(\S{2,20}[!?]|\w/\w|NV|#{2,})|[+-]?(1\.#\w+|nan|inf)|n/a|err:\d+", re.I)
_VOTES = 200


def is_number(cell: str) -> bool:
    """Whether the cell is a bare number, with either decimal mark."""
    return len(cell) < 100 and bool(_NUMBER.fullmatch(cell))


def is_quantity(cell: str) -> bool:
    """Whether the cell looks like a number, perhaps with grouped digits or a unit."""
    return len(cell) < 100 and bool(_QUANTITY.fullmatch(cell))


def is_fault(cell: str) -> bool:
    """Whether the cell stands for a number that could not be computed, as #DIV/0! does."""
    return bool(_FAULT.fullmatch(cell))


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, without quotation marks and without the empty ones that pad a short row."""
    if not line.isascii():
        line = re.sub("[\u201c\u201d\u201e]", '"', plain(f"<{line}>")[1:-1])
    if '"' not in line:
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        line = line.replace("\t", " ").strip() if delimiter == " " else line
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:  # a cell of absurd length, which is then refused as a number
            cells = [line]
        if len(cells) == 1 and cells[0].count(delimiter) > 1 and '"' not in cells[0]:
            return split(cells[0], delimiter)  # a spreadsheet took the whole row for one cell
    cells = [cell.strip() for cell in cells]
    if "'" in line:
        cells = [cell[1:-1] if cell[:1] == cell[-1:] == "'" else cell for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def guess_delimiter(line: str) -> str:
    """The delimiter under which a row looks most like numbers."""

    def score(delimiter: str) -> int:
        cells = without_comment(split(line, delimiter), None)
        # A number with a unit, or with grouped digits, speaks for neither side.
        doubtful = [c for c in cells if is_quantity(c) and not re.search(r"\d\s+[\d.]", c)]
        numbers = sum(is_number(cell) or is_fault(cell) for cell in cells)
        return numbers + len(doubtful) + sum(map(is_fault, cells)) - sum(map(bool, cells))

    return max((each for each in DELIMITERS if each in line), key=score, default=" ")


def without_comment(cells: list[str], width: int | None) -> list[str]:
    """Cut off a comment that follows the numbers. A # in a name or a spreadsheet's error stays."""
    for index, cell in enumerate(cells):
        before, mark, after = cell.partition("#")
        if mark and index + 1 == width and len(cells) > width and before.endswith(" "):
            return [*cells[:index], before.strip()]  # else the row would be too long
        before = before.strip()
        if not (mark and index) or is_fault(cell) or (before and not is_number(before)):
            continue
        if width is None or index + bool(before) >= width or not after[:1].strip():
            return [*cells[:index], before] if before else cells[:index]
    return cells


@dataclass(frozen=True)
class Notation:
    """How a file writes its numbers."""

    mark: str | None = "."  # the decimal mark; None if no cell shows which it is
    thousands: bool = True  # whether 1,250 might be a whole number

    @classmethod
    def of(cls, cells: Iterable[str], thousands: bool, default: str | None) -> "Notation":
        """The mark shown by most of the first cells that read only one way: 0,25 but not 1,250."""
        votes: Counter[str] = Counter()
        for cell in cells:
            if len(cell) < 100 and (match := _QUANTITY.fullmatch(cell)):
                marks = [mark for mark in ".," if _digits(match[2], mark, thousands)]
                if len(marks) == 1:
                    votes[marks[0]] += 1
                    if votes[marks[0]] == _VOTES:
                        break
        return cls(votes.most_common(1)[0][0] if votes else default, thousands)

    def quantity(self, cell: str) -> tuple[float, str]:
        """The number in a cell, and the unit that follows it."""
        match = _QUANTITY.fullmatch(cell) if len(cell) < 100 else None
        if not match:
            raise InputError("a number is needed")
        sign, digits, exponent, unit = match.groups("")
        readings = {_digits(digits, mark, self.thousands) for mark in self.mark or ".,"}
        if len(readings) > 1:
            raise InputError("the mark may be decimal or separate thousands; use an exponent")
        if None in readings:
            raise InputError(
                f"not a number with the file's decimal mark '{self.mark or '.'}'; "
                "use one decimal mark"
            )
        value = float(f"{sign}{readings.pop()}{exponent.lower().replace('d', 'e')}")
        if math.isinf(value):
            raise InputError("the number is too large for floating point")
        return value, unit


def _digits(digits: str, mark: str, thousands: bool) -> str | None:
    """Digits as Python writes them, if they are well formed with that decimal mark."""
    whole, _, fraction = digits.strip().partition(mark)
    grouped = re.fullmatch(r"[1-9][0-9]{0,2}(\D)[0-9]{3}(\1[0-9]{3})*", whole)
    if grouped and (thousands or fraction or grouped[2] or grouped[1] not in "., "):
        whole = re.sub(r"\D", "", whole)
    return f"{whole}.{fraction}" if re.fullmatch(r"[0-9]+", whole + fraction) else None
