"""Fourier's law on the links of heat's network. A wall has the temperature of its fracture."""

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._flow.conditions import Inflow
from pmfrac._flow.gradient import recovered_gradients
from pmfrac._heat.places import Places

# A well in which nothing flows takes its nodes' temperature, by this part of their conductance.
_TOUCH = 1e-9


class Conduction:
    """The flux from a link's origin to its target is `sum weights * (T[origin] - T[stencil])`."""

    def __init__(self, places: Places) -> None:
        self._places, network = places, places.network
        links, walls, numbering = network.links, network.walls, network.numbering
        merged = np.arange(places.size)
        merged[: numbering.size] = numbering.first[numbering.points]
        width = len(links.stencils)
        parts = [
            (each.origins, merged[each.stencils], each.weights / each.resistances.sum(axis=0))
            for each in (links, walls)
        ]
        ends = np.concatenate([links.origins, walls.origins, links.targets, walls.targets])
        sizes = np.tile(np.append(parts[0][2][0], parts[1][2][0]), 2)
        #: Each of this rank's nodes' conductance to all its neighbours.
        self.conductances = np.bincount(ends, sizes, network.size)[: places.owned].astype(float)

        # The walls' own nodes are in no stencil any more, and just follow their faces.
        idle = np.flatnonzero(merged[: places.owned] != np.arange(places.owned))
        self.conductances[idle] = self.conductances[merged[idle]]
        pairs = [(idle, merged[idle], self.conductances[idle])]
        for nodes, bore in zip(places.well_nodes, places.bores, strict=True):
            if bore >= 0:
                pairs.append((nodes, 0 * nodes + bore, _TOUCH * self.conductances[nodes]))
        for origins, targets, weights in pairs:
            first = np.arange(width)[:, None] == 0
            parts.append((origins, np.where(first, targets, origins), first * weights))
        self.origins, self.stencils, self.weights = (
            np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)
        )
        self._facets = np.append(links.facets, walls.facets)
        self._ends = places.rows[[self.origins, self.stencils[0]],]
        #: The links to the boundary's nodes.
        self.outer = network.outer

    def fluxes(self, table: Floats) -> Floats:
        """Give the links' fluxes, from the temperatures at all places."""
        drops = table.take(self.origins) - table.take(self.stencils)
        return np.asarray(np.einsum("wl,wl->l", self.weights, drops))

    def outflows(self, fluxes: Floats) -> Floats:
        """Add them up for each unknown."""
        return self._places.summed(self._ends, np.array([fluxes, -fluxes]))

    def entries(self) -> tuple[Indices, Indices, Floats]:
        """List the derivatives of the outflows, as (row, place, value)."""
        columns = np.vstack([self.origins, self.stencils])
        slopes = np.vstack([self.weights.sum(axis=0), -self.weights])
        rows, columns, values = np.broadcast_arrays(
            self._ends[:, None], columns, np.array([slopes, -slopes])
        )
        used = values != 0
        return rows[used], columns[used], values[used]

    def gradients(self, fluxes: Floats, inflows: list[tuple[Inflow, Floats]]) -> Floats:
        """Give the temperature's gradient in this rank's cells, for sampling between centres."""
        real = slice(len(self._facets))
        crossings = [
            (self.origins[real], self._facets, fluxes[real]),
            (self.stencils[0, real], self._facets, -fluxes[real]),
            *((inflow.nodes, inflow.facets, -rates) for inflow, rates in inflows),
        ]
        return recovered_gradients(self._places.network, crossings, 1.0)
