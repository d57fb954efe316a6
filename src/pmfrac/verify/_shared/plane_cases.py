"""What the studies of contact in 2D share: meshes, norms and the contact conditions."""

from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from pmfrac import Results
from pmfrac._arrays import Floats
from pmfrac._parallel.collective import on_root
from pmfrac.examples import data_folder
from pmfrac.verify._shared.meshing import write_network
from pmfrac.verify._study import Study

SIDES = ("left", "right", "bottom", "top")
ROLLERS = {"bc_left_ux": 0, "bc_right_ux": 0, "bc_bottom_uy": 0, "bc_top_uy": 0}


def single_fracture_case(study: Study, **parameters: float) -> dict[str, Any]:
    """Give the example's options, with these parameters of its mesh changed."""
    lines = [f"{name} = {value};" for name, value in parameters.items()]
    lines.append(f'Include "{data_folder() / "meshes" / "single_fracture.geo"}";\n')
    mesh = study.write("single_fracture.geo", "\n".join(lines))
    return {"options_file": study.example("single_fracture"), "mesh": mesh}


def network_mesh(study: Study, box: tuple[float, ...], segments: Any, size: float) -> Path:
    """Mesh a box with fractures, each a row x0, y0, x1, y1."""
    path = study.folder / "network.msh"
    on_root(MPI.COMM_WORLD, lambda: write_network(path, box, segments, size=size))
    return path


def relative_error(values: Floats, expected: Floats, weights: Any = 1.0) -> float:
    """Give the relative error in a weighted L2 norm."""
    return float(
        np.sqrt((weights * (values - expected) ** 2).sum() / (weights * expected**2).sum())
    )


def difference(values: Floats, expected: Floats) -> float:
    """Give the largest difference, relative to the largest expected value."""
    return float(np.abs(values - expected).max() / np.abs(expected).max())


def contact_defect(results: Results, friction: float, stress: float, length: float) -> float:
    """Give the worst breach of the contact conditions by any face, after one static solve.

    Tractions are in units of `stress` and jumps in units of `length`. The mean jumps are taken
    from the nodal displacements by Simpson's rule, not from the solver's own unknowns.
    """
    normal = results.fracture_field("normal")
    frames = np.stack([normal, normal[:, ::-1] * [-1, 1]])
    jump = np.einsum("n,fnx->fx", np.array([1, 1, 4]) / 6, results.fracture_field("nodal_jump"))
    closure, slip = (frames * jump).sum(axis=2) / length
    pressure, shear = (frames * results.fracture_field("traction")).sum(axis=2) / stress
    breaches = [
        np.abs(np.minimum(pressure, -closure)),  # no tension, no overlap, and one of them zero
        np.abs(shear) - friction * pressure,  # within the cone
        np.minimum(np.abs(slip), np.abs(shear - friction * pressure * np.sign(slip))),
    ]
    return float(np.max(breaches))
