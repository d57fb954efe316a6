"""Supports and external forces: boundary conditions, weight, body force and pre-stress."""

from collections.abc import Callable

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._case import Expression, Rock
from pmfrac._mechanics import element
from pmfrac._mechanics.elasticity import cell_batches
from pmfrac._mechanics.space import DisplacementSpace
from pmfrac._mesh.domain import Domain
from pmfrac._mesh.in_situ import boundary_faces, in_situ_tractions
from pmfrac._mesh.materials import Material, is_transient
from pmfrac._parallel.collective import shared_errors

# Nodes nearer the axis than this part of the mesh's size lie on it.
_ON_AXIS = 1e-12


class Supports:
    """This rank's prescribed displacement unknowns. Where groups meet, the later one holds."""

    def __init__(self, domain: Domain, space: DisplacementSpace, coordinates: Floats) -> None:
        mesh = domain.mesh
        self._comm = mesh.comm
        self._conditions: list[tuple[Indices, Floats, Expression]] = []
        for (name, depth), boundary in domain.case.boundaries.items():
            nodes = _nodes_of_group(space, name, depth)
            for axis, value in enumerate((boundary.ux, boundary.uy, boundary.uz)):
                if value is not None:
                    self._conditions.append(
                        (nodes * mesh.dimension + axis, coordinates[nodes], value)
                    )
        radial = np.empty(0, dtype=int)
        if mesh.axisymmetric:
            radii = coordinates[: space.numbering.owned, 1]
            radial = 2 * np.flatnonzero(radii <= _ON_AXIS * mesh.diameter) + 1
        self.unknowns = np.unique(np.concatenate([radial, *(held[0] for held in self._conditions)]))

    def values(self, time: float) -> Floats:
        """Give the displacements of `unknowns`."""
        values = np.zeros(len(self.unknowns))
        with shared_errors(self._comm):
            for unknowns, points, expression in self._conditions:
                values[np.searchsorted(self.unknowns, unknowns)] = expression(points, time)
        return values


def _nodes_of_group(space: DisplacementSpace, name: str, depth: int) -> Indices:
    """Find this rank's nodes, of every sector, on a group of points, lines or faces."""
    mesh = space.mesh
    members = mesh.in_group(name, depth)
    if depth == mesh.dimension - 1:
        # Go by cells: where a fracture parts two groups, each holds only its own side.
        cells, slots = np.nonzero(members[mesh.cell_faces])
        nodes = space.cell_nodes[cells][~element.node_corners(mesh.dimension).T[slots]]
        return np.unique(nodes[(nodes >= 0) & (nodes < space.numbering.owned)])
    if depth == 1:
        cells, edges = np.nonzero(members[mesh.cell_edges])
        members[mesh.cell_vertices[cells][element.node_corners(3)[4 + edges]]] = True
    return np.flatnonzero(members[space.numbering.points[: space.numbering.owned]])


class ExternalForces:
    """The forces on this rank's unknowns that do not come from the fluids."""

    def __init__(self, domain: Domain, space: DisplacementSpace) -> None:
        self._domain, self._space = domain, space
        self._body_varies = domain.rock.anywhere(lambda rock: is_transient(*rock.body_force or ()))
        self._surface_varies = any(
            is_transient(boundary.load, *boundary.traction or ())
            or (domain.case.site.stress is not None and is_transient(boundary.in_situ))
            for boundary in domain.case.boundaries.values()
        )
        self._body, self._surface = (
            self._sum(self._add_body, 0.0),
            self._sum(self._add_surface, 0.0),
        )

    def at(self, time: float) -> tuple[Floats, float]:
        """Give the forces at a time, and the largest stress that they stand for on this rank."""
        body = self._sum(self._add_body, time) if self._body_varies else self._body
        surface = self._sum(self._add_surface, time) if self._surface_varies else self._surface
        return np.asarray(body[0] + surface[0]), max(body[1], surface[1])

    def _sum(self, add: Callable[[Floats, float], float], time: float) -> tuple[Floats, float]:
        # The spare last row takes what falls on absent bubbles.
        forces = np.zeros((self._space.numbering.size + 1, self._space.dimension))
        with shared_errors(self._domain.mesh.comm):
            stress = add(forces, time)
        return self._space.generalised(forces[:-1]), stress

    def _add_body(self, forces: Floats, time: float) -> float:
        """Add the forces, and give the largest stress that they stand for."""
        gravity, material = self._domain.case.gravity, self._domain.rock
        if gravity is None and not material.anywhere(
            lambda rock: rock.prestress or rock.body_force
        ):
            return 0.0
        largest, diameter = 0.0, self._domain.mesh.diameter
        for batch in cell_batches(self._space):
            shape = batch.points.shape
            sampled = material.at(
                np.repeat(batch.cells, shape[1]), batch.points.reshape(-1, shape[2])
            )
            body = components(sampled, lambda rock: rock.body_force, shape[2], time)
            if gravity is not None:
                body += components(sampled, lambda rock: (rock.density,), 1) * gravity
            stress = components(sampled, lambda rock: rock.prestress, 6).reshape(*shape[:2], 6)
            nodal = batch.shapes.T @ (body.reshape(shape) * batch.weights[..., None])
            np.add.at(forces, batch.nodes, nodal - batch.stress_forces(stress))
            largest = max(largest, _largest(stress), _largest(body) * diameter)
        return largest

    def _add_surface(self, forces: Floats, time: float) -> float:
        mesh, space, largest = self._domain.mesh, self._space, 0.0
        for (name, depth), boundary in self._domain.case.boundaries.items():
            if boundary.load is None and boundary.traction is None:
                continue
            faces = np.flatnonzero(mesh.in_group(name, depth))
            faces = faces[mesh.owned[mesh.face_cells[faces, 0]]]
            cells = mesh.face_cells[faces, 0]
            points, weights, shapes = space.face_rule(cells, mesh.face_slots[faces, 0])
            flat = points.reshape(-1, mesh.dimension)
            traction = np.zeros(points.shape)
            for axis, value in enumerate(boundary.traction or ()):
                traction[..., axis] = value(flat, time).reshape(weights.shape)
            if boundary.load is not None:
                load = boundary.load(flat, time).reshape(weights.shape)
                traction -= load[..., None] * mesh.outward_normals(faces)[:, None]
            nodal = np.einsum("fq,fqa,fqk->fak", weights, shapes, traction)
            np.add.at(forces, space.cell_nodes[cells], nodal)
            largest = max(largest, _largest(traction))
        if self._domain.case.site.stress is not None:
            faces = boundary_faces(self._domain)
            cells = mesh.face_cells[faces, 0]
            points, weights, shapes = space.face_rule(cells, mesh.face_slots[faces, 0])
            traction = in_situ_tractions(self._domain, faces, points, time)
            nodal = np.einsum("fq,fqa,fqk->fak", weights, shapes, traction)
            np.add.at(forces, space.cell_nodes[cells], nodal)
            largest = max(largest, _largest(traction))
        return largest


def _largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))


def components(
    material: Material[Rock],
    pick: Callable[[Rock], tuple[Expression, ...] | None],
    count: int,
    time: float = 0.0,
) -> Floats:
    """Evaluate a vector property on this rank alone; components that are not given are 0."""
    values = np.zeros((len(material.kinds), count))
    for rock, chosen in material.parts():
        for place, expression in enumerate(pick(rock) or ()):
            values[chosen, place] = material.evaluate(expression, chosen, time)
    return values
