"""The coupled solvers on random cases with heat that nobody tuned them for."""

import time
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from pmfrac.verify._coupled import random_cases
from pmfrac.verify._coupled.networks import _deal, _finish, _judge, _lower_rate
from pmfrac.verify._coupled.random_cases import STEPS, Options
from pmfrac.verify._heat.transport import heat_imbalance
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches

# Seeds below 1000 are for tuning, and for the quick version.
_SEEDS = range(2000, 2100)


@dataclass(frozen=True)
class _Run:
    """What one case did."""

    cuts: int
    seconds: float
    mass: float
    shortfall: float
    heat: float
    entropy: float
    passes: float
    change: float


def with_heat(seed: int, case: Options) -> Options:
    """Add cold injection, a heater, or both, to what `random_cases.draw` gave for the same seed."""
    random, (dimension, side) = np.random.default_rng([seed, 8]), random_cases.extent(seed)

    def draw(low: float, high: float) -> float:
        return float(f"{random.uniform(low, high):.3g}")

    start, conductivity, capacity = draw(340, 420), draw(1.2, 3.5), draw(1.6e6, 2.4e6)
    gradient = f" - {draw(0.02, 0.05)}*{'xyz'[dimension - 1]}" * ("gravity" in case)
    options = case | {
        "physics": f"{case['physics']},heat",
        "temperature": start,
        "rock_initial_temperature": f"{start}{gradient}",
        "rock_thermal_conductivity": conductivity,
        "rock_heat_capacity": capacity,
        "rock_thermal_expansion": draw(1.5e-5, 4e-5),
        "compressibility_w": 4.5e-10,
        "thermal_expansion_w": draw(2e-4, 7e-4),
        "viscosity_activation_w": draw(1200, 2000),
    }
    if random.random() < 0.3:
        across = [conductivity * draw(0.5, 1)]
        options["rock_thermal_conductivity"] = [conductivity] * (dimension - 1) + across
    if "two_phase" in case["physics"]:
        is_gas = case.get("well_inj_phase") == "nw"
        options["heat_capacity_nw"] = draw(1500, 3000)
        options["compressibility_nw"] = draw(1e-8, 5e-8) if is_gas else 1e-9
        options["thermal_expansion_nw"] = draw(2e-3, 6e-3) if is_gas else draw(5e-4, 1e-3)
        options["viscosity_activation_nw"] = draw(0, 1000) if is_gas else draw(1500, 3000)
    kind = random.choice(["cold", "hot", "both"], p=[0.45, 0.25, 0.3])
    inlet = "well_inj" if "well_inj_rate" in case else "bc_left"
    if kind != "hot":
        options[f"{inlet}_temperature"] = start - draw(20, min(start - 280, 100))
    if kind != "cold":
        # A decaying heater, a tenth of the box wide, warms its rock by some tens of kelvins.
        radius, duration = side / 10, case["time_end"]
        centre = (side * random.uniform(-0.2, 0.2, dimension)).round(1)
        squares = "+".join(f"({axis} - ({at}))^2" for axis, at in zip("xyz", centre, strict=False))
        power = draw(20, 80) * (capacity / duration + 2 * conductivity / radius**2)
        options["rock_heat_source"] = (
            f"{power:.3g}*exp(-({squares})/{radius**2:.4g} - t/{duration!r})"
        )
    return options


@catches("A rate 0.1 % too low", _lower_rate)
def coupled_heat(study: Study) -> None:
    """100 more of the random cases, with injection 20 to 100 K colder than the rock, or a heater.

    Three in ten have both. The grains and fluids expand, the viscosities follow the temperature,
    and under gravity the rock is warmer at depth. The figures are those of `coupled_networks`, and
    heat must balance to 1e-6 of that exchanged.
    """
    seeds = (0,) if study.quick or study.wrong_input else _SEEDS
    runs = _deal(study, seeds, _measure)
    if not runs:
        return

    def each(name: str) -> dict[int, float]:
        return {seed: getattr(run, name) for seed, run in runs.items()}

    _judge(study, "Largest error of mass, over the injected mass", each("mass"), 1e-5)
    _judge(study, "Largest shortfall of injection", each("shortfall"), 1e-5)
    _judge(study, "Largest error of heat, over the heat exchanged", each("heat"), 1e-6)
    study.at_least("Least entropy produced in a step, J/K", min(each("entropy").values()), 0)
    cut = {seed: run.cuts for seed, run in runs.items() if run.cuts}
    study.at_least("Cases with no cut, %", 100 * (len(runs) - len(cut)) / len(seeds), 90)
    if cut:
        study.note("Cuts, by seed", cut)
    for what, name in (
        ("largest change of temperature, K", "change"),
        ("passes a step", "passes"),
        ("CPU seconds a case", "seconds"),
    ):
        study.note(f"Median {what}", float(np.median(list(each(name).values()))))
    if study.quick or MPI.COMM_WORLD.size > 1:
        study.note("Most CPU seconds a case", max(each("seconds").values()))
    else:
        _judge(study, "Most CPU seconds a case", each("seconds"), 15)


def _measure(study: Study, seed: int, case: Options) -> _Run:
    started = time.process_time()
    results = _finish(study, with_heat(seed, case))
    seconds, history = time.process_time() - started, results.history
    phase, volume = random_cases.injection(seed, case)
    mass, shortfall = 1000 * volume, 0.0
    if "well_inj_rate" in case:
        mass = results.wells[f"total_mass_{phase}"][-1]
        shortfall = abs(1 - results.wells[f"total_{phase}"][-1] / volume)
    changes = [
        np.abs(field("temperature", index) - field("temperature", 0)).max()
        for field in (results.rock_field, results.fracture_field)
        for index in range(len(results.times))
    ]
    return _Run(
        cuts=results.summary["step_cuts"],
        seconds=seconds,
        mass=np.abs([history["mass_balance_w"], history["mass_balance_nw"]]).max() / mass,
        shortfall=shortfall,
        heat=heat_imbalance(results),
        entropy=history["entropy_production"][1:].min(),
        passes=history["heat_passes"].sum() / STEPS,
        change=max(changes),
    )


STUDIES = [coupled_heat]
