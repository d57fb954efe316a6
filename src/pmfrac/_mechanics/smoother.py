"""Multigrid's finest smoother: Gauss-Seidel on small overlapping patches of nodes.

It is bound by memory traffic, so it keeps its own copy of the Jacobian, by blocks and in single
precision. That is safe because it starts from zero, and so never multiplies a large, smooth vector.
Each rank also sweeps over its ghosts, so that a patch stays whole where the ranks meet.
"""

from typing import Annotated

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._compiled import Array, IndexVector, OutVector, Places, Vector, kernel, routine
from pmfrac._mechanics.patches import find_patches
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._parallel.petsc import event, indices

_Singles = Annotated[NDArray[np.float32], Array(np.float32, 1)]
_OutSingles = Annotated[NDArray[np.float32], Array(np.float32, 1, True)]
_NODES_A_COPY = 10_000
# Outweighs the rounding of the matrix, should a patch hold the whole of a loose block.
_DIAGONAL_EXCESS = 1e-6


class PatchSmoother:
    """A PETSc preconditioner: two sweeps."""

    def __init__(self, stiffness: Stiffness, coordinates: Floats) -> None:
        self._numbering = numbering = stiffness.space.numbering
        self._dimension = dimension = stiffness.space.dimension
        patches = find_patches(stiffness.space, coordinates)
        # Here the local nodes are in the order in which a sweep meets them.
        self._order = np.argsort(np.unique(patches.indices, return_index=True)[1])
        self._owned = np.argsort(self._order)[: numbering.owned]
        patches = patches[:, self._order].sorted_indices()
        self._starts, self._columns, self._blocks = _local_blocks(
            stiffness, numbering.global_indices[self._order]
        )

        self._own_jumps = stiffness.jumps[:, 0] // dimension
        is_jump = np.zeros(numbering.owned)
        is_jump[self._own_jumps] = 1.0
        self._jumps = np.flatnonzero(self._spread(is_jump))
        self._entries = _entries_of(self._starts, self._jumps)
        self._faces = np.repeat(np.arange(len(self._jumps)), np.diff(self._starts)[self._jumps])
        self._stiffness = self._blocks[self._entries]

        self._patches_of_faces = sparse.csr_matrix(patches[:, self._jumps].T)
        places = np.append(0, np.cumsum((np.diff(patches.indptr) * dimension) ** 2))
        self._patches = patches.indptr.astype(np.int64), patches.indices.astype(np.uint32), places
        self._inverses = np.empty(places[-1], dtype=np.float32)
        self._is_outdated = np.ones(patches.shape[0], dtype=bool)

    def set_equations(self, elastic: Floats, spring: Floats, changed: Mask) -> None:
        """Replace the rows of the faces that have changed (collective)."""
        width = self._dimension**2
        table = np.zeros((self._numbering.owned, 2 * width + 1))
        table[self._own_jumps] = np.column_stack(
            [elastic.reshape(-1, width), spring.reshape(-1, width), changed]
        )
        table = self._spread(table)[self._jumps]
        pairs = table[:, :-1].reshape(-1, 2, self._dimension, self._dimension)
        chosen = np.flatnonzero(table[self._faces, -1])
        faces, entries = self._faces[chosen], self._entries[chosen]
        blocks = pairs[faces, 0] @ self._stiffness[chosen]
        is_diagonal = self._columns[entries] == self._jumps[faces]
        blocks[is_diagonal] += pairs[faces[is_diagonal], 1]
        self._blocks[entries] = blocks
        self._is_outdated[self._patches_of_faces[table[:, -1] > 0].indices] = True

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        """Relax from zero (PETSc calls this)."""
        dimension = self._dimension
        matrix = dimension, self._starts, self._columns, self._blocks.ravel()
        if self._is_outdated.any():
            with event("MultigridPatches"):
                _invert(*matrix, *self._patches, np.flatnonzero(self._is_outdated), self._inverses)
            self._is_outdated[:] = False
        forces = self._spread(residual.array_r.reshape(-1, dimension)).ravel()
        solution = np.zeros(len(forces))
        with event("MultigridSmooth"):
            _sweep(*matrix, *self._patches, self._inverses, forces, solution)
        step.array[:] = solution.reshape(-1, dimension).take(self._owned, axis=0).ravel()

    def _spread(self, owned: Floats) -> Floats:
        return self._numbering.with_ghosts(owned).take(self._order, axis=0)


def _entries_of(starts: Indices, rows: Indices) -> Indices:
    """List the places of these rows' entries in a sparse matrix."""
    lengths = np.diff(starts)[rows]
    shifts = starts[rows] - (np.cumsum(lengths) - lengths)
    return np.asarray(np.arange(lengths.sum()) + np.repeat(shifts, lengths))


def _local_blocks(
    stiffness: Stiffness, nodes: Indices
) -> tuple[Indices, NDArray[np.uint32], NDArray[np.float32]]:
    """Copy the couplings among these nodes, in pieces that take little memory."""

    def unknowns(chosen: Indices) -> PETSc.IS:
        listed = indices(stiffness.space.unknowns_of(np.sort(chosen)).ravel())
        return PETSc.IS().createGeneral(listed, comm=PETSc.COMM_SELF)

    block, everything = (stiffness.space.dimension,) * 2, unknowns(nodes)
    renumbered = np.argsort(nodes).astype(np.uint32)
    pieces = stiffness.comm.allreduce(min(len(nodes) // _NODES_A_COPY + 1, 16), op=MPI.MAX)
    lengths, columns, blocks = [np.zeros(1, dtype=np.int64)], [], []
    for chosen in np.array_split(nodes, pieces):
        (part,) = stiffness.matrix.createSubMatrices([unknowns(chosen)], [everything])
        rows = sparse.csr_matrix(part.getValuesCSR()[::-1], part.getSize(), np.float32).tobsr(block)
        part.destroy()
        places = np.argsort(np.argsort(chosen))
        entries = _entries_of(rows.indptr, places)
        lengths.append(np.diff(rows.indptr)[places])
        columns.append(renumbered[rows.indices[entries]])
        blocks.append(rows.data.take(entries, axis=0))
    return np.cumsum(np.concatenate(lengths)), np.concatenate(columns), np.concatenate(blocks)


@kernel
def _invert(
    dimension: int,
    starts: IndexVector,
    columns: Places,
    blocks: _Singles,
    patch_starts: IndexVector,
    members: Places,
    places: IndexVector,
    chosen: IndexVector,
    inverses: _OutSingles,
) -> None:
    """Store the inverses of the chosen patches' matrices."""
    position = np.full(len(starts), -1)
    for patch in chosen:
        nodes = members[patch_starts[patch] : patch_starts[patch + 1]]
        size = len(nodes) * dimension
        matrix = np.zeros((size, size))
        for place in range(len(nodes)):
            position[nodes[place]] = place * dimension
        for node in nodes:
            for entry in range(starts[node], starts[node + 1]):
                column = position[columns[entry]]
                if column >= 0:
                    for i in range(dimension):
                        for j in range(dimension):
                            value = blocks[(entry * dimension + i) * dimension + j]
                            matrix[position[node] + i, column + j] = value
        for node in nodes:
            position[node] = -1
        for i in range(size):
            matrix[i, i] *= 1 + _DIAGONAL_EXCESS
        _invert_in_place(matrix)
        for i in range(size):
            for j in range(size):
                inverses[places[patch] + i * size + j] = matrix[j, i]


@routine
def _invert_in_place(matrix: Floats) -> None:
    """Gauss-Jordan with pivoting. Numba's LAPACK would raise on one rank, inside PETSc."""
    size = len(matrix)
    pivots, row = np.empty(size, dtype=np.int64), np.empty(size)
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        pivots[k], scale = best, 1 / matrix[best, k]
        matrix[best, k] = 1.0
        for j in range(size):
            row[j], matrix[best, j] = matrix[best, j] * scale, matrix[k, j]
        for i in range(size):
            factor, matrix[i, k] = matrix[i, k], 0.0
            for j in range(size):
                matrix[i, j] -= factor * row[j]
        for j in range(size):
            matrix[k, j] = row[j]
    for k in range(size - 1, -1, -1):
        for i in range(size):
            matrix[i, k], matrix[i, pivots[k]] = matrix[i, pivots[k]], matrix[i, k]


@kernel
def _sweep(
    dimension: int,
    starts: IndexVector,
    columns: Places,
    blocks: _Singles,
    patch_starts: IndexVector,
    members: Places,
    places: IndexVector,
    inverses: _Singles,
    forces: Vector,
    solution: OutVector,
) -> None:
    """Solve on each patch in turn, twice. A backward sweep would stream the matrix more slowly."""
    count, largest = len(patch_starts) - 1, 0
    for patch in range(count):
        largest = max(largest, patch_starts[patch + 1] - patch_starts[patch])
    residual, change = np.empty(largest * dimension), np.empty(largest * dimension)
    # Unsigned indices spare Numba a test for negative ones.
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for turn in range(2 * count):
        patch = turn if turn < count else turn - count
        size = np.uint64(0)
        for member in range(patch_starts[patch], patch_starts[patch + 1]):
            node = np.uint64(members[member])
            first, last = np.uint64(starts[node]), np.uint64(starts[node + one])
            if dimension == 2:
                x, y = forces[two * node], forces[two * node + one]
                for entry in range(first, last):
                    at, row = two * columns[entry], two * two * entry
                    u, v = solution[at], solution[at + one]
                    x -= blocks[row] * u + blocks[row + one] * v
                    y -= blocks[row + two] * u + blocks[row + three] * v
                residual[size], residual[size + one] = x, y
                size += two
                continue
            x, y, z = forces[three * node], forces[three * node + one], forces[three * node + two]
            for entry in range(first, last):
                at, row = three * columns[entry], three * three * entry
                u, v, w = solution[at], solution[at + one], solution[at + two]
                x -= blocks[row] * u + blocks[row + one] * v + blocks[row + two] * w
                row += three
                y -= blocks[row] * u + blocks[row + one] * v + blocks[row + two] * w
                row += three
                z -= blocks[row] * u + blocks[row + one] * v + blocks[row + two] * w
            residual[size], residual[size + one], residual[size + two] = x, y, z
            size += three
        for i in range(size):
            change[i] = 0.0
        for j in range(size):
            column, value = np.uint64(places[patch]) + j * size, residual[j]
            for i in range(size):
                change[i] += inverses[column + i] * value
        for member in range(patch_starts[patch], patch_starts[patch + 1]):
            for axis in range(dimension):
                place = (member - patch_starts[patch]) * dimension + axis
                solution[members[member] * dimension + axis] += change[place]
