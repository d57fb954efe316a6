"""The conditions on all the groups of the boundary, some of which may overlap."""

from pmfrac._case.conditions import Boundary, FlowCondition, make_boundary
from pmfrac._case.declaration import Scope, declared
from pmfrac._case.groups import Group
from pmfrac._case.values import Values

# The conditions of which a face has only one: their keys, their name, and the one that wins.
_FAMILIES = (
    (tuple(declared(FlowCondition)), "", "pressure"),
    (("temperature", "heat_inflow"), " for heat", "temperature"),
)


def make_boundaries(values: Values) -> tuple[dict[Group, Boundary], list[str]]:
    """The conditions, a later one holding over an earlier one, and warnings where they clash."""
    scopes, warnings = dict(values.scopes("bc")), []
    geometry = values.places.geometry
    for keys, family, winner in _FAMILIES if geometry else ():
        assert geometry is not None
        scopes = _with_parts_last(scopes, values, keys, family)
        flowing = [group for group, scope in scopes.items() if _option(scope, keys)]
        for first, second, count in geometry.overlaps(flowing):
            faces = values.dimension - 1
            options = [_option(scopes[name, faces], keys) for name in (first, second)]
            warnings.append(
                f"{options[0]} and {options[1]} "
                f"share {count:,} faces. There a {winner} holds over an inflow, and otherwise the "
                "later option."
            )
    boundaries = {group: make_boundary(scope, values.dimension) for group, scope in scopes.items()}
    return boundaries, warnings


def _option(scope: Scope, keys: tuple[str, ...]) -> str:
    return next((scope.name(key) for key in keys if key in scope.given), "")


def _with_parts_last(
    scopes: dict[Group, Scope], values: Values, family: tuple[str, ...], name: str
) -> dict[Group, Scope]:
    """A part of a group that is chosen by position takes its own conditions, not the group's."""
    geometry, faces = values.places.geometry, values.dimension - 1
    assert geometry is not None
    pairs = geometry.nested([group for group in scopes if group[1] == faces], on_fractures=False)
    pairs = [(inner, outer) for inner, outer in pairs if (inner, faces) in values.places.labels]
    ordered = {}
    for group in sorted(scopes, key=lambda group: sum((i, faces) == group for i, _ in pairs)):
        ordered[group] = scope = scopes[group]
        parts = [
            i for i, outer in pairs if (outer, faces) == group and _option(scopes[i, faces], family)
        ]
        if parts and _option(scope, family):
            # Order alone would not do: a pressure on the whole hides an inflow on the part.
            keys = [key for key in scope.given if key.removeprefix("fracture_") in family]
            others = {key: given for key, given in scope.given.items() if key not in keys}
            ordered[group] = scope._replace(given=others)
            if geometry.add_rest(rest := f"the rest of {group[0]}{name}", group[0], parts):
                ordered[rest, faces] = scope._replace(given={key: scope.given[key] for key in keys})
    return ordered
