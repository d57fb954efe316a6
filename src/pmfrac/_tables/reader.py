"""From a file to a table. Plain numbers are read in bulk, and other lines one at a time."""

import re
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from math import isfinite, nan
from pathlib import Path

import numpy as np

from pmfrac._errors import InputError
from pmfrac._tables.cells import Notation, guess_delimiter, is_number, split, without_comment
from pmfrac._tables.deck import is_deck, read_deck
from pmfrac._tables.header import Header, find_header, is_blank, is_comment
from pmfrac._tables.table import Table
from pmfrac._tables.text import read_text, shown

MAX_BYTES = 250_000_000
MAX_LINES = 5_000_000
MAX_LINE_CHARACTERS = 1_000_000
_BATCH_LINES = 2_000
_CELL_LINES = 20


def read_table(
    path: Path,
    known: Iterable[str] | Mapping[str, str] = (),
    *,
    thousands: bool = True,
    choice: Sequence[str] = (),
    max_bytes: int = MAX_BYTES,
) -> Table:
    """Read every row of a table, or raise InputError with the line that cannot be read.

    `known` holds the folded headings that the caller has a use for, which tell the header from
    titles; as a mapping, it gives the standard name of each spelling. Without `thousands`, the
    lone mark in 1,250 is a decimal one. `choice` picks one of a deck's tables.
    """
    text = read_text(path, max_bytes)
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path} is longer than the limit of {MAX_LINES:,} lines")
    deck, quoted = is_deck(text), '"' in text
    lines = text.split("\n")
    del text
    if len(longest := max(lines, key=len)) > MAX_LINE_CHARACTERS:
        raise InputError(
            f"{path}, line {lines.index(longest) + 1} is longer than the limit of "
            f"{MAX_LINE_CHARACTERS:,} characters"
        )
    if deck:
        return read_deck(path, lines, choice)
    if choice:
        raise InputError(f"{path} has no keyword such as SWOF, so :{choice[0]} chooses nothing")
    spellings = dict(known) if isinstance(known, Mapping) else {name: name for name in known}
    spellings |= {name: name for name in spellings.values()}
    if quoted:
        _join_broken_cells(lines)
    table = _Body(path, lines, find_header(path, lines, spellings), thousands).table()
    _refuse_totals(table)
    return table


def _join_broken_cells(lines: list[str]) -> None:
    """Mend quoted cells that hold line breaks. A stray quotation mark must not swallow a row."""
    odd = [index for index, line in enumerate(lines) if line.count('"') % 2]
    for first, last in pairwise(odd):
        opens = re.search(r'(^|[,;\t|]) *"[^"]*$', lines[first][-1000:])
        if not opens or last - first > _CELL_LINES or is_comment(lines[first]):
            continue
        end, _, rest = lines[last].partition('"')
        inside = " ".join([*lines[first + 1 : last], end])
        numbers = sum(map(is_number, re.split(r"[,;\t| ]", inside)))
        if numbers < 2 and rest[:1] in ",;\t|":
            lines[first : last + 1] = [" ".join(lines[first : last + 1])] + [""] * (last - first)


def _refuse_totals(table: Table) -> None:
    """A spreadsheet's last row of sums would pass for one more point or fracture."""
    if len(table) < 3:
        return
    label, *others = table.cells(len(table) - 1)
    if re.match(r"(grand )?(total|sum)", label, re.I) and others and table.widths.min() > 1:
        column = table.values[table.starts[:-1] + 1]
        if np.isclose(column[:-1].sum(), column[-1], rtol=1e-4, atol=0):
            raise InputError(f"{table.place(len(table) - 1)}: this is a row of totals; remove it")


class _Body:
    """The lines under the header."""

    def __init__(self, path: Path, lines: list[str], header: Header, thousands: bool) -> None:
        self._path, self._lines, self._header = path, lines, header
        self._notes = list(header.notes)
        self._closed = 0  # the line of the slash that ends the table
        self._rows, self._widths, self._values = array("q"), array("q"), array("d")
        # Where every row starts with #, as in #1 and #2, that is part of its name.
        self._hashed = bool(header.names) and all(
            is_blank(line) or re.match(r"#\S", line) for line in self._from_top()
        )
        # No spreadsheet that separates thousands by points writes these delimiters.
        default = "." if header.delimiter in ", " or not thousands else None
        self._notation = Notation.of(self._marked_cells(), thousands, default)
        mark = re.escape(self._notation.mark or "")
        self._unusual = re.compile(rf"[^0-9eE+\- {mark}{re.escape(header.delimiter)}]")
        self._bare = re.compile(rf"[0-9eE+\-{mark}]{{1,99}}")

    def _from_top(self) -> Iterator[str]:
        return (self._lines[k] for k in range(self._header.body, len(self._lines)))

    def _marked_cells(self) -> Iterator[str]:
        marks = re.compile(r'[."]' if self._header.delimiter == "," else r"[.,]")
        for line in self._from_top():
            if marks.search(line) and not self._is_comment(line):
                yield from self._cells(line)

    def _is_comment(self, line: str) -> bool:
        return not self._hashed and is_comment(line)

    def _cells(self, line: str) -> list[str]:
        delimiter = self._header.delimiter
        cells = split(line, delimiter if delimiter in line else guess_delimiter(line))
        if "#" in line:
            cells = without_comment(cells, len(self._header.names) or None)
        return _without_slash(cells) if "/" in line else cells

    def table(self) -> Table:
        header, lines = self._header, self._lines
        for start in range(header.body, len(lines), _BATCH_LINES):
            batch = lines[start : start + _BATCH_LINES]
            if self._closed or not self._add_plain(start, batch):
                for index, line in enumerate(batch, start):
                    self._add_line(index, line)
        rows = np.array(self._rows, dtype=np.int64)
        return Table(
            self._path,
            header.names,
            header.units,
            header.line,
            rows + 1,
            np.append(0, np.cumsum(self._widths, dtype=np.int64)),
            np.frombuffer(self._values, dtype=float),
            lambda row: self._cells(lines[rows[row]]),
            self._notation,
            self._notes,
            spaced=header.delimiter == " ",
        )

    def _add_plain(self, start: int, batch: list[str]) -> bool:
        """Add lines that hold nothing but bare numbers, if these do."""
        delimiter = self._header.delimiter
        text = delimiter.join(batch)
        if self._unusual.search(text) or self._notation.mark == delimiter:
            return False
        if delimiter == " ":
            widths, cells = [len(line.split()) for line in batch], text.replace(",", ".").split()
        else:
            widths = [line.count(delimiter) + 1 for line in batch]
            cells = (text if delimiter == "," else text.replace(",", ".")).split(delimiter)
        try:
            values = array("d", map(float, cells))
        except ValueError:
            return False
        if min(widths) < 2 or not np.isfinite(values).all():
            return False
        self._rows.extend(range(start, start + len(batch)))
        self._widths.extend(widths)
        self._values.extend(values)
        return True

    def _add_line(self, index: int, line: str) -> None:
        if is_blank(line):
            return
        if self._is_comment(line):
            self._note_comment(index, line)
            return
        cells = self._cells(line)
        if cells and self._closed:
            raise InputError(
                f"{self._path}, line {index + 1}: a row follows the / that ends the table on line "
                f"{self._closed}; give each table a file"
            )
        if "/" in line and _SLASH.search(line) and not (cells and "/" in cells[-1]):
            self._closed = index + 1
        if cells:
            self._rows.append(index)
            self._widths.append(len(cells))
            self._values.extend(map(self._value, cells))

    def _value(self, cell: str) -> float:
        if not self._bare.fullmatch(cell):
            return nan
        try:
            value = float(cell.replace(",", "."))
        except ValueError:
            return nan
        return value if isfinite(value) else nan

    def _note_comment(self, index: int, line: str) -> None:
        cells = split(line, self._header.delimiter)
        if len(cells) > 2 and 2 * sum(map(is_number, cells)) > len(cells):
            self._notes.append(
                f"{self._path}, line {index + 1} is taken as a comment. If {shown(cells[0])} is a "
                "name, put it in quotation marks."
            )


_SLASH = re.compile(r"/[,;|\s\"]*(--.*|#.*)?$")


def _without_slash(cells: list[str]) -> list[str]:
    """A deck's tables end with a slash, which may touch the last number or precede a comment."""
    for index, cell in enumerate(cells):
        before, slash, after = (part.strip() for part in cell.partition("/"))
        rest = after or "".join(cells[index + 1 : index + 2])
        if slash and (not before or is_number(before)) and (not rest or rest.startswith("--")):
            return [*cells[:index], before] if before else cells[:index]
    return cells
