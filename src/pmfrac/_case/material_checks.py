"""Check the values of the rock or of a fracture in one place, and complete them."""

from typing import Any

import numpy as np

from pmfrac._case.bedding import check_bedding, stable_poisson
from pmfrac._case.declaration import (
    FLOW,
    HEAT,
    MECHANICS,
    TWO_PHASE,
    Scope,
    declared,
)
from pmfrac._case.expression import (
    AT_LEAST_ONE,
    POSITIVE,
    Expression,
    Range,
)
from pmfrac._case.materials import BELOW_ONE, Curves, Fracture, Rock
from pmfrac._case.text import located
from pmfrac._errors import InputError

# The laws that take an exponent, and its range.
_EXPONENTS = {"power": AT_LEAST_ONE, "brooks_corey": POSITIVE, "van_genuchten": Range(0, 1)}


def make_rock(scope: Scope, dimension: int) -> Rock:
    """Check the values of one place and complete them."""
    scope.require_declared(Rock)
    rock = scope.fill(Rock, curves=_make_curves(scope))
    _check_initial_state(scope)
    check_bedding(scope)
    _check_states(scope, "permeability", "permeability_normal")
    if MECHANICS in scope.active:
        rock = rock.changed(poisson=stable_poisson(scope))
    if TWO_PHASE in scope.active:
        scope.require("porosity", "with two_phase")
    if rock.permeability_law == "kozeny_carman":
        scope.require("porosity", "by the law kozeny_carman")
        with located(f"{scope.name('permeability_law')} kozeny_carman"):
            rock = rock.changed(porosity=rock.porosity.within(Range(0, 1)))
    if "initial_pressure_nw" in scope.given and "initial_pressure" not in scope.given:
        rock = rock.changed(initial_pressure=None)
    if FLOW in scope.active:
        rock = rock.changed(permeability=_permeability(rock.permeability, dimension))
    if HEAT in scope.active:
        tensor = _permeability(rock.thermal_conductivity, dimension)
        rock = rock.changed(thermal_conductivity=tensor)
    return rock


def make_fracture(scope: Scope) -> Fracture:
    """Check the values of one place and complete them."""
    scope.require_declared(Fracture)
    _check_initial_state(scope)
    _check_states(scope, "conductivity")
    own = {key: given for key, given in scope.given.items() if key in declared(Curves)}
    layer = scope.inside("layer_")
    fracture = scope.fill(
        Fracture,
        curves=_make_curves(scope),
        layer_curves=_make_curves(layer._replace(given={**own, **layer.given})),
    )
    if fracture.layer_width.constant != 0:
        scope.require("layer_porosity", f"with {scope.name('layer_width')}")
    return fracture


def _check_initial_state(scope: Scope) -> None:
    keys = ("initial_pressure", "initial_pressure_nw", "initial_saturation_nw")
    if all(key in scope.given for key in keys):
        raise InputError(
            f"{', '.join(map(scope.name, keys))} are all given{scope.place}: give at most two, "
            "as the capillary law fixes the third"
        )


def _check_states(scope: Scope, *keys: str) -> None:
    """Refuse an expression of a state that the physics does not have."""
    for key in keys if MECHANICS not in scope.active else ():
        value = scope.value(key, ())
        for each in value if isinstance(value, tuple) else (value,):
            if absent := sorted(each.states - {"aperture", "porosity"}):
                raise InputError(
                    f"{each.option} cannot depend on {absent[0]}, as -physics has no mechanics"
                )


def _make_curves(scope: Scope) -> Curves:
    curves = scope.fill(Curves)
    if TWO_PHASE not in scope.active:
        return curves
    scope.require("capillary", "with two_phase")
    if curves.capillary not in ("table", "none"):
        scope.require("capillary_scale", f"by {scope.name('capillary')} {curves.capillary}")
    changes: dict[str, Any] = {}
    for key, law in (("capillary", curves.capillary), ("relperm", curves.relperm)):
        choice = f"{scope.name(key)} {law}"
        if law == "table":
            scope.require(f"{key}_table", f"by {choice}")
        elif law in _EXPONENTS:
            exponent = f"{key}_exponent"
            scope.require(exponent, f"by {choice}")
            with located(choice):
                changes[exponent] = scope.given[exponent].value.within(_EXPONENTS[law])
    if curves.relperm == "power" and curves.relperm_exponent_nw is None:
        changes["relperm_exponent_nw"] = changes["relperm_exponent"]
    changes["residual_nw"] = curves.residual_nw.guarded(
        f"{scope.name('residual_w')} + {scope.name('residual_nw')}",
        np.add,
        [curves.residual_w, curves.residual_nw],
        BELOW_ONE,
    )
    return curves.changed(**changes)


def _permeability(values: tuple[Expression, ...], dimension: int) -> tuple[Expression, ...]:
    """One value, the diagonal, or the whole tensor, held to be positive definite."""
    if dimension == 2 and len(values) > 3:
        values = (values[0], values[1], values[3])
    first, *others = (value.within(POSITIVE) for value in values[:dimension])
    if len(values) > dimension:
        layout = "xx,yy,xy" if dimension == 2 else "xx,yy,zz,xy,xz,yz"
        name = f"the smallest principal minor of {first.option} ({layout})"
        first = first.guarded(name, _smallest_minor, values, POSITIVE)
    return (first, *others, *values[dimension:])


def _smallest_minor(*tensor: Any) -> Any:
    """Positive where a symmetric tensor with a positive diagonal is positive definite."""
    if len(tensor) == 3:
        xx, yy, xy = tensor
        return xx * yy - xy * xy
    xx, yy, zz, xy, xz, yz = tensor
    minor = xx * yy - xy * xy
    return np.minimum(minor, zz * minor - xx * yz * yz - yy * xz * xz + 2 * xy * xz * yz)
