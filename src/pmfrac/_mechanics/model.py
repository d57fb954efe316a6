"""The rock's response to its loads and to the fluids' pressures."""

from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._mechanics.condensed import CondensedSystem
from pmfrac._mechanics.contact import ContactSolver, ContactState
from pmfrac._mechanics.friction import OPEN, STICK
from pmfrac._mechanics.loads import ExternalForces, Supports
from pmfrac._mechanics.multigrid import MultigridSystem
from pmfrac._mechanics.space import DisplacementSpace
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._mechanics.systems import AssembledSystem, ContactSystem
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.petsc import event, has_package, is_given

# Up to these sizes a factorisation fits a laptop. They are estimates, not measured crossovers.
_MOST_CONDENSED_JUMPS = 5000
_MOST_FACTORISED_UNKNOWNS = {2: 1_000_000, 3: 150_000}
_MOST_UNKNOWNS_WITHOUT_MUMPS = {2: 60_000, 3: 10_000}


@dataclass(frozen=True)
class Deformation:
    """A solution on this rank, with the forces that it balances."""

    unknowns: Floats
    contact: ContactState
    external_forces: Floats
    fluid_forces: Floats


class Mechanics:
    """Pressures and volumes are arrays over this rank's cells and then its fracture faces."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        mesh = domain.mesh
        self.rock = domain.rock.at(mesh.owned_cells)
        young = self.rock.values(lambda rock: rock.young)
        poisson = self.rock.values(lambda rock: rock.poisson)
        self.shear = young / (2 * (1 + poisson))
        self.lame = 2 * self.shear * poisson / (1 - 2 * poisson)
        self.biot = self.rock.values(lambda rock: rock.biot_coefficient)
        self.friction = domain.fracture.at(slice(mesh.faces.owned)).values(
            lambda fracture: fracture.friction
        )
        self.areas = mesh.faces.areas[: mesh.faces.owned]

        with event("DisplacementSpace"):
            self.space = DisplacementSpace(mesh)
            self.node_coordinates, self.node_keys = self.space.node_table()
        self._supports = Supports(domain, self.space, self.node_coordinates)
        with event("ExternalForces"):
            self._external = ExternalForces(domain, self.space)
        self.stiffness = Stiffness(self.space, self.lame, self.shear, self._supports.unknowns)
        self.system = self._choose_system()
        settings = domain.case.contact
        self.solver = ContactSolver(mesh, self.system, self.friction, settings.method, settings.c)
        self.set_time(0.0)

    def set_time(self, time: float) -> None:
        """Take the loads and the prescribed displacements at a time."""
        self._forces, self._prescribed = self._external.at(time), self._supports.values(time)
        self._lifting = self.stiffness.support_rows.transposed_times(self._prescribed)

    def at_rest(self) -> Deformation:
        """Give the state before any load, which is also the first guess."""
        zeros = np.zeros(self.stiffness.matrix.getLocalSize()[0])
        jumps = self.stiffness.jumps
        start = STICK if self.domain.case.contact.start == "stick" else OPEN
        contact = ContactState(
            self.system.restrict(zeros), zeros[jumps], np.full(len(jumps), start)
        )
        return Deformation(zeros, contact, zeros, zeros)

    def solve(self, pressure: Floats, old: Deformation, guess: Deformation) -> Deformation:
        """Find the equilibrium under these pressures, with friction on the slip since `old`."""
        fluid = self.fluid_forces(pressure)
        forces: Floats = self._forces + fluid - self._lifting
        forces[self.stiffness.prescribed] = 0.0
        contact = self.solver.solve(self.system.condense(forces), self.jump(old), guess.contact)
        # What the states hold, they hold exactly: no round-off creeps into the slip.
        solution, jumps = contact.solution.copy(), self.system.jumps
        solution[jumps[contact.states != OPEN, 0]] = 0.0
        stuck = contact.states == STICK
        solution[jumps[stuck, 1:]] = self.jump(old)[stuck, 1:]
        unknowns = self.system.expand(solution, forces)
        unknowns[self.stiffness.prescribed] = self._prescribed
        return Deformation(unknowns, contact, self._forces, fluid)

    def respond(self, pressure_change: Floats) -> Floats:
        """Differentiate the last solution's unknowns along a change of the pressures."""
        forces = self.fluid_forces(pressure_change)
        forces[self.stiffness.prescribed] = 0.0
        change = self.system.expand(self.solver.respond(self.system.condense(forces)), forces)
        change[self.stiffness.prescribed] = 0.0
        return change

    def volumes(self, unknowns: Floats) -> Floats:
        """Give the room that a displacement makes for the fluids: b div u, and the opening."""
        pores = self.biot * (self.stiffness.divergence @ self.space.nodal(unknowns).ravel())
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
        forces = self.space.generalised(
            self.stiffness.divergence.T @ (self.biot * pressure[:cells])
        )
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
        return CondensedSystem(self.stiffness, self.areas, repeated and case.phases > 0)
