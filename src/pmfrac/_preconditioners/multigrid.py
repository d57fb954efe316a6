"""Algebraic multigrid, from whichever package this PETSc has."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats, Indices
from pmfrac._parallel.petsc import configure, has_package, indices
from pmfrac._parallel.stored import StoredValues


def multigrid_options(dimension: int) -> dict[str, Any]:
    """Give the options of algebraic multigrid for one scalar field."""
    if not has_package("hypre"):
        return {
            "pc_type": "gamg",
            "pc_gamg_reuse_interpolation": False,
            "pc_gamg_threshold": 0.02,
            # Chebyshev's smoother needs real eigenvalues, which transport does not have.
            "mg_levels_ksp_type": "richardson",
            "mg_levels_ksp_max_it": 1,
            "mg_levels_pc_type": "sor",
        }
    return {
        "pc_type": "hypre",
        "pc_hypre_boomeramg_strong_threshold": 0.25 if dimension == 2 else 0.5,
        "pc_hypre_boomeramg_coarsen_type": "HMIS",
        "pc_hypre_boomeramg_interp_type": "ext+i",
        "pc_hypre_boomeramg_P_max": 4,
    }


class MonotoneCycle:
    """Multigrid on some unknowns of a matrix, whose rows are first made diagonally dominant.

    Positive couplings move onto the diagonal. That is less accurate, but it never diverges.
    """

    def __init__(self, matrix: PETSc.Mat, own: Indices, dimension: int, prefix: str) -> None:
        self._whole, start = matrix, matrix.getOwnershipRange()[0]
        self._unknowns = PETSc.IS().createGeneral(indices(start + own), matrix.comm)
        self._part = part = matrix.createSubMatrix(self._unknowns, self._unknowns)
        self._stored = stored = StoredValues(part)
        self._rows = stored.rows - part.getOwnershipRange()[0]
        self._is_diagonal = stored.rows == stored.columns
        self._solution, self._right_side = part.createVecs()
        self._cycle = PETSc.PC().create(matrix.comm)
        self._cycle.setOperators(part)
        configure(self._cycle, prefix, multigrid_options(dimension))

    def renew(self) -> None:
        """Take the matrix's present values."""
        self._whole.createSubMatrix(self._unknowns, self._unknowns, self._part)
        given = self._stored.read()
        values = np.minimum(given, 0.0) * ~self._is_diagonal
        sums, couplings = (np.bincount(self._rows, each) for each in (given, values))
        values[self._is_diagonal] = np.maximum(sums, 0.0) - couplings
        self._stored.write(values)

    def solve(self, right_side: Floats) -> Floats:
        """Run one cycle."""
        self._right_side.array[:] = right_side
        self._cycle.apply(self._right_side, self._solution)
        return np.array(self._solution.array_r)
