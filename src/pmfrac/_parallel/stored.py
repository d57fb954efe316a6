"""The values of a sparse matrix, where PETSc stores them.

petsc4py reads and writes them row by row, which takes about as long as a small factorisation.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats
from pmfrac._parallel.petsc import call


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
        for block, part in self._blocks(values):
            with _array_of(block, len(part), "Read") as stored:
                part[:] = stored
        return values

    def write(self, values: Floats) -> None:
        """Replace the values (collective)."""
        for block, part in self._blocks(values):
            with _array_of(block, len(part), "") as stored:
                stored[:] = part
        self._matrix.assemble()

    def _blocks(self, values: Floats) -> list[tuple[ctypes.c_void_p, Floats]]:
        whole = ctypes.c_void_p(self._matrix.handle)
        if self._matrix.getType().startswith("seq"):
            return [(whole, values)]
        own, beyond = ctypes.c_void_p(), ctypes.c_void_p()
        call("MatMPIAIJGetSeqAIJ", whole, ctypes.byref(own), ctypes.byref(beyond), None)
        return [(own, values[: self._cut]), (beyond, values[self._cut :])]


@contextmanager
def _array_of(block: ctypes.c_void_p, size: int, access: str) -> Iterator[Floats]:
    values = ctypes.POINTER(ctypes.c_double)()
    call(f"MatSeqAIJGetArray{access}", block, ctypes.byref(values))
    try:
        yield np.ctypeslib.as_array(values, (size,)) if size else np.empty(0)
    finally:
        call(f"MatSeqAIJRestoreArray{access}", block, ctypes.byref(values))
