"""The options of heat, and how each fluid answers to temperature."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._case.declaration import HEAT, HEATED_FLOW, HEATED_TWO_PHASE, Scope, option
from pmfrac._case.expression import FINITE, POSITIVE, Expression, Range
from pmfrac._case.fluids import IDEAL_GAS, LIQUID, FluidTable
from pmfrac._case.kinds import SPACE_TIME, Choice, Number, VaryingTemperature
from pmfrac._case.reads import Record
from pmfrac._errors import InputError

#: No solid or liquid expands by this much, but a value that has lost its exponent does.
EXPANSIONS = Range(-0.1, 0.1)
_WATER_HEAT_CAPACITY = 4184.0


@dataclass(frozen=True)
class HeatOptions(Record):
    lag: float = option(
        "The flow and the solid are solved again until the temperature that they have is off by "
        "at most this part of its largest change in the step.",
        Number("", Range(1e-8, 0.1, "[]")),
        "0.01",
        used=HEATED_FLOW,
    )
    solver: str = option(
        "Linear solver of heat.",
        Choice("auto", "direct", "multigrid"),
        "auto",
        used=HEAT,
        model=False,
    )


def _both_phases(help: str, kind: Number, default: str | None = None) -> tuple[Any, Any]:
    same = "The same for the non-wetting phase."
    return (
        option(help, kind, default, used=HEATED_FLOW),
        option(same, kind, default, used=HEATED_TWO_PHASE),
    )


_CAPACITIES = _both_phases(
    f"Specific heat at constant pressure. If absent, a wetting liquid has {_WATER_HEAT_CAPACITY:g}"
    ", and a named fluid its own enthalpy.",
    Number("J/kg/K", POSITIVE),
)
_EXPANSIONS = _both_phases(
    "Volumetric; the density of a liquid or a table has the factor exp(-this * (T - reference)).",
    Number("1/K", EXPANSIONS),
    "0",
)
_ACTIVATIONS = _both_phases(
    "The viscosity has the factor exp(this * (1/T - 1/reference)); about 1800 for water.",
    Number("K", FINITE),
    "0",
)


@dataclass(frozen=True)
class FluidHeatOptions(Record):
    """Declarations only: `make_thermal_fluid` takes the values."""

    heat_capacity_w: float | None = _CAPACITIES[0]
    heat_capacity_nw: float | None = _CAPACITIES[1]
    thermal_expansion_w: float = _EXPANSIONS[0]
    thermal_expansion_nw: float = _EXPANSIONS[1]
    viscosity_activation_w: float = _ACTIVATIONS[0]
    viscosity_activation_nw: float = _ACTIVATIONS[1]


@dataclass(frozen=True)
class HeatCondition:
    """A fixed temperature, a heat inflow, or neither."""

    temperature: Expression | None
    inflow: Expression | None = None
    is_far_field: bool = False  # it keeps its initial temperature

    @property
    def is_fixed(self) -> bool:
        return self.temperature is not None or self.is_far_field

    @property
    def has_inflow(self) -> bool:
        return self.inflow is not None


def temperature_option(help: str, variables: tuple[str, ...] = SPACE_TIME, **details: Any) -> Any:
    return option(help, VaryingTemperature("K", POSITIVE, variables), **{"used": HEAT, **details})


@dataclass(frozen=True)
class ThermalFluid:
    """A named fluid has all from its tables, and the others from these values."""

    name: str | None = None
    heat_capacity: float = 0.0
    expansion: float = 0.0
    activation: float = 0.0
    is_ideal_gas: bool = False

    def density_factor(self, temperature: Floats, reference: float) -> Floats:
        """Give the density over that at the reference temperature."""
        if self.is_ideal_gas:
            return reference / temperature
        return np.exp(-self.expansion * (temperature - reference))


def make_thermal_fluid(scope: Scope, phase: str) -> ThermalFluid:
    """Gather a phase's options. `scope` is that of the whole case."""
    kind = scope.value(f"fluid_{phase}", LIQUID)
    if not isinstance(kind, FluidTable) and kind not in (LIQUID, IDEAL_GAS):
        return ThermalFluid(name=kind)
    if (phase, kind) != ("w", LIQUID):
        scope.require(f"heat_capacity_{phase}", "with heat, unless the fluid is a named one")
    if kind == LIQUID and not scope.value(f"density_{phase}", phase == "w"):
        raise InputError(f"heat needs a -density_{phase} above 0")
    expansion = 0.0 if kind == IDEAL_GAS else scope.taken(f"thermal_expansion_{phase}", 0.0)
    activation = scope.taken(f"viscosity_activation_{phase}", 0.0)
    return ThermalFluid(
        heat_capacity=scope.taken(f"heat_capacity_{phase}", _WATER_HEAT_CAPACITY),
        expansion=expansion,
        activation=activation,
        is_ideal_gas=kind == IDEAL_GAS,
    )
