"""The penny-shaped crack in three dimensions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from pmfrac import Results
from pmfrac._arrays import Floats
from pmfrac.verify._shared.plane_cases import difference, relative_error
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

YOUNG, POISSON, FRICTION = 25e9, 0.25, 0.6
PLANE_MODULUS = YOUNG / (1 - POISSON**2)
# The disc is drawn in the plane z = 0, and then turned by this rotation vector.
_TURN = np.array([0.5, -0.7, 0.4])
ALONG, _, NORMAL = Rotation.from_rotvec(_TURN).as_matrix().T

_DISC = """
SetFactory("OpenCASCADE");
Box(1) = {-10, -10, -10, 20, 20, 20};
Disk(11) = {0, 0, 0, 1};
angle = Hypot(turn(0), Hypot(turn(1), turn(2)));
Rotate{{turn(0), turn(1), turn(2)}, {0, 0, 0}, angle} {Surface{11};}
Surface{11} In Volume{1};
edge() = Boundary{Surface{11};};
Field[1] = Distance; Field[1].CurvesList = {edge()}; Field[1].Sampling = 1000;
Field[2] = MathEval; Field[2].F = Sprintf("%g + %g * F1", rim, growth);
Background Field = 2; Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeFromPoints = 0;
Physical Volume("rock") = {1}; Physical Surface("crack") = {11}; Physical Surface("far") = {1:6};
"""


@catches("Young's modulus 10 % too high", scaled("rock_young", 1.1))
def penny_pressure(study: Study) -> None:
    """A tilted disc of radius a under an inner pressure p, on tetrahedra.

    Its opening is 8 p (1 - nu^2) / (pi E) sqrt(a^2 - r^2) (Sneddon 1946). The box is clamped ten
    radii away, and the meshes are graded toward the rim. Errors are in L2, on face means.
    """
    runs = {rim: study.run(case | {"fracture_pressure": 1e6}) for rim, case in _cases(study)}
    _compare(study, "opening", runs, 8e6 / (np.pi * PLANE_MODULUS))


@catches("Friction 0.63 for 0.6", fracture_friction=0.63)
def penny_shear(study: Study) -> None:
    """The same disc, pressed shut and sheared along a direction that lies along no axis.

    With d the shear in excess of friction, it slips along the shear by
    16 d (1 - nu^2) / (pi E (2 - nu)) sqrt(a^2 - r^2) (Segedin 1951). The active set runs on every
    mesh, and the semismooth Newton method on the finest.
    """
    compression, shear = 10e6, 9e6
    stress = shear * (np.outer(NORMAL, ALONG) + np.outer(ALONG, NORMAL)) - compression * np.eye(3)
    load = {"rock_prestress": stress[(0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)]}
    cases = {rim: case | load for rim, case in _cases(study)}
    runs = {rim: study.run(case) for rim, case in cases.items()}
    peak = 16 * (shear - FRICTION * compression) / (np.pi * PLANE_MODULUS * (2 - POISSON))
    _compare(study, "slip", runs, peak)

    rim = max(cases) if study.quick else min(cases)
    newton = study.run(cases[rim] | {"contact_method": "newton"})
    jumps = [results.fracture_field("jump") for results in (newton, runs[rim])]
    study.at_most("Difference between the two methods' jumps", difference(*jumps), 1e-5)
    for method, results in (("active set", runs[rim]), ("Newton", newton)):
        jump, sizes = results.fracture_field("jump"), results.fractures["size"]
        across = sizes @ (np.cross(jump, ALONG) ** 2).sum(axis=1) / (sizes @ (jump**2).sum(axis=1))
        study.at_most(f"{method}: slip across the shear, %", 100 * np.sqrt(across), 3.0)
        study.holds(f"{method}: every face slips", (results.fractures["state"] == "slip").all())
        study.note(f"{method}: iterations", results.summary["iterations"]["contact"])


def _cases(study: Study) -> Iterator[tuple[float, dict[str, Any]]]:
    """Give each size of the cells at the rim, with the options that do not load the crack."""
    # Quadratic elements leave an error like the square of the cells' growth, so that shrinks too.
    meshes = {0.4: 0.7, 0.2: 0.5} if study.quick else {0.12: 1.0, 0.06: 0.7, 0.03: 0.5}
    for rim, growth in meshes.items():
        settings = f"rim = {rim}; growth = {growth}; turn() = {{{', '.join(map(str, _TURN))}}};"
        options = {
            "mesh": study.write(f"disc_{rim}.geo", settings + _DISC),
            "fractures": "crack",
            "rock_young": YOUNG,
            "rock_poisson": POISSON,
            "fracture_friction": FRICTION,
        }
        yield rim, options | {f"bc_far_u{axis}": 0 for axis in "xyz"}


def _dome_means(corners: Floats) -> Floats:
    """Average sqrt(1 - r^2) over triangles, by a Gauss rule on a square with one side collapsed."""
    points, weights = np.polynomial.legendre.leggauss(12)
    first, second = (grid.ravel() for grid in np.meshgrid((1 + points) / 2, (1 + points) / 2))
    places = np.array([1 - first, first * second, first * (1 - second)]).T @ corners
    heights = np.sqrt(1 - (places**2).sum(axis=2))
    return np.asarray(heights @ (np.outer(weights, weights).ravel() * first / 2))


def _compare(study: Study, name: str, runs: dict[float, Results], peak: float) -> None:
    errors = [
        100
        * relative_error(
            run.fractures[name], peak * _dome_means(run.face_vertices), run.fractures["size"]
        )
        for run in runs.values()
    ]
    # The square root at the rim limits the order to 1, less a logarithm.
    study.at_least("Least order of convergence", -np.diff(np.log2(errors)).max(), 0.8)
    if not study.quick:
        study.at_most(f"Error of the {name}, %", errors[-1], 3.0)
    rows = [
        (rim, run.summary["cells"], run.summary["fracture_faces"], error)
        for (rim, run), error in zip(runs.items(), errors, strict=True)
    ]
    study.table("Refinement", ("Size at the rim, radii", "Cells", "Faces", "Error, %"), rows)
    finest, radii = runs[min(runs)], np.linspace(0, 1, 200)
    centres = np.linalg.norm(finest.face_vertices.mean(axis=1), axis=1)
    curves = {
        "pmfrac": (centres, 1e3 * finest.fractures[name], "."),
        "closed form": (radii, 1e3 * peak * np.sqrt(1 - radii**2), "k-"),
    }
    study.plot(name.capitalize(), "radius (m)", f"{name} (mm)", curves)


STUDIES = [penny_pressure, penny_shear]
