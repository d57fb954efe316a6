"""Newton's method on heat with given fluxes, as a SNES. Only named fluids need a second step."""

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats
from pmfrac._errors import SolveFailure
from pmfrac._factors.choice import repeated_lu
from pmfrac._heat.equations import HeatEquations
from pmfrac._heat.matrix import SummedMatrix
from pmfrac._heat.state import HeatBalance
from pmfrac._parallel.collective import global_max, global_sum, worst_place
from pmfrac._parallel.newton import Newton, Reason, StopRequest, cause_of
from pmfrac._parallel.petsc import attach, direct_solver_options, event, require_newton
from pmfrac._parallel.substructuring import kept_lu_description
from pmfrac._preconditioners.choice import LinearChoice
from pmfrac._preconditioners.fall_back import FallBack
from pmfrac._preconditioners.multigrid import multigrid_options

# By dimension. The benchmark `crossovers` measures them.
_MOST_FACTORISED_UNKNOWNS = {2: 300_000, 3: 12_000}
# A preconditioner is renewed after a solve of more iterations, or once a diagonal entry has changed
# by this factor.
_MOST_ITERATIONS, _STALE_FACTOR = 12, 4.0
_ROUND_OFF = 1e-15
_LONGEST_UPDATE = 30.0  # K, after the first: a real fluid's heat capacity has a sharp peak
_FREE_ITERATIONS = 6


class HeatSolver:
    """Its options have the prefix `heat_`. A preconditioner is kept while it serves."""

    def __init__(self, equations: HeatEquations, choice: str, stop: StopRequest) -> None:
        self.equations, places = equations, equations.places
        rows, columns = equations.pattern()
        self.system = SummedMatrix(
            places.comm, rows, places.columns[columns], places.owned, places.unknowns
        )
        matrix = self.system.matrix
        dimension = equations.network.mesh.dimension
        family, self.description, defaults, factors = _linear_solver(matrix, dimension, choice)
        #: PETSc sets a preconditioner up again only when this copy changes.
        self._lagged = matrix.duplicate()
        self._diagonal, self._fresh_diagonal = matrix.createVecs()
        defaults |= {"snes_max_it": 30, "snes_rtol": 1e-9, "ksp_rtol": 1e-10}
        self.newton = Newton(
            "heat_", defaults, matrix.createVecRight(), (matrix, self._lagged), stop
        )
        require_newton(self.newton.snes)
        attach(self.newton.ksp, factors)
        self._fall_back: FallBack | None = None
        if family == "multigrid":
            self.newton.ksp.setOperators(matrix, self._lagged)
            self._fall_back = FallBack(self.newton.ksp, dimension)
        self._may_keep = family == "factors" and self.newton.ksp.getType() != "preonly"
        self._is_stale, self._is_fresh, self.linear_iterations = True, False, 0

    def solve(self, start: HeatBalance, tightening: float) -> HeatBalance:
        """Solve a balance's problem from its temperatures, or raise."""
        ksp, places = self.newton.ksp, self.equations.places
        given = ksp.getTolerances()[0]
        if tightening > 1:
            ksp.setTolerances(rtol=min(given * tightening, 0.1))
        try:
            while True:
                run = _HeatIteration(self, start, tightening)
                with event("HeatSolve"):
                    reason = self.newton.solve(run, 0.0)
                self.linear_iterations += self.newton.snes.getLinearSolveIterations()
                self._is_stale |= reason < 0
                if reason < 0 and ksp.getPC().getType() == "lu":
                    ksp.getPC().reset()  # a failed factorisation leaves it unable to try again
                if reason != Reason.DIVERGED_LINEAR_SOLVE:
                    break
                if self._is_fresh and not (self._fall_back and self._fall_back.take_over()):
                    break
        finally:
            ksp.setTolerances(rtol=given)
        if reason < 0:
            badness = np.abs(run.balance.residual[: places.owned])
            place = worst_place(places.comm, badness, places.network.points)
            raise SolveFailure(
                "heat",
                f"the heat solver failed ({cause_of(reason)}), worst near {place}",
                "Watch it with -heat_snes_monitor -heat_ksp_converged_reason, and check the "
                "temperatures and heat sources there.",
            )
        return run.balance

    def linearise(self, balance: HeatBalance) -> float:
        """Make the Jacobian that of a balance, and give the sum of this rank's diagonal."""
        self.system.fill(self.equations.derivatives(balance))
        self.system.matrix.getDiagonal(self._diagonal)
        now, fresh = self._diagonal.array_r, self._fresh_diagonal.array_r
        has_drifted = not ((now < _STALE_FACTOR * fresh) & (fresh < _STALE_FACTOR * now)).all()
        self._is_fresh = self._is_stale or not self._may_keep
        self._is_fresh = self._is_fresh or bool(self.equations.places.comm.allreduce(has_drifted))
        if self._is_fresh:
            if self._fall_back:
                self._fall_back.note_new_matrix()
            self.system.matrix.copy(self._lagged, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            self._diagonal.copy(self._fresh_diagonal)
        return float(np.abs(self._diagonal.array_r).sum())

    def note_solve(self) -> None:
        """Tell from the last linear solve whether the preconditioner has aged."""
        self._is_stale = self.newton.ksp.getIterationNumber() > _MOST_ITERATIONS


class _HeatIteration:
    """One solve. The SNES's vector is the change since its start."""

    def __init__(self, solver: HeatSolver, start: HeatBalance, tightening: float) -> None:
        self._solver, self._equations, self._places = (
            solver,
            solver.equations,
            solver.equations.places,
        )
        self.balance = self._start = start
        self._tightening, self._diagonal, self._updates = tightening, 0.0, 0

    def residual(self, solution: Floats) -> Floats:
        start, places = self._start, self._places
        if self._updates:
            change = places.shared(np.pad(solution, (0, places.unknowns - len(solution))))
            self.balance = self._equations.evaluate(
                start.step, start.currents, start.unknowns + change
            )
        return places.counted(self.balance.residual)

    def verdict(self, iteration: int, norm: float) -> int:
        if not np.isfinite(norm):
            return int(Reason.DIVERGED_FUNCTION_DOMAIN)
        if not iteration:
            return int(Reason.CONVERGED_FNORM_ABS) * (norm == 0)
        balance, given = self.balance, self._solver.newton.tolerances
        parts = [self._places.counted(balance.residual), balance.stored, balance.step.sources]
        parts.append(balance.conducted[self._equations.conduction.outer])
        parts += [] if balance.carried is None else [balance.carried.rates]
        error, *moved, diagonal = global_sum(
            self._places.comm, [*(np.abs(part).sum() for part in parts), self._diagonal]
        )
        scales = balance.step.scales
        wanted = max(given.relative * sum(moved), given.absolute) * self._tightening
        if error <= wanted + _ROUND_OFF * diagonal * (scales.level + scales.span):
            return int(Reason.CONVERGED_FNORM_RELATIVE)
        return int(Reason.DIVERGED_MAX_IT) * (iteration >= given.iterations)

    def prepare(self, iteration: int, solution: Floats, residual: Floats) -> None:
        self._diagonal = self._solver.linearise(self.balance)

    def adjust(self, solution: Floats, step: PETSc.Vec) -> None:
        self._solver.note_solve()
        if self._updates:
            largest = float(global_max(self._places.comm, np.abs(step.array_r).max(initial=0.0)))
            # Newton's method can bounce over that peak for ever; every other step is then halved.
            bounces = self._updates >= _FREE_ITERATIONS and self._updates % 2
            step.scale(min(0.5 if bounces else 1.0, _LONGEST_UPDATE / max(largest, 1e-300)))
        self._updates += 1


def _linear_solver(matrix: PETSc.Mat, dimension: int, choice: str) -> LinearChoice:
    # Left preconditioning measures the error in kelvins, however fast the flow through a node is.
    krylov = {"ksp_type": "gmres", "ksp_pc_side": "left", "ksp_atol": 1e-300, "ksp_max_it": 60}
    patient = krylov | {"ksp_gmres_restart": 100, "ksp_max_it": 1000}
    own = PETSc.Options().getString("heat_pc_type", "")
    if own == "lu":
        direct = direct_solver_options(matrix.comm.tompi4py(), "lu")
        return LinearChoice("factors", "direct (sparse LU)", krylov | direct)
    if own:
        return LinearChoice("given", f"Krylov with {own}", patient)
    is_small = matrix.getSize()[0] <= _MOST_FACTORISED_UNKNOWNS[dimension]
    if choice == "direct" or (choice == "auto" and is_small):
        direct, factors = repeated_lu(matrix, dimension, "heat_")
        return LinearChoice("factors", kept_lu_description(direct), krylov | direct, factors)
    multigrid = multigrid_options(dimension)
    description = f"algebraic multigrid ({multigrid['pc_type']})"
    return LinearChoice("multigrid", description, patient | multigrid)
