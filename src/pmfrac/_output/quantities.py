"""Fields' titles, and numbers in units that read well."""

from typing import Any

import numpy as np

from pmfrac._arrays import Floats

# Title and SI unit of the fields that we know.
_FIELDS = {
    "state": ("Contact state", ""),
    "aperture": ("Aperture", "m"),
    "opening": ("Opening", "m"),
    "slip": ("Slip", "m"),
    "normal_traction": ("Normal traction, compression positive", "Pa"),
    "shear_traction": ("Shear traction", "Pa"),
    "slip_rate": ("Slip rate", "m/s"),
    "damage": ("Damage of the bond", ""),
    "slip_tendency": ("Slip tendency", ""),
    "first_slip_time": ("Time of first slip", "s"),
    "displacement": ("Displacement magnitude", "m"),
    "mean_stress": ("Mean total stress, tension positive", "Pa"),
    "von_mises_stress": ("Von Mises stress", "Pa"),
    "pressure": ("Pressure", "Pa"),
    "pressure_change": ("Pressure change since the start", "Pa"),
    "pressure_w": ("Wetting pressure", "Pa"),
    "pressure_w_change": ("Wetting pressure change since the start", "Pa"),
    "pressure_nw": ("Non-wetting pressure", "Pa"),
    "saturation_nw": ("Non-wetting saturation", ""),
    "porosity": ("Porosity", ""),
    "temperature": ("Temperature", "K"),
    "temperature_change": ("Temperature change since the start", "K"),
    **{f"u{axis}": (f"Displacement along {axis}", "m") for axis in "xyz"},
}
_MULTIPLES = {
    "m": {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "m": 1.0, "km": 1e3},
    "Pa": {"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9},
    "s": {"µs": 1e-6, "ms": 1e-3, "s": 1.0, "hours": 3600.0, "days": 86400.0, "years": 31557600.0},
    "kg": {"mg": 1e-6, "g": 1e-3, "kg": 1.0, "t": 1e3, "kt": 1e6, "Mt": 1e9},
    "kg/s": {"µg/s": 1e-9, "mg/s": 1e-6, "g/s": 1e-3, "kg/s": 1.0, "t/s": 1e3},
    "m³/s": {"µL/s": 1e-9, "mL/s": 1e-6, "L/s": 1e-3, "m³/s": 1.0},
}
#: Follows the unit of what plane strain counts for each metre of thickness.
PER_METRE = " per m"
# Differences below these are round-off, whatever the size of the values.
_NEGLIGIBLE = {"m": 1e-14, "Pa": 1e-6, "K": 1e-9, "": 1e-12}
_JOULE_PREFIXES = dict(zip(range(-9, 16, 3), [*"nµm", "", *"kMGTP"], strict=True))
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def describe(field: str) -> tuple[str, str]:
    """Give a field's title and SI unit."""
    return _FIELDS.get(field, (field.replace("_", " ").capitalize(), ""))


def finite_range(values: Any) -> tuple[float, float]:
    """Give the least and the largest finite value, or two nans if there is none."""
    values = np.asarray(values, dtype=float)
    if values.size and np.isfinite(ends := (float(values.min()), float(values.max()))).all():
        return ends
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if values.size else (np.nan, np.nan)


def is_negligible(value: float, unit: str) -> bool:
    """Say whether a value is zero but for round-off."""
    return abs(value) <= _NEGLIGIBLE.get(unit, 0.0)


def is_constant(low: float, high: float, unit: str) -> bool:
    """Say whether the ends of a range agree to six digits, or to round-off."""
    return high - low <= 1e-6 * abs(high) or is_negligible(high - low, unit)


def readable_unit(values: Any, unit: str, least: float = 0.5) -> tuple[float, str]:
    """Choose the multiple of an SI unit in which the values read well: its size and its name."""
    if unit.endswith(PER_METRE):
        size, name = readable_unit(values, unit.removesuffix(PER_METRE), least)
        return size, name + PER_METRE
    largest = max(map(abs, finite_range(values)))
    if not largest > 1e-200 or unit in ("", "%", "K"):
        return 1.0, unit
    if unit in _MULTIPLES:
        multiples = _MULTIPLES[unit]
        least = 1.0 if unit == "s" else least
        fitting = [name for name, size in multiples.items() if largest >= least * size]
        name = fitting[-1] if fitting else next(iter(multiples))
        return multiples[name], name
    power = 3 * int(np.floor(np.log10(largest / least) / 3))
    if unit.startswith(("J", "W")) and power in _JOULE_PREFIXES:
        return 10.0**power, _JOULE_PREFIXES[power] + unit
    return 10.0**power, f"10{str(power).translate(_SUPERSCRIPTS)} {unit}" if power else unit


def quantity(value: float, unit: str, digits: int = 4) -> str:
    """Write one value with a readable unit."""
    value = 0.0 if is_negligible(value, unit) else value
    size, name = readable_unit(value, unit, 1.0)
    if name.startswith("10"):
        size, name = 1.0, unit
    number, _, power = f"{value / size:.{digits}g}".partition("e")
    number = with_minus(number) + (power and f" × 10{str(int(power)).translate(_SUPERSCRIPTS)}")
    if number == "1" and unit == "s" and size > 1:
        name = name.removesuffix("s")
    return f"{number} {name}".strip()


def with_minus(text: str) -> str:
    """Write hyphens as minus signs."""
    return text.replace("-", "−")


def round_origin(low: float, span: float) -> float:
    """Give a round number to count from, where map coordinates have too many digits for a tick."""
    return round(low, -int(np.ceil(np.log10(span)))) if abs(low) > 50 * span else 0.0


def rounded_box(low: Floats, high: Floats) -> Floats:
    """Round a box's corners to three digits of its size."""
    digits = 2 - int(np.floor(np.log10((high - low).max())))
    return np.round([low, high], digits) + 0.0
