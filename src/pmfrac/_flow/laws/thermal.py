"""How a phase's density, viscosity and enthalpy follow its temperature.

A warm table has the rows of a law and two more: the factors that temperature has put on the density
and on the fluidity. Its integrals are still those at the reference temperature.
"""

from abc import ABC, abstractmethod

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._case.fluid_tables import fluid_table
from pmfrac._case.heat import ThermalFluid
from pmfrac._flow.laws.density import DENSITY, ENTHALPY, FLUIDITY, DensityLaw

DENSITY_FACTOR, FLUIDITY_FACTOR = 7, 8
_LEAST_DENSITY = 1e-6


class ThermalLaw(ABC):
    """Densities are relative, and enthalpies are per volume in the law's reference state."""

    #: Whether the density or the viscosity depends on temperature.
    acts = True
    #: Whether compression, and a change of height, do work on its enthalpy.
    takes_work = True
    #: About its expansion, and its heat capacity for a unit of volume.
    expansion: float
    capacity: float

    @abstractmethod
    def at(self, pressure: Floats, temperature: Floats) -> Floats:
        """Give a warm table."""

    @abstractmethod
    def density_at(self, pressure: Floats, temperature: Floats) -> tuple[Floats, Floats]:
        """Give only the density and its slope by the pressure."""

    @abstractmethod
    def enthalpy(self, pressure: Floats, temperature: Floats) -> tuple[Floats, Floats]:
        """Give it, counted from the reference state, and its slope by the temperature."""


class Separable(ThermalLaw):
    """A law of pressure, times factors of temperature. The heat capacity is constant."""

    def __init__(self, law: DensityLaw, fluid: ThermalFluid, reference: float) -> None:
        self._law, self._fluid, self._reference = law, fluid, reference
        self.takes_work = fluid.is_ideal_gas
        self.expansion = 1 / reference if fluid.is_ideal_gas else abs(fluid.expansion)
        self.acts = bool(self.expansion or fluid.activation)
        self.capacity = law.density * fluid.heat_capacity

    def at(self, pressure: Floats, temperature: Floats) -> Floats:
        denser = self._fluid.density_factor(temperature, self._reference) + 0 * pressure
        thinner = np.exp(self._fluid.activation * (1 / self._reference - 1 / temperature))
        table = np.vstack([self._law.at(pressure), denser, denser * thinner])
        table[DENSITY : DENSITY + 2] *= table[DENSITY_FACTOR]
        table[FLUIDITY : FLUIDITY + 2] *= table[FLUIDITY_FACTOR]
        return table

    def density_at(self, pressure: Floats, temperature: Floats) -> tuple[Floats, Floats]:
        density, slope = self._law.density_at(pressure)
        factor = self._fluid.density_factor(temperature, self._reference)
        return density * factor, slope * factor

    def enthalpy(self, pressure: Floats, temperature: Floats) -> tuple[Floats, Floats]:
        return self.capacity * (temperature - self._reference), np.full_like(
            pressure, self.capacity
        )


class Named(ThermalLaw):
    """A real fluid. It has no pseudo-pressure, so between two nodes it has the mean of both."""

    def __init__(self, law: DensityLaw, name: str, pressure: float, temperature: float) -> None:
        self._law, self.name, self.table = law, name, fluid_table(name)
        values, _, slopes = self.table.at(np.array([pressure]), np.array([temperature]))[..., 0]
        self._zero, self.capacity = values[2], law.density * abs(slopes[2])
        self.expansion = abs(slopes[0] / values[0])

    def at(self, pressure: Floats, temperature: Floats) -> Floats:
        (density, slope), (viscosity, thickening) = self._relative(pressure, temperature)
        fluidity, ones = density / viscosity, np.ones_like(density)
        fluidity_slope = (slope - fluidity * thickening) / viscosity
        integrals = self._law.at(pressure)[ENTHALPY], np.nan * ones
        return np.array(
            [pressure, density, slope, fluidity, fluidity_slope, *integrals, ones, ones]
        )

    def density_at(self, pressure: Floats, temperature: Floats) -> tuple[Floats, Floats]:
        return self._relative(pressure, temperature)[0]

    def enthalpy(self, pressure: Floats, temperature: Floats) -> tuple[Floats, Floats]:
        enthalpy, _, slope = self.table.at(pressure, temperature)[:, 2]
        # Between isotherms, the slope can come out negative right at the critical point.
        slope = np.maximum(self._law.density * slope, 1e-2 * self.capacity)
        return self._law.density * (enthalpy - self._zero), slope

    def _relative(
        self, pressure: Floats, temperature: Floats
    ) -> tuple[tuple[Floats, Floats], Floats]:
        table = self.table.at(*np.broadcast_arrays(pressure, temperature))
        density, slope = table[:2, 0] / self._law.density
        is_thin = density < _LEAST_DENSITY
        density, slope = np.where(is_thin, _LEAST_DENSITY, density), slope * ~is_thin
        return (density, slope), table[:2, 1] / self._law.viscosity


def thermal_law(
    law: DensityLaw, fluid: ThermalFluid, pressure: float, temperature: float
) -> ThermalLaw:
    """Add temperature to a law whose reference state is about this."""
    if fluid.name is None:
        return Separable(law, fluid, temperature)
    return Named(law, fluid.name, max(pressure, 1e5), temperature)
