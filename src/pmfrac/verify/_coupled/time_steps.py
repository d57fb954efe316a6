"""Steps that -time_tolerance chooses, and steps that follow a schedule."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import exp1

from pmfrac import Results
from pmfrac._arrays import Floats
from pmfrac.verify._coupled.tunnel import coarse_mesh
from pmfrac.verify._shared.boxes import fractured_box, grid, rows_at, split_steps
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, only_with, scaled

Options = dict[str, Any]

_ALLOWED = 5  # times the tolerance
# Terzaghi's column is 1 m long and drains in 1 s. Its undrained pressure is half of the load.
_COLUMN: Options = {
    "physics": "mechanics,single_phase",
    "rock_young": "1GPa",
    "rock_poisson": 0,
    "rock_biot_modulus": "1GPa",
    "rock_permeability": 2e-12,
    "bc_left_ux": 0,
    "bc_bottom_uy": 0,
    "bc_top_uy": 0,
    "bc_right_pressure_w": 0,
    "bc_right_load": "2MPa*(t > 0)",
}
# Theis's layer has the diffusivity 0.5 m2/s. The rate, per metre of it, is that of a whole well.
_MOBILITY, _DIFFUSIVITY, _RATE = 1e-10, 0.5, 1e-4


def _layer(study: Study, growth: float) -> Options:
    """Give a quarter of Theis's layer, with the well in its corner."""
    sizes = (
        f'Field[1] = MathEval; Field[1].F = "{growth} * (1 + sqrt(x^2 + y^2))";\n'
        "Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;"
    )
    return {
        "mesh": fractured_box(study, (0, 0, 2000, 2000), 500, (), sizes),
        "physics": "single_phase",
        "rock_permeability": _MOBILITY * 1e-3,
        "rock_biot_modulus": _DIFFUSIVITY / _MOBILITY,
        "well_pump_point": (0.01, 0.01),
        "well_pump_rate": _RATE / 4,
    }


def _theis(table: Mapping[str, Floats], start: float = 0.0) -> Floats:
    """Give the pressure at a probe's rows, for a well that has injected since `start`."""
    age = np.maximum(table["time"] - start, 1e-300)
    spread = (table["x"] ** 2 + table["y"] ** 2) / (4 * _DIFFUSIVITY * age)
    return np.asarray(_RATE / (4 * np.pi * _MOBILITY) * exp1(spread))


def _terzaghi(table: Mapping[str, Floats]) -> Floats:
    waves = np.pi * (np.arange(200)[:, None] + 0.5)
    modes = np.sin(waves) / waves * np.exp(-table["time"] * waves**2) * np.cos(waves * table["x"])
    return np.asarray(2e6 * modes.sum(axis=0))


def _changes(results: Results, times: Sequence[float], names: Sequence[str]) -> dict[str, Floats]:
    """Give (times, elements) how some fields have changed since time 0."""
    changes = {}
    for name in names:
        field = results.fracture_field if name in ("slip", "opening") else results.rock_field
        outputs = np.searchsorted(results.times, times).tolist()
        changes[name] = np.array([field(name, index) for index in outputs]) - field(name, 0)
    return changes


def _time_error(
    study: Study, case: Options, finest: Results, names: Sequence[str]
) -> Callable[[Results], float]:
    """Give a measure of a run's time error, against the finest run extrapolated to no step."""
    times = finest.times[1:].tolist()
    halved = study.run(case | split_steps(finest.history["time"], 2))
    coarse, fine = (_changes(results, times, names) for results in (finest, halved))
    limits = {name: 2 * fine[name] - coarse[name] for name in names}

    def error(results: Results) -> float:
        return max(
            (
                np.abs(change - limits[name]).max(axis=1)
                / np.maximum.accumulate(np.abs(limits[name]).max(axis=1, initial=1e-300))
            ).max()
            for name, change in _changes(results, times, names).items()
        )

    return error


def _judge(
    study: Study, name: str, runs: Mapping[float, Results], error: Callable[[Results], float]
) -> None:
    errors = [error(results) for results in runs.values()]
    for (tolerance, results), found in zip(runs.items(), errors, strict=True):
        study.at_most(f"{name}, tolerance {tolerance:g}: time error", found, _ALLOWED * tolerance)
        counts = "{steps} and {rejected_steps}".format(**results.summary)
        study.note(f"{name}, tolerance {tolerance:g}: steps kept and rejected", counts)
    study.holds(f"{name}: the error falls", all(a > b for a, b in pairwise(errors)))
    curves = {
        "measured": (list(runs), errors, "o-"),
        "the tolerance": (list(runs), list(runs), "k:"),
    }
    study.plot(f"{name}: time error", "-time_tolerance", "error", curves, logx=True, logy=True)


@catches("A tolerance 20 times too loose", scaled("time_tolerance", 20))
def time_tolerance(study: Study) -> None:
    """Under -time_tolerance, the time errors of Terzaghi's column and of Theis's well follow it.

    The error is the largest in any cell at an output time, over the largest change of pressure up
    to then. It is measured against the limit of short steps on the same mesh, which the finest run
    and one with its steps halved give. The finest run is also compared with the closed form along
    a line, in the same measure; for Theis that is from 3 m outwards.
    """
    tolerances = (4e-2, 1.5e-2) if study.quick else (3e-2, 1e-2, 3e-3, 1e-3)
    for name, times, exact in (
        ("Terzaghi", [0.02, 0.1, 0.5], _terzaghi),
        ("Theis", [3600.0] if study.quick else [60.0, 3600.0, 86400.0], _theis),
    ):
        if name == "Theis":
            case = _layer(study, 0.4 if study.quick else 0.15) | {
                "probe_line": (2, 2, 200, 200, 100)
            }
        else:
            mesh = grid(study, (0, 0, 1, 0.1), 20 if study.quick else 80)
            case = _COLUMN | {"mesh": mesh, "probe_line": (0, 0.03, 1, 0.03, 101)}
        case |= {"time_end": times[-1], "output_times": times}
        runs = {each: study.run(case | {"time_tolerance": each}) for each in tolerances}
        finest = runs[tolerances[-1]]
        _judge(study, name, runs, _time_error(study, case, finest, ["pressure_w"]))
        lines = [rows_at(finest.probe("line"), time) for time in times]
        errors = [np.abs(line["pressure_w"] - exact(line)).max() for line in lines]
        error = (errors / np.maximum.accumulate([exact(line).max() for line in lines])).max()
        study.at_most(f"{name}: error against the closed form", error, _ALLOWED * tolerances[-1])


@catches(
    "Twice the permeability under the loosest tolerance",
    only_with("time_tolerance", 4e-2, rock_permeability=1e-19),
)
def tunnel_time_tolerance(study: Study) -> None:
    """The tunnel's time error follows -time_tolerance, in fewer steps than the growth rule needs.

    The error is the largest of pressure, saturation, slip and opening, in any element at an output
    time, over that field's largest change up to then. It is measured as in `time_tolerance`. The
    growth rule's steps at equal error are read off the line through two of its runs, on
    logarithmic axes. The quick version covers 4 hours on a coarse mesh, without the growth rule.
    """
    case: Options = {"options_file": study.example("tunnel")}
    if study.quick:
        case |= coarse_mesh(study) | {"time_end": "4hour", "time_step": "1hour"}
    tolerances = (4e-2, 2e-2) if study.quick else (4e-2, 2e-2, 1e-2)
    runs = {each: study.run(case | {"time_tolerance": each}) for each in tolerances}
    names = ("pressure_w", "saturation_nw", "slip", "opening")
    error = _time_error(study, case, runs[tolerances[-1]], names)
    _judge(study, "Tunnel", runs, error)
    if study.quick:
        return
    by_growth = {growth: study.run(case | {"time_step_growth": growth}) for growth in (1.1, 1.25)}
    points = [(error(results), results.summary["steps"]) for results in by_growth.values()]
    for growth, (found, steps) in zip(by_growth, points, strict=True):
        study.note(f"Growth {growth}: time error, and steps", f"{found:.3g} and {steps}")
    line = np.polyfit(np.log(points)[:, 0], np.log(points)[:, 1], 1)
    for tolerance, results in runs.items():
        needed = float(np.exp(np.polyval(line, np.log(error(results)))))
        steps = results.summary["steps"] + results.summary["rejected_steps"]
        study.at_most(f"Tolerance {tolerance:g}: steps, with those rejected", steps, round(needed))


@catches(
    "A schedule whose rates are 10 % too high",
    lambda case: {"well_pump_rate": f"1.1*{case['well_pump_rate']}"},
)
def scheduled_well(study: Study) -> None:
    """A well that injects, rests and produces by a CSV schedule, against superposed Theis curves.

    The pressure is that of a point probe 10 m from the well, at every step, and its error is over
    its peak. The tolerance is 0.01, and the only output time is the end.
    """
    hours, shares = np.array([0, 1, 1.25, 5, 6]), np.array([1, 3, 0, -1, 0])
    rows = [f"{hour},{share * _RATE / 4}" for hour, share in zip(hours, shares, strict=True)]
    schedule = study.write("rates.csv", "\n".join(["time (hour),rate", *rows]))
    case = _layer(study, 0.2 if study.quick else 0.15) | {
        "well_pump_rate": f"stepwise({schedule})",
        "time_end": "2hour" if study.quick else "10hour",
        "time_tolerance": 0.01,
        "probe_gauge": (8, 6),
    }
    results = study.run(case)
    gauge, history, starts = results.probe("gauge"), results.history, 3600 * hours
    jumps = np.diff(shares, prepend=0)
    exact = sum(jump * _theis(gauge, start) for jump, start in zip(jumps, starts, strict=True))
    error = np.abs(gauge["pressure_w"] - exact).max() / np.max(exact)
    study.at_most("Largest error of the pressure, %", 100 * error, 2)
    volume = np.maximum(history["time"][:, None] - starts, 0) @ jumps * _RATE / 4
    error = np.abs(history["net_inflow_w"] - volume).max() / volume.max()
    study.at_most("Largest error of the injected volume, over its peak", error, 1e-12)
    study.holds(
        "A step ends on every row", np.isin(starts[starts < gauge["time"][-1]], gauge["time"]).all()
    )
    hour = gauge["time"] / 3600
    curves = {"probe": (hour, gauge["pressure_w"] / 1e6, "."), "Theis": (hour, exact / 1e6, "k-")}
    study.plot("Pressure 10 m from the well", "time, hours", "MPa", curves)


STUDIES = [time_tolerance, tunnel_time_tolerance, scheduled_well]
