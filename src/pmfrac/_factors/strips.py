"""The arithmetic of A = L D U on `Fronts`, with no exchange of rows.

For each strip of four pivots, a factor has a tile for every four unknowns of the front from that
strip on. A tile has a quad for each pivot: of its column of L, or of its row of U. A front's rows
are padded to whole quads.
"""

# mypy: disable-error-code="call-arg"

from typing import Any

import numpy as np
from numpy import uint64 as index  # which needs no test for a negative value

from pmfrac._compiled import IndexVector, OutVector, Places, Vector, kernel, routine
from pmfrac._factors.quads import ZEROS, less, load, padded, prefetch, store

# From this many pivots and other unknowns on, BLAS is faster than our loops.
_MANY_PIVOTS, _MANY_OTHERS = 48, 128
# The old factors have left the cache, so their room is asked for this many entries ahead.
_AHEAD = 256


@kernel
def locate(
    firsts: IndexVector,
    starts: IndexVector,
    members: Places,
    parents: IndexVector,
    entry_starts: IndexVector,
    rows: Places,
    columns: Places,
) -> tuple[Places, Places]:
    """Give each entry's place in its front, and each passed member's row in its parent's."""
    place = np.empty(firsts[-1], np.uint32)
    targets, slots = np.empty(len(rows), np.uint32), np.empty(len(members), np.uint32)
    for own in range(len(starts) - 1):
        size = starts[own + 1] - starts[own]
        for at in range(size):
            place[members[starts[own] + at]] = at
        for entry in range(entry_starts[own], entry_starts[own + 1]):
            targets[entry] = place[rows[entry]] * padded(size) + place[columns[entry]]
        if own < len(parents):
            # Both list their members in the order of elimination.
            first = at = starts[parents[own]]
            for member in range(starts[own] + firsts[own + 1] - firsts[own], starts[own + 1]):
                while members[at] != members[member]:
                    at += 1
                slots[member] = at - first
    return targets, slots


@kernel
def factorise(
    firsts: IndexVector,
    starts: IndexVector,
    parents: IndexVector,
    entry_starts: IndexVector,
    targets: Places,
    slots: Places,
    sources: Places,
    values: Vector,
    lower: OutVector,
    inverse: OutVector,
    upper: OutVector,
    front: OutVector,
    stack: OutVector,
) -> None:
    """Take the matrix's entries, sorted by front, with their places in `values`.

    One with a place beyond those is 1. The last front is left in `front`.
    """
    count = len(starts) - 1
    waiting, waiters, top, stored = np.empty(count, np.int64), 0, 0, 0
    for own in range(count):
        size = starts[own + 1] - starts[own]
        width = padded(size)
        for at in range((size + size % 2) * width):
            front[index(at)] = 0.0
        for entry in range(index(entry_starts[own]), index(entry_starts[own + 1])):
            prefetch(values, sources[min(entry + index(64), index(len(sources) - 1))])
            front[targets[entry]] += values[sources[entry]] if sources[entry] < len(values) else 1.0
        while waiters and parents[waiting[waiters - 1]] == own:
            waiters -= 1
            child = waiting[waiters]
            begin = starts[child] + firsts[child + 1] - firsts[child]
            rest = starts[child + 1] - begin
            top -= rest * padded(rest)
            for row in range(rest):
                into = index(slots[index(begin + row)] * width)
                source = index(top + row * padded(rest))
                for column in range(index(rest)):
                    front[into + slots[index(begin) + column]] += stack[source + column]
        if own == count - 1:
            return

        pivots = firsts[own + 1] - firsts[own]
        rest = size - pivots
        is_large = pivots >= _MANY_PIVOTS and rest >= _MANY_OTHERS
        for first in range(0, pivots, 4):
            scales = _eliminate(front, size, first, pivots if is_large else width, lower, stored)
            store(inverse, firsts[own] + first, scales)
            for at in range(first * width + first, (first + 1) * width, 4):
                for pivot in range(4):
                    quad = less(ZEROS, -scales[pivot], load(front, at + pivot * width))
                    store(upper, stored + 4 * pivot, quad)
                stored += 16
                for line in (stored + _AHEAD, stored + _AHEAD + 8):
                    prefetch(lower, line)
                    prefetch(upper, line)
        _pass_on(front, size, pivots, is_large, stack, top)
        waiting[waiters], waiters, top = own, waiters + 1, top + rest * (width - pivots)


@routine
def _eliminate(
    front: OutVector, size: int, first: int, limit: int, lower: OutVector, stored: int
) -> tuple[float, float, float, float]:
    """Eliminate a strip, but not from the block whose rows and columns are beyond `limit`.

    It stores the strip's columns of L, and gives 1 over its pivots.
    """
    width = padded(size)
    a = first * width + first
    b, c, d = a + width, a + 2 * width, a + 3 * width
    for pivot in range(3):
        source = a + pivot * width
        for row in range(pivot + 1, 4):
            at = a + row * width
            factor = front[index(at + pivot)] / front[index(source + pivot)]
            lower[index(stored + 4 * pivot + row)] = factor
            for k in range(0, width - first, 4):
                store(front, at + k, less(load(front, at + k), factor, load(front, source + k)))
    one, two, three = load(front, a), load(front, b), load(front, c)
    scales = 1 / one[0], 1 / two[1], 1 / three[2], 1 / front[d + 3]
    # Two rows at a time share the loads of the pivots' rows. An odd front ends with a row of zeros.
    for row in range(4, size - first, 2):
        at, tile = a + row * width, stored + 4 * (row & -4) + (row & 3)
        near = _multipliers(front, at, (one, two, three), scales, lower, tile)
        far = _multipliers(front, at + width, (one, two, three), scales, lower, tile + 1)
        for k in range(4, (width if first + row < limit else limit) - first, 4):
            rows = load(front, a + k), load(front, b + k), load(front, c + k), load(front, d + k)
            store(front, at + k, _reduced(load(front, at + k), near, rows))
            store(front, at + width + k, _reduced(load(front, at + width + k), far, rows))
    return scales


@routine
def _multipliers(
    front: OutVector, at: int, pivots: Any, scales: Any, lower: OutVector, tile: int
) -> tuple[float, float, float, float]:
    """Turn a row's quad into its entries of L, both in the front and in its tile."""
    (p, q, r, s), (one, two, three) = load(front, at), pivots
    p = p * scales[0]
    q = (q - p * one[1]) * scales[1]
    r = (r - p * one[2] - q * two[2]) * scales[2]
    s = (s - p * one[3] - q * two[3] - r * three[3]) * scales[3]
    lower[index(tile)], lower[index(tile + 4)] = p, q
    lower[index(tile + 8)], lower[index(tile + 12)] = r, s
    store(front, at, (p, q, r, s))
    return p, q, r, s


@routine
def _reduced(quad: Any, factors: Any, rows: Any) -> Any:
    left = less(less(quad, factors[0], rows[0]), factors[1], rows[1])
    return less(less(left, factors[2], rows[2]), factors[3], rows[3])


@routine
def _pass_on(
    front: OutVector, size: int, pivots: int, is_large: bool, stack: OutVector, top: int
) -> None:
    """Put what the pivots leave on the stack. In a large front they have yet to act on it."""
    width = padded(size)
    rest, length = size - pivots, width - pivots
    if is_large:
        left, right = np.empty((rest, pivots)), np.empty((pivots, length))
        for row in range(rest):
            for pivot in range(pivots):
                left[row, pivot] = front[index((pivots + row) * width + pivot)]
        for pivot in range(pivots):
            for column in range(length):
                right[pivot, column] = front[index(pivot * width + pivots + column)]
        np.dot(left, right, stack[top : top + rest * length].reshape(rest, length))
    for row in range(rest):
        into, source = top + row * length, (pivots + row) * width + pivots
        for k in range(0, length, 4):
            taken = load(stack, into + k) if is_large else ZEROS
            store(stack, into + k, less(load(front, source + k), 1.0, taken))
