"""From the options as written, and the groups of the mesh, to a checked case."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pmfrac._case import limits
from pmfrac._case.case import PHYSICS, Case, OutputOptions, TimeOptions
from pmfrac._case.conditions import make_boundary, make_well
from pmfrac._case.declaration import MECHANICS, Given, Scope, conditions
from pmfrac._case.groups import Group, Groups
from pmfrac._case.kinds import Context, Flag
from pmfrac._case.materials import Fracture, Overrides, Rock
from pmfrac._case.names import SECTIONS, Reading, nearest_option, readings
from pmfrac._case.reader import Entry, RawOptions
from pmfrac._case.table import Table
from pmfrac._case.text import located
from pmfrac._errors import InputError

# What an option applies to: a group, a well or probe (with dimension -1), or the whole case.
Target = Group
_EVERYWHERE: Target = ("", -1)


def build_case(raw: RawOptions, dimension: int, groups: Sequence[tuple[str, int, int]]) -> Case:
    """Check the options against the mesh's groups, each given as (name, number, dimension)."""
    mesh = raw.mesh_path()
    values = _Values(raw.entries, dimension, Groups(groups))
    scope = values.scope("", _EVERYWHERE)
    scope.require_declared(Case)
    name = raw.name or mesh.stem
    time = _make_time(scope.inside("time_"))
    output = _make_output(scope.inside("output_"), time, raw.working_directory / "out" / name)
    filled = {"time_step": time.step, "time_step_min": time.step_min, "output_dir": output.dir}
    case = scope.fill(
        Case,
        name=name,
        dimension=dimension,
        physics=values.physics,
        fractures=values.fractures,
        time=time,
        output=output,
        boundaries={group: make_boundary(each, dimension) for group, each in values.scopes("bc")},
        wells={well: make_well(each) for (well, _), each in values.scopes("well")},
        probes={probe: each.given[""].value for (probe, _), each in values.scopes("probe")},
        in_force=values.in_force()
        | {key: str(value) for key, value in filled.items() if value is not None}
        | {key: value or "" for key, value in raw.petsc.items()},
        _rock=values.overrides("rock"),
        _fracture=values.overrides("fracture"),
    )
    _check(case, scope)
    return case


class _Values:
    """The winning entries, parsed and sorted by section and target."""

    def __init__(self, entries: Sequence[Entry], dimension: int, groups: Groups) -> None:
        self.dimension = dimension
        self.groups = groups
        self.spellings: dict[tuple[str, str], str] = {}
        self.given: dict[str, dict[Target, dict[str, Given]]] = {
            section: defaultdict(dict) for section in SECTIONS
        }
        winners = {}
        for entry in entries:
            with located(str(entry)):
                winners[self._identify(entry.name)] = entry
        self.fractures: tuple[str, ...] = ()
        self.physics: tuple[str, ...] = (MECHANICS,)
        self.probe_points = 0
        # The general options come first, as a well refers to -fractures.
        for (section, target, key), entry in sorted(winners.items(), key=lambda w: w[0][0]):
            with located(str(entry)):
                self.given[section][target][key] = self._parse(section, key, entry)
        self.active = conditions(self.physics)

    def _dimensions(self, reading: Reading) -> list[int]:
        by_section = {"rock": (0,), "fracture": (1,), "bc": reading.option.codimensions}
        return [self.dimension - each for each in by_section[reading.section]]

    def _identify(self, name: str) -> tuple[str, Target, str]:
        """The section, target and key that a name stands for."""
        candidates = readings(name)
        section, label, key = candidates[0]
        if not label:
            return section, _EVERYWHERE, key
        if SECTIONS[section].label == "NAME":
            if not re.fullmatch(r"\w[\w.+-]*", label) or len(label.encode()) > 100:
                raise InputError(
                    f"a {section}'s name has up to 100 letters, digits and the signs _ . + -"
                )
            return section, (self.spellings.setdefault((section, label.lower()), label), -1), key
        known = [r for r in candidates if self.groups.matches(r.label, self._dimensions(r))]
        if len(known) > 1:
            meanings = " or ".join(f"{each.key} of group {each.label}" for each in known)
            raise InputError(f"this may be {meanings}; use the group's number")
        reading = (known or candidates)[0]
        try:
            return section, self.groups.find(reading.label, self._dimensions(reading)), reading.key
        except InputError as error:
            # In -rock_intial_pressure the mistake is not a group called "intial".
            match = None if known else nearest_option(name, labels=False, cutoff=0.88)
            raise InputError(f"{error}. Or did you mean -{match}?" if match else error) from None

    def _parse(self, section: str, key: str, entry: Entry) -> Given:
        kind = SECTIONS[section].options[key].kind
        if not entry.text and not isinstance(kind, Flag):
            raise InputError("a value is missing")
        context = Context(f"-{entry.name}", entry.folder, self.dimension, section == "fracture")
        value = kind.parse(entry.text, context)
        if (section, key) == ("", "physics"):
            self.physics = tuple(each for each in PHYSICS if each in value)
            if len(set(value) - {MECHANICS}) > 1:
                raise InputError("give at most one of single_phase and two_phase")
        elif (section, key) == ("", "fractures"):
            self.fractures = self._find_fractures(value)
        elif (section, key) == ("well", "group"):
            value = self._find_well_group(value)
        elif section == "probe":
            self.probe_points += len(value)
            if self.probe_points > limits.PROBE_POINTS:
                raise InputError(f"more than the limit of {limits.PROBE_POINTS:,} probe points")
        return Given(value, context.option, _text_in_force(value, entry.text))

    def _find_fractures(self, text: str) -> tuple[str, ...]:
        faces = [self.dimension - 1]
        labels = [label.strip() for label in text.split(",")]
        if self.groups.matches(text, faces):  # a name may hold a comma, or be "none"
            labels = [text]
        elif text.lower() == "none":
            labels = []
        return tuple(dict.fromkeys(self.groups.find(label, faces)[0] for label in labels))

    def _find_well_group(self, label: str) -> Group:
        cells, faces = self.dimension, self.dimension - 1
        on_fracture = any(name in self.fractures for name, _ in self.groups.matches(label, [faces]))
        if not on_fracture and not self.groups.matches(label, [cells]):
            name, _ = self.groups.find(label, [cells, faces])
            raise InputError(f"the group {name} is neither rock nor one of -fractures")
        return self.groups.find(label, [cells, faces] if on_fracture else [cells])

    def scope(self, section: str, target: Target) -> Scope:
        """The values of one target, without those that the physics does not use."""
        options = SECTIONS[section].options
        values = self.given[section].get(target, {})
        given = {key: each for key, each in values.items() if options[key].used in self.active}
        prefix = SECTIONS[section].name(target[0], "")
        return Scope(given, self.active, prefix and prefix + "_")

    def scopes(self, section: str) -> Iterable[tuple[Target, Scope]]:
        """Each group, well or probe that has a value in force."""
        for target in self.given[section]:
            if target != _EVERYWHERE and (scope := self.scope(section, target)).given:
                yield target, scope

    def overrides(self, section: str) -> Overrides:
        by_group = {name: scope.given for (name, _), scope in self.scopes(section)}
        return Overrides(self.scope(section, _EVERYWHERE), by_group)

    def in_force(self) -> dict[str, str]:
        texts = {}
        for prefix, section in SECTIONS.items():
            if prefix == "fracture" and not self.fractures:
                continue
            scopes = dict(self.scopes(prefix))
            if section.label_optional:
                scopes = {_EVERYWHERE: self.scope(prefix, _EVERYWHERE)} | scopes
            for target, scope in scopes.items():
                has_defaults = target == _EVERYWHERE or not section.label_optional
                for key, option in section.options.items():
                    if key in scope.given:
                        texts[section.name(target[0], key)] = scope.given[key].text
                    elif has_defaults and option.default and option.used in self.active:
                        texts[section.name(target[0], key)] = option.default
        return texts


def _text_in_force(value: Any, text: str) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Table):
        return str(value.path)
    return str(value) if isinstance(value, Path) else text


def _make_time(scope: Scope) -> TimeOptions:
    time = scope.fill(TimeOptions)
    step = time.step or (time.end and time.end / 100)
    if step is None:
        return time
    step = min(step, time.step_max)
    if time.step_min is not None and time.step_min > step:
        raise InputError(
            f"-time_step_min ({time.step_min:g} s) is larger than the first step ({step:g} s), "
            "which -time_step and -time_step_max set"
        )
    return replace(time, step=step, step_min=time.step_min or step / 1e6)


def _make_output(scope: Scope, time: TimeOptions, default_folder: Path) -> OutputOptions:
    output = scope.fill(OutputOptions)
    times = sorted({each for each in output.times or () if 0 < each <= (time.end or 0)})
    return replace(output, dir=output.dir or default_folder, times=tuple(times))


def _check(case: Case, scope: Scope) -> None:
    """Refuse now whatever does not have to wait for the groups of each cell."""
    if case.axisymmetric and case.dimension != 2:
        raise InputError("-axisymmetric needs a 2D mesh, and this one is 3D")
    if case.gravity and case.axisymmetric and case.gravity[1] != 0:
        raise InputError("-gravity must lie along the axis x under -axisymmetric")
    if case.gravity and case.phases == 2:
        scope.require("density_nw", "with -gravity and two_phase")
    case._rock.anywhere().require_declared(Rock)
    if not case._rock.by_group:
        case.rock(frozenset())
    if case.fractures:
        case._fracture.anywhere().require_declared(Fracture)
        if not case._fracture.by_group:
            case.fracture(frozenset())
