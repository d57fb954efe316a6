"""Anderson's acceleration of a fixed point (Walker and Ni, 2011).

PETSc's own could not take a map that changes on the way, nor iterates that are kept within bounds.
"""

import numpy as np
from mpi4py import MPI

from pmfrac._arrays import Floats
from pmfrac._parallel.collective import global_sum

# Directions that are dependent on the others to this part of their squared length are left out.
_DEPENDENT = 1e-10


class Anderson:
    """Only the first `judged` entries of each rank count; the others follow."""

    def __init__(self, comm: MPI.Comm, judged: int, damping: float, depth: int) -> None:
        self._comm, self._judged, self._damping = comm, judged, damping
        self._arguments: list[Floats] = []
        self._misfits: list[Floats] = []
        self._depth = depth

    def next(self, argument: Floats, image: Floats) -> Floats:
        """Give the next argument (collective)."""
        self._arguments = [*self._arguments[-self._depth :], argument]
        self._misfits = [*self._misfits[-self._depth :], image - argument]
        moves, changes = np.diff(self._arguments, axis=0), np.diff(self._misfits, axis=0)
        proposed = argument + self._damping * self._misfits[-1]
        if len(moves):
            judged = np.vstack([changes, self._misfits[-1]])[:, : self._judged]
            products = global_sum(self._comm, judged[:-1] @ judged.T)
            lengths = np.sqrt(np.maximum(products.diagonal(), 1e-300))
            scaled = products[:, :-1] / lengths / lengths[:, None]
            weights = np.linalg.lstsq(scaled, products[:, -1] / lengths, _DEPENDENT)[0] / lengths
            proposed -= weights @ (moves + self._damping * changes)
        return np.asarray(proposed)
