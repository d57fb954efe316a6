"""A case on its way through time."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State, extrapolate
from pmfrac._errors import SolveFailure, SolverError
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_max
from pmfrac._parallel.newton import StopRequest
from pmfrac._records import SavedState
from pmfrac._simulation.audit import Audit
from pmfrac._simulation.balances import Sums, measure
from pmfrac._simulation.fields import FieldMaker
from pmfrac._simulation.history import History, Row
from pmfrac._simulation.probes import Probes
from pmfrac._simulation.retries import Attempt, next_attempt
from pmfrac._simulation.saving import StateLayout
from pmfrac._simulation.well_log import WellLog

# A step is stretched by up to this part to hit an output time, rather than leave a sliver.
_STRETCH = 1e-6
_MOST_SETTLING_STEPS = 600


class Simulation:
    """It holds the unloaded state until `start` or `restore`; then `step` until `is_finished`."""

    def __init__(
        self,
        domain: Domain,
        warn: Callable[[str, str], None],
        tell_retry: Callable[[float, float, str, str], None] = lambda *_: None,
        stop: StopRequest = lambda: False,
        stored: Mapping[str, Any] | None = None,
    ) -> None:
        """`stored` are the scalars of a checkpoint that is to be restored."""
        self.case, self.mesh, self._tell_retry = domain.case, domain.mesh, tell_retry
        # A checkpoint that does not say so has one scheme's nodes throughout.
        self._may_mix_schemes = stored is None or stored.get("may_mix_schemes", False)
        self.stepper = stepper = Stepper(domain, stop, self._may_mix_schemes)
        self.audit, self.history = Audit(stepper, warn), History(stepper)
        self.fields = FieldMaker(stepper, self.history, Probes(stepper, warn))
        self.wells = WellLog(stepper)
        for name, place in self.wells.places.items():
            if place.warning:
                warn(f"well {name}", place.warning)
        if (flow := stepper.flow) is not None:
            for topic, part in (
                ("scheme", flow.network.media),
                ("junction", flow.conductivity.junctions),
            ):
                if part.warning:
                    warn(topic, part.warning)
        self.state = self._older = stepper.unloaded()
        self._sums = measure(stepper, self.state)
        self.steps = self.step_cuts = self.failed_attempts = self._recorded_cuts = 0
        #: The end of each step whose conductivity lagged, with the factor.
        self.lagged_steps: list[dict[str, float]] = []
        self.next_step = self.case.time.step or 1.0
        self._earlier_work = self._recorded_work = dict.fromkeys(stepper.work(), 0)

    @property
    def has_started(self) -> bool:
        """Tell whether the present state is a result."""
        return bool(self.history.row)

    @property
    def is_finished(self) -> bool:
        """Tell whether the final time is reached."""
        return self.has_started and self.state.time >= (self.case.time.end or 0.0)

    @property
    def is_at_output(self) -> bool:
        """Tell whether the present state is one to write out."""
        return self.steps == 0 or self.is_finished or self.state.time in self.case.output.times

    def solvers(self) -> dict[str, str]:
        """Describe what was chosen."""
        mechanics, flow, coupling = self.stepper.mechanics, self.stepper.flow, self.stepper.coupling
        chosen = {}
        if mechanics is not None:
            chosen["contact"] = f"{self.case.contact.method}, {mechanics.system.description}"
        if flow is not None:
            chosen |= {"scheme": flow.network.media.scheme, "flow": flow.solver.system.description}
        if coupling is not None:
            chosen["coupling"] = coupling.description
        return chosen

    def work(self) -> dict[str, int]:
        """Count the iterations, those before a restart included."""
        return {
            name: count + self._earlier_work[name] for name, count in self.stepper.work().items()
        }

    def start(self) -> Row:
        """Solve for the initial state or, without a final time, for the steady one."""
        stepper, state = self.stepper, self.state
        if stepper.mechanics is not None:
            # The rock comes to equilibrium under the initial pressures, from zero slip.
            state = stepper.count_from(self._solve(state, self._sums, 0.0, lambda _: 0.0, state)[0])
        if self.case.time.end is None and stepper.flow is not None:
            if not stepper.flow.fluids.further:
                unloaded = replace(state, deformation=self.state.deformation)
                state = self._solve(unloaded, self._sums, np.inf, lambda _: 0.0, state)[0]
            else:
                state = self._settle(state)
        self._older = state
        return self._accept(state, None, measure(stepper, state))

    def step(self) -> Row:
        """Take one step, in as many attempts as it needs."""
        settings, old = self.case.time, self.state
        assert settings.end is not None and settings.step_min is not None
        stop = min(time for time in (*self.case.output.times, settings.end) if time > old.time)
        planned = min(self.next_step, settings.step_max)
        time = stop if old.time + planned * (1 + _STRETCH) >= stop else old.time + planned
        length = time - old.time
        # The first step answers a sudden change, so it says nothing about the second.
        guess = extrapolate(self._older if self.steps > 1 else old, old, time)
        least = max(settings.step_min, 2 * np.spacing(old.time))
        new, sums, taken = self._solve(
            old,
            self._sums,
            length,
            lambda part: time if part == length else old.time + part,
            guess,
            least,
        )
        self.next_step = (planned if taken == length else taken) * settings.step_growth
        self._older, self.steps = replace(old, balance=None), self.steps + 1
        return self._accept(new, self._sums, sums)

    def saved(self) -> SavedState:
        """Give all that a restart needs; before `start`, give arrays to read it into."""
        scalars = {
            "time": self.state.time,
            "earlier_time": self._older.time,
            "next_step": self.next_step,
            "steps": self.steps,
            "step_cuts": self.step_cuts,
            "failed_attempts": self.failed_attempts,
            "lagged_steps": self.lagged_steps,
            "iterations": self.work(),
            "history_row": self.history.row,
            "well_totals": self.wells.totals,
            "may_mix_schemes": self._may_mix_schemes,
        }
        layout = self._layout
        arrays = layout.pack(self.state, "present_") | layout.pack(self._older, "earlier_")
        return SavedState(self.mesh.fingerprint, layout.lasting() | arrays, scalars)

    def restore(self, saved: SavedState, scalars: dict[str, Any]) -> None:
        """Go on from a checkpoint that has been read into the arrays of `saved`."""
        self.state = self._layout.unpack(saved.arrays, "present_", scalars["time"])
        self._older = self._layout.unpack(saved.arrays, "earlier_", scalars["earlier_time"])
        self._sums = measure(self.stepper, self.state)
        self.next_step, self.steps = scalars["next_step"], scalars["steps"]
        self.step_cuts = self._recorded_cuts = scalars["step_cuts"]
        self.failed_attempts = scalars.get("failed_attempts", self.step_cuts)
        self.lagged_steps = scalars.get("lagged_steps", [])
        self._earlier_work = self._recorded_work = scalars["iterations"]
        self.history.row = scalars["history_row"]
        self.wells.totals = scalars.get("well_totals", {})

    @cached_property
    def _layout(self) -> StateLayout:
        return StateLayout(self.stepper, self.history)

    def _solve(
        self,
        old: State,
        before: Sums,
        length: float,
        end_of: Callable[[float], float],
        guess: State,
        least_length: float = np.inf,
    ) -> tuple[State, Sums, float]:
        """Give a state that the audit accepts, its sums, and the length of its step."""
        stepper, attempt = self.stepper, Attempt(length)
        can_be_careful = length > 0 and stepper.has_careful_mode
        while True:
            step = stepper.step(old, end_of(attempt.length), attempt.length)
            try:
                new = stepper.advance(step, guess, attempt.effort)
                sums = self.audit.check(
                    step, new, before, self.history.row.get("energy_scale", 0.0)
                )
                return new, sums, attempt.length
            except SolveFailure as failure:
                self.failed_attempts += 1
                attempt = next_attempt(attempt, failure.solver, can_be_careful)
                if attempt.is_cut and not least_length <= attempt.length < np.inf:
                    if least_length == np.inf:
                        raise SolverError(str(failure)) from None
                    raise SolverError(
                        f"the step from t = {old.time:.6g} s failed even when cut to "
                        f"{step.length:.3g} s: {failure}"
                    ) from None
                self._tell_retry(old.time, step.length, failure.brief, attempt.remedy)
                self.step_cuts += attempt.is_cut
                guess = guess if step.length == np.inf else old

    def _accept(self, new: State, before: Sums | None, sums: Sums) -> Row:
        work = self.work()
        counts = {"step": self.steps, "time": new.time, "dt": new.time - self.state.time}
        for solver in ("contact", "flow", "coupling"):
            counts[f"{solver}_iterations"] = work[solver] - self._recorded_work[solver]
        counts["step_cuts"] = self.step_cuts - self._recorded_cuts
        row = self.history.record(new, before, sums, counts)
        self.wells.record(new, counts["dt"])
        self.state, self._sums = new, sums
        if sums["conductivity_lag"]:
            self.lagged_steps.append({"time": new.time, "factor": sums["conductivity_lag"]})
        self._recorded_work, self._recorded_cuts = work, self.step_cuts
        return row

    def _settle(self, state: State) -> State:
        """March to a steady state, which for two phases depends on what they start from."""
        length, elapsed, first, sums = self.next_step, 0.0, state, measure(self.stepper, state)
        failure = "it still changes."
        for _ in range(_MOST_SETTLING_STEPS):
            least = 1e-9 * max(elapsed, self.next_step)
            try:
                new, sums, length = self._solve(state, sums, length, lambda _: 0.0, state, least)
            except SolverError as error:
                failure = str(error)
                break
            assert new.flow is not None and state.flow is not None and first.flow is not None
            changes = [
                np.abs(new.flow.unknowns - other.unknowns).max(axis=1, initial=0.0)
                for other in (state.flow, first.flow)
            ]
            last, whole = global_max(self.mesh.comm, changes)
            state, elapsed = new, elapsed + length
            # Only a step as long as all before it shows that nothing slow is left.
            if (last <= 1e-7 * whole + 1e-14).all() and 3 * length >= elapsed > 1e12:
                return state
            length *= 2
        raise SolverError(
            f"no steady state was found: {failure} Give -time_end to follow the flow in time."
        )
