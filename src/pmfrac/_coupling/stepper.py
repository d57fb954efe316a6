"""Take a state to the next one, with mechanics, with flow, or with both."""

from dataclasses import replace
from functools import partial

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.monolithic.solver import MonolithicSolver
from pmfrac._coupling.nested.solver import NestedSolver
from pmfrac._coupling.settling import Settling
from pmfrac._coupling.values import CoupledStep, Effort, Guess, State, TimeStep
from pmfrac._errors import InputError
from pmfrac._flow.model import Flow
from pmfrac._heat.model import Heat
from pmfrac._mechanics.model import Mechanics
from pmfrac._mechanics.placed_laws import for_the_flow
from pmfrac._mesh.domain import Domain
from pmfrac._mesh.in_situ import with_in_situ_stress
from pmfrac._parallel.collective import global_max
from pmfrac._parallel.newton import StopRequest
from pmfrac._parallel.petsc import given_values


class Stepper:
    """Mechanics and flow, either of which may be absent."""

    heat: Heat | None = None

    def __init__(self, domain: Domain, stop: StopRequest, may_mix_schemes: bool = True) -> None:
        self.domain, mesh = domain, domain.mesh
        flow = None
        if domain.case.phases:
            apertures = domain.fracture.values(lambda record: record.aperture)
            flow = Flow(for_the_flow(domain), stop, may_mix_schemes, apertures)
        self.flow = flow
        if domain.case.site.stress is not None:
            pressure = self._initial_pressure()[: len(mesh.owned_cells)]
            self.domain = domain = with_in_situ_stress(domain, pressure)
        self.mechanics = mechanics = Mechanics(domain, stop) if domain.case.has_mechanics else None
        self._zeros = np.zeros(len(mesh.owned_cells) + mesh.faces.owned)
        #: b : strain of the initial displacement, from which porosity is counted.
        self.initial_volumes = self._zeros.copy()
        self.coupling: MonolithicSolver | NestedSolver | None = None
        if flow is not None and domain.sealed_piece is not None:
            _check_pressure_is_fixed(domain, mechanics, flow)
        if mechanics is not None and flow is not None:
            self.coupling = _coupled_solver(domain)(mechanics, flow, stop)
        #: Present if a permeability or a conductivity is an expression of the state.
        self.settling: Settling | None = None
        if flow is not None and (flow.medium.permeability.states or flow.conductivity.law.states):
            self.settling = Settling(domain, mechanics, flow)

    @property
    def has_careful_mode(self) -> bool:
        """Tell whether `Effort.is_careful` changes how a time step is solved."""
        if self.flow is None or not self.flow.fluids.is_linear:
            return self.flow is not None
        return isinstance(self.coupling, MonolithicSolver)

    def unloaded(self) -> State:
        """Give the initial pressures, with the rock not yet deformed."""
        pressure = self._initial_pressure()
        deformation = None if self.mechanics is None else self.mechanics.at_rest(pressure)
        initial = None if self.flow is None else self.flow.equations.initial
        return State(0.0, pressure, deformation, initial)

    def step(self, old: State, time: float, length: float) -> TimeStep:
        """Gather the conditions at `time`. A step of length 0 holds the fluids' pressures."""
        loading = None if self.mechanics is None else self.mechanics.loading(time)
        loading = loading and replace(loading, duration=length)
        flow, pressure = None, old.pressure
        if self.flow is None:
            pressure = np.append(pressure, self._prescribed_pressure(time))
        elif old.flow is not None and length > 0:
            flow = self.flow.equations.step(old.flow, time, length, old.time)
        level = float(global_max(self.domain.mesh.comm, np.abs(pressure).max(initial=0.0)))
        level = max(level, 0.0 if loading is None else loading.stress_level)
        return TimeStep(
            old, time, length, loading, flow, max(level, flow.scales.pressure if flow else 0.0)
        )

    def advance(self, step: TimeStep, guess: State, effort: Effort) -> State:
        """Solve one implicit step."""
        if self.settling is None or step.flow is None:
            return self._solve(step, guess, effort)
        return self.settling.solve(partial(self._solve, effort=effort), step, guess)

    def _solve(self, step: TimeStep, guess: State, effort: Effort) -> State:
        mechanics, flow, old = self.mechanics, self.flow, step.old
        if flow is None or step.flow is None or guess.flow is None:
            return self._deform(step, effort)
        deformation = None
        if self.coupling is None:
            start = flow.balance(step.flow, flow.pores(*[self._zeros] * 3), guess.flow)
            balance = flow.solver.solve(start, effort.tightening, effort.is_careful)
        else:
            assert mechanics and step.loading and old.deformation and guess.deformation
            coupled = CoupledStep(
                step.flow,
                step.loading,
                old.deformation,
                old.pressure,
                self.initial_volumes,
                step.pressure_level,
                effort,
            )
            deformation, balance = self.coupling.solve(
                coupled, Guess(guess.pressure, guess.deformation, guess.flow)
            )
            deformation = mechanics.tidied(
                deformation, old.deformation, step.loading, step.pressure_level
            )
        pressure = balance.equivalent_pressure[flow.network.coupled]
        return State(step.time, pressure, deformation, balance.state, balance)

    def as_solved(self, step: TimeStep, new: State) -> TimeStep:
        """Give a step with the loads that follow from its solution."""
        return step

    def count_from(self, initial: State) -> State:
        """Count the porosity from the initial equilibrium, and give that the fractures' volumes."""
        if not (self.mechanics and self.flow and initial.deformation and initial.flow):
            return initial
        volumes = self.mechanics.volumes(initial.deformation.unknowns)
        cells = slice(self.flow.faces.start)
        self.initial_volumes[cells] = volumes[cells]
        # Walls that can close have room for fluid where the displacement has no jump.
        faults = self.mechanics.faults
        room = faults.resting_opening(initial.deformation.memory) + faults.closable
        self.initial_volumes[self.flow.faces] = 0.0 - self.mechanics.areas * room
        expansion = self.flow.equations.spread(volumes - self.initial_volumes)
        return replace(initial, flow=replace(initial.flow, expansion=expansion))

    def work(self) -> dict[str, int]:
        """Count the iterations so far."""
        counts = {"contact": (0, 0), "flow": (0, 0), "coupling": (0, 0)}
        if self.mechanics is not None:
            counts["contact"] = self.mechanics.solver.counts()
        if self.flow is not None:
            counts["flow"] = self.flow.solver.newton.iterations, self.flow.solver.system.iterations
        if self.coupling is not None:
            snes = self.coupling.snes
            counts["coupling"] = snes.newton.iterations, snes.linear_iterations
        work: dict[str, int] = {}
        for name, (iterations, linear) in counts.items():
            work |= {name: iterations, f"{name}_linear": linear}
        return work | {"flow_set_ups": self.flow.solver.system.set_ups if self.flow else 0}

    def _deform(self, step: TimeStep, effort: Effort) -> State:
        mechanics, old = self.mechanics, step.old
        assert mechanics and step.loading and old.deformation
        pressure = old.pressure if self.flow else self._prescribed_pressure(step.time)
        deformation = mechanics.solve(
            step.loading, pressure, old.deformation, old.deformation, effort.tightening
        )
        deformation = mechanics.tidied(
            deformation, old.deformation, step.loading, step.pressure_level
        )
        return State(step.time, pressure, deformation, old.flow)

    def _initial_pressure(self) -> Floats:
        if self.flow is None:
            return self._prescribed_pressure(0.0)
        return self.flow.equivalent_pressure(self.flow.equations.initial)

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


def _coupled_solver(domain: Domain) -> type[MonolithicSolver] | type[NestedSolver]:
    """Take the monolithic solver, unless an option asks for what only the nested one has."""
    settings = domain.case.coupling
    needs = [
        f"-{name} {value or ''}".rstrip()
        for name, value in given_values("coupling_snes_").items()
        if (name == "coupling_snes_type" and value != "newtonls")
        or name.startswith(("coupling_snes_mf", "coupling_snes_fd", "coupling_snes_linesearch"))
    ]
    needs += ["-coupling_unknown displacement"] * (settings.unknown == "displacement")
    needs += ["-coupling_stabilisation 0"] * (settings.stabilisation == 0)
    if needs and settings.solver == "monolithic":
        raise InputError(f"{needs[0]} needs -coupling_solver nested, not monolithic")
    return NestedSolver if needs or settings.solver == "nested" else MonolithicSolver


def _check_pressure_is_fixed(domain: Domain, mechanics: Mechanics | None, flow: Flow) -> None:
    """Refuse sealed rock in which a uniform change of pressure would store no fluid."""
    if flow.equations.wells.have_pressures:
        return
    comm = domain.mesh.comm
    problem = f"the pressure is fixed only up to a constant: {domain.sealed_piece} is sealed, and"
    if domain.case.time.end is None and domain.case.phases == 1:
        raise InputError(
            f"{problem} the flow is steady. Give a -bc_GROUP_pressure_w, a -well_NAME_pressure, "
            "or -time_end."
        )
    stores = not all(law.is_constant for law in flow.fluids.laws)
    stores = stores or comm.allreduce(flow.medium.compliances.any())
    if mechanics is not None and not stores:
        forces = mechanics.fluid_forces(np.ones(len(flow.network.coupled)))
        forces[mechanics.stiffness.prescribed] = 0.0
        parts = (forces, mechanics.stiffness.divergence.data)
        force, scale = global_max(comm, [np.abs(part).max(initial=0.0) for part in parts])
        stores = force > 1e-9 * scale
    if not stores:
        raise InputError(
            f"{problem} its pores cannot change in volume. Give a -bc_GROUP_pressure_w, a "
            "-well_NAME_pressure, a finite -rock_biot_modulus, or a boundary that can move."
        )
