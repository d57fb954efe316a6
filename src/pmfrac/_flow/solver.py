"""Newton's method on the flow, as a SNES whose vector is the change since the last iterate."""

from dataclasses import replace
from functools import partial

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats
from pmfrac._errors import SolveFailure
from pmfrac._flow import convergence, smearing, steadying
from pmfrac._flow.equations import FlowEquations
from pmfrac._flow.fluids.interface import Transport, UpdateMemory
from pmfrac._flow.jacobian import FlowJacobian
from pmfrac._flow.linear import FlowSystem
from pmfrac._flow.linear_choice import given_lag
from pmfrac._flow.ranges import nodes_out_of_range
from pmfrac._flow.state import Balance
from pmfrac._parallel.collective import global_max, global_sum, worst_place
from pmfrac._parallel.newton import Newton, Reason, StopRequest, Tolerances, cause_of
from pmfrac._parallel.petsc import event, is_given, require_newton

# Iterations in which a front advances are free, up to this many times the limit.
_FRONT_ALLOWANCE = 3
# Under buoyancy a fracture fills node by node, however short the step. Each earns this many more.
_FILLING, _FILLING_ALLOWANCE = 10, 12
_FILLS_BEFORE_SMEARING = 2
_TANGENT = 1e-6
# The Krylov tolerance with factors that outlast fronts, while the error is above the second.
_ROUGH, _FAR = 1e-2, 1e-3
_STILL = 1e-14  # a change of saturation


class FlowSolver:
    """Solves a flow problem, and differentiates its solution."""

    def __init__(self, equations: FlowEquations, choice: str, stop: StopRequest) -> None:
        self.equations, fluids = equations, equations.fluids
        self.jacobian = FlowJacobian(equations)
        scales = np.append(_pressure_scale(equations), np.ones(len(fluids.further)))
        self.system = system = FlowSystem(self.jacobian, fluids.mixing, scales, choice)
        self._has_own_tolerance = is_given("flow_ksp_rtol")
        defaults = system.defaults | {
            "snes_max_it": 50,
            "snes_rtol": 1e-9,
            "snes_stol": 1e-4,
            "ksp_rtol": 1e-10 if fluids.is_linear else 1e-4,
        }
        matrices = (system.matrix, system.lagged)
        self.newton = Newton("flow_", defaults, system.matrix.createVecRight(), matrices, stop)
        require_newton(self.newton.snes)
        # PETSc stops at its own limit, whatever our convergence test grants.
        self.newton.snes.setTolerances(
            max_it=self.newton.tolerances.iterations * (1 + _FRONT_ALLOWANCE + _FILLING_ALLOWANCE)
        )
        self.ksp = self.newton.ksp
        self._linear_tolerance = self.ksp.getTolerances()[0]
        #: The iterations that filling fractures have earned, in all solves.
        self.earned_iterations = 0
        system.prepare(self.ksp)
        lag = given_lag()
        is_told, self._is_lagged_by_petsc = lag is not None, lag not in (None, "1")
        self.keeps_preconditioner = self.ksp.getType() != "preonly" and not is_told
        #: A linear flow needs its own Jacobian, which makes one step enough.
        self.may_keep_jacobian = not (fluids.is_linear or is_told)

    def tolerances(self, tightening: float) -> Tolerances:
        """Give the user's tolerances, times a factor."""
        given = self.newton.tolerances
        return replace(
            given,
            relative=given.relative * tightening,
            absolute=given.absolute * tightening,
            update=given.update * np.sqrt(tightening),
        )

    def solve(self, start: Balance, tightening: float, is_careful: bool = False) -> Balance:
        """Solve a balance's problem from its state, or raise."""
        memory = UpdateMemory(is_careful=is_careful)
        balance, _, reason = self.improve(start, self.tolerances(tightening), memory, True)
        if reason < 0:
            raise self.failure(balance, cause_of(reason))
        return balance

    def improve(
        self, start: Balance, tolerances: Tolerances, memory: UpdateMemory, is_final: bool
    ) -> tuple[Balance, UpdateMemory, int]:
        """Iterate; give the last iterate, and why it is the last. A final one also conserves."""
        may_smear = not memory.is_careful and smearing.suits(self.equations, start)
        run = _FlowIteration(self, start, tolerances, memory, is_final, may_smear)
        if (reason := self._run(run)) == Reason.DIVERGED_LOCAL_MIN:
            start = self._gathered(start, tolerances) if may_smear else start
            steadied = UpdateMemory(is_careful=memory.is_careful, is_steadied=True)
            run = _FlowIteration(self, start, tolerances, steadied, is_final)
            reason = self._run(run)
        return run.balance, run.memory, reason

    def _run(self, run: "_FlowIteration") -> int:
        """Go on with a new preconditioner if an old one fails, and then with a stronger one."""
        while True:
            with event("FlowSolve"):
                reason = self.newton.solve(run, 0.0)
            if self._is_lagged_by_petsc:  # which must not reach into the tangents
                self.ksp.getPC().setReusePreconditioner(False)
            if reason != Reason.DIVERGED_LINEAR_SOLVE:
                return reason
            may_be_old = self._is_lagged_by_petsc and self.newton.snes.getIterationNumber() > 0
            was_fresh = self.system.is_fresh and not may_be_old
            self.system.note_solve(self.ksp)
            if was_fresh and not self.system.falls_back():
                return reason

    def _gathered(self, start: Balance, tolerances: Tolerances) -> Balance:
        """Give a better start, by way of ever less diffusion."""
        balance, width = start, smearing.FIRST_WIDTH
        while True:
            balance = smearing.smeared(self.equations, balance, width)
            if balance.problem.diffusion is None:
                return balance
            stage = _Stage(self, balance, tolerances, UpdateMemory(), False)
            before = self.newton.iterations
            reason = self._run(stage)
            self.earned_iterations += self.newton.iterations - before
            if reason < 0:
                return start
            balance, width = stage.balance, width / smearing.FALL

    def failure(self, balance: Balance, cause: str) -> SolveFailure:
        """Describe a failed solve."""
        network = self.equations.network
        place = worst_place(network.mesh.comm, np.abs(balance.residual).sum(axis=0), network.points)
        state, fluids = balance.state.unknowns, self.equations.fluids
        if found := nodes_out_of_range(fluids, state, balance.fluids, network.points):
            cause += f"; at its last iterate {found}"
        return SolveFailure(
            "flow",
            f"the flow solver failed ({cause}), worst near {place}",
            "Watch it with -flow_snes_monitor -flow_ksp_converged_reason; check the conditions "
            f"and sources there, or try {self.system.advice}.",
        )

    def linearise(self, balance: Balance) -> None:
        """Make the Jacobian that of a balance."""
        self.system.assemble(balance, self.keeps_preconditioner)

    def offset(self, residual: Floats) -> Floats:
        """Give the change (unknowns, nodes) that offsets a residual, by the last Jacobian."""
        # A tangent needs fewer digits than a solution.
        self.loosen(_TANGENT)
        return self.system.offset(self.ksp, residual)

    def loosen(self, least: float) -> None:
        """Give the next linear solves at least this tolerance, unless the user has set theirs."""
        if not self._has_own_tolerance:
            self.ksp.setTolerances(rtol=max(self._linear_tolerance, least))


class _FlowIteration:
    """One solve."""

    def __init__(
        self,
        solver: FlowSolver,
        start: Balance,
        tolerances: Tolerances,
        memory: UpdateMemory,
        is_final: bool,
        may_smear: bool = False,
    ) -> None:
        self._solver, self._equations = solver, solver.equations
        self._tolerances, self._is_final = tolerances, is_final
        self.balance, self.memory = start, memory
        self._base, self._has_stepped, self._may_smear = start, False, may_smear
        self._errors: list[float] = []
        self._has_old_jacobian = False
        self._searches, self._since, self._earned = False, 0, 0
        self._update, self._front_iterations, self._relative_error = np.inf, 0, 1.0
        self._track = steadying.Track.starting(start.state.unknowns[1:])

    def residual(self, solution: Floats) -> Floats:
        system, base = self._solver.system, self._base
        if self._has_stepped:
            change = system.unpack(solution)
            self.balance = self._equations.moved(base.problem, base, change, self.memory)
        return system.pack(self.balance.residual)

    def verdict(self, iteration: int, norm: float) -> int:
        is_small = self._update <= self._tolerances.update or self.memory.movement < _STILL
        now = convergence.imbalance(self._equations, self.balance, is_small)
        now = now if self._is_final else replace(now, is_conserved=True)
        reason = int(Reason.ITERATING if np.isfinite(norm) else Reason.DIVERGED_FUNCTION_DOMAIN)
        if iteration:
            # In equilibrium the change over the step is round-off too, so no update looks small.
            is_still = now.error <= now.noise and self.memory.movement < _STILL
            is_still = is_still and now.error > self._errors[-1] / 2 and not self._has_old_jacobian
            update = 0.0 if is_still else self._update
            reason = convergence.verdict(now, self._errors, update, self._tolerances)
        self._errors.append(now.error)
        self._relative_error = now.error / max(now.moved, now.error, 1e-300)
        # A search can stall too, in a dip of the error that whole steps would leave.
        if self._equations.fluids.further and convergence.stalls(
            self._errors[self._since :], now.moved
        ):
            self._searches, self._since = not self._searches, len(self._errors) - 1
        self._searches &= not self.memory.advances
        if not reason and self.memory.movement >= steadying.LEAST_MOVE and not self._is_steadied:
            self._track = self._track.to(self.balance.state.unknowns[1:])
            lengths = global_sum(self._equations.network.mesh.comm, self._track.lengths())
            is_lost = steadying.wanders(*lengths) or steadying.runs_away(self._errors, now.moved)
            reason = int(Reason.DIVERGED_LOCAL_MIN) * is_lost
        if not reason and self._may_smear and self._earned >= _FILLS_BEFORE_SMEARING * _FILLING:
            reason = int(Reason.DIVERGED_LOCAL_MIN)
        # In the rock a phase spreads by one node an iteration, whatever the step's length.
        limit = self._tolerances.iterations
        limit += min(self._front_iterations, _FRONT_ALLOWANCE * limit) + self._earned
        is_over = len(self._errors) > limit
        if is_over and self._is_final and self._equations.fluids.further:
            is_over = not convergence.closes_in(self._errors)
        return reason or int(Reason.DIVERGED_MAX_IT) * is_over

    def prepare(self, iteration: int, solution: Floats, residual: Floats) -> None:
        solver, balance = self._solver, self.balance
        self._base, self._has_stepped, solution[:] = balance, False, 0.0
        self._has_old_jacobian = self._keeps_jacobian()
        if self._has_old_jacobian:
            solver.loosen(0.0)
            return
        mobility = self._equations.fluids.eased(balance.link_mobility, self.memory)
        # A front in the rock changes the matrix only locally, but one in a fracture joins regions.
        is_mild = not (self._is_steadied or self.memory.stirs_fractures)
        outlasts = solver.system.outlasts_fronts and is_mild
        may_keep = solver.keeps_preconditioner and (outlasts or not self.memory.has_moved_far)
        solver.loosen(_ROUGH if outlasts and self._relative_error > _FAR else 0.0)
        if self._is_steadied:
            balance = steadying.with_storage(self._equations, balance, self._relative_error)
        solver.system.assemble(replace(balance, link_mobility=mobility), may_keep)

    def _keeps_jacobian(self) -> bool:
        if not self._solver.may_keep_jacobian or self._is_steadied or self._searches:
            return False
        is_of_this_step = self._solver.system.step is self.balance.problem.step
        return is_of_this_step and convergence.is_all_but_solved(self._relative_error, self._errors)

    @property
    def _is_steadied(self) -> bool:
        return bool(self._equations.fluids.further) and (
            self.memory.is_steadied or self.memory.is_careful
        )

    def adjust(self, solution: Floats, step: PETSc.Vec) -> None:
        equations, system, balance = self._equations, self._solver.system, self.balance
        system.note_solve(self._solver.ksp)
        change = -system.unpack(step.array_r)
        self._update = convergence.update_size(equations, balance, change)
        if self._has_old_jacobian:  # its step proves no stall, however short it is
            self._update = max(self._update, self._tolerances.update)
        # A centred flux also depends on the node downstream, which a sweep has yet to reach.
        is_plain = not (equations.is_centred or self._searches or self._is_steadied)
        if equations.fluids.further and is_plain:
            change = equations.fluids.carried(balance.fluids, self._transport(), change)
        change, self.memory = self._searched(change) if self._searches else self._limited(change)
        self._front_iterations += self.memory.advances
        if self.memory.fills and self._earned < _FILLING_ALLOWANCE * self._tolerances.iterations:
            self._earned += _FILLING
            self._solver.earned_iterations += _FILLING
        step.array[:], self._has_stepped = -system.entries(change), True

    def _transport(self) -> Transport:
        balance, problem = self.balance, self.balance.problem
        return Transport(
            capacities=self._equations.storage.holding(balance) * problem.step.inverse_step,
            weights=problem.weights[0],
            drives=balance.drives,
            fluxes=balance.fluxes,
            total_change=partial(self._solver.jacobian.total_flux_change, balance),
        )

    def _limited(self, change: Floats) -> tuple[Floats, UpdateMemory]:
        equations, balance = self._equations, self.balance
        level = balance.problem.step.scales.pressure
        change, memory = equations.fluids.limited(
            balance.state.unknowns, balance.fluids, change, self.memory, level
        )
        if equations.floats(balance):
            change[0] += _mean_pressure_shift(equations, balance, change)
        return change, memory

    def _searched(self, change: Floats) -> tuple[Floats, UpdateMemory]:
        """Shorten a step that would jump over the kink beside which the solution lies."""
        equations, balance = self._equations, self.balance

        def growth(length: float) -> float:
            trial = equations.moved(balance.problem, balance, *self._limited(length * change))
            return convergence.imbalance(equations, trial).error / self._errors[-1]

        return self._limited(convergence.step_length(growth) * change)


class _Stage(_FlowIteration):
    """A few iterations with a false diffusion, which does what chords and easing otherwise do."""

    def verdict(self, iteration: int, norm: float) -> int:
        if not np.isfinite(norm):
            return int(Reason.DIVERGED_FUNCTION_DOMAIN)
        is_done = iteration >= smearing.MOST_ITERATIONS or (
            iteration > 0
            and smearing.has_settled(self._equations, self.balance, self.memory.movement)
        )
        return int(Reason.CONVERGED_ITS) * is_done

    def _limited(self, change: Floats) -> tuple[Floats, UpdateMemory]:
        change, memory = super()._limited(change)
        widths = None if memory.widths is None else memory.widths * self._equations.medium.is_rock
        return change, replace(memory, widths=widths, invasion=0.0, fills=False)


def _mean_pressure_shift(equations: FlowEquations, balance: Balance, change: Floats) -> float:
    """Shift all pressures alike, which changes no flux, so that a sealed body is balanced."""
    step = balance.problem.step
    storage = (equations.medium.compliances + balance.problem.storage) * step.inverse_step
    excess = (balance.state.expansion - step.old.expansion).sum() * step.inverse_step
    excess += storage @ (balance.pushing.slopes * change).sum(axis=0)
    excess -= balance.sources.sum() + step.supply.inflows.sum()
    if balance.compression is not None:  # one liquid, whose density follows only its temperature
        storage = storage * balance.displaced[0]
        excess = equations.losses(balance)[0] + storage @ change[0]
    excess, capacity = global_sum(equations.network.mesh.comm, [excess, storage.sum()])
    return float(-excess / capacity) if capacity > 0 else 0.0


def _pressure_scale(equations: FlowEquations) -> float:
    """Give the pressure that weighs as much as a unit of saturation in the linear solver's norm."""
    fluids, unknowns = equations.fluids, equations.initial.unknowns
    slopes = np.abs(fluids.own.state(np.ones_like(unknowns)).offset_slopes).max(initial=0.0)
    pressures = np.abs(unknowns[0]) + np.abs(fluids.heads[0, : equations.network.owned])
    return float(global_max(equations.network.mesh.comm, pressures.max(initial=slopes))) or 1.0
