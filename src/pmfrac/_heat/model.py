"""Heat's answer to the flow's fluxes, and what it gives the flow and the solid."""

from functools import cached_property

import numpy as np

from pmfrac._arrays import Floats, Mask
from pmfrac._errors import InputError, SolveFailure
from pmfrac._flow.model import Flow
from pmfrac._flow.state import Balance, FlowState, Warmth
from pmfrac._heat.convection import Convection
from pmfrac._heat.equations import HeatEquations
from pmfrac._heat.solver import HeatSolver
from pmfrac._heat.state import HeatBalance, HeatState, HeatStep
from pmfrac._mesh.bedding import biot_tensors
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_max, worst_place
from pmfrac._parallel.newton import StopRequest


class Heat:
    """Every method is collective."""

    def __init__(self, domain: Domain, flow: Flow | None, stop: StopRequest) -> None:
        self.equations = equations = HeatEquations(domain, flow)
        self.places, self.network = equations.places, equations.network
        self._flow, mesh, case = flow, domain.mesh, domain.case
        self._has_temperature = np.array([w.temperature is not None for w in case.wells.values()])
        if case.time.end is None and self.network.is_sealed and not self._has_temperature.any():
            raise InputError(
                "the temperature is fixed only up to a constant: no boundary or well has one, and "
                "the case is steady. Give a -bc_GROUP_temperature, or -time_end."
            )
        self._choice = case.heat.solver
        self.solver = HeatSolver(equations, self._choice, stop)
        #: The nodes of this rank's cells.
        self.cells = self.network.coupled[: len(mesh.owned_cells)]
        rock, self._expansions = domain.rock.at(mesh.owned_cells), np.zeros(len(self.cells))
        if flow is not None or case.has_mechanics:
            self._expansions = rock.values(lambda record: record.thermal_expansion)
        #: The solid's largest one, on any rank.
        self.expansion = float(global_max(mesh.comm, np.abs(self._expansions).max(initial=0.0)))
        self.acts_on_flow = flow is not None and bool(
            self.expansion or flow.fluids.follow_temperature
        )
        #: Whether the fluxes answer to the temperature, and whether they do so by their weight.
        self.convects = flow is not None and flow.fluids.follow_temperature
        self.has_buoyancy = flow is not None and self.convects and bool(flow.fluids.weights.any())
        if flow is not None:
            # In rock that is held, the grains' expansion takes this part of itself from the pores.
            biot = biot_tensors(rock, mesh)[:, :3].mean(axis=1) if self.expansion else 0.0
            self._pores = (flow.medium.initial_porosity - biot) * flow.medium.bulk_volumes
            # Whichever way it flows, the fluid at a boundary without a temperature weighs as that
            # inside, but for their difference at time 0. So a geotherm is at rest.
            transport, size = equations.transport, flow.network.size
            assert transport is not None
            unknowns = self.places.with_wells(equations.initial)
            table = self.places.table(unknowns, equations.initially_imposed)
            self._to_boundaries = (transport.temperatures(table) - table[transport.located])[:size]

    def solve(
        self, step: HeatStep, flow: Balance | None, guess: Floats, tightening: float
    ) -> HeatBalance:
        """Find the temperatures with a flow's fluxes."""
        transport = self.equations.transport
        currents = None if transport is None or flow is None else transport.currents(flow)
        return self.solver.solve(self.equations.evaluate(step, currents, guess), tightening)

    def with_convection(self, flow: Balance, solved: HeatBalance, acting: Floats) -> Floats:
        """Improve on a solve with the fluxes of an acting temperature, by their answer to it."""
        at = self.equations.evaluate(solved.step, solved.currents, acting)
        change = self.convection.change(flow, at)
        return solved.unknowns if change is None else acting + change

    @cached_property
    def convection(self) -> Convection:
        assert self._flow is not None
        return Convection(self._flow, self.equations, self._choice)

    def largest_beside(self, sizes: Floats) -> Floats:
        """Give for each unknown the largest of those that it exchanges fluid with."""
        places, transport = self.places, self.equations.transport
        assert transport is not None
        table = places.table(sizes, 0 * self.equations.initially_imposed)
        ends = transport.located[transport.ends]
        ends, largest = ends[:, ends[0] != ends[1]], np.zeros(places.unknowns + 1)
        np.maximum.at(largest, places.rows[ends], table[ends[::-1]])
        largest[places.owned : -1] = np.inf  # a well has its neighbours on many ranks
        return largest[:-1]

    def refuse_frozen(self, unknowns: Floats) -> None:
        """A sink can ask for more heat than there is."""
        own, comm = unknowns[: self.places.owned], self.places.comm
        if (lowest := -float(global_max(comm, -own.min(initial=np.inf)))) <= 0:
            place = worst_place(comm, -own, self.network.points)
            raise SolveFailure(
                "heat",
                f"the temperature falls to {lowest:.4g} K near {place}",
                "Check the signs and units of the heat sources and inflows.",
            )

    def dilation(self, temperature: Floats) -> Floats:
        """Give the free thermal strain of volume in this rank's cells."""
        rise = temperature[self.cells] - self.equations.initial[self.cells]
        return np.asarray(self._expansions * rise)

    def warmth(self, unknowns: Floats, imposed: Floats) -> Warmth:
        """Give the flow its temperatures."""
        places, transport = self.places, self.equations.transport
        assert self._flow is not None and transport is not None
        table = places.table(unknowns, imposed)
        supplied = np.where(self._has_temperature, table[places.supplies], np.nan)
        wells = np.where(places.bores >= 0, table[places.bores], supplied)
        own = table[transport.located[: self._flow.network.size]] + self._to_boundaries
        return self._warmth(own, unknowns, wells)

    def fluid_temperature(self, state: HeatState, fluids: FlowState) -> Floats:
        """Give that of this rank's nodes of the flow, some of which may have a boundary's."""
        assert self.equations.transport is not None
        if fluids.warmth is None:
            return self.equations.transport.on_own_nodes(state.acting)
        return fluids.warmth.temperature[: len(fluids.expansion)]

    def restored_warmth(self, own: Floats, acting: Floats) -> Warmth:
        """Give that of an old state, from the temperatures of this rank's nodes of the flow."""
        assert self._flow is not None
        network, reference = self._flow.network, self._flow.fluids.reference_temperature
        outside = np.full((1, network.size - network.numbering.size), reference)
        return self._warmth(
            network.extend(own[None], outside)[0], acting, self.places.at_wells(acting)
        )

    def stored(self, state: HeatState, fluids: FlowState | None) -> float:
        """Give the heat on this rank: the solid's since time 0, and the fluids' enthalpy."""
        equations = self.equations
        heat = equations.capacities @ (state.temperature - equations.initial)
        if equations.transport is not None and fluids is not None:
            held = equations.transport.held(fluids, state.temperature)
            heat += (held.amounts * held.enthalpies).sum()
        return float(heat)

    def gradients(self, state: HeatState, time: float) -> Floats:
        """Give the temperature's in this rank's cells."""
        conduction, equations = self.equations.conduction, self.equations
        if state.balance is not None:
            return conduction.gradients(state.balance.conducted, state.balance.step.inflow_halves)
        imposed = (
            equations.imposed(state.temperature, time) if time else equations.initially_imposed
        )
        table = self.places.table(self.places.with_wells(state.temperature), imposed)
        return conduction.gradients(conduction.fluxes(table), [])

    def read_wells(self, state: HeatState, is_shut: Mask) -> Floats:
        """Give each well's temperature, which at rest is that of its nodes, and its power."""
        resting, transport, at = (
            self.places.at_wells(state.temperature),
            self.equations.transport,
            state.balance,
        )
        if not (transport and at and at.currents and at.carried):
            return np.array([resting, 0 * resting])
        passing, power = transport.read_wells(at.currents, at.carried, at.table)
        # What passes from one connection of a shut well to another adds up only to round-off.
        resting = np.where(self.places.bores >= 0, at.table[self.places.bores], resting)
        is_shut = is_shut | np.isnan(passing)
        return np.array([np.where(is_shut, resting, passing), np.where(is_shut, 0.0, power)])

    def _warmth(self, temperature: Floats, acting: Floats, wells: Floats) -> Warmth:
        assert self._flow is not None
        network, dilation = self._flow.network, self.dilation(acting)
        pores = np.zeros(network.owned)
        pores[network.coupled[: len(dilation)]] = self._pores * dilation
        return Warmth(temperature, pores, dilation, wells)
