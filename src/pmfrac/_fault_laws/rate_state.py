"""Dieterich and Ruina's rate-and-state friction, regularised at rest as in the SEAS benchmarks:

    friction = a asinh(V / (2 V0) exp((f0 + b ln(V0 theta / Dc)) / a))

The state is kept as ln(V0 theta / Dc). Both of its laws are integrated exactly for a step's mean
rate, so a step may be far longer than theta.
"""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from pmfrac._arrays import Floats, Mask
from pmfrac._fault_laws.interface import (
    NON_NEGATIVE,
    Faces,
    Memory,
    Outcome,
    Parameter,
    ShearLaw,
    Sliding,
    Strength,
)
from pmfrac._fault_laws.slip_weakening import TOO_COARSE, WEAKENING_DISTANCE

# In no time there is no slip: this friction holds any face that is not about to open.
_LOCKED = 10.0
# Beyond this, asinh(exp(x)) is x + ln 2 to the last digit.
_LARGE = 30.0
# Faster slip than this, in m/s, is an event already.
_SEISMIC = 1e-2


class RateState(ShearLaw):
    """With the ageing law or the slip law."""

    parameters: ClassVar[Mapping[str, Parameter]] = {
        "rate_a": Parameter("rate_state's direct effect, a."),
        "rate_b": Parameter("rate_state's evolution effect, b.", allowed=NON_NEGATIVE),
        "weakening_distance": WEAKENING_DISTANCE,
        "reference_slip_rate": Parameter(
            "The steady rate at which rate_state's friction is -fracture_friction.",
            "m/s",
            default="1e-6",
        ),
        "state_law": Parameter(
            "How rate_state's state evolves.", choices=("ageing", "slip"), default="ageing"
        ),
        "initial_slip_rate": Parameter(
            "rate_state's rate at time 0, from which and the traction its state follows. If "
            "absent, the state is that of steady slip at the reference rate.",
            "m/s",
        ),
    }
    name = "rate_state"
    creeps = True

    def __init__(self, faces: Faces) -> None:
        law = "-fracture_friction_law rate_state"
        self._a, self._b = faces.required("rate_a", law), faces.required("rate_b", law)
        self.distance = self._distance = faces.required("weakening_distance", law)
        faces.refuse((self._a > 0) & (not faces.has_time), f"{law} needs -time_end")
        self._friction, self._rate = faces.values("friction"), faces.values("reference_slip_rate")
        self._ages = faces.chooses("state_law", "ageing")
        # Without b, no state gives another rate than the traction does.
        self.initial_rate = faces.values("initial_slip_rate") * (self._b > 0)
        self._resolved_fall = faces.modulus / 2 * self._distance / faces.lengths

    def strength(self, memory: Memory, sliding: Sliding) -> Strength:
        pressing = sliding.pressing
        if not sliding.duration:
            return Strength(_LOCKED * pressing, _LOCKED)
        state, state_by_slip = self._evolved(memory["log_state"], sliding.slip, sliding.duration)
        exponent = np.log(sliding.rate / (2 * self._rate))
        exponent += (self._friction + self._b * state) / self._a
        argument = np.exp(np.minimum(exponent, _LARGE))
        friction = self._a * (np.arcsinh(argument) + np.maximum(exponent - _LARGE, 0.0))
        slope = pressing * argument / np.hypot(1.0, argument)
        by_slip, by_rate = slope * self._b * state_by_slip, slope * self._a / sliding.rate
        return Strength(friction * pressing, friction, by_slip, by_rate)

    def steepest(self, pressing: Floats) -> Floats:
        # The slip law weakens in proportion to the logarithm of a jump in the rate.
        return np.asarray(pressing * self._b / self._distance * np.where(self._ages, 1.0, _LARGE))

    def growth_rate(self, rate: Floats) -> Floats:
        excess = np.maximum(self._b / self._a - 1, 0.0) * (rate < _SEISMIC)
        return np.asarray(rate / self._distance * np.maximum(excess, np.sqrt(excess)))

    def at_rest(self, normal: Floats) -> Memory:
        return {"log_state": np.zeros(len(normal))}

    def started(self, memory: Memory, pressing: Floats, shear: Floats) -> Memory:
        # No state gives a rate to a face without shear.
        known = (self.initial_rate > 0) & (pressing > 0) & (shear > 1e-6 * pressing)
        a, b, rate = self._a[known], self._b[known], (self.initial_rate / self._rate)[known]
        ratio, state = shear[known] / (a * pressing[known]), memory["log_state"].copy()
        state[known] = (
            a * (ratio + np.log(-np.expm1(-2 * ratio) / rate)) - self._friction[known]
        ) / b
        return {"log_state": state}

    def advanced(self, memory: Memory, outcome: Outcome) -> Memory:
        if not outcome.duration:
            return memory
        state = self._evolved(memory["log_state"], outcome.slip, outcome.duration)[0]
        return {"log_state": np.where(outcome.pressing > 0, state, memory["log_state"])}

    def fields(self, memory: Memory, normal: Floats) -> Mapping[str, Floats]:
        relative = np.exp(np.minimum(memory["log_state"], 500.0))
        return {"state_variable": self._distance / self._rate * relative}

    def doubts(self, old: Memory, new: Memory, outcome: Outcome) -> Mapping[str, Mask]:
        weakens = (outcome.rate > _SEISMIC) & (self._b > self._a)
        return {TOO_COARSE: weakens & (self._b * outcome.pressing > self._resolved_fall)}

    def _evolved(self, state: Floats, slip: Floats, duration: float) -> tuple[Floats, Floats]:
        """Give the state after a step, and its derivative by the slip."""
        part = np.maximum(slip / self._distance, 1e-200)
        renewed = -np.expm1(-part)
        steady = np.log(self._rate * duration / self._distance) - np.log(part)
        aged = np.logaddexp(state - part, steady + np.log(renewed))
        kept = np.exp(state - part - aged)
        fresh = np.where(part > 1e-5, (1 - renewed) / renewed - 1 / part, -0.5)
        slopes = (1 - kept) * fresh - kept, (steady - state) * (1 - renewed) - renewed / part
        return (
            np.where(self._ages, aged, state + (steady - state) * renewed),
            np.where(self._ages, *slopes) / self._distance,
        )
