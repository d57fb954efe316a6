"""A constant shear strength, beside friction."""

from collections.abc import Mapping
from typing import ClassVar

from pmfrac._fault_laws.interface import (
    NON_NEGATIVE,
    Faces,
    Memory,
    Parameter,
    ShearLaw,
    Sliding,
    Strength,
)


class Cohesion(ShearLaw):
    """It acts whenever the walls touch, however far they have slipped."""

    parameters: ClassVar[Mapping[str, Parameter]] = {
        "cohesion": Parameter("Shear strength in contact, beside friction.", "Pa", NON_NEGATIVE)
    }
    switches = ("cohesion",)
    adheres = True

    def __init__(self, faces: Faces) -> None:
        self._cohesion = faces.values("cohesion")

    def strength(self, memory: Memory, sliding: Sliding) -> Strength:
        return Strength(self._cohesion)
