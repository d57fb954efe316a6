"""Two immiscible phases. The unknowns are the non-wetting pressure and the wetting saturation."""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._compiled import Flags, Matrix, Vector, kernel
from pmfrac._flow.fluids import two_phase_updates as updates
from pmfrac._flow.fluids.interface import (
    Fluids,
    FluidState,
    LayerStorage,
    NodeTable,
    Pushing,
    Transport,
    UpdateMemory,
    WallFlow,
)
from pmfrac._flow.fluids.two_phase_fronts import Fronts
from pmfrac._flow.fluids.two_phase_walls import Walls
from pmfrac._flow.graph.network import Network, Sites
from pmfrac._flow.laws.curves import NodeCurves, Placement
from pmfrac._flow.medium import PorousMedium
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_max, global_sum, shared_errors

_CONTENT_SLOPES = np.array([[0.0, 1.0], [0.0, -1.0]])[..., None]
_EASING = 0.1  # relative permeability ahead of a front, for each unit of saturation it last gained
# A relative permeability has no kink at its stop if its chord over the first is below the second.
_JUST_MOBILE, _FLAT = 1e-4, 0.03


class _Laws:
    def __init__(self, curves: NodeCurves) -> None:
        self.curves = curves
        self._last: FluidState | None = None

    def unknowns(self, given: Floats) -> Floats:
        pressure_w, pressure_nw, saturation_nw = given
        difference = pressure_nw - pressure_w
        both = ~np.isnan(difference)
        from_pressures = self.curves.saturation(np.where(both, difference, 0.0))[0]
        saturation = np.where(both, from_pressures, 1 - np.nan_to_num(saturation_nw))
        # Where a phase is absent, the pressure of the other one is what counts.
        by_water = np.isnan(pressure_nw) | (both & (saturation == 1))
        capillary = self.curves.capillary_pressure(saturation)[0]
        return np.array([np.where(by_water, pressure_w + capillary, pressure_nw), saturation])

    def state(self, unknowns: Floats, widths: Floats | None = None) -> FluidState:
        saturation, last = unknowns[1], self._last
        # A solution is evaluated again by the audit, and as the next step's old state.
        if widths is None and last is not None and np.array_equal(saturation, last.contents[0]):
            return last
        mobility, slopes = self.curves.mobility(saturation, widths)
        rows = _laid_out(saturation, self.curves.capillary_pressure(saturation), slopes)
        by_saturation = rows[2][:, None]
        state = FluidState(rows[0], _CONTENT_SLOPES, rows[1], by_saturation, mobility, rows[3:])
        self._last = state if widths is None else None
        return state


@kernel
def _laid_out(saturation: Vector, capillary: Matrix, mobility_slopes: Matrix) -> Floats:
    """Give pairs of rows: contents, offsets, their slopes, and each phase's mobility's slopes."""
    rows = np.zeros((5, 2, len(saturation)))
    for node in range(len(saturation)):
        rows[0, 0, node], rows[0, 1, node] = saturation[node], 1 - saturation[node]
    for own in range(2):
        for node in range(len(saturation)):
            rows[1 + own, 0, node] = -capillary[own, node]
            rows[3 + own, 1, node] = mobility_slopes[own, node]
    return rows


@kernel
def _pushing(
    wetting: Vector, offsets: Vector, offset_slopes: Vector, energy: Vector, is_linearised: Flags
) -> tuple[Floats, Floats]:
    """The linearised model's equivalent pressure has no capillary energy."""
    deficit, slopes = np.empty(len(wetting)), np.empty((2, len(wetting)))
    for node in range(len(wetting)):
        is_plain, saturation = is_linearised[node], wetting[node]
        deficit[node] = (0.0 if is_plain else energy[node]) - saturation * offsets[node]
        slopes[0, node] = 1.0
        slopes[1, node] = saturation * offset_slopes[node] + (offsets[node] if is_plain else 0.0)
    return deficit, slopes


class TwoPhases(Fluids):
    quantities, further = ("w", "nw"), ("saturation",)
    mixing = np.array([[1.0, 1.0], [1.0, 0.0]])
    own: _Laws

    def __init__(self, domain: Domain, network: Network, medium: PorousMedium) -> None:
        super().__init__(domain, network, medium)
        self._stops = self._kinks()
        self._fronts = Fronts(network, self.own.curves, self.viscosities)
        self._most_reach = [updates.longest_reach(medium.is_rock, care) for care in (False, True)]
        walls, viscosities = np.arange(len(network.wall_faces)), self.viscosities
        cells, faces = domain.rock.at(network.wall_cells), domain.fracture.at(network.wall_faces)

        def curves(placement: Placement) -> NodeCurves:
            # A wall's unknown is its capillary pressure, which must tell its saturations.
            return NodeCurves(len(walls), [placement], viscosities, tilts=True)

        with shared_errors(network.mesh.comm):
            self._walls = Walls(
                network.walls,
                (
                    curves((walls, cells, lambda rock: rock.curves)),
                    curves((walls, faces, lambda fracture: fracture.layer_curves)),
                ),
                medium.wall_transmissibility,
                medium.layer_volumes,
                viscosities,
            )

    def _kinks(self) -> Floats:
        """Give (2, nodes) the saturations at which the phases stop, which updates cross with care.

        Away from the walls, a mobility that starts with no slope needs none: there it is the bound.
        """
        curves, bounds = self.own.curves, np.array([[0.0], [1.0]])
        stops = curves.immobile_saturations()
        is_inner = self.medium.is_rock.copy()
        beside = np.append(self.network.walls.origins, self.network.wall_nodes)
        is_inner[beside[(beside >= 0) & (beside < len(is_inner))]] = False
        for phase, inwards in enumerate((_JUST_MOBILE, -_JUST_MOBILE)):
            mobility = curves.mobility(np.clip(stops[phase] + inwards, 0.0, 1.0))[0, phase]
            is_flat = mobility * self.viscosities[phase] < _FLAT * _JUST_MOBILE
            stops[phase, is_inner & is_flat] = bounds[phase]
        return stops

    def laws_at(self, *sites: Sites, first: int = 0) -> _Laws:
        placements = [
            (found.nodes - first, found.material, lambda record: record.curves) for found in sites
        ]
        size = sum(len(found.nodes) for found in sites)
        with shared_errors(self.network.mesh.comm):
            return _Laws(NodeCurves(size, placements, self.viscosities))

    def pushing(self, state: FluidState) -> Pushing:
        wetting, capillary = state.contents[0], (state.offsets[0], state.offset_slopes[0, 0])
        energy = self.own.curves.energy(wetting)
        return Pushing(*_pushing(wetting, *capillary, energy, self.medium.is_linearised), energy)

    def through_walls(
        self,
        drives: Floats,
        conductance: Floats,
        nodes: NodeTable,
        capillaries: tuple[Floats, Floats],
        inverse_step: float,
        storage: LayerStorage | None,
    ) -> WallFlow:
        return self._walls.solve(drives, conductance, nodes, capillaries, inverse_step, storage)

    def resting_capillary(self, unknowns: Floats) -> Floats:
        return self.own.curves.invertible_pressure(unknowns[1])

    def wall_pressures(self) -> Floats:
        slope = -self._walls.rock_entry[1]
        return np.array([np.ones_like(slope), slope])

    def layers(self, wall_capillary: Floats) -> tuple[Floats, Floats]:
        curves = self._walls.layer_curves
        saturation = curves.saturation(wall_capillary)[0]
        return np.array([saturation, 1 - saturation]), curves.energy(saturation)

    def fields(self, unknowns: Floats) -> dict[str, Floats]:
        pressure, saturation = unknowns
        return {
            "pressure_w": pressure - self.own.curves.capillary_pressure(saturation)[0],
            "pressure_nw": pressure,
            "saturation_nw": 1 - saturation,
        }

    def carried(self, state: FluidState, transport: Transport, change: Floats) -> Floats:
        return self._fronts.carried(state, transport, change)

    def limited(
        self,
        unknowns: Floats,
        state: FluidState,
        change: Floats,
        memory: UpdateMemory,
        level: float,
    ) -> tuple[Floats, UpdateMemory]:
        comm, curves, is_rock = self.network.mesh.comm, self.own.curves, self.medium.is_rock
        now, capillary, slope = unknowns[1], -state.offsets[0], -state.offset_slopes[0, 0]
        last = 0 * now if memory.last_change is None else memory.last_change
        water_share, driving, overlaps, largest = updates.weighed(
            unknowns[0], state.mobility, slope, change, last
        )
        damping = updates.damping(memory.damping, global_sum(comm, overlaps), memory.iteration)
        sizes = global_max(comm, largest)
        share, trust = updates.trusted_share(damping * sizes[0], max(level, sizes[1]), memory.trust)
        wanted = damping * share * change[1]

        most = self._most_reach[memory.is_careful]
        if memory.reach is None or memory.visited is None:
            reach, visited = most.copy(), np.array([now, now])
        else:
            reach, visited = memory.reach.copy(), memory.visited.copy()
        laws = *curves.inverse, capillary, slope, self._stops
        new, moves = updates.next_saturations(
            *laws, is_rock, now, wanted, last, most, reach, visited
        )

        # Whatever the capillary pressure now does, the less mobile phase takes it.
        pressure = damping * share * driving
        pressure += water_share * (curves.capillary_pressure(new)[0] - capillary)
        movement, in_fractures, invasion, beyond, fills = global_max(comm, moves)
        moved, widths = new - now, None
        stirs_fractures = memory.stirs_fractures or in_fractures > updates.LEAST_FOR_CHORDS
        if movement > updates.LEAST_FOR_CHORDS:
            in_fractures *= updates.takes_chords(memory.iteration) and not memory.is_steadied
            widths = updates.chord_widths(moved, reach < most, is_rock, in_fractures)
        return np.array([pressure, moved]), UpdateMemory(
            is_careful=memory.is_careful,
            is_steadied=memory.is_steadied,
            iteration=memory.iteration + 1,
            damping=damping,
            trust=trust,
            movement=movement,
            invasion=invasion,
            advances=bool(invasion or beyond),
            fills=bool(fills),
            stirs_fractures=bool(stirs_fractures),
            last_change=moved,
            reach=reach,
            visited=visited,
            widths=widths,
        )

    def eased(self, link_mobility: Floats, memory: UpdateMemory) -> Floats:
        """While a front advances, let the Jacobian see some mobility ahead of it in the fractures.

        The exact one moves the front by a single node, and is nearly singular at a dead end.
        """
        if not memory.invasion:
            return link_mobility
        eased, along = link_mobility.copy(), self.network.along
        least = _EASING * memory.invasion / self.viscosities[1]
        eased[1, along] = np.maximum(eased[1, along], least)
        return eased
