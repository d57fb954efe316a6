"""Boundary conditions and wells."""

# ruff: noqa: RUF009 (option() and part() return dataclass fields, not shared defaults)

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pmfrac._case.declaration import (
    FLOW,
    HEAT,
    HEATED_FLOW,
    MECHANICS,
    TWO_PHASE,
    Given,
    Scope,
    declared,
    option,
    part,
)
from pmfrac._case.expression import FINITE, FRACTION, NON_NEGATIVE, POSITIVE, Expression
from pmfrac._case.fluids import Fluid, Liquid
from pmfrac._case.heat import temperature_option
from pmfrac._case.kinds import SPACE_TIME, Choice, Corners, GroupNames, Number, Varying, vector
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

    is_fixed = fixes_pressure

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
    temperature: Expression | None = temperature_option(
        "Temperature of the surface, and of the fluid that enters through it. If absent, fluid "
        "enters at the initial temperature there, and a hydrostatic boundary is held at that."
    )
    fracture_temperature: Expression | None = temperature_option(
        "The same where a fracture ends; also on a group of such ends.", codimensions=(1, 2)
    )
    heat_inflow: Expression | None = option(
        "Heat conducted into the domain.", Varying("W/m2", FINITE, SPACE_TIME), used=HEAT
    )


@dataclass(frozen=True)
class Well(Record):
    """Injection or production, at a point, along a path or in a group."""

    rate: Expression | None = option(
        "Total volume rate at the well's conditions, per metre of depth in plane strain. A "
        "negative rate produces each phase by its mobility, and 0 shuts the well in.",
        Varying("m3/s or m2/s", FINITE, ("t",)),
        used=FLOW,
    )
    mass_rate: Expression | None = option(
        "Total mass rate, in place of the volume rate.",
        Varying("kg/s or kg/m/s", FINITE, ("t",)),
        used=FLOW,
    )
    pressure: Expression | None = option(
        "Alone, the well's pressure. With a rate, the most at which it injects, or the least at "
        "which it produces.",
        Varying("Pa", FINITE, ("t",)),
        used=FLOW,
    )
    temperature: Expression | None = temperature_option(
        "Of what is injected; if absent, that of the rock at the well.", ("t",), used=HEATED_FLOW
    )
    phase: str = option("The phase that is injected.", Choice("w", "nw"), "w", used=TWO_PHASE)
    group: tuple[str, int] | None = option(
        "The rock group or fracture over which the rate is spread.", GroupNames(), used=FLOW
    )
    point: tuple[float, ...] | None = option(
        "The well's position, in place of a group.", vector(Number("m")), used=FLOW
    )
    path: tuple[tuple[float, ...], ...] | None = option(
        "The corners of the well's open length, in place of a point. Its pressure is that at the "
        "first.",
        Corners(),
        used=FLOW,
    )
    radius: float | None = option(
        "Gives the well an index, and so a pressure of its own. Without it the well is a source.",
        Number("m", POSITIVE),
        used=FLOW,
    )
    skin: float = option("Skin factor of a well with a radius.", Number(), "0", used=FLOW)
    snap: float = option(
        "A point that is within this part of a face's size of a fracture goes into the fracture.",
        Number("", NON_NEGATIVE),
        "0.2",
        used=FLOW,
    )


def make_boundary(scope: Scope, dimension: int) -> Boundary:
    """Check one group's conditions, and pass those of the rock on to the fractures."""
    if dimension == 2 and "uz" in scope.given:
        raise InputError(f"{scope.name('uz')}: a 2D mesh has no displacement along z")
    if {"temperature", "heat_inflow"} <= scope.given.keys():
        raise InputError(
            f"give only one of {scope.name('temperature')} and {scope.name('heat_inflow')}"
        )
    rock = {key: given for key, given in scope.given.items() if key in declared(FlowCondition)}
    ends = scope.inside("fracture_")
    ends = ends._replace(given={k: v for k, v in ends.given.items() if k != "temperature"})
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


def make_well(scope: Scope, fluids: Sequence[Fluid]) -> Well:
    """Check one well's options."""
    given, name = scope.given, scope.name
    if not given.keys() & {"rate", "mass_rate", "pressure"}:
        scope.require("rate", f"unless there is a {name('mass_rate')} or a {name('pressure')}")
    if {"rate", "mass_rate"} <= given.keys():
        raise InputError(f"give only one of {name('rate')} and {name('mass_rate')}")
    if len(given.keys() & {"group", "point", "path"}) != 1:
        raise InputError(
            f"give exactly one of {name('group')} and {name('point')}, or a {name('path')}"
        )
    if "path" in given:
        scope.require("radius", f"by {name('path')}")
    for phase, fluid in zip(("w", "nw"), fluids, strict=False):
        if "mass_rate" in given and isinstance(fluid, Liquid) and not fluid.density:
            raise InputError(f"{name('mass_rate')} needs a -density_{phase} above 0")
    return scope.fill(Well)
