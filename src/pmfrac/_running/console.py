"""What the terminal shows while a case runs. Only rank 0 prints."""

import math
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from pmfrac._case import TimeOptions

_TIME_UNITS = (("year", 365.25 * 86400), ("day", 86400), ("hour", 3600), ("min", 60), ("s", 1))
_STEPS_AFTER_CUT = 10


class Console:
    """Prints progress, and keeps the warnings and the stages' times for the summary."""

    def __init__(self, comm: MPI.Comm, started: float, quiet: bool) -> None:
        self._prints = comm.rank == 0 and not quiet
        self._started, self._step_seconds = started, 0.0
        self._last_duration, self._last_cut = 0.0, -math.inf
        self._last_line = time.perf_counter()
        self._seconds = {"start_up": self._last_line - started}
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
            self._last_duration = time.perf_counter() - start
            self._seconds[name] = self._seconds.get(name, 0.0) + self._last_duration

    def seconds(self) -> dict[str, float]:
        """Give the time so far, in all and by stage."""
        return {"total": time.perf_counter() - self._started, **self._seconds}

    def show_step(self, row: Mapping[str, float], next_step: float, settings: TimeOptions) -> None:
        """Print a step's line, with the share of the time that is done and the time left."""
        work = "  ".join(
            f"{solver} {row[f'{solver}_iterations']:2.0f}"
            for solver in ("coupling", "flow", "contact")
        )
        now, step = _duration(row["time"]), _duration(row["dt"])
        line = f"step {row['step']:4.0f}  t {now:>11}  dt {step:>11}  {work}"
        if row["step"] and settings.end is not None:
            # Steps cost about the same whatever their length, so count steps and not time.
            self._step_seconds += (self._last_duration - self._step_seconds) * (
                0.2 if self._step_seconds else 1
            )
            left = _steps_left(
                settings.end - row["time"], next_step / settings.step_growth, settings
            )
            line += f"  {row['time'] / settings.end:4.0%}"
            # The estimate takes the steps to grow by their rule, which a recent cut belies.
            self._last_cut = row["step"] if row["step_cuts"] else self._last_cut
            if row["step"] - self._last_cut >= _STEPS_AFTER_CUT:
                line += f"  {_duration(left * self._step_seconds, 3)} left"
        self.say(line + (f"  (cut {row['step_cuts']:.0f}x)" if row["step_cuts"] else ""))


@cache
def _log_stage(name: str) -> Any:
    return PETSc.Log.Stage(name)


def _steps_left(span: float, step: float, settings: TimeOptions) -> float:
    growth, largest = settings.step_growth, settings.step_max
    if growth == 1 or step >= largest:
        return span / min(step, largest)
    growing = min(span, (largest - step) * growth / (growth - 1))
    return (
        math.log1p(growing * (growth - 1) / (step * growth)) / math.log(growth)
        + (span - growing) / largest
    )


def _duration(seconds: float, digits: int = 4) -> str:
    name, size = next((unit for unit in _TIME_UNITS if seconds >= unit[1]), _TIME_UNITS[-1])
    return f"{seconds / size:.{digits}g} {name}"
