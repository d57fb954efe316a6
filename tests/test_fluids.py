"""Compressible fluids and flat capillary curves, against their formulas and conservation."""

import sys

import numpy as np
import pytest
from scipy.integrate import quad
from small_cases import DRYING, assert_same_table, on_block, run

from pmfrac import InputError, Results, SolverError
from pmfrac._case import named_fluids
from pmfrac._case.fluids import Liquid, TabulatedFluid, read_fluid_table
from pmfrac._flow.laws import density
from pmfrac._flow.laws.capillarity import TabulatedCapillarity
from pmfrac.verify._shared.balances import ENERGY_TOLERANCE
from pmfrac.verify._study import Study

mpi = pytest.mark.mpi
ROWS = np.array([[1e6, 4e6, 9e6], [20.0, 90.0, 700.0], [1e-5, 2e-5, 6e-5]])
LAWS = {
    "liquid": (
        Liquid(900, 1e-3, 1e-7, 1e6),
        lambda p: 900 * np.exp(1e-7 * (p - 1e6)),
        lambda _: 1e-3,
    ),
    "table": (
        TabulatedFluid("", *ROWS, (1e6, 9e6)),
        lambda p: np.interp(p, ROWS[0], ROWS[1]),
        lambda p: np.interp(p, ROWS[0], ROWS[2]),
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_law_has_its_density_and_its_integrals(name):
    fluid, rho, mu = LAWS[name]
    law, pressures = density.density_law(fluid, 3e6), np.array([1.2e6, 2.9999e6, 3.5e6, 8e6])
    rows = law.at(pressures)
    np.testing.assert_allclose(law.density * rows[density.DENSITY], rho(pressures), rtol=1e-13)
    for row, integrand in (
        (density.ENTHALPY, lambda p: law.density / rho(p)),
        (density.PSEUDO_PRESSURE, lambda p: rho(p) / mu(p) * law.viscosity / law.density),
    ):
        exact = [quad(integrand, 3e6, end, points=[4e6])[0] for end in pressures]
        np.testing.assert_allclose(rows[row] - 3e6, exact, rtol=1e-9)


def test_a_liquid_goes_on_smoothly_to_any_pressure_of_an_iterate():
    law = density.density_law(LAWS["liquid"][0], 3e6)
    pressures = np.array([law.span[1] - 1e3, law.span[1] + 1e3, 1e9, 1e13])
    rows, steps = law.at(pressures), 1e-6 * pressures
    slopes = (law.at(pressures + steps) - law.at(pressures - steps)) / (2 * steps)
    np.testing.assert_allclose(rows[1:, 0], rows[1:, 1], rtol=1e-3)
    np.testing.assert_allclose(
        slopes[[density.DENSITY, density.ENTHALPY, density.PSEUDO_PRESSURE]],
        [rows[density.DENSITY_SLOPE], 1 / rows[density.DENSITY], rows[density.FLUIDITY]],
        rtol=1e-5,
    )


@pytest.mark.parametrize(("name", "temperature"), [("CO2", 308.15), ("H2", 300), ("water", 450)])
def test_a_named_fluid_follows_coolprop(name, temperature):
    """At 35 degrees Celsius, CO2 is near its critical point."""
    coolprop = pytest.importorskip("CoolProp.CoolProp")
    rows, pressures = named_fluids.tabulate(name, temperature)[0], np.linspace(1.1e6, 3e7, 300)
    for row, key in zip(rows[1:], "DV", strict=True):
        exact = coolprop.PropsSI(key, "P", pressures, "T", temperature, name)
        np.testing.assert_allclose(np.interp(pressures, rows[0], row), exact, rtol=5e-4)


def test_a_table_is_read_with_its_units_in_any_order(tmp_path):
    (tmp_path / "a.csv").write_text("rho (g/cm3);P [bar];visc (cP)\n0,7;90;0,06\n0,02;10;0,01\n")
    columns = read_fluid_table(tmp_path / "a.csv").columns
    np.testing.assert_allclose(list(columns.values()), ROWS[:, [0, 2]])


GAS = {
    "physics": "single_phase",
    "fractures": "flat,steep",
    "fluid_w": "ideal_gas",
    "molar_mass_w": 0.029,
    "viscosity_w": 2e-5,
    "temperature": 300,
    "rock_permeability": 1e-14,
    "rock_initial_pressure": "2MPa",
    "fracture_aperture": "0.1mm",
    "fracture_transmissibility": 1e-11,
    "time_end": 100,
    "time_step": 20,
}


def table_of(folder, rows="1e6,20\n9e6,700"):
    return {"fluid_w": Study(folder).write("gas.csv", f"pressure,density\n{rows}\n")}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"temperature": None}, "-temperature is missing.*ideal_gas"),
        ({"viscosity_w": None}, "-viscosity_w is missing"),
        ({"molar_mass_w": 29}, "-molar_mass_w"),
        ({"fluid_w": "C02"}, "did you mean CO2"),
        ({"fluid_w": "CO2", "temperature": 50}, "only from 216"),
        ({"rock_initial_pressure": 0}, "initial state.*absolute"),
        ({"bc_top_pressure_w": -1}, "on the boundary.*absolute"),
        ("1e6,20\n9e6,10", "line 3: the density must not fall"),
        ("1e6,20\n1e6,30", "same pressure"),
        ("3e6,20\n9e6,700", "initial state.*gas.csv holds only down to 3e\\+06"),
    ],
)
def test_refusals(tmp_path, changes, message):
    changes = table_of(tmp_path, changes) if isinstance(changes, str) else changes
    with pytest.raises(InputError, match=message):
        run(tmp_path / "out", on_block(tmp_path, GAS | changes))


def test_without_coolprop_a_name_is_refused_with_advice(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "CoolProp", None)
    with pytest.raises(InputError, match="pip install CoolProp"):
        run(tmp_path / "out", on_block(tmp_path, GAS | {"fluid_w": "methane"}))


@mpi
def test_leaving_a_table_ends_the_run(shared_path):
    case = GAS | table_of(shared_path) | {"well_a_group": "flat", "well_a_mass_rate": 2}
    with pytest.raises(SolverError, match=r"gas.csv holds only up to 9e\+06"):
        run(shared_path / "out", on_block(shared_path, case))
    assert Results(shared_path / "out").rock_field("pressure_w").max() < 9e6


@pytest.mark.parametrize("radius", [None, 1e-3])
def test_a_gas_cannot_give_more_than_it_has(tmp_path, radius):
    well = {"well_a_point": (0.45, 1.3), "well_a_mass_rate": -0.1, "well_a_radius": radius}
    with pytest.raises(SolverError, match="absolute, and must be above 0"):
        run(tmp_path / "out", on_block(tmp_path, GAS | well | {"time_step_min": 5}))
    assert Results(tmp_path / "out").fractures["pressure_w"].min() > 0


@mpi
@pytest.mark.parametrize("scheme", ["tpfa", "hfv"])
def test_a_gas_under_gravity_settles_to_the_barometric_law(shared_path, scheme):
    case = GAS | {"gravity": (0, -1e5), "bc_bottom_pressure_w": "2MPa", "flow_scheme": scheme}
    faces = run(shared_path / "out", on_block(shared_path, case | {"time_end": None})).fractures
    exact = 2e6 * np.exp(-0.029 * 1e5 * (faces["y"] - 1) / (8.314462618 * 300))
    np.testing.assert_allclose(faces["pressure_w"], exact, rtol=1e-8)


SHORT = DRYING | {"time_end": "30min", "density_nw": 2, "gravity": (0, -9.81)}
LAYER = {"fracture_layer_width": "5mm", "fracture_layer_porosity": 0.3}


def test_a_vanishing_compressibility_gives_the_incompressible_results(tmp_path):
    case = on_block(tmp_path, SHORT | LAYER)
    plain = run(tmp_path / "plain", case)
    slight = run(tmp_path / "slight", case | {"compressibility_w": 1e-18, "compressibility_nw": 0})
    assert_same_table({k: slight.fractures[k] for k in plain.fractures}, plain.fractures, 1e-5)
    np.testing.assert_allclose(plain.history["rock_mass_nw"], 2 * plain.history["rock_volume_nw"])


@mpi
@pytest.mark.parametrize("model", ["standard", "linearised"])
def test_the_energy_balance_of_a_compression_is_tight(shared_path, model):
    """What implicit Euler dissipates is of second order, so a missing term would show."""
    case = (
        SHORT | LAYER | {"compressibility_w": 1e-8, "compressibility_nw": 2e-7, "flow_model": model}
    )
    case |= {name: None for name in DRYING if name.startswith("bc_") and "ure_" in name + "_"}
    case |= {"bc_bottom_saturation_nw": None, "rock_initial_saturation_nw": 0.1}
    case |= {"fracture_capillary_scale": "5MPa", "fracture_initial_saturation_nw": 1 - 0.9**4}
    case |= {"gravity": None, "bc_bottom_load": "0.5MPa + 100*t", "time_step": 10, "time_end": 30}
    history = run(shared_path / "out", on_block(shared_path, case)).history
    defect, gain = history["energy_defect"][1:], np.abs(np.diff(history["fluid_energy"]))
    assert (defect <= ENERGY_TOLERANCE * history["energy_scale"][1:]).all()
    assert (np.abs(defect) < 0.02 * gain).all()


def test_the_hydrogen_example_keeps_the_gas_that_it_makes(tmp_path):
    pytest.importorskip("CoolProp")
    case = {"options_file": Study(tmp_path).example("hydrogen"), "max_steps": 2}
    history = run(tmp_path / "out", case).history
    gas = history["rock_mass_nw"] + history["fracture_mass_nw"]
    np.testing.assert_allclose(gas, 0.01 * history["time"] / (365.25 * 86400), rtol=1e-6)


def test_a_flat_curve_is_exact_and_its_inverse_is_one():
    saturations, pressures = np.array([0.2, 0.4, 0.7, 1.0]), np.array([5e4, 1e4, 1e4, 0.0])
    law, inside = TabulatedCapillarity(saturations, pressures), np.linspace(0.41, 0.69, 9)
    assert (law.pressure(inside)[0] == 1e4).all()
    tilted = law.tilted()
    np.testing.assert_allclose(tilted.pressure(inside)[0], 1e4, rtol=1e-6)
    np.testing.assert_allclose(tilted.saturation(tilted.pressure(inside)[0])[0], inside, atol=1e-8)


FLOOD = {
    "physics": "two_phase",
    "fractures": "flat,steep",
    "viscosity_nw": 2e-3,
    "rock_porosity": 0.2,
    "rock_permeability": 1e-14,
    "fracture_aperture": "0.1mm",
    "fracture_transmissibility": 1e-11,
    **{f"{medium}_relperm": "power" for medium in ("rock", "fracture")},
    **{f"{medium}_relperm_exponent": 2 for medium in ("rock", "fracture")},
    **{f"{medium}_initial_saturation_nw": 0.9 for medium in ("rock", "fracture")},
    "bc_left_inflow_w": 1e-5,
    "bc_right_pressure_w": 0,
    "bc_right_saturation_nw": 0.9,
    "time_end": 4000,
    "time_step": 1000,
    "time_step_growth": 1,
}


@mpi
@pytest.mark.parametrize("scheme", ["tpfa", "hfv"])
def test_no_capillarity_is_the_limit_of_a_small_one_with_fractures(shared_path, scheme):
    case, media = on_block(shared_path, FLOOD | {"flow_scheme": scheme}), ("rock", "fracture")
    table = Study(shared_path).write("zero.csv", "sw,pc\n0.1,0\n0.9,0\n")
    none = {"rock_capillary": "table", "rock_capillary_table": table, "fracture_capillary": "none"}
    small = {f"{medium}_capillary": "corey" for medium in media}
    small |= {f"{medium}_capillary_scale": 0.1 for medium in media}
    exact, near = (run(shared_path / str(n), case | laws) for n, laws in enumerate((none, small)))
    assert exact.summary["step_cuts"] == 0
    assert (exact.rock_field("pressure_nw") == exact.rock_field("pressure_w")).all()
    change = exact.rock_field("saturation_nw") - near.rock_field("saturation_nw")
    assert np.abs(change).max() < 1e-3
