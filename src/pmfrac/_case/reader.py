"""The command line and the options files, read into a list of names and texts."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pmfrac._case import limits
from pmfrac._case.kinds import Context, Flag
from pmfrac._case.names import is_petsc_option, nearest_option, readings
from pmfrac._case.parser import CONSTANTS, DATA_FUNCTIONS, FUNCTIONS, NUMBER, STATES, VARIABLES
from pmfrac._case.text import DASHES, existing_file, located, plain, read_lines, shown
from pmfrac._errors import InputError

_NAME = re.compile(rf"[-{DASHES}]{{1,2}}(([^\W\d]\w*)[^=]*)(?:=(.*))?", re.DOTALL)
# An apostrophe opens a quotation only at the start of a value, so o'neil.geo is a plain name.
_QUOTED = (
    r'["\u201c\u201e][^"\u201c\u201d]*["\u201c\u201d]'
    r"|(?<![^\s,=])['\u2018][^'\u2018\u2019]*['\u2019]"
)
_PIECE = re.compile(rf"(?P<quoted>{_QUOTED})|(?P<space>\s+)|(?P<comment>#.*)|\w+|.", re.DOTALL)


class Entry(NamedTuple):
    """One option as it was written."""

    name: str  # without the dash
    text: str
    origin: str  # its file and line
    folder: Path  # what its paths are relative to

    def __str__(self) -> str:
        return f"{self.origin}: -{shown(self.name)} {shown(self.text)}".rstrip()


@dataclass(frozen=True)
class RawOptions:
    """The options of a run before the mesh is known. In `entries`, a later one wins."""

    entries: tuple[Entry, ...]
    petsc: dict[str, str | None]
    wants_help: bool
    name: str | None  # the stem of the first options file
    working_directory: Path

    def mesh_path(self) -> Path:
        """The mesh file, which exists."""
        for entry in reversed(self.entries):
            if entry.name.lower() == "mesh":
                with located(str(entry)):
                    if not entry.text:
                        raise InputError("a value is missing")
                    return existing_file(entry.text, entry.folder)
        raise InputError("-mesh is missing: give -options_file CASE.opts, or see -help")

    def has_flow(self) -> bool:
        """Whether -physics names a flow."""
        given = [entry.text for entry in self.entries if entry.name.lower() == "physics"]
        return bool(given) and "phase" in given[-1].lower()

    def joins_nodes(self) -> bool:
        """The value of -mesh_join, which reading the mesh depends on."""
        for entry in reversed(self.entries):
            if entry.name.lower() == "mesh_join":
                with located(str(entry)):
                    return Flag().parse(entry.text, Context(entry.name, entry.folder, 0))
        return False


class _Word(NamedTuple):
    text: str
    quoted: bool = False


def read_options(arguments: Sequence[str]) -> RawOptions:
    """Read a command line and its options files, and refuse the names that cannot be right."""
    folder = Path.cwd()
    if any(argument.lower() in ("-help", "--help", "-h") for argument in arguments):
        return RawOptions((), {}, True, None, folder)
    command_line = list(_entries(map(_Word, arguments), "command line", folder))
    files = [entry for entry in command_line if _is_options_file(entry)]
    entries = list(_FileReader().expand(files, ()))
    entries += [entry for entry in command_line if not _is_options_file(entry)]

    ours, petsc = [], {}
    for entry in entries:
        if readings(entry.name):
            ours.append(entry)
        elif is_petsc_option(entry.name):
            petsc[entry.name.lower()] = _petsc_value(entry)
        else:
            match = nearest_option(entry.name)
            hint = f"did you mean -{match}?" if match else "-help lists the options"
            raise InputError(f"{entry.origin}: unknown option -{shown(entry.name)}; {hint}")
    wants_help = any(entry.name.lower() == "help" for entry in ours)
    name = Path(files[0].text.replace("\\", "/")).stem if files else None
    return RawOptions(tuple(ours), petsc, wants_help, name, folder)


def _is_options_file(entry: Entry) -> bool:
    return entry.name.lower() == "options_file"


def _petsc_value(entry: Entry) -> str | None:
    """A value as PETSc can read it: it knows no Fortran exponent and no upper-case type."""
    text = plain(entry.text).lower()
    if re.fullmatch(rf"[+-]?{NUMBER}", text):
        return text.replace("d", "e")
    if entry.name.lower().endswith("_type"):
        return text or None
    return re.sub(r" ?, ?", ",", entry.text) or None


class _FileReader:
    """Replaces each -options_file by its content, within the limits."""

    def __init__(self) -> None:
        self.files = 0
        self.characters = 0

    def expand(self, entries: Iterable[Entry], parents: tuple[Path, ...]) -> Iterator[Entry]:
        for entry in entries:
            if not _is_options_file(entry):
                yield entry
                continue
            with located(str(entry)):
                path, lines = self._open(entry, parents)
            yield from self.expand(_file_entries(path, lines), (*parents, path))

    def _open(self, entry: Entry, parents: tuple[Path, ...]) -> tuple[Path, list[str]]:
        if not entry.text:
            raise InputError("a value is missing")
        path = existing_file(entry.text, entry.folder)
        if path in parents:
            raise InputError(f"{path} includes itself")
        if len(parents) >= limits.FILE_NESTING:
            raise InputError(f"options files nest deeper than the limit of {limits.FILE_NESTING}")
        lines = read_lines(path)
        self.files += 1
        self.characters += sum(map(len, lines)) + len(lines) - 1
        if self.files > limits.FILE_COUNT or self.characters > limits.FILE_BYTES:
            raise InputError(
                f"the options files pass the limit of {limits.FILE_COUNT:,} files or "
                f"{limits.FILE_BYTES:,} bytes in all"
            )
        return path, lines


def _file_entries(path: Path, lines: list[str]) -> Iterator[Entry]:
    words: list[_Word] = []
    for number, line in enumerate([*lines, ""], 1):
        if not words:
            origin = f"{path}, line {number}"
        words += _words(line, origin)
        if words and words[-1] == _Word("\\"):  # the value goes on in the next line
            words.pop()
        elif words:
            yield from _entries(words, origin, path.parent)
            words = []


def _words(line: str, origin: str) -> Iterator[_Word]:
    pieces: list[str] = []
    quoted = False
    for piece in _PIECE.finditer(line + " "):
        if piece["space"] or piece["comment"]:
            if pieces:
                yield _Word("".join(pieces), quoted)
            pieces, quoted = [], False
        elif piece["quoted"]:
            quoted = quoted or not pieces
            pieces.append(piece[0][1:-1])
        elif piece[0] in '"\u201c\u201e' or (piece[0] in "'\u2018" and not pieces):
            raise InputError(f"{origin}: a quotation mark is not closed")
        else:
            pieces.append(piece[0])


def _entries(words: Iterable[_Word], origin: str, folder: Path) -> Iterator[Entry]:
    """Group words into options. A value runs up to the next name, so it may hold spaces."""
    options: list[tuple[str, list[str]]] = []
    for word in words:
        match = None if word.quoted and options else _NAME.fullmatch(word.text)
        if match and options and match[2].lower() in STATES:
            # -slip/1mm is a value, but a bare -porosity is an option that lacks its -rock_.
            before = "".join(options[-1][1])
            is_value = match[1] != match[2] or before.count("(") > before.count(")")
            match = None if is_value else match
        # -x*2 and -sin(t) are values.
        if match and not any(
            match[2].lower() in each for each in (VARIABLES, CONSTANTS, FUNCTIONS, DATA_FUNCTIONS)
        ):
            if len(match[1]) > limits.NAME_CHARACTERS:
                raise InputError(
                    f"{origin}: the name -{shown(match[1])} is longer than the limit of "
                    f"{limits.NAME_CHARACTERS} characters"
                )
            options.append((match[1], [match[3] or ""]))
        elif options:
            options[-1][1].append(word.text)
        else:
            raise InputError(
                f"{origin}: '{shown(word.text)}' is not an option; options start with a dash, as "
                "in -options_file CASE.opts, and comments with #"
            )
    for name, values in options:
        yield Entry(name, " ".join(values).strip().removeprefix("=").strip(), origin, folder)
