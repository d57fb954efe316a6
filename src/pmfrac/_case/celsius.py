"""Degrees Celsius have another zero, so they may mark a temperature but never a difference."""

import re
from collections.abc import Mapping

import numpy as np

from pmfrac._case.expression import parse_number
from pmfrac._case.parser import FUNCTIONS, NUMBER, Operation, Step, Term, is_comparison, parse
from pmfrac._case.samples import Samples
from pmfrac._case.schedule import Schedule
from pmfrac._case.text import plain
from pmfrac._errors import InputError
from pmfrac._tables.units import ZERO_CELSIUS, is_celsius

#: A value in K below this was probably meant in degC, and one above it is hardly a difference.
COLDEST = 250.0
CELSIUS = r" ?(?:deg|\u00b0) ?C\b"
_RULE = (
    "degC marks a temperature that stands first in a sum, and so does a table's column in degC; "
    "differences are in K, as in 10degC - 0.03K/m*z"
)
_CHOICES = [FUNCTIONS[name].function for name in ("min", "max", "where")]
# Stands in a program for a number in degC.
_MARK = "degC"


def refuse_other_degrees(text: str) -> None:
    """Say how to write a temperature in Fahrenheit, or one whose unit would pass for an angle."""
    text = re.sub(r"(?i)\b(sin|cos|tan) ?\((?:[^()]|\([^()]*\))*\)", "", plain(text))
    number, degree = rf"(?<![\w.])((?:^-)?{NUMBER}) ?", r"(?:degrees?|deg|\u00b0)"
    if found := re.search(rf"(?i){number}{degree}? ?F(?:ahrenheit)?\b", text):
        raise InputError(
            f"a temperature is in K or degC, not in Fahrenheit; {found[0]} is "
            f"{(parse_number(found[1]) - 32) / 1.8:.4g}degC"
        )
    others = r"(?:degrees? ?)?(?:C|Celsius)\b|(?:degrees?\b|deg\b|\u00b0)(?! ?[CK]\b)"
    if found := re.search(rf"(?i){number}(?:{others})", text):
        raise InputError(f"a temperature is in K or degC; write {found[1]}degC, not {found[0]}")


def in_kelvins(text: str, named: Mapping[str, Term]) -> str:
    """Convert the numbers in degC of an expression, whose tables are `named`."""
    refuse_other_degrees(text)
    pattern = rf"(?i)(^|[(,<>=])\s*([+-]?{NUMBER}){CELSIUS}"
    marked = re.sub(pattern, r"\1 _celsius ", text := plain(text))
    if re.search(CELSIUS, marked, re.I):
        raise InputError(_RULE)
    _check_places(parse(marked, {**named, "_celsius": Term([_MARK], None)}).program)
    return re.sub(pattern, lambda at: f"{at[1]}{parse_number(at[2]) + ZERO_CELSIUS:.15g}K", text)


def _check_places(program: list[Step]) -> None:
    """A term in degC may be compared, chosen, or have differences added. Nothing else is sound."""
    # For each term: whether it is in degC, and its least value if that is plain to see.
    stack: list[tuple[bool, float]] = []
    for step in program:
        if not isinstance(step, Operation):
            stack.append((step == _MARK, step if isinstance(step, float) else 0.0))
            continue
        function, (marks, least) = step.function, zip(*stack[-step.arity :], strict=True)
        result = False, 0.0
        if isinstance(function, Schedule | Samples):
            result = is_celsius(function.unit), float(function.values.min())
        elif function in _CHOICES:
            result = any(marks), min(least[-2:] if function is _CHOICES[2] else least)
        elif function in (np.add, np.subtract) and not marks[1]:
            if marks[0] and least[1] >= COLDEST:
                raise InputError(f"{least[1]:g} K is a temperature and no difference. {_RULE}")
            result = marks[0], 0.0
        elif any(marks) and not is_comparison(step):
            raise InputError(_RULE)
        stack[-step.arity :] = [result]
