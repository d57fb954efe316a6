"""What stands above a table's rows: titles, the header and a row of units."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pmfrac._errors import InputError
from pmfrac._tables.cells import (
    COMMENT_MARKS,
    DELIMITERS,
    guess_delimiter,
    is_fault,
    is_number,
    is_quantity,
    split,
    without_comment,
)
from pmfrac._tables.text import folded, shown
from pmfrac._tables.units import parse_unit

_HEADING = re.compile(r"([^(\[]*)(?:[(\[]([^()\[\]]*)[)\]])?")
# Once this many rows of numbers have gone by, no header is to come.
_ROWS_BEFORE_HEADER = 20


@dataclass(frozen=True)
class Header:
    """The columns, and where and how the rows are written."""

    body: int  # the index of the first line that may be a row
    delimiter: str
    line: int = 0
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def is_comment(line: str) -> bool:
    """A row that starts with a spreadsheet's error, such as #N/A, is no comment."""
    text = line.lstrip()
    if text.startswith('"#'):  # a spreadsheet quotes a comment that holds its delimiter
        return not any(map(is_quantity, split(text, guess_delimiter(text))[1:]))
    if not text.startswith(COMMENT_MARKS):
        return False
    cells = split(text, guess_delimiter(text))
    if len(cells) > 1 and cells[0] == "--" and guess_delimiter(text) != " ":
        return False  # a dash for a missing value
    faulty = len(cells) > 1 and is_fault(cells[0])
    return not (faulty and any(is_quantity(cell) or is_fault(cell) for cell in cells[1:]))


def is_blank(line: str) -> bool:
    return not line.strip(',;|" \t\u00a0\f')


def find_header(path: Path, lines: Sequence[str], known: Mapping[str, str]) -> Header:
    """The header is the line with the most known headings, or else the one above the numbers."""
    best: tuple[int, int, str] | None = None  # its known headings, its index and its delimiter
    rows: list[int] = []
    for index, line in enumerate(lines):
        if is_blank(line):
            continue
        comment = is_comment(line)
        if best and not comment and any(map(is_number, split(line, best[2]))):
            break
        if not comment and _is_numeric(line):
            rows.append(index)
            if best or len(rows) > _ROWS_BEFORE_HEADER:
                break
        elif known and not (comment and rows and len(_cells(lines[rows[-1]])) > 3):
            count, delimiter = _known_headings(line, known)
            enough = count >= max(min(2, len(known)), best[0] if best else 0)
            if enough and _is_header(lines, count, index, delimiter):
                best = count, index, delimiter
    if best:
        _, index, delimiter = best
        width = len(_headings(lines[index], delimiter))
        for row in rows:
            cells = _cells(lines[row])
            if row < index and (len(cells) == width or len(cells) > 3):
                raise InputError(
                    f"{path}, line {row + 1}: a row of numbers stands above the header; move it "
                    "down, or start it with # if it is a title"
                )
        return _header_at(path, lines, index, delimiter, known)
    return _unknown_header(path, lines, rows[0] if rows else len(lines), known)


def _cells(line: str) -> list[str]:
    return without_comment(split(line, guess_delimiter(line)), None)


def _is_numeric(line: str) -> bool:
    cells = [cell for cell in _cells(line) if cell]
    if guess_delimiter(line) == " ":
        numbers = sum(is_number(cell) or is_fault(cell) for cell in cells)
    else:
        numbers = sum(is_quantity(cell) or is_fault(cell) for cell in cells)
    return len(cells) > 1 and 2 * numbers > len(cells)


def _headings(line: str, delimiter: str) -> list[str]:
    line = re.sub(r"^\s*(#+|%+|--+|//) *", "", line) if line.lstrip()[1:2] != delimiter else line
    if delimiter == " ":  # a unit belongs to the heading before it
        line = re.sub(r" (?=[(\[])", "", " ".join(line.split())).lstrip("#% ")
    return [cell.lstrip("# ") for cell in split(line, delimiter)]


def name_and_unit(heading: str, known: Mapping[str, str]) -> tuple[str, str]:
    """Read `Capillary pressure (MPa)`, and `aperture_mm` if `aperture` is known."""
    match = _HEADING.fullmatch(heading)
    if not match:
        return folded(heading), ""
    name, unit = folded(match[1]), (match[2] or "").strip(" -")
    if name not in known and not unit and len(name) < 100:
        suffixed = re.fullmatch(r"(.+?)[_ ,]+([A-Za-z%]+[23]?)", match[1].strip())
        is_phase = suffixed and suffixed[2] == "W"  # and no watt
        if suffixed and folded(suffixed[1]) in known and _is_unit(suffixed[2]) and not is_phase:
            return folded(suffixed[1]), suffixed[2]
    return name, unit


def standard_names(names: list[str], known: Mapping[str, str]) -> list[str]:
    """Replace each other spelling, unless the standard one is there too."""
    present = set(names)
    return [name if known.get(name, name) in present else known[name] for name in names]


def _known_headings(line: str, known: Mapping[str, str]) -> tuple[int, str]:
    def count(delimiter: str) -> int:
        return len({name_and_unit(c, known)[0] for c in _headings(line, delimiter)} & set(known))

    counts = {each: count(each) for each in DELIMITERS if each in line or each == " "}
    delimiter = max(counts, key=counts.__getitem__)
    return counts[delimiter], delimiter


def _next_line(lines: Sequence[str], start: int, comments: bool = False) -> int:
    for index in range(start, len(lines)):
        if not is_blank(lines[index]) and (comments or not is_comment(lines[index])):
            return index
    return len(lines)


def _is_header(lines: Sequence[str], count: int, index: int, delimiter: str) -> bool:
    """A sentence such as `x and y are in metres` is none."""
    width = len(_headings(lines[index], delimiter))
    if delimiter != " " or 2 * count > width:
        return True
    if re.search(r"\s(and|are|in|is|of|the)\s", lines[index]):
        return False
    below = _next_line(lines, index + 1)
    return below < len(lines) and len(split(lines[below], " ")) == width


def _header_at(
    path: Path, lines: Sequence[str], index: int, delimiter: str, known: Mapping[str, str]
) -> Header:
    pairs = [name_and_unit(cell, known) for cell in _headings(lines[index], delimiter)]
    names = standard_names([name for name, _ in pairs], known)
    units = [unit for _, unit in pairs]
    body = index + 1
    below = _next_line(lines, body, comments=True)
    if below < len(lines) and (row := _row_of_units(path, lines, below, delimiter, len(names))):
        body = below + 1
        for column, unit in enumerate(row):
            if unit and units[column] and unit.lower() != units[column].lower():
                raise InputError(
                    f"{path}, line {below + 1}: {shown(names[column])} has two units, "
                    f"{shown(units[column])} and {shown(unit)}"
                )
            units[column] = units[column] or unit
    first = _next_line(lines, body)
    if first < len(lines) and (delimiter == " " or delimiter not in lines[first]):
        delimiter = guess_delimiter(lines[first])
        if delimiter == "\t" and len(split(lines[first], "\t")) > len(names):
            delimiter = " "  # tabs only align the columns
    return Header(body, delimiter, index + 1, names, units)


def _is_unit(text: str) -> bool:
    try:
        parse_unit(text)
    except InputError:
        return False
    return True


def _row_of_units(
    path: Path, lines: Sequence[str], index: int, delimiter: str, width: int
) -> list[str]:
    """The units, if that line has them above the numbers. A name that is also a unit is none."""
    line = re.sub(r"^\s*(#+ *|(--|//) +(?=\S+\s))", "", lines[index])
    cells = split(line, delimiter)
    units = [cell.strip("()[] ") for cell in cells]
    if any(is_fault(unit) or (is_quantity(unit) and unit != "1") for unit in units):
        return []
    following = _next_line(lines, index + 1)
    below = _cells(lines[following]) if following < len(lines) else []
    above_numbers = [
        (cell, unit)
        for cell, unit, number in zip(cells, units, below, strict=False)
        if cell and is_quantity(number)
    ]
    real = [
        cell
        for cell, unit in above_numbers
        if cell[0] in "([" or (_is_unit(unit) and unit not in ("1", "-", "--"))
    ]
    dashes = set(cells) <= {"", "-", "--"}
    if not (real or dashes) or len(units) > width:
        return []
    if is_comment(lines[index]) and not all(_is_unit(unit) for _, unit in above_numbers):
        return []  # a sentence
    if delimiter == " " and len(units) < width:
        raise InputError(
            f"{path}, line {index + 1}: it is unclear which columns these units are for; "
            "write - for a column that has none"
        )
    return [unit.strip("-") for unit in units]


def _unknown_header(
    path: Path, lines: Sequence[str], first: int, known: Mapping[str, str]
) -> Header:
    """Tell the lines above the first row of numbers apart: spoilt rows, a header and titles."""
    if first == len(lines):  # no row is mostly numbers, so any table has a header and text
        top = _next_line(lines, 0)
        if _next_line(lines, top + 1) == len(lines):
            return Header(first, ",")
        return _header_at(path, lines, top, max(DELIMITERS[:-1], key=lines[top].count), known)
    delimiter, width = guess_delimiter(lines[first]), len(_cells(lines[first]))
    above = [index for index in range(first) if not is_blank(lines[index])]
    for index in above:
        cells = split(lines[index], delimiter)
        numbers = sum(is_number(cell) or is_fault(cell) for cell in cells)
        spoilt = len(cells) == width and numbers > (delimiter == " ")
        if not is_comment(lines[index]) and (spoilt or (numbers > 1 and delimiter != " ")):
            first = index
            break
    above = [index for index in above if index < first]
    header = Header(first, delimiter)
    for index in reversed(above[-2:]):
        headings = _headings(lines[index], delimiter)
        # The last columns, such as one of remarks, may be empty in that row.
        is_wider = len(headings) > width and delimiter != " " and not is_comment(lines[index])
        is_wider = is_wider and any(name_and_unit(each, known)[0] in known for each in headings)
        if not (len(headings) == width or is_wider) or any(map(is_number, headings)):
            continue
        if delimiter == " " and is_comment(lines[index]) and known:
            continue  # a sentence that happens to have as many words
        found = _header_at(path, lines, index, delimiter, known)
        # The upper of two lines wins only if the lower one is its row of units.
        if _next_line(lines, found.body) == first and found.body >= header.line:
            header = found
    titles = [k for k in above if not is_comment(lines[k]) and k + 1 < (header.line or first + 1)]
    header.notes.extend(
        f"{path}, line {index + 1} is taken as a title: {shown(lines[index].strip())}"
        for index in titles
    )
    return header
