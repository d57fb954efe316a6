"""A distributed direct solver for small systems that are solved many times.

Such a factor has thousands of tiny fronts, on which a MUMPS back-solve takes many times as long
as one of a sequential solver. So each rank factorises its interior with the latter, and the
few unknowns that separate the ranks are solved for as a dense Schur complement. Where they are
not few, MUMPS takes over, or else a Krylov method on the ranks' overlapping parts.
"""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pmfrac._arrays import Floats, Indices
from pmfrac._parallel.petsc import (
    ArrayMatrix,
    configure,
    direct_solver_options,
    has_package,
    indices,
)
from pmfrac._parallel.separator import DenseFactors, separator_of
from pmfrac._parallel.stored import stored_rows

# Beyond these, MUMPS's faster factorisation and its distributed separators win.
_MOST_UNKNOWNS, _MOST_RANKS = {2: 400_000, 3: 12_000}, 8
# Every rank holds the square of this many numbers: 32 MB.
_MOST_SEPARATING = 2_000
#: What a run calls the method that stands in for a direct one.
SCHWARZ = "additive Schwarz"


def repeated_solver_options(
    matrix: PETSc.Mat, dimension: int, factorisation: str
) -> dict[str, Any]:
    """Choose the direct solver for many back-solves. `python` stands for `Substructuring`."""
    comm = matrix.comm.tompi4py()
    suits = matrix.getSize()[0] <= _MOST_UNKNOWNS[dimension] and comm.size <= _MOST_RANKS
    if has_package("mumps") and not (suits and has_small_separator(matrix)):
        return direct_solver_options(comm, factorisation)
    if comm.size == 1:
        return _sequential_options(dimension, factorisation)
    if has_small_separator(matrix):
        return {"pc_type": "python"}
    return _schwarz_options(dimension, factorisation)


def kept_lu_description(options: dict[str, Any], how_long: str = "while it serves") -> str:
    """Name what `repeated_solver_options` chose, as the preconditioner of a Krylov method."""
    if options["pc_type"] == "asm":
        return f"{SCHWARZ} (a sparse LU on each rank, kept as a preconditioner {how_long})"
    return f"direct (sparse LU, kept as a preconditioner {how_long})"


def tiny_solver_options(comm: MPI.Comm, factorisation: str) -> dict[str, Any]:
    """Have each of a few ranks factorise all of a tiny 2D system. A solve is then one exchange."""
    options = _sequential_options(2, factorisation)
    if comm.size > _MOST_RANKS:
        return direct_solver_options(comm, factorisation)
    if comm.size == 1:
        return options
    return {"pc_type": "redundant"} | {
        f"redundant_{name}": value for name, value in options.items()
    }


def has_small_separator(matrix: PETSc.Mat) -> bool:
    """Tell whether every rank can afford a dense matrix on the unknowns between the ranks."""
    return (
        matrix.comm.size == 1 or len(_separator(matrix, _MOST_SEPARATING + 1)) <= _MOST_SEPARATING
    )


def _separator(matrix: PETSc.Mat, most: int | None = None) -> Indices:
    start = matrix.getOwnershipRange()[0]
    with stored_rows(matrix) as (_, (beyond, numbers)):
        rows, columns = (
            np.repeat(np.arange(beyond.shape[0]), np.diff(beyond.indptr)),
            beyond.indices,
        )
        return separator_of(matrix.comm.tompi4py(), rows + start, numbers[columns], most)


def _schwarz_options(dimension: int, factorisation: str) -> dict[str, Any]:
    """Factorise each rank's part and a margin. The caller's tolerance then ends the iterations."""
    options = {"ksp_max_it": 2000, "pc_type": "asm", "pc_asm_overlap": 2}
    if factorisation == "cholesky":
        options |= {"ksp_type": "cg", "pc_asm_type": "basic"}
    else:
        options |= {"ksp_type": "gmres", "ksp_gmres_restart": 200}
    parts = _sequential_options(dimension, factorisation)
    return options | {f"sub_{name}": value for name, value in parts.items()}


def _sequential_options(dimension: int, factorisation: str) -> dict[str, Any]:
    # Only in 3D are the fronts large enough for dense kernels to pay.
    if factorisation == "cholesky" and dimension == 3 and has_package("suitesparse"):
        return {"pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"}
    return {
        "pc_type": factorisation,
        "pc_factor_mat_ordering_type": "amd" if has_package("suitesparse") else "nd",
        "pc_factor_zeropivot": 0.0,  # the default is absolute, and permeabilities are tiny
    }


class Substructuring:
    """A PETSc preconditioner; the interior solver's options have the prefix `sub_`."""

    def __init__(self, dimension: int, factorisation: str) -> None:
        self._options = _sequential_options(dimension, factorisation)
        self._blocks: list[PETSc.Mat] | None = None

    def setUp(self, preconditioner: PETSc.PC) -> None:
        matrix = preconditioner.getOperators()[1]
        if self._blocks is None:
            self._divide(matrix, preconditioner.getOptionsPrefix() + "sub_")
        self._blocks = matrix.createSubMatrices(self._rows, self._columns, self._blocks)
        interior, into_interior, from_interior, separator = self._blocks
        self._local.setOperators(interior)
        self._into, self._from = ArrayMatrix(into_interior), ArrayMatrix(from_interior)

        size = separator.getSize()[1]
        complement = np.zeros((size, size))
        if size and len(self._mine):
            complement[self._mine] = separator.convert("dense", PETSc.Mat()).getDenseArray()
        if size and len(self._interior):
            self._local.setUp()
            self._eliminate_interior(complement)
        self._comm.Allreduce(MPI.IN_PLACE, complement)
        self._factors = DenseFactors(complement) if size else None

    def apply(self, _: PETSc.PC, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
        values = right_side.array_r
        inner = values[self._interior]
        shared = -self._from.times(self._solve(inner))
        shared[self._mine] += values[self._separator]
        self._comm.Allreduce(MPI.IN_PLACE, shared)
        if self._factors is not None:
            shared = self._factors.solve(shared)
        solution.array[self._interior] = self._solve(inner - self._into.times(shared))
        solution.array[self._separator] = shared[self._mine]

    def _divide(self, matrix: PETSc.Mat, prefix: str) -> None:
        self._comm = matrix.comm.tompi4py()
        (start, end), separator = matrix.getOwnershipRange(), _separator(matrix)
        self._mine = np.flatnonzero((separator >= start) & (separator < end))
        self._separator = separator[self._mine] - start
        self._interior = np.setdiff1d(np.arange(end - start), self._separator)
        inner, shared, mine = (
            PETSc.IS().createGeneral(indices(chosen), comm=PETSc.COMM_SELF)
            for chosen in (self._interior + start, separator, separator[self._mine])
        )
        self._rows, self._columns = [inner, inner, shared, mine], [inner, shared, inner, shared]
        self._local = PETSc.PC().create(PETSc.COMM_SELF)
        configure(self._local, prefix, self._options)
        self._input = PETSc.Vec().createSeq(len(self._interior), comm=PETSc.COMM_SELF)
        self._output = self._input.duplicate()

    def _eliminate_interior(self, complement: Floats) -> None:
        starts, columns, values = self._into.matrix.getValuesCSR()
        rows = np.repeat(np.arange(len(self._interior)), np.diff(starts))
        order = np.argsort(columns, kind="stable")
        touched, firsts = np.unique(columns[order], return_index=True)
        for column, entries in zip(touched, np.split(order, firsts[1:]), strict=False):
            self._input.zeroEntries()
            self._input.array[rows[entries]] = values[entries]
            self._local.apply(self._input, self._output)
            complement[:, column] -= self._from.times(self._output.array_r)

    def _solve(self, values: Floats) -> Floats:
        if len(values) == 0:
            return values
        self._input.array[:] = values
        self._local.apply(self._input, self._output)
        return np.array(self._output.array_r)
