"""A phase's density and viscosity as functions of its pressure, and their integrals.

All is relative to a reference state near the initial one, so that a mass is measured by the volume
that it has there, and a phase of constant density has 1 throughout.
"""

from abc import ABC, abstractmethod

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._case.fluids import Fluid, Liquid, TabulatedFluid
from pmfrac._compiled import Vector, kernel
from pmfrac._errors import InputError

# The rows that a law gives. The fluidity is density over viscosity. The enthalpy is the integral of
# 1 / density, and the pseudo-pressure that of the fluidity; at the reference both equal p.
PRESSURE, DENSITY, DENSITY_SLOPE, FLUIDITY, FLUIDITY_SLOPE, ENTHALPY, PSEUDO_PRESSURE = range(7)

# Newton's iterates, and a phase that is absent, may have any pressure. They keep this density.
_LEAST_DENSITY = 1e-6
_LEAST_GAS_REFERENCE = 1e5
_MOST_GROWTH = 50.0  # of the logarithm of a liquid's density
# An iterate may ask for any pressure, so from this growth on a liquid's density is a straight line.
_LAST_GROWTH = 5.0


class DensityLaw(ABC):
    """`density` and `viscosity` are those of the reference state, in SI."""

    density: float
    viscosity: float
    is_constant = is_gas = False
    #: The pressures between which the law may be used, and its name for a message.
    span, label = (-np.inf, np.inf), ""

    @abstractmethod
    def at(self, pressure: Floats) -> Floats:
        """Give the rows named above."""

    @abstractmethod
    def density_at(self, pressure: Floats) -> tuple[Floats, Floats]:
        """Give only the density and its slope, which is quicker."""


class Exponential(DensityLaw):
    """A liquid of constant compressibility and viscosity."""

    def __init__(self, liquid: Liquid, reference: float) -> None:
        self._compressibility, self._reference = liquid.compressibility, reference
        growth = liquid.compressibility * (reference - liquid.pressure)
        if abs(growth) > _MOST_GROWTH:
            raise InputError(
                f"a compressibility of {liquid.compressibility:g} 1/Pa changes the density by a "
                f"factor of exp({growth:.4g}) from -reference_pressure to the initial pressure. "
                "Check the unit of -compressibility_w or _nw, such as 1/bar or 1/psi."
            )
        self.density, self.viscosity = liquid.density * float(np.exp(growth)), liquid.viscosity
        self.is_constant = not liquid.compressibility
        if liquid.compressibility:
            self.span = -np.inf, reference + _LAST_GROWTH / liquid.compressibility

    def at(self, pressure: Floats) -> Floats:
        rows = _exponential(np.ravel(pressure), self._compressibility, self._reference)
        return rows.reshape(len(rows), *np.shape(pressure))

    def density_at(self, pressure: Floats) -> tuple[Floats, Floats]:
        rows = self.at(pressure)
        return rows[DENSITY], rows[DENSITY_SLOPE]


@kernel
def _exponential(pressures: Vector, compressibility: float, reference: float) -> Floats:
    rows = np.empty((PSEUDO_PRESSURE + 1, len(pressures)))
    for node in range(len(pressures)):
        rise = pressures[node] - reference
        growth = min(compressibility * rise, _LAST_GROWTH)
        gain, beyond = np.expm1(growth), compressibility * rise - growth
        density = 1 + gain if growth > -1 else np.exp(growth)
        pseudo = gain / compressibility if compressibility else rise
        enthalpy, slope = pseudo / density, compressibility * density
        if growth == _LAST_GROWTH:
            enthalpy += np.log1p(beyond) / slope
            pseudo += density * beyond * (1 + beyond / 2) / compressibility
            density *= 1 + beyond
        rows[PRESSURE, node] = pressures[node]
        rows[DENSITY, node] = rows[FLUIDITY, node] = density
        rows[DENSITY_SLOPE, node] = rows[FLUIDITY_SLOPE, node] = slope
        rows[ENTHALPY, node], rows[PSEUDO_PRESSURE, node] = reference + enthalpy, reference + pseudo
    return rows


class Interpolated(DensityLaw):
    """Density and viscosity are straight between rows. Beyond them only the density goes on."""

    def __init__(self, fluid: TabulatedFluid, reference: float) -> None:
        self.span, self.label = fluid.span, fluid.label
        pressures, densities = fluid.pressures, fluid.densities
        first, last = (np.diff(densities) / np.diff(pressures))[[0, -1]]
        self.is_gas = bool(first * max(pressures[0], _LEAST_GAS_REFERENCE) > 0.1 * densities[0])
        reference = max(reference, _LEAST_GAS_REFERENCE) if self.is_gas else reference
        reference = float(np.clip(reference, pressures[0], pressures[-1]))
        self.density = float(np.interp(reference, pressures, densities))
        self.viscosity = float(np.interp(reference, pressures, fluid.viscosities))

        # The first row goes down, or up, to where the density is least.
        least = min(_LEAST_DENSITY * self.density, densities[1] / 2)
        lowest = pressures[0] - ((densities[0] - least) / first if first else 0.0)
        rows = np.union1d(pressures[pressures > lowest], [lowest, reference])
        density = np.interp(rows, pressures, densities) + first * np.minimum(rows - pressures[0], 0)
        density = np.maximum(density, least) / self.density
        viscosity = np.interp(rows, pressures, fluid.viscosities) / self.viscosity
        widths = np.diff(rows)
        slopes = np.diff([density, viscosity]) / widths
        gains = _integrals(density[:-1], viscosity[:-1], slopes[0], slopes[1], widths)
        # Summed outwards from the reference, so that the integrals keep their digits near it.
        middle = int(np.searchsorted(rows, reference))
        below = -np.cumsum(gains[:, :middle][:, ::-1], axis=1)[:, ::-1]
        integrals = np.hstack([below, [[0.0], [0.0]], np.cumsum(gains[:, middle:], axis=1)])
        # A piece below the first row, one between each two, and one above the last. Each starts at
        # its end that is nearer to the reference.
        starts = np.append(np.arange(middle + 1), np.arange(middle, len(rows)))
        self._rows = rows
        self._pieces = np.vstack(
            [
                np.vstack([rows, density, viscosity, reference + integrals])[:, starts],
                np.hstack([[[0.0], [0.0]], slopes, [[last / self.density], [0.0]]]),
            ]
        )

    def at(self, pressure: Floats) -> Floats:
        pieces = self._pieces[:, self._rows.searchsorted(pressure)]
        start, density, viscosity, enthalpy, pseudo, slope, thickening = pieces
        rise = pressure - start
        gains = _integrals(density, viscosity, slope, thickening, rise)
        density, viscosity = density + slope * rise, viscosity + thickening * rise
        fluidity = density / viscosity
        integrals = enthalpy + gains[0], pseudo + gains[1]
        fluidity_slope = (slope - fluidity * thickening) / viscosity
        return np.array([pressure, density, slope, fluidity, fluidity_slope, *integrals])

    def density_at(self, pressure: Floats) -> tuple[Floats, Floats]:
        start, density, *_, slope, _ = self._pieces[:, self._rows.searchsorted(pressure)]
        return density + slope * (pressure - start), slope


def density_law(fluid: Fluid, reference: float) -> DensityLaw:
    """Make a fluid's law, with its reference state at about this pressure."""
    if isinstance(fluid, Liquid):
        return Exponential(fluid, reference)
    return Interpolated(fluid, reference)


def _integrals(
    density: Floats, viscosity: Floats, slope: Floats, thickening: Floats, rise: Floats
) -> Floats:
    """Integrate 1 / density and density / viscosity over a rise along which both are straight."""
    denser, thicker = slope * rise / density, thickening * rise / viscosity
    of_density, rest = _logarithm_rest(np.array([denser, thicker]))
    enthalpy = rise / density * (1 - denser * of_density)
    return np.array([enthalpy, rise * density / viscosity * (1 + (denser - thicker) * rest)])


def _logarithm_rest(x: Floats) -> Floats:
    """Give (x - ln(1 + x)) / x^2."""
    is_small = np.abs(x) < 1e-3
    large = np.where(is_small, 1.0, x)
    series = 1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5))
    return np.where(is_small, series, (large - np.log1p(large)) / large**2)
