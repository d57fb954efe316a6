"""Some cells or fracture faces, of which every rank has a copy in the same order."""

from dataclasses import dataclass, fields

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._flow.graph.network import Network
from pmfrac._flow.wells import geometry


@dataclass(frozen=True)
class Patch:
    """Keys, of elements, facets and vertices, are the same on any partition."""

    keys: Indices
    corners: Floats
    vertices: Indices
    facets: Indices
    is_outer: Mask  # (n, k): the facets with nothing beyond them
    tensors: Floats
    matrices: Floats  # (n, k, k): the scheme's fluxes out of an element, by the drops to its facets
    centres: Floats  # of the elements' nodes
    columns: Indices  # the nodes' global indices

    def take(self, chosen: Indices | Mask) -> "Patch":
        return Patch(*(getattr(self, field.name)[chosen] for field in fields(self)))


class Elements:
    """This rank's cells, or its fracture faces. Every method is collective."""

    def __init__(self, network: Network, in_fractures: bool) -> None:
        self._network, mesh = network, network.mesh
        self._medium = network.media.fracture if in_fractures else network.media.rock
        self._nodes = (network.fracture if in_fractures else network.rock).element_nodes
        self._own = np.arange(mesh.faces.owned) if in_fractures else mesh.owned_cells
        vertices = mesh.faces.vertices if in_fractures else mesh.cell_vertices
        self._vertices = mesh.point_keys[vertices[self._own]]
        self.corners = self._medium.elements.corners[self._own]
        self.points = self._medium.elements.points[self._own]

    def gather(self, chosen: Indices | Mask) -> Patch:
        """Give every rank the elements that each has chosen among its own."""
        network, elements, stencils = self._network, self._medium.elements, self._medium.stencils
        own, width = self._own[chosen], elements.facets.shape[1]
        weights, resistances = stencils.weights[own], stencils.resistances[own]
        # A circumcentre may lie on a facet.
        resistances = np.maximum(resistances, 1e-8 * resistances.max(axis=1, keepdims=True))
        weights = weights if weights.shape[2] > 1 else weights * np.eye(width)
        mine = (
            elements.keys[own],
            elements.corners[own],
            self._vertices[chosen],
            network.mesh.point_keys[elements.facets[own]],
            elements.degrees[own] == 1,
            elements.tensors[own],
            weights / resistances[..., None],
            stencils.centres[own],
            network.numbering.global_indices[self._nodes[own]],
        )
        parts = zip(*network.mesh.comm.allgather(mine), strict=True)
        patch = Patch(*map(np.concatenate, parts))
        return patch.take(np.argsort(patch.keys))

    def along(self, ends: Floats) -> tuple[Patch, Floats]:
        """Give the elements that a segment touches, and (2, n) between which parts of it."""

        def spans(corners: Floats) -> Floats:
            enters, leaves = geometry.clip(corners, ends)
            return np.array([np.maximum(enters, 0.0), np.minimum(leaves, 1.0)])

        near = np.flatnonzero(geometry.near_box(self.corners, ends))
        enters, leaves = spans(self.corners[near])
        patch = self.gather(near[enters <= leaves])
        return patch, spans(patch.corners)

    def around(self, patch: Patch, layers: int) -> Patch:
        """Add the elements that share a vertex with a patch, so many times over."""
        for _ in range(layers):
            patch = self.gather(np.isin(self._vertices, patch.vertices).any(axis=1))
        return patch
