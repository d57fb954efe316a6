"""The static and the coupled random cases, each with a draw of the stable fault laws."""

import time
from typing import Any

import numpy as np
from mpi4py import MPI

from pmfrac import Results, SolverError
from pmfrac.verify._contact.networks import _STRESS, _random_case
from pmfrac.verify._coupled import random_cases
from pmfrac.verify._coupled.networks import _deal, _finish, _judge, _lower_rate
from pmfrac.verify._coupled.random_cases import Options, _spread
from pmfrac.verify._shared.balances import ENERGY_TOLERANCE
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

# Seeds below 1000 are for tuning, and for the quick versions.
_FIRST_SEED = 2000


def draw_fault_laws(seed: int, friction: float, stress: float) -> Options:
    """Draw at least one law, for fractures with this friction under about this stress."""
    random = np.random.default_rng([seed, 20])
    laws = [
        {"cohesion": stress * _spread(random, 0.005, 0.2)},
        {"dilation_angle": round(np.arctan(friction) * random.uniform(0.05, 0.5), 3)},
        {"normal_stiffness": _spread(random, 1e10, 1e12)},
    ]
    if random.random() < 0.5:
        laws[1]["maximum_dilation"] = _spread(random, 2e-5, 1e-3)
    if random.random() < 0.7:
        laws[2]["maximum_closure"] = _spread(random, 2e-5, 5e-4)
    surest = random.integers(len(laws))
    drawn: Options = {}
    for place, law in enumerate(laws):
        drawn |= law if random.random() < 0.5 or place == surest else {}
    return {f"fracture_{name}": value for name, value in drawn.items()}


@catches("A cohesion 1 % too high", scaled("fracture_cohesion", 1.01))
def random_networks_with_laws(study: Study) -> None:
    """The static random networks, each with some of cohesion, dilation and closure.

    The cohesion is 0.05 to 2 MPa, and the dilation angle up to half that of friction; half of the
    dilations have a cap. Joints have 10 to 1000 GPa/m, and 70 % a maximum closure. Every face must
    meet its laws, which the study evaluates for itself, relative to 10 MPa and 1 mm.
    """
    for name, options, count in (
        ("Defaults", {}, 3 if study.quick else 200),
        ("Newton", {"contact_method": "newton"}, 0 if study.quick else 48),
        ("Multigrid", {"contact_solver": "multigrid"}, 0 if study.quick else 48),
    ):
        iterations, defects, failed = [], {}, []
        for seed in np.arange(count) + (0 if study.quick else _FIRST_SEED):
            case = _random_case(study, seed)
            case |= draw_fault_laws(seed, case["fracture_friction"], _STRESS)
            try:
                results = study.run(case | options)
            except SolverError:
                failed.append(int(seed))
                continue
            iterations.append(results.summary["iterations"]["contact"])
            defects[seed] = _defect(results, case)
            study.discard(results)
        if count:
            study.at_least(f"{name}: networks that converge", len(iterations), count)
        if failed:
            study.note(f"{name}: seeds that fail", failed)
        if iterations:
            _judge(study, f"{name}: breach of the laws", defects, 1e-6)
            study.note(
                f"{name}: median and most iterations",
                f"{np.median(iterations):g}, {max(iterations)}",
            )


def _defect(results: Results, case: dict[str, Any]) -> float:
    """Give the worst breach by any face, with the mean jumps from the nodal displacements."""

    def given(name: str, absent: float) -> float:
        return float(case.get(f"fracture_{name}", absent))

    def closure(load: Any) -> Any:
        return load / (given("normal_stiffness", np.inf) + load / given("maximum_closure", np.inf))

    normal = results.fracture_field("normal")
    frames = np.stack([normal, normal[:, ::-1] * [-1, 1]])
    jump = np.einsum("n,fnx->fx", np.array([1, 1, 4]) / 6, results.fracture_field("nodal_jump"))
    approach, slip = (frames * jump).sum(axis=2)
    load, shear = (frames * results.fracture_field("traction")).sum(axis=2)
    xx, yy, _, xy = case.get("rock_prestress", (0, 0, 0, 0))
    resting = -np.einsum("fi,ij,fj->f", normal, np.array([[xx, xy], [xy, yy]]), normal)
    rise = np.minimum(
        np.tan(given("dilation_angle", 0)) * abs(slip), given("maximum_dilation", np.inf)
    )
    separation = -approach - rise - closure(resting) + closure(load)
    bound = given("friction", 0) * load + np.minimum(given("cohesion", 0), 10 * load)
    breaches = [
        np.abs(np.minimum(load / _STRESS, separation / 1e-3)),
        (np.abs(shear) - bound) / _STRESS,
        np.minimum(np.abs(slip) / 1e-3, np.abs(shear - bound * np.sign(slip)) / _STRESS),
    ]
    return float(np.max(breaches))


@catches("A rate 0.1 % too low", _lower_rate)
def coupled_networks_with_laws(study: Study) -> None:
    """100 of the random injections, each with the laws of the static sweep.

    They are held to the figures of `coupled_networks`, and to the energy inequality.
    """
    seeds = (
        (2,)
        if study.wrong_input
        else (0,)
        if study.quick
        else range(_FIRST_SEED, _FIRST_SEED + 100)
    )
    if not (runs := _deal(study, seeds, _measure)):
        return
    for what, limit in (
        ("error of volume, over the injected volume", 1e-5),
        ("shortfall of injection, over it", 1e-5),
        ("energy defect, over the step's terms", ENERGY_TOLERANCE),
    ):
        values = {seed: run[what.split()[0]] for seed, run in runs.items()}
        _judge(study, f"Largest {what}", values, limit)
    cut = {seed: int(run["cuts"]) for seed, run in runs.items() if run["cuts"]}
    study.at_least("Cases with no cut, %", 100 * (len(runs) - len(cut)) / len(seeds), 90)
    if cut:
        study.note("Cuts, by seed", cut)
    seconds = {seed: run["seconds"] for seed, run in runs.items()}
    study.note("Median CPU seconds a case", float(np.median(list(seconds.values()))))
    if not study.quick and MPI.COMM_WORLD.size == 1:
        _judge(study, "Most CPU seconds a case", seconds, 15)


def _measure(study: Study, seed: int, case: Options) -> dict[str, float]:
    laws = draw_fault_laws(seed, case["fracture_friction"], random_cases.scales(seed)[0])
    started = time.process_time()
    results = _finish(study, case | laws)
    seconds, history = time.process_time() - started, results.history
    phase, injected = random_cases.injection(seed, case)
    entered = (history[f"net_inflow_{phase}"][-1] + history[f"exchanged_volume_{phase}"][-1]) / 2
    return {
        "cuts": results.summary["step_cuts"],
        "seconds": seconds,
        "error": np.abs([history["volume_balance_w"], history["volume_balance_nw"]]).max()
        / injected,
        "shortfall": 1 - entered / injected,
        "energy": (history["energy_defect"][1:] / history["energy_scale"][1:]).max(),
    }


STUDIES = [random_networks_with_laws, coupled_networks_with_laws]
