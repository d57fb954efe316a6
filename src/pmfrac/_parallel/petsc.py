"""Our use of PETSc's options and logging, and all that differs between its versions.

petsc4py 3.18 does not wrap a few C functions that we need, so they are called through ctypes.
"""

import ctypes
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError, SolverError
from pmfrac._parallel.garbage import own_garbage

OptionValues = Mapping[str, Any]
_EVENT_NAMES = """
    ContactAssemble ContactDenseFactor ContactSolve CouplingSolve CouplingTangent
    DisplacementSpace ExternalForces FlowAssemble FlowJacobian FlowNetwork FlowResidual
    FlowSolve HeatSolve MeshClosures MeshCreate MeshRead MultigridSetUp MultigridTransfer
    MultigridSmooth
    StiffnessAssemble StiffnessFactor StiffnessSolve WriteCheckpoint WriteFields
"""
_calling_back: list[Any] = []


def has_package(name: str) -> bool:
    """Tell whether this PETSc has an external package that `-petsc_without` does not hide."""
    hidden = PETSc.Options().getString("petsc_without", "").split(",")
    return name not in hidden and bool(PETSc.Sys.hasExternalPackage(name))


def indices(values: Any) -> Indices:
    """Convert to PETSc's integer type."""
    return np.ascontiguousarray(values, dtype=PETSc.IntType)


def new_vector(comm: MPI.Comm, local_size: int, block_size: int = 1) -> PETSc.Vec:
    """Make a distributed vector of zeros."""
    vector = PETSc.Vec().create(comm)
    vector.setSizes((local_size, None), block_size)
    vector.setType("standard")
    vector.zeroEntries()
    return vector


def shell_matrix(template: PETSc.Vec, context: Any) -> PETSc.Mat:
    """Make a square matrix whose product is `context.mult`."""
    sizes = template.getSizes()
    matrix = PETSc.Mat().createPython((sizes, sizes), context=context, comm=template.comm)
    matrix.setUp()
    return with_callbacks(matrix)


class ArrayMatrix:
    """A distributed matrix that multiplies each rank's part of a vector, given as an array."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.matrix = matrix
        self._right, self._left = matrix.createVecs()

    def times(self, values: Floats) -> Floats:
        """Multiply by the matrix."""
        self._right.array[:] = values
        self.matrix.mult(self._right, self._left)
        return np.array(self._left.array_r)

    def transposed_times(self, values: Floats) -> Floats:
        """Multiply by its transpose."""
        self._left.array[:] = values
        self.matrix.multTranspose(self._left, self._right)
        return np.array(self._right.array_r)


def set_diagonal_blocks(matrix: PETSc.Mat, nodes: Indices, blocks: Floats) -> None:
    """Replace the diagonal blocks of some of this rank's nodes."""
    if len(nodes):
        rows = indices(nodes[:, None] + matrix.getOwnershipRange()[0] // blocks.shape[1])
        matrix.setValuesBlockedRCV(rows, rows, np.ascontiguousarray(blocks).reshape(len(nodes), -1))
    matrix.assemble()


def block_rows(matrix: PETSc.Mat, width: int) -> sparse.bsr_matrix:
    """Copy this rank's rows, by square blocks."""
    shape = matrix.getLocalSize()[0], matrix.getSize()[1]
    return sparse.csr_matrix(matrix.getValuesCSR()[::-1], shape).tobsr((width, width))


def set_block_rows(
    matrix: PETSc.Mat,
    nodes: Indices,
    starts: Indices,
    columns: Indices,
    blocks: Floats,
    adds: bool = False,
) -> None:
    """Set, or add to, the rows of some nodes, given as in a BSR matrix. Indices are global."""
    if len(blocks):
        width = blocks.shape[1]
        shape = len(nodes) * width, matrix.getSize()[1]
        rows = sparse.bsr_matrix((blocks, columns, starts), shape).tocsr()
        unknowns = indices(nodes[:, None] * width + np.arange(width)).ravel()
        matrix.setValuesIJV(indices(rows.indptr), indices(rows.indices), rows.data, adds, unknowns)


def with_callbacks(solver: Any) -> Any:
    """Have an object that calls back into Python destroyed when the current scope ends.

    Left to PETSc's own clean-up, it would call into an interpreter that has already shut down.
    """
    _calling_back.append(solver)
    return solver


@contextmanager
def petsc_scope(comm: MPI.Comm, values: OptionValues) -> Iterator[None]:
    """Put one run's options in PETSc's global database, and leave nothing of the run behind."""
    earlier = len(_calling_back)
    database = PETSc.Options()
    before = _given()
    for name, value in values.items():
        database.setValue(name, value)
    together = True
    with own_garbage() as collect:
        try:
            yield
        except BaseException as error:
            # After any other error, the other ranks may be elsewhere and would not answer.
            together = comm.size == 1 or isinstance(error, InputError | SolverError)
            raise
        finally:
            if together:
                release_callbacks(earlier)
                collect()
                PETSc.garbage_cleanup(PETSc.Comm(comm))
            for name, value in _given().items():
                if name not in before:
                    database.delValue(name)
                elif before[name] != value:
                    database.setValue(name, before[name])


def release_callbacks(kept: int = 0) -> None:
    """Destroy, collectively, all but the first `kept` objects given to `with_callbacks`."""
    while len(_calling_back) > kept:
        solver = _calling_back.pop()
        # An exception's frames may hold a solver until the program ends, so take its parts out.
        if solver and isinstance(solver, PETSc.KSP):
            solver.getPC().setType("none")
        elif solver and isinstance(solver, PETSc.SNES):
            solver.reset()
        solver.destroy()


def is_given(name: str) -> bool:
    """Tell whether PETSc's database holds an option, without marking it as used."""
    return name.lower() in _given()


def _given() -> dict[str, Any]:
    """PETSc's database. It takes P_max and p_max for one name, so we must too."""
    return {name.lower(): value for name, value in PETSc.Options().getAll().items()}


def given_values(prefix: str) -> dict[str, str]:
    """Give the options in PETSc's database that start with a prefix."""
    return {name: value for name, value in _given().items() if name.startswith(prefix)}


def configure(solver: Any, prefix: str, defaults: OptionValues) -> None:
    """Set a solver up from the options with its prefix; the user's win over `defaults`."""
    database = PETSc.Options()
    given = _given()
    for name, value in defaults.items():
        if (prefix + name).lower() not in given:
            database.setValue(prefix + name, value)
    solver.setOptionsPrefix(prefix)
    try:
        solver.setFromOptions()
    except PETSc.Error as error:
        raise InputError(f"PETSc refuses a -{prefix}* option: {explain(error)}") from None


def attach(solver: PETSc.KSP, context: Any) -> None:
    """Make `context` the KSP's preconditioner, if its options chose a `python` one."""
    preconditioner = solver.getPC()
    if preconditioner.getType() == "python" and preconditioner.getPythonContext() is None:
        preconditioner.setPythonContext(context)


def require_newton(snes: PETSc.SNES) -> None:
    """Refuse a SNES type that would skip our line search or our test of convergence."""
    if snes.getType() != "newtonls":
        raise InputError(
            f"-{snes.getOptionsPrefix()}snes_type {snes.getType()}: this solver has a line search "
            "and a test of convergence of its own, which need newtonls"
        )


def explain(error: PETSc.Error) -> str:
    """Reduce one of PETSc's errors to its cause, without the call stack."""
    lines = [line.split("] ", 1)[-1].strip() for line in str(error).splitlines()[1:]]
    return " ".join(line for line in lines if "() at " not in line) or str(error)


def direct_solver_options(comm: MPI.Comm, factorisation: str) -> dict[str, Any]:
    """Choose the options of a sparse `lu` or `cholesky` solver that this PETSc has."""
    if has_package("mumps"):
        return {
            "pc_type": factorisation,
            "pc_factor_mat_solver_type": "mumps",
            # Our diagonals are strong already, and permuting for larger ones can fill the factor.
            "mat_mumps_icntl_6": 0,
            "mat_mumps_icntl_14": 100,  # room for pivoting, and for uneven parallel fronts
        }
    if comm.size == 1:
        return {"pc_type": factorisation, "pc_factor_mat_ordering_type": "nd"}
    return {
        "pc_type": "redundant",
        "redundant_pc_type": factorisation,
        "redundant_pc_factor_mat_ordering_type": "nd",
    }


def reason_name(kind: Any, reason: int) -> str:
    """Name a converged reason of `PETSc.SNES` or `PETSc.KSP`."""
    names = (name for name, value in vars(kind.ConvergedReason).items() if value == reason)
    return next(names, str(reason))


def event(name: str) -> Any:
    """Give the log event, a context manager, that `-log_view` lists under this name."""
    return _events()[name]


@cache
def _events() -> dict[str, Any]:
    # All ranks must register them in one order, though some occur on rank 0 alone.
    return {name: PETSc.Log.Event(name) for name in _EVENT_NAMES.split()}


def was_used(name: str) -> bool:
    """Tell whether PETSc has read an option."""
    used = ctypes.c_int(0)
    call("PetscOptionsUsed", None, name.encode(), ctypes.byref(used))
    return bool(used.value)


def solves_beside_schur_complement(comm: MPI.Comm) -> bool:
    """Tell whether a factor that left a complement can also solve; in parallel, 3.26 refuses."""
    return bool(comm.size == 1 or PETSc.Sys.getVersion() < (3, 19))


def request_schur_complement(factor: PETSc.Mat, unknowns: Indices) -> None:
    """Have MUMPS stop short of `unknowns`, which rank 0 lists."""
    listed = PETSc.IS().createGeneral(indices(unknowns), comm=factor.comm)
    call("MatFactorSetSchurIS", ctypes.c_void_p(factor.handle), ctypes.c_void_p(listed.handle))


def schur_complement(factor: PETSc.Mat, size: int) -> Floats:
    """Copy, on rank 0, the symmetric Schur complement that the factorisation left."""
    matrix, values = ctypes.c_void_p(), ctypes.POINTER(ctypes.c_double)()
    call("MatFactorGetSchurComplement", ctypes.c_void_p(factor.handle), ctypes.byref(matrix), None)
    call("MatDenseGetArrayRead", matrix, ctypes.byref(values))
    # MUMPS fills one triangle, and which one PETSc then shows depends on its version.
    stored = np.ctypeslib.as_array(values, (size, size))
    triangle = np.tril(stored) if np.tril(stored, -1).any() else np.triu(stored)
    call("MatDenseRestoreArrayRead", matrix, ctypes.byref(values))
    complement: Floats = triangle + triangle.T
    np.fill_diagonal(complement, triangle.diagonal())
    return complement


def call(function: str, *arguments: Any) -> None:
    """Call one of PETSc's C functions."""
    code = getattr(_library(), function)(*arguments)
    if code:
        raise PETSc.Error(code)


@cache
def _library() -> ctypes.CDLL:
    return ctypes.CDLL(PETSc.__file__)
