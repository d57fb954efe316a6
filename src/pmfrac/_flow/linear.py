"""The flow's linear solver, whose preconditioner is kept while it serves."""

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats
from pmfrac._compiled import Matrix, Vector, kernel
from pmfrac._errors import SolveFailure
from pmfrac._factors.choice import MultifrontalLU
from pmfrac._flow.cpr import DecoupledStages
from pmfrac._flow.jacobian import FlowJacobian
from pmfrac._flow.linear_choice import given_lag, has_cheap_factors, linear_solver
from pmfrac._flow.matrix import FlowMatrix
from pmfrac._flow.state import Balance, FlowStep
from pmfrac._parallel.collective import on_any_rank
from pmfrac._parallel.petsc import attach, event, is_given
from pmfrac._preconditioners.fall_back import FallBack

# A preconditioner is renewed once its age has cost as many iterations as a new one does, or once a
# diagonal entry has changed by this factor: it would then misjudge the error there.
_SET_UP_ITERATIONS, _STALE_FACTOR = 25, 10.0
# The same for our own factors. Small ones in 2D are so cheap that it pays to look ahead.
_OWN_AGEING, _CHEAP_AGEING = {2: (10, _STALE_FACTOR), 3: (20, _STALE_FACTOR)}, (4, 1.6)
# Factors of the very matrix, whose first solve left less than this, need no Krylov method.
_EXACT = 1e-9


class FlowSystem:
    """The Jacobian at one balance. Its unknowns are in units of `scales`."""

    def __init__(self, jacobian: FlowJacobian, mixing: Floats, scales: Floats, choice: str) -> None:
        self._jacobian, self._mixing, self._scales = jacobian, mixing, scales
        self._inverse_scales = np.diag(1 / scales)
        self._is_tuned = is_given("flow_pc_type") or given_lag() is not None
        self._matrix = FlowMatrix(jacobian)
        self.matrix = self._matrix.matrix
        self._family, self.description, self.defaults, self._preconditioner = linear_solver(
            choice, self.matrix, jacobian.network
        )
        self._is_own = isinstance(self._preconditioner, MultifrontalLU)
        self._set_up_cost, self._stale_factor = _SET_UP_ITERATIONS, _STALE_FACTOR
        #: Whether the factors are worth keeping while a front moves, and Newton's steps are rough.
        self.outlasts_fronts = False
        if self._is_own:
            dimension = jacobian.network.mesh.dimension
            is_cheap = has_cheap_factors(self.matrix, dimension)
            self._set_up_cost, self._stale_factor = (
                _CHEAP_AGEING if is_cheap else _OWN_AGEING[dimension]
            )
            self.outlasts_fronts = dimension == 2 and not is_cheap and len(scales) > 1
        #: PETSc sets a preconditioner up again only when this copy changes.
        self.lagged = self.matrix if self._family == "exact" else self.matrix.duplicate()
        self._solution, self._right_side = self.matrix.createVecs()
        self._diagonal = self._fresh_diagonal = np.zeros(self._solution.getLocalSize())
        self._is_stale, self._fresh_iterations, self._wasted = True, -1, 0.0
        self._is_exact = False
        #: The time step of the last Jacobian.
        self.step: FlowStep | None = None
        self._fall_back: FallBack | None = None
        self.iterations = self.set_ups = 0

    @property
    def is_fresh(self) -> bool:
        """Tell whether the preconditioner has not yet served a solve."""
        return self._fresh_iterations < 0

    @property
    def advice(self) -> str:
        """Name a linear solver that is not the one in use."""
        if self._is_tuned:
            return "the default -flow_ options"
        others = {"exact": "-flow_pc_type lu", "factors": "-flow_snes_lag_preconditioner 1"}
        return others.get(self._family, "-flow_solver direct")

    def prepare(self, ksp: PETSc.KSP) -> None:
        """Give a configured KSP the matrices and the preconditioner."""
        attach(ksp, self._preconditioner)
        ksp.setOperators(self.matrix, self.lagged)
        if self._family == "multigrid":
            self._fall_back = FallBack(ksp, self._jacobian.network.mesh.dimension)

    def falls_back(self) -> bool:
        """Take a stronger preconditioner after a fresh one has failed, if there is one."""
        if isinstance(self._preconditioner, DecoupledStages) and self._preconditioner.drop_kept():
            return True
        return self._fall_back is not None and self._fall_back.take_over()

    def pack(self, residual: Floats) -> Floats:
        """Turn the quantities' residuals into the entries of a right-hand side."""
        return _interleaved(self._mixing, residual)

    def unpack(self, solution: Floats) -> Floats:
        """Turn a solution's entries into the unknowns (unknowns, nodes)."""
        return _separated(self._scales, solution)

    def entries(self, unknowns: Floats) -> Floats:
        """Invert `unpack`."""
        return _interleaved(self._inverse_scales, unknowns)

    def assemble(self, balance: Balance, may_keep: bool) -> None:
        """Linearise at a balance, and renew the preconditioner unless it may be kept and serves."""
        with event("FlowJacobian"), np.errstate(all="ignore"):
            densities = balance.problem.step.old_densities
            rows = None if densities is None else densities.row_scales
            derivatives = self._jacobian.derivatives(balance)
            self._diagonal = self._matrix.fill(derivatives, self._mixing, self._scales, rows)
        self.step, self._is_exact = balance.problem.step, False
        # One that has not been used has not been set up either. So a fresh one is never behind.
        if self._is_stale or self.is_fresh or not may_keep or self._has_drifted():
            self._renew()

    def uptakes(self) -> Floats:
        """Give the rate that a unit of pressure drives out of each node, with all others held."""
        return np.asarray(self._diagonal[:: len(self._scales)] / self._scales[0])

    def note_solve(self, ksp: PETSc.KSP) -> None:
        """Count a solve's iterations, which tell when the preconditioner has aged."""
        iterations = ksp.getIterationNumber()
        self.iterations += iterations
        if self.is_fresh:
            self.set_ups += 1
            self._fresh_iterations = iterations
            if self._is_own and iterations == 1:
                size = ksp.getSolution().norm()
                is_near = self._family == "exact" or ksp.getResidualNorm() < _EXACT * size
                self._is_exact = bool(is_near and np.isfinite(size))
        self._wasted += max(iterations - 1.3 * self._fresh_iterations, 0.0)
        self._is_stale = self._wasted > self._set_up_cost
        if ksp.getConvergedReason() < 0:
            self._is_stale = True
            # A failed factorisation leaves some solvers unable to try again.
            if ksp.getPC().getType() == "lu":
                ksp.getPC().reset()
                ksp.setOperators(self.matrix, self.lagged)

    def offset(self, ksp: PETSc.KSP, residual: Floats) -> Floats:
        """Give the change of the unknowns that offsets a residual."""
        self._right_side.array[:] = self.pack(-residual)
        if self._is_exact:
            self.iterations += 1
            ksp.getPC().apply(self._right_side, self._solution)
            return self.unpack(self._solution.array_r)
        while True:
            if self._is_stale:
                self._renew()
            ksp.solve(self._right_side, self._solution)
            has_converged, was_fresh = ksp.getConvergedReason() > 0, self.is_fresh
            self.note_solve(ksp)
            if self._family == "exact":  # only a Krylov method reports a zero pivot by itself
                has_converged, was_fresh = self._is_exact, True
            if was_fresh and not has_converged and not self.falls_back():
                raise SolveFailure("flow", "the flow's linear solver failed", f"Try {self.advice}.")
            if has_converged:
                return self.unpack(self._solution.array_r)

    def _has_drifted(self) -> bool:
        with np.errstate(all="ignore"):
            growth = np.abs(self._diagonal / self._fresh_diagonal)
        is_near = (growth < self._stale_factor) & (growth > 1 / self._stale_factor)
        return on_any_rank(self._jacobian.network.mesh.comm, ~is_near)

    def _renew(self) -> None:
        if self._fall_back is not None:
            self._fall_back.note_new_matrix()
        self.matrix.copy(self.lagged, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._fresh_diagonal = self._diagonal
        self._is_stale, self._fresh_iterations, self._wasted = False, -1, 0.0


@kernel
def _interleaved(mixing: Matrix, rows: Matrix) -> Floats:
    count, entries = len(rows), np.zeros(rows.size)
    for row in range(count):
        for own in range(count):
            for node in range(rows.shape[1] if mixing[row, own] else 0):
                entries[np.uint64(node * count + row)] += mixing[row, own] * rows[own, node]
    return entries


@kernel
def _separated(scales: Vector, entries: Vector) -> Floats:
    rows = np.empty((len(scales), len(entries) // len(scales)))
    for row in range(len(rows)):
        for node in range(rows.shape[1]):
            rows[row, node] = scales[row] * entries[np.uint64(node * len(rows) + row)]
    return rows
