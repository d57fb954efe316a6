"""Each fault law: its derivatives, its cycles of load, its energy, its input and its solvers."""

import numpy as np
import pytest
from small_cases import CONTACT, assert_same_table, on_block, run, run_alone, simulation_of

from pmfrac import InputError
from pmfrac._mechanics.face_equations import OPEN, SLIP
from pmfrac.verify._shared.straight_faults import buried_fault, cut_block, diffusing, prestress
from pmfrac.verify._study import Study

RATE_STATE = {"friction_law": "rate_state", "rate_a": 0.02, "rate_b": 0.01}
RATE_STATE |= {"weakening_distance": 1e-4}
LAWS = {
    "cohesion": {"cohesion": 2e5},
    "damping": {"damping": 1e9},
    "dilation": {"dilation_angle": 0.15, "maximum_dilation": 2e-5},
    "linear closure": {"normal_stiffness": 1e11},
    "Barton-Bandis": {"normal_stiffness": 2e10, "maximum_closure": 1e-4},
    "weakening": {
        "friction_law": "slip_weakening",
        "friction_residual": 0.3,
        "weakening_distance": 5e-4,
    },
    "ageing": RATE_STATE,
    "slip law": RATE_STATE | {"state_law": "slip"},
    "bond": {"tensile_strength": 5e5, "toughness": 1e6},
}


def on(group, *names):
    return {f"fracture_{group}{key}": value for name in names for key, value in LAWS[name].items()}


# Every law, with others on each of the two groups. The loads shear the fractures and open some.
MIXED = CONTACT | on("flat_", "weakening", "linear closure", "bond", "damping")
MIXED |= on("steep_", "ageing", "cohesion", "dilation", "Barton-Bandis")
RAMP = {
    "bc_left_load": "2MPa + 4MPa*t",
    "bc_right_load": "2MPa + 4MPa*t",
    "bc_bottom_load": "3MPa - 2.5MPa*t",
    "fracture_flat_pressure": "2MPa*t",
    "time_end": 1,
    "time_step": 1,
}


def one_step(simulation):
    """Give the mechanics, and a function from a change of pressure to the solution at t = 1."""
    simulation.start()
    stepper, old = simulation.stepper, simulation.state
    loading, pressure = stepper.step(old, 1.0, 1.0).loading, stepper._prescribed_pressure(1.0)

    def solve(change, guess=old.deformation):
        return stepper.mechanics.solve(loading, pressure + change, old.deformation, guess)

    return stepper.mechanics, solve


@pytest.mark.parametrize(("name", "dimension"), [*((name, 2) for name in LAWS), ("all", 3)])
def test_the_jacobian_gives_the_solution_s_derivative(shared_path, name, dimension):
    options = (MIXED if name == "all" else CONTACT | on("", name)) | RAMP
    options = on_block(shared_path, options | {"contact_snes_rtol": 1e-12}, dimension)
    with simulation_of(options) as simulation:
        mechanics, solve = one_step(simulation)
        solution = solve(0.0)
        solution = solve(0.0, solution)  # so that the last Jacobian is that at the solution
        assert {OPEN, SLIP} <= set(solution.contact.states)
        change = 1e6 * np.random.default_rng(0).random(len(simulation.state.pressure))
        derivative = mechanics.respond(change).unknowns
        remainders = [
            np.linalg.norm(
                solve(step * change, solution).unknowns - solution.unknowns - step * derivative
            )
            / np.linalg.norm(step * derivative)
            for step in (4e-4, 1e-4)
        ]
    assert remainders[1] < 1e-3
    assert remainders[1] < 1e-6 or remainders[1] < 0.3 * remainders[0]


@pytest.mark.parametrize(
    ("dimension", "axisymmetric"), [(2, False), (2, True), (3, False)], ids=["2D", "ring", "3D"]
)
def test_every_contact_solver_gives_the_same_solution(shared_path, dimension, axisymmetric):
    found = []
    for solver, method in (
        ("condensed", "active_set"),
        ("direct", "newton"),
        ("multigrid", "active_set"),
    ):
        options = {"contact_solver": solver, "contact_method": method, "axisymmetric": axisymmetric}
        with simulation_of(on_block(shared_path, MIXED | RAMP | options, dimension)) as simulation:
            mechanics, solve = one_step(simulation)
            found.append(mechanics.jump(solve(0.0)))
    for other in found[1:]:
        np.testing.assert_allclose(other, found[0], atol=1e-5 * np.abs(found[0]).max())


# A cut block of unit height with these moduli is a spring of 1 GPa/m in shear, and 2 across.
SHEAR, NORMAL, FRICTION, LOAD = 1e9, 2e9, 0.4, 1e6
PATH = [0, 2, 1, 3, -1]


def cycled(folder, law, axis, unit, per_leg=1):
    """Move the top there, half back, further, and past its start; give the results."""
    study = Study(folder)
    table = study.write(
        "path.csv", "time (s),u\n" + "\n".join(f"{t},{u * unit}" for t, u in enumerate(PATH))
    )
    options = cut_block(study, 0.05, 0.25) | {"rock_young": NORMAL, "rock_poisson": 0}
    options |= {"rock_prestress": (0, -LOAD, 0), "fracture_friction": FRICTION} | law
    across = "xy".replace(axis, "")
    options |= {f"bc_{side}_u{across}": 0 for side in ("left", "right", "top")}
    options |= {f"bc_top_u{axis}": f"interpolate({table})", "output_interval": 1}
    options |= {"time_end": 4, "time_step": 1 / per_leg, "time_step_growth": 1}
    return run(folder / f"out{per_leg}", options)


def at_turns(results, name):
    return np.array([results.fracture_field(name, turn).mean() for turn in range(1, 5)])


def assert_energy_closes(results, to):
    """No step gains energy, and the terms add up but for what implicit steps lose."""
    history = results.history
    work = np.abs(history["load_work"]).sum()
    assert history["energy_defect"].max() < 1e-9 * work
    assert -history["energy_defect"].sum() < to * work
    for kind in ("friction", "bond", "radiation"):
        assert history[f"{kind}_dissipation"].min() > -1e-5 * work


def test_cohesion_through_a_cycle(tmp_path):
    results = cycled(tmp_path, on("", "cohesion"), "x", 1e-3, 8)
    slack = (2e5 + FRICTION * LOAD) / SHEAR  # the top leads the slip by so much
    expected = [2e-3 - slack, 2e-3 - slack, 3e-3 - slack, 1e-3 - slack]
    np.testing.assert_allclose(at_turns(results, "slip"), expected, rtol=1e-6)
    travel = 0.05 * (2 * (3e-3 - slack) + 1e-3 - slack)
    assert results.history["friction_dissipation"].sum() == pytest.approx(slack * SHEAR * travel)
    assert_energy_closes(results, 0.2)


def test_weakening_never_heals(tmp_path):
    law = on("", "weakening") | {"fracture_weakening_distance": 4e-3}
    results = cycled(tmp_path, law, "x", 1e-3, 4)
    fall, slip, travel, expected = 0.1 * LOAD / 4e-3, 0.0, 0.0, []
    for top in 1e-3 * np.array(PATH[1:]):
        pull = SHEAR * abs(top - slip)
        move = min(
            (pull - FRICTION * LOAD + fall * travel) / (SHEAR - fall), (pull - 0.3 * LOAD) / SHEAR
        )
        slip, travel = slip + np.sign(top - slip) * max(move, 0), travel + max(move, 0)
        expected.append((abs(slip), travel))
    found = [at_turns(results, name) for name in ("slip", "cumulative_slip")]
    np.testing.assert_allclose(np.transpose(found), expected, rtol=1e-6)
    assert_energy_closes(results, 0.2)


def test_dilation_follows_the_net_slip_up_to_its_cap(tmp_path):
    law = {"fracture_dilation_angle": "10deg", "fracture_maximum_dilation": 4e-4}
    law |= {"bc_left_uy": None, "bc_right_uy": None}
    study = Study(tmp_path)
    options = cut_block(study, 4, 0.25) | {"rock_young": 1e12, "rock_poisson": 0} | law
    table = study.write(
        "path.csv", "time (s),u\n" + "\n".join(f"{t},{u}e-3" for t, u in enumerate(PATH))
    )
    options |= {"rock_prestress": (0, -LOAD, 0), "fracture_friction": FRICTION, "bc_top_load": LOAD}
    options |= {"bc_top_ux": f"interpolate({table})", "time_end": 4, "time_step": 0.125}
    results = run(tmp_path / "out", options | {"output_interval": 1, "time_step_growth": 1})
    # The rock is all but rigid, so the slip is the top's displacement.
    expected = np.minimum(np.tan(np.radians(10)) * 1e-3 * np.abs(PATH[1:]), 4e-4)
    np.testing.assert_allclose(at_turns(results, "opening"), expected, rtol=5e-3)
    lost = 4 * LOAD * (FRICTION * 9e-3 - expected[-1])  # less what has lifted the load
    assert results.history["friction_dissipation"].sum() == pytest.approx(lost, rel=5e-3)
    assert_energy_closes(results, 0.01)


@pytest.mark.parametrize("name", ["linear closure", "Barton-Bandis"])
def test_closure_is_elastic(tmp_path, name):
    results = cycled(tmp_path, on("", name), "y", -2e-4, 12)
    stiffness, most = LAWS[name]["normal_stiffness"], LAWS[name].get("maximum_closure", np.inf)
    loads = np.append(LOAD, at_turns(results, "normal_traction"))
    closures = loads / (stiffness + loads / most)
    shortening = (loads - LOAD) / NORMAL + closures - closures[0]
    np.testing.assert_allclose(shortening, 2e-4 * np.array(PATH), atol=1e-10)
    grid = np.linspace(0, loads[-1], 2001)
    stored = 0.05 * ((grid[1:] + grid[:-1]) / 2) @ np.diff(grid / (stiffness + grid / most))
    assert results.history["fault_energy"][-1] == pytest.approx(stored, rel=1e-5)
    assert abs(results.history["friction_dissipation"]).max() < 1e-12
    assert_energy_closes(results, 1 / 12)


def test_a_bond_unloads_to_the_origin_and_spends_its_toughness(tmp_path):
    strength, reach = 5e5, 2 * 1e6**2 / (NORMAL * 5e5)
    law = on("", "bond") | {"rock_prestress": None}
    results = cycled(tmp_path, law, "y", 0.4 * reach, 20)
    widest = (0.8 * reach - strength / NORMAL) / (1 - strength / (NORMAL * reach))
    tension = strength * (1 - widest / reach)
    np.testing.assert_allclose(
        at_turns(results, "opening"), [widest, widest / 2, 1.2 * reach, 0], atol=1e-10
    )
    expected = [-tension, -tension / 2, 0, NORMAL * 0.4 * reach]
    np.testing.assert_allclose(at_turns(results, "normal_traction"), expected, atol=1e-2)
    assert results.history["bond_dissipation"].sum() == pytest.approx(
        0.05 * 1e6**2 / NORMAL, rel=0.06
    )
    assert_energy_closes(results, 0.15)


@pytest.mark.parametrize("name", ["ageing", "slip law"])
def test_rate_and_state_reaches_its_steady_friction_each_way(tmp_path, name):
    law = on("", name) | {"fracture_damping": 1e6, "time_tolerance": 0.2}
    results = cycled(tmp_path, law, "x", 4e-3, 4)
    rates = 4e-3 * np.abs(np.diff(PATH))
    np.testing.assert_allclose(at_turns(results, "slip_rate"), rates, rtol=2e-3)
    steady = LOAD * (FRICTION + 0.01 * np.log(rates / 1e-6)) + 1e6 * rates
    np.testing.assert_allclose(at_turns(results, "shear_traction"), steady, rtol=1e-4)
    assert results.history["radiation_dissipation"].sum() == pytest.approx(
        0.05 * 1e6 * rates @ rates, rel=0.15
    )
    assert_energy_closes(results, 0.05)


@pytest.mark.parametrize("physics", ["mechanics", "mechanics,single_phase"])
def test_a_prestressed_fault_starts_at_rest_under_every_law(tmp_path, physics):
    options = MIXED | {"rock_prestress": "-5MPa,-6MPa,-5MPa", "time_end": 1, "time_step": 1}
    options |= {"fracture_steep_initial_slip_rate": 1e-20, "fracture_steep_cohesion": 1e4}
    options |= {
        f"bc_{side}_load": f"{load}MPa" for side, load in (("left", 7), ("right", 7), ("bottom", 8))
    }
    if physics == "mechanics":
        options |= {"rock_pressure": 2e6, "fracture_pressure": 2e6}
    else:
        options |= {
            "rock_initial_pressure": 2e6,
            "rock_permeability": 1e-15,
            "bc_top_pressure_w": 2e6,
        }
        options |= {"fracture_transmissibility": 1e-9}
    options |= {"physics": physics, "fracture_aperture": 1e-4}
    results = run(tmp_path / "out", on_block(tmp_path, options))
    assert np.abs(results.rock_field("displacement")).max() < 1e-11
    assert not results.summary["warnings"]
    faces = results.fractures
    rough = 1e-4 / (1 + faces["normal_traction"] / 2e6) * (faces["fracture"] == "steep")
    np.testing.assert_allclose(faces["aperture"], 1e-4 + rough, rtol=1e-6)
    if physics != "mechanics":
        volume = (faces["size"] * faces["aperture"])[faces["time"] == 0].sum()
        np.testing.assert_allclose(results.history["fracture_volume_w"], volume, rtol=1e-6)


@pytest.mark.parametrize("solver", ["monolithic", "nested"])
@pytest.mark.parametrize("name", ["linear closure", "Barton-Bandis"])
def test_a_joint_that_yields_stores_and_conducts_fluid(tmp_path, name, solver):
    options = cut_block(Study(tmp_path)) | on("", name) | {"coupling_solver": solver}
    options |= {"physics": "mechanics,single_phase", "rock_young": 1e10, "rock_poisson": 0}
    options |= {"rock_prestress": (0, -5e6, 0), "bc_top_load": 5e6, "rock_biot_coefficient": 0}
    options |= {
        "bc_left_ux": 0,
        "bc_right_ux": 0,
        "rock_permeability": 1e-26,
        "fracture_friction": 0.6,
    }
    options |= {
        "fracture_aperture": 1e-4,
        "fracture_transmissibility": 1e-26,
        "rock_biot_modulus": 1e10,
    }
    options |= {"bc_left_fracture_pressure_w": 3e6 + 50, "bc_right_fracture_pressure_w": 3e6 - 50}
    history = run(tmp_path / "out", options | {"time_end": 100, "time_step": 10}).history
    stiffness, most = LAWS[name]["normal_stiffness"], LAWS[name].get("maximum_closure", np.inf)
    before, after = (load / (stiffness + load / most) for load in (5e6, 2e6))
    assert history["net_inflow_w"][-1] == pytest.approx(before - after, rel=1e-4)
    aperture = 1e-4 + (before if most == np.inf else most) - after
    rate = np.diff(history["exchanged_volume_w"])[-1] / history["dt"][-1] / 2
    assert rate == pytest.approx(aperture**3 / 12 * 100 / 1e-3, rel=1e-3)


def stiff_joint(folder, options):
    """Give the highest steady pressure in a joint of five faces that is drained on its right."""
    case = cut_block(Study(folder), 1, 0.2) | {"physics": "mechanics,single_phase"}
    case |= {"rock_young": 1e10, "rock_poisson": 0, "rock_prestress": (0, -5e6, 0)}
    case |= {"bc_top_load": 5e6, "bc_left_ux": 0, "bc_right_ux": 0, "rock_permeability": 1e-26}
    case |= {"fracture_friction": 0.6, "fracture_transmissibility": 1e-26}
    case |= {"fracture_aperture": 1e-4, "fracture_normal_stiffness": 1e15}
    case |= {"bc_right_fracture_pressure_w": 0}
    return run(folder / "out", case | options).fractures["pressure_w"].max()


def test_an_inflow_enters_through_the_whole_aperture_of_a_linear_joint(tmp_path):
    pressure = stiff_joint(tmp_path, {"bc_left_fracture_inflow_w": 1e-3})
    assert pressure == pytest.approx(0.9 * 1e-3 * 1e-3 * 12 / 1e-4**2, rel=1e-4)


@pytest.mark.mpi
def test_one_narrow_face_plugs_a_linear_joint(shared_path):
    options = {"fracture_aperture": "where(abs(x - 0.5) < 0.1, 1e-5, 1e-4)"}
    pressure = stiff_joint(shared_path, options | {"well_a_point": (0.1, 0), "well_a_rate": 1e-9})
    assert pressure == pytest.approx(1e-9 * 1e-3 * 12 * (0.2 / 1e-5**3 + 0.7 / 1e-4**3), rel=1e-4)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"fracture_maximum_closure": 1e-4, "fracture_aperture": 1e-6},
        {"fracture_conductivity": "aperture^3/12"},
    ],
    ids=["linear", "Barton-Bandis", "expression"],
)
def test_a_well_holds_its_pressure_in_a_joint_that_can_close(shared_path, options):
    well = {"well_a_point": (0.1, 0), "well_a_pressure": 1e3}
    assert stiff_joint(shared_path, options | well) == pytest.approx(1e3, rel=1e-3)


@pytest.mark.parametrize("solver", ["monolithic", "nested"])
def test_a_step_in_which_only_a_stiff_liquid_yields(tmp_path, solver):
    """The liquid's round-off is then more than any change of the pores."""
    options = buried_fault(Study(tmp_path), 2000, 200, 600, 0.5) | prestress(50e6, 10e6)
    options |= diffusing(0.1, 1e-11, aperture=100.0) | {"coupling_solver": solver}
    options |= {"rock_young": 6e10, "rock_poisson": 0.25, "fracture_friction": 0.6}
    options |= {"well_pump_point": (0, 0), "well_pump_rate": 1.25e-6}
    results = run(tmp_path / "out", options | {"time_end": 600, "time_step": 600})
    assert results.summary["failed_attempts"] == 0
    stored = 1e-9 * results.fractures["size"] @ results.fractures["pressure_w"]
    assert stored == pytest.approx(600 * 1.25e-6, rel=1e-4)


@pytest.mark.mpi
@pytest.mark.partition
def test_all_laws_with_flow_on_any_ranks_and_across_a_restart(shared_path):
    options = MIXED | RAMP | {"physics": "mechanics,single_phase", "fracture_flat_pressure": None}
    options |= {"rock_permeability": 1e-17, "rock_biot_modulus": 1e10, "bc_top_pressure_w": 0}
    options |= {"fracture_aperture": 1e-4, "fracture_transmissibility": 1e-12, "time_end": 0.44}
    options |= {"well_a_group": "flat", "well_a_pressure": "5MPa*t", "time_step": 0.1}
    options = on_block(shared_path, options | {"fracture_steep_weakening_distance": 0.1})
    alone = run_alone(shared_path / "alone", options)
    assert alone.history["open_fraction"].any() and alone.history["bond_dissipation"].any()
    run(shared_path / "out", options | {"max_steps": alone.summary["steps"] - 2})
    results = run(shared_path / "out", options | {"restart": True})
    assert_same_table(results.fractures, alone.fractures, 1e-5, skip=["slip_tendency"])


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"friction_law": "slip_weakening"}, "-fracture_friction_residual is missing"),
        (LAWS["weakening"] | {"flat_friction": 0.2}, "residual exceeds -fracture_friction, on the"),
        (LAWS["weakening"] | {"friction_residual": "20deg"}, "a coefficient is needed"),
        (RATE_STATE, "rate_state needs -time_end"),
        (
            {"friction_law": "rate_state", "flat_rate_a": 0.01},
            "-fracture_rate_a is missing.* at \\(",
        ),
        ({"dilation_angle": 7}, "-fracture_dilation_angle 7: the value must be in"),
        ({"cohesion": "1MPa*(x - 0.5)"}, "-fracture_cohesion is -"),
        ({"tensile_strength": 1e6}, "-fracture_toughness is missing"),
        ({"toughness": "1MPa"}, "wrong unit"),
    ],
)
def test_nonsense_is_refused_by_name(shared_path, options, message):
    options = CONTACT | {f"fracture_{name}": value for name, value in options.items()}
    with pytest.raises(InputError, match=message):
        run(shared_path / "out", on_block(shared_path, options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"friction_residual": 0.1}, "-fracture_friction_residual has no effect"),
        ({"maximum_closure": 1e-4}, "-fracture_maximum_closure has no effect"),
        ({"damping": 1e6}, "-fracture_damping has no effect: without -time_end"),
        ({"dilation_angle": "25deg"}, "exceeds the friction"),
        ({"tensile_strength": 1e5, "toughness": 1e3, "pressure": 1e6}, "acts tougher"),
    ],
)
def test_what_is_idle_or_doubtful_is_named(tmp_path, options, message):
    options = CONTACT | {f"fracture_{name}": value for name, value in options.items()}
    (warning,) = run(tmp_path / "out", on_block(tmp_path, options)).summary["warnings"]
    assert message in warning
