"""Sample the solution along the case's probe lines."""

from collections.abc import Callable

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State
from pmfrac._errors import InputError
from pmfrac._flow.gradient import pressure_gradients
from pmfrac._mechanics import element
from pmfrac._mesh.locate import locate


class Probes:
    """Displacement is interpolated, pressure is linear in each cell, and the rest is constant."""

    def __init__(self, stepper: Stepper, warn: Callable[[str, str], None]) -> None:
        self._stepper = stepper
        mesh, self._lines = stepper.domain.mesh, stepper.domain.case.probes
        corners, keys = mesh.corners(mesh.owned_cells), mesh.cell_ids[mesh.owned_cells]
        self._found = {
            name: locate(mesh.comm, corners, keys, points) for name, points in self._lines.items()
        }
        for name, found in self._found.items():
            if not found.anywhere.any():
                raise InputError(f"-probe_{name}: none of its points lies in the mesh")
            if outside := int((~found.anywhere).sum()):
                warn(
                    f"probe {name}",
                    f"{outside} points of -probe_{name} lie outside the mesh, and read nan.",
                )

    def sample(
        self, state: State, displacement: Floats | None, cell_fields: dict[str, Floats]
    ) -> dict[str, dict[str, Floats]]:
        """Give rank 0 each probe's columns."""
        mesh, mechanics, flow = (
            self._stepper.domain.mesh,
            self._stepper.mechanics,
            self._stepper.flow,
        )
        gradients = None
        if flow is not None and self._lines:
            # Before any flux is known, take the fluid to be at rest.
            gradients = (
                np.broadcast_to(flow.fluids.weights[0], (len(mesh.owned_cells), mesh.dimension))
                if state.balance is None
                else pressure_gradients(flow, state.balance)
            )
        tables = {}
        for name, found in self._found.items():
            points = self._lines[name]
            columns: dict[str, Floats] = {}
            if mechanics is not None and displacement is not None:
                nodes = mechanics.space.cell_nodes[mesh.owned_cells[found.elements]]
                shapes = element.shape_values(found.barycentric) * (nodes >= 0)
                values = np.einsum("pa,pax->xp", shapes, displacement[nodes])
                columns |= dict(zip(("ux", "uy", "uz"), values, strict=False))
            if flow is not None and gradients is not None:
                offsets = (
                    points[found.points] - flow.network.points[flow.network.coupled[found.elements]]
                )
                rise = (gradients[found.elements] * offsets).sum(axis=1)
                for field in ("pressure_w", "pressure_nw", "saturation_nw", "porosity"):
                    if field in cell_fields:
                        columns[field] = cell_fields[field][
                            found.elements
                        ] + rise * field.startswith("pressure")
            parts = mesh.comm.gather((found.points, columns))
            if parts is not None:
                table = dict(zip("xyz", [*points.T, np.zeros(len(points))], strict=False))
                table |= {field: np.full(len(points), np.nan) for field in columns}
                for places, part in parts:
                    for field, values in part.items():
                        table[field][places] = values
                tables[name] = table
        return tables
