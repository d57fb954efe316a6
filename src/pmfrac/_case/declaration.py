"""How a dataclass field declares an option, and how such a dataclass is filled."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pmfrac._case.kinds import Context, Kind
from pmfrac._case.reads import Reads, Record
from pmfrac._errors import InputError

T = TypeVar("T")

# Conditions on the physics of a case, in the words that messages and the help use.
ALWAYS = "always"
MECHANICS = "mechanics"
FLOW = "flow"
NO_FLOW = "no flow"
TWO_PHASE = "two_phase"
HEAT = "heat"
HEATED_FLOW = "heat and flow"
HEATED_TWO_PHASE = "heat and two_phase"


@dataclass(frozen=True)
class Option:
    """All that is known of one option."""

    help: str
    kind: Kind
    default: str | None = None  # as a user would write it
    used: str = ALWAYS  # otherwise the value is checked, and the field keeps its default
    required: str | None = None
    codimensions: tuple[int, ...] = (1,)  # of the groups that a boundary condition accepts
    transient: bool = False  # it has no effect without -time_end
    model: bool = True  # it is part of the model, so a restart that changes it says so


def option(help: str, kind: Kind, default: str | None = None, **details: Any) -> Any:
    """A field that is an option. Its name is its section's prefix and the field's name."""
    return field(metadata={"option": Option(help, kind, default, **details)})


def part(record: type, prefix: str = "", **details: Any) -> Any:
    """A field that is itself a dataclass of options. `details` replace those of its options."""
    return field(metadata={"part": (record, prefix), "details": details})


@cache
def declared(record: type) -> dict[str, Option]:
    """The options of a dataclass and of its parts, by name."""
    options: dict[str, Option] = {}
    for member in fields(record):
        if "option" in member.metadata:
            options[member.name] = member.metadata["option"]
        elif "part" in member.metadata:
            inner, prefix = member.metadata["part"]
            for name, each in declared(inner).items():
                options[prefix + name] = replace(each, **member.metadata["details"])
    return options


def conditions(physics: tuple[str, ...]) -> frozenset[str]:
    """The conditions that hold for a list of physics."""
    active = {ALWAYS, *physics, FLOW if set(physics) - {MECHANICS, HEAT} else NO_FLOW}
    both = ((FLOW, HEATED_FLOW), (TWO_PHASE, HEATED_TWO_PHASE))
    return frozenset(active | {heated for flow, heated in both if {HEAT, flow} <= active})


class Given(NamedTuple):
    """A value that the user gave."""

    value: Any
    option: str
    text: str


class Scope(NamedTuple):
    """The values that hold in one place, with what it takes to name them in a message."""

    given: Mapping[str, Given]
    active: frozenset[str]
    prefix: str = ""
    place: str = ""
    reads: Reads | None = None

    def value(self, key: str, default: Any) -> Any:
        return self.given[key].value if key in self.given else default

    def taken(self, key: str, default: Any) -> Any:
        """Like `value`, and count the option as read."""
        if key in self.given and self.reads is not None:
            self.reads.read.add(self.given[key].option)
        return self.value(key, default)

    def name(self, key: str) -> str:
        return self.given[key].option if key in self.given else f"-{self.prefix}{key}"

    def require(self, key: str, reason: str) -> None:
        if key not in self.given:
            raise InputError(f"{self.name(key)} is missing{self.place}: it is required {reason}")

    def require_declared(self, record: type) -> None:
        """Refuse the absence of an option that the physics needs."""
        for key, each in declared(record).items():
            if each.required in self.active:
                always = each.required == ALWAYS
                self.require(key, "in every case" if always else f"with {each.required}")

    def inside(self, prefix: str) -> "Scope":
        given = {k.removeprefix(prefix): v for k, v in self.given.items() if k.startswith(prefix)}
        return self._replace(given=given, prefix=self.prefix + prefix)

    def fill(self, record: Callable[..., T], **others: Any) -> T:
        """Make a dataclass from the given values and the defaults; `others` come first."""
        assert isinstance(record, type)
        values = {}
        for member in fields(record):
            if member.name in others:
                continue
            if "part" in member.metadata:
                inner, prefix = member.metadata["part"]
                values[member.name] = self.inside(prefix).fill(inner)
            else:
                values[member.name] = self._value(member.name, member.metadata["option"])
        result: T = record(**values, **others)
        if self.reads is not None:
            options = {k: self.given[k].option for k in (*values, *others) if k in self.given}
            self.reads.placed.update(options.values())
            watched = {
                k: v for k, v in options.items() if k in values and isinstance(result, Record)
            }
            self.reads.read.update(options[key] for key in options if key not in watched)
            if isinstance(result, Record):
                result.watch(watched, self.reads)
        return result

    def _value(self, key: str, declaration: Option) -> Any:
        if key in self.given:
            return self.given[key].value
        if declaration.default is None:
            return None
        return declaration.kind.parse(declaration.default, Context(self.name(key), Path(), 3))
