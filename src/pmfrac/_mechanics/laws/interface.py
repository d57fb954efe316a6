"""What the contact solvers ask of a fault law.

Vectors are (faces, dimension) in each face's frame, the normal first. `traction` is the multiplier,
with compression positive. `gap` holds the normal jump, negative when open, and the tangential jump
since the last time step.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._records import CONTACT_STATES

OPEN, STICK, SLIP = map(CONTACT_STATES.index, ("open", "stick", "slip"))


@dataclass(frozen=True)
class FaceWeights:
    """How a method weighs a face's gap against its traction. Neither changes the solution."""

    constant: Floats  # the paper's c
    stiffness: Floats  # the face's own, which keeps the rows well scaled whatever c is
    regularised: bool  # semismooth Newton, rather than the active set method


@dataclass(frozen=True)
class ActiveSet:
    """The branch of the law that a Newton step takes on each face."""

    states: Indices
    direction: Floats  # of the slip


@dataclass(frozen=True)
class FaceEquations:
    """Each face's equation for a Newton step, in units of traction.

    A step changes `residual` by `spring @ change of gap - elastic @ change of traction`.
    """

    residual: Floats
    elastic: Floats
    spring: Floats

    def tied(self, shares: Floats | float, stiffness: Floats) -> "FaceEquations":
        """Add a spring of `shares * stiffness` to each component of each face's traction.

        The rows are rescaled so that `elastic` shows it too: multigrid looks only there.
        """
        pulled = self.elastic * np.broadcast_to(shares, self.residual.shape)[:, None]
        scaling = np.linalg.inv(np.eye(self.residual.shape[1]) + pulled)
        spring = self.spring + stiffness[:, None, None] * pulled
        residual = np.einsum("fij,fj->fi", scaling, self.residual)
        return FaceEquations(residual, scaling @ self.elastic, scaling @ spring)


class FaultLaw(Protocol):
    """Pure functions of this rank's faces."""

    def violation(self, traction: Floats, gap: Floats) -> Floats:
        """Measure, as a traction, how far each face is from the law."""

    def branches(self, traction: Floats, gap: Floats, last: ActiveSet | None) -> ActiveSet:
        """Choose the branches of the next step, given those of the last."""

    def linearise(self, states: Indices, traction: Floats, gap: Floats) -> FaceEquations:
        """Give the equations of a step in these states."""

    def as_set(self, states: Indices, traction: Floats) -> Floats:
        """Give the traction without a linear solver's error in what these states prescribe."""

    def dissipation(self, traction: Floats, gap: Floats) -> Floats:
        """Give the energy that a time step dissipates, per area."""


def polar(vectors: Floats) -> tuple[Floats, Floats]:
    """Split vectors into lengths and unit directions; a zero vector has direction zero."""
    size = np.linalg.norm(vectors, axis=1)
    return size, vectors / np.where(size > 0, size, 1.0)[:, None]
