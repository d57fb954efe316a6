"""Numbering of unknowns that sit on mesh points, and the exchange of their ghost values."""

import math
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pmfrac._arrays import Floats, Indices
from pmfrac._parallel.petsc import indices


@cache
def _row_type(dtype: np.dtype[Any], shape: tuple[int, ...]) -> MPI.Datatype:
    scalar, width = {"float64": MPI.DOUBLE, "int64": MPI.INT64_T}[dtype.name], math.prod(shape)
    return scalar if width == 1 else scalar.Create_contiguous(width).Commit()


def broadcast(forest: PETSc.SF, roots: Floats, leaves: Floats) -> None:
    """Copy rows of float64 or int64 from a star forest's roots to its leaves."""
    row = _row_type(roots.dtype, roots.shape[1:])
    forest.bcastBegin(row, roots, leaves, MPI.REPLACE)
    forest.bcastEnd(row, roots, leaves, MPI.REPLACE)


def _add_to_roots(forest: PETSc.SF, leaves: Floats, roots: Floats) -> None:
    row = _row_type(roots.dtype, roots.shape[1:])
    forest.reduceBegin(row, leaves, roots, MPI.SUM)
    forest.reduceEnd(row, leaves, roots, MPI.SUM)


class Numbering:
    """Local indices of items on mesh points: this rank's own first, then its ghosts.

    `owned_points` gives their order, and `counts` the items on each of those points.
    """

    def __init__(
        self, comm: MPI.Comm, point_forest: PETSc.SF, owned_points: Indices, counts: Indices
    ) -> None:
        self.comm = comm
        # Rows of (count, first index on the owner, owner) for every point, then for the ghosts.
        table = np.zeros((len(counts), 3), dtype=np.int64)
        own = counts[owned_points]
        table[owned_points] = np.column_stack(
            [own, np.cumsum(own) - own, np.full(len(own), comm.rank)]
        )
        if comm.size > 1:
            broadcast(point_forest, table.copy(), table)
        ghost_points = np.flatnonzero((table[:, 2] != comm.rank) & (table[:, 0] > 0))
        holders = np.concatenate([owned_points[own > 0], ghost_points])
        held = table[holders, 0]

        self.owned = int(own.sum())
        self.size = int(held.sum())
        #: For each mesh point, the index of its first item, or -1.
        self.first = np.full(len(counts), -1)
        self.first[holders] = np.cumsum(held) - held
        #: For each item, its mesh point and its place among that point's items.
        self.points = np.repeat(holders, held)
        self.places = np.arange(self.size) - self.first[self.points]

        remote, owners = table[self.points, 1] + self.places, table[self.points, 2]
        starts = np.cumsum([0, *comm.allgather(self.owned)])
        self.total, self._start = int(starts[-1]), int(starts[comm.rank])
        self.global_indices = starts[owners] + remote
        self._forest = PETSc.SF().create(comm)
        ghosts = np.column_stack([owners, remote])[self.owned :]
        self._forest.setGraph(self.owned, None, indices(ghosts.ravel()))
        self._border = np.empty(0, dtype=np.int64)
        if comm.size > 1:
            self._shrink_to_border(ghosts[:, 0])

    def _shrink_to_border(self, owners: Indices) -> None:
        """Root the forest in the items that are ghosts elsewhere, so only those need be copied."""
        uses, places = np.zeros(self.owned, dtype=np.int64), np.ones(len(owners), dtype=np.int64)
        _add_to_roots(self._forest, places, uses)
        self._border = np.flatnonzero(uses)
        broadcast(self._forest, np.cumsum(uses > 0) - 1, places)
        ghosts = np.column_stack([owners, places])
        self._forest.setGraph(len(self._border), None, indices(ghosts.ravel()))

    def global_unknowns(self, width: int) -> Indices:
        """Give the global numbers of the local unknowns, if each item has `width` of them."""
        return np.asarray(self.global_indices[:, None] * width + np.arange(width)).ravel()

    def local_unknowns(self, unknowns: Indices, width: int) -> Indices:
        """Invert `global_unknowns`, with no table that grows with the other ranks' items."""
        local = unknowns - self._start * width
        beyond = np.flatnonzero((local < 0) | (local >= self.owned * width))
        ghosts = self.global_indices[self.owned :]
        order, (items, axes) = np.argsort(ghosts), np.divmod(unknowns[beyond], width)
        places = order[np.searchsorted(ghosts, items, sorter=order)]
        assert np.array_equal(ghosts[places], items)
        local[beyond] = (self.owned + places) * width + axes
        return local

    def with_ghosts(self, owned: Floats) -> Floats:
        """Append the ghosts' rows to this rank's own."""
        return owned if self.comm.size == 1 else np.concatenate([owned, self.ghosts(owned)])

    def ghosts(self, owned: Floats) -> Floats:
        """Fetch the ghosts' rows from their owners."""
        ghosts = np.empty((self.size - self.owned, *owned.shape[1:]), dtype=owned.dtype)
        if self.comm.size > 1:
            broadcast(self._forest, np.ascontiguousarray(owned[self._border]), ghosts)
        return ghosts

    def summed_on_owners(self, local: Floats) -> Floats:
        """Add every rank's ghost rows to their owners' rows, and give the latter."""
        if self.comm.size == 1:
            return local
        owned, ghosts = local[: self.owned].copy(), np.ascontiguousarray(local[self.owned :])
        border = np.ascontiguousarray(owned[self._border])
        _add_to_roots(self._forest, ghosts, border)
        owned[self._border] = border
        return owned
