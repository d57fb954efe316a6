"""How the model of a case differs from that of the run which it continues."""

import hashlib
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from pmfrac._case.declaration import Option
from pmfrac._case.expression import Expression
from pmfrac._case.fluids import FluidTable
from pmfrac._case.kinds import Context
from pmfrac._case.names import readings
from pmfrac._case.parser import Operation
from pmfrac._case.table import Table
from pmfrac._case.text import shown
from pmfrac._errors import InputError

# For each option of the model: its text, and a hash of its value that ignores how it is written.
Model = Mapping[str, tuple[str, str]]
#: The entry of a model that has dated schedules.
ORIGIN = "the date of time 0"


def signature(name: str, value: Any) -> str:
    value = tuple(sorted(set(value))) if name == "physics" else value
    return hashlib.sha256(_spelt(value).encode()).hexdigest()[:16]


def _spelt(value: Any) -> str:
    if isinstance(value, Expression):
        return _spelt(value.program)
    if isinstance(value, Operation):
        return f"{getattr(value.function, '__name__', value.function)}/{value.arity}"
    if isinstance(value, Table):
        return _spelt((value.saturation_w, *value.columns.values()))
    if isinstance(value, FluidTable):
        return _spelt(tuple(value.columns.values()))
    if isinstance(value, tuple | np.ndarray):
        return f"({','.join(map(_spelt, value))})"
    return f"{value + 0.0:.14g}" if isinstance(value, float) else str(value)


def declaration(name: str) -> Option | None:
    """The declaration of an option that is part of the model."""
    found = readings(name)
    return found[0].option if found and found[0].option.model else None


def model_of(options: Mapping[str, str], dimension: int) -> Model:
    """The model of a run that left only the texts of its options."""
    return {
        name: (text, _signature_of(name, text, dimension))
        for name, text in options.items()
        if declaration(name)
    }


def _signature_of(name: str, text: str, dimension: int) -> str:
    found = declaration(name)
    assert found is not None
    try:
        context = Context(name, Path(), dimension, name.startswith("fracture_"))
        value = found.kind.parse(text, context)
    except InputError:  # a table that has since moved
        return ""
    return signature(name, value)


def _check_origin(old: str, new: str) -> None:
    """Another origin would shift every dated schedule against the checkpoint's time."""
    if datetime.fromisoformat(old) != datetime.fromisoformat(new):
        raise InputError(
            f"time 0 of the run to be continued is {old}, but the earliest date of the schedules "
            f"is now {new}. Keep a row for the former, and none before it."
        )


def changes(old: Model, new: Model, dimension: int) -> list[str]:
    """A phrase for each difference. An option that is absent has its default."""
    phrases = []
    if ORIGIN in old and ORIGIN in new:
        _check_origin(old[ORIGIN][0], new[ORIGIN][0])
    for name in dict.fromkeys([*new, *old]):
        if name == ORIGIN:
            continue
        found = declaration(name)
        if found is None:  # a group or an array of the mesh
            if name in old and name in new and old[name][1] != new[name][1]:
                phrases.append(f"{name} is not the same")
            elif (name in old) != (name in new) and not name.startswith("the group"):
                phrases.append(f"{name} is {'now' if name in new else 'no longer'} used")
            continue
        # In a group, what is absent has the value that holds everywhere, and not the default.
        reading = readings(name)[0]
        default = None if reading.label and reading.section != "well" else found.default
        absent = (
            (default, _signature_of(name, default, dimension)) if default else ("not given", "-")
        )
        (before, was), (after, now) = old.get(name, absent), new.get(name, absent)
        if was != now and (was or before != after):
            change = f"was {shown(before)}, and is {shown(after)}"
            phrases.append(f"-{name} {'has other data' if before == after else change}")
    return phrases
