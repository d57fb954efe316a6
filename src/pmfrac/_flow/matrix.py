"""The flow's distributed Jacobian."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats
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
        self._sums = sparse.csr_matrix((signs[kept], (blocks, places[kept])), (len(keys), terms))
        self._block_rows = keys // numbering.total

        # Let SciPy work out where each entry of each block stands in the scalar matrix.
        labels = np.arange(count**2 * len(keys)).reshape(count, count, -1).transpose(2, 0, 1)
        starts = np.searchsorted(self._block_rows, np.arange(numbering.owned + 1))
        shape = (numbering.owned * count, numbering.total * count)
        scalar = sparse.bsr_matrix((labels + 1, keys % numbering.total, starts), shape).tocsr()
        pattern = indices(scalar.indptr), indices(scalar.indices)
        sizes = (shape[0], None)
        self.matrix = PETSc.Mat().createAIJ(
            (sizes, sizes), count, csr=(*pattern, np.zeros(scalar.nnz)), comm=numbering.comm
        )
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        self._stored = stored = StoredValues(self.matrix)
        self._order = scalar.data[stored.order] - 1
        sealed = jacobian.network.rock.own.nodes if jacobian.network.is_sealed else []
        is_pressure = (stored.rows == stored.columns) & (stored.rows % count == 0)
        self._pressure_diagonal = np.flatnonzero(is_pressure)[sealed]

    def fill(
        self, derivatives: Floats, mixing: Floats, scales: Floats, row_scales: Floats | None
    ) -> None:
        """Assemble `FlowJacobian.derivatives`, for unknowns in units of `scales`."""
        sums = np.array([[self._sums @ entries for entries in row] for row in derivatives])
        if row_scales is not None:
            sums *= row_scales[:, None, self._block_rows]
        with event("FlowAssemble"):
            sums *= scales[:, None]
            values = (mixing @ sums.reshape(len(mixing), -1)).take(self._order)
            values[self._pressure_diagonal] *= 1 + _SHIFT
            self._stored.write(values)
