"""Find the cell or fracture face that holds a point, the same one on any partition."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._mesh import simplex

# A point this near an element, relative to its size, is in it.
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Located:
    """The points that this rank's elements hold."""

    points: Indices
    elements: Indices
    barycentric: Floats
    anywhere: Mask  # over all the points: whether some rank holds it


def locate(comm: MPI.Comm, corners: Floats, keys: Indices, points: Floats) -> Located:
    """Place the points; of several elements that hold one, that with the smallest key wins."""
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1) * (1 + 10 * _TOLERANCE)
    tree = KDTree(points)
    near = np.flatnonzero(tree.query_ball_point(centres, radii, return_length=True))
    lists = tree.query_ball_point(centres[near], radii[near])
    elements = np.repeat(near, [len(found) for found in lists]).astype(int)
    candidates = np.concatenate([[], *lists]).astype(int)

    offsets = points[candidates] - centres[elements]
    gradients = simplex.barycentric_gradients(corners[elements])
    barycentric = np.einsum("nix,nx->ni", gradients, offsets) + 1 / corners.shape[1]
    within = np.einsum("ni,nix->nx", barycentric, corners[elements] - centres[elements, None])
    in_plane = np.linalg.norm(within - offsets, axis=1) <= _TOLERANCE * radii[elements]
    inside = in_plane & (barycentric >= -_TOLERANCE).all(axis=1)

    nowhere = np.iinfo(np.int64).max
    winners = np.full(len(points), nowhere)
    np.minimum.at(winners, candidates[inside], keys[elements[inside]])
    comm.Allreduce(MPI.IN_PLACE, winners, op=MPI.MIN)
    chosen = inside & (winners[candidates] == keys[elements])
    return Located(candidates[chosen], elements[chosen], barycentric[chosen], winners < nowhere)
