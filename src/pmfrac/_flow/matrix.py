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
        sums = sparse.csc_matrix((signs[kept], (blocks, places[kept])), (len(keys), terms))
        sums.eliminate_zeros()
        block_rows, sums = keys // numbering.total, sums.tocoo()
        self._terms = [part.astype(np.uint32) for part in (block_rows, sums.row, sums.col)]
        self._signs = sums.data

        # Let SciPy work out where each entry of each block stands in the scalar matrix.
        labels = np.arange(count**2 * len(keys)).reshape(count, count, -1).transpose(2, 0, 1)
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
        self._diagonal = np.flatnonzero(stored.rows == stored.columns)
        sealed = jacobian.network.rock.own.nodes[: None if jacobian.network.is_sealed else 0]
        self._pressure_diagonal = self._diagonal[::count][sealed]

    def fill(
        self, derivatives: Floats, mixing: Floats, scales: Floats, row_scales: Floats | None
    ) -> Floats:
        """Assemble `FlowJacobian.derivatives`, in units of `scales`, and give the diagonal."""
        with event("FlowAssemble"):
            rows = np.empty((0, 0)) if row_scales is None else row_scales
            layout = *self._terms, self._signs, self._places
            values = _summed(*layout, derivatives, mixing, scales, rows)  # type: ignore[call-arg]
            values[self._pressure_diagonal] *= 1 + _SHIFT
            self._stored.write(values)
        return values.take(self._diagonal)


@kernel
def _summed(
    rows: Places,
    blocks: Places,
    terms: Places,
    signs: Vector,
    places: Places,
    derivatives: Cube,
    mixing: Matrix,
    scales: Vector,
    row_scales: Matrix,
) -> Floats:
    """Each block has a row, and a place for each of its entries. `terms` go into `blocks`."""
    count, size = len(mixing), len(rows)
    values, sums, mixed = np.empty(len(places)), np.empty((count, size)), np.empty(size)
    for unknown in range(count):
        for own in range(count):
            given, total = derivatives[own, unknown], sums[own]
            for block in range(size):
                total[block] = 0.0
            for term in range(len(terms)):
                total[blocks[term]] += signs[term] * given[terms[term]]
            for block in range(size if len(row_scales) else 0):
                total[block] *= row_scales[own, rows[block]]
        for row in range(count):
            for own in range(count):
                factor = mixing[row, own] * scales[unknown]
                for block in range(size):
                    mixed[block] = (mixed[block] if own else 0.0) + factor * sums[own, block]
            into = places[(row * count + unknown) * size :]
            for block in range(size):
                values[into[block]] = mixed[block]
    return values
