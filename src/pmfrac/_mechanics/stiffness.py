"""The distributed stiffness matrix, in the unknowns of the displacement space."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats, Indices
from pmfrac._mechanics.elastic_law import ElasticLaw
from pmfrac._mechanics.elasticity import by_cell, cell_batches
from pmfrac._mechanics.space import DisplacementSpace
from pmfrac._parallel.petsc import ArrayMatrix, event, indices, set_block_rows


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

    matrix = _allocate(space, cell_nodes[~changed], near)
    to_global = np.append(numbering.global_indices, -1)
    set_block_rows(matrix, to_global[:-1], near.indptr, to_global[near.indices], near.data, True)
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


def _allocate(space: DisplacementSpace, cell_nodes: Indices, near: sparse.bsr_matrix) -> PETSc.Mat:
    """Make an empty matrix with room for every coupling; shared rows get a little too much."""
    numbering, dimension = space.numbering, space.dimension
    present = cell_nodes >= 0
    incidence = sparse.csr_matrix(
        (
            np.ones(present.sum(), dtype=bool),
            cell_nodes[present],
            np.append(0, present.sum(1).cumsum()),
        ),
        (len(cell_nodes), numbering.size),
    )
    graph = incidence.T.tocsr() @ incidence
    lengths = np.diff(graph.indptr) + np.diff(near.indptr)
    outside = np.zeros(numbering.size)
    for pattern in (graph, near):
        entries = np.flatnonzero(pattern.indices >= numbering.owned)
        rows = np.searchsorted(pattern.indptr, entries, side="right") - 1
        outside += np.bincount(rows, minlength=numbering.size)
    room = np.column_stack([lengths - outside, outside])
    room[numbering.owned :] = lengths[numbering.owned :, None]
    room = np.minimum(
        numbering.summed_on_owners(room), [numbering.owned, numbering.total - numbering.owned]
    )
    sizes = (numbering.owned * dimension, None)
    inside, beyond = (indices(np.repeat(column * dimension, dimension)) for column in room.T)
    nonzeros = (inside, beyond) if numbering.owned else (0, 0)
    matrix = PETSc.Mat().createAIJ((sizes, sizes), dimension, comm=space.mesh.comm)
    matrix.setPreallocationNNZ(nonzeros)
    return matrix
