"""Choose each step: by the growth rule, or by an estimate of its error."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import islice
from typing import Any

from pmfrac._coupling.guesses import extrapolate
from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State
from pmfrac._simulation.balances import Sums
from pmfrac._simulation.history import History
from pmfrac._simulation.retries import Solved, TellRetry
from pmfrac._simulation.time_error import Estimate, Fields, TimeError
from pmfrac._simulation.timetable import Timetable

#: From a state and its sums to a time, from a guess. It stops short if the solvers need a cut.
Solve = Callable[[State, Sums, float, State], Solved]

_MOST_PLANNED_STEPS = 100_000
# The next step aims at this part of the tolerance, and is within these factors of the last.
_AIM, _MOST_GROWTH, _MOST_SHRINKING = 0.7, 2.0, 0.1
# Steps come from a ladder, so that round-off, and so the number of ranks, does not change them.
_RUNGS_PER_DOUBLING = 4
# A step this much longer than the last cannot be judged by it.
_LONGEST_REACH = 16
# No step is rejected below this part of the tolerance times the time since the last break.
_SHORTEST = 1e-3


class GrowthRule:
    """Each step is a factor longer than the last, and they start small again after a break."""

    rejected = 0

    def __init__(self, stepper: Stepper, timetable: Timetable) -> None:
        self._settings, self._timetable = stepper.domain.case.time, timetable
        self.next_step = self._settings.step or 1.0
        self._ends: deque[float] = deque()

    def take(self, solve: Solve, older: State, old: State, before: Sums) -> Solved:
        """Solve the step after `old`."""
        end, self.next_step = self._timetable.by_growth(old.time, self.next_step)
        solved = solve(old, before, end, first_guess(self._timetable, older, old, end))
        if solved.was_cut:
            self.next_step = solved.length * self._settings.step_growth
        if self._ends and self._ends.popleft() != solved.state.time:
            self._ends.clear()
        return solved

    def steps_left(self, time: float) -> int | None:
        """Count the steps to come if none is cut, or give None for very many."""
        if not self._ends:
            self._ends.extend(
                islice(self._timetable.plan(time, self.next_step), _MOST_PLANNED_STEPS)
            )
        return None if self._ends and self._ends[-1] < self._timetable.end else len(self._ends)

    def scalars(self) -> dict[str, Any]:
        """Give what a checkpoint keeps."""
        return {"next_step": self.next_step}

    def restore(self, scalars: Mapping[str, Any]) -> None:
        """Go on from a checkpoint, whichever rule wrote it."""
        self.next_step = scalars["next_step"]


@dataclass(frozen=True)
class _Memory:
    """What the accuracy rule carries from step to step."""

    #: How the next step is judged: against the "last" one, against two "halves", or "not" at all.
    judged: str = "last"
    after_break: float | None = None  # the step that last did for one
    shortest: float = 0.0  # raised while the tolerance cannot be met, so that the run gets on


class AccuracyRule:
    """Steps are as long as -time_tolerance allows, and one that is too long is taken again.

    A step's error is half its departure from the last step's course. After a break there is no
    course, so two steps are compared with one that spans both.
    """

    def __init__(
        self, stepper: Stepper, timetable: Timetable, history: History, tell_retry: TellRetry
    ) -> None:
        self._stepper, self._timetable, self._history = stepper, timetable, history
        self._settings, self._tell_retry = stepper.domain.case.time, tell_retry
        self._tolerance, self._first = self._settings.tolerance or 1.0, self._settings.step or 1.0
        self.next_step, self._memory = self._first, _Memory()
        self.rejected = 0
        self._error = TimeError(stepper)
        self._unloaded = self._error.fields(stepper.unloaded())

    def take(self, solve: Solve, older: State, old: State, before: Sums) -> Solved:
        """Solve the step after `old`, as often as it takes."""
        timetable, memory = self._timetable, self._memory
        age = old.time - timetable.last_break(old.time)
        length = self.next_step if age else min(self._first, 4 * (memory.after_break or math.inf))
        length = min(length, self._settings.step_max)
        if age and memory.judged == "not":
            self._memory = replace(memory, judged="last")
            return solve(old, before, timetable.end_of(old.time, length), old)
        has_course = memory.judged == "last" and older.time > timetable.last_break(old.time)
        least = self.shortest(old.time)
        while True:
            end = timetable.end_of(old.time, length)
            by_last = has_course and not timetable.may_jump_at(end)
            by_last &= end - old.time <= _LONGEST_REACH * (old.time - older.time)
            solved, estimate = (self._against_last if by_last else self._against_halves)(
                solve, older, old, before, length
            )
            factor = _AIM * self._tolerance / max(estimate.error, 1e-300)
            if estimate.error <= self._tolerance or min(length, solved.length) <= least:
                break
            self.rejected += 1
            finding = f"the time error of the {estimate.field} would be {estimate.error:.2g}"
            self._tell_retry(old.time, solved.length, finding, "shortening the step")
            # Just after a sudden change, the error falls more slowly than the step.
            shrinking = max(factor if by_last else factor**2, _MOST_SHRINKING)
            length = max(rung(solved.length * shrinking), least)

        has_missed = estimate.error > self._tolerance
        # A step that was shortened only to land on a stop holds the next one back no further.
        longest = max(_MOST_GROWTH * solved.length, 0.0 if solved.was_cut else length)
        longest = 1 / rung(1 / longest)  # rounded up, or two halves would never become one step
        wanted = longest if has_missed else rung(min(solved.length * factor, longest))
        self.next_step = wanted if by_last else solved.length
        self._memory = _Memory(
            judged="not" if not by_last else "halves" if has_missed else "last",
            after_break=memory.after_break if age else length,
            shortest=min(2 * least, self._tolerance * age) if has_missed else 0.0,
        )
        if not has_missed:
            return solved
        text = (
            f"at t = {old.time:.6g} s the time error of the {estimate.field} is estimated at "
            f"{estimate.error:.2g}, over -time_tolerance, even in a step of {solved.length:.3g} s. "
            "Something jumps there, or -time_step_min is too long. The run goes on."
        )
        return replace(solved, warnings=(*solved.warnings, ("time error", text)))

    def shortest(self, time: float) -> float:
        """Give the length below which no step from this time is rejected."""
        age = time - self._timetable.last_break(time)
        least = max(_SHORTEST * self._tolerance * age, self._settings.step_min or 0.0)
        return max(least, self._memory.shortest, 1e-11 * time)

    def steps_left(self, time: float) -> int | None:
        """Nothing tells how many steps the solution will need."""
        return None

    def scalars(self) -> dict[str, Any]:
        """Give what a checkpoint keeps."""
        return {
            "next_step": self.next_step,
            "rejected_steps": self.rejected,
            "step_control": asdict(self._memory),
            "largest_changes": self._error.changes,
        }

    def restore(self, scalars: Mapping[str, Any]) -> None:
        """Go on from a checkpoint, whichever rule wrote it."""
        self.next_step = scalars["next_step"]
        self.rejected = scalars.get("rejected_steps", 0)
        self._memory = _Memory(**scalars.get("step_control", {}))
        self._error.changes = scalars.get("largest_changes", {})

    def _against_last(
        self, solve: Solve, older: State, old: State, before: Sums, length: float
    ) -> tuple[Solved, Estimate]:
        left = self._timetable.next_stop(old.time) - old.time
        end = self._timetable.end_of(old.time, length)
        end = old.time + left / 2 if end - old.time < left < 2 * length else end
        solved = solve(old, before, end, extrapolate(older, old, end))
        first, second = self._error.fields(older), self._error.fields(old)
        ratio = solved.length / (old.time - older.time)
        local = {
            name: (third - second[name] - ratio * (second[name] - first[name])) / 2
            for name, third in self._noted(solved).items()
        }
        return solved, self._estimate(local, old, solved)

    def _against_halves(
        self, solve: Solve, older: State, old: State, before: Sums, length: float
    ) -> tuple[Solved, Estimate]:
        end = self._timetable.end_of(old.time, 2 * length)
        first = solve(old, before, (old.time + end) / 2, old)
        end = first.state.time + first.length if first.was_cut else end
        second = solve(first.state, first.sums, end, first.state)
        whole = solve(old, before, second.state.time, second.state)
        if whole.was_cut:  # then it ends elsewhere, and the pair is judged as two halves of it
            return self._against_halves(solve, older, old, before, whole.length / 2)
        ends = self._error.fields(whole.state)
        local = {name: (ends[name] - values) / 2 for name, values in self._noted(second).items()}
        return first, self._estimate(local, old, second)

    def _estimate(self, local: Fields, old: State, solved: Solved) -> Estimate:
        start, stop = self._timetable.last_break(old.time), self._timetable.next_stop(old.time)
        progress = (solved.state.time - start) / (stop - start)
        return self._error.estimate(local, solved.level, progress)

    def _noted(self, solved: Solved) -> Fields:
        fields = self._error.fields(solved.state)
        self._error.note_change(
            self._unloaded | {"slip": self._history.initial_jump[:, 1:]}, fields
        )
        return fields


def first_guess(timetable: Timetable, older: State, old: State, time: float) -> State:
    """The first step after a break answers a sudden change, so it says nothing about the second."""
    return extrapolate(older if older.time > timetable.last_break(old.time) else old, old, time)


def rung(length: float) -> float:
    """Round a step down to the ladder."""
    count = math.floor(_RUNGS_PER_DOUBLING * math.log2(length) + 1e-6)
    return float(2 ** (count / _RUNGS_PER_DOUBLING))
