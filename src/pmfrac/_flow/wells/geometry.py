"""Points and straight lines among simplices, as pure functions."""

import numpy as np

from pmfrac._arrays import Floats, Mask
from pmfrac._mesh import simplex

# A line this near an element, relative to its size, touches it.
_TOLERANCE = 1e-6


def sizes(corners: Floats) -> Floats:
    """Give each simplex's longest edge."""
    edges = corners[:, simplex.EDGES[corners.shape[1] - 1]]
    return np.asarray(np.linalg.norm(edges[:, :, 1] - edges[:, :, 0], axis=2).max(axis=1))


def normals(corners: Floats) -> Floats:
    """Give the unit normals of faces."""
    along = corners[:, 1:] - corners[:, :1]
    across = np.cross(*along.swapaxes(0, 1)) if len(along.T) == 3 else along[:, 0, ::-1] * [-1, 1]
    return np.asarray(across / np.linalg.norm(across, axis=1, keepdims=True))


def near_box(corners: Floats, points: Floats, reach: float = 1e-3) -> Mask:
    """Mark the simplices within about `reach` of their size of the box around some points."""
    low, high = corners.min(axis=1), corners.max(axis=1)
    slack = reach * np.linalg.norm(high - low, axis=1, keepdims=True)
    return np.asarray(
        ((low - slack <= points.max(axis=0)) & (high + slack >= points.min(axis=0))).all(axis=1)
    )


def barycentric(corners: Floats, points: Floats) -> Floats:
    """Give (simplices, points, corners) the coordinates of the points' projections."""
    offsets = points - corners.mean(axis=1, keepdims=True)
    return np.asarray(
        offsets @ simplex.barycentric_gradients(corners).swapaxes(1, 2) + 1 / corners.shape[1]
    )


def clip(corners: Floats, ends: Floats) -> Floats:
    """Give (2, simplices) where the endless line through two points enters and leaves each.

    The points are at 0 and 1, and may be the same. A simplex that is missed is left before it is
    entered.
    """
    # Each row is not negative inside.
    rows = barycentric(corners, ends)
    if corners.shape[1] == corners.shape[2]:
        heights = np.einsum("npx,nx->np", ends - corners[:, :1], normals(corners))
        heights = (heights / sizes(corners)[:, None])[..., None]
        rows = np.concatenate([rows, heights, -heights], axis=2)
    start, rise = rows[:, 0] + _TOLERANCE, rows[:, 1] - rows[:, 0]
    roots = -start / np.where(rise == 0, 1.0, rise)
    enters = np.where(rise > 0, roots, np.where((rise == 0) & (start < 0), np.inf, -np.inf))
    leaves = np.where(rise < 0, roots, np.where((rise == 0) & (start < 0), -np.inf, np.inf))
    return np.array([enters.max(axis=1), leaves.min(axis=1)])


def shared_spans(spans: Floats) -> Floats:
    """Give the lengths of intervals (2, n), with what several cover shared equally among them."""
    cuts, places = np.unique(spans, return_inverse=True)
    first, last = places.reshape(spans.shape)
    covers = np.cumsum(np.bincount(first, None, len(cuts)) - np.bincount(last, None, len(cuts)))
    sums = np.append(0.0, np.cumsum(np.diff(cuts) / np.maximum(covers[:-1], 1)))
    return np.asarray(sums[last] - sums[first])


def nearest_points(corners: Floats, point: Floats) -> Floats:
    """Give the point of each face that is nearest to another."""
    edges = corners[:, simplex.EDGES[corners.shape[1] - 1]]
    starts, along = edges[:, :, 0], edges[:, :, 1] - edges[:, :, 0]
    parts = np.clip(((point - starts) * along).sum(axis=2) / (along**2).sum(axis=2), 0, 1)
    candidates = starts + parts[..., None] * along
    best = np.linalg.norm(candidates - point, axis=2).argmin(axis=1)
    weights = barycentric(corners, point[None])[:, 0]
    inside = (weights >= 0).all(axis=1, keepdims=True)
    projections = np.einsum("nc,ncx->nx", weights, corners)
    return np.where(inside, projections, candidates[np.arange(len(best)), best])
