"""Units, as a size in SI and exponents of the kilogram, the metre, the second and the kelvin."""

import math
import re
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from pmfrac._errors import InputError
from pmfrac._tables.text import plain, shown

Dimension = tuple[float, ...]
DIMENSIONLESS: Dimension = (0, 0, 0, 0)
LENGTH: Dimension = (0, 1, 0, 0)
TIME: Dimension = (0, 0, 1, 0)
ZERO_CELSIUS = 273.15

# Spellings joined by a slash mean the same.
UNITS: dict[str, tuple[Dimension, dict[str, float]]] = {
    "pressure": (
        (1, -1, -2, 0),
        {
            "Pa": 1,
            "kPa": 1e3,
            "MPa": 1e6,
            "GPa": 1e9,
            "bar/bars/bara": 1e5,
            "atm": 101325,
            "psi/psia": 6894.757293168362,
        },
    ),
    "length": (
        LENGTH,
        {"um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1, "km": 1e3, "inch": 0.0254, "ft/feet": 0.3048},
    ),
    "time": (
        TIME,
        {
            "s": 1,
            "min": 60,
            "hour/hours/h/hr": 3600,
            "day/days": 86400,
            "year/years/yr": 365.25 * 86400,
        },
    ),
    "permeability": ((0, 2, 0, 0), {"mD": 9.869233e-16, "darcy": 9.869233e-13}),
    "viscosity": ((1, -1, -1, 0), {"cP": 1e-3}),
    "mass": ((1, 0, 0, 0), {"g": 1e-3, "kg": 1, "tonne/tonnes": 1e3, "lb/lbm": 0.45359237}),
    "temperature": ((0, 0, 0, 1), {"K": 1}),
    "force": ((1, 1, -2, 0), {"N": 1, "kN": 1e3}),
    "energy": ((1, 2, -2, 0), {"J": 1, "kJ": 1e3, "MJ": 1e6}),
    "power": ((1, 2, -3, 0), {"mW": 1e-3, "W": 1, "kW": 1e3, "MW": 1e6, "uW": 1e-6}),
    "volume": ((0, 3, 0, 0), {"L": 1e-3, "bbl/stb": 0.158987294928}),
    "pure number": (DIMENSIONLESS, {"%": 1e-2, "mol": 1, "kmol": 1e3}),
    "angle": (DIMENSIONLESS, {"rad/radians": 1, "deg/degree/degrees": math.pi / 180}),
}


class Unit(NamedTuple):
    size: float
    dimension: Dimension


# Letter case tells mW from MW, and a watt from the subscript w.
_CASED = ("energy", "power")
_BY_NAME = {
    name if quantity in _CASED else name.lower(): Unit(size, dimension)
    for quantity, (dimension, sizes) in UNITS.items()
    for names, size in sizes.items()
    for name in names.split("/")
}
UNIT_NAMES = [names.split("/")[0] for _, sizes in UNITS.values() for names in sizes]
#: For the message about an unknown one.
KNOWN_UNITS = f"the units are {' '.join(UNIT_NAMES)}, and degC for a temperature"
_FACTOR = re.compile(r"\s*([/.*-]?)\s*([A-Za-z]+|%|1)(?:\^?(-?[1-4]))?")
# What headings say, though an option's value could not.
_HEADING_WORDS = {
    **dict.fromkeys(("-", "--", "frac", "fraction", "dimensionless", "none", "v/v"), ""),
    **dict.fromkeys(("metre", "metres", "meter", "meters"), "m"),
    **dict.fromkeys(("millidarcy", "millidarcies"), "mD"),
    "percent": "%",
    "in": "inch",
}


def is_celsius(text: str) -> bool:
    """Whether a heading's unit is degrees Celsius, which have another zero than kelvins."""
    return bool(re.fullmatch(r"(?i)(?:deg|\u00b0) ?C|celsius", text.strip()))


def respelt(text: str) -> str:
    """Replace the spellings that are clear only from what stands around them."""
    text = re.sub(r"mPa[ .*]?s\b", "cP", text)  # the one use of millipascals
    text = re.sub(r"/ ?d\b", "/day", text)  # nothing is given per darcy
    text = re.sub(r"(?i)/ ?(?:deg|\u00b0) ?C\b", "/K", text)  # only a difference can divide
    text = re.sub(r"(?<=[0-9.)]) +1 ?/(?= ?[A-Za-z])", "/", text)  # as in 3e-6 1/psi
    return text.replace("**", "^")


def find_unit(word: str) -> Unit | None:
    """The unit of that name in any case, but for J and W. A final 2 or 3 is a power: m3."""
    name, power = (word[:-1], int(word[-1])) if re.fullmatch(r"\D+[23]", word) else (word, 1)
    if name in ("mPa", "Mm"):
        raise InputError(f"the unit {name} is ambiguous between milli and mega; write MPa or mm")
    unit = _BY_NAME.get(name) or _BY_NAME.get(name.lower())
    return unit and Unit(unit.size**power, combine(DIMENSIONLESS, unit.dimension, power))


@lru_cache(maxsize=256)
def parse_unit(text: str) -> Unit:
    """A unit as a table's heading gives it, such as `psi`, `kg/m^3`, `mD.ft` or `-`."""
    words = "K" if is_celsius(text) else respelt(text).strip()
    words = _HEADING_WORDS.get(words.lower(), words)
    size, dimension, position = 1.0, DIMENSIONLESS, 0
    while position < len(words):
        match = _FACTOR.match(words, position) if len(words) < 60 else None
        unit = match and (Unit(1, DIMENSIONLESS) if match[2] == "1" else find_unit(match[2]))
        if not match or not unit:
            raise InputError(f"unknown unit '{shown(text)}'; {KNOWN_UNITS}")
        power = int(match[3] or 1) * (-1 if match[1] == "/" else 1)
        size, dimension = size * unit.size**power, combine(dimension, unit.dimension, power)
        position = match.end()
    return Unit(size, dimension)


def final_unit(name: str) -> str:
    """The unit other than SI that ends a name such as `E_GPa` or `k/mD`, or ""."""
    for start in re.finditer(r"^|[_ ,/]+", name[:100]):
        words = name[start.end() :]
        if re.match(r"[kK][ /]", words):  # a permeability, not kelvins
            continue
        # In k_h and k_min these are subscripts.
        if words == "%" or (len(words) > 1 and words.lower() not in ("min", "in")):
            with suppress(InputError):
                return words if parse_unit(words).size != 1 else ""
    return ""


def has_angle(text: str) -> bool:
    """Whether a text holds a unit of angle, which its dimension does not show."""
    angles = "/".join(UNITS["angle"][1]).split("/")
    return any(word in angles for word in re.findall(r"[a-z]+", plain(text).lower()))


def combine(first: Dimension, second: Dimension, power: float) -> Dimension:
    """The dimension of first * second^power."""
    return tuple(a + power * b for a, b in zip(first, second, strict=True))


def describe(dimension: Dimension) -> str:
    """A dimension in words, for messages."""
    for name, (known, _) in UNITS.items():
        if known == dimension:
            return f"a {name}"
    powers = zip(("kg", "m", "s", "K"), dimension, strict=True)
    return "in " + " ".join(name if n == 1 else f"{name}^{n:g}" for name, n in powers if n)
