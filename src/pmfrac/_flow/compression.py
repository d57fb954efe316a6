"""What changes when densities follow the pressures.

Each phase's mass is conserved, and is measured by its volume in the law's reference state. Between
two nodes it has the mean of density / viscosity over their pressures, which makes a steady flow as
exact as that of a liquid. It weighs with the inverse of the mean of 1 / density. The drop of its
potential is then a multiple of that of enthalpy + gravity, so the energy inequality still holds.
"""

from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._flow.graph.network import Links
from pmfrac._flow.laws.density import (
    DENSITY,
    DENSITY_SLOPE,
    ENTHALPY,
    FLUIDITY,
    FLUIDITY_SLOPE,
    PRESSURE,
    PSEUDO_PRESSURE,
    DensityLaw,
)
from pmfrac._flow.laws.thermal import DENSITY_FACTOR, FLUIDITY_FACTOR

# Over a smaller relative change, the mean of two ends is more exact than a difference of integrals.
_SMALL_CHANGE = 1e-4
#: Below this saturation a phase is absent, and may have any pressure.
ABSENT = 1e-9
# One update takes at most this part of a gas's pressure, until next to nothing is left.
_MOST_EXPANSION, _VACUUM = 0.9, 1e-2


@dataclass(frozen=True)
class Crossing:
    """The phases on some links. Each array holds a value, and its derivatives by the phase's
    pressures at the origin and at the other node."""

    fluidity: Floats  # (3, phases, links)
    heads: Floats | None  # (3, width, phases, links): to each node of the stencil


def evaluate_laws(laws: list[DensityLaw], pressures: Floats) -> Floats:
    """Give (rows of a law, phases, ...) at the phases' pressures."""
    return np.stack([law.at(own) for law, own in zip(laws, pressures, strict=True)], axis=1)


def mean_fluidity(one: Floats, other: Floats) -> Floats:
    """Give it between two evaluations of the laws, with its derivatives by their pressures."""
    ends = [(end[FLUIDITY], end[FLUIDITY_SLOPE]) for end in (one, other)]
    if len(one) > DENSITY_FACTOR:
        return _warm_mean(one, other, PSEUDO_PRESSURE, FLUIDITY_FACTOR, ends)
    return _mean(one, other, PSEUDO_PRESSURE, ends[0], ends[1])


def mean_volume(one: Floats, other: Floats) -> Floats:
    """Likewise give the mean of 1 / density."""
    ends = [(1 / end[DENSITY], -end[DENSITY_SLOPE] / end[DENSITY] ** 2) for end in (one, other)]
    if len(one) > DENSITY_FACTOR:
        return _warm_mean(one, other, ENTHALPY, DENSITY_FACTOR, ends)
    return _mean(one, other, ENTHALPY, ends[0], ends[1])


def crossing(table: Floats, links: Links, heads: Floats | None) -> Crossing:
    """Take the laws at all local nodes, and the drops of head that the reference densities have."""
    origins, targets = table.take(links.origins, 2), table.take(links.targets, 2)
    if heads is None:
        return Crossing(mean_fluidity(origins, targets), None)
    weighed = np.empty((3, *heads.shape))
    for place, stencil in enumerate(links.stencils):
        volume = mean_volume(origins, table.take(stencil, 2) if place else targets)
        weighed[0, place] = heads[place] / volume[0]
        weighed[1:, place] = -weighed[0, place] * volume[1:] / volume[0]
    return Crossing(mean_fluidity(origins, targets), weighed)


def drive_slopes(weights: Floats, on_links: Crossing | None) -> Floats:
    """Differentiate drives by the pressures at the origin and on the stencil.

    The result is (phases or 1, columns, links).
    """
    slopes = np.vstack([weights.sum(axis=0), -weights])[None]
    if on_links is None or on_links.heads is None:
        return slopes
    by_origin, by_other = (on_links.heads[1:] * weights[:, None]).swapaxes(1, 2)
    return np.asarray(slopes + np.hstack([by_origin.sum(axis=1, keepdims=True), by_other]))


def free_energy(table: Floats) -> Floats:
    """Give each phase's free energy for a unit of the volume that it fills."""
    return np.asarray(table[DENSITY] * table[ENTHALPY] - table[PRESSURE])


def lift_from_vacuum(before: Floats, after: Floats, saturations: Floats, gases: Indices) -> Floats:
    """Give what to add to the pressures `after` an update, so that no gas expands too far in it."""
    is_held = (before[gases] > _VACUUM) & (saturations[gases] > ABSENT)
    missing = (1 - _MOST_EXPANSION) * before[gases] - after[gases]
    return np.asarray((missing * is_held).max(axis=0, initial=0.0))


def _warm_mean(
    one: Floats, other: Floats, integral: int, factor: int, ends: list[tuple[Floats, Floats]]
) -> Floats:
    """Take the mean at the reference temperature, times the harmonic mean of the two factors."""
    factors = [
        end[factor] if factor == FLUIDITY_FACTOR else 1 / end[factor] for end in (one, other)
    ]
    first, second = ((end[0] / by, end[1] / by) for end, by in zip(ends, factors, strict=True))
    # A law without a pseudo-pressure has NaN for it, which no comparison passes.
    densities = [
        end[DENSITY] / end[DENSITY_FACTOR] + 0 * end[PSEUDO_PRESSURE] for end in (one, other)
    ]
    far = np.abs(densities[0] - densities[1]) > _SMALL_CHANGE * densities[0]
    means = _mean(one, other, integral, first, second, far)
    return np.asarray(means * (2 / (1 / factors[0] + 1 / factors[1])))


def _mean(
    one: Floats,
    other: Floats,
    integral: int,
    first: tuple[Floats, Floats],
    second: tuple[Floats, Floats],
    far: Mask | None = None,
) -> Floats:
    means = np.array([first[0] + second[0], first[1], second[1]]) / 2
    if far is None:
        far = np.abs(one[DENSITY] - other[DENSITY]) > _SMALL_CHANGE * one[DENSITY]
        far |= np.abs(first[0] - second[0]) > _SMALL_CHANGE * means[0]
    else:
        far |= np.abs(first[0] - second[0]) > _SMALL_CHANGE * means[0] + 0 * one[PSEUDO_PRESSURE]
    if far.any():
        span = (one[PRESSURE] - other[PRESSURE])[far]
        mean = (one[integral] - other[integral])[far] / span
        means[:, far] = mean, (first[0][far] - mean) / span, (mean - second[0][far]) / span
    return means
