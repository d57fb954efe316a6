"""The systems of fluids: one file each, found through `SYSTEMS` by the name in `-physics`."""

from pmfrac._flow.fluids.interface import Fluids
from pmfrac._flow.fluids.single_phase import SinglePhase
from pmfrac._flow.fluids.two_phase import TwoPhases

SYSTEMS: dict[str, type[Fluids]] = {"single_phase": SinglePhase, "two_phase": TwoPhases}
