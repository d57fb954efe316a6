"""What a case's options will not do, as far as that is known before it runs."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from pmfrac._case.declaration import NO_FLOW, Given
from pmfrac._case.expression import Expression
from pmfrac._case.kinds import Tangent, takes_data
from pmfrac._case.names import SECTIONS
from pmfrac._case.overrides import ARRAY_GROUP
from pmfrac._case.parser import Operation
from pmfrac._case.samples import AXES, Samples
from pmfrac._case.text import folded, nearest, shown
from pmfrac._case.values import EVERYWHERE, MATERIALS, Target, Values
from pmfrac._case.wording import have_no_effect, listed
from pmfrac._tables.units import final_unit

# Other programs' results have these in their names.
_COMMON_WORDS = ("pressure", "density")


def idle_options(values: Values, time_end: float | None) -> tuple[list[str], set[str]]:
    """Warnings about the options that cannot take effect, and the names of all the others."""
    reasons: dict[str, str] = {}
    live = set()
    for section, targets in values.given.items():
        for target, found in targets.items():
            for key, given in found.items():
                if reason := _reason(values, section, target, key, time_end):
                    reasons[given.option] = reason
                elif section not in ("group", "probe"):
                    live.add(given.option)
    for groups in values.from_arrays.values():
        live |= {given.option for each in groups.values() for given in each.values()}
    reasons |= dict.fromkeys(values.places.unused_conditions(), "no option refers to the group")
    by_reason = defaultdict(list)
    for option, reason in reasons.items():
        if option not in live:  # one option may hold in groups of two dimensions
            by_reason[reason].append(option)
    return [have_no_effect(options, reason) for reason, options in by_reason.items()], live


def _reason(values: Values, section: str, target: Target, key: str, end: float | None) -> str:
    option, places = SECTIONS[section].options[key], values.places
    if not values.is_used(section, key):
        if option.used == NO_FLOW:
            return "with flow the pressure is solved for, from its initial and boundary values"
        lacking = [part for part in option.used.split(" and ") if part not in values.active]
        return f"-physics is {','.join(values.physics)}, without {' and '.join(lacking)}"
    if option.transient and end is None:
        return "without -time_end there is one static or steady solve"
    if key == "time_step_growth" and "time_tolerance" in values.given[""][EVERYWHERE]:
        return "-time_tolerance chooses the steps"
    if (section, key) == ("", "gravity") and NO_FLOW in values.active and not values.site.pressures:
        rocks = (*values.given["rock"].values(), *values.from_arrays["rock"].values())
        return "" if any("density" in rock for rock in rocks) else "-rock_density is 0"
    if key == "density" and "gravity" not in values.given[""].get(EVERYWHERE, {}):
        return "there is no -gravity"
    if section in MATERIALS and key.endswith("_table"):
        law = key.removesuffix("_table")
        # A damaged layer takes from its fracture whichever of the law and the table it lacks.
        keys = {law, law.removeprefix("layer_"), f"layer_{law}"}
        chosen = (found[k] for found in values.given[section].values() for k in keys & set(found))
        if all(each.value != "table" for each in chosen):
            return f"it needs -{section}_{law} table"
    at_ends = section == "bc" and key.startswith("fracture_")
    if (section == "fracture" or at_ends) and not places.fractures:
        return "-fractures lists no fracture"
    if section == "fracture" and target != EVERYWHERE and not places.on_fractures(target[0])[0]:
        return f"the group {target[0]} is not in -fractures, nor part of one that is"
    if at_ends and places.geometry and not places.geometry.has_fracture_end(target):
        return f"no fracture ends on the group {target[0]}"
    return ""


def partial_effects(values: Values, time_end: float | None, live: set[str]) -> Iterator[str]:
    """Warnings about options that do less than they say."""
    given = _in_force(values, live)
    if time_end is None:
        if timed := list(dict.fromkeys(each.option for each in given if _has_time(each.value))):
            yield f"{listed(timed)}: t is 0 throughout, as there is no -time_end."
    else:
        times = values.scope("", EVERYWHERE).value("output_times", ())
        if late := [f"{each:g}" for each in times if each > time_end]:
            yield f"-output_times has no effect at {listed(late)} s, after -time_end."
        if values.scope("", EVERYWHERE).value("output_interval", 0.0) > time_end:
            yield "-output_interval has no effect, as it is longer than -time_end."
    if values.dimension == 2:
        groups = [found[""] for found in values.given["group"].values()]
        if flat := list(dict.fromkeys(e.option for e in (*groups, *given) if _has_z(e.value))):
            yield f"{listed(flat)}: z is 0 throughout, as a 2D mesh has only x and y."
    faces = {
        target[0]: next(iter(scope.given.values())).option
        for target, scope in values.scopes("fracture")
    }
    for _, scope in values.scopes("well"):
        if (group := scope.given.get("group")) and group.value[1] < values.dimension:
            faces[group.value[0]] = group.option
    for name, option in faces.items():
        inside, total = values.places.on_fractures(name)
        if 0 < inside < total:
            yield (
                f"{option} has no effect on {total - inside:,} of the {total:,} faces of {name}, "
                "which are not on -fractures."
            )
    yield from _about_tables(values, live)


def _in_force(values: Values, live: Collection[str]) -> list[Given]:
    return [
        each
        for targets in values.given.values()
        for found in targets.values()
        for each in found.values()
        if each.option in live
    ]


def timed_expressions(values: Values, live: Collection[str]) -> list[Expression]:
    """The values in force that depend on time."""
    found = (each.value for each in _in_force(values, live))
    parts = (part for value in found for part in (value if isinstance(value, tuple) else (value,)))
    return list(dict.fromkeys(filter(_has_time, parts)))


def _has_time(value: Any) -> bool:
    parts = value if isinstance(value, tuple) else (value,)
    return any(isinstance(part, Expression) and "t" in part.variables for part in parts)


def _has_z(value: Any) -> bool:
    parts = value if isinstance(value, tuple) else (value,)
    steps = [step for part in parts if isinstance(part, Expression) for step in part.program]
    # Every table is handed z, whether it varies with it or not.
    tables = sum(isinstance(s, Operation) and isinstance(s.function, Samples) for s in steps)
    return steps.count("z") > tables


def _about_tables(values: Values, live: set[str]) -> Iterator[str]:
    """Values in other units of length, or from another origin, would give one value to all."""
    geometry = values.places.geometry
    for option, (section, targets, data) in values.data.items():
        yield from data.warnings
        if (
            not (geometry and data.samples)
            or option not in live
            or section not in (*MATERIALS, "bc")
        ):
            continue
        everything = ("", values.dimension - (section == "fracture"))
        box = geometry.box(everything if targets[0] == EVERYWHERE else targets[0])
        for samples in data.samples:
            own, reach = box[:, list(samples.axes)], samples.reach
            slack = 0.05 * np.ptp(own, axis=0) + 1e-9 * np.abs(own).max(axis=0)
            # One value along an axis means that the property does not vary along it.
            beyond = (own[0] < reach[0] - slack) | (own[1] > reach[1] + slack)
            if beyond.any():
                place = int(beyond.argmax())
                given = samples.points[:, place]
                yield (
                    f"{option}: {samples.path.name} covers {AXES[samples.axes[place]]} from "
                    f"{given.min():.8g} to {given.max():.8g} m, but is needed from "
                    f"{own[0, place]:.8g} to {own[1, place]:.8g} m. Its nearest values are used."
                )


def used_arrays(values: Values) -> set[str]:
    """The mesh's arrays that some option or property draws on."""
    automatic = {name for found in values.from_arrays.values() for name in found}
    return {name.removeprefix(ARRAY_GROUP) for name in automatic}.union(
        *(data.used_arrays for *_, data in values.data.values())
    )


def _resembled(name: str, keys: Collection[str]) -> str | None:
    """The property that a name misspells, or qualifies as hydraulic_aperture does."""
    words = f"_{name}_".replace("_youngs_", "_young_").replace("_poissons_", "_poisson_")
    inside = [key for key in keys if f"_{key}_" in words and key not in _COMMON_WORDS]
    return nearest(name, keys, cutoff=0.8) or max(inside, key=len, default=None)


def idle_arrays(values: Values) -> tuple[list[str], list[str]]:
    """Warnings about the unused arrays that look like properties, and a note on the others."""
    geometry, used = values.places.geometry, used_arrays(values)
    warnings, others = [], []
    for section, among in MATERIALS.items() if geometry else ():
        assert geometry is not None
        options = {k: v for k, v in SECTIONS[section].options.items() if takes_data(v.kind)}
        for name in geometry.arrays(among):
            if name in used or name in others:
                continue
            key = _resembled(folded(name).removeprefix(f"{section}_"), options)
            wanted = values.scope("", EVERYWHERE).value("mesh_arrays", True)
            if key and wanted and options[key].used in values.active:
                used.add(name)
                unit = final_unit(name)
                value = f"array({shown(name)}) {unit}".rstrip()
                if isinstance(options[key].kind, Tangent) and "angle" in folded(name):
                    remark = ", with deg after the array if its file gave no unit"
                    value = f"tan({value}){remark * (not unit)}"
                warnings.append(
                    f"the mesh's array {shown(name)} has no effect on its {among}. To use it, "
                    f"give -{section}_{key} {value}."
                )
            else:
                others.append(name)
    others = [shown(name) for name in others if name not in used]
    return warnings, [f"Arrays that give no property: {listed(others)}."] if others else []
