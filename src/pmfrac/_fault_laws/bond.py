"""A bonded path that breaks in opening: a cohesive zone with linear softening (Hillerborg 1976)."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from pmfrac._arrays import Floats, Mask
from pmfrac._fault_laws.interface import (
    NON_NEGATIVE,
    BondLaw,
    Faces,
    Memory,
    Outcome,
    Parameter,
)

# The zone that softens is about this times (toughness / strength)^2 long.
_ZONE, _FACES_IN_ZONE = 0.73, 3
# A separation leaves no damage until it is this part of the one that the strength gives a face.
# Else the way back would be infinitely steep.
_HARMLESS = 1e-3


class Bond(BondLaw):
    """It is rigid up to its strength. Once damaged, it unloads straight to the origin."""

    parameters: ClassVar[Mapping[str, Parameter]] = {
        "tensile_strength": Parameter(
            "The tension at which a bonded path starts to open; 0 for no bond. If only a toughness "
            f"is given, that which spreads the softening over {_FACES_IN_ZONE} faces.",
            "Pa",
            NON_NEGATIVE,
        ),
        "toughness": Parameter(
            "A bonded path's fracture toughness KIc; 0 for no bond, and inf for one that yields "
            "but never breaks.",
            "Pa*sqrt(1m)",
            (0, np.inf, "[]"),
        ),
    }
    switches = ("tensile_strength", "toughness")

    def __init__(self, faces: Faces) -> None:
        strength, toughness = (faces.values(name, absent=np.nan) for name in self.switches)
        faces.refuse(
            np.isnan(toughness) & (strength > 0),
            "-fracture_toughness is missing: it is required by -fracture_tensile_strength",
        )
        faces.refuse(
            np.isinf(toughness) & np.isnan(strength),
            "-fracture_tensile_strength is missing: it is required by an infinite toughness",
        )
        fitting = toughness * np.sqrt(_ZONE / (_FACES_IN_ZONE * faces.lengths))
        strength = np.where(np.isnan(strength), fitting, strength)
        is_bonded = (strength > 0) & (toughness > 0)
        strength, toughness = (np.where(is_bonded, each, 1.0) for each in (strength, toughness))
        self._strength = strength * is_bonded
        self._reach = 2 * toughness**2 / (faces.modulus * strength)
        self._harmless = _HARMLESS * np.minimum(strength / faces.stiffness, self._reach)
        self._is_coarse = is_bonded & (_ZONE * (toughness / strength) ** 2 < faces.lengths)

    def tension(self, memory: Memory, separation: Floats) -> tuple[Floats, Floats]:
        widest = memory["widest_separation"]
        secant = self._envelope(widest) / np.where(widest > 0, widest, np.inf)
        value = np.where(separation < widest, secant * separation, self._envelope(separation))
        softening = -self._strength / self._reach * (separation < self._reach)
        # A face that is where the last step left it is taken to go on opening.
        return value, np.where(separation < widest * (1 - 1e-6), secant, softening)

    def at_rest(self, normal: Floats) -> Memory:
        return {name: np.zeros(len(normal)) for name in ("separation", "widest_separation")}

    def advanced(self, memory: Memory, outcome: Outcome) -> Memory:
        now = outcome.separation
        widest = np.maximum(memory["widest_separation"], now * (now > self._harmless))
        return {"separation": now, "widest_separation": widest}

    def stored(self, memory: Memory, normal: Floats) -> Floats:
        now = memory["separation"]
        at_origin = self._strength * (memory["widest_separation"] == 0)
        return np.asarray((at_origin + self.tension(memory, now)[0]) * now / 2)

    def dissipated(self, old: Memory, new: Memory, outcome: Outcome) -> Mapping[str, Floats]:
        # An implicit step works at its last tension, which on the way down is the least.
        work = -outcome.normal * (new["separation"] - old["separation"])
        work -= self.stored(new, outcome.normal) - self.stored(old, outcome.normal)
        widened = np.subtract(
            *(np.minimum(m["widest_separation"], self._reach) for m in (new, old))
        )
        return {"bond": np.clip(work, 0.0, self._strength * widened / 2)}

    def fields(self, memory: Memory, normal: Floats) -> Mapping[str, Floats]:
        spent = np.minimum(memory["widest_separation"] / self._reach, 1.0)
        return {"damage": np.where(self._strength > 0, spent, 1.0)}

    def doubts(self, old: Memory, new: Memory, outcome: Outcome) -> Mapping[str, Mask]:
        return {
            "near {place} the faces are longer than the zone in which the bond softens, so it "
            "acts tougher than -fracture_toughness. Refine the mesh there, or leave "
            "-fracture_tensile_strength out.": self._is_coarse & (new["widest_separation"] > 0)
        }

    def _envelope(self, separation: Floats) -> Floats:
        return np.asarray(self._strength * np.maximum(1 - separation / self._reach, 0.0))
