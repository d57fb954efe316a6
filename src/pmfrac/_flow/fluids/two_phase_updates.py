"""The limits on a Newton update of two phases, as pure functions; routines see one node.

Newton's method stalls in two ways. An update may land where the capillary pressure, or its slope,
is enormous, so that the next pressure step is astronomical. Or it may throw a node that stores
almost nothing, as a fracture's does, back and forth over the saturation at which a phase stops.
"""

import numpy as np

from pmfrac._arrays import Floats, Mask
from pmfrac._compiled import Flags, Matrix, OutMatrix, OutVector, Vector, kernel, routine
from pmfrac._flow.laws.capillarity import Capillarities, saturation_at

_MOST_IN_ROCK, _MOST_IN_FRACTURES, _LEAST_REACH = 0.2, 0.5, 0.02
# An update goes at most this part of the way to a bound. Full saturation is harmless, and is
# reached at once from this near.
_TOWARDS_BOUND, _NEARLY_FULL = 0.9, 1e-3
# The last trace of water in a fracture that dries out has many decades to fall.
_TOWARDS_DRY = 0.99
# Where a phase stops is crossed only from this near, and at first only this far.
_NEARLY_STOPPED, _PAST_STOP = 1e-5, 1e-3
_AT_STOP = 3e-16  # just on the mobile side, whatever the round-off
_FREE_ITERATIONS, _LEAST_DAMPING = 4, 0.05
_CHORD = 0.3  # of the largest change in the fractures
#: No smaller change of saturation leads to a chord.
LEAST_FOR_CHORDS = 0.01
_TRACE = 1e-6  # a saturation below which a phase is hardly there
_FILLED = 0.4  # a range of saturations
_PROGRESS = 0.03  # into saturations that a node has not had yet


def longest_reach(is_rock: Mask, is_careful: bool) -> Floats:
    """Give the largest change of saturation in one iteration."""
    return np.where(is_rock, _MOST_IN_ROCK, _MOST_IN_FRACTURES) / (3 if is_careful else 1)


@routine
def next_reach(reach: float, most: float, wanted: float, last: float) -> float:
    """Halve the reach of a node that would undo its last change, and let the others' grow again."""
    if wanted * last < 0 and abs(wanted) > 0.7 * abs(last) and abs(last) > _LEAST_REACH:
        return max(abs(last) / 2, _LEAST_REACH)
    return min(2 * reach, most)


@routine
def next_saturation(now: float, newton: float, by_capillary: float, reach: float) -> float:
    """Take the nearer of Newton's saturation and that of Newton's capillary pressure, in bounds."""
    # Inverting the law has round-off, which must not swamp the last, tiny updates.
    is_nearer = abs(by_capillary - now) < abs(newton - now) and abs(newton - now) >= 1e-9 * now
    left = 1 - now
    rise = _TOWARDS_BOUND * left if left > _NEARLY_FULL else left
    fall = now * (_TOWARDS_BOUND if now > _TRACE else _TOWARDS_DRY)
    wanted = by_capillary if is_nearer else newton
    return min(max(wanted, now - min(reach, fall)), now + min(reach, rise))


@routine
def across_stop(now: float, new: float, has_moved: bool) -> float:
    """Limit a phase's saturation above its residual one, over which its mobility has a kink.

    From above it closes in by steps, and lands on the kink before it crosses: a wall's flux soon
    saturates, so Newton's method finds a trace of mobility only from below. If it has been mobile,
    it comes back no further than it went.
    """
    if now > 3 * _AT_STOP:
        least = (1 - _TOWARDS_BOUND) * now if now > _NEARLY_STOPPED else _AT_STOP
        return min(max(new, least), 1.0)
    least, most = -_PAST_STOP, _LEAST_REACH
    if now < 0:
        least, most = -1.0, min(-now, _LEAST_REACH) if now < -_NEARLY_STOPPED else _AT_STOP
    return min(max(new, least), most if has_moved else 1.0)


@kernel
def next_saturations(
    laws: Capillarities,
    rows: Matrix,
    capillary: Vector,
    slopes: Vector,
    stops: Matrix,
    is_rock: Flags,
    saturations: Vector,
    wanted: Vector,
    last: Vector,
    most: Vector,
    reach: OutVector,
    visited: OutMatrix,
) -> tuple[Floats, tuple[float, ...]]:
    """Apply those three, and bring `reach` and the range that each node has `visited` up to date.

    It also gives this rank's largest changes: anywhere, in the fractures, at a node that the other
    phase reaches for the first time, and beyond a node's range. Last, 1 if a fracture filled one.
    """
    result = np.empty(len(saturations))
    movement = in_fractures = invasion = beyond = fills = 0.0
    for node in range(len(saturations)):
        now, change, slope = saturations[node], wanted[node], slopes[node]
        least, greatest = visited[0, node], visited[1, node]
        reach[node] = next_reach(reach[node], most[node], change, last[node])
        by_capillary = now + change
        if slope != 0 and abs(change) >= 1e-9 * now:
            by_capillary = saturation_at(laws[node], rows, capillary[node] + slope * change)[0]
        new = next_saturation(now, now + change, by_capillary, reach[node])
        for phase in range(2):
            stop, sign = stops[phase, node], 1.0 - 2.0 * phase
            above, has_moved = sign * (new - stop), sign * (visited[1 - phase, node] - stop) > 0
            limited = across_stop(sign * (now - stop), above, has_moved)
            if limited != above and 0 < stop < 1:
                new = stop + sign * limited
        result[node], visited[0, node], visited[1, node] = new, min(least, new), max(greatest, new)

        movement, beyond = max(movement, abs(new - now)), max(beyond, least - new, new - greatest)
        if least >= 1 - _TRACE:
            invasion = max(invasion, now - new)
        if not is_rock[node]:
            in_fractures = max(in_fractures, abs(new - now))
            if greatest - least < _FILLED <= visited[1, node] - visited[0, node]:
                fills = 1.0
    invasion, beyond = invasion * (invasion > _TRACE), beyond * (beyond > _PROGRESS)
    return result, (movement, in_fractures, invasion, beyond, fills)


def chord_widths(change: Floats, is_unsteady: Mask, is_rock: Mask, in_fractures: float) -> Floats:
    """Give the half-widths over which the Jacobian takes the mobilities' slopes.

    A chord sees over a kink, and ahead of a front. `in_fractures` is the largest change there.
    """
    own = 0.5 * np.abs(change) * (is_unsteady & (np.abs(change) > LEAST_FOR_CHORDS))
    return np.maximum(own, _CHORD * in_fractures * (in_fractures > 0.1) * ~is_rock)


def takes_chords(iteration: int) -> bool:
    """Alternate chords over all the fractures with true slopes: either alone can cycle."""
    return iteration < _FREE_ITERATIONS or iteration % 2 == 0


@kernel
def weighed(
    pressures: Vector, mobility: Matrix, slopes: Vector, change: Matrix, last: Vector
) -> tuple[Floats, Floats, tuple[float, ...], tuple[float, ...]]:
    """Give water's share of the mobility, and the change of the mobile phase's pressure.

    That is the one that drives the flow. Then come this rank's inner products of the last change
    of saturation and the next; and its largest change of that pressure, and largest pressure.
    """
    shares, driving = np.empty(len(last)), np.empty(len(last))
    overlap = last_size = size = largest = level = 0.0
    for node in range(len(last)):
        shares[node] = mobility[0, node] / (mobility[0, node] + mobility[1, node])
        driving[node] = change[0, node] - shares[node] * slopes[node] * change[1, node]
        wanted = min(max(change[1, node], -_MOST_IN_ROCK), _MOST_IN_ROCK)
        overlap += last[node] * wanted
        last_size += last[node] ** 2
        size += wanted**2
        largest, level = max(largest, abs(driving[node])), max(level, abs(pressures[node]))
    return shares, driving, (overlap, last_size, size), (largest, level)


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
