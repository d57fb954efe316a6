"""Contact with Coulomb friction on one face at a time (section 5.1 of the paper).

Vectors are (faces, dimension) in each face's frame, the normal first. `traction` is the multiplier,
with compression positive. `gap` holds the normal jump, negative when open, and the tangential jump
since the last time step.
"""

from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._records import CONTACT_STATES

OPEN, STICK, SLIP = map(CONTACT_STATES.index, ("open", "stick", "slip"))
# Keeps the equation of a face at the very onset of slip from being 0 = 0.
_BELOW_ONE = 1 - 1e-12


@dataclass(frozen=True)
class FaceEquations:
    """Each face's equation for a Newton step, in units of traction.

    A step changes `residual` by `spring @ change of gap - elastic @ change of traction`.
    """

    residual: Floats
    elastic: Floats
    spring: Floats

    def tied(self, share: float, stiffness: Floats) -> "FaceEquations":
        """Add a spring of `share * stiffness` to each face's traction.

        The rows are rescaled so that `elastic` shows it too: multigrid looks only there.
        """
        scaling = np.linalg.inv(np.eye(self.residual.shape[1]) + share * self.elastic)
        spring = self.spring + share * stiffness[:, None, None] * self.elastic
        residual = np.einsum("fij,fj->fi", scaling, self.residual)
        return FaceEquations(residual, scaling @ self.elastic, scaling @ spring)


def violation(traction: Floats, gap: Floats, friction: Floats, stiffness: Floats) -> Floats:
    """Measure, as a traction, how far each face is from the contact conditions."""
    trial = traction + stiffness[:, None] * gap
    projected = np.empty_like(trial)
    projected[:, 0] = np.maximum(trial[:, 0], 0.0)
    size, direction = polar(trial[:, 1:])
    projected[:, 1:] = np.minimum(size, friction * projected[:, 0])[:, None] * direction
    return np.asarray(projected - traction)


def classify(trial: Floats, friction: Floats) -> Indices:
    """Give the states that trial tractions, traction + c * gap, call for."""
    sticks = np.linalg.norm(trial[:, 1:], axis=1) < friction * trial[:, 0]
    return np.where(trial[:, 0] <= 0, OPEN, np.where(sticks, STICK, SLIP))


def polar(vectors: Floats) -> tuple[Floats, Floats]:
    """Split vectors into lengths and unit directions; a zero vector has direction zero."""
    size = np.linalg.norm(vectors, axis=1)
    return size, vectors / np.where(size > 0, size, 1.0)[:, None]


def linearise(
    states: Indices,
    traction: Floats,
    gap: Floats,
    friction: Floats,
    constant: Floats,
    stiffness: Floats,
    regularised: bool,
) -> FaceEquations:
    """Give the equations of the active set method, or of the regularised semismooth Newton one.

    `constant` is the paper's c. `stiffness` only keeps the rows well scaled, whatever c is.
    """
    dimension = traction.shape[1]
    is_open = states == OPEN
    elastic = is_open[:, None, None] * np.eye(dimension)
    residual = np.where(is_open[:, None], -traction, stiffness[:, None] * gap)

    slips = np.flatnonzero(states == SLIP)
    traction, friction, constant = traction[slips], friction[slips], constant[slips]
    trial = traction + constant[:, None] * gap[slips]
    size, direction = polar(trial[:, 1:])
    bound = friction * np.maximum(trial[:, 0] if regularised else traction[:, 0], 0.0)
    ratio = np.minimum(bound / np.where(size > 0, size, np.inf), _BELOW_ONE)
    along = direction
    if regularised:
        # Hueber, Stadler and Wohlmuth (2008): pull the old traction back into the friction cone,
        # and damp where it opposes the new direction.
        shear = np.linalg.norm(traction[:, 1:], axis=1)
        along = traction[:, 1:] / np.maximum(np.maximum(bound, shear), 1e-300)[:, None]
        ratio = ratio / (1 - np.minimum((along * direction).sum(axis=1), 0.0))
    # The derivative of the bounded shear traction by the trial one.
    identity = np.eye(dimension - 1)
    turning = ratio[:, None, None] * (identity - along[:, :, None] * direction[:, None, :])
    scaling = np.linalg.inv(identity - turning * (1 - constant / stiffness[slips])[:, None, None])
    drag = np.einsum("fij,fj->fi", scaling, friction[:, None] * direction)
    elastic[slips, 1:, 1:] = scaling @ (identity - turning)
    spring = stiffness[:, None, None] * (np.eye(dimension) - elastic)
    elastic[slips, 1:, 0] = -drag
    residual[slips, 1:] = drag * traction[:, :1] - np.einsum("fij,fj->fi", scaling, traction[:, 1:])
    return FaceEquations(residual, elastic, spring)
