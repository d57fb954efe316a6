"""Saturation functions as the keywords of a reservoir simulator's deck."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pmfrac._errors import InputError
from pmfrac._tables.cells import Notation, is_number
from pmfrac._tables.table import Table
from pmfrac._tables.text import plain, shown

# Water wets against oil or gas, and oil against gas.
KEYWORDS = {
    "SWOF": ("saturation_w", "relperm_w", "relperm_nw", "capillary_pressure"),
    "SGOF": ("saturation_nw", "relperm_nw", "relperm_w", "capillary_pressure"),
    "SGWFN": ("saturation_nw", "relperm_nw", "relperm_w", "capillary_pressure"),
    "SLGOF": ("saturation_w", "relperm_nw", "relperm_w", "capillary_pressure"),
}
SYSTEMS = {"METRIC": "bar", "FIELD": "psi", "LAB": "atm"}
_KEYWORD = re.compile(rf"^[ \t]*({'|'.join(KEYWORDS)})[ \t,;]*(--.*)?$", re.M | re.I)


@dataclass
class _Block:
    keyword: str
    number: int  # among those of its keyword: the saturation region
    line: int
    words: list[tuple[int, str]] = field(default_factory=list)  # each with its line


def is_deck(text: str) -> bool:
    """Whether a keyword stands alone on a line, with no header under it."""
    match = _KEYWORD.search(text)
    if not match:
        return False
    below = re.search(r"^[ \t]*(?!--|#)(\S+)", text[match.end() :], re.M)
    return not below or not re.match(r"[\"A-Za-z]", below[1])


def read_deck(path: Path, lines: Sequence[str], choice: Sequence[str]) -> Table:
    """One table of the deck. `choice` may hold its keyword, its number and a system of units."""
    choice = [word.upper() for word in choice]
    blocks, system, commented = _blocks(path, lines)
    keywords = [word for word in choice if word in KEYWORDS]
    numbers = [word for word in choice if word.isdigit()]
    chosen = [
        block
        for block in blocks
        if all(block.keyword == word for word in keywords)
        and all(str(block.number) == word for word in numbers)
    ]
    if not blocks:
        raise InputError(f"{path}: no rows of numbers follow the keyword")
    if len(chosen) != 1:
        listed = ", ".join(f"{b.keyword}:{b.number} (line {b.line})" for b in blocks[:12])
        raise InputError(
            f"{path} holds the tables {listed}; choose one, as in "
            f"{path.name}:{blocks[0].keyword}:{blocks[0].number}"
        )
    systems = {*system, *(word for word in choice if word in SYSTEMS)}
    units = {SYSTEMS[each] for each in systems} or commented
    if len(systems) > 1:
        raise InputError(f"{path}: the units cannot be both {' and '.join(sorted(systems))}")
    return _table(path, chosen[0], units.pop() if len(units) == 1 else "")


def _blocks(path: Path, lines: Sequence[str]) -> tuple[list[_Block], set[str], set[str]]:
    """The tables, the systems of units that are declared, and the units that comments name."""
    blocks: list[_Block] = []
    systems, commented = set(), set()
    counts = dict.fromkeys(KEYWORDS, 0)
    keyword, is_open = "", False
    for number, line in enumerate(lines, 1):
        content, *comment = re.split(r"--|#", plain(line), maxsplit=1)
        content, slash, _ = content.partition("/")  # the rest of that line is a comment
        words = content.strip(" \t,;").split()
        if words and words[0][0].isalpha() and not is_open:
            keyword = words[0].upper()
            systems |= {keyword} & set(SYSTEMS)
            continue
        if keyword not in KEYWORDS:
            continue
        named = re.findall(r"\b(psi|bar|atm)(?:s?a?)\b", "".join(comment).lower())
        commented |= set(named)
        if (words or slash) and not is_open:
            counts[keyword] += 1
            blocks.append(_Block(keyword, counts[keyword], number))
            if not words and counts[keyword] > 1:  # an empty table repeats the one before
                blocks[-1].words = blocks[-2].words
        if words:
            if words[0].upper() in KEYWORDS:
                raise InputError(f"{path}, line {number}: the table above does not end with /")
            blocks[-1].words += [(number, word) for word in re.split(r",?\s+", " ".join(words))]
        is_open = (is_open or bool(words)) and not slash
    # A slash too many after the only table is no second one.
    if len(blocks) == 2 and blocks[0].words is blocks[1].words:
        blocks.pop()
    return blocks, systems, commented


def _table(path: Path, block: _Block, pressure_unit: str) -> Table:
    numbers: list[float] = []
    lines: list[int] = []
    for line, word in block.words:
        repeat = re.fullmatch(r"([1-4])\*(.*)", word)
        count, text = (int(repeat[1]), repeat[2]) if repeat else (1, word)
        value = (
            float(text.lower().replace("d", "e")) if is_number(text) and "," not in text else None
        )
        if (text or not repeat) and (value is None or np.isinf(value)):
            raise InputError(f"{path}, line {line}: '{shown(word)}': a number is needed")
        numbers += [np.nan if value is None else value] * count
        lines += [line] * count
    if len(numbers) % 4:
        line = np.flatnonzero(np.bincount(lines) % 4)[0]
        raise InputError(f"{path}, line {line}: a row of {block.keyword} has four values")
    rows = np.reshape(numbers, (-1, 4))
    for column in rows.T:  # a value left out as 1* lies on the line between its neighbours
        missing = np.isnan(column)
        if not missing.any():
            continue
        rising = (np.diff(rows[:, 0]) > 0).all()
        if missing[0] or missing[-1] or not rising:
            raise InputError(
                f"{path}, line {lines[4 * missing.argmax()]}: a value can be left out only "
                "between others, and where the saturations are all given and increase"
            )
        column[missing] = np.interp(rows[missing, 0], rows[~missing, 0], column[~missing])
    return Table(
        path,
        list(KEYWORDS[block.keyword]),
        ["", "", "", pressure_unit],
        block.line,
        np.array(lines[::4], dtype=int),
        np.arange(0, rows.size + 1, 4),
        rows.ravel(),
        lambda row: [repr(value) for value in rows[row].tolist()],
        Notation(),
        keyword=block.keyword,
    )
