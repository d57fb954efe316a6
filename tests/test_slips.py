"""Slips in the input of an operation, and readings that must be right without any flow."""

from dataclasses import replace

import numpy as np
import pytest
from small_cases import run, simulation_of

from pmfrac import InputError, SolverError
from pmfrac._case import build_case, read_options
from pmfrac._case.changes import changes
from pmfrac._case.expression import parse_number
from pmfrac._case.fluids import read_fluid_table
from pmfrac._flow.wells.collection import Wells
from pmfrac.verify._shared.boxes import grid
from pmfrac.verify._study import Study

DAY, ORIGIN = 86400.0, np.zeros((1, 2))
TWO_WELLS = (
    "-mesh a.msh -physics single_phase -rock_permeability 1e-15 -time_end 30day "
    "-well_Inj_point 0,0 -well_Inj_rate a.csv -well_Out_point 1,0 -well_Out_rate b.csv"
)
STEADY = "t,rate\n0,1\n"


@pytest.fixture
def case_of(tmp_path):
    def build(first=STEADY, second=STEADY, more=""):
        files = {"a.msh": "", "a.csv": first, "b.csv": second, "c.opts": f"{TWO_WELLS} {more}"}
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        raw = read_options(["-options_file", str(tmp_path / "c.opts")])
        return build_case(raw, 2, [("rock", 1, 2)])

    return build


def test_dated_schedules_share_their_origin(case_of):
    late = "date,rate\n2031-01-15,-1\n2031-01-21,0\n"
    case = case_of(late, "date,rate\n2031-01-01,1\n2031-01-05,0\n")
    assert case.time.breaks == (4 * DAY, 20 * DAY)
    assert "Time 0 is 2031-01-01" in case.account.notes[0]
    (warning,) = case.account.warnings
    assert "a.csv starts on 2031-01-15" in warning
    with pytest.raises(InputError, match="is now 2031-01-15"):
        changes(case.account.model, case_of(late, late).account.model, 2)
    with pytest.raises(InputError, match="time zone"):
        case_of(late, "date,rate\n2031-01-01 00:00+01:00,1\n")


@pytest.mark.parametrize(
    "table",
    [
        "Date,Inj,Out,Comment\n2031-01-01,1,0,start\n2031-01-03,3,0,\n",
        "Date;Inj;Out;Comment\n2031-01-01;1,0;0;\n2031-01-03;3,0;0;up\n",
        "Elapsed time (hr),Inj rate,Out rate\n0,1,0\n48,3,0\n",
        "time (d),Inj (m2/d)\n0,86400\n2,259200\n",
    ],
)
def test_forms_of_a_schedule(case_of, table):
    case = case_of(table)
    rates = [case.wells["Inj"].rate(ORIGIN, days * DAY)[0] for days in (1.9, 2.1)]
    assert rates == pytest.approx([1, 3]) and not case.account.warnings


@pytest.mark.parametrize(
    ("table", "more", "words"),
    [
        ("t,Out (m2/s)\n0,1\n", "", "well out. If that is meant, name it, as in stepwise("),
        ("time,rate\n0,1\n10,2\n20,0\n", "", "over at t = 20 s"),
        (STEADY, "-temperature 47", "write 47degC"),
        (STEADY, "-compressibility_w 1e-4", "more than any liquid"),
    ],
)
def test_warnings(case_of, table, more, words):
    assert words in " ".join(case_of(table, more=more).account.warnings)


@pytest.mark.parametrize(
    ("table", "more", "words"),
    [
        ("clock,rate\n0,1\n", "", "time or date.*its columns are clock, rate"),
        (STEADY, "-well_Inj_bhp 1bar", "did you mean -well_Inj_pressure"),
        (STEADY, "-temperature 2*20degC", "plain number"),
    ],
)
def test_refusals(case_of, table, more, words):
    with pytest.raises(InputError, match=words):
        case_of(table, more=more)


def test_units(case_of):
    assert case_of(more="-temperature 47 degC").temperature == 320.15
    assert parse_number("2 1/bar", "1/Pa") == pytest.approx(2e-5)
    assert parse_number("86400 m3/d", "m3/s") == pytest.approx(1)


def test_a_misspelt_viscosity(tmp_path):
    (tmp_path / "a.csv").write_text("p,rho,viscocity\n1,1,1\n2,2,1\n")
    with pytest.raises(InputError, match="viscocity would be skipped"):
        read_fluid_table(tmp_path / "a.csv")


def section(folder, **more):
    return {
        "mesh": grid(Study(folder), (0, -1100, 100, -1000), 4, 4),
        "physics": "single_phase",
        "rock_permeability": "50mD",
        "rock_porosity": 0.2,
        "rock_biot_modulus": "1GPa",
        "gravity": (0, -10),
        "initial_datum": -1050,
        "initial_pressure": "10.5MPa",
        "time_end": 600,
        "time_step": 300,
        "well_a_path": (40, -1005, 40, -1040),
        "well_a_radius": 0.1,
        "well_a_rate": 0,
    } | more


@pytest.mark.mpi
def test_gauges_in_a_gas_cap_read_the_gas_column(shared_path):
    options = section(
        shared_path,
        physics="two_phase",
        density_nw=100,
        viscosity_nw=2e-5,
        rock_capillary="none",
        rock_relperm="power",
        rock_relperm_exponent=2,
        rock_residual_w=0.2,
        initial_contact=-1050,
        probe_top=(10, -1005),
    )
    results, expected = run(shared_path / "out", options), 10.5e6 - 100 * 10 * 45
    assert results.probe("top")["pressure_nw"] == pytest.approx(expected, abs=100)
    assert results.wells["pressure"] == pytest.approx(expected, abs=100)


@pytest.mark.parametrize(("datum", "warns"), [(1050, True), (-1050, False), (0, False)])
def test_a_depth_for_a_height(tmp_path, datum, warns):
    with simulation_of(section(tmp_path, initial_datum=datum)) as simulation:
        assert ("not a depth" in " ".join(simulation.case.account.warnings)) == warns


@pytest.mark.mpi
def test_a_well_that_its_limit_stops(shared_path):
    options = section(shared_path, well_a_rate=1e-5, well_a_pressure=350)
    results = run(shared_path / "out", options)
    (warning,) = results.summary["warnings"]
    assert "limit of 350 Pa is below the 1.005e+07 Pa" in warning
    assert list(results.wells["at_pressure"]) == [0, 1, 1]


def test_a_path_that_starts_outside_the_mesh(tmp_path):
    (tmp_path / "a.csv").write_text("p,rho,mu\n-1e7,999,1e-3\n1e8,1010,1e-3\n")
    options = section(tmp_path, well_a_path=(40, 0, 40, -1040), well_a_rate=-1e-4)
    with simulation_of(options) as simulation:
        assert "first point, outside the mesh" in simulation.wells.places["a"].feeds
    with pytest.raises(SolverError, match=r"the well a flows at -.*gives a well a limit"):
        run(tmp_path / "out", options | {"fluid_w": tmp_path / "a.csv"})


def test_a_well_with_a_limit_is_not_told_to_get_one(tmp_path):
    (tmp_path / "a.csv").write_text("p,rho,mu\n9e6,999,1e-3\n1e8,1010,1e-3\n")
    options = section(tmp_path, fluid_w=tmp_path / "a.csv", well_a_rate=-1, well_a_pressure="5MPa")
    with pytest.raises(SolverError, match="limit must be a pressure that the fluid can have"):
        run(tmp_path / "out", options)


def test_a_rate_is_delivered_however_soft_the_liquid(tmp_path):
    options = section(tmp_path, gravity=(0, 0), compressibility_w=1e-4, well_a_rate=-2e-4)
    del options["well_a_path"]
    options["well_a_point"] = (40, -1040)
    with pytest.raises(InputError, match="Check the unit of -compressibility_w"):
        run(tmp_path / "refused", options)
    results = run(tmp_path / "out", options | {"reference_pressure": "10.5MPa"})
    assert results.wells["rate_w"][1:] == pytest.approx(-2e-4)


def test_the_audit_refuses_a_well_that_is_off_its_rate(tmp_path, monkeypatch):
    true = Wells.readings
    monkeypatch.setattr(
        Wells, "readings", lambda *given: (replace(each, delivered=2e-5) for each in true(*given))
    )
    with pytest.raises(SolverError, match="delivers 2e-05 in place of its rate of 1e-05"):
        run(tmp_path / "out", section(tmp_path, well_a_rate=1e-5, time_step_min=200))
