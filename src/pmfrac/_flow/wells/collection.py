"""All the wells of a case, as the flow's equations see them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._flow.conditions import PHASE_NAMES
from pmfrac._flow.conductivity import Conductances, FractureConductivity
from pmfrac._flow.fluids.interface import Fluids, FluidState
from pmfrac._flow.wells.bore import Bore
from pmfrac._flow.wells.placing import Placer
from pmfrac._flow.wells.source import Source
from pmfrac._flow.wells.terms import (
    AT_PRESSURE,
    AT_RATE,
    STOPPED,
    Control,
    Earlier,
    Phases,
    WellFlow,
    node_rows,
)
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_max, global_sum

# A source holds a pressure through so many times the conductance that its node has to the rock and
# to storage, and along a fracture. That storage is at most about this, for a unit of pressure.
_HOLDING, _HOLDING_ALONG, _MOST_COMPLIANCE = 1e5, 1e3, 1e-9


@dataclass(frozen=True)
class WellSizes:
    """What the wells add to the scales of a step; the same on every rank."""

    potentials: list[Floats]  # of those without a rate, which count as boundaries do
    conductance: float  # of the rock around those
    rates: list[tuple[float, float]]  # the others' volumes, and what their limits let through


@dataclass(frozen=True)
class Reading:
    """A well's state, the same on every rank. Rates are by phase, and positive into the domain."""

    pressure: float
    volumes: Floats  # at the well's conditions
    masses: Floats
    is_at_pressure: bool  # its pressure rules, and may have stopped it
    is_stopped: bool
    delivered: float  # the volume or the mass, whichever its rate is


class Wells:
    """Every method is collective. Tuples have an entry for each well."""

    def __init__(self, domain: Domain, fluids: Fluids, conductivity: FractureConductivity) -> None:
        self._fluids, self._conductivity, self._options = fluids, conductivity, domain.case.wells
        self._network, self._comm = fluids.network, domain.mesh.comm
        self._wells: list[Source | Bore] = []
        self._faces: list[Indices] = []  # for each of this rank's connections, its face or below 0
        self._surroundings: list[float] = []
        placer = Placer(self._network) if self._options else None
        for name, given in self._options.items():
            assert placer is not None
            how = PHASE_NAMES.index(given.phase), given.mass_rate is not None
            well: Source | Bore
            if given.radius is None:
                well = Source(fluids, *placer.spread(name, given), *how)
            else:
                well = Bore(fluids, *placer.connect(name, given), *how)
            elements = placer.elements[well.place.nodes]
            self._wells.append(well)
            self._faces.append(elements - len(domain.mesh.owned_cells))
            largest = placer.surroundings[elements].max(initial=0.0)
            self._surroundings.append(float(global_max(self._comm, largest)))
        self.places = {
            name: well.place for name, well in zip(self._options, self._wells, strict=True)
        }
        self.have_pressures = any(given.pressure is not None for given in self._options.values())

    def controls(
        self,
        span: tuple[float, float],
        old: Floats,
        state: FluidState,
        factors: Floats,
        rate: float,
    ) -> tuple[Control, ...]:
        """Give the orders for a step, from the old pressures, laws and permeability factors.

        `rate` is the inverse of its length.
        """
        controls, origin = [], np.zeros((1, self._network.mesh.dimension))
        for given, well in zip(self._options.values(), self._wells, strict=True):
            nodes, amount = well.place.nodes, given.rate or given.mass_rate
            wanted = None if amount is None else float(amount.mean(origin, *span)[0])
            pressure = None if given.pressure is None else float(given.pressure(origin, span[1])[0])
            column = np.eye(len(state.mobility))[PHASE_NAMES.index(given.phase)]
            if len(column) > 1 and self._fluids.weights.any():
                mobile = _mobile_parts(state, nodes)
                felt = (mobile * (old[nodes] + state.offsets[:, nodes])).sum(axis=0)
                felt -= self._rise(well, column)
                *parts, level = global_sum(self._comm, np.vstack([mobile, felt]) @ _shares(well))
                holds_mixture = (
                    (pressure or 0.0) < level / sum(parts) if wanted is None else wanted <= 0
                )
                column = np.array(parts) / sum(parts) if holds_mixture else column
            conductances = factors[nodes]
            if isinstance(well, Source) and pressure is not None:
                conductances = self._holding(nodes, rate)
            controls.append(Control(wanted, pressure, column, conductances))
        return tuple(controls)

    def warmed(
        self, controls: tuple[Control, ...], temperature: Floats, in_wells: Floats
    ) -> tuple[Control, ...]:
        """Add the temperatures of the nodes, and of the wells: NaN stands for their nodes'."""
        if not self._fluids.follow_temperature:
            return controls
        warmed = []
        for well, control, own in zip(self._wells, controls, in_wells, strict=True):
            near, inside = temperature[well.place.nodes], np.array([own])
            if isinstance(well, Bore):
                everywhere = np.zeros(len(well.connections.columns))
                everywhere[well.connections.mine] = near
                near = global_sum(self._comm, everywhere)
            else:
                inside = near if np.isnan(own) or control.sign < 0 else own + 0 * near
            warmed.append(replace(control, near=near, inside=inside))
        return tuple(warmed)

    def reweighed(
        self,
        controls: tuple[Control, ...],
        factors: Floats,
        conductances: tuple[Floats, Floats],
        rate: float,
    ) -> tuple[Control, ...]:
        """Give the same orders where the links, and the rock at the walls, conduct otherwise."""
        changed = []
        for well, control in zip(self._wells, controls, strict=True):
            own = factors[well.place.nodes]
            if isinstance(well, Source) and control.pressure is not None:
                own = self._holding(well.place.nodes, rate, conductances)
            changed.append(replace(control, conductances=own))
        return tuple(changed)

    def held_nodes(self) -> Indices:
        """List this rank's nodes of the wells that have a pressure and no rate."""
        nodes = [
            well.place.nodes
            for given, well in zip(self._options.values(), self._wells, strict=True)
            if given.rate is None and given.mass_rate is None
        ]
        return np.concatenate([np.empty(0, dtype=np.int64), *nodes])

    def sizes(self, controls: tuple[Control, ...], ends: Floats) -> WellSizes:
        """`ends` are each phase's greatest potential so far, and minus its least."""
        fluids, potentials, conductance, rates = self._fluids, [], 0.0, []
        for given, well, control, around in zip(
            self._options.values(), self._wells, controls, self._surroundings, strict=True
        ):
            held = (control.pressure or 0.0) - fluids.weights @ well.place.points[0]
            if control.rate is None:
                potentials.append(held)
                conductance += around
                continue
            rate, most = abs(control.rate), np.inf
            if given.mass_rate is not None:
                rate /= fluids.densities @ control.column
            if control.pressure is not None:
                most = np.abs(ends - [held, -held]).max() * around
            rates.append((rate, most / fluids.viscosities.min()))
        return WellSizes(potentials, conductance, rates)

    def flows(
        self,
        controls: tuple[Control, ...],
        at_nodes: tuple[Floats, Floats, FluidState, Floats],
        along: Conductances,
        earlier: tuple[WellFlow, ...] | None,
    ) -> tuple[WellFlow, ...]:
        """`at_nodes` are the arguments of `node_rows`, and `earlier` the last iterate's flows.

        The first iterate has an empty tuple of those, and what is no iterate has None.
        """
        flows = []
        for place, (well, control) in enumerate(zip(self._wells, controls, strict=True)):
            if isinstance(well, Source) and well.is_fixed(control):
                flows.append(well.fixed_flow(control))
                continue
            rows = node_rows(well.place.nodes, *at_nodes)
            last = Earlier(earlier[place] if earlier else None, earlier is not None)
            if isinstance(well, Source):
                flows.append(well.flow(self._opened(control, well, along), rows, last))
            else:
                conductivities = along.of_faces(self._faces[place])[0]
                flows.append(well.flow(control, rows, well.indices(control, conductivities), last))
        return tuple(flows)

    def fixed_rates(self, controls: tuple[Control, ...]) -> Floats:
        """Give the rates on this rank's nodes that do not depend on their state."""
        rates = np.zeros((len(self._fluids.quantities), self._network.owned))
        for well, control in zip(self._wells, controls, strict=True):
            if isinstance(well, Source) and well.is_fixed(control):
                rates[:, well.place.nodes] += well.fixed_flow(control).rates
        return rates

    def other_rates(self, controls: tuple[Control, ...], flows: tuple[WellFlow, ...]) -> Floats:
        """Give the rest."""
        rates = np.zeros((len(self._fluids.quantities), self._network.owned))
        for well, control, flow in zip(self._wells, controls, flows, strict=True):
            if not (isinstance(well, Source) and well.is_fixed(control)):
                rates[:, well.place.nodes] += flow.rates
        return rates

    def add_slopes(self, into: Floats, flows: tuple[WellFlow, ...]) -> None:
        """Add the residual's derivatives by each node's own unknowns."""
        for well, flow in zip(self._wells, flows, strict=True):
            into[..., well.place.nodes] -= flow.slopes[:, :-1]

    def shared_pattern(self) -> tuple[Indices, Indices]:
        """List the rows, and the global columns, that a well's pressure ties together."""
        pairs = [np.empty((2, 0), dtype=np.int64)]
        for _, well in self._sharing():
            grid = np.broadcast_arrays(well.place.nodes[:, None], well.connections.columns)
            pairs.append(np.reshape(grid, (2, -1)))
        rows, columns = np.hstack(pairs)
        return rows, columns

    def shared_derivatives(self, flows: tuple[WellFlow, ...]) -> Floats:
        """Give (quantities, unknowns, entries) the residual's derivatives on that pattern."""
        count = len(self._fluids.quantities)
        blocks = [np.empty((count, count, 0))]
        for place, well in self._sharing():
            block = np.zeros((count, count, len(well.place.nodes), len(well.connections.columns)))
            if (sharing := flows[place].sharing) is not None:
                block -= sharing.by_pressure[:, None, :, None] * sharing.slopes[:-1, None]
            blocks.append(block.reshape(count, count, block[0, 0].size))
        return np.concatenate(blocks, axis=2)

    def rate_change(
        self, flows: tuple[WellFlow, ...], along: Conductances, change: Floats
    ) -> Floats:
        """Differentiate the rates on this rank's nodes along a change of the halves' openings."""
        rates = np.zeros((len(self._fluids.quantities), self._network.owned))
        for well, flow, faces in zip(self._wells, flows, self._faces, strict=True):
            if isinstance(well, Bore) and well.connections.in_fractures.any():
                mine = well.connections.mine
                widening = along.of_faces(faces, change)[1]
                widening *= well.connections.in_fractures[mine]
                rates[:, well.place.nodes] += flow.slopes[:, -1] * widening
                if flow.sharing is not None:
                    rise = global_sum(self._comm, flow.sharing.slopes[-1, mine] @ widening)
                    rates[:, well.place.nodes] += flow.sharing.by_pressure * rise
        return rates

    def readings(
        self,
        controls: tuple[Control, ...],
        at_nodes: tuple[Floats, Floats, FluidState, Floats],
        along: Conductances,
        flows: tuple[WellFlow, ...] | None,
    ) -> Iterator[Reading]:
        """Sum each well up. The arguments are those of `flows`, and its result if that is known."""
        flows = flows or self.flows(controls, at_nodes, along, None)
        for given, well, control, flow in zip(
            self._options.values(), self._wells, controls, flows, strict=True
        ):
            if isinstance(well, Source) and well.is_fixed(control):
                flow = well.flow(control, node_rows(well.place.nodes, *at_nodes), Earlier())
            modes = [(flow.modes == mode).any() for mode in (AT_RATE, AT_PRESSURE, STOPPED)]
            delivers, holds, stops = map(bool, global_max(self._comm, modes))
            phases = Phases(self._fluids).at(control.inside)
            pressure, sign = float(flow.pressures[:1].sum()), control.sign
            if isinstance(well, Bore):
                density = phases.density(np.full((1, 1, 1), pressure)).real
            else:
                local = at_nodes[0] + at_nodes[2].offsets
                density = phases.density(local[None][..., well.place.nodes]).real
                if holds:
                    pressure = control.pressure or 0.0
                elif sign:  # the node that asks the most of the well
                    most = global_max(self._comm, (sign * flow.pressures).max(initial=-np.inf))
                    pressure = sign * float(most)
                else:
                    pressure = float(global_sum(self._comm, well.weights @ flow.pressures))
            rates = [(flow.rates[None] / density)[0].sum(axis=1), flow.rates.sum(axis=1)]
            # What passes from one connection to another adds up only to round-off.
            is_shut = control.rate == 0 or (flow.modes == STOPPED).all()
            volumes, amounts = global_sum(self._comm, np.array(rates) * (not is_shut)) + 0.0
            masses, is_stopped = amounts * self._fluids.densities, stops and not (delivers or holds)
            delivered = float((volumes if given.mass_rate is None else masses).sum())
            yield Reading(pressure, volumes, masses, holds or stops, is_stopped, delivered)

    def shut(self, state: FluidState) -> tuple[Control, ...]:
        """Give the orders of wells that have not started."""
        controls = []
        for well in self._wells:
            nodes = well.place.nodes
            parts = global_sum(self._comm, _mobile_parts(state, nodes) @ _shares(well))
            controls.append(Control(0.0, None, parts / parts.sum(), np.ones(len(nodes))))
        return tuple(controls)

    def _sharing(self) -> Iterator[tuple[int, Bore]]:
        for place, (given, well) in enumerate(
            zip(self._options.values(), self._wells, strict=True)
        ):
            if isinstance(well, Bore) and (given.rate or given.mass_rate):
                yield place, well

    def _rise(self, well: Source | Bore, column: Floats) -> Floats:
        offsets = self._network.points[well.place.nodes] - well.place.points[0]
        return np.asarray(offsets @ (column @ self._fluids.weights))

    def _opened(self, control: Control, well: Source, along: Conductances) -> Control:
        """Strengthen a hold until it outweighs the fractures, however far they have opened."""
        if control.pressure is None:
            return control
        network = self._network
        sums = sum(
            np.bincount(ends[network.along], along.weights[0], network.size)[well.place.nodes]
            for ends in (network.links.origins, network.links.targets)
        )
        least = _HOLDING_ALONG * sums / self._fluids.viscosities.min()
        return replace(control, conductances=np.maximum(control.conductances, least))

    def _holding(
        self, nodes: Indices, rate: float, conductances: tuple[Floats, Floats] | None = None
    ) -> Floats:
        network, medium = self._network, self._fluids.medium
        mesh, links, walls = network.mesh, network.links, network.walls
        rock = slice(network.along.start)
        if conductances is None:
            resting = links.weights[0, rock] / links.resistances[:, rock].sum(axis=0)
            weights = np.append(resting, self._conductivity.closed().weights[0])
            resistances = walls.resistances[0] / walls.weights[0]
        else:
            weights, resistances = conductances[0], 1 / conductances[1]
        weights = weights * np.where(network.link_is_rock, _HOLDING, _HOLDING_ALONG)
        through = _HOLDING / (resistances + 1 / medium.wall_transmissibility)
        ends = np.concatenate([links.origins, links.targets, walls.origins, walls.targets])
        sums = np.bincount(ends, np.concatenate([weights, weights, through, through]), network.size)
        # A fracture can open by about as much as the whole body is strained.
        volumes = medium.volumes.copy()
        volumes[network.coupled] = np.append(
            medium.bulk_volumes, mesh.faces.areas[: mesh.faces.owned] * mesh.diameter
        )
        storage = (_MOST_COMPLIANCE * volumes + medium.compliances)[nodes] * rate
        return np.asarray(sums[nodes] / self._fluids.viscosities.min() + _HOLDING * storage)


def _mobile_parts(state: FluidState, nodes: Indices) -> Floats:
    return np.asarray(state.mobility[:, nodes] / state.mobility[:, nodes].sum(axis=0))


def _shares(well: Source | Bore) -> Floats:
    """Give the weights of this rank's connections in the mixture that stands in a well."""
    return well.weights if isinstance(well, Source) else np.ones(len(well.place.nodes))
