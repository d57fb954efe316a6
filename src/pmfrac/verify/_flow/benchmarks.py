"""The published benchmark of steady flow through one fracture in three dimensions."""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac.verify._study import Study

# The head is singular where the inlet and the outlet meet sealed faces, so cells shrink there.
_CUBE = """
SetFactory("OpenCASCADE"); e = 1e-3;
Box(1) = {0, 0, 0, 100, 100, 10}; Box(2) = {0, 0, 10, 100, 100, 90};
Point(101) = {0, 0, 80}; Point(102) = {100, 0, 20}; Line(101) = {101, 102};
plane() = Extrude {0, 100, 0} {Curve{101};};
Point(201) = {0, 0, 90}; Point(202) = {0, 100, 90}; Line(201) = {201, 202};
BooleanFragments{Volume{1, 2}; Delete;}{Surface{plane(1)}; Curve{201}; Delete;}
crack() = Surface In BoundingBox{-e, -e, 20 - e, 101, 101, 80 + e};
Physical Surface("crack") = crack();
Physical Surface("inlet") = Surface In BoundingBox{-e, -e, 90 - e, e, 101, 101};
Physical Surface("outlet") = Surface In BoundingBox{-e, -e, -e, 101, e, 10 + e};
Physical Volume("rock") = Volume{:};
Physical Volume("base") = Volume In BoundingBox{-e, -e, -e, 101, 101, 10 + e};
Field[1] = MathEval;
Field[1].F = Sprintf("%g * min(1, 0.25 + sqrt(min(x^2 + (z - 90)^2, y^2 + (z - 10)^2)) / 40)",
                     size);
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeFromPoints = 0;
"""
_CASE = {
    "fractures": "crack",
    "physics": "single_phase",
    "viscosity_w": 1,
    "rock_permeability": 1e-6,
    "rock_base_permeability": 1e-5,
    "fracture_aperture": 0.01,
    "fracture_conductivity": 0.1 * 0.01,
    "fracture_transmissibility": 2 * 0.1 / 0.01,
    "bc_inlet_pressure_w": 4,
    "bc_outlet_pressure_w": 1,
    "probe_diagonal": (0, 100, 100, 100, 0, 0, 201),
}
_RANGE = 3.0


def single_fracture_3d(study: Study) -> None:
    """Steady flow through a layered cube with one inclined fracture (Berre et al. 2021, case 1).

    The head along a diagonal is compared between two meshes and, with --reference, with the
    authors' finest run. Differences are RMS, over the range of the head.
    """
    arc, heads = np.linspace(0, 100 * np.sqrt(3), 201), {}
    for size in (24, 16) if study.quick else (14, 7):
        mesh = study.write("cube.geo", f"size = {size};" + _CUBE)
        results = study.run(_CASE | {"mesh": mesh})
        heads[f"{results.summary['cells']} cells"] = results.probe("diagonal")["pressure_w"]
    coarse, fine = heads.values()
    study.at_most("Difference between the two meshes, %", _distance(coarse, fine), 2.0)
    cells = results.rock_field("pressure_w")
    study.holds("The cells' heads lie between 1 and 4", cells.min() >= 1 and cells.max() <= 4)
    if study.reference and (path := study.reference / "single_fracture_3d.csv").is_file():
        heads["published"] = np.interp(arc, *np.loadtxt(path, delimiter=",", skiprows=1).T)
        study.at_most("Distance from the published head, %", _distance(fine, heads["published"]), 2)
    curves = {label: (arc, head) for label, head in heads.items()}
    study.plot("Head along the diagonal", "distance (m)", "head (m)", curves)


def _distance(head: Floats, other: Floats) -> float:
    return float(100 * np.sqrt(np.mean((head - other) ** 2)) / _RANGE)


STUDIES = [single_fracture_3d]
