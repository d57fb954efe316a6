"""Gauss-Seidel on small overlapping patches of nodes, within one rank.

It is bound by memory traffic, so it has its own copy of the matrix, by blocks and in single
precision. That is safe because it starts from zero, and so never multiplies a large, smooth vector.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pmfrac._arrays import Floats, Indices
from pmfrac._compiled import (
    Array,
    IndexVector,
    OutIndices,
    OutVector,
    Places,
    Vector,
    kernel,
    routine,
)
from pmfrac._parallel.petsc import event

Singles = Annotated[NDArray[np.float32], Array(np.float32, 1)]
_OutSingles = Annotated[NDArray[np.float32], Array(np.float32, 1, True)]
_OutPlaces = Annotated[NDArray[np.uint32], Array(np.uint32, 1, True)]
# Outweighs the rounding of the matrix, should a patch hold the whole of a loose block.
_DIAGONAL_EXCESS = 1e-6


class Sweeps:
    """The matrix has blocks of 2 or 3, and `patches` a row of nodes for each patch."""

    def __init__(self, matrix: sparse.bsr_matrix, patches: sparse.csr_matrix) -> None:
        width = matrix.blocksize[0]
        self._blocks = np.ascontiguousarray(matrix.data, np.float32)
        columns = _unsigned(matrix.indices)
        self._matrix = width, matrix.indptr.astype(np.int64), columns, self._blocks.reshape(-1)
        places = np.append(0, np.cumsum((np.diff(patches.indptr) * width) ** 2))
        self._patches = patches.indptr.astype(np.int64), patches.indices.astype(np.uint32), places
        self._inverses = np.empty(places[-1], dtype=np.float32)
        self._is_outdated = np.ones(patches.shape[0], dtype=bool)

    def change(self, entries: Indices, blocks: Floats, patches: Indices) -> None:
        """Replace some of the matrix's blocks, whose rows lie in these patches."""
        self._blocks[entries], self._is_outdated[patches] = blocks, True

    def relax(self, forces: Floats, sweeps: int) -> Floats:
        """Give the solution after some sweeps from zero."""
        with event("MultigridSmooth"):
            if self._is_outdated.any():
                chosen, self._is_outdated[:] = np.flatnonzero(self._is_outdated), False
                _invert(*self._matrix, *self._patches, chosen, self._inverses)
            solution = np.zeros(len(forces))
            _sweep(*self._matrix, *self._patches, self._inverses, sweeps, forces, solution)
        return solution


def in_single_blocks(
    parts: Sequence[tuple[sparse.csr_matrix, Indices, Indices]], count: int, width: int
) -> sparse.bsr_matrix:
    """Merge matrices that share no block into one on `count` nodes, in single precision.

    Each comes with the node that each `width` of its rows go to, and the unknown of each column.
    """
    sources = [
        (width, rows.indptr, _unsigned(rows.indices), rows.data, nodes, unknowns)
        for rows, nodes, unknowns in parts
    ]
    lengths, no_columns = np.zeros(count, dtype=np.int64), np.empty(0, dtype=np.uint32)
    for source in sources:
        _append_blocks(*source, lengths, no_columns, np.empty(0, dtype=np.float32))
    starts = np.append(0, np.cumsum(lengths))
    ends, columns = starts[:-1].copy(), np.empty(starts[-1], dtype=np.uint32)
    blocks = np.zeros((len(columns), width, width), dtype=np.float32)
    for source in sources:
        _append_blocks(*source, ends, columns, blocks.reshape(-1))
    return sparse.bsr_matrix((blocks, columns.view(np.int32), starts), (count * width,) * 2)


def _unsigned(columns: Indices) -> NDArray[np.uint32]:
    return columns.astype(np.int32, copy=False).view(np.uint32)


@kernel
def _append_blocks(
    width: int,
    starts: IndexVector,
    columns: Places,
    values: Vector,
    nodes: IndexVector,
    unknowns: Places,
    ends: OutIndices,
    new_columns: _OutPlaces,
    blocks: _OutSingles,
) -> None:
    """Put the blocks at the `ends` of their rows, and move those on. Without room, only count."""
    seen_in, place = np.full(len(ends), -1), np.empty(len(ends), dtype=np.int64)
    divisor = np.uint32(width)
    for row in range(len(nodes) * width):
        node, axis = nodes[row // width], row % width
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            unknown = unknowns[columns[entry]]
            other = unknown // divisor
            if seen_in[other] != node:
                seen_in[other], place[other] = node, ends[node]
                ends[node] += 1
            if len(blocks):
                new_columns[place[other]] = other
                blocks[(place[other] * width + axis) * width + unknown % divisor] = values[entry]


@kernel
def _invert(
    width: int,
    starts: IndexVector,
    columns: Places,
    blocks: Singles,
    patch_starts: IndexVector,
    members: Places,
    places: IndexVector,
    chosen: IndexVector,
    inverses: _OutSingles,
) -> None:
    """Store the inverses of the chosen patches' matrices, by columns."""
    position = np.full(len(starts), -1)
    for patch in chosen:
        nodes = members[patch_starts[patch] : patch_starts[patch + 1]]
        size = len(nodes) * width
        matrix = np.zeros((size, size))
        for place in range(len(nodes)):
            position[nodes[place]] = place * width
        for node in nodes:
            for entry in range(starts[node], starts[node + 1]):
                column = position[columns[entry]]
                if column >= 0:
                    for i in range(width):
                        for j in range(width):
                            value = blocks[(entry * width + i) * width + j]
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
    width: int,
    starts: IndexVector,
    columns: Places,
    blocks: Singles,
    patch_starts: IndexVector,
    members: Places,
    places: IndexVector,
    inverses: Singles,
    sweeps: int,
    forces: Vector,
    solution: OutVector,
) -> None:
    """Solve on each patch in turn, always forwards: memory streams more slowly backwards."""
    count, largest = len(patch_starts) - 1, 0
    for patch in range(count):
        largest = max(largest, patch_starts[patch + 1] - patch_starts[patch])
    residual, change = np.empty(largest * width), np.empty(largest * width)
    # Unsigned indices spare Numba a test for negative ones.
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for turn in range(sweeps * count):
        patch = turn % count
        size = np.uint64(0)
        for member in range(patch_starts[patch], patch_starts[patch + 1]):
            node = np.uint64(members[member])
            first, last = np.uint64(starts[node]), np.uint64(starts[node + one])
            if width == 2:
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
            for axis in range(width):
                place = (member - patch_starts[patch]) * width + axis
                solution[members[member] * width + axis] += change[place]
