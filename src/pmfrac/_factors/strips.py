"""The arithmetic of A = L D U on `Fronts`, with no exchange of rows.

For each strip of four pivots, a factor has a quad for each unknown of the front from that strip on:
the strip's columns of L, or its rows of U. A front's rows are padded to whole quads.
"""

# mypy: disable-error-code="call-arg"

import numpy as np
from numpy import uint64 as index  # which needs no test for a negative value

from pmfrac._compiled import IndexVector, OutVector, Places, Vector, kernel, routine
from pmfrac._factors.quads import less, load, store

# From this many pivots and other unknowns on, BLAS is faster than our loops.
_MANY_PIVOTS, _MANY_OTHERS = 48, 128
_ZEROS = (0.0, 0.0, 0.0, 0.0)


@routine
def _padded(size: int) -> int:
    return (size + 3) // 4 * 4


@kernel
def factorise(
    firsts: IndexVector,
    starts: IndexVector,
    members: Places,
    parents: IndexVector,
    entry_starts: IndexVector,
    rows: Places,
    columns: Places,
    values: Vector,
    lower: OutVector,
    inverse: OutVector,
    upper: OutVector,
    front: OutVector,
    stack: OutVector,
) -> None:
    """Take the matrix's entries, sorted by front. The last front is left in `front`."""
    count = len(starts) - 1
    place, slots = np.empty(firsts[-1], np.uint64), np.empty(firsts[-1], np.uint64)
    waiting, waiters, top, stored = np.empty(count, np.int64), 0, 0, 0
    for own in range(count):
        size = starts[own + 1] - starts[own]
        width = _padded(size)
        for at in range(size * width):
            front[index(at)] = 0.0
        for at in range(size):
            place[members[index(starts[own] + at)]] = at
        for entry in range(index(entry_starts[own]), index(entry_starts[own + 1])):
            front[place[rows[entry]] * index(width) + place[columns[entry]]] += values[entry]
        while waiters and parents[waiting[waiters - 1]] == own:
            waiters -= 1
            child = waiting[waiters]
            begin = starts[child] + firsts[child + 1] - firsts[child]
            rest = starts[child + 1] - begin
            top -= rest * _padded(rest)
            for at in range(rest):
                slots[at] = place[members[index(begin + at)]]
            for row in range(rest):
                into, source = slots[row] * index(width), index(top + row * _padded(rest))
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
            for other in range(size - first):
                for pivot in range(4):
                    value = front[index((first + pivot) * width + first + other)]
                    upper[index(stored + 4 * other + pivot)] = value * scales[pivot]
            stored += 4 * (size - first)
        _pass_on(front, size, pivots, is_large, stack, top)
        waiting[waiters], waiters, top = own, waiters + 1, top + rest * (width - pivots)


@routine
def _eliminate(
    front: OutVector, size: int, first: int, limit: int, lower: OutVector, stored: int
) -> tuple[float, float, float, float]:
    """Eliminate a strip, but not from the block whose rows and columns are beyond `limit`.

    It stores the strip's columns of L, and gives 1 over its pivots.
    """
    width = _padded(size)
    a = first * width + first
    b, c, d = a + width, a + 2 * width, a + 3 * width
    for pivot in range(3):
        source = a + pivot * width
        for row in range(pivot + 1, 4):
            at = a + row * width
            factor = front[index(at + pivot)] / front[index(source + pivot)]
            lower[index(stored + 4 * row + pivot)] = factor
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
        store(lower, stored + 4 * row, (p, q, r, s))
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
    width = _padded(size)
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
            taken = load(stack, into + k) if is_large else _ZEROS
            store(stack, into + k, less(load(front, source + k), 1.0, taken))


@kernel
def forward(
    firsts: IndexVector, starts: IndexVector, members: Places, lower: Vector, x: OutVector
) -> None:
    """Solve with L in place. The kept unknowns are left with the complement's right-hand side."""
    at = 0
    for own in range(len(starts) - 2):
        for first in range(firsts[own], firsts[own + 1], 4):
            p, q, r, s = load(x, first)
            two, three, four = load(lower, at + 4), load(lower, at + 8), load(lower, at + 12)
            q -= two[0] * p
            r -= three[0] * p + three[1] * q
            s -= four[0] * p + four[1] * q + four[2] * r
            store(x, first, (p, q, r, s))
            at += 16
            for row in range(index(starts[own] + first - firsts[own] + 4), index(starts[own + 1])):
                a, b, c, d = load(lower, at)
                x[members[row]] -= (a * p + b * q) + (c * r + d * s)
                at += 4


@kernel
def backward(
    firsts: IndexVector,
    starts: IndexVector,
    members: Places,
    inverse: Vector,
    upper: Vector,
    x: OutVector,
) -> None:
    """Solve with D U in place, given the kept unknowns."""
    at = len(upper)
    for own in range(len(starts) - 3, -1, -1):
        for first in range(firsts[own + 1] - 4, firsts[own] - 1, -4):
            # Two sums take turns, so that neither waits for its last term.
            total = other = _ZEROS
            for row in range(starts[own + 1] - 1, starts[own] + first - firsts[own] + 3, -1):
                at -= 4
                total, other = other, less(total, x[members[index(row)]], load(upper, at))
            at -= 16
            total, given, scales = less(total, -1.0, other), load(x, first), load(inverse, first)
            two, three, four = load(upper, at + 4), load(upper, at + 8), load(upper, at + 12)
            s = given[3] * scales[3] + total[3]
            r = given[2] * scales[2] + total[2] - four[2] * s
            q = given[1] * scales[1] + total[1] - four[1] * s - three[1] * r
            p = given[0] * scales[0] + total[0] - four[0] * s - three[0] * r - two[0] * q
            store(x, first, (p, q, r, s))
