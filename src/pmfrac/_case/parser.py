"""The grammar of values: text to a flat postfix program, with its physical dimension.

Plain numbers and variables are in SI and may stand for any dimension, as 9810 does in
`9810*(100m - y)`. A dimension is therefore known, and checked, only where units settle it.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pmfrac._case import limits
from pmfrac._case.text import plain, shown, suggestion
from pmfrac._errors import InputError
from pmfrac._tables.units import (
    DIMENSIONLESS,
    KNOWN_UNITS,
    LENGTH,
    TIME,
    UNIT_NAMES,
    UNITS,
    Dimension,
    combine,
    describe,
    find_unit,
    respelt,
)


class Operation(NamedTuple):
    """Replaces the last `arity` values on the stack by a function of them."""

    function: Callable[..., Any]
    arity: int


Step = float | str | Operation
Program = tuple[Step, ...]


@dataclass(frozen=True)
class _Chain:
    """Comparisons in a row, as in 0 < x <= 1."""

    tests: tuple[Callable[..., Any], ...]

    def __call__(self, *values: Any) -> Any:
        pairs = zip(self.tests, values, values[1:], strict=False)
        return reduce(np.logical_and, (test(left, right) for test, left, right in pairs))


def _minimum(*values: Any) -> Any:
    return reduce(np.minimum, values)


def _maximum(*values: Any) -> Any:
    return reduce(np.maximum, values)


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return np.where(condition, if_true, if_false)


VARIABLES = {"x": LENGTH, "y": LENGTH, "z": LENGTH, "t": TIME, "tip_distance": LENGTH}
_STRESS = UNITS["pressure"][0]
#: The parts of the solution that a permeability or a conductivity may follow.
STATES = {
    "aperture": LENGTH,
    "slip": LENGTH,
    "normal_traction": _STRESS,
    "porosity": DIMENSIONLESS,
    "mean_effective_stress": _STRESS,
}
CONSTANTS = {"pi": math.pi, "inf": math.inf, "infinity": math.inf}
# An arity of 0 stands for two or more.
FUNCTIONS = {
    **{
        name: Operation(getattr(np, name), 1)
        for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    **{f"a{name}": Operation(getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan")},
    "atan2": Operation(np.arctan2, 2),
    **{name: Operation(getattr(np, name), 1) for name in ("abs", "sign", "floor")},
    "min": Operation(_minimum, 0),
    "max": Operation(_maximum, 0),
    "where": Operation(_where, 3),
}

# Their arguments are names, so data.py takes them out before the rest is parsed.
DATA_FUNCTIONS = ("array", "nearest", "interpolate", "stepwise")
#: The words that stand for the phases' pressures at rest, and the option that each needs.
WORDS = {"hydrostatic": "-initial_pressure", "hydrostatic_nw": "-initial_contact"}

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(8)
_BINARY: dict[str, tuple[int, Callable[..., Any]]] = {
    "or": (_OR, np.logical_or),
    "and": (_AND, np.logical_and),
    "<": (_COMPARISON, np.less),
    "<=": (_COMPARISON, np.less_equal),
    ">": (_COMPARISON, np.greater),
    ">=": (_COMPARISON, np.greater_equal),
    "==": (_COMPARISON, np.equal),
    "!=": (_COMPARISON, np.not_equal),
    "+": (_SUM, np.add),
    "-": (_SUM, np.subtract),
    "*": (_PRODUCT, np.multiply),
    "/": (_PRODUCT, np.divide),
    "^": (_POWER, np.power),
}
_OTHER_SPELLINGS = {"=": "==", "&": "and", "|": "or"}
NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_TOKEN = re.compile(rf"{NUMBER}|[^\W\d]\w*|[<>=!]=|\S")


class Term(NamedTuple):
    program: list[Step]
    dimension: Dimension | None


def array_variable(name: str, component: int) -> str:
    """The variable that stands for a component, counted from 0, of one of the mesh's arrays."""
    return f"array({name},{component + 1})"


def parse(text: str, named: Mapping[str, Term] | None = None) -> Term:
    """Translate one number, quantity or expression, in which `named` terms may stand."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(
            f"the expression is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} "
            "characters"
        )
    text = respelt(plain(text))
    if re.search(r"(?i)(?:deg|\u00b0) ?C\b", text):
        raise InputError("degC is only for the options that are temperatures; write K here")
    parser = _Parser(_TOKEN.findall(text), named or {})
    term = parser.expression(_OR)
    parser.expect("")
    return term


def evaluate(program: Program, variables: Mapping[str, Any]) -> Any:
    """Run a program. All is floating point, so 9^9^9 costs no more than 2^2."""
    stack: list[Any] = []
    # The unused branch of where() may divide by zero: only the result is checked.
    with np.errstate(all="ignore"):
        for step in program:
            if isinstance(step, Operation):
                arguments = stack[-step.arity :]
                stack[-step.arity :] = [np.asarray(step.function(*arguments), dtype=float)]
            else:
                stack.append(variables[step] if isinstance(step, str) else step)
    return np.asarray(stack[0], dtype=float)


def is_comparison(step: Step) -> bool:
    return isinstance(step, Operation) and isinstance(step.function, _Chain)


def _shared_dimension(dimensions: list[Dimension | None]) -> Dimension | None:
    """The dimension of terms that are added or compared. Pure numbers fit any."""
    known = list(dict.fromkeys(each for each in dimensions if each and any(each)))
    if len(known) > 1:
        raise InputError(f"one term is {describe(known[0])} and another {describe(known[1])}")
    return known[0] if known else None


def _apply(function: Callable[..., Any], terms: list[Term], dimension: Dimension | None) -> Term:
    program = terms[0].program  # extended in place, so that a long sum takes linear time
    for term in terms[1:]:
        program += term.program
    program.append(Operation(function, len(terms)))
    return Term(program, dimension)


def _compare(tests: list[Callable[..., Any]], terms: list[Term]) -> Term:
    units = [term.dimension for term in terms if term.dimension and any(term.dimension)]
    if units:  # a bare variable has its own dimension here, so that t > 1km is refused
        bare = [term.program[0] for term in terms if len(term.program) == 1]
        known = VARIABLES | STATES
        _shared_dimension([*units, *(known.get(name) for name in bare if isinstance(name, str))])
    return _apply(_Chain(tuple(tests)), terms, DIMENSIONLESS)


class _Parser:
    """Precedence climbing. Only `expression` recurses, and it counts the depth."""

    def __init__(self, tokens: list[str], named: Mapping[str, Term]) -> None:
        self.named = named
        self.tokens = tokens
        self.position = 0
        self.depth = 0

    def peek(self, ahead: int = 0) -> str:
        index = self.position + ahead
        return self.tokens[index] if index < len(self.tokens) else ""

    def take(self) -> str:
        self.position += 1
        return self.peek(-1)

    def expect(self, token: str) -> None:
        found = self.take()
        if found == token:
            return
        if not found:
            raise InputError("a closing parenthesis is missing")
        if found[0].isalpha() and found.lower() not in VARIABLES | STATES | CONSTANTS | FUNCTIONS:
            raise InputError(
                f"unknown unit '{shown(found)}'{suggestion(found, UNIT_NAMES)}; {KNOWN_UNITS}"
            )
        hint = "; an operator is missing before it" if found[-1].isalnum() or found == "(" else ""
        if found in _OTHER_SPELLINGS:
            hint = f"; write '{_OTHER_SPELLINGS[found]}'"
        raise InputError(f"unexpected '{shown(found)}'{hint}")

    def precedence(self) -> int:
        return _BINARY.get(self.peek().lower(), (-1, None))[0]

    def expression(self, lowest: int) -> Term:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise InputError(
                f"the expression nests deeper than the limit of {limits.EXPRESSION_DEPTH} levels"
            )
        left = self.operand()
        while (level := self.precedence()) >= lowest:
            if level == _COMPARISON:
                tests, terms = [], [left]
                while self.precedence() == _COMPARISON:
                    tests.append(_BINARY[self.take()][1])
                    terms.append(self.expression(_SUM))
                left = _compare(tests, terms)
            else:
                left = self.binary(left, level)
        self.depth -= 1
        return left

    def binary(self, left: Term, level: int) -> Term:
        symbol = self.take().lower()
        first = left.dimension
        if first is None and isinstance(left.program[-1], float) and self.at_unit():
            first = DIMENSIONLESS if level == _PRODUCT else None  # 4*MPa is 4MPa
        right = self.expression(_SIGN if level == _POWER else level + 1)
        dimension: Dimension | None = None
        if level < _COMPARISON:
            dimension = DIMENSIONLESS
        elif level == _SUM:
            dimension = _shared_dimension([left.dimension, right.dimension])
        elif level == _PRODUCT and first is not None and right.dimension is not None:
            dimension = combine(first, right.dimension, 1 if symbol == "*" else -1)
        return _apply(_BINARY[symbol][1], [left, right], dimension)

    def operand(self) -> Term:
        if self.at_unit():
            return self.quantity(Term([1.0], None))
        token = self.take()
        word = token.lower()
        if word in ("+", "-"):
            term = self.expression(_SIGN)
            return term if word == "+" else _apply(np.negative, [term], term.dimension)
        if word == "not":
            return _apply(np.logical_not, [self.expression(_NOT)], DIMENSIONLESS)
        if word == "(":
            term = self.expression(_OR)
            self.expect(")")
            return self.quantity(term)
        if word in FUNCTIONS:
            return self.call(word)
        if word in self.named:
            # A copy, since programs are extended in place and a name may stand twice.
            return self.quantity(Term(list(self.named[word].program), self.named[word].dimension))
        if word in WORDS:
            raise InputError(f"{word} needs {WORDS[word]}")
        if word in VARIABLES or word in STATES:
            return Term([word], None)
        if word in CONSTANTS:
            return self.quantity(Term([CONSTANTS[word]], None))
        if re.fullmatch(NUMBER, word):
            return self.quantity(Term([_finite(float(word.replace("d", "e")))], None))
        if not word:
            raise InputError("a number or expression is missing")
        if word[0].isalpha():
            names = [*VARIABLES, *STATES, *CONSTANTS, *FUNCTIONS, *DATA_FUNCTIONS, *WORDS]
            hint = suggestion(word, names)
            raise InputError(f"unknown name '{shown(token)}'{hint}")
        raise InputError(f"unexpected '{shown(token)}'")

    def call(self, name: str) -> Term:
        if self.take() != "(":
            raise InputError(f"the function {name} needs parentheses")
        terms = [self.expression(_OR)]
        while self.peek() == ",":
            self.take()
            terms.append(self.expression(_OR))
        self.expect(")")
        function, arity = FUNCTIONS[name]
        if len(terms) != (arity or max(len(terms), 2)):
            raise InputError(f"{name} takes {arity or '2 or more'} argument(s), not {len(terms)}")
        dimension = None
        if name in ("abs", "min", "max", "where"):
            values = terms[1:] if name == "where" else terms
            dimension = _shared_dimension([term.dimension for term in values])
        return _apply(function, terms, dimension)

    def at_unit(self, ahead: int = 0) -> bool:
        """Whether a unit comes next: `min` is a minute unless a parenthesis follows."""
        return self.peek(ahead + 1) != "(" and find_unit(self.peek(ahead)) is not None

    def quantity(self, term: Term) -> Term:
        """Apply the units that follow a term, as in `2 m^2` and `1e-3 Pa.s`."""
        while self.at_unit() or (self.peek() == "." and self.at_unit(1)):
            if self.peek() == ".":
                self.take()
            unit = find_unit(self.take())
            assert unit is not None
            power = self.unit_power()
            dimension = combine(term.dimension or DIMENSIONLESS, unit.dimension, power)
            size = Decimal(repr(unit.size)) ** power
            if len(term.program) == 1 and isinstance(number := term.program[0], float):
                # In decimal, so that 0.07mm and 7e-5 are the same floating-point number.
                value = float(Decimal(repr(number)) * size)
                term = Term([value if math.isinf(number) else _finite(value)], dimension)
            else:
                term = _apply(np.multiply, [term, Term([float(size)], None)], dimension)
        return term

    def unit_power(self) -> int:
        if self.peek() != "^":
            return 1
        self.take()
        power = self.take() + self.take() if self.peek() == "-" else self.take()
        if not re.fullmatch(r"-?[1-9]", power):
            raise InputError(
                "the power of a unit is one digit; write (2m)^x to raise a quantity, and a "
                "toughness as 2MPa*sqrt(1m)"
            )
        return int(power)


def _finite(number: float) -> float:
    if math.isinf(number):
        raise InputError("a number is too large for floating point")
    return number
