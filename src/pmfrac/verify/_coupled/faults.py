"""The examples with faults: the displaced fault's benchmark, and the balances of all three."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac.examples import data_folder
from pmfrac.verify._shared.balances import check_inequality
from pmfrac.verify._shared.boxes import rows_at
from pmfrac.verify._shared.plane_cases import relative_error
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches

SHEAR_MODULUS, POISSON, BIOT, FRICTION, DEPLETION = 6.5e9, 0.15, 0.9, 0.52, 25e6
SINE, COSINE = np.sin(np.radians(70)), np.cos(np.radians(70))
INNER, OUTER = 75.0, 150.0  # the heights of the reservoir's corners, above and below y = 0
# Novikov et al. (2024), as distributed with open-DARTS.
PUBLISHED_ENDS, PUBLISHED_PEAK = (-79.0, -36.0, 30.0, 80.0), 8.62e-3
_QUICK_MESHES: dict[str, dict[str, float]] = {
    "displaced_fault": {"corner_size": 1.5, "fault_size": 4, "growth": 0.5},
    "co2_fault": {"size": 30, "growth": 0.7},
    "network_3d": {"size": 45, "growth": 2},
}


@catches("Poisson's ratio 0.17 for 0.15", rock_poisson=0.17)
def displaced_fault(study: Study) -> None:
    """A fault that offsets a reservoir, after 25 MPa of depletion (Novikov et al. 2024).

    With friction locked, the tractions have a closed form; with --reference, the published ones
    are used too. The ends of the slip zones and the peak slip are the published figures. The slip
    is also compared with a solution of the integral equation of a crack under the locked tractions.
    """
    case = _example(study, "displaced_fault")
    _check_locked(study, _last_faces(study, case | {"fracture_friction": 100, "time_step": "25yr"}))

    faces = _last_faces(study, case | ({"time_step": "25year"} if study.quick else {}))
    heights, slip = faces["y"], faces["slip"]
    ends = ((heights[1:] + heights[:-1]) / 2)[np.diff(faces["state"] == "slip")]
    study.holds("There are two slip zones", len(ends) == 4)
    for end, published in zip(ends, PUBLISHED_ENDS, strict=False):
        study.near("End of a slip zone, m", end, published, absolute=5.0)
    expected = np.interp(heights, *_crack_slip())
    error = 100 * relative_error(slip, expected, faces["size"])
    study.at_most("Distance from the integral equation's slip, %", error, 3.0)
    study.note(
        "Peak slip beside the integral equation's, mm", 1e3 * slip.max(), 1e3 * expected.max()
    )
    study.note("Peak slip beside the published one, mm", 1e3 * slip.max(), 1e3 * PUBLISHED_PEAK)
    slips = {"pmfrac": slip, "integral equation": expected}
    if (table := study.published("displaced_fault_slip_25MPa.csv", 2)) is not None:
        slips["published"] = np.interp(heights, *table)
        for label, factor in (("", 1.0), (" over sin 70 degrees", 1 / SINE)):
            error = 100 * relative_error(slip, factor * slips["published"], faces["size"])
            study.note(f"Distance from the published slip{label}, %", error)
    curves = {label: (heights, 1e3 * values) for label, values in slips.items()}
    study.plot("Slip", "y (m)", "slip (mm)", curves)


@catches("Friction so high that no fault slips", fracture_friction=5)
def fault_examples(study: Study) -> None:
    """The three examples with faults conserve each phase, obey the energy inequality, and slip.

    The displaced fault has a prescribed pressure, so it has no fluid volume to balance. The quick
    version takes coarse meshes, and only the first steps of the two injections.
    """
    rows = []
    for name in _QUICK_MESHES:
        if name == "co2_fault" and not find_spec("CoolProp"):
            study.not_run(name, "it needs CoolProp")
            continue
        case, has_flow = _example(study, name), name != "displaced_fault"
        if study.quick:
            case |= {"max_steps": 2} if has_flow else {"time_step": "5year"}
        results = study.run(case)
        history, summary = results.history, results.summary
        check_inequality(study, name, [history])
        for phase in ("w", "nw") if has_flow else ():
            # No brine crosses the sides of the sealed block, so both phases make the scale.
            exchanged = history["exchanged_volume_w"][-1] + history["exchanged_volume_nw"][-1]
            error = np.abs(history[f"volume_balance_{phase}"]).max() / exchanged
            study.at_most(f"{name}: volume error of {phase}, over the exchange", error, 1e-5)
        first = min(filter(np.isfinite, results.fracture_field("first_slip_time")), default=np.nan)
        moment = history["seismic_moment"][-1]
        if summary["status"] == "finished":
            study.holds(f"{name}: it sticks at first, and slips later", first > 0 and moment > 0)
        counts = (summary[key] for key in ("cells", "steps", "step_cuts"))
        rows.append((name, *counts, history["max_slip_tendency"][0], first / 86400, moment))
    header = ("Cells", "Steps", "Cuts", "Initial slip tendency", "First slip, days", "Moment, N m")
    study.table("Runs", ("Example", *header), rows)


def _example(study: Study, name: str) -> dict[str, Any]:
    case: dict[str, Any] = {"options_file": study.example(name)}
    if study.quick:
        lines = [f"{parameter} = {value};" for parameter, value in _QUICK_MESHES[name].items()]
        lines.append(f'Include "{data_folder() / "meshes" / name}.geo";\n')
        case["mesh"] = study.write(f"coarse_{name}.geo", "\n".join(lines))
    return case


def _last_faces(study: Study, case: dict[str, Any]) -> dict[str, Floats]:
    """Run a case, and give the fault's faces within 250 m of y = 0, from the bottom up."""
    results = study.run(case)
    faces = rows_at(results.fractures, results.times[-1])
    order = faces["y"].argsort()
    return {name: column[order[np.abs(faces["y"][order]) < 250]] for name, column in faces.items()}


def _check_locked(study: Study, faces: dict[str, Floats]) -> None:
    heights = faces["y"]
    away = np.abs(np.abs(heights)[:, None] - [INNER, OUTER]).min(axis=1) > 10
    sources = {"closed form": np.abs(_locked_tractions(heights))}
    if (table := study.published("displaced_fault_preslip_25MPa.csv", 3)) is not None:
        columns = (table[1], table[2] / FRICTION)
        sources["published"] = np.array([np.interp(heights, table[0], row) for row in columns])
    for row, name in enumerate(("shear", "normal")):
        traction = faces[f"{name}_traction"]
        curves: dict[str, Any] = {"pmfrac": (heights, traction / 1e6, ".")}
        for source, expected in sources.items():
            error = 100 * np.abs(traction / expected[row] - 1)[away].max()
            study.at_most(f"Locked {name} traction, worst face against the {source}, %", error, 1.0)
            curves[source] = (heights, expected[row] / 1e6)
        study.plot(f"Locked {name} traction", "y (m)", "MPa", curves)


def _locked_tractions(heights: Floats) -> tuple[Floats, Floats]:
    """Give the shear and the effective normal traction, in an infinite body.

    The depleted layers are inclusions, so the displacement is the gradient of their Newtonian
    potential. Integrating along their edges leaves a logarithm and a step at each corner.
    """
    vertical = 2405.5 * 9.81 * (3500 - heights) - BIOT * (35e6 - 1020 * 9.81 * heights)
    relief = BIOT * DEPLETION * (1 - 2 * POISSON) / (2 * (1 - POISSON))
    peaks = np.log(np.abs((heights**2 - OUTER**2) / (heights**2 - INNER**2))) / np.pi
    in_reservoir = np.abs(heights) < OUTER
    depleted_sides = 1.0 * in_reservoir + (np.abs(heights) < INNER)
    shear = vertical * SINE * COSINE / 2 + relief * SINE * (SINE * peaks + COSINE * depleted_sides)
    normal = vertical * (1 - SINE**2 / 2) + relief * SINE * (COSINE * peaks - SINE * depleted_sides)
    return shear, normal + BIOT * DEPLETION * in_reservoir


def _crack_slip() -> tuple[Floats, Floats]:
    """Give heights and slips, from dislocations that relieve all shear in excess of friction."""
    edges = np.linspace(-100, 100, 801)
    heights = (edges[1:] + edges[:-1]) / 2
    distances = (heights[:, None] - edges) / SINE  # along the fault
    relief = -SHEAR_MODULUS / (2 * np.pi * (1 - POISSON)) * np.diff(1 / distances, axis=1)
    shear, normal = _locked_tractions(heights)
    excess, slip = shear - FRICTION * normal, np.zeros(len(heights))
    slipping = np.zeros(len(heights), dtype=bool)
    # Slip anywhere loads all other places, so the zones only grow.
    while (overloaded := ~slipping & (excess > relief @ slip)).any():
        slipping |= overloaded
        slip[slipping] = np.linalg.solve(relief[np.ix_(slipping, slipping)], excess[slipping])
    return heights, slip


STUDIES = [displaced_fault, fault_examples]
