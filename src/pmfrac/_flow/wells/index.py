"""Well indices, measured on the mesh itself.

Peaceman (1978) compares a scheme's pressure in the well's cell with the exact one at the well's
wall. Here the scheme, whichever it is, solves the well's source on a patch of elements, with the
exact flow as its boundary condition. That serves any shape of cell, and any place in it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve

from pmfrac._arrays import Floats
from pmfrac._flow.wells import geometry
from pmfrac._flow.wells.patches import Patch
from pmfrac._mesh import simplex

_DIRECTIONS = 720
_NEAR = 1e-2  # of an element's size


def in_space(vectors: Floats) -> Floats:
    """Give plane vectors a third component."""
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


def spatial_tensors(tensors: Floats, axisymmetric: bool) -> Floats:
    """Give plane permeabilities a third axis: the hoop, or one that changes nothing."""
    if tensors.shape[1] == 3:
        return tensors
    whole = np.pad(tensors, [(0, 0), (0, 1), (0, 1)])
    whole[:, 2, 2] = tensors[:, 1, 1] if axisymmetric else np.sqrt(np.linalg.det(tensors))
    return whole


@dataclass(frozen=True)
class Kernel:
    """The exact pressure around a unit source: a point, or an endless line along `direction`."""

    origin: Floats
    direction: Floats | None
    stretch: Floats  # makes the rock isotropic, and keeps volumes

    @classmethod
    def in_rock(cls, origin: Floats, direction: Floats | None, tensors: Floats) -> "Kernel":
        """Take the mean anisotropy of some elements."""
        shape = (tensors / np.cbrt(np.linalg.det(tensors))[:, None, None]).mean(axis=0)
        values, axes = np.linalg.eigh(shape / np.cbrt(np.linalg.det(shape)))
        return cls(in_space(origin), direction, axes / np.sqrt(values) @ axes.T)

    @property
    def across(self) -> Floats:
        """Map an offset from the origin to the stretched distance from the source."""
        if self.direction is None:
            return self.stretch
        along = self.stretch @ self.direction
        return np.asarray((np.eye(3) - np.outer(along, along) / (along @ along)) @ self.stretch)

    def pressure(self, distances: Floats | float) -> Floats:
        if self.direction is None:
            return np.asarray(1 / (4 * np.pi * distances))
        return np.asarray(-np.log(distances) / (2 * np.pi))

    def on_wall(self, radius: float, skin: float) -> float:
        """Give the pressure in the well, whose stretched section is an ellipse."""
        section = np.eye(3) if self.direction is None else linalg.null_space([self.direction])
        radius *= linalg.svdvals(self.across @ section).mean()
        if self.direction is None:
            return float(self.pressure(radius)) * (1 + skin)
        return float(self.pressure(radius)) + skin / (2 * np.pi)

    def at(self, points: Floats, least: Floats) -> tuple[Floats, Floats]:
        """Give the pressures and the velocities, as if no point were nearer than `least`."""
        offsets = (in_space(points) - self.origin) @ self.across.T
        distances = np.maximum(np.linalg.norm(offsets, axis=-1), least)
        area = 4 * np.pi * distances**2 if self.direction is None else 2 * np.pi * distances
        velocities = offsets / (distances * area)[..., None] @ np.linalg.inv(self.stretch)
        return self.pressure(distances), velocities[..., : points.shape[-1]]

    def open_part(self, corners: Floats, point: Floats, around_axis: bool) -> float:
        """Give the part of the well's wall that faces these elements: a half on a boundary."""
        turns = np.arange(_DIRECTIONS) + 0.5
        if self.direction is None:  # Fibonacci's points
            heights, angles = 2 * turns / _DIRECTIONS - 1, np.pi * (1 + 5**0.5) * turns
            rings = np.sqrt(1 - heights**2)
            rays = np.column_stack([heights, rings * np.cos(angles), rings * np.sin(angles)])
        else:
            angles = 2 * np.pi * turns / _DIRECTIONS
            plane = linalg.null_space([self.stretch @ self.direction])
            rays = np.column_stack([np.cos(angles), np.sin(angles)]) @ plane.T
        rays = rays @ np.linalg.inv(self.stretch)
        if around_axis:
            rays[:, 1] = np.hypot(rays[:, 1], rays[:, 2])
        probes = point + 1e-3 * geometry.sizes(corners).min() * rays[:, : len(point)]
        return float(
            (geometry.barycentric(corners, probes) >= -1e-9).all(axis=2).any(axis=0).mean()
        )


def patch_pressures(
    patch: Patch, kernel: Kernel, sources: Floats, permeabilities: Floats, sweep: float | None
) -> Floats:
    """Give the elements' pressures under their sources, as if all had a unit permeability.

    `sweep` is that of a ring around the axis, else 1; or None if the well is on the axis.
    """
    count, width = patch.facets.shape
    _, facets, sharing = np.unique(patch.facets, return_inverse=True, return_counts=True)
    nodes = np.column_stack([np.arange(count), count + facets.reshape(count, width)])
    drops = np.column_stack([np.ones(width), -np.eye(width)])
    blocks = drops.T @ (patch.matrices / permeabilities[:, None, None]) @ drops
    rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :])
    matrix = sparse.csr_matrix((blocks.ravel(), (rows.ravel(), columns.ravel())))

    weights, parts = simplex.quadrature(width - 2, 4)
    corners = patch.corners[:, simplex.facet_corners(width - 1)]
    least = _NEAR * geometry.sizes(patch.corners)[:, None, None]
    pressures, velocities = kernel.at(weights @ corners, least)
    right_side = np.append(sources, np.zeros(len(sharing)))
    if sweep is not None:
        # The mesh's own boundary lets the exact flow through, as in a whole space.
        inward = simplex.barycentric_gradients(patch.corners)
        inward *= (width - 1) * simplex.measures(patch.corners)[:, None, None] * sweep
        inflows = np.einsum("nfqx,q,nfx->nf", velocities, parts, inward)
        right_side[nodes[:, 1:][patch.is_outer]] = inflows[patch.is_outer]
    is_held = (sharing[nodes[:, 1:] - count] == 1) & ~patch.is_outer
    if not is_held.any():  # the patch is the whole mesh
        distances = np.linalg.norm(in_space(corners.mean(axis=2)) - kernel.origin, axis=2)
        is_held = patch.is_outer & (distances >= distances[patch.is_outer].max() / 2)
    solution = np.zeros(len(right_side))
    solution[nodes[:, 1:][is_held]] = (pressures @ parts)[is_held]
    is_free = matrix.diagonal() > 0  # a facet on the axis has no area
    is_free[nodes[:, 1:][is_held]] = False
    right_side -= matrix @ solution
    solution[is_free] = spsolve(matrix[is_free][:, is_free].tocsc(), right_side[is_free])
    return solution[:count]
