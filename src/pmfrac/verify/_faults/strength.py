"""Cohesion, dilation and closure, against closed forms."""

import numpy as np

from pmfrac.verify._shared.plane_cases import single_fracture_case
from pmfrac.verify._shared.straight_faults import cut_block
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled


@catches("A cohesion 10 % too high", scaled("fracture_cohesion", 1.1))
def cohesion_and_dilation(study: Study) -> None:
    """The single fracture with a cohesion of 5 MPa, and then also a dilation angle of 10 degrees.

    Slip and opening are both elliptic, so the tractions stay uniform. The shear falls by
    (shear - cohesion - F normal) / (1 + F tan(angle)), and the normal traction rises by tan(angle)
    times that.
    """
    mesh = {"faces": 50, "growth": 0.3} if study.quick else {}
    case = single_fracture_case(study, **mesh) | {"fracture_cohesion": 5e6}
    angle, friction, modulus = np.radians(20), np.tan(np.radians(30)), 25e9 / (1 - 0.25**2)
    normal, shear = 100e6 * np.sin(angle) * np.array([np.sin(angle), np.cos(angle)])
    for name, degrees in (("Cohesion", 0), ("With dilation", 10)):
        slope = np.tan(np.radians(degrees))
        drop = (shear - 5e6 - friction * normal) / (1 + friction * slope)
        faces = study.run(case | {"fracture_dilation_angle": f"{degrees}deg"}).fractures
        middle, slip = faces["slip"].argmax(), 4e3 * drop / modulus
        expected = {"slip": (1e3, slip), "normal_traction": (1e-6, (normal + drop * slope) / 1e6)}
        expected |= {"opening": (1e3, slip * slope)} if degrees else {}
        for field, (factor, value) in expected.items():
            what = f"{name}: {field} in the middle, {'mm' if factor > 1 else 'MPa'}"
            study.near(what, factor * faces[field][middle], value, relative=0.01)


@catches("A stiffness 5 % too high", scaled("fracture_normal_stiffness", 1.05))
def joint_closure(study: Study) -> None:
    """A joint across a column under 1, 10 and 40 MPa, with a stiffness K of 100 GPa/m.

    Barton-Bandis's joint is open by g / (1 + load / (K g)), with g = 100 um. The linear one closes
    by load / K. The top of the column sinks by the closure, and by the rock's own shortening.
    """
    loads, stiffness, most, young = np.array([1e6, 10e6, 40e6]), 1e11, 1e-4, 20e9
    case = cut_block(study) | {
        **{f"bc_{side}_ux": 0 for side in ("left", "right")},
        "bc_top_load": "1MPa*(t > 0.5) + 9MPa*(t > 1.5) + 30MPa*(t > 2.5)",
        "rock_young": young,
        "rock_poisson": 0,
        "fracture_friction": 0.6,
        "fracture_normal_stiffness": stiffness,
        "time_end": 3,
        "time_step": 1,
        "output_interval": 1,
    }
    for name, options, resting, openings in (
        (
            "Barton-Bandis",
            {"fracture_maximum_closure": most},
            most,
            most / (1 + loads / (stiffness * most)),
        ),
        ("Linear", {}, 0, -loads / stiffness),
    ):
        results = study.run(case | options)
        for output, (load, opening) in enumerate(zip(loads, openings, strict=True), start=1):
            ours = results.fracture_field("opening", output).mean()
            study.near(
                f"{name}: opening at {load / 1e6:g} MPa, um",
                1e6 * ours,
                1e6 * opening,
                relative=0.01,
            )
        sinking = -results.rock_field("displacement")[:, 1].min()
        expected = resting - openings[-1] + loads[-1] / young
        study.near(f"{name}: the top sinks, mm", 1e3 * sinking, 1e3 * expected, relative=1e-6)


STUDIES = [cohesion_and_dilation, joint_closure]
