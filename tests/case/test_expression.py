import math

import numpy as np
import pytest

from pmfrac._case import limits
from pmfrac._case.expression import POSITIVE, POSITIVE_OR_INFINITE, parse_expression, parse_number
from pmfrac._errors import InputError

POINTS = np.array([[0.5, 2.0], [3.0, -1.0]])
VARIABLES = ("x", "y", "z", "t", "tip_distance")


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("4.857GPa", "Pa", 4.857e9),
        ("4 MPa", "Pa", 4e6),
        ("4\u00a0mpa", "Pa", 4e6),
        ("4*MPA", "Pa", 4e6),
        ("(1+1) bar", "Pa", 2e5),
        ("1.0D+9", "Pa", 1e9),
        ("−16MPa", "Pa", -16e6),
        ("1.5×10^3", "Pa", 1500),
        ("0.07mm", "m", 7e-5),
        ("3µm", "m", 3e-6),
        ("2year", "s", 2 * 365.25 * 86400),
        ("1day + 2 hours + 1min", "s", 93660),
        ("min(1min, 90s)", "s", 60),
        ("1mD", "m2", 9.869233e-16),
        ("2 cm^2", "m2", 2e-4),
        ("2 cm²", "m2", 2e-4),
        ("1e-3 Pa.s", "Pa.s", 1e-3),
        ("1e-3 Pa s", "Pa.s", 1e-3),
        ("1 mPa·s", "Pa.s", 1e-3),
        ("86400 m3/day", "m3/s", 1),
        ("9.81 m s^-2", "m/s2", 9.81),
        ("6/min", "1/s", 0.1),
        ("1000*10*2km", "Pa", 2e7),
        ("15%", "", 0.15),
        ("-2^2", "", -4),
        ("2**3**2", "", 512),
        ("2^-1*4", "", 2),
        ("8/4/2 - 1 - 1", "", -1),
        ("1 or 0 and 0", "", 1),
        ("not 1 > 2", "", 1),
        ("(1>0) + (2>0) - (3>0)", "", 1),
        ("3 > 2 > 1", "", 1),
        ("atan2(1, 0)", "", math.pi / 2),
    ],
)
def test_constants(text, unit, value):
    assert parse_number(text, unit) == value


@pytest.mark.parametrize(
    "name",
    "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh floor".split(),  # noqa: SIM905
)
def test_functions_are_those_of_mathematics(name):
    assert parse_number(f"{name}(0.3)") == pytest.approx(getattr(math, name)(0.3), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("7", [7, 7]),
        ("-X*2 + y + z", [1, -7]),
        ("4MPa*(t>1day)", [4e6, 4e6]),
        ("t/2day", [1, 1]),
        ("0 < x <= 50cm", [1, 0]),
        ("where(y > 0, sqrt(2*y), 1/x)", [2, 1 / 3]),
        ("max(x, y, 2.5) * sign(y) + abs(y)", [4.5, -2]),
        ("1 + exp(-tip_distance^2)", [2, 1]),
    ],
)
def test_fields(text, values):
    expression = parse_expression(text, "-load", "Pa", variables=VARIABLES)
    assert expression(POINTS, 2 * 86400, np.array([0, np.inf])).tolist() == values
    assert expression(np.empty((0, 3)), 0, np.empty(0)).shape == (0,)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("4mm", "wrong unit: this is a length"),
        ("4*mm", "wrong unit"),
        ("4mm*(x>0)", "wrong unit"),
        ("max(1day, 5)", "wrong unit: this is a time"),
        ("1MPa + 1m", "a pressure and another a length"),
        ("x > 1day", "a time and another a length"),
        ("4mPa", "ambiguous"),
        ("4MPaa", "did you mean MPa"),
        ("sqr(2)", "did you mean sqrt"),
        ("2x", "operator is missing"),
        ("1 000", "operator is missing"),
        ("(1", "parenthesis is missing"),
        ("atan2(1)", "takes 2"),
        ("1+", "missing"),
        ("t", "cannot depend on t"),
        ("0/0", "not a number"),
        ("9**9**9", "overflows"),
        ("1e999", "too large"),
        ("0", "must be > 0 or inf"),
        ("__import__('os')", "unexpected"),
        ("x.real", "unexpected"),
        ("1+" * limits.EXPRESSION_CHARACTERS + "1", "longer than the limit"),
        ("(" * 2000 + "1" + ")" * 2000, "deeper than the limit"),
        ("abs(" * 1000 + "1" + ")" * 1000, "deeper than the limit"),
        ("-" * 2000 + "1", "deeper than the limit"),
        ("1^" * 2000 + "1", "deeper than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_expression(text, "-modulus", "Pa", POSITIVE_OR_INFINITE, ("x",))


def test_a_long_sum_is_not_deep():
    expression = parse_expression("+".join(["x"] * 4000), "-load", variables=VARIABLES)
    assert expression(POINTS).tolist() == [2000, 12000]


@pytest.mark.parametrize(("text", "value"), [("y", "-1"), ("sqrt(y)", "nan"), ("9^9^x", "inf")])
def test_a_field_out_of_range_names_option_value_and_position(text, value):
    expression = parse_expression(text, "-rock_young", "Pa", POSITIVE, VARIABLES)
    with pytest.raises(InputError) as error:
        expression(POINTS)
    assert str(error.value) == f"-rock_young is {value} at (3, -1), but must be > 0"
