"""Text as editors and spreadsheets save it: encodings, line ends and typography."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pmfrac._errors import InputError

DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212\uff0d"
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys(DASHES, "-")
    | {"\u00d7": "*", "\u00b7": "*", "\u00b2": "^2", "\u00b3": "^3"}
    | {"\u2264": "<=", "\u2265": ">=", "\u00b5": "u", "\u03bc": "u", "\u00b0": "deg"}
    # The wide forms of East Asian keyboards.
    | {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789.+%()[]"}
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")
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


def read_text(path: Path, max_bytes: int) -> str:
    """A text file, whatever its encoding, with a line feed for each kind of line end."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes")
    try:
        text = _decode(data)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as plain text in UTF-8")
    text = _INVISIBLE.sub("", text)
    if "\r\r\n" in text:  # converted to Windows' line ends twice
        text = re.sub(r"(?<!\r)\r+\n", "\n", text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return data.decode(encoding)
    if data.count(0) > len(data) // 4:  # UTF-16 without its mark
        little_endian = data[1::2].count(0) > data[::2].count(0)
        return data.decode("utf-16-le" if little_endian else "utf-16-be")
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8")
    # Line by line, so that one Latin-1 comment does not spoil the UTF-8 names around it.
    return "".join(map(_decode_line, data.removeprefix(codecs.BOM_UTF8).splitlines(True)))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
