"""A time step with heat.

The flow and the solid are solved at an acting temperature, and then heat with their fluxes. That is
repeated until the two temperatures agree. A state keeps both, so that mass, forces and heat each
balance to their solvers' tolerances whatever lag is left.
"""

from dataclasses import replace

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.passes import Passes
from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import Effort, State, TimeStep
from pmfrac._errors import SolveFailure
from pmfrac._heat.model import Heat
from pmfrac._heat.state import HeatState
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_max, worst_place
from pmfrac._parallel.newton import StopRequest

# A steady state has no error in time for a lag to hide behind.
_STEADY = 1e-4
# A change below this part of the span is judged as if it were so large; and the solvers' noise.
_LEAST_CHANGE, _NOISE = 1e-3, 1e-10
_ROUGHLY = 1e5  # times heat's tolerances, for a prediction


class HeatedStepper(Stepper):
    """Heat, with any of the others."""

    heat: Heat

    def __init__(self, domain: Domain, stop: StopRequest, may_mix_schemes: bool = True) -> None:
        super().__init__(domain, stop, may_mix_schemes)
        self.heat, self._passes = Heat(self.domain, self.flow, stop), 0

    @property
    def has_careful_mode(self) -> bool:
        return super().has_careful_mode or self.heat.acts_on_flow

    def unloaded(self) -> State:
        state, equations = super().unloaded(), self.heat.equations
        if state.flow is not None and self.heat.acts_on_flow:
            unknowns = self.heat.places.with_wells(equations.initial)
            warmth = self.heat.warmth(unknowns, equations.initially_imposed)
            state = replace(state, flow=replace(state.flow, warmth=warmth))
        return replace(state, heat=HeatState(equations.initial, equations.initial))

    def step(self, old: State, time: float, length: float) -> TimeStep:
        step = super().step(old, time, length)
        if not length:
            return step
        assert old.heat is not None
        flow, level = step.flow, step.pressure_level
        heat = self.heat.equations.step(
            old.heat.temperature, old.flow, (old.time, time), length, level
        )
        if self.mechanics is not None:
            level = max(level, self.mechanics.modulus * self.heat.expansion * heat.scales.span / 3)
        if self.flow is not None and flow is not None:
            expansion = self.heat.expansion + max(law.expansion for law in self.flow.fluids.thermal)
            driven = flow.scales.pores * expansion * heat.scales.span / flow.scales.uptake
            driven += flow.scales.driven_pressure
            flow = replace(flow, scales=replace(flow.scales, driven_pressure=driven))
        return replace(step, flow=flow, pressure_level=level, heat=heat)

    def advance(self, step: TimeStep, guess: State, effort: Effort) -> State:
        heat, own = self.heat, slice(self.heat.places.owned)
        if step.heat is None:
            return replace(super().advance(step, guess, effort), heat=step.old.heat)
        if heat.acts_on_flow:
            return self._in_passes(step, guess, effort)
        new = State(step.time, step.old.pressure, None, None)
        if self.flow is not None:
            new = super().advance(step, guess, effort)
        balance = heat.solve(step.heat, new.balance, step.heat.old, effort.tightening)
        heat.refuse_frozen(balance.unknowns)
        if self.flow is None and self.mechanics is not None:
            new = super().advance(self._loaded(step, balance.unknowns), guess, effort)
        self._passes += 1
        return replace(new, heat=HeatState(balance.unknowns[own], balance.unknowns[own], balance))

    def as_solved(self, step: TimeStep, new: State) -> TimeStep:
        return step if new.heat is None else self._loaded(step, new.heat.acting)

    def work(self) -> dict[str, int]:
        solver = self.heat.solver
        counts = {"heat": solver.newton.iterations, "heat_linear": solver.linear_iterations}
        return super().work() | counts | {"heat_passes": self._passes}

    def _in_passes(self, step: TimeStep, guess: State, effort: Effort) -> State:
        assert step.heat is not None
        heat, case, scales = self.heat, self.domain.case, step.heat.scales
        comm, own, is_steady = heat.places.comm, slice(heat.places.owned), step.length == np.inf
        part = min(case.heat.lag, case.time.tolerance or 1.0)
        part = part if case.time.end else max(part * _STEADY, 1e-8)
        acting = step.heat.old if is_steady else self._predicted(step, guess)
        passes = Passes(heat, effort.is_careful, is_steady)
        while True:
            heat.refuse_frozen(acting)
            self._passes += 1
            guess = super().advance(self._warmed(step, acting), guess, effort)
            balance = heat.solve(step.heat, guess.balance, acting, effort.tightening)
            misfits = [np.abs(balance.unknowns - other)[own] for other in (acting, step.heat.old)]
            lag, change = global_max(comm, [each.max(initial=0.0) for each in misfits])
            if lag <= part * max(change, _LEAST_CHANGE * scales.span) + _NOISE * scales.level:
                heat.refuse_frozen(balance.unknowns)
                return replace(guess, heat=HeatState(balance.unknowns[own], acting[own], balance))
            if passes.are_over(lag):
                place = worst_place(comm, misfits[0], heat.network.points)
                raise SolveFailure(
                    "heat",
                    f"the temperature and the flow do not settle, by {lag:.3g} K near {place}",
                    "Convection there may be faster than the step, or have no steady state. Try a "
                    "shorter -time_step_max or a finer mesh there, or allow more with -heat_lag.",
                )
            assert guess.balance is not None
            acting = passes.next(acting, guess.balance, balance)

    def _predicted(self, step: TimeStep, guess: State) -> Floats:
        """Solve heat with the fluxes of the guess, which a restart has too."""
        flow, mechanics, volumes = self.flow, self.mechanics, self._zeros
        assert flow and step.heat and guess.flow and guess.heat
        if mechanics is not None and guess.deformation is not None:
            volumes = mechanics.volumes(guess.deformation.unknowns) - self.initial_volumes
        unknowns = self.heat.places.with_wells(guess.heat.acting)
        warmed = self._warmed(replace(step, loading=None), unknowns).flow
        assert warmed is not None
        if self.settling is not None:
            warmed = self.settling.started(warmed, step.old, guess)
        balance = flow.balance(warmed, flow.pores(volumes, self._zeros, self._zeros), guess.flow)
        return self.heat.solve(step.heat, balance, unknowns, _ROUGHLY).unknowns

    def _warmed(self, step: TimeStep, acting: Floats) -> TimeStep:
        assert self.flow and step.flow and step.heat
        warmth = self.heat.warmth(acting, step.heat.imposed)
        return replace(
            self._loaded(step, acting), flow=self.flow.equations.warmed(step.flow, warmth)
        )

    def _loaded(self, step: TimeStep, acting: Floats) -> TimeStep:
        if self.mechanics is None or step.loading is None or not self.heat.expansion:
            return step
        forces = self.mechanics.stress.thermal_forces(self.heat.dilation(acting))
        return replace(step, loading=replace(step.loading, forces=step.loading.forces + forces))
