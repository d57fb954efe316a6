"""The two triangular solves, with the tiles that `strips` leaves.

Each front's part of the vector is gathered into `near`, so that all the arithmetic is on quads.
"""

# mypy: disable-error-code="call-arg"

import numpy as np
from numpy import uint64 as index  # which needs no test for a negative value

from pmfrac._arrays import Floats
from pmfrac._compiled import IndexVector, OutVector, Places, Vector, kernel
from pmfrac._factors.quads import (
    ZEROS,
    less,
    less_products,
    load,
    no_sums,
    padded,
    store,
    total,
)


@kernel
def forward(
    firsts: IndexVector,
    starts: IndexVector,
    members: Places,
    places: Places,
    near: OutVector,
    lower: Vector,
    right_side: Vector,
) -> Floats:
    """Solve with L. The kept unknowns are left with the complement's right-hand side."""
    x, at = np.zeros(firsts[-1]), 0
    for given in range(len(places)):
        x[places[given]] = right_side[given]
    for own in range(len(starts) - 2):
        size, pivots = starts[own + 1] - starts[own], firsts[own + 1] - firsts[own]
        for row in range(0, size, 4):
            store(near, row, load(x, firsts[own] + row) if row < pivots else ZEROS)
        for first in range(0, pivots, 4):
            p, q, r, s = load(near, first)
            one, two, three = load(lower, at), load(lower, at + 4), load(lower, at + 8)
            q -= one[1] * p
            r -= one[2] * p + two[2] * q
            s -= one[3] * p + two[3] * q + three[3] * r
            store(x, firsts[own] + first, (p, q, r, s))
            at += 16
            for row in range(first + 4, size, 4):
                left = less(less(load(near, row), p, load(lower, at)), q, load(lower, at + 4))
                left = less(less(left, r, load(lower, at + 8)), s, load(lower, at + 12))
                store(near, row, left)
                at += 16
        for row in range(pivots, size):
            x[members[index(starts[own] + row)]] += near[index(row)]
    return x


@kernel
def backward(
    firsts: IndexVector,
    starts: IndexVector,
    members: Places,
    places: Places,
    near: OutVector,
    inverse: Vector,
    upper: Vector,
    begun: Vector,
    kept: Vector,
) -> Floats:
    """Solve with D U, given what `forward` gave and the kept unknowns."""
    x, at = np.empty(len(begun)), len(upper)
    for given in range(len(kept)):
        x[firsts[-2] + given] = kept[given]
    for own in range(len(starts) - 3, -1, -1):
        size, pivots = starts[own + 1] - starts[own], firsts[own + 1] - firsts[own]
        store(near, padded(size) - 4, ZEROS)
        for row in range(pivots, size):
            near[index(row)] = x[members[index(starts[own] + row)]]
        for first in range(pivots - 4, -1, -4):
            a = b = c = d = no_sums()
            for row in range(padded(size) - 4, first, -4):
                at -= 16
                known = load(near, row)
                a = less_products(a, known, load(upper, at))
                b = less_products(b, known, load(upper, at + 4))
                c = less_products(c, known, load(upper, at + 8))
                d = less_products(d, known, load(upper, at + 12))
            at -= 16
            left, scales = load(begun, firsts[own] + first), load(inverse, firsts[own] + first)
            one, two, three = load(upper, at), load(upper, at + 4), load(upper, at + 8)
            s = left[3] * scales[3] + total(d)
            r = left[2] * scales[2] + total(c) - three[3] * s
            q = left[1] * scales[1] + total(b) - two[3] * s - two[2] * r
            p = left[0] * scales[0] + total(a) - one[3] * s - one[2] * r
            solved = p - one[1] * q, q, r, s
            store(near, first, solved)
            store(x, firsts[own] + first, solved)
    solution = np.empty(len(places))
    for given in range(len(places)):
        solution[given] = x[places[given]]
    return solution
