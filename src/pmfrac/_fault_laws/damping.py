"""Radiation damping: the stress of the shear waves that slip sends out (Rice 1993)."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from pmfrac._arrays import Floats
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


class Damping(ShearLaw):
    """A resistance in proportion to the slip rate, which stands for the rock's inertia."""

    parameters: ClassVar[Mapping[str, Parameter]] = {
        "damping": Parameter(
            "Radiation damping: shear traction for a unit of slip rate. Half the root of the "
            "rock's shear modulus times its density; none if absent.",
            "Pa.s/m",
            NON_NEGATIVE,
            needs_time=True,
        )
    }
    switches = ("damping",)
    adheres = True

    def __init__(self, faces: Faces) -> None:
        self._damping = faces.values("damping") * faces.has_time
        self.brakes = self._damping > 0

    def strength(self, memory: Memory, sliding: Sliding) -> Strength:
        return Strength(self._damping * sliding.rate, by_rate=self._damping)

    def dissipated(self, old: Memory, new: Memory, outcome: Outcome) -> Mapping[str, Floats]:
        radiated = np.minimum(self._damping * outcome.rate, outcome.shear) * outcome.slip
        return {"radiation": radiated, "friction": -radiated}
