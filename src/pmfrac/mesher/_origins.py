"""Which outline each face of a fracture came from, where several outlines share its name."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from pmfrac._arrays import Floats, Indices
from pmfrac._mesh.serial import distance_to_segments
from pmfrac.mesher._frame import EXACT


def nearest_outlines(centres: Floats, outlines: Sequence[Floats], reach: float) -> Indices:
    """The outline nearest to each centre; of two that overlap, the first.

    Lengths are those of the frame. Faces are expected within `reach` of their outline.
    """
    nearest, least = np.zeros(len(centres), dtype=int), np.full(len(centres), np.inf)
    if len(outlines) == 1:
        return nearest
    tree = KDTree(centres)
    while np.isinf(least).any():
        for index, outline in enumerate(outlines):
            middle = outline.mean(axis=0)
            radius = np.linalg.norm(outline - middle, axis=1).max() + reach
            faces = np.array(tree.query_ball_point(middle, radius), dtype=int)
            distances = _distances(centres[faces], outline)
            closer = distances < least[faces] - 100 * EXACT
            nearest[faces[closer]], least[faces[closer]] = index, distances[closer]
        reach *= 4
    return nearest


def _distances(points: Floats, outline: Floats) -> Floats:
    """From each point to a polyline in 2D, or to a polygon in 3D."""
    is_polygon = outline.shape[1] == 3
    path = np.vstack([outline, outline[:1]]) if is_polygon else outline
    distances = np.linalg.norm(points - outline[0], axis=1)
    for start, end in pairwise(path):
        if np.linalg.norm(end - start) > EXACT:
            distances = np.minimum(distances, distance_to_segments(points, start, end))
    if not is_polygon:
        return distances
    middle = outline.mean(axis=0)
    axes = np.linalg.svd(outline - middle, full_matrices=False)[2]
    x, y, height = axes @ (points - middle).T
    winding = np.zeros(len(points))
    for start, end in pairwise((path - middle) @ axes[:2].T @ [1, 1j]):
        winding += np.angle((end - x - 1j * y) * np.conj(start - x - 1j * y))
    return np.where(np.abs(winding) > np.pi, np.abs(height), distances)
