"""Relative permeabilities as functions of the wetting saturation.

A routine gives both phases' values, the wetting one first, and then their derivatives.
"""

from typing import Annotated, Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._compiled import Array, Matrix, Vector, kernel, routine
from pmfrac._flow.laws.records import Laws, Record, broken_line, record_type

# Van Genuchten's laws have infinite slopes at full saturation: this last part is a straight line.
_LAST = 1e-4
_TRACE = 1e-6

_LINEAR, _POWER, _BROOKS_COREY, _VAN_GENUCHTEN, _TABLE = range(5)
RELPERM = record_type("residual", "span", "exponent", "exponent_nw", "chord_w", "chord_nw")
Relperms = Annotated[Any, Array(RELPERM, 1)]
Pairs = tuple[float, float, float, float]


@routine
def _mualem(reduced: Any, exponent: Any) -> Any:
    filled = reduced ** (1 / exponent)
    unfilled = (1 - filled) ** exponent
    unfilled_slope = -unfilled / (1 - filled) * filled / reduced
    root_w, root_nw = np.sqrt(reduced), np.sqrt(1 - reduced)
    wetting, other = root_w * (1 - unfilled) ** 2, root_nw * unfilled**2
    return (
        wetting,
        other,
        wetting / (2 * reduced) - 2 * root_w * (1 - unfilled) * unfilled_slope,
        -other / (2 * (1 - reduced)) + 2 * root_nw * unfilled * unfilled_slope,
    )


@routine
def _power(base: float, exponent: float) -> float:
    return base if exponent == 1 else base**exponent  # the usual quadratic law needs no more


@routine
def _of_reduced(law: Record, reduced: float) -> Pairs:
    other = 1 - reduced
    if law.kind == _LINEAR:
        return reduced, other, 1.0, -1.0
    if law.kind == _POWER:
        w, nw = _power(reduced, law.exponent - 1), _power(other, law.exponent_nw - 1)
        return reduced * w, other * nw, law.exponent * w, -law.exponent_nw * nw
    if law.kind == _BROOKS_COREY:
        pores = _power(reduced, law.exponent)
        unfilled, wetting = 1 - pores * reduced, pores * reduced**2
        slope_nw = -2 * other * unfilled - other**2 * (law.exponent + 1) * pores
        return wetting * reduced, other**2 * unfilled, (law.exponent + 3) * wetting, slope_nw
    if reduced > 1 - _LAST:
        return 1 - law.chord_w * other, -law.chord_nw * other, law.chord_w, law.chord_nw
    pairs: Pairs = _mualem(max(reduced, 1e-100), law.exponent)
    return pairs


@routine
def relperm_at(law: Record, rows: Matrix, saturation: float) -> Pairs:
    """Evaluate one node's law."""
    if law.kind == _TABLE:
        w, slope_w = broken_line(rows, law.first, law.middle, saturation)
        nw, slope_nw = broken_line(rows, law.middle, law.end, saturation)
        return w, nw, slope_w, slope_nw
    reduced = (saturation - law.residual) / law.span
    bounded = min(max(reduced, 0.0), 1.0)
    w, nw, slope_w, slope_nw = _of_reduced(law, bounded)
    scale = (bounded == reduced) / law.span
    return w, nw, slope_w * scale, slope_nw * scale


@kernel
def evaluate(
    laws: Relperms, rows: Matrix, saturations: Vector, widths: Vector, factors: Vector
) -> Floats:
    """Give (values, slopes), each (2, nodes) and times its phase's factor.

    Where a half-width is given, a slope is a chord's.
    """
    result = np.empty((2, 2, len(saturations)))
    for node in range(len(saturations)):
        law, saturation = laws[node], saturations[node]
        w, nw, slope_w, slope_nw = relperm_at(law, rows, saturation)
        if len(widths) and widths[node] > 0:
            low, high = max(saturation - widths[node], 0.0), min(saturation + widths[node], 1.0)
            below, above = relperm_at(law, rows, low), relperm_at(law, rows, high)
            slope_w = (above[0] - below[0]) / (high - low)
            slope_nw = (above[1] - below[1]) / (high - low)
        result[0, 0, node], result[0, 1, node] = w * factors[0], nw * factors[1]
        result[1, 0, node], result[1, 1, node] = slope_w * factors[0], slope_nw * factors[1]
    return result


def _reduced(kind: int, residual_w: Floats, residual_nw: Floats, **fields: Floats) -> Laws:
    span = 1 - residual_w - residual_nw
    return Laws(RELPERM, None, kind=kind, residual=residual_w, span=span, **fields)


def linear(residual_w: Floats, residual_nw: Floats) -> Laws:
    """Each phase's reduced saturation."""
    return _reduced(_LINEAR, residual_w, residual_nw)


def power(exponent_w: Floats, exponent_nw: Floats, residual_w: Floats, residual_nw: Floats) -> Laws:
    """Powers of each phase's reduced saturation."""
    return _reduced(_POWER, residual_w, residual_nw, exponent=exponent_w, exponent_nw=exponent_nw)


def brooks_corey(index: Floats, residual_w: Floats, residual_nw: Floats) -> Laws:
    """Burdine's model on the Brooks-Corey curve."""
    return _reduced(_BROOKS_COREY, residual_w, residual_nw, exponent=2 / index)


def van_genuchten(exponent: Floats, residual_w: Floats, residual_nw: Floats) -> Laws:
    """Mualem's model on the van Genuchten curve, as in section 5.3 of the paper."""
    wetting, other = _mualem(1 - _LAST, exponent)[:2]
    chords = {"chord_w": (1 - wetting) / _LAST, "chord_nw": -other / _LAST}
    return _reduced(_VAN_GENUCHTEN, residual_w, residual_nw, exponent=exponent, **chords)


def tabulated(saturations: Floats, wetting: Floats, non_wetting: Floats) -> Laws:
    """Straight lines between the rows of a table."""
    first = np.column_stack(_stopping(saturations, wetting, 0.0, _TRACE))
    rows = np.vstack([first, np.column_stack(_stopping(saturations, non_wetting, 1.0, 1 - _TRACE))])
    return Laws(RELPERM, rows, kind=_TABLE, middle=len(first), end=len(rows))


def _stopping(
    saturations: Floats, values: Floats, absent: float, trace: float
) -> tuple[Floats, Floats]:
    """Let a column fall to 0 where its phase is absent, since nothing can flow out of nothing."""
    if np.interp(absent, saturations, values) == 0:
        return saturations, values
    kept = saturations[np.abs(saturations - absent) > _TRACE]
    rows = np.union1d(kept, [absent, trace])
    return rows, np.interp(rows, saturations, values) * (rows != absent)


def kozeny_carman(porosity: Floats, initial: Floats) -> Floats:
    """Give the absolute permeability over its initial value."""
    return np.asarray((porosity / initial) ** 3 * ((1 - initial) / (1 - porosity)) ** 2)
