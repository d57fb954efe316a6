"""The volume balances of one time step.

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
from pmfrac._flow.mobility import LinkMobilities
from pmfrac._flow.network import Links, Network
from pmfrac._flow.wall_nodes import WallNodes
from pmfrac._flow.walls import (
    WallFlow,
    WallInputs,
    single_phase_flow,
)


@dataclass(frozen=True)
class FlowState:
    """The flow on this rank's nodes and walls. A single phase has saturation 1."""

    pressure: Floats  # of the last phase
    saturation: Floats  # of the wetting phase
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
        fluids = medium.fluids(medium.curves, initial.saturation)
        self.initial_equivalent = initial.pressure - medium.pressure_deficit(fluids)[0]
        links, walls = network.links, network.walls
        self.leaving = self._incidence(links.origins) - self._incidence(links.targets)
        self._wall_cells, self._wall_faces = (
            self._incidence(walls.origins),
            self._incidence(walls.targets),
        )
        self.wall_weights = walls.weights / walls.weights[0]
        self.wall_nodes = WallNodes(network, medium)
        self.link_mobilities = LinkMobilities(links, centred)

    def begin_step(self, old: FlowState, time: float, step: float) -> None:
        """Take the conditions at the step's end. An infinite step gives the steady equations."""
        medium = self.medium
        self.old, self.inverse_step = old, 1 / step
        self._old_fluids = medium.fluids(medium.curves, old.saturation)
        self.base_volumes = medium.volumes + np.where(medium.is_linearised, 0.0, old.expansion)
        self._sources, self.inflows, self.production = self._supplies.at(time)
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
        self._volumes, self.storage, self._anchor = np.zeros((3, network.owned))
        for full, values in (
            (self._volumes, volumes),
            (self.storage, storage),
            (self._anchor, anchor),
        ):
            full[network.coupled] = values
        openings = volumes[len(network.mesh.owned_cells) :]
        conductivities, self.growth = medium.conductivities(self.old.expansion, openings)
        self._reference_capillary = medium.fluids(medium.curves, reference.saturation).capillary
        pressures = self._phase_pressures(reference.pressure, self._reference_capillary)
        ones = np.ones((1, self._boundary_pressures.shape[1]))
        table = network.extend(
            np.vstack([pressures, conductivities]), np.vstack([self._boundary_pressures, ones])
        )
        #: The phases' pressures in the reference state, on all local nodes.
        self.reference_pressures, conductivities = table[:-1], table[-1]

        resistances = links.resistances / conductivities[[links.origins, links.targets],]
        self.resistance_shares = resistances / resistances.sum(axis=0)
        self.weights = links.weights / resistances.sum(axis=0)
        self._reference_drives = self._reference_drive(links, self.weights)
        walls = network.walls
        self.wall_conductance = (
            walls.weights[0] * conductivities[walls.origins] / walls.resistances[0]
        )
        self._reference_wall_drives = self._reference_drive(walls, self.wall_weights)

    def evaluate(self, increment: Floats, saturation: Floats) -> Balance:
        """Balance each phase at the reference pressure plus `increment`."""
        network, medium, links = self.network, self.medium, self.network.links
        fluids = medium.fluids(medium.curves, saturation)
        own = self._phase_pressures(increment, fluids.capillary - self._reference_capillary)
        table = network.extend(self._table(own, fluids), self._boundary_table)
        increments, mobility, mobility_slope = table[:-2].reshape(3, medium.phases, -1)
        capillary, capillary_slope = table[-2:]

        drives = self._reference_drives + _drive(links, self.weights, increments)
        link_mobility = self.link_mobilities.values(mobility, drives)
        fluxes = link_mobility * drives
        walls = self._solve_walls(increments, mobility, mobility_slope, capillary, capillary_slope)

        deficit, deficit_slope = medium.pressure_deficit(fluids)
        expansion = self._volumes.copy()
        for compliance, base in (
            (medium.compliances, self.initial_equivalent),
            (self.storage, self._anchor),
        ):
            expansion += compliance * (self.reference.pressure - base + increment - deficit)
        accumulation = fluids.saturations * (expansion - self.old.expansion)
        if medium.phases == 2:
            wetting = self.base_volumes * (fluids.saturations[0] - self._old_fluids.saturations[0])
            accumulation += [wetting, -wetting]
        accumulation *= self.inverse_step
        sources = self._sources
        if self.production.any():
            sources = sources - self.production * fluids.mobility / fluids.mobility.sum(axis=0)

        residual = accumulation - sources - self.inflows
        for phase, row in enumerate(residual):
            row += self.leaving @ fluxes[phase] + self._wall_cells @ walls.from_rock[0, phase]
            row -= self._wall_faces @ (walls.from_rock[0, phase] - walls.stored[0, phase])
        if len(nodes := self.wall_nodes.nodes):
            offsets = self.potential_drops(increments, nodes, self.wall_nodes.faces)
            residual[:, nodes] = self.wall_nodes.residual(
                walls, offsets, saturation, self.wall_conductance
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
        drives = self._reference_wall_drives + _drive(walls, self.wall_weights, increments)
        if medium.walls is None:
            fluidity = 1 / medium.viscosities[0]
            return single_phase_flow(
                drives, self.wall_conductance * fluidity, medium.wall_transmissibility * fluidity
            )
        inputs = WallInputs(
            drives=drives,
            rock_transmissibility=self.wall_conductance,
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

    def _incidence(self, nodes: Indices) -> sparse.csr_matrix:
        mine = np.flatnonzero(nodes < self.network.owned)
        return sparse.csr_matrix(
            (np.ones(len(mine)), (nodes[mine], mine)), (self.network.owned, len(nodes))
        )


def _drive(links: Links, weights: Floats, pressures: Floats) -> Floats:
    origins = pressures.take(links.origins, 1)
    terms = zip(weights, links.stencils, strict=True)
    return np.asarray(sum(weight * (origins - pressures.take(nodes, 1)) for weight, nodes in terms))
