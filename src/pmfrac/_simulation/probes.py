"""Sample the solution at the case's probes: along lines, and at single points."""

from collections.abc import Callable

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State
from pmfrac._errors import InputError
from pmfrac._flow.gradient import pressure_gradients, resting_gradients
from pmfrac._flow.wells import geometry
from pmfrac._mechanics import element
from pmfrac._mesh.local import LocalMesh
from pmfrac._mesh.locate import Located, locate
from pmfrac._simulation.history import History

#: By the probe's name, its columns. They are whole, and on rank 0 only.
Tables = dict[str, dict[str, Floats]]
# A point this near a fracture, relative to the size of its faces, also reads that.
_ON_FRACTURE = 0.2


class Probes:
    """Displacement is interpolated, pressure is linear in each cell, and the rest is constant."""

    def __init__(
        self, stepper: Stepper, history: History, warn: Callable[[str, str], None]
    ) -> None:
        self._stepper, self._history = stepper, history
        mesh, probes = stepper.domain.mesh, stepper.domain.case.probes
        self._points = {name: np.atleast_2d(points) for name, points in probes.items()}
        self._single = [name for name, points in probes.items() if points.ndim == 1]
        corners, keys = mesh.corners(mesh.owned_cells), mesh.cell_ids[mesh.owned_cells]
        self._found = {
            name: locate(mesh.comm, corners, keys, points) for name, points in self._points.items()
        }
        for name, found in self._found.items():
            if not found.anywhere.any():
                subject = (
                    "its point does not lie" if name in self._single else "none of its points lies"
                )
                raise InputError(f"-probe_{name}: {subject} in the mesh")
            if outside := int((~found.anywhere).sum()):
                warn(
                    f"probe {name}",
                    f"{outside} points of -probe_{name} lie outside the mesh, and read nan.",
                )
        self._on_faces = {name: _face_near(mesh, self._points[name]) for name in self._single}

    def sample(
        self, state: State, displacement: Floats | None, cell_fields: dict[str, Floats]
    ) -> Tables:
        """Sample the lines, from the fields of an output time."""
        lines = [name for name in self._points if name not in self._single]
        return self._in_rock(lines, state, displacement, cell_fields)

    def at_points(self, state: State) -> Tables:
        """Sample the single points. One on a fracture also has that face's values."""
        if not self._single:
            return {}
        mechanics, flow = self._stepper.mechanics, self._stepper.flow
        count, displacement = len(self._stepper.domain.mesh.owned_cells), None
        cells: dict[str, Floats] = {}
        faces = {"aperture": self._history.aperture(state)}
        if mechanics is not None and state.deformation is not None:
            displacement = mechanics.space.nodal(state.deformation.unknowns)
            traction = state.deformation.contact.traction
            faces |= {
                "opening": mechanics.opening(state.deformation),
                "slip": np.linalg.norm(mechanics.jump(state.deformation)[:, 1:], axis=1),
                "normal_traction": traction[:, 0],
                "shear_traction": np.linalg.norm(traction[:, 1:], axis=1),
                **mechanics.faults.fields(state.deformation.memory, traction[:, 0]),
            }
        if flow is not None and state.flow is not None:
            cells["porosity"] = flow.medium.porosity(state.flow.expansion)
            for name, values in flow.fluids.fields(state.flow.unknowns).items():
                cells[name], faces[f"fracture_{name}"] = np.split(
                    values[flow.network.coupled], [count]
                )
        if (heat := self._stepper.heat) is not None and state.heat is not None:
            faces["fracture_temperature"] = state.heat.temperature[heat.network.coupled[count:]]
        tables = self._in_rock(self._single, state, displacement, cells)
        for name, found in self._on_faces.items():
            if found.anywhere.all():
                columns = {field: values[found.elements] for field, values in faces.items()}
                tables.get(name, {}).update(self._gathered(found, columns))
        return tables

    def _in_rock(
        self,
        names: list[str],
        state: State,
        displacement: Floats | None,
        cell_fields: dict[str, Floats],
    ) -> Tables:
        mesh, mechanics, flow = (
            self._stepper.domain.mesh,
            self._stepper.mechanics,
            self._stepper.flow,
        )
        gradients = None
        if flow is not None and state.flow is not None and names:
            gradients = (
                resting_gradients(flow, state.flow)
                if state.balance is None
                else pressure_gradients(flow, state.balance)
            )
        heat, tables = self._stepper.heat, {}
        slopes = heat.gradients(state.heat, state.time) if heat and state.heat and names else None
        for name in names:
            points, found = self._points[name], self._found[name]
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
            if heat is not None and state.heat is not None and slopes is not None:
                nodes = heat.cells[found.elements]
                offsets = points[found.points] - heat.network.points[nodes]
                rise = (slopes[found.elements] * offsets).sum(axis=1)
                columns["temperature"] = state.heat.temperature[nodes] + rise
            columns = self._gathered(found, columns)
            if mesh.comm.rank == 0:
                place = zip("xyz", [*points.T, np.zeros(len(points))], strict=False)
                tables[name] = dict(place) | columns
        return tables

    def _gathered(self, found: Located, columns: dict[str, Floats]) -> dict[str, Floats]:
        table = {field: np.full(len(found.anywhere), np.nan) for field in columns}
        for places, part in self._stepper.domain.mesh.comm.gather((found.points, columns)) or ():
            for field, values in part.items():
                table[field][places] = values
        return table


def _face_near(mesh: LocalMesh, point: Floats) -> Located:
    """Find the fracture face of a point (1, dimension) that is on one, or as good as."""
    corners = mesh.faces.corners[: mesh.faces.owned]
    near = corners[geometry.near_box(corners, point, _ON_FRACTURE)]
    nearest = geometry.nearest_points(near, point[0])
    distances = np.linalg.norm(nearest - point, axis=1)
    rows = np.column_stack([distances, nearest])[distances <= _ON_FRACTURE * geometry.sizes(near)]
    best = min(np.vstack(mesh.comm.allgather(rows)).tolist(), default=[0.0, *point[0]])
    keys = mesh.point_keys[mesh.faces.points[: mesh.faces.owned]]
    return locate(mesh.comm, corners, keys, np.array([best[1:]]))
