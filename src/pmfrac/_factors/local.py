"""One rank's factors: a fixed pattern, and the values last given."""

import numpy as np
from scipy import sparse

from pmfrac._arrays import Floats, Indices
from pmfrac._factors import solves, strips
from pmfrac._factors.fronts import STRIP, plan_fronts

_NO_VALUE = 2**32 - 1


class LocalFactors:
    """Eliminates all but the last `kept` unknowns of a matrix with these entries.

    Right-hand sides and solutions have the `own` unknowns, in that order: by default all.
    `sources` are the entries' places among the values that it is given: by default, in order.
    The plan of a symmetric matrix, which is the stiffness, favours the solves.
    """

    def __init__(
        self,
        rows: Indices,
        columns: Indices,
        size: int,
        kept: int,
        block: int,
        is_symmetric: bool,
        own: Indices | None = None,
        sources: Indices | None = None,
    ) -> None:
        nodes, marks = size // block, np.ones(len(rows), dtype=bool)
        graph = sparse.csr_matrix((marks, (rows // block, columns // block)), (nodes, nodes))
        graph = graph + graph.T + sparse.identity(nodes, dtype=bool, format="csr")
        fronts = plan_fronts(graph, kept // block, block, is_once=is_symmetric)
        pivots, sizes, count = fronts.pivots, fronts.sizes, len(fronts.sizes)
        places, self._kept = fronts.places, kept
        self._layout = fronts.firsts, fronts.starts, fronts.members.astype(np.uint32)

        # An entry goes into the front of the earlier of its unknowns. Fillers get a 1.
        fillers = np.setdiff1d(np.arange(fronts.firsts[-1]), places, assume_unique=True)
        ends = [np.append(places[end], fillers).astype(np.uint32) for end in (rows, columns)]
        front_of = np.repeat(np.arange(count, dtype=np.int32), np.diff(fronts.firsts))
        front_of = front_of[np.minimum(*ends)]
        order = np.argsort(front_of, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(front_of, minlength=count)))
        tree = fronts.parents, starts
        located = strips.locate(*self._layout, *tree, ends[0][order], ends[1][order])
        sources = np.arange(len(rows)) if sources is None else sources
        sources = np.append(sources, np.full(len(fillers), _NO_VALUE))[order].astype(np.uint32)
        self._plan = fronts.firsts, fronts.starts, *tree, *located, sources

        widths = -(-sizes // STRIP) * STRIP
        passed = ((sizes - pivots) * (widths - pivots))[:-1]
        waiting = np.cumsum(passed - np.bincount(fronts.parents, passed, count)[:-1].astype(int))
        self._room = int(widths.max()) ** 2, int(waiting.max(initial=0))
        self._width = int(widths[-1])
        # In one piece, which is more often large enough for huge pages.
        entries = int((pivots * (2 * widths - pivots + STRIP) // 2).sum())
        factors = _aligned(entries * (2 - is_symmetric))
        self._lower, self._upper = factors[:entries], factors[len(factors) - entries :]
        self._inverse = np.empty(fronts.firsts[-1])
        places = places if own is None else places[own]
        self._solving = *self._layout, places.astype(np.uint32), _aligned(int(widths.max()))

    def factorise(self, values: Floats) -> Floats:
        """Give the Schur complement. A zero pivot leaves numbers that are not finite."""
        front, stack = map(_aligned, self._room)
        factors = self._lower, self._inverse, self._upper
        strips.factorise(*self._plan, values, *factors, front, stack)
        return front[: self._kept * self._width].reshape(self._kept, self._width)[:, : self._kept]

    def forward(self, right_side: Floats) -> Floats:
        """Begin a solve. The last entries are then the complement's right-hand side."""
        return solves.forward(*self._solving, self._lower, right_side)

    def backward(self, begun: Floats, kept: Floats) -> Floats:
        """Finish it, given the kept unknowns."""
        return solves.backward(*self._solving, self._inverse, self._upper, begun, kept)


def _aligned(size: int) -> Floats:
    """Give room in which no quad straddles two lines of the cache."""
    room = np.empty(size + 8)
    return room[-room.ctypes.data % 64 // 8 :][:size]
