"""The rows of events.csv, and the profiles of slip that the report draws."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State
from pmfrac._parallel.collective import global_max, global_sum
from pmfrac._simulation.history import History
from pmfrac._simulation.retries import Solved

Table = dict[str, Floats]

_COLUMNS = (
    *("time", "fracture", "x", "y", "z", "moment", "magnitude", "peak_slip_rate"),
    *("peak_time", "duration", "max_slip", "size", "radiated_energy"),
)
# An event ends below this part of the rate at which it began.
_ENDING = 0.5
# A face has ruptured if it has this part of the event's largest slip.
_RUPTURED = 0.01
# A profile has so many faces at most. One is due after so many steps, so large a part of the run,
# or so many decades of the largest rate.
_MOST_FACES, _STEPS, _PART, _DECADES = 500, 25, 0.01, 0.5


class EventLog:
    """Follows the faults after each accepted step. All of its methods are collective."""

    def __init__(self, stepper: Stepper, history: History) -> None:
        assert stepper.mechanics is not None
        self._mechanics, self._rigidity = stepper.mechanics, history.rigidity
        case, self._mesh = stepper.domain.case, stepper.domain.mesh
        self._threshold, self._end = case.output.event_rate, case.time.end or 0.0
        faults = self._mechanics.faults
        # Elsewhere the rate only follows the load, and an event is a jump.
        self._has_own_rate = faults.creeps | faults.brakes
        # Only there can a jump start, however fast another fracture follows its load.
        self._weakens = np.isfinite(faults.distances)
        #: The jump from which the present event's slip is counted. A checkpoint keeps it.
        self.start_jump = np.zeros((self._mesh.faces.owned, self._mesh.dimension))
        self._present: dict[str, Any] = {}
        self._ended: list[dict[str, Any]] = []
        self._profiled = [-math.inf, 0.0, 0.0]  # the last profile's step, time and rate

    def record(self, old: State, solved: Solved) -> bool:
        """Take in a step, and tell whether an event begins with it."""
        new, comm = solved.state, self._mesh.comm
        assert new.deformation is not None and old.deformation is not None
        rates = new.deformation.memory["slip_rate"] * self._has_own_rate
        peak = float(global_max(comm, rates.max(initial=0.0)))
        if peak < self._threshold * (_ENDING if self._present else 1) and not solved.has_jumped:
            self._ended, self._present = [self._present] * bool(self._present), {}
            return False
        if solved.has_jumped:
            peak, rates = math.inf, old.deformation.memory["slip_rate"] * self._weakens
            if not comm.allreduce(int(rates.any())):
                rates = new.deformation.memory["slip_rate"] * self._weakens
        event, self._ended = self._present, []
        if begins := not event:
            self.start_jump[:] = self._mechanics.jump(old.deformation)
            event = {"time": new.time, **self._place(rates), "peak_slip_rate": 0.0}
            event |= {"duration": -solved.length, "radiated_energy": 0.0}
        if peak > event["peak_slip_rate"]:
            event |= {"peak_slip_rate": peak, "peak_time": new.time}
        event["duration"] += solved.length
        event["radiated_energy"] += solved.sums["radiation_dissipation"]
        slip = (self._mechanics.jump(new.deformation) - self.start_jump)[:, 1:]
        self._present = event | self._extent(np.linalg.norm(slip, axis=1))
        return begins

    def ended(self) -> Table:
        """Give the event that ended with the last step, if any."""
        return _table(self._ended)

    def unfinished(self) -> Table:
        """Give the event that is under way, if any."""
        return _table([self._present] * bool(self._present))

    def profile(self, state: State, row: Mapping[str, float]) -> Table:
        """Give rank 0 the slip and its rate on a sample of the faces, if that is due."""
        step, time, rate = self._profiled
        now = [row["step"], row["time"], math.log10(max(row["max_slip_rate"], 1e-15))]
        is_due = now[0] - step >= _STEPS or abs(now[2] - rate) >= _DECADES
        if not (is_due or now[1] >= min(time + _PART * self._end, self._end)):
            return {}
        self._profiled, rows = now, self._mesh.faces.rows
        assert state.deformation is not None
        slip = np.linalg.norm(self._mechanics.jump(state.deformation)[:, 1:], axis=1)
        own = np.column_stack([rows.positions, slip, state.deformation.memory["slip_rate"]])
        parts = self._mesh.comm.gather(
            own[rows.positions % math.ceil(rows.total / _MOST_FACES) == 0]
        )
        if parts is None:
            return {}
        whole = np.vstack(parts)
        faces, *fields = whole[whole[:, 0].argsort()].T
        # Six digits keep the file small.
        slip, rates = ([float(f"{value:.6g}") for value in each.tolist()] for each in fields)
        stamps = {name: np.full(len(faces), row[name]) for name in ("time", "step")}
        return stamps | {
            "face": faces.astype(int),
            "slip": np.array(slip),
            "slip_rate": np.array(rates),
        }

    def scalars(self) -> dict[str, Any]:
        """Give what a checkpoint keeps."""
        return {"present_event": self._present, "last_profile": self._profiled}

    def restore(self, scalars: Mapping[str, Any]) -> None:
        """Go on from a checkpoint."""
        self._present, self._profiled = scalars["present_event"], scalars["last_profile"]

    def _place(self, rates: Floats) -> dict[str, Any]:
        """Name the fastest face. Of several that are equal to round-off, take the first."""
        faces, comm = self._mesh.faces, self._mesh.comm
        fastest = np.flatnonzero(rates >= (1 - 1e-6) * global_max(comm, rates.max(initial=0.0)))
        own = [
            (faces.rows.positions[face], faces.fractures[face], faces.centres[face].tolist())
            for face in fastest[np.argsort(faces.rows.positions[fastest])[:1]]
        ]
        _, fracture, centre = min(each for found in comm.allgather(own) for each in found)
        return {"fracture": faces.names[fracture], **dict(zip("xyz", [*centre, 0.0], strict=False))}

    def _extent(self, slip: Floats) -> dict[str, float]:
        mesh = self._mesh
        most = float(global_max(mesh.comm, slip.max(initial=0.0)))
        ruptured = self._mechanics.areas @ (slip >= _RUPTURED * most)
        moment, size = global_sum(mesh.comm, [self._rigidity @ slip, ruptured]).tolist()
        # Plane strain gives a moment for each metre. The rupture is taken as wide as it is long.
        whole = moment * (size if mesh.dimension == 2 and not mesh.axisymmetric else 1.0)
        magnitude = 2 / 3 * (math.log10(max(whole, 1e-300)) - 9.1)
        return {"moment": moment, "magnitude": magnitude, "max_slip": most, "size": size}


def _table(events: list[dict[str, Any]]) -> Table:
    return {name: np.array([event[name] for event in events]) for name in _COLUMNS}
