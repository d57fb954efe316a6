"""The contact solver: a SNES whose steps are active set or regularised semismooth Newton ones.

Its residual is the violation of the contact conditions, which both methods share. Before each
step, `_choose_step` picks the faces' states and puts that method's equations in its place.
If the states cycle, or a step fails, a proximal continuation takes over: springs tie every jump to
its last value, and are relaxed as long as each problem is solved.
"""

from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import SolverError
from pmfrac._mechanics import friction
from pmfrac._mechanics.friction import OPEN, SLIP, STICK
from pmfrac._mechanics.systems import ContactSystem
from pmfrac._mesh.local import LocalMesh
from pmfrac._parallel.collective import global_sum, worst_place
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

# Springs are in units of a face's own stiffness. The least one, in the Jacobian only, keeps a
# block whose faces are all open where it is.
_LEAST_SPRING, _FIRST_SPRING, _LAST_SPRING = 1e-11, 1e-2, 1e-7
_AUTOMATIC_CONSTANT = 1e-2
_CONTINUATION_STAGES, _STAGE_ITERATIONS, _STAGE_TOLERANCE = 400, 12, 1e-5
# Iterations with states seen before and no smaller residual that count as a cycle.
_CYCLE_LENGTH = 3
# In units of the loads: a residual that has run away, and the force to hold a free block's jump.
_RUNAWAY, _FREE_JUMP = 1e3, 1e7
_ROUND_OFF, _ROUGH_TRACTION = 2e-14, 5e-4


@dataclass(frozen=True)
class ContactState:
    """A solution, or a first guess, on this rank's faces."""

    solution: Floats  # the system's unknowns
    traction: Floats
    states: Indices


class ContactSolver:
    """Solve for the jumps and tractions under given forces."""

    def __init__(
        self,
        mesh: LocalMesh,
        system: ContactSystem,
        coefficients: Floats,
        method: str,
        constant: float | None,
    ) -> None:
        self._mesh, self._system, self._friction = mesh, system, coefficients
        self._regularised = method == "newton"
        self._areas = system.areas[:, None]
        self._stiffness = system.stiffness.face_stiffness / system.areas
        self._constant = (
            _AUTOMATIC_CONSTANT * self._stiffness
            if constant is None
            else np.full(len(coefficients), constant)
        )
        # Odd 64-bit numbers, one a face, that hash the states alike on any partition.
        positions = mesh.faces.rows.positions.astype(np.uint64) + np.uint64(1)
        mixed = positions * np.uint64(0x9E3779B97F4A7C15)
        self._salts = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(
            0xBF58476D1CE4E5B9
        ) | np.uint64(1)
        self.iterations = self.linear_iterations = 0
        self._states: Indices
        self._direction: Floats

        self._solution, self._residual = system.vector.duplicate(), system.vector.duplicate()
        self.snes = snes = with_callbacks(PETSc.SNES().create(mesh.comm))
        snes.setFunction(self._compute_residual, self._residual)
        snes.setJacobian(self._compute_jacobian, system.jacobian)
        snes.setUpdate(self._choose_step)
        # Asked before our defaults join the user's options.
        self._has_own_limit = is_given("contact_snes_max_it")
        defaults = {"snes_linesearch_type": "basic", "snes_rtol": 1e-9, "snes_max_it": 40}
        configure(snes, "contact_", defaults | system.solver_defaults())
        require_newton(snes)
        snes.setConvergenceTest(self._test_convergence)
        snes.setLineSearchPreCheck(self._search_line)
        attach(snes.getKSP(), system)
        self._adapts_tolerance = not is_given("contact_ksp_rtol")

    def solve(self, forces: Floats, old_jump: Floats, guess: ContactState) -> ContactState:
        """Solve under the system's right-hand side; friction acts on the change from `old_jump`."""
        self._forces, self._guess = forces, guess
        self._force_norm = float(np.sqrt(global_sum(self._mesh.comm, forces @ forces)))
        self._origin = old_jump * (np.arange(old_jump.shape[1]) > 0)
        self._anchor = guess.solution[self._system.jumps]
        if self._solution.getSize() == 0:
            return guess
        if not self._attempt(guess.solution, 0.0, guess.states):
            self._continue_with_springs(guess.solution)
        # An open face's traction is zero exactly, not to the solver's tolerance.
        traction = np.where(self._states[:, None] == OPEN, 0.0, self._traction)
        return ContactState(self._solution.array_r.copy(), traction, self._states)

    def respond(self, forces: Floats) -> Floats:
        """Give the last solution's derivative along a change of the right-hand side."""
        if self._solution.getSize() == 0:
            return forces
        self._residual.array[:] = self._system.combine(forces.copy())
        ksp = self.snes.getKSP()
        if self._adapts_tolerance:
            ksp.setTolerances(rtol=1e-12 if self._system.is_exact else 1e-4)
        ksp.solve(self._residual, self._solution)
        self.linear_iterations += ksp.getIterationNumber()
        if (reason := ksp.getConvergedReason()) < 0:
            raise SolverError(
                f"the contact's linear solver failed ({reason_name(PETSc.KSP, reason)}). Try "
                "-contact_solver direct."
            )
        return np.array(self._solution.array_r)

    def _attempt(self, start: Floats, spring: float, states: Indices | None) -> bool:
        """Run the SNES once, with springs of this relative stiffness to the anchor."""
        self._spring, self._first_states = spring, states
        self._signatures: list[int] = []
        self._least_norm, self._repeats = np.inf, 0
        self._solution.array[:] = start
        with event("ContactSolve"):
            self.snes.solve(None, self._solution)
        self.iterations += self.snes.getIterationNumber()
        self.linear_iterations += self.snes.getLinearSolveIterations()
        return bool(self.snes.getConvergedReason() > 0)

    def _continue_with_springs(self, start: Floats) -> None:
        jumps, reason = self._system.jumps, self.snes.getConvergedReason()
        # A limit that the user set is kept, and without fractures springs change nothing.
        hopeless = self._mesh.faces.rows.total == 0 or (
            self._has_own_limit and reason == Reason.DIVERGED_MAX_IT
        )
        spring, states = _FIRST_SPRING, self._guess.states
        for _ in range(0 if hopeless else _CONTINUATION_STAGES):
            self._anchor = start[jumps]
            if self._attempt(start, spring, states):
                if spring == 0:
                    return
                start, states = self._solution.array_r.copy(), self._states
                self._guess = replace(self._guess, traction=self._traction)
                # Relax faster while the states stay as they are.
                spring /= 30 if len(set(self._signatures)) == 1 else 4
                spring *= spring >= _LAST_SPRING
                self._refuse_free_block(start[jumps])
            elif (spring := max(spring * 3, 4 * _LAST_SPRING)) > 1e6:
                break
        where = ""
        if self._mesh.faces.rows.total:
            where = f", worst near {self._place(np.abs(self._violation).max(axis=1))}"
        raise SolverError(
            f"the contact solver failed ({reason_name(PETSc.SNES, reason)}){where}. Watch it with "
            "-contact_snes_monitor -contact_ksp_converged_reason; try -contact_solver direct, "
            "the other -contact_method, or loading in steps with -time_end."
        )

    def _refuse_free_block(self, jump: Floats) -> None:
        """Stop at a jump that exceeds the domain, or any that the loads could cause elastically."""
        size = np.linalg.norm(jump, axis=1)
        elastic = _FREE_JUMP * self._loads / self._system.stiffness.face_stiffness
        if self._mesh.comm.allreduce(int((size > np.minimum(elastic, self._mesh.diameter)).any())):
            raise SolverError(
                "contact has no equilibrium: the block at the fracture face near "
                f"{self._place(size)} is free, or slides without end. Hold it by a "
                "displacement condition, confine it, or raise the friction."
            )

    def _place(self, badness: Floats) -> str:
        return worst_place(self._mesh.comm, badness, self._mesh.faces.centres)

    def _evaluate(self, solution: Floats) -> Floats:
        """Give the residual, and keep the faces' gaps, tractions and violations."""
        jumps = self._system.jumps
        residual: Floats = self._system.multiply(solution) - self._forces
        pull = self._spring * self._stiffness[:, None] * (solution[jumps] - self._anchor)
        self._gap = solution[jumps] - self._origin
        self._traction = -residual[jumps] / self._areas - pull
        self._violation = friction.violation(
            self._traction, self._gap, self._friction, self._stiffness
        )
        residual[jumps] = self._areas * self._violation
        return residual

    def _compute_residual(self, _: PETSc.SNES, solution: PETSc.Vec, residual: PETSc.Vec) -> None:
        residual.array[:] = self._evaluate(solution.array_r)

    def _choose_step(self, snes: PETSc.SNES, iteration: int) -> None:
        traction, given = self._traction, self._first_states if iteration == 0 else None
        traction = self._traction_as_set() if iteration else traction
        trial = traction + self._constant[:, None] * self._gap
        states = friction.classify(trial, self._friction) if given is None else given
        direction = friction.polar(trial[:, 1:])[1]
        if given is not None:
            # Faces that slipped are taken to go on as they did.
            traction = np.where(given[:, None] == SLIP, self._guess.traction, traction)
            direction = friction.polar((traction + self._constant[:, None] * self._gap)[:, 1:])[1]
        elif iteration > 0:
            # A face that reverses has passed through stick. Otherwise signs can flip forever.
            reverses = (direction * self._direction).sum(axis=1) < 0
            slipping = (states == SLIP) & (self._states == SLIP) & (self._friction > 0)
            states = np.where(reverses & slipping, STICK, states)
        self._states, self._direction = states, direction
        codes = (states + 3 * ((states == SLIP) & (direction[:, 0] > 0))).astype(np.uint64)
        self._signatures.append(self._mesh.comm.allreduce(int((codes * self._salts).sum())) % 2**64)

        self._equations = equations = friction.linearise(
            states,
            traction,
            self._gap,
            self._friction,
            self._constant,
            self._stiffness,
            self._regularised,
        ).tied(self._spring + _LEAST_SPRING, self._stiffness)
        shift = np.einsum("fij,fj->fi", equations.elastic, traction - self._traction)
        self._residual.array[self._system.jumps] = self._areas * (equations.residual + shift)
        if self._adapts_tolerance:
            snes.getKSP().setTolerances(rtol=self._linear_tolerance(iteration))

    def _traction_as_set(self) -> Floats:
        """Give the traction after a step, without an inexact solve's error in what the step set.

        That error would outweigh a small c * gap, and choose states at random.
        """
        traction = self._traction
        if not self._system.is_exact:
            traction = np.where(self._states[:, None] == OPEN, 0.0, traction)
            slips = self._states == SLIP
            bound = self._friction[slips] * np.maximum(traction[slips, 0], 0.0)
            traction[slips, 1:] = bound[:, None] * friction.polar(traction[slips, 1:])[1]
        return traction

    def _linear_tolerance(self, iteration: int) -> float:
        if self._system.is_exact:
            return 1e-12
        norm = max(self._residual.norm(), 1e-300)
        enough = 0.3 * self._tolerance / norm
        if self._states_are_settled() or self._mesh.faces.rows.total == 0:
            return float(np.clip(enough, 1e-12 if self._mesh.dimension == 2 else 1e-3, 0.1))
        # While states change, a step need only leave the tractions good enough to choose the next.
        rough = min(1e-5 if iteration == 0 else 1e-2, _ROUGH_TRACTION * self._scale / norm)
        return float(np.clip(enough, max(rough, 1e-8), 0.1))

    def _states_are_settled(self) -> bool:
        return len(self._signatures) > 1 and self._signatures[-1] == self._signatures[-2]

    def _compute_jacobian(self, *_: object) -> None:
        self._system.set_equations(self._equations)

    def _search_line(self, solution: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Backtrack once the states repeat. Before that, full steps find the states fastest."""
        piecewise_linear = self._mesh.dimension == 2 and not self._regularised
        if piecewise_linear and self._adapts_tolerance and not self._system.is_exact:
            return self._finish_step(solution, step)
        if piecewise_linear or self._signatures[-1] not in self._signatures[:-1]:
            return False
        for length in (1.0, 0.5, 0.25, 0.125):
            residual = self._evaluate(solution.array_r - length * step.array_r)
            if np.sqrt(global_sum(self._mesh.comm, residual @ residual)) < self._norm:
                step.scale(length)
                return length < 1
        return False

    def _finish_step(self, solution: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Go on with an inexact linear solve if its result calls for the same states again."""
        residual = self._evaluate(solution.array_r - step.array_r)
        states = friction.classify(
            self._traction_as_set() + self._constant[:, None] * self._gap, self._friction
        )
        changes, square = global_sum(
            self._mesh.comm, [(states != self._states).sum(), residual @ residual]
        )
        tolerance = self._tolerance_now(self.snes)
        if changes or square <= tolerance**2:
            return False
        ksp = self.snes.getKSP()
        ksp.setInitialGuessNonzero(True)
        ksp.setTolerances(rtol=float(np.clip(0.3 * tolerance / self._residual.norm(), 1e-13, 0.1)))
        ksp.solve(self._residual, step)
        ksp.setInitialGuessNonzero(False)
        self.linear_iterations += ksp.getIterationNumber()
        return True

    def _tolerance_now(self, snes: PETSc.SNES) -> float:
        """Give the tolerance at the iterate that was last evaluated."""
        relative, absolute, _, _ = snes.getTolerances()
        # Compare with the forces on the faces: the loads can be far larger, on larger cells.
        # The loads still bound the scale, or a block that flies off would loosen its own tolerance.
        weights = _AUTOMATIC_CONSTANT * self._stiffness[:, None]
        jumps = (self._gap + self._origin, self._origin, self._guess.solution[self._system.jumps])
        parts = (self._traction, *(weights * jump for jump in jumps))
        squares = [((part * self._areas) ** 2).sum() for part in parts]
        sizes = np.sqrt(global_sum(self._mesh.comm, squares))
        self._loads = self._force_norm + float(sizes[2:].sum())
        # With exact solves, a tighter test would spend an iteration on the least spring alone.
        most = self._loads * (_RUNAWAY if self._system.is_exact else 1.0)
        self._scale = scale = min(float(sizes[:2].sum()) or self._loads, most)
        relative = max(relative, _STAGE_TOLERANCE) if self._spring else relative
        return float(max(relative * scale + _ROUND_OFF * self._force_norm, absolute))

    def _test_convergence(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        self._norm = norm = norms[2]
        self._tolerance, most_iterations = self._tolerance_now(snes), snes.getTolerances()[3]
        if not np.isfinite(norm):
            return int(Reason.DIVERGED_FUNCTION_DOMAIN)
        if iteration == 0:
            return int(Reason.ITERATING)
        if norm <= self._tolerance:
            return int(Reason.CONVERGED_FNORM_RELATIVE)
        # A block has flown off. An exact step brings it back, but an inexact one cannot.
        if not self._system.is_exact and norm > _RUNAWAY * self._loads:
            return int(Reason.DIVERGED_DTOL)
        if norm < 0.9 * self._least_norm:
            self._least_norm, self._repeats = norm, 0
        elif self._signatures[-1] in self._signatures[:-1]:
            self._repeats += 1
        if self._repeats >= _CYCLE_LENGTH:
            return int(Reason.DIVERGED_LOCAL_MIN)
        if iteration >= (_STAGE_ITERATIONS if self._spring else most_iterations):
            return int(Reason.DIVERGED_MAX_IT)
        return int(Reason.ITERATING)
