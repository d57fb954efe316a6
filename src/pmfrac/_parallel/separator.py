"""The unknowns that separate the ranks, and the dense factors that every rank holds on them."""

import numpy as np
from mpi4py import MPI
from scipy.linalg import lapack

from pmfrac._arrays import Floats, Indices


def separator_of(
    comm: MPI.Comm, rows: Indices, columns: Indices, most: int | None = None
) -> Indices:
    """List one end of all ranks' couplings with others; `most` from each rank.

    It is the lower rank's, or else the higher's: whoever owns the nodes on a border has fewer.
    """
    ends = [np.unique(pick(rows, columns))[:most] for pick in (np.minimum, np.maximum)]
    sides = zip(*comm.allgather(ends), strict=True)
    return min((np.unique(np.concatenate(side)) for side in sides), key=len)


class DenseFactors:
    """An LU of a matrix that is not empty."""

    def __init__(self, matrix: Floats) -> None:
        # Pivoting by rows needs rows of like size.
        self._scales = 1 / np.abs(matrix).max(axis=1, initial=1e-300)
        self._factors = lapack.dgetrf(matrix * self._scales[:, None])[:2]

    def solve(self, right_side: Floats) -> Floats:
        """Solve for a vector, or for each column of a matrix."""
        return np.asarray(lapack.dgetrs(*self._factors, (right_side.T * self._scales).T)[0])
