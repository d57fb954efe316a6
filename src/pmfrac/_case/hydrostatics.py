"""The pressure in a column of fluid at rest."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmfrac._arrays import Floats


@dataclass(frozen=True)
class Column:
    """The pressure as a function of height. It solves dp = -density(p) g dh exactly.

    The density is straight between `pressures`, and beyond them; or, with only one of them, it is
    exponential.
    """

    height: float
    pressure: float  # at that height
    gravity: float
    compressibility: float
    pressures: tuple[float, ...] = field(repr=False)
    densities: tuple[float, ...] = field(repr=False)

    def __call__(self, height: Any) -> Floats:
        # The integral of dp / density, from the known pressure.
        enthalpy = self.gravity * (self.height - np.asarray(height, dtype=float))
        if len(self.pressures) > 1:
            return self._tabulated(enthalpy)
        growth = self.compressibility * (self.pressure - self.pressures[0])
        weight = self.densities[0] * np.exp(growth) * enthalpy
        return np.asarray(self.pressure + weight * _log_ratio(-self.compressibility * weight))

    def _tabulated(self, enthalpy: Floats) -> Floats:
        from scipy.special import exprel

        known, given = np.array(self.pressures), np.array(self.densities)
        rows = np.union1d(known, [self.pressure])
        densities, widths = np.interp(rows, known, given), np.diff(rows)
        slopes, middle = np.diff(densities) / widths, int(np.searchsorted(rows, self.pressure))
        with np.errstate(all="ignore"):  # a gas's first row, a vacuum, is infinitely high
            gains = widths / densities[1:] * _log_ratio(-slopes * widths / densities[1:])
        below = -np.cumsum(gains[:middle][::-1])[::-1]
        enthalpies = np.concatenate([below, [0.0], np.cumsum(gains[middle:])])
        # Each piece is followed from its end that is nearer to the known pressure.
        after = np.searchsorted(enthalpies, enthalpy)
        start, slope = after - (enthalpy > 0), slopes[np.clip(after - 1, 0, len(slopes) - 1)]
        rest = enthalpy - enthalpies[start]
        return np.asarray(rows[start] + densities[start] * rest * exprel(slope * rest))


def _log_ratio(x: Floats) -> Floats:
    """Give ln(1 + x) / x."""
    safe = np.where(x == 0, 1.0, np.maximum(x, -1.0))
    return np.where(x == 0, 1.0, np.log1p(safe) / safe)
