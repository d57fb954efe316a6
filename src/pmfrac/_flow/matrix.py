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
        assert count <= 2  # see `_summed`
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
            values = _summed(*layout, derivatives, mixing[..., None] * scales, rows)  # type: ignore[call-arg]
            values[self._pressure_diagonal] *= 1 + _SHIFT
            self._stored.write(values)
        return values.take(self._diagonal)


@kernel
def _summed(
    rows: Places,
    starts: Places,
    terms: Places,
    signs: Vector,
    places: Places,
    derivatives: Cube,
    factors: Cube,
    row_scales: Matrix,
) -> Floats:
    """Each block has a row, a run of `terms`, and a place for each of its entries.

    `factors` are (the solver's equations, quantities, unknowns), of which there are one or two.
    """
    count, values = len(factors), np.empty(len(places))
    for block in range(len(rows)):
        a = b = c = d = 0.0
        for at in range(starts[block], starts[block + 1]):
            sign, term = signs[at], terms[at]
            a += sign * derivatives[0, 0, term]
            if count == 2:
                b += sign * derivatives[0, 1, term]
                c += sign * derivatives[1, 0, term]
                d += sign * derivatives[1, 1, term]
        if len(row_scales):
            upper, lower = row_scales[0, rows[block]], row_scales[count - 1, rows[block]]
            a, b, c, d = a * upper, b * upper, c * lower, d * lower
        if count == 1:
            values[places[block]] = factors[0, 0, 0] * a
            continue
        for row in range(2):
            first, second = places[4 * block + 2 * row], places[4 * block + 2 * row + 1]
            values[first] = factors[row, 0, 0] * a + factors[row, 1, 0] * c
            values[second] = factors[row, 0, 1] * b + factors[row, 1, 1] * d
    return values
