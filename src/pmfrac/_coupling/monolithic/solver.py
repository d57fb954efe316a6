"""The SNES of the monolithic method. Its unknown is the equivalent pressure on the solid, and its
residual is that pressure less the one with which the linearised flow answers the solid."""

from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats, Mask
from pmfrac._coupling.fixed_stress import LARGEST_STRAIN, volume_round_off
from pmfrac._coupling.monolithic import recycling, rules
from pmfrac._coupling.monolithic.fluid import Fluid, FluidSteps
from pmfrac._coupling.monolithic.solid import FluidAnswer, Solid, SolidSteps
from pmfrac._coupling.snes import CouplingSnes
from pmfrac._coupling.values import CoupledStep, Guess
from pmfrac._errors import SolveFailure
from pmfrac._flow.model import Flow
from pmfrac._flow.state import Balance
from pmfrac._mechanics.face_equations import OPEN
from pmfrac._mechanics.model import Deformation, Mechanics, Response
from pmfrac._parallel.collective import global_max, global_sum, worst_place
from pmfrac._parallel.newton import Reason, StopRequest, cause_of

# At a solution, the conductivity's apertures are within this of the solid's. The flow's volumes
# are within a part of their change over the step, plus the pressure's noise.
_LAG, _MISMATCH, _NOISE = 1e-4, 1e-5, 1e-10
# Below this lag, and with no change of state, the iterations are plain Newton ones.
_SETTLED_LAG = 1e-2
# All the flow's iterations in one attempt, over its `snes_max_it`.
_FLOW_BUDGET = 8
_LEAST_CHANGE = 1e-5  # of the pressure


class MonolithicSolver:
    """The tolerance is relative to the change over the time step."""

    description = "monolithic, newtonls on the pressure"

    def __init__(self, mechanics: Mechanics, flow: Flow, stop: StopRequest) -> None:
        self._mechanics, self._flow = mechanics, flow
        self.snes = CouplingSnes(flow.network.mesh.comm, len(flow.network.coupled), 80, stop)

    def solve(self, step: CoupledStep, guess: Guess) -> tuple[Deformation, Balance]:
        """Solve a time step."""
        run = _MonolithicIteration(self.snes, self._mechanics, self._flow, step, guess)
        if (reason := self.snes.solve(run, guess.pressure)) < 0:
            network = self._flow.network
            place = worst_place(
                self.snes.comm, np.abs(run.mismatch), network.points[network.coupled]
            )
            raise SolveFailure(
                "coupling",
                f"the coupling solver failed ({cause_of(reason)}), worst near {place}",
                "Watch it with -coupling_snes_monitor. Check the rates and loads there, or raise "
                "-coupling_snes_max_it.",
            )
        return run.solid.deformation, run.fluid.balance


class _MonolithicIteration:
    """One solve. Each step moves the solid and the fluid on, and the SNES's vector follows them."""

    def __init__(
        self, snes: CouplingSnes, mechanics: Mechanics, flow: Flow, step: CoupledStep, guess: Guess
    ) -> None:
        self._snes, self._mechanics, self._flow, self._step = snes, mechanics, flow, step
        self._pace = rules.pace(step.effort.is_careful)
        self._solids, self._fluids = SolidSteps(mechanics, step), FluidSteps(mechanics, flow, step)
        self._flow_limit = self._flow_work + _FLOW_BUDGET * flow.solver.newton.tolerances.iterations
        self.solid: Solid = self._solids.first(guess, self._pace.spring)
        # Held shut, a tight fracture that is fed may need more pressure than a liquid's law has.
        is_liquid = flow.fluids.is_linear and flow.fluids.is_compressible
        self._softening = float(step.effort.is_careful and is_liquid)
        volumes = self._volumes(mechanics.volumes(guess.deformation.unknowns))
        self.fluid: Fluid = self._fluids.first(
            guess.flow, volumes, guess.pressure, self._is_open(), self._softening
        )
        self.mismatch, self._flow_offset = self._mismatch()
        self._directions: list[recycling.Direction] = []
        self._update = self._norm = self._change = self._tolerance = np.inf
        # The first step of a nonlinear flow is rough, however well it is solved.
        self._is_settled = flow.fluids.is_linear
        # A steady state has no time over which a conductivity could be a mean.
        self._may_lag = mechanics.domain.case.coupling.lag_max > 1 and step.flow.inverse_step > 0

    def residual(self, solution: Floats) -> Floats:
        return self.mismatch

    def tangent(self, change: Floats) -> Floats:
        direction = self._direction(change.copy())
        if len(self._directions) < recycling.MOST_DIRECTIONS:
            self._directions.append(direction)
        return self._flow.pressure_change(self.fluid.balance, direction.flow)

    def verdict(self, iteration: int, norm: float) -> int:
        if not np.isfinite(norm):
            return int(Reason.DIVERGED_FUNCTION_DOMAIN)
        snes, pressure = self._snes, self.solid.pressure
        self._norm, self._change = norm, max(snes.norm(pressure - self._step.old_pressure), 1e-300)
        self._tolerance = snes.tolerance(self._change, pressure, self._step.effort.tightening)
        # A stiff mode magnifies the inner solves' noise, but not in Newton's update.
        if min(norm, self._update) <= self._tolerance and self._parts_agree():
            return int(Reason.CONVERGED_FNORM_RELATIVE)
        if self._flow_work > self._flow_limit:
            raise self._flow.solver.failure(self.fluid.balance, cause_of(Reason.DIVERGED_MAX_IT))
        return int(Reason.DIVERGED_MAX_IT) * (iteration >= snes.newton.tolerances.iterations)

    def prepare(self, iteration: int, solution: Floats, residual: Floats) -> None:
        self._directions = []
        # The first iterate may not have changed at all yet.
        change = self._change if iteration else max(self._change, self._norm)
        sizes = self._norm, change, self._update, self._tolerance
        self._snes.set_linear_tolerance(
            rules.linear_tolerance(*sizes, self._is_settled, self._flow.fluids.is_linear)
        )

    def adjust(self, solution: Floats, step: PETSc.Vec) -> None:
        snes, flow, solid, fluid = self._snes, self._flow, self.solid, self.fluid
        change, now = -step.array_r, fluid.balance.problem.pores.volumes
        self._update = snes.norm(change) if snes.last_linear_solve_converged else np.inf
        response, flow_change = self._effects(change)
        wanted = self._volumes(solid.volumes + response.volumes)

        def answer() -> FluidAnswer:
            standing = self._fluids.residual_in(fluid, solid.pressure, now).sum(axis=0)
            return FluidAnswer(
                openings=flow.openings(now),
                opening_change=flow.openings(wanted - now),
                uptakes=self._fluids.uptakes(fluid),
                slope=-float(global_sum(snes.comm, change @ standing[flow.network.coupled])),
            )

        # At rest, the change over the time step is itself noise.
        whole = snes.norm(solid.pressure + change - self._step.old_pressure)
        whole = max(whole, _LEAST_CHANGE * snes.norm(solid.pressure), 1e-300)
        update = min(self._update, whole) / whole
        longest = self._longest(change)
        if snes.newton.snes.getIterationNumber():
            self._softening = rules.next_softening(self._softening, longest)
        landing = self._solids.advance(solid, change, response, answer, longest, update)
        self.solid, length = landing.solid, landing.length
        if not landing.has_searched and self._solids.mooring_load(self.solid) > 1:
            self.solid = self._solids.moored_anew(self.solid)
            landing = replace(landing, has_searched=True)
        step.array[:] = solid.pressure - self.solid.pressure

        # The flow keeps the volumes that it expects, which conserve it, until the states agree.
        is_whole = length == 1 and not landing.changes and not landing.has_searched
        volumes = self._volumes(self.solid.volumes) if is_whole else now + length * (wanted - now)
        opened = volumes.copy()
        opened[flow.faces] += self._mechanics.areas * landing.excess
        volumes = np.minimum(volumes, opened)
        self._is_settled = is_whole and fluid.lag < _SETTLED_LAG
        self.fluid = self._fluids.advance(
            fluid,
            length * flow_change,
            (volumes, opened),
            self.solid.pressure,
            self._is_open(),
            rules.expected_error(update, self._is_settled or self._update <= self._tolerance),
            self._should_freeze(),
            self._softening,
        )
        self.mismatch, self._flow_offset = self._mismatch()

    @property
    def _flow_work(self) -> int:
        return self._flow.solver.newton.iterations - self._flow.solver.earned_iterations

    def _direction(self, change: Floats) -> recycling.Direction:
        response = self._mechanics.respond(change)
        residual = self._fluids.residual_change(self.fluid, change, response.volumes)
        return recycling.Direction(change, response, self._flow.solver.offset(residual))

    def _effects(self, change: Floats) -> tuple[Response, Floats]:
        """Give what Newton's step does to the solid, and to the flow's unknowns."""
        # With a stiff mode, the sum would be a small difference of large, inexact parts.
        is_mild = self._norm <= 3 * self._update < np.inf
        if is_mild and (known := recycling.combined(self._snes.comm, self._directions, change)):
            return known.response, self._flow_offset + known.flow
        solid, response = self.solid, self._mechanics.respond(change)
        wanted = self._volumes(solid.volumes + response.volumes)
        residual = self._fluids.residual_in(self.fluid, solid.pressure + change, wanted)
        return response, self._flow.solver.offset(residual)

    def _should_freeze(self) -> bool:
        fluid, iteration = self.fluid, self._snes.newton.snes.getIterationNumber()
        if not self._may_lag or len(fluid.following.recent) < 2:
            return False
        travel = global_sum(self._snes.comm, fluid.following.travel())
        return rules.circles(iteration, travel, fluid.lag)

    def _volumes(self, whole: Floats) -> Floats:
        return np.asarray(whole - self._step.initial_volumes)

    def _is_open(self) -> Mask:
        return np.asarray(self.solid.active.states == OPEN)

    def _excess_pressure(self) -> Floats:
        fluids = self.fluid.balance.equivalent_pressure[self._flow.network.coupled]
        return np.asarray(self.solid.pressure - fluids)

    def _mismatch(self) -> tuple[Floats, Floats]:
        """Give the residual, and the change of the flow's unknowns that answers the solid."""
        solid = self.solid
        residual = self._fluids.residual_in(
            self.fluid, solid.pressure, self._volumes(solid.volumes)
        )
        offset = self._flow.solver.offset(residual)
        answer = self._flow.pressure_change(self.fluid.balance, offset)
        return np.asarray(self._excess_pressure() - answer), offset

    def _longest(self, change: Floats) -> float:
        """Cap a step: the tangent of a closed, sealed fracture asks for any pressure at all."""
        parts = (change, self.solid.pressure)
        size, level = global_max(self._snes.comm, [np.abs(part).max(initial=0.0) for part in parts])
        level = max(level, self._step.pressure_level, self._mechanics.least_level)
        most = min(self._pace.pressure * level, LARGEST_STRAIN * self._mechanics.modulus)
        return min(1.0, most / max(size, 1e-300))

    def _parts_agree(self) -> bool:
        """Tell whether the flow, the contact, the pores and the conductivity are all solved."""
        fluid, solid, snes = self.fluid, self.solid, self._snes
        pores, volumes = fluid.balance.problem.pores, self._volumes(solid.volumes)
        excess, tightening = self._excess_pressure(), self._step.effort.tightening
        moved = fluid.balance.state.expansion - self._step.flow.old.expansion
        sums = [
            np.abs(part).sum() for part in (pores.volumes - pores.storage * excess - volumes, moved)
        ]
        noise = _NOISE * pores.storage @ np.abs(solid.pressure) + volume_round_off(self._flow)
        mismatch, moved, noise = global_sum(snes.comm, [*sums, noise])
        return (
            fluid.is_solved
            and not self._softening
            and min(snes.norm(excess), self._update) <= self._tolerance
            and mismatch <= _MISMATCH * tightening * moved + noise
            and self._fluids.largest_lag(fluid.following, self._fluids.apertures(volumes)) <= _LAG
            and max(self._solids.breach(solid), self._solids.mooring_load(solid)) <= 1
        )
