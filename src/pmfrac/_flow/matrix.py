"""The flow's distributed Jacobian."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats
from pmfrac._compiled import Cube, Matrix, Places, Vector, kernel
from pmfrac._flow.jacobian import FlowJacobian
from pmfrac._parallel.petsc import event, indices
from pmfrac._parallel.stored import StoredValues

# In a sealed body, the storage that fixes the mean pressure can be smaller than the round-off of
# the rock's diagonal. This shift outweighs that round-off; the solver sets the mean by itself.
_SHIFT = 1e-14


class FlowMatrix:
    """A fixed sparsity pattern, and the sums that fill it."""

    def __init__(self, jacobian: FlowJacobian) -> None:
        numbering, count = jacobian.network.numbering, jacobian.count
        rows, columns, signs, places = jacobian.pattern()
        terms = int(places.max(initial=-1)) + 1
        kept = (rows < numbering.owned) & (columns >= 0)
        keys = rows[kept].astype(np.int64) * numbering.total + columns[kept]
        keys, blocks = np.unique(keys, return_inverse=True)
        sums = sparse.csr_matrix((signs[kept], (blocks, places[kept])), (len(keys), terms))
        sums.eliminate_zeros()
        block_rows = keys // numbering.total
        self._terms = [part.astype(np.uint32) for part in (block_rows, sums.indptr, sums.indices)]
        self._signs = sums.data

        # Let SciPy work out where each entry of each block stands in the scalar matrix.
        labels = np.arange(count**2 * len(keys)).reshape(-1, count, count)
        starts = np.searchsorted(block_rows, np.arange(numbering.owned + 1))
        shape = (numbering.owned * count, numbering.total * count)
        scalar = sparse.bsr_matrix((labels + 1, keys % numbering.total, starts), shape).tocsr()
        pattern = indices(scalar.indptr), indices(scalar.indices)
        sizes = (shape[0], None)
        self.matrix = PETSc.Mat().createAIJ(
            (sizes, sizes), count, csr=(*pattern, np.zeros(scalar.nnz)), comm=numbering.comm
        )
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        self._stored = stored = StoredValues(self.matrix)
        self._places = np.argsort(scalar.data[stored.order]).astype(np.uint32)
        sealed = jacobian.network.rock.own.nodes[: None if jacobian.network.is_sealed else 0]
        is_pressure = (stored.rows == stored.columns) & (stored.rows % count == 0)
        self._pressure_diagonal = np.flatnonzero(is_pressure)[sealed]

    def fill(
        self, derivatives: Floats, mixing: Floats, scales: Floats, row_scales: Floats | None
    ) -> None:
        """Assemble `FlowJacobian.derivatives`, for unknowns in units of `scales`."""
        with event("FlowAssemble"):
            rows = np.empty((0, 0)) if row_scales is None else row_scales
            block_rows, starts, terms = self._terms
            values = _summed(
                block_rows,
                starts,
                terms,
                self._signs,
                self._places,
                derivatives,
                mixing,
                scales,
                rows,
            )
            values[self._pressure_diagonal] *= 1 + _SHIFT
            self._stored.write(values)


@kernel
def _summed(
    rows: Places,
    starts: Places,
    terms: Places,
    signs: Vector,
    places: Places,
    derivatives: Cube,
    mixing: Matrix,
    scales: Vector,
    row_scales: Matrix,
) -> Floats:
    """Each block has a row, a run of terms, and a place for each of its entries."""
    count, values = len(mixing), np.zeros(len(places))
    for own in range(count):
        for unknown in range(count):
            given = derivatives[own, unknown]
            for block in range(len(rows)):
                total = 0.0
                for term in range(starts[block], starts[block + 1]):
                    total += signs[term] * given[terms[term]]
                total *= scales[unknown] * (row_scales[own, rows[block]] if len(row_scales) else 1)
                for row in range(count):
                    place = places[np.uint64((block * count + row) * count + unknown)]
                    values[place] += mixing[row, own] * total
    return values
