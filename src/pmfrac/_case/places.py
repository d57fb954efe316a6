"""Where an option holds: in a group of the mesh, on a side of its box, or by position."""

from collections.abc import Collection, Mapping, Sequence
from typing import Protocol

from pmfrac._arrays import Floats
from pmfrac._case.expression import Expression
from pmfrac._case.groups import Group, Groups
from pmfrac._case.text import folded, shown
from pmfrac._errors import InputError

SIDES = {
    2: ("left", "right", "bottom", "top"),
    3: ("left", "right", "front", "back", "bottom", "top"),
}
# The elements among which a condition can choose, in the words of messages.
CELLS, FRACTURE_FACES = "cells", "fracture faces"
BOUNDARY_FACES, INNER_FACES = "boundary faces", "inner faces"
FACES, EDGES, POINTS = "faces", "edges", "points"


class Geometry(Protocol):
    """What a case asks of its mesh. Each `add_` makes a group, unless empty, and gives its size."""

    def add_where(self, name: str, among: str, condition: Expression) -> int: ...

    def add_side(self, name: str, axis: int, high: bool) -> int: ...

    def add_holders(self, name: str, among: str, array: str) -> int:
        """The elements for which the array has an entry."""

    def add_rest(self, name: str, whole: str, parts: Sequence[str]) -> int:
        """The faces of a group that are in none of its parts."""

    def set_fractures(self, names: Sequence[str]) -> tuple[str, ...]:
        """Say which groups are fractures. Give them with each after those that it lies in."""

    def arrays(self, among: str) -> Mapping[str, int]:
        """The number of components of each array that has entries there."""

    def on_fractures(self, name: str) -> tuple[int, int]:
        """How many of a group's faces are on the fractures, and how many it has."""

    def has_fracture_end(self, group: Group) -> bool: ...

    def nested(self, groups: Sequence[Group], on_fractures: bool) -> list[tuple[str, str]]:
        """The pairs of which the first is a proper part of the second, there or anywhere."""

    def overlaps(self, groups: Sequence[Group]) -> list[tuple[str, str, int]]:
        """Each pair that shares elements, with their number."""

    def box(self, group: Group) -> Floats:
        """The corners around a group or, if it has no name, all the rock or all the fractures."""

    def digest(self, groups: Collection[Group], arrays: Collection[str]) -> dict[str, str]:
        """A hash of the members of each group, and of the values of each array."""


class Places:
    """Turns labels into groups, and makes those that the mesh file does not have."""

    def __init__(self, groups: Groups, dimension: int, geometry: Geometry | None) -> None:
        self.groups, self.dimension, self.geometry = groups, dimension, geometry
        self.fractures: tuple[str, ...] = ()
        self.listed: tuple[str, ...] = ()  # also those whose every face goes to a part of them
        self.notes: list[str] = []
        self.warnings: list[str] = []
        #: What the user calls each group that was made by position.
        self.labels: dict[Group, str] = {}
        self._conditions: dict[str, tuple[str, Expression]] = {}
        self._counts: dict[tuple[str, str], int] = {}

    def define(self, name: str, condition: Expression) -> None:
        if any(folded(found) == folded(name) for found, _ in self.groups.matches(name, range(4))):
            raise InputError(f"the mesh has a group {shown(name)} already; choose another name")
        self._conditions[folded(name)] = name, condition

    def unused_conditions(self) -> list[str]:
        used = {name for name, _ in self._counts}
        return [found.option for name, found in self._conditions.values() if name not in used]

    def knows(self, label: str, dimensions: Collection[int], section: str) -> bool:
        return bool(
            folded(label) in self._conditions
            or self.groups.matches(label, dimensions)
            or self._is_side(label, section)
        )

    def find(self, label: str, dimensions: Sequence[int], section: str) -> list[Group]:
        """The groups in which an option of the section rock, fracture or bc holds."""
        if folded(label) in self._conditions:
            if section != "bc":
                among = CELLS if section == "rock" else FRACTURE_FACES
                return [self._by_position(label, [among], among == CELLS or bool(self.fractures))]
            lower = [kind for kind, depth in ((POINTS, 0), (EDGES, 1)) if depth in dimensions]
            # A condition that no face meets may mean a corner or an edge, to pin the rock by.
            kinds = [kind for kind in lower[::-1] if kind == POINTS or self.dimension == 3]
            return [self._by_position(label, [BOUNDARY_FACES, *kinds])]
        if self._is_side(label, section):
            return [self._side(folded(label))]
        sides = SIDES[self.dimension] if section == "bc" and self.geometry else ()
        if section == "fracture":
            self._check_number(label)
        return self.groups.find_all(label, dimensions, [*sides, *self._conditions])

    def set_fractures(self, text: str) -> tuple[str, ...]:
        faces = [self.dimension - 1]
        labels = [label.strip() for label in text.split(",")]
        if self.groups.matches(text, faces):  # a name may hold a comma, or be "none"
            labels = [text]
        elif text.lower() == "none":
            labels = []
        for label in labels:
            self._check_number(label)
        found = (
            self._by_position(label, [INNER_FACES])
            if folded(label) in self._conditions
            else self.groups.find(label, faces, list(self._conditions))
            for label in labels
        )
        self.fractures = self.listed = tuple(dict.fromkeys(name for name, _ in found))
        if self.geometry:
            self.fractures = self.geometry.set_fractures(self.fractures)
        return self.fractures

    def on_fractures(self, name: str) -> tuple[int, int]:
        """How many of a group's faces are on the fractures, and how many it has."""
        if self.geometry is None or name in self.fractures or not self.fractures:
            return int(name in self.fractures), 1
        return self.geometry.on_fractures(name)

    def well_group(self, label: str) -> Group:
        cells, faces = self.dimension, self.dimension - 1
        if folded(label) in self._conditions:
            # As a point on a fracture feeds the fracture; but a layer of rock stays one.
            name = self._conditions[folded(label)][0]
            is_rock = (name, CELLS) in self._counts and (name, FRACTURE_FACES) not in self._counts
            group = self._by_position(label, [CELLS] if is_rock else [FRACTURE_FACES, CELLS])
            fed = CELLS if group[1] == cells else FRACTURE_FACES
            self.notes.append(f"A well in the group {name} feeds its {fed}.")
            return group
        if not self.groups.matches(label, [cells]):
            self._check_number(label)
        on_fracture = any(self.on_fractures(n)[0] for n, _ in self.groups.matches(label, [faces]))
        if not on_fracture and not self.groups.matches(label, [cells]):
            name, _ = self.groups.find(label, [cells, faces], list(self._conditions))
            raise InputError(f"the group {name} is neither rock nor one of -fractures, nor in one")
        return self.groups.find(label, [cells, faces] if on_fracture else [cells])

    def _check_number(self, label: str) -> None:
        """A network's fracture 7 is the group fracture7, and the group number 7 is another."""
        faces = [self.dimension - 1]
        meant = self.groups.matches(f"fracture{label}", faces) if label.isdigit() else []
        if meant and (found := self.groups.matches(label, faces)) not in ([], meant):
            text = f"the group number {label} is {found[0][0]}, and not {meant[0][0]}."
            self.warnings += [text] * (text not in self.warnings)

    def _is_side(self, label: str, section: str) -> bool:
        return (
            section == "bc"
            and self.geometry is not None
            and folded(label) in SIDES[self.dimension]
            and not self.groups.matches(label, range(self.dimension))
        )

    def _side(self, name: str) -> Group:
        assert self.geometry is not None
        # A group of cells may have the name too, but it has another dimension.
        if (name, "side") not in self._counts:
            axis, high = divmod(SIDES[self.dimension].index(name), 2)
            count = self._counts[name, "side"] = self.geometry.add_side(name, axis, bool(high))
            plane = f"the {'largest' if high else 'least'} {'xyz'[axis]}"
            if not count:
                raise InputError(
                    f"the mesh has no group {name}, and no boundary face at {plane} to make it "
                    f"from; define it by position, with -group_{name} CONDITION"
                )
            self.notes.append(f"The side {name} is the {count:,} boundary faces at {plane}.")
        return name, self.dimension - 1

    def _by_position(self, label: str, kinds: list[str], required: bool = True) -> Group:
        """The elements of the first kind of which any meets the condition."""
        name, condition = self._conditions[folded(label)]
        if name in self.fractures and kinds[0] != CELLS:
            return name, self.dimension - 1
        for among in kinds:
            # One condition may choose faces on the boundary, and others on the fractures.
            own = f"{name} (on the fractures)" if among == FRACTURE_FACES else name
            depths = {CELLS: self.dimension, EDGES: 1, POINTS: 0}
            group = own, depths.get(among, self.dimension - 1)
            if (name, among) not in self._counts:
                assert self.geometry is not None
                self._counts[name, among] = count = self.geometry.add_where(own, among, condition)
                noun = among.removesuffix("s") if count == 1 else among
                self.notes += [f"The group {name} has {count:,} {noun}."] if count else []
            if self._counts[name, among] or not required:
                self.labels[group] = name
                return group
        assert self.geometry is not None
        low, high = self.geometry.box(("", self.dimension))
        spans = ", ".join(
            f"{a:.10g} <= {x} <= {b:.10g}" for x, a, b in zip("xyz", low, high, strict=False)
        )
        raise InputError(
            f"the mesh has no {' or '.join(kinds)} whose centre meets {condition.option}; it spans "
            + spans
        )
