"""Which of a material's values hold in an element, when groups override them."""

from collections.abc import Mapping
from dataclasses import dataclass

from pmfrac._case.declaration import (
    Given,
    Scope,
)
from pmfrac._case.wording import listed
from pmfrac._errors import InputError

# Starts the name of the group of the elements to which an array gives a property.
ARRAY_GROUP = "the array "


@dataclass(frozen=True)
class Overrides:
    """The values given for one material: those that hold everywhere, and those of each group."""

    everywhere: Scope
    by_group: Mapping[str, Mapping[str, Given]]
    inside: frozenset[tuple[str, str]] = frozenset()  # the first of each pair overrides the second

    def merged(self, groups: frozenset[str]) -> Scope:
        """The values for an element that belongs to `groups`."""
        chosen: dict[str, Given] = {}
        for group in sorted(groups):
            for key, given in self.by_group.get(group, {}).items():
                rivals = [other for other in groups if key in self.by_group.get(other, {})]
                if any(self._overrides(other, group) for other in rivals):
                    continue
                if chosen.setdefault(key, given).value != given.value:
                    raise InputError(
                        f"{chosen[key].option} and {given.option} disagree, and their groups "
                        "overlap; give the same value, or make the groups disjoint"
                    )
        place, named = "", sorted(name for name in groups if not name.startswith(ARRAY_GROUP))
        if self.by_group:
            place = f" in group {listed(named)}" if named else " outside the groups"
        return self.everywhere._replace(given={**self.everywhere.given, **chosen}, place=place)

    def _overrides(self, first: str, second: str) -> bool:
        is_array = second.startswith(ARRAY_GROUP) and not first.startswith(ARRAY_GROUP)
        return is_array or (first, second) in self.inside

    def anywhere(self) -> Scope:
        """Every value that is given in some place."""
        given = {key: each for values in self.by_group.values() for key, each in values.items()}
        return self.everywhere._replace(given={**given, **self.everywhere.given})
