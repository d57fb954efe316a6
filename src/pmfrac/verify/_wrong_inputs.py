"""Each study declares a wrong input that it catches, which shows that it is able to fail."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., None])
Change = Callable[[Mapping[str, Any]], Mapping[str, Any]]


@dataclass(frozen=True)
class WrongInput:
    description: str
    change: Change  # from a run's options to those that replace them


class Caught(Exception):
    """A spoiled study has had its first miss, so the rest of it need not run."""


WRONG_INPUTS: dict[Callable[..., None], WrongInput] = {}


def catches(
    description: str, change: Change | None = None, **options: object
) -> Callable[[Function], Function]:
    """Declare a study's wrong input: `options` for every run, or a `change` of each run's own."""

    def declare(study: Function) -> Function:
        WRONG_INPUTS[study] = WrongInput(description, change or (lambda _: options))
        return study

    return declare


def scaled(name: str, factor: float) -> Change:
    """Multiply an option, in the runs that give it."""
    return lambda case: {name: factor * case[name]} if name in case else {}


def only_with(name: str, value: object, **options: object) -> Change:
    """Set `options` in the runs in which one option has a value, for studies that compare runs."""
    return lambda case: options if case.get(name) == value else {}
