"""Records that notice which of their options a run reads, so that it can name the others."""

import copy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

Self = TypeVar("Self", bound="Record")


@dataclass(eq=False)
class Reads:
    """The fate of the options that were given, by their names as written."""

    placed: set[str] = field(default_factory=set)  # those that some record holds
    read: set[str] = field(default_factory=set)  # those that this rank has asked a record for


class Record:
    """The base of a frozen dataclass of options. Reading a field counts its option as used."""

    # A slot, so that `vars` shows only the fields.
    __slots__ = ("__dict__", "_watched")

    def watch(self, options: dict[str, str], reads: Reads) -> None:
        """Report to `reads`; `options` has the option that each field was given by."""
        object.__setattr__(self, "_watched", (options, reads))

    def changed(self: Self, **changes: Any) -> Self:
        """Like `dataclasses.replace`, which would count every field as read."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    if not TYPE_CHECKING:  # or any misspelt field would pass as well typed

        def __getattribute__(self, name: str) -> Any:
            if not name.startswith("_"):
                options, reads = getattr(self, "_watched", ((), None))
                if name in options:
                    reads.read.add(options[name])
            return object.__getattribute__(self, name)

    def __getstate__(self) -> tuple[dict[str, Any], Any]:
        return vars(self), getattr(self, "_watched", ((), None))

    def __setstate__(self, state: tuple[dict[str, Any], Any]) -> None:
        vars(self).update(state[0])
        self.watch(*state[1])
