"""The immersed tips of fractures, and the distance to them."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from pmfrac._arrays import Floats
from pmfrac._mesh.serial import (
    SerialMesh,
    distance_to_segments,
    find_rows,
    number_rows,
    pairs_within,
    subsimplices,
)

_PAIRS_AT_ONCE = 500_000


def immersed_tips(mesh: SerialMesh, fractures: Sequence[str]) -> dict[str, Floats]:
    """The (k, d - 1, d) corners of each fracture's tips: points in 2D, segments in 3D.

    A bend, a junction with any fracture and an end on the outer boundary are not tips.
    """
    if not fractures:
        return {}
    corners = mesh.dimension - 1
    faces = [mesh.group(name, corners).members for name in fractures]
    blocks = [subsimplices(members, corners) for members in faces]
    ridges = np.concatenate(blocks)
    numbers = number_rows(ridges)
    # A face counts once, though a fracture within another lists it again.
    repeats = np.repeat(number_rows(np.concatenate(faces)), mesh.dimension)
    shares = mesh.dimension / np.bincount(repeats)[repeats]
    is_tip = np.bincount(numbers, shares)[numbers] < 1.5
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
    reach = distance + np.linalg.norm(tips[:, 1] - tips[:, 0], axis=1).max() / 2
    counts = tree.query_ball_point(points, reach, return_length=True)
    breaks = np.flatnonzero(np.diff(np.cumsum(counts) // _PAIRS_AT_ONCE)) + 1
    for chunk in np.split(np.arange(len(points)), breaks):
        point, tip = pairs_within(tree, points[chunk], reach[chunk])
        gap = distance_to_segments(points[chunk[point]], tips[tip, 0], tips[tip, 1])
        np.minimum.at(distance, chunk[point], gap)
    return distance
