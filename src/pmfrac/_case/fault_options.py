"""The options that the fault laws declare, as one record."""

from dataclasses import make_dataclass
from typing import Any

from pmfrac._case.declaration import MECHANICS, option
from pmfrac._case.expression import Range
from pmfrac._case.kinds import Choice, Kind, Tangent, Varying
from pmfrac._case.reads import Record
from pmfrac._fault_laws import LAWS
from pmfrac._fault_laws.interface import Parameter


def _option(parameter: Parameter) -> Any:
    kind: Kind = Choice(*parameter.choices)
    if not parameter.choices:
        number = Tangent if parameter.is_coefficient else Varying
        kind = number(parameter.unit, Range(*parameter.allowed))
    return option(
        parameter.help, kind, parameter.default, used=MECHANICS, transient=parameter.needs_time
    )


def _parameters() -> dict[str, Parameter]:
    names = tuple(law.name for law in LAWS if law.name)
    found = {"friction_law": Parameter("How friction changes.", choices=names, default=names[0])}
    return found | {name: each for law in LAWS for name, each in law.parameters.items()}


PARAMETERS = _parameters()
FaultOptions = make_dataclass(
    "FaultOptions",
    [(name, Any, _option(each)) for name, each in PARAMETERS.items()],
    bases=(Record,),
    frozen=True,
)
FaultOptions.__module__ = __name__
