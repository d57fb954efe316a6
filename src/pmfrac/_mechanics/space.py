"""The displacement unknowns, which jump across fractures.

Fracture faces divide the cells around a vertex or an edge into sectors, and the point has a node
for each sector. Tips, bends, junctions and ends on the boundary then need no special case.

Each fracture face also has a node that only the cell on its plus side uses. That node's unknowns
are not a displacement but the face's mean jump, in the face's frame. The contact laws then act on
unknowns directly, and a face's multiplier is the reaction on them.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pmfrac._arrays import Floats, Indices
from pmfrac._mechanics import element
from pmfrac._mesh import simplex
from pmfrac._mesh.local import KEYS_PER_CELL, LocalMesh


class DisplacementSpace:
    """The nodes, and the change from unknowns to nodal displacements."""

    def __init__(self, mesh: LocalMesh) -> None:
        self.mesh = mesh
        self.dimension = dimension = mesh.dimension
        self.quadratic = element.quadratic_count(dimension)
        points = [mesh.cell_vertices, mesh.cell_edges, mesh.cell_faces][:dimension]
        cell_points = np.hstack(points)
        sectors, counts = _sectors(mesh, cell_points)
        self.numbering = numbering = mesh.number(counts)
        #: Valid on the points of owned cells; -1 for the bubble of a face that is no fracture.
        self.cell_nodes = np.where(sectors < 0, -1, numbering.first[cell_points] + sectors)
        self._known = np.zeros(mesh.point_count, dtype=bool)
        self._known[cell_points[mesh.owned_cells]] = True
        self.cell_nodes[~self._known[cell_points]] = -1

        faces = mesh.faces
        #: The fracture faces of owned cells, the owned faces first, and their jump nodes.
        self.touched_faces = np.flatnonzero(self._known[faces.points])
        self.jump_nodes = numbering.first[faces.points[self.touched_faces]]
        #: From nodal displacements to those faces' mean jumps.
        self.mean_jump = self._mean_jump()
        #: From local unknowns to local nodal displacements.
        self.to_nodal = self._to_nodal()

    def unknowns_of(self, nodes: Indices) -> Indices:
        """Give the unknowns (..., dimension) of nodes."""
        return nodes[..., None] * self.dimension + np.arange(self.dimension)

    def nodal(self, unknowns: Floats) -> Floats:
        """Turn this rank's unknowns into displacements (local nodes, dimension)."""
        local = self.numbering.with_ghosts(unknowns.reshape(-1, self.dimension))
        return np.asarray(self.to_nodal @ local.ravel()).reshape(-1, self.dimension)

    def generalised(self, forces: Floats) -> Floats:
        """Turn forces on local nodes into those on this rank's unknowns: `nodal` transposed."""
        local = (self._from_nodal @ forces.ravel()).reshape(-1, self.dimension)
        return self.numbering.summed_on_owners(local).ravel()

    @cached_property
    def _from_nodal(self) -> sparse.csr_matrix:
        return self.to_nodal.T.tocsr()

    def node_table(self) -> tuple[Floats, Indices]:
        """Give the local nodes' coordinates, and keys that are the same on any partition."""
        mesh = self.mesh
        coordinates = np.zeros((self.numbering.size + 1, self.dimension))
        keys = np.full(self.numbering.size + 1, np.iinfo(np.int64).max)
        for place, span in enumerate(element.node_corners(self.dimension)):
            nodes = self.cell_nodes[:, place]  # -1 lands in the spare last row
            coordinates[nodes] = mesh.coordinates[mesh.cell_vertices[:, span]].mean(axis=1)
            np.minimum.at(keys, nodes, mesh.cell_ids * KEYS_PER_CELL + place)
        return coordinates[:-1], keys[:-1]

    def face_rule(self, cells: Indices, slots: Indices) -> tuple[Floats, Floats, Floats]:
        """Give quadrature points, weights and the cells' shape functions on faces of cells."""
        barycentric, weights = element.face_quadrature(self.dimension)
        corners = self.mesh.corners(cells)
        points = barycentric[slots] @ corners
        face_corners = corners[
            np.arange(len(cells))[:, None], simplex.facet_corners(self.dimension)[slots]
        ]
        weights = simplex.measures(face_corners)[:, None] * weights * self.mesh.sweep(points)
        return points, weights, np.stack([element.shape_values(on) for on in barycentric])[slots]

    def _mean_jump(self) -> sparse.csr_matrix:
        faces, chosen, dimension = self.mesh.faces, self.touched_faces, self.dimension
        rows, columns, values = [], [], []
        for side, sign in enumerate((1.0, -1.0)):
            cells, slots = faces.cells[chosen, side], faces.slots[chosen, side]
            _, weights, shapes = self.face_rule(cells, slots)
            means = np.einsum("fq,fqa->fa", weights, shapes) / weights.sum(axis=1)[:, None]
            # A corner's function has no mean on a triangle, and its round-off would fill the rows.
            counts = ~element.node_corners(dimension).T[slots] & (np.abs(means) > 1e-12)
            face, place = np.nonzero(counts)
            blocks = sign * means[face, place, None, None] * faces.frames[chosen[face]]
            rows.append(np.repeat(self.unknowns_of(face), dimension))
            nodes = self.cell_nodes[cells[face], place]
            columns.append(np.tile(self.unknowns_of(nodes), dimension).ravel())
            values.append(blocks.ravel())
        return sparse.csr_matrix(
            (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))),
            shape=(len(chosen) * dimension, self.numbering.size * dimension),
        )

    def _to_nodal(self) -> sparse.csr_matrix:
        """Solve mean jump = weight * frame * (own node) + the rest, for the own node."""
        size = self.numbering.size * self.dimension
        unknowns = self.unknowns_of(self.jump_nodes).ravel()
        select = sparse.csr_matrix(
            (np.ones(len(unknowns)), (np.arange(len(unknowns)), unknowns)), (len(unknowns), size)
        )
        keep = sparse.identity(size, format="csr") - select.T @ select
        own = self.mean_jump @ select.T
        # Each block of `own` is a multiple of a rotation.
        inverse = own.T @ sparse.diags(1 / (own @ own.T).diagonal()) if len(unknowns) else own
        return sparse.csr_matrix(keep + select.T @ (inverse @ (select - self.mean_jump @ keep)))


def _sectors(mesh: LocalMesh, cell_points: Indices) -> tuple[Indices, Indices]:
    """Give each cell's sector at each of its points, and the number of sectors at each point."""
    spans = element.node_corners(mesh.dimension)
    is_fracture = mesh.point_fractures >= 0
    split = np.zeros(mesh.point_count, dtype=bool)
    cells, slots = np.nonzero(is_fracture[mesh.cell_faces])
    split[cell_points[cells][~spans.T[slots]]] = True

    quadratic = element.quadratic_count(mesh.dimension)
    sectors = np.zeros(cell_points.shape, dtype=np.int64)
    sectors[:, quadratic:] = -1
    counts = np.zeros(mesh.point_count, dtype=np.int64)
    counts[cell_points[:, :quadratic]] = 1
    cells, places = np.nonzero(split[cell_points])
    if len(cells) == 0:
        return sectors, counts

    # Two cells share a sector if they share a face that holds the point and is no fracture.
    points, faces = cell_points[cells, places], mesh.cell_faces[cells]
    entry, slot = np.nonzero(~spans[places] & ~is_fracture[faces])
    _, bridges = np.unique(
        points[entry] * mesh.point_count + faces[entry, slot], return_inverse=True
    )
    size = len(cells) + len(entry)
    graph = sparse.coo_matrix((np.ones(len(entry)), (entry, len(cells) + bridges)), (size, size))
    _, components = np.unique(connected_components(graph)[1][: len(cells)], return_inverse=True)

    # Ordering a point's sectors by their smallest cell makes all ranks agree on them.
    order = np.lexsort([mesh.cell_ids[cells], points])
    leaders = order[np.sort(np.unique(components[order], return_index=True)[1])]
    ranks = np.empty(len(leaders), dtype=np.int64)
    ranks[components[leaders]] = np.arange(len(leaders)) - np.searchsorted(
        points[leaders], points[leaders]
    )
    sectors[cells, places] = ranks[components]
    counts[split] = np.bincount(points[leaders], minlength=mesh.point_count)[split]
    return sectors, counts
