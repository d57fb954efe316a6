"""Initial and boundary states, sources and inflows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._case import Expression, FlowCondition
from pmfrac._flow.fluids.interface import Fluids
from pmfrac._flow.graph.complexes import Medium
from pmfrac._flow.graph.network import Halves, Network, Sites
from pmfrac._mesh import simplex
from pmfrac._mesh.domain import Domain
from pmfrac._mesh.materials import Material
from pmfrac._parallel.collective import shared_errors

PHASE_NAMES = ("w", "nw")


def initial_values(material: Material[Any]) -> Floats:
    """Give the rows (p_w, p_nw, s_nw) at time 0, NaN where not given."""
    names = ("initial_pressure", "initial_pressure_nw", "initial_saturation_nw")
    return np.array([material.values(_getter(name), absent=np.nan) for name in names])


def _getter(name: str) -> Callable[[Any], Expression | None]:
    return lambda record: getattr(record, name)


def initial_unknowns(domain: Domain, network: Network, fluids: Fluids) -> Floats:
    """Give this rank's nodes' unknowns at time 0."""
    given = np.empty((3, network.owned))
    for sites in (network.rock.own, network.fracture.own):
        given[:, sites.nodes] = initial_values(sites.material)

    # A fracture with no initial pressure of its own has the wetting pressure of the rock there.
    sites = network.fracture.own
    rock = domain.rock.at(domain.mesh.faces.cells[sites.hosts, 0], sites.material.points)
    laws = fluids.laws_at(Sites(np.arange(len(sites.nodes)), sites.hosts, rock))
    beside = laws.unknowns(initial_values(rock))
    missing = np.isnan(given[:2, sites.nodes]).all(axis=0)
    given[0, sites.nodes[missing]] = (beside[0] + laws.state(beside).offsets[0])[missing]
    return fluids.own.unknowns(given)


def boundary_values(network: Network, time: float) -> Floats:
    """Give the rows (p_w, p_nw, s_nw) of the boundary nodes, NaN where not given."""
    first = network.numbering.size
    given = np.full((3, network.size - first), np.nan)
    with shared_errors(network.mesh.comm):
        for medium, halves in network.both():
            for place, condition in enumerate(medium.conditions):
                chosen = np.flatnonzero(halves.boundary_conditions == place)
                values = (condition.pressure_w, condition.pressure_nw, condition.saturation_nw)
                for row, value in zip(given, values, strict=True):
                    if value is not None:
                        nodes = halves.boundary.nodes[chosen]
                        row[nodes - first] = value(network.points[nodes], time)
    return given


@dataclass(frozen=True)
class Inflow:
    """One inflow condition on the halves that feed this rank's nodes."""

    velocities: tuple[Expression | None, ...]
    nodes: Indices
    facets: Indices
    points: Floats
    areas: Floats

    def rates(self, start: float, end: float) -> Floats:
        """Give the mean volume rates (phases, halves)."""
        velocities = [
            0 * self.areas if given is None else given.mean(self.points, start, end)
            for given in self.velocities
        ]
        return np.asarray(velocities * self.areas)


@dataclass(frozen=True)
class Supply:
    """The volume rates (phases, nodes) that are imposed on this rank's nodes in one step."""

    sources: Floats
    inflows: Floats
    inflow_halves: list[tuple[Inflow, Floats]]  # each inflow's rates (phases, halves)

    @property
    def size(self) -> float:
        """Add up all the rates, whatever their signs."""
        return float(np.abs(self.sources).sum() + np.abs(self.inflows).sum())


class Supplies:
    """The volume rates that are imposed on this rank's nodes."""

    def __init__(self, domain: Domain, network: Network, apertures: Floats) -> None:
        self._network = network
        self._phases = PHASE_NAMES[: domain.case.phases]
        self._measures = [network.measures(medium) for medium, _ in network.both()]
        self.inflows = self._inflows(network.media.rock, network.rock, None)
        self.inflows += self._inflows(network.media.fracture, network.fracture, apertures)

    def over(self, start: float, end: float) -> Supply:
        """Give the means of the phases' sources and of their boundary inflows."""
        network = self._network
        sources, inflows = np.zeros((2, len(self._phases), network.owned))
        for (medium, halves), measures in zip(network.both(), self._measures, strict=True):
            for phase, name in enumerate(self._phases):
                if medium.material.anywhere(pick := _getter(f"source_{name}")):
                    # The elements' own nodes take it all, as in the schemes' analysis.
                    rates = medium.material.means(pick, start, end) * measures
                    mine = halves.element_nodes < network.owned
                    sources[phase, halves.element_nodes[mine]] += rates[mine]
        with shared_errors(network.mesh.comm):
            through = [(inflow, inflow.rates(start, end)) for inflow in self.inflows]
        for inflow, rates in through:
            np.add.at(inflows.T, inflow.nodes, rates.T)
        return Supply(sources, inflows, through)

    def _inflows(self, medium: Medium, halves: Halves, apertures: Floats | None) -> list[Inflow]:
        def velocities(condition: FlowCondition) -> tuple[Expression | None, ...]:
            return (condition.inflow_w, condition.inflow_nw)[: len(self._phases)]

        return inflows_of(self._network, medium, halves, velocities, apertures)


def inflows_of(
    network: Network,
    medium: Medium,
    halves: Halves,
    pick: Callable[[Any], tuple[Expression | None, ...]],
    apertures: Floats | None = None,
) -> list[Inflow]:
    """List a medium's inflows. `pick` gives a condition's rates for a unit of area."""
    inflows = []
    receivers = np.where(halves.nodes >= 0, halves.nodes, halves.element_nodes[:, None])
    facet_corners = simplex.facet_corners(receivers.shape[1] - 1)
    for place, condition in enumerate(medium.conditions):
        if condition.has_inflow:
            chosen = (medium.half_conditions == place) & (receivers < network.owned)
            element, slot = np.nonzero(chosen)
            corners = medium.elements.corners[element[:, None], facet_corners[slot]]
            points = corners.mean(axis=1)
            areas = simplex.measures(corners) * network.mesh.sweep(points)
            areas = areas if apertures is None else areas * apertures[element]
            facets = medium.elements.facets[chosen]
            inflows.append(Inflow(pick(condition), receivers[chosen], facets, points, areas))
    return inflows
