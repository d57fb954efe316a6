"""A child process that measures a case's stiffness: MEASURE ANSWER_FILE OPTIONS..."""

import sys
import time
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

from pmfrac._case import read_options
from pmfrac._errors import InputError, SolverError
from pmfrac._mechanics.model import Mechanics
from pmfrac._mechanics.space import DisplacementSpace
from pmfrac._mesh.domain import Domain, build_domain, read_source
from pmfrac._parallel.petsc import configure, has_package, petsc_scope
from pmfrac._running.command import fail

_AMD = 0


def _unknowns(domain: Domain) -> int:
    return int(DisplacementSpace(domain.mesh).numbering.total * domain.mesh.dimension)


def _cholesky(domain: Domain) -> float:
    """Time the yardstick: MUMPS's analysis and factorisation, with the AMD ordering."""
    if not has_package("mumps"):
        raise InputError("the yardstick needs a PETSc with MUMPS")
    matrix = Mechanics(domain).stiffness.matrix
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    factor = PETSc.PC().create(matrix.comm)
    factor.setOperators(matrix)
    options = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    configure(factor, "yardstick_", options | {"mat_mumps_icntl_7": _AMD})
    started = time.perf_counter()
    factor.setUp()
    seconds = time.perf_counter() - started
    status, ordering = (factor.getFactorMatrix().getMumpsInfog(place) for place in (1, 7))
    if status < 0 or ordering != _AMD:
        raise SolverError(f"MUMPS gave status {status} and ordering {ordering} for the yardstick")
    return seconds


def _main(measure: str, answer: str, *words: str) -> int:
    comm = MPI.COMM_WORLD
    try:
        # Multigrid factorises nothing until it solves.
        options = read_options([*words, "-contact_solver", "multigrid"])
        with petsc_scope(comm, options.petsc):
            domain = build_domain(comm, read_source(comm, options))
            value = {"unknowns": _unknowns, "cholesky": _cholesky}[measure](domain)
    except Exception as error:
        return fail(comm, error)
    Path(answer).write_text(str(value), encoding="utf-8")
    return 0


if __name__ == "__main__":
    sys.exit(_main(*sys.argv[1:]))
