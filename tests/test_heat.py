"""Heat: closed forms on small meshes, conservation, extrema, ranks, restarts and refusals."""

import re
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose
from output.reports import Page
from small_cases import (
    CONTACT,
    DRYING,
    assert_same_table,
    on_block,
    run,
    run_alone,
    simulation_of,
)
from test_bedding import TILTED
from test_fault_laws import on
from test_jacobians import GAS, LAYER, assert_second_order, wells

from pmfrac import InputError, SolverError
from pmfrac._coupling.heated import HeatedStepper
from pmfrac.verify._heat.transport import convecting_layer, heat_imbalance
from pmfrac.verify._shared.boxes import grid
from pmfrac.verify._study import Study

SIDES = ("left", "right", "bottom", "top")
ROCK = {
    "rock_initial_temperature": 350,
    "rock_thermal_conductivity": 2,
    "rock_heat_capacity": 2e6,
}
ALONE = ROCK | {"physics": "heat", "fractures": "flat,steep"}
WATER = ALONE | {
    "physics": "single_phase,heat",
    "rock_permeability": 1e-15,
    "fracture_aperture": "0.1mm",
    "fracture_transmissibility": 1e-12,
}
EXPANDING = {
    "rock_thermal_expansion": 3e-5,
    "thermal_expansion_w": 4e-4,
    "viscosity_activation_w": 1800,
}
WARM_DRYING = DRYING | ROCK | EXPANDING
WARM_DRYING |= {
    "physics": "mechanics,two_phase,heat",
    "density_nw": 10,
    "heat_capacity_nw": 1000,
    "thermal_expansion_nw": 3e-3,
    "time_end": "40min",
}
# Cold water enters by a well through rock and fractures, and by a fracture's end. It leaves by the
# top and by another well, and passes through a third that is shut. A heater warms the cap.
BUSY = CONTACT | WATER | EXPANDING | {"physics": "mechanics,single_phase,heat"}
BUSY |= {
    "rock_biot_modulus": "2GPa",
    "fracture_layer_width": "5mm",
    "fracture_layer_porosity": 0.3,
    "rock_cap_heat_source": "2kW/m3*exp(-t/1hour)",
    "bc_top_pressure_w": 0,
    "bc_left_heat_inflow": "100W/m2",
    "bc_bottom_fracture_inflow_w": 1e-3,
    "bc_bottom_temperature": "60degC",
    "well_a_radius": 1e-3,
    "well_a_rate": 2e-7,
    "well_a_temperature": "where(t < 20min, 40degC, 50degC)",
    "well_b_group": "cap",
    "well_b_rate": -1e-7,
    "well_c_radius": 1e-3,
    "well_c_rate": 0,
    "time_end": "40min",
    "time_step": "10min",
    "time_step_growth": 1,
}


def busy(folder, dimension=2, **changes):
    z = [0.45] * (dimension - 2)
    places = {
        "well_a_path": [0.1, 1.1, *z, 0.5, 1.6, *z],
        "well_c_path": [0.9, 1.1, *z, 0.8, 1.9, *z],
        "probe_point": [0.5, 1.3, *z],
    }
    if dimension == 3:
        places |= {"rock_cap_heat_source": None, "well_b_group": "flat"}
    return on_block(folder, BUSY | places | changes, dimension)


def strip(folder, cells, length=1.0):
    return {"mesh": grid(Study(folder), (0, 0, length, length / cells), cells)}


@pytest.mark.mpi
@pytest.mark.parametrize("physics", ["heat", "single_phase,heat"])
def test_a_linear_temperature_is_exact_with_a_full_tensor(shared_path, physics):
    """The flow has two-point fluxes, which are not consistent for this conductivity."""
    options = ROCK | {"physics": physics, "rock_thermal_conductivity": "5,2,2.5"}
    options |= {"rock_permeability": 1e-15, "bc_top_pressure_w": 0, "flow_scheme": "tpfa"}
    options |= {f"bc_{side}_temperature": "20degC + 30*x - 10*y" for side in SIDES[:3]}
    options |= {"bc_top_heat_inflow": 2.5 * 30 - 2 * 10, "probe_line": "0.02,1.1,0.9,1.99,30"}
    line = run(shared_path / "out", on_block(shared_path, options)).probe("line")
    assert_allclose(line["temperature"], 293.15 + 30 * line["x"] - 10 * line["y"], atol=1e-7)


@pytest.mark.mpi
def test_heat_crosses_fractures_in_bedded_tetrahedra(shared_path):
    """The flux of a linear field along x is (3 - 2 nx^2, -2 nx ny, 0) times its slope."""
    options = ALONE | {"rock_thermal_conductivity": 3, "rock_thermal_conductivity_normal": 1}
    options |= {"rock_bedding_normal": "0.6,0.8,0", "probe_line": "0.1,1.1,0.1,0.9,1.9,0.8,20"}
    options |= {"bc_left_temperature": 300, "bc_right_temperature": 310}
    options |= {"bc_top_heat_inflow": -9.6, "bc_bottom_heat_inflow": 9.6}
    results = run(shared_path / "out", on_block(shared_path, options, 3))
    for table in (results.probe("line"), results.fractures):
        assert_allclose(table["temperature"], 300 + 10 * table["x"], atol=1e-6)


def test_a_heater_on_part_of_a_boundary_has_its_own_condition(tmp_path):
    options = ALONE | {"bc_top_temperature": 350, "group_heater": "y > 1.999 and x < 0.5"}
    options |= {"bc_heater_heat_inflow": 20, "output_report": True}
    results = run(tmp_path / "out", on_block(tmp_path, options))
    assert results.history["max_temperature"][0] > 351
    assert results.history["min_temperature"][0] > 350


def test_two_phases_are_marched_to_a_steady_temperature(tmp_path):
    options = WARM_DRYING | strip(tmp_path, 5) | {"physics": "two_phase,heat", "fractures": None}
    options = {key: value for key, value in options.items() if not key.startswith(("bc_", "time"))}
    options |= {"bc_left_pressure_w": "1MPa", "bc_left_temperature": 300, "time_step": 1e6}
    options |= {"bc_right_heat_inflow": 20, "probe_middle": "0.5,0.1"}
    assert run(tmp_path / "out", options).probe("middle")["temperature"] == pytest.approx(305)


def test_sources_that_decay_store_their_integral(tmp_path):
    options = ALONE | {"rock_heat_source": "1e3*exp(-t/100)", "fracture_flat_heat_source": 50}
    options |= {"axisymmetric": True, "time_end": 300, "time_step": 100}
    history = run(tmp_path / "out", on_block(tmp_path, options)).history
    in_rock = 3 * np.pi * 1e5 * (1 - np.exp(-3))
    assert history["stored_heat"][-1] == pytest.approx(in_rock + 50 * 300 * 0.7 * 2.6 * np.pi)


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", ["auto", "hfv"])
def test_an_isothermal_case_gives_the_results_without_heat(shared_path, scheme):
    options = WARM_DRYING | LAYER | {"bc_bottom_temperature": 350, "flow_scheme": scheme}
    options = on_block(shared_path, options | {"gravity": "0,-9.81", "time_end": "20min"})
    heated = run(shared_path / "heated", options)
    plain = run(shared_path / "plain", options | {"physics": "mechanics,two_phase"})
    for name in ("min_temperature", "max_temperature"):
        assert_allclose(heated.history[name], 350, rtol=0, atol=1e-10)
    faces = {name: heated.fractures[name] for name in plain.fractures}
    assert_same_table(faces, plain.fractures, 1e-6)
    assert_allclose(heated.history["total_energy"], plain.history["total_energy"], rtol=1e-6)


def test_flow_a_million_times_faster_than_conduction_makes_no_extremum(tmp_path):
    """The fracture carries 4e6 W/K/m, beside a conductivity of 2."""
    options = WATER | EXPANDING | {"fracture_aperture": "1cm", "rock_biot_modulus": "2GPa"}
    options |= {"bc_bottom_fracture_inflow_w": 100, "bc_bottom_fracture_temperature": 290}
    options |= {"well_out_point": "0.6,1.69", "well_out_radius": 1e-3, "well_out_pressure": 0}
    options |= {"temperature": 290, "time_end": "10day", "time_step": 1e-3, "time_step_growth": 8}
    results = run(tmp_path / "out", on_block(tmp_path, options))
    history = results.history
    assert results.summary["failed_attempts"] == 0
    assert history["min_temperature"].min() > 290 - 1e-7
    assert history["max_temperature"].max() < 350 + 1e-7
    assert heat_imbalance(results) < 1e-6
    assert (history["entropy_production"][1:] > 0).all()


def test_a_shut_well_carries_heat_from_one_layer_to_another(tmp_path):
    """Nothing else joins the two ends. All the water has the hot end's temperature in the end."""
    options = ROCK | strip(tmp_path, 10) | {"physics": "single_phase,heat"}
    options |= {"rock_permeability": "where(abs(x - 0.5) < 0.3, 1e-24, 1e-11)"}
    options |= {"rock_thermal_conductivity": 1e-6, "temperature": 300}
    options |= {"bc_left_inflow_w": 1e-3, "bc_left_temperature": 400, "bc_right_pressure_w": 0}
    options |= {"well_a_path": "0.15,0.05,0.85,0.05", "well_a_radius": 1e-3, "well_a_rate": 0}
    results = run(tmp_path / "out", options | {"probe_end": "0.95,0.05"})
    assert results.probe("end")["temperature"] == pytest.approx(400, abs=1e-3)
    assert results.wells["temperature"] == pytest.approx(400, abs=1e-3)
    assert results.wells["thermal_power"] == 0


@pytest.mark.parametrize("radius", [None, 1e-3])
def test_a_steady_doublet_produces_the_heat_that_is_given(tmp_path, radius):
    options = WATER | {"temperature": 280, "rock_heat_source": 300, "heat_capacity_w": 4000}
    options |= {"well_a_point": "0.2,1.3", "well_a_mass_rate": 0.01, "well_a_temperature": 290}
    options |= {"well_b_point": "0.5,1.9", "well_b_pressure": 0}
    options |= {"well_a_radius": radius, "well_b_radius": radius}
    table = run(tmp_path / "out", on_block(tmp_path, options)).wells
    assert_allclose(table["temperature"], [290, 290 + 300 / 40], rtol=1e-7)
    assert_allclose(table["thermal_power"], [400, -700], rtol=1e-6)


@pytest.mark.parametrize("scheme", ["tpfa", "hfv"])
def test_even_heating_pressurises_sealed_rigid_rock(tmp_path, scheme):
    """The mass of water stays: (porosity + p / M - (b - porosity) grains dT) exp(-water dT)."""
    options = ROCK | EXPANDING | {"physics": "single_phase,heat", "flow_scheme": scheme}
    options |= {"rock_biot_modulus": 1e9, "rock_biot_coefficient": 0.7}
    # HFV's facets hold water but do not yield, so it must be able to reach their cells.
    options["rock_permeability"] = 1e-20 if scheme == "tpfa" else 1e-12
    options |= {"rock_thermal_conductivity": "3,1", "rock_heat_source": 2e6 + 0.2 * 4.184e6}
    results = run(tmp_path / "out", on_block(tmp_path, options | {"time_end": 10, "time_step": 5}))
    assert_allclose(results.rock_field("temperature"), 360, atol=1e-2)
    expected = 1e9 * (0.2 * np.expm1(4e-3) + 0.5 * 3e-4)
    assert_allclose(results.rock_field("pressure_w"), expected, rtol=2e-3)


def test_viscosity_follows_a_linear_temperature(tmp_path):
    options = ROCK | strip(tmp_path, 50) | {"physics": "single_phase,heat", "temperature": 300}
    options |= {"rock_permeability": 1e-22, "viscosity_activation_w": 1800}
    options |= {"bc_left_temperature": 300, "bc_right_temperature": 400, "probe_p": "0.5,0.01"}
    options |= {"bc_left_inflow_w": 1e-13, "bc_right_pressure_w": 0}
    viscosity = 1e-3 * np.exp(1800 * (1 / np.linspace(350.05, 399.95, 500) - 1 / 300))
    pressure = run(tmp_path / "out", options).probe("p")["pressure_w"]
    assert pressure == pytest.approx(1e9 * viscosity.mean() / 2, rel=2e-3)


def test_permeability_follows_the_thermal_stress(tmp_path):
    options = ROCK | {"physics": "mechanics,single_phase,heat", "rock_thermal_expansion": 3e-5}
    options |= {"rock_young": 3e9, "rock_poisson": 0.25, "rock_porosity": 1e-6, "time_end": 1}
    options |= {"rock_permeability": "1e-12*exp(-mean_effective_stress/1e6)", "time_step": 1}
    options |= {f"bc_{side}_u{axis}": 0 for side in SIDES for axis in "xy"}
    options |= {"rock_biot_coefficient": 0, "bc_top_pressure_w": 0, "rock_heat_source": 2e7}
    results = run(tmp_path / "out", on_block(tmp_path, options))
    assert_allclose(results.rock_field("stress")[:, :3], -6e5, rtol=1e-3)
    assert_allclose(results.rock_field("permeability"), 1e-12 * np.exp(-0.6), rtol=1e-3)


@pytest.mark.parametrize("fluid", [{"thermal_expansion_w": 1e-3}, {"fluid_w": "water"}])
def test_water_on_a_geotherm_starts_at_rest(tmp_path, fluid):
    """An isothermal column would be off by 100 kPa."""
    options = ROCK | fluid | {"mesh": grid(Study(tmp_path), (0, -2000, 200, 0), 1, 20)}
    options |= {"physics": "single_phase,heat", "gravity": "0,-9.81", "rock_permeability": 1e-15}
    options |= {"initial_datum": 0, "initial_pressure": "1atm", "bc_top_pressure_w": "hydrostatic"}
    for name in ("rock_initial", "bc_top", "bc_bottom"):
        options[f"{name}_temperature"] = "10degC - 0.03K/m*y"
    results = run(tmp_path / "out", options | {"time_end": "1000year", "time_step": "1000year"})
    assert_allclose(*(results.rock_field("pressure_w", index) for index in (0, 1)), atol=200)


def open_side(folder, **changes):
    """The Rayleigh number is 25, where a layer without sides convects from 39."""
    options = ROCK | {"mesh": grid(Study(folder), (0, -1000, 1000, 0), 6, 6), "gravity": "0,-10"}
    options |= {"physics": "single_phase,heat", "thermal_expansion_w": 4e-4, "initial_datum": 0}
    options |= {"initial_pressure": 0, "rock_permeability": 1e-13, "probe_side": "990,-500"}
    for name in ("rock_initial", "bc_top", "bc_bottom"):
        options[f"{name}_temperature"] = "10degC - 0.03K/m*y"
    return options | {"bc_right_pressure_w": "hydrostatic"} | changes


@pytest.mark.mpi
@pytest.mark.parametrize("end", [None, "1e6year"])
def test_a_geotherm_beside_a_hydrostatic_side_stays_at_rest(shared_path, end):
    steps = {"time_end": end, "time_step": "1e4year", "time_step_growth": 1.5} if end else {}
    side = run(shared_path / "out", open_side(shared_path, **steps)).probe("side")
    assert_allclose(side["temperature"][-1], 298.15, atol=0.05)


def test_any_heat_condition_replaces_that_of_a_hydrostatic_side(tmp_path):
    """All the source's heat stays, though another group makes the boundary hydrostatic."""
    options = open_side(tmp_path, thermal_expansion_w=None, time_end=1e10, time_step=1e10)
    options |= {"bc_top_temperature": None, "bc_bottom_temperature": None}
    options |= {"rock_heat_source": 1e-3, "group_far": "x > 999", "bc_far_heat_inflow": 0}
    assert run(tmp_path / "out", options).history["stored_heat"][-1] == pytest.approx(1e13)


@pytest.mark.mpi
@pytest.mark.parametrize("way_in", ["pressure_w", "inflow_w"])
def test_fluid_enters_at_the_initial_temperature_also_after_a_restart(shared_path, way_in):
    """The flow turns, so the right end first sheds the left's 300 K, and then gives its own."""
    options = ROCK | strip(shared_path, 5) | {"physics": "single_phase,heat", "time_end": 2e8}
    options |= {"rock_initial_temperature": "300 + 100*x", "rock_permeability": 1e-9}
    options |= {f"bc_left_{way_in}": "where(t < 1e8, 1, -1)", "bc_right_pressure_w": 0}
    options |= {"rock_thermal_conductivity": 1e-4, "time_step": 2.5e7, "time_step_growth": 1}
    first = run(shared_path / "out", options | {"max_steps": 4})
    assert_allclose(first.rock_field("temperature"), 300, atol=0.01)
    results = run(shared_path / "out", options | {"restart": True})
    assert_allclose(results.rock_field("temperature"), 400, atol=0.01)
    assert heat_imbalance(results) < 1e-6


DOUBLET = """SetFactory("OpenCASCADE");
Box(1) = {-400, -400, -3400, 800, 800, 800};
Disk(10) = {0, 0, -3000, 150};
Rotate{{1, 0, 0}, {0, 0, -3000}, Pi/3}{Surface{10};}
Surface{10} In Volume{1};
Field[1] = Distance; Field[1].SurfacesList = {10};
Field[2] = MathEval; Field[2].F = "45 + 0.8*F1"; Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
Physical Volume("rock") = {1}; Physical Surface("disc") = {10};
"""


def test_a_doublet_in_a_dipping_fracture_settles_and_its_coarse_walls_are_named(tmp_path):
    """At the edge of the cold plume, a facet's own weight decides which way it is crossed."""
    (tmp_path / "doublet.geo").write_text(DOUBLET)
    options = {"mesh": tmp_path / "doublet.geo", "fractures": "disc", "gravity": "0,0,-9.81"}
    options |= {"physics": "single_phase,heat", "initial_datum": 0, "initial_pressure": "1atm"}
    options |= {"thermal_expansion_w": 7e-4, "viscosity_w": 1.8e-4, "compressibility_w": 4.5e-10}
    options |= {"viscosity_activation_w": 1450, "rock_porosity": 0.01, "rock_permeability": 1e-18}
    options |= {"rock_initial_temperature": "10degC - 0.05K/m*z", "rock_biot_modulus": "50GPa"}
    options |= {"rock_thermal_conductivity": 3, "rock_heat_capacity": 2.3e6}
    options |= {"fracture_aperture": "0.3mm", "fracture_transmissibility": 1e-13}
    options |= {"well_a_path": "-80,0,-2900,-80,0,-3100", "well_a_radius": 0.1}
    options |= {"well_b_path": "80,0,-2900,80,0,-3100", "well_b_radius": 0.1}
    options |= {"well_a_mass_rate": 3, "well_a_pressure": "42MPa", "well_a_temperature": "50degC"}
    options |= {"well_b_pressure": "27MPa", "bc_top_pressure_w": "hydrostatic"}
    options |= {"time_end": "1year", "time_step": "10day", "max_steps": 1}
    summary = run(tmp_path / "out", options).summary
    assert summary["failed_attempts"] == 0
    (warning,) = summary["warnings"]
    # The square root of diffusivity times time is 1.06 m.
    assert re.search("reached the well b, but .* diffused only 1.1 m", warning)


def test_thin_cells_at_a_fracture_get_no_warning(tmp_path):
    options = ALONE | {"time_step": 1e5, "time_end": 1e5}
    options = on_block(tmp_path, options | {"fracture_heat_source": 100})
    assert not run(tmp_path / "late", options).summary["warnings"]
    early = options | {"fracture_heat_source": 1e4, "time_step": 10, "time_end": 10}
    assert "diffused only 0.0032 m" in run(tmp_path / "early", early).summary["warnings"][0]


def test_a_named_fluids_power_is_that_of_cooling_it_at_the_wells_pressure(tmp_path):
    properties = pytest.importorskip("CoolProp.CoolProp").PropsSI
    options = ROCK | strip(tmp_path, 5) | {"physics": "single_phase,heat", "fluid_w": "water"}
    options |= {"rock_permeability": 1e-13, "rock_initial_pressure": "40MPa", "temperature": 320}
    options |= {"well_a_point": "0.1,0.05", "well_a_mass_rate": 0.01, "well_a_temperature": 320}
    options |= {"well_b_point": "0.9,0.05", "well_b_pressure": "5MPa", "rock_heat_source": 1e4}
    table = run(tmp_path / "out", options | {"well_b_radius": 1e-3}).wells
    hot, cold = (properties("H", "P", 5e6, "T", T, "water") for T in (table["temperature"][1], 320))
    assert_allclose(table["thermal_power"], [0, -0.01 * (hot - cold)], atol=1)


@pytest.mark.mpi
def test_strong_convection_takes_long_steps(shared_path):
    """Rolls at ten times the onset turn over several times in each of the last steps."""
    options = convecting_layer(Study(shared_path), 400, 0.1)
    steps = {"time_end": 5e5, "time_step": 5e3, "time_step_growth": 1.4}
    results = run(shared_path / "out", options | steps)
    history = results.history
    assert results.summary["failed_attempts"] == 0
    assert history["heat_passes"].max() <= 10
    assert heat_imbalance(results) < 1e-6
    # Conduction alone would take 20 W in and out.
    assert np.diff(history["exchanged_heat"])[-1] / history["dt"][-1] > 3 * 40


def real_gas(folder, inlet, outlet, temperature):
    options = ROCK | strip(folder, 40) | {"physics": "single_phase,heat", "fluid_w": "CO2"}
    options |= {"rock_permeability": 1e-14, "rock_thermal_conductivity": 1e-3}
    options |= {"rock_initial_temperature": temperature, "rock_initial_pressure": inlet}
    options |= {"bc_left_temperature": temperature, "bc_left_pressure_w": inlet}
    return options | {"bc_right_pressure_w": outlet, "probe_line": "0.3,0.01,0.9,0.01,4"}


@pytest.mark.parametrize("inlet", [6e6, 2e7])
def test_a_named_fluid_keeps_its_enthalpy_as_it_expands(tmp_path, inlet):
    """That is Joule and Thomson's cooling."""
    properties = pytest.importorskip("CoolProp.CoolProp").PropsSI
    line = run(tmp_path / "out", real_gas(tmp_path, inlet, 0.55 * inlet, 350)).probe("line")
    enthalpy = properties("H", "P", inlet, "T", 350, "CO2")
    expected = properties("T", "P", line["pressure_w"], "H", enthalpy, "CO2")
    assert expected[-1] < 335
    assert_allclose(line["temperature"], expected, atol=0.6)


def test_a_sealed_ideal_gas_warms_along_its_adiabat(tmp_path):
    """Gas is pressed in at the temperature that is there, so T goes as p^(R / cp)."""
    options = ROCK | strip(tmp_path, 1) | {"physics": "single_phase,heat", "fluid_w": "ideal_gas"}
    options |= {"molar_mass_w": 0.029, "viscosity_w": 2e-5, "heat_capacity_w": 1005}
    options |= {"rock_permeability": 1e-12, "rock_heat_capacity": 1e-3, "rock_source_w": 0.05}
    options |= {
        "rock_initial_pressure": 1e5,
        "time_end": 1,
        "time_step": 0.05,
        "time_step_max": 0.05,
    }
    results = run(tmp_path / "out", options)
    ratio = results.rock_field("pressure_w") / 1e5
    assert ratio.min() > 1.3
    rise = 350 * (ratio ** (8.31446 / 0.029 / 1005) - 1)
    assert_allclose(results.rock_field("temperature") - 350, rise, rtol=0.01)


def test_a_fluid_that_changes_its_phase_ends_the_run(tmp_path):
    pytest.importorskip("CoolProp")
    steps = {"time_end": 100, "time_step": 10}
    with pytest.raises(SolverError, match="CO2 at .* crosses its saturation line"):
        run(tmp_path / "a", real_gas(tmp_path, 7e6, 4e6, 290) | steps)
    boiler = real_gas(tmp_path, 2e5, 2e5, 380) | {"fluid_w": "water", "rock_heat_source": 1e6}
    with pytest.raises(SolverError, match=r"water at 39\d.* boils"):
        run(tmp_path / "b", boiler | steps)


def test_the_time_tolerance_watches_the_temperature(tmp_path):
    options = ROCK | strip(tmp_path, 40) | {"physics": "heat", "probe_middle": "0.5,0.01"}
    options |= {"rock_initial_temperature": "300 + 10*sin(pi*x)", "time_end": 1e5, "time_step": 5e4}
    options |= {"bc_left_temperature": 300, "bc_right_temperature": 300, "time_tolerance": 0.01}
    rise = run(tmp_path / "out", options).probe("middle")["temperature"][-1] - 300
    exact = 10 * np.exp(-(np.pi**2) / 10)
    assert abs(rise - exact) < 0.015 * (10 - exact)


@pytest.mark.parametrize("solver", ["monolithic", "nested"])
def test_the_lag_vanishes_with_its_option(tmp_path, solver):
    usual = run(tmp_path / "usual", busy(tmp_path))
    implicit = run(tmp_path / "implicit", busy(tmp_path, heat_lag=1e-6, coupling_solver=solver))
    assert implicit.history["temperature_lag"].max() < 1e-4
    assert_same_table(usual.fractures, implicit.fractures, 5e-3)


@pytest.mark.mpi
@pytest.mark.partition
@pytest.mark.parametrize("dimension", [2, 3])
def test_ranks_agree_and_a_restart_matches(shared_path, dimension):
    options = busy(shared_path, dimension)
    whole = run_alone(shared_path / "whole", options)
    assert heat_imbalance(whole) < 1e-8
    assert (whole.history["entropy_production"][1:] > 0).all()
    assert not [text for text in whole.summary["warnings"] if "no effect" in text]
    run(shared_path / "parts", options | {"max_steps": 2})
    parts = run(shared_path / "parts", options | {"restart": True})
    assert_same_table(parts.fractures, whole.fractures, 1e-5)
    assert_same_table(parts.wells, whole.wells, 1e-5)
    assert_same_table(parts.probe("point"), whole.probe("point"), 1e-5)
    assert_allclose(parts.rock_field("temperature"), whole.rock_field("temperature"), atol=1e-5)
    for name in ("exchanged_heat", "stored_heat", "entropy_production", "thermal_work"):
        assert_allclose(parts.history[name], whole.history[name], rtol=1e-5, atol=1e-5)


@pytest.mark.mpi
def test_heat_with_fault_laws_bedding_and_state_expressions_across_a_restart(shared_path):
    options = busy(shared_path, time_end="30min") | TILTED
    options |= on("flat_", "weakening", "linear closure", "bond", "damping")
    options |= on("steep_", "ageing", "cohesion", "dilation", "Barton-Bandis")
    options |= {f"fracture_{name}_weakening_distance": 0.1 for name in ("flat", "steep")}
    options |= {"bc_left_load": "4MPa", "bc_right_load": "4MPa", "bc_bottom_load": "1.5MPa"}
    options |= {"fracture_flat_conductivity": "(aperture + 0.05*slip)^3/12"}
    options |= {"rock_permeability": "1e-15*exp(-mean_effective_stress/10MPa)"}
    whole = run_alone(shared_path / "whole", options)
    assert whole.history["slip_fraction"][1:].any() and heat_imbalance(whole) < 1e-8
    assert (whole.history["energy_defect"] <= 1e-5 * whole.history["energy_scale"]).all()
    run(shared_path / "parts", options | {"max_steps": 1})
    parts = run(shared_path / "parts", options | {"restart": True})
    assert_same_table(parts.fractures, whole.fractures, 1e-5)


HOT_GAS = GAS | {"thermal_expansion_nw": None, "viscosity_activation_nw": -200}
VARIANTS = {
    "gas": (2, HOT_GAS | LAYER | wells(2, temperature=320)),
    "hfv": (3, HOT_GAS | wells(3, phase="nw") | {"gravity": "300,-900,100"}),
    "named": (2, GAS | LAYER | {"fluid_nw": "CO2", "fluid_w": "water"} | wells(2, phase="nw")),
}


@pytest.mark.mpi
@pytest.mark.parametrize("variant", VARIANTS)
def test_jacobians_of_heat_and_of_the_warm_flow(shared_path, variant):
    dimension, changes = VARIANTS[variant]
    alike = {"fracture_aperture": 1e-6, "fracture_transmissibility": 1e-17, "temperature": 340}
    alike |= {"fracture_capillary_scale": "5MPa", "rock_thermal_conductivity": 1e-3}
    alike |= {"bc_bottom_temperature": 330, "rock_heat_capacity": 1e3}
    with simulation_of(
        on_block(shared_path, WARM_DRYING | changes | alike, dimension)
    ) as simulation:
        stepper, random = simulation.stepper, np.random.default_rng(MPI.COMM_WORLD.rank)
        flow, heat, step = stepper.flow, stepper.heat, stepper.step(simulation.state, 0.0, 1e4)
        places, equations, system = heat.places, flow.equations, flow.solver.system
        temperatures = places.with_wells(random.uniform(330, 360, places.owned))
        warmed = equations.warmed(step.flow, heat.warmth(temperatures, step.heat.imposed))
        problem = equations.problem(warmed, flow.pores(*[0 * step.old.pressure] * 3))
        unknowns = random.uniform(0.4, 0.9, equations.initial.unknowns.shape)
        unknowns[0] = random.uniform(2e7, 4e7, flow.network.owned)

        def balance(unknowns):
            state = replace(equations.initial, unknowns=unknowns)
            return equations.evaluate(problem, state, 0 * unknowns[0])

        direction, product = system.matrix.createVecs()
        direction.array[:] = random.uniform(-1, 1, len(direction.array))
        change = system.unpack(direction.array_r)
        flow.solver.linearise(balance(unknowns))
        system.matrix.mult(direction, product)
        assert_second_order(
            lambda moved: system.pack(balance(unknowns + moved * change).residual),
            product.array_r,
            1e-6,
        )

        currents = heat.equations.transport.currents(balance(unknowns))
        direction, product = heat.solver.system.matrix.createVecs()
        direction.array[:] = random.uniform(-1, 1, len(direction.array))
        change = np.pad(direction.array_r, (0, places.unknowns - len(direction.array_r)))
        change = places.shared(change)
        heat.solver.linearise(heat.equations.evaluate(step.heat, currents, temperatures))
        heat.solver.system.matrix.mult(direction, product)
        # Each row counts alike, or the wells' would hide the others.
        rows = heat.solver.system.matrix.getDiagonal().array_r.copy()

        def residual(moved):
            at = heat.equations.evaluate(step.heat, currents, temperatures + moved * change)
            return places.counted(at.residual) / rows

        assert_second_order(residual, product.array_r / rows, 1e-4)


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", ["tpfa", "hfv"])
def test_jacobian_of_pressure_and_temperature_together(shared_path, scheme):
    """It leaves out the wells' laws and the grains, and halves each mean's slope between its ends.

    So it is exact for a liquid without those, in the limit of an even temperature.
    """
    options = WATER | EXPANDING | {"rock_thermal_expansion": 0, "gravity": "3,-9"}
    options |= {"flow_scheme": scheme, "fracture_aperture": 1e-5, "rock_biot_modulus": 1e9}
    options |= {"bc_top_pressure_w": 0, "bc_top_temperature": 350, "time_end": 1e4}
    with simulation_of(on_block(shared_path, options)) as simulation:
        stepper, random = simulation.stepper, np.random.default_rng(MPI.COMM_WORLD.rank)
        flow, heat, step = stepper.flow, stepper.heat, stepper.step(simulation.state, 0.0, 1e4)
        count, pores = flow.network.owned, flow.pores(*[0 * step.old.pressure] * 3)
        start = np.append(
            random.uniform(0, 1e4, count), 350 + 0.01 * random.random(heat.places.owned)
        )
        direction, product = heat.convection.system.matrix.createVecs()
        direction.array[:] = random.uniform(-1, 1, len(start))
        direction.array[:count] *= 1e-4
        change = direction.array_r * np.where(np.arange(len(start)) < count, 1e5, 1)

        def balances(moved):
            pressure, temperature = np.split(start + moved * change, [count])
            warmed = flow.equations.warmed(step.flow, heat.warmth(temperature, step.heat.imposed))
            fluids = flow.balance(warmed, pores, replace(step.old.flow, unknowns=pressure[None]))
            currents = heat.equations.transport.currents(fluids)
            return fluids, heat.equations.evaluate(step.heat, currents, temperature)

        heat.convection.system.fill(heat.convection.entries(*balances(0.0)))
        heat.convection.system.matrix.mult(direction, product)
        for part, rows in enumerate(np.split(product.array_r, [count])):
            slope = (balances(1e-5)[part].residual - balances(-1e-5)[part].residual).ravel() / 2e-5
            squares = MPI.COMM_WORLD.allreduce(np.array([((slope - rows) ** 2).sum(), rows @ rows]))
            assert squares[0] < 1e-7 * squares[1]


def warmer(stepper, state):
    return replace(state.heat, temperature=state.heat.temperature + 1e-3)


def lagging(stepper, state):
    return replace(state.heat, acting=state.heat.acting + 30)


def unmixed(stepper, state):
    """Heat is conserved, but has been conducted from cold to hot."""
    balance = state.heat.balance
    return replace(state.heat, balance=replace(balance, conduction=-50 * balance.conduction))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("spoil", "finding"),
    [(warmer, "heat is off by"), (lagging, "temperature is off by 30 K"), (unmixed, "entropy")],
)
def test_the_audit_refuses_spoiled_heat(shared_path, monkeypatch, spoil, finding):
    advance = HeatedStepper.advance

    def spoiled(self, *arguments):
        state = advance(self, *arguments)
        return replace(state, heat=spoil(self, state))

    monkeypatch.setattr(HeatedStepper, "advance", spoiled)
    options = ALONE | {"rock_initial_temperature": "300 + 20*x", "time_end": 1e4, "time_step": 1e4}
    with pytest.raises(SolverError, match=f"audit refused.*{finding}"):
        run(shared_path / "out", on_block(shared_path, options | {"time_step_min": 1e4}))


@pytest.mark.parametrize(
    ("text", "kelvins"),
    [
        ("20degC", 293.15),
        ("-5 °C", 268.15),
        ("10degC - 2K/m*(y - y + 1)", 281.15),
        ("1e+1degC + 3K", 283.15 + 3),
        ("max(10degC - 1, -5degC) + 2", 284.15),
        ("where(nearest(TABLE) > 25degC, nearest(TABLE) - 1K, 0degC)", 302.15),
        ("where(x < 2, 20degC, 90degC)", 293.15),
        ("TABLE", 303.15),
    ],
)
def test_temperatures_may_be_in_degrees_celsius(tmp_path, text, kelvins):
    (tmp_path / "heading.csv").write_text("x,y,temperature (degC)\n0,1,30\n1,2,30\n")
    text = text.replace("TABLE", str(tmp_path / "heading.csv"))
    options = ALONE | {"rock_initial_temperature": text, "time_end": 1, "max_steps": 0}
    assert_allclose(
        run(tmp_path / "out", on_block(tmp_path, options)).rock_field("temperature"), kelvins
    )


TIMED = {"time_end": 1, "time_step": 1}
REFUSED = [
    (ALONE, "fixed only up to a constant"),
    (ALONE | TIMED | {"rock_heat_capacity": None}, "-rock_heat_capacity is missing"),
    (ALONE | {"rock_thermal_conductivity": "1,1,2"}, "principal minor"),
    (ALONE | {"rock_thermal_conductivity": "2MJ"}, "wrong unit"),
    (ALONE | {"bc_top_temperature": "80degC + 10degC"}, "differences are in K"),
    (ALONE | {"bc_top_temperature": "300 + 3degC*x"}, "differences are in K"),
    (ALONE | {"bc_top_temperature": 300, "bc_top_heat_inflow": 1}, "only one of"),
    (WARM_DRYING | {"heat_capacity_nw": None}, "-heat_capacity_nw is missing"),
    (WARM_DRYING | {"density_nw": None}, "-density_nw above 0"),
    (WATER | EXPANDING | TIMED, "pressure is fixed only up to a constant"),
]


@pytest.mark.parametrize(("options", "message"), REFUSED, ids=[row[1] for row in REFUSED])
def test_bad_input_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path / "out", on_block(tmp_path, options))


def test_a_sink_that_takes_all_the_heat_ends_the_run(tmp_path):
    options = ALONE | {"bc_top_temperature": 300, "rock_heat_source": -1e4}
    with pytest.raises(SolverError, match="temperature falls to -"):
        run(tmp_path / "out", on_block(tmp_path, options))


def test_idle_and_doubtful_options_are_named(tmp_path):
    options = ALONE | {"bc_top_temperature": 80, "rock_thermal_expansion": 1e-5}
    options |= {"heat_capacity_w": 4000, "heat_ksp_rtol": 1e-12, "heat_pc_type": "bjacobi"}
    warnings = "\n".join(run(tmp_path / "out", on_block(tmp_path, options)).summary["warnings"])
    for words in ("write 80degC", "-rock_thermal_expansion", "-heat_capacity_w has no effect"):
        assert words in warnings
    assert "heat_ksp" not in warnings and "heat_pc" not in warnings


def test_the_report_shows_the_temperature(tmp_path):
    results = run(tmp_path / "out", busy(tmp_path, output_report=True, probe_head="0.1,1.1"))
    page = Page((results.directory / "report.html").read_text(encoding="utf-8"))
    assert page.map("Temperature").size
    for caption in ("Well temperature", "Thermal power into the rock", "Change of stored heat"):
        assert caption in page.captions
    lowest, wells = results.history["min_temperature"].min(), results.wells
    assert page.cards["Lowest temperature"].startswith(f"{lowest:.1f} K ({lowest - 273.15:.1f}")
    produced = wells["temperature"][wells["well"] == "b"][-1]
    assert page.cards["Produced temperature"].startswith(f"{produced:.1f} K")
    # The probe is at the well's first point.
    marks = re.findall(r'class="mark .*?<text x="(.*?)" y="(.*?)".*?>(.*?)<', page.html)
    heights = {name: float(y) for _, y, name in marks}
    assert abs(heights["a"] - heights["head"]) > 13
    probe = results.probe("point")
    assert_allclose(page.curves("Points: Temperature")[0][:, 1], probe["temperature"], atol=0.1)
