"""Text as editors and spreadsheets save it: encodings, typography, paths and near misses."""

# ruff: noqa: PTH110, PTH111, PTH113 (pathlib raises on overlong names and unknown users)

import codecs
import difflib
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pmfrac._case import limits
from pmfrac._errors import InputError

DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212\uff0d"
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys(DASHES, "-")
    | {"\u00d7": "*", "\u00b7": "*", "\u00b2": "^2", "\u00b3": "^3"}
    | {"\u2264": "<=", "\u2265": ">=", "\u00b5": "u", "\u03bc": "u"}
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of the message of an input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def shown(text: str) -> str:
    """The user's text, short and printable enough for a message."""
    short = text if len(text) <= 80 else text[:77] + "..."
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in short)


def plain(text: str) -> str:
    """Mathematics with typographic signs replaced by those of the keyboard."""
    return text.translate(_TYPOGRAPHY).strip()


def folded(name: str) -> str:
    """A name without letter case or accents, and with underscores for spaces and hyphens."""
    letters = unicodedata.normalize("NFKD", name.strip()).casefold()
    return re.sub(r"[\s-]", "_", "".join(c for c in letters if not unicodedata.combining(c)))


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.5) -> str | None:
    """The choice that `word` most resembles, if any does."""
    spellings = {folded(choice): choice for choice in choices}
    key = folded(word[: limits.NAME_CHARACTERS])
    matches = difflib.get_close_matches(key, spellings, n=1, cutoff=cutoff)
    return spellings[matches[0]] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message that offers the nearest choice."""
    match = nearest(word, choices)
    return f" (did you mean {match}?)" if match else ""


def resolve_path(text: str, folder: Path) -> Path:
    """An absolute path. Backslashes separate folders, unless a file really has them."""
    if "\0" in text:
        raise InputError("a path cannot hold a null character")
    if len(text) > limits.PATH_CHARACTERS:
        raise InputError(f"the path is longer than the limit of {limits.PATH_CHARACTERS:,}")
    if not os.path.exists(folder / text):
        text = text.replace("\\", "/")
    try:
        return Path(os.path.realpath(folder / os.path.expanduser(text)))
    except ValueError:
        raise InputError("the path holds characters that this system cannot store") from None


def existing_file(text: str, folder: Path) -> Path:
    """The path of a file that must be there."""
    path = resolve_path(text, folder)
    if not os.path.isfile(path):
        cause = "is not a regular file" if os.path.exists(path) else "does not exist"
        raise InputError(f"{path} {cause}")
    return path


def read_lines(path: Path) -> list[str]:
    """The lines of a text file, whatever its encoding and line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {limits.FILE_BYTES:,} bytes")
    try:
        text = _decode(data)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as plain text in UTF-8")
    return re.split(r"\r*\n|\r", text.translate(_INVISIBLE))


def _decode(data: bytes) -> str:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return data.decode(encoding)
    if data.count(0) > len(data) // 4:  # UTF-16 without its mark
        little_endian = data[1::2].count(0) > data[::2].count(0)
        return data.decode("utf-16-le" if little_endian else "utf-16-be")
    # Line by line, so that one Latin-1 comment does not spoil the UTF-8 names around it.
    return "".join(map(_decode_line, data.removeprefix(codecs.BOM_UTF8).splitlines(True)))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
