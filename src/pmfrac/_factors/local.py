"""One rank's factors: a fixed pattern, and the values last given."""

import numpy as np
from scipy import sparse

from pmfrac._arrays import Floats, Indices
from pmfrac._factors import strips
from pmfrac._factors.fronts import STRIP, plan_fronts


class LocalFactors:
    """Eliminates all but the last `kept` unknowns of a matrix with these entries."""

    def __init__(
        self, rows: Indices, columns: Indices, size: int, kept: int, block: int, is_symmetric: bool
    ) -> None:
        nodes, marks = size // block, np.ones(len(rows), dtype=bool)
        graph = sparse.csr_matrix((marks, (rows // block, columns // block)), (nodes, nodes))
        graph = graph + graph.T + sparse.identity(nodes, dtype=bool, format="csr")
        fronts = plan_fronts(graph, kept // block, block)
        pivots, sizes, count = fronts.pivots, fronts.sizes, len(fronts.sizes)
        #: Where each unknown stands in a vector of `forward` and `backward`, and their length.
        self.places, self.size, self._kept = fronts.places, int(fronts.firsts[-1]), kept
        self._layout = fronts.firsts, fronts.starts, fronts.members.astype(np.uint32)

        # An entry goes into the front of the earlier of its unknowns. Fillers get a 1.
        fillers = np.setdiff1d(np.arange(self.size), self.places, assume_unique=True)
        ends = [np.append(self.places[end], fillers).astype(np.uint32) for end in (rows, columns)]
        front_of = np.repeat(np.arange(count, dtype=np.int32), np.diff(fronts.firsts))
        front_of = front_of[np.minimum(*ends)]
        order = np.argsort(front_of, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(front_of, minlength=count)))
        self._entries = fronts.parents, starts, ends[0][order], ends[1][order]
        self._sources = np.minimum(order, len(rows))

        widths = -(-sizes // STRIP) * STRIP
        passed = ((sizes - pivots) * (widths - pivots))[:-1]
        waiting = np.cumsum(passed - np.bincount(fronts.parents, passed, count)[:-1].astype(int))
        self._room = int(widths.max()) ** 2, int(waiting.max(initial=0))
        self._width = int(widths[-1])
        self._upper = np.empty(int((pivots * (2 * sizes - pivots + STRIP) // 2).sum()))
        self._lower = self._upper if is_symmetric else np.empty_like(self._upper)
        self._inverse = np.empty(self.size)

    def factorise(self, values: Floats) -> Floats:
        """Give the Schur complement. A zero pivot leaves numbers that are not finite."""
        front, stack = map(np.empty, self._room)
        values = np.append(values, 1.0).take(self._sources)
        factors = self._lower, self._inverse, self._upper
        strips.factorise(*self._layout, *self._entries, values, *factors, front, stack)
        return front[: self._kept * self._width].reshape(self._kept, self._width)[:, : self._kept]

    def forward(self, vector: Floats) -> None:
        """Turn a right-hand side, in place, into one whose last entries are the complement's."""
        strips.forward(*self._layout, self._lower, vector)

    def backward(self, vector: Floats) -> None:
        """Finish a solve, once the kept unknowns have been put in those last entries."""
        strips.backward(*self._layout, self._inverse, self._upper, vector)
