"""The fluids: what an option's value names, and each phase's options gathered in one record."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pmfrac import _tables
from pmfrac._arrays import Floats
from pmfrac._case import limits, named_fluids
from pmfrac._case.declaration import Scope
from pmfrac._case.kinds import Context
from pmfrac._case.text import (
    existing_file,
    folded,
    located,
    nearest,
    resolve_path,
    shown,
    suggestion,
)
from pmfrac._errors import InputError

LIQUID, IDEAL_GAS = "liquid", "ideal_gas"
_GAS_CONSTANT = 8.314462618
# An ideal gas is a table of two rows, which holds up to this pressure.
_HIGHEST_GAS_PRESSURE = 1e12
_UNITS = {"pressure": "Pa", "density": "kg/m3", "viscosity": "Pa.s"}
_HEADINGS = {
    **dict.fromkeys(("p", "pres", "press"), "pressure"),
    **dict.fromkeys(("rho", "dens", "mass_density"), "density"),
    **dict.fromkeys(("mu", "visc", "dynamic_viscosity"), "viscosity"),
}


@dataclass(frozen=True)
class FluidTable:
    """A file's columns in SI, by increasing pressure. It need not have the viscosity."""

    path: Path
    columns: dict[str, Floats] = field(compare=False)


@dataclass(frozen=True, eq=False)
class Liquid:
    """Its density is `density` * exp(`compressibility` * (p - `pressure`))."""

    density: float  # 0 if nobody has given it
    viscosity: float
    compressibility: float
    pressure: float


@dataclass(frozen=True, eq=False)
class TabulatedFluid:
    """Straight lines between rows. It may be used at the pressures in `span`."""

    label: str  # for messages
    pressures: Floats
    densities: Floats
    viscosities: Floats
    span: tuple[float, float]


Fluid = Liquid | TabulatedFluid


class FluidKind:
    """The value of -fluid_w: one of our two laws, a table, or a name that CoolProp knows."""

    def parse(self, text: str, context: Context) -> str | FluidTable:
        if folded(text) in (LIQUID, IDEAL_GAS):
            return folded(text)
        if folded(text) in named_fluids.NAMES:
            return named_fluids.NAMES[folded(text)]
        is_file = os.path.isfile(resolve_path(text, context.folder))  # noqa: PTH113
        if is_file or set(text) & set("./\\"):
            return read_fluid_table(existing_file(text, context.folder))
        choices = [LIQUID, IDEAL_GAS, *named_fluids.USUAL_NAMES]
        raise InputError(
            f"'{shown(text)}' is no file, nor one of {', '.join(choices)}"
            f"{suggestion(text, choices)}"
        )

    def __str__(self) -> str:
        return " | ".join([LIQUID, IDEAL_GAS, "CSV file", *named_fluids.USUAL_NAMES])


def read_fluid_table(path: Path) -> FluidTable:
    """Read pressure, density and perhaps viscosity. Other columns are ignored."""
    table = _tables.read_table(path, _HEADINGS, max_bytes=limits.FILE_BYTES)
    if not {"pressure", "density"} <= set(table.names):
        raise InputError(f"{path}: no header row names the columns pressure and density")
    for name in table.names if "viscosity" not in table.names else ():
        if name.startswith("visc") or nearest(name, ["viscosity"], cutoff=0.75):
            raise InputError(
                f"{path}: the column {shown(name)} would be skipped; is it the viscosity?"
            )
    if len(table) > limits.LIST_VALUES:
        raise InputError(f"{path} is longer than the limit of {limits.LIST_VALUES:,} rows")
    if len(table) < 2:
        raise InputError(f"{path}: a table needs at least two rows of numbers")
    columns = {name: table.numbers(name, _UNITS[name]) for name in _UNITS if name in table.names}
    order = np.argsort(columns["pressure"], kind="stable")
    columns = {name: values[order] for name, values in columns.items()}
    pressure, density = columns["pressure"], columns["density"]
    is_vacuum = (pressure == 0) & (density == 0) & (np.arange(len(order)) == 0)
    for is_wrong, rule in (
        (np.diff(pressure, prepend=-np.inf) == 0, "the same pressure is on another row"),
        ((density <= 0) & ~is_vacuum, "the density must be positive"),
        (np.diff(density, prepend=0.0) < 0, "the density must not fall as the pressure grows"),
        (columns.get("viscosity", 1 + 0 * density) <= 0, "the viscosity must be positive"),
    ):
        if is_wrong.any():
            raise InputError(f"{table.place(order[is_wrong.argmax()])}: {rule}")
    return FluidTable(path, columns)


def make_fluid(scope: Scope, phase: str) -> Fluid:
    """Gather a phase's options. `scope` is that of the whole case."""
    kind = scope.value(f"fluid_{phase}", LIQUID)
    choice = f"{scope.name(f'fluid_{phase}')} {kind if isinstance(kind, str) else kind.path.name}"

    def take(key: str, default: float | None = None, reason: str = f"by {choice}") -> float:
        if default is None:
            scope.require(key, reason)
        return float(scope.taken(key, default))

    scope.taken(f"fluid_{phase}", None)
    viscosity, usual = f"viscosity_{phase}", 1e-3 if phase == "w" else None
    if kind == LIQUID:
        compressibility = take(f"compressibility_{phase}", 0.0)
        return Liquid(
            density=take(f"density_{phase}", 1000.0 if phase == "w" else 0.0),
            viscosity=take(viscosity, usual, "with two_phase"),
            compressibility=compressibility,
            pressure=take("reference_pressure", 0.0) if compressibility else 0.0,
        )
    if kind == IDEAL_GAS:
        slope = take(f"molar_mass_{phase}") / (_GAS_CONSTANT * take("temperature"))
        pressures = np.array([0.0, _HIGHEST_GAS_PRESSURE])
        viscosities = np.full(2, take(viscosity))
        return TabulatedFluid(choice, pressures, slope * pressures, viscosities, (0.0, np.inf))
    if isinstance(kind, FluidTable):
        pressures, densities = kind.columns["pressure"], kind.columns["density"]
        if (given := kind.columns.get("viscosity")) is None:
            given = np.full(len(pressures), take(viscosity, None, f"as {choice} has none"))
        return TabulatedFluid(choice, pressures, densities, given, (pressures[0], pressures[-1]))
    temperature, source = take("temperature"), scope.name("temperature")
    source += " at the middle of the mesh" * (source.lower() != "-temperature")
    with located(choice):
        rows, span = named_fluids.tabulate(kind, temperature, source)
    return TabulatedFluid(f"{choice} at {temperature:g} K", rows[0], rows[1], rows[2], span)
