"""Kinds of case on which a plain Newton's method stalls, or ends with a wrong answer."""

import numpy as np
import pytest
from mpi4py import MPI
from small_cases import run

from pmfrac._flow import convergence, linear_choice
from pmfrac._parallel.collective import on_root
from pmfrac.benchmark._flood import Flood
from pmfrac.verify._coupled import random_cases
from pmfrac.verify._coupled.random_operations import draw_operation
from pmfrac.verify._shared.boxes import fractured_box, rows_at
from pmfrac.verify._study import Study

pytestmark = pytest.mark.mpi

GRANITE = {
    "fractures": "cracks",
    "physics": "mechanics,single_phase",
    "rock_young": "30GPa",
    "rock_poisson": 0.25,
    "rock_biot_coefficient": 0.6,
    "rock_biot_modulus": "20GPa",
    "rock_porosity": 0.02,
    "rock_permeability": 1e-20,
    "rock_initial_pressure": "10MPa",
    "rock_prestress": "-24MPa,-14MPa,-20MPa",
    "fracture_friction": 0.6,
    "fracture_aperture": "10um",
    "fracture_transmissibility": 1e-16,
    "bc_left_ux": 0,
    "bc_bottom_uy": 0,
    "bc_right_load": "30MPa",
    "bc_top_load": "20MPa",
    "bc_right_pressure_w": "10MPa",
    "well_pump_point": (0.1, 0),
    "well_pump_rate": 2e-5,
    "time_end": "10min",
    "time_step": "20s",
    "time_step_growth": 1.5,
}


def box(folder, half, size, fractures, extra=""):
    return fractured_box(Study(folder), (-half, -half, half, half), size, fractures, extra)


def near_the_axis(least, growth):
    size = f"{least} + {growth} * sqrt(max(abs(x) - 10, 0)^2 + y^2)"
    return (
        f'Field[1] = MathEval; Field[1].F = "{size}";'
        "\nBackground Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;"
    )


def assert_smooth_run(results):
    assert results.summary["status"] == "finished"
    assert results.summary["step_cuts"] == 0


def gained(history, phase):
    return sum(np.diff(history[f"{part}_volume_{phase}"][[0, -1]]) for part in ("rock", "fracture"))


def test_a_tight_joint_jacks_open_as_sneddon_s_crack(shared_path):
    """Once all of it is open, its volume is 2 pi p l^2 / E', with a net pressure p."""
    mesh = box(shared_path, 200, 100, [(-10, 0, 10, 0)], near_the_axis(0.5, 0.5))
    results = run(shared_path / "out", GRANITE | {"mesh": mesh})
    assert_smooth_run(results)
    faces = rows_at(results.fractures, 600)
    volume = faces["size"] @ faces["opening"]
    assert (faces["state"] == "open").all()
    assert volume == pytest.approx(2e-5 * 600, rel=0.02)
    # The rock is undrained, with Skempton's Poisson ratio.
    bulk, shear = 20e9 + 0.6**2 * 20e9, 12e9
    poisson = (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)
    net = volume * 2 * shear / (1 - poisson) / (2 * np.pi * 10**2)
    assert faces["pressure_w"].mean() - 20e6 == pytest.approx(net, rel=0.03)


def test_a_compressible_liquid_opens_a_fracture_that_is_far_too_tight_for_it(shared_path):
    case = draw_operation(4056, random_cases.draw(4056, shared_path)).options
    results = run(shared_path / "out", case | {"max_steps": 1})
    assert (results.summary["steps"], results.summary["step_cuts"]) == (1, 0)
    history = results.history
    held = np.diff(history["rock_mass_w"] + history["fracture_mass_w"])
    assert held == pytest.approx(results.wells["total_mass_w"][-1], rel=1e-4)


def test_a_stub_beyond_a_crossing_does_not_make_the_solver_cycle(shared_path):
    fractures = [(-30, -8, 2, 0.5), (-12, 14, 14, -14)]
    changes = {"mesh": box(shared_path, 60, 6, fractures), "well_pump_point": (2, 0.5)}
    changes |= {"rock_permeability": 1e-18, "fracture_transmissibility": 1e-13}
    results = run(shared_path / "out", GRANITE | changes | {"time_end": "2hour"})
    assert_smooth_run(results)
    assert results.history["open_fraction"][-1] > 0.3
    assert abs(results.history["volume_balance_w"][-1]) < 1e-5 * 2e-5 * 7200


@pytest.mark.parametrize("mean", ["arithmetic", "harmonic"])
def test_both_coupled_solvers_solve_the_same_equations(shared_path, mean):
    mesh = box(shared_path, 30, 6, [(-10, 0, 10, 0)])
    case = GRANITE | {"mesh": mesh, "fracture_aperture": "0.2mm", "flow_face_conductivity": mean}
    one, other = (
        run(shared_path / solver, case | {"coupling_solver": solver, "time_end": "100s"})
        for solver in ("monolithic", "nested")
    )
    assert other.summary["solvers"]["coupling"] != one.summary["solvers"]["coupling"]
    assert one.fracture_field("opening").min() > 0
    for name in ("opening", "pressure_w"):
        np.testing.assert_allclose(one.fracture_field(name), other.fracture_field(name), rtol=1e-4)


def test_rock_at_rest_neither_slips_nor_warns(shared_path):
    """The loads equal the pore pressure, so no face carries any traction."""
    mesh = box(shared_path, 30, 6, [(-10, -7, 12, 9), (-9, 8, 10, -11)])
    balanced = {"rock_biot_coefficient": 1, "rock_prestress": None, "mesh": mesh}
    balanced |= {"bc_right_load": "10MPa", "bc_top_load": "10MPa", "rock_permeability": 1e-15}
    results = run(shared_path / "out", GRANITE | balanced | {"well_pump_rate": 0})
    assert results.summary["warnings"] == [] and results.summary["failed_attempts"] == 0
    assert not results.history["slip_fraction"].any()


@pytest.mark.parametrize("scheme", ["auto", "hfv"])
def test_water_enters_dry_rock_and_none_is_made(shared_path, scheme):
    table = Study(shared_path).write(
        "laws.csv",
        "saturation_w,relperm_w,relperm_nw,capillary_pressure\n"
        "0,0,1,5e5\n0.04,0.001,0.9,2e5\n0.3,0.02,0.3,5e4\n1,0.6,0,4e3\n",
    )
    case = {
        "mesh": box(shared_path, 2, 0.7, [(-1.2, -0.7, 1, 0.9)]),
        "fractures": "cracks",
        "physics": "two_phase",
        "flow_scheme": scheme,
        "viscosity_nw": 3e-3,
        "rock_porosity": 0.2,
        "rock_permeability": "2mD",
        **{f"rock_{law}": "table" for law in ("capillary", "relperm")},
        **{f"rock_{law}_table": table for law in ("capillary", "relperm")},
        "fracture_aperture": "1mm",
        "fracture_transmissibility": 1e-10,
        "fracture_capillary": "corey",
        "fracture_capillary_scale": 500,
        **{f"{place}_saturation_nw": 1 for place in ("rock_initial", "bc_right")},
        **{f"{place}_pressure_nw": "8MPa" for place in ("rock_initial", "bc_right")},
        "bc_left_inflow_w": 1e-6,
        "time_end": 1e4,
        "time_step": 1e4,
    }
    results = run(shared_path / "out", case)
    assert_smooth_run(results)
    assert gained(results.history, "w") == pytest.approx(1e-6 * 4 * 1e4, rel=1e-6)
    # Darcy's law for the oil that is pushed out; the fracture can only ease its way.
    drop = 1e-6 * 3e-3 * 4 / 1.974e-15
    assert 0.4 * drop < results.rock_field("pressure_nw").max() - 8e6 < 1.3 * drop


def test_a_capillary_pressure_that_crushes_the_rock_is_warned_of(shared_path):
    dry = {
        "mesh": box(shared_path, 30, 15, [(-10, 0, 10, 0)]),
        "physics": "mechanics,two_phase",
        "viscosity_nw": 2e-5,
        "rock_capillary": "van_genuchten",
        "rock_capillary_scale": "1MPa",
        "rock_capillary_exponent": 0.45,
        "rock_residual_w": 0.15,
        "fracture_capillary": "none",
        "max_steps": 0,
    }
    for saturation, warns in ((0.5, False), (0.85, True)):
        case = GRANITE | dry | {"rock_initial_saturation_nw": saturation}
        case |= {"rock_initial_pressure": None, "rock_initial_pressure_nw": "10MPa"}
        warnings = run(shared_path / "out", case).summary["warnings"]
        assert any("initial capillary pressure" in warning for warning in warnings) == warns


def test_a_flood_starts_in_rock_whose_water_is_immobile(shared_path):
    case = random_cases.draw(85, shared_path)
    results = run(shared_path / "out", case | {"max_steps": 1})
    assert (results.summary["steps"], results.summary["step_cuts"]) == (1, 0)
    injected = case["well_inj_rate"] * case["time_step"]
    assert gained(results.history, "w") == pytest.approx(injected, rel=1e-3)


@pytest.mark.parametrize(
    ("seed", "phase"),
    [
        pytest.param(1280, "nw", id="gas at its round-off, beside a wall"),
        pytest.param(1245, "w", id="a fracture drained to its residual water"),
        pytest.param(3031, "nw", id="buoyant gas fills a fracture face by face"),
        pytest.param(1387, "w", id="gel along a whole fracture of a micrometre"),
    ],
)
def test_steps_are_solved_at_the_first_attempt(shared_path, seed, phase):
    case = random_cases.draw(seed, shared_path)
    results = run(shared_path / "out", case | {"max_steps": 2})
    assert (results.summary["steps"], results.summary["failed_attempts"]) == (2, 0)
    rate = float(str(case["well_inj_rate"]).partition("*")[0])
    history = results.history
    assert np.abs(history[f"volume_balance_{phase}"]).max() <= 1e-5 * rate * history["time"][-1]


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(1006, id="a gas cap of a hundred faces in one step"),
        pytest.param(4012, id="a well's path through cells that its gas cannot enter"),
    ],
)
def test_a_gas_well_starts_at_the_first_attempt(shared_path, seed):
    case = draw_operation(seed, random_cases.draw(seed, shared_path)).options
    results = run(shared_path / "out", case | {"max_steps": 1})
    assert (results.summary["steps"], results.summary["failed_attempts"]) == (1, 0)
    held = results.history["rock_mass_nw"][-1] + results.history["fracture_mass_nw"][-1]
    assert held == pytest.approx(results.wells["total_mass_nw"][-1], rel=1e-6)
    assert results.summary["iterations"]["flow"] < 100


def test_a_cycle_of_small_updates_is_broken_within_the_attempt(shared_path):
    """In the fifth step, gas goes round a few cells by the least change that the limits allow."""
    results = run(shared_path / "out", random_cases.draw(4070, shared_path) | {"max_steps": 5})
    assert (results.summary["steps"], results.summary["failed_attempts"]) == (5, 0)


def test_a_few_bad_cells_get_hfv_and_a_linear_pressure_comes_out(shared_path):
    """The flow crosses both fractures freely, and the gap between them spoils some cells."""
    fractures = [(-10, 0.3, 10, 0.3), (-10, 0.5, -9.4, 0.5), (-9.4, 0.5, 10, 0.5)]
    case = {
        "mesh": box(shared_path, 10, 1.3, fractures),
        "fractures": "cracks",
        "physics": "single_phase",
        "rock_permeability": 1e-15,
        "fracture_aperture": "10um",
        "fracture_transmissibility": 1e-6,
        "bc_bottom_pressure_w": 10,
        "bc_top_pressure_w": -10,
        "probe_line": (-9, -9, 9, 9, 50),
    }
    results = run(shared_path / "out", case)
    assert results.summary["solvers"]["scheme"].startswith("tpfa, with hfv in")
    two_point = run(shared_path / "tpfa", case | {"flow_scheme": "tpfa"})
    mixed, plain = (
        max(
            np.abs(table["pressure_w"] + table["y"]).max()
            for table in (r.fractures, r.probe("line"))
        )
        for r in (results, two_point)
    )
    # The cells that keep TPFA may have a defect of 1e-3.
    assert mixed < 1e-3 * 1.3 and mixed < plain / 100


SEAL = """
seal() = Curve In BoundingBox{-e, -11, -e, e, 11, e};
Physical Curve("seal") = seal();
"""


@pytest.mark.parametrize("junction", ["open", "harmonic"])
def test_a_joint_leaks_through_a_seal_only_at_an_open_junction(shared_path, junction):
    case = {
        "mesh": box(shared_path, 10, 2, [(0, -10, 0, 10), (-6, -2, 7, 3)], SEAL),
        "fractures": "cracks",
        "physics": "single_phase",
        "rock_permeability": 1e-15,
        "fracture_aperture": "1mm",
        "fracture_transmissibility": 1e-10,
        "fracture_seal_transmissibility": 1e-26,
        "fracture_seal_conductivity": 1e-29,
        "fracture_junction": junction,
        "bc_left_pressure_w": 1,
        "bc_right_pressure_w": 0,
        "probe_line": (-5, -7, 5, -7, 2),
    }
    results = run(shared_path / "out", case, MPI.COMM_WORLD)
    leak = np.abs(results.probe("line")["pressure_w"] - [1, 0]).max()
    warns = any("pierces a barrier" in warning for warning in results.summary["warnings"])
    assert (leak > 0.1 and warns) if junction == "open" else (leak < 1e-4 and not warns)


@pytest.mark.parametrize("times", [{}, {"time_end": 1e6, "time_step": 1e6}], ids=["steady", "step"])
def test_wells_without_a_radius_hold_their_pressures_in_a_jacked_fracture(shared_path, times):
    case = {key: value for key, value in GRANITE.items() if not key.startswith(("well", "time"))}
    case |= {"mesh": box(shared_path, 10, 2, [(-6, 0, 6, 0)]), "rock_biot_coefficient": 0}
    case |= {
        "well_a_point": (-2.5, 0),
        "well_a_pressure": 26e6,
        "rock_prestress": "-30MPa,-20MPa,0",
    }
    case |= {"well_b_point": (2.5, 0), "well_b_pressure": 25e6}
    results = run(shared_path / "out", case | times)
    assert results.fracture_field("opening").max() > 1e-3
    pressures = results.fracture_field("pressure_w")
    assert [pressures.min(), pressures.max()] == pytest.approx([25e6, 26e6], abs=2e3)


def test_factors_that_outlast_a_front_give_the_same_flood(shared_path, monkeypatch):
    """Large systems keep their factors for longer, and take rough steps with them."""
    case = on_root(MPI.COMM_WORLD, lambda: Flood(rows=10, days=200).write_case(shared_path))
    small = run(shared_path / "small", case)
    monkeypatch.setattr(linear_choice, "_MOST_CHEAP_UNKNOWNS", 0)
    large = run(shared_path / "large", case)
    np.testing.assert_allclose(
        large.rock_field("saturation_nw"), small.rock_field("saturation_nw"), atol=1e-6
    )
    set_ups = [each.summary["iterations"]["flow_set_ups"] for each in (large, small)]
    assert set_ups[0] < set_ups[1]


def test_a_tolerance_does_not_depend_on_where_its_rates_lie_in_memory():
    """A hard case turns a last digit into other iterations, so that no two runs would agree."""
    rates, room = np.random.default_rng(0).normal(size=2000), np.empty(2016)
    sizes = set()
    for start in range(16):
        room[start : start + 2000] = rates
        sizes.add(convergence._size(room[start : start + 2000]))
    assert len(sizes) == 1
    assert sizes.pop() == pytest.approx(sum(map(abs, rates)), rel=1e-13)
