"""Heat's values: a step, then a problem with the flow's fluxes, then a balance at one iterate.

Unknowns are the temperatures of this rank's nodes, and then of all the wells that have a radius.
"""

from dataclasses import dataclass

from pmfrac._arrays import Floats
from pmfrac._flow.conditions import Inflow


@dataclass(frozen=True)
class Held:
    """The fluids (phases, nodes) in this rank's nodes of the flow, with their damaged layers."""

    volumes: Floats
    amounts: Floats
    pressures: Floats
    enthalpies: Floats


@dataclass(frozen=True)
class HeatScales:
    """Over all ranks, from the old state and the imposed data."""

    span: float  # K: about the most that a temperature can change
    offset: float  # K: about the furthest that one can be from the reference
    level: float  # K: the highest one
    imposed: float  # W, by sources and inflows
    holding: float  # W/K: what the solid stores over the step, and the boundary conducts
    conducting: float  # W/K: all the nodes' conductances


@dataclass(frozen=True)
class HeatStep:
    """All that is known before a time step is solved. A steady solve has `inverse_step` 0."""

    old: Floats  # the unknowns
    held: Held | None
    inverse_step: float
    imposed: Floats  # the temperatures of the boundary's nodes, and then of the wells' supplies
    sources: Floats  # W on this rank's nodes, with the inflows
    inflow_halves: list[tuple[Inflow, Floats]]
    scales: HeatScales


@dataclass(frozen=True)
class Currents:
    """What the flow gives heat. Arrays are (phases, ...), in the flow's own amounts."""

    fluxes: Floats  # over the edges of `Transport`
    pressures: Floats  # over its carriers
    sources: Floats  # on this rank's nodes of the flow, without the wells
    # What the linearised model of the flow stores without any inflow, likewise.
    neglected: Floats


@dataclass(frozen=True)
class Carried:
    """The fluids' terms at one iterate."""

    enthalpies: Floats  # (phases, carriers)
    capacities: Floats  # their slopes by the temperature
    rates: Floats  # W, over the unknowns: stored and carried off, less the work
    work: float  # W on this rank


@dataclass(frozen=True)
class HeatBalance:
    """All the terms at one iterate, in W."""

    step: HeatStep
    currents: Currents | None
    unknowns: Floats
    table: Floats  # the temperatures at all places, as `Places` orders them
    conducted: Floats  # over the links
    conduction: Floats  # out of each unknown's node
    stored: Floats  # in the solid
    carried: Carried | None
    residual: Floats


@dataclass(frozen=True)
class HeatState:
    """The temperatures of this rank's nodes."""

    temperature: Floats
    # The one that the flow and the solid have. It differs by the lag that -heat_lag allows.
    acting: Floats
    balance: HeatBalance | None = None  # of the step that led here; a restart does not need it
