"""Turn a random coupled case into an operation: real fluids, wells with limits, and a schedule."""

from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._case.expression import parse_expression
from pmfrac.verify._coupled import random_cases
from pmfrac.verify._coupled.random_cases import STEPS, Options

_GAS_CONSTANT = 8.314462618
_MOLAR_MASSES = (2.016e-3, 16.04e-3, 44.01e-3)  # hydrogen, methane, CO2


@dataclass(frozen=True)
class Operation:
    """A case, and the orders of its well `inj` in each stage; NaN stands for none."""

    options: Options
    ends: Floats
    rates: Floats
    pressures: Floats
    column: str  # of wells.csv, without its phase, that the rates refer to


def draw_operation(seed: int, case: Options) -> Operation:
    """Take what `random_cases.draw` gave for the same seed."""
    fluid, well, schedule, other = (np.random.default_rng([seed, part]) for part in range(4, 8))
    scenario, least = random_cases.kind(seed).removesuffix("_3d"), random_cases.scales(seed)[0]
    dimension, side = random_cases.extent(seed)
    point = np.array(case.get("well_inj_point", [0.0] * dimension), dtype=float)
    initial = case.get("rock_initial_pressure") or case["rock_initial_pressure_nw"]
    hydrostatic = parse_expression(initial, "", "Pa", variables="xyz")
    fluids, density = _draw_fluids(fluid, scenario, case, float(hydrostatic(point[None])[0]))
    options = case | fluids

    if "flood" in scenario and ("well_inj_rate" not in case or other.random() < 0.5):
        place = side * other.uniform(-0.4, 0.4, dimension).round(2)
        drawdown = min(other.uniform(0.05, 0.3) * least, hydrostatic(place[None])[0] / 2)
        options |= {"well_out_point": place, "well_out_radius": 0.05}
        options["well_out_pressure"] = round(hydrostatic(place[None])[0] - drawdown)
    if "well_inj_rate" not in case:
        return Operation(options, np.empty(0), np.empty(0), np.empty(0), "rate")

    if well.random() < (0.8 if "well_inj_point" in case else 0.3):
        options["well_inj_radius"] = round(well.uniform(0.03, 0.12), 3)
        options["well_inj_skin"] = round(well.uniform(-0.5, 3), 1) * (well.random() < 0.5)
        if "well_inj_point" in case and well.random() < 0.4:
            half = well.normal(size=dimension)
            half *= side * well.uniform(0.03, 0.15) / np.linalg.norm(half)
            del options["well_inj_point"]
            options["well_inj_path"], point = np.append(point - half, point + half), point - half
    start = float(hydrostatic(point[None])[0])

    # Two to four stages, which end with steps of the case: injection, then perhaps a pause or a
    # flow-back. A limit lies about where the scenario's own rate would take the pressure.
    steps = case["time_step"] * np.cumsum(case["time_step_growth"] ** np.arange(STEPS))
    count = int(schedule.integers(2, 5))
    ends = np.append(np.sort(schedule.choice(steps[2:-2], count - 1, False)), case["time_end"])
    factors = schedule.uniform(0.3, 1.5, count).round(2)
    factors[1:] *= schedule.choice([1, 0, -1], count - 1, p=[0.45, 0.3, 0.25])
    rates = float(str(options.pop("well_inj_rate")).partition("*")[0]) * factors
    rise = least * schedule.uniform(*((0.9, 2.5) if "jacking" in scenario else (0.2, 1.0)))
    pressures = np.where(factors < 0, start * schedule.uniform(0.3, 0.9), start + rise).round()
    control = str(schedule.choice(["rate", "mass_rate", "pressure"], p=[0.45, 0.35, 0.2]))
    if control == "pressure":
        pressures = np.where(factors < 0, pressures, start + rise * factors / 1.5).round()
        rates = np.full(count, np.nan)
    else:
        rates *= density if control == "mass_rate" else 1.0
        options[f"well_inj_{control}"] = _stepwise(ends, rates)
        if schedule.random() < 0.4 and factors.min() >= 0:
            pressures = np.full(count, np.nan)
    if not np.isnan(pressures[0]):
        options["well_inj_pressure"] = _stepwise(ends, pressures)
    options["output_times"] = ends[:-1]
    return Operation(options, ends, rates, pressures, control.replace("pressure", "rate"))


def _stepwise(ends: Floats, values: Floats) -> str:
    text = repr(float(values[-1]))
    for end, value in zip(ends[-2::-1].tolist(), values[-2::-1].tolist(), strict=True):
        text = f"where(t <= {end!r}, {value!r}, {text})"
    return text


def _draw_fluids(
    random: np.random.Generator, scenario: str, case: Options, pressure: float
) -> tuple[Options, float]:
    """Give the fluids' options, and the density of what is injected at this pressure."""
    water, oil = 10 ** random.uniform([-10, -9.3], [-9, -8.5])
    options: Options = {"compressibility_w": float(f"{water:.2g}"), "reference_pressure": pressure}
    if "flood" in scenario:
        options["compressibility_nw"] = float(f"{oil:.2g}")
    if scenario != "gas":
        return options, 1000.0
    temperature, molar_mass = round(random.uniform(310, 370)), float(random.choice(_MOLAR_MASSES))
    options |= {"temperature": temperature, "density_nw": None}
    if random.random() < 0.4 and find_spec("CoolProp"):
        from CoolProp.CoolProp import PropsSI

        density = PropsSI("D", "P", pressure, "T", temperature, "CO2")
        return options | {"fluid_nw": "CO2", "viscosity_nw": None}, float(f"{density:.3g}")
    options |= {"fluid_nw": "ideal_gas", "molar_mass_nw": molar_mass}
    return options, float(f"{pressure * molar_mass / (_GAS_CONSTANT * temperature):.3g}")
