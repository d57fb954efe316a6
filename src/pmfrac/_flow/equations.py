"""The balance of each conserved quantity at each node (section 4 of the paper)."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pmfrac._arrays import Floats, Indices
from pmfrac._flow import conditions
from pmfrac._flow.conductivity import FractureConductivity
from pmfrac._flow.fluids.interface import Fluids, FluidState, NodeTable, UpdateMemory, WallFlow
from pmfrac._flow.graph.network import Links
from pmfrac._flow.mobility import LinkMobilities
from pmfrac._flow.scales import FlowScales
from pmfrac._flow.state import Balance, FlowProblem, FlowState, FlowStep, Pores
from pmfrac._flow.wall_nodes import WallNodes
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_max, global_sum
from pmfrac._parallel.petsc import event

# No fracture opens by more than this part of the mesh's size.
_WIDEST_OPENING = 1e-3
# A fracture's node keeps this part of its closed volume, whatever an iterate takes from it.
_LEAST_VOLUME = 0.5


class FlowEquations:
    """Makes steps, problems and balances. It remembers none of them."""

    def __init__(self, domain: Domain, fluids: Fluids) -> None:
        self.fluids, self.network, self.medium = fluids, fluids.network, fluids.medium
        network, medium = self.network, self.medium
        self.conductivity = FractureConductivity(domain, network, medium)
        self._supplies = conditions.Supplies(domain, network, medium.contact_aperture)
        unknowns = conditions.initial_unknowns(domain, network, fluids)
        state = fluids.own.state(unknowns)
        # A damaged layer starts in capillary equilibrium with its rock.
        capillary = network.numbering.with_ghosts(-state.offsets[0])[network.walls.origins]
        self.initial = FlowState(unknowns, np.zeros(network.owned), capillary)
        self.initial_equivalent = unknowns[0] - fluids.pushing(state).deficit

        links, walls = network.links, network.walls
        self._leaving = self._incidence(links.origins) - self._incidence(links.targets)
        self.leaving_along = self._leaving[:, network.along]
        self._wall_cells, self._wall_faces = map(self._incidence, (walls.origins, walls.targets))
        self.wall_weights = walls.weights / walls.weights[0]
        self.wall_nodes = WallNodes(fluids)
        self.link_mobilities = LinkMobilities(links, domain.case.flow.mobility == "centred")
        self._link_heads, self._wall_heads = self._head_drops(links), self._head_drops(walls)
        self._least_expansion = np.where(
            medium.is_rock, -np.inf, (_LEAST_VOLUME - 1) * medium.volumes
        )
        self._crossing = self._conductances_across(domain.case.has_mechanics)

    def step(self, old: FlowState, time: float, length: float) -> FlowStep:
        """Take the conditions at the step's end. An infinite step gives the steady equations."""
        network, medium, fluids = self.network, self.medium, self.fluids
        given = fluids.boundary.unknowns(conditions.boundary_values(network, time))
        boundary = _columns(given[0], 0.0, fluids.boundary.state(given))
        state, supply = fluids.own.state(old.unknowns), self._supplies.at(time)
        nodes = self._table(_columns(old.unknowns[0], 0.0, state), boundary)

        # Permeability follows the last step's porosity.
        ones = np.ones((1, boundary.shape[1]))
        factors = network.extend(medium.conductivities(old.expansion)[None], ones)[0]
        links, walls, rock = network.links, network.walls, slice(network.along.start)
        resistances = (
            links.resistances[:, rock] / factors[[links.origins[rock], links.targets[rock]],]
        )
        pores = np.abs(medium.volumes + old.expansion).sum() / length
        return FlowStep(
            old=old,
            old_contents=state.contents,
            inverse_step=1 / length,
            base_volumes=medium.volumes + np.where(medium.is_linearised, 0.0, old.expansion),
            supply=supply,
            boundary=boundary,
            rock_weights=links.weights[:, rock] / resistances.sum(axis=0),
            wall_conductance=walls.weights[0] * factors[walls.origins] / walls.resistances[0],
            scales=self._scales(nodes, supply.size, pores, 1 / length),
        )

    def problem(self, step: FlowStep, pores: Pores) -> FlowProblem:
        """Put a step into the pores that the solid gives."""
        along = self.conductivity.conductances(pores.openings)
        volumes, storage, anchor = map(self.spread, (pores.volumes, pores.storage, pores.anchor))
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
        unknowns, remainder = _added(start.state.unknowns, start.remainder, change)
        guess = replace(start.state, unknowns=unknowns)
        return self.evaluate(problem, guess, remainder, memory.widths, memory.has_moved_far)

    def evaluate(
        self,
        problem: FlowProblem,
        guess: FlowState,
        remainder: Floats,
        widths: Floats | None = None,
        settles: bool = False,
    ) -> Balance:
        """Balance each quantity at a guess's unknowns.

        With `settles`, the walls' nodes are first put on the walls' local solution. That saves
        Newton's method after a long update, but would slow it down near the end.
        """
        with event("FlowResidual"), np.errstate(all="ignore"):
            step, unknowns = problem.step, guess.unknowns
            fluids = self.fluids.own.state(unknowns, widths)
            nodes = self._table(_columns(unknowns[0], remainder, fluids), step.boundary)
            wall_drops = _drops(self.network.walls, self._wall_heads, nodes)
            walls = self.fluids.through_walls(
                np.einsum("wl,wql->ql", self.wall_weights, wall_drops),
                step.wall_conductance,
                nodes,
                (step.old.wall_capillary, guess.wall_capillary),
                step.inverse_step,
            )
            if settles and self.wall_nodes.can_settle:
                change = np.zeros_like(unknowns)
                change[:, self.wall_nodes.nodes] = -self.wall_nodes.errors(walls, nodes, unknowns)
                before = fluids
                fluids = self.fluids.own.state(_added(unknowns, remainder, change)[0], widths)
                change[0, self.wall_nodes.nodes] -= self.wall_nodes.rise(walls, before, fluids)
                unknowns, remainder = _added(unknowns, remainder, change)
                nodes = self._table(_columns(unknowns[0], remainder, fluids), step.boundary)
            return self._balance(problem, unknowns, remainder, fluids, nodes, walls, wall_drops[0])

    def _balance(
        self,
        problem: FlowProblem,
        unknowns: Floats,
        remainder: Floats,
        fluids: FluidState,
        nodes: NodeTable,
        walls: WallFlow,
        wall_drops: Floats,
    ) -> Balance:
        network, step, old = self.network, problem.step, problem.step.old
        drops = _drops(network.links, self._link_heads, nodes)
        drives = np.einsum("wl,wql->ql", problem.weights, drops)
        link_mobility = self.link_mobilities.values(nodes.mobility, drives)
        fluxes = link_mobility * drives

        pushing = self.fluids.pushing(fluids)
        expansion = problem.volumes.copy()
        for compliance, base in (
            (self.medium.compliances, self.initial_equivalent),
            (problem.storage, problem.anchor),
        ):
            expansion += compliance * (unknowns[0] - base + remainder - pushing.deficit)
        # A coupled iterate may overdraw a fracture. What is missing then leaves as the old mixture,
        # since a negative volume of the new one would turn Newton's method around.
        overdrawn = np.minimum(expansion - self._least_expansion, 0.0)
        accumulation = fluids.contents * (expansion - old.expansion)
        accumulation += (step.base_volumes - overdrawn) * (fluids.contents - step.old_contents)
        accumulation *= step.inverse_step
        sources, production = step.supply.sources, step.supply.production
        if production.any():
            sources = sources - production * fluids.mobility / fluids.mobility.sum(axis=0)

        residual = accumulation - sources - step.supply.inflows
        for quantity, row in enumerate(residual):
            from_rock = walls.from_rock[0, quantity]
            row += self._leaving @ fluxes[quantity] + self._wall_cells @ from_rock
            row -= self._wall_faces @ (from_rock - walls.stored[0, quantity])
        wall_errors = self.wall_nodes.errors(walls, nodes, unknowns)
        residual[:, self.wall_nodes.nodes] = self.wall_nodes.rows(
            wall_errors, step.wall_conductance
        )
        return Balance(
            problem=problem,
            state=FlowState(unknowns, expansion, walls.capillary),
            remainder=remainder,
            fluids=fluids,
            pushing=pushing,
            equivalent_pressure=unknowns[0] - pushing.deficit,
            nodes=nodes,
            drops=drops,
            drives=drives,
            link_mobility=link_mobility,
            fluxes=fluxes,
            wall_drops=wall_drops,
            walls=walls,
            displaced=np.where(overdrawn < 0, step.old_contents, fluids.contents),
            accumulation=accumulation,
            sources=sources,
            residual=residual,
        )

    def holding(self, balance: Balance) -> Floats:
        """Give the pore volumes in which a change of contents is stored at an iterate."""
        step = balance.problem.step
        expansion = np.maximum(balance.state.expansion, self._least_expansion)
        return np.asarray(step.base_volumes + expansion - step.old.expansion)

    def throughputs(self, balance: Balance) -> Floats:
        """Give the rate at which fluid passes through each of this rank's nodes."""
        rates = abs(self._leaving) @ np.abs(balance.fluxes).sum(axis=0)
        through_walls = np.abs(balance.walls.from_rock[0]).sum(axis=0)
        rates += (self._wall_cells + self._wall_faces) @ through_walls
        return np.asarray(rates + np.abs(balance.sources).sum(axis=0)) / 2

    def _table(self, own: Floats, boundary: Floats) -> NodeTable:
        count, rows = len(self.fluids.quantities), self.network.extend(own, boundary)
        blocks = rows[1:].reshape(2 * count + 1, count, self.network.size)
        offset_slopes, mobility_slopes = blocks[2 : count + 1], blocks[count + 1 :]
        return NodeTable(
            rows[0],
            blocks[0],
            offset_slopes.swapaxes(0, 1),
            blocks[1],
            mobility_slopes.swapaxes(0, 1),
        )

    def _scales(self, nodes: NodeTable, imposed: float, pores: float, rate: float) -> FlowScales:
        comm = self.network.mesh.comm
        potentials = nodes.pressure + nodes.excess + self.fluids.heads
        ends = global_max(
            comm, [(sign * potentials).max(axis=1, initial=-np.inf) for sign in (1, -1)]
        )
        heads = np.abs(self.fluids.heads).max(initial=0.0)
        level = max(float(np.abs(ends).max()), float(global_max(comm, heads)))
        # At rest the potentials differ by their round-off alone.
        drive = float(((ends.sum(axis=0) + 1e-6 * level) / self.fluids.viscosities).max())
        imposed, pores = global_sum(comm, [imposed, pores])
        uptake = self.medium.compliance * rate
        uptake += self.medium.least_conductance / self.fluids.viscosities.max()
        through_rock, through_fractures = drive * self._crossing
        return FlowScales(imposed, pores, through_rock, through_fractures, level, imposed / uptake)

    def _conductances_across(self, can_open: bool) -> Floats:
        """Stretch the boundary's links across the domain; sum the rock's, and the fractures'."""
        network, mesh = self.network, self.network.mesh
        links, outer, rock = network.links, network.outer, slice(network.along.start)
        widest = np.full(
            (mesh.faces.owned, mesh.dimension), can_open * _WIDEST_OPENING * mesh.diameter
        )
        weights = np.append(
            links.weights[0, rock] / links.resistances[:, rock].sum(axis=0),
            self.conductivity.conductances(widest).weights[0],
        )[outer]
        spans = network.points[links.origins[outer]] - network.points[links.targets[outer]]
        weights *= np.linalg.norm(spans, axis=1) / mesh.diameter
        in_rock = network.link_is_rock[outer]
        return global_sum(mesh.comm, [weights[in_rock].sum(), weights[~in_rock].sum()])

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


def _added(unknowns: Floats, remainder: Floats, change: Floats) -> tuple[Floats, Floats]:
    """Add a change to the unknowns, and keep the digits that the pressure cannot hold."""
    rise = remainder + change[0]
    new = np.vstack([unknowns[0] + rise, np.clip(unknowns[1:] + change[1:], 0.0, 1.0)])
    return new, rise - (new[0] - unknowns[0])


def _columns(pressure: Floats, remainder: Floats | float, fluids: FluidState) -> Floats:
    """Stack what `FlowEquations._table` takes apart."""
    slopes = [*fluids.offset_slopes.swapaxes(0, 1), *fluids.mobility_slopes.swapaxes(0, 1)]
    return np.vstack([pressure, fluids.offsets + remainder, fluids.mobility, *slopes])


def _drops(links: Links, heads: Floats | None, nodes: NodeTable) -> Floats:
    """Subtract like from like, the large parts first, so that a tiny drop keeps its digits."""
    pressure, excess = nodes.pressure.take(links.origins), nodes.excess.take(links.origins, 1)
    drops = np.empty((len(links.stencils), *excess.shape))
    for place, stencil in enumerate(links.stencils):
        drops[place] = pressure - nodes.pressure.take(stencil)
        if heads is not None:
            drops[place] += heads[place]
        drops[place] += excess - nodes.excess.take(stencil, 1)
    return drops
