"""The volume balances of one time step, and their Jacobian.

The unknowns of a node are its non-wetting pressure and its wetting saturation. The pressure is
counted from that of a reference state: a fracture conducts so much better than the rock that its
flux would be lost in the round-off of two whole pressures.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pmfrac._arrays import Floats, Indices
from pmfrac._flow.conditions import Supplies, boundary_values, complete_state
from pmfrac._flow.medium import FluidState, PorousMedium
from pmfrac._flow.network import Links, Network
from pmfrac._flow.walls import (
    CELL_SATURATION,
    FACE_SATURATION,
    WallFlow,
    WallInputs,
    single_phase_flow,
)


@dataclass(frozen=True)
class FlowState:
    """The flow on this rank's nodes and walls. A single phase has saturation 1."""

    pressure: Floats  # of the last phase
    saturation: Floats  # the wetting saturation unknown
    expansion: Floats  # pore volume less PorousMedium.volumes
    wall_capillary: Floats


@dataclass(frozen=True)
class Balance:
    """All the terms at one iterate. Rates are (phases, nodes) or (phases, links), in m3/s."""

    state: FlowState
    fluids: FluidState
    equivalent_pressure: Floats
    equivalent_slope: Floats
    # Over all local nodes:
    increments: Floats  # of the phases' pressures, from the reference
    capillary_slope: Floats
    mobility: Floats
    mobility_slope: Floats
    # Over links:
    drives: Floats  # fluxes for unit mobility
    link_mobility: Floats
    fluxes: Floats
    walls: WallFlow
    # Over this rank's nodes:
    accumulation: Floats
    sources: Floats
    residual: Floats


class FlowEquations:
    """Call `begin_step`, then `set_problem`, and then evaluate as often as needed."""

    def __init__(
        self,
        network: Network,
        medium: PorousMedium,
        supplies: Supplies,
        initial: FlowState,
        centred: bool,
    ) -> None:
        self.network, self.medium, self._supplies = network, medium, supplies
        self._centred = centred
        fluids = medium.fluids(medium.curves, initial.saturation)
        self.initial_equivalent = (
            initial.pressure - medium.pressure_deficit(initial.saturation, fluids)[0]
        )
        links, walls = network.links, network.walls
        #: The nodes that each link's and wall's flux depends on.
        self.link_columns = np.vstack([links.origins, links.stencils])
        self.wall_columns = np.vstack([walls.origins, walls.stencils])
        self._leaving = self._incidence(links.origins) - self._incidence(links.targets)
        self._wall_cells, self._wall_faces = (
            self._incidence(walls.origins),
            self._incidence(walls.targets),
        )
        #: The walls whose own nodes, under HFV, this rank owns.
        self.wall_rows = np.flatnonzero(
            (network.wall_nodes >= 0) & (network.wall_nodes < network.owned)
        )
        # A centred mobility is half the origin's and half its stencil's: under HFV, one a cell.
        used = links.stencils != links.origins
        self._centred_shares = np.vstack(
            [np.full(len(links.origins), 0.5), used / used.sum(axis=0) / 2]
        )
        self._wall_weights = walls.weights / walls.weights[0]

    def begin_step(self, old: FlowState, time: float, step: float) -> None:
        """Take the conditions at the step's end. An infinite step gives the steady equations."""
        medium = self.medium
        self.old, self.inverse_step = old, 1 / step
        self._old_fluids = medium.fluids(medium.curves, old.saturation)
        self._base_volumes = medium.volumes + np.where(medium.is_linearised, 0.0, old.expansion)
        self._sources, self.inflows, self._production = self._supplies.at(time)
        pressure, saturation = complete_state(
            boundary_values(self.network, time), medium.boundary_curves
        )
        fluids = medium.fluids(medium.boundary_curves, saturation)
        self._boundary_pressures = self._phase_pressures(pressure, fluids.capillary)
        self._boundary_table = self._table(0 * self._boundary_pressures, fluids)

    def set_problem(
        self, reference: FlowState, volumes: Floats, storage: Floats, anchor: Floats
    ) -> None:
        """Fix the volume changes that mechanics gives on the coupled nodes.

        A node also gains `storage` * (equivalent pressure - `anchor`), which steadies the coupling.
        """
        network, medium, links = self.network, self.medium, self.network.links
        self.reference, self._wall_guess = reference, reference.wall_capillary
        self._volumes, self._storage, self._anchor = np.zeros((3, network.owned))
        for full, values in (
            (self._volumes, volumes),
            (self._storage, storage),
            (self._anchor, anchor),
        ):
            full[network.coupled] = values
        openings = volumes[len(network.mesh.owned_cells) :]
        conductivities, self._growth = medium.conductivities(self.old.expansion, openings)
        self._reference_capillary = medium.fluids(medium.curves, reference.saturation).capillary
        pressures = self._phase_pressures(reference.pressure, self._reference_capillary)
        ones = np.ones((1, self._boundary_pressures.shape[1]))
        table = self._extend(
            np.vstack([pressures, conductivities]), np.vstack([self._boundary_pressures, ones])
        )
        #: The phases' pressures in the reference state, on all local nodes.
        self.reference_pressures, conductivities = table[:-1], table[-1]

        resistances = links.resistances / conductivities[[links.origins, links.targets],]
        self._resistance_shares = resistances / resistances.sum(axis=0)
        self._weights = links.weights / resistances.sum(axis=0)
        self._reference_drives = self._reference_drive(links, self._weights)
        walls = network.walls
        self._wall_conductance = (
            walls.weights[0] * conductivities[walls.origins] / walls.resistances[0]
        )
        self._reference_wall_drives = self._reference_drive(walls, self._wall_weights)

    def evaluate(self, increment: Floats, saturation: Floats) -> Balance:
        """Balance each phase at the reference pressure plus `increment`."""
        network, medium, links = self.network, self.medium, self.network.links
        fluids = medium.fluids(medium.curves, saturation)
        own = self._phase_pressures(increment, fluids.capillary - self._reference_capillary)
        table = self._extend(self._table(own, fluids), self._boundary_table)
        increments, mobility, mobility_slope = table[:-2].reshape(3, medium.phases, -1)
        capillary, capillary_slope = table[-2:]

        drives = self._reference_drives + _drive(links, self._weights, increments)
        if self._centred:
            link_mobility = (mobility[:, self.link_columns] * self._centred_shares).sum(axis=1)
        else:
            link_mobility = np.where(
                drives >= 0, mobility.take(links.origins, 1), mobility.take(links.targets, 1)
            )
        fluxes = link_mobility * drives
        walls = self._solve_walls(increments, mobility, mobility_slope, capillary, capillary_slope)

        deficit, deficit_slope = medium.pressure_deficit(saturation, fluids)
        expansion = self._volumes.copy()
        for compliance, base in (
            (medium.compliances, self.initial_equivalent),
            (self._storage, self._anchor),
        ):
            expansion += compliance * (self.reference.pressure - base + increment - deficit)
        accumulation = fluids.saturations * (expansion - self.old.expansion)
        if medium.phases == 2:
            wetting = self._base_volumes * (fluids.saturations[0] - self._old_fluids.saturations[0])
            accumulation += [wetting, -wetting]
        accumulation *= self.inverse_step
        sources = self._sources
        if self._production.any():
            sources = sources - self._production * fluids.mobility / fluids.mobility.sum(axis=0)

        residual = accumulation - sources - self.inflows
        for phase, row in enumerate(residual):
            row += self._leaving @ fluxes[phase] + self._wall_cells @ walls.from_rock[0, phase]
            row -= self._wall_faces @ (walls.from_rock[0, phase] - walls.stored[0, phase])
        if len(self.wall_rows):
            residual[:, network.wall_nodes[self.wall_rows]] = self._wall_node_residual(
                walls, increments, saturation
            )
        pressure = self.reference.pressure + increment
        return Balance(
            state=FlowState(pressure, saturation, expansion, walls.capillary),
            fluids=fluids,
            equivalent_pressure=pressure - deficit,
            equivalent_slope=-deficit_slope,
            increments=increments,
            capillary_slope=capillary_slope,
            mobility=mobility,
            mobility_slope=mobility_slope,
            drives=drives,
            link_mobility=link_mobility,
            fluxes=fluxes,
            walls=walls,
            accumulation=accumulation,
            sources=sources,
            residual=residual,
        )

    def pattern(self) -> tuple[Indices, Indices, Floats, Indices]:
        """List where `derivatives` go: (row, column, sign, which derivative) of each entry."""
        network, chosen = self.network, self.wall_rows
        links, walls, nodes = network.links, network.walls, np.arange(network.owned)[None]
        own = np.vstack([self.wall_columns[:, chosen], network.wall_nodes[chosen]])
        blocks = (
            (nodes, [(nodes[0], 1.0)]),
            (self.link_columns, [(links.origins, 1.0), (links.targets, -1.0)]),
            (self.wall_columns, [(walls.origins, 1.0)]),
            (self.wall_columns, [(walls.targets, -1.0)]),
            (own, [(network.wall_nodes[chosen], 1.0)]),
        )
        entries, start = [], 0
        for columns, receivers in blocks:
            places = start + np.arange(columns.size).reshape(columns.shape)
            entries += [
                np.broadcast_arrays(rows, columns, sign, places) for rows, sign in receivers
            ]
            start += columns.size
        rows, columns, signs, places = (
            np.concatenate([a.ravel() for a in part]) for part in zip(*entries, strict=True)
        )
        return rows, columns, signs, places

    def derivatives(self, balance: Balance) -> Floats:
        """Give the derivatives (phases, unknowns, entries) of all the terms, in `pattern`'s order."""
        phases, walls = self.medium.phases, balance.walls
        by_pressure = balance.link_mobility[:, None] * _column_weights(self._weights)
        links = self._by_unknowns(by_pressure, self.link_columns, balance)
        if phases == 2 and self._centred:
            slopes = balance.mobility_slope[:, self.link_columns] * self._centred_shares
            links[:, 1] += slopes * balance.drives[:, None]
        elif phases == 2:
            for column, drives in enumerate(
                (np.maximum(balance.drives, 0), np.minimum(balance.drives, 0))
            ):
                links[:, 1, column] += drives * balance.mobility_slope.take(
                    self.link_columns[column], 1
                )
        parts = (
            self._node_derivatives(balance),
            links,
            self._wall_derivatives(walls.from_rock[1:], balance),
            self._wall_derivatives(walls.from_rock[1:] - walls.stored[1:], balance),
            self._wall_node_derivatives(balance),
        )
        return np.concatenate([part.reshape(phases, phases, -1) for part in parts], axis=2)

    def residual_change(self, balance: Balance, volumes: Floats, anchor: Floats) -> Floats:
        """Differentiate the residual along changes of `set_problem`'s volumes and anchor."""
        network, links = self.network, self.network.links
        swelling, shift = np.zeros((2, network.owned))
        swelling[network.coupled], shift[network.coupled] = volumes, anchor
        change = balance.fluids.saturations * (
            (swelling - self._storage * shift) * self.inverse_step
        )
        growth = self._extend(
            (self._growth * swelling)[None], np.zeros_like(self._boundary_pressures[:1])
        )[0]
        widening = self._resistance_shares[0] * growth[links.origins]
        widening += self._resistance_shares[1] * growth[links.targets]
        for phase, row in enumerate(change):
            row += self._leaving @ (balance.fluxes[phase] * widening)
        return np.asarray(change)

    def potential_drops(self, increments: Floats, origins: Indices, targets: Indices) -> Floats:
        """Give each phase's potential at the origins less that at the targets."""
        return np.asarray(
            self._reference_drops(origins, targets)
            + (increments[:, origins] - increments[:, targets])
        )

    def _reference_drops(self, origins: Indices, targets: Indices) -> Floats:
        pressures, heads = self.reference_pressures, self.medium.heads
        drops = pressures.take(origins, 1) - pressures.take(targets, 1)
        return np.asarray(
            drops + (heads.take(origins, 1) - heads.take(targets, 1))
            if self.medium.weights.any()
            else drops
        )

    def _reference_drive(self, links: Links, weights: Floats) -> Floats:
        terms = zip(weights, links.stencils, strict=True)
        return np.asarray(
            sum(weight * self._reference_drops(links.origins, nodes) for weight, nodes in terms)
        )

    def _solve_walls(
        self,
        increments: Floats,
        mobility: Floats,
        slope: Floats,
        capillary: Floats,
        capillary_slope: Floats,
    ) -> WallFlow:
        medium, walls = self.medium, self.network.walls
        cells, faces = walls.origins, walls.targets
        drives = self._reference_wall_drives + _drive(walls, self._wall_weights, increments)
        if medium.walls is None:
            fluidity = 1 / medium.viscosities[0]
            return single_phase_flow(
                drives, self._wall_conductance * fluidity, medium.wall_transmissibility * fluidity
            )
        inputs = WallInputs(
            drives=drives,
            rock_transmissibility=self._wall_conductance,
            cell_mobility=mobility[:, cells],
            cell_mobility_slope=slope[:, cells],
            face_mobility=mobility[:, faces],
            face_mobility_slope=slope[:, faces],
            face_capillary=capillary[faces],
            face_capillary_slope=capillary_slope[faces],
            old_capillary=self.old.wall_capillary,
            inverse_step=self.inverse_step,
        )
        flow = medium.walls.solve(inputs, self._wall_guess)
        self._wall_guess = flow.capillary
        return flow

    def _node_derivatives(self, balance: Balance) -> Floats:
        fluids, phases = balance.fluids, self.medium.phases
        derivatives = np.empty((phases, phases, self.network.owned))
        derivatives[:, 0] = fluids.saturations * (
            (self.medium.compliances + self._storage) * self.inverse_step
        )
        if phases == 2:
            volumes = self._base_volumes + balance.state.expansion - self.old.expansion
            wetting = volumes * fluids.saturation_slope * self.inverse_step
            if self._production.any():
                (water, gas), (water_slope, gas_slope) = fluids.mobility, fluids.mobility_slope
                wetting += (
                    self._production * (water_slope * gas - water * gas_slope) / (water + gas) ** 2
                )
            derivatives[:, 1] = derivatives[:, 0] * balance.equivalent_slope + [wetting, -wetting]
        return derivatives

    def _by_unknowns(self, by_pressure: Floats, columns: Indices, balance: Balance) -> Floats:
        """Turn each phase's derivatives by its own pressure into those by the unknowns."""
        derivatives = np.zeros((len(by_pressure), *by_pressure.shape))
        derivatives[:, 0] = by_pressure
        if len(by_pressure) == 2:
            derivatives[0, 1] = -by_pressure[0] * balance.capillary_slope[columns]
        return derivatives

    def _wall_derivatives(self, by_inputs: Floats, balance: Balance) -> Floats:
        """Turn derivatives (inputs, rows, walls) into (rows, unknowns, columns, walls)."""
        phases = self.medium.phases
        by_pressures = by_inputs[:phases, :, None] * _column_weights(self._wall_weights)
        derivatives = np.empty((phases, *by_pressures.shape[1:])).swapaxes(0, 1)
        derivatives[:, 0] = by_pressures.sum(axis=0)
        if phases == 2:
            derivatives[:, 1] = -by_pressures[0] * balance.capillary_slope[self.wall_columns]
            derivatives[:, 1, 0] += by_inputs[CELL_SATURATION]
            derivatives[:, 1, 1] += by_inputs[FACE_SATURATION]
        return derivatives

    # Under HFV, a cell's other fluxes need its wall's pressures, so the wall has a node. Its two
    # equations copy the local solution: one phase's pressure, and the saturation.

    def _wall_node_terms(self, walls: WallFlow) -> tuple[Floats, Floats, Floats]:
        """Give which phase leads (phases, walls), the values to copy, and the equations' scales."""
        leads = np.array([walls.has_water, ~walls.has_water][: self.medium.phases])
        copied = np.stack([(walls.offsets * leads).sum(axis=1), walls.rock_saturation], axis=1)
        # Scaled as rates. The solver adds the rows up, so the second gives the saturation's alone.
        conductance = self._wall_conductance / self.medium.viscosities[0]
        cells = self.network.walls.origins
        scales = np.array([conductance, conductance * self._saturation_scale(cells)])
        return leads, copied[:, : self.medium.phases], scales[: self.medium.phases]

    def _saturation_scale(self, cells: Indices) -> Floats:
        walls = self.medium.walls
        return np.ones(len(cells)) if walls is None else -walls.rock_entry[1]

    def _wall_node_residual(
        self, walls: WallFlow, increments: Floats, saturation: Floats
    ) -> Floats:
        network, chosen = self.network, self.wall_rows
        nodes = network.wall_nodes[chosen]
        leads, copied, scales = (part[..., chosen] for part in self._wall_node_terms(walls))
        offsets = self.potential_drops(increments, nodes, network.walls.targets[chosen])
        values = np.array([(offsets * leads).sum(axis=0), saturation[nodes]])[: len(leads)]
        return _as_phase_rows(scales * (values - copied[0]))

    def _wall_node_derivatives(self, balance: Balance) -> Floats:
        network, chosen, phases = self.network, self.wall_rows, self.medium.phases
        if len(chosen) == 0:
            return np.empty((phases, phases, 0))
        leads, copied, scales = self._wall_node_terms(balance.walls)
        derivatives = -self._wall_derivatives(copied[1:], balance)[..., chosen]
        derivatives = np.concatenate([derivatives, np.zeros_like(derivatives[:, :, :1])], axis=2)
        for column, nodes, sign in (
            (-1, network.wall_nodes, 1.0),
            (1, network.walls.targets, -1.0),
        ):
            derivatives[0, 0, column] += sign
            if phases == 2:
                derivatives[0, 1, column] -= (
                    sign * leads[0, chosen] * balance.capillary_slope[nodes[chosen]]
                )
        if phases == 2:
            derivatives[1, 1, -1] = 1.0
        return _as_phase_rows(derivatives * scales[:, None, None, chosen])

    def _phase_pressures(self, pressure: Floats, capillary: Floats) -> Floats:
        return np.array([pressure - capillary, pressure][: self.medium.phases])

    @staticmethod
    def _table(increments: Floats, fluids: FluidState) -> Floats:
        return np.vstack(
            [
                increments,
                fluids.mobility,
                fluids.mobility_slope,
                fluids.capillary,
                fluids.capillary_slope,
            ]
        )

    def _extend(self, own: Floats, boundary: Floats) -> Floats:
        """Add the ghosts' and the boundary nodes' columns to this rank's own."""
        numbering = self.network.numbering
        table = np.empty((len(own), self.network.size))
        table[:, : numbering.owned], table[:, numbering.size :] = own, boundary
        table[:, numbering.owned : numbering.size] = numbering.ghosts(own.T).T
        return table

    def _incidence(self, nodes: Indices) -> sparse.csr_matrix:
        mine = np.flatnonzero(nodes < self.network.owned)
        return sparse.csr_matrix(
            (np.ones(len(mine)), (nodes[mine], mine)), (self.network.owned, len(nodes))
        )


def _drive(links: Links, weights: Floats, pressures: Floats) -> Floats:
    origins = pressures.take(links.origins, 1)
    terms = zip(weights, links.stencils, strict=True)
    return np.asarray(sum(weight * (origins - pressures.take(nodes, 1)) for weight, nodes in terms))


def _column_weights(weights: Floats) -> Floats:
    """Differentiate a drive by the pressures at its origin and on its stencil."""
    return np.vstack([weights.sum(axis=0), -weights])


def _as_phase_rows(rows: Floats) -> Floats:
    """Store two equations so that the solver, which takes the sum and the first row, gets them."""
    return rows if len(rows) == 1 else np.array([rows[1], rows[0] - rows[1]])
