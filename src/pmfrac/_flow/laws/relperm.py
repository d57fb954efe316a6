"""Relative permeabilities as functions of the wetting saturation.

Each law gives (values, derivatives), both of shape (2, nodes): the wetting phase, then the other.
"""

from collections.abc import Callable

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow.laws.capillarity import broken_line

Relperm = Callable[[Floats], tuple[Floats, Floats]]

# Van Genuchten's laws have infinite slopes at full saturation: this last part is a straight line.
_LAST = 1e-4
_TRACE = 1e-6


def _of_reduced(law: Relperm, residual_w: Floats, residual_nw: Floats) -> Relperm:
    span = 1 - residual_w - residual_nw

    def relperm(saturation: Floats) -> tuple[Floats, Floats]:
        reduced = (saturation - residual_w) / span
        bounded = np.minimum(np.maximum(reduced, 0.0), 1.0)
        values, slopes = law(bounded)
        return values, slopes * ((bounded == reduced) / span)

    return relperm


def linear(residual_w: Floats, residual_nw: Floats) -> Relperm:
    """Each phase's reduced saturation."""
    slopes = np.array([[1.0], [-1.0]])
    return _of_reduced(
        lambda reduced: (np.array([reduced, 1 - reduced]), slopes), residual_w, residual_nw
    )


def power(
    exponent_w: Floats, exponent_nw: Floats, residual_w: Floats, residual_nw: Floats
) -> Relperm:
    """Powers of each phase's reduced saturation."""
    exponents = np.array([exponent_w, exponent_nw])

    def law(reduced: Floats) -> tuple[Floats, Floats]:
        own = np.array([reduced, 1 - reduced])
        lowered = own ** (exponents - 1)
        return own * lowered, exponents * lowered * [[1.0], [-1.0]]

    return _of_reduced(law, residual_w, residual_nw)


def brooks_corey(index: Floats, residual_w: Floats, residual_nw: Floats) -> Relperm:
    """Burdine's model on the Brooks-Corey curve."""
    exponent = 2 / index

    def law(reduced: Floats) -> tuple[Floats, Floats]:
        pores, other = reduced**exponent, 1 - reduced
        unfilled = 1 - pores * reduced
        wetting = pores * reduced**2
        slope_nw = -2 * other * unfilled - other**2 * (exponent + 1) * pores
        return (
            np.array([wetting * reduced, other**2 * unfilled]),
            np.array([(exponent + 3) * wetting, slope_nw]),
        )

    return _of_reduced(law, residual_w, residual_nw)


def van_genuchten(exponent: Floats, residual_w: Floats, residual_nw: Floats) -> Relperm:
    """Mualem's model on the van Genuchten curve, as in section 5.3 of the paper."""

    def law(reduced: Floats) -> tuple[Floats, Floats]:
        inside = np.minimum(np.maximum(reduced, 1e-100), 1 - _LAST)
        filled = inside ** (1 / exponent)
        unfilled = (1 - filled) ** exponent
        unfilled_slope = -unfilled / (1 - filled) * filled / inside
        root_w, root_nw = np.sqrt(inside), np.sqrt(1 - inside)
        values = np.array([root_w * (1 - unfilled) ** 2, root_nw * unfilled**2])
        slopes = np.array(
            [
                values[0] / (2 * inside) - 2 * root_w * (1 - unfilled) * unfilled_slope,
                -values[1] / (2 * (1 - inside)) + 2 * root_nw * unfilled * unfilled_slope,
            ]
        )
        saturated = np.array([[1.0], [0.0]])
        chords = (saturated - values) / _LAST
        last = reduced > 1 - _LAST
        return np.where(last, saturated + chords * (reduced - 1), values), np.where(
            last, chords, slopes
        )

    return _of_reduced(law, residual_w, residual_nw)


def tabulated(saturations: Floats, wetting: Floats, non_wetting: Floats) -> Relperm:
    """Straight lines between the rows of a table."""

    lines = [
        broken_line(*_stopping(saturations, wetting, 0.0, _TRACE)),
        broken_line(*_stopping(saturations, non_wetting, 1.0, 1 - _TRACE)),
    ]

    def relperm(saturation: Floats) -> tuple[Floats, Floats]:
        pairs = np.array([line(saturation) for line in lines])
        return pairs[:, 0], pairs[:, 1]

    return relperm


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
