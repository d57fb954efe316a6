"""Contact with Coulomb friction on one face at a time (section 5.1 of the paper)."""

from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._case import Fracture
from pmfrac._mechanics.laws.interface import (
    OPEN,
    SLIP,
    STICK,
    ActiveSet,
    FaceEquations,
    FaceWeights,
    polar,
)
from pmfrac._mesh.materials import Material

# Keeps the equation of a face at the very onset of slip from being 0 = 0.
_BELOW_ONE = 1 - 1e-12


@dataclass(frozen=True)
class Coulomb:
    """No overlap, no tension, and a shear of at most `friction` times the normal traction."""

    friction: Floats
    weights: FaceWeights

    @classmethod
    def from_material(cls, material: Material[Fracture], weights: FaceWeights) -> "Coulomb":
        return cls(material.values(lambda fracture: fracture.friction), weights)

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
        sticks = size < self.friction * trial[:, 0]
        states = np.where(trial[:, 0] <= 0, OPEN, np.where(sticks, STICK, SLIP))
        if last is not None:
            # A face that reverses has passed through stick. Otherwise signs can flip forever.
            reverses = (direction * last.direction).sum(axis=1) < 0
            slipping = (states == SLIP) & (last.states == SLIP) & (self.friction > 0)
            states = np.where(reverses & slipping, STICK, states)
        return ActiveSet(states, direction)

    def as_set(self, states: Indices, traction: Floats) -> Floats:
        traction = np.where(states[:, None] == OPEN, 0.0, traction)
        slips = states == SLIP
        bound = self.friction[slips] * np.maximum(traction[slips, 0], 0.0)
        traction[slips, 1:] = bound[:, None] * polar(traction[slips, 1:])[1]
        return traction

    def dissipation(self, traction: Floats, gap: Floats) -> Floats:
        return np.asarray((traction[:, 1:] * gap[:, 1:]).sum(axis=1))

    def linearise(self, states: Indices, traction: Floats, gap: Floats) -> FaceEquations:
        friction, weights = self.friction, self.weights
        constant, stiffness, regularised = weights.constant, weights.stiffness, weights.regularised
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
            # Hueber, Stadler and Wohlmuth (2008): pull the old traction into the friction cone,
            # and damp where it opposes the new direction.
            shear = np.linalg.norm(traction[:, 1:], axis=1)
            along = traction[:, 1:] / np.maximum(np.maximum(bound, shear), 1e-300)[:, None]
            ratio = ratio / (1 - np.minimum((along * direction).sum(axis=1), 0.0))
        # The derivative of the bounded shear traction by the trial one.
        identity = np.eye(dimension - 1)
        turning = ratio[:, None, None] * (identity - along[:, :, None] * direction[:, None, :])
        scaling = np.linalg.inv(
            identity - turning * (1 - constant / stiffness[slips])[:, None, None]
        )
        drag = np.einsum("fij,fj->fi", scaling, friction[:, None] * direction)
        elastic[slips, 1:, 1:] = scaling @ (identity - turning)
        spring = stiffness[:, None, None] * (np.eye(dimension) - elastic)
        elastic[slips, 1:, 0] = -drag
        residual[slips, 1:] = drag * traction[:, :1] - np.einsum(
            "fij,fj->fi", scaling, traction[:, 1:]
        )
        return FaceEquations(residual, elastic, spring)
