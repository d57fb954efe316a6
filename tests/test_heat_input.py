"""Heat's input: degrees Celsius, lost units, and fluids that cannot be as they are given."""

import pytest
from small_cases import on_block, run
from test_heat import ALONE, WATER

from pmfrac import InputError
from pmfrac.verify._shared.boxes import grid
from pmfrac.verify._study import Study

AT_THE_START = {"time_end": "2year", "time_step": "1year", "max_steps": 0}
BASE = WATER | AT_THE_START | {"bc_top_pressure_w": "1MPa", "rock_initial_pressure": "1MPa"}
BASE |= {"well_a_point": "0.2,1.3", "well_a_rate": 1e-9, "rock_biot_modulus": 1e9}
TABLES = {
    "CELSIUS": "time (year),rise (degC)\n0,10\n1,5\n",
    "KELVINS": "time (year),temperature (K)\n0,300\n1,310\n",
    "BARE": "time (year),temperature\n0,300\n1,25\n",
}


def start(folder, changes):
    options = dict(BASE | changes)
    for name, rows in TABLES.items():
        (path := folder / f"{name.lower()}.csv").write_text(rows)
        for key in changes:
            if name in str(options[key]):
                options[key] = options[key].replace(name, f"stepwise({path})")
    return run(folder / "out", on_block(folder, options))


@pytest.mark.parametrize(
    "text",
    [
        "283K + 5degC",
        "283K + (5degC)",
        "283K + where(t < 1, 5degC, 0degC)",
        "5degC + 283K",
        "5degC + KELVINS",
        "2*(5degC)",
        "-(5degC)",
        "20degC + CELSIUS",
        "333K + CELSIUS",
        "333K - 0.5*CELSIUS",
    ],
)
def test_a_difference_in_degrees_celsius_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="differences are in K"):
        start(tmp_path, {"well_a_temperature": text})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"well_a_temperature": "20C"}, "write 20degC, not 20C"),
        ({"well_a_temperature": "where(t < 1, 20deg, 300)"}, "write 20degC, not 20deg"),
        ({"temperature": "-5 °"}, "write -5degC"),
        ({"well_a_temperature": "212degF"}, "212degF is 100degC"),
        ({"well_a_temperature": "20grad"}, "and degC for a temperature"),
        ({"viscosity_activation_w": "1800degC"}, "write K here"),
        ({"rock_temperature": 300}, "did you mean -rock_initial_temperature"),
    ],
)
def test_a_wrong_spelling_is_told_the_right_one(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        start(tmp_path, changes)


def test_a_degree_that_divides_is_a_kelvin(tmp_path):
    options = ALONE | {"rock_thermal_conductivity": "2.5W/m/degC", "bc_top_heat_inflow": 25}
    options |= {"bc_bottom_temperature": "0°C + 0*sin(30deg)", "probe_p": "0.5,1.9"}
    results = run(tmp_path / "out", on_block(tmp_path, options | {"fractures": None}))
    assert results.probe("p")["temperature"] == pytest.approx(273.15 + 9)


SOLID = {"physics": "mechanics,single_phase,heat", "rock_young": 1e9, "rock_poisson": 0.2}
SOLID |= {"fractures": None, "bc_left_ux": 0, "bc_bottom_uy": 0}
DOUBTS = {
    "cold": (
        {
            "rock_initial_temperature": "180 - 0.03*y",
            "well_a_temperature": "BARE",
            "bc_left_temperature": "where(t < 1.5year, 300, 40)",
        },
        [
            "-rock_initial_temperature reaches 179.9",
            "-well_a_temperature reaches 25 K",
            "-bc_left_temperature reaches 40 K",
        ],
    ),
    "units": (
        {
            "rock_cap_initial_temperature": "10degC + 3000*y",
            "temperature": 300,
            "rock_heat_capacity": 900,
            "rock_cap_heat_capacity": 2.2,
            "heat_capacity_w": 4.18,
            "rock_thermal_expansion": 0.024,
            "bc_bottom_heat_inflow": "65MW/m2",
        },
        [
            "at which rock melts",
            "900 J/m3/K, where rock has about 2e6. It is per volume",
            "2.2MJ/m3/K?",
            "4.18kJ/kg/K?",
            "-rock_thermal_expansion is 0.024",
            "-bc_bottom_heat_inflow is 6.5e+07 W/m2",
        ],
    ),
    "no expansion": (SOLID, ["there is no -rock_thermal_expansion"]),
    "no heat": ({"physics": "single_phase", "heat_capacity_w": 4000}, ["without heat."]),
    "sound": ({"bc_bottom_heat_inflow": 65, "well_a_temperature": "CELSIUS + 2K"}, []),
}


@pytest.mark.parametrize("case", DOUBTS)
def test_likely_slips_are_named_before_the_first_step(tmp_path, case):
    changes, expected = DOUBTS[case]
    warnings = start(tmp_path, changes).summary["warnings"]
    warnings = [text for text in warnings if "no effect" not in text or case == "no heat"]
    assert len(warnings) == len(expected), warnings
    assert all(any(words in text for text in warnings) for words in expected), warnings


@pytest.mark.mpi
def test_the_earths_heat_flow_in_watts_and_molten_rock_are_named(shared_path):
    options = {key: ALONE[key] for key in ALONE if key != "fractures"}
    options |= {"mesh": grid(Study(shared_path), (0, 0, 1000, 1000), 4, 4)}
    options |= {"bc_top_temperature": 283, "bc_bottom_heat_inflow": 65}
    warnings = "\n".join(run(shared_path / "out", options).summary["warnings"])
    assert "is 65 W/m2 in the mean, where the Earth" in warnings and "rock melts" in warnings


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rock_initial_temperature": "200degC"}, "at time 0 .* 473.15 K and 1e.06 Pa boils"),
        ({"rock_cap_initial_temperature": "-2degC", "temperature": 300}, "at time 0 .* outside"),
        ({"well_a_temperature": "where(t < 1year, 5degC, -5degC)"}, "inject at 268.15 K"),
        ({"rock_initial_temperature": 25}, "-rock_initial_temperature at the middle .* is 25 K"),
    ],
)
def test_impossible_water_is_bad_input(shared_path, changes, message):
    pytest.importorskip("CoolProp")
    with pytest.raises(InputError, match=message):
        run(shared_path / "out", on_block(shared_path, BASE | {"fluid_w": "water"} | changes))


def test_the_temperature_of_a_shut_well_may_be_anything(tmp_path):
    pytest.importorskip("CoolProp")
    changes = {"fluid_w": "water", "well_a_rate": "1e-9*(t > 1year)"}
    results = start(tmp_path, changes | {"well_a_temperature": "where(t > 1year, 20degC, 0degC)"})
    assert not results.summary["warnings"]
