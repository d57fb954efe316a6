"""The fractures' laws from step to step: their conditions, their state and their energies."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._fault_laws.interface import ClosureLaw, Memory, Outcome, ShearLaw, Sliding
from pmfrac._mechanics.conditions import Conditions, ConeConditions
from pmfrac._mechanics.curves import Curves
from pmfrac._mechanics.face_equations import OPEN, SLIP, STICK, FaceWeights
from pmfrac._mechanics.law_conditions import LawConditions
from pmfrac._mechanics.placed_laws import Placed, place_laws, summed
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_max

# Slower creep than this, in m/s, is reported as stick. It is 3 mm a year.
_SLOWEST_SLIP = 1e-10
# In s: too short for any state to evolve.
_INSTANT = 1e-25


class Faults:
    """Arrays are over this rank's faces. The flags are the same on every rank."""

    def __init__(self, domain: Domain, weights: FaceWeights) -> None:
        self._weights, self._count = weights, len(weights.stiffness)
        self._dimension = domain.mesh.dimension
        self.laws = place_laws(domain, weights.stiffness)
        self._shears: list[Placed[Any]] = self._of_kind(ShearLaw)
        self._closures: list[Placed[Any]] = self._of_kind(ClosureLaw)
        #: All that there is, is friction in proportion to the normal traction.
        self.is_conical = self.laws == [each for each in self._shears if each.law.is_proportional]
        self.creeps: Mask = self._spread(self._shears, lambda each: each.law.creeps) > 0
        self.brakes: Mask = self._spread(self._shears, lambda each: each.law.brakes) > 0
        inverse = self._spread(self._shears, lambda each: 1 / each.law.distance)
        #: The slip over which a face's strength falls; infinite if it never does.
        self.distances = np.divide(1, inverse, np.full(self._count, np.inf), where=inverse > 0)
        self.weakens, brakes = global_max(domain.mesh.comm, [inverse.any(), self.brakes.any()]) > 0
        #: Then the state has `slip_rate`, `last_slip` and `last_duration`.
        self.has_rates = bool(self.weakens or brakes) and domain.case.time.end is not None
        #: The part of the aperture that the flow gets as an opening.
        self.closable = self._spread(self._closures, lambda each: each.law.closable)
        unit = Sliding(np.ones(self._count), np.zeros(self._count), np.zeros(self._count), 0.0)
        self._friction = self._spread(
            self._shears * self.is_conical, lambda at: at.law.strength({}, at.part(unit)).value
        )

    def at_rest(self, normal: Floats) -> Memory:
        """Give the state before any solve, from the initial stress's normal traction."""
        memory = summed(self.laws, self._count, lambda each: each.law.at_rest(normal[each.faces]))
        if self.has_rates:
            memory |= {name: np.zeros(self._count) for name in ("slip_rate", "last_duration")}
            memory["last_slip"] = np.zeros((self._count, self._dimension - 1))
        return memory

    def conditions(self, memory: Memory, old_jump: Floats, duration: float) -> Conditions:
        """Give those of a step. An equilibrium has a duration of 0, or an infinite one."""
        if self.is_conical:
            return ConeConditions(self._friction, self._weights, old_jump)
        duration = duration if self.has_rates and duration < np.inf else 0.0
        carried, lever = np.zeros(old_jump[:, 1:].shape), np.full(self._count, duration)
        if duration:
            # Creep takes the two-step backward formula: implicit Euler would damp its cycles.
            last = np.where(self.creeps, memory["last_duration"], 0.0)
            ratio = duration / np.where(last > 0, last, np.inf)
            carried = (ratio**2 / (1 + 2 * ratio))[:, None] * memory["last_slip"]
            lever *= (1 + ratio) / (1 + 2 * ratio)
        return LawConditions(
            Curves(self.laws, memory, duration, carried, lever),
            self._weights,
            old_jump,
            memory.get("slip_rate", 0 * lever),
            self.creeps & (duration > 0),
            bool(self.weakens),
        )

    def advanced(
        self, memory: Memory, conditions: Conditions, states: Indices, traction: Floats, gap: Floats
    ) -> tuple[Memory, Indices]:
        """Give the state after a step, and the contact states to report."""
        if not isinstance(conditions, LawConditions):
            return memory, states
        outcome = conditions.outcome(states, traction, gap)
        new = summed(
            self.laws, self._count, lambda at: at.law.advanced(at.memory(memory), at.part(outcome))
        )
        if not self.has_rates:
            return new, states
        if not outcome.duration:
            return self._started({**memory, **new}, outcome), states
        slip = conditions.slip_in_contact(states, traction, gap)
        new |= {"slip_rate": outcome.rate, "last_slip": slip}
        new["last_duration"] = np.where(states == OPEN, 0.0, outcome.duration)
        creep = np.where(outcome.rate < _SLOWEST_SLIP, STICK, SLIP)
        return new, np.where(self.creeps & (states != OPEN), creep, states)

    def resting_opening(self, memory: Memory) -> Floats:
        """Give the opening that the faces have where the displacement has no jump."""
        return self._spread(self._closures, lambda at: at.law.resting_opening(at.memory(memory)))

    def compliances(self, memory: Memory, normal: Floats) -> Floats:
        """Give the closure for a unit of further traction."""
        normal = np.maximum(normal, 0.0)
        return self._spread(
            self._closures, lambda at: at.law.rise(at.memory(memory), normal[at.faces])[1]
        )

    def growth_rates(self, memory: Memory) -> Floats:
        """Bound how fast a disturbance of the slip grows or swings."""
        rates = memory["slip_rate"]
        return self._spread(self._shears, lambda each: each.law.growth_rate(rates[each.faces]))

    def stored(self, memory: Memory, normal: Floats) -> Floats:
        """Give the energy that a unit of area holds."""
        return self._spread(
            self.laws, lambda at: at.law.stored(at.memory(memory), normal[at.faces])
        )

    def dissipated(self, old: Memory, new: Memory, outcome: Outcome) -> dict[str, Floats]:
        """Give what the laws add to each kind of dissipation, for a unit of area."""
        return summed(
            self.laws,
            self._count,
            lambda at: at.law.dissipated(at.memory(old), at.memory(new), at.part(outcome)),
        )

    def doubts(self, old: Memory, new: Memory, outcome: Outcome) -> dict[str, Floats]:
        """Give the laws' warnings, each with a positive number on the faces that it concerns."""
        return summed(
            self.laws,
            self._count,
            lambda at: at.law.doubts(at.memory(old), at.memory(new), at.part(outcome)),
        )

    def fields(self, memory: Memory, normal: Floats) -> dict[str, Floats]:
        """Give the result fields. Each is 0 on a face without its law."""
        fields = {"slip_rate": memory["slip_rate"]} if self.has_rates else {}
        return fields | summed(
            self.laws, self._count, lambda at: at.law.fields(at.memory(memory), normal[at.faces])
        )

    def _started(self, memory: Memory, outcome: Outcome) -> Memory:
        """Fit the state and the rate to the traction at time 0."""
        pressing, zeros = outcome.pressing, np.zeros(self._count)
        given = self._spread(self._shears, lambda each: each.law.initial_rate)
        sliding = Sliding(pressing, zeros, given, 0.0)
        left = outcome.shear - self._spread(
            [each for each in self._shears if not each.law.creeps],
            lambda at: at.law.strength(at.memory(memory), at.part(sliding)).value,
        )
        memory = {**memory} | summed(
            self._shears,
            self._count,
            lambda at: at.law.started(at.memory(memory), pressing[at.faces], left[at.faces]),
        )
        curves = Curves(self.laws, memory, _INSTANT, memory["last_slip"], zeros + _INSTANT)
        slip, _ = curves.creep(
            self.creeps, pressing, outcome.shear, self._weights.stiffness, given * _INSTANT
        )
        return {**memory, "slip_rate": self.creeps * (pressing > 0) * slip / _INSTANT}

    def _of_kind(self, kind: type) -> list[Placed[Any]]:
        return [each for each in self.laws if isinstance(each.law, kind)]

    def _spread(self, laws: list[Placed[Any]], give: Callable[[Placed[Any]], Any]) -> Floats:
        totals = summed(laws, self._count, lambda each: {"": give(each)})
        return totals.get("", np.zeros(self._count))
