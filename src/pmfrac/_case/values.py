"""The winning entries of the options, parsed and sorted by section and target."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from pmfrac._case import limits
from pmfrac._case.case import PHYSICS
from pmfrac._case.data import Data
from pmfrac._case.declaration import HEAT, HEATED_FLOW, MECHANICS, Given, Scope, conditions
from pmfrac._case.fluids import FluidTable
from pmfrac._case.geotherm import Geotherm
from pmfrac._case.groups import Group
from pmfrac._case.kinds import Context, Flag, Kind, takes_data, unit_of
from pmfrac._case.names import SECTIONS, Reading, nearest_option, readings
from pmfrac._case.overrides import ARRAY_GROUP, Overrides
from pmfrac._case.places import CELLS, FACES, FRACTURE_FACES, Places
from pmfrac._case.reader import Entry
from pmfrac._case.reads import Reads
from pmfrac._case.schedule import common_origin
from pmfrac._case.site import make_site
from pmfrac._case.table import Table
from pmfrac._case.text import folded, located
from pmfrac._errors import InputError

# What an option applies to: a group, a well or probe (with dimension -1), or the whole case.
Target = Group
EVERYWHERE: Target = ("", -1)
MATERIALS = {"rock": CELLS, "fracture": FRACTURE_FACES}


class Values:
    def __init__(self, entries: Sequence[Entry], places: Places) -> None:
        self.places, self.dimension, self.reads = places, places.dimension, Reads()
        self.given: dict[str, dict[Target, dict[str, Given]]] = {
            section: defaultdict(dict) for section in SECTIONS
        }
        #: For each option as written, where it holds and the data that it drew on.
        self.data: dict[str, tuple[str, list[Target], Data]] = {}
        #: For each material, the properties that the mesh's arrays give without an option.
        self.from_arrays: dict[str, dict[str, dict[str, Given]]] = {"rock": {}, "fracture": {}}
        self.physics: tuple[str, ...] = (MECHANICS,)
        self._spellings: dict[tuple[str, str], str] = {}
        self._probe_points = 0
        #: The date of time 0, if a schedule has dates.
        self.origin: datetime | None = None
        # -fractures may name a group by position, and all that follows may refer to both.
        stages: dict[int, list[Entry]] = defaultdict(list)
        for entry in entries:
            reading = readings(entry.name)[0]
            # The fluids at rest depend on the initial temperature.
            is_early = reading == ("rock", "", "initial_temperature")
            stages[{"group": 0, "": 1}.get(reading.section, 2 - is_early)].append(entry)
        self._words: dict[str, Given] = {}
        self._add(stages[0])
        self._add(stages[1])
        self.active = conditions(self.physics)
        geotherm = self._geotherm()
        self.site = make_site(self.scope("", EVERYWHERE), self.dimension, geotherm)
        self._words = self.site.pressures
        self._align_dates(self._add(stages[2]))
        for given in self.given["bc"].values():
            self.site.complete_boundary(given)
        if self.scope("", EVERYWHERE).value("mesh_arrays", True):
            for section in MATERIALS:
                self._add_arrays(section)

    def _geotherm(self) -> Geotherm | None:
        """Give the initial temperature if one formula has it, and make it the default reference."""
        given, geometry = (
            self.given["rock"][EVERYWHERE].get("initial_temperature"),
            self.places.geometry,
        )
        if HEATED_FLOW not in self.active or given is None or given.value.arrays:
            return None
        box = geometry.box(("", self.dimension)) if geometry else np.zeros((2, self.dimension))
        middle = float(given.value(box.mean(axis=0)[None])[0])
        self.given[""][EVERYWHERE].setdefault(
            "temperature", Given(middle, given.option, f"{middle:.15g}")
        )
        return Geotherm(given.value, box)

    def _add(self, entries: Sequence[Entry]) -> dict[tuple[str, Target, str], Entry]:
        winners: dict[tuple[str, Target, str], Entry] = {}
        for entry in entries:
            with located(str(entry)):
                section, targets, key = self._identify(entry.name)
            winners |= {(section, target, key): entry for target in targets}
        for (section, target, key), entry in sorted(winners.items(), key=lambda w: w[0][0]):
            with located(str(entry)):
                self.given[section][target][key] = self._parse(section, target, key, entry)
        return winners

    def _align_dates(self, winners: dict[tuple[str, Target, str], Entry]) -> None:
        """Read the dated schedules again, once the earliest date of them all is known."""
        dated = {
            (section, target, key): (entry, found[2].schedules)
            for (section, target, key), entry in winners.items()
            if (found := self.data.get(f"-{entry.name}"))
            and any(each.first_date for each in found[2].schedules)
            and self.is_used(section, key)
        }
        schedules = [each for _, own in dated.values() for each in own]
        self.origin = common_origin(schedules)
        if self.origin is None:
            return
        self.places.notes.append(f"Time 0 is {self.origin}, the earliest date of the schedules.")
        if all(each.first_date in (None, self.origin) for each in schedules):
            return
        for entry, _ in dated.values():
            self.data.pop(f"-{entry.name}", None)
        for (section, target, key), (entry, _) in dated.items():
            with located(str(entry)):
                self.given[section][target][key] = self._parse(section, target, key, entry)

    def _dimensions(self, reading: Reading) -> list[int]:
        by_section = {"rock": (0,), "fracture": (1,), "bc": reading.option.codimensions}
        return [self.dimension - each for each in by_section[reading.section]]

    def _identify(self, name: str) -> tuple[str, list[Target], str]:
        """The section, targets and key that a name stands for."""
        candidates = readings(name)
        section, label, key = candidates[0]
        if not label:
            return section, [EVERYWHERE], key
        if SECTIONS[section].label == "NAME":
            if not re.fullmatch(r"\w[\w.+-]*", label) or len(label.encode()) > 100:
                raise InputError(
                    f"a {section}'s name has up to 100 letters, digits and the signs _ . + -"
                )
            return section, [(self._spellings.setdefault((section, label.lower()), label), -1)], key
        known = [r for r in candidates if self.places.knows(r.label, self._dimensions(r), section)]
        if len(known) > 1:
            meanings = " or ".join(f"{each.key} of group {each.label}" for each in known)
            raise InputError(f"this may be {meanings}; use the group's number")
        reading = (known or candidates)[0]
        try:
            targets = self.places.find(reading.label, self._dimensions(reading), section)
        except InputError as error:
            # In -rock_intial_pressure the mistake is not a group called "intial".
            match = None if known else nearest_option(name, labels=False, cutoff=0.88)
            raise InputError(f"{error}. Or did you mean -{match}?" if match else error) from None
        return section, targets, reading.key

    def arrays(self, section: str) -> dict[str, int]:
        """The mesh's arrays that the options of a section can use."""
        geometry = self.places.geometry
        if geometry is None or section not in (*MATERIALS, "group"):
            return {}
        # Any face's, since a fracture's options are also checked when it is not listed.
        kinds = {"rock": [CELLS], "fracture": [FACES], "group": [CELLS, FACES]}[section]
        return {name: count for among in kinds for name, count in geometry.arrays(among).items()}

    def _parse(self, section: str, target: Target, key: str, entry: Entry) -> Given:
        kind = SECTIONS[section].options[key].kind
        if not entry.text and not isinstance(kind, Flag):
            raise InputError("a value is missing")
        arrays = self.arrays(section) if section in (*MATERIALS, "group") else None
        data = Data(entry.folder, self.dimension, [entry.name, f"{section}_{key}", key], arrays)
        data.words = {word: given.value.program for word, given in self._words.items()}
        data.origin = self.origin
        if section == "well":
            data.wells = [target[0].lower()]
            data.wells += [name for kind, name in self._spellings if kind == section]
        option = f"-{entry.name}"
        context = Context(option, entry.folder, self.dimension, section == "fracture", data)
        value = kind.parse(entry.text, context)
        text = _text_in_force(value, entry.text)
        if (column := data.unnamed_column(entry.text)) and _is_other_quantity(column, kind):
            file = data.samples[0].path.name
            data.warnings.append(
                f"{option} takes the column {column} of {file}, which is named like another "
                f"quantity. If that is meant, name it, as in nearest({file}, {column})."
            )
        if data.samples or data.schedules or data.used_arrays:
            text = data.with_whole_paths(text)
            self.data.setdefault(option, (section, [], data))[1].append(target)
        if (section, key) == ("", "physics"):
            self.physics = tuple(each for each in PHYSICS if each in value)
            if len(set(value) - {MECHANICS, HEAT}) > 1:
                raise InputError("give at most one of single_phase and two_phase")
        elif (section, key) == ("", "fractures"):
            value = self.places.set_fractures(value)
        elif (section, key) == ("well", "group"):
            value = self.places.well_group(value)
        elif section == "group":
            self.places.define(target[0], value)
        elif section == "probe":
            self._probe_points += len(value)
            if self._probe_points > limits.PROBE_POINTS:
                raise InputError(f"more than the limit of {limits.PROBE_POINTS:,} probe points")
        return Given(value, option, text)

    def _add_arrays(self, section: str) -> None:
        """Let an array named like an option give it, on the elements for which it has entries."""
        geometry, options = self.places.geometry, SECTIONS[section].options
        if geometry is None:
            return
        among, arrays = MATERIALS[section], geometry.arrays(MATERIALS[section])
        for name in arrays:
            key = folded(name).removeprefix(f"{section}_")
            # Cells often carry another program's results, under such names and in its units.
            is_meant = section == "fracture" or key != folded(name)
            if not is_meant or key not in options or not takes_data(options[key].kind):
                continue
            everywhere = self.given[section][EVERYWHERE].get(key)
            # An option that names its data, as array(aperture)*2 does, is no mere fallback.
            if options[key].used not in self.active or (
                everywhere and everywhere.option in self.data
            ):
                continue
            data, text = Data(Path(), self.dimension, [], arrays), f"array({name})"
            context = Context(f"the mesh's array {name}", Path(), self.dimension, False, data)
            with located(context.option):
                given = Given(options[key].kind.parse(text, context), context.option, text)
            count = geometry.add_holders(ARRAY_GROUP + name, among, name)
            self.from_arrays[section][ARRAY_GROUP + name] = {key: given}
            self.places.notes.append(
                f"The mesh's array {name} gives -{section}_{key} on {count:,} {among}."
            )

    def is_used(self, section: str, key: str) -> bool:
        """Whether the physics has a use for an option. A hydrostatic pressure needs no flow."""
        weighs = key == "density_w" and "initial_pressure" in self.given[""][EVERYWHERE]
        return weighs or SECTIONS[section].options[key].used in self.active

    def scope(self, section: str, target: Target) -> Scope:
        """The values of one target, without those that the physics does not use."""
        values = self.given[section].get(target, {})
        given = {key: each for key, each in values.items() if self.is_used(section, key)}
        prefix = self.name(section, target, "")
        return Scope(given, self.active, prefix and prefix + "_", reads=self.reads)

    def name(self, section: str, target: Target, key: str) -> str:
        """An option's name in its standard spelling."""
        return SECTIONS[section].name(self.places.labels.get(target, target[0]), key)

    def scopes(self, section: str) -> Iterable[tuple[Target, Scope]]:
        """Each group, well or probe that has a value in force."""
        for target in self.given[section]:
            if target != EVERYWHERE and (scope := self.scope(section, target)).given:
                yield target, scope

    def overrides(self, section: str) -> Overrides:
        places, scopes = self.places, dict(self.scopes(section))
        is_placed = section == "rock" or places.fractures
        nested = (
            places.geometry.nested(list(scopes), section == "fracture")
            if places.geometry and is_placed
            else []
        )
        made = {name for name, _ in places.labels}
        # The mesh's own groups of cells are peers; but a fracture is a part of its set.
        inside = {pair for pair in nested if section == "fracture" or made.intersection(pair)}
        by_group = {name: scope.given for (name, _), scope in scopes.items()}
        return Overrides(
            self.scope(section, EVERYWHERE), by_group | self.from_arrays[section], frozenset(inside)
        )

    def in_force(self) -> dict[str, str]:
        texts = {}
        for prefix, section in SECTIONS.items():
            if prefix == "fracture" and not self.places.fractures:
                continue
            scopes = dict(self.scopes(prefix))
            if section.label_optional:
                scopes = {EVERYWHERE: self.scope(prefix, EVERYWHERE)} | scopes
            for target, scope in scopes.items():
                has_defaults = target == EVERYWHERE or not section.label_optional
                for key, option in section.options.items():
                    if key in scope.given:
                        texts[self.name(prefix, target, key)] = scope.given[key].text
                    elif self.site.pressures and prefix in MATERIALS and key.endswith("pressure"):
                        continue  # it is hydrostatic, and not its default
                    elif has_defaults and option.default and option.used in self.active:
                        texts[self.name(prefix, target, key)] = option.default
        return texts


def _is_other_quantity(heading: str, kind: Kind) -> bool:
    """Whether a heading names a property of another unit than an option of this kind has."""
    found = (SECTIONS[each].options.get(heading.removeprefix(f"{each}_")) for each in MATERIALS)
    units = {unit_of(option.kind) for option in found if option} - {None}
    return bool(units) and unit_of(kind) not in units


def _text_in_force(value: Any, text: str) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Table):
        return ":".join([str(value.path), *value.choice])
    if isinstance(value, FluidTable):
        return str(value.path)
    return str(value) if isinstance(value, Path) else text
