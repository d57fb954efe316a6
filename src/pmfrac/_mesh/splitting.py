"""Split quadrilaterals, pyramids, prisms and hexahedra into simplices that conform.

A quadrilateral's diagonal follows from its four corners alone, so the cells on its two sides and
the groups that hold it all agree. As a rule it starts at the lowest corner (Dompierre et al. 1999).
A cell is then a cone over its faces, from one of its corners or else from its centre.
If neither will do, some of its diagonals are changed, and all is split again.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._errors import InputError
from pmfrac._mesh.serial import format_point, subsimplices

# The faces of each shape, by its number of corners, all turning the same way seen from outside.
_FACES = {
    5: "0321 014 124 234 304",
    6: "021 345 0143 1254 2035",
    8: "0321 4567 0154 1265 2376 3047",
}
# "Lowest" is along a direction that no mesh is aligned with, so node numbers do not matter.
_UP = np.array([1.0, 0.7548776662466927, 0.5698402909980532])
# The other diagonal wins if the usual one's triangles are worse by this factor. In 3D it must be
# much better, since it may cost its cells a centre point and twice the tetrahedra.
_WORSE = {2: 0.999, 3: 0.5}
# A cone from a corner is kept unless its thinnest tetrahedron is this much thinner.
_THINNER = 0.2
_FLAT = 1e-9
_MOST_PASSES = 12
_BATCH = 20_000


@dataclass(frozen=True)
class Split:
    """Simplices, in the order of the elements that they come from."""

    simplices: Indices
    parents: Indices


class Splitter:
    """Splits the elements of one mesh. `points` grows by the centres that cells need."""

    def __init__(self, points: Floats, cells: Indices, dimension: int) -> None:
        self.points, self._dimension = points, dimension
        self._quadrilaterals = [np.empty((0, 4), dtype=np.int64)]
        self._dented: list[Indices] = []
        self._ranks = np.argsort(np.argsort(points @ _UP, kind="stable"))
        # Diagonals that are settled: where a quadrilateral meets two tetrahedra, their edge.
        self._edges = np.empty(0, dtype=np.int64)
        if dimension == 3 and cells.shape[1] > 4:
            self._edges = np.unique(self._keys(subsimplices(cells[cells[:, 4] < 0, :4], 2)))

    @property
    def quadrilaterals(self) -> Indices:
        """The faces of 3D cells that were split, along the diagonal from corner 0 to corner 2."""
        return np.concatenate(self._quadrilaterals)

    def split(self, corners: Indices, dimension: int) -> Split:
        """Split padded rows of corners. Repeated corners make a simpler shape, or nothing."""
        points, known = self.points, len(self._quadrilaterals)
        for _ in range(_MOST_PASSES):
            self._dented = []
            split = self._split(corners, dimension)
            if not self._dented:
                return split
            self.points, self._quadrilaterals = points, self._quadrilaterals[:known]
            edges = [self._other_diagonals(cell) for cells in self._dented for cell in cells]
            self._edges = np.union1d(self._edges, self._keys(np.concatenate(edges)))
        raise self._refusal(self._dented[0][0])

    def _split(self, corners: Indices, dimension: int) -> Split:
        counts = (corners >= 0).sum(axis=1)
        whole = np.flatnonzero(counts == dimension + 1)
        simplices, parents = [corners[whole, : dimension + 1]], [whole]
        for count in np.setdiff1d(counts, [dimension + 1]):
            found = np.flatnonzero(counts == count)
            for rows in np.split(found, range(_BATCH, len(found), _BATCH)):
                shapes = corners[rows, :count]
                parts = (
                    self._tetrahedra(shapes) if dimension == 3 else _halves(self._turned(shapes))
                )
                kept = ~_has_repeats(parts)
                simplices.append(parts[kept])
                parents.append(np.repeat(rows, kept.sum(axis=1)))
        order = np.argsort(np.concatenate(parents), kind="stable")
        return Split(np.concatenate(simplices)[order], np.concatenate(parents)[order])

    def _keys(self, edges: Indices) -> Indices:
        return np.asarray(edges.min(axis=1) * len(self._ranks) + edges.max(axis=1))

    def _turned(self, quadrilaterals: Indices) -> Indices:
        """The same cycles of corners, each starting at an end of its diagonal."""
        turned = _rolled(quadrilaterals, self._ranks[quadrilaterals].argmin(axis=1))
        # In one order whichever way the cycle runs, so that both sides get the same round-off.
        backwards = self._ranks[turned[:, 1]] > self._ranks[turned[:, 3]]
        same = np.where(backwards[:, None], turned[:, [0, 3, 2, 1]], turned)
        corners = self.points[same]
        normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
        # The shape of the triangle at each corner: area over squared edges.
        ahead = np.roll(corners, -1, axis=1) - corners
        behind = np.roll(corners, 1, axis=1) - corners
        squares = (ahead**2 + behind**2 + (ahead - behind) ** 2).sum(axis=2)
        shapes = np.einsum("qcx,qx->qc", np.cross(ahead, behind), normals) / (squares + 1e-300)
        other = _WORSE[self._dimension] * shapes[:, ::2].min(axis=1) > shapes[:, 1::2].min(axis=1)
        usual, second = (self._is_edge(same[:, start::2]) for start in (0, 1))
        return _rolled(turned, np.where(usual != second, second, other).astype(int))

    def _is_edge(self, pairs: Indices) -> Mask:
        if not len(self._edges):
            return np.zeros(len(pairs), dtype=bool)
        keys = self._keys(pairs)
        places = np.searchsorted(self._edges, keys).clip(max=len(self._edges) - 1)
        return np.asarray(self._edges[places] == keys)

    def _faces(self, cells: Indices) -> list[Indices]:
        faces = [cells[:, list(map(int, face))] for face in _FACES[cells.shape[1]].split()]
        return [self._turned(face) if face.shape[1] == 4 else face for face in faces]

    def _tetrahedra(self, cells: Indices) -> Indices:
        """One on each triangle of each cell's surface; some have a repeated corner."""
        faces = self._faces(cells)
        self._quadrilaterals += [face for face in faces if face.shape[1] == 4]
        triangles, apexes, quality = self._cones(cells, faces)
        if (quality <= 0).any():
            self._dented.append(cells[quality <= 0])
        if (centred := np.flatnonzero(apexes < 0)).size:
            apexes[centred] = len(self.points) + np.arange(len(centred))
            self.points = np.concatenate([self.points, self.points[cells[centred]].mean(axis=1)])
        tips = np.broadcast_to(apexes[:, None, None], (*triangles.shape[:2], 1))
        return np.concatenate([tips, triangles], axis=2)

    def _cones(self, cells: Indices, faces: list[Indices]) -> tuple[Indices, Indices, Floats]:
        """Each cell's triangles, its best apex (-1 for the centre), and how good that is."""
        pieces = [_halves(face) if face.shape[1] == 4 else face[:, None] for face in faces]
        triangles = np.concatenate(pieces, axis=1)
        counts = [piece.shape[1] for piece in pieces]
        centres = self.points[cells].mean(axis=1)
        corners = self.points[triangles] - centres[:, None, None]
        normals = np.cross(corners[:, :, 1] - corners[:, :, 0], corners[:, :, 2] - corners[:, :, 0])
        volumes = np.einsum("ctx,ctx->ct", normals, corners[:, :, 0])
        signs = np.where(volumes.sum(axis=1) < 0, -1.0, 1.0)[:, None]
        real = ~_has_repeats(triangles)

        best, apexes = np.full(len(cells), -np.inf), cells[:, 0].copy()
        for apex in np.take_along_axis(cells, np.argsort(self._ranks[cells]), axis=1).T:
            bases = real & ~(triangles == apex[:, None, None]).any(axis=2)
            # A face at the apex must have its diagonal there, or it would give a flat cell.
            at_apex = np.column_stack([(face == apex[:, None]).any(axis=1) for face in faces])
            fits = ~(bases & np.repeat(at_apex, counts, axis=1)).any(axis=1)
            heights = volumes - np.einsum("ctx,cx->ct", normals, self.points[apex] - centres)
            quality = _evenness(signs * heights, bases)
            better = fits & (quality * (1 - 1e-6) > best)
            best[better], apexes[better] = quality[better], apex[better]
        from_centre = _evenness(signs * volumes, real)
        centred = best <= _THINNER * np.maximum(from_centre, 0)
        quality = np.where(centred, from_centre, best)
        flat = quality <= _FLAT * np.abs(volumes).sum(axis=1)
        return triangles, np.where(centred, -1, apexes), np.where(flat, 0.0, quality)

    def _other_diagonals(self, cell: Indices) -> Indices:
        """The fewest changes of diagonal that let a dented cell be split, as edges."""
        faces = self._faces(cell[None])
        free = [k for k, f in enumerate(faces) if f.shape[1] == 4 and not self._is_edge(f[:, ::2])]
        free.sort(key=lambda place: sorted(self._ranks[faces[place][0]]))
        flips = np.array(sorted(product((0, 1), repeat=len(free)), key=sum), dtype=int)
        trials = [np.repeat(face, len(flips), axis=0) for face in faces]
        for place, column in zip(free, flips.T, strict=True):
            trials[place] = _rolled(trials[place], column)
        quality = self._cones(np.tile(cell, (len(flips), 1)), trials)[2]
        if quality.max() <= 0:
            raise self._refusal(cell)
        chosen = flips[(quality > _THINNER * quality.max()).argmax()]
        edges = [faces[place][0, 1::2] for place, flip in zip(free, chosen, strict=True) if flip]
        return np.array(edges, dtype=np.int64).reshape(-1, 2)

    def _refusal(self, cell: Indices) -> InputError:
        return InputError(
            f"The cell at {format_point(self.points[cell].mean(axis=0))} is flat, twisted or has "
            "its corners out of order. If it is an interface cell of no thickness, add -mesh_join."
        )


def _rolled(quadrilaterals: Indices, starts: Indices) -> Indices:
    return np.take_along_axis(quadrilaterals, (starts[:, None] + np.arange(4)) % 4, axis=1)


def _halves(quadrilaterals: Indices) -> Indices:
    return quadrilaterals[:, [[0, 1, 2], [0, 2, 3]]]


def _has_repeats(simplices: Indices) -> Mask:
    return np.asarray((np.diff(np.sort(simplices, axis=-1), axis=-1) == 0).any(axis=-1))


def _evenness(volumes: Floats, counted: Mask) -> Floats:
    """The least volume times their number; infinite if there is none, as the cell has collapsed."""
    least = np.where(counted, volumes, np.inf).min(axis=1)
    return np.asarray(least * np.maximum(counted.sum(axis=1), 1))
