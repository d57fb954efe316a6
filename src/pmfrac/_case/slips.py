"""Values that are valid, but were probably meant in another unit or with another sign."""

import re
from collections.abc import Collection, Iterator
from itertools import product

import numpy as np

from pmfrac._case.case import TimeOptions
from pmfrac._case.celsius import COLDEST
from pmfrac._case.declaration import HEAT, MECHANICS, Given
from pmfrac._case.kinds import SPACE
from pmfrac._case.parser import NUMBER, evaluate
from pmfrac._case.text import plain
from pmfrac._case.values import EVERYWHERE, Values

_SPECIFIC_HEATS, _MOST_EXPANSION = (100.0, 1e5), 0.02  # J/kg/K and 1/K, of fluids
_SOFTEST_LIQUID = 1e-6  # 1/Pa
# A datum is far if it is further from the mesh than this, and than the mesh is high.
_FAR = 100.0
_MOST_AT_THE_GROUND = 2e5  # Pa
# A bare number in this range is no rock's. After it come its SI unit, and the usual spelling.
_USUAL_UNITS = {
    ("fracture", "cohesion"): (0, 100, "Pa", "{}MPa"),
    ("fracture", "tensile_strength"): (0, 100, "Pa", "{}MPa"),
    ("fracture", "toughness"): (0, 100, "Pa sqrt(m)", "{}MPa*sqrt(1m)"),
    ("fracture", "normal_stiffness"): (0, 1e5, "Pa/m", "{}GPa/m"),
    ("fracture", "damping"): (0, 100, "Pa s/m", "{}MPa.s/m"),
    ("fracture", "maximum_closure"): (0.05, np.inf, "m", "{0}mm or {0}um"),
    ("fracture", "maximum_dilation"): (0.1, np.inf, "m", "{0}mm or {0}um"),
    ("fracture", "weakening_distance"): (20, np.inf, "m", "{0}mm or {0}um"),
    ("fracture", "dilation_angle"): (0.5, np.inf, "rad", "{}deg"),
    ("fracture", "friction"): (15, 50, "as a coefficient", "tan({}deg)"),
    ("rock", "young_normal"): (0, 1e3, "Pa", "{}GPa"),
    ("rock", "shear_normal"): (0, 1e3, "Pa", "{}GPa"),
}


def likely_slips(values: Values, time: TimeOptions, live: Collection[str]) -> Iterator[str]:
    """A warning for each."""
    scope = values.scope("", EVERYWHERE)
    yield from _about_heat(values, live)
    for key in ("compressibility_w", "compressibility_nw"):
        if (value := scope.value(key, 0.0)) > _SOFTEST_LIQUID:
            yield (
                f"-{key} is {value:g} 1/Pa, far more than any liquid has: the density doubles "
                f"within {np.log(2) / value:.3g} Pa. Has it lost a unit, such as 1/bar or 1/psi?"
            )
    yield from _far_datum(values)
    yield from _lost_units(values, live)
    for option, (*_, data) in values.data.items():
        for schedule in data.schedules if option in live and time.end and time.step else ():
            last = schedule.times[-1]
            if schedule.lacks_time_unit and schedule.times[0] < last < (time.step or 0.0):
                yield (
                    f"{schedule.path.name} is over at t = {last:g} s, within the first step. Its "
                    "times have no unit, so they are seconds; head them time (day), or time (s)."
                )


def _lost_units(values: Values, live: Collection[str]) -> Iterator[str]:
    found = {
        given.option: warning
        for section, targets in values.given.items()
        for options in targets.values()
        for key, given in options.items()
        if given.option in live and (warning := _lost_unit(section, key, given))
    }
    yield from found.values()


def _lost_unit(section: str, key: str, given: Given) -> str | None:
    text = plain(given.text).strip()
    for function, angle in re.findall(r"(?i)\b(sin|cos|tan) ?\( ?(-?\d+\.?\d*) ?\)", text):
        if abs(float(angle)) > 2 * np.pi:
            return (
                f"{given.option} has {function}({angle}), which is in radians. If degrees are "
                f"meant, write {function}({angle}deg)."
            )
    if (section, key) in _USUAL_UNITS and re.fullmatch(NUMBER, text):
        low, high, unit, usual = _USUAL_UNITS[section, key]
        if (value := given.value.constant) and low <= value <= high:
            return (
                f"{given.option} is {value:g} {unit}. Has it lost a unit, as in "
                f"{usual.format(text)}?"
            )
    return None


def _about_heat(values: Values, live: Collection[str]) -> Iterator[str]:
    """Those that may vary are judged on the mesh, when heat is set up."""
    scope = values.scope("", EVERYWHERE)
    given = scope.given.get("temperature")
    if given and given.option.lower() == "-temperature" and given.value < COLDEST:
        yield (
            f"-temperature is {given.value:g} K. If degrees Celsius are meant, write "
            f"{given.value:g}degC."
        )
    for key in ("heat_capacity_w", "heat_capacity_nw"):
        low, high = _SPECIFIC_HEATS
        if scope.name(key) in live and not low <= (value := scope.value(key, low)) <= high:
            hint = f"Has it lost a unit, as in {value:g}kJ/kg/K?"
            hint = hint if value < low else "It is per mass, and not per volume."
            yield f"-{key} is {value:g} J/kg/K, where water has 4184. {hint}"
    if (value := scope.value("thermal_expansion_w", 0.0)) > _MOST_EXPANSION:
        yield f"-thermal_expansion_w is {value:g} 1/K, where water has 4e-4. Has it lost a factor?"
    rocks = (*values.given["rock"].values(), *values.from_arrays["rock"].values())
    if {HEAT, MECHANICS} <= values.active and not any("thermal_expansion" in r for r in rocks):
        yield (
            "there is no -rock_thermal_expansion, so the temperature causes no thermal stress. "
            "Rock has about 3e-5/K; give 0 if none is meant."
        )


def _far_datum(values: Values) -> Iterator[str]:
    scope, geometry = values.scope("", EVERYWHERE), values.places.geometry
    datum = scope.value("initial_datum", 0.0)
    if not (datum and geometry and values.site.gravity):
        return
    corners = np.array(list(product(*geometry.box(("", values.dimension)).T)))
    heights = evaluate(values.site.height, {"z": 0.0} | dict(zip(SPACE, corners.T, strict=False)))
    low, high = heights.min(), heights.max()
    is_ground = datum > high and scope.value("initial_pressure", np.inf) <= _MOST_AT_THE_GROUND
    if max(low - datum, datum - high) > max(high - low, _FAR) and not is_ground:
        yield (
            f"-initial_datum is {datum:g} m, far from the mesh, whose heights are {low:g} to "
            f"{high:g} m. It is a height, against -gravity, and not a depth."
        )
