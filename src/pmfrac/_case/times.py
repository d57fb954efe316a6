"""The options of time and output, completed with the times that a run must land on."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._case import limits
from pmfrac._case.case import SAME_TIME, OutputOptions, TimeOptions
from pmfrac._case.declaration import Scope
from pmfrac._case.expression import Expression
from pmfrac._errors import InputError


def make_time(scope: Scope, timed: Iterable[Expression]) -> TimeOptions:
    """`timed` are all the values that depend on t."""
    time = scope.fill(TimeOptions, breaks=(), is_step_min_given="step_min" in scope.given)
    step = time.step or (time.end and time.end / 100)
    if step is None:
        return time
    step = min(step, time.step_max)
    if time.step_min is not None and time.step_min > step:
        raise InputError(
            f"-time_step_min ({time.step_min:g} s) is larger than the first step ({step:g} s), "
            "which -time_step and -time_step_max set"
        )
    # Under a tolerance the first step is only an attempt, and may be far too long.
    least = step / (1e9 if "tolerance" in scope.given else 1e6)
    time = time.changed(step=step, step_min=time.step_min or least)
    if time.end is None:
        return time
    # A break at the very end matters too: the last step takes the value before it.
    last, corners = time.end * (1 + SAME_TIME), time.tolerance is not None
    breaks = np.unique(np.concatenate([[], *(each.breaks(0.0, last, corners) for each in timed)]))
    breaks = breaks[np.diff(breaks, prepend=0.0) > SAME_TIME * breaks]
    return time.changed(breaks=tuple(breaks.tolist()))


def make_output(scope: Scope, time: TimeOptions, default_folder: Path) -> OutputOptions:
    output, end = scope.fill(OutputOptions), time.end or 0.0
    times = {each for each in output.times or () if 0 < each <= end}
    if end and output.interval:
        if end / output.interval > limits.OUTPUT_TIMES:
            raise InputError(
                f"-output_interval gives {end / output.interval:.3g} output times, more than the "
                f"limit of {limits.OUTPUT_TIMES:,}; has it lost its unit?"
            )
        # Rounded, so that three times 0.1 is 0.3.
        counts = range(1, int(end / output.interval) + 1)
        multiples = np.array([float(f"{count * output.interval:.15g}") for count in counts])
        times.update(multiples[~_are_near(multiples, np.array(sorted({*times, end})))].tolist())
    return output.changed(dir=output.dir or default_folder, times=tuple(sorted(times)))


def _are_near(times: Floats, others: Floats) -> Floats:
    """Tell of each time whether it is among others, which are in order."""
    low, high = (np.searchsorted(others, times * (1 + sign * SAME_TIME)) for sign in (-1, 1))
    return np.asarray(high > low)
