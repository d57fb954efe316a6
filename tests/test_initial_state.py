"""A start in equilibrium from a datum, against hand arithmetic; and what is said at time 0."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from small_cases import CONTACT, DRYING, on_block, run

from pmfrac import InputError
from pmfrac._mesh import in_situ

# The block lies from y = 1 to 2, with its cap above 1.8. Gravity is strong, so that it tells.
GROUND = {
    "physics": "mechanics,single_phase",
    "gravity": "0,-1000",
    "rock_young": "5GPa",
    "rock_poisson": 0.25,
    "rock_biot_coefficient": 0.8,
    "rock_density": 2500,
    "rock_permeability": 1e-15,
    "initial_datum": 3,
    "initial_pressure": 0,
    "bc_left_ux": 0,
    "bc_bottom_uy": 0,
    "bc_right_pressure_w": "hydrostatic",
    "time_end": "1year",
    "time_step": "0.5year",
}
FRACTURED = {
    "fractures": "flat,steep",
    "fracture_friction": 0.9,
    "fracture_aperture": "0.1mm",
    "fracture_transmissibility": 1e-12,
}
GAS_CAP = {
    "physics": "mechanics,two_phase",
    "viscosity_nw": 2e-5,
    "density_nw": 200,
    "rock_porosity": 0.2,
    "rock_capillary": "brooks_corey",
    "rock_capillary_exponent": 2,
    "rock_capillary_scale": "0.1MPa",
    "rock_cap_capillary_scale": "10MPa",
    "initial_contact": 1.25,
}


def centroids(results):
    return results.points[results.cells[:, : results.points.shape[1] + 1]].mean(axis=1).T


def assert_at_rest(results, displacement=1e-12):
    """For comparison, a stress of 1 MPa strains the block by 2e-4."""
    assert (results.summary["warnings"], results.summary["notes"]) == ([], [])
    assert np.abs(results.rock_field("displacement")).max() < displacement
    assert results.rock_field("pressure_w") == pytest.approx(
        results.rock_field("pressure_w", 0), abs=0.1
    )


@pytest.mark.mpi
def test_the_overburden_of_a_very_large_mesh_is_tabulated_at_even_heights(shared_path, monkeypatch):
    monkeypatch.setattr(in_situ, "_MOST_CELLS_BY_HEIGHT", 0)
    changes = {"initial_surface": 3, "rock_cap_density": 2000, "rock_stress_ratio": 1}
    results = run(shared_path / "out", on_block(shared_path, GROUND | changes))
    y = centroids(results)[1]
    vertical = 2e6 * (3 - y) + 0.5e6 * np.maximum(1.8 - y, 0)
    # The cap's base may move by 4e-6 m, across which the weight jumps by 0.5 MPa/m.
    assert results.rock_field("stress")[:, 1] == pytest.approx(-vertical, abs=2)


@pytest.mark.mpi
@pytest.mark.parametrize("ratio", ["stress_ratio", "effective_stress_ratio"])
def test_layers_under_a_surface(shared_path, ratio):
    changes = {"initial_surface": 3, "rock_cap_density": 2000, "flow_scheme": "hfv"}
    changes |= {f"rock_{ratio}": "0.9,0.7", f"rock_cap_{ratio}": 1.1}
    results = run(shared_path / "out", on_block(shared_path, GROUND | changes))
    assert_at_rest(results)
    y = centroids(results)[1]
    pressure, vertical = 1e6 * (3 - y), 2e6 * (3 - y) + 0.5e6 * np.maximum(1.8 - y, 0)
    pore = 0.8 * pressure * ratio.startswith("effective")
    east, north = (pore + np.where(y > 1.8, 1.1, each) * (vertical - pore) for each in (0.7, 0.9))
    assert results.rock_field("pressure_w") == pytest.approx(pressure, rel=1e-9)
    expected = -np.column_stack([east, vertical, north, 0 * y, 0 * y, 0 * y])
    assert results.rock_field("stress") == pytest.approx(expected, abs=0.1)


@pytest.mark.mpi
def test_principal_stresses_and_an_azimuth_in_three_dimensions(shared_path):
    changes = {"gravity": "0,0,-1000", "initial_datum": 0.5, "initial_pressure": "1MPa"}
    changes |= {"initial_stress": "10MPa,12MPa,8MPa", "initial_azimuth": "30deg"}
    results = run(shared_path / "out", on_block(shared_path, GROUND | changes, 3))
    assert_at_rest(results)
    # With x east and y north: 12 sin^2 + 8 cos^2, 12 cos^2 + 8 sin^2, and (12 - 8) sin cos.
    at_datum = -1e6 * np.array([9, 11, 10, np.sqrt(3), 0, 0])
    expected = np.outer(1 + 0.25 * (0.5 - centroids(results)[2]), at_datum)
    assert results.rock_field("stress") == pytest.approx(expected, abs=0.1)


@pytest.mark.mpi
def test_a_map_without_flow_has_the_tractions_of_mohrs_circle(shared_path):
    options = {key: CONTACT[key] for key in ("fractures", "rock_young", "rock_poisson")}
    options |= {"bc_top_ux": 0, "bc_top_uy": 0, "fracture_friction": 0.9}
    options |= {"initial_stress": "10MPa,12MPa,8MPa", "initial_azimuth": "30deg"}
    results = run(
        shared_path / "out", on_block(shared_path, options | {"initial_pressure": "3MPa"})
    )
    faces, is_flat = results.fractures, results.fractures["fracture"] == "flat"
    assert results.summary["warnings"] == []
    assert faces["normal_traction"][is_flat] == pytest.approx(11e6 - 3e6)
    assert faces["shear_traction"][is_flat] == pytest.approx(np.sqrt(3) * 1e6)


def test_without_flow_the_pressure_is_hydrostatic_too(tmp_path):
    options = {key: GROUND[key] for key in GROUND if not key.endswith(("permeability", "_w"))}
    options |= {"physics": "mechanics", "density_w": 1200, "initial_surface": 3}
    results = run(tmp_path / "out", on_block(tmp_path, options | {"rock_stress_ratio": 1}))
    assert results.summary["warnings"] == []
    pressure = results.rock_field("equivalent_pressure")
    assert pressure == pytest.approx(1.2e6 * (3 - centroids(results)[1]))
    assert np.abs(results.rock_field("displacement")).max() < 1e-12


def test_a_shaft_about_its_axis(tmp_path):
    changes = {"axisymmetric": True, "gravity": "-1000,0", "bc_bottom_uy": None}
    changes |= {"initial_stress": "1MPa", "rock_effective_stress_ratio": 0.5, "flow_scheme": "hfv"}
    assert_at_rest(run(tmp_path / "out", on_block(tmp_path, GROUND | changes)))


@pytest.mark.mpi
def test_a_gas_cap_stays_where_it_is(shared_path):
    changes = {"initial_surface": 3, "rock_stress_ratio": 0.95}
    changes |= {"fracture_capillary": "corey", "fracture_capillary_scale": "0.1MPa"}
    results = run(
        shared_path / "out", on_block(shared_path, GROUND | FRACTURED | GAS_CAP | changes)
    )
    # A face's traction is constant, where the stress is not.
    assert_at_rest(results, displacement=5e-6)
    gas = results.rock_field("saturation_nw")
    assert gas == pytest.approx(results.rock_field("saturation_nw", 0), abs=1e-7)
    y = 3 - results.rock_field("pressure_w") / 1e6
    entry = np.where(centroids(results)[1] > 1.8, 1e7, 1e5)
    assert gas == pytest.approx(1 - (entry / np.maximum(0.8e6 * (y - 1.25), entry)) ** 2, abs=1e-6)
    expected = 1 - np.exp(-8 * np.maximum(results.face_vertices.mean(axis=1)[:, 1] - 1.25, 0))
    assert results.fracture_field("saturation_nw") == pytest.approx(expected, abs=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", ["auto", "hfv"])
def test_compressible_fluids_stay_at_rest(shared_path, scheme):
    """An ideal gas thins as exp(-M g h / R T), and the liquid's 1 / density is straight in h."""
    fluids = {"compressibility_w": 1e-7, "fluid_nw": "ideal_gas", "density_nw": None}
    fluids |= {"molar_mass_nw": 0.25, "temperature": 300, "initial_contact": 0.5}
    laws = {"rock_capillary": "corey", "rock_capillary_exponent": None, "flow_scheme": scheme}
    laws |= {"rock_capillary_scale": "1MPa", "initial_surface": 3, "rock_stress_ratio": 1}
    results = run(shared_path / "out", on_block(shared_path, GROUND | GAS_CAP | fluids | laws))
    assert_at_rest(results, displacement=1e-10)
    y = 3 - 10 * (1 - np.exp(-1e-7 * results.rock_field("pressure_w")))
    assert y == pytest.approx(centroids(results)[1], abs=1e-9 if scheme == "hfv" else 0.05)
    gas = -1e7 * np.log(0.75) * np.exp(-250 * (y - 0.5) / (8.314462618 * 300))
    assert results.rock_field("pressure_nw") == pytest.approx(gas, rel=1e-7)


def test_a_tabulated_fluid_is_hydrostatic_on_both_sides_of_its_datum(tmp_path):
    (tmp_path / "fluid.csv").write_text(
        "pressure (MPa),density,viscosity\n0,500,1e-3\n4.8,600,1e-3\n5.1,900,1e-3\n9,950,1e-3\n"
    )
    changes = {"fluid_w": tmp_path / "fluid.csv", "initial_datum": 1.5, "initial_pressure": "5MPa"}
    changes |= {"initial_stress": "9MPa,9MPa,9MPa", "flow_scheme": "hfv"}
    results = run(tmp_path / "out", on_block(tmp_path, GROUND | changes))
    assert_at_rest(results, displacement=1e-10)
    pressures = np.linspace(4e6, 6e6, 20001)
    volumes = 1 / np.interp(pressures, [0, 4.8e6, 5.1e6, 9e6], [500, 600, 900, 950])
    depths = cumulative_trapezoid(volumes, pressures, initial=0) / 1000
    expected = np.interp(1.5 - centroids(results)[1], depths - depths[10000], pressures)
    assert results.rock_field("pressure_w") == pytest.approx(expected, rel=1e-8)


def test_without_capillarity_the_contact_is_sharp(tmp_path):
    laws = {key: None for key in GAS_CAP if "capillary" in key} | {"rock_capillary": "none"}
    laws |= {"initial_surface": 3, "rock_stress_ratio": 1, "rock_residual_w": 0.2}
    results = run(tmp_path / "out", on_block(tmp_path, GROUND | GAS_CAP | laws))
    gas, y = results.rock_field("saturation_nw"), centroids(results)[1]
    assert gas == pytest.approx(results.rock_field("saturation_nw", 0), abs=1e-7)
    assert gas[np.abs(y - 1.25) > 0.05] == pytest.approx(0.8 * (y[np.abs(y - 1.25) > 0.05] > 1.25))


def test_a_group_may_have_its_own_pressure(tmp_path):
    changes = {"rock_cap_initial_pressure": "hydrostatic + 0.5*hydrostatic", "max_steps": 0}
    changes |= {"initial_surface": 3, "rock_stress_ratio": 1, "flow_scheme": "hfv"}
    results = run(tmp_path / "out", on_block(tmp_path, GROUND | changes))
    y = centroids(results)[1]
    assert results.rock_field("pressure_w") == pytest.approx(1e6 * (3 - y) * (1 + (y > 1.8) / 2))
    assert np.abs(results.rock_field("displacement")).max() < 1e-12


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("loads", "change"),
    [
        ({"bc_top_load": "1MPa*(t > 0)", "bc_top_in_situ": 1}, 1e6),
        ({"bc_top_in_situ": "t <= 0"}, -2.5e6),
        ({"bc_top_load": "where(t > 0, 3MPa, 2.5MPa)"}, 0.5e6),
    ],
)
def test_a_load_adds_to_the_in_situ_stress_or_replaces_it(shared_path, loads, change):
    changes = {"initial_surface": 3, "rock_stress_ratio": 1, "bc_right_ux": 0, "probe_top": "0.5,2"}
    results = run(shared_path / "out", on_block(shared_path, GROUND | changes | loads))
    assert results.summary["notes"] == []
    # The oedometric modulus is 6 GPa.
    assert results.probe("top")["uy"][[0, -1]] == pytest.approx([0, -change / 6e9], abs=1e-10)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"bc_top_load": "3MPa"}, "-bc_top_load does not balance"),
        ({"bc_top_uy": "-1mm"}, "-bc_top_uy does not balance"),
        (FRACTURED | {"rock_stress_ratio": 0.8, "fracture_friction": 0.1}, "slip, by up to"),
        ({"rock_density": "2000 + 1000*x"}, "is not in equilibrium"),
    ],
)
def test_what_went_into_the_initial_state_is_said(shared_path, changes, said):
    options = GROUND | {"initial_surface": 3, "rock_stress_ratio": 1, "max_steps": 0} | changes
    run(shared_path / "out", on_block(shared_path, options))
    resumed = run(shared_path / "out", on_block(shared_path, options | {"restart": True}))
    (note,) = resumed.summary["notes"]
    assert said in note


def test_only_the_loads_that_miss_a_prestress_are_named(tmp_path):
    loads = {"bc_left_load": "3MPa", "bc_right_load": "3MPa", "fracture_friction": 5}
    results = run(tmp_path / "out", on_block(tmp_path, DRYING | loads | {"max_steps": 0}))
    assert "At time 0, -bc_bottom_load does not balance" in results.summary["notes"][-1]


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"initial_datum": None}, "-initial_datum is missing"),
        ({"initial_pressure": None}, "hydrostatic needs -initial_pressure"),
        ({"rock_young": "1m + hydrostatic"}, "a length and another a pressure"),
        ({"initial_surface": None}, "-rock_stress_ratio needs -initial_surface"),
        ({"rock_stress_ratio": None}, "-rock_stress_ratio is missing"),
        ({"rock_density": None}, "-rock_density is missing"),
        ({"rock_cap_effective_stress_ratio": 1}, "both hold in group cap"),
        ({"rock_prestress": "0,0,0"}, "-rock_prestress cannot be given"),
        ({"initial_stress": "1MPa"}, "not both"),
        ({"initial_surface": -3}, "the overburden is negative"),
        ({"initial_azimuth": 30}, "deg"),
        ({"rock_stress_ratio": "y - 1.5"}, "must be >= 0"),
    ],
)
def test_refusals(shared_path, changes, cause):
    options = GROUND | {"initial_surface": 3, "rock_stress_ratio": 1} | changes
    with pytest.raises(InputError, match=cause):
        run(shared_path / "out", on_block(shared_path, options))
