"""The contact solver's tolerances and safeguards, as pure functions."""

from dataclasses import dataclass

import numpy as np

#: The default c, and the continuation's springs, in units of a face's own stiffness.
AUTOMATIC_CONSTANT, FIRST_SPRING = 1e-2, 1e-2
_LAST_SPRING, _STIFFEST_SPRING = 1e-7, 1e6
_LEAST_LAG = 1e-2
#: In units of the loads: a residual that has run away.
RUNAWAY = 1e3
_ROUND_OFF, _ROUGH_TRACTION = 2e-14, 5e-4
# Iterations with states seen before and no smaller residual that count as a cycle.
_CYCLE_LENGTH = 3
# After so many, each inexact step is solved ten times more closely than the last.
_ROUGH_ITERATIONS = 5


@dataclass(frozen=True)
class ForceScales:
    """Norms of forces."""

    loads: float  # known before the solve
    faces: float  # on the faces, bounded by the loads
    tolerance: float


def force_scales(
    on_faces: float,
    of_guess: float,
    applied: float,
    relative: float,
    absolute: float,
    is_exact: bool,
) -> ForceScales:
    """Compare with the forces on the faces: the loads can be far larger, on larger cells.

    The loads still bound the scale, or a block that flies off would loosen its own tolerance.
    """
    loads = applied + of_guess
    # With exact solves, a tighter test would spend an iteration on the least spring alone.
    faces = min(on_faces or loads, loads * (RUNAWAY if is_exact else 1.0))
    return ForceScales(loads, faces, max(relative * faces + _ROUND_OFF * applied, absolute))


def final_linear_tolerance(scales: ForceScales, norm: float, is_linear: bool) -> float:
    """Give the Krylov tolerance once the states have settled. Only a linear step is then exact."""
    return float(np.clip(0.3 * scales.tolerance / norm, 1e-12 if is_linear else 1e-3, 0.1))


def rough_linear_tolerance(scales: ForceScales, norm: float, iteration: int) -> float:
    """While states change, a step need only leave the tractions good enough to choose the next."""
    rough = min(1e-5 if iteration == 0 else 1e-2, _ROUGH_TRACTION * scales.faces / norm)
    # A residual hardly shows where a loose block is, so rough steps can keep it wandering.
    rough = max(rough * 0.1 ** max(iteration - _ROUGH_ITERATIONS, 0), min(rough, 1e-7))
    return float(np.clip(0.3 * scales.tolerance / norm, max(rough, 1e-8), 0.1))


def negligible_residual(scales: ForceScales) -> float:
    """Give a right-hand side that needs no step, as under a pre-stress that is in balance."""
    return 1e-4 * scales.tolerance


def stage_tolerance(spring: float) -> float:
    """Give a stage's relative tolerance. A slack spring must let a barely driven block move."""
    return min(1e-3 * spring, 1e-5)


def relaxed_spring(spring: float, states_changed: bool) -> float:
    """Give the spring after a stage that was solved: at last none."""
    spring /= 4 if states_changed else 30
    return spring if spring >= _LAST_SPRING else 0.0


@dataclass(frozen=True)
class Stage:
    """One problem of the continuation: springs, and the share of any softening that lags.

    With all of it lagging, each stage is a stable problem, and they climb to the next equilibrium.
    The least share that is still stable goes fastest.
    """

    spring: float = FIRST_SPRING
    lag: float = 0.0
    streak: int = 0  # of stages that were solved with no change of state, or below 0 that failed

    @property
    def is_last(self) -> bool:
        return not (self.spring or self.lag)

    def after_success(self, states_changed: bool) -> "Stage":
        streak = 0 if states_changed else max(self.streak, 0) + 1
        lag = self.lag / min(1.4**streak, 30)
        return Stage(relaxed_spring(self.spring, states_changed), lag * (lag >= _LEAST_LAG), streak)

    def after_failure(self, softens: bool) -> "Stage":
        """Give the next, whose spring is infinite if none would help."""
        lag = softens * (1.0 if self.streak < 0 else min(max(3 * self.lag, _LEAST_LAG), 1.0))
        return Stage(stiffened_spring(self.spring) if lag == self.lag else self.spring, lag, -1)


def turns_back(move: float, last_move: float, product: float, jump: float) -> bool:
    """Tell from their sizes and inner product whether a stage has undone the last one's move.

    Too little lag leads uphill, to an unstable equilibrium.
    """
    return (
        min(move, last_move) > 1e-6 * jump
        and move > 0.1 * last_move
        and product < -0.5 * move * last_move
    )


def stiffened_spring(spring: float) -> float:
    """Give the spring after a stage that failed, or infinity if none would help."""
    spring = max(spring * 3, 4 * _LAST_SPRING)
    return spring if spring <= _STIFFEST_SPRING else np.inf


@dataclass(frozen=True)
class CycleWatch:
    """Counts the returns to earlier states since the residual last fell."""

    least_norm: float = np.inf
    repeats: int = 0

    @property
    def is_cycling(self) -> bool:
        return self.repeats >= _CYCLE_LENGTH

    def after(self, norm: float, has_repeated: bool) -> "CycleWatch":
        """Note one more iteration."""
        if norm < 0.9 * self.least_norm:
            return CycleWatch(norm)
        return CycleWatch(self.least_norm, self.repeats + has_repeated)
