"""The pressure in a column of fluid at rest whose temperature changes with height."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._case.expression import Expression
from pmfrac._case.fluid_tables import fluid_table
from pmfrac._case.fluids import Fluid, Liquid
from pmfrac._case.heat import ThermalFluid

_ROWS = 400  # over the mesh, and over the way to it


@dataclass(frozen=True)
class WarmColumn:
    """The pressure as a function of height: a cubic between rows, and straight beyond them."""

    digest: str
    spline: Any = field(repr=False, compare=False)

    def __call__(self, height: Any) -> Floats:
        within = np.clip(height, *self.spline.x[[0, -1]])
        return np.asarray(self.spline(within) + self.spline(within, 1) * (height - within))


@dataclass(frozen=True)
class Geotherm:
    """The initial temperature, and the corners (2, dimension) of the mesh's box."""

    temperature: Expression
    box: Floats

    def column(
        self,
        density: Callable[[float, float], float],
        gravity: Floats,
        known: tuple[float, float],
    ) -> WarmColumn:
        """Integrate from a `known` height and pressure, on the vertical through the mesh's middle.

        Above and below the mesh, the temperature is that at its top and its bottom.
        """
        from scipy.interpolate import CubicHermiteSpline

        size, middle = float(np.linalg.norm(gravity)), self.box.mean(axis=0)
        up = -gravity / size
        corners = np.array(list(product(*self.box.T))) @ up
        low, high = corners.min(), corners.max()
        reach = np.linspace(min(low, known[0]) - 1, max(high, known[0]) + 1, _ROWS)
        rows = np.union1d(np.union1d(np.linspace(low, high, _ROWS), reach).round(6), known[:1])
        heights = np.clip(np.sort(np.append(rows, (rows[1:] + rows[:-1]) / 2)), low, high)
        points = np.clip(middle + (heights - middle @ up)[:, None] * up, *self.box)
        temperatures, start = self.temperature(points), int(np.searchsorted(rows, known[0]))
        pressures = np.full(len(rows), known[1])
        for way, end in ((1, len(rows) - 1), (-1, 0)):
            for row in range(start, end, way):  # the midpoint rule
                drop = size * (rows[row] - rows[row + way])
                half = pressures[row] + drop / 2 * density(pressures[row], temperatures[2 * row])
                gain = drop * density(half, temperatures[2 * row + way])
                pressures[row + way] = pressures[row] + gain
        slopes = [-size * density(*at) for at in zip(pressures, temperatures[::2], strict=True)]
        text = " ".join(f"{value:.9g}" for value in pressures)
        return WarmColumn(
            hashlib.sha256(text.encode()).hexdigest(), CubicHermiteSpline(rows, pressures, slopes)
        )


def warm_density(
    fluid: Fluid, thermal: ThermalFluid, reference: float
) -> Callable[[float, float], float] | None:
    """Give the density as a function of pressure and temperature, if it depends on the latter."""

    def density(pressure: float, temperature: float) -> float:
        if thermal.name is not None:
            table = fluid_table(thermal.name)
            return float(table.at(np.array([pressure]), np.array([temperature]))[0, 0, 0])
        factor = float(thermal.density_factor(np.array(temperature), reference))
        if isinstance(fluid, Liquid):
            growth = fluid.compressibility * (pressure - fluid.pressure)
            return factor * fluid.density * float(np.exp(growth))
        return factor * float(np.interp(pressure, fluid.pressures, fluid.densities))

    return density if thermal.name or thermal.is_ideal_gas or thermal.expansion else None
