"""Multigrid's operator on P1: that of the glued rock, which stays, and the faces' terms.

Each rank multiplies its own rows, and the products are summed. PETSc's products would copy whole
matrices on several ranks, even for the few rows of the faces.
"""

from itertools import pairwise

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats
from pmfrac._mechanics.assembly import add_blocks, allocate, rows_of_entries
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._mechanics.transfer import Hierarchy
from pmfrac._parallel.stored import copied_part, stored_rows

# The glued product is made in this many pieces, to save memory.
_PIECES = 8


class FirstLevel:
    """`rows` are the stiffness's for this rank's jumps, with local columns."""

    def __init__(self, stiffness: Stiffness, hierarchy: Hierarchy, rows: sparse.bsr_matrix) -> None:
        self._stiffness, self._corners = stiffness, hierarchy.corners
        space, jumps, count = stiffness.space, stiffness.local_jumps, len(stiffness.jumps)
        width, size = space.dimension, rows.blocksize
        #: The forces that the glued functions put on this rank's jumps.
        self._reactions = sparse.csr_matrix(rows.tocsr() @ hierarchy.glued).tobsr(size)
        self._own_jumps = self._mean_jumps = hierarchy.mean_jumps
        if stiffness.comm.size > 1:
            ghosts = space.unknowns_of(space.numbering.global_indices[jumps[count:]]).ravel()
            columns = self._corners.global_unknowns(width)
            theirs = copied_part(hierarchy.interpolations[0], ghosts, columns)
            self._mean_jumps = sparse.vstack([self._own_jumps.tocsr(), theirs], "csr").tobsr(size)

        # Two jumps are coupled where their faces share a cell.
        places = np.full(space.numbering.size, -1)
        places[jumps] = np.arange(len(jumps))
        self._between = np.flatnonzero(places[rows.indices] >= 0)
        starts = np.searchsorted(self._between, rows.indptr)
        parts = rows.data[self._between], places[rows.indices[self._between]], starts
        self._couplings = sparse.bsr_matrix(parts, (count * width, len(jumps) * width))

        factors = self._couplings, self._mean_jumps, self._reactions, self._own_jumps
        couplings, trials, reactions, own = (
            _refilled(each, np.ones_like(each.data)) for each in factors
        )
        room = own.T @ (reactions + couplings @ trials) + reactions.T @ own
        room.data[:] = 0.0
        constant = _glued_product(stiffness, hierarchy.glued)
        self.operator = allocate(self._corners, width, constant, room)
        self._add(constant, room)
        self._glued = self.operator.copy()

    def renew(self, blocks: Floats, elastic: Floats, trial: Floats, test: Floats) -> None:
        """Follow a Jacobian with these `blocks` in `rows`, which `elastic` mixes on each face.

        The trial and the test functions keep the given shares of each face's mean jump.
        """
        trials = _scaled(self._mean_jumps, self._stiffness.on_local_jumps(trial))
        equations = _refilled(self._couplings, blocks[self._between]) @ trials
        equations = equations + _scaled(self._reactions, elastic)
        terms = _scaled(self._own_jumps, test).T @ equations
        self._glued.copy(self.operator, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._add(terms + self._reactions.T @ _scaled(self._own_jumps, trial))

    def _add(self, *terms: sparse.bsr_matrix) -> None:
        for term in terms:
            term.sort_indices()
            add_blocks(self.operator, self._corners, term)
        self.operator.assemble()


def _glued_product(stiffness: Stiffness, glued: sparse.csr_matrix) -> sparse.bsr_matrix:
    """Give the share of this rank's rows of the stiffness."""
    numbering, width = stiffness.space.numbering, stiffness.space.dimension
    tests = glued[: numbering.owned * width].T.tocsr()
    cuts = np.linspace(0, tests.shape[0], _PIECES + 1).astype(int)
    with stored_rows(stiffness.matrix) as parts:
        factors = [(rows, glued[numbering.local_unknowns(ends, width)]) for rows, ends in parts]
        pieces = [
            sum(tests[start:end] @ rows @ trials for rows, trials in factors)
            for start, end in pairwise(cuts)
        ]
    return sparse.vstack(pieces, "csr").tobsr((width, width))


def _scaled(rows: sparse.bsr_matrix, shares: Floats) -> sparse.bsr_matrix:
    return _refilled(rows, shares[rows_of_entries(rows)] @ rows.data)


def _refilled(pattern: sparse.bsr_matrix, blocks: Floats) -> sparse.bsr_matrix:
    return sparse.bsr_matrix((blocks, pattern.indices, pattern.indptr), pattern.shape)
