"""The text of options: files, paths and near misses."""

# ruff: noqa: PTH110, PTH111, PTH113 (pathlib raises on overlong names and unknown users)

import difflib
import os
from collections.abc import Iterable
from pathlib import Path

from pmfrac._case import limits
from pmfrac._errors import InputError
from pmfrac._tables.text import DASHES as DASHES
from pmfrac._tables.text import folded as folded
from pmfrac._tables.text import located as located
from pmfrac._tables.text import plain as plain
from pmfrac._tables.text import read_text
from pmfrac._tables.text import shown as shown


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
    """The lines of an options file, whatever its encoding and line ends."""
    return read_text(path, limits.FILE_BYTES).split("\n")
