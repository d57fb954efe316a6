"""Take a state to the next one. States are never changed, so a failed step loses nothing."""

from dataclasses import dataclass, replace

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.fixed_point import FixedPointSolver
from pmfrac._coupling.maps import CoupledMap, DisplacementMap, PressureMap
from pmfrac._errors import InputError
from pmfrac._flow.equations import Balance, FlowState
from pmfrac._flow.model import Flow
from pmfrac._mechanics.model import Deformation, Mechanics
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_max


@dataclass(frozen=True)
class State:
    """The solution at one time, on this rank."""

    time: float
    pressure: Floats  # equivalent, over the cells and then the fracture faces
    deformation: Deformation | None
    flow: FlowState | None
    # The terms of the step that led here, for the balances; a restart does not need them.
    balance: Balance | None = None


class Stepper:
    """Mechanics and flow, either of which may be absent."""

    def __init__(self, domain: Domain, mechanics: Mechanics | None, flow: Flow | None) -> None:
        self.domain, self.mechanics, self.flow = domain, mechanics, flow
        mesh = domain.mesh
        self._zeros = np.zeros(len(mesh.owned_cells) + mesh.faces.owned)
        #: b div u of the initial displacement, from which porosity is counted.
        self.initial_volumes = self._zeros.copy()
        self.coupling: FixedPointSolver | None = None
        if flow is not None and domain.sealed_piece is not None:
            _check_pressure_is_fixed(domain, mechanics, flow)
        if mechanics is not None and flow is not None:
            settings = domain.case.coupling
            self.map: CoupledMap = (
                PressureMap(mechanics, flow, settings.stabilisation)
                if settings.unknown == "pressure"
                else DisplacementMap(mechanics, flow)
            )
            size = len(self.map.unknown(mechanics.at_rest(), self._zeros))
            self.coupling = FixedPointSolver(mesh.comm, size, self.map)

    def unloaded(self) -> State:
        """Give the initial pressures, with the rock not yet deformed."""
        deformation = None if self.mechanics is None else self.mechanics.at_rest()
        if self.flow is None:
            return State(0.0, self._prescribed_pressure(0.0), deformation, None)
        return State(
            0.0, self.flow.equivalent_pressure(self.flow.initial), deformation, self.flow.initial
        )

    def initial(self) -> State:
        """Bring the rock to equilibrium under the initial pressures, from zero slip."""
        state = self.unloaded()
        if self.mechanics is None or state.deformation is None:
            return state
        deformation = self.mechanics.solve(state.pressure, state.deformation, state.deformation)
        if self.flow is None or state.flow is None:
            return replace(state, deformation=deformation)
        volumes, cells = self.mechanics.volumes(deformation.unknowns), len(self.mechanics.biot)
        self.initial_volumes[:cells] = volumes[:cells]
        expansion = np.zeros_like(state.flow.expansion)
        expansion[self.flow.network.coupled] = volumes - self.initial_volumes
        return State(0.0, state.pressure, deformation, replace(state.flow, expansion=expansion))

    def advance(self, old: State, time: float, step: float, guess: State) -> State:
        """Solve one implicit step, with the conditions at `time`; an infinite step is steady."""
        mechanics, flow = self.mechanics, self.flow
        if mechanics is not None:
            mechanics.set_time(time)
        if flow is None or old.flow is None or guess.flow is None:
            assert mechanics is not None and old.deformation is not None
            pressure = self._prescribed_pressure(time)
            return State(
                time, pressure, mechanics.solve(pressure, old.deformation, old.deformation), None
            )

        flow.equations.begin_step(old.flow, time, step)
        deformation = None
        if self.coupling is None or old.deformation is None or guess.deformation is None:
            balance = flow.solve(guess.flow, self._zeros, self._zeros, self._zeros)
        else:
            self.map.begin(old.deformation, guess.flow, self.initial_volumes)
            self.coupling.solve(
                self.map.unknown(old.deformation, old.pressure),
                self.map.unknown(guess.deformation, guess.pressure),
            )
            balance, deformation = self.map.balance, self.map.deformation
        pressure = balance.equivalent_pressure[flow.network.coupled]
        return State(time, pressure, deformation, balance.state, balance)

    def work(self) -> dict[str, int]:
        """Count the iterations so far."""
        contact = None if self.mechanics is None else self.mechanics.solver
        flow = None if self.flow is None else self.flow.solver
        counts = {}
        for name, solver in (("contact", contact), ("flow", flow), ("coupling", self.coupling)):
            counts[name] = 0 if solver is None else solver.iterations
            counts[f"{name}_linear"] = 0 if solver is None else solver.linear_iterations
        return counts | {"flow_set_ups": 0 if flow is None else flow.set_ups}

    def _prescribed_pressure(self, time: float) -> Floats:
        mesh = self.domain.mesh
        rock, fracture = (
            self.domain.rock.at(mesh.owned_cells),
            self.domain.fracture.at(slice(mesh.faces.owned)),
        )
        return np.append(
            rock.values(lambda record: record.pressure, time),
            fracture.values(lambda record: record.pressure, time),
        )


def extrapolate(older: State, old: State, time: float) -> State:
    """Guess the state at a later time, along the last step."""
    if old.flow is None or older.flow is None or older.time == old.time:
        return old
    ratio = min((time - old.time) / (old.time - older.time), 2.0)

    def onward(before: Floats, now: Floats) -> Floats:
        return np.asarray(now + ratio * (now - before))

    saturation = old.flow.saturation
    # A guess may go only part of the way to a bound, where the laws are least linear.
    low, high = np.minimum(saturation / 2, saturation), np.maximum((1 + saturation) / 2, saturation)
    flow = replace(
        old.flow,
        pressure=onward(older.flow.pressure, old.flow.pressure),
        saturation=np.clip(onward(older.flow.saturation, saturation), low, high),
    )
    deformation = old.deformation
    if deformation is not None and older.deformation is not None:
        deformation = replace(
            deformation, unknowns=onward(older.deformation.unknowns, deformation.unknowns)
        )
    return State(time, onward(older.pressure, old.pressure), deformation, flow)


def _check_pressure_is_fixed(domain: Domain, mechanics: Mechanics | None, flow: Flow) -> None:
    """Refuse sealed rock in which a uniform change of pressure would store no fluid."""
    comm = domain.mesh.comm
    problem = f"the pressure is fixed only up to a constant: {domain.sealed_piece} is sealed, and"
    if domain.case.time.end is None and domain.case.phases == 1:
        raise InputError(
            f"{problem} the flow is steady. Give a -bc_GROUP_pressure_w, or -time_end."
        )
    stores = comm.allreduce(flow.medium.compliances.any())
    if mechanics is not None and not stores:
        forces = mechanics.fluid_forces(np.ones(len(flow.network.coupled)))
        forces[mechanics.stiffness.prescribed] = 0.0
        parts = (forces, mechanics.stiffness.divergence.data)
        force, scale = global_max(comm, [np.abs(part).max(initial=0.0) for part in parts])
        stores = force > 1e-9 * scale
    if not stores:
        raise InputError(
            f"{problem} its pores cannot change in volume. Give a -bc_GROUP_pressure_w, a finite "
            "-rock_biot_modulus, or a boundary that can move."
        )
