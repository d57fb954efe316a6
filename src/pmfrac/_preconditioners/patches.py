"""Exact solves on overlapping patches of nodes, whose size is bounded (restricted Schwarz)."""

from collections.abc import Iterator

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._compiled import compile_missing
from pmfrac._parallel.petsc import indices

# The unknowns of a patch without its margin, by the dimension of what its nodes fill.
_MOST_UNKNOWNS = {2: 200_000, 3: 20_000}
_MARGIN = 3  # links


class Patches:
    """They cover the `chosen` nodes of a matrix whose pattern stays. Each method is collective."""

    def __init__(self, matrix: PETSc.Mat, chosen: Mask, dimension: int) -> None:
        from pmfrac._factors.local import LocalFactors  # here, or every run would compile it

        compile_missing(matrix.comm.tompi4py())
        self._matrix, width = matrix, matrix.getBlockSize()
        start, self._residual = matrix.getOwnershipRange()[0], matrix.createVecLeft()
        self._near = _with_margin(matrix, chosen.repeat(width))
        self._scatter, self._gathered = _gathering(self._residual, self._near)
        near = self._near.getIndices()
        starts, columns, _ = self._near_rows()
        places = sparse.csr_matrix((np.arange(len(columns)) + 1, columns, starts), (len(near),) * 2)

        graph = places[::width, ::width].astype(bool)
        graph = (graph + graph.T).tocsr()
        own = np.searchsorted(near[::width], start + width * np.flatnonzero(chosen))
        cores = list(_divided(graph, own, _MOST_UNKNOWNS[dimension] // width))
        self._factors = None
        if not cores:
            return
        patches = [_unknowns(_grown(graph, core), width) for core in cores]
        # Side by side, they are one matrix.
        entries = sparse.block_diag([places[patch][:, patch] for patch in patches], "coo")
        self._sources, self._members = entries.data - 1, np.concatenate(patches)
        is_core = [
            np.isin(patch // width, core) for patch, core in zip(patches, cores, strict=True)
        ]
        self._cores = np.flatnonzero(np.concatenate(is_core))
        self._targets = near[self._members[self._cores]] - start
        self._factors = LocalFactors(entries.row, entries.col, len(self._members), 0, width, False)

    def factorise(self) -> None:
        """Take the matrix's present values."""
        values = self._near_rows()[2]
        if self._factors:
            with np.errstate(all="ignore"):
                self._factors.factorise(values.take(self._sources))

    def improve(self, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Add to a solution what each patch makes of the residual."""
        self._matrix.mult(solution, self._residual)
        self._residual.aypx(-1.0, right_side)
        self._scatter(self._residual, self._gathered)
        values = solution.array  # on every rank, so that all count the vector as changed
        if self._factors:
            with np.errstate(all="ignore"):
                begun = self._factors.forward(self._gathered.array_r.take(self._members))
                values[self._targets] += self._factors.backward(begun, begun[:0]).take(self._cores)

    def _near_rows(self) -> tuple[Indices, Indices, Floats]:
        (part,) = self._matrix.createSubMatrices(self._near)
        starts, columns, values = part.getValuesCSR()
        part.destroy()
        return starts, columns, values


def _with_margin(matrix: PETSc.Mat, chosen: Mask) -> PETSc.IS:
    """List this rank's chosen unknowns, and those of other ranks that lie near them."""
    own = np.flatnonzero(chosen) + matrix.getOwnershipRange()[0]
    near = PETSc.IS().createGeneral(indices(own), PETSc.COMM_SELF)
    if matrix.comm.size == 1:
        return near
    matrix.increaseOverlap(near, _MARGIN)
    marks = matrix.createVecLeft()
    marks.array[:] = chosen
    scatter, gathered = _gathering(marks, near)
    scatter(marks, gathered)
    kept = np.sort(near.getIndices()[gathered.array_r > 0])
    return PETSc.IS().createGeneral(indices(kept), PETSc.COMM_SELF)


def _gathering(template: PETSc.Vec, unknowns: PETSc.IS) -> tuple[PETSc.Scatter, PETSc.Vec]:
    gathered = PETSc.Vec().createSeq(unknowns.getLocalSize(), comm=PETSc.COMM_SELF)
    return PETSc.Scatter().create(template, unknowns, gathered, None), gathered


def _divided(graph: sparse.csr_matrix, nodes: Indices, most: int) -> Iterator[Indices]:
    """Halve a set of nodes, by their distance from one of its ends, until the parts are small."""
    if len(nodes) <= most:
        yield from [nodes] * bool(len(nodes))
        return
    from scipy.sparse import csgraph  # slow to import

    part = graph[nodes][:, nodes]
    order = csgraph.reverse_cuthill_mckee(part, symmetric_mode=True)
    reached = csgraph.breadth_first_order(part, order[0], return_predecessors=False)
    order = np.append(reached, order[~np.isin(order, reached)])
    for half in np.array_split(nodes[order], 2):
        yield from _divided(graph, half, most)


def _grown(graph: sparse.csr_matrix, nodes: Indices) -> Indices:
    for _ in range(_MARGIN):
        nodes = np.union1d(nodes, graph[nodes].indices)
    return nodes


def _unknowns(nodes: Indices, width: int) -> Indices:
    return np.asarray(nodes[:, None] * width + np.arange(width)).ravel()
