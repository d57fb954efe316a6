"""Find the pieces of rock on which no boundary fixes a pressure."""

import numpy as np

from pmfrac._case import Case
from pmfrac._mesh.serial import SerialMesh, format_point
from pmfrac._mesh.supports import rock_components


def sealed_piece(mesh: SerialMesh, case: Case) -> str | None:
    """Say where one such piece lies, or give None if there is none."""
    on_fracture, drained = np.zeros((2, len(mesh.points)), dtype=bool)
    for name in case.fractures:
        on_fracture[mesh.group(name, mesh.dimension - 1).members] = True
    for (name, dimension), boundary in case.boundaries.items():
        vertices = mesh.group(name, dimension).members.ravel()
        drained[vertices] |= boundary.rock.fixes_pressure | (
            boundary.fracture.fixes_pressure & on_fracture[vertices]
        )
    components = rock_components(mesh)
    sealed = np.setdiff1d(components, components[drained[mesh.cells].any(axis=1)])
    if len(sealed) == 0:
        return None
    points = mesh.points[np.unique(mesh.cells[components == sealed[0]])]
    return f"the rock from {format_point(points.min(axis=0))} to {format_point(points.max(axis=0))}"
