"""The flow's values. Each is built whole, is never changed, and holds the one that it came from:
a step, then a problem with the solid's volumes, then a balance at one iterate."""

from collections.abc import Mapping
from dataclasses import dataclass

from pmfrac._arrays import Floats
from pmfrac._flow.compression import Crossing
from pmfrac._flow.conditions import Supply
from pmfrac._flow.conductivity import Conductances
from pmfrac._flow.fluids.interface import FluidState, LayerStorage, NodeTable, Pushing, WallFlow
from pmfrac._flow.scales import FlowScales
from pmfrac._flow.wells.terms import Control, WellFlow


@dataclass(frozen=True)
class Warmth:
    """What heat gives the flow."""

    temperature: Floats  # on all local nodes
    pores: Floats  # the volume that the solid's expansion has added to each of this rank's nodes
    dilation: Floats  # the cells' free thermal strain of volume, for laws that follow the stress
    wells: Floats  # each well's temperature, or NaN for that of its nodes


@dataclass(frozen=True)
class FlowState:
    """The flow on this rank's nodes and walls."""

    unknowns: Floats  # (unknowns, nodes)
    expansion: Floats  # pore volume less PorousMedium.volumes
    wall_capillary: Floats
    warmth: Warmth | None = None

    @property
    def temperature(self) -> Floats | None:
        return None if self.warmth is None else self.warmth.temperature


@dataclass(frozen=True)
class OldDensities:
    """What a step keeps of the old state if densities vary. They are relative ones."""

    table: Floats  # the laws on this rank's nodes
    layers: Floats  # (quantities, walls): the damaged layers' contents times their densities
    # (quantities, nodes). They turn each row of the residual into a volume at its own node.
    row_scales: Floats


@dataclass(frozen=True)
class FlowStep:
    """All that is known before a time step is solved. A steady solve has `inverse_step` 0."""

    old: FlowState
    old_contents: Floats  # as in `Balance`
    old_densities: OldDensities | None
    inverse_step: float
    base_volumes: Floats  # the pore volumes in which a change of contents is stored
    supply: Supply
    controls: tuple[Control, ...]
    boundary: Floats  # the boundary nodes' columns of the node table
    rock_weights: Floats  # of the links in the rock
    wall_conductance: Floats
    scales: FlowScales
    warmth: Warmth | None = None  # at the step's end
    # Where expressions follow the state, these are what `following.in_state` has put in.
    permeability_factors: Floats | float = 1.0
    fracture_state: Mapping[str, Floats] | None = None
    closed_conductivities: Floats | None = None


@dataclass(frozen=True)
class Pores:
    """What the solid gives the flow, over this rank's cells and then its fracture faces.

    A node also gains `storage` * (equivalent pressure - `anchor`), which steadies the coupling.
    """

    volumes: Floats
    storage: Floats
    anchor: Floats
    openings: Floats  # (faces, halves): those that the conductivity follows


@dataclass(frozen=True)
class FlowProblem:
    """A step in given pores, with their arrays spread over this rank's nodes."""

    step: FlowStep
    pores: Pores
    volumes: Floats
    storage: Floats
    anchor: Floats
    along: Conductances
    weights: Floats  # of all the links
    #: On the way to a solution only: how fast the links along the fractures even contents out.
    diffusion: Floats | None = None


@dataclass(frozen=True)
class Compression:
    """The terms that only varying densities have."""

    links: Crossing
    walls: Crossing
    layers: LayerStorage | None


@dataclass(frozen=True)
class Balance:
    """All the terms at one iterate. Rates are (quantities, nodes or links), in m3/s of the fluids'
    reference states: times `Fluids.densities`, they are masses."""

    problem: FlowProblem
    state: FlowState
    # The pressure's digits that do not fit in the state. Without them, the tiny drops along a
    # conductive fracture would be lost in the round-off of two whole pressures.
    remainder: Floats
    fluids: FluidState
    pushing: Pushing
    equivalent_pressure: Floats
    nodes: NodeTable
    compression: Compression | None
    wells: tuple[WellFlow, ...]
    is_iterate: bool  # if so, the Jacobian is exact only where the residual is small
    # Over links:
    drops: Floats  # (width, ...): of the potential, from the origin to each node of the stencil
    drives: Floats  # fluxes for unit mobility
    link_mobility: Floats
    fluxes: Floats
    # Over walls:
    wall_drops: Floats  # from the cell to the face
    walls: WallFlow
    wall_fluxes: Floats  # (2, quantities, walls): out of the rock, and into the damaged layer
    # Over this rank's nodes:
    contents: Floats  # the parts of the pore volume, times the relative densities
    displaced: Floats  # the contents that a change of pore volume takes in
    accumulation: Floats
    sources: Floats  # with the wells
    inflows: Floats
    residual: Floats  # times the step's row scales, if it has any
