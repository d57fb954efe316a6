"""Fault laws: one file each, found through `LAWS`. Nothing else knows a law by name."""

from collections.abc import Callable

from pmfrac._case import Fracture
from pmfrac._mechanics.laws.coulomb import Coulomb
from pmfrac._mechanics.laws.interface import FaceWeights, FaultLaw
from pmfrac._mesh.materials import Material

LAWS: dict[str, Callable[[Material[Fracture], FaceWeights], FaultLaw]] = {
    "coulomb": Coulomb.from_material
}
DEFAULT_LAW = "coulomb"
