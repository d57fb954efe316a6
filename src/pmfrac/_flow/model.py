"""The flow's response to the volume changes that mechanics gives it."""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._compiled import compile_missing
from pmfrac._flow.convergence import imbalance
from pmfrac._flow.equations import FlowEquations
from pmfrac._flow.fluids import SYSTEMS
from pmfrac._flow.graph.complexes import build_media
from pmfrac._flow.graph.network import Network
from pmfrac._flow.medium import PorousMedium
from pmfrac._flow.solver import FlowSolver
from pmfrac._flow.state import Balance, FlowProblem, FlowState, FlowStep, Pores
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.newton import StopRequest
from pmfrac._parallel.petsc import event, is_given

# A guess is compared with the old state if its error is this many times all that moves.
_WILD = 3.0


class Flow:
    """Volumes and equivalent pressures are arrays over this rank's cells and then its faces."""

    def __init__(
        self, domain: Domain, stop: StopRequest, may_mix_schemes: bool, apertures: Floats
    ) -> None:
        """`apertures` are all local faces' whole ones, of which `domain` has what cannot close."""
        mesh = domain.mesh
        compile_missing(mesh.comm)
        with event("FlowNetwork"):
            self.network = network = Network(mesh, build_media(domain, may_mix_schemes))
        self.medium = PorousMedium(domain, network)
        system = next(SYSTEMS[name] for name in domain.case.physics if name in SYSTEMS)
        self.fluids = system(domain, network, self.medium)
        self.equations = FlowEquations(domain, self.fluids, apertures)
        self.conductivity = self.equations.conductivity
        # PETSc's option wins, and ours must then be reported as unread.
        choice = "auto" if is_given("flow_pc_type") else domain.case.flow.solver
        self.solver = FlowSolver(self.equations, choice, stop)
        #: Where the fracture faces stand among the cells and faces.
        self.faces = slice(len(mesh.owned_cells), None)
        self._areas = mesh.faces.areas[: mesh.faces.owned]

    def equivalent_pressure(self, state: FlowState) -> Floats:
        """Give the pressure with which the fluids act on the rock."""
        deficit = self.fluids.pushing(self.fluids.own.state(state.unknowns)).deficit
        return np.asarray((state.unknowns[0] - deficit)[self.network.coupled])

    def openings(self, volumes: Floats) -> Floats:
        """Give the faces' openings."""
        return np.asarray(volumes[self.faces] / self._areas)

    def pores(self, volumes: Floats, storage: Floats, anchor: Floats) -> Pores:
        """Let the conductivity follow these volumes."""
        return Pores(
            volumes, storage, anchor, self.conductivity.half_openings(self.openings(volumes))
        )

    def balance(self, step: FlowStep, pores: Pores, guess: FlowState | Balance) -> Balance:
        """Evaluate a step in these pores, at the unknowns of a guess."""
        problem = self.equations.problem(step, pores)
        if isinstance(guess, Balance):
            return self.equations.evaluate(problem, guess.state, guess.remainder, wells=guess.wells)
        start = self._started(problem, self.equations.above_vacuum(step.old, guess))
        if not self.fluids.further:
            return start
        # Extrapolation can throw a wide fracture far out of its hydrostatic balance.
        now = imbalance(self.equations, start)
        if now.error <= _WILD * now.moved:
            return start
        plain = self._started(problem, step.old)
        return start if now.error <= _WILD * imbalance(self.equations, plain).error else plain

    def _started(self, problem: FlowProblem, guess: FlowState) -> Balance:
        return self.equations.evaluate(problem, guess, 0 * guess.expansion, settles=True, wells=())

    def pressure_change(self, balance: Balance, change: Floats) -> Floats:
        """Differentiate the equivalent pressure along a change of the unknowns."""
        return np.asarray((balance.pushing.slopes * change).sum(axis=0)[self.network.coupled])
