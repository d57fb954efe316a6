"""The functions by which an expression takes data: array, nearest, interpolate and stepwise."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from pmfrac._case.parser import (
    DATA_FUNCTIONS,
    STATES,
    Operation,
    Program,
    Term,
    array_variable,
    parse,
)
from pmfrac._case.samples import AXES, AXIS_HEADINGS, Samples, make_samples
from pmfrac._case.schedule import TIME_HEADINGS, Schedule, make_schedule, time_column
from pmfrac._case.text import existing_file, folded, resolve_path, shown, suggestion
from pmfrac._errors import InputError
from pmfrac._tables import read_table
from pmfrac._tables.header import name_and_unit

# An argument may hold one level of parentheses, as a file's name or a unit does.
_CALL = re.compile(rf"\b({'|'.join(DATA_FUNCTIONS)}) ?\(((?:[^()]|\([^()]*\))*)\)", re.I)
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xyz")
_TENSOR = {2: (1, 5, 2), 3: (1, 5, 9, 2, 3, 6)}


@dataclass
class Data:
    """What the value of one option may draw on, and what it did."""

    folder: Path
    dimension: int
    columns: list[str]  # the headings that stand for the option in a table
    arrays: Mapping[str, int] | None  # the components of each; None where arrays do not apply
    words: Mapping[str, Program] = field(default_factory=dict)  # the pressures at rest
    origin: datetime | None = None  # the date of time 0
    wells: list[str] = field(default_factory=list)  # a well's own name, and then the others'
    samples: list[Samples] = field(default_factory=list)
    schedules: list[Schedule] = field(default_factory=list)
    used_arrays: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    def terms(self, text: str) -> tuple[str, dict[str, Term]]:
        """Replace each call by a name, since its arguments are no mathematics."""
        pressure = parse("Pa").dimension
        terms = {word: Term(list(program), pressure) for word, program in self.words.items()}

        def named(call: re.Match[str]) -> str:
            function, name = call[1].lower(), f"_{len(terms)}"
            is_array, is_bare = function == "array", as_call(text) != text
            terms[name] = self._array(call[2]) if is_array else self._table(call, is_bare)
            return f" {name} "

        if text in (self.arrays or ()) and (text.lower() in STATES or not _is_value(text)):
            raise InputError(f"write array({shown(text)}) for the mesh's array of that name")
        return _CALL.sub(named, as_call(text)), terms

    def components(self, text: str, stress: bool, is_direction: bool = False) -> str:
        """Spell out an array that stands for a whole vector or tensor."""
        call = _CALL.fullmatch(text.strip())
        if not call or call[1].lower() != "array" or "," in call[2]:
            return text
        name = self._array_name(call[2].strip())
        count = (self.arrays or {})[name]
        if count == 6 or (count == 3 and self.dimension == 2 and not is_direction) or count == 4:
            raise InputError(
                f"programs order the {count} components of an array such as {shown(name)} "
                f"differently; list them, as in array({name},1),array({name},2),..."
            )
        chosen = _TENSOR[3 if stress else self.dimension] if count == 9 else range(1, count + 1)
        return ",".join(f"array({name},{component})" for component in chosen)

    def unnamed_column(self, text: str) -> str:
        """The heading of the column that is the whole value, if the option does not name it."""
        call = _CALL.fullmatch(as_call(text).strip())
        if not call or not self.samples or self._file_and_column(call[2])[1]:
            return ""
        return self.samples[0].column

    def with_whole_paths(self, text: str) -> str:
        """The same value, valid from any folder."""

        def whole(call: re.Match[str]) -> str:
            if call[1].lower() == "array":
                return call[0]
            path, column = self._file_and_column(call[2])
            return f"{call[1]}({path}{', ' * bool(column)}{column})"

        return _CALL.sub(whole, as_call(text, "stepwise" if self.schedules else "nearest"))

    def _array_name(self, label: str) -> str:
        if self.arrays is None:
            raise InputError("only -rock_, -fracture_ and -group_ options take the mesh's arrays")
        label = label if label in self.arrays else label.strip("\"'")
        found = [name for name in self.arrays if folded(name) == folded(label)]
        if label in self.arrays or len(found) == 1:
            return label if label in self.arrays else found[0]
        listed = ", ".join(map(shown, list(self.arrays)[:40])) or "none"
        raise InputError(
            f"the mesh has no array '{shown(label)}' on these elements"
            f"{suggestion(label, self.arrays)}; their arrays are {listed}. "
            "Arrays on nodes are not read"
        )

    def _array(self, arguments: str) -> Term:
        label, component = arguments.strip(), 0
        if match := re.fullmatch(r"(.*), ?([0-9]{1,4})", label):
            label, component = match[1].strip(), int(match[2])
        name = self._array_name(label)
        count = (self.arrays or {})[name]
        if not (1 <= component <= count if match else count == 1):
            raise InputError(
                f"the array {shown(name)} has {count} component(s); choose one from 1 to {count}, "
                f"as in array({name},1)"
            )
        self.used_arrays.add(name)
        return Term([array_variable(name, max(component, 1) - 1)], None)

    def _file_and_column(self, arguments: str) -> tuple[Path, str]:
        file, comma, column = arguments.rpartition(",")
        if not comma or os.path.isfile(resolve_path(arguments.strip(), self.folder)):  # noqa: PTH113
            file, column = arguments, ""
        return existing_file(file.strip(" \"'"), self.folder), column.strip(" \"'")

    def _table(self, call: re.Match[str], is_bare: bool) -> Term:
        """A table of places is a field, and one of times alone is a schedule."""
        path, column = self._file_and_column(call[2])
        function, defaults = call[1].lower(), [folded(name) for name in self.columns]
        column, linear = name_and_unit(column, {})[0] if column else "", function == "interpolate"
        known = AXIS_HEADINGS | {name: name for name in ([column] if column else defaults)}
        known = {name: name for name in TIME_HEADINGS} | known
        table = read_table(path, known, thousands=False)
        has_places = any(axis in table.names and axis != column for axis in AXES)
        if function == "stepwise" or (time_column(table) and not has_places):
            if has_places or (function == "nearest" and not is_bare):
                needs = "nearest" if has_places else "stepwise"
                kind = "places" if has_places else "times"
                raise InputError(f"{path} is a table of {kind}; use {needs} or interpolate")
            # A rate such as 1,250 is as likely to be over a thousand, so the file must show it.
            table = read_table(path, known)
            # One file may have a column for each well, as inj_rate or as inj.
            own = defaults[0].partition("_")[2]
            defaults[1:1] = own, own.removesuffix(f"_{defaults[-1]}")
            schedule, warnings = make_schedule(table, column, defaults, linear, self.origin)
            if not column and schedule.column not in defaults:
                warnings += self._about_other_wells(schedule)
            self.schedules.append(schedule)
            self.warnings += warnings
            return Term(["t", Operation(schedule, 1)], schedule.dimension)
        samples, warnings = make_samples(table, column, defaults, linear, self.dimension)
        self.samples.append(samples)
        self.warnings += warnings
        return Term([*AXES, Operation(samples, len(AXES))], samples.dimension)

    def _about_other_wells(self, schedule: Schedule) -> list[str]:
        """A file's only column may be meant for another well."""
        file, column = schedule.path.name, schedule.column
        function = "interpolate" if schedule.linear else "stepwise"
        named = [well for well in self.wells if f"_{folded(well)}_" in f"_{column}_"]
        if not named or self.wells[0] in named:
            return []
        return [
            f"-{self.columns[0]} takes the column {column} of {file}, which is named after the "
            f"well {named[0]}. If that is meant, name it, as in {function}({file}, {column})."
        ]


def _is_value(text: str) -> bool:
    try:
        parse(text)
    except InputError:
        return False
    return True


def as_call(text: str, function: str = "nearest") -> str:
    """A bare file stands for its nearest values or, if it is a schedule, its stepwise ones."""
    return f"{function}({text})" if text.lower().endswith(_TABLE_SUFFIXES) else text


def without_data(text: str) -> str:
    """A value without the names of its files, columns and arrays."""
    return _CALL.sub(" ", as_call(text))
