"""The coupled solvers on random cases that nobody tuned them for."""

import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from pmfrac import InputError, Results, SolverError
from pmfrac._arrays import Floats
from pmfrac.verify._coupled import random_cases
from pmfrac.verify._coupled.random_cases import STEPS, Options
from pmfrac.verify._shared.boxes import split_steps
from pmfrac.verify._shared.stalls import stopping_after
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches

Finding = TypeVar("Finding")

# Seeds below these have served for tuning, or serve the quick versions.
_SEEDS = range(4000, 4400)
# A run that takes so many times its planned steps has stalled.
_STALL = 20
# So has one that takes this much CPU time, which is four times what a case is allowed.
_STALL_SECONDS = 60
# The folder of a case that all ranks run together.
_SHARED = "all_ranks"


@dataclass(frozen=True)
class _Run:
    """What one case of `coupled_networks` did."""

    cuts: int
    seconds: float
    imbalance: float
    shortfall: float
    overpressure: float
    opening: float
    porosity: float
    events: dict[str, bool]


# What most cases of each scenario must do, for the scenario to deserve its name.
_EVENTS = {
    "shear": "slip below the least stress",
    "jacking": "open above the least stress",
    "gas": "put gas in the rock",
    "waterflood": "drive out oil",
    "jacking_flood": "open above the least stress",
}


def _lower_rate(case: Any) -> Options:
    supply = random_cases.supply_of(case)
    return {supply: f"0.999*{case[supply]}"}


@catches("A rate 0.1 % too low", _lower_rate)
def coupled_networks(study: Study) -> None:
    """400 seeded random injections into 2 to 8 crossing fractures, with the default solvers.

    They have about 1,200 cells and 15 steps; every tenth has some hundreds of tetrahedra. The rock
    has 1e-20 to 1e-13 m2, and the fractures 1 um to 1 mm. Each phase's volume must close, and all
    that the options inject must enter, to 1e-5 of that volume. Of each scenario, 80 % of the cases
    must do what its name says. Several ranks share the cases out, and then time is not judged.
    """
    # One injection of gas is enough to catch the wrong input.
    seeds = (2,) if study.wrong_input else (0, 1, 2, 3, 4, 9) if study.quick else _SEEDS
    runs = _deal(study, seeds, _measure)
    if not runs:
        return
    for what, name in (("error of volume", "imbalance"), ("shortfall of injection", "shortfall")):
        values = {seed: getattr(run, name) for seed, run in runs.items()}
        _judge(study, f"Largest {what}, over the injected volume", values, 1e-5)
    cut = {seed: run.cuts for seed, run in runs.items() if run.cuts}
    uncut = 100 * (len(runs) - len(cut)) / len(seeds)
    study.at_least("Cases with no cut, %", uncut, 90)
    if cut:
        study.note("Cuts, by seed", cut)
    seconds = {seed: run.seconds for seed, run in runs.items()}
    if study.quick or MPI.COMM_WORLD.size > 1:
        study.note("Most CPU seconds a case", max(seconds.values()))
    else:
        _judge(study, "Most CPU seconds a case", seconds, 15)
    _describe_scenarios(study, runs)


def _describe_scenarios(study: Study, runs: dict[int, _Run]) -> None:
    rows, curves = [], {}
    for scenario, event in _EVENTS.items():
        own = {
            seed: run
            for seed, run in runs.items()
            if random_cases.kind(seed).removesuffix("_3d") == scenario
        }
        if not own:
            continue
        share = 100 * sum(run.events[event] for run in own.values()) / len(own)
        study.at_least(f"{scenario}: cases that {event}, %", share, 80)
        seconds = [run.seconds for run in own.values()]
        rows.append(
            (
                scenario,
                len(own),
                f"{np.median(seconds):.1f}, {max(seconds):.1f}",
                max(run.overpressure for run in own.values()) / 1e6,
                max(run.opening for run in own.values()) * 1e3,
                min(run.porosity for run in own.values()),
            )
        )
        curves[scenario] = (list(own), seconds, "o")
    extremes = ("Most overpressure, MPa", "Most opening, mm", "Least porosity")
    study.table("Scenarios", ("", "Cases", "Median and most CPU seconds", *extremes), rows)
    study.plot("Cost", "seed", "CPU seconds", curves, logy=True)


def _measure(study: Study, seed: int, case: Options) -> _Run:
    started = time.process_time()
    results = _finish(study, case)
    seconds, history = time.process_time() - started, results.history
    phase, injected = random_cases.injection(seed, case)
    # This also counts any water that a side lets in, so only a shortfall is an error.
    entered = (history[f"net_inflow_{phase}"][-1] + history[f"exchanged_volume_{phase}"][-1]) / 2
    overpressure, opening = _peaks(results, results.times)
    is_above = overpressure > random_cases.scales(seed)[0]
    gained = history["rock_volume_nw"] - history["rock_volume_nw"][0]
    events = {
        "slip below the least stress": history["slip_fraction"].any() and not is_above,
        "open above the least stress": history["open_fraction"].any() and is_above,
        "put gas in the rock": gained.max() > 0.01 * injected,
        "drive out oil": gained.min() < -0.01 * injected,
    }
    return _Run(
        cuts=results.summary["step_cuts"],
        seconds=seconds,
        imbalance=np.abs([history["volume_balance_w"], history["volume_balance_nw"]]).max()
        / injected,
        shortfall=1 - entered / injected,
        overpressure=overpressure,
        opening=opening,
        porosity=history["min_porosity"].min(),
        events=events,
    )


def _other_viscosity(case: Any, factor: float) -> Options:
    return {"viscosity_w": factor * case["viscosity_w"]}


@catches(
    "A viscosity 20 % too high with the shortest steps",
    lambda case: _other_viscosity(case, 1.2 if case["max_steps"] == 4 * _STALL * STEPS else 1),
)
def coupled_time_error(study: Study) -> None:
    """On 40 of the random cases, shorter steps change the peaks as a first-order error would.

    Each case runs with its steps whole, halved and quartered. The peak overpressure and opening are
    taken at the ends of the whole steps. If halving changes a peak by D, an error of order 1 makes
    quartering change it by 1.5 D, one of order 2 by 1.25 D, and one of order 1/2 by 1.71 D. So that
    change must be within 0.25 |D| of 1.5 D, plus 1 % of the least effective stress, or of the
    opening that this stress gives a crack half as long as the box.
    """
    changes = _deal(study, (0,) if study.quick else _SEEDS[:40], _time_changes)
    for column, name in enumerate(("overpressure", "opening")):
        pairs = {seed: change[:, column] for seed, change in changes.items()}
        excess = {
            seed: abs(quartered - 1.5 * halved) / (0.25 * abs(halved) + 0.01)
            for seed, (halved, quartered) in pairs.items()
        }
        _judge(study, f"Peak {name}: departure from first order, over that allowed", excess, 1)
        halved, quartered = 100 * np.reshape(list(pairs.values()), (-1, 2)).T
        study.note(f"Peak {name}: largest change, % of its scale", abs(quartered).max(initial=0.0))
        curves = {"a case": (halved, quartered, "o"), "first order": (halved, 1.5 * halved, "k-")}
        study.plot(f"Change of the peak {name}, %", "steps halved", "steps quartered", curves)


def _time_changes(study: Study, seed: int, case: Options) -> Floats:
    """Give what halved and quartered steps change in the two peaks, over their scales."""
    whole = _finish(study, case | {"output_steps": 1})
    runs = [
        _finish(study, case | split_steps(whole.times, parts), steps=parts * STEPS)
        for parts in (2, 4)
    ]
    peaks = np.array([_peaks(results, whole.times) for results in (whole, *runs)])
    return np.asarray((peaks[1:] - peaks[0]) / random_cases.scales(seed))


@catches(
    "A viscosity 1 % too high on several ranks",
    lambda case: _other_viscosity(case, 1.01 if case["mesh"].parent.name == _SHARED else 1),
)
def coupled_ranks(study: Study) -> None:
    """Twenty of the random cases give the same results on all ranks as on one rank alone.

    Pressures and tractions are compared over the least effective stress, jumps over the opening
    that this stress gives a crack half as long as the box, and saturations as they are; in every
    cell and face, at the shut-in and the end. It needs a launch on several ranks.
    """
    comm = MPI.COMM_WORLD
    if comm.size == 1:
        study.not_run("Several ranks against one", "it needs mpiexec -n 2 or more")
        return
    seeds = (1,) if study.quick else _SEEDS[:20]
    alone = _deal(study, seeds, lambda study, seed, case: _fields(seed, _finish(study, case)))
    differences, failures = {}, {}
    for seed, expected in alone.items():
        case = random_cases.draw(seed, study.folder / str(seed) / _SHARED)
        try:
            differences[seed] = np.abs(_fields(seed, _finish(study, case, comm)) - expected).max()
        except SolverError as error:
            failures[seed] = str(error)
    _count(study, f"Cases that finish on {comm.size} ranks", len(alone), failures)
    _judge(study, f"Largest difference between {comm.size} ranks and one", differences, 1e-4)


def _fields(seed: int, results: Results) -> Floats:
    """Join the fields of every output time, each over its scale."""
    stress, length = random_cases.scales(seed)
    fluids = {"pressure_w": stress}
    if "saturation_nw" in results.fractures:
        fluids["saturation_nw"] = 1.0
    contact = {"normal_traction": stress, "opening": length, "slip": length}
    return np.concatenate(
        [
            field(name, index) / scale
            for field, scales in (
                (results.rock_field, fluids),
                (results.fracture_field, fluids | contact),
            )
            for name, scale in scales.items()
            for index in range(len(results.times))
        ]
    )


def _deal(
    study: Study, seeds: Sequence[int], work: Callable[[Study, int, Options], Finding]
) -> dict[int, Finding]:
    """Give each rank cases of its own, check that all finish, and give every rank the findings."""
    comm, findings, failures = MPI.COMM_WORLD, {}, {}
    for seed in seeds[comm.rank :: comm.size]:
        own = Study(study.folder / f"seed_{seed}", study.quick, wrong_input=study.wrong_input)
        try:
            findings[seed] = work(own, seed, random_cases.draw(seed, own.folder, MPI.COMM_SELF))
        except (InputError, SolverError) as error:
            failures[seed] = str(error)
        shutil.rmtree(own.folder, ignore_errors=True)
    for found, failed in comm.allgather((findings, failures)):
        findings, failures = findings | found, failures | failed
    _count(study, "Cases that finish", len(seeds), failures)
    return dict(sorted(findings.items()))


def _finish(
    study: Study, case: Options, comm: MPI.Comm = MPI.COMM_SELF, steps: int = STEPS
) -> Results:
    with nullcontext() if study.quick else stopping_after(_STALL_SECONDS * steps / STEPS, comm):
        results = study.run(case | {"max_steps": _STALL * steps}, comm)
    if results.summary["status"] != "finished":
        raise SolverError(f"it has not finished in {_STALL * steps} steps")
    return results


def _peaks(results: Results, times: Floats) -> tuple[float, float]:
    """Give the largest rise of the pressure on the solid, and the largest opening, at times."""
    outputs = np.searchsorted(results.times, times).tolist()
    rise = max(
        (field("equivalent_pressure", index) - field("equivalent_pressure", 0)).max()
        for field in (results.rock_field, results.fracture_field)
        for index in outputs
    )
    return float(rise), float(max(results.fracture_field("opening", i).max() for i in outputs))


def _count(study: Study, what: str, tried: int, failures: dict[int, str]) -> None:
    study.at_least(what, tried - len(failures), tried)
    for seed, message in sorted(failures.items()):
        study.note(f"Seed {seed} ({random_cases.kind(seed)}) fails", message)


def _judge(study: Study, what: str, values: dict[int, float], limit: float) -> None:
    """Hold every case to a limit, and list the seeds that exceed it."""
    if values:
        study.at_most(what, float(np.max(list(values.values()))), limit)
    if over := [f"{seed} ({value:.3g})" for seed, value in values.items() if not value <= limit]:
        study.note("Seeds over that limit", ", ".join(over))


STUDIES = [coupled_networks, coupled_time_error, coupled_ranks]
