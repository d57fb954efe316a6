"""What changes when densities follow the pressures.

Each phase's mass is conserved, and is measured by its volume in the law's reference state. Between
two nodes it has the mean of density / viscosity over their pressures, which makes a steady flow as
exact as that of a liquid. It weighs with the inverse of the mean of 1 / density. The drop of its
potential is then a multiple of that of enthalpy + gravity, so the energy inequality still holds.
"""

from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._compiled import Cube, IndexVector, kernel, routine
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
    ends = np.stack(np.broadcast_arrays(one, other), axis=1)
    firsts = np.arange(ends[0, 0].size)
    means = _means(ends.reshape(len(ends), 1, -1), firsts, firsts + len(firsts), False)
    return means.reshape(3, *ends.shape[2:])


def crossing(table: Floats, links: Links, heads: Floats | None) -> Crossing:
    """Take the laws at all local nodes, and the drops of head that the reference densities have."""
    fluidity = _means(table, links.origins, links.targets, False)
    if heads is None:
        return Crossing(fluidity, None)
    weighed = np.empty((3, *heads.shape))
    for place, stencil in enumerate(links.stencils):
        volume = _means(table, links.origins, stencil, True)
        weighed[0, place] = heads[place] / volume[0]
        weighed[1:, place] = -weighed[0, place] / volume[0] * volume[1:]
    return Crossing(fluidity, weighed)


def drive_slopes(weights: Floats, on_links: Crossing | None) -> Floats:
    """Differentiate drives by the pressures at the origin and on the stencil.

    The result is (phases or 1, columns, links).
    """
    slopes = np.empty((1, 1 + len(weights), weights.shape[1]))
    weights.sum(axis=0, out=slopes[0, 0])
    np.negative(weights, out=slopes[0, 1:])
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


def mean_volumes(table: Floats, links: Links) -> Floats:
    """Give (phases, links) the means of 1 / density, from the laws at all local nodes."""
    return np.asarray(_means(table, links.origins, links.targets, True)[0])


@routine
def _differ(one: float, other: float, size: float) -> bool:
    return abs(one - other) > _SMALL_CHANGE * size


@kernel
def _means(table: Cube, origins: IndexVector, others: IndexVector, of_volume: bool) -> Floats:
    """With heat, take the mean at the reference temperature, times that of the two factors."""
    phases, nodes = table.shape[1:]
    # The value and its slope, the density, and the factor that temperature has put on the value.
    ends, means = np.empty((nodes, 4)), np.empty((3, phases, len(origins)))
    integral, is_warm = ENTHALPY if of_volume else PSEUDO_PRESSURE, len(table) > DENSITY_FACTOR
    for own in range(phases):
        for node in range(nodes):
            density, factor = table[DENSITY, own, node], 1.0
            value, slope = table[FLUIDITY, own, node], table[FLUIDITY_SLOPE, own, node]
            if of_volume:
                value, slope = 1 / density, -table[DENSITY_SLOPE, own, node] / density**2
            if is_warm:
                denser = table[DENSITY_FACTOR, own, node]
                factor = 1 / denser if of_volume else table[FLUIDITY_FACTOR, own, node]
                value, slope, density = value / factor, slope / factor, density / denser
            ends[node, 0], ends[node, 1], ends[node, 2], ends[node, 3] = (
                value,
                slope,
                density,
                factor,
            )
        for link in range(len(origins)):
            a, b = np.uint64(origins[link]), np.uint64(others[link])
            mean, by_a, by_b = (ends[a, 0] + ends[b, 0]) / 2, ends[a, 1] / 2, ends[b, 1] / 2
            is_far = _differ(ends[a, 2], ends[b, 2], ends[a, 2])
            is_far = is_far or _differ(ends[a, 0], ends[b, 0], mean)
            # A law without a pseudo-pressure has NaN for it.
            if is_far and not np.isnan(table[PSEUDO_PRESSURE, own, a]):
                span = table[PRESSURE, own, a] - table[PRESSURE, own, b]
                mean = (table[integral, own, a] - table[integral, own, b]) / span
                by_a, by_b = (ends[a, 0] - mean) / span, (mean - ends[b, 0]) / span
            factor = 2 / (1 / ends[a, 3] + 1 / ends[b, 3]) if is_warm else 1.0
            means[0, own, link], means[1, own, link] = mean * factor, by_a * factor
            means[2, own, link] = by_b * factor
    return means
