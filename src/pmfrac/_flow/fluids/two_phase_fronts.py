"""Carry a front through many nodes of the rock in one Newton update.

Ahead of a front a phase's mobility has no slope, so a Newton step moves it by one node. Here the
linear flux of water gives way to the true one, at Newton's total flux, and each node is balanced
anew after those upstream of it: the order of Natvig and Lie (2008). The correction is of second
order in the update, so it changes no solution. In fractures, whose fluxes change wholly from one
iterate to the next, it saves nothing.
"""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._compiled import IndexVector, Matrix, Vector, kernel, routine
from pmfrac._flow.fluids.interface import FluidState, Transport
from pmfrac._flow.graph.network import Network
from pmfrac._flow.laws.curves import NodeCurves
from pmfrac._flow.laws.records import Record
from pmfrac._flow.laws.relperm import Relperms, relperm_at
from pmfrac._parallel.collective import on_any_rank

# Changes of saturation: the least at any node that is worth a sweep, and a sweep's precision.
_WORTHWHILE, _PRECISION = 0.02, 1e-4
_MOST_TRIALS = 20


class Fronts:
    """Each rank sweeps its own nodes."""

    def __init__(self, network: Network, curves: NodeCurves, viscosities: Floats) -> None:
        self._laws, self._viscosities = curves.relperm, viscosities
        self._links, self._nodes = slice(network.along.start), network.rock.own.nodes
        sides = network.links.origins[self._links], network.links.targets[self._links]
        # A link's number stands for its end at the origin, and that plus their count for the other.
        nodes = np.concatenate(sides)
        ends = np.argsort(nodes, kind="stable")
        self._ends = np.searchsorted(nodes[ends], np.arange(network.owned + 1)), ends
        self._sides, self._comm = sides, network.mesh.comm

    def carried(self, state: FluidState, transport: Transport, change: Floats) -> Floats:
        """Correct Newton's change of the unknowns (collective)."""
        if not on_any_rank(self._comm, np.abs(change[1].take(self._nodes)) > _WORTHWHILE):
            return change
        links, slopes = self._links, state.offset_slopes[0, 0]
        counter = transport.drives[:, links], transport.weights[links], slopes
        mobility = 0.5 / self._viscosities.sum()
        capacities = transport.capacities + mobility * _counter_currents(*self._ends, *counter)
        before = transport.fluxes[:, links].sum(axis=0)
        totals = before + transport.total_change(change)[links]
        flow = *self._ends, *self._sides, before, totals, capacities
        laws = *self._laws, self._viscosities, state.mobility, state.mobility_slopes[:, 1]
        saturation = _swept(*flow, *laws, state.contents[0], change[1])  # type: ignore[call-arg]
        # The mobile phase keeps Newton's pressure.
        share = state.mobility[0] / state.mobility.sum(axis=0)
        return np.array([change[0] - share * slopes * (saturation - change[1]), saturation])


@kernel
def _counter_currents(
    starts: IndexVector, ends: IndexVector, drives: Matrix, weights: Vector, slopes: Vector
) -> Floats:
    """Give about what capillarity and buoyancy drive off a node, for a unit of saturation.

    That holds a node to Newton's value, wherever they outweigh the total flux.
    """
    rates = np.zeros(len(slopes))
    for node in range(len(rates)):
        for at in range(starts[node], starts[node + 1]):
            link = ends[at] - len(weights) * (ends[at] >= len(weights))
            rates[node] += abs(drives[0, link] - drives[1, link])
            rates[node] += abs(weights[link] * slopes[node])
    return rates


@routine
def _water_share(w: float, nw: float, slope_w: float, slope_nw: float) -> tuple[float, float]:
    """Give the fractional flow and its slope, from the mobilities and theirs."""
    total = max(w + nw, 1e-150)
    return w / total, (slope_w * nw - slope_nw * w) / total**2


@routine
def _balanced(
    law: Record, rows: Matrix, ratio: float, start: float, outflow: float, known: float
) -> tuple[float, float]:
    """Solve saturation + outflow * share = known; give both. `ratio` is that of the viscosities."""
    low, high, saturation, share = 0.0, 1.0, min(max(start, 0.0), 1.0), 0.0
    for _ in range(_MOST_TRIALS):
        w, nw, slope_w, slope_nw = relperm_at(law, rows, saturation)
        share, slope = _water_share(w, ratio * nw, slope_w, ratio * slope_nw)
        excess = saturation + outflow * share - known
        low, high = (low, saturation) if excess > 0 else (saturation, high)
        step = -excess / (1 + outflow * max(slope, 0.0))
        if abs(step) < _PRECISION:
            return saturation + step, share + slope * step
        if high - low < _PRECISION:
            break
        saturation = saturation + step if low < saturation + step < high else (low + high) / 2
    return saturation, share


@routine
def _leaving(end: int, fluxes: Vector) -> float:
    return float(fluxes[end] if end < len(fluxes) else -fluxes[end - len(fluxes)])


@routine
def _through(ends: IndexVector, fluxes: Vector) -> float:
    """Give what flows out of a node. What does not take a link takes a well or a wall."""
    leaving = entering = 0.0
    for end in ends:
        leaving += max(_leaving(end, fluxes), 0.0)
        entering += max(-_leaving(end, fluxes), 0.0)
    return max(leaving, entering)


@kernel
def _swept(
    starts: IndexVector,
    ends: IndexVector,
    origins: IndexVector,
    targets: IndexVector,
    before: Vector,
    totals: Vector,
    capacities: Vector,
    laws: Relperms,
    rows: Matrix,
    viscosities: Vector,
    mobility: Matrix,
    slopes: Matrix,
    saturations: Vector,
    newton: Vector,
) -> Floats:
    """Give the changes of saturation, from the links' total fluxes before and after the update.

    Nodes in a loop of the flow, or downstream of one, keep Newton's.
    """
    count, links = len(newton), len(totals)
    change, gained = newton.copy(), np.zeros(count)
    waits, ready, size = np.zeros(count, np.int64), np.empty(count, np.int64), 0
    for link in range(links):
        if totals[link] != 0 and max(origins[link], targets[link]) < count:
            waits[targets[link] if totals[link] > 0 else origins[link]] += 1
    for node in range(count):
        if waits[node] == 0:
            ready[size], size = node, size + 1
    while size:
        size -= 1
        node = ready[size]
        capacity, now, step = capacities[node], saturations[node], newton[node]
        own = ends[starts[node] : starts[node + 1]]
        outflow, earlier = _through(own, totals) / capacity, _through(own, before) / capacity
        # What the fractional flow gains: truly, and as Newton's method has it.
        extra, true, linear = gained[node] / capacity, 0.0, 0.0
        if capacity > 0 and max(outflow * abs(step), abs(extra)) > _PRECISION:
            w, nw = mobility[0, node], mobility[1, node]
            share, slope = _water_share(w, nw, slopes[0, node], slopes[1, node])
            linear, ratio = slope * step, viscosities[0] / viscosities[1]
            known = now + step + outflow * share + earlier * linear + extra
            new, true = _balanced(laws[node], rows, ratio, now + step, outflow, known)
            change[node], true = new - now, true - share
        for end in own:
            other = targets[end] if end < links else origins[end - links]
            if _leaving(end, totals) > 0 and other < count:
                gained[other] += _leaving(end, totals) * true
                gained[other] -= max(_leaving(end, before), 0.0) * linear
                waits[other] -= 1
                if waits[other] == 0:
                    ready[size], size = other, size + 1
    return change
