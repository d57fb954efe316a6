"""Capillary pressure as a function of the wetting saturation that never increases.

Each law holds between two saturations and goes on as a straight line beyond them, so that Newton's
method never meets an infinite value or slope. Parameters are arrays, with an entry for each node.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.special import beta, betainc

from pmfrac._arrays import Floats

_DRIEST_COREY = 1e-10
# Brooks-Corey's and van Genuchten's curves are cut this far from their ends, in reduced saturation.
_CUT = 1e-4
_NEAR_ZERO = 1e-5
# The least slope of a tilted table: in Pa, and in parts of its own pressure there.
_TILT, _RELATIVE_TILT = 1e-4, 1e-6


class Capillarity(ABC):
    """A law between `low` and `high`, and its two straight continuations."""

    def _continue(self, low: Floats, high: Floats, chord_to_zero: bool = False) -> None:
        self._low, self._high = low, high
        self._low_pressure, self._low_slope = self._pressure(low)
        self._high_pressure, self._high_slope = self._pressure(high)
        if chord_to_zero:
            self._high_slope = -self._high_pressure / (1 - high)
        self._saturated_integral = self._continued_integral(np.ones_like(low))

    def tilted(self) -> "Capillarity":
        """Give the nearest law that has an inverse."""
        return self

    @abstractmethod
    def _pressure(self, saturation: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def _saturation(self, pressure: Floats) -> Floats: ...

    @abstractmethod
    def _integral(self, saturation: Floats) -> Floats: ...

    def pressure(self, saturation: Floats) -> tuple[Floats, Floats]:
        """Give the capillary pressure and its derivative."""
        inside = np.minimum(np.maximum(saturation, self._low), self._high)
        pressure, slope = self._pressure(inside)
        slope = np.where(saturation > self._high, self._high_slope, slope)
        return pressure + slope * (saturation - inside), slope

    def saturation(self, pressure: Floats) -> tuple[Floats, Floats]:
        """Invert `pressure`, within [0, 1], and give the derivative."""
        inside = np.minimum(np.maximum(pressure, self._high_pressure), self._low_pressure)
        saturation = self._saturation(inside)
        slope = np.where(pressure < inside, self._high_slope, self._pressure(saturation)[1])
        saturation = saturation + (pressure - inside) / slope
        bounded = np.minimum(np.maximum(saturation, 0.0), 1.0)
        return bounded, (bounded == saturation) / slope

    def energy(self, saturation: Floats) -> Floats:
        """Give the paper's U: the work of draining from full saturation, per pore volume."""
        return np.asarray(self._saturated_integral - self._continued_integral(saturation))

    def _continued_integral(self, saturation: Floats) -> Floats:
        inside = np.minimum(np.maximum(saturation, self._low), self._high)
        beyond = saturation - inside
        mean = np.where(
            beyond > 0,
            self._high_pressure + self._high_slope * beyond / 2,
            self._low_pressure + self._low_slope * beyond / 2,
        )
        return np.asarray(self._integral(inside) + mean * beyond)


class Corey(Capillarity):
    """s_w = exp(-pc / scale)."""

    def __init__(self, scale: Floats) -> None:
        self._scale = scale
        self._continue(np.full_like(scale, _DRIEST_COREY), np.ones_like(scale))

    def _pressure(self, saturation: Floats) -> tuple[Floats, Floats]:
        return -self._scale * np.log(saturation), -self._scale / saturation

    def _saturation(self, pressure: Floats) -> Floats:
        return np.asarray(np.exp(-pressure / self._scale))

    def _integral(self, saturation: Floats) -> Floats:
        return np.asarray(self._scale * (saturation - 1 - saturation * np.log(saturation)))


class BrooksCorey(Capillarity):
    """pc = entry * reduced^(-1 / index)."""

    def __init__(
        self, entry: Floats, index: Floats, residual_w: Floats, residual_nw: Floats
    ) -> None:
        self._entry, self._power = entry, -1 / index
        self._residual, self._span = residual_w, 1 - residual_w - residual_nw
        self._continue(residual_w + _CUT * self._span, np.ones_like(entry))

    def _pressure(self, saturation: Floats) -> tuple[Floats, Floats]:
        mobile = saturation - self._residual
        pressure = self._entry * (mobile / self._span) ** self._power
        return pressure, self._power * pressure / mobile

    def _saturation(self, pressure: Floats) -> Floats:
        return np.asarray(
            self._residual + self._span * (pressure / self._entry) ** (1 / self._power)
        )

    def _integral(self, saturation: Floats) -> Floats:
        logarithm = np.log((saturation - self._residual) / self._span)
        # (reduced^power - 1) / power, which tends to the logarithm as the index tends to 1.
        power = np.where(self._power == -1, 1e-100, self._power + 1)
        return np.asarray(self._entry * self._span * np.expm1(power * logarithm) / power)


class VanGenuchten(Capillarity):
    """pc = scale * (reduced^(-1 / m) - 1)^(1 - m), which is zero at full saturation."""

    def __init__(self, scale: Floats, exponent: Floats, residual_w: Floats) -> None:
        self._scale, self._exponent = scale, exponent
        self._residual, self._span = residual_w, 1 - residual_w
        # With a small m, reduced^(1 / m) would vanish beside 1 before the usual cut.
        driest = np.maximum(_CUT, 1e-9**exponent)
        self._continue(residual_w + driest * self._span, 1 - _CUT * self._span, chord_to_zero=True)

    def _pressure(self, saturation: Floats) -> tuple[Floats, Floats]:
        mobile, m = saturation - self._residual, self._exponent
        excess = (mobile / self._span) ** (-1 / m) - 1
        pressure = self._scale * excess ** (1 - m)
        return pressure, pressure * (m - 1) / m * (excess + 1) / (excess * mobile)

    def _saturation(self, pressure: Floats) -> Floats:
        m = self._exponent
        reduced = (1 + (pressure / self._scale) ** (1 / (1 - m))) ** -m
        return np.asarray(self._residual + self._span * reduced)

    def _integral(self, saturation: Floats) -> Floats:
        m = self._exponent
        drained = 1 - ((saturation - self._residual) / self._span) ** (1 / m)
        return np.asarray(
            -self._scale * self._span * m * _incomplete_beta(drained, 2 - m, 2 * m - 1)
        )


def _incomplete_beta(end: Floats, a: Floats, b: Floats) -> Floats:
    """Integrate t^(a - 1) (1 - t)^(b - 1) from 0 to `end`, for any b above -1."""

    def by_parts(end: Floats, a: Floats, b: Floats) -> Floats:
        raised = (a + b) * beta(a, b + 1) * betainc(a, b + 1, end)
        return np.asarray((raised - end**a * (1 - end) ** b) / b)

    # That is 0 / 0 at b = 0, so interpolate across it.
    near = np.abs(b) < _NEAR_ZERO
    result = by_parts(end, a, np.where(near, _NEAR_ZERO, b))
    if near.any():
        below = by_parts(end[near], a[near], np.full(near.sum(), -_NEAR_ZERO))
        result[near] += (below - result[near]) * (_NEAR_ZERO - b[near]) / (2 * _NEAR_ZERO)
    return result


class TabulatedCapillarity(Capillarity):
    """Straight lines between the rows of a table. Where they are flat, only `tilted` inverts."""

    def __init__(self, saturations: Floats, pressures: Floats) -> None:
        self._saturations, self._pressures = saturations, pressures
        areas = np.diff(saturations) * (pressures[1:] + pressures[:-1]) / 2
        self._areas = np.append(0.0, np.cumsum(areas))
        self._pressure_at = broken_line(saturations, pressures)
        self._continue(saturations[:1], saturations[-1:])

    def tilted(self) -> Capillarity:
        flat = np.diff(self._pressures) == 0
        if not flat.any():
            return self
        rises = (_TILT + _RELATIVE_TILT * np.abs(self._pressures[1:])) * np.diff(self._saturations)
        lift = np.append(np.cumsum((rises * flat)[::-1])[::-1], 0.0)
        # At full saturation the pressure stays what it was.
        lift += flat[-1] * rises[-1] / np.diff(self._saturations)[-1] * (1 - self._saturations[-1])
        return TabulatedCapillarity(self._saturations, self._pressures + lift)

    def _pressure(self, saturation: Floats) -> tuple[Floats, Floats]:
        return self._pressure_at(saturation)

    def _saturation(self, pressure: Floats) -> Floats:
        return np.asarray(np.interp(pressure, self._pressures[::-1], self._saturations[::-1]))

    def _integral(self, saturation: Floats) -> Floats:
        row = np.searchsorted(self._saturations, saturation, side="right") - 1
        mean = (self._pressures[row] + self._pressure(saturation)[0]) / 2
        return np.asarray(self._areas[row] + mean * (saturation - self._saturations[row]))


def no_capillarity() -> Capillarity:
    """Zero at any saturation."""
    return TabulatedCapillarity(np.array([0.0, 1.0]), np.zeros(2))


def broken_line(abscissae: Floats, values: Floats) -> Callable[[Floats], tuple[Floats, Floats]]:
    """Interpolate a table linearly, with the slope; it is constant beyond its ends."""
    slopes = np.concatenate([[0.0], np.diff(values) / np.diff(abscissae), [0.0]])
    # The first row belongs to the first segment.
    bounds = np.append(np.nextafter(abscissae[0], -np.inf), abscissae[1:])
    return lambda at: (np.interp(at, abscissae, values), slopes[bounds.searchsorted(at)])
