"""Meshes and options of a straight fault along x: one that cuts a block, and a buried one."""

from typing import Any

import numpy as np

from pmfrac import Results
from pmfrac._arrays import Floats
from pmfrac.verify._shared.boxes import fractured_box
from pmfrac.verify._shared.plane_cases import SIDES
from pmfrac.verify._study import Study

Options = dict[str, Any]

CLAMPED = {f"bc_{side}_u{axis}": 0 for side in SIDES for axis in "xy"}


def cut_block(study: Study, width: float = 1.0, size: float = 0.5) -> Options:
    """Give a block of height 1 on a fixed base, cut through at half of that height."""
    mesh = fractured_box(study, (0, -0.5, width, 0.5), size, [(0, 0, width, 0)])
    return {"mesh": mesh, "fractures": "cracks", "bc_bottom_ux": 0, "bc_bottom_uy": 0}


def buried_fault(
    study: Study, half_length: float, size: float, fine: float, growth: float = 0.1
) -> Options:
    """Give a fault in a clamped box that stands for an infinite body.

    Its faces have this size up to `fine` from the middle, where one is centred, and then grow.
    """
    inner = (np.ceil(min(fine, half_length) / size - 0.5) + 0.5) * size
    lines = [(-inner, 0.0, inner, 0.0)]
    if half_length > inner + size:
        lines += [(inner, 0.0, half_length, 0.0), (-half_length, 0.0, -inner, 0.0)]
    beyond = f"{growth} * max(abs(x) - {inner}, 0) + 0.6 * max(abs(x) - {half_length}, 0)"
    sizes = (
        f"middle() = Curve In BoundingBox{{{-inner} - e, -e, -e, {inner} + e, e, e}};\n"
        f"Transfinite Curve{{middle()}} = {round(2 * inner / size) + 1};\n"
        f'Field[1] = MathEval; Field[1].F = "{size} + 0.6 * abs(y) + {beyond}";\n'
        "Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;"
    )
    box = 50 * half_length
    mesh = fractured_box(study, (-box, -box, box, box), box, lines, sizes)
    return {"mesh": mesh, "fractures": "cracks", **CLAMPED}


def prestress(compression: float, shear: float) -> Options:
    """Give a uniform stress with these tractions on the fault, in rock that feels no pressure."""
    return {"rock_prestress": (*[-compression] * 3, shear), "rock_biot_coefficient": 0}


def diffusing(diffusivity: float, storage: float, aperture: float = 1e-3) -> Options:
    """Give flow along the fault alone, with so much storage (1/Pa) in each unit of its aperture."""
    return {
        "physics": "mechanics,single_phase",
        "rock_permeability": 1e-30,
        "rock_porosity": 0.01,
        "fracture_transmissibility": 1e-30,
        "fracture_aperture": aperture,
        "fracture_conductivity": diffusivity * storage * aperture * 1e-3,
        "compressibility_w": storage,
    }


def erfc(argument: str) -> str:
    """Write erfc, to 5e-4, for an argument that is not negative (Abramowitz and Stegun, 7.1.27)."""
    u = f"({argument})"
    return f"(1 + 0.278393*{u} + 0.230389*{u}^2 + 0.000972*{u}^3 + 0.078108*{u}^4)^(-4)"


def along(results: Results, name: str, index: int = -1, axis: int = 0) -> tuple[Floats, Floats]:
    """Give the faces' places along an axis, in order, and a field there."""
    places = results.face_vertices[:, :, axis].mean(axis=1)
    order = places.argsort()
    return places[order], results.fracture_field(name, index)[order]


def slipped_size(results: Results, index: int = -1) -> float:
    """Give the length, or the area, of the faces that have slipped."""
    sizes = results.fractures["size"][: len(results.face_vertices)]
    return float(sizes @ (results.fracture_field("slip", index) > 0))
