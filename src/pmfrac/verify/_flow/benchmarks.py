"""The published benchmarks of steady flow through fractured rock."""

from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac.verify._shared.boxes import fractured_box
from pmfrac.verify._shared.plane_cases import network_mesh
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

_NETWORK = (
    (0, 0.5, 1, 0.5),
    (0.5, 0, 0.5, 1),
    (0.5, 0.75, 1, 0.75),
    (0.75, 0.5, 0.75, 1),
    (0.5, 0.625, 0.75, 0.625),
    (0.625, 0.5, 0.625, 0.75),
)
# The fractures' permeability, the line to sample, and bounds on the mean pressure at the inlet.
# The lower ones come from trial pressures that depend on x alone, the upper from a uniform flux.
_VARIANTS = {
    "conductive": (1e4, (0, 0.7, 1, 0.7), (1 + 1 / 2.75, 2)),
    "blocking": (1e-4, (0, 0.1, 0.9, 1), (3, 3.75)),
}
# The ten fractures of Flemisch et al. (2018), of which the fourth and the fifth block the flow.
_COMPLEX = (
    (0.05, 0.416, 0.22, 0.0624),
    (0.05, 0.275, 0.25, 0.135),
    (0.15, 0.63, 0.45, 0.09),
    (0.15, 0.9167, 0.4, 0.5),
    (0.65, 0.8333, 0.849723, 0.167625),
    (0.7, 0.235, 0.849723, 0.167625),
    (0.6, 0.38, 0.85, 0.2675),
    (0.35, 0.9714, 0.8, 0.7143),
    (0.75, 0.9574, 0.95, 0.8155),
    (0.15, 0.8363, 0.4, 0.9727),
)
# Single pressures by x, and their range, on the lines of the reference solutions of Flemisch et al.
_REGULAR_FIGURES = {
    "conductive": ({0.2: 1.333, 0.4: 1.203, 0.7: 1.096}, 0.496),
    "blocking": ({0.18: 3.166, 0.54: 2.325, 0.81: 1.151}, 2.26),
}
_COMPLEX_FIGURES = {
    "vertical": ({0.1: 1.914, 0.5: 3.119, 0.8: 3.636}, 2.03),
    "horizontal": ({0.2: 3.461, 0.5: 2.557, 0.8: 1.438}, 2.97),
}
# Single heads by the distance along the diagonal, in the finest run of Berre et al. (2021).
_CUBE_FIGURES = {34.6: 2.277, 86.6: 1.969, 121.2: 1.802}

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


@catches("Half the fractures' conductivity", scaled("fracture_conductivity", 0.5))
def regular_network(study: Study) -> None:
    """The regular network of Flemisch et al. (2018), with conductive and with blocking fractures.

    Both schemes are held to three of the authors' pressures along a line and, with --reference, to
    the whole line as a root mean square; both over that line's range. They are also compared with
    each other, and the mean pressure at the inlet with the bounds that the two variational
    principles give. (On triangles with isotropic rock and no source, the two schemes differ only
    where TPFA is inconsistent.)
    """
    aperture, points = 1e-4, 2000
    mesh = fractured_box(study, (0, 0, 1, 1), 0.05 if study.quick else 0.015, _NETWORK)
    for name, (permeability, ends, (low, high)) in _VARIANTS.items():
        case = {
            "mesh": mesh,
            "physics": "single_phase",
            "fractures": "cracks",
            "viscosity_w": 1,
            "rock_permeability": 1,
            "fracture_aperture": aperture,
            "fracture_conductivity": permeability * aperture,
            "fracture_transmissibility": 2 * permeability / aperture,
            "bc_left_inflow_w": 1,
            "bc_right_pressure_w": 1,
            "probe_line": (*ends, points),
            "probe_inlet": (0, 0.005, 0, 0.995, 100),
        }
        curves = {}
        for scheme in ("tpfa", "hfv"):
            results = study.run(case | {"flow_scheme": scheme})
            curves[scheme] = (results.probe("line")["x"], results.probe("line")["pressure_w"])
            inlet = results.probe("inlet")["pressure_w"].mean()
            what = f"{name}, {scheme}: mean inlet pressure"
            study.near(what, inlet, (low + high) / 2, absolute=(high - low) / 2)
        figures, span = _REGULAR_FIGURES[name]
        between = _distance(curves["tpfa"][1], curves["hfv"][1], span)
        study.at_most(f"{name}: tpfa against hfv, %", between, 2)
        _compare(study, name, curves, figures, span, f"regular_network_{name}.csv", 2)
        study.plot(f"Pressure with {name} fractures", "x", "pressure", curves)


@catches("Open junctions", fracture_junction="open")
def complex_network(study: Study) -> None:
    """The complex network of Flemisch et al. (2018), in which two of ten fractures are barriers.

    Crossings take the harmonic mean of the permeabilities. The flow is from the top, and then from
    the left. The pressure along a line is held to three of the authors' values and, with
    --reference, to the whole line as a root mean square; both over that line's range.
    """
    case: dict[str, Any] = {
        "mesh": network_mesh(study, (0, 0, 1, 1), _COMPLEX, 0.02 if study.quick else 0.005),
        "physics": "single_phase",
        "fractures": [f"fracture{number + 1}" for number in range(len(_COMPLEX))],
        "viscosity_w": 1,
        "rock_permeability": 1,
        "fracture_aperture": 1e-4,
        "fracture_junction": "harmonic",
        "probe_line": (0, 0.5, 1, 0.9, 2001),
    }
    for prefix, permeability in (("", 1e4), ("fracture4_", 1e-4), ("fracture5_", 1e-4)):
        case[f"fracture_{prefix}conductivity"] = permeability * 1e-4
        case[f"fracture_{prefix}transmissibility"] = 2 * permeability / 1e-4
    for name, inlet, outlet in (("vertical", "top", "bottom"), ("horizontal", "left", "right")):
        ends = {f"bc_{inlet}_pressure_w": 4, f"bc_{outlet}_pressure_w": 1}
        line = study.run(case | ends).probe("line")
        curves = {"pmfrac": (line["x"], line["pressure_w"])}
        _compare(study, name, curves, *_COMPLEX_FIGURES[name], f"complex_network_{name}.csv", 1)
        study.plot(f"Pressure in {name} flow", "x", "pressure", curves)


@catches("A tenth of the fracture's conductivity", scaled("fracture_conductivity", 0.1))
def single_fracture_3d(study: Study) -> None:
    """Steady flow through a layered cube with one inclined fracture (Berre et al. 2021, case 1).

    The head along a diagonal is compared between two meshes, with three values of the authors'
    finest run and, with --reference, with all of it as a root mean square. Differences are over the
    range of the head.
    """
    arc, heads = np.linspace(0, 100 * np.sqrt(3), 201), []
    for size in (16, 10) if study.quick else (14, 7):
        mesh = study.write("cube.geo", f"size = {size};" + _CUBE)
        results = study.run(_CASE | {"mesh": mesh})
        heads.append(results.probe("diagonal")["pressure_w"])
    coarse, fine = heads
    study.at_most("Difference between the two meshes, %", _distance(coarse, fine, _RANGE), 2.0)
    cells = results.rock_field("pressure_w")
    study.holds("The cells' heads lie between 1 and 4", cells.min() >= 1 and cells.max() <= 4)
    curves = {"fine": (arc, fine)}
    _compare(study, "Head", curves, _CUBE_FIGURES, _RANGE, "single_fracture_3d.csv", 2, columns=2)
    curves["coarse"] = (arc, coarse)
    study.plot("Head along the diagonal", "distance (m)", "head (m)", curves)


def _compare(
    study: Study,
    name: str,
    curves: dict[str, tuple[Floats, Floats]],
    figures: dict[float, float],
    span: float,
    file: str,
    limit: float,
    columns: int = 3,
) -> None:
    """Hold each curve to the published figures and curve, which then joins them."""
    table = study.published(file, columns)
    for label, curve in curves.items():
        errors = np.interp(list(figures), *curve) - list(figures.values())
        what = f"{name}, {label}: distance from the published"
        study.at_most(f"{what} figures, %", 100 * np.abs(errors).max() / span, limit)
        if table is not None:
            distance = _distance(np.interp(table[0], *curve), table[-1], span)
            study.at_most(f"{what} curve, %", distance, limit)
    if table is not None:
        curves["published"] = (table[0], table[-1])


def _distance(values: Floats, other: Floats, span: float) -> float:
    return float(100 * np.sqrt(np.mean((values - other) ** 2)) / span)


STUDIES = [regular_network, complex_network, single_fracture_3d]
