"""A distributed matrix with a fixed pattern, some of whose rows all ranks add to."""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pmfrac._arrays import Floats, Indices
from pmfrac._parallel.petsc import indices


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
        self._pattern, sizes = (indices(starts), indices(keys % total)), (size, None)
        self.matrix = PETSc.Mat().createAIJ(
            (sizes, sizes), csr=(*self._pattern, np.zeros(len(keys))), comm=comm
        )
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    def fill(self, entries: Floats) -> None:
        """Add up values in the order of the pattern (collective)."""
        values = np.bincount(self._places, self._mine(entries), len(self._pattern[1]))
        self.matrix.setValuesCSR(*self._pattern, values.astype(float))
        self.matrix.assemble()

    def _mine(self, entries: Any) -> Any:
        parts = [entries[self._own]]
        if self._has_wells:
            parts += self._comm.gather(entries[self._shared], self._comm.size - 1) or []
        return np.concatenate(parts)
