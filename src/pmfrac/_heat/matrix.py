"""A distributed matrix with a fixed pattern, some of whose rows all ranks add to."""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pmfrac._arrays import Floats, Indices
from pmfrac._parallel.petsc import indices
from pmfrac._parallel.stored import StoredValues


class SummedMatrix:
    """Rows are local: `owned` of this rank, and then up to `end` the wells', which the last has.

    Columns are global. Entries beyond those rows, or in a column below 0, are left out.
    """

    def __init__(
        self, comm: MPI.Comm, rows: Indices, columns: Indices, owned: int, end: int
    ) -> None:
        self._comm, self._has_wells = comm, end > owned
        is_kept = (columns >= 0) & (rows < end)
        self._own = np.flatnonzero(is_kept & (rows < owned))
        self._shared = np.flatnonzero(is_kept & (rows >= owned))
        size = end if comm.rank == comm.size - 1 else owned
        total, rows = comm.allreduce(size), owned + self._mine(rows - owned)
        keys, self._places = np.unique(rows * total + self._mine(columns), return_inverse=True)
        starts = np.searchsorted(keys // total, np.arange(size + 1))
        pattern, sizes = (indices(starts), indices(keys % total)), (size, None)
        self.matrix = PETSc.Mat().createAIJ(
            (sizes, sizes), csr=(*pattern, np.zeros(len(keys))), comm=comm
        )
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        self._stored = StoredValues(self.matrix)
        self._places = np.argsort(self._stored.order)[self._places]

    def fill(self, entries: Floats) -> None:
        """Add up values in the order of the pattern (collective)."""
        self._stored.write(np.bincount(self._places, self._mine(entries), len(self._stored.order)))

    def _mine(self, entries: Any) -> Any:
        parts = [entries[self._own]]
        if self._has_wells:
            parts += self._comm.gather(entries[self._shared], self._comm.size - 1) or []
        return np.concatenate(parts)
