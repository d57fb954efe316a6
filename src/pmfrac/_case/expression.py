"""Values that may vary in space and time, and the ranges that they must stay in."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmfrac._case import timeline
from pmfrac._case.parser import STATES, VARIABLES, Operation, Program, Term, evaluate, parse
from pmfrac._case.text import located
from pmfrac._errors import InputError
from pmfrac._tables.units import Dimension, describe


@dataclass(frozen=True)
class Range:
    """An interval. `ends` holds its two brackets; an infinite end counts only if closed."""

    low: float = -math.inf
    high: float = math.inf
    ends: str = "()"

    def holds(self, values: Any) -> Any:
        above = values >= self.low if self.ends[0] == "[" else values > self.low
        return above & (values <= self.high if self.ends[1] == "]" else values < self.high)

    def __str__(self) -> str:
        if math.isinf(self.low) and math.isinf(self.high):
            return "finite"
        if math.isinf(self.high):
            sign = ">=" if self.ends[0] == "[" else ">"
            return f"{sign} {self.low:g}" + (" or inf" if self.ends[1] == "]" else "")
        return f"in {self.ends[0]}{self.low:g}, {self.high:g}{self.ends[1]}"


FINITE = Range()
ANYTHING = Range(ends="[]")  # even the gaps in an array
POSITIVE = Range(0)
POSITIVE_OR_INFINITE = Range(0, ends="(]")
NON_NEGATIVE = Range(0, ends="[)")
AT_LEAST_ONE = Range(1, ends="[)")
FRACTION = Range(0, 1, "[]")


@dataclass(frozen=True)
class Expression:
    """An option's value in SI, as a function of position, time and distance to a tip.

    Two expressions are equal if they compute the same way, whichever options they came from.
    """

    program: Program
    option: str = field(compare=False)
    allowed: Range = field(default=FINITE, compare=False)
    # Conditions shared with other options, checked wherever this one is evaluated.
    guards: tuple["Expression", ...] = field(default=(), compare=False)

    @property
    def variables(self) -> frozenset[str]:
        """The variables that must be supplied."""
        own = frozenset(step for step in self.program if isinstance(step, str))
        return own.union(*(guard.variables for guard in self.guards))

    @property
    def arrays(self) -> frozenset[str]:
        """The variables that stand for arrays of the mesh."""
        return self.variables.difference(VARIABLES, STATES)

    @property
    def states(self) -> frozenset[str]:
        """The variables that stand for the solution. They are supplied with the arrays."""
        return self.variables.intersection(STATES)

    @property
    def constant(self) -> float | None:
        """The value, if it depends on nothing."""
        first = self.program[0]
        return first if len(self.program) == 1 and isinstance(first, float) else None

    def __call__(
        self,
        points: NDArray[np.float64],
        time: float = 0.0,
        tip_distance: NDArray[np.float64] | None = None,
        arrays: Mapping[str, NDArray[np.float64]] | None = None,
    ) -> NDArray[np.float64]:
        """The values at (n, d) points. In 2D z is 0; without tips their distance is infinite."""
        points = np.asarray(points, dtype=float)
        variables = _variables(points, tip_distance, arrays) | {"t": float(time)}
        values = np.full(len(points), evaluate(self.program, variables))
        wrong = np.flatnonzero(~self.allowed.holds(values))
        for name in self.arrays if self.allowed != ANYTHING else ():
            if (absent := np.isnan(variables[name])).any():
                position = ", ".join(f"{each:.10g}" for each in points[absent.argmax()])
                raise InputError(f"{self.option}: {name} has no value at ({position})")
        if wrong.size and self.allowed != ANYTHING:
            position = ", ".join(f"{coordinate:.10g}" for coordinate in points[wrong[0]])
            when = f" and t = {time:g} s" if "t" in self.variables else ""
            for name in sorted(self.states):
                value = np.asarray(variables[name])[wrong[0]]
                when += f"{' and' if when else ', where'} {name} = {value:.6g}"
            raise InputError(
                f"{self.option} is {values[wrong[0]]:.10g} at ({position}){when}, "
                f"but must be {self.allowed}"
            )
        for guard in self.guards:
            guard(points, time, tip_distance, arrays)
        return values

    def mean(
        self,
        points: NDArray[np.float64],
        start: float,
        end: float,
        tip_distance: NDArray[np.float64] | None = None,
        arrays: Mapping[str, NDArray[np.float64]] | None = None,
    ) -> NDArray[np.float64]:
        """The means over a time step; the values at `end` if it has no length, or no finite one."""
        if "t" not in self.program or not 0 < end - start < math.inf or not len(points):
            return self(points, end, tip_distance, arrays)
        points = np.asarray(points, dtype=float)
        self(points, (start + end) / 2, tip_distance, arrays)  # for its checks
        with located(self.option):
            variables = _variables(points, tip_distance, arrays)
            means = np.full(len(points), timeline.mean(self.program, variables, start, end))
        if not np.isfinite(means).all():
            raise InputError(f"{self.option} is not finite between t = {start:g} and {end:g} s")
        return means

    def breaks(self, start: float, end: float, corners: bool = False) -> NDArray[np.float64]:
        """The times between two others at which a schedule or a comparison with t changes.

        With `corners`, also those at which min, max, abs, sign or floor change their branch.
        A front such as x < v*t passes each point at another time, and has no break.
        """
        with located(self.option):
            return timeline.breaks(self.program, start, end, corners)

    def within(self, allowed: Range) -> "Expression":
        """The same expression held to another range, which a constant must meet now."""
        if self.constant is not None and not allowed.holds(self.constant):
            raise InputError(f"{self.option} is {self.constant:.10g}, but must be {allowed}")
        return replace(self, allowed=allowed)

    def unchecked(self) -> "Expression":
        """The same expression with any value allowed, for a state that is only a trial."""
        return replace(self, allowed=ANYTHING, guards=())

    def guarded(
        self, name: str, function: Callable[..., Any], of: Sequence["Expression"], allowed: Range
    ) -> "Expression":
        """The same expression, valid only where a function of several others is in range."""
        program = (*(step for each in of for step in each.program), Operation(function, len(of)))
        guard = Expression(_simplified(program), name).within(allowed)
        return self if guard.constant is not None else replace(self, guards=(*self.guards, guard))


def parse_expression(
    text: str,
    option: str,
    unit: str = "",
    allowed: Range = FINITE,
    variables: Sequence[str] = (),
    named: Mapping[str, Term] | None = None,
) -> Expression:
    """Read an option's value, which has the SI unit `unit` and may use `variables`."""
    program, dimension = parse(text, named)
    if dimension and any(dimension) and dimension not in _dimensions_of(unit):
        expected = f"a value in {unit}" if unit else "a pure number"
        raise InputError(f"wrong unit: this is {describe(dimension)}, and {expected} is needed")
    expression = Expression(_simplified(tuple(program)), option, allowed)
    if extra := sorted(expression.variables.difference(variables, expression.arrays)):
        hint = f"only on {', '.join(variables)}" if variables else "it must be a constant"
        if extra[0] in STATES:
            hint += (
                ". Only -fracture_conductivity follows aperture, slip and normal_traction, and "
                "only -rock_permeability follows porosity and mean_effective_stress"
            )
        raise InputError(f"this value cannot depend on {extra[0]}; {hint}")
    if (value := expression.constant) is not None:
        if math.isnan(value) or (math.isinf(value) and math.inf not in program):
            raise InputError("the result overflows or is not a number")
        if not allowed.holds(value):
            raise InputError(f"the value must be {allowed}, and is {value:.10g} {unit}".rstrip())
    return expression


def parse_number(text: str, unit: str = "", allowed: Range = FINITE) -> float:
    """Read a constant, in SI."""
    value = parse_expression(text, "", unit, allowed).constant
    assert value is not None
    return value


def _variables(
    points: NDArray[np.float64],
    tip_distance: NDArray[np.float64] | None,
    arrays: Mapping[str, NDArray[np.float64]] | None,
) -> dict[str, Any]:
    variables: dict[str, Any] = {"z": 0.0, **(arrays or {})}
    variables["tip_distance"] = math.inf if tip_distance is None else tip_distance
    return variables | dict(zip("xyz", points.T, strict=False))


@cache
def _dimensions_of(unit: str) -> list[Dimension | None]:
    return [parse(each or "1").dimension for each in unit.split(" or ")]


def _simplified(program: Program) -> Program:
    if any(isinstance(step, str) for step in program):
        return program
    return (float(evaluate(program, {})),)
