"""Permeabilities and conductivities that are expressions of the state."""

from dataclasses import replace

import numpy as np
import pytest
from block_meshes import Part, cells_of, grid, on_root, write_msh
from mpi4py import MPI
from small_cases import CONTACT, assert_same_table, on_block, run, run_alone, simulation_of
from test_jacobians import assert_second_order

from pmfrac import InputError, SolverError
from pmfrac._flow.following import in_state
from pmfrac.verify._shared import boxes
from pmfrac.verify._study import Study

INJECTION = CONTACT | {
    "physics": "mechanics,single_phase",
    "rock_permeability": 1e-17,
    "rock_biot_modulus": "5GPa",
    "fracture_aperture": "10um",
    "fracture_transmissibility": 1e-14,
    "fracture_junction": "harmonic",
    "bc_top_pressure_w": 0,
    "well_a_point": "0.3,1.3",
    "well_a_radius": "1mm",
    "well_a_rate": 1e-7,
    "time_end": 300,
    "time_step": 100,
    "time_step_growth": 1,
}
FOLLOWING = INJECTION | {
    "fracture_conductivity": "(aperture + 0.05*slip)^3/12 * exp( -normal_traction/5MPa)",
    "rock_clay_permeability": "1e-17 * exp(-mean_effective_stress/5MPa) * (porosity/0.2)^3",
}


def column(folder, dimension=2, count=16, cracked=False):
    """A unit box, perhaps cut in two at x = 0.5."""
    points, cells, index = grid(dimension, count)
    parts = [Part("rock", dimension, cells)]
    parts += [Part("crack", dimension - 1, cells_of(index[count // 2]))] * cracked
    return {"mesh": on_root(write_msh, folder / "a.msh", points, parts)}


def exponential_profile(place, rate):
    """The steady pressure from 4 MPa at 0 to none at 1, if exp(rate * pressure) conducts."""
    return np.log(1 + np.expm1(4e6 * rate) * (1 - place)) / rate


# Between rollers and under a constant load, 2/3 of a pressure comes off the mean effective stress.
OEDOMETER = {
    "physics": "mechanics,single_phase",
    "rock_young": "5GPa",
    "rock_poisson": 1 / 3,
    "bc_left_ux": 0,
    "bc_bottom_uy": 0,
    "bc_top_uy": 0,
    "bc_right_load": "6MPa",
    "rock_permeability": "1e-15*exp(-mean_effective_stress/2MPa)",
}
RIGID = {
    "physics": "single_phase",
    "rock_biot_modulus": "1GPa",
    "rock_permeability": "1e-15*exp((porosity - 0.2)*1000/3 - 2)",
}


@pytest.mark.mpi
@pytest.mark.parametrize(
    "options",
    [OEDOMETER | {"flow_scheme": "tpfa"}, RIGID | {"flow_scheme": "hfv"}],
    ids=["stress", "porosity"],
)
def test_steady_flow_under_an_exponential_permeability(shared_path, options):
    drive = {"bc_left_pressure_w": "4MPa", "bc_right_pressure_w": 0, "probe_a": "0.1,0.4,0.9,0.4,7"}
    results = run(shared_path / "out", column(shared_path) | options | drive)
    line = results.probe("a")
    np.testing.assert_allclose(
        line["pressure_w"], exponential_profile(line["x"], 1 / 3e6), atol=8e3
    )
    permeability = 1e-15 * np.exp(results.rock_field("pressure_w") / 3e6 - 2)
    np.testing.assert_allclose(results.rock_field("permeability"), permeability, rtol=0.02)
    assert not results.summary["warnings"]


def test_a_given_rate_through_rock_that_it_makes_far_more_permeable(tmp_path):
    """At its first permeability the rock would take a pressure under which its law overflows."""
    rate, inlet = 1 / 0.5e6, 4e6
    options = RIGID | {"rock_permeability": "1e-15*exp((porosity - 0.2)*2000)"}
    options |= {"bc_bottom_inflow_w": 1e-12 * np.expm1(rate * inlet) / rate, "viscosity_w": 1e-3}
    options |= {"mesh": boxes.grid(Study(tmp_path), (0, 0, 1e-2, 1), 1, 60, 0.85)}
    results = run(tmp_path / "out", options | {"bc_top_pressure_w": 0})
    assert results.rock_field("pressure_w").max() == pytest.approx(inlet, rel=0.02)


@pytest.mark.mpi
def test_steady_flow_along_a_fracture_that_its_load_closes(shared_path):
    options = column(shared_path, cracked=True) | OEDOMETER | {"fractures": "crack"}
    options |= {"rock_permeability": 1e-24, "rock_biot_coefficient": 0, "rock_poisson": 0}
    options |= {
        "fracture_friction": 1,
        "fracture_aperture": 1e-4,
        "fracture_transmissibility": 1e-20,
    }
    options |= {"bc_bottom_pressure_w": "4MPa", "bc_top_pressure_w": 0}
    options |= {"fracture_conductivity": "1e-12*exp(-normal_traction/3MPa)"}
    faces = run(shared_path / "out", options).fractures
    np.testing.assert_allclose(
        faces["pressure_w"], exponential_profile(faces["y"], 1 / 3e6), atol=3e4
    )


@pytest.mark.parametrize("solver", ["monolithic", "nested"])
def test_the_cubic_law_written_out_is_the_cubic_law(tmp_path, solver):
    options = on_block(tmp_path, INJECTION | {"coupling_solver": solver, "well_a_rate": 2e-7})
    built_in = run(tmp_path / "a", options)
    assert built_in.fractures["opening"].max() > 1e-5
    written = run(tmp_path / "b", options | {"fracture_flat_conductivity": "aperture^3/12"})
    assert_same_table(written.fractures, built_in.fractures, 1e-5)
    iterations = [each.summary["iterations"]["coupling"] for each in (written, built_in)]
    assert iterations[0] <= iterations[1] + 2


@pytest.mark.parametrize(
    ("dimension", "well"),
    [(2, {}), (2, {"well_a_radius": None, "well_a_rate": None, "well_a_pressure": 1e6}), (3, {})],
    ids=["bore", "held", "3d"],
)
def test_wells_and_junctions_have_the_values_of_the_state(tmp_path, dimension, well):
    """Under any load these laws give constants, far from those of the unloaded rock."""
    options = INJECTION | {"rock_prestress": None, "bc_bottom_load": "5MPa", "time_end": 100}
    options |= {"well_a_point": [0.3, 1.3, 0.5][:dimension], "well_a_rate": 1e-8} | well
    options |= {
        "well_b_point": [0.8, 1.6, 0.5][:dimension],
        "well_b_radius": 1e-3,
        "well_b_rate": 1e-9,
    }
    options = on_block(tmp_path, options | {"fracture_conductivity": 1e-14}, dimension)
    laws = {
        "rock_permeability": "where(mean_effective_stress == 0, 1e-23, 1e-17)",
        "fracture_conductivity": "where(normal_traction >= 0, 1e-14, 0)",
    }
    fixed, following = run(tmp_path / "a", options), run(tmp_path / "b", options | laws)
    assert_same_table(following.fractures, fixed.fractures, 1e-5)
    assert_same_table(following.wells, fixed.wells, 1e-5)


@pytest.mark.mpi
@pytest.mark.partition
def test_any_ranks_and_a_restart(shared_path):
    options = on_block(shared_path, FOLLOWING)
    unbroken = run_alone(shared_path / "unbroken", options)
    assert not unbroken.summary["lagged_steps"]
    run_alone(shared_path / "broken", options | {"max_steps": 1})
    resumed = run(shared_path / "broken", options | {"restart": True})
    assert_same_table(resumed.fractures, unbroken.fractures, 1e-5)
    fields = [{"k": each.rock_field("permeability")} for each in (resumed, unbroken)]
    assert_same_table(*fields, 1e-5)


@pytest.mark.mpi
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_derivative_by_the_aperture(shared_path, dimension):
    options = FOLLOWING | {"fracture_junction": "open", "well_a_point": [0.3, 1.3, 0.5][:dimension]}
    options |= {"fracture_flat_conductivity": "1e-16*exp(aperture/5um + slip/10um)"}
    with simulation_of(on_block(shared_path, options, dimension)) as simulation:
        flow, random = simulation.stepper.flow, np.random.default_rng(MPI.COMM_WORLD.rank)
        equations, pores = flow.equations, flow.medium.volumes[flow.network.coupled]
        halves = random.random((2, flow.network.mesh.faces.owned, dimension))
        state = {"slip": 1e-5 * halves[0], "normal_traction": 5e6 * halves[1]}
        step = equations.step(equations.initial, 0.0, np.inf)
        step = in_state(equations, step, random.uniform(1, 2, flow.faces.start), state)
        now = replace(equations.initial, unknowns=random.uniform(0, 2e7, (1, flow.network.owned)))
        volumes, more = pores * random.random((2, len(pores)))

        def balance(moved):
            problem = equations.problem(
                step, flow.pores(volumes + moved * more, 0 * pores, 0 * pores)
            )
            return equations.evaluate(problem, now, np.zeros(flow.network.owned))

        partners = flow.conductivity.partners(flow.openings(volumes))
        openings = flow.conductivity.shared(flow.openings(more), partners)
        derivative = flow.solver.jacobian.residual_change(balance(0.0), more, 0 * more, openings)
        assert_second_order(lambda moved: balance(moved).residual, derivative, 1e-3)


def test_a_law_with_no_settled_value_lags_or_is_refused(tmp_path):
    """Tight rock keeps the pressure that makes it open, and open rock loses it."""
    options = column(tmp_path, count=2) | RIGID | {"bc_right_pressure_w": 0, "rock_source_w": 1e-3}
    options |= {"rock_permeability": "where(porosity > 0.2005, 1e-11, 1e-20)"}
    options |= {"time_end": 1, "time_step": 1, "time_step_min": 1}
    summary = run(tmp_path / "a", options).summary
    assert summary["lagged_steps"] == [{"time": 1, "factor": pytest.approx(1e9)}]
    assert "-rock_permeability is off that of the state" in summary["warnings"][0]
    with pytest.raises(SolverError, match="does not settle: -rock_permeability"):
        run(tmp_path / "b", options | {"coupling_lag_max": 1})


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fracture_conductivity": "1e-16*(1 - slip/1um)"}, r"is -.* at \(.*\), where slip = "),
        ({"fracture_conductivity": "1e-16/(aperture < 11um)"}, "is inf at .* where aperture = "),
        ({"rock_permeability": "1e-17*sqrt(0.2 - porosity + 1e-9)"}, "is nan .* where porosity"),
        ({"rock_permeability": "1e-17,1e-17*porosity"}, "by one common factor"),
        ({"fracture_friction": "0.5 - slip"}, "-fracture_friction.* cannot depend on slip"),
        ({"rock_permeability": "slip"}, "cannot depend on slip"),
        ({"fracture_conductivity": "slip > 1MPa"}, "one term is"),
        (
            {"physics": "single_phase", "fracture_conductivity": "normal_traction"},
            "cannot depend on normal_traction, as -physics has no mechanics",
        ),
    ],
)
def test_refusals(shared_path, changes, message):
    with pytest.raises(InputError, match=message):
        run(shared_path / "out", on_block(shared_path, INJECTION | changes))
