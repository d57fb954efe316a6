"""Newton's method on the flow, as a SNES with a limited update."""

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats
from pmfrac._errors import SolverError
from pmfrac._flow.equations import Balance, FlowEquations
from pmfrac._flow.linear import FlowMatrix, linear_solver, solver_rows
from pmfrac._parallel import global_max, global_sum, worst_place
from pmfrac._petsc import configure, event, is_given, reason_name, with_callbacks
from pmfrac._substructuring import attach

Reason = PETSc.SNES.ConvergedReason

_MOST_SATURATION_CHANGE = 0.2
# A preconditioner is renewed once it takes this many more iterations than it did when new.
_STALE_ITERATIONS = 6
# Changes below this part of the unknowns themselves are measured against it.
_LEAST_CHANGE = 1e-8


class FlowSolver:
    """The SNES's unknowns are the pressure increment over `pressure_scale`, and the saturation."""

    def __init__(
        self, equations: FlowEquations, choice: str, pressure_scale: float, bounded: bool
    ) -> None:
        self._equations, self._bounded = equations, bounded
        self._comm, self._phases = equations.network.mesh.comm, equations.medium.phases
        self._scales = np.array([pressure_scale, 1.0][: self._phases])
        self._jacobian = FlowMatrix(equations)
        matrix = self._jacobian.matrix
        self.description, defaults = linear_solver(choice, matrix, equations.network.mesh.dimension)
        # PETSc sets a preconditioner up again only when this copy changes.
        self._lagged = matrix.duplicate()
        self._solution, self._residual = matrix.createVecs()
        self.snes = snes = with_callbacks(PETSc.SNES().create(self._comm))
        snes.setFunction(self._compute_residual, self._residual)
        snes.setJacobian(self._compute_jacobian, matrix, self._lagged)
        defaults |= {
            "snes_linesearch_type": "basic",
            "snes_max_it": 50,
            "snes_rtol": 1e-9,
            "snes_stol": 1e-4,
            "ksp_rtol": 1e-4 if self._phases == 2 else 1e-10,
        }
        configure(snes, "flow_", defaults)
        attach(snes.getKSP())
        snes.setConvergenceTest(self._test_convergence)
        snes.setLineSearchPreCheck(self._limit_update)
        self._keeps_preconditioner = snes.getKSP().getType() != "preonly" and not is_given(
            "flow_snes_lag_preconditioner"
        )
        self._is_stale, self._fresh_iterations = True, -1
        self.iterations = self.linear_iterations = self.set_ups = 0

    def solve(self) -> Balance:
        """Solve the equations' present problem, from its reference state."""
        self._unknowns(self._solution.array)[0] = 0.0
        if self._phases == 2:
            self._unknowns(self._solution.array)[1] = self._equations.reference.saturation
        self._done = 0
        while True:
            with event("FlowSolve"):
                self.snes.solve(None, self._solution)
            self._done += self.snes.getIterationNumber()
            reason = self.snes.getConvergedReason()
            if reason != Reason.DIVERGED_LINEAR_SOLVE or self._fresh_iterations < 0:
                break
            self._is_stale = True
        self.iterations += self._done
        if reason < 0:
            self._is_stale = True
            network = self._equations.network
            badness = np.abs(self.balance.residual).sum(axis=0)
            raise SolverError(
                f"the flow solver failed ({reason_name(PETSc.SNES, reason)}), worst near "
                f"{worst_place(self._comm, badness, network.points)}. Watch it with "
                "-flow_snes_monitor -flow_ksp_converged_reason; check the conditions and sources "
                "there, or try -flow_solver direct."
            )
        return self.balance

    def respond(self, residual_change: Floats) -> Floats:
        """Give the change (unknowns, nodes) of the last solution that offsets a residual."""
        ksp = self.snes.getKSP()
        self._unknowns(self._residual.array)[:] = solver_rows(-residual_change)
        while True:
            ksp.solve(self._residual, self._solution)
            was_fresh = self._fresh_iterations < 0
            if ksp.getConvergedReason() < 0 and was_fresh:
                raise SolverError("the flow's linear solver failed. Try -flow_solver direct.")
            self._note_linear_solve()
            if self._is_stale or ksp.getConvergedReason() < 0:
                self._renew()
            if ksp.getConvergedReason() > 0:
                return np.asarray(self._unknowns(self._solution.array_r) * self._scales[:, None])

    def _unknowns(self, values: Floats) -> Floats:
        return values.reshape(-1, self._phases).T

    def _compute_residual(self, _: PETSc.SNES, solution: PETSc.Vec, residual: PETSc.Vec) -> None:
        unknowns = self._unknowns(solution.array_r)
        saturation = unknowns[1].copy() if self._phases == 2 else np.ones(unknowns.shape[1])
        with event("FlowResidual"), np.errstate(all="ignore"):
            self.balance = self._equations.evaluate(unknowns[0] * self._scales[0], saturation)
        self._unknowns(residual.array)[:] = solver_rows(self.balance.residual)

    def _compute_jacobian(self, *_: object) -> None:
        with event("FlowJacobian"), np.errstate(all="ignore"):
            self._jacobian.fill(self._equations.derivatives(self.balance), self._scales)
        if self._is_stale or not self._keeps_preconditioner:
            self._renew()

    def _renew(self) -> None:
        self._jacobian.matrix.copy(self._lagged, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._is_stale, self._fresh_iterations = False, -1
        self.set_ups += 1

    def _note_linear_solve(self) -> None:
        iterations = self.snes.getKSP().getIterationNumber()
        self.linear_iterations += iterations
        if self._fresh_iterations < 0:
            self._fresh_iterations = iterations
        self._is_stale = iterations > 1.3 * self._fresh_iterations + _STALE_ITERATIONS

    def _limit_update(self, solution: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Bound each node's change of saturation, and measure the update."""
        self._note_linear_solve()
        balance, old = self.balance, self._equations.old
        steps, state = self._unknowns(step.array), balance.state
        pressure_step = steps[0] * self._scales[0]
        sizes = [
            pressure_step,
            state.pressure - pressure_step - old.pressure,
            _LEAST_CHANGE * state.pressure,
        ]
        if self._phases == 2:
            now = state.saturation
            # Stop at the ends of [0, 1]; only centred mobilities go on from there.
            low = np.where(
                (now > 0) | self._bounded, np.maximum(now - _MOST_SATURATION_CHANGE, 0), -np.inf
            )
            high = np.where(
                (now < 1) | self._bounded, np.minimum(now + _MOST_SATURATION_CHANGE, 1), np.inf
            )
            low, high = np.where(now > 1, 1.0, low), np.where(now < 0, 0.0, high)
            steps[1] = now - np.clip(now - steps[1], low, high)
            change = now - steps[1] - old.saturation
            slope = balance.fluids.capillary_slope
            sizes += [steps[1], change, np.full(1, _LEAST_CHANGE)]
            # A saturation too small to show can still move the wetting pressure.
            sizes[0] = np.maximum(np.abs(pressure_step), np.abs(slope * steps[1]) * (now > 1e-6))
            sizes[1] = np.maximum(np.abs(sizes[1]), np.abs(slope * change) * (now > 1e-6))
        largest = global_max(self._comm, [np.abs(size).max(initial=0.0) for size in sizes]).reshape(
            -1, 3
        )
        self._update = float((largest[:, 0] / np.maximum(largest[:, 1:].max(axis=1), 1e-300)).max())
        return True

    def _test_convergence(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        """Compare the volume that is unaccounted for with the volume that moves."""
        if not np.isfinite(norms[2]):
            return int(Reason.DIVERGED_FUNCTION_DOMAIN)
        relative, absolute, small_update, most_iterations = snes.getTolerances()
        balance, equations = self.balance, self._equations
        outer = equations.network.links.targets >= equations.network.numbering.size
        moving = (
            balance.accumulation,
            balance.sources,
            equations.inflows,
            balance.fluxes[:, outer],
        )
        error, moved = global_sum(
            self._comm, [np.abs(balance.residual).sum(), sum(np.abs(part).sum() for part in moving)]
        )
        earlier, self._error = (self._error if iteration else np.inf), error
        if iteration == 0:
            return int(Reason.ITERATING)
        if error <= max(relative * moved, absolute):
            return int(Reason.CONVERGED_FNORM_RELATIVE)
        # After a small update, accept a residual that is small, or down to its round-off.
        at_round_off = error > earlier / 2 and self._update <= 1e-2 * small_update
        if self._update <= small_update and (error <= 100 * relative * moved or at_round_off):
            return int(Reason.CONVERGED_SNORM_RELATIVE)
        if self._done + iteration >= most_iterations:
            return int(Reason.DIVERGED_MAX_IT)
        return int(Reason.ITERATING)
