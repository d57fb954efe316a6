"""Cracks and a cylinder whose elastic answers are known."""

from typing import Any

import numpy as np

from pmfrac import Results
from pmfrac._arrays import Floats
from pmfrac.verify._shared.plane_cases import (
    ROLLERS,
    contact_defect,
    network_mesh,
    relative_error,
    single_fracture_case,
)
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

# The single fracture of the example, whose half-length is 1 m.
ANGLE, FRICTION, COMPRESSION = np.radians(20), np.tan(np.radians(30)), 100e6
YOUNG, POISSON = 25e9, 0.25
PLANE_MODULUS = YOUNG / (1 - POISSON**2)
ALONG = np.array([np.cos(ANGLE), np.sin(ANGLE)])
NORMAL_TRACTION = COMPRESSION * np.sin(ANGLE) ** 2
PEAK_SLIP = 4 * (COMPRESSION * ALONG.prod() - FRICTION * NORMAL_TRACTION) / PLANE_MODULUS

_CYLINDER = """
Point(1) = {0, 1, 0}; Point(2) = {0.5, 1, 0}; Point(3) = {0.5, 2, 0}; Point(4) = {0, 2, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Physical Surface("rock") = {1};
Physical Curve("inner") = {1}; Physical Curve("outer") = {3}; Physical Curve("ends") = {2, 4};
Mesh.MeshSizeMax = 0.05;
"""


@catches("Friction 0.6 for 0.577", fracture_friction=0.6)
def single_fracture(study: Study) -> None:
    """One frictional fracture under remote compression: the paper's first case.

    It is 2 m long, at 20 degrees to a load of 100 MPa, and has 100 faces. The slip is an ellipse of
    height 4 (1 - nu^2) / E times the shear in excess of friction, and the normal traction is
    uniform (Phan et al. 2003; the paper misprints the formula). Errors are in L2, on face means.
    """
    results = study.run(single_fracture_case(study, **({"growth": 0.3} if study.quick else {})))
    ends, faces = results.face_vertices @ ALONG, results.fractures
    slip, traction = PEAK_SLIP * ellipse_means(ends), np.full(len(ends), NORMAL_TRACTION)
    central = np.abs(ends.mean(axis=1)) < 0.9
    for name, expected, limit in (("slip", slip, 1.0), ("normal_traction", traction, 0.3)):
        label = name.replace("_", " ")
        error = relative_error(faces[name][central], expected[central])
        study.at_most(f"Error of the {label} on the central 90 %, %", 100 * error, limit)
        _plot_profile(study, label, ends.mean(axis=1), faces[name], expected)
    study.holds("Every face slips", (faces["state"] == "slip").all())
    defect = contact_defect(results, FRICTION, COMPRESSION, PEAK_SLIP)
    study.at_most("Breach of the contact conditions", defect, 1e-6)
    study.at_most("Iterations", results.summary["iterations"]["contact"], 3)


@catches("Young's modulus 4 % too high", rock_young=1.04 * YOUNG)
def sneddon(study: Study) -> None:
    """A crack of half-length l under an inner pressure p, in plane strain.

    Its opening is 4 p (1 - nu^2) / E sqrt(l^2 - s^2) (Sneddon and Elliott 1946).
    """
    loads = {"bc_left_load": 0, "bc_right_load": 0, "fracture_pressure": 1e6}
    results = study.run(single_fracture_case(study, growth=0.3) | loads)
    ends = results.face_vertices @ ALONG
    _compare_opening(study, results, ends, 4e6 / PLANE_MODULUS, 1.0)


@catches("Poisson's ratio 0.3 for 0.25", rock_poisson=0.3)
def axisymmetric_penny(study: Study) -> None:
    """A penny-shaped crack of radius a under an inner pressure p, in axisymmetry.

    Its opening is 8 p (1 - nu^2) / (pi E) sqrt(a^2 - r^2) (Sneddon 1946).
    """
    results = study.run(
        {
            "mesh": network_mesh(study, (-30, 0, 30, 30), [(0, 0, 0, 1)], 0.01),
            "axisymmetric": True,
            "fractures": "fractures",
            "rock_young": YOUNG,
            "rock_poisson": POISSON,
            "fracture_friction": FRICTION,
            "fracture_pressure": 1e6,
            "bc_left_ux": 0,
        }
    )
    ends = results.face_vertices[:, :, 1]
    _compare_opening(study, results, ends, 8e6 / (np.pi * PLANE_MODULUS), ends.mean(axis=1))


@catches("An outer pressure 5 % too high", scaled("bc_outer_load", 1.05))
def lame(study: Study) -> None:
    """A thick cylinder under inner and outer pressures, which checks the hoop terms.

    Its radii are 1 and 2 m, and its ends are on rollers. In Lame's solution, the radial and hoop
    stresses are A - B / r^2 and A + B / r^2.
    """
    inner, outer = 10e6, 3e6
    results = study.run(
        {
            "mesh": study.write("cylinder.geo", _CYLINDER),
            "axisymmetric": True,
            "rock_young": YOUNG,
            "rock_poisson": POISSON,
            "bc_ends_ux": 0,
            "bc_inner_load": inner,
            "bc_outer_load": outer,
        }
    )
    uniform, decaying = (inner - 4 * outer) / 3, 4 * (inner - outer) / 3
    radius = results.points[:, 1]
    radial = (1 + POISSON) / YOUNG * ((1 - 2 * POISSON) * uniform * radius + decaying / radius)
    error = relative_error(results.rock_field("displacement")[:, 1], radial)
    study.at_most("Error of the displacement, %", 100 * error, 1.0)
    radius = radius[results.cells].mean(axis=1)
    for name, column, sign in (("radial", 1, -1), ("hoop", 2, 1)):
        stress, expected = results.rock_field("stress")[:, column], sign * decaying / radius**2
        error = relative_error(stress, uniform + expected)
        study.at_most(f"Error of the {name} stress, %", 100 * error, 1.0)
        _plot_profile(study, f"{name} stress", radius, stress, uniform + expected)


@catches("Young's modulus 75 GPa for 70", rock_young="75GPa")
def t_fracture(study: Study) -> None:
    """A pressurised fracture that ends on a frictional one (Phan et al. 2003).

    The fracture x = 0, |y| < 50 m holds 100 MPa, and y = 50 m, |x| < 25 m is pressed shut by
    100 MPa. The published curves, as digitised by GEOS, peak at 282 mm of opening and 67 mm of
    slip; with --reference they are compared whole, in L2.
    """
    segments = [(0, -50, 0, 50), (-25, 50, 25, 50)]
    results = study.run(
        {
            "mesh": network_mesh(study, (-1000, -1000, 1000, 1000), segments, 0.5),
            "fractures": "fracture1,fracture2",
            "rock_young": "70GPa",
            "rock_poisson": 0.2,
            "rock_prestress": "0,-100MPa,0",
            "fracture_friction": FRICTION,
            "fracture_fracture1_pressure": "100MPa",
            **ROLLERS,
        }
    )
    faces = results.fractures
    for name, group, axis, peak in (("opening", 1, "y", 0.282), ("slip", 2, "x", 0.067)):
        chosen = faces["fracture"] == f"fracture{group}"
        place, values = faces[axis][chosen], faces[name][chosen]
        study.near(f"Peak {name}, mm", 1e3 * values.max(), 1e3 * peak, relative=0.03)
        expected = None
        if (curve := study.published(f"t_fracture_{name}.csv", 2)) is not None:
            expected = np.interp(place, *curve[:, curve[0].argsort()])
            error = relative_error(values, np.abs(expected))
            study.at_most(f"Distance from the published {name}, %", 100 * error, 3.0)
        _plot_profile(study, name, place, values, expected)


@catches("Friction 0.6 for 0.577", fracture_friction=0.6)
def hysteresis(study: Study) -> None:
    """The single fracture loaded, unloaded and loaded further, under a fixed side load.

    The slip stays an ellipse of height 4 (1 - nu^2) / E times a stress d. This keeps its value
    while the shear less d is within the friction bound, and is dragged along otherwise. So the
    fracture sticks, slips, sticks on unloading, slips back, and keeps a residual slip.
    """
    side, times = 10e6, np.arange(25.0)
    loads = np.interp(times, [0, 8, 16, 24], [side, 100e6, side, 130e6])
    load = "1e6*where(t < 8, 10 + 11.25*t, where(t < 16, 190 - 11.25*t, 15*t - 230))"
    results = study.run(
        single_fracture_case(study, growth=0.3)
        | {"bc_left_load": load, "bc_right_load": load, "bc_top_load": side, "bc_bottom_load": side}
        | {"time_end": times[-1], "time_step": 1, "output_times": times[1:]}
    )
    shears = (loads - side) * ALONG.prod()
    bounds = FRICTION * (loads * ALONG[1] ** 2 + side * ALONG[0] ** 2)
    drops = np.zeros(len(times))
    for step in range(1, len(times)):
        drops[step] = np.clip(drops[step - 1], *(shears[step] + np.array([-1, 1]) * bounds[step]))
    expected = np.pi * drops / PLANE_MODULUS  # the ellipse's mean
    slip = np.array([results.fracture_field("slip", step).mean() for step in range(len(times))])
    error = np.abs(slip - expected).max() / expected.max()
    study.at_most("Largest error of the mean slip over its peak, %", 100 * error, 1.0)
    study.near("Residual slip, mm", 1e3 * slip[16], 1e3 * expected[16], relative=0.01)
    sticks = [
        np.median(results.fracture_field("state", step)) == 1 for step in range(1, len(times))
    ]
    study.holds("It sticks and slips in the right steps", (sticks == (np.diff(drops) == 0)).all())
    curves = {
        "closed form": (loads / 1e6, 1e3 * expected, "k-"),
        "pmfrac": (loads / 1e6, 1e3 * slip, "o"),
    }
    study.plot("The cycle", "load (MPa)", "mean slip (mm)", curves)


def ellipse_means(ends: Floats) -> Floats:
    """Average sqrt(1 - s^2) over faces."""
    points, weights = np.polynomial.legendre.leggauss(20)
    places = ends @ np.array([1 - points, 1 + points]) / 2
    return np.asarray(np.sqrt(1 - places**2) @ weights / 2)


def _compare_opening(
    study: Study, results: Results, ends: Floats, peak: float, weights: Any
) -> None:
    opening, expected = results.fractures["opening"], peak * ellipse_means(ends)
    study.at_most("Error of the opening, %", 100 * relative_error(opening, expected, weights), 1.0)
    _plot_profile(study, "opening", ends.mean(axis=1), opening, expected)


def _plot_profile(
    study: Study, name: str, place: Floats, values: Floats, expected: Floats | None
) -> None:
    order = place.argsort()
    size, unit = (1e-3, "mm") if name in ("slip", "opening") else (1e6, "MPa")
    curves = {"pmfrac": (place, values / size, "o")}
    if expected is not None:
        curves["expected"] = (place[order], expected[order] / size, "k-")
    study.plot(name.capitalize(), "position (m)", f"{name} ({unit})", curves)


STUDIES = [single_fracture, sneddon, axisymmetric_penny, lame, t_fracture, hysteresis]
