"""The contact conditions under any fault laws.

They are those of rigid contact, in two other variables: the pressing in place of the normal
traction, and the overlap of the rough walls in place of the normal jump.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._fault_laws.interface import Outcome
from pmfrac._mechanics.contact_rules import AUTOMATIC_CONSTANT
from pmfrac._mechanics.curves import Curves, Lag, Resistance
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


class _Walls(NamedTuple):
    """The laws across a face, at one traction and gap."""

    pressing: Floats
    overlap: Floats
    separation: Floats
    dilation: Floats
    compliance: Floats
    tension: Floats
    tension_slope: Floats


class _Point(NamedTuple):
    """Those, and the laws along it."""

    walls: _Walls
    trial_pressing: Floats
    weight: Floats  # of the slip in the trial shear
    trial_shear: Floats
    direction: Floats
    slip: Floats  # along that, beyond what is carried: the strength is taken there
    resistance: Resistance


@dataclass(frozen=True)
class LawConditions:
    """See `Conditions`."""

    curves: Curves
    weights: FaceWeights
    old_jump: Floats
    old_rate: Floats
    creeps: Mask
    weakens: bool
    # The solvers ask several things of each point, so the last one is kept.
    _last: list[tuple[Floats, Floats, _Point]] = field(default_factory=list, init=False)

    is_conical = False

    @property
    def softens(self) -> bool:
        return self.weakens or (self.curves.is_bonded and self.curves.bond_lag is None)

    def violation(self, traction: Floats, gap: Floats) -> Floats:
        point, stiffness = self._point(traction, gap), self.weights.stiffness
        walls, weight = point.walls, np.where(self.creeps, point.weight, stiffness)
        size, direction = polar(traction[:, 1:] + weight[:, None] * self._slip(gap))
        normal = np.maximum(stiffness * walls.overlap, -walls.pressing)
        shear = np.minimum(size, point.resistance.value)[:, None] * direction - traction[:, 1:]
        return np.column_stack([normal, shear])

    def branches(self, traction: Floats, gap: Floats, last: ActiveSet | None) -> ActiveSet:
        point = self._point(traction, gap)
        return self._active(self._states(point, last), point, gap)

    def resumed(
        self, states: Indices, guessed: Floats, traction: Floats, gap: Floats
    ) -> tuple[ActiveSet, Floats]:
        point = self._point(guessed, gap)
        # Slow creep is reported as stick.
        states = np.where(self.creeps & (states != OPEN), self._states(point, None), states)
        return self._active(states, point, gap), guessed

    def linearise(self, states: Indices, traction: Floats, gap: Floats) -> FaceEquations:
        point = self._point(traction, gap)
        walls, resistance, slip = point.walls, point.resistance, self._slip(gap)
        slope = np.where(states == SLIP, resistance.by_slip, 0.0)
        regularised = self.weights.regularised & (slope == 0)
        equations = cone_equations(
            states,
            np.column_stack([walls.pressing, traction[:, 1:]]),
            np.column_stack([walls.overlap, slip]),
            FaceWeights(point.weight, self.weights.stiffness, regularised),
            resistance.by_pressing,
            resistance.value - resistance.by_pressing * np.maximum(point.trial_pressing, 0.0),
        )
        if slope.any():
            self._let_strength_follow_slip(equations, point, slope, slip)
        if self.curves.dilates or self.curves.closes or self.curves.is_bonded:
            self._let_walls_move(equations, point, states, gap)
        return equations

    def as_set(self, active: ActiveSet, traction: Floats, gap: Floats) -> Floats:
        traction = self.released(active.states, traction, gap)
        if (slips := (active.states == SLIP) & ~self.creeps).any():
            # A step along a steep law may have taken the shear through zero.
            size, direction = polar(traction[:, 1:])
            is_kept = (direction * active.direction).sum(axis=1) > 0
            direction = np.where(is_kept[:, None], direction, active.direction)
            pressing = np.maximum(self._walls(traction[:, 0], gap).pressing, 0.0)
            slip = (direction * self._slip(gap)).sum(axis=1)
            size = self.curves.resistance(pressing, slip).value
            traction[slips, 1:] = (size[:, None] * direction)[slips]
        return traction

    def released(self, states: Indices, traction: Floats, gap: Floats) -> Floats:
        is_open = states == OPEN
        traction = np.where(is_open[:, None], 0.0, traction)
        if self.curves.is_bonded:
            traction[is_open, 0] -= self._walls(traction[:, 0], gap).tension[is_open]
        return traction

    def held(self, states: Indices, traction: Floats, jump: Floats) -> Floats:
        held, is_closed = jump.copy(), states != OPEN
        slip = self.curves.carried
        if self.creeps.any():
            gap = np.column_stack([jump[:, 0], (jump - self.old_jump)[:, 1:]])
            slip = self._slip_taken(self._point(traction, gap), states, gap)
        is_known = (states == STICK) | (is_closed & self.creeps)
        held[is_known, 1:] = (self.old_jump[:, 1:] + slip)[is_known]
        rise = self.curves.dilation(np.linalg.norm(held[:, 1:], axis=1))[0]
        rise += self.curves.rise(np.maximum(traction[:, 0], 0.0))[0]
        held[is_closed, 0] = 0.0 - rise[is_closed]
        return held

    def foreseen(self, traction: Floats, jump: Floats) -> Floats:
        slip = self.creeps * self.old_rate * self.curves.duration
        return np.asarray(
            jump + np.pad(slip[:, None] * polar(traction[:, 1:])[1], [(0, 0), (1, 0)])
        )

    def steadied(self, gap: Floats, share: float) -> "LawConditions":
        if not (self.curves.is_bonded and share):
            return self
        bond = Lag(self._walls(np.zeros(len(gap)), gap).separation, share)
        return replace(self, curves=self.curves.lagging(None, bond))

    def lagged(self, gap: Floats, share: float) -> "LawConditions":
        slip = Lag(np.linalg.norm(gap[:, 1:], axis=1), share) if self.weakens else None
        bond = self.curves.bond_lag or Lag(self._walls(np.zeros(len(gap)), gap).separation, share)
        return replace(self, curves=self.curves.lagging(slip, bond))

    def outcome(self, states: Indices, traction: Floats, gap: Floats) -> Outcome:
        """Describe the end of the step to the laws."""
        point, touches = self._point(traction, gap), states != OPEN
        slip = np.linalg.norm(self.slip_in_contact(states, traction, gap), axis=1)
        beyond = np.where(self.creeps, point.slip * (self._states(point, None) == SLIP), slip)
        return Outcome(
            normal=traction[:, 0],
            pressing=np.maximum(point.walls.pressing, 0.0) * touches,
            shear=np.linalg.norm(traction[:, 1:], axis=1),
            slip=slip,
            rate=beyond * self.curves.pace * touches,
            net_slip=np.linalg.norm(self.old_jump[:, 1:] + gap[:, 1:], axis=1),
            separation=point.walls.separation * ~touches,
            duration=self.curves.duration,
        )

    def slip_in_contact(self, states: Indices, traction: Floats, gap: Floats) -> Floats:
        """Give the step's slip, with the digits that the jump of a creeping face has lost."""
        point = self._point(traction, gap)
        crept = self._slip_taken(point, self._states(point, None), gap)
        return np.where(self.creeps[:, None], crept, gap[:, 1:]) * (states != OPEN)[:, None]

    def _slip(self, gap: Floats) -> Floats:
        return np.asarray(gap[:, 1:] - self.curves.carried)

    def _slip_taken(self, point: _Point, states: Indices, gap: Floats) -> Floats:
        """Give the slip at which the laws are linearised."""
        slip = self.curves.carried + (point.slip * (states == SLIP))[:, None] * point.direction
        return np.where(states[:, None] == OPEN, gap[:, 1:], slip)

    def _walls(self, normal: Floats, gap: Floats) -> _Walls:
        curves = self.curves
        dilation = rise = compliance = tension = slope = np.zeros(len(normal))
        if curves.dilates:
            dilation = curves.dilation(np.linalg.norm(self.old_jump[:, 1:] + gap[:, 1:], axis=1))[0]
        separation = np.maximum(-(gap[:, 0] + dilation + curves.slack), 0.0)
        if curves.is_bonded:
            tension, slope = curves.tension(separation)
        if curves.closes:
            rise, compliance = curves.rise(np.maximum(normal, 0.0))
            # A bond bears tension rigidly. Without one, an iterate's tension follows the tangent.
            compliance = compliance * ((normal >= 0) | (tension == 0))
            rise = rise - compliance * np.minimum(normal, 0.0)
        overlap = gap[:, 0] + dilation + rise
        return _Walls(normal + tension, overlap, separation, dilation, compliance, tension, slope)

    def _point(self, traction: Floats, gap: Floats) -> _Point:
        for known_traction, known_gap, known in self._last:
            if np.array_equal(known_traction, traction) and np.array_equal(known_gap, gap):
                return known
        curves, walls, weight = self.curves, self._walls(traction[:, 0], gap), self.weights.constant
        trial_pressing = walls.pressing + weight * walls.overlap
        pressing, creeps = np.maximum(trial_pressing, 0.0), self.creeps.any()
        if creeps:
            # It must outweigh any weakening, or the slip would not follow from the trial shear.
            least = AUTOMATIC_CONSTANT * self.weights.stiffness
            weight = np.where(self.creeps, np.maximum(least, 2 * curves.steepest(pressing)), weight)
        size, direction = polar(traction[:, 1:] + weight[:, None] * self._slip(gap))
        slip = np.maximum((direction * self._slip(gap)).sum(axis=1), 0.0)
        if creeps:
            slip, resistance = curves.creep(self.creeps, pressing, size, weight, slip)
        else:
            resistance = curves.resistance(pressing, slip)
        point = _Point(walls, trial_pressing, weight, size, direction, slip, resistance)
        self._last[:] = [(traction.copy(), gap.copy(), point)]
        return point

    def _states(self, point: _Point, last: ActiveSet | None) -> Indices:
        # Creep may be too slow to show in the trial shear, which then equals the strength.
        bound = point.resistance.value * np.where(self.creeps, 1 - 1e-9, 1.0)
        states = next_states(point.trial_pressing, point.trial_shear, bound, point.direction, last)
        if last is None:
            return states
        # A face that just closes slips first. Held, it might open again, and never find that.
        closes = (last.states == OPEN) & (states == STICK) & (point.trial_shear > 0)
        return np.where(closes & point.resistance.is_fading, SLIP, states)

    def _active(self, states: Indices, point: _Point, gap: Floats) -> ActiveSet:
        walls, resistance = point.walls, point.resistance
        falls = (resistance.by_slip < 0) & ~self.creeps
        pieces = np.where(states == OPEN, np.sign(walls.tension_slope) % 3, 0).astype(int)
        pieces += (states == SLIP) * (falls + 2 * resistance.is_fading)
        return ActiveSet(states, point.direction, pieces)

    def _let_strength_follow_slip(
        self, equations: FaceEquations, point: _Point, slope: Floats, slip: Floats
    ) -> None:
        """Each row is scaled so that an infinite slope gives that of a face that sticks."""
        share, direction = 1 / (1 + np.abs(slope) / self.weights.stiffness), point.direction
        along = direction[:, :, None] * direction[:, None, :]
        scaling = (np.eye(direction.shape[1]) - along) + share[:, None, None] * along
        residual, elastic, spring = equations.residual, equations.elastic, equations.spring
        elastic[:, 1:], spring[:, 1:] = scaling @ elastic[:, 1:], scaling @ spring[:, 1:]
        spring[:, 1:, 1:] += (share * slope)[:, None, None] * along
        excess = share * slope * ((direction * slip).sum(axis=1) - point.slip)
        residual[:, 1:] = np.einsum("fij,fj->fi", scaling, residual[:, 1:])
        residual[:, 1:] += excess[:, None] * direction

    def _let_walls_move(
        self, equations: FaceEquations, point: _Point, states: Indices, gap: Floats
    ) -> None:
        """Add to the normal rows what dilation, closure and bonds make of the overlap."""
        walls, stiffness, is_open = point.walls, self.weights.stiffness, states == OPEN
        residual, elastic, spring = equations.residual, equations.elastic, equations.spring
        # The row's derivative by the overlap.
        weight = np.where(is_open, walls.tension_slope, stiffness)
        spring[:, 0, 0] = weight
        elastic[:, 0, 0] += ~is_open * stiffness * walls.compliance
        # The tension was taken at no separation if the walls overlap.
        residual[:, 0] += is_open * weight * np.maximum(walls.overlap, 0.0)
        if self.curves.dilates:
            slip = self._slip_taken(point, states, gap)
            size, direction = polar(self.old_jump[:, 1:] + slip)
            dilation, slope = self.curves.dilation(size)
            direction = np.where(size[:, None] > 0, direction, point.direction)
            gradient = (slope * (states != STICK))[:, None] * direction
            dilation += (gradient * (gap[:, 1:] - slip)).sum(axis=1)
            residual[:, 0] += weight * (dilation - walls.dilation)
            spring[:, 0, 1:] = weight[:, None] * gradient
        scale = elastic[:, 0, 0] + np.abs(weight) / stiffness
        residual[:, 0] /= scale
        elastic[:, 0] /= scale[:, None]
        spring[:, 0] /= scale[:, None]
