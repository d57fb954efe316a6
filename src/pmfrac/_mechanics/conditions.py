"""What the contact solvers ask of the faces in a time step, and the simplest answer."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._mechanics.face_equations import (
    OPEN,
    SLIP,
    STICK,
    ActiveSet,
    FaceEquations,
    FaceWeights,
    cone_equations,
    next_states,
    polar,
)


class Conditions(Protocol):
    """Pure functions of this rank's faces. The two flags are the same on every rank."""

    @property
    def is_conical(self) -> bool:
        """Tell whether, in 2D, one Newton step in the right states is exact."""

    @property
    def softens(self) -> bool:
        """Tell whether some traction may fall as its jump grows."""

    def violation(self, traction: Floats, gap: Floats) -> Floats:
        """Measure, as a traction, how far each face is from its laws."""

    def branches(self, traction: Floats, gap: Floats, last: ActiveSet | None) -> ActiveSet:
        """Choose the branches of the next step, given those of the last."""

    def resumed(
        self, states: Indices, guessed: Floats, traction: Floats, gap: Floats
    ) -> tuple[ActiveSet, Floats]:
        """Give the branches that go on from a guess, and the traction to linearise at."""

    def linearise(self, states: Indices, traction: Floats, gap: Floats) -> FaceEquations:
        """Give the equations of a step in these states."""

    def as_set(self, active: ActiveSet, traction: Floats, gap: Floats) -> Floats:
        """Give the traction without a step's error in what its branches prescribe."""

    def released(self, states: Indices, traction: Floats, gap: Floats) -> Floats:
        """Give the open faces their traction exactly, not to a solver's tolerance."""

    def held(self, states: Indices, traction: Floats, jump: Floats) -> Floats:
        """Make exact what the states prescribe of the jump: no round-off creeps into the slip."""

    def foreseen(self, traction: Floats, jump: Floats) -> Floats:
        """Guess the jump at the step's end, from the traction and the jump at its start."""

    def steadied(self, gap: Floats, share: float) -> "Conditions":
        """Take a share of the bonds' softening at this gap. With no bond, give these conditions."""

    def lagged(self, gap: Floats, share: float) -> "Conditions":
        """Take a share of all softening at this gap. With the whole of it, none is left."""


@dataclass(frozen=True)
class ConeConditions:
    """No overlap, no tension, and a shear of at most `friction` times the normal traction."""

    friction: Floats
    weights: FaceWeights
    old_jump: Floats

    is_conical = True
    softens = False

    def violation(self, traction: Floats, gap: Floats) -> Floats:
        trial = traction + self.weights.stiffness[:, None] * gap
        projected = np.empty_like(trial)
        projected[:, 0] = np.maximum(trial[:, 0], 0.0)
        size, direction = polar(trial[:, 1:])
        projected[:, 1:] = np.minimum(size, self.friction * projected[:, 0])[:, None] * direction
        return np.asarray(projected - traction)

    def branches(self, traction: Floats, gap: Floats, last: ActiveSet | None) -> ActiveSet:
        trial = traction + self.weights.constant[:, None] * gap
        size, direction = polar(trial[:, 1:])
        states = next_states(trial[:, 0], size, self.friction * trial[:, 0], direction, last)
        return ActiveSet(states, direction)

    def resumed(
        self, states: Indices, guessed: Floats, traction: Floats, gap: Floats
    ) -> tuple[ActiveSet, Floats]:
        traction = np.where(states[:, None] == SLIP, guessed, traction)  # slip goes on as it did
        return ActiveSet(states, self.branches(traction, gap, None).direction), traction

    def linearise(self, states: Indices, traction: Floats, gap: Floats) -> FaceEquations:
        return cone_equations(states, traction, gap, self.weights, self.friction, 0 * self.friction)

    def as_set(self, active: ActiveSet, traction: Floats, gap: Floats) -> Floats:
        traction, slips = self.released(active.states, traction, gap), active.states == SLIP
        bound = self.friction[slips] * np.maximum(traction[slips, 0], 0.0)
        traction[slips, 1:] = bound[:, None] * polar(traction[slips, 1:])[1]
        return traction

    def released(self, states: Indices, traction: Floats, gap: Floats) -> Floats:
        return np.where(states[:, None] == OPEN, 0.0, traction)

    def held(self, states: Indices, traction: Floats, jump: Floats) -> Floats:
        held, stuck = jump.copy(), states == STICK
        held[states != OPEN, 0] = 0.0
        held[stuck, 1:] = self.old_jump[stuck, 1:]
        return held

    def foreseen(self, traction: Floats, jump: Floats) -> Floats:
        return jump

    def steadied(self, gap: Floats, share: float) -> "ConeConditions":
        return self

    def lagged(self, gap: Floats, share: float) -> "ConeConditions":
        return self
