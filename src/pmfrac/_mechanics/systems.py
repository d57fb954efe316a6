"""The linear systems of contact iterations: what the three ways to solve them have in common."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats, Indices
from pmfrac._mechanics.face_equations import FaceEquations
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._parallel.petsc import direct_solver_options, event, set_diagonal_blocks, shell_matrix


class ContactSystem(ABC):
    """Equilibrium, with each face's rows replaced by its contact equations, in units of force.

    By default the system's unknowns are all of the stiffness's, and its matrix is a shell.
    """

    #: What the terminal and the summary call it.
    description: str
    #: Whether a linear solve is exact, whatever tolerance it is given.
    is_exact = True

    def __init__(
        self, stiffness: Stiffness, areas: Floats, vector: PETSc.Vec, jumps: Indices
    ) -> None:
        self.stiffness = stiffness
        self.areas = areas
        self.vector = vector
        self.jumps = jumps
        self.jacobian = shell_matrix(vector, self)
        self._elastic = self._spring = np.zeros((*jumps.shape, jumps.shape[1]))

    @abstractmethod
    def solver_defaults(self) -> dict[str, Any]:
        """Give the options of the Newton steps' KSP. A `python` preconditioner is this object."""

    def restrict(self, unknowns: Floats) -> Floats:
        """Pick the system's unknowns from the stiffness's."""
        return unknowns

    def condense(self, forces: Floats) -> Floats:
        """Turn forces on the stiffness's unknowns into the system's right-hand side."""
        return forces

    def expand(self, solution: Floats, forces: Floats) -> Floats:
        """Recover the stiffness's unknowns."""
        return solution

    def multiply(self, solution: Floats) -> Floats:
        """Give the elastic forces."""
        return self.stiffness.multiply(solution)

    def set_equations(self, equations: FaceEquations) -> None:
        """Make `jacobian` and its preconditioner those of these face equations."""
        self._elastic = equations.elastic
        self._spring = equations.spring * self.areas[:, None, None]

    def combine(self, forces: Floats) -> Floats:
        """Turn, in place, the faces' rows of forces into those of their contact equations."""
        forces[self.jumps] = np.einsum("fij,fj->fi", self._elastic, forces[self.jumps])
        return forces

    def mult(self, _: PETSc.Mat, step: PETSc.Vec, result: PETSc.Vec) -> None:
        """Multiply by the Jacobian (PETSc calls this)."""
        values = step.array_r
        forces = self.combine(self.multiply(values))
        forces[self.jumps] += np.einsum("fij,fj->fi", self._spring, values[self.jumps])
        result.array[:] = forces


class AssembledSystem(ContactSystem):
    """The Jacobian as a sparse matrix, factorised anew at each iteration, as in the paper."""

    description = "direct (sparse LU at each iteration)"

    def __init__(self, stiffness: Stiffness, areas: Floats) -> None:
        super().__init__(stiffness, areas, stiffness.matrix.createVecRight(), stiffness.jumps)
        dimension = self.jumps.shape[1]
        nodes = self.vector.getLocalSize() // dimension
        self._mixing = PETSc.Mat().createAIJ(
            stiffness.matrix.getSizes(), dimension, nnz=dimension, comm=stiffness.comm
        )
        set_diagonal_blocks(
            self._mixing, np.arange(nodes), np.tile(np.eye(dimension), (nodes, 1, 1))
        )
        self._springs = self._mixing.duplicate()
        self._product = self._mixing.matMult(stiffness.matrix)
        self.jacobian = self._product.copy()
        self.jacobian.setOption(PETSc.Mat.Option.SYMMETRIC, False)

    def solver_defaults(self) -> dict[str, Any]:
        return {"ksp_type": "gmres", "ksp_pc_side": "right"} | direct_solver_options(
            self.stiffness.comm, "lu"
        )

    def set_equations(self, equations: FaceEquations) -> None:
        super().set_equations(equations)
        nodes = self.jumps[:, 0] // self.jumps.shape[1]
        with event("ContactAssemble"):
            set_diagonal_blocks(self._mixing, nodes, self._elastic)
            set_diagonal_blocks(self._springs, nodes, self._spring)
            self._mixing.matMult(self.stiffness.matrix, result=self._product)
            self._product.copy(self.jacobian, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            self.jacobian.axpy(1.0, self._springs, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
