"""Coulomb's friction (section 5.1 of the paper)."""

from pmfrac._fault_laws.interface import Faces, Memory, ShearLaw, Sliding, Strength


class Coulomb(ShearLaw):
    """The strength is a constant coefficient times the pressing."""

    name = "coulomb"
    is_proportional = True

    def __init__(self, faces: Faces) -> None:
        self._friction = faces.values("friction")

    def strength(self, memory: Memory, sliding: Sliding) -> Strength:
        return Strength(self._friction * sliding.pressing, by_pressing=self._friction)
