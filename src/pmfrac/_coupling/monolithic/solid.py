"""The solid's part of a monolithic iteration: its contact states, and the length of the step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.monolithic import rules
from pmfrac._coupling.values import CoupledStep, Guess
from pmfrac._errors import SolveFailure
from pmfrac._mechanics.contact_equations import ContactIterate, ContactProblem, ContactState
from pmfrac._mechanics.face_equations import ActiveSet
from pmfrac._mechanics.model import Deformation, Mechanics, Response
from pmfrac._parallel.collective import global_max, global_sum, on_any_rank

# Where no search has just moved the blocks, the tangent's springs are this much slacker, so that
# Newton's method keeps its speed.
_SLACKER = 1e-3
# A mooring spring, in units of a face's stiffness, may carry this part of the stress level.
_MOORING, _MOORING_LOAD = 1e-5, 1e-4
_NEAR = 1e-2
_MOST_CORRECTIONS = 4  # in one set of states, under curved laws
_MOST_FORESEEN = 2  # changes of the states, before the first iteration
_ROUGHLY = 1e3  # times the contact tolerance, while the pressure is far off


@dataclass(frozen=True)
class Solid:
    """Equilibrium under one pressure, in given contact states. A loose block may be anywhere."""

    pressure: Floats
    problem: ContactProblem
    active: ActiveSet
    contact: ContactIterate
    unknowns: Floats
    volumes: Floats  # that those make for the fluids
    tethered: ContactState  # the same with springs, which keep such a block near
    spring: float
    #: The share of the bonds' softening that the tangent leaves out.
    steadying: float

    @property
    def deformation(self) -> Deformation:
        state = ContactState(self.contact.solution, self.contact.traction, self.active.states)
        return Deformation(self.unknowns, state)


@dataclass(frozen=True)
class FluidAnswer:
    """What the linearised flow says along a Newton step. Arrays are over the faces."""

    openings: Floats  # that it has now
    opening_change: Floats  # that it expects of the whole step
    uptakes: Floats  # the rate that a unit of pressure drives out of a face
    slope: float  # minus the step times the flow's residual: positive if the step helps


@dataclass(frozen=True)
class Landing:
    """Where a Newton step ends."""

    solid: Solid
    length: float
    changes: int  # of state, on all ranks
    excess: Floats  # of the openings, over those that the flow expects
    has_searched: bool


def next_steadying(share: float, changes: int) -> float:
    """Newton's method goes astray among the many equilibria of a long zone that softens.

    So the tangent sees the softening only as the states settle.
    """
    return min(max(2 * share, 0.2 * changes), 1.0) if changes else share / 3 * (share > 0.1)


class SolidSteps:
    """Those of one time step."""

    def __init__(self, mechanics: Mechanics, step: CoupledStep) -> None:
        self._mechanics, self._step, self._comm = mechanics, step, mechanics.domain.mesh.comm
        self._equations, self._faces = mechanics.equations, slice(len(mechanics.biot), None)

    def first(self, guess: Guess, spring: float) -> Solid:
        """Solve under a guess's pressure, in its contact states or in those that it leads to."""
        mechanics, step, slack = self._mechanics, self._step, _SLACKER * spring
        forces = mechanics.free_forces(step.loading, guess.pressure)
        problem, start = mechanics.problem(
            step.loading, forces, step.old_deformation, guess.deformation.contact
        )
        solid, traction = self._resumed(guess.pressure, problem, start, spring, 1.0)
        foreseen = None
        if problem.conditions.is_conical and not step.effort.is_careful:
            foreseen = self._foreseen(solid, traction, mechanics.jump(guess.deformation), slack)
        solid = foreseen or self._stepped(solid, traction, slack)
        return self._expanded(solid, forces)

    def breach(self, solid: Solid) -> float:
        """Give the contact residual over the contact solver's tolerance."""
        return self._mechanics.solver.breach(
            solid.problem, solid.contact, self._step.effort.tightening
        )

    def mooring_load(self, solid: Solid) -> float:
        """Give the largest pull of a spring that stays, over the most that it may be."""
        jump = solid.contact.solution[self._mechanics.system.jumps]
        pull = (
            solid.problem.springs
            * self._equations.stiffness[:, None]
            * (jump - solid.problem.anchor)
        )
        largest = float(global_max(self._comm, np.abs(pull).max(initial=0.0)))
        return largest and largest / (_MOORING_LOAD * self._step.pressure_level or 1e-300)

    def moored_anew(self, solid: Solid) -> Solid:
        """Move the springs that stay to where the faces are."""
        problem = replace(
            solid.problem, anchor=solid.contact.solution[self._mechanics.system.jumps]
        )
        return self._in_states(
            solid.pressure,
            problem,
            solid.deformation.contact,
            solid.spring,
            solid.spring,
            solid.steadying,
        )

    def advance(
        self,
        solid: Solid,
        change: Floats,
        response: Response,
        fluid: Callable[[], FluidAnswer],
        length: float,
        relative_update: float,
    ) -> Landing:
        """Take at most this part of a change of pressure. Only a search asks the `fluid`."""
        problem = replace(solid.problem, forces=solid.problem.forces + length * response.forces)
        contact = self._equations.evaluate(
            problem, solid.contact.solution + length * response.solution
        )
        if self._keeps_states(contact, solid.active):
            traction = self._equations.traction_after(contact, solid.active)
            new = replace(
                solid,
                pressure=solid.pressure + length * change,
                problem=problem,
                active=contact.branches(traction, solid.active),
                contact=contact,
                unknowns=solid.unknowns + length * response.unknowns,
                volumes=solid.volumes + length * response.volumes,
                spring=rules.next_spring(solid.spring, False, relative_update),
                steadying=next_steadying(solid.steadying, 0),
            )
            if self.breach(new) > 1:
                new = self._corrected(new, traction, _SLACKER * new.spring)
            # That may have let a block go, which only the springs held.
            if new.contact is contact or self._keeps_states(new.contact, new.active):
                new = replace(new, tethered=new.deformation.contact) if length == 1 else new
                return Landing(new, length, 0, 0 * self._mechanics.areas, False)
        return self._search(solid, change, response, fluid(), length, relative_update)

    def _keeps_states(self, contact: ContactIterate, active: ActiveSet) -> bool:
        traction = self._equations.traction_after(contact, active)
        return not on_any_rank(self._comm, contact.branches(traction, active).codes != active.codes)

    def _search(
        self,
        solid: Solid,
        change: Floats,
        response: Response,
        fluid: FluidAnswer,
        longest: float,
        relative_update: float,
    ) -> Landing:
        """Find the new states by whole contact solves, in which each face's fluid is a spring."""
        mechanics, jumps, areas = (
            self._mechanics,
            self._mechanics.system.jumps,
            self._mechanics.areas,
        )
        rate, start = self._step.flow.inverse_step, solid.tethered
        springs = np.zeros(jumps.shape)
        springs[:, 0] = rules.fluid_springs(rate * areas / self._equations.stiffness, fluid.uptakes)
        solved: dict[float, ContactState] = {}
        is_whole: dict[float, bool] = {}

        # The flow also counts the room that rough walls leave with no jump.
        openings = fluid.openings + self._step.initial_volumes[self._faces] / areas

        def excess(state: ContactState, length: float) -> Floats:
            expected = openings + length * fluid.opening_change
            return np.asarray(-state.solution[jumps[:, 0]] - expected)

        @cache
        def solve(length: float) -> ContactState:
            forces = solid.problem.forces + length * response.forces
            anchor = -(openings + length * fluid.opening_change)[:, None]
            # Under a given pressure, a bond that softens would run away.
            conditions = solid.problem.conditions.steadied(
                solid.contact.gap + length * response.solution[jumps], 1.0
            )
            problem = replace(solid.problem, forces=forces, conditions=conditions).tied(
                solid.spring, start.solution[jumps]
            )
            nearest = min(solved, key=lambda other: abs(other - length), default=None)
            solved[length], is_whole[length] = mechanics.solver.approach(
                problem.tied(springs, anchor),
                start if nearest is None else solved[nearest],
                _ROUGHLY if relative_update > _NEAR else self._step.effort.tightening,
            )
            return solved[length]

        def slope(length: float) -> float:
            try:
                opened = excess(solve(length) if length else start, length)
            except SolveFailure:
                return -np.inf
            push = float(global_sum(self._comm, change[self._faces] @ (areas * opened)))
            return (1 - length) * fluid.slope - rate * push

        length = longest * rules.step_length(lambda part: slope(longest * part), slope(0.0))
        state = solve(length)
        mechanics.solver.refuse_free_block(state.solution[jumps], np.inf)
        # The fluid's springs were pressures all along.
        relief = -springs[:, 0] * self._equations.stiffness * excess(state, length)
        pressure, forces = (
            solid.pressure + length * change,
            solid.problem.forces + length * response.forces,
        )
        pressure[self._faces] += relief
        forces[jumps[:, 0]] -= areas * relief
        changes = int(self._comm.allreduce(int((state.states != solid.active.states).sum())))
        spring = rules.next_spring(solid.spring, changes > 0, relative_update)
        problem = replace(solid.problem, forces=forces)
        if not is_whole[length] and relative_update < _NEAR:
            # Friction can leave a floating block rattling for ever. Moor it where it is.
            problem = problem.tied(_MOORING, state.solution[jumps])
        steadying = next_steadying(solid.steadying, changes)
        new = self._in_states(pressure, problem, state, spring, spring, steadying)
        return Landing(new, length, changes, excess(state, length), True)

    def _in_states(
        self,
        pressure: Floats,
        problem: ContactProblem,
        start: ContactState,
        spring: float,
        tangent_spring: float,
        steadying: float,
    ) -> Solid:
        solid, traction = self._resumed(pressure, problem, start, spring, steadying)
        return self._corrected(solid, traction, tangent_spring)

    def _resumed(
        self,
        pressure: Floats,
        problem: ContactProblem,
        start: ContactState,
        spring: float,
        steadying: float,
    ) -> tuple[Solid, Floats]:
        contact = self._equations.evaluate(problem, start.solution)
        active, traction = self._equations.resumed(contact, start)
        unknown = np.empty(0)  # until it is expanded
        solid = Solid(
            pressure, problem, active, contact, unknown, unknown, start, spring, steadying
        )
        return solid, traction

    def _foreseen(
        self, solid: Solid, traction: Floats, guessed: Floats, spring: float
    ) -> Solid | None:
        """Let the states follow a guess's pressure, which spares an iteration on a smooth course.

        No fluid holds the faces back here, so give up unless they stay near the `guessed` jumps.
        """
        system, course = self._mechanics.system, guessed - solid.problem.old_jump
        if not (reach := global_sum(self._comm, (course**2).sum())):
            return None
        # The pull of such springs is within the tolerance, and so needs no correction later.
        spring *= _SLACKER if system.is_exact else 1.0
        for left in reversed(range(1 + _MOST_FORESEEN)):
            solid = self._stepped(solid, traction, spring)
            stray = solid.contact.solution[system.jumps] - guessed
            if not global_sum(self._comm, (stray**2).sum()) <= reach:
                return None
            if not left or self._keeps_states(solid.contact, solid.active):
                break
            traction = self._equations.traction_after(solid.contact, solid.active)
            solid = replace(solid, active=solid.contact.branches(traction, solid.active))
        return replace(solid, tethered=solid.deformation.contact)

    def _corrected(self, solid: Solid, traction: Floats, spring: float) -> Solid:
        forces = self._mechanics.free_forces(self._step.loading, solid.pressure)
        return self._expanded(self._stepped(solid, traction, spring), forces)

    def _expanded(self, solid: Solid, forces: Floats) -> Solid:
        unknowns = self._mechanics.expand(self._step.loading, solid.contact.solution, forces)
        return replace(solid, unknowns=unknowns, volumes=self._mechanics.volumes(unknowns))

    def _stepped(self, solid: Solid, traction: Floats, spring: float) -> Solid:
        """Take a Newton step of contact, which also sets the Jacobian for the tangents.

        Curved laws take a few more, which cost far less than iterations with the flow.
        """
        conditions = solid.contact.conditions
        steadied = conditions.steadied(solid.contact.gap, solid.steadying)
        is_once = conditions.is_conical or steadied is not conditions
        for left in reversed(range(1 if is_once else _MOST_CORRECTIONS)):
            solution = self._mechanics.solver.step(
                replace(solid.contact, conditions=steadied),
                solid.active.states,
                traction,
                solid.problem.springs + spring,
            )
            solid = replace(solid, contact=self._equations.evaluate(solid.problem, solution))
            if not (
                left and self.breach(solid) > 1 and self._keeps_states(solid.contact, solid.active)
            ):
                break
            traction = self._equations.traction_after(solid.contact, solid.active)
        return solid
