"""The monolithic solver's update rules and tolerances, as pure functions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats

# Springs are in units of a face's own stiffness.
_STIFFEST_FLUID, _LEAST_SPRING = 10.0, 1e-11
_LEAST_SPRING_WHILE_STATES_CHANGE = 1e-5
_LEAST_REACH = 1e-3  # of ln(aperture)
_SEARCH_TRIALS = 5
_CRAWL = 1e-3  # of a Newton step
_RECENT = 15  # iterations, over which a conductivity is seen to go in circles
# What GMRES leaves of the residual, far from a solution. A nonlinear flow errs by more than that.
_FORCING, _NONLINEAR_FORCING = 1e-2, 3e-2


@dataclass(frozen=True)
class Pace:
    """How boldly the iterations go."""

    reach: float  # the largest change of ln(aperture) that the conductivity follows at once
    spring: float  # the first of those that keep loose blocks near their last place
    pressure: float  # the largest change of pressure, over the largest stress


def pace(is_careful: bool) -> Pace:
    return Pace(np.log(1.4), 1e-2, 0.5) if is_careful else Pace(np.log(2.0), 1e-4, 2.0)


@dataclass(frozen=True)
class Following:
    """The apertures that the conductivity has, (faces, halves), and how they came to it."""

    apertures: Floats
    reach: Floats  # the most that the logarithm of each may change next
    last_change: Floats
    recent: tuple[Floats, ...] = ()  # the logarithms of the last iterations' apertures
    is_frozen: bool = False

    def travel(self) -> list[float]:
        """Give how far this rank's halves have come in their recent past, and by how long a way."""
        changes = np.diff(self.recent, axis=0)
        return [float(np.abs(changes.sum(axis=0)).sum()), float(np.abs(changes).sum())]

    def frozen(self) -> "Following":
        """Stop for good at the mean of the recent past."""
        apertures, still = np.exp(np.mean(self.recent, axis=0)), 0 * self.reach
        return Following(apertures, still, still, is_frozen=True)

    def lag(self, wanted: Floats) -> Floats:
        """Give the logarithm of the apertures that the pores have, over these."""
        return np.asarray(np.log(wanted / self.apertures))

    def shares(self, wanted: Floats, moves: Floats, share: float) -> Floats:
        """Give the part of the way that each half will go, if `wanted` moves again as it did."""
        way = np.maximum(np.abs(self.lag(wanted)), moves)
        return np.minimum(share, 2 * self.reach / np.maximum(way, 1e-300))

    def towards(self, wanted: Floats, share: float, most: float) -> "Following":
        """Go part of the way. A half that turns back is a chattering valve: shorten its reach."""
        if self.is_frozen:
            return self
        change = share * self.lag(wanted)
        reach = np.where(
            change * self.last_change < 0,
            np.maximum(self.reach / 2, _LEAST_REACH),
            np.minimum(self.reach * 1.5, most),
        )
        change = np.clip(change, -reach, reach)
        apertures = self.apertures * np.exp(change)
        return Following(apertures, reach, change, (*self.recent[-_RECENT:], np.log(apertures)))


def circles(iteration: int, travel: Floats, lag: float) -> bool:
    """Tell whether the conductivity goes round and round a solution that repels it.

    That is a valve that would open and shut again within the step.
    """
    distance, way = travel
    return iteration >= 2 * _RECENT and lag > 0.1 and distance < 0.3 * way


def following_share(largest_lag: float) -> float:
    """Give the part of its lag that the conductivity makes up: all of it only near a solution."""
    return 1 / (1 + largest_lag)


def downstream_share(largest_lag: float) -> float:
    """Give the part of a downstream face's effect on the conductivity that the tangent sees."""
    return 1 / (1 + (3 * largest_lag) ** 2)


def tangent_gains(reached: Floats, apertures: Floats, moves: Floats, largest_lag: float) -> Floats:
    """Give the change of the conductivity's apertures that the tangent sees, for a unit of opening.

    While a half still `moves` by more than its aperture, or any lags far behind, the cubic law's
    tangent overstates what the next move will do.
    """
    return np.asarray(reached / (apertures + np.abs(moves)) / (1 + largest_lag**2))


def fluid_springs(compliances: Floats, uptakes: Floats) -> Floats:
    """Give how stiffly each face's fluid resists its opening, over the face's own stiffness.

    Both arguments are volume rates for a unit of pressure: by opening, and by flowing away.
    """
    return np.asarray(compliances / np.maximum(uptakes, compliances / _STIFFEST_FLUID + 1e-300))


def next_spring(spring: float, states_changed: bool, relative_update: float) -> float:
    """Slacken the springs as the iterations settle. A barely driven block creeps on them."""
    if states_changed:
        return min(spring, max(1e-2 * relative_update, _LEAST_SPRING_WHILE_STATES_CHANGE))
    return max(spring / 10, _LEAST_SPRING)


def next_softening(softening: float, longest: float) -> float:
    """Give the part of their own compliance that the tangent lends the closed faces.

    A tight, closed face that is fed asks for so high a pressure that the cap on a step leaves
    nothing of it for the faces that are already open.
    """
    if longest < _CRAWL:
        return 1.0
    return softening / 30 if softening > 1e-5 else 0.0


def step_length(slope: Callable[[float], float], first: float) -> float:
    """Shorten a step until the slope of the volumes' energy, at first positive, is not far below 0.

    Past the kink where a fracture opens, the slope is steep and straight. The step must get there,
    or the next tangent would be as blind as this one.
    """
    low, high, length = 0.0, 1.0, 1.0
    beyond: float | None = None
    for _ in range(_SEARCH_TRIALS if first > 0 else 0):
        value, aim = slope(length), -1.0
        if value < -first:
            if beyond is not None and -np.inf < beyond < value:
                aim = length - (value + first / 2) * (length - high) / (value - beyond)
            high, beyond = length, value
        elif value > 0 and length < 1:
            low = length
        else:
            return length
        length = aim if low < aim < high else (low + high) / 2
    return high


def linear_tolerance(
    norm: float,
    change: float,
    last_update: float,
    tolerance: float,
    is_settled: bool,
    is_linear: bool,
) -> float:
    """Ask GMRES for no more than a step can deliver."""
    norm, forcing = max(norm, 1e-300), _FORCING if is_linear else _NONLINEAR_FORCING
    # A residual far above the change, or the last update, comes from a stiff mode or a loose block,
    # which hides all the other modes.
    wanted = forcing * min(1.0, change / norm, last_update / norm)
    if is_settled:
        wanted = min(wanted, forcing * norm / change)
    enough = 0.3 * tolerance / norm
    return float(np.clip(max(enough, wanted) if enough < 0.3 else 1e-2, 1e-6, 0.1))


def expected_error(relative_update: float, is_settled: bool) -> float:
    """Guess how far the next iterate is from the solution, over the change in the time step."""
    update = min(relative_update, 1.0)
    return 1e-2 * update**2 if is_settled else max(update, 0.1)
