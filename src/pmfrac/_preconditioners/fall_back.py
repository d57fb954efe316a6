"""A strong preconditioner, which stands in for a while where the usual one fails.

Upwind mobilities on HFV's stencils can make a Jacobian indefinite around a front. ILU then stalls,
and multigrid can diverge. But the trouble is local: exact solves on overlapping patches remove it,
and multigrid on a monotone likeness of the pressure's matrix ties the patches together.
"""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Indices
from pmfrac._parallel.petsc import with_callbacks
from pmfrac._preconditioners.multigrid import MonotoneCycle
from pmfrac._preconditioners.patches import Patches

_Reason = PETSc.KSP.ConvergedReason
# The usual preconditioner has failed if it needs more iterations than these for each digit.
_ITERATIONS_A_DIGIT, _LEAST_DIGITS = 8, 3
# The error that a solve leaves may be so many times its tolerance, relative to its solution.
_SLACK = 10.0
# The set-ups for which the strong one stays. Each failure doubles them.
_SHORTEST_STAY, _LONGEST_STAY = 4, 64


class PatchedMultigrid:
    """A PETSc preconditioner: multigrid on each of some fields, and then patches on everything.

    A field lists some of this rank's unknowns. Multigrid's options have the prefix `fallback_`.
    """

    _patches: Patches | None = None

    def __init__(self, fields: Sequence[Indices], dimension: int) -> None:
        self._fields, self._dimension = fields, dimension

    def setUp(self, preconditioner: PETSc.PC) -> None:
        matrix = preconditioner.getOperators()[1]
        if self._patches is None:
            nodes = matrix.getLocalSize()[0] // matrix.getBlockSize()
            self._patches = Patches(matrix, np.ones(nodes, dtype=bool), self._dimension)
            prefix = preconditioner.getOptionsPrefix() + "fallback_"
            self._cycles = [
                MonotoneCycle(matrix, field, self._dimension, prefix) for field in self._fields
            ]
        for cycle in self._cycles:
            cycle.renew()
        self._patches.factorise()

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        assert self._patches is not None
        step.zeroEntries()
        for field, cycle in zip(self._fields, self._cycles, strict=True):
            step.array[field] = cycle.solve(residual.array_r[field])
        self._patches.improve(residual, step)


class FallBack:
    """Exchanges the preconditioner of a KSP that has its options and its matrices."""

    def __init__(self, ksp: PETSc.KSP, dimension: int) -> None:
        self._ksp, self._usual, self._dimension = ksp, ksp.getPC(), dimension
        self._strong: PETSc.PC | None = None
        self._stay, self._left, self._first_norm = _SHORTEST_STAY, 0, 0.0
        if ksp.getType() == "gmres" and ksp.getPCSide() == PETSc.PC.Side.LEFT:
            self._solution = self._usual.getOperators()[1].createVecRight()
            with_callbacks(ksp).setConvergenceTest(self._verdict)

    def take_over(self) -> bool:
        """Put the strong preconditioner in after a failed solve, unless that is what failed."""
        if self._left:
            return False
        if self._strong is None:
            matrix = self._usual.getOperators()[1]
            first = np.arange(0, matrix.getLocalSize()[0], matrix.getBlockSize())
            self._strong = with_callbacks(PETSc.PC().create(matrix.comm))
            self._strong.setOptionsPrefix(self._ksp.getOptionsPrefix())
            self._strong.setType("python")
            self._strong.setPythonContext(PatchedMultigrid([first], self._dimension))
            self._strong.setOperators(*self._usual.getOperators())
        self._ksp.setPC(self._strong)
        self._left, self._stay = self._stay, min(2 * self._stay, _LONGEST_STAY)
        return True

    def note_new_matrix(self) -> None:
        """Go back to the usual preconditioner in the end, since it is much cheaper."""
        if not self._left:
            self._stay = max(self._stay - 1, _SHORTEST_STAY)
        elif self._left == 1:
            self._ksp.setPC(self._usual)
        self._left = max(self._left - 1, 0)

    def _verdict(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        relative, absolute, _, most = ksp.getTolerances()
        self._first_norm = self._first_norm if iteration else norm
        if not np.isfinite(norm):
            return int(_Reason.DIVERGED_NANORINF)
        if norm <= absolute:
            return int(_Reason.CONVERGED_ATOL)
        # A stage that magnifies some mode inflates the first norm, and the tolerance with it.
        if iteration and norm <= relative * self._first_norm:
            ksp.buildSolution(self._solution)
            if norm <= _SLACK * relative * self._solution.norm():
                return int(_Reason.CONVERGED_RTOL)
        if not self._left:
            digits = max(-np.log10(max(relative, 1e-16)), _LEAST_DIGITS)
            most = min(most, round(_ITERATIONS_A_DIGIT * digits))
        return int(_Reason.DIVERGED_MAX_IT) * (iteration >= most)
