"""The plan of a multifrontal factorisation: which unknowns are eliminated together, and when.

A front is a dense matrix. Its first rows are its pivots, and what is left of the others goes to its
parent. Pivots come in strips of `STRIP`, filled up with unknowns that stand alone. The last front
has no pivots: it holds the unknowns that are kept, and ends as their Schur complement.
"""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Indices
from pmfrac._compiled import IndexVector, OutIndices, kernel, routine
from pmfrac._parallel.petsc import has_package, indices

STRIP = 4
# What a front costs beside its factor's entries: by itself, and for each entry that it passes on.
_FRONT_COST, _PASSING_COST = 32.0, 0.1
# Passing on counts for less where one factorisation serves all the solves.
_ONCE_PASSING_COST = 0.02
# BLAS does only what a front passes on, so a long run of pivots is cut into several fronts.
_MOST_PIVOTS = 144


@dataclass(frozen=True)
class Fronts:
    """Children come just before their parents. Unknowns are counted in the order of elimination."""

    places: Indices  # of the matrix's unknowns in that order
    firsts: Indices  # (fronts + 1): each front's first pivot; the last front's first unknown
    starts: Indices  # (fronts + 1): where each front's unknowns begin in `members`
    members: Indices
    parents: Indices

    @property
    def pivots(self) -> Indices:
        return np.append(np.diff(self.firsts)[:-1], 0)

    @property
    def sizes(self) -> Indices:
        return np.diff(self.starts)


def plan_fronts(graph: sparse.csr_matrix, kept: int, block: int, is_once: bool) -> Fronts:
    """Plan for a symmetric graph of nodes with `block` unknowns each. The last ones are kept."""
    free = graph.shape[0] - kept
    trees = [_Tree(graph, order) for order in _orders(graph, kept)]
    tree = min(trees, key=lambda each: float(np.square(each.below[:free], dtype=float).sum()))
    # Each node joins the front of a later one, its leader. The kept nodes share the last front.
    leaders, counts = np.arange(free + 1), np.append(np.ones(free, dtype=np.int64), kept)
    parents = np.minimum(tree.parents[:free], free)
    passing = _ONCE_PASSING_COST if is_once else _PASSING_COST
    _merge(parents, tree.below * block, block, passing, leaders, counts)
    heads = np.flatnonzero(leaders == np.arange(free + 1))
    parents = np.searchsorted(heads, leaders[parents[heads[:-1]]])
    ranks = np.empty(len(heads), dtype=np.int64)
    _postorder(parents, ranks)
    heads, parents = heads[np.argsort(ranks)], ranks[parents][np.argsort(ranks)[:-1]]
    front_of = np.empty(free + 1, dtype=np.int64)
    front_of[heads] = np.arange(len(heads))
    front_of = np.append(front_of[leaders[:free]], np.full(kept, len(heads) - 1))

    order, counts = np.argsort(front_of, kind="stable"), counts[heads]
    widths = np.append(-(-counts[:-1] * block // STRIP) * STRIP, kept * block)
    firsts = np.append(0, np.cumsum(widths))
    places = np.empty(len(order), dtype=np.int64)
    places[order] = block * np.arange(len(order))
    places += (firsts[:-1] - block * (np.cumsum(counts) - counts))[front_of]
    starts = np.append(0, np.cumsum(widths + block * np.append(tree.below[heads[:-1]], 0)))
    members = np.arange(starts[-1]) + np.repeat(firsts[:-1] - starts[:-1], np.diff(starts))
    links, ends = (tree.graph.indptr, tree.graph.indices), starts[:-1] + widths
    _add_members(*links, order, front_of, parents, places, block, ends, members)
    places = places[np.argsort(tree.order)]
    return Fronts((places[:, None] + np.arange(block)).ravel(), firsts, starts, members, parents)


def _orders(graph: sparse.csr_matrix, kept: int) -> list[Indices]:
    """Give orders of the free nodes that may keep the fill small."""
    free, by_degree = graph.shape[0] - kept, "amd" if has_package("suitesparse") else "qmd"
    if free == 0:
        return [np.empty(0, dtype=np.int64)]
    orders = [_order(graph[:free, :free], kind) for kind in (by_degree, "nd")]
    if 0 < kept**2 < graph.nnz:
        # As a clique, the kept nodes count in their neighbours' degrees, and come last themselves.
        is_kept = sparse.csr_matrix(np.arange(graph.shape[0]) >= free)
        order = _order(graph + is_kept.T @ is_kept, by_degree)
        orders.append(order[order < free])
    return orders


def _order(graph: sparse.csr_matrix, kind: str) -> Indices:
    graph.sort_indices()
    pattern = indices(graph.indptr), indices(graph.indices), np.ones(graph.nnz)
    matrix = PETSc.Mat().createAIJ(graph.shape, csr=pattern, comm=PETSc.COMM_SELF)
    return np.asarray(matrix.getOrdering(kind)[0].getIndices(), dtype=np.int64).copy()


class _Tree:
    """The elimination tree for one order of the free nodes."""

    def __init__(self, graph: sparse.csr_matrix, order: Indices) -> None:
        size = graph.shape[0]
        self.order = np.append(order, np.arange(len(order), size))
        self.graph = graph[self.order][:, self.order]
        #: `below` counts the later nodes in each node's column of the factor.
        self.parents, self.below = np.full(size, size), np.zeros(size, dtype=np.int64)
        _grow(self.graph.indptr, self.graph.indices, self.parents, self.below)


@kernel
def _grow(starts: IndexVector, others: IndexVector, parents: OutIndices, below: OutIndices) -> None:
    """A row of the factor has the nodes on the paths from its neighbours up to itself."""
    seen = np.empty(len(parents), np.int64)
    for row in range(len(parents)):
        seen[row] = row
        for entry in range(starts[row], starts[row + 1]):
            node = others[entry]
            while node < row and seen[node] != row:
                seen[node], parents[node] = row, min(parents[node], row)
                below[node] += 1
                node = parents[node]


@routine
def _cost(pivots: int, rest: int, passing: float) -> float:
    width = (pivots + STRIP - 1) // STRIP * STRIP
    return width * (rest + width / 2) + _FRONT_COST + passing * rest * rest


@kernel
def _merge(
    parents: IndexVector,
    rests: IndexVector,
    block: int,
    passing: float,
    leaders: OutIndices,
    counts: OutIndices,
) -> None:
    """Join a front to its parent wherever the zeros that this stores cost less than a front."""
    for node in range(len(parents)):
        parent = parents[node]
        if parent < len(parents):
            own, other = counts[node] * block, counts[parent] * block
            apart = _cost(own, rests[node], passing) + _cost(other, rests[parent], passing)
            if own + other <= _MOST_PIVOTS and _cost(own + other, rests[parent], passing) <= apart:
                leaders[node] = parent
                counts[parent] += counts[node]
    for node in range(len(parents) - 1, -1, -1):
        leaders[node] = leaders[leaders[node]]


@kernel
def _postorder(parents: IndexVector, ranks: OutIndices) -> None:
    """Number a tree, whose root is last, so that each subtree is a run that ends at its root."""
    room = np.empty(len(ranks), np.int64)
    for node in range(len(ranks)):
        room[node] = 1
    for node in range(len(parents)):
        room[parents[node]] += room[node]
    # From here on a numbered node's `room` is the number after its next child's.
    ranks[-1] = room[-1] = len(parents)
    for node in range(len(parents) - 1, -1, -1):
        ranks[node] = room[parents[node]] - 1
        room[parents[node]] -= room[node]
        room[node] = ranks[node]


@kernel
def _add_members(
    starts: IndexVector,
    others: IndexVector,
    order: IndexVector,
    front_of: IndexVector,
    parents: IndexVector,
    places: IndexVector,
    block: int,
    ends: OutIndices,
    members: OutIndices,
) -> None:
    """Append each node to the fronts on the paths from its neighbours up to its own."""
    for node in order:
        last = places[node] + block - 1
        for entry in range(starts[node], starts[node + 1]):
            front = front_of[others[entry]]
            while front < front_of[node] and members[ends[front] - 1] != last:
                for unknown in range(block):
                    members[ends[front] + unknown] = places[node] + unknown
                ends[front] += block
                front = parents[front]
