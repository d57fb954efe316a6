"""Any text gives a value or our own error. The examples are the same at every run."""

import math
import os
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pmfrac._case.expression import parse_expression, parse_number
from pmfrac._case.names import SECTIONS
from pmfrac._case.parser import CONSTANTS, FUNCTIONS, VARIABLES
from pmfrac._case.table import read_table
from pmfrac._errors import InputError
from pmfrac._tables.units import UNIT_NAMES

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("PMFRAC_EXAMPLES", "150")),
    suppress_health_check=list(HealthCheck),
)


def soup(words):
    """Mostly meaningful words in any order, which get further than random text does."""
    pieces = st.one_of(st.sampled_from(words), st.sampled_from(words), st.text(max_size=2))
    return st.lists(pieces, max_size=10).map("".join)


NUMBERS = ["0", "1", "9", "0.5", "1e308", "1e-320", "1D9", "-1"]
SIGNS = [*"+-*/^(),.<> \"'#=\\−", "**", " and ", " not ", "=="]
VALUES = st.one_of(
    st.lists(st.sampled_from(NUMBERS), min_size=1, max_size=7).map(",".join),
    soup([*NUMBERS, *SIGNS, *UNIT_NAMES, *VARIABLES, *CONSTANTS, *FUNCTIONS]),
    st.sampled_from(["", "table", "power", "van_genuchten", "single_phase", "fault", "x", "~a"]),
)
NAMES = st.builds(
    lambda pair, label: "-" + pair[0].name(label if pair[0].label else "", pair[1]),
    st.sampled_from([(section, key) for section in SECTIONS.values() for key in section.options]),
    st.sampled_from(["", "", "left", "sand", "fault", "7", "pin", "other"]),
)
ARITHMETIC = st.recursive(
    st.sampled_from(["x", "2.0", "0.5", "3.0"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*/"), inner).map(" ".join),
        inner.map("-{}".format),
        inner.map("({})".format),
        inner.map("({})**2.0".format),
    ),
    max_leaves=8,
)


@seeded
@given(VALUES | st.text())
def test_any_expression(text):
    with suppress(InputError):
        values = parse_expression(text, "-load", "Pa", variables=list(VARIABLES))(np.eye(2))
        assert values.shape == (2,)
        assert np.isfinite(values).all()


@seeded
@given(ARITHMETIC)
def test_precedence_is_that_of_python(text):
    with suppress(ZeroDivisionError, OverflowError):
        expected = eval(text, {"x": 1.75})
        value = parse_expression(text, "-load", variables=["x"])(np.array([[1.75, 0.0]]))
        assert value[0] == pytest.approx(expected, rel=1e-12, abs=1e-12)


@seeded
@given(
    st.floats(-1e200, 1e200),
    st.sampled_from([("Pa", 1), ("kPa", 1e3), ("MPA", 1e6), ("gpa", 1e9), ("bar", 1e5)]),
    st.sampled_from(["", " ", "\t"]),
    st.sampled_from("eEdD"),
)
def test_any_quantity(number, unit, space, exponent):
    text = f"{number:.17e}".replace("e", exponent) + space + unit[0]
    assert math.isclose(parse_number(text, "Pa"), number * unit[1], rel_tol=1e-15, abs_tol=1e-300)
    with pytest.raises(InputError, match="wrong unit"):
        parse_number(text, "m")


@seeded
@given(st.lists(st.tuples(NAMES, VALUES), min_size=1, max_size=3), st.booleans())
def test_any_options(build, options, in_file):
    words = [word for option in options for word in option]
    with suppress(InputError):
        case = build(" ".join(words)) if in_file else build("", *words)
        assert case.rock(frozenset({"sand"})).porosity is not None
        assert case.fracture(frozenset({"fault"})).aperture is not None


@seeded
@given(st.binary() | soup([*SIGNS, "\n", "-rock_", "-bc_", "-probe_", "ux"]).map(str.encode))
def test_any_options_file(build, data):
    with suppress(InputError):
        assert build(data).fractures == ("fault",)


@seeded
@given(
    st.sampled_from(",;\t "),
    st.lists(st.lists(st.sampled_from(NUMBERS) | soup([*NUMBERS, *SIGNS]), min_size=2, max_size=2)),
)
def test_any_table(folder, delimiter, rows):
    rows = [["saturation_w", "capillary_pressure"], ["0.25", "2"], *rows]
    (folder / "law.csv").write_text("\n".join(map(delimiter.join, rows)), "utf-8")
    with suppress(InputError):
        table = read_table(folder / "law.csv", ["capillary_pressure"])
        assert (np.diff(table.saturation_w) > 0).all()
        assert (np.diff(table.columns["capillary_pressure"]) < 0).all()
