"""Values that are valid, but were probably meant in another unit or with another sign."""

from collections.abc import Collection, Iterator
from itertools import product

import numpy as np

from pmfrac._case.case import TimeOptions
from pmfrac._case.kinds import SPACE
from pmfrac._case.parser import evaluate
from pmfrac._case.values import EVERYWHERE, Values

_COLDEST = 150.0  # K
_SOFTEST_LIQUID = 1e-6  # 1/Pa
# A datum is far if it is further from the mesh than this, and than the mesh is high.
_FAR = 100.0
_MOST_AT_THE_GROUND = 2e5  # Pa


def likely_slips(values: Values, time: TimeOptions, live: Collection[str]) -> Iterator[str]:
    """A warning for each."""
    scope = values.scope("", EVERYWHERE)
    for option, temperature in _temperatures(values, live).items():
        if temperature < _COLDEST:
            yield (
                f"{option} is {temperature:g} K. If degrees Celsius are meant, write "
                f"{temperature:g}degC."
            )
    for key in ("compressibility_w", "compressibility_nw"):
        if (value := scope.value(key, 0.0)) > _SOFTEST_LIQUID:
            yield (
                f"-{key} is {value:g} 1/Pa, far more than any liquid has: the density doubles "
                f"within {np.log(2) / value:.3g} Pa. Has it lost a unit, such as 1/bar or 1/psi?"
            )
    yield from _far_datum(values)
    for option, (*_, data) in values.data.items():
        for schedule in data.schedules if option in live and time.end and time.step else ():
            last = schedule.times[-1]
            if schedule.lacks_time_unit and schedule.times[0] < last < (time.step or 0.0):
                yield (
                    f"{schedule.path.name} is over at t = {last:g} s, within the first step. Its "
                    "times have no unit, so they are seconds; head them time (day), or time (s)."
                )


def _temperatures(values: Values, live: Collection[str]) -> dict[str, float]:
    """Give the temperatures that are constants, by their options."""
    found = {
        given.option: getattr(given.value, "constant", given.value)
        for targets in values.given.values()
        for options in targets.values()
        for key, given in options.items()
        if key.endswith("temperature") and given.option in live
    }
    return {option: value for option, value in found.items() if value is not None}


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
