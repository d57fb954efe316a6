"""Factors over several ranks. Each eliminates its interior, and all share the dense rest."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pmfrac._arrays import Floats, Indices
from pmfrac._compiled import compile_missing
from pmfrac._factors.local import LocalFactors
from pmfrac._parallel.separator import DenseFactors, separator_of
from pmfrac._parallel.stored import StoredValues


class SplitFactors:
    """The shared unknowns are a separator between the ranks, and then all ranks' `held` ones.

    Held unknowns fill whole blocks of the matrix, and are given rather than solved for.
    """

    def __init__(self, matrix: PETSc.Mat, held: Indices, is_symmetric: bool) -> None:
        self._comm = comm = matrix.comm.tompi4py()
        compile_missing(comm)
        (start, end), block = matrix.getOwnershipRange(), matrix.getBlockSize()
        self._stored = StoredValues(matrix)
        rows, columns = self._stored.rows, self._stored.columns
        held_by_rank = comm.allgather(held + start)
        all_held = np.concatenate(held_by_rank)
        across = np.flatnonzero((columns < start) | (columns >= end))
        pairs = np.array([rows[across], columns[across]])
        nodes = separator_of(comm, *pairs[:, ~np.isin(pairs, all_held).any(axis=0)] // block)
        shared = np.append(nodes[:, None] * block + np.arange(block), all_held)
        self._count, self._separator = len(shared), slice(len(nodes) * block)
        self._held = slice(self._separator.stop, None)
        first = self._held.start + sum(map(len, held_by_rank[: comm.rank]))
        self._own_held = slice(first, first + len(held))

        # A shared row's entries in another rank's interior are lent to that rank.
        self._lent = across[~np.isin(columns[across], shared)]
        lent = comm.allgather(np.array([rows[self._lent], columns[self._lent]]))
        self._lent_counts = np.array([part.shape[1] for part in lent])
        entries = np.hstack([[rows, columns], *lent])
        is_used = np.ones(entries.shape[1], dtype=bool)
        is_used[self._lent] = False
        is_used[len(rows) :] = (entries[1, len(rows) :] >= start) & (entries[1, len(rows) :] < end)
        entries = entries[:, is_used]
        # This rank's values, and then all that are lent.
        self._values = np.empty(len(is_used) if comm.size > 1 else 0)

        own = np.arange(start, end)
        is_touched = np.isin(shared // block, np.append(own, entries) // block)
        self._touched = np.flatnonzero(is_touched)
        local = np.append(own[~np.isin(own, shared)], shared[self._touched])
        numbers = np.empty(matrix.getSize()[0], dtype=np.int32)
        numbers[local] = np.arange(len(local))
        rows, columns = numbers[entries]
        sizes = len(local), len(self._touched), block
        self._local = LocalFactors(
            rows, columns, *sizes, is_symmetric, numbers[own], np.flatnonzero(is_used)
        )

    def factorise(self) -> Floats:
        """Take the matrix's present values; give rank 0 the held unknowns' Schur complement."""
        comm, separator, held = self._comm, self._separator, self._held
        if comm.size == 1:
            with self._stored.lent() as values:
                return self._local.factorise(values)
        values, own = self._values, len(self._stored.rows)
        self._stored.copy_to(values[:own])
        comm.Allgatherv(values[self._lent], (values[own:], self._lent_counts))
        whole = self._local.factorise(values)
        if len(self._touched) < self._count:
            part, whole = whole, np.zeros((self._count, self._count))
            whole[np.ix_(self._touched, self._touched)] = part
        whole = np.ascontiguousarray(whole)
        comm.Allreduce(MPI.IN_PLACE, whole)
        if not separator.stop:
            return whole
        self._across = DenseFactors(whole[separator, separator]).solve
        self._into = whole[separator, self._own_held].copy()
        self._from = whole[self._own_held, separator].copy()
        if comm.rank or separator.stop == self._count:
            return np.empty((0, 0))
        following = self._across(whole[separator, held])
        return np.asarray(whole[held, held] - whole[held, separator] @ following)

    def begin(self, right_side: Floats) -> Floats:
        """Do the first half of a solve, on this rank alone."""
        return self._local.forward(right_side)

    def condensed(self, begun: Floats) -> Floats:
        """Give this rank's part of the Schur complement's right-hand side."""
        shared = self._shared(begun)
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, shared)
        own = shared[self._own_held]
        if self._separator.stop:
            own -= self._from @ self._across(shared[self._separator])
        return own

    def finish(self, begun: Floats, held: Floats) -> Floats:
        """Give the solution in which this rank's held unknowns have these values."""
        if self._comm.size == 1:
            return self._local.backward(begun, held)
        shared = self._shared(begun)
        shared[self._held] = 0.0
        if len(held):
            shared[self._own_held] = held
            if self._separator.stop:
                shared[self._separator] -= self._into @ held
        self._comm.Allreduce(MPI.IN_PLACE, shared)
        if self._separator.stop:
            shared[self._separator] = self._across(shared[self._separator])
        return self._local.backward(begun, shared[self._touched])

    def _shared(self, begun: Floats) -> Floats:
        shared = np.zeros(self._count)
        shared[self._touched] = begun[len(begun) - len(self._touched) :]
        return shared
