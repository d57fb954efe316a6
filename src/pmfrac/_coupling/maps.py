"""The paper's two fixed-point maps: on the equivalent pressure, and on the displacement."""

from abc import ABC, abstractmethod

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow.equations import Balance, FlowState
from pmfrac._flow.model import Flow
from pmfrac._mechanics.model import Deformation, Mechanics
from pmfrac._parallel.collective import global_max, global_sum

# One Newton step may strain the rock by this much, which is all that small strains allow.
_LARGEST_STRAIN = 1e-2
# The fixed-stress compliance of an open and of a closed face, over that of the face on its own.
_OPEN_FACE, _CLOSED_FACE = 4.0, 1e-3
# At a solution, the fixed-stress term may hold this part of the step's change of pore volume, and
# the pressure's noise.
_HIDDEN_VOLUME, _NOISE = 1e-4, 1e-9


class CoupledMap(ABC):
    """A sweep of mechanics and flow. Each solve starts from the result of the last."""

    balance: Balance
    largest_step: float
    points: Floats
    weights: Floats

    def __init__(self, mechanics: Mechanics, flow: Flow) -> None:
        self.mechanics, self.flow = mechanics, flow

    def begin(self, old: Deformation, guess: FlowState, initial_volumes: Floats) -> None:
        """Start a time step; `initial_volumes` are those that do not count as a change."""
        self._old = self.deformation = old
        self._guess, self._initial_volumes = guess, initial_volumes

    @abstractmethod
    def unknown(self, deformation: Deformation, pressure: Floats) -> Floats:
        """Pick this map's argument from a state."""

    @abstractmethod
    def apply(self, values: Floats) -> Floats:
        """Sweep once."""

    @abstractmethod
    def tangent(self, change: Floats) -> Floats:
        """Differentiate the last sweep, with the contact states frozen."""

    def conserves(self) -> bool:
        """Tell whether the last sweep's flow had the pore volumes of the solid."""
        return True

    def _deform(self, pressure: Floats) -> Floats:
        self.deformation = self.mechanics.solve(pressure, self._old, self.deformation)
        return self.deformation.unknowns

    def _drain(self, unknowns: Floats, storage: Floats, anchor: Floats) -> Floats:
        volumes = self.mechanics.volumes(unknowns) - self._initial_volumes
        self.balance = self.flow.solve(self._guess, volumes, storage, anchor)
        self._guess = self.balance.state
        return self.balance.equivalent_pressure[self.flow.network.coupled]


class PressureMap(CoupledMap):
    """Mechanics, then flow with a fixed-stress term that vanishes at the fixed point.

    That term anticipates how the rock will yield. It speeds every method up, and keeps the flow
    well posed with an infinite Biot modulus, however small the step.
    """

    def __init__(self, mechanics: Mechanics, flow: Flow, weight: float) -> None:
        super().__init__(mechanics, flow)
        lame, shear, mesh = mechanics.lame, mechanics.shear, mechanics.domain.mesh
        # The first is exact for a local change of pressure; the second keeps a sweep contracting.
        modulus = np.minimum(lame + 2 * shear, 1.8 * (lame + 2 * shear / 3))
        self._weight = weight
        self._pores = flow.medium.bulk_volumes * mechanics.biot**2 / modulus
        self.points = flow.network.points[flow.network.coupled]
        self._faces = mechanics.areas**2 / mechanics.stiffness.face_stiffness
        self.largest_step = _LARGEST_STRAIN * float(
            global_max(mesh.comm, (lame + 2 * shear).max(initial=0.0))
        )

    def begin(self, old: Deformation, guess: FlowState, initial_volumes: Floats) -> None:
        super().begin(old, guess, initial_volumes)
        factors = np.where(old.contact.traction[:, 0] <= 0, _OPEN_FACE, _CLOSED_FACE)
        self.weights = np.append(self._pores, factors * self._faces)
        self._storage = self._weight * self.weights

    def unknown(self, deformation: Deformation, pressure: Floats) -> Floats:
        return pressure

    def apply(self, values: Floats) -> Floats:
        image = self._drain(self._deform(values), self._storage, values)
        self._hidden, self._level = (
            self._storage @ np.abs(image - values),
            self._storage @ np.abs(values),
        )
        return image

    def conserves(self) -> bool:
        # A closed, sealed fracture stores nothing, so there a small residual proves nothing.
        moved = np.abs(self.balance.state.expansion - self.flow.equations.old.expansion).sum()
        excess = self._hidden - _HIDDEN_VOLUME * moved - _NOISE * self._level
        return bool(global_sum(self.flow.network.mesh.comm, excess) <= 0)

    def tangent(self, change: Floats) -> Floats:
        return self.flow.respond(self.mechanics.volumes(self.mechanics.respond(change)), change)


class DisplacementMap(CoupledMap):
    """Flow, then mechanics. It has no pressure to anchor a fixed-stress term to."""

    def __init__(self, mechanics: Mechanics, flow: Flow) -> None:
        super().__init__(mechanics, flow)
        self._zeros = np.zeros(len(flow.network.coupled))
        self.weights = np.ones(mechanics.stiffness.matrix.getLocalSize()[0])
        self.points = np.repeat(mechanics.node_coordinates, mechanics.space.dimension, axis=0)
        self.largest_step = _LARGEST_STRAIN * mechanics.domain.mesh.diameter

    def unknown(self, deformation: Deformation, pressure: Floats) -> Floats:
        return deformation.unknowns

    def apply(self, values: Floats) -> Floats:
        return self._deform(self._drain(values, self._zeros, self._zeros))

    def tangent(self, change: Floats) -> Floats:
        return self.mechanics.respond(
            self.flow.respond(self.mechanics.volumes(change), self._zeros)
        )
