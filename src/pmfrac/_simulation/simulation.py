"""A case on its way through time."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pmfrac._coupling.stepper import State, Stepper, extrapolate
from pmfrac._errors import SolverError
from pmfrac._flow.model import Flow
from pmfrac._mechanics.model import Mechanics
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_max
from pmfrac._records import SavedState
from pmfrac._simulation.fields import FieldMaker
from pmfrac._simulation.history import History, Row
from pmfrac._simulation.probes import Probes
from pmfrac._simulation.saving import StateLayout

# A step is stretched by up to this part to hit an output time, rather than leave a sliver.
_STRETCH = 1e-6
_MOST_SETTLING_STEPS = 600


class Simulation:
    """Call `start` or `restore`, then `step` until `is_finished`."""

    state: State

    def __init__(self, domain: Domain, warn: Callable[[str, str], None]) -> None:
        self.case, self.mesh = domain.case, domain.mesh
        flow = Flow(domain) if self.case.phases else None
        self.stepper = Stepper(domain, Mechanics(domain) if self.case.has_mechanics else None, flow)
        self.history = History(self.stepper, warn)
        self.fields = FieldMaker(self.stepper, self.history, Probes(self.stepper, warn))
        if flow is not None and flow.network.media.warning:
            warn("scheme", flow.network.media.warning)
        self.steps = self.step_cuts = 0
        self.next_step = self.case.time.step or 1.0
        self._earlier_work = self._recorded_work = dict.fromkeys(self.stepper.work(), 0)
        self._recorded_cuts = 0

    @property
    def is_finished(self) -> bool:
        """Tell whether the final time is reached."""
        return self.state.time >= (self.case.time.end or 0.0)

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
            chosen |= {"scheme": flow.network.media.scheme, "flow": flow.solver.description}
        if coupling is not None:
            chosen["coupling"] = f"{coupling.snes.getType()} on the {self.case.coupling.unknown}"
        return chosen

    def work(self) -> dict[str, int]:
        """Count the iterations, those before a restart included."""
        return {
            name: count + self._earlier_work[name] for name, count in self.stepper.work().items()
        }

    def start(self) -> Row:
        """Solve for the initial state or, without a final time, for the steady one."""
        state = self.stepper.initial()
        if self.case.time.end is None and self.case.phases == 1:
            unloaded = replace(state, deformation=self.stepper.unloaded().deformation)
            state = self.stepper.advance(unloaded, 0.0, np.inf, state)
        elif self.case.time.end is None and self.case.phases == 2:
            state = self._settle(state)
        return self._accept(None, state)

    def step(self) -> Row:
        """Take one step, halving it until it succeeds."""
        settings, old = self.case.time, self.state
        assert settings.end is not None and settings.step_min is not None
        stop = min(time for time in (*self.case.output.times, settings.end) if time > old.time)
        # The first step answers a sudden change, so it says nothing about the second.
        older, planned = (
            self._older if self.steps > 1 else old,
            min(self.next_step, settings.step_max),
        )
        while True:
            time = stop if old.time + planned * (1 + _STRETCH) >= stop else old.time + planned
            try:
                new = self.stepper.advance(
                    old, time, time - old.time, extrapolate(older, old, time)
                )
                break
            except SolverError as error:
                older, planned = old, (time - old.time) / 2
                if planned < settings.step_min or old.time + planned == old.time:
                    raise SolverError(
                        f"the step from t = {old.time:.6g} s failed even when cut to "
                        f"{time - old.time:.3g} s: {error}"
                    ) from None
                self.step_cuts += 1
        row = self._accept(old, new)
        self.next_step = planned * settings.step_growth
        return row

    def saved(self) -> SavedState:
        """Give all that a restart needs; before `start`, give arrays to read it into."""
        scalars: dict[str, Any] = {}
        if hasattr(self, "state"):
            state, older = self.state, self._older
            scalars = {
                "time": state.time,
                "earlier_time": older.time,
                "next_step": self.next_step,
                "steps": self.steps,
                "step_cuts": self.step_cuts,
                "iterations": self.work(),
                "history_row": self.history.row,
            }
        else:
            state = older = self.stepper.unloaded()
        layout = self._layout
        arrays = layout.lasting() | layout.pack(state, "present_") | layout.pack(older, "earlier_")
        return SavedState(self.mesh.fingerprint, arrays, scalars)

    def restore(self, saved: SavedState, scalars: dict[str, Any]) -> None:
        """Go on from a checkpoint that has been read into the arrays of `saved`."""
        self.state = self._layout.unpack(saved.arrays, "present_", scalars["time"])
        self._older = self._layout.unpack(saved.arrays, "earlier_", scalars["earlier_time"])
        self.next_step, self.steps = scalars["next_step"], scalars["steps"]
        self.step_cuts = self._recorded_cuts = scalars["step_cuts"]
        self._earlier_work = self._recorded_work = scalars["iterations"]
        self.history.row = scalars["history_row"]

    @cached_property
    def _layout(self) -> StateLayout:
        return StateLayout(self.stepper, self.history)

    def _accept(self, old: State | None, new: State) -> Row:
        work, steps = self.work(), self.steps + (old is not None)
        counts = {
            "step": steps,
            "time": new.time,
            "dt": 0.0 if old is None else new.time - old.time,
        }
        for solver in ("contact", "flow", "coupling"):
            counts[f"{solver}_iterations"] = work[solver] - self._recorded_work[solver]
        row = self.history.record(
            old, new, counts | {"step_cuts": self.step_cuts - self._recorded_cuts}
        )
        self.state, self._older, self.steps = new, replace(old or new, balance=None), steps
        self._recorded_work, self._recorded_cuts = work, self.step_cuts
        return row

    def _settle(self, state: State) -> State:
        """March two phases to a steady state, which depends on what they start from."""
        step, elapsed, first, failure = self.next_step, 0.0, state, "it still changes"
        for _ in range(_MOST_SETTLING_STEPS):
            try:
                new = self.stepper.advance(state, 0.0, step, state)
            except SolverError as error:
                step, failure = step / 4, str(error)
                if step < 1e-9 * max(elapsed, self.next_step):
                    break
                continue
            assert new.flow is not None and state.flow is not None and first.flow is not None
            changes = [
                np.abs(getattr(new.flow, name) - getattr(other, name)).max(initial=0.0)
                for other in (state.flow, first.flow)
                for name in ("pressure", "saturation")
            ]
            last, whole = global_max(self.mesh.comm, changes).reshape(2, 2)
            state, elapsed = new, elapsed + step
            # Only a step as long as all before it shows that nothing slow is left.
            if (last <= 1e-7 * whole + [0, 1e-14]).all() and 3 * step >= elapsed > 1e12:
                return state
            step *= 2
        raise SolverError(
            f"no steady state was found: {failure}. Give -time_end to follow the flow in time."
        )
