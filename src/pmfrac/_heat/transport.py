"""Each phase carries its enthalpy along the flow's own fluxes, from the upwind end.

A node's balance is written with its enthalpy times its mass balance taken off. What is left says
that the old fluid, and all that enters, take on the node's temperature. So advection makes no new
extremum even with an iterate's fluxes, and heat is conserved as exactly as mass is.
"""

from dataclasses import dataclass, replace

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._flow.laws.density import DENSITY
from pmfrac._flow.model import Flow
from pmfrac._flow.state import Balance, FlowState
from pmfrac._heat.places import Places
from pmfrac._heat.state import Carried, Currents, HeatStep, Held
from pmfrac._parallel.collective import global_sum


@dataclass(frozen=True)
class _Well:
    """`supply` are the edges on which a well's fluid enters the domain, or leaves it."""

    supply: slice
    bore: int  # its carrier; the next one is that of its supply. Or -1 without a radius


class Transport:
    """Carriers are the flow's local nodes, the wells with a radius, and where fluid enters from.

    Edges are the flow's links and walls, and the ways in. Fluid that crosses a boundary without a
    temperature comes from the far field, which keeps the initial one. If it had that of the node
    which it enters, a warm node would draw in warm fluid by its buoyancy, without end.
    """

    def __init__(
        self, places: Places, flow: Flow, has_temperature: list[bool], far_field: Floats
    ) -> None:
        """`far_field` has a temperature for each mesh point that fluid can enter by."""
        self._places, self._flow, self.laws = places, flow, flow.fluids.thermal
        network, numbering = flow.network, flow.network.numbering
        self._own = slice(network.owned)
        located = np.zeros(network.size, dtype=np.int64)
        located[: numbering.size] = np.maximum(places.on_points[numbering.points], 0)
        ways_in = []
        for medium, halves in network.both():
            facets = medium.elements.facets[medium.elements.fixed]
            hosts = located[halves.element_nodes[halves.boundary.hosts]]
            located[halves.boundary.nodes] = self._entering(facets, hosts)
            ways_in.append((halves.boundary.nodes, facets))
        is_inside = (np.arange(network.size) < numbering.size) & (places.columns[located] >= 0)
        carriers = [(located, np.arange(network.size), is_inside)]
        edges = [(each.origins, each.targets) for each in (network.links, network.walls)]

        def added(where: Indices, beside: Indices, is_inside: bool = False) -> Indices:
            first = sum(len(each[0]) for each in carriers)
            carriers.append((where, beside, np.full(len(where), is_inside)))
            return first + np.arange(len(where))

        for inflow in flow.equations.supplies.inflows:
            inlets = added(self._entering(inflow.facets, located[inflow.nodes]), inflow.nodes)
            edges.append((inlets, inflow.nodes))
            ways_in.append((inlets, inflow.facets))
        self._wells, wells = [], list(flow.equations.wells.places.values())
        for well, is_given, supply, bore in zip(
            wells, has_temperature, places.supplies, places.bores, strict=True
        ):
            nodes, start, inner = well.nodes, sum(len(each[0]) for each in edges), -1
            if bore < 0:
                edges.append(
                    (added(0 * nodes + supply if is_given else located[nodes], nodes), nodes)
                )
                count = len(nodes)
            else:
                # One rank counts the well's supply.
                none, count = np.zeros(1, dtype=np.int64), int(places.comm.rank == 0)
                inner, outer = int(added(none + bore, none, True)[0]), added(none + supply, none)
                edges += [(outer[:count], outer[:count] - 1), (0 * nodes + inner, nodes)]
            self._wells.append(_Well(slice(start, start + count), inner))

        #: Each carrier's place, and the flow's node whose pressure it has.
        self.located, self._beside, is_inside = map(np.concatenate, zip(*carriers, strict=True))
        self.ends = np.array([np.concatenate(each) for each in zip(*edges, strict=True)])
        inlets, facets = map(np.concatenate, zip(*ways_in, strict=True))
        is_far = places.on_points[facets] < places.network.numbering.size
        #: The carriers that stand for the far field, and their temperatures.
        self.far_carriers, self.far = inlets[is_far], far_field[facets[is_far]]
        self._rows = np.where(is_inside, places.rows[self.located], places.unknowns)
        self._counts = is_inside[self._own]
        self._own_rows, self.end_rows = self._rows[self._own], self._rows[self.ends]
        # +1 on the edges from outside into this rank's nodes, and -1 on those the other way.
        is_mine, is_outside = self.end_rows < places.unknowns, ~is_inside[self.ends]
        inward = 1 * (is_mine[1] & is_outside[0]) - 1 * (is_mine[0] & is_outside[1])
        self._crossing = np.flatnonzero(inward)
        self._inward = inward[self._crossing]

        self._takes_work = np.array([[law.takes_work] for law in self.laws])
        self.points = self._on_carriers(network.points.T).T
        for own, well in zip(self._wells, wells, strict=True):
            if own.bore >= 0:
                self.points[own.bore : own.bore + 2] = well.points[0]
        heads = -flow.fluids.weights @ self.points.T
        self._falls = (heads[:, self.ends[0]] - heads[:, self.ends[1]]) * self._takes_work

    def shares(self, is_rock: bool, amounts: Floats) -> Floats:
        """Share the elements' amounts out among heat's nodes as their pore volume is."""
        network = self._flow.network
        halves = network.rock if is_rock else network.fracture
        is_free = self._places.columns[self.located[halves.nodes]] >= 0
        spread = network.spread(replace(halves, shared=halves.shared & is_free), amounts)
        return self._places.summed(self._own_rows, spread)[: self._places.owned]

    def on_own_nodes(self, temperature: Floats) -> Floats:
        """Put heat's temperatures on this rank's nodes of the flow; those outside it have any."""
        return temperature[self._own_rows * self._counts]

    def temperatures(self, table: Floats) -> Floats:
        """Give those of the fluid that leaves each carrier, from the temperatures at all places."""
        temperatures = table[self.located]
        temperatures[self.far_carriers] = self.far
        return temperatures

    def held(self, state: FlowState, temperature: Floats) -> Held:
        """Give what this rank's nodes hold, at the temperatures of heat's."""
        fluids, medium, network = self._flow.fluids, self._flow.medium, self._flow.network
        laws = fluids.own.state(state.unknowns)
        volumes = (medium.volumes + state.expansion) * laws.contents
        if medium.layer_volumes.any():
            mine = network.walls.targets < network.owned
            contents = fluids.layers(state.wall_capillary)[0] if fluids.further else np.ones((1, 1))
            np.add.at(
                volumes.T, network.walls.targets[mine], (medium.layer_volumes * contents).T[mine]
            )
        amounts = volumes = volumes * self._counts
        pressures = state.unknowns[0] + laws.offsets
        if fluids.is_compressible:
            amounts = volumes * fluids.table(pressures, state.temperature)[DENSITY]
        own = self.on_own_nodes(temperature)
        return Held(volumes, amounts, pressures, self._enthalpies(pressures, own)[0])

    def currents(self, balance: Balance) -> Currents:
        """Take the fluxes of a flow's balance (collective)."""
        step, table = balance.problem.step, balance.nodes.densities
        fluxes, sources = [balance.fluxes, balance.wall_fluxes[0]], step.supply.sources
        for inflow, rates in step.supply.inflow_halves:
            fluxes.append(rates if table is None else rates * table[DENSITY][:, inflow.nodes])
        pressures = self._on_carriers(balance.nodes.pressure + balance.nodes.excess)
        for well, flow in zip(self._wells, balance.wells, strict=True):
            if well.bore >= 0:
                total = global_sum(self._places.comm, flow.rates.sum(axis=1, keepdims=True))
                fluxes.append(total[:, : well.supply.stop - well.supply.start])
                pressures[:, well.bore : well.bore + 2] = flow.pressures[0]
            fluxes.append(flow.rates)
        sources = sources if table is None else sources * table[DENSITY][:, self._own]
        swelling = step.old.expansion * self._flow.medium.is_linearised * step.inverse_step
        neglected = (balance.contents - step.old_contents) * swelling
        return Currents(np.hstack(fluxes), pressures, sources, neglected * self._counts)

    def carried(self, step: HeatStep, currents: Currents, table: Floats) -> Carried:
        """Evaluate the fluids' terms at the temperatures of all places."""
        held, fluxes, places = step.held, currents.fluxes, self._places
        assert held is not None
        enthalpies, capacities = self._enthalpies(currents.pressures, self.temperatures(table))
        rises = (currents.pressures[:, self._own] - held.pressures) * self._takes_work
        compressing = (held.volumes * rises).sum(axis=0) * step.inverse_step
        stored = (held.amounts * (enthalpies[:, self._own] - held.enthalpies)).sum(axis=0)
        # Each edge acts on its downwind end.
        entering = np.array([np.minimum(fluxes, 0), np.maximum(fluxes, 0)])
        gains = enthalpies[:, self.ends[1]] - enthalpies[:, self.ends[0]]
        falling = np.einsum("epl,pl->el", entering, self._falls)
        rates = places.summed(self._own_rows, stored * step.inverse_step - compressing)
        rates += places.summed(self.end_rows, np.einsum("epl,pl->el", entering, gains) - falling)
        work = compressing.sum() + falling[self.end_rows < places.unknowns].sum()
        return Carried(enthalpies, capacities, rates, float(work))

    def pattern(self) -> tuple[Indices, Indices]:
        """List the (row, place) of each of `derivatives`."""
        at = self.located[self.ends]
        rows = [self._own_rows, self.end_rows, self.end_rows]
        columns = [self.located[self._own], at, at[::-1]]
        return np.concatenate(rows, axis=None), np.concatenate(columns, axis=None)

    def derivatives(self, step: HeatStep, currents: Currents, carried: Carried) -> Floats:
        """Differentiate the rates by the temperatures."""
        assert step.held is not None
        entering = np.maximum([-currents.fluxes, currents.fluxes], 0)
        slopes = carried.capacities.copy()
        slopes[:, self.far_carriers] = 0.0
        at_ends = slopes[:, self.ends].swapaxes(0, 1)
        own = (step.held.amounts * carried.capacities[:, self._own]).sum(axis=0) * step.inverse_step
        parts = [own, (entering * at_ends).sum(axis=1), -(entering * at_ends[::-1]).sum(axis=1)]
        return np.concatenate(parts, axis=None)

    def flux_slopes(self, currents: Currents, carried: Carried) -> Floats:
        """Differentiate the rates at the edges' ends (2, phases, edges) by their fluxes."""
        gains = carried.enthalpies[:, self.ends[1]] - carried.enthalpies[:, self.ends[0]]
        return np.asarray([currents.fluxes < 0, currents.fluxes >= 0] * (gains - self._falls))

    def exchanges(self, currents: Currents, carried: Carried) -> tuple[Floats, float]:
        """Give the rates at which enthalpy enters this rank's nodes, and the neglected one."""
        own = carried.enthalpies[:, self._own]
        across = (
            self._along(currents, carried.enthalpies, self._crossing).sum(axis=0) * self._inward
        )
        entering = np.append(across, (currents.sources * own).sum(axis=0))
        return entering, float((currents.neglected * own).sum())

    def mixing(self, step: HeatStep, currents: Currents, carried: Carried, table: Floats) -> float:
        """Give the rate at which fluid produces entropy as it takes on a node's temperature."""
        assert step.held is not None
        temperatures, capacities = self.temperatures(table), carried.capacities
        old = self.on_own_nodes(step.old)
        held = (step.held.amounts * capacities[:, self._own]).sum(axis=0) * step.inverse_step
        entering = np.maximum([-currents.fluxes, currents.fluxes], 0)
        entering = (entering * capacities[:, self.ends].swapaxes(0, 1)).sum(axis=1)
        entering *= self.end_rows < self._places.unknowns
        at_ends = temperatures[self.ends]
        on_edges = (entering * mixing_entropy(at_ends[::-1], at_ends)).sum()
        return float(held @ mixing_entropy(old, temperatures[self._own]) + on_edges)

    def read_wells(self, currents: Currents, carried: Carried, table: Floats) -> Floats:
        """Give each well's temperature, NaN if nothing passes, and its power (collective).

        The power is what its fluid would give off on cooling to the reference, at its pressure.
        """
        temperatures = table[self.located] + 0 * carried.capacities
        sums, useful = np.zeros((len(self._wells), 3)), carried.enthalpies.copy()
        ends = np.unique(np.hstack([self.ends[:, well.supply] for well in self._wells]))
        reference = np.full(len(ends), self._flow.fluids.reference_temperature)
        useful[:, ends] -= self._enthalpies(currents.pressures[:, ends], reference)[0]
        for row, well in zip(sums, self._wells, strict=True):
            weights = np.abs(self._along(currents, carried.capacities, well.supply))
            heat = np.abs(self._along(currents, carried.capacities * temperatures, well.supply))
            power = self._along(currents, useful, well.supply)
            row[:] = weights.sum(), heat.sum(), power.sum()
        weights, heat, power = global_sum(self._places.comm, sums).T
        return np.array([heat / np.where(weights > 0, weights, np.nan), power])

    def _along(self, currents: Currents, values: Floats, edges: Indices | slice) -> Floats:
        """Multiply some edges' fluxes by the values at their upwind ends."""
        fluxes, (origins, targets) = currents.fluxes[:, edges], self.ends[:, edges]
        return np.asarray(fluxes * np.where(fluxes >= 0, values[:, origins], values[:, targets]))

    def _on_carriers(self, values: Floats) -> Floats:
        # The spare column is for the wells of a rank that has no nodes.
        return np.pad(values, ((0, 0), (0, 1)))[:, self._beside]

    def _entering(self, facets: Indices, otherwise: Indices) -> Indices:
        """Give the places whose temperature fluid has when it enters through some facets."""
        found = self._places.on_points[facets]
        return np.where(found >= self._places.network.numbering.size, found, otherwise)

    def _enthalpies(self, pressures: Floats, temperatures: Floats) -> tuple[Floats, Floats]:
        pairs = [
            law.enthalpy(own, temperatures) for law, own in zip(self.laws, pressures, strict=True)
        ]
        return np.array([pair[0] for pair in pairs]), np.array([pair[1] for pair in pairs])


def mixing_entropy(before: Floats, after: Floats) -> Floats:
    """Give the entropy produced by a unit of heat capacity that takes on a bath's temperature."""
    part = 1 - before / after
    return np.asarray(np.maximum(-np.log1p(-part) - part, 0.0))
