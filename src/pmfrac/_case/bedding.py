"""What the options of bedded rock must meet together."""

from typing import Any

from pmfrac._case.declaration import Scope
from pmfrac._case.expression import POSITIVE, Expression, Range
from pmfrac._errors import InputError

_ELASTIC = ("young_normal", "poisson_normal", "shear_normal")
_ACROSS = (
    *_ELASTIC,
    "biot_coefficient_normal",
    "permeability_normal",
    "thermal_conductivity_normal",
)


def check_bedding(scope: Scope) -> None:
    """Refuse a value across a bedding that has no direction, or beside a whole tensor."""
    for key in _ACROSS:
        if key in scope.given:
            scope.require("bedding_normal", f"with {scope.name(key)}")
    for key in ("permeability", "thermal_conductivity"):
        if f"{key}_normal" in scope.given and len(scope.given[key].value) > 1:
            raise InputError(
                f"with {scope.name(f'{key}_normal')}, {scope.name(key)} is the one "
                f"value along the bedding{scope.place}, and not a tensor"
            )


def stable_poisson(scope: Scope) -> Expression:
    """Give Poisson's ratio, valid only where the elastic constants are positive definite."""
    poisson: Expression = scope.given["poisson"].value
    if scope.given.keys().isdisjoint(_ELASTIC):
        return poisson.within(Range(-1, 0.5))
    across = [
        f"{key}_normal" if f"{key}_normal" in scope.given else key for key in ("poisson", "young")
    ]
    keys = ["poisson", across[0], "young", across[1]]
    name = "the elastic constants are not positive definite{}: 1 - ({}) - 2 ({})^2 ({}) / ({})"
    return poisson.guarded(
        name.format(scope.place, *map(scope.name, keys)),
        stability,
        [scope.given[key].value for key in keys],
        POSITIVE,
    )


def stability(poisson: Any, poisson_normal: Any, young: Any, young_normal: Any) -> Any:
    """Positive where bedded rock with positive moduli stores energy under every strain."""
    return 1 - poisson - 2 * poisson_normal**2 * young / young_normal
