"""The direct path: factorise the glued rock once, and iterate on the faces' jumps alone.

The stiffness's Schur complement on the jumps is dense but small, and rank 0 keeps it.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.linalg import blas, lapack

from pmfrac._arrays import Floats
from pmfrac._mechanics.face_equations import FaceEquations
from pmfrac._mechanics.glued import glue
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._mechanics.systems import ContactSystem
from pmfrac._parallel.petsc import event, new_vector


class CondensedSystem(ContactSystem):
    """Contact iterations as small dense solves."""

    def __init__(self, stiffness: Stiffness, areas: Floats, repeated: bool) -> None:
        """`repeated` says that there will be many solves, so that their speed counts most."""
        self._comm = comm = stiffness.comm
        self._held = stiffness.jumps.ravel()
        jumps = np.arange(len(self._held)).reshape(stiffness.jumps.shape)
        super().__init__(stiffness, areas, new_vector(comm, jumps.size), jumps)
        self._counts = np.array(comm.allgather(jumps.size))
        self._rock = glue(stiffness, repeated)
        self.description = f"condensed ({self._rock.method}, dense on the faces)"
        self._complement = np.ascontiguousarray(self._rock.complement)
        self._factored: Floats | None = None
        self._free, self._free_columns = np.empty(0, dtype=bool), np.empty((0, 0))

    def solver_defaults(self) -> dict[str, Any]:
        return {"ksp_type": "preonly", "pc_type": "python"}

    def restrict(self, unknowns: Floats) -> Floats:
        return unknowns[self._held]

    def condense(self, forces: Floats) -> Floats:
        return self._rock.condense(forces)

    def expand(self, solution: Floats, forces: Floats) -> Floats:
        return self._rock.expand(solution, forces)

    def multiply(self, solution: Floats) -> Floats:
        return self._scatter(self._times(self._gather(solution)))

    def set_equations(self, equations: FaceEquations) -> None:
        super().set_equations(equations)
        dimension = self.jumps.shape[1]
        blocks = np.stack([self._elastic, self._spring], axis=1)
        gathered = self._gather(blocks.ravel(), 2 * dimension).reshape(-1, *blocks.shape[1:])
        if self._comm.rank == 0 and not np.array_equal(gathered, self._factored):  # type: ignore[arg-type]
            with event("ContactDenseFactor"):
                self._factorise_faces(gathered[:, 0], gathered[:, 1])
            self._factored = gathered

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        """Solve with the Jacobian (PETSc calls this)."""
        values = self._gather(residual.array_r)
        if len(values):
            free = self._free
            values[~free] /= self._fixed_diagonal
            if free.any():
                known = values[free]
                if values[~free].any():
                    fixed = np.where(free, 0.0, values)
                    known -= self._mixing @ self._times(fixed)
                    known -= (self._free_springs * fixed[self._columns]).sum(axis=1)
                values[free] = lapack.dgetrs(*self._factors, known, trans=1)[0]
        step.array[:] = self._scatter(values)

    def _times(self, jumps: Floats) -> Floats:
        """Read only half of the complement: memory sets the pace."""
        return blas.dsymv(1.0, self._complement.T, jumps) if len(jumps) else jumps

    def _factorise_faces(self, elastic: Floats, spring: Floats) -> None:
        """Factorise only the rows that couple faces: a held jump's row is a diagonal entry."""
        dimension = elastic.shape[1]
        is_tied = (spring * (1 - np.eye(dimension))).any(axis=2)  # to its face's other jumps
        free = (elastic.any(axis=2) | is_tied).ravel()
        if not np.array_equal(free, self._free):
            self._free, self._free_columns = free, self._complement.compress(free, axis=1)
        self._fixed_diagonal = np.einsum("fii->fi", spring).ravel()[~free]
        faces, components = np.divmod(np.flatnonzero(free), dimension)
        columns, count = faces[:, None] * dimension + np.arange(dimension), len(faces)
        mixing = (
            elastic[faces, components].ravel(),
            columns.ravel(),
            dimension * np.arange(count + 1),
        )
        self._mixing, self._columns = sparse.csr_matrix(mixing, (count, len(free))), columns
        self._free_springs = spring[faces, components]
        if count:
            matrix, (rows, at) = self._mixing @ self._free_columns, np.nonzero(free[columns])
            matrix[rows, np.cumsum(free)[columns[rows, at]] - 1] += self._free_springs[rows, at]
            self._factors = lapack.dgetrf(matrix.T, overwrite_a=True)[:2]

    def _gather(self, values: Floats, width: int = 1) -> Floats:
        if self._comm.size == 1:
            return values.copy()
        whole = np.empty(self._counts.sum() * width if self._comm.rank == 0 else 0)
        self._comm.Gatherv(np.ascontiguousarray(values), (whole, self._counts * width))
        return whole

    def _scatter(self, whole: Floats) -> Floats:
        if self._comm.size == 1:
            return whole
        values = np.empty(len(self._held))
        self._comm.Scatterv((whole, self._counts), values)
        return values
