"""The displacement's shape functions: P2, with a bubble on each fracture face of a tetrahedron.

Face-wise constant multipliers are stable only if each face has a shape function of its own. In 2D
the midpoint's is one. In 3D, P2 has none, and the tractions would form a chequerboard.
"""

from functools import cache

import numpy as np

from pmfrac._arrays import Floats, Mask
from pmfrac._mesh import simplex


@cache
def node_corners(dimension: int) -> Mask:
    """Mark the corners that span each node: vertices, then edges, then a tetrahedron's faces."""
    identity = np.eye(dimension + 1, dtype=bool)
    spans = [identity, identity[simplex.EDGES[dimension]].any(axis=1)]
    return np.vstack([*spans, ~identity] if dimension == 3 else spans)


def quadratic_count(dimension: int) -> int:
    """Count the nodes of P2 alone."""
    return (dimension + 1) * (dimension + 2) // 2


def shape_values(barycentric: Floats) -> Floats:
    """Evaluate the shape functions (points, nodes)."""
    columns = []
    for span in node_corners(barycentric.shape[1] - 1):
        product, count = barycentric[:, span].prod(axis=1), span.sum()
        columns.append(product * (2 * product - 1) if count == 1 else count**count * product)
    return np.column_stack(columns)


def shape_derivatives(barycentric: Floats) -> Floats:
    """Differentiate the shape functions by the barycentric coordinates (points, nodes, corners)."""
    spans = node_corners(barycentric.shape[1] - 1)
    derivatives = np.zeros((len(barycentric), *spans.shape))
    for node, span in enumerate(spans):
        corners = np.flatnonzero(span)
        for corner in corners:
            others = barycentric[:, corners[corners != corner]].prod(axis=1)
            derivatives[:, node, corner] = (
                4 * barycentric[:, corner] - 1
                if len(corners) == 1
                else len(corners) ** len(corners) * others
            )
    return derivatives


def shape_gradients(barycentric: Floats, corners: Floats, nodes: int) -> Floats:
    """Give the first `nodes` shape functions' gradients (cells, points, nodes, dimension)."""
    derivatives = shape_derivatives(barycentric)[:, :nodes]
    gradients = derivatives.reshape(-1, corners.shape[1]) @ simplex.barycentric_gradients(corners)
    return np.asarray(gradients.reshape(len(corners), len(barycentric), nodes, corners.shape[2]))


@cache
def face_quadrature(dimension: int) -> tuple[Floats, Floats]:
    """Give a rule on each face of a cell: its points (faces, points, corners) and weights."""
    points, weights = simplex.quadrature(dimension - 1, 3)
    return np.stack(
        [np.insert(points, slot, 0.0, axis=1) for slot in range(dimension + 1)]
    ), weights
