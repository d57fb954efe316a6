"""The flow's nodes and the links between them, for either scheme.

Nodes are cells, fracture faces and junctions; HFV adds the facets, the walls among them. This
rank's own nodes come first, then its ghosts, then one for each boundary half with a fixed pressure.
A rank has every link of its own nodes, so that it assembles their rows without communication.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._flow.complexes import Media, Medium
from pmfrac._mesh import simplex
from pmfrac._mesh.local import LocalMesh
from pmfrac._mesh.materials import Material

# The part of an element's pore volume that its facets' nodes would take if all of them had one.
# With a volume, such a node is a control volume like any other, and never singular.
_FACET_SHARE = 0.25


@dataclass(frozen=True)
class Links:
    """The flux from origin to target is `sum weights * (p[origin] - p[stencil]) / resistance`.

    The resistance is that of both ends, each divided by its node's conductivity.
    """

    origins: Indices
    targets: Indices
    stencils: Indices  # (width, n); the first row is the targets; padded with the origins
    weights: Floats  # (width, n)
    resistances: Floats  # (2, n)
    facets: Indices  # the mesh points that they cross


@dataclass(frozen=True)
class Sites:
    """Some nodes, each with the element of a medium whose properties it has."""

    nodes: Indices
    hosts: Indices
    material: Material[Any]  # at the nodes' own positions


@dataclass(frozen=True)
class Halves:
    """What lies beyond each half of a medium's elements."""

    element_nodes: Indices  # (n,)
    nodes: Indices  # (n, k): a facet's node, a boundary node, or -1
    shared: Mask  # (n, k): the halves that give their facet's node a share of their volume
    own: Sites
    boundary: Sites
    boundary_conditions: Indices


class Network:
    """The graph on which both phases are conserved."""

    def __init__(self, mesh: LocalMesh, media: Media) -> None:
        self.mesh, self.media = mesh, media
        faces, both = mesh.faces, (media.rock, media.fracture)
        counts = np.zeros(mesh.point_count, dtype=np.int64)
        for medium in both:
            counts[medium.elements.points] = 1
            counts[medium.elements.facets[_has_node(medium)]] = 1
        # A fracture face's own node is followed by those of its two walls, if they have any.
        counts[faces.points] = 3 if media.rock.stencils.is_hybrid else 1
        self.numbering = numbering = mesh.number(counts)
        self.owned = numbering.owned
        self.size = numbering.size + sum(int(medium.elements.fixed.sum()) for medium in both)
        #: Whether no boundary, on any rank, fixes a pressure.
        self.is_sealed = not mesh.comm.allreduce(self.size - numbering.size)
        self.points = np.zeros((self.size, mesh.dimension))
        self.rock = self._attach(media.rock, numbering.size)
        self.fracture = self._attach(media.fracture, numbering.size + len(self.rock.boundary.nodes))

        #: This rank's cells and then its fracture faces, as mechanics orders them.
        self.coupled = np.append(
            self.rock.element_nodes[mesh.owned_cells], self.fracture.element_nodes[: faces.owned]
        )
        parts = [self._link(media.rock, self.rock), self._link(media.fracture, self.fracture)]
        self.links = _join(parts)
        self.link_is_rock = np.arange(len(self.links.origins)) < len(parts[0].origins)

        # Walls, as (face, side), of which this rank owns the face or the cell.
        self.wall_faces, self.wall_sides = np.nonzero(
            mesh.owned[faces.cells] | mesh.owned[faces.points, None]
        )
        self.wall_cells = faces.cells[self.wall_faces, self.wall_sides]
        halves = (
            self.wall_cells * (mesh.dimension + 1) + faces.slots[self.wall_faces, self.wall_sides]
        )
        #: The walls' own nodes under HFV, else -1.
        self.wall_nodes = self.rock.nodes.ravel()[halves]
        face_nodes = self.fracture.element_nodes[self.wall_faces]
        self.walls = _links(media.rock, self.rock, halves, face_nodes, np.zeros(len(halves)))
        if media.rock.stencils.is_hybrid:
            self.points[self.wall_nodes] = self.points[face_nodes]
        self.points[: numbering.size] = numbering.with_ghosts(self.points[: self.owned].copy())

    def spread(self, halves: Halves, volumes: Floats) -> Floats:
        """Share the elements' volumes out among this rank's nodes."""
        part = np.broadcast_to(
            volumes[:, None] * _FACET_SHARE / halves.nodes.shape[1], halves.nodes.shape
        )
        shares = np.bincount(halves.nodes[halves.shared], part[halves.shared], self.size).astype(
            float
        )
        shares[halves.element_nodes] = volumes - (part * halves.shared).sum(axis=1)
        return shares[: self.owned]

    def extend(self, own: Floats, boundary: Floats) -> Floats:
        """Add the ghosts' and the boundary nodes' columns to this rank's own."""
        numbering = self.numbering
        table = np.empty((len(own), self.size))
        table[:, : numbering.owned], table[:, numbering.size :] = own, boundary
        table[:, numbering.owned : numbering.size] = numbering.ghosts(own.T).T
        return table

    def measures(self, medium: Medium) -> Floats:
        """Give the elements' volumes, or areas, swept around the axis if there is one."""
        corners = medium.elements.corners
        return np.asarray(simplex.measures(corners) * self.mesh.sweep(corners.mean(axis=1)))

    def _attach(self, medium: Medium, first_boundary_node: int) -> Halves:
        """Find a medium's nodes, and set their positions."""
        mesh, elements, stencils = self.mesh, medium.elements, medium.stencils
        element_nodes = self.numbering.first[elements.points]
        nodes = np.where(_has_node(medium), self.numbering.first[elements.facets], -1)
        if stencils.is_hybrid:
            cells = np.nonzero(elements.walls)[0]
            nodes[elements.walls] += 1 + (
                mesh.face_cells[elements.facets[elements.walls], 0] != cells
            )

        # A facet takes after its most permeable element, so that it opens no path through a seal.
        element, slot = np.nonzero(nodes >= 0)
        permeability = np.einsum("nii->n", elements.tensors)
        order = np.lexsort([elements.keys[element], -permeability[element], nodes[element, slot]])
        facet_nodes, firsts = np.unique(nodes[element, slot][order], return_index=True)
        hosts, slots = element[order[firsts]], slot[order[firsts]]
        kinds = np.full(self.size + 1, -1)
        kinds[facet_nodes] = medium.material.kinds[hosts]
        shared = (kinds[nodes] == medium.material.kinds[:, None]) & ~elements.walls
        self.points[facet_nodes] = stencils.facet_points[hosts, slots]
        self.points[element_nodes] = stencils.centres

        bordering = np.nonzero(elements.fixed)[0]
        nodes[elements.fixed] = boundary_nodes = first_boundary_node + np.arange(len(bordering))
        self.points[boundary_nodes] = stencils.facet_points[elements.fixed]
        sites = np.append(element_nodes, facet_nodes)
        hosts = np.append(np.arange(len(element_nodes)), hosts)[sites < self.owned]
        return Halves(
            element_nodes=element_nodes,
            nodes=nodes,
            shared=shared,
            own=self._sites(medium, sites[sites < self.owned], hosts),
            boundary=self._sites(medium, boundary_nodes, bordering),
            boundary_conditions=medium.half_conditions[elements.fixed],
        )

    def _sites(self, medium: Medium, nodes: Indices, hosts: Indices) -> Sites:
        return Sites(nodes, hosts, medium.material.at(hosts, self.points[nodes]))

    def _link(self, medium: Medium, halves: Halves) -> Links:
        width = halves.nodes.shape[1]
        chosen = np.flatnonzero((halves.nodes >= 0) & ~medium.elements.walls)
        targets, beyond = halves.nodes.ravel()[chosen], np.zeros(len(chosen))
        if not medium.stencils.is_hybrid:
            first, second = medium.elements.pairs()
            chosen = np.append(chosen, first)
            targets = np.append(targets, halves.element_nodes[second // width])
            beyond = np.append(beyond, medium.stencils.resistances.ravel()[second])
        mine = (halves.element_nodes[chosen // width] < self.owned) | (targets < self.owned)
        return _links(medium, halves, chosen[mine], targets[mine], beyond[mine])


def _has_node(medium: Medium) -> Mask:
    elements = medium.elements
    return np.asarray(~elements.fixed & ((elements.degrees > 2) | medium.stencils.is_hybrid))


def _links(
    medium: Medium, halves: Halves, chosen: Indices, targets: Indices, beyond: Floats
) -> Links:
    element, slot = np.divmod(chosen, halves.nodes.shape[1])
    weights = medium.stencils.weights
    # Start each stencil at the link's own facet.
    turned = (slot + np.arange(weights.shape[2])[:, None]) % weights.shape[2]
    stencils = halves.nodes[element, turned]
    stencils[0] = targets
    return Links(
        origins=halves.element_nodes[element],
        targets=targets,
        stencils=stencils,
        weights=weights[element, slot, turned],
        resistances=np.array([medium.stencils.resistances[element, slot], beyond]),
        facets=medium.elements.facets[element, slot],
    )


def _join(parts: list[Links]) -> Links:
    width = max(len(part.stencils) for part in parts)
    columns = {field.name: [getattr(part, field.name) for part in parts] for field in fields(Links)}
    for place, part in enumerate(parts):
        missing = (width - len(part.stencils), len(part.origins))
        columns["stencils"][place] = np.vstack(
            [part.stencils, np.broadcast_to(part.origins, missing)]
        )
        columns["weights"][place] = np.vstack([part.weights, np.zeros(missing)])
    return Links(**{name: np.concatenate(arrays, axis=-1) for name, arrays in columns.items()})
