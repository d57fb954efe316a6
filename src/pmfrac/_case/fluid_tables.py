"""Density, viscosity and enthalpy of real fluids by pressure and temperature, from CoolProp.

The columns are pressures over that of boiling, and above the critical point over its continuation.
So the jump between vapour and liquid stays between two columns, and the steep ramp beyond it among
a few. Water is always a liquid. An isotherm is computed when it is first needed.
"""

from functools import cache
from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._case.named_fluids import coolprop
from pmfrac._errors import InputError

_WARMEST, _LOWEST, _HIGHEST = 900.0, 100.0, 3e8
# The line of boiling is continued for this far above the critical temperature, K.
_CONTINUED = 40.0
# Columns' distances in ln(pressure): at that line, their growth from there, and the widest.
_NEAREST, _GROWTH, _WIDEST = 1e-3, 0.2, 0.15
_ATMOSPHERE = 101325.0


class FluidProperties:
    """Straight between columns and between isotherms."""

    def __init__(self, name: str) -> None:
        self._library, self._name, self.is_liquid = coolprop(), name, name == "water"
        # No state is kept: CoolProp reports one that is alive at exit as a leak.
        state = self._library.AbstractState("HEOS", name)
        #: The critical temperature.
        self.critical = critical = float(state.T_critical())
        coldest = max(state.Tmin() + 0.5, 180.0)
        warmest = critical - 25 if self.is_liquid else min(state.Tmax(), _WARMEST)
        rows = critical + np.append(np.arange(-500, _CONTINUED), np.arange(_CONTINUED, 900, 2))
        rows = rows[:: 1 + self.is_liquid]
        self._temperatures = np.append(coldest, rows[(rows > coldest + 0.5) & (rows <= warmest)])
        self._line = np.array([self._boiling(state, each) for each in self._temperatures])
        self._scales = np.full(len(self._line), 1e7) if self.is_liquid else self._line
        if self.is_liquid:
            self._ratios = np.append(0.01, np.geomspace(1, 1 + _HIGHEST / 1e7, 40)[1:] - 1)
        else:
            steps = np.cumsum(np.minimum(_NEAREST * (1 + _GROWTH) ** np.arange(90), _WIDEST))
            above = steps[steps < np.log(_HIGHEST / self._line.max())]
            below = -np.append(steps[steps < 4], np.log(self._line.min() / _LOWEST))
            self._ratios = np.exp(np.append(below[::-1], above))
        self._values = np.full((3, len(self._line), len(self._ratios)), np.nan)
        #: The temperatures between which the table holds.
        self.span = float(self._temperatures[0]), float(self._temperatures[-1])

    def at(self, pressure: Floats, temperature: Floats) -> Floats:
        """Give (value, by pressure, by temperature) of (density, viscosity, enthalpy).

        Outside the table the density and the enthalpy go on straight, for Newton's iterates.
        """
        rows, ratios = self._temperatures, self._ratios
        row = np.clip(rows.searchsorted(temperature) - 1, 0, len(rows) - 2)
        for missing in np.unique([row, row + 1]):
            if np.isnan(self._values[0, missing, 0]):
                self._values[:, missing] = self._isotherm(missing)
        height = rows[row + 1] - rows[row]
        up = (temperature - rows[row]) / height
        within, growth = np.clip(up, 0, 1), self._scales[row + 1] - self._scales[row]
        scale = self._scales[row] + within * growth
        ratio = pressure / scale
        column = np.clip(ratios.searchsorted(ratio) - 1, 0, len(ratios) - 2)
        width = ratios[column + 1] - ratios[column]
        across = np.array([(ratio - ratios[column]) / width] * 3)
        is_inside = np.abs(across[1] - 0.5) <= 0.5
        across[1] = np.clip(across[1], 0, 1)
        up = np.array([within, within, up])
        corners = np.array([[self._values[:, row + i, column + j] for j in (0, 1)] for i in (0, 1)])
        rises = corners[:, 1] - corners[:, 0]
        cold, warm = corners[:, 0] + across * rises
        by_pressure = (rises[0] + up * (rises[1] - rises[0])) / (width * scale)
        by_pressure[1] *= is_inside
        by_temperature = (warm - cold - by_pressure * ratio * growth * (up[2] == within)) / height
        return np.array([cold + up * (warm - cold), by_pressure, by_temperature])

    def boils(self, pressure: Floats, temperature: Floats) -> Floats:
        """Give how far water is from being a liquid, in Pa. Under suction it boils as in air."""
        return np.asarray(self._line_at(temperature) - np.maximum(pressure, _ATMOSPHERE))

    def crosses(self, one: Floats, other: Floats) -> Floats:
        """Mark the straight ways between states (pressure, temperature) that cross the line."""
        sides = []
        for near, far in ((one, other), (other, one)):
            # Only the part of the way under the critical temperature counts.
            share = (near[1] - self.critical).clip(0) / (near[1] - far[1]).clip(1e-9)
            pressure, temperature = near + share.clip(0, 1) * (far - near)
            sides.append(pressure > self._line_at(temperature))
        return np.asarray((sides[0] != sides[1]) & (np.minimum(one[1], other[1]) < self.critical))

    def _line_at(self, temperature: Floats) -> Floats:
        return np.interp(temperature, self._temperatures, self._line)

    def _boiling(self, state: Any, temperature: float) -> float:
        critical = self.critical
        if temperature < critical - 1e-6:
            state.update(self._library.QT_INPUTS, 0.0, temperature)
            return float(state.p())
        if critical + _CONTINUED <= self._temperatures[0]:
            return 1e7
        slope = np.log(state.p_critical() / self._boiling(state, critical - 1))
        return float(state.p_critical() * np.exp(slope * min(temperature - critical, _CONTINUED)))

    def _isotherm(self, row: int) -> Floats:
        state, temperature = (
            self._library.AbstractState("HEOS", self._name),
            self._temperatures[row],
        )
        pressures = self._ratios * self._scales[row]
        found = []
        for pressure in pressures:
            pressure = max(pressure, 1.01 * self._line[row]) if self.is_liquid else pressure
            try:
                state.update(self._library.PT_INPUTS, pressure, temperature)
                found.append([pressure, state.rhomass(), state.viscosity(), state.hmass()])
            except ValueError:  # solid
                continue
        known, firsts = np.unique([each[0] for each in found], return_index=True)
        if len(known) < 2:
            raise InputError(f"CoolProp has no properties of {state.name()} at {temperature:g} K")
        from scipy.interpolate import interp1d

        return np.asarray(
            interp1d(known, np.array(found)[firsts, 1:].T, fill_value="extrapolate")(pressures)
        )


@cache
def fluid_table(name: str) -> FluidProperties:
    """Give a named fluid's table, which all runs of a process share."""
    return FluidProperties(name)
