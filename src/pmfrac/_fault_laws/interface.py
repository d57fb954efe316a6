"""What a fault law is: pure functions of arrays over the faces on which it holds.

With the normal traction `normal` (compression positive), and the sums over a face's laws:

    pressing   = normal + tension(separation)                      >= 0
    separation = opening - dilation(net slip) - rise(normal)       >= 0, and one of the two is 0
    shear      <= strength(pressing, slip, slip rate), with equality while the face slips
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf
from typing import ClassVar, NamedTuple, Protocol

from pmfrac._arrays import Floats, Mask

#: A law's state, by name. It changes only between time steps, and a checkpoint carries it.
Memory = Mapping[str, Floats]
#: An option's value in one group of faces; None if it is absent, or the constant 0.
Given = Callable[[str], object]

POSITIVE, NON_NEGATIVE = (0, inf, "()"), (0, inf, "[)")


@dataclass(frozen=True)
class Parameter:
    """Declares the option -fracture_NAME: a value that may vary in space, or one of `choices`."""

    help: str
    unit: str = ""
    allowed: tuple[float, float, str] = POSITIVE  # the ends, and their brackets
    default: str | None = None
    choices: tuple[str, ...] = ()
    is_coefficient: bool = False  # so that an angle is refused
    needs_time: bool = False


class Faces(Protocol):
    """This rank's faces that have a law. The methods are collective."""

    lengths: Floats
    stiffness: Floats  # the traction that a unit jump of the face alone takes
    modulus: Floats  # of the rock beside it: E / (1 - nu^2)
    has_flow: bool
    has_time: bool

    def values(self, name: str, absent: float = 0.0) -> Floats:
        """Evaluate an option, which then counts as used."""

    def required(self, name: str, by: str) -> Floats:
        """The same for one that must be given."""

    def chooses(self, name: str, choice: str) -> Mask:
        """Mark the faces on which an option has this choice."""

    def refuse(self, is_wrong: Mask, problem: str) -> None:
        """End the run, with the place of a face that is wrong, if there is one."""


class Sliding(NamedTuple):
    """Slip in a time step. An equilibrium at one instant has no duration and no rate."""

    pressing: Floats
    slip: Floats
    rate: Floats  # at the step's end
    duration: float


class Strength(NamedTuple):
    """A shear traction, and its derivatives."""

    value: Floats
    by_pressing: Floats | float = 0.0
    by_slip: Floats | float = 0.0
    by_rate: Floats | float = 0.0


class Outcome(NamedTuple):
    """Where a time step has ended. `slip` and `rate` are 0 on a face that is open."""

    normal: Floats
    pressing: Floats
    shear: Floats
    slip: Floats
    rate: Floats
    net_slip: Floats
    separation: Floats
    duration: float


class FaultLaw(ABC):
    """A law derives from one of the four kinds below, and overrides what it needs of this."""

    parameters: ClassVar[Mapping[str, Parameter]] = {}
    #: It holds where -fracture_friction_law has this name, or where one of `switches` is given.
    name: ClassVar[str | None] = None
    switches: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def __init__(self, faces: Faces) -> None:
        """Read the parameters."""

    @classmethod
    def holds(cls, given: Given) -> bool:
        """Tell whether a group of faces has this law."""
        return given("friction_law") == cls.name or any(map(given, cls.switches))

    def at_rest(self, normal: Floats) -> Memory:
        """Give the state before any solve, from the initial stress's normal traction."""
        return {}

    def advanced(self, memory: Memory, outcome: Outcome) -> Memory:
        """Give the state after a time step."""
        return memory

    def stored(self, memory: Memory, normal: Floats) -> Floats | float:
        """Give the energy that a unit of area holds."""
        return 0.0

    def dissipated(self, old: Memory, new: Memory, outcome: Outcome) -> Mapping[str, Floats]:
        """Give what a step adds to friction, bond or radiation, beside the shear's whole work."""
        return {}

    def fields(self, memory: Memory, normal: Floats) -> Mapping[str, Floats]:
        """Give the result fields."""
        return {}

    def doubts(self, old: Memory, new: Memory, outcome: Outcome) -> Mapping[str, Mask]:
        """Mark the faces that each warning concerns. Its text takes their {place}."""
        return {}


class ShearLaw(FaultLaw):
    """A part of the shear strength."""

    #: The strength is a constant times the pressing.
    is_proportional: ClassVar[bool] = False
    #: It does not vanish with the pressing.
    adheres: ClassVar[bool] = False
    #: The face never quite sticks, as its strength is about the logarithm of the rate.
    creeps: ClassVar[bool] = False
    #: The slip over which the strength falls, which the time steps must then resolve.
    distance: Floats | float = inf
    #: Where it bounds the rate of an instability.
    brakes: Mask | bool = False
    #: The rate at time 0, or 0 if that follows from the traction.
    initial_rate: Floats | float = 0.0

    @abstractmethod
    def strength(self, memory: Memory, sliding: Sliding) -> Strength:
        """Give it at the end of a step that began with `memory`."""

    def started(self, memory: Memory, pressing: Floats, shear: Floats) -> Memory:
        """Give the state at time 0, where the other laws leave this one `shear` to bear."""
        return memory

    def steepest(self, pressing: Floats) -> Floats | float:
        """Bound the strength that a unit of slip takes away. Only a law that creeps needs it."""
        return 0.0

    def growth_rate(self, rate: Floats) -> Floats | float:
        """Bound how fast a disturbance grows or swings, so that no long step damps it away."""
        return 0.0


class DilationLaw(FaultLaw):
    """Walls that ride up on each other."""

    @abstractmethod
    def dilation(self, net_slip: Floats) -> tuple[Floats, Floats]:
        """Give the opening in contact, and its derivative."""


class ClosureLaw(FaultLaw):
    """Walls that yield to compression."""

    #: The part of -fracture_aperture that may close, in the run's flow.
    closable: Floats | float = 0.0

    @classmethod
    def closable_share(cls, given: Given) -> float:
        """Give that part in a group of faces, over the aperture."""
        return 0.0

    @abstractmethod
    def rise(self, memory: Memory, normal: Floats) -> tuple[Floats, Floats]:
        """Give the opening gained since the initial stress, and minus its derivative."""

    @abstractmethod
    def resting_opening(self, memory: Memory) -> Floats:
        """Give the opening under the initial stress, which is no jump of the displacement."""


class BondLaw(FaultLaw):
    """Walls that pull on each other."""

    @abstractmethod
    def tension(self, memory: Memory, separation: Floats) -> tuple[Floats, Floats]:
        """Give it, and its derivative, at the end of a step that began with `memory`."""
