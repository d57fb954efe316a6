"""The paper's fixed point around whole contact and flow solves: by Newton-Krylov, Anderson, NGMRES
or plain iteration. It suits fractures whose conductivity changes little in a step."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats
from pmfrac._coupling.nested.maps import MAPS, CoupledMap, Sweep
from pmfrac._coupling.snes import CouplingSnes
from pmfrac._coupling.values import CoupledStep, Guess
from pmfrac._errors import InputError, SolveFailure
from pmfrac._flow.model import Flow
from pmfrac._flow.state import Balance
from pmfrac._mechanics.model import Deformation, Mechanics
from pmfrac._parallel.collective import global_max, global_sum, worst_place
from pmfrac._parallel.newton import Reason, StopRequest, cause_of

_LINE_SEARCH_TRIALS = 10


class NestedSolver:
    """The tolerance is relative to the change over the time step."""

    def __init__(self, mechanics: Mechanics, flow: Flow, stop: StopRequest) -> None:
        self._mechanics, self._flow, domain = mechanics, flow, mechanics.domain
        self._map = MAPS[domain.case.coupling.unknown]
        size = len(self._map.unknown(mechanics.at_rest(), flow.network.coupled))
        kind = PETSc.Options().getString("coupling_snes_type", "newtonls")
        self.snes = CouplingSnes(domain.mesh.comm, size, 50 if kind == "newtonls" else 200, stop)
        if kind.startswith("ksp"):
            raise InputError(f"-coupling_snes_type {kind} never tests its result")
        self.description = f"nested, {kind} on the {domain.case.coupling.unknown}"

    def solve(self, step: CoupledStep, guess: Guess) -> tuple[Deformation, Balance]:
        """Find the fixed point."""
        mapping = self._map(self._mechanics, self._flow, step)
        run = _NestedIteration(self.snes, mapping, guess)
        if (reason := self.snes.solve(run, run.sweep.argument)) < 0:
            badness = np.abs(run.sweep.argument - run.sweep.image)
            raise SolveFailure(
                "coupling",
                f"the coupling solver failed ({cause_of(reason)}), worst near "
                f"{worst_place(self.snes.comm, badness, mapping.points)}",
                "Watch it with -coupling_snes_monitor; -coupling_solver monolithic, with no other "
                "-coupling_ option, is the most robust choice.",
            )
        run.residual(self.snes.newton.solution)
        return run.sweep.deformation, run.sweep.balance


class _NestedIteration:
    """One solve. Each sweep starts from the last."""

    def __init__(self, snes: CouplingSnes, mapping: CoupledMap, guess: Guess) -> None:
        self._snes, self._map, step = snes, mapping, mapping.step
        self._old = mapping.unknown(step.old_deformation, step.old_pressure)
        start = mapping.unknown(guess.deformation, guess.pressure)
        self.sweep: Sweep = mapping.apply(start, step.old_deformation, guess.flow)
        self._update = self._norm = self._change = self._tolerance = np.inf

    def residual(self, solution: Floats) -> Floats:
        last = self.sweep
        if self._snes.comm.allreduce(not np.array_equal(solution, last.argument)):
            self.sweep = self._map.apply(solution.copy(), last.deformation, last.balance)
        return np.asarray(solution - self.sweep.image)

    def tangent(self, change: Floats) -> Floats:
        return self._map.tangent(self.sweep, change)

    def verdict(self, iteration: int, norm: float) -> int:
        if not np.isfinite(norm):
            return int(Reason.DIVERGED_FUNCTION_DOMAIN)
        snes, values = self._snes, self._snes.newton.solution
        self._norm, self._change = norm, max(snes.norm(values - self._old), 1e-300)
        self._tolerance = snes.tolerance(self._change, values, self._map.step.effort.tightening)
        if self._map.conserves(self.sweep):
            if norm <= self._tolerance:
                return int(Reason.CONVERGED_FNORM_RELATIVE)
            # A stiff map magnifies the inner solves' noise, but not in Newton's update.
            if self._update <= self._tolerance and snes.last_linear_solve_converged:
                return int(Reason.CONVERGED_SNORM_RELATIVE)
        return int(Reason.DIVERGED_MAX_IT) * (iteration >= snes.newton.tolerances.iterations)

    def prepare(self, iteration: int, solution: Floats, residual: Floats) -> None:
        self._snes.set_linear_tolerance(
            linear_tolerance(self._norm, self._change, self._tolerance, iteration)
        )

    def adjust(self, solution: Floats, step: PETSc.Vec) -> None:
        """Shorten a step that overshoots: the tangent is blind to a fracture about to open."""
        comm, along = self._snes.comm, step.array_r

        def slope(length: float) -> float:
            residual = self.residual(solution - length * along)
            return float(global_sum(comm, (self._map.weights * along) @ residual))

        self._update = step.norm()
        largest = float(global_max(comm, np.abs(along).max(initial=0.0)))
        if largest > self._map.largest_step:
            # A sealed, closed fracture makes the tangent singular, so round-off sets the sign.
            step.scale(np.copysign(self._map.largest_step / largest, slope(0.0)))
        if self._update > self._tolerance:
            first = slope(0.0)
            if self._snes.norm(self.residual(solution - along)) >= self._norm and first > 0:
                step.scale(step_length(slope, first))


def linear_tolerance(norm: float, change: float, tolerance: float, iteration: int) -> float:
    """Ask for no more than a step can deliver: the map's curvature leaves about this much."""
    enough = 0.3 * tolerance / max(norm, 1e-300)
    # A residual far above the change comes from a stiff mode, which hides all the others.
    ratio = max(norm / change, 1e-300)
    curvature = 1e-2 * (min(ratio, 1 / ratio) if iteration else min(ratio, 1.0))
    wanted = max(enough, curvature) if enough < 0.3 else 1e-3  # then only volumes are off
    return float(np.clip(wanted, 1e-6, 0.1))


def step_length(slope: Callable[[float], float], first: float) -> float:
    """Look for where the energy's slope along a step has fallen to half of its first value."""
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
