"""The rows of wells.csv, and the wells' entry in the summary."""

from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State

_RATES = ("rate_w", "rate_nw", "mass_rate_w", "mass_rate_nw")
_TOTALS = ("total_w", "total_nw", "total_mass_w", "total_mass_nw")


class WellLog:
    """Reads the wells after each accepted step."""

    def __init__(self, stepper: Stepper) -> None:
        self._flow, self._heat = stepper.flow, stepper.heat
        self.places = {} if self._flow is None else self._flow.equations.wells.places
        #: Each well's totals so far, by its name. A checkpoint keeps them.
        self.totals: dict[str, list[float]] = {}
        #: The last step's rows, by column; empty without wells.
        self.table: dict[str, Floats] = {}

    def record(self, state: State, length: float) -> None:
        """Take a state, and the length of the step that led to it (collective)."""
        if not self.places or self._flow is None or state.flow is None:
            return
        readings = self._flow.equations.read_wells(state.balance or state.flow)
        rates = np.zeros((len(readings), 2, 2))
        for row, reading in zip(rates, readings, strict=True):
            row[:, : len(reading.volumes)] = reading.volumes, reading.masses
        rates, earlier = rates.reshape(-1, 4), self.totals
        totals = length * rates + [earlier.get(name, [0.0] * 4)[:4] for name in self.places]
        self.totals = self.totals | dict(zip(self.places, totals.tolist(), strict=True))
        self.table = {
            "time": np.full(len(readings), float(state.time)),
            "well": np.array(list(self.places)),
            "pressure": np.array([reading.pressure for reading in readings]),
            **dict(zip(_RATES + _TOTALS, [*rates.T, *totals.T], strict=True)),
            "at_pressure": np.array([int(reading.is_at_pressure) for reading in readings]),
        }
        if self._heat is not None and state.heat is not None:
            temperature, power = self._heat.read_wells(state.heat, ~rates.any(axis=1))
            heat = length * power + [
                (earlier.get(name, [])[4:] or [0.0])[0] for name in self.places
            ]
            for name, total in zip(self.places, heat.tolist(), strict=True):
                self.totals[name].append(total)
            self.table |= {"temperature": temperature, "thermal_power": power, "total_heat": heat}

    def summary(self) -> dict[str, Any]:
        """Say where each well is."""
        return {
            name: {"points": place.points.tolist(), "feeds": place.feeds}
            for name, place in self.places.items()
        }
