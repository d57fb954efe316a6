"""Fault laws: one file each, found through `LAWS`. Nothing else knows a law by name."""

from pmfrac._fault_laws.bond import Bond
from pmfrac._fault_laws.closure import Closure
from pmfrac._fault_laws.cohesion import Cohesion
from pmfrac._fault_laws.coulomb import Coulomb
from pmfrac._fault_laws.damping import Damping
from pmfrac._fault_laws.dilation import Dilation
from pmfrac._fault_laws.interface import FaultLaw
from pmfrac._fault_laws.rate_state import RateState
from pmfrac._fault_laws.slip_weakening import SlipWeakening

#: The first is the default of -fracture_friction_law.
LAWS: tuple[type[FaultLaw], ...] = (
    Coulomb,
    SlipWeakening,
    RateState,
    Cohesion,
    Damping,
    Dilation,
    Closure,
    Bond,
)
