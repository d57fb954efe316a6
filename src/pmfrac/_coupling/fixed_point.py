"""Solve x = g(x) with a SNES: Newton-Krylov, Anderson, NGMRES or plain iteration."""

from typing import Protocol

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pmfrac._arrays import Floats
from pmfrac._errors import InputError, SolverError
from pmfrac._parallel.collective import global_max, global_sum, worst_place
from pmfrac._parallel.petsc import (
    configure,
    event,
    is_given,
    new_vector,
    reason_name,
    shell_matrix,
    with_callbacks,
)

Reason = PETSc.SNES.ConvergedReason

# The inner solves leave about this much noise, relative to the unknown.
_NOISE = 1e-11
_LINE_SEARCH_TRIALS = 10


class FixedPointMap(Protocol):
    """A map on this rank's part of a vector."""

    #: Newton's method changes no entry by more than this at once.
    largest_step: float
    #: Where each entry lives, for messages.
    points: Floats
    #: These turn the residual into something like the gradient of an energy.
    weights: Floats

    def apply(self, values: Floats) -> Floats:
        """Evaluate the map; raise SolverError if that fails."""

    def tangent(self, change: Floats) -> Floats:
        """Differentiate the last evaluation along a change of its argument."""

    def conserves(self) -> bool:
        """Tell whether the last evaluation is a solution as far as volumes go (collective)."""


class FixedPointSolver:
    """The tolerance is relative to the change over the time step."""

    def __init__(self, comm: MPI.Comm, size: int, mapping: FixedPointMap) -> None:
        self._comm, self._map = comm, mapping
        self._solution = new_vector(comm, size)
        self.snes = snes = with_callbacks(PETSc.SNES().create(comm))
        snes.setFunction(self._compute_residual, self._solution.duplicate())
        snes.setJacobian(lambda *_: None, shell_matrix(self._solution, self))
        is_newton = PETSc.Options().getString("coupling_snes_type", "newtonls") == "newtonls"
        defaults = {
            "snes_rtol": 1e-6,
            "snes_max_it": 50 if is_newton else 200,
            "snes_max_funcs": 10**6,
            "snes_linesearch_type": "basic",
            "snes_max_linear_solve_fail": 100,
            "ksp_type": "gmres",
            "ksp_gmres_restart": 200,
            "ksp_max_it": 200,
            "pc_type": "none",
            "mat_mffd_err": 1e-6,
        }
        configure(snes, "coupling_", defaults)
        if snes.getType().startswith("ksp"):
            raise InputError(f"-coupling_snes_type {snes.getType()} never tests its result")
        self._failure: SolverError | None = None
        snes.setConvergenceTest(self._test_convergence)
        self._is_newton = is_newton
        if is_newton:
            snes.setLineSearchPreCheck(self._search_line)
            if not is_given("coupling_ksp_rtol"):
                snes.setUpdate(self._choose_linear_tolerance)
        self.iterations = self.linear_iterations = 0

    def solve(self, old: Floats, guess: Floats) -> None:
        """Find the fixed point, and leave the map evaluated there."""
        self._old, self._failure, self._argument = old, None, np.full(len(old), np.nan)
        self._is_new, self._update = True, np.inf
        self._solution.array[:] = guess
        with event("CouplingSolve"):
            self.snes.solve(None, self._solution)
        self.iterations += self.snes.getIterationNumber()
        self.linear_iterations += self.snes.getLinearSolveIterations()
        reason = self.snes.getConvergedReason()
        if reason > 0:
            self._residual(self._solution.array_r)
        if self._failure is not None:
            raise self._failure
        if reason < 0:
            place = worst_place(self._comm, np.abs(self._argument - self._image), self._map.points)
            raise SolverError(
                f"the coupling solver failed ({reason_name(PETSc.SNES, reason)}), worst near "
                f"{place}. Watch it with "
                "-coupling_snes_monitor; -coupling_snes_type newtonls with -coupling_unknown "
                "pressure is the most robust choice."
            )

    def mult(self, _: PETSc.Mat, change: PETSc.Vec, result: PETSc.Vec) -> None:
        """Multiply by the residual's Jacobian (PETSc calls this)."""
        result.array[:] = change.array_r
        if self._failure is None:
            try:
                with event("CouplingTangent"):
                    result.array[:] -= self._map.tangent(change.array_r)
            except SolverError as error:
                self._failure = error

    def _residual(self, values: Floats) -> Floats:
        """Evaluate x - g(x) unless it is known. An error must not cross PETSc, so it is kept."""
        if self._failure is None and (
            self._comm.allreduce(self._is_new or not np.array_equal(values, self._argument))
        ):
            self._argument, self._is_new = values.copy(), False
            try:
                self._image = self._map.apply(self._argument)
            except SolverError as error:
                self._failure = error
        return np.asarray(0 * values if self._failure else values - self._image)

    def _compute_residual(self, _: PETSc.SNES, solution: PETSc.Vec, residual: PETSc.Vec) -> None:
        residual.array[:] = self._residual(solution.array_r)

    def _norm(self, values: Floats) -> float:
        return float(np.sqrt(global_sum(self._comm, values @ values)))

    def _choose_linear_tolerance(self, snes: PETSc.SNES, _: int) -> None:
        # No more than the step can deliver: the map's curvature leaves about this much anyway.
        enough = 0.3 * self._tolerance / max(self._residual_norm, 1e-300)
        # A residual far above the change comes from a stiff mode, which hides all the others.
        ratio = max(self._residual_norm / self._change, 1e-300)
        curvature = 1e-2 * (min(ratio, 1 / ratio) if snes.getIterationNumber() else min(ratio, 1.0))
        wanted = max(enough, curvature) if enough < 0.3 else 1e-3  # then only volumes are off
        snes.getKSP().setTolerances(rtol=float(np.clip(wanted, 1e-6, 0.1)))

    def _search_line(self, solution: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Shorten a step that overshoots: the tangent is blind to a fracture about to open."""
        self._update = step.norm()
        largest = float(global_max(self._comm, np.abs(step.array_r).max(initial=0.0)))
        if largest > self._map.largest_step:
            # A sealed, closed fracture makes the tangent singular, so round-off sets the sign.
            slope = (self._map.weights * step.array_r) @ self._residual(solution.array_r)
            step.scale(np.copysign(self._map.largest_step / largest, global_sum(self._comm, slope)))
        if self._update > self._tolerance:
            step.scale(self._step_length(solution.array_r, step.array_r))
        return True

    def _step_length(self, start: Floats, step: Floats) -> float:
        """Look for where the energy's slope along the step vanishes, unless the full one helps."""

        def slope(length: float) -> float:
            residual = self._residual(start - length * step)
            return float(global_sum(self._comm, (self._map.weights * step) @ residual))

        first = slope(0.0)
        if self._norm(self._residual(start - step)) < self._residual_norm or first <= 0:
            return 1.0
        # The slope is piecewise linear, so two points beyond its root lead straight to it.
        low, high, beyond = 0.0, 1.0, slope(1.0)
        length, trial = 1.0, 0.5
        for _ in range(_LINE_SEARCH_TRIALS if beyond < -first else 0):
            length, value = trial, slope(trial)
            if abs(value) <= first / 2:
                break
            secant = length - value * (length - high) / ((value - beyond) or np.inf)
            if value < 0:
                high, beyond = length, value
            else:
                low = length
            trial = secant if low < secant < high else (low + high) / 2
        return length

    def _test_convergence(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        if self._failure is not None or not np.isfinite(norms[2]):
            return int(Reason.DIVERGED_FUNCTION_DOMAIN)
        relative, absolute, _, most_iterations = snes.getTolerances()
        values = self._solution.array_r
        self._residual_norm, self._change = norms[2], max(self._norm(values - self._old), 1e-300)
        self._tolerance = max(relative * self._change + _NOISE * self._norm(values), absolute)
        conserves = self._map.conserves()
        if self._residual_norm <= self._tolerance and conserves:
            return int(Reason.CONVERGED_FNORM_RELATIVE)
        # A stiff map magnifies the inner solves' noise, but not in Newton's update.
        if self._update <= self._tolerance and conserves and snes.getKSP().getConvergedReason() > 0:
            return int(Reason.CONVERGED_SNORM_RELATIVE)
        if iteration >= most_iterations:
            return int(Reason.DIVERGED_MAX_IT)
        return int(Reason.ITERATING)
