"""The sizes that a step's flow is judged by. They come from the old state and the imposed data."""

from dataclasses import dataclass, replace

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow.conditions import Supply
from pmfrac._flow.conductivity import FractureConductivity
from pmfrac._flow.fluids.interface import Fluids, FluidState, NodeTable
from pmfrac._flow.laws.density import DENSITY_SLOPE
from pmfrac._flow.wells.collection import Wells
from pmfrac._flow.wells.terms import Control
from pmfrac._parallel.collective import global_max, global_sum

# The parts of the imposed volume, and of what the rock holds and lets through, that may be lost.
_OF_IMPOSED, _OF_ROCK = 1e-6, 1e-9
_ROUND_OFF = 1e-13
# No fracture opens by more than this part of the mesh's size.
_WIDEST_OPENING = 1e-3


@dataclass(frozen=True)
class FlowScales:
    """Rates in m3/s and a pressure, over all ranks."""

    imposed: float  # by sources, wells and inflows
    pores: float  # the old pore volume, over the step
    # What the boundary's pressures could drive across the domain: through the rock, and at the very
    # most through the fractures.
    through_rock: float
    through_fractures: float
    pressure: float  # the largest potential, old or imposed
    driven_pressure: float  # about what it takes to store the imposed rates, or to carry them off
    drive: float = 0.0  # the range of the potentials, over the viscosity
    uptake: float = 1.0  # the rate that a unit of pressure stores or carries off

    @property
    def most_moved(self) -> float:
        """Bound the rates that a solution can have."""
        return self.imposed + self.pores + 1e3 * (self.through_rock + self.through_fractures)

    def allowed_loss(self, exchanged: float = np.inf) -> float:
        """Give the rate at which a phase may go missing.

        The fractures' part only covers round-off, so a small `exchanged` rate tightens it.
        """
        round_off = _ROUND_OFF * min(self.through_fractures, exchanged)
        return _OF_IMPOSED * self.imposed + _OF_ROCK * (self.pores + self.through_rock) + round_off


class Scaler:
    """Finds the scales of each step (collective)."""

    def __init__(
        self, fluids: Fluids, conductivity: FractureConductivity, wells: Wells, can_open: bool
    ) -> None:
        self._fluids, self._wells = fluids, wells
        network, mesh = fluids.network, fluids.network.mesh
        links, rock = network.links, slice(network.along.start)
        widest = np.full(
            (mesh.faces.owned, mesh.dimension), can_open * _WIDEST_OPENING * mesh.diameter
        )
        weights = np.append(
            links.weights[0, rock] / links.resistances[:, rock].sum(axis=0),
            conductivity.conductances(widest).weights[0],
        )
        # Wells that are held at a pressure drive the fractures as a boundary does.
        is_held = np.isin([links.origins, links.targets], wells.held_nodes()).any(axis=0)
        self._driven = np.union1d(network.outer, np.flatnonzero(is_held & ~network.link_is_rock))
        self._crossing = self._conductances_across(weights)

    def scales(
        self,
        nodes: NodeTable,
        state: FluidState,
        supply: Supply,
        controls: tuple[Control, ...],
        volumes: Floats,
        rate: float,
    ) -> FlowScales:
        """Take the old state with its pore volumes, the imposed data, and 1 / the step's length."""
        fluids, medium, comm = self._fluids, self._fluids.medium, self._fluids.network.mesh.comm
        potentials = nodes.pressure + nodes.excess + fluids.heads
        ends = global_max(
            comm, [(sign * potentials).max(axis=1, initial=-np.inf) for sign in (1, -1)]
        )
        wells = self._wells.sizes(controls, ends)
        for held in wells.potentials:
            ends = np.maximum(ends, [held, -held])
        heads = np.abs(fluids.heads).max(initial=0.0)
        level = max(float(np.abs(ends).max()), float(global_max(comm, heads)))
        # At rest the potentials differ by their round-off alone.
        drive = float(((ends.sum(axis=0) + 1e-6 * level) / fluids.viscosities).max())
        compliance = 0.0
        if nodes.densities is not None:
            slopes = nodes.densities[DENSITY_SLOPE, :, : len(volumes)]
            compliance = float((state.contents * slopes).sum(axis=0) @ np.abs(volumes))
        imposed, pores, compliance = global_sum(
            comm, [supply.size, np.abs(volumes).sum() * rate, compliance]
        )
        # A rate far beyond what its limit allows says nothing of what will flow.
        imposed += sum(min(wanted, pores + most) for wanted, most in wells.rates)
        uptake = (medium.compliance + compliance) * rate
        uptake += medium.least_conductance / fluids.viscosities.max()
        through_rock, through_fractures = drive * (
            self._crossing + np.array([wells.conductance, 0])
        )
        driven = imposed / uptake
        return FlowScales(
            imposed, pores, through_rock, through_fractures, level, driven, drive, uptake
        )

    def widened(self, scales: FlowScales, weights: Floats) -> FlowScales:
        """Allow for links that conduct more in a step than they do at rest."""
        rock, fractures = scales.drive * self._conductances_across(weights)
        return replace(
            scales,
            through_rock=max(scales.through_rock, rock),
            through_fractures=max(scales.through_fractures, fractures),
        )

    def _conductances_across(self, weights: Floats) -> Floats:
        """Stretch the boundary's links across the domain; sum the rock's, and the fractures'."""
        network, mesh = self._fluids.network, self._fluids.network.mesh
        links, outer = network.links, self._driven
        spans = network.points[links.origins[outer]] - network.points[links.targets[outer]]
        weights = weights[outer] * (np.linalg.norm(spans, axis=1) / mesh.diameter)
        in_rock = network.link_is_rock[outer]
        return global_sum(mesh.comm, [weights[in_rock].sum(), weights[~in_rock].sum()])
