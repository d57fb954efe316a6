"""The drying tunnel of the paper's section 5.3."""

import numpy as np

import pmfrac
from pmfrac.verify._shared.balances import check_inequality, volume_imbalance
from pmfrac.verify._shared.boxes import rows_at
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, only_with

_YEAR = 365.25 * 86400
_STATES = ("open", "stick", "slip")
# By year, from a separate serial P2-P0/TPFA code with faces of 0.05 m: the chevrons' aperture in
# mm, the shares of _STATES on the chevrons and on the horizontal fracture, and the gas in m3.
_PROTOTYPE = {
    1: (1.44, "33 / 46 / 21", "0 / 98 / 2", 1.31),
    10: (1.68, "43 / 31 / 26", "0 / 90 / 10", 2.64),
    200: (1.86, "53 / 16 / 31", "9 / 52 / 39", 5.36),
}
_SOLVERS: dict[str, dict[str, object]] = {
    "monolithic": {},
    "active set, Newton-Krylov on pE": {"coupling_solver": "nested"},
    "semismooth Newton": {"coupling_solver": "nested", "contact_method": "newton"},
    "Newton-Krylov on u": {"coupling_unknown": "displacement"},
    "Anderson": {"coupling_snes_type": "anderson"},
    "NGMRES": {"coupling_snes_type": "ngmres"},
    "plain iteration": {"coupling_snes_type": "nrichardson"},
}


def coarse_mesh(study: Study) -> dict[str, object]:
    """Give the options that put the tunnel on about 300 cells."""
    path = study.example("tunnel").parents[1] / "meshes" / "tunnel.geo"
    sizes = "fracture_size = 0.5; wall_size = 0.4; growth = 1; far_growth = 0.5;\n"
    mesh = study.write("coarse.geo", sizes + path.read_text(encoding="utf-8"))
    return {"mesh": mesh, "flow_scheme": "tpfa"}


def _case(study: Study) -> dict[str, object]:
    options = study.example("tunnel")
    if not study.quick:
        return {"options_file": options}
    return {
        "options_file": options,
        **coarse_mesh(study),
        "time_step": "0.1day",
        "time_step_growth": 2,
        "max_steps": 2,
    }


def _mean(results: pmfrac.Results, fracture: str, time: float, field: str) -> float:
    """Average a column by length, or give a contact state's share in percent."""
    faces = rows_at(results.fractures, time)
    values = 100 * (faces["state"] == field) if field in _STATES else faces[field]
    return float(np.average(values, weights=faces["size"] * (faces["fracture"] == fracture)))


@catches("Friction 1.5 for 0.5", fracture_friction=1.5)
def tunnel(study: Study) -> None:
    """The drying tunnel over 200 years: apertures, contact states and balances.

    The paper does not give its fracture network, so ours is a reconstruction. The expected figures
    come from a separate serial P2-P0/TPFA code on this network, with faces of 0.05 m. The story of
    the contact states is the paper's. The quick version takes two steps on a coarse mesh.
    """
    results = study.run(_case(study))
    history = results.history
    study.at_most("Cut steps", results.summary["step_cuts"], 5)
    for phase in ("w", "nw"):
        imbalance = volume_imbalance(results, phase)
        study.at_most(f"Volume balance of {phase}, over the volume exchanged", imbalance, 1e-5)
    check_inequality(study, "Tunnel", [history])
    study.at_least("Chevrons that slip at time 0, %", _mean(results, "chevrons", 0, "slip"), 99.9)
    study.at_least("Horizontal sticks at time 0, %", _mean(results, "horizontal", 0, "stick"), 50)
    if study.quick:
        return
    rows = []
    for years, (aperture, *shares, gas) in _PROTOTYPE.items():
        time = years * _YEAR
        measured = 1e3 * _mean(results, "chevrons", time, "aperture")
        study.near(f"Chevron aperture at year {years}, mm", measured, aperture, relative=0.05)
        volume = history["rock_volume_nw"][history["time"] == time][0]
        study.note(f"Gas in the rock at year {years}, m3", volume, gas)
        for fracture, expected in zip(("chevrons", "horizontal"), shares, strict=True):
            ours = " / ".join(f"{_mean(results, fracture, time, s):.0f}" for s in _STATES)
            rows.append((years, fracture, ours, expected))
    study.table("Open / stick / slip, %", ("Year", "Fracture", "Measured", "Expected"), rows)
    opened = [_mean(results, "chevrons", time, "open") for time in results.times]
    study.holds("The chevrons open further at each output time", (np.diff(opened) > 0).all())
    sticking = _mean(results, "horizontal", results.times[-1], "stick")
    study.near("About half of the horizontal sticks at the end, %", sticking, 50, absolute=15)
    curves = {
        "all fractures": (history["time"][1:] / _YEAR, 1e3 * history["mean_aperture"][1:]),
    }
    study.plot("Mean aperture", "time, years", "mm", curves, logx=True)


@catches(
    "Young's modulus 4 GPa for 4.857 with Newton's method",
    only_with("contact_method", "newton", rock_young="4GPa"),
)
def tunnel_solvers(study: Study) -> None:
    """The tunnel with the monolithic solver, and with the variants of the paper's nested one.

    Those are both contact methods, four coupling solvers and both fixed points. The mean apertures
    are compared with the monolithic run's over the whole history. The plots are the paper's figures
    of cumulative iterations.
    """
    case = _case(study)
    if study.quick:
        # With an axial tension, the chevrons open from the first step.
        case["rock_prestress"] = "5MPa,-12MPa,-12MPa"
    runs = {name: study.run(case | options) for name, options in _SOLVERS.items()}
    histories = {name: results.history for name, results in runs.items()}
    first, *others = histories
    times, expected = histories[first]["time"], histories[first]["mean_aperture"]
    for name in others:
        apertures = np.interp(times, histories[name]["time"], histories[name]["mean_aperture"])
        # Two steps move the fractures too little for the whole aperture to show a difference.
        scale = np.ptp(expected) if study.quick else expected
        difference = 100 * np.abs((apertures - expected) / scale).max()
        study.at_most(f"Mean aperture with {name}, largest difference, %", difference, 0.5)
    solvers = ("flow", "contact", "coupling")
    study.table(
        "Work",
        ("Solver", "Steps", "Cuts", *(f"{solver} iterations" for solver in solvers), "Seconds"),
        [
            (
                name,
                run.summary["steps"],
                run.summary["step_cuts"],
                *(run.summary["iterations"][solver] for solver in solvers),
                round(run.summary["seconds"]["total"]),
            )
            for name, run in runs.items()
        ],
    )
    for solver in solvers:
        curves = {
            name: (history["time"] / _YEAR, history[f"{solver}_iterations"].cumsum())
            for name, history in histories.items()
        }
        study.plot(f"Cumulative {solver} iterations", "time, years", "iterations", curves)
    curves = {name: (h["time"] / _YEAR, 1e3 * h["mean_aperture"]) for name, h in histories.items()}
    study.plot("Mean aperture", "time, years", "mm", curves)


STUDIES = [tunnel, tunnel_solvers]
