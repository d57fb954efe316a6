"""One phase coupled to mechanics: Terzaghi, Mandel, and injection into a sealed fracture."""

import numpy as np
from scipy.optimize import brentq

from pmfrac._arrays import Floats
from pmfrac.verify._shared.boxes import fractured_box, grid, percent_error, rows_at
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

_SHEAR, _POISSON, _BIOT, _LOAD, _PERMEABILITY, _VISCOSITY = 1e9, 0.2, 0.9, 1e6, 1e-15, 1e-3
_CONFINED = 2 * _SHEAR * (1 - _POISSON) / (1 - 2 * _POISSON)
_SOLID: dict[str, object] = {
    "physics": "mechanics,single_phase",
    "rock_young": 2 * _SHEAR * (1 + _POISSON),
    "rock_poisson": _POISSON,
    "rock_biot_coefficient": _BIOT,
    "rock_permeability": _PERMEABILITY,
    "viscosity_w": _VISCOSITY,
}
# Times, in units of the time of diffusion over the sample's 1 m.
_FIRST_STEP = 1e-9


def _time_scale(modulus: float) -> float:
    return (1 / modulus + _BIOT**2 / _CONFINED) * _VISCOSITY / _PERMEABILITY


def _consolidation(study: Study, modulus: float) -> dict[str, object]:
    """Give the options of a sample 1 m wide that drains on its right."""
    scale, times = _time_scale(modulus), (0.1,) if study.quick else (0.02, 0.1, 0.5)
    return _SOLID | {
        "rock_biot_modulus": modulus,
        "bc_left_ux": 0,
        "bc_bottom_uy": 0,
        "bc_right_pressure_w": 0,
        "time_step": _FIRST_STEP * scale,
        "time_step_growth": 10,
        "time_step_max": (4e-3 if study.quick else 1e-3) * scale,
        "time_end": times[-1] * scale,
        "output_times": [time * scale for time in (_FIRST_STEP, *times)],
        "probe_line": (0, 0.03, 1, 0.03, 201),
    }


@catches("A permeability 10 % too high", scaled("rock_permeability", 1.1))
def terzaghi(study: Study) -> None:
    """Terzaghi's column, with a finite and an infinite Biot modulus M, against its series.

    The load comes on in a first step of 1e-9 diffusion times, which must give the undrained
    pressure without oscillations. Errors are in L2, and the largest over the later output times.
    """
    mesh = grid(study, (0, 0, 1, 0.1), 40)
    waves = np.pi * (np.arange(200)[:, None] + 0.5)
    for modulus in (4e9, np.inf):
        loads = {"mesh": mesh, "bc_top_uy": 0, "bc_right_load": f"{_LOAD}*(t > 0)"}
        results = study.run(_consolidation(study, modulus) | loads)
        undrained = _BIOT * _LOAD / (_CONFINED / modulus + _BIOT**2)
        errors, profiles = [], {}
        for time in results.times[2:]:
            line, age = rows_at(results.probe("line"), time), time / _time_scale(modulus)
            x, weights = line["x"], 2 * undrained * np.sin(waves) / waves * np.exp(-age * waves**2)
            pressure = (weights * np.cos(waves * x)).sum(axis=0)
            stored = (weights * np.sin(waves * x) / waves).sum(axis=0)
            displacement = (_BIOT * stored - _LOAD * x) / _CONFINED
            errors.append(
                (
                    percent_error(line["pressure_w"], pressure),
                    percent_error(line["ux"], displacement),
                )
            )
            profiles[age] = (line, pressure)
        _judge(study, modulus, results.rock_field("pressure_w", 1) / undrained, errors, profiles)


@catches("Biot's coefficient 0.85 for 0.9", rock_biot_coefficient=0.85)
def mandel(study: Study) -> None:
    """Mandel's slab, with a finite and an infinite Biot modulus M, against its series.

    The series is that of Cheng and Detournay (1988). The rigid plate is given its exact settlement.
    The first step lasts 1e-9 diffusion times. Errors are in L2, and the largest over the later
    output times. The pressure at the centre first rises.
    """
    height = 0.2
    mesh = grid(study, (0, 0, 1, height), 30, 1 if study.quick else 6)
    for modulus in (4e9, np.inf):
        bulk = _CONFINED - 4 * _SHEAR / 3
        skempton = _BIOT / (bulk / modulus + _BIOT**2)
        softening = _BIOT * skempton * (1 - 2 * _POISSON)
        poisson = (3 * _POISSON + softening) / (3 - softening)  # undrained
        undrained = _LOAD * skempton * (1 + poisson) / 3
        roots = mandel_roots((1 - _POISSON) / (poisson - _POISSON))
        sines, cosines = np.sin(roots), np.cos(roots)
        shares = sines / (roots - sines * cosines)
        creep = _LOAD * (1 - poisson) / _SHEAR * shares * cosines
        # The last term stands for all the faster ones, so that the plate starts undrained.
        creep[-1] += _LOAD * (poisson - _POISSON) / (2 * _SHEAR) - creep.sum()
        rates = roots**2 / _time_scale(modulus)
        series = "".join(f" + {a:.12g}*exp(-{b:.12g}*t)" for a, b in zip(creep, rates, strict=True))
        plate = f"y*(t > 0)*({-_LOAD * (1 - _POISSON) / (2 * _SHEAR)}{series})"
        results = study.run(_consolidation(study, modulus) | {"mesh": mesh, "bc_top_uy": plate})
        errors, profiles, centre = [], {}, []
        for time in results.times[2:]:
            line, decay = rows_at(results.probe("line"), time), shares * np.exp(-rates * time)
            x, phases = line["x"], np.outer(roots, line["x"])
            pressure = 2 * undrained * decay @ (np.cos(phases) - cosines[:, None])
            shapes = np.sin(phases) - poisson * np.outer(sines, x)
            displacement = _LOAD / _SHEAR * (_POISSON * x / 2 + (decay / sines * cosines) @ shapes)
            errors.append(
                (
                    percent_error(line["pressure_w"], pressure),
                    percent_error(line["ux"], displacement),
                )
            )
            profiles[time / _time_scale(modulus)] = (line, pressure)
            centre.append(line["pressure_w"][0] / undrained)
        _judge(study, modulus, results.rock_field("pressure_w", 1) / undrained, errors, profiles)
        study.at_least(f"M = {modulus:g}: peak at the centre over undrained", max(centre), 1.01)


def mandel_roots(slope: float) -> Floats:
    def equation(angle: float) -> float:
        return float(np.sin(angle) - slope * angle * np.cos(angle))

    return np.array([brentq(equation, n * np.pi + 1e-6, (n + 0.5) * np.pi) for n in range(40)])


def _judge(
    study: Study,
    modulus: float,
    first: Floats,
    errors: list[tuple[float, float]],
    profiles: dict[float, tuple[dict[str, Floats], Floats]],
) -> None:
    name = f"M = {modulus:g}"
    study.at_most(f"{name}: first step, worst cell's error, %", 100 * np.abs(first - 1).max(), 1)
    for field, error in zip(("pressure", "displacement"), np.max(errors, axis=0), strict=True):
        study.at_most(f"{name}: error of the {field}, %", error, 1)
    curves: dict[str, tuple[object, ...]] = {}
    for age, (line, exact) in profiles.items():
        curves[f"time {age:.2g}"] = (line["x"], line["pressure_w"] / 1e6)
        curves[f"series, {age:.2g}"] = (line["x"][::10], exact[::10] / 1e6, "k.")
    study.plot(f"Pressure with {name}", "x, m", "MPa", curves)


@catches("Young's modulus 3 % too high", scaled("rock_young", 1.03))
def sealed_injection(study: Study) -> None:
    """Injection at a point of a sealed, fluid-filled fracture, with M infinite, from a 1 ms step.

    All the fluid opens the crack, of half-length l = 1 m, so Sneddon's volume 2 pi p l^2 / E' gives
    the pressure. With Biot's coefficient 1 the tight rock is undrained and E' = 4 G; with 0 it is
    drained. The box is 100 times the crack.
    """
    tip, growth = (0.004, 0.5) if study.quick else (0.001, 0.2)
    sizes = (
        f'Field[1] = MathEval; Field[1].F = "{tip} + {growth} * sqrt((abs(x) - 1)^2 + y^2)";\n'
        "Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;"
    )
    mesh = fractured_box(study, (-100, -100, 100, 100), 100, [(-1, 0, 1, 0)], sizes)
    rate = 1e-5
    for biot, modulus in ((1, 4 * _SHEAR), (0, 2 * _SHEAR / (1 - _POISSON))):
        results = study.run(
            _SOLID
            | {
                "mesh": mesh,
                "fractures": "cracks",
                "rock_biot_coefficient": biot,
                "rock_biot_modulus": "inf",
                "rock_permeability": 1e-24,
                "fracture_friction": 0.6,
                "fracture_aperture": "1mm",
                "fracture_transmissibility": 1e-24,
                "bc_left_ux": 0,
                "bc_bottom_uy": 0,
                "well_pump_rate": rate,
                "well_pump_point": (0.01, 0),
                "time_step": 1e-3,
                "time_step_growth": 20 if study.quick else 2,
                "time_end": 8,
                "output_times": 1e-3,
            }
        )
        name = f"b = {biot}"
        study.at_most(f"{name}: cut steps", results.summary["step_cuts"], 0)
        study.note(
            f"{name}: most coupling iterations", results.history["coupling_iterations"].max()
        )
        for time in results.times[1:]:
            faces = rows_at(results.fractures, time)
            volume = float(faces["size"] @ faces["opening"])
            study.near(f"{name}: volume at {time:g} s, m2", volume, rate * time, relative=1e-4)
        pressure = float(np.average(faces["pressure_w"], weights=faces["size"]))
        sneddon = rate * time * modulus / (2 * np.pi)
        study.near(f"{name}: final pressure, Pa", pressure, sneddon, relative=0.01)


STUDIES = [terzaghi, mandel, sealed_injection]
