"""Moving a table's rows between the ranks that own them and ranks that hold them in order."""

import math

import numpy as np
from mpi4py import MPI

from pmfrac._arrays import Floats, Indices
from pmfrac._parallel.collective import Rows


class Blocks:
    """Rank r holds the rows from `bounds[r]` up to `bounds[r + 1]`. All of it is collective."""

    def __init__(self, rows: Rows, bounds: Indices) -> None:
        self._comm = comm = rows.comm
        self.start, self.stop = bounds[comm.rank : comm.rank + 2].tolist()
        self._order = np.argsort(rows.positions)
        positions = rows.positions[self._order].astype(np.int64)
        self._owned = np.diff(np.searchsorted(positions, bounds))
        self._held = np.empty_like(self._owned)
        comm.Alltoall(self._owned, self._held)
        self._places = self._exchange(positions, self._owned, self._held) - self.start

    def collect(self, values: Floats) -> Floats:
        """Turn each rank's own rows into its block."""
        arrived = self._exchange(values[self._order], self._owned, self._held)
        block = np.empty_like(arrived)
        block[self._places] = arrived
        return block

    def deal(self, block: Floats, into: Floats) -> None:
        """Fill each rank's own rows from the blocks."""
        ordered = block[self._places].astype(into.dtype, copy=False)
        into[self._order] = self._exchange(ordered, self._held, self._owned)

    def _exchange(self, values: Floats, sent: Indices, received: Indices) -> Floats:
        result = np.empty((received.sum(), *values.shape[1:]), values.dtype)
        # Counted in rows, since MPI's counts of bytes would end at 2 GB.
        row = MPI.BYTE.Create_contiguous(values.itemsize * math.prod(values.shape[1:])).Commit()
        self._comm.Alltoallv(
            [np.ascontiguousarray(values), (sent, sent.cumsum() - sent), row],
            [result, (received, received.cumsum() - received), row],
        )
        row.Free()
        return result
