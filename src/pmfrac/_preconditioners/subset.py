"""A stage that solves on some of the nodes: exactly if that is affordable, or else on patches."""

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Mask
from pmfrac._factors.choice import own_factors, own_factors_suit
from pmfrac._parallel.petsc import indices
from pmfrac._preconditioners.patches import Patches


class Subset:
    """An LU of some nodes' part of a matrix whose pattern stays. Each method is collective."""

    def __init__(self, matrix: PETSc.Mat, unknowns: PETSc.IS, part: PETSc.Mat) -> None:
        self._matrix, self._unknowns, self._part = matrix, unknowns, part
        self._own = unknowns.getIndices() - matrix.getOwnershipRange()[0]
        self._product = matrix.createVecLeft()
        self._factors = own_factors(part, np.empty(0, dtype=np.int64), False)

    def factorise(self) -> None:
        """Take the matrix's present values."""
        self._matrix.createSubMatrix(self._unknowns, self._unknowns, self._part)
        with np.errstate(all="ignore"):
            self._factors.factorise()

    def improve(self, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Change a solution on these nodes, so that they have no residual."""
        self._matrix.mult(solution, self._product)
        with np.errstate(all="ignore"):
            begun = self._factors.begin((right_side.array_r - self._product.array_r)[self._own])
            solution.array[self._own] += self._factors.finish(begun, begun[:0])


def surface_stage(matrix: PETSc.Mat, chosen: Mask, prefix: str) -> Subset | Patches:
    """Give the stage for nodes that lie on lines or surfaces, whose factors stay sparse."""
    width = matrix.getBlockSize()
    nodes = np.flatnonzero(chosen) + matrix.getOwnershipRange()[0] // width
    unknowns = PETSc.IS().createBlock(width, indices(nodes), matrix.comm)
    if unknowns.getSize():
        part = matrix.createSubMatrix(unknowns, unknowns)
        if own_factors_suit(part, 2, prefix):
            return Subset(matrix, unknowns, part)
        part.destroy()
    return Patches(matrix, chosen, 2)
