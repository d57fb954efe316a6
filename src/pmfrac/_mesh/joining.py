"""Join the coincident nodes by which other codes store a fracture."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from pmfrac._arrays import Floats, Indices
from pmfrac._mesh.serial import SerialMesh, pairs_within

JOINED = "joined"
# Nodes coincide below this fraction of the smallest cell around them.
_COINCIDENT = 1e-6


def first_coincident(points: Floats, cells: Indices) -> Indices:
    """For each point, the first one at its place. The last entry keeps padding at -1."""
    cells = np.where(cells < 0, cells[:, :1], cells)
    extents = np.max([np.ptp(axis[cells], axis=1) for axis in points.T], axis=0)
    size = np.full(len(points), np.inf)
    np.minimum.at(size, cells, extents[:, None])
    used = np.flatnonzero(np.isfinite(size))
    radii = _COINCIDENT * size[used] + 1e-15 * np.abs(points[used]).max()
    # Points of no cell are joined too: a fracture's own elements may have copies of the nodes.
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    tree = KDTree(points[finite])
    close = tree.query(points[used], k=2)[0][:, 1] <= radii
    first, second = pairs_within(tree, points[used[close]], radii[close])
    pairs = used[close][first], finite[second]
    graph = coo_matrix((np.ones(len(first), dtype=bool), pairs), shape=(len(points),) * 2)
    places = connected_components(graph, directed=False)[1]
    return np.append(np.unique(places, return_index=True)[1][places], -1)


def joined_faces(mesh: SerialMesh, before: Indices, after: Indices) -> Indices:
    """The faces whose two cells had different nodes there.

    `before` holds the nodes of the element that each cell comes from, and `after` their vertices.
    """
    faces = mesh.faces
    moved = np.zeros(len(mesh.points) + 1, dtype=bool)
    node_of = np.full(len(moved), -1)
    node_of[after] = before
    moved[after[node_of[after] != before]] = True
    near = np.flatnonzero((faces.cell_counts == 2) & moved[faces.vertices].any(axis=1))
    sides = []
    for cells in faces.cells[near].T:
        matches = after[cells][:, None] == faces.vertices[near][:, :, None]
        nodes = np.take_along_axis(before[cells], matches.argmax(axis=2), axis=1)
        sides.append(np.where(matches.any(axis=2), nodes, -1))
    return faces.vertices[near[(sides[0] != sides[1]).any(axis=1)]]
