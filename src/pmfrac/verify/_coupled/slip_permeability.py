"""Injection into a fault that is tight until it slips."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import erf

from pmfrac.verify._shared.boxes import fractured_box
from pmfrac.verify._shared.plane_cases import SIDES
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches

_YOUNG, _POISSON, _FRICTION, _COMPRESSION, _OVERPRESSURE = 30e9, 0.25, 0.6, 20e6, 4e6
# The strength in excess of the shear, over what the overpressure takes from it.
_MARGIN = 0.5
_APERTURE, _COMPRESSIBILITY, _VISCOSITY, _CONDUCTIVITY = 1e-3, 1e-10, 1e-3, 1e-16
_DIFFUSIVITY = _CONDUCTIVITY / (_APERTURE * _COMPRESSIBILITY * _VISCOSITY)


def _pressure(place: float, front: float) -> float:
    """Give the overpressure's share at a part of the way to the front."""
    growth = np.sqrt(np.pi) * front * np.exp(front**2)
    return float(1 - growth * erf(front * place) / (1 + growth * erf(front)))


def _similar_solution() -> tuple[float, float]:
    """Give the front's distance and the centre's slip, for a unit length of diffusion."""

    def excess(front: float) -> float:
        mean = quad(lambda angle: _pressure(np.sin(angle), front), 0, np.pi / 2)[0] * 2 / np.pi
        return float(mean - _MARGIN)

    front = brentq(excess, 0.1, 3)
    slip = quad(lambda place: (_pressure(place, front) - _MARGIN) * np.arccosh(1 / place), 0, 1)[0]
    return front, 8 * front / np.pi * slip * _FRICTION * _OVERPRESSURE * (1 - _POISSON**2) / _YOUNG


@catches("A fault that conducts before it slips", fracture_conductivity=_CONDUCTIVITY)
def slip_permeability(study: Study) -> None:
    """A constant overpressure at one point of a fault that has no conductivity until it slips.

    The rock is impermeable. The slipping zone, and the fluid with it, reaches a fixed multiple of
    sqrt(4 alpha t), at which the stress intensity vanishes. This is Viesca's problem with a
    permeability that follows slip. The front crosses several faces in each step.
    """
    faces, steps, limit = (30, 10, 0.05) if study.quick else (120, 40, 0.02)  # to the last front
    front, slip = _similar_solution()
    size, end = 1 / faces, 1 / (4 * _DIFFUSIVITY * front**2)
    half = (round(1.2 * faces) + 0.5) * size
    sizes = (
        f"Transfinite Curve{{cracks()}} = {round(2 * half / size) + 1};\n"
        f'Field[1] = MathEval; Field[1].F = "{size} + 0.5 * (abs(y) + max(abs(x) - {half}, 0))";\n'
        "Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;"
    )
    shear = _FRICTION * (_COMPRESSION - _MARGIN * _OVERPRESSURE)
    results = study.run(
        {
            "mesh": fractured_box(study, (-50, -50, 50, 50), 50, [(-half, 0, half, 0)], sizes),
            "physics": "mechanics,single_phase",
            "fractures": "cracks",
            "rock_young": _YOUNG,
            "rock_poisson": _POISSON,
            "rock_prestress": (-_COMPRESSION, -_COMPRESSION, -_COMPRESSION, shear),
            "rock_biot_coefficient": 0,
            "rock_permeability": 1e-26,
            "fracture_friction": _FRICTION,
            "fracture_aperture": _APERTURE,
            "fracture_conductivity": f"where(slip > 0, {_CONDUCTIVITY}, 0)",
            "fracture_transmissibility": 1e-26,
            "compressibility_w": _COMPRESSIBILITY,
            "viscosity_w": _VISCOSITY,
            "well_pump_point": (0, 0),
            "well_pump_pressure": _OVERPRESSURE,
            **{f"bc_{side}_u{axis}": 0 for side in SIDES for axis in "xy"},
            "time_end": end,
            "time_step": end,
            "output_times": end * np.linspace(0, 1, steps + 1)[1:] ** 2,
        }
    )
    slips = np.array([results.fracture_field("slip", step) for step in range(steps + 1)])
    fronts, lengths = (slips > 0).sum(axis=1) * size / 2, np.sqrt(4 * _DIFFUSIVITY * results.times)
    study.near("Front, m", fronts[-1], front * lengths[-1], relative=limit)
    study.near("Slip at the centre, mm", 1e3 * slips[-1].max(), 1e3 * slip / front, relative=limit)
    study.at_most("Cut steps", results.summary["step_cuts"], 0)
    study.note("Steps that lag", len(results.summary["lagged_steps"]))
    curves = {"closed form": (lengths, front * lengths, "k-"), "pmfrac": (lengths, fronts, "o")}
    study.plot("The front", "sqrt(4 alpha t), m", "m", curves)


STUDIES = [slip_permeability]
