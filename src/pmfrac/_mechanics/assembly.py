"""Distributed matrices as sums of each rank's blocks, which couple its local nodes."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Indices
from pmfrac._mesh.numbering import Numbering
from pmfrac._parallel.petsc import indices, set_block_rows


def allocate(
    numbering: Numbering, width: int, *patterns: sparse.csr_matrix | sparse.bsr_matrix
) -> PETSc.Mat:
    """Make an empty matrix with room for these pairs of nodes; shared rows get a little more."""
    lengths, outside = np.zeros(numbering.size), np.zeros(numbering.size)
    for pattern in patterns:
        entries = np.flatnonzero(pattern.indices >= numbering.owned)
        rows = np.searchsorted(pattern.indptr, entries, side="right") - 1
        lengths += np.diff(pattern.indptr)
        outside += np.bincount(rows, minlength=numbering.size)
    room = np.column_stack([lengths - outside, outside])
    room[numbering.owned :] = lengths[numbering.owned :, None]
    room = np.minimum(
        numbering.summed_on_owners(room), [numbering.owned, numbering.total - numbering.owned]
    )
    sizes = (numbering.owned * width, None)
    inside, beyond = (indices(np.repeat(column * width, width)) for column in room.T)
    matrix = PETSc.Mat().createAIJ((sizes, sizes), width, comm=numbering.comm)
    matrix.setPreallocationNNZ((inside, beyond) if numbering.owned else (0, 0))
    return matrix


def add_blocks(matrix: PETSc.Mat, numbering: Numbering, blocks: sparse.bsr_matrix) -> None:
    """Add this rank's term. The matrix must then be assembled."""
    nodes, numbers = np.flatnonzero(np.diff(blocks.indptr)), numbering.global_indices
    starts = np.append(0, blocks.indptr[nodes + 1])
    set_block_rows(matrix, numbers[nodes], starts, numbers[blocks.indices], blocks.data, True)


def with_local_columns(
    rows: sparse.csr_matrix, numbering: Numbering, width: int
) -> sparse.csr_matrix:
    """Renumber global columns. SciPy's products and conversions take room for every column."""
    parts = rows.data, numbering.local_unknowns(rows.indices, width), rows.indptr
    return sparse.csr_matrix(parts, (rows.shape[0], numbering.size * width))


def entries_of(starts: Indices, rows: Indices) -> Indices:
    """List the places of these rows' entries in a sparse matrix."""
    firsts = starts[rows.ravel()]
    lengths = starts[rows.ravel() + 1] - firsts
    shifts = firsts - (np.cumsum(lengths) - lengths)
    return np.asarray(np.arange(lengths.sum()) + np.repeat(shifts, lengths))


def rows_of_entries(matrix: sparse.bsr_matrix) -> Indices:
    """Give each block's row."""
    return np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))
