"""Bonded paths: Dugdale's crack, and hydraulic fractures that toughness rules."""

import numpy as np

from pmfrac.verify._shared.balances import check_inequality
from pmfrac.verify._shared.boxes import fractured_box
from pmfrac.verify._shared.plane_cases import ROLLERS
from pmfrac.verify._shared.straight_faults import along, buried_fault, prestress
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

_ROCK = {"rock_young": 30e9, "rock_poisson": 0.25, "fracture_friction": 0.6}
_MODULUS, _CLOSURE = 32e9, 10e6


@catches("A strength 10 % too high", fracture_tensile_strength="2.2MPa*(abs(x) > 1)")
def dugdale(study: Study) -> None:
    """A crack of half-length l under a tension s, whose path yields at a constant strength c.

    It reaches l' = l / cos(pi s / 2c), and its old tip opens by 8 c l ln(l' / l) / (pi E')
    (Dugdale 1960). Here l = 1 m, s = 1 MPa and c = 2 MPa.
    """
    size = 1 / (80.5 if study.quick else 200.5)
    case = buried_fault(study, 1.6, size, 1.6) | _ROCK | prestress(-1e6, 0)
    case |= {"fracture_tensile_strength": "2MPa*(abs(x) > 1)", "fracture_toughness": "inf"}
    results = study.run(case)
    places, opening = along(results, "opening")
    reach = 1 / np.cos(np.pi / 4)
    study.near("Half-length, m", size * (opening > 0).sum() / 2, reach, relative=0.02)
    tip = 8 * 2e6 * np.log(reach) / (np.pi * _MODULUS)
    study.near(
        "Opening at the old tip, um",
        1e6 * float(np.interp(1, places, opening)),
        1e6 * tip,
        relative=0.02,
    )
    study.plot("Opening", "x (m)", "um", {"pmfrac": (places, 1e6 * opening)})


@catches("A toughness 20 % too high", scaled("fracture_toughness", 1.2))
def toughness_kgd(study: Study) -> None:
    """The plane hydraulic fracture, with a toughness of 1 MPa m^0.5 and next to no viscosity.

    It is a crack under a uniform pressure that holds the injected volume, 1e-4 m2/s for 100 s, and
    whose stress intensity is the toughness. One side is meshed, and the strength is the default.
    The length is that to the middle of the zone that softens: the sum of the faces' damage.
    """
    length = (_MODULUS * 1e-4 * 100 / (2 * np.sqrt(np.pi) * 1e6)) ** (2 / 3)
    opening = 4 * 1e6 * np.sqrt(length / np.pi) / _MODULUS
    _grow(study, {"well_pump_rate": 1e-4 / 2, "time_end": 100.0}, 1e6, length, opening)


@catches("A toughness 20 % too high", scaled("fracture_toughness", 1.2))
def toughness_penny(study: Study) -> None:
    """The same for a penny in axisymmetry: 0.0265 m3/s for 400 s, with 3 MPa m^0.5."""
    radius = (3 * _MODULUS * 0.0265 * 400 / (8 * np.sqrt(np.pi) * 3e6)) ** (2 / 5)
    opening = 4 * 3e6 * np.sqrt(radius / np.pi) / _MODULUS
    case = {"well_pump_rate": 0.0265, "time_end": 400.0, "axisymmetric": True}
    _grow(study, case, 3e6, radius, opening)


def _grow(
    study: Study, case: dict[str, float], toughness: float, length: float, opening: float
) -> None:
    faces, steps = (30, 8) if study.quick else (100, 40)
    size, path, box = length / faces, 1.3 * length, 30 * length
    sizes = (
        f"Transfinite Curve{{cracks()}} = {round(1.3 * faces) + 1};\n"
        f'Field[1] = MathEval; Field[1].F = "{size} + 0.5 * (abs(x) + max(y - {path}, 0))";\n'
        "Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;"
    )
    results = study.run(
        {
            "mesh": fractured_box(study, (-box, 0, box, box), box, [(0, 0, 0, path)], sizes),
            "physics": "mechanics,single_phase",
            "fractures": "cracks",
            "viscosity_w": 1e-6,
            "rock_biot_modulus": "50GPa",
            "rock_permeability": 1e-26,
            "fracture_transmissibility": 1e-24,
            "fracture_aperture": 1e-6,
            "fracture_toughness": toughness,
            "well_pump_point": (0, size / 2),
            "time_step": case["time_end"] / steps,
            "time_step_growth": 1,
            **_ROCK,
            **ROLLERS,
            **prestress(_CLOSURE, 0),
            **case,
        }
    )
    places, ours = along(results, "opening", axis=1)
    broken = size * results.fracture_field("damage").sum()
    study.near("Length, m", broken, length, relative=0.05)
    study.near("Opening at the well, mm", 1e3 * ours[0], 1e3 * opening, relative=0.05)
    study.note("Length that is open, m", size * (ours > 0).sum())
    study.note("Steps; cuts", f"{results.summary['steps']}; {results.summary['step_cuts']}")
    check_inequality(study, "Growth", [results.history])
    exact = opening * np.sqrt(np.maximum(1 - (places / length) ** 2, 0))
    curves = {"pmfrac": (places, 1e3 * ours, "o"), "closed form": (places, 1e3 * exact, "k-")}
    study.plot("Opening", "distance from the well (m)", "mm", curves)


STUDIES = [dugdale, toughness_kgd, toughness_penny]
