"""The fluxes through the links, and their derivatives.

A link's columns are the nodes that its flux depends on: its origin, its target, the rest of its
stencil. An argument that does not apply is empty.
"""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._compiled import (
    Cube,
    IndexMatrix,
    IndexVector,
    Matrix,
    OutMatrix,
    Vector,
    kernel,
    routine,
)
from pmfrac._flow.compression import Crossing
from pmfrac._flow.fluids.interface import NodeTable
from pmfrac._flow.graph.network import Links

# A centred mobility is at most this many times the upwind one, so it cannot drain an empty node.
_CENTRED_LIMIT = 2.0
_NO_HEADS = np.empty((0, 0, 0))


class LinkFluxes:
    """Mobilities are upwind, or centred: half the origin's and half its stencil's, so one a cell
    under HFV."""

    def __init__(self, links: Links, centred: bool = False) -> None:
        self.columns = np.vstack([links.origins, links.stencils])
        used = links.stencils != links.origins
        shares = [np.full(len(links.origins), 0.5), used / used.sum(axis=0) / 2] if centred else []
        self._shares = np.vstack([np.empty((0, len(links.origins))), *shares])

    def drops(self, heads: Floats | None, nodes: NodeTable) -> Floats:
        """Give (width, quantities, links) those of the potential, from the origin."""
        given = _NO_HEADS if heads is None else heads
        return _drops(self.columns, given, nodes.pressure, nodes.excess)

    def flows(
        self, weights: Floats, drops: Floats, nodes: NodeTable, means: Crossing | None
    ) -> tuple[Floats, Floats]:
        """Give the drives, mobilities and fluxes; and what these take out of each local node."""
        outflows = np.zeros(nodes.mobility.shape)
        fluidity = _NO_HEADS if means is None else means.fluidity
        given = self.columns, self._shares, weights, drops, nodes.mobility, fluidity
        return _flows(*given, outflows), outflows

    def derivatives(
        self, slopes: Floats, flows: tuple[Floats, ...], nodes: NodeTable, means: Crossing | None
    ) -> Floats:
        """Give (quantities, unknowns, columns, links), from the drives' `slopes` by pressure."""
        fluidity = _NO_HEADS if means is None else means.fluidity
        laws = nodes.mobility, nodes.mobility_slopes, nodes.offset_slopes
        return _derivatives(self.columns, self._shares, slopes, *flows, *laws, fluidity)  # type: ignore[call-arg]


@kernel
def summed(
    accumulation: Matrix,
    sources: Matrix,
    inflows: Matrix,
    outflows: OutMatrix,
    wall_fluxes: Cube,
    cells: IndexVector,
    faces: IndexVector,
) -> Floats:
    """Add the walls' fluxes to the links' `outflows`, and give the balance of this rank's nodes."""
    residual = np.empty(accumulation.shape)
    for own in range(len(residual)):
        for wall in range(len(cells)):
            outflows[own, cells[wall]] += wall_fluxes[0, own, wall]
            outflows[own, faces[wall]] -= wall_fluxes[0, own, wall] - wall_fluxes[1, own, wall]
        for node in range(residual.shape[1]):
            kept = accumulation[own, node] - sources[own, node] - inflows[own, node]
            residual[own, node] = kept + outflows[own, node]
    return residual


@kernel
def _drops(columns: IndexMatrix, heads: Cube, pressure: Vector, excess: Matrix) -> Floats:
    """Subtract like from like, the large parts first, so that a tiny drop keeps its digits."""
    drops = np.empty((len(columns) - 1, len(excess), columns.shape[1]))
    for place in range(len(drops)):
        for own in range(len(excess)):
            for link in range(columns.shape[1]):
                origin, other = np.uint64(columns[0, link]), np.uint64(columns[place + 1, link])
                drop = pressure[origin] - pressure[other]
                if len(heads):
                    drop += heads[place, own, link]
                drops[place, own, link] = drop + (excess[own, origin] - excess[own, other])
    return drops


@routine
def _mobility(upwind: float, centred: float, is_centred: bool) -> tuple[float, float, float]:
    """Give a link's, and its derivatives by these two."""
    if not is_centred:
        return upwind, 1.0, 0.0
    if centred >= _CENTRED_LIMIT * upwind:
        return _CENTRED_LIMIT * upwind, _CENTRED_LIMIT, 0.0
    return centred, 0.0, 1.0


@kernel
def _flows(
    columns: IndexMatrix,
    shares: Matrix,
    weights: Matrix,
    drops: Cube,
    mobility: Matrix,
    fluidity: Cube,
    outflows: OutMatrix,
) -> Floats:
    flows = np.empty((3, len(mobility), columns.shape[1]))
    for own in range(len(mobility)):
        for link in range(columns.shape[1]):
            origin, target = np.uint64(columns[0, link]), np.uint64(columns[1, link])
            drive = centred = 0.0
            for place in range(len(weights)):
                drive += weights[place, link] * drops[place, own, link]
            for place in range(len(shares)):
                centred += shares[place, link] * mobility[own, columns[place, link]]
            upwind = mobility[own, origin if drive >= 0 else target]
            value = _mobility(upwind, centred, len(shares) > 0)[0]
            if len(fluidity):
                value *= fluidity[0, own, link]
            flows[0, own, link], flows[1, own, link] = drive, value
            flows[2, own, link] = value * drive
        # Apart, so that both ends get the same rounded flux.
        for link in range(columns.shape[1]):
            outflows[own, np.uint64(columns[0, link])] += flows[2, own, link]
            outflows[own, np.uint64(columns[1, link])] -= flows[2, own, link]
    return flows


@kernel
def _derivatives(
    columns: IndexMatrix,
    shares: Matrix,
    slopes: Cube,
    drives: Matrix,
    link_mobility: Matrix,
    fluxes: Matrix,
    mobility: Matrix,
    mobility_slopes: Cube,
    offset_slopes: Cube,
    fluidity: Cube,
) -> Floats:
    count, (width, links) = len(mobility), columns.shape
    result = np.empty((count, count, width, links))
    for own in range(count):
        row = min(own, len(slopes) - 1)
        for place in range(width):
            for link in range(links):
                result[own, 0, place, link] = link_mobility[own, link] * slopes[row, place, link]
            for link in range(links if len(fluidity) and place < 2 else 0):
                growth = fluidity[1 + place, own, link] / fluidity[0, own, link]
                result[own, 0, place, link] += fluxes[own, link] * growth
            for further in range(1, count):
                for link in range(links):
                    offset = offset_slopes[own, further - 1, np.uint64(columns[place, link])]
                    result[own, further, place, link] = result[own, 0, place, link] * offset
        for link in range(links):
            drive, centred = drives[own, link], 0.0
            upstream = np.uint64(0 if drive >= 0 else 1)
            node = np.uint64(columns[upstream, link])
            for place in range(len(shares)):
                centred += shares[place, link] * mobility[own, columns[place, link]]
            _, by_upwind, by_centred = _mobility(mobility[own, node], centred, len(shares) > 0)
            if len(fluidity):
                drive *= fluidity[0, own, link]
            for unknown in range(count):
                slope = by_upwind * mobility_slopes[own, unknown, node]
                result[own, unknown, upstream, link] += drive * slope
                for place in range(len(shares)):
                    slope = (
                        shares[place, link] * mobility_slopes[own, unknown, columns[place, link]]
                    )
                    result[own, unknown, place, link] += drive * by_centred * slope
    return result
