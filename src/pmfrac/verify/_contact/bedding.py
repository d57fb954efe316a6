"""Cracks and a hole in transversely isotropic rock, against Lekhnitskii's solutions."""

import numpy as np

from pmfrac.verify._contact.cracks import ALONG, ANGLE, ellipse_means
from pmfrac.verify._shared.bedded_clay import (
    CLAY,
    COMPLIANCE,
    CRACK_COMPLIANCES,
    ROOT_PRODUCT,
    ROOT_SUM,
)
from pmfrac.verify._shared.plane_cases import network_mesh, relative_error, single_fracture_case
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

_PRESSURE = 1e6
_QUARTER = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {300, 0, 0};
Point(4) = {0, 300, 0}; Point(5) = {0, 1, 0};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Physical Surface("rock") = {1};
Physical Curve("bottom") = {1}; Physical Curve("left") = {3}; Physical Curve("wall") = {4};
Field[1] = MathEval;
Field[1].F = Sprintf("0.002 + %g * min(sqrt((x - 1)^2 + y^2), sqrt(x^2 + (y - 1)^2))", growth);
Field[2] = MathEval; Field[2].F = Sprintf("0.03 + %g * (sqrt(x^2 + y^2) - 1)", growth);
Field[3] = Min; Field[3].FieldsList = {1, 2};
Background Field = 3; Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeFromPoints = 0;
"""


@catches("A shear modulus across the bedding 10 % too high", scaled("rock_shear_normal", 1.1))
def bedded_crack(study: Study) -> None:
    """A crack of half-length l under an inner pressure, at several angles to the bedding.

    With the traction t in the bedding's axes, the jump is 4 sqrt(l^2 - s^2) (h tx, k h ty), where
    h and k follow from the compliances. So an oblique crack also slips. Errors are in L2, on face
    means.
    """
    case = single_fracture_case(study, growth=0.3 if study.quick else 0.15) | CLAY
    case |= {"bc_left_load": 0, "bc_right_load": 0, "fracture_pressure": _PRESSURE}
    for degrees in (30,) if study.quick else (0, 30, 60, 90):
        angle = np.radians(degrees)
        tilt = ANGLE - angle
        results = study.run(case | {"rock_bedding_normal": (-np.sin(tilt), np.cos(tilt))})
        across = np.array([-np.sin(angle), np.cos(angle)])
        jump = 4 * _PRESSURE * CRACK_COMPLIANCES * across
        profile = ellipse_means(results.face_vertices @ ALONG)
        peaks = {"opening": jump @ across, "slip": abs(jump @ [across[1], -across[0]])}
        for name in ("opening", "slip") if degrees % 90 else ("opening",):
            error = relative_error(results.fractures[name], peaks[name] * profile)
            study.at_most(f"At {degrees} degrees: error of the {name}, %", 100 * error, 1.0)


@catches("A modulus across the bedding 5 % too high", scaled("rock_young_normal", 1.05))
def bedded_penny(study: Study) -> None:
    """A penny-shaped crack of radius a in the bedding plane, under an inner pressure p.

    Its opening is 8 p k h / pi sqrt(a^2 - r^2), with the k and h of the plane crack. The model is
    axisymmetric.
    """
    results = study.run(
        CLAY
        | {
            "mesh": network_mesh(study, (-30, 0, 30, 30), [(0, 0, 0, 1)], 0.01),
            "axisymmetric": True,
            "fractures": "fractures",
            "rock_bedding_normal": (1, 0),
            "fracture_friction": 0.6,
            "fracture_pressure": _PRESSURE,
            "bc_left_ux": 0,
        }
    )
    ends = results.face_vertices[:, :, 1]
    expected = 8 / np.pi * _PRESSURE * CRACK_COMPLIANCES[1] * ellipse_means(ends)
    error = relative_error(results.fractures["opening"], expected, ends.mean(axis=1))
    study.at_most("Error of the opening, %", 100 * error, 1.0)


@catches("Poisson's ratio across the bedding 0.2 for 0.15", rock_poisson_normal=0.2)
def bedded_hole(study: Study) -> None:
    """A circular hole of radius 1 m under an inner pressure p, with the bedding along x.

    With the compliances b and Lekhnitskii's k and n, the side moves by p (b11 (n - k) - b12) and
    the crown by p (b22 (n - 1) / k - b12). Their hoop stresses are p (n - 1) / k and p (n - k).
    """
    mesh = study.write("hole.geo", f"growth = {0.3 if study.quick else 0.1};{_QUARTER}")
    results = study.run(
        CLAY | {"mesh": mesh, "bc_left_ux": 0, "bc_bottom_uy": 0, "bc_wall_load": _PRESSURE}
    )
    hoops = _PRESSURE * np.array([(ROOT_SUM - 1) / ROOT_PRODUCT, ROOT_SUM - ROOT_PRODUCT])
    moves = COMPLIANCE.diagonal() * hoops[::-1] - _PRESSURE * COMPLIANCE[0, 1]
    for axis, name in enumerate(("Side", "Crown")):
        node = np.linalg.norm(results.points[:, :2] - np.eye(2)[axis], axis=1).argmin()
        moved = results.rock_field("displacement")[node, axis]
        study.near(f"{name}: displacement, mm", 1e3 * moved, 1e3 * moves[axis], relative=0.01)
        hoop = results.rock_field("stress")[(results.cells == node).any(axis=1), 1 - axis].mean()
        study.near(f"{name}: hoop stress, MPa", hoop / 1e6, hoops[axis] / 1e6, relative=0.01)


STUDIES = [bedded_crack, bedded_penny, bedded_hole]
