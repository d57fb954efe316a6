"""The values of a sparse matrix, where PETSc stores them.

petsc4py reads and writes them row by row, which takes about as long as a small factorisation.
"""

import ctypes
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats, Indices
from pmfrac._parallel.petsc import call, indices

_Integers = ctypes.POINTER(np.ctypeslib.as_ctypes_type(PETSc.IntType))


class StoredValues:
    """This rank's part of an assembled AIJ matrix, whose pattern must not change."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self._matrix = matrix
        (start, end), (starts, columns, _) = matrix.getOwnershipRange(), matrix.getValuesCSR()
        is_beyond = (columns < start) | (columns >= end)
        #: Each stored value's place in row-by-row order. Those in this rank's columns come first.
        self.order = np.argsort(is_beyond, kind="stable")
        self.rows = np.repeat(np.arange(start, end), np.diff(starts))[self.order]
        self.columns = columns[self.order].astype(np.int64)
        self._cut = len(columns) - int(is_beyond.sum())

    def read(self) -> Floats:
        """Copy the values."""
        values = np.empty(len(self.rows))
        self.copy_to(values)
        return values

    def copy_to(self, values: Floats) -> None:
        """Copy them into room that is there."""
        for block, part in self._blocks(values):
            with _array_of(block, len(part), "Read") as stored:
                part[:] = stored

    @contextmanager
    def lent(self) -> Iterator[Floats]:
        """Give a sequential matrix's values to read, without a copy."""
        (first,) = _parts_of(self._matrix)[0]
        with _array_of(first, len(self.rows), "Read") as stored:
            yield stored

    def write(self, values: Floats) -> None:
        """Replace the values (collective)."""
        for block, part in self._blocks(values):
            with _array_of(block, len(part), "") as stored:
                stored[:] = part
        self._matrix.assemble()

    def _blocks(self, values: Floats) -> list[tuple[ctypes.c_void_p, Floats]]:
        parts = values[: self._cut], values[self._cut :]
        return list(zip(_parts_of(self._matrix)[0], parts, strict=False))


@contextmanager
def stored_rows(matrix: PETSc.Mat) -> Iterator[list[tuple[sparse.csr_matrix, Indices]]]:
    """Lend this rank's rows without a copy, in parts, each with its columns' global numbers.

    The first part has this rank's own columns.
    """
    blocks, beyond = _parts_of(matrix)
    with ExitStack() as loans:
        own, *rest = (loans.enter_context(_rows_of(block)) for block in blocks)
        parts = [(own, np.arange(*matrix.getOwnershipRangeColumn()))]
        yield parts + [(rows, _viewed(beyond, rows.shape[1]).astype(np.int64)) for rows in rest]


def copied_part(matrix: PETSc.Mat, rows: Indices, columns: Indices) -> sparse.csr_matrix:
    """Fetch a few rows from any ranks, in the order of these global numbers (collective)."""
    sets = [
        PETSc.IS().createGeneral(indices(np.sort(chosen)), comm=PETSc.COMM_SELF)
        for chosen in (rows, columns)
    ]
    (part,) = matrix.createSubMatrices(sets[:1], sets[1:])
    starts, places, values = part.getValuesCSR()
    part.destroy()
    ordered = values, np.argsort(columns, kind="stable")[places], starts
    return sparse.csr_matrix(ordered, (len(rows), len(columns)))[np.argsort(np.argsort(rows))]


def _parts_of(matrix: PETSc.Mat) -> tuple[list[ctypes.c_void_p], Any]:
    """Give the sequential matrices that hold the rows, and the second one's global columns."""
    whole, numbers = ctypes.c_void_p(matrix.handle), _Integers()
    if matrix.getType().startswith("seq"):
        return [whole], numbers
    parts = [ctypes.c_void_p(), ctypes.c_void_p()]
    call("MatMPIAIJGetSeqAIJ", whole, *map(ctypes.byref, (*parts, numbers)))
    return parts, numbers


@contextmanager
def _rows_of(block: ctypes.c_void_p) -> Iterator[sparse.csr_matrix]:
    height, width, zero = (_Integers._type_() for _ in range(3))
    starts, columns, is_done = _Integers(), _Integers(), ctypes.c_int()
    call("MatGetSize", block, None, ctypes.byref(width))
    loan = block, zero, 0, 0, *map(ctypes.byref, (height, starts, columns, is_done))
    call("MatGetRowIJ", *loan)
    try:
        ends = _viewed(starts, height.value + 1)
        with _array_of(block, ends[-1], "Read") as values:
            parts = values, _viewed(columns, ends[-1]), ends
            yield sparse.csr_matrix(parts, (height.value, width.value))
    finally:
        call("MatRestoreRowIJ", *loan)


def _viewed(integers: Any, size: int) -> Indices:
    return np.ctypeslib.as_array(integers, (size,)) if size else indices([])


@contextmanager
def _array_of(block: ctypes.c_void_p, size: int, access: str) -> Iterator[Floats]:
    values = ctypes.c_void_p()
    call(f"MatSeqAIJGetArray{access}", block, ctypes.byref(values))
    try:
        room: Any = ctypes.c_double * size
        yield np.frombuffer(room.from_address(values.value)) if values.value else np.empty(0)
    finally:
        call(f"MatSeqAIJRestoreArray{access}", block, ctypes.byref(values))
