"""Elastic closure of rough walls: Barton and Bandis's hyperbola, or a straight line."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from pmfrac._arrays import Floats, Mask
from pmfrac._fault_laws.interface import (
    ClosureLaw,
    Faces,
    Given,
    Memory,
    Outcome,
    Parameter,
)

# With flow, a linear joint turns rigid once this part of its aperture has closed.
_CLOSABLE = 0.99


class Closure(ClosureLaw):
    """The mesh is the rock under its initial stress, so the closure counts from that stress."""

    parameters: ClassVar[Mapping[str, Parameter]] = {
        "normal_stiffness": Parameter(
            "Normal traction for a unit of closure; with a maximum closure, that under no load. "
            "The walls are rigid if absent.",
            "Pa/m",
        ),
        "maximum_closure": Parameter(
            "The most that Barton-Bandis's joint can close; -fracture_aperture is then what is "
            "left at that point. The closure is linear if absent.",
            "m",
        ),
    }
    switches = ("normal_stiffness",)

    def __init__(self, faces: Faces) -> None:
        self._stiffness = faces.values("normal_stiffness")
        self._most = faces.values("maximum_closure", absent=np.inf)
        is_limited = np.isinf(self._most) & faces.has_flow
        self.closable = _CLOSABLE * faces.values("aperture") * is_limited
        self._spare_load = np.where(is_limited, self._stiffness * self.closable, np.inf)

    @classmethod
    def closable_share(cls, given: Given) -> float:
        return 0.0 if given("maximum_closure") else _CLOSABLE

    def at_rest(self, normal: Floats) -> Memory:
        return {"resting_traction": np.maximum(normal, 0.0)}

    def rise(self, memory: Memory, normal: Floats) -> tuple[Floats, Floats]:
        resting, load = memory["resting_traction"], self._borne(memory, normal)
        compliance = self._stiffness / (self._stiffness + load / self._most) ** 2
        return self._closure(resting) - self._closure(load), compliance * (load >= normal)

    def resting_opening(self, memory: Memory) -> Floats:
        left = self._most - self._closure(memory["resting_traction"])
        return np.where(np.isinf(self._most), 0.0, left)

    def stored(self, memory: Memory, normal: Floats) -> Floats:
        load = self._borne(memory, normal)
        ratio = load / (self._stiffness * self._most)
        large = np.maximum(ratio, 1e-3)  # below that, the series has less round-off
        shape = (np.log1p(large) - large / (1 + large)) / large**2
        shape = np.where(ratio < large, 1 / 2 - 2 * ratio / 3 + 3 * ratio**2 / 4, shape)
        return np.asarray(shape * load**2 / self._stiffness)

    def fields(self, memory: Memory, normal: Floats) -> Mapping[str, Floats]:
        return {"closure": self._closure(self._borne(memory, normal))}

    def doubts(self, old: Memory, new: Memory, outcome: Outcome) -> Mapping[str, Mask]:
        return {
            "near {place} -fracture_normal_stiffness has closed the whole aperture. The walls "
            f"stop at {1 - _CLOSABLE:.0%} of it; -fracture_maximum_closure stiffens them on the "
            "way.": self._borne(new, outcome.normal) < outcome.normal
        }

    def _borne(self, memory: Memory, normal: Floats) -> Floats:
        return np.asarray(np.clip(normal, 0.0, memory["resting_traction"] + self._spare_load))

    def _closure(self, load: Floats) -> Floats:
        return np.asarray(load / (self._stiffness + load / self._most))
