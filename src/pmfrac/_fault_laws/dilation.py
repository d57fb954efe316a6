"""Shear dilation: rough walls ride up on each other as they are offset."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from pmfrac._arrays import Floats, Mask
from pmfrac._fault_laws.interface import (
    NON_NEGATIVE,
    DilationLaw,
    Faces,
    Memory,
    Outcome,
    Parameter,
)

# In m. Slower creep meets next to no friction, and does next to no work.
_NOTICED = 1e-8


class Dilation(DilationLaw):
    """It follows the net slip, so walls that slide back also close again."""

    parameters: ClassVar[Mapping[str, Parameter]] = {
        "dilation_angle": Parameter(
            "In radians, or as in 7deg. A face in contact opens by its tangent times the slip.",
            allowed=(0, np.pi / 2, "[)"),
        ),
        "maximum_dilation": Parameter(
            "The opening at which dilation ends; none if absent.", "m", NON_NEGATIVE
        ),
    }
    switches = ("dilation_angle",)

    def __init__(self, faces: Faces) -> None:
        self._slope = np.tan(faces.values("dilation_angle"))
        self._most = faces.values("maximum_dilation", absent=np.inf)

    def dilation(self, net_slip: Floats) -> tuple[Floats, Floats]:
        rise = self._slope * net_slip
        return np.minimum(rise, self._most), self._slope * (rise < self._most)

    def at_rest(self, normal: Floats) -> Memory:
        return {"dilation": np.zeros(len(normal))}

    def advanced(self, memory: Memory, outcome: Outcome) -> Memory:
        return {"dilation": self.dilation(outcome.net_slip)[0]}

    def dissipated(self, old: Memory, new: Memory, outcome: Outcome) -> Mapping[str, Floats]:
        # That part of the shear's work lifts the walls against their load.
        return {"friction": -outcome.normal * (new["dilation"] - old["dilation"])}

    def fields(self, memory: Memory, normal: Floats) -> Mapping[str, Floats]:
        return memory

    def doubts(self, old: Memory, new: Memory, outcome: Outcome) -> Mapping[str, Mask]:
        lifting = -self.dissipated(old, new, outcome)["friction"]
        is_moving = outcome.slip > _NOTICED
        return {
            "near {place} the tangent of -fracture_dilation_angle exceeds the friction, so that "
            "slip creates energy. No real joint does that.": is_moving
            & (lifting > 1.001 * outcome.shear * outcome.slip)
        }
