"""Schedules from CSV files, and the times that the options ask a run to land on."""

import numpy as np
import pytest

from pmfrac._case import build_case, read_options
from pmfrac._errors import InputError

DAY = 86400.0
BASE = (
    "-mesh a.msh -physics single_phase -rock_permeability 1e-15 -time_end 10day "
    "-well_inj_point 0,0 -well_inj_rate"
)
RATES = "time (day),rate (m3/day)\n0,86400\n1,86400\n2,259200\n4,0\n"
ORIGIN = np.zeros((1, 2))


@pytest.fixture
def case_of(tmp_path):
    def build(value, table=RATES):
        (tmp_path / "a.msh").touch()
        (tmp_path / "rates.csv").write_text(table)
        (tmp_path / "case.opts").write_text(f"{BASE} {value}")
        raw = read_options(["-options_file", str(tmp_path / "case.opts")])
        return build_case(raw, 2, [("rock", 1, 2)])

    return build


@pytest.mark.parametrize(
    ("value", "rates", "breaks", "volume"),
    [
        ("rates.csv", [1, 1, 3, 0], [2, 4], 8),
        ("-2*stepwise(rates.csv, rate)", [-2, -2, -6, 0], [2, 4], -16),
        ("interpolate(rates.csv)", [1, 2, 1.5, 0], [1, 2, 4], 6),
        ("interpolate(rates.csv)*(t < 3day)", [1, 2, 0, 0], [1, 2, 3, 4], 5.25),
        ("interpolate(rates.csv) > 2", [0, 0, 0, 0], [1, 1.5, 2, 8 / 3, 4], 7 / 6),
    ],
)
def test_values_breaks_and_integral(case_of, value, rates, breaks, volume):
    case = case_of(value)
    rate = case.wells["inj"].rate
    assert [rate(ORIGIN, days * DAY)[0] for days in (0, 1.5, 3, 9)] == pytest.approx(rates)
    assert np.array(case.time.breaks) / DAY == pytest.approx(breaks, rel=1e-13)
    assert rate.mean(ORIGIN, 0, 10 * DAY)[0] * 10 == pytest.approx(volume, rel=1e-13)
    # The options that a run records give the same run from any folder.
    assert case_of(case.in_force["well_inj_rate"]).wells["inj"].rate == rate


@pytest.mark.parametrize(
    "table",
    [
        "t,q\n0,1\n172800,3\n",
        "Pump test\nDays;Rate\n0;1,0\n2;3,0\n",
        "time_h\tother\tinj\n0\t7\t1\n48\t7\t3\n",
        "inj_rate,prod_rate,time\n1,7,0\n3,7,2 days\n",
        "date,rate\n2032-02-28,1\n2032-03-01 00:00,3\n",
        "day,rate\n0,1\n2,1\n2,3\n",
    ],
)
def test_forms(case_of, table):
    case = case_of("rates.csv", table)
    assert case.time.breaks == (2 * DAY,)
    assert case.wells["inj"].rate.mean(ORIGIN, DAY, 3 * DAY)[0] == pytest.approx(2)


def test_a_linear_schedule_jumps_where_a_time_stands_twice(case_of):
    case = case_of("interpolate(rates.csv)", "t,rate\n0,0\n2,2\n2,5\n4,7\n")
    assert case.time.breaks == (2, 4)
    assert case.wells["inj"].rate.mean(ORIGIN, 0, 4)[0] == pytest.approx(3.5)


def test_a_late_start_is_named(case_of):
    (warning,) = case_of("rates.csv", "t,rate\n5,1\n").account.warnings
    assert "rates.csv starts at t = 5 s" in warning


@pytest.mark.parametrize(
    ("value", "table", "cause"),
    [
        ("rates.csv", "t,rate\n0,1\n5,2\n3,1\n", "line 4: the time is earlier"),
        ("rates.csv", "t,rate\n0,1\n5,2\n5,3\n", "line 3: .* never holds"),
        ("rates.csv", "t,rate\n0,1\n5,\n", "line 3"),
        ("rates.csv", "t,rate (MPa)\n0,1\n", "wrong unit"),
        ("rates.csv", "t (m),rate\n0,1\n", "wrong unit"),
        ("rates.csv", "t,a,b\n0,1,2\n", r"choose one, as in stepwise\(rates.csv, b\)"),
        ("rates.csv", "date,rate\n01/02/2031,1\n", "line 2: .* is no date"),
        ("rates.csv", "t;rate\n0;1,250\n", "1,250"),
        ("stepwise(rates.csv)", "0,1\n5,2\n", "needs a header that names time"),
        ("stepwise(rates.csv)", "x,rate\n0,1\n", "is a table of places"),
        ("nearest(rates.csv)", RATES, "is a table of times; use stepwise"),
        ("1 -rock_porosity rates.csv", "t,porosity\n0,0.1\n", "cannot depend on t"),
        ("1 -output_interval 1", RATES, "lost its unit"),
        ("1 -time_tolerance 0", RATES, "must be in"),
        ("1 -probe_a 1,2,3", RATES, "z must be 0"),
    ],
)
def test_refusals(case_of, value, table, cause):
    with pytest.raises(InputError, match=cause):
        case_of(value, table)


def test_output_at_an_interval_leaves_no_slivers(case_of):
    case = case_of("1 -time_end 0.7 -output_interval 0.1 -output_times 0.25,0.6/3*2")
    assert case.output.times == (0.1, 0.2, 0.25, 0.3, 0.6 / 3 * 2, 0.5, 0.6)
