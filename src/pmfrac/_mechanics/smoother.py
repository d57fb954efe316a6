"""Multigrid's smoothers, as PETSc preconditioners: sweeps over patches, on P2 and below it."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._mechanics.assembly import entries_of
from pmfrac._mechanics.patches import coupled_patches, mesh_patches
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._mechanics.sweeps import Sweeps, in_single_blocks
from pmfrac._parallel.stored import copied_part, stored_rows


class FineSmoother:
    """Two sweeps. They take in the ghosts, so that a patch stays whole where the ranks meet."""

    def __init__(self, stiffness: Stiffness, coordinates: Floats) -> None:
        self._numbering = numbering = stiffness.space.numbering
        self._dimension = stiffness.space.dimension
        patches = mesh_patches(stiffness.space, coordinates)
        # Here the local nodes are in the order in which a sweep meets them.
        self._order = np.argsort(np.unique(patches.indices, return_index=True)[1])
        places = np.empty_like(self._order)
        places[self._order] = np.arange(len(places))
        self._owned, self._jumps = places[: numbering.owned], places[stiffness.local_jumps]
        patches = patches[:, self._order].sorted_indices()
        matrix = _local_matrix(stiffness, places)
        self._sweeps = Sweeps(matrix, patches)

        self._on_local_jumps = stiffness.on_local_jumps
        self._patches_of_faces = sparse.csr_matrix(patches[:, self._jumps].T)
        # The blocks in the jumps' rows.
        self._entries = entries_of(matrix.indptr, self._jumps)
        self._faces = np.repeat(np.arange(len(self._jumps)), np.diff(matrix.indptr)[self._jumps])
        self._stiffness = matrix.data[self._entries]
        self._is_diagonal = matrix.indices[self._entries] == self._jumps[self._faces]

    def set_equations(self, elastic: Floats, spring: Floats, changed: Mask) -> None:
        """Replace the rows of the faces that have changed (collective)."""
        dimension = self._dimension
        pairs = np.stack([elastic, spring], axis=1).reshape(-1, 2 * dimension**2)
        table = self._on_local_jumps(np.column_stack([pairs, changed]))
        pairs, changed = table[:, :-1].reshape(-1, 2, dimension, dimension), table[:, -1] > 0
        chosen = np.flatnonzero(changed[self._faces])
        blocks = pairs[self._faces[chosen], 0] @ self._stiffness[chosen]
        blocks[self._is_diagonal[chosen]] += pairs[changed, 1]
        self._sweeps.change(self._entries[chosen], blocks, self._patches_of_faces[changed].indices)

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        """Relax from zero (PETSc calls this)."""
        own = residual.array_r.reshape(-1, self._dimension)
        forces = self._numbering.with_ghosts(own).take(self._order, axis=0)
        solution = self._sweeps.relax(forces.ravel(), 2).reshape(forces.shape)
        solution.take(self._owned, axis=0, out=step.array.reshape(own.shape), mode="clip")


class CoarseSmoother:
    """One sweep over this rank's part of an operator, whose nodes have `width` unknowns."""

    def __init__(self, width: int) -> None:
        self._width = width

    def setUp(self, preconditioner: PETSc.PC) -> None:
        with stored_rows(preconditioner.getOperators()[1]) as ((rows, _), *_):
            nodes, unknowns = np.arange(rows.shape[0] // self._width), np.arange(rows.shape[0])
            matrix = in_single_blocks([(rows, nodes, unknowns)], len(nodes), self._width)
        self._sweeps = Sweeps(matrix, coupled_patches(matrix))

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        step.array[:] = self._sweeps.relax(residual.array_r, 1)


def _local_matrix(stiffness: Stiffness, places: Indices) -> sparse.bsr_matrix:
    """Copy the couplings among the local nodes, which take these places."""
    numbering, width = stiffness.space.numbering, stiffness.space.dimension
    unknowns, own = stiffness.space.unknowns_of(places).ravel(), places[: numbering.owned]
    with stored_rows(stiffness.matrix) as stored:
        parts = [
            (rows, own, unknowns[numbering.local_unknowns(columns, width)])
            for rows, columns in stored
        ]
        if stiffness.comm.size > 1:
            numbers = numbering.global_unknowns(width)
            ghosts = copied_part(stiffness.matrix, numbers[len(own) * width :], numbers)
            parts.append((ghosts, places[len(own) :], unknowns))
        return in_single_blocks(parts, len(places), width)
