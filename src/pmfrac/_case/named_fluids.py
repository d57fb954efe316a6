"""Density and viscosity of real fluids along an isotherm, from CoolProp (Bell et al., 2014)."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._errors import InputError

_SPELLINGS = {
    "CO2": "co2 carbon_dioxide carbondioxide",
    "H2": "h2 hydrogen",
    "methane": "methane ch4",
    "water": "water h2o",
    "nitrogen": "nitrogen n2",
    "air": "air",
    "helium": "helium he",
}
USUAL_NAMES = tuple(_SPELLINGS)
#: For each folded spelling, the usual name, which CoolProp knows as well.
NAMES = {spelling: name for name, words in _SPELLINGS.items() for spelling in words.split()}

_LOWEST, _HIGHEST, _FIRST_ROWS = 100.0, 1e9, 60
# Rows are added until the line between two of them errs by less than this, or until they are this
# near in pressure. So condensation becomes a steep ramp.
_ERROR, _NEAREST = 5e-5, 2e-3


def coolprop() -> Any:
    """Give the library, or say how to do without."""
    try:
        import CoolProp  # optional, and slow to import
    except ImportError:
        raise InputError(
            "a named fluid needs CoolProp: pip install CoolProp. Or give a CSV table of pressure, "
            "density and viscosity"
        ) from None
    return CoolProp


@cache
def tabulate(
    name: str, temperature: float, source: str = "-temperature"
) -> tuple[Floats, tuple[float, float]]:
    """Give the rows (pressure, density, viscosity), and the pressures between which they hold."""
    CoolProp = coolprop()
    state = CoolProp.AbstractState("HEOS", name)
    if not state.Tmin() <= temperature <= state.Tmax():
        raise InputError(
            f"{source} is {temperature:g} K, but CoolProp has this fluid only from "
            f"{state.Tmin():g} to {state.Tmax():g} K"
            + ". If degrees Celsius are meant, mark them with degC"
            * (temperature < state.Tmin())
        )
    lowest, is_liquid = _LOWEST, name == "water" and temperature < state.T_critical()
    if is_liquid:  # water does not boil here: under suction it stays a liquid
        state.update(CoolProp.QT_INPUTS, 0.0, temperature)
        lowest = max(1.01 * state.p(), 1e5)

    def row(pressure: float) -> Floats | None:
        try:
            state.update(CoolProp.PT_INPUTS, pressure, temperature)
            return np.array([pressure, state.rhomass(), state.viscosity()])
        except ValueError:  # solid, or on the line of boiling
            return None

    highest = min(_HIGHEST, state.pmax())
    found = map(row, np.geomspace(lowest, highest, _FIRST_ROWS))
    rows = [each for each in found if each is not None and (each > 0).all()]
    if len(rows) < 2:
        raise InputError(f"CoolProp has no density and viscosity for it at {temperature:g} K")
    table = np.array(_refined(rows, row)).T
    return table, (-np.inf if is_liquid else 0.0, float(table[0, -1]))


def _refined(rows: list[Floats], row: Callable[[float], Floats | None]) -> list[Floats]:
    done, pending = rows[:1], rows[:0:-1]
    while pending:
        line = (done[-1] + pending[-1]) / 2
        is_wide = pending[-1][0] - done[-1][0] > _NEAREST * line[0]
        middle = row(line[0]) if is_wide else None
        if middle is not None and np.abs(line / middle - 1).max() > _ERROR:
            pending.append(middle)
        else:
            done.append(pending.pop())
    return done
