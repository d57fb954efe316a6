"""The times that steps land on, and the steps that the growth rule plans between them."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator

from pmfrac._case import SAME_TIME, Case

# A step is stretched by up to this part to hit a stop, rather than leave a sliver.
_STRETCH = 1e-6
# A step that ends on a break takes its conditions this part earlier, clear of round-off.
_BEFORE = 1e-14
# After a break the steps grow at least so fast, until they are as long as they were.
_CATCHING_UP = 2.0


class Timetable:
    """It holds no state: all follows from the time, and from the step that is planned there."""

    def __init__(self, case: Case) -> None:
        self._settings, self._has_flow = case.time, case.phases > 0 or case.has_heat
        self.end = case.time.end or 0.0
        self._outputs = sorted({*case.output.times, self.end})
        #: Each break's stop, which is an output time if one is as good as on it, and its own time.
        self._breaks = {self._stop_for(time): time for time in case.time.breaks}
        self._starts = sorted({0.0, *self._breaks})
        self._stops = sorted({*self._outputs, *self._breaks})

    def is_output(self, time: float) -> bool:
        """Tell whether the results are asked for at a time."""
        return self._outputs[bisect_left(self._outputs, min(time, self.end))] == time

    def next_stop(self, time: float) -> float:
        """Give the first output time or break after a time."""
        return self._stops[bisect_right(self._stops, time)]

    def last_break(self, time: float) -> float:
        """Give the last break up to a time. The start counts as one."""
        return self._starts[bisect_right(self._starts, time) - 1]

    def conditions_time(self, time: float) -> float:
        """Give the time whose conditions a step takes, if it ends at `time`.

        With flow they act throughout the step, so one that starts at its end must not.
        """
        if self._has_flow and time in self._breaks:
            return min(time, self._breaks[time]) * (1 - _BEFORE)
        return time

    def may_jump_at(self, time: float) -> bool:
        """Tell whether a step that ends at a time takes the conditions that start there."""
        return not self._has_flow and time in self._breaks

    def first_step(self, start: float) -> float:
        """Give the step after a break. At least two lead to the next one."""
        assert self._settings.step is not None
        later = bisect_right(self._starts, start)
        span = (self._starts[later] if later < len(self._starts) else math.inf) - start
        return span / 3 if span <= self._settings.step * (1 + _STRETCH) else self._settings.step

    def end_of(self, time: float, length: float) -> float:
        """Give the end of a step, shortened to land on a stop."""
        stop = self.next_stop(time)
        return stop if time + length * (1 + _STRETCH) >= stop else time + length

    def by_growth(self, time: float, planned: float) -> tuple[float, float]:
        """Give the end of the growth rule's step, and the plan for the next if it succeeds."""
        growth, planned = self._settings.step_growth, min(planned, self._settings.step_max)
        if start := self.last_break(time):
            # A geometric series, whatever output times have cut it short.
            most = self.first_step(start) + (max(growth, _CATCHING_UP) - 1) * (time - start)
            if most < planned:
                return self.end_of(time, most), planned
        return self.end_of(time, planned), planned * growth

    def plan(self, time: float, planned: float) -> Iterator[float]:
        """Yield the ends of all the growth rule's steps to come, if none is cut."""
        while time < self.end:
            time, planned = self.by_growth(time, planned)
            yield time

    def _stop_for(self, time: float) -> float:
        nearest = self._outputs[bisect_left(self._outputs, min(time * (1 - SAME_TIME), self.end))]
        return nearest if nearest <= time * (1 + SAME_TIME) else time
