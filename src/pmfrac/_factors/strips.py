"""The arithmetic of A = L D U on `Fronts`, with no exchange of rows.

For each strip of four pivots, a factor has a tile for every four unknowns of the front from that
strip on. A tile has a quad for each pivot: of its column of L, or of its row of U. A front's rows
are padded to whole quads.
"""

# mypy: disable-error-code="call-arg"

import numpy as np
from numpy import uint64 as index  # which needs no test for a negative value

from pmfrac._compiled import IndexVector, OutVector, Places, Vector, kernel, routine
from pmfrac._factors.quads import ZEROS, less, load, padded, prefetch, store

# From this many pivots and other unknowns on, BLAS is faster than our loops.
_MANY_PIVOTS, _MANY_OTHERS = 48, 128
# The old factors have left the cache, so their room is asked for this many entries ahead.
_AHEAD = 256


@kernel
def factorise(
    firsts: IndexVector,
    starts: IndexVector,
    members: Places,
    parents: IndexVector,
    entry_starts: IndexVector,
    rows: Places,
    columns: Places,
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
    place, slots = np.empty(firsts[-1], np.uint64), np.empty(firsts[-1], np.uint64)
    waiting, waiters, top, stored = np.empty(count, np.int64), 0, 0, 0
    for own in range(count):
        size = starts[own + 1] - starts[own]
        width = padded(size)
        for at in range(size * width):
            front[index(at)] = 0.0
        for at in range(size):
            place[members[index(starts[own] + at)]] = at
        for entry in range(index(entry_starts[own]), index(entry_starts[own + 1])):
            value = values[sources[entry]] if sources[entry] < len(values) else 1.0
            front[place[rows[entry]] * index(width) + place[columns[entry]]] += value
        while waiters and parents[waiting[waiters - 1]] == own:
            waiters -= 1
            child = waiting[waiters]
            begin = starts[child] + firsts[child + 1] - firsts[child]
            rest = starts[child + 1] - begin
            top -= rest * padded(rest)
            for at in range(rest):
                slots[at] = place[members[index(begin + at)]]
            for row in range(rest):
                into, source = slots[row] * index(width), index(top + row * padded(rest))
                for column in range(index(rest)):
                    front[into + slots[column]] += stack[source + column]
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
    for row in range(4, size - first):
        at = a + row * width
        p, q, r, s = load(front, at)
        p = p * scales[0]
        q = (q - p * one[1]) * scales[1]
        r = (r - p * one[2] - q * two[2]) * scales[2]
        s = (s - p * one[3] - q * two[3] - r * three[3]) * scales[3]
        tile = stored + 4 * (row & -4) + (row & 3)
        lower[index(tile)], lower[index(tile + 4)] = p, q
        lower[index(tile + 8)], lower[index(tile + 12)] = r, s
        store(front, at, (p, q, r, s))
        for k in range(4, (width if first + row < limit else limit) - first, 4):
            left = less(less(load(front, at + k), p, load(front, a + k)), q, load(front, b + k))
            store(front, at + k, less(less(left, r, load(front, c + k)), s, load(front, d + k)))
    return scales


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
