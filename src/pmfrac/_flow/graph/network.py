"""The flow's nodes and the links between them, for either scheme.

Nodes are cells, fracture faces and junctions; HFV adds the facets, the walls among them. This
rank's own nodes come first, then its ghosts, then one for each boundary half with a fixed pressure.
A rank has every link of its own nodes, so that it assembles their rows without communication.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._flow.graph.complexes import Media, Medium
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
    halves: Indices  # (width, n): the origin's half towards each node of the stencil
    far_halves: Indices  # the target's half, or the origin's if the target is no element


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
            counts[medium.elements.facets[medium.elements.noded(medium.stencils.hybrid)]] = 1
        # A fracture face's own node is followed by those of its two walls, if they have any.
        counts[faces.points] = 1 + media.rock.stencils.hybrid[faces.cells].sum(axis=1)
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
        #: The links in the rock come first, and these, along the fractures, follow.
        self.along = slice(len(parts[0].origins), None)
        self.link_is_rock = np.arange(len(self.links.origins)) < self.along.start
        #: The links to the boundary's nodes.
        self.outer = np.flatnonzero(self.links.targets >= numbering.size)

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
        self.walls = _links(media.rock, self.rock, halves, face_nodes, halves)
        has_node = self.wall_nodes >= 0
        self.points[self.wall_nodes[has_node]] = self.points[face_nodes[has_node]]
        self.points[: numbering.size] = numbering.with_ghosts(self.points[: self.owned].copy())

    def both(self) -> tuple[tuple[Medium, Halves], ...]:
        """Give the rock, and then the fractures."""
        return (self.media.rock, self.rock), (self.media.fracture, self.fracture)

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
        nodes = np.where(elements.noded(stencils.hybrid), self.numbering.first[elements.facets], -1)
        # A wall's node follows its face's, and that of the first side if that has one.
        cells, slots = np.nonzero(elements.walls & stencils.hybrid[:, None])
        first = mesh.face_cells[elements.facets[cells, slots], 0]
        nodes[cells, slots] += 1 + ((first != cells) & stencils.hybrid[first])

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
        first, second = medium.elements.pairs(medium.stencils.hybrid)
        targets = np.append(halves.nodes.ravel()[chosen], halves.element_nodes[second // width])
        chosen, far = np.append(chosen, first), np.append(chosen, second)
        mine = (halves.element_nodes[chosen // width] < self.owned) | (targets < self.owned)
        return _links(medium, halves, chosen[mine], targets[mine], far[mine])


def _links(
    medium: Medium, halves: Halves, chosen: Indices, targets: Indices, far: Indices
) -> Links:
    width = halves.nodes.shape[1]
    element, slot = np.divmod(chosen, width)
    weights, resistances = medium.stencils.weights, medium.stencils.resistances.ravel()
    origins = halves.element_nodes[element]
    # Start each stencil at the link's own facet.
    turned = (slot + np.arange(weights.shape[2])[:, None]) % width
    stencils = np.where(medium.stencils.hybrid[element], halves.nodes[element, turned], origins)
    stencils[0] = targets
    return Links(
        origins=origins,
        targets=targets,
        stencils=stencils,
        weights=weights[element, slot, turned % weights.shape[2]],
        resistances=np.array([resistances[chosen], resistances[far] * (far != chosen)]),
        facets=medium.elements.facets[element, slot],
        halves=element * width + turned,
        far_halves=far,
    )


def _join(parts: list[Links]) -> Links:
    width = max(len(part.stencils) for part in parts)
    columns = {field.name: [getattr(part, field.name) for part in parts] for field in fields(Links)}
    for place, part in enumerate(parts):
        missing = (width - len(part.stencils), len(part.origins))
        padding = {"stencils": part.origins, "weights": 0.0, "halves": part.halves[0]}
        for name, values in padding.items():
            rows = [columns[name][place], np.broadcast_to(values, missing)]
            columns[name][place] = np.vstack(rows)
    return Links(**{name: np.concatenate(arrays, axis=-1) for name, arrays in columns.items()})
