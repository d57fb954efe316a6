"""Multigrid's smoothers, as PETSc preconditioners: sweeps over patches, on P2 and below it."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._mechanics.patches import coupled_patches, mesh_patches
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._mechanics.sweeps import Sweeps
from pmfrac._parallel.petsc import block_rows, indices

_NODES_A_COPY, _MOST_COPIES = 10_000, 16


class FineSmoother:
    """Two sweeps. They take in the ghosts, so that a patch stays whole where the ranks meet."""

    def __init__(self, stiffness: Stiffness, coordinates: Floats) -> None:
        self._numbering = numbering = stiffness.space.numbering
        self._dimension = stiffness.space.dimension
        patches = mesh_patches(stiffness.space, coordinates)
        # Here the local nodes are in the order in which a sweep meets them.
        self._order = np.argsort(np.unique(patches.indices, return_index=True)[1])
        self._owned = np.argsort(self._order)[: numbering.owned]
        patches = patches[:, self._order].sorted_indices()
        matrix = _local_matrix(stiffness, numbering.global_indices[self._order])
        self._sweeps = Sweeps(matrix, patches)

        self._own_jumps = stiffness.jumps[:, 0] // self._dimension
        is_jump = np.zeros(numbering.owned)
        is_jump[self._own_jumps] = 1.0
        self._jumps = np.flatnonzero(self._spread(is_jump))
        self._patches_of_faces = sparse.csr_matrix(patches[:, self._jumps].T)
        # The blocks in the jumps' rows.
        self._entries = _entries_of(matrix.indptr, self._jumps)
        self._faces = np.repeat(np.arange(len(self._jumps)), np.diff(matrix.indptr)[self._jumps])
        self._stiffness = matrix.data[self._entries]
        self._is_diagonal = matrix.indices[self._entries] == self._jumps[self._faces]

    def set_equations(self, elastic: Floats, spring: Floats, changed: Mask) -> None:
        """Replace the rows of the faces that have changed (collective)."""
        dimension = self._dimension
        table = np.zeros((self._numbering.owned, 2 * dimension**2 + 1))
        pairs = np.stack([elastic, spring], axis=1).reshape(-1, 2 * dimension**2)
        table[self._own_jumps] = np.column_stack([pairs, changed])
        table = self._numbering.with_ghosts(table)[self._order[self._jumps]]
        pairs, changed = table[:, :-1].reshape(-1, 2, dimension, dimension), table[:, -1] > 0
        chosen = np.flatnonzero(changed[self._faces])
        blocks = pairs[self._faces[chosen], 0] @ self._stiffness[chosen]
        blocks[self._is_diagonal[chosen]] += pairs[changed, 1]
        self._sweeps.change(self._entries[chosen], blocks, self._patches_of_faces[changed].indices)

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        """Relax from zero (PETSc calls this)."""
        forces = self._spread(residual.array_r.reshape(-1, self._dimension))
        solution = self._sweeps.relax(forces.ravel(), 2).reshape(forces.shape)
        step.array[:] = solution.take(self._owned, axis=0).ravel()

    def _spread(self, owned: Floats) -> Floats:
        return self._numbering.with_ghosts(owned).take(self._order, axis=0)


class CoarseSmoother:
    """One sweep over this rank's part of an operator, whose nodes have `width` unknowns."""

    def __init__(self, width: int) -> None:
        self._width = width

    def setUp(self, preconditioner: PETSc.PC) -> None:
        matrix = block_rows(preconditioner.getOperators()[1].getDiagonalBlock(), self._width)
        self._sweeps = Sweeps(matrix, coupled_patches(matrix))

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        step.array[:] = self._sweeps.relax(residual.array_r, 1)


def _entries_of(starts: Indices, rows: Indices) -> Indices:
    """List the places of these rows' entries in a sparse matrix."""
    lengths = np.diff(starts)[rows]
    shifts = starts[rows] - (np.cumsum(lengths) - lengths)
    return np.asarray(np.arange(lengths.sum()) + np.repeat(shifts, lengths))


def _local_matrix(stiffness: Stiffness, nodes: Indices) -> sparse.bsr_matrix:
    """Copy the couplings among these nodes in single precision, by pieces to save memory."""

    def unknowns(chosen: Indices) -> PETSc.IS:
        listed = indices(stiffness.space.unknowns_of(np.sort(chosen)).ravel())
        return PETSc.IS().createGeneral(listed, comm=PETSc.COMM_SELF)

    dimension, everything = stiffness.space.dimension, unknowns(nodes)
    renumbered = indices(np.argsort(nodes))
    pieces = stiffness.comm.allreduce(len(nodes) // _NODES_A_COPY + 1, op=MPI.MAX)
    lengths, columns, blocks = [np.zeros(1, dtype=np.int64)], [], []
    for chosen in np.array_split(nodes, min(pieces, _MOST_COPIES)):
        (part,) = stiffness.matrix.createSubMatrices([unknowns(chosen)], [everything])
        rows, places = block_rows(part, dimension), np.argsort(np.argsort(chosen))
        part.destroy()
        entries = _entries_of(rows.indptr, places)
        lengths.append(np.diff(rows.indptr)[places])
        columns.append(renumbered[rows.indices[entries]])
        blocks.append(rows.data.astype(np.float32).take(entries, axis=0))
    parts = np.concatenate(blocks), np.concatenate(columns), np.cumsum(np.concatenate(lengths))
    return sparse.bsr_matrix(parts, (len(nodes) * dimension,) * 2)
