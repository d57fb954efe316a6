"""The balance of heat at each node."""

from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._flow.conditions import inflows_of
from pmfrac._flow.graph.network import Network
from pmfrac._flow.model import Flow
from pmfrac._flow.state import FlowState
from pmfrac._heat.conduction import Conduction
from pmfrac._heat.places import Places
from pmfrac._heat.state import Currents, HeatBalance, HeatScales, HeatStep
from pmfrac._heat.transport import Transport, mixing_entropy
from pmfrac._mesh.domain import Domain
from pmfrac._mesh.materials import Material
from pmfrac._parallel.collective import global_max, global_sum, shared_errors

# Heat that is conducted from a source to the boundary crosses about so many nodes' resistances.
_RESISTANCES = 10.0
# No pressure changes the temperature by more than if it worked on this heat capacity, J/m3/K.
_LEAST_CAPACITY = 1e6


class HeatEquations:
    """Makes steps and balances. It remembers none of them, and all its methods are collective."""

    def __init__(self, domain: Domain, flow: Flow | None) -> None:
        self._domain, self.places = domain, Places(domain, flow)
        self.network = network = self.places.network
        self.conduction, self.transport = Conduction(self.places), None
        self._supplied = [well.temperature for well in domain.case.wells.values()]
        if flow is not None:
            given = [each is not None for each in self._supplied]
            self.transport = Transport(self.places, flow, given, self._far_field(flow.network))
        self._measures = [network.measures(medium) for medium, _ in network.both()]
        self.inflows = inflows_of(
            network, network.media.rock, network.rock, lambda condition: (condition.inflow,)
        )
        #: The solid's heat capacity on this rank's nodes.
        self.capacities = np.zeros(network.owned)
        self.stores = domain.case.time.end is not None or domain.case.phases == 2
        if self.stores:
            dry = domain.rock.values(lambda rock: rock.heat_capacity)
            self.capacities = self._shares(True, dry * self._measures[0])

        initial = np.zeros(network.size)
        for halves in (network.rock, network.fracture):
            for sites in (halves.own, halves.boundary):
                is_rock = halves is network.rock
                initial[sites.nodes] = self._initial_at(sites.material, sites.hosts, is_rock)
        #: The initial temperatures of this rank's nodes, and those that stand for `imposed` then.
        self.initial = initial[: network.owned]
        at_wells = self.places.at_wells(self.initial)
        self.initially_imposed = np.append(initial[network.numbering.size :], at_wells)
        self._conducting = self.conduction.entries()

    def step(
        self,
        old: Floats,
        fluids: FlowState | None,
        span: tuple[float, float],
        length: float,
        pressure: float,
    ) -> HeatStep:
        """Take the temperatures at the end of a `span` of time, and the mean rates over it.

        `pressure` is the step's largest one.
        """
        sources = np.zeros(self.network.owned)
        for (medium, halves), measures in zip(self.network.both(), self._measures, strict=True):
            if medium.material.anywhere(lambda record: record.heat_source):
                rates = medium.material.means(lambda record: record.heat_source, *span)
                sources += self._shares(halves is self.network.rock, rates * measures)
        with shared_errors(self.places.comm):
            inflows = [(inflow, inflow.rates(*span)[0]) for inflow in self.inflows]
        for inflow, rates in inflows:
            np.add.at(sources, inflow.nodes, rates)
        imposed, held = self.imposed(old, span[1]), None
        if self.transport is not None and fluids is not None:
            held = self.transport.held(fluids, old)
        scales = self._scales(old, imposed, sources, 1 / length, pressure)
        unknowns = self.places.with_wells(old)
        return HeatStep(unknowns, held, 1 / length, imposed, sources, inflows, scales)

    def imposed(self, old: Floats, time: float) -> Floats:
        """Give the temperatures of the boundary's nodes, and of what the wells supply."""
        network, supplied = self.network, self.places.at_wells(old)
        values = np.append(np.zeros(network.numbering.size), self.initially_imposed)[: network.size]
        with shared_errors(self.places.comm):
            for medium, halves in network.both():
                for place, condition in enumerate(medium.conditions):
                    if condition.temperature is not None:
                        nodes = halves.boundary.nodes[halves.boundary_conditions == place]
                        values[nodes] = condition.temperature(network.points[nodes], time)
            for well, given in enumerate(self._supplied):
                if given is not None:
                    supplied[well] = given(np.zeros((1, network.mesh.dimension)), time)[0]
        return np.append(values[network.numbering.size :], supplied)

    def evaluate(self, step: HeatStep, currents: Currents | None, unknowns: Floats) -> HeatBalance:
        """Balance heat at some temperatures."""
        places, own = self.places, slice(self.places.owned)
        table = places.table(unknowns, step.imposed)
        conducted = self.conduction.fluxes(table)
        conduction = self.conduction.outflows(conducted)
        stored = self.capacities * (unknowns[own] - step.old[own]) * step.inverse_step
        residual, carried = conduction.copy(), None
        residual[own] += stored - step.sources
        if self.transport is not None and currents is not None:
            carried = self.transport.carried(step, currents, table)
            residual += carried.rates
        conduction, residual = places.shared(conduction), places.shared(residual)
        return HeatBalance(
            step, currents, unknowns, table, conducted, conduction, stored, carried, residual
        )

    def pattern(self) -> tuple[Indices, Indices]:
        """List the (row, place) of each of `derivatives`."""
        nodes = np.arange(self.places.owned)
        parts = [(nodes, nodes), self._conducting[:2]]
        parts += [] if self.transport is None else [self.transport.pattern()]
        rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return rows, columns

    def derivatives(self, balance: HeatBalance) -> Floats:
        """Differentiate this rank's terms of the residual by the temperatures."""
        parts = [self.capacities * balance.step.inverse_step, self._conducting[2]]
        if self.transport and balance.currents and balance.carried:
            parts.append(
                self.transport.derivatives(balance.step, balance.currents, balance.carried)
            )
        return np.concatenate(parts)

    def exchanges(self, balance: HeatBalance) -> tuple[Floats, float]:
        """Give the rates at which this rank's nodes gain heat, and that which is neglected."""
        parts, neglected = [balance.step.sources, -balance.conducted[self.conduction.outer]], 0.0
        if self.transport and balance.currents and balance.carried:
            entering, neglected = self.transport.exchanges(balance.currents, balance.carried)
            parts += [entering, np.array([balance.carried.work])]
        return np.concatenate(parts), neglected

    def entropy_production(self, balance: HeatBalance) -> float:
        """Give this rank's rate: the entropy that is stored, less that which enters.

        The whole balance of heat, over a mean temperature, is taken off: that is its round-off.
        """
        step, own, outer = balance.step, slice(self.places.owned), self.conduction.outer
        total, count = global_sum(self.places.comm, [balance.unknowns[own].sum(), own.stop])
        coldness = 1 / balance.table - count / total
        is_unknown = self.places.rows < self.places.unknowns
        gains = (balance.residual - balance.conduction) * coldness[is_unknown]
        rate = self.places.counted(gains).sum()
        rate += balance.conducted[outer] @ coldness[self.conduction.stencils[0, outer]]
        mixing = mixing_entropy(step.old[own], balance.unknowns[own])
        rate += self.capacities @ mixing * step.inverse_step
        if self.transport and balance.currents and balance.carried:
            rate += self.transport.mixing(step, balance.currents, balance.carried, balance.table)
        return float(rate)

    def _shares(self, is_rock: bool, amounts: Floats) -> Floats:
        """Put the elements' amounts on the nodes. They go with the fluids, to warm them evenly."""
        if self.transport is not None:
            return self.transport.shares(is_rock, amounts)
        nodes = (self.network.rock if is_rock else self.network.fracture).element_nodes
        return np.bincount(nodes, amounts, self.network.size)[: self.network.owned].astype(float)

    def _far_field(self, network: Network) -> Floats:
        """Give the initial temperature on the mesh's points that fluid can enter by."""
        found = np.full(network.mesh.point_count, np.nan)
        for medium, halves in network.both():
            is_open = [each.is_fixed or each.has_inflow for each in medium.conditions]
            chosen = np.isin(medium.half_conditions, np.flatnonzero(is_open))
            hosts = np.nonzero(chosen)[0]
            material = medium.material.at(hosts, medium.stencils.facet_points[chosen])
            initial = self._initial_at(material, hosts, halves is network.rock)
            np.fmax.at(found, medium.elements.facets[chosen], initial)
        return found

    def _initial_at(self, material: Material[Any], hosts: Indices, is_rock: bool) -> Floats:
        """A fracture has the mean of the rock on its two sides."""
        if is_rock:
            return material.values(lambda rock: rock.initial_temperature)
        sides = [
            self._domain.rock.at(cells, material.points)
            for cells in self._domain.mesh.faces.cells[hosts].T
        ]
        first, second = (side.values(lambda rock: rock.initial_temperature) for side in sides)
        return np.asarray((first + second) / 2)

    def _scales(
        self, old: Floats, imposed: Floats, sources: Floats, rate: float, pressure: float
    ) -> HeatScales:
        conduction, comm, sizes = self.conduction, self.places.comm, np.abs(sources)
        holding = self.capacities.sum() * rate + conduction.weights[0, conduction.outer].sum()
        power, holding, conducting = global_sum(
            comm, [sizes.sum(), holding, conduction.conductances.sum()]
        )
        leaks = conduction.conductances * sizes / max(_RESISTANCES * power, 1e-300)
        driven = sizes / np.maximum(self.capacities * rate + leaks, 1e-300)
        known = np.concatenate([old, imposed, self.transport.far if self.transport else []])
        parts = (known, -known, np.abs(old - self.initial), driven)
        high, low, changed, driven = global_max(comm, [each.max(initial=-np.inf) for each in parts])
        span, offset = max(high + low, changed) + driven, 0.0
        if self.transport is not None:
            span += any(law.takes_work for law in self.transport.laws) * pressure / _LEAST_CAPACITY
            offset = abs(high - (self._domain.case.temperature or 0.0))
        return HeatScales(span, offset + span, high, power, holding, conducting)
