"""The rock's response to its loads and to the fluids' pressures."""

from dataclasses import dataclass, field, replace

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._fault_laws.interface import Memory
from pmfrac._mechanics.condensed import CondensedSystem
from pmfrac._mechanics.conditions import Conditions
from pmfrac._mechanics.contact_equations import ContactEquations, ContactProblem, ContactState
from pmfrac._mechanics.contact_rules import AUTOMATIC_CONSTANT
from pmfrac._mechanics.contact_solver import ContactSolver
from pmfrac._mechanics.elastic_law import ElasticLaw
from pmfrac._mechanics.face_equations import OPEN, STICK, FaceWeights
from pmfrac._mechanics.faults import Faults
from pmfrac._mechanics.loads import ExternalForces, Supports
from pmfrac._mechanics.multigrid import MultigridSystem
from pmfrac._mechanics.rock_stress import RockStress
from pmfrac._mechanics.space import DisplacementSpace
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._mechanics.systems import AssembledSystem, ContactSystem
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_max
from pmfrac._parallel.newton import StopRequest
from pmfrac._parallel.petsc import event, has_package, is_given
from pmfrac._parallel.substructuring import has_small_separator

# Up to these sizes a factorisation fits a laptop. They are estimates, not measured crossovers.
_MOST_CONDENSED_JUMPS = 5000
_MOST_FACTORISED_UNKNOWNS = {2: 1_000_000, 3: 150_000}
_MOST_UNKNOWNS_WITHOUT_MUMPS = {2: 60_000, 3: 10_000}
# Multigrid overtakes an LU at each iteration at about half of this.
_MOST_STATIC_LU_UNKNOWNS = 150_000
# A face whose traction and movement are below this part of the stress level is at rest.
_AT_REST = 1e-9


@dataclass(frozen=True)
class Loading:
    """All that is imposed on the solid at one time."""

    forces: Floats
    prescribed: Floats  # the supports' displacements
    lifting: Floats  # the forces that those put on the other unknowns
    stress_level: float  # the largest stress that any of it stands for, on any rank
    duration: float = 0.0  # of the time step that leads to it


@dataclass(frozen=True)
class Deformation:
    """A solution on this rank."""

    unknowns: Floats
    contact: ContactState
    #: The fault laws' state. An iterate has none: `tidied` gives it.
    memory: Memory = field(default_factory=dict)


@dataclass(frozen=True)
class Response:
    """A change of the unknowns, and those of the contact system's two sides and of the volumes."""

    unknowns: Floats
    solution: Floats
    forces: Floats
    volumes: Floats


class Mechanics:
    """Pressures and volumes are arrays over this rank's cells and then its fracture faces."""

    def __init__(self, domain: Domain, stop: StopRequest = lambda: False) -> None:
        self.domain = domain
        mesh, settings = domain.mesh, domain.case.contact
        self.rock = domain.rock.at(mesh.owned_cells)
        self.elastic = ElasticLaw(self.rock, mesh)
        #: The largest oedometric modulus, on any rank.
        self.modulus = float(global_max(mesh.comm, self.elastic.modulus.max(initial=0.0)))
        #: What stands for the stress level in unloaded rock: the stress of a small strain.
        self.least_level = 1e-4 * self.modulus
        self.biot = self.elastic.biot
        self.areas = mesh.faces.areas[: mesh.faces.owned]

        with event("DisplacementSpace"):
            self.space = DisplacementSpace(mesh)
            self.node_coordinates, self.node_keys = self.space.node_table()
        self._supports = Supports(domain, self.space, self.node_coordinates)
        with event("ExternalForces"):
            self._external = ExternalForces(domain, self.space)
        self.stiffness = Stiffness(self.space, self.elastic, self._supports.unknowns)
        self.stress = RockStress(self.rock, self.elastic, self.stiffness)
        own = self.stiffness.face_stiffness / self.areas
        constant = AUTOMATIC_CONSTANT * own if settings.c is None else np.full(len(own), settings.c)
        weights = FaceWeights(constant, own, settings.method == "newton")
        self.faults = Faults(domain, weights)
        self._last_conditions: tuple[Deformation, float, Conditions] | None = None
        self.system = self._choose_system()
        self.equations = ContactEquations(mesh, self.system)
        self.solver = ContactSolver(self.equations, settings.method, stop)

    def loading(self, time: float) -> Loading:
        """Give the loads and the prescribed displacements at a time."""
        mesh = self.domain.mesh
        (forces, stress), prescribed = self._external.at(time), self._supports.values(time)
        strain = np.abs(prescribed).max(initial=0.0) / mesh.diameter
        level = float(global_max(mesh.comm, max(stress, self.modulus * strain)))
        lifting = self.stiffness.support_rows.transposed_times(prescribed)
        return Loading(forces, prescribed, lifting, level)

    def at_rest(self, pressure: Floats | None = None) -> Deformation:
        """Give the state before any load, which is also the first guess.

        The fault laws count from the initial stress, of which `pressure` is a part.
        """
        zeros = np.zeros(self.stiffness.matrix.getLocalSize()[0])
        jumps = self.stiffness.jumps
        traction = zeros[jumps]
        if pressure is not None and not self.faults.is_conical:
            traction = self._resting_traction(pressure)
        start = STICK if self.domain.case.contact.start == "stick" else OPEN
        contact = ContactState(self.system.restrict(zeros), traction, np.full(len(jumps), start))
        return Deformation(zeros, contact, self.faults.at_rest(traction[:, 0]))

    def _resting_traction(self, pressure: Floats) -> Floats:
        """Give the traction that holds the faces where nothing has moved."""
        case, faces = self.domain.case, self.domain.mesh.faces
        if case.time.end is None and not case.phases:
            # With no course in time, what the fractures have beyond the rock's pressure is a load.
            beside = self.domain.rock.at(faces.cells[: faces.owned, 0])
            pressure = np.append(pressure[: len(self.biot)], beside.values(lambda r: r.pressure))
        forces = self.loading(0.0).forces + self.fluid_forces(pressure)
        return np.asarray(forces[self.stiffness.jumps] / self.areas[:, None])

    def solve(
        self,
        loading: Loading,
        pressure: Floats,
        old: Deformation,
        guess: Deformation,
        tightening: float = 1.0,
    ) -> Deformation:
        """Find the equilibrium under these pressures, with friction on the slip since `old`."""
        forces = self.free_forces(loading, pressure)
        problem, start = self.problem(loading, forces, old, guess.contact)
        contact = self.solver.solve(problem, start, tightening)
        held, jumps = contact.solution.copy(), self.system.jumps
        held[jumps] = problem.conditions.held(contact.states, contact.traction, held[jumps])
        return Deformation(self.expand(loading, held, forces), contact)

    def conditions(self, loading: Loading, old: Deformation) -> Conditions:
        """Give the contact conditions of the step from `old`."""
        last = self._last_conditions
        if last is None or last[0] is not old or last[1] != loading.duration:
            made = self.faults.conditions(old.memory, self.jump(old), loading.duration)
            last = self._last_conditions = old, loading.duration, made
        return last[2]

    def problem(
        self, loading: Loading, forces: Floats, old: Deformation, guess: ContactState
    ) -> tuple[ContactProblem, ContactState]:
        """Give the contact problem under `free_forces`, and where to start on it."""
        conditions, jumps = self.conditions(loading, old), self.system.jumps
        if guess is old.contact:
            solution = guess.solution.copy()
            solution[jumps] = conditions.foreseen(guess.traction, solution[jumps])
            guess = replace(guess, solution=solution)
        return ContactProblem(self.system.condense(forces), self.jump(old), conditions), guess

    def free_forces(self, loading: Loading, pressure: Floats) -> Floats:
        """Give all the forces on the unknowns that are not prescribed."""
        forces: Floats = loading.forces + self.fluid_forces(pressure) - loading.lifting
        forces[self.stiffness.prescribed] = 0.0
        return forces

    def expand(self, loading: Loading, solution: Floats, forces: Floats) -> Floats:
        """Give all the unknowns from the contact system's, under `free_forces`."""
        unknowns = self.system.expand(solution.copy(), forces)
        unknowns[self.stiffness.prescribed] = loading.prescribed
        return unknowns

    def respond(self, pressure_change: Floats) -> Response:
        """Differentiate along a change of the pressures, in the contact states last linearised."""
        forces = self.fluid_forces(pressure_change)
        forces[self.stiffness.prescribed] = 0.0
        condensed = self.system.condense(forces)
        solution = self.solver.solve_linear(self.system.combine(condensed.copy()))
        unknowns = self.system.expand(solution, forces)
        unknowns[self.stiffness.prescribed] = 0.0
        return Response(unknowns, solution, condensed, self.volumes(unknowns))

    def tidied(
        self, new: Deformation, old: Deformation, loading: Loading, stress_level: float
    ) -> Deformation:
        """Clear a solution of round-off, which would pick the state of an unloaded face.

        It then gets the fault laws' new state.
        """
        contact, gap, conditions = new.contact, self.gap(new, old), self.conditions(loading, old)
        movement = AUTOMATIC_CONSTANT * self.equations.stiffness[:, None] * gap
        rests = (np.abs(contact.traction) + np.abs(movement)).sum(axis=1) <= _AT_REST * stress_level
        traction = conditions.released(contact.states, contact.traction, gap)
        traction[rests] = 0.0
        unknowns = new.unknowns.copy()
        unknowns[self.stiffness.jumps] = conditions.held(contact.states, traction, self.jump(new))
        gap = self.gap(replace(new, unknowns=unknowns), old)
        memory, states = self.faults.advanced(old.memory, conditions, contact.states, traction, gap)
        contact = ContactState(contact.solution, traction, np.where(rests, STICK, states))
        return Deformation(unknowns, contact, memory)

    def gap(self, new: Deformation, old: Deformation) -> Floats:
        """Give the faces' normal jumps, and their slip since `old`."""
        gap = self.jump(new)
        gap[:, 1:] -= self.jump(old)[:, 1:]
        return gap

    def volumes(self, unknowns: Floats) -> Floats:
        """Give the room that a displacement makes for the fluids: b : strain, and the opening."""
        pores = self.stress.pore_volumes(unknowns)
        return np.append(pores, -self.areas * unknowns[self.stiffness.jumps[:, 0]])

    def jump(self, deformation: Deformation) -> Floats:
        """Give the faces' mean jumps in their frames."""
        return deformation.unknowns[self.stiffness.jumps]

    def opening(self, deformation: Deformation) -> Floats:
        """Give the faces' openings: zero exactly where rigid, smooth walls are in contact."""
        opening = 0.0 - self.jump(deformation)[:, 0]
        if self.faults.is_conical:
            return np.where(deformation.contact.states == OPEN, np.maximum(opening, 0.0), 0.0)
        return np.asarray(opening + self.faults.resting_opening(deformation.memory))

    def flow_opening(self, deformation: Deformation) -> Floats:
        """Give the openings that the flow counts, from the narrowest that the faces can be."""
        return np.asarray(self.opening(deformation) + self.faults.closable)

    def closing_compliances(self, deformation: Deformation) -> Floats:
        """Give by how much a unit of traction closes each face further, if it is in contact."""
        return self.faults.compliances(deformation.memory, deformation.contact.traction[:, 0])

    def fluid_forces(self, pressure: Floats) -> Floats:
        """Apply the transpose of `volumes`, which is what makes the coupling conserve energy."""
        cells = len(self.biot)
        forces = self.stress.pore_forces(pressure[:cells])
        forces[self.stiffness.jumps[:, 0]] -= self.areas * pressure[cells:]
        return forces

    def _choose_system(self) -> ContactSystem:
        mesh, case = self.domain.mesh, self.domain.case
        choice, repeated = case.contact.solver, case.time.end is not None
        if choice == "auto" and is_given("contact_pc_type"):
            choice = "direct"  # PETSc's own preconditioners need the assembled Jacobian
        elif choice == "auto":
            most = _MOST_FACTORISED_UNKNOWNS[mesh.dimension]
            if not has_package("mumps"):
                most = _MOST_UNKNOWNS_WITHOUT_MUMPS[mesh.dimension]
            elif case.mesh_refine and not repeated:
                most //= 3  # multigrid is at its best, and a factor would serve only once
            few_jumps = mesh.faces.rows.total * mesh.dimension <= _MOST_CONDENSED_JUMPS
            size = self.stiffness.matrix.getSize()[0]
            small = size <= most and (
                has_package("mumps") or has_small_separator(self.stiffness.matrix)
            )
            is_lu_cheap = mesh.dimension == 2 and (repeated or size <= _MOST_STATIC_LU_UNKNOWNS)
            crowded = "direct" if is_lu_cheap and has_package("mumps") else "multigrid"
            choice = ("condensed" if few_jumps else crowded) if small else "multigrid"
        if choice == "multigrid":
            return MultigridSystem(
                self.stiffness, self.areas, self.node_coordinates, case.mesh_refine
            )
        if choice == "direct":
            return AssembledSystem(self.stiffness, self.areas)
        return CondensedSystem(
            self.stiffness, self.areas, repeated and (case.phases > 0 or case.has_heat)
        )
