"""Multigrid's coarse operators: Petrov-Galerkin products of the Jacobian, from P1 downwards."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._mechanics.aggregation import Aggregates, aggregate
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._mechanics.transfer import build_hierarchy
from pmfrac._parallel.petsc import block_rows, has_package, indices, set_block_rows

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
        self._finest = _FirstProduct(stiffness, self.trials[0])
        self.operators = [self._finest.operator]
        self._products: dict[int, PETSc.Mat] = {}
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
        """Make P1's functions and operator those of these face equations."""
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
        self._finest.renew(self.trials[0], self.tests[0], elastic.any(axis=(1, 2)))

    def renew_lower(self) -> None:
        """Make the levels below P1 follow it."""
        self._project(self.count)

    def _set_rows(self, matrix: PETSc.Mat, pattern: sparse.bsr_matrix, blocks: Floats) -> None:
        set_block_rows(matrix, self._nodes, pattern.indptr, pattern.indices, blocks)
        matrix.assemble()

    def _project(self, count: int) -> None:
        operator = self.operators[0]
        for depth in range(1, count):
            groups = self._aggregates[depth - self._nested] if depth >= self._nested else None
            if groups:
                trial, test = groups.transfers(operator)
                self.trials[depth : depth + 1], self.tests[depth : depth + 1] = [trial], [test]
            if depth < len(self.operators):
                operator.matMult(self.trials[depth], result=self._products[depth])
                self.tests[depth].transposeMatMult(self._products[depth], self.operators[depth])
            else:
                self._products[depth] = operator.matMult(self.trials[depth])
                self.operators.append(self.tests[depth].transposeMatMult(self._products[depth]))
            operator = self.operators[depth]
            if groups:
                groups.fill_idle(operator)


class _FirstProduct:
    """P1's operator, at first with all faces open.

    It is that of the glued rock, which stays, and the terms of the faces that do not stick.
    """

    def __init__(self, stiffness: Stiffness, opened: PETSc.Mat) -> None:
        self._stiffness, jumps = stiffness, stiffness.jumps.ravel()
        glued = opened.copy()
        glued.zeroRows(indices(jumps + stiffness.start), 0.0)
        forces = stiffness.matrix.matMult(glued)
        self._reactions = _rows_of(forces, jumps)
        constant = glued.transposeMatMult(forces)
        self.operator = constant.copy()
        everywhere = np.ones(len(stiffness.jumps), dtype=bool)
        self._add(opened, opened, everywhere, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        self._glued = self.operator.duplicate()
        self._glued.axpy(1.0, constant, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        _destroy(glued, forces, constant)

    def renew(self, trial: PETSc.Mat, test: PETSc.Mat, moves: Mask) -> None:
        """Follow the Jacobian, in which only these faces can move."""
        self._glued.copy(self.operator, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._add(trial, test, moves, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)

    def _add(self, trial: PETSc.Mat, test: PETSc.Mat, moves: Mask, pattern: int) -> None:
        stiffness = self._stiffness
        if not stiffness.comm.allreduce(int(moves.any())):
            return
        jumps = stiffness.jumps[moves].ravel()
        rows, trials, tests = (_rows_of(each, jumps) for each in (stiffness.matrix, trial, test))
        reactions = _rows_of(
            self._reactions, np.flatnonzero(moves.repeat(stiffness.jumps.shape[1]))
        )
        equations = rows.matMult(trial)
        terms = tests.transposeMatMult(equations), reactions.transposeMatMult(trials)
        for term in terms:
            self.operator.axpy(1.0, term, pattern)
        _destroy(rows, trials, tests, reactions, equations, *terms)


def _rows_of(matrix: PETSc.Mat, own: Indices) -> PETSc.Mat:
    """Copy some of each rank's rows."""
    start, end = matrix.getOwnershipRangeColumn()
    rows = PETSc.IS().createGeneral(indices(own + matrix.getOwnershipRange()[0]), matrix.comm)
    columns = PETSc.IS().createStride(end - start, start, 1, matrix.comm)
    part = matrix.createSubMatrix(rows, columns)
    _destroy(rows, columns)
    return part


def _destroy(*objects: PETSc.Object) -> None:
    """On several ranks, PETSc would keep what Python drops until its next clean-up."""
    for each in objects:
        each.destroy()


def _faces_of(rows: sparse.bsr_matrix) -> Indices:
    return np.repeat(np.arange(len(rows.indptr) - 1), np.diff(rows.indptr))
