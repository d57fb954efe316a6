"""The SNES that both coupled solvers use: a residual x - g(x), with a matrix-free tangent."""

from typing import Protocol

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pmfrac._arrays import Floats
from pmfrac._parallel.collective import global_sum
from pmfrac._parallel.newton import Iteration, Newton, StopRequest
from pmfrac._parallel.petsc import event, is_given, new_vector, shell_matrix

# The inner solves leave about this much noise, relative to the unknown.
_NOISE = 1e-11


class CoupledIteration(Iteration, Protocol):
    def tangent(self, change: Floats) -> Floats:
        """Differentiate g at the last iterate."""


class CouplingSnes:
    """Its options have the prefix `coupling_`."""

    def __init__(self, comm: MPI.Comm, size: int, most_iterations: int, stop: StopRequest) -> None:
        self.comm, solution = comm, new_vector(comm, size)
        self._adapts_tolerance = not is_given("coupling_ksp_rtol")
        defaults = {
            "snes_rtol": 1e-6,
            "snes_max_it": most_iterations,
            "snes_max_linear_solve_fail": 10**6,
            "ksp_type": "gmres",
            "ksp_gmres_restart": 200,
            "ksp_max_it": 200,
            # A tight, closed face magnifies a direction so much that one pass loses orthogonality.
            "ksp_gmres_cgs_refinement_type": "refine_always",
            "pc_type": "none",
            "mat_mffd_err": 1e-6,
        }
        self.newton = Newton("coupling_", defaults, solution, (shell_matrix(solution, self),), stop)
        self.linear_iterations = 0

    def solve(self, iteration: CoupledIteration, start: Floats) -> int:
        """Give the converged reason."""
        try:
            with event("CouplingSolve"):
                return self.newton.solve(iteration, start)
        finally:
            self.linear_iterations += self.newton.snes.getLinearSolveIterations()

    def norm(self, values: Floats) -> float:
        """Give the Euclidean norm over all ranks."""
        return float(np.sqrt(global_sum(self.comm, values @ values)))

    def tolerance(self, change: float, values: Floats, tightening: float) -> float:
        """Give the tolerance for unknowns that have changed so much over the time step."""
        given = self.newton.tolerances
        wanted = max(given.relative * change, given.absolute) * tightening
        return wanted + _NOISE * self.norm(values)

    def set_linear_tolerance(self, relative: float) -> None:
        """Set the Krylov tolerance, unless the user has."""
        if self._adapts_tolerance:
            self.newton.ksp.setTolerances(rtol=relative)

    @property
    def last_linear_solve_converged(self) -> bool:
        return bool(self.newton.ksp.getConvergedReason() > 0)

    def mult(self, _: PETSc.Mat, change: PETSc.Vec, result: PETSc.Vec) -> None:
        """Multiply by the residual's Jacobian (PETSc calls this)."""

        def tangent(running: CoupledIteration) -> Floats:
            self.newton.heed_stop()
            with event("CouplingTangent"):
                return running.tangent(change.array_r)

        result.array[:] = change.array_r - self.newton.guarded(tangent, 0.0)
