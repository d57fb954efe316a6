"""Collective helpers: errors that every rank shares, and rows in a partition-independent order."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError, SolverError

Value = TypeVar("Value")

# No rank holds more rows than this of other ranks' data at once.
PIECE_ROWS = 10_000


@contextmanager
def shared_errors(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank the first error that any rank raises in the block.

    The block must not communicate: a rank that has left it would not answer.
    """
    error: Exception | None = None
    try:
        yield
    except (InputError, SolverError) as caught:
        # Its frames would keep PETSc's objects alive for longer on this rank than on the others.
        error = caught.with_traceback(None)
    if on_any_rank(comm, error is not None):
        raise next(found for found in comm.allgather(error) if found is not None)


def on_root(comm: MPI.Comm, action: Callable[[], Value]) -> Value:
    """Run `action` on rank 0, and give every rank its result or its error."""
    with shared_errors(comm):
        result = action() if comm.rank == 0 else None
    shared: Value = comm.bcast(result)
    return shared


def global_sum(comm: MPI.Comm, values: Any) -> Floats:
    """Sum a number, or an array entry by entry, over the ranks."""
    return _reduce(comm, values, MPI.SUM)


def global_max(comm: MPI.Comm, values: Any) -> Floats:
    """Take the largest of a number, or of an array entry by entry, over the ranks."""
    return _reduce(comm, values, MPI.MAX)


def on_any_rank(comm: MPI.Comm, flags: Any) -> bool:
    """Tell whether a flag, or any of an array's, is set on some rank."""
    is_set = bool(flags.any() if isinstance(flags, np.ndarray) else flags)
    return is_set if comm.size == 1 else bool(_reduce(comm, is_set, MPI.MAX))


def _reduce(comm: MPI.Comm, values: Any, operation: MPI.Op) -> Floats:
    result = np.array(values, dtype=float)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result.reshape(-1), op=operation)
    return result


def worst_place(comm: MPI.Comm, badness: Floats, points: Floats) -> str:
    """Name the point at which `badness` is largest over all ranks, for a message."""
    local: tuple[float, list[float]] = (-np.inf, [])
    if len(badness):
        finite = np.nan_to_num(badness, nan=np.inf)
        local = (float(finite.max()), points[finite.argmax()].tolist())
    _, point = max(comm.allgather(local))
    return "(" + ", ".join(f"{coordinate:.7g}" for coordinate in point) + ")"


@dataclass(frozen=True)
class Rows:
    """Where this rank's rows stand in a table that is the same on any number of ranks."""

    comm: MPI.Comm
    positions: Indices
    total: int

    @classmethod
    def from_keys(cls, comm: MPI.Comm, keys: Indices) -> "Rows":
        """Order rows by non-negative integer keys, each of which one rank holds."""
        width = comm.allreduce(int(keys.max(initial=0)), op=MPI.MAX) // comm.size + 1
        order = np.argsort(keys)
        cuts = np.searchsorted(keys[order], width * np.arange(1, comm.size))
        received = comm.alltoall(np.split(keys[order], cuts))
        counts = comm.allgather(sum(map(len, received)))
        places = np.argsort(np.argsort(np.concatenate(received))) + sum(counts[: comm.rank])
        answers = comm.alltoall(np.split(places, np.cumsum([len(part) for part in received])[:-1]))
        positions = np.empty(len(keys), dtype=np.int64)
        positions[order] = np.concatenate(answers)
        return cls(comm, positions, sum(counts))

    def gather(self, columns: Mapping[str, Floats]) -> Iterator[tuple[int, dict[str, Floats]]]:
        """Yield (first row, columns) in bounded pieces. The columns are empty except on rank 0."""
        for start, chosen in self._pieces():
            parts = self.comm.gather(
                (self.positions[chosen], {name: rows[chosen] for name, rows in columns.items()})
            )
            piece = {}
            if parts is not None:
                order = np.argsort(np.concatenate([positions for positions, _ in parts]))
                piece = {
                    name: np.concatenate([part[name] for _, part in parts])[order]
                    for name in columns
                }
            yield start, piece

    def scatter(self, read: Callable[[int, int], Floats], into: Floats) -> None:
        """Fill this rank's rows from `read(start, stop)`, which rank 0 calls piece by piece."""
        for start, chosen in self._pieces():
            with shared_errors(self.comm):
                stop = min(start + PIECE_ROWS, self.total)
                piece = read(start, stop) if self.comm.rank == 0 else None
            into[chosen] = self.comm.bcast(piece)[self.positions[chosen] - start]

    def _pieces(self) -> Iterator[tuple[int, Indices]]:
        order = np.argsort(self.positions)
        ordered = self.positions[order]
        for start in range(0, self.total, PIECE_ROWS):
            first, last = np.searchsorted(ordered, [start, start + PIECE_ROWS])
            yield start, order[first:last]
