"""The contact conditions of one face at a time, linearised for a Newton step.

Vectors are (faces, dimension) in each face's frame, the normal first. `traction` is the multiplier,
with compression positive. `gap` holds the normal jump, negative when open, and the tangential jump
since the last time step.
"""

from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._records import CONTACT_STATES

OPEN, STICK, SLIP = map(CONTACT_STATES.index, ("open", "stick", "slip"))

# Keeps the equation of a face at the very onset of slip from being 0 = 0.
_BELOW_ONE = 1 - 1e-12


@dataclass(frozen=True)
class FaceWeights:
    """How a method weighs a face's gap against its traction. Neither changes the solution."""

    constant: Floats  # the paper's c
    stiffness: Floats  # the face's own, which keeps the rows well scaled whatever c is
    regularised: Mask | bool  # semismooth Newton, rather than the active set method


@dataclass(frozen=True)
class ActiveSet:
    """The branch of the laws that a Newton step takes on each face."""

    states: Indices
    direction: Floats  # of the slip
    pieces: Indices | int = 0  # tell apart the smooth parts of a state's laws

    @property
    def codes(self) -> Indices:
        """Give a number for each branch. Multiples of 3 below 8 are left free."""
        return np.asarray(self.states + 8 * self.pieces)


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

        The rows are rescaled so that they keep their size, however stiff it is.
        """
        pulled = self.elastic * np.broadcast_to(shares, self.residual.shape)[:, None]
        scaling = _inverses(np.eye(self.residual.shape[1]) + pulled)
        spring = self.spring + stiffness[:, None, None] * pulled
        residual = np.einsum("fij,fj->fi", scaling, self.residual)
        return FaceEquations(residual, scaling @ self.elastic, scaling @ spring)


def _inverses(matrices: Floats) -> Floats:
    """LAPACK's call for each tiny matrix takes far longer than these formulas."""
    if matrices.shape[1] != 2:
        return 1 / matrices if matrices.shape[1] == 1 else np.linalg.inv(matrices)
    a, b, c, d = matrices.reshape(-1, 4).T
    return np.asarray((np.array([d, -b, -c, a]) / (a * d - b * c)).T.reshape(-1, 2, 2))


def polar(vectors: Floats) -> tuple[Floats, Floats]:
    """Split vectors into lengths and unit directions; a zero vector has direction zero."""
    if vectors.shape[1] == 1:
        return np.abs(vectors[:, 0]), np.sign(vectors)
    size = np.sqrt(np.einsum("fi,fi->f", vectors, vectors))
    return size, vectors / np.where(size > 0, size, 1.0)[:, None]


def next_states(
    pressing: Floats, shear: Floats, bound: Floats, direction: Floats, last: ActiveSet | None
) -> Indices:
    """Choose the states from trial tractions."""
    states = np.where(pressing <= 0, OPEN, np.where(shear < bound, STICK, SLIP))
    if last is None:
        return states
    # A face that reverses has passed through stick. Otherwise signs can flip forever.
    reverses = (direction * last.direction).sum(axis=1) < 0
    slipping = (states == SLIP) & (last.states == SLIP) & (bound > 0)
    return np.where(reverses & slipping, STICK, states)


def cone_equations(
    states: Indices,
    traction: Floats,
    gap: Floats,
    weights: FaceWeights,
    friction: Floats,
    intercept: Floats,
) -> FaceEquations:
    """Linearise rigid contact with a shear of at most `intercept + friction * normal traction`."""
    constant, stiffness = weights.constant, weights.stiffness
    dimension = traction.shape[1]
    is_open = states == OPEN
    elastic = is_open[:, None, None] * np.eye(dimension)
    residual = np.where(is_open[:, None], -traction, stiffness[:, None] * gap)

    slips = np.flatnonzero(states == SLIP)
    traction, friction, constant = traction[slips], friction[slips], constant[slips]
    regularised = (weights.regularised & (states == SLIP))[slips]
    trial, intercept = traction + constant[:, None] * gap[slips], intercept[slips]
    size, direction = polar(trial[:, 1:])
    normal = np.maximum(np.where(regularised, trial[:, 0], traction[:, 0]), 0.0)
    bound = np.maximum(friction * normal + intercept, 0.0)
    ratio = np.minimum(bound / np.where(size > 0, size, np.inf), _BELOW_ONE)
    along = direction
    if regularised.any():
        # Hueber, Stadler and Wohlmuth (2008): pull the old traction into the friction cone,
        # and damp where it opposes the new direction.
        shear = np.linalg.norm(traction[:, 1:], axis=1)
        along = traction[:, 1:] / np.maximum(np.maximum(bound, shear), 1e-300)[:, None]
        along = np.where(regularised[:, None], along, direction)
        ratio = ratio / (1 - np.minimum((along * direction).sum(axis=1), 0.0))
    # The derivative of the bounded shear traction by the trial one.
    identity = np.eye(dimension - 1)
    turning = ratio[:, None, None] * (identity - along[:, :, None] * direction[:, None, :])
    scaling = _inverses(identity - turning * (1 - constant / stiffness[slips])[:, None, None])
    drag = np.einsum("fij,fj->fi", scaling, friction[:, None] * direction)
    elastic[slips, 1:, 1:] = scaling @ (identity - turning)
    spring = stiffness[:, None, None] * (np.eye(dimension) - elastic)
    elastic[slips, 1:, 0] = -drag
    excess = traction[:, 1:] - intercept[:, None] * direction
    residual[slips, 1:] = drag * traction[:, :1] - np.einsum("fij,fj->fi", scaling, excess)
    return FaceEquations(residual, elastic, spring)
