"""Multigrid's coarse operators: Petrov-Galerkin products of the Jacobian, from P1 downwards."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats, Indices
from pmfrac._mechanics.aggregation import Aggregates, aggregate
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._mechanics.transfer import build_hierarchy
from pmfrac._parallel.petsc import block_rows, has_package, set_block_rows

# Levels are added until one is this small, and that one is factorised.
_MOST_FACTORISED_UNKNOWNS = {2: 50_000, 3: 3_000}
_MOST_UNKNOWNS_WITHOUT_MUMPS = {2: 15_000, 3: 1_500}


class Levels:
    """`operators[0]` is P1's. `trials[n]` and `tests[n]` are level n's functions on the one above.

    The Jacobian's rows are written over those of the jumps in the stiffness's matrix.
    """

    def __init__(self, stiffness: Stiffness, coordinates: Floats, refinements: int) -> None:
        self._stiffness, dimension = stiffness, stiffness.space.dimension
        hierarchy = build_hierarchy(stiffness, coordinates, refinements)
        self._nodes = (stiffness.jumps[:, 0] + stiffness.start) // dimension
        self._mean_jumps = hierarchy.jump_rows
        self._rows = block_rows(stiffness.jump_rows.matrix, dimension)
        self._is_diagonal = self._rows.indices == self._nodes[_faces_of(self._rows)]

        self.trials = list(hierarchy.interpolations)
        self.tests = [self.trials[0].copy(), *self.trials[1:]]
        self.operators: list[PETSc.Mat] = []
        self._products: list[PETSc.Mat] = []
        self._aggregates: list[Aggregates] = []
        self._nested = len(self.trials)
        limits = _MOST_FACTORISED_UNKNOWNS if has_package("mumps") else _MOST_UNKNOWNS_WITHOUT_MUMPS
        most = limits[dimension]
        if self.trials[-1].getSize()[1] > most:
            self._project(self._nested)
            self._aggregates += aggregate(
                self.operators[-1], hierarchy.coarsest_coordinates, hierarchy.coarsest_free, most
            )
        self.count = self._nested + len(self._aggregates)
        #: A divisor, 2 or 3, of the unknowns of a node on each level.
        self.widths = [dimension] * self._nested + [3] * len(self._aggregates)

    def set_equations(self, elastic: Floats, spring: Floats) -> None:
        """Make all levels those of these face equations."""
        matrix, rows, mean_jumps = self._stiffness.matrix, self._rows, self._mean_jumps
        matrix.setOption(PETSc.Mat.Option.SPD, False)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, False)
        blocks = elastic[_faces_of(rows)] @ rows.data
        blocks[self._is_diagonal] += spring
        self._set_rows(matrix, rows, blocks)
        # A coarse function's jump obeys its face's equation, as if only the face's own node gave
        # way. Under friction a test function then dilates as it slips, and a trial one does not.
        own = rows.data[self._is_diagonal]
        compliance = np.linalg.inv(blocks[self._is_diagonal])
        for functions, shares in (
            (self.trials[0], compliance @ elastic @ own),
            (self.tests[0], (own @ compliance).swapaxes(1, 2)),
        ):
            self._set_rows(functions, mean_jumps, shares[_faces_of(mean_jumps)] @ mean_jumps.data)
        self._project(self.count)

    def _set_rows(self, matrix: PETSc.Mat, pattern: sparse.bsr_matrix, blocks: Floats) -> None:
        set_block_rows(matrix, self._nodes, pattern.indptr, pattern.indices, blocks)
        matrix.assemble()

    def _project(self, count: int) -> None:
        operator = self._stiffness.matrix
        for depth in range(count):
            groups = self._aggregates[depth - self._nested] if depth >= self._nested else None
            if groups:
                trial, test = groups.transfers(operator)
                self.trials[depth : depth + 1], self.tests[depth : depth + 1] = [trial], [test]
            if depth < len(self.operators):
                operator.matMult(self.trials[depth], result=self._products[depth])
                self.tests[depth].transposeMatMult(self._products[depth], self.operators[depth])
            else:
                self._products.append(operator.matMult(self.trials[depth]))
                self.operators.append(self.tests[depth].transposeMatMult(self._products[depth]))
            operator = self.operators[depth]
            if groups:
                groups.fill_idle(operator)


def _faces_of(rows: sparse.bsr_matrix) -> Indices:
    return np.repeat(np.arange(len(rows.indptr) - 1), np.diff(rows.indptr))
