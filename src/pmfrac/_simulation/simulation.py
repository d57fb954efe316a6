"""A case on its way through time."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pmfrac._coupling.guesses import with_bend
from pmfrac._coupling.heated import HeatedStepper
from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State
from pmfrac._errors import SolverError
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_max
from pmfrac._parallel.newton import StopRequest
from pmfrac._records import SavedState
from pmfrac._simulation.balances import Sums, measure
from pmfrac._simulation.events import EventLog
from pmfrac._simulation.fault_steps import FaultRule
from pmfrac._simulation.fields import FieldMaker
from pmfrac._simulation.heat_doubts import warn_of_temperatures
from pmfrac._simulation.heat_inputs import check_heat_input
from pmfrac._simulation.history import History, Row
from pmfrac._simulation.leak_off import unresolved_leak_off
from pmfrac._simulation.pressures import crushing_capillarity
from pmfrac._simulation.probes import Probes
from pmfrac._simulation.retries import Attempts, Solved, TellRetry
from pmfrac._simulation.saving import StateLayout
from pmfrac._simulation.start_notes import start_notes
from pmfrac._simulation.step_control import AccuracyRule, GrowthRule
from pmfrac._simulation.timetable import Timetable
from pmfrac._simulation.well_log import WellLog

_MOST_SETTLING_STEPS = 600


class Simulation:
    """It holds the unloaded state until `start` or `restore`; then `step` until `is_finished`."""

    def __init__(
        self,
        domain: Domain,
        warn: Callable[[str, str], None],
        tell_retry: TellRetry = lambda *_: None,
        stop: StopRequest = lambda: False,
        stored: Mapping[str, Any] | None = None,
    ) -> None:
        """`stored` are the scalars of a checkpoint that is to be restored."""
        self.case, self.mesh, self._warn = domain.case, domain.mesh, warn
        # A checkpoint that does not say so has one scheme's nodes throughout.
        self._may_mix_schemes = stored is None or stored.get("may_mix_schemes", False)
        kind = HeatedStepper if self.case.has_heat else Stepper
        self.stepper = stepper = kind(domain, stop, self._may_mix_schemes)
        if stepper.heat is not None:
            check_heat_input(stepper, warn)
        self.wells = WellLog(stepper)
        for name, place in self.wells.places.items():
            if place.warning:
                warn(f"well {name}", place.warning)
        self.history, self._timetable = History(stepper), Timetable(self.case)
        self.attempts = Attempts(stepper, self.history, self._timetable, tell_retry)
        planner = (
            GrowthRule(stepper, self._timetable)
            if self.case.time.end is None or self.case.time.tolerance is None
            else AccuracyRule(stepper, self._timetable, self.history, tell_retry)
        )
        self.control: GrowthRule | AccuracyRule | FaultRule = planner
        #: Present if a fault law follows the slip rate.
        self.events: EventLog | None = None
        if stepper.mechanics is not None and stepper.mechanics.faults.has_rates:
            self.events = EventLog(stepper, self.history)
            if stepper.mechanics.faults.weakens:
                self.control = FaultRule(
                    planner, stepper, self._timetable, self.attempts, tell_retry
                )
        self.probes = Probes(stepper, self.history, warn)
        self.fields = FieldMaker(stepper, self.history, self.probes)
        if (flow := stepper.flow) is not None:
            for topic, part in (
                ("scheme", flow.network.media),
                ("junction", flow.conductivity.junctions),
            ):
                if part.warning:
                    warn(topic, part.warning)
            if stepper.mechanics and (found := crushing_capillarity(flow, stepper.mechanics)):
                warn("capillarity", found)
        self.state = self._older = stepper.unloaded()
        self._sums = measure(stepper, self.state)
        self.steps = self._recorded_cuts = 0
        #: The end of each step whose conductivity lagged, with the factor.
        self.lagged_steps: list[dict[str, float]] = []
        #: What there is to say of the state at time 0.
        self.notes: list[str] = []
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
        every = self.case.output.steps
        is_due = self.steps % every == 0 if every else self.steps == 0
        return is_due or self._timetable.is_output(self.state.time)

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
        if (heat := self.stepper.heat) is not None:
            chosen |= {"heat_scheme": heat.network.media.scheme, "heat": heat.solver.description}
        return chosen

    def work(self) -> dict[str, int]:
        """Count the iterations, those before a restart included."""
        return {
            name: count + self._earlier_work[name] for name, count in self.stepper.work().items()
        }

    def start(self) -> Row:
        """Solve for the initial state or, without a final time, for the steady one."""
        stepper, state, solve = self.stepper, self.state, self.attempts.solve
        if stepper.mechanics is not None:
            # The rock comes to equilibrium under the initial pressures, from zero slip.
            state = stepper.count_from(self._kept(solve(state, self._sums, 0.0, state)))
        if self.case.time.end is None and (stepper.flow or stepper.heat):
            if not (stepper.flow and stepper.flow.fluids.further):
                unloaded = replace(state, deformation=self.state.deformation)
                state = self._kept(solve(unloaded, self._sums, np.inf, state))
            else:
                state = self._settle(state)
        self._older, self.notes = state, start_notes(stepper, state)
        return self._accept(state, None, measure(stepper, state))

    def step(self) -> Row:
        """Take one step, in as many attempts as it needs."""
        old = self.state
        solved = self.control.take(self.attempts.to_time, self._older, old, self._sums)
        new = with_bend(self.mesh.comm, self._older, old, self._kept(solved))
        self._older, self.steps = replace(old, balance=None, bend=None), self.steps + 1
        length, begins = 0.0, False
        if self.events is not None:
            # The time may have too few digits for a step within an event.
            length, begins = solved.length, self.events.record(old, solved)
        row = self._accept(new, self._sums, solved.sums, length)
        if self.stepper.mechanics and self.case.phases == 1 and self.case.wells:
            self._check_onset(old, begins)
        return row

    def saved(self) -> SavedState:
        """Give all that a restart needs; before `start`, give arrays to read it into."""
        scalars = {
            "time": self.state.time,
            "earlier_time": self._older.time,
            **self.control.scalars(),
            "steps": self.steps,
            "step_cuts": self.attempts.cuts,
            "failed_attempts": self.attempts.failures,
            "lagged_steps": self.lagged_steps,
            "start_notes": self.notes,
            "iterations": self.work(),
            "history_row": self.history.row,
            "well_totals": self.wells.totals,
            "may_mix_schemes": self._may_mix_schemes,
        }
        layout = self._layout
        arrays = layout.pack(self.state, "present_") | layout.pack(self._older, "earlier_")
        if self.events is not None:
            scalars |= self.events.scalars()
            arrays["event_start_jump"] = self.mesh.faces.rows, self.events.start_jump
        return SavedState(self.mesh.fingerprint, layout.lasting() | arrays, scalars)

    def restore(self, saved: SavedState, scalars: dict[str, Any]) -> None:
        """Go on from a checkpoint that has been read into the arrays of `saved`."""
        self.state = self._layout.unpack(saved.arrays, "present_", scalars["time"])
        self._older = self._layout.unpack(saved.arrays, "earlier_", scalars["earlier_time"])
        self._sums = measure(self.stepper, self.state)
        self.control.restore(scalars)
        if self.events is not None:
            self.events.restore(scalars)
        self.steps = scalars["steps"]
        self.attempts.cuts = self._recorded_cuts = scalars["step_cuts"]
        self.attempts.failures = scalars.get("failed_attempts", self.attempts.cuts)
        self.lagged_steps = scalars.get("lagged_steps", [])
        self.notes = scalars.get("start_notes", [])
        self._earlier_work = self._recorded_work = scalars["iterations"]
        self.history.row = scalars["history_row"]
        self.wells.totals = scalars.get("well_totals", {})

    @cached_property
    def _layout(self) -> StateLayout:
        return StateLayout(self.stepper, self.history)

    def _check_onset(self, old: State, begins_event: bool) -> None:
        """Warn if the first slip, or an event, has come at a time that the mesh has set."""
        times, now = self.history.first_slip_time, self.state.time
        first = -global_max(self.mesh.comm, -times[times > 0].min(initial=np.inf))
        if not (begins_event or first == now):
            return
        start = self._timetable.last_break(old.time)
        # The slip itself squeezes the cells, so take the flow before it.
        balance = old.balance if old.balance and old.time > start else self.state.balance
        if balance is None or now <= start:
            return
        exchanged = self.history.row["exchanged_volume_w"]
        if found := unresolved_leak_off(self.stepper, balance, now - start, exchanged):
            what = "an event" if begins_event else "slip"
            self._warn(f"leak-off at {what}", f"{what} begins at t = {now:.6g} s, but {found}")

    def _kept(self, solved: Solved) -> State:
        for warning in solved.warnings:
            self._warn(*warning)
        return solved.state

    def _accept(self, new: State, before: Sums | None, sums: Sums, length: float = 0.0) -> Row:
        work = self.work()
        counts = {"step": self.steps, "time": new.time, "dt": length or new.time - self.state.time}
        for solver in ("contact", "flow", "coupling"):
            counts[f"{solver}_iterations"] = work[solver] - self._recorded_work[solver]
        counts["step_cuts"] = self.attempts.cuts - self._recorded_cuts
        row = self.history.record(new, before, sums, counts)
        if "heat_passes" in work:
            row["heat_passes"] = work["heat_passes"] - self._recorded_work["heat_passes"]
        self.wells.record(new, counts["dt"])
        self.state, self._sums = new, sums
        if sums["conductivity_lag"]:
            self.lagged_steps.append({"time": new.time, "factor": sums["conductivity_lag"]})
        warn_of_temperatures(self.stepper, new, self.is_finished, self._warn)
        self._recorded_work, self._recorded_cuts = work, self.attempts.cuts
        return row

    def _settle(self, state: State) -> State:
        """March to a steady state, which for two phases depends on what they start from."""
        length, elapsed, first, sums = (
            self.control.next_step,
            0.0,
            state,
            measure(self.stepper, state),
        )
        failure = "it still changes."
        for _ in range(_MOST_SETTLING_STEPS):
            least = 1e-9 * max(elapsed, self.control.next_step)
            try:
                solved = self.attempts.solve(state, sums, length, state, least)
            except SolverError as error:
                failure = str(error)
                break
            new, sums, length = self._kept(solved), solved.sums, solved.length
            assert new.flow is not None and state.flow is not None and first.flow is not None
            changes = [
                np.abs(new.flow.unknowns - other.unknowns).max(axis=1, initial=0.0)
                for other in (state.flow, first.flow)
            ]
            if new.heat and state.heat and first.heat:
                # Parts of the temperature, whose round-off is then as small as the others'.
                ratios = (
                    new.heat.temperature / old.temperature for old in (state.heat, first.heat)
                )
                changes = [
                    np.append(change, np.abs(ratio - 1).max(initial=0.0))
                    for change, ratio in zip(changes, ratios, strict=True)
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
