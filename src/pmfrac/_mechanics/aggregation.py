"""Multigrid's levels below the user's mesh: rigid motions of groups of nodes.

The groups come from the stiffness with every face open, so none reaches across a fracture, and they
serve in all states. Smoothing them with the operator of the present states then glues them where
the faces stick, and lets them slide where they slip. Friction makes that operator unsymmetric, so
the test functions are smoothed with its transpose.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._compiled import IndexVector, OutIndices, Vector, kernel
from pmfrac._parallel.petsc import block_rows, indices

# Of the strongest couplings of its two nodes: a weaker one binds no group.
_STRONG = 0.1
# Of the diagonal: couplings across an open face are round-off.
_ROUND_OFF = 1e-9
_LEAST_COARSENING, _POWER_ITERATIONS = 1.5, 10


class Aggregates:
    """One level's rigid motions. A group too small to have them all has `idle` unknowns."""

    def __init__(self, motions: PETSc.Mat, idle: Mask) -> None:
        self.motions, self.idle = motions, idle
        self._product: PETSc.Mat | None = None
        self._transposed_product: PETSc.Mat | None = None
        # Made once: on several ranks, PETSc keeps what Python drops until its next clean-up.
        self._weights, self._vector, self._image = (motions.createVecLeft() for _ in range(3))
        self._diagonal = motions.createVecRight()

    def transfers(self, operator: PETSc.Mat) -> tuple[PETSc.Mat, PETSc.Mat]:
        """Give the trial and the test functions: the same two matrices each time."""
        weights = operator.getDiagonal(self._weights)
        weights.abs()
        weights.reciprocal()
        weights.scale(-4 / 3 / self._spectral_radius(operator))
        self._product = operator.matMult(self.motions, result=self._product)
        self._transposed_product = operator.transposeMatMult(
            self.motions, result=self._transposed_product
        )
        for functions in (self._product, self._transposed_product):
            functions.diagonalScale(L=weights)
            functions.axpy(1.0, self.motions, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        return self._product, self._transposed_product

    def fill_idle(self, coarse: PETSc.Mat) -> None:
        """Give the idle unknowns' empty rows a diagonal."""
        diagonal = coarse.getDiagonal(self._diagonal)
        diagonal.array[self.idle] = diagonal.norm(PETSc.NormType.INFINITY)
        coarse.setDiagonal(diagonal)

    def _spectral_radius(self, operator: PETSc.Mat) -> float:
        """Estimate that of the operator with its rows weighted."""
        vector = self._vector
        vector.array[:] = np.random.default_rng(0).standard_normal(vector.getLocalSize())
        for _ in range(_POWER_ITERATIONS):
            vector.normalize()
            operator.mult(vector, self._image)
            vector.pointwiseMult(self._weights, self._image)
        return float(vector.norm())


def aggregate(
    opened: PETSc.Mat, coordinates: Floats, free: Floats, most: int
) -> Iterator[Aggregates]:
    """Yield levels until one has at most `most` unknowns, or a group a rank."""
    comm, (count, dimension) = opened.comm.tompi4py(), coordinates.shape
    blocks = block_rows(opened.getDiagonalBlock(), dimension)
    sizes = np.linalg.norm(blocks.data, axis=(1, 2)) + 1e-100  # sums would drop a zero
    couplings = sparse.csr_matrix((sizes, blocks.indices, blocks.indptr), (count, count))
    modes, total = _rigid_modes(coordinates) * free[..., None], opened.getSize()[0]
    width = modes.shape[2]
    while total > most:
        moves = modes.any(axis=(1, 2))
        groups = _group(couplings, moves, _ROUND_OFF)
        if comm.allreduce(int(groups.max(initial=-1)) + 1) * width * _LEAST_COARSENING > total:
            # Each group is a block of its own by now. Its neighbours are all that is left.
            groups = _group(couplings, moves, None)
        count = int(groups.max(initial=-1)) + 1
        if not 0 < comm.allreduce(count) * width * _LEAST_COARSENING <= total:
            return
        nodes = np.flatnonzero(moves)
        sums = sparse.csr_matrix((np.ones(len(nodes)), (groups[nodes], nodes)), (count, len(modes)))
        basis, modes, idle = _orthonormalised(modes, groups, sums)
        first, total = comm.scan(count) - count, comm.allreduce(count) * width
        rows = sparse.bsr_matrix(
            (basis, groups[nodes] + first, np.append(0, np.cumsum(moves))),
            (len(moves) * basis.shape[1], total),
        ).tocsr()
        motions = PETSc.Mat().createAIJ(
            ((rows.shape[0], None), (count * width, None)),
            (basis.shape[1], width),
            csr=(indices(rows.indptr), indices(rows.indices), rows.data),
            comm=comm,
        )
        yield Aggregates(motions, idle)
        couplings = sparse.csr_matrix(sums @ couplings @ sums.T)


def _rigid_modes(coordinates: Floats) -> Floats:
    """Give the translations and rotations (nodes, dimension, modes)."""
    count, dimension = coordinates.shape
    arms = coordinates - coordinates[:1]
    arms /= np.abs(arms).max(initial=0.0) or 1.0
    modes = np.zeros((count, dimension, dimension * (dimension + 1) // 2))
    modes[:, :, :dimension] = np.eye(dimension)
    for mode, (one, other) in enumerate(combinations(range(dimension), 2), start=dimension):
        modes[:, one, mode], modes[:, other, mode] = -arms[:, other], arms[:, one]
    return modes


def _orthonormalised(
    modes: Floats, groups: Indices, sums: sparse.csr_matrix
) -> tuple[Floats, Floats, Mask]:
    """Give each group's basis on its nodes, the modes in that basis, and the idle unknowns."""
    width = modes.shape[2]
    grams = sums @ (modes.swapaxes(1, 2) @ modes).reshape(-1, width**2)
    squares, axes = np.linalg.eigh(grams.reshape(-1, width, width))
    acts = squares > 1e-13 * squares[:, -1:]
    norms = np.sqrt(np.where(acts, squares, 1.0))
    basis = modes[groups >= 0] @ (axes * (acts / norms)[:, None])[groups[groups >= 0]]
    return basis, (axes * (acts * norms)[:, None]).swapaxes(1, 2), ~acts.ravel()


def _group(couplings: sparse.csr_matrix, moves: Mask, least: float | None) -> Indices:
    """Number the nodes' groups; a node that is held has none. Without `least`, any link binds."""
    links, diagonal = couplings.tocoo(), couplings.diagonal()
    rows, columns = links.row, links.col
    weights = links.data / np.sqrt(diagonal[rows] * diagonal[columns])
    weights = np.where(weights > least, weights, 0.0) if least else np.ones(len(weights))
    weights *= (rows != columns) & moves[rows] & moves[columns]
    strongest = np.zeros(len(moves))
    np.maximum.at(strongest, rows, weights)
    weights /= np.sqrt(strongest[rows] * strongest[columns]) + 1e-300
    groups = np.full(len(moves), -1)
    _gather(couplings.indptr, columns, weights, np.flatnonzero(moves), groups)
    return groups


@kernel
def _gather(
    starts: IndexVector,
    columns: IndexVector,
    weights: Vector,
    nodes: IndexVector,
    groups: OutIndices,
) -> None:
    """Group each node whose strong neighbours are all free with them. The rest then join in."""
    count = 0
    for node in nodes:
        is_free, is_bound = groups[node] < 0, False
        for entry in range(starts[node], starts[node + 1]):
            if weights[entry] > _STRONG:
                is_free, is_bound = is_free and groups[columns[entry]] < 0, True
        if is_free and is_bound:
            for entry in range(starts[node], starts[node + 1]):
                if weights[entry] > _STRONG:
                    groups[columns[entry]] = count
            groups[node], count = count, count + 1
    cores = groups.copy()
    for node in nodes:
        if cores[node] < 0:
            best = 0.0
            for entry in range(starts[node], starts[node + 1]):
                if cores[columns[entry]] >= 0 and weights[entry] > best:
                    best, groups[node] = weights[entry], cores[columns[entry]]
            if groups[node] < 0:
                groups[node], count = count, count + 1
