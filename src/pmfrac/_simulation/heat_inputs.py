"""Heat's input as it is evaluated on the mesh: what is impossible, and what is likely a slip."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._case import Expression
from pmfrac._case.celsius import COLDEST
from pmfrac._coupling.stepper import Stepper
from pmfrac._errors import InputError
from pmfrac._flow.laws.thermal import Named
from pmfrac._heat.model import Heat
from pmfrac._heat.ranges import impossible_start
from pmfrac._mesh.materials import Material
from pmfrac._parallel.collective import shared_errors

#: Rock melts before it is so hot, K.
HOTTEST = 1500.0
# A function of time is looked at evenly so many times, and between at most so many of its breaks.
_EVEN_TIMES, _MOST_BREAKS = 13, 200
# No heater gives so many W/m2 over a boundary so many metres wide, nor the last over any.
_MOST_FROM_THE_EARTH, _WIDE, _MOST_FROM_A_HEATER = 5.0, 100.0, 1e6
# All rocks are well within these, in SI.
_LEAST_CAPACITY, _MOST_EXPANSION, _MOST_CONDUCTIVITY = 1e4, 1e-3, 500.0
_MARKING = "mark them, as in 10degC - 0.03K/m*z, or head a table's column temperature (degC)"

#: An option, and some of its values.
Found = Iterator[tuple[str, Floats]]


def check_heat_input(stepper: Stepper, warn: Callable[[str, str], None]) -> None:
    """Refuse a named fluid that cannot be as it is given, and warn of doubts (collective)."""
    heat = stepper.heat
    assert heat is not None
    doubts = [*_about_temperatures(stepper, heat), *_about_rock(stepper), *_about_inflows(stepper)]
    for option, text in doubts:
        warn(f"doubt of {option}", f"{option} {text}")
    if stepper.flow is not None and heat.equations.transport is not None:
        _check_injection(stepper)
        # A steady solve takes the initial state only as its first guess.
        if stepper.domain.case.time.end is not None:
            initial = heat.equations.transport.on_own_nodes(heat.equations.initial)
            if found := impossible_start(stepper.flow, initial):
                raise InputError(
                    f"at time 0 {found}; check -rock_initial_temperature and the initial pressure."
                )


def _about_temperatures(stepper: Stepper, heat: Heat) -> Iterator[tuple[str, str]]:
    domain, flow = stepper.domain, stepper.flow
    held = _ranges(stepper, _on_boundaries(heat, domain.case.time.end))
    given = _ranges(stepper, _in_rock(domain.rock, lambda rock: rock.initial_temperature)) | held
    for well in domain.case.wells.values() if flow else ():
        if well.temperature is not None:
            values = _in_time(well.temperature, _times(domain.case.time.end, well.temperature))
            given[well.temperature.option] = values.min(), values.max()
    for option, (low, high) in given.items():
        verb = "is" if low == high else "reaches"
        if low < COLDEST:
            hint = f"write {low:.4g}degC" if low == high else _MARKING
            yield option, f"{verb} {low:.5g} K. If degrees Celsius are meant, {hint}."
        elif high > HOTTEST:
            hint = (
                "Has a gradient lost its unit, as in 30K/km?" if low != high else "Is that meant?"
            )
            yield option, f"{verb} {high:.5g} K, at which rock melts. {hint}"
        elif option in held and flow is not None:
            # That may be meant: the fluid need not get as cold as a surface that it does not cross.
            for law in flow.fluids.thermal:
                if isinstance(law, Named) and (outside := _outside(law, np.array([low, high]))):
                    yield option, f"{verb} {outside}. The run stops if the fluid follows it there."


def _check_injection(stepper: Stepper) -> None:
    """A well's temperature counts whenever its rate injects."""
    assert stepper.flow is not None
    case, laws = stepper.domain.case, stepper.flow.fluids.thermal
    for well in case.wells.values():
        law = laws[len(laws) > 1 and well.phase == "nw"]
        if well.temperature is not None and isinstance(law, Named):
            rate = well.rate or well.mass_rate
            times = _times(case.time.end, well.temperature, *filter(None, [rate]))
            times = times if rate is None else times[_in_time(rate, times) > 0]
            if outside := _outside(law, _in_time(well.temperature, times)):
                raise InputError(f"{well.temperature.option} has the well inject at {outside}.")


def _outside(law: Named, temperatures: Floats) -> str:
    low, high = law.table.span
    wrong = temperatures[(temperatures < low) | (temperatures > high)]
    if not wrong.size:
        return ""
    return (
        f"{wrong[0]:.5g} K, but the table of {law.name} holds only from {low:.5g} to {high:.5g} K"
    )


def _about_rock(stepper: Stepper) -> Iterator[tuple[str, str]]:
    case, rock = stepper.domain.case, stepper.domain.rock

    def ranges(pick: Callable[[Any], Expression | None]) -> Any:
        return _ranges(stepper, _in_rock(rock, pick)).items()

    # Only what acts is read, or an idle option would not be named as such.
    if stepper.heat and stepper.heat.equations.stores:
        for option, (low, _) in ranges(lambda record: record.heat_capacity):
            if low < _LEAST_CAPACITY:
                hint = (
                    "It is per volume: a specific heat needs the density, as in 900J/kg/K*2500kg/m3"
                )
                hint = f"Has it lost a unit, as in {low:g}MJ/m3/K?" if low < 100 else f"{hint}."
                yield option, f"is {low:g} J/m3/K, where rock has about 2e6. {hint}"
    if case.phases or case.has_mechanics:
        for option, (low, high) in ranges(lambda record: record.thermal_expansion):
            if (most := max(low, high, key=abs)) and abs(most) > _MOST_EXPANSION:
                yield option, f"is {most:g} 1/K, where rock has about 3e-5. Has it lost a factor?"
    for option, (_, high) in ranges(lambda record: record.thermal_conductivity[0]):
        if high > _MOST_CONDUCTIVITY:
            yield option, f"is {high:g} W/m/K, where rock has about 3. Has it lost a unit?"


def _about_inflows(stepper: Stepper) -> Iterator[tuple[str, str]]:
    assert stepper.heat is not None
    mesh, end = stepper.domain.mesh, stepper.domain.case.time.end
    for inflow in stepper.heat.equations.inflows:
        (given,) = inflow.velocities
        assert given is not None
        with shared_errors(mesh.comm):
            rates = [given.unchecked()(inflow.points, time) for time in _times(end, given)]
        corners = [np.max(sign * inflow.points, axis=0, initial=-np.inf) for sign in (1, -1)]
        mine = inflow.areas.sum(), np.nan_to_num(np.abs(rates) @ inflow.areas), corners
        area, powers, boxes = zip(*mesh.comm.allgather(mine), strict=True)
        if not sum(area):
            continue
        # The area over the length is the width, or the way round a borehole.
        is_plane = mesh.dimension == 2 and not stepper.domain.case.axisymmetric
        length = 1.0 if is_plane else np.linalg.norm(np.max(boxes, axis=0).sum(axis=0))
        is_wide, mean = sum(area) > _WIDE * length > 0, np.sum(powers, axis=0).max() / sum(area)
        if mean > (_MOST_FROM_THE_EARTH if is_wide else _MOST_FROM_A_HEATER):
            yield (
                given.option,
                f"is {mean:.4g} W/m2 in the mean, where the Earth gives about 65mW/m2. Has it the "
                "right unit?",
            )


def _ranges(stepper: Stepper, found: Found) -> dict[str, tuple[float, float]]:
    """Give each option's least and largest value, on any rank."""
    comm = stepper.domain.mesh.comm
    with shared_errors(comm):
        finite = [(option, values[np.isfinite(values)]) for option, values in found]
    mine = [(option, values.min(), values.max()) for option, values in finite if values.size]
    ranges: dict[str, tuple[float, float]] = {}
    for option, low, high in sorted(each for part in comm.allgather(mine) for each in part):
        lowest, highest = ranges.get(option, (low, high))
        ranges[option] = min(low, lowest), max(high, highest)
    return ranges


def _in_rock(rock: Material[Any], pick: Callable[[Any], Expression | None]) -> Found:
    for record, chosen in rock.parts():
        if (given := pick(record)) is not None:
            yield given.option, rock.evaluate(given, chosen)


def _on_boundaries(heat: Heat, end: float | None) -> Found:
    for medium, halves in heat.network.both():
        for place, condition in enumerate(medium.conditions):
            points = heat.network.points[halves.boundary.nodes[halves.boundary_conditions == place]]
            if len(points) and (given := condition.temperature) is not None:
                for time in _times(end, given):
                    yield given.option, given.unchecked()(points, time)


def _times(end: float | None, *expressions: Expression) -> Floats:
    """Give times that show the values of some expressions in a run."""
    if not end or not any("t" in each.variables for each in expressions):
        return np.zeros(1)
    breaks = np.unique(np.concatenate([[0, end], *(each.breaks(0, end) for each in expressions)]))
    between = (breaks[1:] + breaks[:-1]) / 2
    # Time 0 itself is in no step.
    evenly = np.linspace(0, end, _EVEN_TIMES + 1)[1:]
    return np.union1d(evenly, between[:: 1 + len(between) // _MOST_BREAKS])


def _in_time(expression: Expression, times: Floats) -> Floats:
    unchecked = expression.unchecked()
    return np.array([unchecked(np.zeros((1, 3)), time)[0] for time in times])
