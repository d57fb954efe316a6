"""What both kinds of well share: their orders for a step, their view of the nodes, their results.

The rates are written once, for complex arguments. A tiny imaginary part then carries an exact
derivative along (Squire and Trapp, 1998), and a leading axis holds one for each direction.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._flow import compression
from pmfrac._flow.fluids.interface import Fluids, FluidState
from pmfrac._flow.laws.density import FLUIDITY, FLUIDITY_SLOPE

STEP = 1e-40j
#: An iterate is near a solution where a node's imbalance is below this part of what it is given.
NEAR = 0.02
# A well's modes. One without a rate is always at its pressure.
AT_RATE, AT_PRESSURE, STOPPED = range(3)


@dataclass(frozen=True)
class Control:
    """A well's orders for one step."""

    rate: float | None  # the mean over the step: a volume at the well's conditions, or a mass
    pressure: float | None
    column: Floats  # the phases' parts of the fluid that stands in the well
    conductances: Floats  # of this rank's connections; what they mean depends on the kind of well
    # With heat: the temperatures at the connections, and of the fluid in the well.
    near: Floats | None = None
    inside: Floats | None = None

    @property
    def sign(self) -> float:
        """Give 1 to inject, -1 to produce, and 0 if the well is shut or has no rate."""
        return float(np.sign(self.rate or 0.0))


@dataclass(frozen=True)
class Sharing:
    """How a pressure that follows from a rate ties a well's connections together."""

    by_pressure: Floats  # (quantities, this rank's connections), of the rates
    slopes: Floats  # (unknowns + 1, all connections), of the pressure; the last is by the index


@dataclass(frozen=True)
class WellFlow:
    """Arrays are over this rank's connections."""

    rates: Floats  # (quantities, n), as they are conserved
    slopes: Floats  # (quantities, unknowns + 1, n), at a fixed pressure of the well
    modes: Indices
    pressures: Floats  # the well's, as each connection sees it
    sharing: Sharing | None = None
    #: Whether a limit holds although the rate is out of bounds, which no solution has.
    is_forced: bool = False
    is_open: Mask | bool = False  # (quantities, all connections), of a well with a radius


@dataclass(frozen=True)
class Earlier:
    """What a well knows of the iterations so far."""

    flow: WellFlow | None = None
    #: Whether Newton's method goes on from here. Then the slopes are exact only near a solution.
    is_iterate: bool = False


@dataclass(frozen=True)
class Nodes:
    """The nodes that a well is open to. Complex arrays have a leading axis of directions."""

    pressure: Floats  # (n,), real
    offsets: Floats  # (..., quantities, n): each phase's pressure less that, but for `remainder`
    remainder: Floats  # (..., 1, n)
    mobility: Floats
    needed: Floats  # (quantities, n), real: the rates that would balance the nodes
    is_iterate: bool = False

    @classmethod
    def from_rows(cls, rows: Floats, count: int, is_iterate: bool) -> "Nodes":
        """Unpack `node_rows`, with a direction for each unknown and two more that are left free."""
        pressure, remainder = rows[:2]
        offsets, mobility, needed, *slopes = rows[2:].reshape(2 * count + 2, count, len(pressure))
        still = np.zeros_like(offsets)
        moved = np.zeros((count + 2, 1, rows.shape[1]))
        moved[0] = 1.0
        offset_slopes = np.array([still, *slopes[: count - 1], still, still])
        mobility_slopes = np.array([*slopes[count - 1 :], still, still])
        return cls(
            pressure,
            offsets + STEP * offset_slopes,
            remainder + STEP * moved,
            mobility + STEP * mobility_slopes,
            needed,
            is_iterate,
        )

    @property
    def pressures(self) -> Floats:
        return np.asarray(self.pressure + self.offsets + self.remainder)

    def drops(self, base: float, rest: Floats) -> Floats:
        """Subtract the phases' pressures from base + rest, the large parts first."""
        return np.asarray(base - self.pressure + rest - self.offsets - self.remainder)

    def are_far(self, rates: Floats) -> Mask:
        """Mark where an iterate is so far off that a feedback would turn Newton's method around."""
        errors = np.abs(self.needed - rates).sum(axis=0)
        return np.asarray(self.is_iterate & (errors > NEAR * np.abs(rates).sum(axis=0)))

    def product(self, factors: Floats, drops: Floats, most: Floats | float = 1.0) -> Floats:
        """Multiply, but let the factors' slopes act only on the part of the rates that is needed.

        A large index turns an iterate's error into huge rates. With the exact slopes, Newton's
        method would cancel those by changing the saturations, and not the drops. `most` is a
        further bound on that part.
        """
        if self.is_iterate:
            rates = np.abs((factors * drops)[0].real).sum(axis=0)
            needed = 2 * np.abs(self.needed).sum(axis=0)
            part = np.minimum(most, needed / np.maximum(np.maximum(rates, needed), 1e-300))
            factors = factors.real + 1j * part * factors.imag
        return np.asarray(factors * drops)

    def without_directions(self) -> "Nodes":
        parts = (self.offsets, self.remainder, self.mobility)
        offsets, remainder, mobility = (part[:1].real for part in parts)
        return Nodes(self.pressure, offsets, remainder, mobility, self.needed)


def node_rows(
    nodes: Indices, pressure: Floats, remainder: Floats, fluids: FluidState, needed: Floats
) -> Floats:
    """Stack all that a well needs to know of some of this rank's nodes."""
    slopes = (*fluids.offset_slopes.swapaxes(0, 1), *fluids.mobility_slopes.swapaxes(0, 1))
    parts = (pressure, remainder, fluids.offsets, fluids.mobility, needed, *slopes)
    return np.vstack([part[..., nodes] for part in parts])


class Phases:
    """The density laws, for complex pressures (directions, quantities or 1, n)."""

    def __init__(self, fluids: Fluids) -> None:
        self._laws, self.is_constant = fluids.laws, not fluids.is_compressible
        self.count, self._fluids = len(fluids.laws), fluids
        self._temperature: Floats | None = None

    def at(self, temperature: Floats | None) -> "Phases":
        """Give the laws at one temperature, or at one for each connection."""
        if temperature is None:
            return self
        warm = copy(self)
        warm._temperature = temperature
        return warm

    def density(self, pressures: Floats) -> Floats:
        if self.is_constant:
            return np.ones((self.count, 1))
        rows = pressures[0].real
        if self._temperature is None:
            pairs = [law.density_at(rows[at % len(rows)]) for at, law in enumerate(self._laws)]
        else:
            thermal = enumerate(self._fluids.thermal)
            pairs = [law.density_at(rows[at % len(rows)], self._temperature) for at, law in thermal]
        density, slope = np.array(pairs).swapaxes(0, 1)
        return np.asarray(density + 1j * slope * pressures.imag)

    def fluidity(self, pressures: Floats) -> Floats:
        if self.is_constant:
            return np.ones((self.count, 1))
        table = self._table(pressures)
        return np.asarray(table[FLUIDITY] + 1j * table[FLUIDITY_SLOPE] * pressures.imag)

    def mean_fluidity(self, one: Floats, other: Floats) -> Floats:
        if self.is_constant:
            return np.ones((self.count, 1))
        table = self._table(np.concatenate([one[:1], other[:1]], axis=-1))
        mean, by_one, by_other = compression.mean_fluidity(*np.split(table, 2, axis=-1))
        return np.asarray(mean + 1j * (by_one * one.imag + by_other * other.imag))

    def column(self, pressure: Floats, heads: Floats, parts: Floats) -> Floats:
        """Give the weight of a column under a pressure; `heads` are for the reference densities."""
        if not self.is_constant and heads.any():
            heads = heads * self.density(pressure + heads * self.density(pressure) / 2)
        return np.asarray((parts[:, None] * heads).sum(axis=-2, keepdims=True))

    def _table(self, pressures: Floats) -> Floats:
        values = np.broadcast_to(pressures[0].real, (self.count, pressures.shape[-1]))
        if self._temperature is None:
            return compression.evaluate_laws(self._laws, values)
        return self._fluids.table(values, np.resize(self._temperature, values.shape[1]))


def next_modes(
    earlier: Indices | None, possible: Floats, needed: Floats, wanted: Floats
) -> Indices:
    """Choose between a rate, its limit, and no flow at all. Rates count in the well's direction.

    `possible` is what the limit gives, and `needed` what would balance the nodes; they agree at a
    solution at the limit. Newton's method would jump between the rate and no flow, so it must pass
    through the limit, and leave it only when both say so.
    """
    if earlier is None:
        earlier, needed = np.full(possible.shape, AT_PRESSURE), possible
    is_held = earlier == AT_PRESSURE
    to_rate = (possible >= wanted) & np.where(is_held, needed >= wanted, earlier == AT_RATE)
    stops = (possible < 0) & np.where(is_held, needed < 0, earlier == STOPPED)
    return np.where(to_rate, AT_RATE, np.where(stops, STOPPED, AT_PRESSURE))


def split(values: Floats) -> tuple[Floats, Floats]:
    """Give the values and, with the directions on the second axis, their derivatives."""
    return values[0].real, (values.imag / STEP.imag).swapaxes(0, 1)
