"""Slip that spreads from an injection, under a constant friction."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import erfc, exp1

from pmfrac.verify._shared.straight_faults import (
    Options,
    buried_fault,
    diffusing,
    prestress,
    slipped_size,
)
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

_FRICTION, _COMPRESSION = 0.6, 50e6

_DISC = """
SetFactory("OpenCASCADE");
Box(1) = {-15, -15, -15, 30, 30, 30};
Disk(11) = {0, 0, 0, 3};
Surface{11} In Volume{1};
Field[1] = MathEval;
r = "sqrt(x^2 + y^2)";
Field[1].F = StrCat(Sprintf("%g + 1.1 * abs(z)", size),
                    " + 0.4 * max(", r, " - 1.1, 0) + 0.7 * max(", r, " - 3, 0)");
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeFromPoints = 0;
Physical Volume("rock") = {1}; Physical Surface("fault") = {11}; Physical Surface("far") = {1:6};
"""


def _integral(function: Callable[[float], float], end: float) -> float:
    return float(quad(function, 0, end)[0])


def _line_front(margin: float) -> tuple[float, float]:
    """Give the front and the centre's slip, over L and over F dp L / E'."""
    front = brentq(
        lambda at: _integral(lambda a: erfc(at * np.sin(a)), np.pi / 2) * 2 / np.pi - margin,
        0.01,
        20,
    )
    slip = _integral(lambda part: (erfc(front * part) - margin) * np.arccosh(1 / part), 1)
    return front, 8 * front / np.pi * slip


@catches("A conductivity 20 % too high", scaled("fracture_conductivity", 1.2))
def slip_front(study: Study) -> None:
    """A constant overpressure dp at one point of a fault in impermeable rock (Viesca 2021).

    The pressure diffuses over L = sqrt(4 alpha t), and the slip reaches a fixed multiple of L. That
    depends on T, the strength in excess of the shear over F dp: for 0.9 the slip stays well behind
    the fluid, and for 0.1 it runs far ahead.
    """
    faces, growth = (40, 1.25) if study.quick else (150, 1.05)  # to the front
    overpressure, young = 10e6, 30e9
    for margin in (0.5,) if study.quick else (0.9, 0.5, 0.1):
        front, slip = _line_front(margin)
        end = 1 / (4 * front**2)  # for a unit diffusivity, and a front at 1 m
        case = buried_fault(study, max(1.2, 3 / front), 1 / faces, 1.1) | diffusing(1.0, 1e-10)
        case |= prestress(_COMPRESSION, _FRICTION * (_COMPRESSION - margin * overpressure))
        case |= {"rock_young": young, "rock_poisson": 0, "fracture_friction": _FRICTION}
        case |= {"well_pump_point": (0, 0), "well_pump_pressure": overpressure, "time_end": end}
        case |= {
            "time_step": end / 1000,
            "time_step_growth": growth,
            "time_step_max": end / faces * 2,
        }
        results, name, limit = study.run(case), f"T = {margin}", 0.04 if study.quick else 0.02
        study.near(
            f"{name}: front, over L", front * slipped_size(results) / 2, front, relative=limit
        )
        ours = results.fracture_field("slip").max() * young * front / (_FRICTION * overpressure)
        study.near(f"{name}: slip at the centre, over F dp L / E'", ours, slip, relative=limit)


@catches("A rate 30 % too high", scaled("well_pump_rate", 1.3))
def slip_disc(study: Study) -> None:
    """A constant rate into a fault in three dimensions, with Poisson's ratio 0 (Saez et al. 2022).

    The pressure is P E1(r^2 / L^2), and a disc slips whose radius is a fixed multiple of L. Here
    the strength exceeds the shear by F P. The radius is that of the area that has slipped.
    """

    def excess(front: float) -> float:
        return _integral(lambda a: exp1((front * np.sin(a)) ** 2) * np.sin(a), np.pi / 2) - 1

    front, scale = brentq(excess, 0.1, 3), 2e6
    size, steps, limit = (0.25, 4, 0.1) if study.quick else (0.14, 16, 0.04)
    end = 1 / (4 * front**2)  # for a unit diffusivity, and a radius of 1 m
    shear = _FRICTION * (_COMPRESSION - scale)
    case: Options = diffusing(1.0, 1e-10) | {
        "mesh": study.write("disc.geo", f"size = {size};" + _DISC),
        "fractures": "fault",
        **{f"bc_far_u{axis}": 0 for axis in "xyz"},
        "rock_young": 60e9,
        "rock_poisson": 0,
        "rock_biot_coefficient": 0,
        "rock_prestress": (*[-_COMPRESSION] * 3, 0, shear, 0),
        "fracture_friction": _FRICTION,
        "well_pump_point": (0, 0, 0),
        "time_end": end,
        "time_step": end / steps,
        "time_step_growth": 1,
    }
    rate = 4 * np.pi * scale * case["fracture_conductivity"] / 1e-3
    results = study.run(case | {"well_pump_rate": rate})
    radius = np.sqrt(slipped_size(results) / np.pi)
    study.near("Radius, over L", radius * front, front, relative=limit)
    slip = results.fracture_field("slip").max() * 60e9 * front / (_FRICTION * scale)
    study.note("Slip at the centre, over F P L / E", slip, 3.3039)
    study.note("Cells; faces", f"{results.summary['cells']}; {results.summary['fracture_faces']}")


STUDIES = [slip_front, slip_disc]
