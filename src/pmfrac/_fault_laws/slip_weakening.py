"""Friction that falls linearly with slip, from a peak to a residual value (Ida 1972)."""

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

WEAKENING_DISTANCE = Parameter(
    "The slip over which slip_weakening's friction falls, or rate_state's Dc.", "m"
)
TOO_COARSE = (
    "near {place} the faces are longer than the zone over which the fault weakens, which is about "
    "its modulus times -fracture_weakening_distance over the fall of strength. They then fail one "
    "at a time, and events depend on the mesh. Refine it there."
)


class SlipWeakening(ShearLaw):
    """All slip in contact counts, in any direction, and the fault never heals."""

    parameters: ClassVar[Mapping[str, Parameter]] = {
        "friction_residual": Parameter(
            "The coefficient to which slip_weakening's friction falls.",
            allowed=NON_NEGATIVE,
            is_coefficient=True,
        ),
        "weakening_distance": WEAKENING_DISTANCE,
    }
    name = "slip_weakening"

    def __init__(self, faces: Faces) -> None:
        law = "-fracture_friction_law slip_weakening"
        self._residual = faces.required("friction_residual", law)
        self._distance = faces.required("weakening_distance", law)
        self._fall = faces.values("friction") - self._residual
        faces.refuse(self._fall < 0, "-fracture_friction_residual exceeds -fracture_friction")
        self.distance = np.where(self._fall > 0, self._distance, np.inf)
        self._resolved_fall = faces.modulus / 2 * self._distance / faces.lengths

    def strength(self, memory: Memory, sliding: Sliding) -> Strength:
        slip = memory["cumulative_slip"] + sliding.slip
        friction, slope = self._friction(slip), -self._fall / self._distance
        by_slip = sliding.pressing * slope * (slip < self._distance)
        return Strength(friction * sliding.pressing, friction, by_slip)

    def at_rest(self, normal: Floats) -> Memory:
        return {"cumulative_slip": np.zeros(len(normal))}

    def advanced(self, memory: Memory, outcome: Outcome) -> Memory:
        return {"cumulative_slip": memory["cumulative_slip"] + outcome.slip}

    def fields(self, memory: Memory, normal: Floats) -> Mapping[str, Floats]:
        return {**memory, "friction": self._friction(memory["cumulative_slip"])}

    def doubts(self, old: Memory, new: Memory, outcome: Outcome) -> Mapping[str, Mask]:
        weakens = (outcome.slip > 0) & (old["cumulative_slip"] < self._distance)
        return {TOO_COARSE: weakens & (self._fall * outcome.pressing > self._resolved_fall)}

    def _friction(self, slip: Floats) -> Floats:
        return np.asarray(self._residual + self._fall * np.maximum(1 - slip / self._distance, 0.0))
