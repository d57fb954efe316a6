"""Wells: their indices against steady radial flow, their controls, and where they go."""

import numpy as np
import pytest
from mpi4py import MPI
from small_cases import CONTACT, assert_same_table, on_block, run, run_alone

import pmfrac
from pmfrac import InputError
from pmfrac._flow.wells import geometry
from pmfrac._flow.wells.terms import AT_PRESSURE, AT_RATE, STOPPED, next_modes
from pmfrac.verify._shared.boxes import fractured_box, grid
from pmfrac.verify._study import Study

mpi = pytest.mark.mpi
SIDES = ("left", "right", "bottom", "top")
# With a permeability of 1e-3 m2, water has a unit mobility.
STEADY = {"physics": "single_phase", "rock_permeability": 1e-3, "well_a_radius": 0.01}


def held(sides, pressure, kind="pressure_w"):
    return {f"bc_{side}_{kind}": pressure for side in sides}


def well_pressure(folder, options):
    return run(folder / "out", STEADY | {"well_a_rate": 1} | options).wells["pressure"][-1]


def thiem(radius=0.01, skin=0.0):
    """A unit rate's pressure, which is 0 at a radius of 1."""
    return (skin - np.log(radius)) / (2 * np.pi)


@mpi
@pytest.mark.parametrize(
    ("scheme", "is_grid", "point", "radius", "skin"),
    [
        ("tpfa", False, (0.03, 0.02), 0.01, 0),
        ("hfv", False, (0.03, 0.02), 0.01, 2),
        ("tpfa", True, (0, 0), 0.01, 0),  # on a vertex, among circumcentres that coincide
        ("tpfa", True, (0.07, 0.02), 0.001, 0),
        ("hfv", True, (0.05, 0.05), 0.01, -2.5),  # wider than its cells
    ],
)
def test_a_point_in_the_plane(shared_path, scheme, is_grid, point, radius, skin):
    study, box = Study(shared_path), (-1, -1, 1, 1)
    options = held(SIDES, f"-log((x - {point[0]})^2 + (y - {point[1]})^2)/(4*pi)") | {
        "mesh": grid(study, box, 20, 20) if is_grid else fractured_box(study, box, 0.1),
        "flow_scheme": scheme,
        "well_a_point": point,
        "well_a_radius": radius,
        "well_a_skin": skin,
    }
    assert well_pressure(shared_path, options) == pytest.approx(thiem(radius, skin), rel=0.01)


def test_a_well_in_a_corner_is_a_quarter_of_one(tmp_path):
    options = held(("right", "top"), "-log(x^2 + y^2)/pi") | {"well_a_point": (0, 0)}
    options["mesh"] = fractured_box(Study(tmp_path), (0, 0, 1, 1), 0.1)
    assert well_pressure(tmp_path, options) == pytest.approx(4 * thiem(), rel=0.01)


def test_anisotropic_rock_makes_the_well_an_ellipse(tmp_path):
    options = held(SIDES, "-log(x^2/4 + 4*y^2)/(4*pi)") | {
        "mesh": fractured_box(Study(tmp_path), (-2, -0.5, 2, 0.5), 0.08),
        "rock_permeability": (4e-3, 0.25e-3),
        "well_a_point": (0, 0),
    }
    assert well_pressure(tmp_path, options) == pytest.approx(thiem(0.01 * 1.25), rel=0.01)


def cube(folder, more=""):
    return Study(folder).write(
        "cube.geo",
        'SetFactory("OpenCASCADE"); Box(1) = {-1, -1, -0.3, 2, 2, 0.6};\n'
        f'{more}\nPhysical Volume("rock") = Volume{{:}}; Mesh.MeshSizeMax = 0.25;\n',
    )


@mpi
def test_a_path_through_rock_and_a_fracture_feeds_each_by_its_conductance(shared_path):
    cut = "Rectangle(9) = {-1, -1, 0.05, 2, 2};"
    cut += "BooleanFragments{Volume{1}; Delete;}{Surface{9}; Delete;}"
    cut += 'Physical Surface("cut") = Surface In BoundingBox{-2, -2, 0.04, 2, 2, 0.06};'
    options = held(("left", "right", "front", "back"), "-log((x - 0.03)^2 + y^2)/(4*pi)") | {
        "mesh": cube(shared_path, cut),
        "fractures": "cut",
        "fracture_aperture": 1e-3,
        "fracture_conductivity": 1e-3,
        "fracture_transmissibility": 1e-9,
        "well_a_path": (0.03, 0, 1, 0.03, 0, 0.05, 0.03, 0, -1),
        "well_a_rate": None,
        "well_a_pressure": thiem(),
    }
    results = run(shared_path / "out", STEADY | options)
    assert results.wells["rate_w"][-1] == pytest.approx(0.6 + 1, rel=0.02)
    assert "of the rock and 1 fracture face of cut" in results.summary["wells"]["a"]["feeds"]


def test_a_point_in_space_is_a_sphere(tmp_path):
    sides = (*SIDES, "front", "back")
    options = held(sides, "1/(4*pi*sqrt(x^2 + y^2 + z^2))") | {"well_a_point": (0, 0, 0)}
    pressure = well_pressure(tmp_path, options | {"mesh": cube(tmp_path)})
    assert pressure == pytest.approx(1 / (4 * np.pi * 0.01), rel=0.02)


@pytest.mark.parametrize("inner", [0, 0.01])
def test_the_axis_or_a_borehole_s_wall_crosses_a_penny(tmp_path, inner):
    options = {
        "mesh": fractured_box(Study(tmp_path), (0, inner, 0.4, 1), 0.05, [(0.2, inner, 0.2, 1)]),
        "axisymmetric": True,
        "fractures": "cracks",
        "fracture_aperture": 1e-3,
        "fracture_conductivity": 0.6e-3,
        "fracture_transmissibility": 1e-9,
        "bc_top_pressure_w": 0,
        "well_a_path": (0, 0, 0.4, 0),
    }
    assert well_pressure(tmp_path, options) == pytest.approx(thiem(), rel=0.01)


WATER = {
    "physics": "single_phase",
    "fractures": "flat,steep",
    "rock_permeability": 1e-15,
    "fracture_aperture": "0.1mm",
    "fracture_transmissibility": 1e-12,
    "compressibility_w": 1e-9,
    "rock_initial_pressure": "1MPa",
    "time_end": 100,
    "time_step": 10,
    "time_step_growth": 1,
}
PLACES = {
    "source": {"well_a_point": (0.9, 1.6)},
    "group": {"well_a_group": "flat"},
    "point": {"well_a_point": (0.45, 1.3), "well_a_radius": 1e-3},
    "path": {"well_a_path": (0.1, 1.9, 0.8, 1.05), "well_a_radius": 1e-3},
}


@mpi
@pytest.mark.parametrize("place", PLACES)
def test_a_sealed_block_fills_to_the_limit_and_is_then_drawn_down_to_another(shared_path, place):
    orders = {
        "well_a_mass_rate": "where(t < 50, 1e-2, -1e-2)",
        "well_a_pressure": "where(t < 50, 2MPa, 0.5MPa)",
        "time_end": 150,
        "rock_permeability": 1e-13,
    }
    results = run(shared_path / "out", on_block(shared_path, WATER | PLACES[place] | orders))
    wells, history = results.wells, results.history
    mass = history["rock_mass_w"] + history["fracture_mass_w"]
    np.testing.assert_allclose(wells["total_mass_w"], mass - mass[0], atol=1e-6 * np.ptp(mass))
    assert list(wells["time"]) == list(history["time"])
    assert wells["mass_rate_w"][1] == pytest.approx(1e-2) and not wells["at_pressure"][1]
    assert wells["pressure"].max() == 2e6 and wells["pressure"].min() == 0.5e6
    for time, rise in ((50, 1e6), (150, -0.5e6)):
        (row,) = np.flatnonzero(wells["time"] == time)
        assert wells["at_pressure"][row]
        assert mass[row] - mass[0] == pytest.approx(mass[0] * np.expm1(1e-9 * rise), rel=5e-3)


@pytest.mark.parametrize("place", PLACES)
def test_a_limit_that_is_not_met_changes_nothing_and_one_that_is_past_stops_the_well(
    tmp_path, place
):
    case = on_block(tmp_path, WATER | PLACES[place] | {"well_a_rate": 1e-6, "time_end": 20})
    free, limited, stopped = (
        run(tmp_path / str(limit), case | {"well_a_pressure": limit}) for limit in (None, 1e8, 1e5)
    )
    assert_same_table(limited.wells, free.wells, 1e-9)
    np.testing.assert_allclose(stopped.wells["rate_w"], 0, atol=1e-15)
    np.testing.assert_allclose(stopped.wells["pressure"], 1e6, rtol=1e-9)


def test_the_head_along_a_path_keeps_a_hydrostatic_column_at_rest(tmp_path):
    options = WATER | PLACES["path"] | {"gravity": (0, -1000), "rock_initial_pressure": None}
    options |= {"initial_datum": 1.9, "initial_pressure": "1MPa", "well_a_pressure": "1MPa"}
    results = run(tmp_path / "out", on_block(tmp_path, options | {"time_end": 20}))
    change = results.rock_field("pressure_w") - results.rock_field("pressure_w", 0)
    assert np.abs(change).max() < 1  # of a head of 850 kPa


def test_a_shut_well_evens_out_the_fractures_that_it_joins(tmp_path):
    cracks = [(0.1, 0.3, 0.9, 0.3), (0.1, 0.7, 0.9, 0.7)]
    options = WATER | {
        "mesh": fractured_box(Study(tmp_path), (0, 0, 1, 1), 0.2, cracks),
        "fractures": "cracks",
        "rock_permeability": 1e-28,
        "fracture_initial_pressure": "where(y < 0.5, 1MPa, 2MPa)",
        "well_a_path": (0.45, 0.1, 0.45, 0.9),
        "well_a_radius": 1e-3,
        "well_a_rate": 0,
    }
    results = run(tmp_path / "out", options)
    np.testing.assert_allclose(results.wells["rate_w"], 0, atol=1e-16)
    np.testing.assert_allclose(results.fracture_field("pressure_w"), 1.5e6, rtol=1e-3)


FLOOD = CONTACT | {
    "physics": "mechanics,two_phase",
    "gravity": (0, -9.81),
    "fluid_nw": "ideal_gas",
    "molar_mass_nw": "16g/mol",
    "viscosity_nw": 2e-5,
    "temperature": "320K",
    "compressibility_w": 5e-10,
    "rock_porosity": 0.1,
    "rock_permeability": 1e-16,
    "rock_capillary": "corey",
    "rock_capillary_scale": "0.1MPa",
    "rock_initial_pressure": "0.2MPa",
    "fracture_aperture": "10um",
    "fracture_transmissibility": 1e-13,
    "fracture_capillary": "corey",
    "fracture_capillary_scale": "10kPa",
    "well_in_path": (0.1, 1.1, 0.5, 1.5),
    "well_in_radius": "5mm",
    "well_in_phase": "nw",
    "well_in_mass_rate": "where(t < 200, 1e-7, 1e-4)",
    "well_in_pressure": "0.4MPa",
    "well_out_point": (0.9, 1.9),
    "well_out_radius": "5mm",
    "well_out_pressure": "0.15MPa",
    "time_end": 600,
    "time_step": 100,
    "time_step_growth": 1,
}


@mpi
def test_a_restart_at_the_limit_on_other_ranks_matches_an_unbroken_run(shared_path):
    case = on_block(shared_path, FLOOD)
    whole = run(shared_path / "whole", case)
    first = run_alone(shared_path / "parts", case | {"max_steps": 4})
    assert list(first.wells["at_pressure"][first.wells["well"] == "in"]) == [0, 0, 0, 1, 1]
    MPI.COMM_WORLD.Barrier()
    parts = run(shared_path / "parts", case | {"restart": True})
    assert_same_table(parts.wells, whole.wells, 1e-6)
    assert_same_table(parts.fractures, whole.fractures, 1e-5)
    gas = whole.history["rock_mass_nw"] + whole.history["fracture_mass_nw"]
    assert gas[-1] == pytest.approx(whole.wells["total_mass_nw"][-2:].sum(), rel=1e-6)


@mpi
def test_the_other_solvers_agree(shared_path):
    case = on_block(shared_path, FLOOD | {"time_end": 300})
    default = run(shared_path / "default", case)
    other = run(shared_path / "other", case | {"coupling_solver": "nested", "flow_solver": "cpr"})
    assert other.summary["step_cuts"] == 0
    assert_same_table(other.wells, default.wells, 1e-4)


@mpi
@pytest.mark.parametrize(
    ("height", "snap", "feeds"), [(0.01, None, "flat"), (0.01, 0, "rock"), (0.05, None, "rock")]
)
def test_a_point_near_a_fracture_goes_into_it(shared_path, height, snap, feeds):
    options = WATER | {
        "well_a_point": (0.25, 1.3 + height),
        "well_a_snap": snap,
        "well_a_rate": 1e-9,
    }
    results = run(shared_path / "out", on_block(shared_path, options | {"time_end": 10}))
    well = results.summary["wells"]["a"]
    assert feeds in well["feeds"] and ("0.01 m from" in well["feeds"]) == (feeds == "flat")
    np.testing.assert_allclose(well["points"], [[0.25, 1.3 + height * (feeds == "rock")]])


def test_check_says_and_draws_where_a_well_went(tmp_path, capsys):
    from matplotlib.image import imread

    options = on_block(tmp_path, WATER | {"check": True})
    well = PLACES["path"] | {"well_a_rate": 1}
    dark = []
    for name, more in (("plain", {}), ("well", well)):
        with pytest.raises(InputError, match="the case is valid"):
            pmfrac.run(options | more | {"output_dir": tmp_path / name})
        dark.append((imread(tmp_path / name / "check.png")[:650, :, :3].max(axis=2) < 0.05).sum())
    assert "well a: from (0.1, 1.9) to (0.8, 1.05), feeds" in capsys.readouterr().out
    assert dark[1] > dark[0] + 1000


@mpi
def test_over_production_is_told_of_or_limited(shared_path):
    case = on_block(shared_path, WATER | PLACES["group"] | {"well_a_rate": -1e-5})
    assert "pressure is negative" in " ".join(run(shared_path / "a", case).summary["warnings"])
    limited = run(shared_path / "b", case | {"well_a_pressure": "1bar"})
    assert not limited.summary["warnings"]
    assert 1e5 <= limited.fractures["pressure_w"].min() < 1.001e5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"well_a_path": (0, 1, 1, 2)}, "-well_a_radius is missing"),
        ({"well_a_path": (0, 1, 1), "well_a_radius": 1}, "two or more points"),
        ({"well_a_path": (0, 1, 0, 1), "well_a_radius": 1}, "two points in a row"),
        ({"well_a_path": (5, 5, 6, 6), "well_a_radius": 1}, "-well_a_path lies outside"),
        ({"well_a_point": (5, 5), "well_a_radius": 1}, "-well_a_point .* lies outside"),
        ({"well_a_group": "flat", "well_a_mass_rate": 1}, "only one of"),
    ],
)
def test_refusals(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path / "out", on_block(tmp_path, WATER | {"well_a_rate": 1} | options))


def test_a_well_passes_through_its_limit_between_its_rate_and_no_flow():
    def after(earlier, possible, needed):
        return next_modes(np.array(earlier), np.array(possible), np.array(needed), np.array(1.0))

    assert after(AT_RATE, -5.0, -5.0) == after(STOPPED, 5.0, 5.0) == AT_PRESSURE
    assert after(AT_PRESSURE, 5.0, 0.5) == after(AT_PRESSURE, -5.0, 0.5) == AT_PRESSURE
    assert (after(AT_PRESSURE, 5.0, 2.0), after(AT_PRESSURE, -5.0, -1.0)) == (AT_RATE, STOPPED)


def test_a_length_that_two_cells_hold_is_shared():
    spans = np.array([[0.0, 0.2, 0.2], [0.2, 1.0, 0.6]])
    np.testing.assert_allclose(geometry.shared_spans(spans), [0.2, 0.6, 0.2])
