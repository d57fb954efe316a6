"""The unknowns that separate the ranks, and the dense factors that every rank holds on them."""

import numpy as np
from mpi4py import MPI
from scipy.linalg import lapack

from pmfrac._arrays import Floats, Indices


def separator_of(
    comm: MPI.Comm, rows: Indices, columns: Indices, most: int | None = None
) -> Indices:
    """List the lower rank's end of all ranks' couplings with others; `most` from each rank."""
    return np.unique(np.concatenate(comm.allgather(np.unique(np.minimum(rows, columns))[:most])))


class DenseFactors:
    """An LU of a matrix that is not empty."""

    def __init__(self, matrix: Floats) -> None:
        # Pivoting by rows needs rows of like size.
        self._scales = 1 / np.abs(matrix).max(axis=1, initial=1e-300)
        self._factors = lapack.dgetrf(matrix * self._scales[:, None])[:2]

    def solve(self, right_side: Floats) -> Floats:
        """Solve for a vector, or for each column of a matrix."""
        return np.asarray(lapack.dgetrs(*self._factors, (right_side.T * self._scales).T)[0])
