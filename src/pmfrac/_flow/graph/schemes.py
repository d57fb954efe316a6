"""The two flux schemes, on the simplices of the rock or of the fractures.

A flux here is a volume rate for unit mobility. In fractures it is also for unit conductivity.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._mesh import simplex

# TPFA's centres stay this far apart, in cell heights, where two circumcentres coincide or cross.
_LEAST_DISTANCE = 1e-4


@dataclass(frozen=True)
class Complex:
    """Simplices that exchange fluid through facets. A half is one simplex's side of a facet."""

    points: Indices  # the elements' mesh points
    keys: Indices  # the same on any partition
    facets: Indices  # (n, k) mesh points; facet i lies opposite corner i
    corners: Floats  # (n, k, dimension)
    tensors: Floats  # (n, dimension, dimension)
    walls: Mask  # (n, k): the halves on a fracture's wall
    fixed: Mask  # (n, k): the halves with a prescribed pressure
    degrees: Indices  # (n, k): how many elements share the facet

    def noded(self, hybrid: Mask) -> Mask:
        """Mark the halves that end at a node of their facet: at junctions, and around HFV."""
        touched = np.isin(self.facets, self.facets[hybrid]) & ~self.walls
        return np.asarray(~self.fixed & ((self.degrees > 2) | touched | hybrid[:, None]))

    def pairs(self, hybrid: Mask) -> tuple[Indices, Indices]:
        """Give the flat indices of the halves that link two elements, smaller key first."""
        inner = (self.degrees == 2) & ~self.walls & ~self.fixed
        halves = np.flatnonzero(inner & ~self.noded(hybrid))
        order = np.lexsort([self.keys[halves // self.facets.shape[1]], self.facets.ravel()[halves]])
        return halves[order[::2]], halves[order[1::2]]


@dataclass(frozen=True)
class Stencils:
    """The flux out through half i is `sum_j weights[i, j] * (p - p_j) / resistance`.

    p is the element's pressure. HFV's p_j are those on all its facets; TPFA has one, the pressure
    beyond half i, and adds that side's resistance.
    """

    centres: Floats  # (n, dimension): where an element's pressure lives
    facet_points: Floats  # (n, k, dimension)
    weights: Floats  # (n, k, k or 1)
    resistances: Floats  # (n, k)
    defects: Floats  # (n,): how far from consistent, relative to the element's size
    hybrid: Mask  # (n,): the elements under HFV


def two_point(
    elements: Complex,
    sweep: Callable[[Floats], Floats],
    centroids: bool = False,
    beside: Mask | None = None,
) -> Stencils:
    """Build TPFA on circumcentres, which is consistent on a Delaunay mesh with isotropic rock.

    It links to a facet's node where the element beyond is one of `beside`, which HFV takes.
    """
    none = np.zeros(len(elements.corners), dtype=bool)
    corners, count = elements.corners, elements.facets.shape[1]
    gradients = simplex.barycentric_gradients(corners)
    heights = 1 / np.linalg.norm(gradients, axis=2)
    normals = -gradients * heights[..., None]
    centres = corners.mean(axis=1) if centroids else simplex.circumcentres(corners)
    middles = _facet_centroids(corners)
    distances = ((middles - centres[:, None]) * normals).sum(axis=2)
    areas = (count - 1) * simplex.measures(corners)[:, None] / heights * sweep(middles)
    conormals = normals @ elements.tensors
    permeabilities = (conormals * normals).sum(axis=2)

    # A centre beyond its facet is harmless while the neighbour's makes up for it.
    first, second = elements.pairs(none if beside is None else beside)
    flat, least = distances.ravel(), _LEAST_DISTANCE * heights.ravel()
    bounded = np.maximum(flat, least)
    apart = np.maximum(flat[first] + flat[second], np.minimum(least[first], least[second]))
    bounded[first] = np.clip(
        np.where(flat[first] > flat[second], apart - flat[second].clip(0), flat[first]), 0, apart
    )
    bounded[second] = apart - bounded[first]

    errors = (bounded - flat) / permeabilities.ravel()
    errors[first] = errors[second] = errors[first] + errors[second]
    scales = (heights / permeabilities).ravel()
    scales[first] = scales[second] = scales[first] + scales[second]
    skews = np.linalg.norm(conormals / permeabilities[..., None] - normals, axis=2)
    carries_flux = elements.walls | elements.fixed | (elements.degrees > 1)
    defects = np.maximum(np.abs(errors / scales).reshape(-1, count) * carries_flux, skews)
    return Stencils(
        centres=centres,
        facet_points=middles if centroids else centres[:, None] + distances[..., None] * normals,
        weights=areas[..., None],
        resistances=bounded.reshape(-1, count) / permeabilities,
        defects=defects.max(axis=1, initial=0.0),
        hybrid=none,
    )


def hybrid(elements: Complex, sweep: Callable[[Floats], Floats]) -> Stencils:
    """Build HFV (Eymard, Gallouet and Herbin, 2010), which is exact for a linear pressure."""
    corners, count = elements.corners, elements.facets.shape[1]
    centres, middles = corners.mean(axis=1), _facet_centroids(corners)
    measures = simplex.measures(corners)
    gradients = simplex.barycentric_gradients(corners)
    areas = -(count - 1) * measures[:, None, None] * gradients * sweep(middles)[..., None]
    consistent = areas @ elements.tensors @ areas.swapaxes(1, 2)
    consistent /= (measures * sweep(centres))[:, None, None]

    # Around an axis, a facet's pressure lives at its centre of swept area.
    swept = sweep(corners)[:, simplex.facet_corners(count - 1)]
    shares = swept / np.maximum(swept.sum(axis=2, keepdims=True), 1e-300) - 1 / (count - 1)
    shares *= swept.any(axis=2, keepdims=True)
    offsets = (corners - centres[:, None])[:, simplex.facet_corners(count - 1)]
    points = middles + np.einsum("nfc,nfcx->nfx", shares, offsets) / count
    # The stabilisation penalises the one combination of pressures that no linear field has.
    spread = simplex.barycentric_gradients(points)
    mode = np.einsum("nfx,nx->nf", spread, centres - points.mean(axis=1)) + 1 / count
    # With this weight, HFV is TPFA on a regular simplex.
    weight = np.einsum("nii->n", consistent) / (count - 1) / (mode**2).sum(axis=1)
    return Stencils(
        centres=centres,
        facet_points=points,
        weights=consistent + weight[:, None, None] * mode[:, :, None] * mode[:, None, :],
        resistances=np.ones(elements.facets.shape),
        defects=np.zeros(len(corners)),
        hybrid=np.ones(len(corners), dtype=bool),
    )


def mixed(elements: Complex, sweep: Callable[[Floats], Floats], chosen: Mask) -> Stencils:
    """Take HFV in the chosen triangles and TPFA in the others: both meet at an edge's middle."""
    plain, full = two_point(elements, sweep, beside=chosen), hybrid(elements, sweep)
    plain = replace(plain, weights=plain.weights * np.eye(elements.facets.shape[1]))

    def pick(name: str) -> Floats:
        values = getattr(plain, name).copy()
        values[chosen] = getattr(full, name)[chosen]
        return np.asarray(values)

    return Stencils(**{field.name: pick(field.name) for field in fields(Stencils)})


def _facet_centroids(corners: Floats) -> Floats:
    return np.asarray(corners[:, simplex.facet_corners(corners.shape[1] - 1)].mean(axis=2))
