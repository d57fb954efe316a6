"""A state, and a time step from it. Neither is ever changed, so a failed step loses nothing."""

from dataclasses import dataclass, replace

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow.state import Balance, FlowState, FlowStep
from pmfrac._heat.state import HeatState, HeatStep
from pmfrac._mechanics.model import Deformation, Loading


@dataclass(frozen=True)
class State:
    """The solution at one time, on this rank."""

    time: float
    pressure: Floats  # equivalent, over the cells and then the fracture faces
    deformation: Deformation | None
    flow: FlowState | None
    # The terms of the step that led here, for the balances; a restart does not need them.
    balance: Balance | None = None
    heat: HeatState | None = None


@dataclass(frozen=True)
class TimeStep:
    """The old state and the imposed data: all that is known before a step is solved."""

    old: State
    time: float
    length: float  # infinite for a steady solve, and 0 for the initial equilibrium
    loading: Loading | None
    flow: FlowStep | None
    pressure_level: float  # the largest stress or pressure among them, on any rank
    heat: HeatStep | None = None


@dataclass(frozen=True)
class Effort:
    """How hard the solvers try. Neither field changes the equations."""

    tightening: float = 1.0  # multiplies every tolerance
    is_careful: bool = False  # short, damped updates, and more of them


@dataclass(frozen=True)
class CoupledStep:
    """A time step that has both mechanics and flow."""

    flow: FlowStep
    loading: Loading
    old_deformation: Deformation
    old_pressure: Floats
    initial_volumes: Floats  # those that do not count as a change
    pressure_level: float
    effort: Effort


@dataclass(frozen=True)
class Guess:
    """Where the solvers of a coupled step start."""

    pressure: Floats
    deformation: Deformation
    flow: FlowState


def extrapolate(older: State, old: State, time: float) -> State:
    """Guess the state at a later time, along the last step."""
    if old.flow is None or older.flow is None or older.time == old.time:
        return old
    ratio = min((time - old.time) / (old.time - older.time), 2.0)

    def onward(before: Floats, now: Floats) -> Floats:
        return np.asarray(now + ratio * (now - before))

    unknowns, further = onward(older.flow.unknowns, old.flow.unknowns), old.flow.unknowns[1:]
    # A guess may go only part of the way to a bound, where the laws are least linear.
    unknowns[1:] = np.clip(unknowns[1:], further / 2, (1 + further) / 2)
    deformation = old.deformation
    if deformation is not None and older.deformation is not None:
        deformation = replace(
            deformation, unknowns=onward(older.deformation.unknowns, deformation.unknowns)
        )
    flow = replace(old.flow, unknowns=unknowns)
    heat = old.heat
    if heat is not None and older.heat is not None:
        # Likewise, a front that has just passed must not take the temperature anywhere near 0.
        acting = onward(older.heat.acting, heat.acting)
        heat = HeatState(heat.temperature, np.clip(acting, 0.9 * heat.acting, 1.1 * heat.acting))
    return State(time, onward(older.pressure, old.pressure), deformation, flow, heat=heat)
