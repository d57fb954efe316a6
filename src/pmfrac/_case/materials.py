"""The properties of the rock and of the fractures."""

# ruff: noqa: RUF009 (option() and part() return dataclass fields, not shared defaults)

from dataclasses import dataclass
from typing import Any

from pmfrac._case.declaration import (
    FLOW,
    HEAT,
    MECHANICS,
    NO_FLOW,
    TWO_PHASE,
    option,
    part,
)
from pmfrac._case.expression import (
    AT_LEAST_ONE,
    FINITE,
    FRACTION,
    NON_NEGATIVE,
    POSITIVE,
    POSITIVE_OR_INFINITE,
    Expression,
    Range,
)
from pmfrac._case.fault_options import FaultOptions
from pmfrac._case.heat import EXPANSIONS, temperature_option
from pmfrac._case.kinds import (
    SPACE,
    SPACE_TIME,
    Choice,
    Several,
    TableFile,
    Tangent,
    Varying,
    vector,
)
from pmfrac._case.reads import Record
from pmfrac._case.table import Table

BELOW_ONE = Range(0, 1, "[)")
_POROSITY = Range(0, 1, "(]")
_ROCK_STATE = (*SPACE, "porosity", "mean_effective_stress")
_FRACTURE_STATE = (*SPACE, "aperture", "slip", "normal_traction")


@dataclass(frozen=True)
class Curves(Record):
    """Capillary pressure and relative permeabilities as functions of saturation."""

    capillary: str = option(
        "Capillary pressure law; corey is s_nw = 1 - exp(-pc / scale). Required with two_phase.",
        Choice("corey", "brooks_corey", "van_genuchten", "table", "none"),
        used=TWO_PHASE,
    )
    capillary_scale: Expression = option(
        "Corey's scale, the Brooks-Corey entry pressure, or van Genuchten's 1/alpha.",
        Varying("Pa", POSITIVE),
        used=TWO_PHASE,
    )
    capillary_exponent: Expression | None = option(
        "The Brooks-Corey index, or van Genuchten's m (below 1).",
        Varying("", POSITIVE),
        used=TWO_PHASE,
    )
    capillary_table: Table | None = option(
        "Capillary pressure against saturation, for the law table.",
        TableFile("capillary_pressure"),
        used=TWO_PHASE,
    )
    relperm: str = option(
        "Relative permeability law.",
        Choice("linear", "power", "brooks_corey", "van_genuchten", "table"),
        "linear",
        used=TWO_PHASE,
    )
    relperm_exponent: Expression | None = option(
        "The power (at least 1), the Brooks-Corey index, or van Genuchten's q (below 1).",
        Varying("", POSITIVE),
        used=TWO_PHASE,
    )
    relperm_exponent_nw: Expression | None = option(
        "The non-wetting phase's power, if it differs; for the law power.",
        Varying("", AT_LEAST_ONE),
        used=TWO_PHASE,
    )
    relperm_table: Table | None = option(
        "Relative permeabilities against saturation, for the law table.",
        TableFile("relperm_w", "relperm_nw"),
        used=TWO_PHASE,
    )
    residual_w: Expression = option(
        "Residual wetting saturation.", Varying("", BELOW_ONE), "0", used=TWO_PHASE
    )
    residual_nw: Expression = option(
        "Residual non-wetting saturation; the two add up to less than 1.",
        Varying("", BELOW_ONE),
        "0",
        used=TWO_PHASE,
    )


def _initial_pressure_nw() -> Any:
    return option(
        "Initial non-wetting pressure: it replaces the wetting one, or with it fixes the "
        "saturation.",
        Varying("Pa"),
        used=TWO_PHASE,
    )


def _initial_saturation_nw() -> Any:
    return option(
        "Initial non-wetting saturation; 0 if absent.", Varying("", FRACTION), used=TWO_PHASE
    )


def _prescribed_pressure() -> Any:
    return option("Prescribed pressure.", Varying("Pa", FINITE, SPACE_TIME), "0", used=NO_FLOW)


@dataclass(frozen=True)
class Rock(Record):
    """The rock in one set of groups. A value that the physics does not need may be None."""

    young: Expression = option(
        "Young's modulus; in bedded rock, along the bedding.",
        Varying("Pa", POSITIVE),
        used=MECHANICS,
        required=MECHANICS,
    )
    poisson: Expression = option(
        "Poisson's ratio, below 0.5 in isotropic rock; in bedded rock, within the bedding plane.",
        Varying("", Range(-1, 1)),
        used=MECHANICS,
        required=MECHANICS,
    )
    bedding_normal: tuple[Expression, ...] | None = option(
        "A vector of any length across the bedding, for the options that end in _normal. In 2D it "
        "lies in the plane or along z, and under -axisymmetric along x.",
        Several(Varying(), ((2, 3), (3,)), is_direction=True),
    )
    young_normal: Expression | None = option(
        "Young's modulus across the bedding; that along it if absent.",
        Varying("Pa", POSITIVE),
        used=MECHANICS,
    )
    poisson_normal: Expression | None = option(
        "Poisson's ratio under a load across the bedding; that within it if absent.",
        Varying(),
        used=MECHANICS,
    )
    shear_normal: Expression | None = option(
        "Shear modulus across the bedding; that within it if absent.",
        Varying("Pa", POSITIVE),
        used=MECHANICS,
    )
    prestress: tuple[Expression, ...] | None = option(
        "Effective pre-stress xx,yy,zz[,xy[,xz,yz]], tension positive; zz is the hoop stress "
        "under -axisymmetric.",
        Several(Varying("Pa"), ((3, 4, 6), (3, 4, 6))),
        used=MECHANICS,
    )
    stress_ratio: tuple[Expression, ...] | None = option(
        "Horizontal over vertical total stress, with -initial_surface or -initial_stress: one "
        "value, or that along -initial_azimuth and that across it.",
        Several(Varying("", NON_NEGATIVE), ((1, 2), (1, 2))),
        used=MECHANICS,
    )
    effective_stress_ratio: tuple[Expression, ...] | None = option(
        "The same for the effective stresses, which is K0.",
        Several(Varying("", NON_NEGATIVE), ((1, 2), (1, 2))),
        used=MECHANICS,
    )
    body_force: tuple[Expression, ...] | None = option(
        "Body force vector.", vector(Varying("N/m3", FINITE, SPACE_TIME)), used=MECHANICS
    )
    density: Expression = option(
        "Bulk density of the saturated rock, which weighs under -gravity.",
        Varying("kg/m3", NON_NEGATIVE),
        "0",
        used=MECHANICS,
    )
    biot_coefficient: Expression = option("Biot's coefficient.", Varying("", FRACTION), "1")
    biot_coefficient_normal: Expression | None = option(
        "Biot's coefficient across the bedding; -rock_biot_coefficient is then that along it.",
        Varying("", FRACTION),
        used=MECHANICS,
    )
    biot_modulus: Expression = option("Biot's modulus.", Varying("Pa", POSITIVE_OR_INFINITE), "inf")
    pressure: Expression = _prescribed_pressure()
    porosity: Expression = option(
        "Initial porosity. It must be given with two_phase or kozeny_carman.",
        Varying("", _POROSITY),
        "0.2",
    )
    permeability: tuple[Expression, ...] = option(
        "One value, the diagonal, or the tensor: xx,yy,xy in 2D and xx,yy,zz,xy,xz,yz in 3D. "
        "In 2D, 4 or 6 values are read as in -rock_prestress.",
        Several(Varying("m2", FINITE, _ROCK_STATE), ((1, 2, 3, 4, 6), (1, 3, 6))),
        used=FLOW,
        required=FLOW,
    )
    permeability_normal: Expression | None = option(
        "Permeability across the bedding; -rock_permeability is then the one value along it.",
        Varying("m2", POSITIVE, _ROCK_STATE),
        used=FLOW,
    )
    permeability_law: str = option(
        "How permeability follows porosity.",
        Choice("constant", "kozeny_carman"),
        "constant",
        used=FLOW,
    )
    curves: Curves = part(Curves)
    # None only where initial_pressure_nw replaces it.
    initial_pressure: Expression | None = option(
        "Initial wetting pressure.", Varying("Pa"), "0", used=FLOW
    )
    initial_pressure_nw: Expression | None = _initial_pressure_nw()
    initial_saturation_nw: Expression | None = _initial_saturation_nw()
    source_w: Expression | None = option(
        "Wetting volume injected per volume of rock.", Varying("1/s", FINITE, SPACE_TIME), used=FLOW
    )
    source_nw: Expression | None = option(
        "Non-wetting volume injected per volume of rock.",
        Varying("1/s", FINITE, SPACE_TIME),
        used=TWO_PHASE,
    )
    initial_temperature: Expression = temperature_option(
        "Initial temperature, also of the fractures. At it there is no thermal stress.",
        SPACE,
        required=HEAT,
    )
    thermal_conductivity: tuple[Expression, ...] = option(
        "Of the saturated rock: one value, the diagonal or the tensor, as in -rock_permeability.",
        Several(Varying("W/m/K"), ((1, 2, 3, 4, 6), (1, 3, 6))),
        used=HEAT,
        required=HEAT,
    )
    thermal_conductivity_normal: Expression | None = option(
        "That across the bedding; -rock_thermal_conductivity is then the one value along it.",
        Varying("W/m/K", POSITIVE),
        used=HEAT,
    )
    heat_capacity: Expression | None = option(
        "Of the dry rock, per bulk volume; the fluids add theirs. Required with -time_end.",
        Varying("J/m3/K", POSITIVE),
        used=HEAT,
    )
    thermal_expansion: Expression = option(
        "Volumetric thermal expansion of the solid: three times the linear one.",
        Varying("1/K", EXPANSIONS),
        "0",
        used=HEAT,
    )
    heat_source: Expression | None = option(
        "Heat given off per volume of rock.", Varying("W/m3", FINITE, SPACE_TIME), used=HEAT
    )


@dataclass(frozen=True)
class Fracture(Record):
    """A fracture in one set of groups. A value that the physics does not need may be None."""

    friction: Expression = option(
        "Friction coefficient: slip_weakening's peak, and rate_state's f0.",
        Tangent("", NON_NEGATIVE),
        used=MECHANICS,
        required=MECHANICS,
    )
    laws: Record = part(FaultOptions)
    aperture: Expression = option(
        "Aperture at contact.", Varying("m", NON_NEGATIVE), "0", required=FLOW
    )
    pressure: Expression = _prescribed_pressure()
    conductivity: Expression | None = option(
        "The conductivity, in place of aperture^3 / 12.",
        Varying("m3", NON_NEGATIVE, _FRACTURE_STATE),
        used=FLOW,
    )
    transmissibility: Expression = option(
        "Normal transmissibility between the fracture and each wall.",
        Varying("m", POSITIVE),
        used=FLOW,
        required=FLOW,
    )
    junction: str = option(
        "Where fractures meet: open has no resistance; harmonic has the harmonic mean of their "
        "permeabilities, so that a seal stays a seal.",
        Choice("open", "harmonic"),
        "open",
        used=FLOW,
    )
    curves: Curves = part(Curves)
    initial_pressure: Expression | None = option(
        "Initial wetting pressure; that of the neighbouring rock if absent.",
        Varying("Pa"),
        used=FLOW,
    )
    initial_pressure_nw: Expression | None = _initial_pressure_nw()
    initial_saturation_nw: Expression | None = _initial_saturation_nw()
    source_w: Expression | None = option(
        "Wetting volume injected per area of fracture.",
        Varying("m/s", FINITE, SPACE_TIME),
        used=FLOW,
    )
    source_nw: Expression | None = option(
        "Non-wetting volume injected per area of fracture.",
        Varying("m/s", FINITE, SPACE_TIME),
        used=TWO_PHASE,
    )
    thermal_conductivity: Expression = option(
        "Of what fills the fracture, which conducts along its aperture at contact.",
        Varying("W/m/K", POSITIVE),
        "0.6",
        used=HEAT,
    )
    heat_source: Expression | None = option(
        "Heat given off per area of fracture.", Varying("W/m2", FINITE, SPACE_TIME), used=HEAT
    )
    layer_width: Expression = option(
        "Width of the damaged layer on each wall.", Varying("m", NON_NEGATIVE), "0", used=FLOW
    )
    layer_porosity: Expression | None = option(
        "Porosity of the damaged layer; required if it has a width.",
        Varying("", _POROSITY),
        used=FLOW,
    )
    layer_curves: Curves = part(
        Curves,
        "layer_",
        help="The same in the damaged layer; the fracture's if absent.",
        default=None,
    )
