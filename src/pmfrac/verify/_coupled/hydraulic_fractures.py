"""A closed fracture that its own viscous fluid opens, against the self-similar solutions."""

from typing import Any

import numpy as np

from pmfrac import Results
from pmfrac._arrays import Floats
from pmfrac.verify._coupled.self_similar import Profile, SelfSimilar
from pmfrac.verify._shared.boxes import rows_at
from pmfrac.verify._shared.plane_cases import ROLLERS, network_mesh
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

_YOUNG, _POISSON, _VISCOSITY, _CLOSURE, _END = 30e9, 0.25, 0.1, 20e6, 25.0
_TIMES = _END * np.linspace(0.6, 1, 5)
_LIMITS = {"opening": 5, "net pressure": 5, "length": 10}
_CASE: dict[str, Any] = {
    "physics": "mechanics,single_phase",
    "fractures": "fractures",
    "viscosity_w": _VISCOSITY,
    "rock_young": _YOUNG,
    "rock_poisson": _POISSON,
    "rock_prestress": (-_CLOSURE, -30e6, -30e6),
    # The rock neither takes fluid nor feels it.
    "rock_biot_coefficient": 0,
    "rock_biot_modulus": "50GPa",
    "rock_permeability": 1e-22,
    "rock_initial_pressure": "10MPa",
    "fracture_transmissibility": 1e-18,
    "fracture_friction": 0.6,
    "time_end": _END,
    "time_step_growth": 1,
    "output_times": _TIMES,
    **ROLLERS,
}


@catches("Twice the viscosity", scaled("viscosity_w", 2))
def kgd(study: Study) -> None:
    """The plane hydraulic fracture (KGD) with no toughness and no leak-off.

    A fluid of 0.1 Pa s enters a closed fracture at 1e-3 m2/s, and opens 9.1 m on each side in 25 s.
    One side is meshed. The opening and the net pressure are those of the well's face. Errors are
    root mean squares over five times from 15 s on, since the front moves a face at a time. Each
    level halves the faces and the steps. The apertures at contact are 1 and 10 um.
    """
    _refine(study, rate=1e-3, is_penny=False, pressure_at=0.0)


@catches("Twice the viscosity", scaled("viscosity_w", 2))
def viscous_penny(study: Study) -> None:
    """The penny-shaped hydraulic fracture with no toughness and no leak-off, in axisymmetry.

    A fluid of 0.1 Pa s enters at 0.01 m3/s, and opens a radius of 9.1 m by 1.8 mm in 25 s. The well
    feeds the face on the axis, where the exact pressure is infinite, so the net pressure is
    compared at a quarter of the exact radius. The rest is as in `kgd`.
    """
    _refine(study, rate=1e-2, is_penny=True, pressure_at=0.25)


def _refine(study: Study, rate: float, is_penny: bool, pressure_at: float) -> None:
    solution, modulus = SelfSimilar(is_penny), _YOUNG / (1 - _POISSON**2)
    exact = [solution.at(time, rate, modulus, _VISCOSITY) for time in _TIMES]
    sizes, rows = (0.25,) if study.quick else (0.5, 0.25, 0.125), []
    for microns in (1,) if study.quick else (1, 10):
        errors = []
        for size in sizes:
            case = _CASE | {
                "mesh": network_mesh(study, (-200, 0, 200, 200), [(0, 0, 0, 14)], size),
                "axisymmetric": is_penny,
                "fracture_aperture": 1e-6 * microns,
                "well_pump_point": (0, size / 2),
                "well_pump_rate": rate if is_penny else rate / 2,
                "time_step": 2.5 * size,
            }
            results = study.run(case)
            found = [
                _errors(_faces(results, time), profile, pressure_at)
                for time, profile in zip(_TIMES, exact, strict=True)
            ]
            errors.append(100 * np.sqrt(np.mean(np.square(found), axis=0)))
            rows.append((microns, size, *errors[-1], results.summary["step_cuts"]))
        for (name, limit), levels in zip(_LIMITS.items(), np.transpose(errors), strict=True):
            study.at_most(f"{microns} um: error of the {name}, %", levels[-1], limit)
            if len(levels) > 1:
                study.holds(f"{microns} um: it falls at each level", (np.diff(levels) < 0).all())
    study.table("Errors, %", ("Aperture, um", "Faces, m", *_LIMITS, "Cuts"), rows)
    faces, last = _faces(results, _END), exact[-1]
    for title, unit, size, ours, theirs in (
        ("Opening", "mm", 1e-3, faces["opening"], last.opening),
        ("Net pressure", "MPa", 1e6, faces["pressure_w"] - _CLOSURE, last.net_pressure),
    ):
        # The exact pressure falls without bound at the tip.
        inside, is_open = last.places < 0.99 * last.length, faces["state"] == "open"
        curves = {
            "pmfrac": (faces["y"][is_open], ours[is_open] / size, "o"),
            "self-similar": (last.places[inside], theirs[inside] / size, "k-"),
        }
        study.plot(f"{title} at {_END:g} s", "distance from the well (m)", unit, curves)


def _faces(results: Results, time: float) -> dict[str, Floats]:
    faces = rows_at(results.fractures, time)
    return {name: column[faces["y"].argsort()] for name, column in faces.items()}


def _errors(faces: dict[str, Floats], exact: Profile, pressure_at: float) -> Floats:
    """Give the relative errors of the opening, the net pressure and the length."""
    centres, place = faces["y"], max(pressure_at * exact.length, faces["y"][0])
    ratios = [
        faces["opening"][0] / np.interp(centres[0], exact.places, exact.opening),
        (np.interp(place, centres, faces["pressure_w"]) - _CLOSURE)
        / np.interp(place, exact.places, exact.net_pressure),
        faces["size"][faces["state"] == "open"].sum() / exact.length,
    ]
    return np.array(ratios) - 1


STUDIES = [kgd, viscous_penny]
