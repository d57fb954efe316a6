"""Newton's method on the flow, as a SNES with a limited update."""

from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats
from pmfrac._errors import SolverError
from pmfrac._flow.equations import Balance, FlowEquations
from pmfrac._flow.jacobian import FlowJacobian
from pmfrac._flow.linear import FlowMatrix, linear_solver, solver_rows
from pmfrac._parallel.collective import global_max, global_sum, worst_place
from pmfrac._parallel.petsc import (
    attach,
    configure,
    event,
    is_given,
    reason_name,
    require_newton,
    with_callbacks,
)

Reason = PETSc.SNES.ConvergedReason

_MOST_SATURATION_CHANGE = 0.2
_FREE_ITERATIONS = 4  # before any damping
_TRACE = 1e-6  # a saturation below which a phase is hardly there
# Iterations in which a front advances are free, up to this many times the limit.
_FRONT_ALLOWANCE = 3
_EASING = 0.1  # relative permeability ahead of a front, for each unit of saturation it last gained
_DIVERGED = 1e8  # growth of the residual from which Newton's method does not come back
# A preconditioner is renewed once it takes this many more iterations than it did when new.
_STALE_ITERATIONS = 6
# Changes below this part of the unknowns themselves are measured against it.
_LEAST_CHANGE = 1e-8
# Where round-off ends the iterations, this part of the moving volume may be unaccounted for.
_WORST_BALANCE, _ROUND_OFF = 1e-4, 1e-14


class FlowSolver:
    """The SNES's unknowns are the pressure increment over `pressure_scale`, and the saturation."""

    def __init__(self, equations: FlowEquations, choice: str, pressure_scale: float) -> None:
        self._equations = equations
        self._comm, self._phases = equations.network.mesh.comm, equations.medium.phases
        self._scales = np.array([pressure_scale, 1.0][: self._phases])
        self.jacobian = FlowJacobian(equations)
        self._matrix = FlowMatrix(self.jacobian)
        matrix = self._matrix.matrix
        self.description, defaults, preconditioner = linear_solver(
            choice, matrix, equations.network.mesh.dimension
        )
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
        require_newton(snes)
        attach(snes.getKSP(), preconditioner)
        snes.setConvergenceTest(self._test_convergence)
        snes.setLineSearchPreCheck(self._limit_update)
        self._keeps_preconditioner = snes.getKSP().getType() != "preonly" and not is_given(
            "flow_snes_lag_preconditioner"
        )
        self._is_stale, self._fresh_iterations, self._invasion = True, -1, 0.0
        self._error, self.is_at_round_off = np.inf, False
        self.iterations = self.linear_iterations = self.set_ups = 0

    def solve(self) -> Balance:
        """Solve the equations' present problem, from its reference state."""
        self._unknowns(self._solution.array)[0] = 0.0
        if self._phases == 2:
            self._unknowns(self._solution.array)[1] = self._equations.reference.saturation
        self._done = self._front_iterations = 0
        self._invasion = 0.0
        self._last_step, self._damping = np.zeros(self._equations.network.owned), 1.0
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
            raise self._failure(reason_name(PETSc.SNES, reason))
        return self.balance

    def check_balance(self) -> None:
        """Refuse a solution that stopped changing without conserving the fluids."""
        if not self.is_at_round_off:
            return
        # In a state of rest nothing moves, and the residual is the rock's round-off.
        equations = self._equations
        in_rock = equations.network.link_is_rock
        conductance = np.abs(equations.weights[0]) @ in_rock / equations.medium.viscosities.min()
        capacity = equations.medium.volumes.sum() * equations.inverse_step
        # The fractures' larger round-off cancels between neighbours, so take each phase's sum.
        residual = np.delete(self.balance.residual, equations.wall_nodes.nodes, axis=1)
        *lost, noise = global_sum(
            self._comm, [*residual.sum(axis=1), conductance * self._scales[0] + capacity]
        )
        if np.abs(lost).sum() > _WORST_BALANCE * self._moved + _ROUND_OFF * noise:
            raise self._failure("it stalled")

    def _failure(self, cause: str) -> SolverError:
        self._is_stale = True
        # A failed factorisation leaves some solvers unable to try again.
        ksp = self.snes.getKSP()
        if ksp.getConvergedReason() < 0 and ksp.getPC().getType() == "lu":
            ksp.getPC().reset()
        badness = np.abs(self.balance.residual).sum(axis=0)
        return SolverError(
            f"the flow solver failed ({cause}), worst near "
            f"{worst_place(self._comm, badness, self._equations.network.points)}. Watch it with "
            "-flow_snes_monitor -flow_ksp_converged_reason; check the conditions and sources "
            "there, or try -flow_solver direct."
        )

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
            self._matrix.fill(self.jacobian.derivatives(self._eased()), self._scales)
        if self._is_stale or not self._keeps_preconditioner:
            self._renew()

    def _eased(self) -> Balance:
        """While a front advances, let the Jacobian see some mobility ahead of it in the fractures.

        The exact one moves the front by a single node, and is nearly singular at a dead end.
        """
        if not self._invasion:
            return self.balance
        mobility = self.balance.link_mobility.copy()
        least = _EASING * self._invasion / self._equations.medium.viscosities[1]
        mobility[1] = np.maximum(mobility[1], least * ~self._equations.network.link_is_rock)
        return replace(self.balance, link_mobility=mobility)

    def _renew(self) -> None:
        self._matrix.matrix.copy(self._lagged, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._is_stale, self._fresh_iterations = False, -1
        self.set_ups += 1

    def _note_linear_solve(self) -> None:
        iterations = self.snes.getKSP().getIterationNumber()
        self.linear_iterations += iterations
        if self._fresh_iterations < 0:
            self._fresh_iterations = iterations
        self._is_stale = iterations > 1.3 * self._fresh_iterations + _STALE_ITERATIONS

    def _limit_update(self, solution: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Measure Newton's step, and then shorten it where the laws are too nonlinear."""
        self._note_linear_solve()
        steps = self._unknowns(step.array)
        self._update = self._measure(steps)
        if self._phases == 2:
            self._damp(steps)
            self._limit_saturation(steps)
        if self._equations.network.is_sealed:
            self._set_mean_pressure(steps)
        return True

    def _measure(self, steps: Floats) -> float:
        """Give a step's size relative to the change over the time step."""
        state, old = self.balance.state, self._equations.old
        pressure_step = steps[0] * self._scales[0]
        # Triples of the step, the change so far, and the least change that counts.
        sizes = [
            pressure_step,
            state.pressure - pressure_step - old.pressure,
            _LEAST_CHANGE * state.pressure,
        ]
        if self._phases == 2:
            saturation = np.clip(state.saturation - steps[1], 0, 1)
            sizes += [
                state.saturation - saturation,
                saturation - old.saturation,
                np.full(1, _LEAST_CHANGE),
            ]
            # A change of saturation too small to show can still move the wetting pressure.
            slope = self.balance.fluids.capillary_slope * (state.saturation > _TRACE)
            for place in range(2):
                sizes[place] = np.maximum(np.abs(sizes[place]), np.abs(slope * sizes[place + 3]))
        triples = global_max(self._comm, [np.abs(size).max(initial=0.0) for size in sizes]).reshape(
            -1, 3
        )
        return float((triples[:, 0] / np.maximum(triples[:, 1:].max(axis=1), 1e-300)).max())

    def _damp(self, steps: Floats) -> None:
        """Shorten a step that undoes the last one: it is bouncing over a kink of the laws."""
        last, step = (
            self._last_step,
            np.clip(steps[1], -_MOST_SATURATION_CHANGE, _MOST_SATURATION_CHANGE),
        )
        overlap, last_size, size = global_sum(self._comm, [last @ step, last @ last, step @ step])
        bounces = overlap < -0.5 * max(last_size, np.sqrt(last_size * size))
        if bounces and self._done + self.snes.getIterationNumber() >= _FREE_ITERATIONS:
            self._damping = max(self._damping / 2, 0.05)
        else:
            self._damping = min(self._damping * 2, 1.0)
        steps *= self._damping

    def _set_mean_pressure(self, steps: Floats) -> None:
        """Shift all pressures alike, which changes no flux, so that the whole body is balanced."""
        equations, balance = self._equations, self.balance
        storage = (equations.medium.compliances + equations.storage) * equations.inverse_step
        fall = steps[0] * self._scales[0] + (
            balance.equivalent_slope * steps[1] if self._phases == 2 else 0
        )
        excess = (balance.state.expansion - equations.old.expansion).sum() * equations.inverse_step
        excess -= balance.sources.sum() + equations.inflows.sum() + storage @ fall
        excess, capacity = global_sum(self._comm, [excess, storage.sum()])
        if capacity > 0:
            steps[0] += excess / capacity / self._scales[0]

    def _limit_saturation(self, steps: Floats) -> None:
        """Bound each node's change of saturation, and note whether a front advances."""
        medium, fluids = self._equations.medium, self.balance.fluids
        now, change = self.balance.state.saturation, _MOST_SATURATION_CHANGE
        new = np.clip(now - steps[1], np.maximum(now - change, 0), np.minimum(now + change, 1))
        # The capillary pressure now misses Newton's. Let the less mobile phase take that error.
        assert medium.curves is not None
        missed = (
            medium.curves.capillary_pressure(new)[0]
            - fluids.capillary
            + fluids.capillary_slope * steps[1]
        )
        steps[0] -= missed * fluids.mobility[0] / fluids.mobility.sum(axis=0) / self._scales[0]
        steps[1] = self._last_step = now - new
        invasion = float(global_max(self._comm, steps[1].max(initial=0.0, where=now >= 1 - _TRACE)))
        self._invasion = invasion if invasion > _TRACE else 0.0
        self._front_iterations += bool(self._invasion)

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
        self._moved, self.is_at_round_off = moved, False
        if iteration <= 1:
            self._first_error = max(error, earlier if iteration else 0.0)
        if iteration == 0:
            return int(Reason.ITERATING)
        if error <= max(relative * moved, absolute):
            return int(Reason.CONVERGED_FNORM_RELATIVE)
        # After a small update, accept a residual that is small, or down to its round-off.
        if self._update <= small_update and error <= 100 * relative * moved:
            return int(Reason.CONVERGED_SNORM_RELATIVE)
        if self._update <= 1e-2 * small_update and error > earlier / 2:
            self.is_at_round_off = True
            return int(Reason.CONVERGED_SNORM_RELATIVE)
        if error > _DIVERGED * self._first_error and self._update > small_update:
            return int(Reason.DIVERGED_DTOL)
        # In the rock a phase spreads by one node an iteration, whatever the step's length.
        credit = min(self._front_iterations, _FRONT_ALLOWANCE * most_iterations)
        if self._done + iteration >= most_iterations + credit:
            return int(Reason.DIVERGED_MAX_IT)
        return int(Reason.ITERATING)
