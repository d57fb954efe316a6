"""The paper's two fixed-point maps: on the equivalent pressure, and on the displacement."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.fixed_stress import LARGEST_STRAIN, FixedStress, volume_round_off
from pmfrac._coupling.values import CoupledStep
from pmfrac._flow.model import Flow
from pmfrac._flow.state import Balance, FlowState
from pmfrac._mechanics.model import Deformation, Mechanics
from pmfrac._parallel.collective import global_sum

_CLOSED_FACE = 1e-3
# At a solution, the fixed-stress term may hold this part of the step's change of pore volume, and
# the pressure's noise.
_HIDDEN_VOLUME, _NOISE = 1e-4, 1e-9


@dataclass(frozen=True)
class Sweep:
    """One evaluation of a map. The next starts from it."""

    argument: Floats
    image: Floats
    deformation: Deformation
    balance: Balance


class CoupledMap(ABC):
    """A sweep of mechanics and flow in one time step, on this rank's part of a vector."""

    #: Newton's method changes no entry by more than this at once.
    largest_step: float
    #: Where each entry lives, for messages.
    points: Floats
    #: These turn the residual into something like the gradient of an energy.
    weights: Floats

    def __init__(self, mechanics: Mechanics, flow: Flow, step: CoupledStep) -> None:
        self.mechanics, self.flow, self.step = mechanics, flow, step

    @staticmethod
    @abstractmethod
    def unknown(deformation: Deformation, pressure: Floats) -> Floats:
        """Pick this map's argument from a state."""

    @abstractmethod
    def apply(self, values: Floats, deformation: Deformation, flow: FlowState | Balance) -> Sweep:
        """Sweep once, with these first guesses."""

    @abstractmethod
    def tangent(self, sweep: Sweep, change: Floats) -> Floats:
        """Differentiate the last sweep, with the contact states frozen."""

    def conserves(self, sweep: Sweep) -> bool:
        """Tell whether a sweep's flow had the pore volumes of the solid (collective)."""
        return True

    def _deform(self, pressure: Floats, guess: Deformation) -> Deformation:
        step = self.step
        return self.mechanics.solve(
            step.loading, pressure, step.old_deformation, guess, step.effort.tightening
        )

    def _drain(
        self, unknowns: Floats, storage: Floats, anchor: Floats, guess: FlowState | Balance
    ) -> Balance:
        flow, step = self.flow, self.step
        pores = flow.pores(self.mechanics.volumes(unknowns) - step.initial_volumes, storage, anchor)
        start = flow.balance(step.flow, pores, guess)
        return flow.solver.solve(start, step.effort.tightening, step.effort.is_careful)

    def _pressure_change(self, balance: Balance, unknowns: Floats, anchor: Floats) -> Floats:
        flow, conductivity = self.flow, self.flow.conductivity
        volumes = self.mechanics.volumes(unknowns)
        partners = conductivity.partners(flow.openings(balance.problem.pores.volumes))
        openings = conductivity.shared(flow.openings(volumes), partners)
        residual = flow.solver.jacobian.residual_change(balance, volumes, anchor, openings)
        return flow.pressure_change(balance, flow.solver.offset(residual))


class PressureMap(CoupledMap):
    """Mechanics, then flow with a fixed-stress term."""

    def __init__(self, mechanics: Mechanics, flow: Flow, step: CoupledStep) -> None:
        super().__init__(mechanics, flow, step)
        self.points = flow.network.points[flow.network.coupled]
        self.largest_step = LARGEST_STRAIN * mechanics.modulus
        is_open = step.old_deformation.contact.traction[:, 0] <= 0
        fixed_stress = FixedStress(mechanics, flow, step.old_deformation)
        self.weights = fixed_stress.compliances(is_open, _CLOSED_FACE)
        self._storage = mechanics.domain.case.coupling.stabilisation * self.weights

    @staticmethod
    def unknown(deformation: Deformation, pressure: Floats) -> Floats:
        return pressure

    def apply(self, values: Floats, deformation: Deformation, flow: FlowState | Balance) -> Sweep:
        deformation = self._deform(values, deformation)
        balance = self._drain(deformation.unknowns, self._storage, values, flow)
        image = balance.equivalent_pressure[self.flow.network.coupled]
        return Sweep(values, image, deformation, balance)

    def conserves(self, sweep: Sweep) -> bool:
        # A closed, sealed fracture stores nothing, so there a small residual proves nothing.
        moved = np.abs(sweep.balance.state.expansion - self.step.flow.old.expansion).sum()
        hidden = np.abs(sweep.image - sweep.argument) - _NOISE * np.abs(sweep.argument)
        excess = self._storage @ hidden - _HIDDEN_VOLUME * self.step.effort.tightening * moved
        excess -= volume_round_off(self.flow)
        return bool(global_sum(self.flow.network.mesh.comm, excess) <= 0)

    def tangent(self, sweep: Sweep, change: Floats) -> Floats:
        return self._pressure_change(sweep.balance, self.mechanics.respond(change).unknowns, change)


class DisplacementMap(CoupledMap):
    """Flow, then mechanics. It has no pressure to anchor a fixed-stress term to."""

    def __init__(self, mechanics: Mechanics, flow: Flow, step: CoupledStep) -> None:
        super().__init__(mechanics, flow, step)
        self._zeros = np.zeros(len(flow.network.coupled))
        self.weights = np.ones(mechanics.stiffness.matrix.getLocalSize()[0])
        self.points = np.repeat(mechanics.node_coordinates, mechanics.space.dimension, axis=0)
        self.largest_step = LARGEST_STRAIN * mechanics.domain.mesh.diameter

    @staticmethod
    def unknown(deformation: Deformation, pressure: Floats) -> Floats:
        return deformation.unknowns

    def apply(self, values: Floats, deformation: Deformation, flow: FlowState | Balance) -> Sweep:
        balance = self._drain(values, self._zeros, self._zeros, flow)
        pressure = balance.equivalent_pressure[self.flow.network.coupled]
        deformation = self._deform(pressure, deformation)
        return Sweep(values, deformation.unknowns, deformation, balance)

    def tangent(self, sweep: Sweep, change: Floats) -> Floats:
        pressure = self._pressure_change(sweep.balance, change, self._zeros)
        return self.mechanics.respond(pressure).unknowns


MAPS: dict[str, type[CoupledMap]] = {"pressure": PressureMap, "displacement": DisplacementMap}
