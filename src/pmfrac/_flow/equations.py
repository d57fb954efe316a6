"""The balance of each conserved quantity at each node (section 4 of the paper)."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._flow import compression, conditions, ranges
from pmfrac._flow.conductivity import FractureConductivity
from pmfrac._flow.fluids.interface import (
    Fluids,
    FluidState,
    LayerStorage,
    NodeTable,
    UpdateMemory,
    WallFlow,
)
from pmfrac._flow.graph.network import Links
from pmfrac._flow.laws.density import DENSITY
from pmfrac._flow.links import LinkFluxes, summed
from pmfrac._flow.node_tables import added, columns, node_table
from pmfrac._flow.scales import Scaler
from pmfrac._flow.state import (
    Balance,
    Compression,
    FlowProblem,
    FlowState,
    FlowStep,
    OldDensities,
    Pores,
    Warmth,
)
from pmfrac._flow.storage import Storage
from pmfrac._flow.wall_nodes import WallNodes
from pmfrac._flow.wells.collection import Reading, Wells
from pmfrac._flow.wells.terms import AT_PRESSURE, WellFlow
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.petsc import event

# A row is scaled as if its phase had at least this relative density.
_LEAST_ROW_DENSITY = 1e-3


class FlowEquations:
    """Makes steps, problems and balances. It remembers none of them."""

    def __init__(self, domain: Domain, fluids: Fluids, apertures: Floats) -> None:
        self.fluids, self.network, self.medium = fluids, fluids.network, fluids.medium
        network, medium = self.network, self.medium
        self.conductivity = FractureConductivity(domain, network, medium, apertures)
        self.supplies = conditions.Supplies(domain, network, apertures)
        self.wells = Wells(domain, fluids, self.conductivity)
        unknowns = conditions.initial_unknowns(domain, network, fluids)
        state = fluids.own.state(unknowns)
        if found := ranges.nodes_out_of_range(fluids, unknowns, state, network.points):
            raise InputError(f"in the initial state {found}")
        # A damaged layer starts in capillary equilibrium with its rock.
        capillary = network.numbering.with_ghosts(fluids.resting_capillary(unknowns))
        capillary = capillary[network.walls.origins]
        self.initial = FlowState(unknowns, np.zeros(network.owned), capillary)
        self.initial_equivalent = unknowns[0] - fluids.pushing(state).deficit

        links, walls = network.links, network.walls
        leaving = self._incidence(links.origins) - self._incidence(links.targets)
        self.leaving_along, self._link_ends = leaving[:, network.along], abs(leaving)
        self._wall_ends = self._incidence(walls.origins) + self._incidence(walls.targets)
        self.wall_weights = walls.weights / walls.weights[0]
        self.wall_nodes = WallNodes(fluids)
        self.is_centred = domain.case.flow.mobility == "centred"
        self.link_fluxes = LinkFluxes(links, self.is_centred)
        self._wall_links = LinkFluxes(walls)
        self._link_heads, self._wall_heads = self._head_drops(links), self._head_drops(walls)
        self.storage = Storage(medium, self.initial_equivalent)
        self.scaler = Scaler(fluids, self.conductivity, self.wells, domain.case.has_mechanics)

    def step(
        self, old: FlowState, time: float, length: float, start: float | None = None
    ) -> FlowStep:
        """Take the pressures at the step's end, and the mean rates since `start`.

        An infinite step gives the steady equations.
        """
        network, medium, fluids = self.network, self.medium, self.fluids
        span = (time if start is None else start, time)
        given = fluids.boundary.unknowns(conditions.boundary_values(network, time))
        outside, points = fluids.boundary.state(given), network.points[network.numbering.size :]
        if found := ranges.nodes_out_of_range(fluids, given, outside, points):
            raise InputError(f"on the boundary at t = {time:.6g} s {found}")
        boundary = columns(given[0], 0.0, outside, given.shape[1])
        state, supply = fluids.own.state(old.unknowns), self.supplies.over(*span)
        nodes = node_table(fluids, (old.unknowns[0], 0.0, state), boundary, old.warmth)

        # Permeability follows the last step's porosity.
        ones = np.ones((1, boundary.shape[1]))
        factors = network.extend(medium.conductivities(old.expansion)[None], ones)[0]
        rock_weights, wall_conductance = self.rock_conductances(factors)
        controls = self.wells.controls(span, old.unknowns[0], state, factors, 1 / length)
        pores = medium.volumes + old.expansion
        return FlowStep(
            old=old,
            old_contents=state.contents * self._own_densities(nodes),
            old_densities=self._old_densities(old, nodes),
            inverse_step=1 / length,
            base_volumes=medium.volumes + np.where(medium.is_linearised, 0.0, old.expansion),
            supply=supply,
            controls=controls,
            boundary=boundary,
            rock_weights=rock_weights,
            wall_conductance=wall_conductance,
            scales=self.scaler.scales(nodes, state, supply, controls, pores, 1 / length),
        )

    def rock_conductances(self, factors: Floats) -> tuple[Floats, Floats]:
        """Weigh the rock's links, and its walls, with the nodes' factors on the permeability."""
        links, walls, rock = self.network.links, self.network.walls, slice(self.network.along.start)
        resistances = (
            links.resistances[:, rock] / factors[[links.origins[rock], links.targets[rock]],]
        )
        return (
            links.weights[:, rock] / resistances.sum(axis=0),
            walls.weights[0] * factors[walls.origins] / walls.resistances[0],
        )

    def warmed(self, step: FlowStep, warmth: Warmth) -> FlowStep:
        """Give a step the temperatures at its end (collective)."""
        controls = self.wells.warmed(step.controls, warmth.temperature, warmth.wells)
        return replace(step, warmth=warmth, controls=controls)

    def problem(self, step: FlowStep, pores: Pores) -> FlowProblem:
        """Put a step into the pores that the solid gives."""
        along = self.conductivity.conductances(pores.openings, step.fracture_state)
        volumes, storage, anchor = map(self.spread, (pores.volumes, pores.storage, pores.anchor))
        if step.warmth is not None:
            volumes += step.warmth.pores
        weights = np.hstack([step.rock_weights, along.weights])
        return FlowProblem(step, pores, volumes, storage, anchor, along, weights)

    def spread(self, coupled: Floats) -> Floats:
        """Put values of the cells and fracture faces on this rank's nodes."""
        values = np.zeros(self.network.owned)
        values[self.network.coupled] = coupled
        return values

    def moved(
        self, problem: FlowProblem, start: Balance, change: Floats, memory: UpdateMemory
    ) -> Balance:
        """Evaluate after a limited Newton update of another balance's unknowns."""
        unknowns, remainder = added(start.state.unknowns, start.remainder, change)
        guess = self.above_vacuum(
            start.state, replace(start.state, unknowns=unknowns), start.fluids
        )
        return self.evaluate(
            problem, guess, remainder, memory.widths, memory.has_moved_far, start.wells
        )

    def above_vacuum(
        self, before: FlowState, guess: FlowState, laws: FluidState | None = None
    ) -> FlowState:
        """Raise a guess's pressures where a gas would lose nearly all of the one that it had.

        `laws` are those `before`, if they are at hand.
        """
        if not self.fluids.gases.size:
            return guess
        states = (
            laws or self.fluids.own.state(before.unknowns),
            self.fluids.own.state(guess.unknowns),
        )
        unknowns = guess.unknowns.copy()
        unknowns[0] += compression.lift_from_vacuum(
            before.unknowns[0] + states[0].offsets,
            unknowns[0] + states[1].offsets,
            np.minimum(states[0].contents, states[1].contents),
            self.fluids.gases,
        )
        return replace(guess, unknowns=unknowns)

    def evaluate(
        self,
        problem: FlowProblem,
        guess: FlowState,
        remainder: Floats,
        widths: Floats | None = None,
        settles: bool = False,
        wells: tuple[WellFlow, ...] | None = None,
    ) -> Balance:
        """Balance each quantity at a guess's unknowns.

        With `settles`, the walls' nodes are first put on the walls' local solution. That saves
        Newton's method after a long update, but would slow it down near the end. `wells` are
        those of the iterate before, or empty for the first. With them the Jacobian leaves out what
        would mislead Newton's method far from a solution.
        """
        with event("FlowResidual"), np.errstate(all="ignore"):
            step, unknowns = problem.step, guess.unknowns
            fluids = self.fluids.own.state(unknowns, widths)
            outside = step.boundary, step.warmth
            nodes = node_table(self.fluids, (unknowns[0], remainder, fluids), *outside)
            across, heads = _crossing(self.network.walls, self._wall_heads, nodes)
            wall_drops = self._wall_links.drops(heads, nodes)
            layers = self._layer_storage(step, nodes, across)
            walls = self.fluids.through_walls(
                np.einsum("wl,wql->ql", self.wall_weights, wall_drops),
                step.wall_conductance,
                nodes,
                (step.old.wall_capillary, guess.wall_capillary),
                step.inverse_step,
                layers,
            )
            if settles and self.wall_nodes.can_settle:
                change = np.zeros_like(unknowns)
                change[:, self.wall_nodes.nodes] = -self.wall_nodes.errors(walls, nodes, unknowns)
                before = fluids
                fluids = self.fluids.own.state(added(unknowns, remainder, change)[0], widths)
                change[0, self.wall_nodes.nodes] -= self.wall_nodes.rise(walls, before, fluids)
                unknowns, remainder = added(unknowns, remainder, change)
                nodes = node_table(self.fluids, (unknowns[0], remainder, fluids), *outside)
            at_walls = walls, wall_drops[0], across, layers
            return self._balance(problem, unknowns, remainder, fluids, nodes, at_walls, wells)

    def _balance(
        self,
        problem: FlowProblem,
        unknowns: Floats,
        remainder: Floats,
        fluids: FluidState,
        nodes: NodeTable,
        at_walls: tuple[WallFlow, Floats, compression.Crossing | None, LayerStorage | None],
        earlier_wells: tuple[WellFlow, ...] | None,
    ) -> Balance:
        network, step = self.network, problem.step
        walls, wall_drops, across, layers = at_walls
        along, heads = _crossing(network.links, self._link_heads, nodes)
        drops = self.link_fluxes.drops(heads, nodes)
        flows, outflows = self.link_fluxes.flows(problem.weights, drops, nodes, along)
        wall_fluxes = np.array([walls.from_rock[0], walls.stored[0]])
        contents, sources, inflows = fluids.contents, step.supply.sources, step.supply.inflows
        compressed = None
        if along is not None and across is not None:
            compressed, densities = Compression(along, across, layers), self._own_densities(nodes)
            wall_fluxes *= across.fluidity[0]
            contents, sources, inflows = (densities * part for part in (contents, sources, inflows))

        pushing = self.fluids.pushing(fluids)
        pressures = unknowns[0], remainder, pushing.deficit
        expansion, accumulation, displaced = self.storage.terms(problem, pressures, contents)

        if step.controls:  # these come first, so that the other wells know what the nodes need
            sources = sources + self.wells.fixed_rates(step.controls)
        ends = network.walls.origins, network.walls.targets
        residual = summed(accumulation, sources, inflows, outflows, wall_fluxes, *ends)
        if problem.diffusion is not None:
            parts = network.extend(fluids.contents, 0 * step.boundary[:1])
            ends = network.links.origins[network.along], network.links.targets[network.along]
            for row, own in zip(residual, parts, strict=True):
                row += self.leaving_along @ (problem.diffusion * (own[ends[0]] - own[ends[1]]))
        at_nodes = unknowns[0], remainder, fluids, residual
        wells = self.wells.flows(step.controls, at_nodes, problem.along, earlier_wells)
        if wells:
            rates = self.wells.other_rates(step.controls, wells)
            sources, residual = sources + rates, residual - rates
        if step.old_densities is not None:
            residual *= step.old_densities.row_scales
        if len(self.wall_nodes.nodes):
            errors = self.wall_nodes.errors(walls, nodes, unknowns)
            residual[:, self.wall_nodes.nodes] = self.wall_nodes.rows(errors, step.wall_conductance)
        return Balance(
            problem=problem,
            state=FlowState(unknowns, expansion, walls.capillary, step.warmth),
            remainder=remainder,
            fluids=fluids,
            pushing=pushing,
            equivalent_pressure=unknowns[0] - pushing.deficit,
            nodes=nodes,
            compression=compressed,
            wells=wells,
            is_iterate=earlier_wells is not None,
            drops=drops,
            drives=flows[0],
            link_mobility=flows[1],
            fluxes=flows[2],
            wall_drops=wall_drops,
            walls=walls,
            wall_fluxes=wall_fluxes,
            contents=contents,
            displaced=displaced,
            accumulation=accumulation,
            sources=sources,
            inflows=inflows,
            residual=residual,
        )

    def read_wells(self, at: Balance | FlowState) -> list[Reading]:
        """Sum the wells up at a solution, or in a state before they start (collective)."""
        if isinstance(at, Balance):
            at_nodes = at.state.unknowns[0], at.remainder, at.fluids, at.sources
            problem = at.problem
            return list(
                self.wells.readings(problem.step.controls, at_nodes, problem.along, at.wells)
            )
        state = self.fluids.own.state(at.unknowns)
        at_nodes = at.unknowns[0], 0 * at.expansion, state, 0 * at.unknowns
        closed, controls = self.conductivity.closed(), self.wells.shut(state)
        if at.warmth is not None:
            controls = self.wells.warmed(controls, at.warmth.temperature, at.warmth.wells)
        return list(self.wells.readings(controls, at_nodes, closed, None))

    def losses(self, balance: Balance) -> Floats:
        """Give the rate at which each quantity goes missing on this rank's nodes."""
        residual, densities = balance.residual, balance.problem.step.old_densities
        residual = residual if densities is None else residual / densities.row_scales
        return np.asarray(residual.sum(axis=1) - residual[:, self.wall_nodes.nodes].sum(axis=1))

    def floats(self, balance: Balance) -> bool:
        """Tell whether a shift of all pressures changes only the pores' volume (collective)."""
        fluids = self.fluids
        is_stiff = not fluids.is_compressible or (
            len(fluids.laws) == 1 and fluids.laws[0].is_constant
        )
        if not (self.network.is_sealed and is_stiff):
            return False
        holds = any((well.modes == AT_PRESSURE).any() for well in balance.wells)
        return not (self.wells.have_pressures and self.network.mesh.comm.allreduce(int(holds)))

    def _own_densities(self, nodes: NodeTable) -> Floats | float:
        return 1.0 if nodes.densities is None else nodes.densities[DENSITY, :, : self.network.owned]

    def _old_densities(self, old: FlowState, nodes: NodeTable) -> OldDensities | None:
        if nodes.densities is None:
            return None
        own = nodes.densities[..., : self.network.owned]
        layers = self.fluids.layers(old.wall_capillary)[0]
        scales = 1 / np.maximum(own[DENSITY], _LEAST_ROW_DENSITY)
        scales[:, self.wall_nodes.nodes] = 1.0
        return OldDensities(
            own, layers * nodes.densities[DENSITY][:, self.network.walls.targets], scales
        )

    def _layer_storage(
        self, step: FlowStep, nodes: NodeTable, across: compression.Crossing | None
    ) -> LayerStorage | None:
        """A damaged layer's fluids have the densities of those in the fracture."""
        if across is None or not self.medium.layer_volumes.any():
            return None
        assert nodes.densities is not None and step.old_densities is not None
        densities = nodes.densities[DENSITY][:, self.network.walls.targets]
        return LayerStorage(densities / across.fluidity[0], step.old_densities.layers / densities)

    def circulation(self, balance: Balance) -> float:
        """Give the fluxes that the fluids' whole weight would drive, if temperature stirs them.

        Their round-off then rules in a closed body, where nothing is stored or exchanged.
        """
        if self._link_heads is None or not self.fluids.follow_temperature:
            return 0.0
        drives = np.einsum("wl,wql->ql", np.abs(balance.problem.weights), np.abs(self._link_heads))
        return float((balance.link_mobility * drives).sum())

    def throughputs(self, balance: Balance) -> Floats:
        """Give the rate at which fluid passes through each of this rank's nodes."""
        rates = self._link_ends @ np.abs(balance.fluxes).sum(axis=0)
        through_walls = np.abs(balance.wall_fluxes[0]).sum(axis=0)
        rates += self._wall_ends @ through_walls
        return np.asarray(rates + np.abs(balance.sources).sum(axis=0)) / 2

    def _head_drops(self, links: Links) -> Floats | None:
        heads = self.fluids.heads
        if not self.fluids.weights.any():
            return None
        return np.array([heads[:, links.origins] - heads[:, nodes] for nodes in links.stencils])

    def _incidence(self, nodes: Indices) -> sparse.csr_matrix:
        mine = np.flatnonzero(nodes < self.network.owned)
        return sparse.csr_matrix(
            (np.ones(len(mine)), (nodes[mine], mine)), (self.network.owned, len(nodes))
        )


def _crossing(
    links: Links, heads: Floats | None, nodes: NodeTable
) -> tuple[compression.Crossing | None, Floats | None]:
    """Give the phases' means on some links if densities vary, and their drops of head anyway."""
    if nodes.densities is None:
        return None, heads
    means = compression.crossing(nodes.densities, links, heads)
    return means, None if means.heads is None else means.heads[0]
