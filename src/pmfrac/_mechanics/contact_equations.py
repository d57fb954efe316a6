"""Equilibrium with contact: its residual, and one linearised step. Both solvers that iterate on
contact states, the contact SNES and the monolithic coupling, are built from these."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._mechanics.conditions import Conditions
from pmfrac._mechanics.face_equations import SLIP, ActiveSet
from pmfrac._mechanics.systems import ContactSystem
from pmfrac._mesh.local import LocalMesh

# Springs are in units of a face's own stiffness. The least one, in the Jacobian only, keeps a
# block whose faces are all open where it is.
_LEAST_SPRING = 1e-11


@dataclass(frozen=True)
class ContactState:
    """A solution, or a first guess, on this rank's faces."""

    solution: Floats  # the system's unknowns
    traction: Floats
    states: Indices


@dataclass(frozen=True)
class ContactProblem:
    """The system's right-hand side, the jump from which slip is counted, and the faces' laws."""

    forces: Floats
    old_jump: Floats
    conditions: Conditions
    #: Springs of this relative stiffness, by face and component, tie the jumps to `anchor`.
    springs: Floats | float = 0.0
    anchor: Floats | float = 0.0

    def tied(self, springs: Floats | float, anchor: Floats) -> "ContactProblem":
        """Add springs, which must not vanish, beside any that are there."""
        total = self.springs + springs
        return replace(
            self, springs=total, anchor=(self.springs * self.anchor + springs * anchor) / total
        )

    @cached_property
    def origin(self) -> Floats:
        """Give what is taken from a jump to make a gap."""
        return np.asarray(self.old_jump * (np.arange(self.old_jump.shape[1]) > 0))


@dataclass(frozen=True)
class ContactIterate:
    """The system's unknowns, with what follows from them."""

    solution: Floats
    residual: Floats  # forces; on the jumps, those of the violation
    gap: Floats
    traction: Floats
    violation: Floats
    conditions: Conditions

    def branches(self, traction: Floats, last: ActiveSet | None) -> ActiveSet:
        """Choose the branches of the next step from here, given those of the last."""
        return self.conditions.branches(traction, self.gap, last)


class ContactEquations:
    """A linear system, with conditions on its faces."""

    def __init__(self, mesh: LocalMesh, system: ContactSystem) -> None:
        self.mesh, self.system = mesh, system
        self.areas = system.areas[:, None]
        #: The traction that a unit jump of one face takes when all other unknowns are held.
        self.stiffness = system.stiffness.face_stiffness / system.areas
        # Odd 64-bit numbers, one a face, that hash the states alike on any partition.
        positions = mesh.faces.rows.positions.astype(np.uint64) + np.uint64(1)
        mixed = positions * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
        self._salts = mixed | np.uint64(1)

    def evaluate(self, problem: ContactProblem, solution: Floats) -> ContactIterate:
        """Find the faces' gaps and tractions, and how far they are from the law."""
        jumps = self.system.jumps
        residual: Floats = self.system.multiply(solution) - problem.forces
        pull = problem.springs * self.stiffness[:, None] * (solution[jumps] - problem.anchor)
        gap = solution[jumps] - problem.origin
        traction = -residual[jumps] / self.areas - pull
        violation = problem.conditions.violation(traction, gap)
        residual[jumps] = self.areas * violation
        return ContactIterate(
            solution.copy(), residual, gap, traction, violation, problem.conditions
        )

    def resumed(self, iterate: ContactIterate, guess: ContactState) -> tuple[ActiveSet, Floats]:
        """Keep a guess's states, and give the traction to linearise at."""
        return iterate.conditions.resumed(
            guess.states, guess.traction, iterate.traction, iterate.gap
        )

    def traction_after(self, iterate: ContactIterate, step: ActiveSet) -> Floats:
        """Give the traction after a step, without its error in what it set.

        That of an inexact solve, or of a curved law, would outweigh a small c * gap, and choose
        states at random.
        """
        if self.system.is_exact and iterate.conditions.is_conical:
            return iterate.traction
        return iterate.conditions.as_set(step, iterate.traction, iterate.gap)

    def linearise(
        self, iterate: ContactIterate, states: Indices, traction: Floats, springs: Floats | float
    ) -> Floats:
        """Make the system's Jacobian that of these states; give the step's right-hand side."""
        equations = iterate.conditions.linearise(states, traction, iterate.gap)
        equations = equations.tied(springs + _LEAST_SPRING, self.stiffness)
        self.system.set_equations(equations)
        shift = np.einsum("fij,fj->fi", equations.elastic, traction - iterate.traction)
        right_side = iterate.residual.copy()
        right_side[self.system.jumps] = self.areas * (equations.residual + shift)
        return right_side

    def signature(self, active: ActiveSet) -> int:
        """Hash the branches of all ranks' faces."""
        forwards = (active.states == SLIP) & (active.direction[:, 0] > 0)
        codes = (active.codes + 3 * forwards).astype(np.uint64)
        return int(self.mesh.comm.allreduce(int((codes * self._salts).sum())) % 2**64)
