"""The rock's response to its loads and to the fluids' pressures."""

from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._mechanics.condensed import CondensedSystem
from pmfrac._mechanics.contact_equations import ContactEquations, ContactProblem, ContactState
from pmfrac._mechanics.contact_rules import AUTOMATIC_CONSTANT
from pmfrac._mechanics.contact_solver import ContactSolver
from pmfrac._mechanics.elastic_law import ElasticLaw
from pmfrac._mechanics.laws import DEFAULT_LAW, LAWS
from pmfrac._mechanics.laws.interface import OPEN, STICK, FaceWeights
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

# Up to these sizes a factorisation fits a laptop. They are estimates, not measured crossovers.
_MOST_CONDENSED_JUMPS = 5000
_MOST_FACTORISED_UNKNOWNS = {2: 1_000_000, 3: 150_000}
_MOST_UNKNOWNS_WITHOUT_MUMPS = {2: 60_000, 3: 10_000}
# A face whose traction and movement are below this part of the stress level is at rest.
_AT_REST = 1e-9


@dataclass(frozen=True)
class Loading:
    """All that is imposed on the solid at one time."""

    forces: Floats
    prescribed: Floats  # the supports' displacements
    lifting: Floats  # the forces that those put on the other unknowns
    stress_level: float  # the largest stress that any of it stands for, on any rank


@dataclass(frozen=True)
class Deformation:
    """A solution on this rank."""

    unknowns: Floats
    contact: ContactState


@dataclass(frozen=True)
class Response:
    """A change of the unknowns, with those of the contact system's solution and right-hand side."""

    unknowns: Floats
    solution: Floats
    forces: Floats


class Mechanics:
    """Pressures and volumes are arrays over this rank's cells and then its fracture faces."""

    def __init__(self, domain: Domain, stop: StopRequest = lambda: False) -> None:
        self.domain = domain
        mesh, settings = domain.mesh, domain.case.contact
        self.rock = domain.rock.at(mesh.owned_cells)
        self.elastic = ElasticLaw(self.rock, mesh)
        #: The largest oedometric modulus, on any rank.
        self.modulus = float(global_max(mesh.comm, self.elastic.modulus.max(initial=0.0)))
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
        self.law = LAWS[DEFAULT_LAW](domain.fracture.at(slice(mesh.faces.owned)), weights)
        self.system = self._choose_system()
        self.equations = ContactEquations(mesh, self.system, self.law)
        self.solver = ContactSolver(self.equations, settings.method, stop)

    def loading(self, time: float) -> Loading:
        """Give the loads and the prescribed displacements at a time."""
        mesh = self.domain.mesh
        (forces, stress), prescribed = self._external.at(time), self._supports.values(time)
        strain = np.abs(prescribed).max(initial=0.0) / mesh.diameter
        level = float(global_max(mesh.comm, max(stress, self.modulus * strain)))
        lifting = self.stiffness.support_rows.transposed_times(prescribed)
        return Loading(forces, prescribed, lifting, level)

    def at_rest(self) -> Deformation:
        """Give the state before any load, which is also the first guess."""
        zeros = np.zeros(self.stiffness.matrix.getLocalSize()[0])
        jumps = self.stiffness.jumps
        start = STICK if self.domain.case.contact.start == "stick" else OPEN
        contact = ContactState(
            self.system.restrict(zeros), zeros[jumps], np.full(len(jumps), start)
        )
        return Deformation(zeros, contact)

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
        problem = ContactProblem(self.system.condense(forces), self.jump(old))
        contact = self.solver.solve(problem, guess.contact, tightening)
        held = self._hold(contact.solution, self.system.jumps, contact.states, old)
        return Deformation(self.expand(loading, held, forces), contact)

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
        return Response(unknowns, solution, condensed)

    def tidied(self, new: Deformation, old: Deformation, stress_level: float) -> Deformation:
        """Clear a solution of round-off, which would pick the state of an unloaded face."""
        contact, gap = new.contact, self.gap(new, old)
        movement = AUTOMATIC_CONSTANT * self.equations.stiffness[:, None] * gap
        rests = (np.abs(contact.traction) + np.abs(movement)).sum(axis=1) <= _AT_REST * stress_level
        states = np.where(rests, STICK, contact.states)
        traction = np.where((rests | (states == OPEN))[:, None], 0.0, contact.traction)
        return Deformation(
            self._hold(new.unknowns, self.stiffness.jumps, contact.states, old),
            ContactState(contact.solution, traction, states),
        )

    def _hold(self, values: Floats, jumps: Indices, states: Indices, old: Deformation) -> Floats:
        """What the states hold, they hold exactly: no round-off creeps into the slip."""
        held, stuck = values.copy(), states == STICK
        held[jumps[states != OPEN, 0]] = 0.0
        held[jumps[stuck, 1:]] = self.jump(old)[stuck, 1:]
        return held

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
        """Give the faces' openings: zero exactly where they are in contact."""
        opening = np.maximum(-self.jump(deformation)[:, 0], 0.0)
        return np.where(deformation.contact.states == OPEN, opening, 0.0)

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
            small = self.stiffness.matrix.getSize()[0] <= most
            # Multigrid leaves friction to the Krylov method, which is slow in a dense network.
            crowded = "direct" if mesh.dimension == 2 and has_package("mumps") else "multigrid"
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
