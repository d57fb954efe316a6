"""The sums of a face's laws in one time step, as curves of traction against jump."""

import copy
from typing import NamedTuple

import numpy as np

from pmfrac._arrays import Floats, Mask
from pmfrac._fault_laws.interface import (
    BondLaw,
    ClosureLaw,
    DilationLaw,
    FaultLaw,
    Memory,
    ShearLaw,
    Sliding,
)
from pmfrac._mechanics.placed_laws import Placed

# What adheres is at most this times the pressing. A strength that jumped to 0 as the face opens
# could leave it no state at all: it may open when held, and close when let go.
_STEEPEST_ADHESION = 10.0
# A face that would creep more slowly than this, in m/s, sticks.
_SLOWEST = 1e-30
_CREEP_ITERATIONS, _CREEP_TOLERANCE = 60, 1e-13


class Resistance(NamedTuple):
    """The whole shear strength, and its derivatives."""

    value: Floats
    by_pressing: Floats
    by_slip: Floats
    is_fading: Mask  # the pressing is too small for all the adhesion


class Lag(NamedTuple):
    """Of the softening, this share is not that of the jump, but that of an earlier one."""

    at: Floats
    share: float


class Curves:
    """A face slips by `carried`, plus `lever` times its rate at the step's end."""

    def __init__(
        self,
        laws: list[Placed[FaultLaw]],
        memory: Memory,
        duration: float,
        carried: Floats,
        lever: Floats,
    ) -> None:
        own = [(each.law, each, each.memory(memory)) for each in laws]
        self._shears = [(law, at, m) for law, at, m in own if isinstance(law, ShearLaw)]
        self._dilations = [(law, at.faces) for law, at, _ in own if isinstance(law, DilationLaw)]
        self._closures = [(law, at.faces, m) for law, at, m in own if isinstance(law, ClosureLaw)]
        self._bonds = [(law, at.faces, m) for law, at, m in own if isinstance(law, BondLaw)]
        self.duration, self.carried = duration, carried
        self._carried_size = np.linalg.norm(carried, axis=1)
        #: The rate for a unit of slip beyond what is carried.
        self.pace = 1 / lever if duration else 0 * lever
        self._least = _SLOWEST * lever
        self.dilates, self.closes = bool(self._dilations), bool(self._closures)
        self.is_bonded = bool(self._bonds)
        self.slip_lag: Lag | None = None
        self.bond_lag: Lag | None = None
        #: The rise under no load.
        self.slack = self.rise(np.zeros(len(lever)))[0]

    def lagging(self, slip: Lag | None, bond: Lag | None) -> "Curves":
        """Give the same curves with these lags."""
        other = copy.copy(self)
        other.slip_lag, other.bond_lag = slip, bond
        return other

    def dilation(self, net_slip: Floats) -> Floats:
        """Give it, and its derivative."""
        result = np.zeros((2, len(net_slip)))
        for law, faces in self._dilations:
            result[:, faces] += law.dilation(net_slip[faces])
        return result

    def rise(self, normal: Floats) -> Floats:
        """Give it, and the compliance, for a traction that is not negative."""
        result = np.zeros((2, len(normal)))
        for law, faces, memory in self._closures:
            result[:, faces] += law.rise(memory, normal[faces])
        return result

    def tension(self, separation: Floats) -> Floats:
        """Give it, and its derivative."""
        result = self._tension(separation)
        if lag := self.bond_lag:
            earlier = self._tension(lag.at)
            earlier[1] = np.maximum(earlier[1], 0.0)
            earlier[0] += earlier[1] * (separation - lag.at)
            result = (1 - lag.share) * result + lag.share * earlier
        return result

    def resistance(self, pressing: Floats, slip: Floats) -> Resistance:
        """Give the strength, for a slip beyond what is carried."""
        slip = np.maximum(slip, self._least)
        sliding = Sliding(pressing, slip + self._carried_size, slip * self.pace, self.duration)
        sums = self._strengths(sliding)
        if lag := self.slip_lag:
            earlier = self._strengths(sliding._replace(slip=lag.at))
            earlier[:, 2] = 0.0
            sums = (1 - lag.share) * sums + lag.share * earlier
        rubbing, adhesion = sums
        is_fading = adhesion[0] > _STEEPEST_ADHESION * pressing
        if is_fading.any():
            adhesion[:, is_fading] = 0.0
            adhesion[0, is_fading] = _STEEPEST_ADHESION * pressing[is_fading]
            adhesion[1, is_fading] = _STEEPEST_ADHESION
        value, by_pressing, by_slip, by_rate = rubbing + adhesion
        return Resistance(value, by_pressing, by_slip + self.pace * by_rate, is_fading)

    def steepest(self, pressing: Floats) -> Floats:
        """Bound the strength that a unit of slip takes from a face that creeps."""
        result = np.zeros(len(pressing))
        for law, placed, _ in self._shears:
            result[placed.faces] += law.steepest(pressing[placed.faces])
        return result

    def creep(
        self, creeps: Mask, pressing: Floats, trial: Floats, weight: Floats, slip: Floats
    ) -> tuple[Floats, Resistance]:
        """Where faces creep, solve strength + weight * slip = trial for the slip, from a guess.

        A locked face's slip is lost in the round-off of its jump, but follows from its traction.
        Newton's method runs on the logarithm, in which friction is nearly straight.
        """
        low, high = self._least / 2, np.maximum(trial / weight, self._least)
        slip = np.where(creeps, np.clip(slip, self._least, high), slip)
        for _ in range(_CREEP_ITERATIONS):
            found = self.resistance(pressing, slip)
            spring = weight * slip
            excess: Floats = found.value + spring - trial
            sticks = (excess >= 0) & (slip <= self._least)
            moves = np.flatnonzero(creeps & ~sticks & (np.abs(excess) > _CREEP_TOLERANCE * trial))
            if not len(moves):
                break
            low, high = np.where(excess < 0, slip, low), np.where(excess > 0, slip, high)
            excess, spring, now = excess[moves], spring[moves], slip[moves]
            change = -excess / np.maximum(found.by_slip[moves] * now + spring, 1e-3 * spring)
            # The spring alone bounds the way up.
            change = np.minimum(change, np.log1p(np.maximum(-excess, 0.0) / spring))
            wanted = np.maximum(now * np.exp(change), self._least[moves])
            is_inside = (low[moves] < wanted) & (wanted <= high[moves])
            slip[moves] = np.where(is_inside, wanted, np.sqrt(low[moves] * high[moves]))
        return slip, found

    def _tension(self, separation: Floats) -> Floats:
        result = np.zeros((2, len(separation)))
        for law, faces, memory in self._bonds:
            result[:, faces] += law.tension(memory, separation[faces])
        return result

    def _strengths(self, sliding: Sliding) -> Floats:
        """Give the parts of a `Strength`, for the laws that rub and then for those that adhere."""
        sums = np.zeros((2, 4, len(sliding.slip)))
        for law, placed, memory in self._shears:
            strength = law.strength(memory, placed.part(sliding))
            for total, part in zip(sums[int(law.adheres)], strength, strict=True):
                total[placed.faces] += part
        return sums
