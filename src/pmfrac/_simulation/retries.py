"""Solve a step in as many attempts as it needs."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import Effort, State
from pmfrac._errors import SolveFailure, SolverError
from pmfrac._simulation.audit import Audit
from pmfrac._simulation.balances import Sums
from pmfrac._simulation.history import History
from pmfrac._simulation.timetable import Timetable

#: Takes the time and the length of an attempt, what was wrong with it, and what is tried next.
TellRetry = Callable[[float, float, str, str], None]

_TIGHTENING = 1e-3


@dataclass(frozen=True)
class Attempt:
    """A way to take a step."""

    length: float
    effort: Effort = field(default_factory=Effort)
    #: What it does differently from the one before, for the terminal.
    remedy: str = ""
    is_cut: bool = False


def next_attempt(failed: Attempt, solver: str, has_careful_mode: bool) -> Attempt:
    """Solve the same step better if that may help, and else halve it."""
    effort = failed.effort
    if solver == "audit" and effort.tightening == 1:
        tighter = replace(effort, tightening=_TIGHTENING)
        return Attempt(failed.length, tighter, "tightening the tolerances")
    if has_careful_mode and not effort.is_careful:
        return Attempt(failed.length, replace(effort, is_careful=True), "damping the iterations")
    return Attempt(failed.length / 2, replace(effort, tightening=1.0), "halving the step", True)


@dataclass(frozen=True)
class Solved:
    """A state that the audit accepts, with the step that led to it."""

    state: State
    sums: Sums
    length: float
    was_cut: bool
    level: float  # the step's largest stress or pressure
    # Topics and texts. They are given only if the step is kept.
    warnings: tuple[tuple[str, str], ...]
    has_jumped: bool = False  # a fault has gone to its next equilibrium


class Attempts:
    """Solves and audits steps, and counts the failures."""

    def __init__(
        self, stepper: Stepper, history: History, timetable: Timetable, tell_retry: TellRetry
    ) -> None:
        self._stepper, self._history, self._timetable = stepper, history, timetable
        self._tell_retry = tell_retry
        self._warnings: list[tuple[str, str]] = []
        self._audit = Audit(stepper, lambda *warning: self._warnings.append(warning))
        self.cuts = self.failures = 0

    def to_time(self, old: State, before: Sums, time: float, guess: State) -> Solved:
        """Step to a time or, after cuts, part of the way. `before` are the old state's sums."""
        length, shortest = time - old.time, self._stepper.domain.case.time.step_min or 0.0
        return self.solve(
            old,
            before,
            length,
            guess,
            max(shortest, 2 * np.spacing(old.time)),
            lambda part: time if part == length else old.time + part,
        )

    def solve(
        self,
        old: State,
        before: Sums,
        length: float,
        guess: State,
        least_length: float = np.inf,
        end_of: Callable[[float], float] = lambda _: 0.0,
    ) -> Solved:
        """Solve a step of any length; without `end_of`, the time stays at 0."""
        stepper, attempt = self._stepper, Attempt(length)
        can_be_careful = length > 0 and stepper.has_careful_mode
        energy_scale = self._history.row.get("energy_scale", 0.0)
        while True:
            end = end_of(attempt.length)
            step = stepper.step(old, self._timetable.conditions_time(end), attempt.length)
            step = replace(step, time=end)
            self._warnings.clear()
            try:
                new = stepper.advance(step, guess, attempt.effort)
                sums = self._audit.check(step, new, before, energy_scale)
                was_cut, warnings = attempt.length != length, tuple(self._warnings)
                return Solved(new, sums, attempt.length, was_cut, step.pressure_level, warnings)
            except SolveFailure as failure:
                self.failures += 1
                attempt = next_attempt(attempt, failure.solver, can_be_careful)
                if attempt.is_cut and not least_length <= attempt.length < np.inf:
                    if least_length == np.inf:
                        steady = " There may be no steady state: -time_end follows it in time."
                        raise SolverError(f"{failure}{steady * (length == np.inf)}") from None
                    raise SolverError(
                        f"the step from t = {old.time:.6g} s failed even when cut to "
                        f"{step.length:.3g} s: {failure}"
                    ) from None
                self._tell_retry(old.time, step.length, failure.brief, attempt.remedy)
                self.cuts += attempt.is_cut
                guess = guess if step.length == np.inf else old
