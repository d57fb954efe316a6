"""What the flow's equations ask of a system of fluids.

A system lists its conserved quantities, and has as many unknowns at each node. The first unknown is
a pressure that all quantities' own pressures follow; the others are the "further" unknowns.
Values are arrays (quantities, nodes), and slopes (quantities, unknowns, nodes).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pmfrac._arrays import Floats, Mask
from pmfrac._flow.compression import evaluate_laws
from pmfrac._flow.graph.network import Network, Sites
from pmfrac._flow.laws.density import density_law
from pmfrac._flow.laws.thermal import thermal_law
from pmfrac._flow.medium import PorousMedium
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_max


@dataclass(frozen=True)
class FluidState:
    """The laws at some nodes."""

    contents: Floats  # the parts of the pore volume
    content_slopes: Floats
    offsets: Floats  # each quantity's pressure less the first unknown
    offset_slopes: Floats  # by the further unknowns
    mobility: Floats
    mobility_slopes: Floats


@dataclass(frozen=True)
class Pushing:
    """How the fluids at this rank's nodes act on the solid."""

    deficit: Floats  # the first unknown less the equivalent pressure
    slopes: Floats  # (unknowns, nodes), of the equivalent pressure
    energy: Floats  # stored per pore volume


@dataclass(frozen=True)
class NodeTable:
    """What the fluxes need on all local nodes: this rank's, its ghosts and the boundary's."""

    pressure: Floats
    # Each quantity's pressure less `pressure`, with the digits that do not fit in the latter.
    excess: Floats
    offset_slopes: Floats
    mobility: Floats  # with the reference viscosities
    mobility_slopes: Floats
    densities: Floats | None  # (rows of a law, quantities, nodes), unless all are constant


@dataclass(frozen=True)
class LayerStorage:
    """With densities that vary, a damaged layer takes `factors` * (contents - `neutral`) of its
    volume out of the flow through its wall. Both are (quantities, walls)."""

    factors: Floats
    neutral: Floats


@dataclass(frozen=True)
class WallFlow:
    """The flow through the fractures' walls. Values are stacked on their derivatives by the inputs:
    the quantities' drives, the cell's further unknowns, the face's, and with a `LayerStorage` also
    additions to the quantities' `stored`."""

    from_rock: Floats  # (1 + inputs, quantities, walls)
    stored: Floats  # the rate at which the damaged layer fills
    offsets: Floats  # the wall's pressure less the fracture's
    rock_unknowns: Floats  # (1 + inputs, further unknowns, walls): on the wall's rock side
    leads: Mask  # (quantities, walls): one quantity whose offset means something
    capillary: Floats  # (walls,), without derivatives


@dataclass(frozen=True)
class Transport:
    """What moves the contents at an iterate."""

    capacities: Floats  # the pore volumes of this rank's nodes, over the step's length
    weights: Floats  # of each link's own two ends
    drives: Floats  # (quantities, links): fluxes for unit mobility
    fluxes: Floats
    #: What a change of the unknowns adds to each link's total flux, to first order (collective).
    total_change: Callable[[Floats], Floats]


@dataclass(frozen=True)
class UpdateMemory:
    """What the limits on Newton's updates carry from one iteration to the next."""

    is_careful: bool = False
    #: Whether the Jacobian has extra storage, which is slower but keeps the iterates in order.
    is_steadied: bool = False
    iteration: int = 0
    damping: float = 1.0
    trust: float = 1.0
    #: The last iteration's largest change of a further unknown, the largest at a node that a front
    #: just reached, and whether any node went where it had not been.
    movement: float = 0.0
    invasion: float = 0.0
    advances: bool = False
    fills: bool = False  # whether a fracture's node has just been filled
    stirs_fractures: bool = False  # whether any iteration so far has moved a front in one
    # Over this rank's nodes, once there has been an iteration:
    last_change: Floats | None = None
    reach: Floats | None = None
    visited: Floats | None = None  # the least and the greatest value so far
    widths: Floats | None = None  # of the chords that stand for the mobilities' slopes

    @property
    def has_moved_far(self) -> bool:
        """Tell whether the last iteration left the walls' nodes and the preconditioner behind."""
        return self.movement >= 0.05


class NodeLaws(Protocol):
    """The laws at some nodes, on this rank alone."""

    def unknowns(self, given: Floats) -> Floats:
        """Turn rows (p_w, p_nw, s_nw), NaN where not given, into the unknowns."""

    def state(self, unknowns: Floats, widths: Floats | None = None) -> FluidState:
        """Evaluate the laws; with `widths`, the mobilities' slopes are those of chords."""


class Fluids(ABC):
    """The laws, the walls and the limits on Newton's method, for one list of quantities."""

    quantities: tuple[str, ...]
    #: The further unknowns, by their names in a checkpoint. Each lies between 0 and 1.
    further: tuple[str, ...]
    #: Turns the quantities' equations into the solver's, which have no zero on the diagonal.
    mixing: Floats

    def __init__(self, domain: Domain, network: Network, medium: PorousMedium) -> None:
        case, self.network, self.medium = domain.case, network, medium
        reference = _highest_initial_pressure(domain)
        self.laws = [density_law(fluid, reference) for fluid in case.fluids]
        #: With heat, how each law follows the temperature.
        self.reference_temperature = (case.temperature or 0.0) if case.has_heat else 0.0
        self.thermal = [
            thermal_law(law, fluid, reference, self.reference_temperature)
            for law, fluid in zip(self.laws, case.thermal_fluids, strict=False)
        ]
        self.follow_temperature = any(law.acts for law in self.thermal)
        #: Whether any density or viscosity varies, with pressure or with temperature.
        self.is_compressible = self.follow_temperature or not all(
            law.is_constant for law in self.laws
        )
        self.gases = np.flatnonzero([law.is_gas for law in self.laws])
        #: Whether Newton's method is all but done after one step.
        self.is_linear = not self.further and not self.gases.size
        #: These, the weights and the heads are those of the laws' reference states.
        self.viscosities = np.array([law.viscosity for law in self.laws])
        self.densities = np.array([law.density for law in self.laws])
        #: Each quantity's weight per volume (quantities, dimension).
        self.weights = self.densities[:, None] * np.array(case.gravity or [0.0] * case.dimension)
        #: A quantity's potential is its pressure, or its enthalpy, plus this (quantities, nodes).
        self.heads = -self.weights @ network.points.T
        rock, fracture = network.rock, network.fracture
        self.own = self.laws_at(rock.own, fracture.own)
        self.boundary = self.laws_at(rock.boundary, fracture.boundary, first=network.numbering.size)

    def table(self, pressures: Floats, temperature: Floats | None) -> Floats:
        """Evaluate the laws. The first of the temperatures are those of the nodes."""
        if temperature is None or not self.follow_temperature:
            return evaluate_laws(self.laws, pressures)
        pairs, temperature = (
            zip(self.thermal, pressures, strict=True),
            temperature[: len(pressures.T)],
        )
        return np.stack([law.at(own, temperature) for law, own in pairs], axis=1)

    @abstractmethod
    def laws_at(self, *sites: Sites, first: int = 0) -> NodeLaws:
        """Give the laws of sites that fill the nodes from `first` on (collective)."""

    @abstractmethod
    def pushing(self, state: FluidState) -> Pushing:
        """Give the action on the solid at this rank's nodes."""

    @abstractmethod
    def through_walls(
        self,
        drives: Floats,
        conductance: Floats,
        nodes: NodeTable,
        capillaries: tuple[Floats, Floats],
        inverse_step: float,
        storage: LayerStorage | None,
    ) -> WallFlow:
        """Solve the walls. `capillaries` are those of the old state, and a first guess."""

    @abstractmethod
    def resting_capillary(self, unknowns: Floats) -> Floats:
        """Give the capillary pressure of a wall at rest beside each of this rank's nodes."""

    @abstractmethod
    def wall_pressures(self) -> Floats:
        """Give (unknowns, walls) the pressure that weighs as much as a unit of each unknown."""

    @abstractmethod
    def layers(self, wall_capillary: Floats) -> tuple[Floats, Floats]:
        """Give the damaged layers' contents (quantities, walls) and energy, per pore volume."""

    @abstractmethod
    def fields(self, unknowns: Floats) -> dict[str, Floats]:
        """Give the result fields at this rank's nodes."""

    def carried(self, state: FluidState, transport: Transport, change: Floats) -> Floats:
        """Take Newton's change on to where a front would go, beyond what the Jacobian sees."""
        return change

    def limited(
        self,
        unknowns: Floats,
        state: FluidState,
        change: Floats,
        memory: UpdateMemory,
        level: float,
    ) -> tuple[Floats, UpdateMemory]:
        """Shorten Newton's change where the laws bend too much; `level` is a pressure's size."""
        return change, memory

    def eased(self, link_mobility: Floats, memory: UpdateMemory) -> Floats:
        """Give the links' mobilities that the Jacobian should see."""
        return link_mobility


def _highest_initial_pressure(domain: Domain) -> float:
    rock = domain.rock.at(domain.mesh.owned_cells)
    pressures = rock.values(lambda record: record.initial_pressure or record.initial_pressure_nw)
    return float(global_max(domain.mesh.comm, pressures.max(initial=-np.inf)))
