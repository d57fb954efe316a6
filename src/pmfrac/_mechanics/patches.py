"""Which nodes multigrid's smoothers relax together.

Contact holds only a face's mean jump, so the nodes around a ridge of a fracture (a vertex in 2D, an
edge in 3D) can move together at little cost, most of all at a junction. So can a thin cell's.
Relaxing one node at a time hardly reduces such an error, and P1 cannot represent it. On the coarser
levels, friction does the like.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pmfrac._arrays import Floats, Indices
from pmfrac._compiled import IndexVector, OutVector, Places, kernel
from pmfrac._mechanics import element
from pmfrac._mechanics.space import DisplacementSpace
from pmfrac._mechanics.sweeps import Singles
from pmfrac._mesh import simplex

# A cell is thin if its longest edge is this many times its least height.
_THIN = {2: 3.0, 3: 6.0}
# Of the diagonal: a coupling, or its unsymmetric part, that puts a neighbour in a node's patch.
_STRONG, _UNSYMMETRIC, _MOST_NEIGHBOURS = 0.6, 0.1, 12


def mesh_patches(space: DisplacementSpace, coordinates: Floats) -> sparse.csr_matrix:
    """Give a row of local nodes for each patch, in the order of a sweep. Ghosts are included."""
    mesh, numbering, dimension = space.mesh, space.numbering, space.dimension
    count, spans = mesh.point_count, element.node_corners(dimension)
    points = np.hstack([mesh.cell_vertices, mesh.cell_edges, mesh.cell_faces][:dimension])
    ridges = points[:, spans.sum(axis=1) == dimension - 1]
    # A ridge's star is itself and the faces that meet in it.
    ridge, face = np.nonzero(~spans[spans.sum(axis=1) == dimension - 1])
    faces = mesh.cell_faces[:, face]
    stars = _incidence(ridges[:, ridge], faces, count) + _incidence(ridges, ridges, count)
    on_fractures = np.unique(ridges[:, ridge][mesh.point_fractures[faces] >= 0])

    corners = mesh.corners(slice(None))
    lengths = np.linalg.norm(np.diff(corners[:, simplex.EDGES[dimension]], axis=2), axis=3)
    slopes = np.linalg.norm(simplex.barycentric_gradients(corners), axis=2)
    thin = points[lengths.max(axis=(1, 2)) * slopes.max(axis=1) > _THIN[dimension]]
    cells = _incidence(np.indices(thin.shape)[0], thin, count)[: len(thin)]

    groups = sparse.vstack([stars[on_fractures], cells + cells @ stars], format="csr")
    alone = np.setdiff1d(numbering.points, groups.indices)
    groups = sparse.vstack([_incidence(alone, alone, count)[alone], groups], format="csr")
    nodes = sparse.csr_matrix(
        (np.ones(numbering.size, dtype=bool), (numbering.points, np.arange(numbering.size))),
        (count, numbering.size),
    )
    patches = sparse.csr_matrix(groups @ nodes)
    # A tree's leaves keep neighbours together, which then find each other in the cache.
    centres = (patches @ coordinates) / np.diff(patches.indptr)[:, None]
    return patches[KDTree(centres).indices] if len(centres) else patches


def coupled_patches(matrix: sparse.bsr_matrix) -> sparse.csr_matrix:
    """Give each node a row of itself, and the neighbours that friction or stiffness ties to it."""
    weights = np.empty(len(matrix.indices))
    _weigh_ties(matrix.blocksize[0], matrix.indptr, matrix.indices, matrix.data.ravel(), weights)
    kept = np.flatnonzero(weights > 1)
    rows = np.searchsorted(matrix.indptr, kept, side="right") - 1
    kept = kept[np.lexsort([-weights[kept], rows])]
    is_among_strongest = np.arange(len(kept)) - np.searchsorted(rows, rows) <= _MOST_NEIGHBOURS
    kept, rows = kept[is_among_strongest], rows[is_among_strongest]
    return _incidence(rows, matrix.indices[kept], len(matrix.indptr) - 1)


@kernel
def _weigh_ties(
    width: int, starts: IndexVector, columns: Places, blocks: Singles, weights: OutVector
) -> None:
    """Measure each block against what makes a tie. A node's tie to itself is infinite."""
    area, diagonal = width * width, np.zeros(len(starts) - 1)
    for node in range(len(diagonal)):
        for entry in range(starts[node], starts[node + 1]):
            other, whole, unsymmetric = columns[entry], np.float64(0), np.float64(0)
            mirror = starts[other]
            while mirror < starts[other + 1] and columns[mirror] != node:
                mirror += 1
            for i in range(width):
                for j in range(width):
                    value = difference = np.float64(blocks[entry * area + i * width + j])
                    if mirror < starts[other + 1]:
                        difference -= blocks[mirror * area + j * width + i]
                    whole, unsymmetric = whole + value**2, unsymmetric + difference**2
            weights[entry] = max(np.sqrt(whole) / _STRONG, np.sqrt(unsymmetric) / _UNSYMMETRIC)
            if other == node:
                diagonal[node], weights[entry] = np.sqrt(whole), np.inf
    for node in range(len(diagonal)):
        for entry in range(starts[node], starts[node + 1]):
            weights[entry] /= np.sqrt(diagonal[node] * diagonal[columns[entry]])


def _incidence(rows: Indices, columns: Indices, size: int) -> sparse.csr_matrix:
    entries = np.ones(rows.size, dtype=bool)
    return sparse.csr_matrix((entries, (rows.ravel(), columns.ravel())), (size, size))
