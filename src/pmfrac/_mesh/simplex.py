"""Geometry and quadrature of simplices of any dimension, for arrays of them at once."""

from functools import cache
from math import factorial

import numpy as np
from scipy.special import roots_jacobi

from pmfrac._arrays import Floats, Indices

# A simplex's edges by dimension, in the order that DMPlex closures and VTK's cells share.
EDGES = {
    1: np.array([[0, 1]]),
    2: np.array([[0, 1], [1, 2], [2, 0]]),
    3: np.array([[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]]),
}


@cache
def facet_corners(dimension: int) -> Indices:
    """List the corners of each facet; facet i lies opposite corner i."""
    corners = np.arange(dimension + 1)
    return np.array([np.delete(corners, opposite) for opposite in corners])


def measures(corners: Floats) -> Floats:
    """Give the lengths, areas or volumes of simplices (n, corners, space); a point counts 1."""
    edges = corners[:, 1:] - corners[:, :1]
    dimension, space = edges.shape[1:]
    if dimension == space:
        return np.abs(np.linalg.det(edges)) / factorial(dimension)
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / factorial(dimension)


def barycentric_gradients(corners: Floats) -> Floats:
    """Give the gradients (n, corners, space) of the barycentric coordinates, within the simplex."""
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == edges.shape[2]:
        gradients = np.linalg.inv(edges).swapaxes(1, 2)
    else:
        gradients = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges)
    return np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)


def circumcentres(corners: Floats) -> Floats:
    """Give the point of each simplex's own plane that is equally far from its corners."""
    half_squares = 0.5 * ((corners[:, 1:] - corners[:, :1]) ** 2).sum(axis=2)
    offsets = np.einsum("ni,nix->nx", half_squares, barycentric_gradients(corners)[:, 1:])
    return np.asarray(corners[:, 0] + offsets)


@cache
def quadrature(dimension: int, order: int) -> tuple[Floats, Floats]:
    """Give barycentric points, and weights that sum to 1, exact to degree 2 `order` - 1."""
    points, weights = np.ones((1, 1)), np.ones(1)
    for power in range(dimension):
        # Each pass builds a cone over the simplex so far (Stroud's conical product).
        roots, factors = roots_jacobi(order, power, 0)
        heights = np.repeat((roots + 1) / 2, len(points))[:, None]
        points = np.hstack([np.tile(points, (order, 1)) * (1 - heights), heights])
        weights = np.outer(factors / factors.sum(), weights).ravel()
    return points, weights
