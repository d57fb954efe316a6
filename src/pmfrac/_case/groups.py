"""Finding the mesh's physical groups from what a user calls them."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from pmfrac._case.text import folded, shown, suggestion
from pmfrac._case.wording import listed
from pmfrac._errors import InputError

Group = tuple[str, int]  # the mesh's name for it, and its dimension
_KINDS = ("point", "curve", "surface", "volume")
_LISTED = 40


class Groups:
    def __init__(self, groups: Sequence[tuple[str, int, int]]) -> None:
        self._groups = groups
        self._by_name: dict[str, set[Group]] = defaultdict(set)
        self._by_number: dict[str, set[Group]] = defaultdict(set)
        for name, number, dimension in groups:
            self._by_name[folded(name)].add((name, dimension))
            if number >= 0:
                self._by_number[str(number)].add((name, dimension))

    def matches(self, label: str, dimensions: Collection[int]) -> list[Group]:
        """The groups that fit best: by exact name, else by loose name, else by number."""
        loose = self._by_name.get(folded(label), set())
        exact = {group for group in loose if group[0] == label}
        for candidates in (exact, loose, self._by_number.get(label, set())):
            if found := sorted(group for group in candidates if group[1] in dimensions):
                return found
        # Failing that, curve_7 is the group of curves that 7 stands for.
        kind, _, rest = label.partition("_")
        if kind.lower() in _KINDS and rest:
            return self.matches(rest, {_KINDS.index(kind.lower())}.intersection(dimensions))
        return []

    def find_all(
        self, label: str, dimensions: Collection[int], others: Sequence[str] = ()
    ) -> list[Group]:
        """The groups of one name that `label` stands for, the lowest dimension first."""
        found = self.matches(label, dimensions)
        # Groups without a name that share a number, in different dimensions, do so by chance.
        if len({name for name, _ in found}) == 1 and not found[0][0].isdigit():
            return found
        return [self.find(label, dimensions, others)]

    def find(self, label: str, dimensions: Collection[int], others: Sequence[str] = ()) -> Group:
        """The one group that `label` stands for. `others` are names that would also have done."""
        found = self.matches(label, dimensions)
        if len(found) == 1:
            return found[0]
        if found:
            advice = "use a name or number that only one of them has"
            if len({each for _, each in found}) == len(found):
                advice = "write " + " or ".join(f"{_KINDS[d]}_{shown(label)}" for _, d in found)
            raise InputError(
                f"'{shown(label)}' is ambiguous between the groups {self._list(found)}; {advice}"
            )
        if unfit := self.matches(label, range(4)):
            kinds = " or ".join(f"{_KINDS[each]}s" for each in dimensions if each >= 0)
            raise InputError(f"a group of {kinds} is needed here, not {self._list(unfit)}")
        names = [name for name, _, each in self._groups if each in dimensions]
        hint = suggestion(label, [*others, *names])
        groups = sorted(
            {(name, each) for name, _, each in self._groups},
            key=lambda group: (group[1] not in dimensions, group),
        )
        own = f"its groups are {self._list(groups)}" if groups else "it has no groups at all"
        extra = f"; {listed(list(map(shown, others)))} may also be named" if others else ""
        way = f"-group_{shown(label)} CONDITION would make one by position"
        if folded(label) == "joined":
            way = "-mesh_join makes this one only if nodes coincide on two sides of a face"
        raise InputError(f"the mesh has no group '{shown(label)}'{hint}; {own}{extra}, and {way}")

    def _list(self, groups: list[Group]) -> str:
        numbers = {(name, dimension): number for name, number, dimension in self._groups}
        texts = [
            f"{shown(n)} ({_KINDS[d]}{f' {numbers[n, d]}' * (numbers[n, d] >= 0)})"
            for n, d in groups[:_LISTED]
        ]
        return ", ".join(texts) + (f" and {extra} more" if (extra := len(groups[_LISTED:])) else "")
