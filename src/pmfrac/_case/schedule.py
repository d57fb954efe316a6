"""A value given by a table of times."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pmfrac._arrays import Floats


@dataclass(frozen=True)
class Schedule:
    """A function of t. It holds its first value before its first row, and its last ever after."""

    digest: str
    linear: bool
    path: Path = field(compare=False, repr=False)
    column: str = field(compare=False, repr=False)
    times: Floats = field(compare=False, repr=False)  # in order; one that stands twice is a jump
    values: Floats = field(compare=False, repr=False)
    unit: str = field(compare=False, repr=False)  # as the heading gives it, or ""

    def __call__(self, time: Any) -> Floats:
        time = np.maximum(time, self.times[0])
        row = np.searchsorted(self.times, time, side="right") - 1
        return np.asarray(self.values[row] + self._slopes[row] * (time - self.times[row]))

    @cached_property
    def _slopes(self) -> Floats:
        """Those from each row on."""
        slopes, spans = np.zeros(len(self.times)), np.diff(self.times)
        if self.linear:
            np.divide(np.diff(self.values), spans, out=slopes[:-1], where=spans > 0)
        return slopes

    @cached_property
    def breaks(self) -> Floats:
        """The times at which the value or its slope changes."""
        before = np.append(0.0, self._slopes[:-1])
        changes = ~np.isclose(self._slopes, before, rtol=1e-12, atol=0.0)
        changes[1:] |= (np.diff(self.values) != 0) & (before[1:] == 0)
        return np.unique(self.times[changes])
