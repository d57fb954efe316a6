"""Multigrid's coarse operators: Petrov-Galerkin products of the Jacobian, from P1 downwards."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats
from pmfrac._mechanics.aggregation import Aggregates, aggregate
from pmfrac._mechanics.assembly import rows_of_entries, with_local_columns
from pmfrac._mechanics.first_level import FirstLevel
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._mechanics.transfer import build_hierarchy
from pmfrac._mesh.numbering import Numbering
from pmfrac._parallel.petsc import has_package, set_block_rows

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
        numbering = stiffness.space.numbering
        self._nodes = numbering.global_indices[stiffness.jumps[:, 0] // dimension]
        self._mean_jumps, self._corners = hierarchy.mean_jumps, hierarchy.corners
        forces, shape = stiffness.jump_rows.matrix, (stiffness.jumps.size, stiffness.matrix.size[1])
        rows = sparse.csr_matrix(forces.getValuesCSR()[::-1], shape)
        self._rows = rows = with_local_columns(rows, numbering, dimension).tobsr((dimension,) * 2)
        self._is_diagonal = rows.indices == stiffness.local_jumps[rows_of_entries(rows)]

        self.trials = list(hierarchy.interpolations)
        self.tests = [self.trials[0].copy(), *self.trials[1:]]
        self._finest = FirstLevel(stiffness, hierarchy, rows)
        self.operators = [self._finest.operator]
        self._products: dict[int, PETSc.Mat] = {}
        self._aggregates: list[Aggregates] = []
        self._nested = len(self.trials)
        limits = _MOST_FACTORISED_UNKNOWNS if has_package("mumps") else _MOST_UNKNOWNS_WITHOUT_MUMPS
        most = limits[dimension]
        if self.trials[-1].getSize()[1] > most:
            whole = np.tile(np.eye(dimension), (len(self._nodes), 1, 1))
            self._finest.renew(rows.data, whole, whole, whole)  # every face is open
            self._project(self._nested)
            self._aggregates += aggregate(
                self.operators[-1], hierarchy.coarsest_coordinates, hierarchy.coarsest_free, most
            )
        last = self._aggregates[-1].motions if self._aggregates else self.trials[-1]
        #: Whether PETSc's own LU suits the coarsest level better than MUMPS's.
        self.ends_small = dimension == 2 and last.getSize()[1] <= _MOST_UNKNOWNS_WITHOUT_MUMPS[2]
        self.count = self._nested + len(self._aggregates)
        #: A divisor, 2 or 3, of the unknowns of a node on each level.
        self.widths = [dimension] * self._nested + [3] * len(self._aggregates)

    def set_equations(self, elastic: Floats, spring: Floats) -> None:
        """Make P1's functions and operator those of these face equations."""
        matrix, rows, mean_jumps = self._stiffness.matrix, self._rows, self._mean_jumps
        matrix.setOption(PETSc.Mat.Option.SPD, False)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, False)
        blocks = elastic[rows_of_entries(rows)] @ rows.data
        blocks[self._is_diagonal] += spring
        self._set_rows(matrix, self._stiffness.space.numbering, rows, blocks)
        # A coarse function's jump obeys its face's equation, as if only the face's own node gave
        # way. Under friction a test function then dilates as it slips, and a trial one does not.
        own = rows.data[self._is_diagonal]
        compliance = np.linalg.inv(blocks[self._is_diagonal])
        trial, test = compliance @ elastic @ own, (own @ compliance).swapaxes(1, 2)
        for functions, shares in ((self.trials[0], trial), (self.tests[0], test)):
            jumps = shares[rows_of_entries(mean_jumps)] @ mean_jumps.data
            self._set_rows(functions, self._corners, mean_jumps, jumps)
        self._finest.renew(blocks, elastic, trial, test)

    def renew_lower(self) -> None:
        """Make the levels below P1 follow it."""
        self._project(self.count)

    def _set_rows(
        self, matrix: PETSc.Mat, numbering: Numbering, pattern: sparse.bsr_matrix, blocks: Floats
    ) -> None:
        columns = numbering.global_indices[pattern.indices]
        set_block_rows(matrix, self._nodes, pattern.indptr, columns, blocks)
        matrix.assemble()

    def _project(self, count: int) -> None:
        operator = self.operators[0]
        for depth in range(1, count):
            groups = self._aggregates[depth - self._nested] if depth >= self._nested else None
            known = self.operators[depth] if depth < len(self.operators) else None
            if groups:
                trial, test = groups.transfers(operator)
                self.trials[depth : depth + 1], self.tests[depth : depth + 1] = [trial], [test]
                self._products[depth] = operator.matMult(trial, result=self._products.get(depth))
                operator = test.transposeMatMult(self._products[depth], result=known)
                groups.fill_idle(operator)
            else:
                operator = operator.ptap(self.trials[depth], result=known)
            self.operators[depth : depth + 1] = [operator]
