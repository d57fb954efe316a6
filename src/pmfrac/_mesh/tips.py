"""The immersed tips of fractures, and the distance to them."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from pmfrac._arrays import Floats
from pmfrac._mesh.serial import SerialMesh, find_rows, number_rows, subsimplices

_PAIRS_AT_ONCE = 500_000


def immersed_tips(mesh: SerialMesh, fractures: Sequence[str]) -> dict[str, Floats]:
    """The (k, d - 1, d) corners of each fracture's tips: points in 2D, segments in 3D.

    A bend, a junction with any fracture and an end on the outer boundary are not tips.
    """
    if not fractures:
        return {}
    corners = mesh.dimension - 1
    blocks = [subsimplices(mesh.group(name, corners).members, corners) for name in fractures]
    ridges = np.concatenate(blocks)
    numbers = number_rows(ridges)
    is_tip = np.bincount(numbers)[numbers] == 1
    is_tip &= find_rows(ridges, subsimplices(mesh.boundary_faces(), corners)) < 0
    masks = np.split(is_tip, np.cumsum([len(block) for block in blocks])[:-1])
    return {
        name: mesh.points[block[mask]]
        for name, block, mask in zip(fractures, blocks, masks, strict=True)
    }


def distance_to_tips(points: Floats, tips: Floats) -> Floats:
    """The exact distance from each of the (n, d) points to the nearest tip; inf with no tip."""
    if not len(tips) or not len(points):
        return np.full(len(points), np.inf)
    tree = KDTree(tips.mean(axis=1))
    distance: Floats = tree.query(points)[0]
    if tips.shape[1] == 1:
        return distance
    # A segment can beat the nearest midpoint only if its own midpoint is within this reach.
    start, along = tips[:, 0], tips[:, 1] - tips[:, 0]
    squared_length = (along**2).sum(axis=1)
    reach = distance + np.sqrt(squared_length.max()) / 2
    counts = tree.query_ball_point(points, reach, return_length=True)
    breaks = np.flatnonzero(np.diff(np.cumsum(counts) // _PAIRS_AT_ONCE)) + 1
    for chunk in np.split(np.arange(len(points)), breaks):
        near = tree.query_ball_point(points[chunk], reach[chunk])
        tip = np.fromiter(chain.from_iterable(near), dtype=np.int64)
        point = np.repeat(chunk, counts[chunk])
        offset = points[point] - start[tip]
        fraction = np.clip((offset * along[tip]).sum(axis=1) / squared_length[tip], 0, 1)
        gap = np.linalg.norm(offset - fraction[:, None] * along[tip], axis=1)
        np.minimum.at(distance, point, gap)
    return distance
