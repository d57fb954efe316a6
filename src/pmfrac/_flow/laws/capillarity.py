"""Capillary pressure as a function of the wetting saturation that never increases.

Each law holds between two saturations and goes on as a straight line beyond them, so that Newton's
method never meets an infinite value or slope. A class takes a law's parameters, as arrays over the
nodes, and integrates it. Its formula and the inverse are in the routines at the top.
"""

from abc import ABC, abstractmethod
from typing import Annotated, Any

import numpy as np
from scipy.special import beta, betainc

from pmfrac._arrays import Floats
from pmfrac._compiled import Array, Matrix, Vector, kernel, routine
from pmfrac._flow.laws.records import Laws, Record, broken_line, record_type

_DRIEST_COREY = 1e-10
# Brooks-Corey's and van Genuchten's curves are cut this far from their ends, in reduced saturation.
_CUT = 1e-4
_NEAR_ZERO = 1e-5
# The least slope of a tilted table: in Pa, and in parts of its own pressure there.
_TILT, _RELATIVE_TILT = 1e-4, 1e-6

_COREY, _BROOKS_COREY, _VAN_GENUCHTEN, _TABLE = range(4)
_ENDS = ("low", "low_pressure", "low_slope", "high", "high_pressure", "high_slope")
CAPILLARITY = record_type("scale", "exponent", "residual", "span", *_ENDS)
Capillarities = Annotated[Any, Array(CAPILLARITY, 1)]


@routine
def _formula(law: Record, rows: Matrix, saturation: float) -> tuple[float, float]:
    mobile = saturation - law.residual
    if law.kind == _COREY:
        return -law.scale * np.log(saturation), -law.scale / saturation
    if law.kind == _BROOKS_COREY:
        pressure = law.scale * (mobile / law.span) ** law.exponent
        return pressure, law.exponent * pressure / mobile
    if law.kind == _VAN_GENUCHTEN:
        m = law.exponent
        excess = (mobile / law.span) ** (-1 / m) - 1
        pressure = law.scale * excess ** (1 - m)
        return pressure, pressure * (m - 1) / m * (excess + 1) / (excess * mobile)
    return broken_line(rows, law.first, law.middle, saturation)


@routine
def _inverse(law: Record, rows: Matrix, pressure: float) -> float:
    if law.kind == _COREY:
        saturation: float = np.exp(-pressure / law.scale)
    elif law.kind == _BROOKS_COREY:
        saturation = law.residual + law.span * (pressure / law.scale) ** (1 / law.exponent)
    elif law.kind == _VAN_GENUCHTEN:
        m = law.exponent
        saturation = law.residual + law.span * (1 + (pressure / law.scale) ** (1 / (1 - m))) ** -m
    else:
        saturation = broken_line(rows, law.middle, law.end, pressure)[0]
    return min(max(saturation, law.low), law.high)


@routine
def pressure_at(law: Record, rows: Matrix, saturation: float) -> tuple[float, float]:
    """Give the capillary pressure and its derivative."""
    if saturation > law.high:
        return law.high_pressure + law.high_slope * (saturation - law.high), law.high_slope
    if saturation < law.low:
        return law.low_pressure + law.low_slope * (saturation - law.low), law.low_slope
    return _formula(law, rows, saturation)


@routine
def saturation_at(law: Record, rows: Matrix, pressure: float) -> tuple[float, float]:
    """Invert `pressure_at`, within [0, 1], and give the derivative."""
    if pressure < law.high_pressure:
        slope = law.high_slope
        saturation = law.high + (pressure - law.high_pressure) / slope
    elif pressure > law.low_pressure:
        slope = law.low_slope
        saturation = law.low + (pressure - law.low_pressure) / slope
    else:
        saturation = _inverse(law, rows, pressure)
        slope = _formula(law, rows, saturation)[1]
    bounded = min(max(saturation, 0.0), 1.0)
    return bounded, (bounded == saturation) / slope


@kernel
def evaluate(laws: Capillarities, rows: Matrix, values: Vector, inverts: bool) -> Floats:
    """Give (2, nodes) `pressure_at`, or `saturation_at`."""
    result = np.empty((2, len(values)))
    for node in range(len(values)):
        if inverts:
            result[0, node], result[1, node] = saturation_at(laws[node], rows, values[node])
        else:
            result[0, node], result[1, node] = pressure_at(laws[node], rows, values[node])
    return result


@kernel
def _continued(ends: Matrix, saturations: Vector, integrals: Vector) -> Floats:
    """Add the integrals along the straight continuations. One column of `_ENDS` may serve all."""
    result = np.empty(len(saturations))
    for node in range(len(saturations)):
        saturation, own, result[node] = saturations[node], min(node, ends.shape[1] - 1), 0.0
        if not ends[0, own] <= saturation <= ends[3, own]:
            end = 3 if saturation > ends[3, own] else 0
            beyond = saturation - ends[end, own]
            result[node] = (ends[end + 1, own] + ends[end + 2, own] * beyond / 2) * beyond
        result[node] += integrals[node]
    return result


class Capillarity(Laws, ABC):
    """A law between `low` and `high`, and its two straight continuations."""

    def __init__(self, chord_to_zero: bool = False, **fields: Any) -> None:
        super().__init__(CAPILLARITY, **fields)
        law = self.records
        for end in ("low", "high"):
            law[f"{end}_pressure"], law[f"{end}_slope"] = self.pressure(law[end])
        if chord_to_zero:
            law["high_slope"] = -law["high_pressure"] / (1 - law["high"])
        self._ends = np.array([law[name] for name in _ENDS])
        self._saturated_integral = self._continued_integral(np.ones(len(law)))

    def tilted(self) -> "Capillarity":
        """Give the nearest law that has an inverse."""
        return self

    @abstractmethod
    def _integral(self, saturation: Floats) -> Floats: ...

    def pressure(self, saturation: Floats) -> Floats:
        """Give the capillary pressure and its derivative."""
        return evaluate(*self.over(len(saturation)), saturation, False)

    def saturation(self, pressure: Floats) -> Floats:
        """Invert `pressure`, within [0, 1], and give the derivative."""
        return evaluate(*self.over(len(pressure)), pressure, True)

    def energy(self, saturation: Floats) -> Floats:
        """Give the paper's U: the work of draining from full saturation, per pore volume."""
        return np.asarray(self._saturated_integral - self._continued_integral(saturation))

    def _continued_integral(self, saturation: Floats) -> Floats:
        inside = np.minimum(np.maximum(saturation, self._ends[0]), self._ends[3])
        return _continued(self._ends, saturation, self._integral(inside))


class Corey(Capillarity):
    """s_w = exp(-pc / scale)."""

    def __init__(self, scale: Floats) -> None:
        self._scale = scale
        super().__init__(kind=_COREY, scale=scale, low=_DRIEST_COREY, high=1.0)

    def _integral(self, saturation: Floats) -> Floats:
        return np.asarray(self._scale * (saturation - 1 - saturation * np.log(saturation)))


class BrooksCorey(Capillarity):
    """pc = entry * reduced^(-1 / index)."""

    def __init__(
        self, entry: Floats, index: Floats, residual_w: Floats, residual_nw: Floats
    ) -> None:
        self._entry, self._power = entry, -1 / index
        self._residual, self._span = residual_w, 1 - residual_w - residual_nw
        super().__init__(
            kind=_BROOKS_COREY,
            scale=entry,
            exponent=self._power,
            residual=residual_w,
            span=self._span,
            low=residual_w + _CUT * self._span,
            high=1.0,
        )

    def _integral(self, saturation: Floats) -> Floats:
        logarithm = np.log((saturation - self._residual) / self._span)
        # (reduced^power - 1) / power, which tends to the logarithm as the index tends to 1.
        power = np.where(self._power == -1, 1e-100, self._power + 1)
        return np.asarray(self._entry * self._span * np.expm1(power * logarithm) / power)


class VanGenuchten(Capillarity):
    """pc = scale * (reduced^(-1 / m) - 1)^(1 - m), which is zero at full saturation."""

    def __init__(self, scale: Floats, exponent: Floats, residual_w: Floats) -> None:
        span = 1 - residual_w
        self._parameters, self._high = np.array([scale, exponent, residual_w]), 1 - _CUT * span
        self._at_high = _van_genuchten_integral(self._high, *self._parameters)
        # With a small m, reduced^(1 / m) would vanish beside 1 before the usual cut.
        driest = np.maximum(_CUT, 1e-9**exponent)
        super().__init__(
            chord_to_zero=True,
            kind=_VAN_GENUCHTEN,
            scale=scale,
            exponent=exponent,
            residual=residual_w,
            span=span,
            low=residual_w + driest * span,
            high=self._high,
        )

    def _integral(self, saturation: Floats) -> Floats:
        # It is dear, and most nodes are often saturated.
        result, dry = self._at_high.copy(), np.flatnonzero(saturation < self._high)
        result[dry] = _van_genuchten_integral(saturation[dry], *self._parameters[:, dry])
        return result


def _van_genuchten_integral(
    saturation: Floats, scale: Floats, m: Floats, residual: Floats
) -> Floats:
    drained = 1 - ((saturation - residual) / (1 - residual)) ** (1 / m)
    return np.asarray(-scale * (1 - residual) * m * _incomplete_beta(drained, 2 - m, 2 * m - 1))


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
        rows = np.column_stack([saturations, pressures])
        rows = np.vstack([rows, np.flip(rows)])
        count, low, high = len(saturations), saturations[0], saturations[-1]
        super().__init__(rows=rows, kind=_TABLE, middle=count, end=2 * count, low=low, high=high)

    def tilted(self) -> Capillarity:
        flat = np.diff(self._pressures) == 0
        if not flat.any():
            return self
        rises = (_TILT + _RELATIVE_TILT * np.abs(self._pressures[1:])) * np.diff(self._saturations)
        lift = np.append(np.cumsum((rises * flat)[::-1])[::-1], 0.0)
        # At full saturation the pressure stays what it was.
        lift += flat[-1] * rises[-1] / np.diff(self._saturations)[-1] * (1 - self._saturations[-1])
        return TabulatedCapillarity(self._saturations, self._pressures + lift)

    def _integral(self, saturation: Floats) -> Floats:
        row = np.searchsorted(self._saturations, saturation, side="right") - 1
        mean = (self._pressures[row] + self.pressure(saturation)[0]) / 2
        return np.asarray(self._areas[row] + mean * (saturation - self._saturations[row]))


class NoCapillarity(TabulatedCapillarity):
    """Zero at any saturation."""

    def __init__(self) -> None:
        super().__init__(np.array([0.0, 1.0]), np.zeros(2))

    def energy(self, saturation: Floats) -> Floats:
        return np.zeros_like(saturation)
