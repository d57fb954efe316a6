"""From the options as written, and the groups of the mesh, to a checked case."""

from collections.abc import Collection, Sequence

from pmfrac._case import changes, effects, slips, times
from pmfrac._case.boundaries import make_boundaries
from pmfrac._case.case import Account, Case, TimeOptions
from pmfrac._case.conditions import make_well
from pmfrac._case.declaration import FLOW, HEAT, TWO_PHASE, Scope
from pmfrac._case.fluids import Liquid, make_fluid
from pmfrac._case.groups import Group, Groups
from pmfrac._case.heat import make_thermal_fluid
from pmfrac._case.materials import Fracture, Rock
from pmfrac._case.names import SECTIONS
from pmfrac._case.overrides import Overrides
from pmfrac._case.places import Geometry, Places
from pmfrac._case.reader import RawOptions
from pmfrac._case.text import shown
from pmfrac._case.values import EVERYWHERE, MATERIALS, Values
from pmfrac._errors import InputError


def build_case(
    raw: RawOptions,
    dimension: int,
    groups: Sequence[tuple[str, int, int]],
    geometry: Geometry | None = None,
) -> Case:
    """Check the options against the mesh's groups, each given as (name, number, dimension).

    Groups by position, the box's sides and the mesh's arrays need `geometry`, and add to it.
    """
    mesh = raw.mesh_path()
    values = Values(raw.entries, Places(Groups(groups), dimension, geometry))
    scope = values.scope("", EVERYWHERE)
    scope.require_declared(Case)
    name = raw.name or mesh.stem
    live = effects.idle_options(values, scope.value("time_end", None))[1]
    time = times.make_time(scope.inside("time_"), effects.timed_expressions(values, live))
    output = times.make_output(scope.inside("output_"), time, raw.working_directory / "out" / name)
    filled = {"time_step": time.step, "time_step_min": time.step_min, "output_dir": output.dir}
    boundaries, clashes = make_boundaries(values)
    phases = [name for name, used in (("w", FLOW), ("nw", TWO_PHASE)) if used in scope.active]
    fluids = tuple(make_fluid(scope, phase) for phase in phases)
    case = scope.fill(
        Case,
        name=name,
        dimension=dimension,
        mesh=mesh,
        mesh_join=raw.joins_nodes(),
        mesh_arrays=scope.value("mesh_arrays", True),
        physics=values.physics,
        fractures=values.places.fractures,
        time=time,
        output=output,
        boundaries=boundaries,
        fluids=fluids,
        thermal_fluids=tuple(
            make_thermal_fluid(scope, phase) for phase in phases if HEAT in scope.active
        ),
        wells={well: make_well(each, fluids) for (well, _), each in values.scopes("well")},
        site=values.site,
        probes={probe: each.given[""].value for (probe, _), each in values.scopes("probe")},
        in_force=values.in_force()
        | {key: str(value) for key, value in filled.items() if value is not None}
        | {key: value or "" for key, value in raw.petsc.items()},
        account=_account(values, time, boundaries, clashes),
        _rock=values.overrides("rock"),
        _fracture=values.overrides("fracture"),
    )
    _check(case, scope, values)
    return case


def _account(
    values: Values, time: TimeOptions, boundaries: Collection[Group], clashes: list[str]
) -> Account:
    idle, live = effects.idle_options(values, time.end)
    partial = [
        *effects.partial_effects(values, time.end, live),
        *slips.likely_slips(values, time, live),
    ]
    about_arrays, notes = effects.idle_arrays(values)
    groups, arrays = _used_groups(values), effects.used_arrays(values)
    model = _model(values)
    if values.origin:
        model[changes.ORIGIN] = (str(values.origin),) * 2
    if geometry := values.places.geometry:
        model |= {name: ("", found) for name, found in geometry.digest(groups, arrays).items()}
    automatic = {
        (name, values.dimension - (section == "fracture"))
        for section, found in values.from_arrays.items()
        for name in found
    }
    return Account(
        notes=(*values.places.notes, *notes),
        warnings=(*values.places.warnings, *idle, *partial, *about_arrays, *clashes),
        live=frozenset(live),
        reads=values.reads,
        groups=frozenset(groups.union(automatic, boundaries)),
        arrays=frozenset(arrays),
        model=model,
    )


def _model(values: Values) -> dict[str, tuple[str, str]]:
    model = {}
    for section, targets in values.given.items():
        for target in targets if section != "fracture" or values.places.fractures else ():
            for key, given in values.scope(section, target).given.items():
                if SECTIONS[section].options[key].model:
                    name = values.name(section, target, key)
                    value = given.text if key == "group" else given.value
                    model[name] = given.text, changes.signature(name, value)
    return model


def _used_groups(values: Values) -> set[Group]:
    groups = {target for section in (*MATERIALS, "bc") for target, _ in values.scopes(section)}
    groups |= {(name, values.dimension - 1) for name in values.places.fractures}
    wells = (scope.given for _, scope in values.scopes("well"))
    return groups | {given["group"].value for given in wells if "group" in given}


def _check(case: Case, scope: Scope, values: Values) -> None:
    """Refuse now whatever does not have to wait for the groups of each cell."""
    if case.axisymmetric and case.dimension != 2:
        raise InputError("-axisymmetric needs a 2D mesh, and this one is 3D")
    if case.gravity and case.axisymmetric and case.gravity[1] != 0:
        raise InputError("-gravity must lie along the axis x under -axisymmetric")
    if case.gravity and case.phases == 2 and isinstance(case.fluids[1], Liquid):
        scope.require("density_nw", "with -gravity and two_phase")
    _require_properties(case._rock, Rock, values.arrays("rock"))
    if case.has_heat and case.phases:
        scope.require(
            "temperature", "as the reference, since groups or arrays give the initial one"
        )
    if not case._rock.by_group:
        case.rock(frozenset())
    if case.fractures:
        _require_properties(case._fracture, Fracture, values.arrays("fracture"))
        if not case._fracture.by_group:
            case.fracture(frozenset())


def _require_properties(overrides: Overrides, record: type, arrays: Collection[str]) -> None:
    try:
        overrides.anywhere().require_declared(record)
    except InputError as error:
        names = shown(", ".join(arrays))
        hint = f". The value array(NAME) takes one of the mesh's arrays: {names}" * bool(arrays)
        raise InputError(f"{error}{hint}") from None
