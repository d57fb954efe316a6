"""The flow's response to the volume changes that mechanics gives it."""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow import conditions
from pmfrac._flow.complexes import build_media
from pmfrac._flow.equations import Balance, FlowEquations, FlowState
from pmfrac._flow.medium import PorousMedium
from pmfrac._flow.network import Network
from pmfrac._flow.solver import FlowSolver
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_max
from pmfrac._parallel.petsc import event


class Flow:
    """Volumes and equivalent pressures are arrays over this rank's cells and then its faces."""

    def __init__(self, domain: Domain) -> None:
        settings = domain.case.flow
        with event("FlowNetwork"):
            self.network = network = Network(domain.mesh, build_media(domain))
        self.medium = medium = PorousMedium(domain, network)
        self.supplies = conditions.Supplies(domain, network, medium.contact_aperture)
        pressure, saturation = conditions.initial_state(
            domain, network, medium.curves, medium.viscosities
        )
        fluids = medium.fluids(medium.curves, saturation)
        # A damaged layer starts in capillary equilibrium with its rock.
        capillary = network.numbering.with_ghosts(fluids.capillary)[network.walls.origins]
        self.initial = FlowState(pressure, saturation, np.zeros(network.owned), capillary)
        centred = settings.mobility == "centred"
        self.equations = FlowEquations(network, medium, self.supplies, self.initial, centred)

        # The pressure that weighs as much as a unit of saturation in the linear solver's norm.
        slopes = -medium.fluids(medium.curves, np.ones(network.owned)).capillary_slope
        sizes = np.maximum(slopes, np.abs(pressure) + np.abs(medium.heads[0, : network.owned]))
        scale = float(global_max(domain.mesh.comm, sizes.max(initial=0.0))) or 1.0
        self.solver = FlowSolver(self.equations, settings.solver, scale)

    def equivalent_pressure(self, state: FlowState) -> Floats:
        """Give the pressure with which the fluids act on the rock."""
        fluids = self.medium.fluids(self.medium.curves, state.saturation)
        deficit = self.medium.pressure_deficit(fluids)[0]
        return np.asarray((state.pressure - deficit)[self.network.coupled])

    def solve(self, guess: FlowState, volumes: Floats, storage: Floats, anchor: Floats) -> Balance:
        """Solve the step that the equations have begun; see `FlowEquations.set_problem`."""
        self.equations.set_problem(guess, volumes, storage, anchor)
        balance = self.solver.solve()
        if self.solver.is_at_round_off:
            # The increments were large. Counted from here, they resolve the fractures' fluxes.
            self.equations.set_problem(balance.state, volumes, storage, anchor)
            balance = self.solver.solve()
        self.solver.check_balance()
        return balance

    def respond(self, volumes: Floats, anchor: Floats) -> Floats:
        """Differentiate the last solution's equivalent pressure along changes of those inputs."""
        balance = self.solver.balance
        change = self.solver.respond(self.solver.jacobian.residual_change(balance, volumes, anchor))
        pressure = (
            change[0] if len(change) == 1 else change[0] + balance.equivalent_slope * change[1]
        )
        return np.asarray(pressure[self.network.coupled])
