"""One rank's part of the mesh as arrays. Indices number its points; cells come first."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._mesh import simplex
from pmfrac._mesh.numbering import Numbering
from pmfrac._mesh.plex import MeshPoints
from pmfrac._parallel.collective import Rows, global_max

# Keys that are the same on any partition: cell identity * KEYS_PER_CELL + a place in the cell.
KEYS_PER_CELL = 16


@dataclass(frozen=True)
class FractureFaces:
    """The fracture faces whose two cells this rank sees; its own come first.

    Side 0, the paper's plus side, is the cell of smaller identity.
    """

    names: tuple[str, ...]
    owned: int
    rows: Rows
    points: Indices
    fractures: Indices  # into names
    cells: Indices  # (n, 2)
    slots: Indices  # (n, 2): the corner of each cell that lies opposite the face
    vertices: Indices  # (n, dimension)
    corners: Floats
    centres: Floats
    sizes: Floats
    areas: Floats  # sizes, swept around the axis if axisymmetric
    frames: Floats  # (n, dimension, dimension): the normal out of side 0, then the tangents


class LocalMesh:
    """The cells that this rank owns, and a layer of ghosts around them."""

    def __init__(
        self, comm: MPI.Comm, part: MeshPoints, fractures: Sequence[str], axisymmetric: bool
    ) -> None:
        self.comm = comm
        self.axisymmetric = axisymmetric
        self.dimension = dimension = part.coordinates.shape[1]
        # The order of the fractures is that of their rows in a checkpoint.
        self.fingerprint = f"{part.fingerprint} {axisymmetric} {list(fractures)}"
        self.cell_ids = part.cell_ids
        self.group_sets = part.group_sets
        self.point_sets = part.point_sets
        self.point_count = len(self.point_sets)
        self.coordinates, self._forest = part.coordinates, part.forest

        closures = part.closures
        self.cell_vertices = closures[:, -dimension - 1 :]
        self.cell_edges = closures[
            :, -dimension - 1 - len(simplex.EDGES[dimension]) : -dimension - 1
        ]
        # Face i lies opposite corner i.
        self.cell_faces = closures[:, [2, 3, 1] if dimension == 2 else [4, 3, 2, 1]]

        self.owned = np.ones(self.point_count, dtype=bool)
        if comm.size > 1:
            self.owned[self._forest.getGraph()[1]] = False
        self.owned_cells = np.flatnonzero(self.owned[: len(closures)])
        self.cell_rows = Rows(
            comm, self.cell_ids[self.owned_cells], comm.allreduce(len(self.owned_cells))
        )

        #: Valid on the points of owned cells, which see all the cells around them.
        self.point_keys = np.full(self.point_count, np.iinfo(np.int64).max)
        keys = self.cell_ids[:, None] * KEYS_PER_CELL + np.arange(closures.shape[1])
        np.minimum.at(self.point_keys, closures.ravel(), keys.ravel())
        owned_points = np.flatnonzero(self.owned)
        self._owned_points = owned_points[np.argsort(self.point_keys[owned_points])]

        #: For each face, its cells by identity, or -1, and the corners that lie opposite it.
        self.face_cells = np.full((self.point_count, 2), -1, dtype=np.int32)
        self.face_slots = np.zeros((self.point_count, 2), dtype=np.int8)
        for slot, faces in enumerate(self.cell_faces.T):
            sides = (self.point_keys[faces] // KEYS_PER_CELL != self.cell_ids).astype(int)
            self.face_cells[faces, sides] = np.arange(len(faces))
            self.face_slots[faces, sides] = slot

        #: For each face, its fracture, or -1.
        self.point_fractures = self._fracture_of_points(fractures)
        self.faces = self._fracture_faces(tuple(fractures))
        is_vertex = np.zeros(self.point_count, dtype=bool)
        is_vertex[self.cell_vertices] = True
        corners = self.coordinates[is_vertex]
        high = global_max(comm, corners.max(axis=0, initial=-np.inf))
        low = -global_max(comm, -corners.min(axis=0, initial=np.inf))
        self.diameter = float(np.linalg.norm(high - low))

    def corners(self, cells: Indices | slice) -> Floats:
        """Give the cells' corner coordinates (n, dimension + 1, dimension)."""
        return self.coordinates[self.cell_vertices[cells]]

    def sweep(self, points: Floats) -> Floats:
        """Give the weight that turns a measure in the plane into that of its ring, or 1."""
        return 2 * np.pi * points[..., 1] if self.axisymmetric else np.ones(points.shape[:-1])

    def in_group(self, name: str, dimension: int) -> Mask:
        """Mark the mesh points that are members of a physical group."""
        return self._in_sets(lambda depth, names: depth == dimension and name in names)

    def face_vertices(self, faces: Indices) -> Indices:
        """Give the faces' vertices, in the order in which their first cell has them."""
        corners = simplex.facet_corners(self.dimension)[self.face_slots[faces, 0]]
        return self.cell_vertices[self.face_cells[faces, :1], corners]

    def face_ridges(self, faces: Indices) -> Indices:
        """Give the vertices (2D) or edges (3D) of faces; ridge i lies opposite vertex i."""
        if self.dimension == 2:
            return self.face_vertices(faces)[:, ::-1]
        edge_of = np.zeros((4, 4), dtype=int)
        edge_of[tuple(simplex.EDGES[3].T)] = np.arange(6)
        ends = simplex.facet_corners(3)[:, simplex.facet_corners(2)]
        edges = (edge_of + edge_of.T)[ends[..., 0], ends[..., 1]]
        return self.cell_edges[self.face_cells[faces, :1], edges[self.face_slots[faces, 0]]]

    def outward_normals(self, faces: Indices) -> Floats:
        """Give the unit normals that point out of the faces' first cells."""
        gradients = simplex.barycentric_gradients(self.corners(self.face_cells[faces, 0]))
        inward = gradients[np.arange(len(faces)), self.face_slots[faces, 0]]
        return np.asarray(-inward / np.linalg.norm(inward, axis=1, keepdims=True))

    def number(self, counts: Indices) -> Numbering:
        """Number `counts[point]` items on each point; only a point's owner needs the count."""
        return Numbering(self.comm, self._forest, self._owned_points, counts)

    def _in_sets(self, accept: Callable[[int, frozenset[str]], bool]) -> Mask:
        return np.asarray(np.array([accept(*entry) for entry in self.group_sets])[self.point_sets])

    def _fracture_of_points(self, names: Sequence[str]) -> Indices:
        places = {name: place for place, name in enumerate(names)}
        of_sets = [
            max((places.get(name, -1) for name in found), default=-1)
            if depth == self.dimension - 1
            else -1
            for depth, found in self.group_sets
        ]
        return np.asarray(np.array(of_sets, dtype=np.int32)[self.point_sets])

    def _fracture_faces(self, names: tuple[str, ...]) -> FractureFaces:
        points = np.flatnonzero((self.point_fractures >= 0) & (self.face_cells[:, 1] >= 0))
        points = points[np.lexsort([self.point_keys[points], ~self.owned[points]])]
        owned = int(self.owned[points].sum())
        fractures = self.point_fractures[points].astype(np.int64)
        keys = fractures * self.cell_rows.total * KEYS_PER_CELL + self.point_keys[points]
        vertices = self.face_vertices(points)
        corners = self.coordinates[vertices]
        centres, sizes = corners.mean(axis=1), simplex.measures(corners)
        normals = self.outward_normals(points)
        along = corners[:, 1] - corners[:, 0]
        axes = [normals, along / np.linalg.norm(along, axis=1, keepdims=True)]
        if self.dimension == 3:
            axes.append(np.cross(axes[0], axes[1]))
        return FractureFaces(
            names=names,
            owned=owned,
            rows=Rows.from_keys(self.comm, keys[:owned]),
            points=points,
            fractures=fractures,
            cells=self.face_cells[points],
            slots=self.face_slots[points].astype(int),
            vertices=vertices,
            corners=corners,
            centres=centres,
            sizes=sizes,
            areas=sizes * self.sweep(centres),
            frames=np.stack(axes, axis=1),
        )
