"""When our own factors serve, and PETSc's preconditioner that is made of them."""

from typing import TYPE_CHECKING, Any

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Indices
from pmfrac._parallel.petsc import given_values, has_package
from pmfrac._parallel.substructuring import (
    Substructuring,
    has_small_separator,
    repeated_solver_options,
)

if TYPE_CHECKING:
    from pmfrac._factors.split import SplitFactors

# Beyond these, MUMPS's better orderings and its distributed separators win. The benchmark
# `crossovers` measures the size in 3D.
_MOST_UNKNOWNS, _MOST_RANKS = {2: 400_000, 3: 30_000}, 8


def own_factors_suit(matrix: PETSc.Mat, dimension: int, prefix: str) -> bool:
    """Tell so for a small matrix, unless the user's options are meant for PETSc's factors."""
    is_tuned = any(given_values(prefix + part) for part in ("pc_", "sub_", "mat_"))
    is_small = matrix.getSize()[0] <= _MOST_UNKNOWNS[dimension] or not has_package("mumps")
    is_small = is_small and matrix.comm.size <= _MOST_RANKS
    return is_small and not is_tuned and has_small_separator(matrix)


def own_factors(matrix: PETSc.Mat, held: Indices, is_symmetric: bool) -> "SplitFactors":
    """Plan them. Their module loads Numba, which a run without them need not wait for."""
    from pmfrac._factors.split import SplitFactors

    return SplitFactors(matrix, held, is_symmetric)


def repeated_lu(matrix: PETSc.Mat, dimension: int, prefix: str) -> tuple[dict[str, Any], Any]:
    """Give the options of an LU that is used many times, and what a `python` one is."""
    if own_factors_suit(matrix, dimension, prefix):
        return {"pc_type": "python"}, MultifrontalLU()
    return repeated_solver_options(matrix, dimension, "lu"), Substructuring(dimension, "lu")


class MultifrontalLU:
    """A PETSc preconditioner, for a matrix whose pattern stays."""

    _factors: "SplitFactors | None" = None

    def setUp(self, preconditioner: PETSc.PC) -> None:
        if self._factors is None:
            matrix = preconditioner.getOperators()[1]
            self._factors = own_factors(matrix, np.empty(0, dtype=np.int64), False)
        with np.errstate(all="ignore"):
            self._factors.factorise()

    def apply(self, _: PETSc.PC, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
        assert self._factors is not None
        with np.errstate(all="ignore"):
            begun = self._factors.begin(right_side.array_r)
            solution.array_w[:] = self._factors.finish(begun, begun[:0])
