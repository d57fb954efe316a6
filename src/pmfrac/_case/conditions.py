"""Boundary conditions and wells."""

# ruff: noqa: RUF009 (option() and part() return dataclass fields, not shared defaults)

from dataclasses import dataclass
from typing import Any

from pmfrac._case.declaration import (
    FLOW,
    MECHANICS,
    TWO_PHASE,
    Given,
    Scope,
    declared,
    option,
    part,
)
from pmfrac._case.expression import FINITE, FRACTION, Expression
from pmfrac._case.kinds import SPACE_TIME, Choice, GroupNames, Number, Varying, vector
from pmfrac._case.reads import Record
from pmfrac._errors import InputError

_PRESSURE = Varying("Pa", FINITE, SPACE_TIME)
_VELOCITY = Varying("m/s", FINITE, SPACE_TIME)
_PRESSURES = {"pressure_w", "pressure_nw"}
_STATE = {*_PRESSURES, "saturation_nw"}


@dataclass(frozen=True)
class FlowCondition(Record):
    """A fixed state (with two phases, exactly two of its three values), inflows, or a seal."""

    pressure_w: Expression | None = option("Wetting pressure.", _PRESSURE, used=FLOW)
    pressure_nw: Expression | None = option("Non-wetting pressure.", _PRESSURE, used=TWO_PHASE)
    saturation_nw: Expression | None = option(
        "Non-wetting saturation.", Varying("", FRACTION, SPACE_TIME), used=TWO_PHASE
    )
    inflow_w: Expression | None = option(
        "Wetting Darcy velocity into the domain.", _VELOCITY, used=FLOW
    )
    inflow_nw: Expression | None = option(
        "Non-wetting Darcy velocity into the domain.", _VELOCITY, used=TWO_PHASE
    )

    @property
    def fixes_pressure(self) -> bool:
        return self.pressure_w is not None or self.pressure_nw is not None

    @property
    def has_inflow(self) -> bool:
        return self.inflow_w is not None or self.inflow_nw is not None


def _displacement(axis: str) -> Any:
    return option(
        f"Displacement along {axis}; also on a group of points or edges.",
        Varying("m", FINITE, SPACE_TIME),
        used=MECHANICS,
        codimensions=(1, 2, 3),
    )


@dataclass(frozen=True)
class Boundary(Record):
    """The conditions on one group. `fracture` includes what it inherits from `rock`."""

    ux: Expression | None = _displacement("x")
    uy: Expression | None = _displacement("y")
    uz: Expression | None = _displacement("z")
    load: Expression | None = option(
        "A pressure on the surface, positive when it pushes.", _PRESSURE, used=MECHANICS
    )
    traction: tuple[Expression, ...] | None = option(
        "A traction vector.", vector(_PRESSURE), used=MECHANICS
    )
    in_situ: Expression | None = option(
        "The share of the in-situ stress that bears on the surface; if absent, 0 where a load or a "
        "traction is given and 1 elsewhere.",
        Varying("", FINITE, SPACE_TIME),
        used=MECHANICS,
    )
    rock: FlowCondition = part(FlowCondition)
    fracture: FlowCondition = part(
        FlowCondition,
        "fracture_",
        help="The same where a fracture ends; also on a group of such ends. An inflow "
        "enters through the aperture at contact.",
        codimensions=(1, 2),
    )


@dataclass(frozen=True)
class Well(Record):
    """Injection or production at a given total rate, in a group or at a point."""

    rate: Expression = option(
        "Total rate, per metre of depth in plane strain. A negative rate produces each phase by "
        "its mobility.",
        Varying("m3/s or m2/s", FINITE, ("t",)),
        used=FLOW,
        required=FLOW,
    )
    phase: str = option("The phase that is injected.", Choice("w", "nw"), "w", used=TWO_PHASE)
    group: tuple[str, int] | None = option(
        "The rock group or fracture over which the rate is spread.", GroupNames(), used=FLOW
    )
    point: tuple[float, ...] | None = option(
        "The well's position, in place of a group.", vector(Number("m")), used=FLOW
    )


def make_boundary(scope: Scope, dimension: int) -> Boundary:
    """Check one group's conditions, and pass those of the rock on to the fractures."""
    if dimension == 2 and "uz" in scope.given:
        raise InputError(f"{scope.name('uz')}: a 2D mesh has no displacement along z")
    rock = {key: given for key, given in scope.given.items() if key in declared(FlowCondition)}
    ends = scope.inside("fracture_")
    return scope.fill(
        Boundary,
        rock=_make_flow_condition(scope._replace(given=rock)),
        fracture=_make_flow_condition(ends._replace(given=_inherit(rock, dict(ends.given)))),
    )


def _inherit(rock: dict[str, Given], own: dict[str, Given]) -> dict[str, Given]:
    """A fracture's own values, and those of the rock that they leave room for."""
    state = own.keys() & _STATE
    if not state:
        dropped = _STATE if own else set()
    elif len(state) > 1:
        dropped = set(rock)
    else:
        dropped = rock.keys() - _STATE
        if state <= _PRESSURES and "saturation_nw" in rock:
            dropped |= _PRESSURES
    return {key: given for key, given in rock.items() if key not in dropped} | own


def _make_flow_condition(scope: Scope) -> FlowCondition:
    condition = scope.fill(FlowCondition)
    state = scope.given.keys() & _STATE
    names = ", ".join(map(scope.name, scope.given))
    if state and condition.has_inflow:
        raise InputError(f"{names}: a boundary takes either a fixed state or inflows, not both")
    if TWO_PHASE in scope.active and state == {"pressure_w"}:
        return condition.changed(saturation_nw=Expression((0.0,), scope.name("saturation_nw")))
    if TWO_PHASE in scope.active and len(state) in (1, 3):
        raise InputError(
            f"{names}: a two-phase boundary takes two of "
            f"{', '.join(f'-{scope.prefix}{key}' for key in sorted(_STATE))}, or pressure_w alone"
        )
    return condition


def make_well(scope: Scope) -> Well:
    """Check one well's options."""
    scope.require_declared(Well)
    if ("group" in scope.given) == ("point" in scope.given):
        raise InputError(f"give exactly one of {scope.name('group')} and {scope.name('point')}")
    return scope.fill(Well)
