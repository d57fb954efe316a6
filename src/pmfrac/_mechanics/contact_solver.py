"""The contact solver: a SNES whose steps are active set or regularised semismooth Newton ones.

Its residual is the violation of the contact conditions, which both methods share. Before each
step, it picks the faces' states and puts that method's equations in the residual's place.
If the states cycle, or a step fails, a proximal continuation takes over: springs tie every jump to
its last value, and are relaxed as long as each problem is solved. Laws that soften then also
lag behind the jump, which leads past an instability to the next equilibrium.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import SolveFailure
from pmfrac._mechanics import contact_rules as rules
from pmfrac._mechanics.contact_equations import (
    ContactEquations,
    ContactIterate,
    ContactProblem,
    ContactState,
)
from pmfrac._mechanics.face_equations import ActiveSet
from pmfrac._parallel.collective import global_sum, worst_place
from pmfrac._parallel.newton import Newton, Reason, StopRequest, cause_of
from pmfrac._parallel.petsc import attach, event, is_given, reason_name, require_newton

_CONTINUATION_STAGES, _FEW_STAGES, _STAGE_ITERATIONS = 400, 12, 12
# In units of the loads: the force that it takes to hold a free block's jump.
_FREE_JUMP = 1e7
_UNAIDED = rules.Stage(spring=0.0)


class ContactSolver:
    """Solve for the jumps and tractions under given forces."""

    def __init__(self, equations: ContactEquations, method: str, stop: StopRequest) -> None:
        self.equations, self.method = equations, method
        system = equations.system
        # Asked before our defaults join the user's options.
        self._has_own_limit = is_given("contact_snes_max_it")
        self.adapts_tolerance = not is_given("contact_ksp_rtol")
        defaults = {"snes_rtol": 1e-9, "snes_max_it": 40} | system.solver_defaults()
        self.newton = Newton(
            "contact_", defaults, system.vector.duplicate(), (system.jacobian,), stop
        )
        require_newton(self.newton.snes)
        self.ksp = self.newton.ksp
        attach(self.ksp, system)
        self.ksp.setOperators(system.jacobian)
        self._right_side, self._step = system.vector.duplicate(), system.vector.duplicate()
        self.linear_iterations = self._single_steps = 0

    def counts(self) -> tuple[int, int]:
        """Count the Newton steps and the Krylov iterations so far."""
        return self.newton.iterations + self._single_steps, self.linear_iterations

    def solve(
        self, problem: ContactProblem, guess: ContactState, tightening: float = 1.0
    ) -> ContactState:
        """Solve from a guess; `tightening` multiplies the tolerance."""
        if self._step.getSize() == 0:
            return guess
        run = _ContactIteration(
            self, problem, _UNAIDED, guess, guess, self.newton.tolerances.relative * tightening
        )
        if (reason := self._run(run)) > 0:
            return run.result()
        # A limit that the user set is kept, and without fractures springs change nothing.
        hopeless = self.equations.mesh.faces.rows.total == 0 or (
            self._has_own_limit and reason == Reason.DIVERGED_MAX_IT
        )
        for stage in islice(self._stages(run, True), 0 if hopeless else self._most_stages(problem)):
            run = stage
            if run.is_solved and not run.is_stage:
                return run.result()
        raise self._failure(run, reason)

    def approach(
        self, problem: ContactProblem, guess: ContactState, tightening: float
    ) -> tuple[ContactState, bool]:
        """Solve, or go as far as the continuation goes with no setback; say if it is solved.

        Under laws other than friction alone, setbacks are part of the way to the next equilibrium.
        """
        softens, is_conical = problem.conditions.softens, problem.conditions.is_conical
        best = run = _ContactIteration(
            self, problem, _UNAIDED, guess, guess, self.newton.tolerances.relative * tightening
        )
        if (reason := self._run(run)) < 0:
            most = _FEW_STAGES if is_conical else 4 * _FEW_STAGES
            most = self._most_stages(problem) if softens else most
            for stage in islice(self._stages(run, not is_conical), most):
                if stage.is_solved or not best.is_solved:
                    best = stage
                elif is_conical:
                    break
        if not best.is_solved:
            raise self._failure(run, reason)
        return best.result(), not best.is_stage

    def step(
        self, iterate: ContactIterate, states: Indices, traction: Floats, spring: Floats | float
    ) -> Floats:
        """Give the solution after one Newton step in these states, with springs in its Jacobian."""
        if self._step.getSize() == 0:
            return iterate.solution
        self._single_steps += 1
        right_side = self.equations.linearise(iterate, states, traction, spring)
        return np.asarray(iterate.solution - self.solve_linear(right_side))

    def solve_linear(self, right_side: Floats) -> Floats:
        """Solve with the Jacobian that was last set."""
        if self._step.getSize() == 0:
            return right_side
        self._right_side.array[:] = right_side
        if self.adapts_tolerance:
            self.ksp.setTolerances(rtol=1e-12 if self.equations.system.is_exact else 1e-4)
        self.ksp.solve(self._right_side, self._step)
        self.linear_iterations += self.ksp.getIterationNumber()
        if (reason := self.ksp.getConvergedReason()) < 0:
            raise SolveFailure(
                "contact",
                f"the contact's linear solver failed ({reason_name(PETSc.KSP, reason)})",
                f"Try {self._other_solver()}.",
            )
        return np.array(self._step.array_r)

    def breach(self, problem: ContactProblem, iterate: ContactIterate, tightening: float) -> float:
        """Give an iterate's residual over this solver's tolerance."""
        norm = np.sqrt(global_sum(self.equations.mesh.comm, iterate.residual @ iterate.residual))
        relative = self.newton.tolerances.relative * tightening
        return float(
            norm / max(self.scales(problem, iterate, problem.origin, relative).tolerance, 1e-300)
        )

    def scales(
        self, problem: ContactProblem, iterate: ContactIterate, guessed: Floats, relative: float
    ) -> rules.ForceScales:
        """Measure the forces at an iterate, in a solve that started from the jumps `guessed`."""
        equations, origin = self.equations, problem.origin
        weights = rules.AUTOMATIC_CONSTANT * equations.stiffness[:, None]
        jumps = (iterate.gap + origin, origin, guessed)
        parts = (iterate.traction, *(weights * jump for jump in jumps))
        squares = [((part * equations.areas) ** 2).sum() for part in parts]
        sizes = np.sqrt(
            global_sum(equations.mesh.comm, [*squares, problem.forces @ problem.forces])
        )
        return rules.force_scales(
            on_faces=float(sizes[:2].sum()),
            of_guess=float(sizes[2:4].sum()),
            applied=float(sizes[4]),
            relative=relative,
            absolute=self.newton.tolerances.absolute,
            is_exact=equations.system.is_exact,
        )

    def refuse_free_block(self, jump: Floats, loads: float) -> None:
        """Stop at a jump that exceeds the domain, or any that the loads could cause elastically."""
        mesh, size = self.equations.mesh, np.linalg.norm(jump, axis=1)
        elastic = _FREE_JUMP * loads / self.equations.system.stiffness.face_stiffness
        if mesh.comm.allreduce(int((size > np.minimum(elastic, mesh.diameter)).any())):
            raise SolveFailure(
                "contact",
                "contact has no equilibrium: the block at the fracture face near "
                f"{worst_place(mesh.comm, size, mesh.faces.centres)} is free, or slides "
                "without end",
                "Hold it by a displacement condition, confine it, or raise the friction.",
            )

    def _most_stages(self, problem: ContactProblem) -> int:
        """A rupture may take a stage or two for each face that it crosses."""
        faces = self.equations.mesh.faces.rows.total
        return _CONTINUATION_STAGES + problem.conditions.softens * min(3 * faces, 3000)

    def _run(self, run: "_ContactIteration") -> int:
        with event("ContactSolve"):
            reason = self.newton.solve(run, run.start.solution)
        self.linear_iterations += self.newton.snes.getLinearSolveIterations()
        run.is_solved = reason > 0
        return reason

    def _stages(
        self, failed: "_ContactIteration", are_rough: bool
    ) -> Iterator["_ContactIteration"]:
        """Yield runs with ever less help, until one with none is solved or none can be."""
        problem, start, jumps = failed.problem, failed.start, self.equations.system.jumps
        softens, move = problem.conditions.softens, 0 * start.traction
        stage = rules.Stage(lag=float(softens))
        while stage.spring < np.inf:
            tolerance = max(failed.tolerance, are_rough * rules.stage_tolerance(stage.spring))
            run = _ContactIteration(self, problem, stage, start, failed.guess, tolerance)
            if self._run(run) > 0 and softens:
                moved = (run.iterate.solution - start.solution)[jumps]
                run.is_solved = stage.lag == 1 or not self._turns_back(moved, move, run.iterate.gap)
                move = moved if run.is_solved else move
            yield run
            if not run.is_solved:
                stage = stage.after_failure(softens)
            elif stage.is_last:
                return
            else:
                start = replace(run.result(), traction=run.iterate.traction)
                stage = stage.after_success(len(set(run.signatures)) > 1)
                self.refuse_free_block(start.solution[jumps], run.scales.loads)

    def _turns_back(self, move: Floats, last: Floats, gap: Floats) -> bool:
        pairs = ((move, move), (last, last), (move, last), (gap, gap))
        sums = [(self.equations.areas * one * other).sum() for one, other in pairs]
        square, last_square, product, whole = global_sum(self.equations.mesh.comm, sums)
        return rules.turns_back(square**0.5, last_square**0.5, product, whole**0.5)

    def _failure(self, run: "_ContactIteration", reason: int) -> SolveFailure:
        mesh = self.equations.mesh
        where = ""
        if mesh.faces.rows.total:
            badness = np.abs(run.iterate.violation).max(axis=1)
            where = f", worst near {worst_place(mesh.comm, badness, mesh.faces.centres)}"
        other_method = "newton" if self.method == "active_set" else "active_set"
        return SolveFailure(
            "contact",
            f"the contact solver failed ({cause_of(reason)}){where}",
            "Watch it with -contact_snes_monitor -contact_ksp_converged_reason; try "
            f"{self._other_solver()}, -contact_method {other_method}, or loads that grow with t.",
        )

    def _other_solver(self) -> str:
        is_direct = self.equations.system.description.startswith("direct")
        return f"-contact_solver {'condensed' if is_direct else 'direct'}"


class _ContactIteration:
    """One run of the SNES, tied to `start` by a stage. The first guess bounds its scales."""

    def __init__(
        self,
        solver: ContactSolver,
        problem: ContactProblem,
        stage: rules.Stage,
        start: ContactState,
        guess: ContactState,
        tolerance: float,
    ) -> None:
        self._solver, self._equations = solver, solver.equations
        self._comm, self._is_exact = self._equations.mesh.comm, self._equations.system.is_exact
        jump = start.solution[self._equations.system.jumps]
        if stage.spring:
            problem = problem.tied(stage.spring, jump)
        if stage.lag:
            conditions = problem.conditions.lagged(jump - problem.origin, stage.lag)
            problem = replace(problem, conditions=conditions)
        self.is_stage, self.is_solved = not stage.is_last, False
        self._is_linear = problem.conditions.is_conical and self._equations.mesh.dimension == 2
        self.problem, self.start, self.guess, self.tolerance = problem, start, guess, tolerance
        self.iterate = self._equations.evaluate(problem, start.solution)
        self.scales = self._scales_at(self.iterate)
        self._active: ActiveSet = self._equations.resumed(self.iterate, start)[0]
        self.signatures: list[int] = []
        self._cycle, self._norm = rules.CycleWatch(), np.inf

    def result(self) -> ContactState:
        iterate, states = self.iterate, self._active.states
        traction = iterate.conditions.released(states, iterate.traction, iterate.gap)
        return ContactState(iterate.solution, traction, states)

    def residual(self, solution: Floats) -> Floats:
        if self.signatures:  # else this is the start
            self.iterate = self._equations.evaluate(self.problem, solution)
        return self.iterate.residual

    def verdict(self, iteration: int, norm: float) -> int:
        self._norm, self.scales = norm, self._scales_at(self.iterate)
        if not np.isfinite(norm):
            return int(Reason.DIVERGED_FUNCTION_DOMAIN)
        if iteration == 0:
            return int(Reason.ITERATING)
        if norm <= self.scales.tolerance:
            return int(Reason.CONVERGED_FNORM_RELATIVE)
        # A block has flown off. An exact step brings it back, but an inexact one cannot.
        if not self._is_exact and norm > rules.RUNAWAY * self.scales.loads:
            return int(Reason.DIVERGED_DTOL)
        self._cycle = self._cycle.after(norm, self._has_repeated())
        if self._cycle.is_cycling:
            return int(Reason.DIVERGED_LOCAL_MIN)
        limit = self._solver.newton.tolerances.iterations
        if iteration >= (_STAGE_ITERATIONS if self.is_stage else limit):
            return int(Reason.DIVERGED_MAX_IT)
        return int(Reason.ITERATING)

    def prepare(self, iteration: int, solution: Floats, residual: Floats) -> None:
        equations, iterate = self._equations, self.iterate
        if iteration == 0:
            self._active, traction = equations.resumed(iterate, self.start)
        else:
            traction = equations.traction_after(iterate, self._active)
            self._active = iterate.branches(traction, self._active)
        self.signatures.append(equations.signature(self._active))
        residual[:] = equations.linearise(
            iterate, self._active.states, traction, self.problem.springs
        )
        if self._solver.adapts_tolerance:
            self._solver.ksp.setTolerances(rtol=self._linear_tolerance(iteration, residual))
            is_idle = iteration == 0 and not self._is_exact
            if is_idle and self._norm_of(residual) < rules.negligible_residual(self.scales):
                residual[:] = 0.0  # which spares multigrid a set-up for these states

    def adjust(self, solution: Floats, step: PETSc.Vec) -> None:
        """Backtrack once the states repeat. Before that, full steps find the states fastest."""
        if self._is_linear and self._solver.method == "active_set":
            # This method is piecewise linear.
            if self._solver.adapts_tolerance and not self._is_exact:
                self._finish_step(solution, step)
        elif self._has_repeated():
            for length in (1.0, 0.5, 0.25, 0.125):
                trial = self._equations.evaluate(self.problem, solution - length * step.array_r)
                if self._norm_of(trial.residual) < self._norm:
                    step.scale(length)
                    break

    def _has_repeated(self) -> bool:
        return self.signatures[-1] in self.signatures[:-1]

    def _norm_of(self, values: Floats) -> float:
        return float(np.sqrt(global_sum(self._comm, values @ values)))

    def _linear_tolerance(self, iteration: int, right_side: Floats) -> float:
        if self._is_exact:
            return 1e-12
        mesh, norm = self._equations.mesh, max(self._norm_of(right_side), 1e-300)
        is_settled = iteration > 0 and self.signatures[-1] == self.signatures[-2]
        if is_settled or mesh.faces.rows.total == 0:
            return rules.final_linear_tolerance(self.scales, norm, self._is_linear)
        return rules.rough_linear_tolerance(self.scales, norm, iteration)

    def _finish_step(self, solution: Floats, step: PETSc.Vec) -> None:
        """Go on with an inexact linear solve if its result calls for the same states again."""
        equations, solver = self._equations, self._solver
        trial = equations.evaluate(self.problem, solution - step.array_r)
        traction = equations.traction_after(trial, self._active)
        states = trial.branches(traction, None).states
        changes = self._comm.allreduce(int((states != self._active.states).sum()))
        tolerance = self._scales_at(trial).tolerance
        if changes or self._norm_of(trial.residual) <= tolerance:
            return
        right_side, ksp = solver.newton.right_side, solver.ksp
        ksp.setInitialGuessNonzero(True)
        ksp.setTolerances(rtol=float(np.clip(0.3 * tolerance / right_side.norm(), 1e-13, 0.1)))
        ksp.solve(right_side, step)
        ksp.setInitialGuessNonzero(False)
        solver.linear_iterations += ksp.getIterationNumber()

    def _scales_at(self, iterate: ContactIterate) -> rules.ForceScales:
        guessed = self.guess.solution[self._equations.system.jumps]
        return self._solver.scales(self.problem, iterate, guessed, self.tolerance)
