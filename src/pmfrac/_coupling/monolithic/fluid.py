"""The flow's part of a monolithic iteration: how it answers the solid, and how it moves on."""

from dataclasses import dataclass, replace

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._coupling.fixed_stress import FixedStress
from pmfrac._coupling.monolithic import rules
from pmfrac._coupling.values import CoupledStep
from pmfrac._flow import convergence
from pmfrac._flow.fluids.interface import UpdateMemory
from pmfrac._flow.model import Flow
from pmfrac._flow.state import Balance, FlowState, Pores
from pmfrac._mechanics.model import Mechanics
from pmfrac._parallel.collective import global_max
from pmfrac._parallel.newton import Reason, cause_of

# Below this error of the coupled iterate, the flow is solved to its own tolerance, and the last
# Jacobian is as good as a new one.
_NEAR = 1e-6
# Above it, the flow is solved to this part of that error, or for this many iterations. But it need
# be no nearer than where one more Newton step ends it.
_ROUGH, _ROUGH_ITERATIONS, _FAIR = 1e-2, 8, 2e-5
# The tangent keeps this part of the least storage, or a sealed, closed fracture makes it singular.
_REGULARISING = 1e-3


@dataclass(frozen=True)
class Fluid:
    """A flow that is about solved in its own pores, and whose Jacobian is the one last set."""

    balance: Balance
    is_solved: bool
    memory: UpdateMemory
    following: rules.Following
    partners: Indices
    apertures: Floats  # of the halves, by the flow's own volumes
    lag: float  # the largest, on any rank
    # The linearised change of the conductivity's openings is `pull`, plus `gains` times the changes
    # of a half's own face and of its partner.
    pull: Floats
    gains: tuple[Floats, Floats]
    yielding: Floats  # the volume for a unit of pressure that the tangent adds to the solid's


class FluidSteps:
    """Those of one time step."""

    def __init__(self, mechanics: Mechanics, flow: Flow, step: CoupledStep) -> None:
        self._flow, self._step, self._conductivity = flow, step, flow.conductivity
        self._fixed_stress = FixedStress(mechanics, flow, step.old_deformation)
        self._least_storage = self._fixed_stress.least(step.flow)
        self._weight = mechanics.domain.case.coupling.stabilisation
        self._reach = rules.pace(step.effort.is_careful).reach

    def first(
        self, guess: FlowState, volumes: Floats, pressure: Floats, is_open: Mask, softening: float
    ) -> Fluid:
        """Start in a guess's volumes."""
        apertures = self.apertures(volumes)
        following = rules.Following(apertures, np.full_like(apertures, self._reach), 0 * apertures)
        yielding = self._yielding(is_open, softening)
        pores = self._pores(volumes, pressure, is_open, following, yielding)
        memory = UpdateMemory(is_careful=self._step.effort.is_careful)
        balance = self._flow.balance(self._step.flow, pores, guess)
        return self._linearised(balance, memory, following, apertures, 1.0, yielding)

    def advance(
        self,
        fluid: Fluid,
        change: Floats,
        volumes: tuple[Floats, Floats],
        pressure: Floats,
        is_open: Mask,
        error: float,
        freezes: bool,
        softening: float,
    ) -> Fluid:
        """Change the unknowns, and take new `volumes`: for the pores, and for the conductivity."""
        flow, balance = self._flow, fluid.balance
        share = rules.following_share(fluid.lag)
        following = fluid.following.towards(self.apertures(volumes[1]), share, self._reach)
        following = following.frozen() if freezes else following
        yielding = self._yielding(is_open, softening)
        pores = self._pores(volumes[0], pressure, is_open, following, yielding)
        # Newton's saturations belong to the volumes that it saw. It is their product that it knew.
        gained = flow.equations.spread(np.maximum(pores.volumes - balance.problem.pores.volumes, 0))
        dilution = 1 + gained / np.where(gained > 0, flow.equations.storage.holding(balance), 1.0)
        change, memory = flow.fluids.limited(
            balance.state.unknowns,
            balance.fluids,
            np.vstack([change[0], change[1:] / dilution]),
            replace(fluid.memory, iteration=0, damping=1.0),
            np.inf,
        )
        problem = flow.equations.problem(self._step.flow, pores)
        balance = flow.equations.moved(problem, balance, change, memory)
        return self._linearised(balance, memory, following, fluid.apertures, error, yielding)

    def apertures(self, volumes: Floats) -> Floats:
        """Give the halves' apertures; those that the conductivity does not follow stay closed."""
        openings = self._conductivity.half_openings(self._flow.openings(volumes))
        return np.asarray(self._conductivity.apertures + self._conductivity.follows * openings)

    def largest_lag(self, following: rules.Following, apertures: Floats) -> float:
        """Give it over all ranks. A frozen conductivity has nothing to make up."""
        lag = 0.0 if following.is_frozen else np.abs(following.lag(apertures)).max(initial=0.0)
        return float(global_max(self._flow.network.mesh.comm, lag))

    def residual_change(self, fluid: Fluid, pressure: Floats, volumes: Floats) -> Floats:
        """Differentiate the flow's residual along changes of the solid's pressure and volumes."""
        return self._residual_change(fluid, pressure, volumes, 0.0)

    def residual_in(self, fluid: Fluid, pressure: Floats, volumes: Floats) -> Floats:
        """Predict the flow's residual in a solid with this pressure and these volumes."""
        pores = fluid.balance.problem.pores
        change = self._residual_change(
            fluid, pressure - pores.anchor, volumes - pores.volumes, fluid.pull
        )
        return np.asarray(fluid.balance.residual + change)

    def uptakes(self, fluid: Fluid) -> Floats:
        """Give the rate that a unit of pressure drives out of each face, with all else held."""
        flow, problem = self._flow, fluid.balance.problem
        own = flow.solver.system.uptakes() - problem.storage * problem.step.inverse_step
        return np.asarray(own[flow.network.coupled[flow.faces]])

    def _residual_change(
        self, fluid: Fluid, pressure: Floats, volumes: Floats, pull: Floats | float
    ) -> Floats:
        openings = self._conductivity.shared(
            self._flow.openings(volumes), fluid.partners, fluid.gains
        )
        volumes = volumes + fluid.yielding * pressure
        return self._flow.solver.jacobian.residual_change(
            fluid.balance, volumes, pressure, pull + openings
        )

    def _yielding(self, is_open: Mask, softening: float) -> Floats:
        yielding = _REGULARISING * self._least_storage
        if softening:
            soft, stiff = (self._fixed_stress.compliances(is_open, part) for part in (softening, 0))
            yielding = yielding + (soft - stiff)
        return yielding

    def _pores(
        self,
        volumes: Floats,
        pressure: Floats,
        is_open: Mask,
        following: rules.Following,
        yielding: Floats,
    ) -> Pores:
        volumes = volumes.copy()
        volumes[self._flow.faces] = np.maximum(volumes[self._flow.faces], 0.0)
        storage = self._weight * self._fixed_stress.compliances(is_open)
        storage = np.maximum(storage + yielding, self._least_storage)
        return Pores(volumes, storage, pressure, following.apertures - self._conductivity.apertures)

    def _linearised(
        self,
        balance: Balance,
        memory: UpdateMemory,
        following: rules.Following,
        earlier_apertures: Floats,
        error: float,
        yielding: Floats,
    ) -> Fluid:
        balance, memory, is_solved = self._relaxed(balance, memory, error)
        volumes = balance.problem.pores.volumes
        apertures = self.apertures(volumes)
        lag = self.largest_lag(following, apertures)
        moves = np.abs(np.log(apertures / earlier_apertures))
        reached = (
            following.shares(apertures, moves, rules.following_share(lag)) * following.apertures
        )
        gain = rules.tangent_gains(reached, apertures, apertures - earlier_apertures, lag)
        partners = self._conductivity.partners(self._flow.openings(volumes))
        pull = reached * following.lag(apertures)
        # A face that opens draws more in and opens further, which can make the tangent singular.
        # Far from a solution, only the upstream face counts: it limits itself.
        leaves = self._conductivity.outflows(balance.fluxes.sum(axis=0)) > 0
        downstream = rules.downstream_share(lag)
        gains = gain * np.where(leaves, 1.0, downstream), gain * np.where(leaves, downstream, 1.0)
        return Fluid(
            balance, is_solved, memory, following, partners, apertures, lag, pull, gains, yielding
        )

    def _relaxed(
        self, balance: Balance, memory: UpdateMemory, error: float
    ) -> tuple[Balance, UpdateMemory, bool]:
        """Iterate on the flow alone, which is far cheaper, for as long as that is worth it."""
        solver = self._flow.solver
        tolerances = tight = solver.tolerances(self._step.effort.tightening)
        if is_rough := error >= _NEAR and not self._flow.fluids.is_linear:
            tolerances = replace(
                tight,
                relative=max(tight.relative, _ROUGH * error, _FAIR),
                iterations=min(tight.iterations, _ROUGH_ITERATIONS),
            )
        now = convergence.imbalance(self._flow.equations, balance)
        if now.error <= tolerances.relative * now.moved and (now.is_conserved or is_rough):
            if error >= _NEAR:
                solver.linearise(balance)
            return balance, memory, now.is_conserved and now.error <= tight.relative * now.moved
        balance, memory, reason = solver.improve(balance, tolerances, memory, not is_rough)
        if reason < 0 and (not is_rough or reason != Reason.DIVERGED_MAX_IT):
            raise solver.failure(balance, cause_of(reason))
        if is_rough:
            solver.linearise(balance)
        return balance, memory, not is_rough
