"""The coupled solvers on random operations that nobody tuned them for."""

import time
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
from mpi4py import MPI

from pmfrac import Results
from pmfrac.verify._coupled import random_cases
from pmfrac.verify._coupled.networks import _SEEDS, _deal, _finish, _judge
from pmfrac.verify._coupled.random_cases import Options
from pmfrac.verify._coupled.random_operations import Operation, draw_operation
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches


@dataclass(frozen=True)
class _Run:
    """What one case did."""

    cuts: int
    seconds: float
    imbalance: float
    disobedience: float
    meets_limit: bool | None  # if it has one


def _lower_rates(case: Any) -> Options:
    names = ("well_inj_rate", "well_inj_mass_rate")
    return {name: f"0.999*{case[name]}" for name in names if name in case}


@catches("A rate 0.1 % too low", _lower_rates)
def coupled_operations(study: Study) -> None:
    """The 400 random cases as operations, with wells, limits, schedules and compressible fluids.

    Liquids have 1e-10 to 3e-9 /Pa, and a gas is ideal or CoolProp's CO2. Most wells have a radius,
    and some a path through rock and fractures. They follow a volume rate, a mass rate or a pressure
    through two to four stages, with pauses and flow-backs; most rates have a limit. Most floods
    have a producer. Each phase's mass must close to 1e-5 of the mass injected. In every step a well
    must keep to its rate, or be at its limit with less.
    """
    if not find_spec("CoolProp"):
        study.not_run("Real CO2, for which an ideal gas stands in", "it needs CoolProp")
    seeds = (0,) if study.wrong_input else (0, 2) if study.quick else _SEEDS
    runs = _deal(study, seeds, _measure)
    if not runs:
        return
    for what, name in (
        ("error of mass, over the injected mass", "imbalance"),
        ("departure of a well from its orders", "disobedience"),
    ):
        _judge(study, f"Largest {what}", {seed: getattr(runs[seed], name) for seed in runs}, 1e-5)
    cut = {seed: run.cuts for seed, run in runs.items() if run.cuts}
    study.at_least("Cases with no cut, %", 100 * (len(runs) - len(cut)) / len(seeds), 90)
    if cut:
        study.note("Cuts, by seed", cut)
    limited = [run.meets_limit for run in runs.values() if run.meets_limit is not None]
    study.note("Wells that meet their limit", f"{sum(limited)} of {len(limited)}")
    seconds = {seed: run.seconds for seed, run in runs.items()}
    study.note("Median CPU seconds a case", float(np.median(list(seconds.values()))))
    if study.quick or MPI.COMM_WORLD.size > 1:
        study.note("Most CPU seconds a case", max(seconds.values()))
    else:
        _judge(study, "Most CPU seconds a case", seconds, 15)


def _measure(study: Study, seed: int, case: Options) -> _Run:
    operation = draw_operation(seed, case)
    started = time.process_time()
    results = _finish(study, operation.options)
    seconds, history, wells = time.process_time() - started, results.history, results.wells
    errors = np.abs([history["mass_balance_w"], history["mass_balance_nw"]]).max()
    if not len(operation.ends):  # water enters through a side
        injected = 1000 * random_cases.injection(seed, case)[1]
        return _Run(results.summary["step_cuts"], seconds, errors / injected, 0.0, None)
    own = wells["well"] == "inj"
    injected = np.maximum(wells["mass_rate_w"] + wells["mass_rate_nw"], 0)[own] @ history["dt"]
    has_limit = not np.isnan(operation.rates[0] + operation.pressures[0])
    return _Run(
        cuts=results.summary["step_cuts"],
        seconds=seconds,
        imbalance=errors / injected,
        disobedience=_disobedience(operation, results),
        meets_limit=bool(wells["at_pressure"][own].any()) if has_limit else None,
    )


def _disobedience(operation: Operation, results: Results) -> float:
    """Give how far the well is from its orders in the worst step, relative to them."""
    table = results.wells
    own = (table["well"] == "inj") & (table["time"] > 0)
    stages = np.searchsorted(operation.ends, table["time"][own])
    wanted, limit = operation.rates[stages], operation.pressures[stages]
    above = table["pressure"][own] / limit - 1
    if np.isnan(wanted[0]):
        return float(np.abs(above).max())
    rate = sum(table[f"{operation.column}_{phase}"][own] for phase in ("w", "nw"))
    sign, scale = np.sign(wanted), np.abs(operation.rates).max()
    # Of the rate and the pressure, one is at its bound and the other within it, or nothing flows.
    spare = np.fmin(np.abs(wanted) / scale - sign * rate / scale, -sign * above)
    errors = np.where(sign == 0, rate / scale, np.maximum(spare, -sign * rate / scale))
    return float(np.abs(errors).max())


STUDIES = [coupled_operations]
