"""Units, as a size in SI and exponents of the kilogram, the metre and the second."""

import re
from typing import NamedTuple

from pmfrac._errors import InputError

Dimension = tuple[float, ...]
DIMENSIONLESS: Dimension = (0, 0, 0)
LENGTH: Dimension = (0, 1, 0)
TIME: Dimension = (0, 0, 1)

# Spellings joined by a slash mean the same.
UNITS: dict[str, tuple[Dimension, dict[str, float]]] = {
    "pressure": ((1, -1, -2), {"Pa": 1, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9, "bar": 1e5}),
    "length": (LENGTH, {"um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1, "km": 1e3}),
    "time": (
        TIME,
        {
            "s": 1,
            "min": 60,
            "hour/hours/h": 3600,
            "day/days": 86400,
            "year/years/yr": 365.25 * 86400,
        },
    ),
    "permeability": ((0, 2, 0), {"mD": 9.869233e-16, "darcy": 9.869233e-13}),
    "viscosity": ((1, -1, -1), {"cP": 1e-3}),
    "mass": ((1, 0, 0), {"g": 1e-3, "kg": 1}),
    "force": ((1, 1, -2), {"N": 1, "kN": 1e3}),
    "volume": ((0, 3, 0), {"L": 1e-3}),
    "pure number": (DIMENSIONLESS, {"%": 1e-2}),
}


class Unit(NamedTuple):
    size: float
    dimension: Dimension


_BY_NAME = {
    name.lower(): Unit(size, dimension)
    for dimension, sizes in UNITS.values()
    for names, size in sizes.items()
    for name in names.split("/")
}
UNIT_NAMES = [names.split("/")[0] for _, sizes in UNITS.values() for names in sizes]


def find_unit(word: str) -> Unit | None:
    """The unit of that name in any letter case. A final 2 or 3 is a power, as in m3."""
    name, power = (word[:-1], int(word[-1])) if re.fullmatch(r"\D+[23]", word) else (word, 1)
    if name in ("mPa", "Mm"):
        raise InputError(f"the unit {name} is ambiguous between milli and mega; write MPa or mm")
    unit = _BY_NAME.get(name.lower())
    return unit and Unit(unit.size**power, combine(DIMENSIONLESS, unit.dimension, power))


def combine(first: Dimension, second: Dimension, power: float) -> Dimension:
    """The dimension of first * second^power."""
    return tuple(a + power * b for a, b in zip(first, second, strict=True))


def describe(dimension: Dimension) -> str:
    """A dimension in words, for messages."""
    for name, (known, _) in UNITS.items():
        if known == dimension:
            return f"a {name}"
    powers = zip(("kg", "m", "s"), dimension, strict=True)
    return "in " + " ".join(name if n == 1 else f"{name}^{n:g}" for name, n in powers if n)
