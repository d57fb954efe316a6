"""The limits on a Newton update of two phases, as pure functions of arrays over nodes.

Newton's method stalls in two ways. An update may land where the capillary pressure, or its slope,
is enormous, so that the next pressure step is astronomical. Or it may throw a node that stores
almost nothing, as a fracture's does, back and forth over the saturation at which a phase stops.
"""

import numpy as np

from pmfrac._arrays import Floats, Mask

_MOST_IN_ROCK, _MOST_IN_FRACTURES, _LEAST_REACH = 0.2, 0.5, 0.02
# An update goes at most this part of the way to a bound. Full saturation is harmless, and is
# reached at once from this near.
_TOWARDS_BOUND, _NEARLY_FULL = 0.9, 1e-3
# Where a phase stops is crossed only from this near, and at first only this far.
_NEARLY_STOPPED, _PAST_STOP = 1e-5, 1e-3
_AT_STOP = 3e-16  # just on the mobile side, whatever the round-off
_FREE_ITERATIONS, _LEAST_DAMPING = 4, 0.05
_CHORD = 0.3  # of the largest change in the fractures
_TRACE = 1e-6  # a saturation below which a phase is hardly there
_FILLED = 0.4  # a range of saturations
_PROGRESS = 0.03  # into saturations that a node has not had yet


def longest_reach(is_rock: Mask, is_careful: bool) -> Floats:
    """Give the largest change of saturation in one iteration."""
    return np.where(is_rock, _MOST_IN_ROCK, _MOST_IN_FRACTURES) / (3 if is_careful else 1)


def next_reach(reach: Floats, most: Floats, wanted: Floats, last: Floats | float) -> Floats:
    """Halve the reach of a node that would undo its last change, and let the others' grow again."""
    undoes = (wanted * last < 0) & (np.abs(wanted) > 0.7 * np.abs(last))
    shorter = np.maximum(np.abs(last) / 2, _LEAST_REACH)
    return np.where(undoes & (np.abs(last) > _LEAST_REACH), shorter, np.minimum(2 * reach, most))


def next_saturation(now: Floats, newton: Floats, by_capillary: Floats, reach: Floats) -> Floats:
    """Take the nearer of Newton's saturation and that of Newton's capillary pressure, in bounds."""
    wanted = np.where(np.abs(by_capillary - now) < np.abs(newton - now), by_capillary, newton)
    # Inverting the law has round-off, which must not swamp the last, tiny updates.
    wanted = np.where(np.abs(newton - now) < 1e-9 * now, newton, wanted)
    left = 1 - now
    rise = np.where(left > _NEARLY_FULL, _TOWARDS_BOUND * left, left)
    fall = _TOWARDS_BOUND * now
    return np.clip(wanted, now - np.minimum(reach, fall), now + np.minimum(reach, rise))


def across_stop(now: Floats, new: Floats, has_moved: Mask) -> Floats:
    """Limit a phase's saturation above its residual one, over which its mobility has a kink.

    From above it closes in by steps, and lands on the kink before it crosses: a wall's flux soon
    saturates, so Newton's method finds a trace of mobility only from below. If it has been mobile,
    it comes back no further than it went.
    """
    is_above, is_below = now > 3 * _AT_STOP, now < 0
    least = np.where(is_above, _AT_STOP, np.where(is_below, -1.0, -_PAST_STOP))
    least = np.where(now > _NEARLY_STOPPED, (1 - _TOWARDS_BOUND) * now, least)
    most = np.where(is_below, _AT_STOP, _LEAST_REACH)
    most = np.where(now < -_NEARLY_STOPPED, np.minimum(-now, _LEAST_REACH), most)
    return np.clip(new, least, np.where(has_moved & ~is_above, most, 1.0))


def chord_widths(change: Floats, is_unsteady: Mask, is_rock: Mask, in_fractures: float) -> Floats:
    """Give the half-widths over which the Jacobian takes the mobilities' slopes.

    A chord sees over a kink, and ahead of a front. `in_fractures` is the largest change there.
    """
    own = 0.5 * np.abs(change) * (is_unsteady & (np.abs(change) > 0.01))
    return np.maximum(own, _CHORD * in_fractures * (in_fractures > 0.1) * ~is_rock)


def takes_chords(iteration: int) -> bool:
    """Alternate chords over all the fractures with true slopes: either alone can cycle."""
    return iteration < _FREE_ITERATIONS or iteration % 2 == 0


def overlaps(last: Floats | float, change: Floats) -> list[float]:
    """Give this rank's inner products of the last change of saturation and the next."""
    change = np.clip(change, -_MOST_IN_ROCK, _MOST_IN_ROCK)
    pairs = ((last, change), (last, last), (change, change))
    return [float(np.sum(one * other)) for one, other in pairs]


def damping(last: float, overlaps: Floats, iteration: int) -> float:
    """Shorten a whole step that undoes the last one: it is bouncing over a kink of the laws."""
    overlap, last_size, size = overlaps
    bounces = overlap < -0.5 * max(last_size, np.sqrt(last_size * size))
    if bounces and iteration >= _FREE_ITERATIONS:
        return max(last / 2, _LEAST_DAMPING)
    return min(last * 2, 1.0)


def trusted_share(change: float, level: float, trust: float) -> tuple[float, float]:
    """Give the part of a step that moves no pressure by over half its level, and the next trust.

    Trust grows while steps are shortened, for a solution that lies far above the level.
    """
    most = trust * level / 2
    if change <= most or level == 0:
        return 1.0, 1.0
    return most / change, trust * 1.5


def movements(now: Floats, new: Floats, visited: Floats, is_rock: Mask) -> list[float]:
    """Give this rank's largest changes: anywhere, in the fractures, at a node that the other phase
    reaches for the first time, and beyond the range (2, nodes) that a node has visited. Last, 1 if
    a fracture's node has just filled."""
    size = np.abs(new - now)
    invasion = float((now - new).max(initial=0.0, where=visited[0] >= 1 - _TRACE))
    beyond = float(np.maximum(visited[0] - new, new - visited[1]).max(initial=0.0))
    widened = np.maximum(visited[1], new) - np.minimum(visited[0], new)
    fills = ~is_rock & (visited[1] - visited[0] < _FILLED) & (widened >= _FILLED)
    return [
        float(size.max(initial=0.0)),
        float(size.max(initial=0.0, where=~is_rock)),
        invasion * (invasion > _TRACE),
        beyond * (beyond > _PROGRESS),
        float(fills.any()),
    ]
