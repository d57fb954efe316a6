"""Shorten the steps as far as a fault that weakens needs, and let them grow again."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pmfrac._arrays import Floats, Mask
from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State
from pmfrac._errors import SolverError
from pmfrac._fault_laws.interface import Memory
from pmfrac._mechanics.face_equations import OPEN
from pmfrac._parallel.collective import global_max, worst_place
from pmfrac._simulation.balances import Sums
from pmfrac._simulation.retries import Attempts, Solved, TellRetry
from pmfrac._simulation.step_control import AccuracyRule, GrowthRule, Solve, first_guess, rung
from pmfrac._simulation.timetable import Timetable

# A step's error of slip may be the first part of its slip, plus the second of the distance over
# which the fault weakens. They hold for this -time_tolerance, or with none.
_CREEPING, _DAMPED, _UNDAMPED = (3e-3, 6e-4), (0.1, 0.005), (0.5, 0.02)
_TOLERANCE = 0.02
_AIM, _MOST_GROWTH, _MOST_SHRINKING = 0.6, 2.0, 0.2
# The most that a disturbance may grow or turn in a step, as an exponent.
_LONGEST_GROWTH = 0.07
# A jump to the next equilibrium is placed within this part of the time since the last break.
_JUMP_WITHIN = 1e-4
# In s, and in m/s: no fault is as quick.
_SHORTEST, _FASTEST = 1e-12, 20.0
_DAMPING = (
    "-fracture_damping, such as 4.6e6 Pa s/m for granite, lets the run follow the slip through "
    "an event."
)


class Errors(NamedTuple):
    """A step's largest errors of slip, over those allowed."""

    creeping: float
    damped: float
    undamped: float  # where the slip may jump, in a step of any length
    speeds_up: bool


class FaultRule:
    """Takes the steps that another rule plans, in as many parts as the slip needs."""

    def __init__(
        self,
        planner: GrowthRule | AccuracyRule,
        stepper: Stepper,
        timetable: Timetable,
        attempts: Attempts,
        tell_retry: TellRetry,
    ) -> None:
        assert stepper.mechanics is not None
        self._planner, self._timetable, self._attempts = planner, timetable, attempts
        self._faults, self._tell_retry = stepper.mechanics.faults, tell_retry
        self._mesh, self._settings = stepper.domain.mesh, stepper.domain.case.time
        self._weakens = np.isfinite(self._faults.distances)
        self._is_undamped = self._weakens & ~self._faults.brakes
        self._limit, self._rejected = math.inf, 0
        self._looseness = (self._settings.tolerance or _TOLERANCE) / _TOLERANCE

    @property
    def next_step(self) -> float:
        return self._planner.next_step

    @property
    def rejected(self) -> int:
        return self._planner.rejected + self._rejected

    def take(self, _: Solve, older: State, old: State, before: Sums) -> Solved:
        """Solve the step after `old`."""
        planner, planned, rejected = self._planner, self._planner.next_step, self._rejected
        limit = min(self._limit, self._longest(old))

        def solve(start: State, sums: Sums, end: float, guess: State) -> Solved:
            return self._solve(older if start is old else start, start, sums, end, guess, limit)

        if isinstance(planner, GrowthRule):
            solved = planner.take(solve, older, old, before)
            if solved.was_cut:
                planner.next_step = planned
        elif limit < planner.shortest(old.time):
            solved = solve(old, before, self._timetable.next_stop(old.time), old)
        else:
            planner.next_step = min(planned, limit)
            solved = planner.take(solve, older, old, before)
        self._limit = self._next_limit(old, solved, limit, self._rejected > rejected)
        return solved

    def steps_left(self, time: float) -> int | None:
        """Nothing tells how many events are to come."""
        return None

    def scalars(self) -> dict[str, Any]:
        """Give what a checkpoint keeps."""
        own = {"fault_step": min(self._limit, 1e300), "fault_rejections": self._rejected}
        return self._planner.scalars() | own

    def restore(self, scalars: Mapping[str, Any]) -> None:
        """Go on from a checkpoint."""
        self._planner.restore(scalars)
        self._limit = scalars.get("fault_step", math.inf)
        self._rejected = scalars.get("fault_rejections", 0)

    def _solve(
        self, older: State, old: State, before: Sums, end: float, guess: State, limit: float
    ) -> Solved:
        """Go as far towards `end` as the slip allows."""
        settings, whole = self._settings, end - old.time
        assert settings.step and settings.step_min
        least = settings.step_min if settings.is_step_min_given else _SHORTEST
        age = old.time - self._timetable.last_break(old.time)
        for_jump = max(least, _JUMP_WITHIN * (age or min(settings.step, whole)))
        # The length stands beside the time, which may have too few digits for it.
        length = min(whole, max(limit, least))
        if whole / 2 < length < whole and end == self._timetable.next_stop(old.time):
            length = whole / 2
        while True:
            if length < whole:
                guess = first_guess(self._timetable, older, old, old.time + length)
            try:
                solved = self._attempts.solve(
                    old,
                    before,
                    length,
                    guess,
                    max(least, min(settings.step_min, 1e-4 * length)),
                    lambda part: end if part == whole else old.time + part,
                )
            except SolverError as error:
                raise self._explained(error, old) from None
            errors, length = self._errors(old, solved), solved.length
            smooth = max(errors.creeping, errors.damped) * (length > least)
            worst = max(smooth, errors.undamped * (length > for_jump))
            if worst <= 1:
                break
            self._rejected += 1
            finding = f"the slip's error would be {worst:.2g} times that allowed"
            self._tell_retry(old.time, length, finding, "shortening the step")
            shorter = rung(length * max((_AIM / worst) ** 0.5, _MOST_SHRINKING))
            length = max(shorter, least if smooth > 1 else for_jump)
        # A load that jumps takes the slip with it, and that is no instability.
        is_forced = not age or self._timetable.may_jump_at(solved.state.time)
        has_jumped = max(errors[:3]) > 1 and not is_forced
        return replace(solved, was_cut=length < whole, has_jumped=has_jumped)

    def _errors(self, old: State, solved: Solved) -> Errors:
        faults, comm, last, now = self._faults, self._mesh.comm, _memory(old), _memory(solved.state)
        slip, rates = (
            np.linalg.norm(now["last_slip"], axis=1),
            (last["slip_rate"], now["slip_rate"]),
        )
        course, sticks = solved.length * rates[0], self._weakens & ~faults.creeps
        before, after = global_max(comm, [_largest(each[sticks]) for each in rates])

        def relative(error: Floats, reach: Floats | float, parts: tuple[float, float]) -> Floats:
            return np.asarray(error / (parts[0] * reach + parts[1] * faults.distances))

        # Two formulas of second order differ by about the error of either.
        mean = (course + solved.length * rates[1]) / 2
        creeping = relative(np.abs(slip - mean), slip, _CREEPING)
        damped = relative(np.abs(slip - course), solved.length * before, _DAMPED)
        undamped = relative(slip - course, solved.length * before, _UNDAMPED)
        # A face that opens or closes has no rate at one end of the step.
        touches = _touches(old) & _touches(solved.state)
        kinds = faults.creeps, sticks & faults.brakes, sticks & ~faults.brakes
        errors = zip((creeping, damped, undamped), kinds, strict=True)
        parts = [error[kind & touches] for error, kind in errors]
        creep, damp, jump = global_max(comm, [_largest(part) for part in parts]).tolist()
        return Errors(
            creep / self._looseness, damp / self._looseness, jump, after > 1.3 * before > 0
        )

    def _next_limit(self, old: State, solved: Solved, limit: float, was_rejected: bool) -> float:
        if solved.has_jumped:
            return rung(30 * solved.length)
        errors = self._errors(old, solved)
        factor = (_AIM / max(*errors[:3], 1e-12)) ** 0.5
        # Beyond the time in which the rate doubles, an implicit step has no solution nearby.
        is_wary = was_rejected or (errors.speeds_up and solved.was_cut)
        most = solved.length * (1.0 if is_wary else _MOST_GROWTH)
        # A step that the planner chose holds the next one back only by its error.
        most = most if solved.was_cut else max(most, _MOST_GROWTH * limit)
        return rung(min(solved.length * max(factor, _MOST_SHRINKING), most))

    def _longest(self, old: State) -> float:
        """Give the longest step that would not damp an instability away, or end a runaway."""
        memory, comm = _memory(old), self._mesh.comm
        unbounded = memory["slip_rate"] * (self._is_undamped & self._faults.creeps)
        parts = self._faults.growth_rates(memory), unbounded
        growth, fastest = global_max(comm, [_largest(part) for part in parts])
        if fastest > _FASTEST:
            place = worst_place(comm, unbounded, self._mesh.faces.centres)
            raise SolverError(
                f"an instability nucleates at t = {old.time:.8g} s near {place}: the slip rate "
                f"has passed {_FASTEST:g} m/s, and nothing bounds it. {_DAMPING}"
            )
        return (
            rung(_LONGEST_GROWTH * self._looseness**0.5 / growth) if growth > 1e-200 else math.inf
        )

    def _explained(self, error: SolverError, old: State) -> SolverError:
        comm, memory = self._mesh.comm, _memory(old)
        if not comm.allreduce(int(self._is_undamped.any())):
            return error
        assert old.deformation is not None
        nearness = memory["slip_rate"] * self._is_undamped
        if not comm.allreduce(int(nearness.any())):
            normal, shear = np.split(old.deformation.contact.traction, [1], axis=1)
            nearness = np.linalg.norm(shear, axis=1) / np.where(normal > 0, normal, np.inf)[:, 0]
        place = worst_place(comm, nearness * self._is_undamped, self._mesh.faces.centres)
        return SolverError(
            f"{error} An instability may nucleate at t = {old.time:.8g} s near {place}, with no "
            f"next equilibrium. {_DAMPING}"
        )


def _memory(state: State) -> Memory:
    assert state.deformation is not None
    return state.deformation.memory


def _touches(state: State) -> Mask:
    assert state.deformation is not None
    return np.asarray(state.deformation.contact.states != OPEN)


def _largest(values: Floats) -> float:
    return float(values.max(initial=0.0))
