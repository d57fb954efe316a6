"""A state, and a time step from it. Neither is ever changed, so a failed step loses nothing."""

from dataclasses import dataclass

from pmfrac._arrays import Floats
from pmfrac._flow.state import Balance, FlowState, FlowStep
from pmfrac._heat.state import HeatState, HeatStep
from pmfrac._mechanics.model import Deformation, Loading


@dataclass(frozen=True)
class Bend:
    """The second divided differences in time that lead to a state."""

    pressure: Floats
    flow: Floats
    displacement: Floats | None
    #: The part of the last state's that these bear out.
    trust: float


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
    bend: Bend | None = None  # only for the next guess, so a restart does without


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
