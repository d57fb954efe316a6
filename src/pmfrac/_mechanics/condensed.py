"""The direct path: factorise the glued rock once, and iterate on the faces' jumps alone.

With all jumps held, the stiffness is positive definite even where fractures cut a block loose.
Its Schur complement on the jumps is dense but small, and rank 0 keeps it.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.linalg import lapack

from pmfrac._arrays import Floats
from pmfrac._errors import SolverError
from pmfrac._mechanics.laws.interface import FaceEquations
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._mechanics.systems import ContactSystem
from pmfrac._parallel.petsc import (
    attach,
    configure,
    direct_solver_options,
    event,
    has_package,
    indices,
    new_vector,
    reason_name,
    request_schur_complement,
    schur_complement,
    solves_beside_schur_complement,
    with_callbacks,
)
from pmfrac._parallel.substructuring import Substructuring, repeated_solver_options

_ADVICE = "If memory is short, try -contact_solver multigrid."


class CondensedSystem(ContactSystem):
    """Contact iterations as small dense solves."""

    description = "condensed (one Cholesky factorisation, dense on the faces)"

    def __init__(self, stiffness: Stiffness, areas: Floats, repeated: bool) -> None:
        """`repeated` says that there will be many solves, so that their speed counts most."""
        self._comm = comm = stiffness.comm
        self._held = stiffness.jumps.ravel()
        jumps = np.arange(len(self._held)).reshape(stiffness.jumps.shape)
        super().__init__(stiffness, areas, new_vector(comm, jumps.size), jumps)
        self._counts = np.array(comm.allgather(jumps.size))
        self._forces, self._solution = stiffness.matrix.createVecs()
        with event("StiffnessFactor"):
            self._complement = self._factorise(repeated)
        self._factored: Floats | None = None

    def solver_defaults(self) -> dict[str, Any]:
        return {"ksp_type": "preonly", "pc_type": "python"}

    def restrict(self, unknowns: Floats) -> Floats:
        return unknowns[self._held]

    def condense(self, forces: Floats) -> Floats:
        if self._counts.sum() == 0:
            return np.empty(0)
        return np.asarray(forces[self._held] - self.stiffness.jump_rows.times(self._solve(forces)))

    def expand(self, solution: Floats, forces: Floats) -> Floats:
        unknowns = self._solve(forces - self.stiffness.jump_rows.transposed_times(solution))
        unknowns[self._held] = solution
        return unknowns

    def multiply(self, solution: Floats) -> Floats:
        return self._scatter(self._complement @ self._gather(solution))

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
                known = values[free] - self._free_rows @ np.where(free, 0.0, values)
                values[free] = lapack.dgetrs(*self._factors, known, trans=1)[0]
        step.array[:] = self._scatter(values)

    def _factorise_faces(self, elastic: Floats, spring: Floats) -> None:
        """Factorise only the rows that couple faces: a held jump's row is a diagonal entry."""
        dimension = elastic.shape[1]
        self._free = free = elastic.any(axis=2).ravel()
        self._fixed_diagonal = np.einsum("fii->fi", spring).ravel()[~free]
        faces, components = np.divmod(np.flatnonzero(free), dimension)
        rows = np.zeros((len(faces), len(free)))
        for axis in range(dimension):
            rows += (
                elastic[faces, components, axis, None] * self._complement[faces * dimension + axis]
            )
            rows[np.arange(len(faces)), faces * dimension + axis] += spring[faces, components, axis]
        self._free_rows = rows
        if free.any():
            self._factors = lapack.dgetrf(rows.compress(free, axis=1).T, overwrite_a=True)[:2]

    def _factorise(self, repeated: bool) -> Floats:
        """Set the glued solver up, and give the Schur complement (empty except on rank 0)."""
        matrix, comm = self.stiffness.matrix, self._comm
        defaults = direct_solver_options(comm, "cholesky")
        if repeated or not has_package("mumps"):
            defaults = repeated_solver_options(matrix, self.jumps.shape[1], "cholesky")
        solver = self._glued = with_callbacks(PETSc.KSP().create(comm))
        configure(solver, "stiffness_", {"ksp_type": "preonly", "ksp_rtol": 1e-13} | defaults)
        attach(solver, Substructuring(self.jumps.shape[1], "cholesky"))
        preconditioner = solver.getPC()
        if self._counts.sum() == 0:
            solver.setOperators(matrix)
            solver.setUp()
            return np.empty((0, 0))
        kinds = (solver.getType(), preconditioner.getType(), preconditioner.getFactorSolverType())
        if kinds == ("preonly", "cholesky", "mumps") and solves_beside_schur_complement(comm):
            return self._complement_by_mumps(preconditioner)

        glued = matrix.copy()
        glued.zeroRowsColumns(indices(self._held + self.stiffness.start))
        glued.setDiagonal(matrix.getDiagonal())
        glued.setOption(PETSc.Mat.Option.SPD, True)
        solver.setOperators(glued)
        if not has_package("mumps"):
            return self._complement_by_columns()
        preconditioner = PETSc.PC().create(comm)
        configure(preconditioner, "stiffness_complement_", direct_solver_options(comm, "cholesky"))
        complement = self._complement_by_mumps(preconditioner)
        preconditioner.destroy()
        return complement

    def _complement_by_mumps(self, preconditioner: PETSc.PC) -> Floats:
        """Take the complement that MUMPS leaves when it stops short of the jumps."""
        preconditioner.setOperators(self.stiffness.matrix)
        preconditioner.setFactorSetUpSolverType()
        factor = preconditioner.getFactorMatrix()
        factor.setOptionsPrefix(preconditioner.getOptionsPrefix())
        held = self._gather((self._held + self.stiffness.start).astype(float))
        request_schur_complement(factor, held)
        preconditioner.setUp()
        if (code := factor.getMumpsInfog(1)) < 0:
            raise SolverError(f"MUMPS could not factorise the stiffness (error {code}). {_ADVICE}")
        factor.setMumpsIcntl(26, 0)  # solves then hold the jumps at zero
        return schur_complement(factor, len(held)) if len(held) else np.empty((0, 0))

    def _complement_by_columns(self) -> Floats:
        size = int(self._counts.sum()) if self._comm.rank == 0 else 0
        no_forces = np.zeros(self._forces.getLocalSize())
        complement = np.empty((size, size))
        mine = np.arange(len(self._held)) + self._counts[: self._comm.rank].sum()
        for column in range(self._counts.sum()):
            unknowns = self.expand((mine == column).astype(float), no_forces)
            forces = self._gather(self.stiffness.jump_rows.times(unknowns))
            if size:
                complement[column] = forces
        return complement

    def _solve(self, forces: Floats) -> Floats:
        self._forces.array[:] = forces
        self._forces.array[self._held] = 0.0
        with event("StiffnessSolve"):
            self._glued.solve(self._forces, self._solution)
        if (reason := self._glued.getConvergedReason()) < 0:
            raise SolverError(
                f"the stiffness solver failed ({reason_name(PETSc.KSP, reason)}). {_ADVICE}"
            )
        unknowns: Floats = self._solution.array_r.copy()
        unknowns[self._held] = 0.0
        return unknowns

    def _gather(self, values: Floats, width: int = 1) -> Floats:
        whole = np.empty(self._counts.sum() * width if self._comm.rank == 0 else 0)
        self._comm.Gatherv(np.ascontiguousarray(values), (whole, self._counts * width))
        return whole

    def _scatter(self, whole: Floats) -> Floats:
        values = np.empty(len(self._held))
        self._comm.Scatterv((whole, self._counts), values)
        return values
