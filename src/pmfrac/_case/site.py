"""A start in equilibrium: which way is up, the fluids at rest, and what fixes the stress."""

import re
from dataclasses import dataclass, replace

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._case.declaration import FLOW, MECHANICS, TWO_PHASE, Given, Scope, option
from pmfrac._case.expression import NON_NEGATIVE, Expression
from pmfrac._case.fluids import Liquid, make_fluid
from pmfrac._case.geotherm import Geotherm, WarmColumn, warm_density
from pmfrac._case.heat import make_thermal_fluid
from pmfrac._case.hydrostatics import Column
from pmfrac._case.kinds import SPACE, Number, Several
from pmfrac._case.parser import NUMBER, WORDS, Operation, Program, Step
from pmfrac._case.reads import Record
from pmfrac._errors import InputError

Vector = tuple[float, ...]

RATIOS = ("stress_ratio", "effective_stress_ratio")
_ATMOSPHERE = 101325.0


@dataclass(frozen=True)
class InitialOptions(Record):
    """A height is a coordinate against gravity, such as z."""

    datum: float | None = option(
        "The height at which -initial_pressure and -initial_stress hold; required with -gravity.",
        Number("m"),
    )
    pressure: float | None = option(
        "Wetting pressure at the datum. The fluids start hydrostatic, unless a -rock_ or "
        "-fracture_ option says otherwise.",
        Number("Pa"),
    )
    contact: float | None = option(
        "The height of the gas-water contact, at which the phases' pressures are equal.",
        Number("m"),
        used=TWO_PHASE,
    )
    stress: tuple[float, ...] | None = option(
        "Total stress at the datum, compression positive: the vertical one, or that and the two "
        "horizontal ones. They grow in proportion to the overburden.",
        Several(Number("Pa", NON_NEGATIVE), ((1, 3), (1, 3))),
        used=MECHANICS,
    )
    surface: float | None = option(
        "The height of the ground, from which the overburden counts; in place of -initial_stress.",
        Number("m"),
        used=MECHANICS,
    )
    azimuth: float = option(
        "Direction of the first horizontal stress, clockwise from north, as in 30deg.",
        Number("rad"),
        "0",
        used=MECHANICS,
    )


@dataclass(frozen=True)
class InSitu:
    """The vertical total stress at one height, and the directions of the principal stresses."""

    height: float
    vertical: float
    ratios: Vector | None  # of the horizontal stresses to it, unless a rock has its own
    axes: tuple[Vector, ...]  # up, and the two horizontal ones, each with three components


@dataclass(frozen=True)
class Site:
    """What follows from the -initial_ options."""

    height: Program
    gravity: float
    pressures: dict[str, Given]  # by their words
    stress: InSitu | None = None

    def completed(self, scope: Scope, is_rock: bool) -> Scope:
        """Give a material's values the pressures at rest, where they lack their own."""
        water, gas = (self.pressures.get(word) for word in WORDS)
        given = dict(scope.given)
        if water and FLOW not in scope.active:
            given.setdefault("pressure", water)
        elif water and not given.keys() & {"initial_pressure", "initial_pressure_nw"}:
            if gas and "initial_saturation_nw" not in given:
                both = {"initial_pressure": water, "initial_pressure_nw": gas}
                is_sharp = scope.value("capillary", None) == "none"
                given |= _sharp_contact(scope, water, gas) if is_sharp else both
            elif is_rock:  # a fracture follows its rock
                given["initial_pressure"] = water
        return scope._replace(given=given)

    def is_in(self, pressure: Expression | None) -> bool:
        """Tell whether a value draws on the weight of a fluid at rest."""
        columns = [each.value.program[-1] for each in self.pressures.values() if self.gravity]
        return pressure is not None and any(column in pressure.program for column in columns)

    def complete_boundary(self, given: dict[str, Given]) -> None:
        """A boundary that is only told to be hydrostatic holds the gas, too, as it starts."""
        water, gas = (self.pressures.get(word) for word in WORDS)
        for prefix in ("", "fracture_") if water and gas else ():
            own = given.get(f"{prefix}pressure_w")
            is_alone = not given.keys() & {f"{prefix}pressure_nw", f"{prefix}saturation_nw"}
            if own and water and gas and is_alone and own.value == water.value:
                given[f"{prefix}pressure_nw"] = gas._replace(option=own.option)


def make_site(scope: Scope, dimension: int, geotherm: Geotherm | None = None) -> Site:
    """`scope` is that of the whole case."""
    initial = scope.inside("initial_").fill(InitialOptions)
    vector = np.pad(scope.value("gravity", [0.0] * dimension), (0, 3 - dimension))
    gravity, is_ring = float(np.linalg.norm(vector)), scope.value("axisymmetric", False)
    up = -vector / gravity if gravity else np.eye(3)[0 if is_ring else 2]
    site = Site(_height(up) if gravity else (0.0,), gravity, {})
    if not any(key.startswith("initial_") for key in scope.given):
        return site
    datum = 0.0
    if gravity and scope.given.keys() & {"initial_pressure", "initial_stress"}:
        scope.require("initial_datum", "with -gravity, to say at which height the values hold")
        datum = initial.datum or 0.0
    water = None
    if initial.pressure is not None:
        water = _column(scope, "w", datum, initial.pressure, gravity, geotherm)
        site.pressures["hydrostatic"] = _pressure(site, water, "hydrostatic")
    if initial.contact is not None:
        for key in ("gravity", "initial_pressure"):
            scope.require(key, "by -initial_contact")
        assert water is not None
        at_contact = float(water(initial.contact))
        gas = _column(scope, "nw", initial.contact, at_contact, gravity, geotherm)
        site.pressures["hydrostatic_nw"] = _pressure(site, gas, "hydrostatic_nw")

    stress, ratios = initial.stress, None
    if initial.surface is not None:
        scope.require("gravity", "by -initial_surface")
        if stress:
            raise InputError("give either -initial_surface or -initial_stress, not both")
        # If the pressures are absolute, the air also weighs on the ground.
        air = float(np.clip(water(initial.surface), 0.0, _ATMOSPHERE)) if water else 0.0
        datum, stress = initial.surface, (air,)
    if not stress:
        return site
    if len(stress) == 3:
        if not stress[0]:
            raise InputError(
                "-initial_stress: the horizontal stresses cannot follow a vertical one of 0; give "
                "those at a deeper datum"
            )
        ratios = (stress[1] / stress[0], stress[2] / stress[0])
    text = scope.given["initial_azimuth"].text if initial.azimuth else ""
    if re.fullmatch(rf"[+-]?{NUMBER}", text) and (
        initial.azimuth % 1 == 0 or abs(initial.azimuth) > 2 * np.pi
    ):
        raise InputError(
            f"-initial_azimuth {text} looks like degrees; write {text}deg or {text}rad"
        )
    return replace(site, stress=InSitu(datum, stress[0], ratios, _axes(up, initial.azimuth)))


def check_stress(site: Site, rock: Scope) -> None:
    """Refuse a rock whose stress is given twice, or only in part."""
    ratios = [rock.name(key) for key in RATIOS if key in rock.given]
    if site.stress is None:
        if ratios:
            raise InputError(f"{ratios[0]} needs -initial_surface or -initial_stress")
    elif "prestress" in rock.given:
        raise InputError(
            f"{rock.name('prestress')} cannot be given with -initial_surface or -initial_stress, "
            "from which the pre-stress follows"
        )
    elif len(ratios) > 1:
        raise InputError(f"{' and '.join(ratios)} both hold{rock.place}; give one")
    else:
        if not ratios and site.stress.ratios is None:
            rock.require(
                "stress_ratio",
                "unless -rock_effective_stress_ratio or three values of -initial_stress give the "
                "horizontal stresses",
            )
        if site.gravity:
            rock.require("density", "for the overburden")


def _sharp_contact(scope: Scope, water: Given, gas: Given) -> dict[str, Given]:
    """Without capillarity there is one pressure, and the gas leaves only the residual water."""
    both = (*gas.value.program, *water.value.program)
    residual = scope.value("residual_w", Expression((0.0,), "")).program
    saturation = (*both, Operation(np.greater, 2), 1.0, *residual, Operation(np.subtract, 2))
    programs = {
        "initial_pressure": (*both, Operation(np.maximum, 2)),
        "initial_saturation_nw": (*saturation, Operation(np.multiply, 2)),
    }
    return {key: gas._replace(value=Expression(each, gas.option)) for key, each in programs.items()}


def _height(up: Floats) -> Program:
    steps: list[Step] = [0.0]
    for name, part in zip(SPACE, up.tolist(), strict=True):
        steps += [name, part, Operation(np.multiply, 2), Operation(np.add, 2)] if part else []
    return tuple(steps)


def _axes(up: Floats, azimuth: float) -> tuple[Vector, ...]:
    """North is y; or, if that is up, -z, so that x is east in both cases."""
    north = np.array([0.0, 1.0, 0.0]) if abs(up[1]) < 0.7 else np.array([0.0, 0.0, -np.sign(up[1])])
    north -= (north @ up) * up
    north /= np.linalg.norm(north)
    first = np.cos(azimuth) * north + np.sin(azimuth) * np.cross(north, up)
    return tuple(tuple(axis.tolist()) for axis in (up, first, np.cross(first, up)))


def _column(
    scope: Scope,
    phase: str,
    height: float,
    pressure: float,
    gravity: float,
    geotherm: Geotherm | None,
) -> Column | WarmColumn:
    if not gravity:
        return Column(height, pressure, 0.0, 0.0, (0.0,), (0.0,))
    fluid = make_fluid(scope, phase)
    if geotherm is not None:
        thermal, reference = make_thermal_fluid(scope, phase), scope.value("temperature", None)
        if density := warm_density(fluid, thermal, reference):
            return geotherm.column(
                density, np.array(scope.value("gravity", ())), (height, pressure)
            )
    if isinstance(fluid, Liquid):
        known = (fluid.pressure,), (fluid.density,)
        return Column(height, pressure, gravity, fluid.compressibility, *known)
    is_vacuum = not np.interp(pressure, fluid.pressures, fluid.densities)
    if is_vacuum or not fluid.span[0] <= pressure <= fluid.span[1]:
        raise InputError(
            f"the hydrostatic pressure is {pressure:.6g} Pa at the height {height:g} m, but "
            f"{fluid.label} needs a density there, and holds from {fluid.span[0]:.6g} to "
            f"{fluid.span[1]:.6g} Pa"
        )
    rows = tuple(fluid.pressures.tolist()), tuple(fluid.densities.tolist())
    return Column(height, pressure, gravity, 0.0, *rows)


def _pressure(site: Site, column: Column | WarmColumn, word: str) -> Given:
    program = (*site.height, Operation(column, 1)) if site.gravity else (float(column(0.0)),)
    return Given(Expression(program, WORDS[word]), WORDS[word], word)
