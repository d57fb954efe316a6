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
from pmfrac._mechanics import element
from pmfrac._mechanics.space import DisplacementSpace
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
    count = len(matrix.indptr) - 1
    links = []
    for part, least in ((matrix, _STRONG), (matrix - matrix.T, _UNSYMMETRIC)):
        sizes = np.sqrt(np.einsum("eij,eij->e", part.data, part.data)) / least
        links.append(sparse.csr_matrix((sizes, part.indices, part.indptr), (count, count)))
    ties, diagonal = links[0].maximum(links[1]).tocoo(), links[0].diagonal() * _STRONG
    weights = ties.data / np.sqrt(diagonal[ties.row] * diagonal[ties.col])
    weights[ties.row == ties.col] = np.inf
    kept = np.flatnonzero(weights > 1)
    kept = kept[np.lexsort([-weights[kept], ties.row[kept]])]
    rows = ties.row[kept]
    kept = kept[np.arange(len(kept)) - np.searchsorted(rows, rows) <= _MOST_NEIGHBOURS]
    return _incidence(ties.row[kept], ties.col[kept], count)


def _incidence(rows: Indices, columns: Indices, size: int) -> sparse.csr_matrix:
    entries = np.ones(rows.size, dtype=bool)
    return sparse.csr_matrix((entries, (rows.ravel(), columns.ravel())), (size, size))
