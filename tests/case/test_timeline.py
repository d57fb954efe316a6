"""The breaks of an expression in time, and its means, against closed forms."""

import math

import numpy as np
import pytest

from pmfrac._case.expression import parse_expression
from pmfrac._errors import InputError

POINTS = np.array([[0.5, 2.0], [3.0, -1.0]])
DAY = 86400.0


def _expression(text):
    return parse_expression(text, "-source", variables=("x", "y", "z", "t"))


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("x + t", []),
        ("t > 0", []),
        ("10day < t < 10.25day", [10, 10.25]),
        ("x*(t <= 3day) + (t >= 3day) + (t > 40day)", [3]),
        ("where(t/1day > 7, y, 2)", [7]),
        ("abs(t - 5day) < 1s", [5 - 1 / DAY, 5 + 1 / DAY]),
        ("t - floor(t/10day)*10day < 6hour", [0.25, 10, 10.25, 20, 20.25]),
        ("sin(2*pi*t/20day) > 0", [10, 20]),
        ("min(t/1day, 1) + floor(t/7day)", []),
        ("x < t/1day", []),
    ],
)
def test_breaks(text, days):
    assert _expression(text).breaks(0, 30 * DAY) / DAY == pytest.approx(days, rel=1e-14)


def test_a_break_is_the_very_time_that_was_written():
    assert _expression("0.1 <= t < 0.7 or t > 1.1day").breaks(0, 1e9).tolist() == [0.1, 0.7, 95040]


def test_corners_are_breaks_on_request():
    expression = _expression("min(t, 1) + floor(t/4) + abs(t - 2.5)")
    assert expression.breaks(0, 9, corners=True).tolist() == [1, 2.5, 4, 8]


@pytest.mark.parametrize(
    ("text", "start", "end", "integrals"),
    [
        ("x", 1, 3, [1, 6]),
        ("t", 2, 2 + 1e-3, [2.0005e-3] * 2),
        ("1e-5*(10day < t < 10.25day)", 0, 3000 * DAY, [0.216] * 2),
        ("t < 2", 1, 2, [1, 1]),
        ("t <= 2", 2, 3, [0, 0]),
        ("y*min(t, 1)", 0, 3, [5, -2.5]),
        ("floor(t)", 0, 100.5, [5000] * 2),
        ("t*(x < t < 2*x)", 0, 5, [0.375, 8]),
        ("exp(-x*t)", 0, 40, [2 * (1 - math.exp(-20)), 1 / 3]),
        ("sin(t)^2", 0, 200 * math.pi, [100 * math.pi] * 2),
        ("1/sqrt(t)", 0, 4, [4, 4]),
        ("y*exp(-(t - 137)^2)", 0, 1000, [2 * math.sqrt(math.pi), -math.sqrt(math.pi)]),
    ],
)
def test_means(text, start, end, integrals):
    means = _expression(text).mean(POINTS, start, end)
    assert means * (end - start) == pytest.approx(integrals, rel=1e-8, abs=0)


def test_a_step_of_no_length_has_the_value_at_its_end():
    assert _expression("x + t").mean(POINTS, 2, 2).tolist() == [2.5, 5]
    assert _expression("x + t").mean(np.empty((0, 2)), 0, 2).shape == (0,)


def test_refusals():
    with pytest.raises(InputError, match=r"-source.* switches more than the limit"):
        _expression("t - floor(t) < 0.5").breaks(0, 1e7)
    with pytest.raises(InputError, match="-source is not finite between"):
        _expression("sqrt(t - 1)").mean(POINTS, 0, 3)
