"""What the terminal shows while a case runs. Only rank 0 prints."""

import math
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

_TIME_UNITS = (("year", 365.25 * 86400), ("day", 86400), ("hour", 3600), ("min", 60), ("s", 1))
_RECENT_STEPS, _LATEST_STEPS = 10, 3


class Console:
    """Prints progress, and keeps the warnings and the stages' times for the summary."""

    def __init__(self, comm: MPI.Comm, started: float, quiet: bool) -> None:
        self._prints = comm.rank == 0 and not quiet
        self._started, self._last_cut = started, -math.inf
        self._step_clocks: deque[float] = deque(maxlen=_RECENT_STEPS + 1)
        self._seconds = {"start_up": time.perf_counter() - started}
        self.warnings: dict[str, str] = {}

    def say(self, text: str) -> None:
        """Print a line."""
        if self._prints:
            # A reader that has gone, such as `head`, must not cost the run its results.
            with suppress(BrokenPipeError):
                print(text, flush=True)

    def warn(self, topic: str, text: str) -> None:
        """Warn, once for each topic."""
        if topic not in self.warnings:
            self.warnings[topic] = text
            self.show_warning(text)

    def show_warning(self, text: str) -> None:
        """Print a warning without keeping it."""
        if self._prints:
            print(f"Warning: {text}", file=sys.stderr, flush=True)

    def retry(self, time: float, length: float, failure: str, remedy: str) -> None:
        """Tell of a failed attempt at a step, and of what is tried next."""
        step = (
            f"from t {_duration(time)}, dt {_duration(length)}"
            if 0 < length < math.inf
            else "at t 0"
        )
        self.say(f"  retry {step}: {failure}; {remedy}")

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Time a stage, for the summary and as a stage of `-log_view`."""
        start = time.perf_counter()
        try:
            with _log_stage(name):
                yield
        finally:
            self._seconds[name] = self._seconds.get(name, 0.0) + time.perf_counter() - start

    def seconds(self) -> dict[str, float]:
        """Give the time so far, in all and by stage."""
        return {"total": time.perf_counter() - self._started, **self._seconds}

    def show_step(
        self, row: Mapping[str, float], end: float | None, steps_left: Callable[[float], int | None]
    ) -> None:
        """Print a step's line, with the share of the time that is done, and any time left."""
        work = "  ".join(
            f"{solver} {row[f'{solver}_iterations']:2.0f}"
            for solver in ("coupling", "flow", "contact")
        )
        work += f"  heat {row['heat_passes']:2.0f}" if "heat_passes" in row else ""
        now, step = _duration(row["time"]), _duration(row["dt"])
        line = f"step {row['step']:4.0f}  t {now:>11}  dt {step:>11}  {work}"
        if row["step"] and end is not None:
            line += f"  {row['time'] / end:4.0%}"
            # Steps cost about the same whatever their length, so count steps and not time.
            cost = self._cost_of_a_step(row)
            if self._prints and cost is not None and (left := steps_left(row["time"])):
                line += f"  about {_duration(float(f'{left * cost:.2g}'), 2)} left"
        self.say(line + (f"  (cut {row['step_cuts']:.0f}x)" if row["step_cuts"] else ""))

    def _cost_of_a_step(self, row: Mapping[str, float]) -> float | None:
        """Give the seconds that recent steps took, with their output, if those agree."""
        self._step_clocks.append(time.perf_counter())
        # The plan takes every step to succeed, which a recent cut belies.
        self._last_cut = row["step"] if row["step_cuts"] else self._last_cut
        clocks = self._step_clocks
        if len(clocks) <= _LATEST_STEPS or row["step"] - self._last_cut < _RECENT_STEPS:
            return None
        recent = (clocks[-1] - clocks[0]) / (len(clocks) - 1)
        latest = (clocks[-1] - clocks[-1 - _LATEST_STEPS]) / _LATEST_STEPS
        return recent if recent / 2 <= latest <= 2 * recent else None


@cache
def _log_stage(name: str) -> Any:
    return PETSc.Log.Stage(name)


def _duration(seconds: float, digits: int = 4) -> str:
    name, size = next((unit for unit in _TIME_UNITS if seconds >= unit[1]), _TIME_UNITS[-1])
    return f"{seconds / size:.{digits}g} {name}"
