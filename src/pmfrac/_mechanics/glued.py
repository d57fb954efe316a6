"""The rock with all its jumps held: positive definite, even where fractures cut a block loose."""

from typing import Protocol

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats
from pmfrac._errors import SolverError
from pmfrac._factors.choice import own_factors, own_factors_suit
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._parallel.petsc import (
    attach,
    configure,
    direct_solver_options,
    event,
    given_values,
    has_package,
    indices,
    reason_name,
    request_schur_complement,
    schur_complement,
    solves_beside_schur_complement,
    with_callbacks,
)
from pmfrac._parallel.substructuring import SCHWARZ, Substructuring, repeated_solver_options

_ADVICE = "If memory is short, try -contact_solver multigrid."
_FACTORISED = "one Cholesky factorisation"


class GluedRock(Protocol):
    """Every method is collective."""

    #: The stiffness's Schur complement on all the jumps. It is empty, except on rank 0.
    complement: Floats
    #: How it solves, in a few words.
    method: str

    def condense(self, forces: Floats) -> Floats:
        """Give the forces that this rank's jumps feel while they are zero."""

    def expand(self, jumps: Floats, forces: Floats) -> Floats:
        """Give all the unknowns."""


def glue(stiffness: Stiffness, repeated: bool) -> GluedRock:
    """Factorise. `repeated` says that there will be many solves, so their speed counts most."""
    suits = own_factors_suit(stiffness.matrix, stiffness.jumps.shape[1], "stiffness_")
    with event("StiffnessFactor"):
        if repeated and suits and not given_values("stiffness_"):
            return _ByHalves(stiffness)
        return _ByPetsc(stiffness, repeated)


class _ByHalves:
    """Condensing is the first half of one solve, and expanding the second.

    They share it if they are given the very same forces, which must not change in between.
    """

    method = _FACTORISED

    def __init__(self, stiffness: Stiffness) -> None:
        self._factors = own_factors(stiffness.matrix, stiffness.jumps.ravel(), True)
        complement = self._factors.factorise()
        self.complement = np.empty((0, 0)) if stiffness.comm.rank else complement.copy()
        self._last: tuple[Floats, Floats] | None = None

    def condense(self, forces: Floats) -> Floats:
        with event("StiffnessSolve"):
            return self._factors.condensed(self._begun(forces))

    def expand(self, jumps: Floats, forces: Floats) -> Floats:
        with event("StiffnessSolve"):
            return self._factors.finish(self._begun(forces), jumps)

    def _begun(self, forces: Floats) -> Floats:
        if self._last is None or forces is not self._last[0]:
            self._last = forces, self._factors.begin(forces)
        return self._last[1]


class _ByPetsc:
    """A KSP with the prefix `stiffness_` solves for each."""

    def __init__(self, stiffness: Stiffness, repeated: bool) -> None:
        self._stiffness, self._comm, self._held = stiffness, stiffness.comm, stiffness.jumps.ravel()
        self._counts = np.array(self._comm.allgather(len(self._held)))
        self._forces, self._solution = stiffness.matrix.createVecs()
        self.complement = self._factorise(repeated)
        self.method = SCHWARZ if self._glued.getPC().getType() == "asm" else _FACTORISED

    def condense(self, forces: Floats) -> Floats:
        if self._counts.sum() == 0:
            return np.empty(0)
        return np.asarray(forces[self._held] - self._stiffness.jump_rows.times(self._solve(forces)))

    def expand(self, jumps: Floats, forces: Floats) -> Floats:
        unknowns = self._solve(forces - self._stiffness.jump_rows.transposed_times(jumps))
        unknowns[self._held] = jumps
        return unknowns

    def _factorise(self, repeated: bool) -> Floats:
        """Set the glued solver up, and give the Schur complement (empty except on rank 0)."""
        matrix, comm = self._stiffness.matrix, self._comm
        defaults = direct_solver_options(comm, "cholesky")
        if repeated or not has_package("mumps"):
            defaults = repeated_solver_options(matrix, self._stiffness.jumps.shape[1], "cholesky")
        solver = self._glued = with_callbacks(PETSc.KSP().create(comm))
        configure(solver, "stiffness_", {"ksp_type": "preonly", "ksp_rtol": 1e-13} | defaults)
        attach(solver, Substructuring(self._stiffness.jumps.shape[1], "cholesky"))
        preconditioner = solver.getPC()
        if self._counts.sum() == 0:
            solver.setOperators(matrix)
            solver.setUp()
            return np.empty((0, 0))
        kinds = (solver.getType(), preconditioner.getType(), preconditioner.getFactorSolverType())
        if kinds == ("preonly", "cholesky", "mumps") and solves_beside_schur_complement(comm):
            return self._complement_by_mumps(preconditioner)

        glued = matrix.copy()
        glued.zeroRowsColumns(indices(self._held + self._stiffness.start))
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
        preconditioner.setOperators(self._stiffness.matrix)
        preconditioner.setFactorSetUpSolverType()
        factor = preconditioner.getFactorMatrix()
        factor.setOptionsPrefix(preconditioner.getOptionsPrefix())
        held = self._gather(self._held + self._stiffness.start)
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
            forces = self._gather(self._stiffness.jump_rows.times(unknowns))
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

    def _gather(self, values: Floats) -> Floats:
        return np.concatenate(self._comm.gather(values) or [values[:0]])
