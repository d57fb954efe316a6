"""The distributed stiffness matrix, in the unknowns of the displacement space."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats, Indices
from pmfrac._mechanics.assembly import add_blocks, allocate
from pmfrac._mechanics.elastic_law import ElasticLaw
from pmfrac._mechanics.elasticity import by_cell, cell_batches
from pmfrac._mechanics.space import DisplacementSpace
from pmfrac._parallel.petsc import ArrayMatrix, event, indices


class Stiffness:
    """The stiffness with the prescribed unknowns decoupled, and what their rows held.

    A solver may change the jump unknowns' rows of `matrix`: `multiply` stays right.
    """

    def __init__(self, space: DisplacementSpace, law: ElasticLaw, prescribed: Indices) -> None:
        self.space = space
        self.comm = space.mesh.comm
        self.prescribed = prescribed
        #: This rank's jump unknowns (faces, dimension).
        self.jumps = space.unknowns_of(space.jump_nodes[: space.mesh.faces.owned])
        own = space.jump_nodes[: len(self.jumps)]
        is_jump = self._at_ghosts(np.ones(len(own)))
        #: The nodes of those jumps, and then the ghosts that are other ranks' jumps.
        self.local_jumps = np.append(own, space.numbering.owned + np.flatnonzero(is_jump))
        with event("StiffnessAssemble"):
            self.matrix, self.divergence = _assemble(space, law)
            self.start = self.matrix.getOwnershipRange()[0]
            diagonal = self.matrix.getDiagonal()
            self.support_rows = self._rows(prescribed)
            self.matrix.zeroRowsColumns(indices(prescribed + self.start))
            self.matrix.setDiagonal(diagonal)
            self.jump_rows = self._rows(self.jumps.ravel())
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        #: The force that a unit jump of one face takes when all other unknowns are held.
        self.face_stiffness = diagonal.array_r[self.jumps].mean(axis=1)
        self._whole = ArrayMatrix(self.matrix)

    def multiply(self, unknowns: Floats) -> Floats:
        """Multiply by the matrix as it was assembled."""
        forces = self._whole.times(unknowns)
        forces[self.jumps.ravel()] = self.jump_rows.times(unknowns)
        return forces

    def elastic_forces(self, unknowns: Floats) -> Floats:
        """Multiply by the whole stiffness, the prescribed unknowns included."""
        free = unknowns.copy()
        free[self.prescribed] = 0.0
        forces = self.multiply(free)
        forces += self.support_rows.transposed_times(unknowns[self.prescribed])
        forces[self.prescribed] = self.support_rows.times(unknowns)
        return forces

    def on_local_jumps(self, values: Floats) -> Floats:
        """Extend the rows of this rank's faces to all of `local_jumps` (collective)."""
        ghosts = self.local_jumps[len(values) :] - self.space.numbering.owned
        return np.concatenate([values, self._at_ghosts(values)[ghosts]])

    def _at_ghosts(self, values: Floats) -> Floats:
        numbering = self.space.numbering
        table = np.zeros((numbering.owned, *values.shape[1:]))
        table[self.space.jump_nodes[: len(values)]] = values
        return numbering.ghosts(table)

    def _rows(self, unknowns: Indices) -> ArrayMatrix:
        rows = PETSc.IS().createGeneral(indices(unknowns + self.start), comm=self.comm)
        columns = PETSc.IS().createStride(self.matrix.getLocalSize()[1], self.start, 1, self.comm)
        return ArrayMatrix(self.matrix.createSubMatrix(rows, columns))


def _assemble(space: DisplacementSpace, law: ElasticLaw) -> tuple[PETSc.Mat, sparse.csr_matrix]:
    """Give the stiffness, and the matrix from nodal displacements to the cells' volume change."""
    dimension, numbering = space.dimension, space.numbering
    cell_nodes = space.cell_nodes[space.mesh.owned_cells]
    divergence = np.zeros((*cell_nodes.shape, dimension))
    # Only cells with a jump node see the change of unknowns. They go through a sparse product.
    changed = np.isin(cell_nodes, space.jump_nodes).any(axis=1)
    change = space.to_nodal.tobsr((dimension, dimension))
    parts = [sparse.bsr_matrix(change.shape, blocksize=change.blocksize)]
    for batch in cell_batches(space, np.flatnonzero(changed)):
        parts.append(_in_unknowns(batch.nodes, batch.stiffness(law), change))
        divergence[batch.places, : batch.nodes.shape[1]] = _integral(
            batch.weights, batch.divergences()
        )
    # Summing by pairs copies each entry only a few times.
    while len(parts) > 1:
        parts.append(parts.pop(0) + parts.pop(0))
    near = parts.pop()

    matrix = allocate(numbering, dimension, _couplings(cell_nodes[~changed], numbering.size), near)
    add_blocks(matrix, numbering, near)
    to_global = np.append(numbering.global_indices, -1)
    for batch in cell_batches(space, np.flatnonzero(~changed)):
        nodes = indices(to_global[batch.nodes])
        values = batch.stiffness(law)
        matrix.setValuesBlockedRCV(nodes, nodes, values.reshape(len(nodes), -1), addv=True)
        divergence[batch.places, : batch.nodes.shape[1]] = _integral(
            batch.weights, batch.divergences()
        )
    matrix.assemble()
    return matrix, by_cell(space, divergence)


def _in_unknowns(nodes: Indices, matrices: Floats, change: sparse.bsr_matrix) -> sparse.bsr_matrix:
    """Sum the cells' matrices, given on their nodal displacements."""
    (count, width), dimension, present = nodes.shape, change.blocksize[0], nodes >= 0
    blocks = matrices.reshape(count, width, dimension, width, dimension).swapaxes(2, 3)
    pairs = present[:, :, None] & present[:, None, :]
    # Each node of each cell has a row.
    starts, shape = np.arange(present.sum() + 1), (present.sum() * dimension, change.shape[1])
    identities = np.tile(np.eye(dimension), (present.sum(), 1, 1))
    picks = sparse.bsr_matrix((identities, nodes[present], starts), shape)
    columns = np.broadcast_to(nodes[:, None], pairs.shape)[pairs]
    starts = np.append(0, np.cumsum(pairs.sum(axis=2)[present]))
    rows = sparse.bsr_matrix((blocks[pairs], columns, starts), shape)
    summed = (picks @ change).T @ (rows @ change)
    summed.sort_indices()
    return summed


def _integral(weights: Floats, functions: Floats) -> Floats:
    return np.asarray(np.einsum("cq,cqak->cak", weights, functions))


def _couplings(cell_nodes: Indices, count: int) -> sparse.csr_matrix:
    """Mark the pairs of nodes that share a cell."""
    present = cell_nodes >= 0
    starts = np.append(0, present.sum(axis=1).cumsum())
    marks = np.ones(starts[-1], dtype=bool)
    incidence = sparse.csr_matrix((marks, cell_nodes[present], starts), (len(cell_nodes), count))
    return incidence.T.tocsr() @ incidence
