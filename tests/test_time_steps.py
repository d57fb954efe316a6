"""Steps that land on breaks or follow a tolerance, what they write, and their restart."""

import re

import numpy as np
import pytest
from mpi4py import MPI
from small_cases import CONTACT, DRYING, assert_same_table, on_block, run, run_alone, simulation_of

from pmfrac import InputError
from pmfrac._running import console

DAY = 86400.0
FLOW = {
    "physics": "single_phase",
    "rock_permeability": 1e-20,
    "rock_biot_modulus": "1GPa",
    "well_pump_group": "clay",
    "well_pump_rate": 0,
    "time_end": "30day",
}
INJECTION = CONTACT | {
    "physics": "mechanics,single_phase",
    "rock_permeability": 1e-18,
    "rock_biot_modulus": "2GPa",
    "fracture_aperture": "0.1mm",
    "fracture_transmissibility": 1e-10,
    "bc_top_pressure_w": 0,
    "well_pump_group": "flat",
    "time_end": 3000,
    "probe_gauge": "0.3,1.3",
}


def on_flow_block(folder, options):
    return on_block(folder, FLOW | options)


def test_without_a_break_the_steps_follow_the_growth_rule(tmp_path):
    changes = {"well_pump_rate": "1e-12*min(t/4, 1)", "time_end": 20, "output_times": 5}
    changes |= {"time_step": 1, "time_step_growth": 2, "time_step_max": 7}
    history = run(tmp_path / "out", on_flow_block(tmp_path, changes)).history
    assert history["time"].tolist() == [0, 1, 3, 5, 12, 19, 20]


@pytest.mark.mpi
@pytest.mark.parametrize("more", [{}, {"output_times": "10day,10.25day"}, {"time_step_growth": 1}])
@pytest.mark.parametrize("pulse", ["10day < t < 10.25day", "10day <= t <= 10.25day"])
def test_a_short_pulse_injects_its_volume(shared_path, pulse, more):
    changes = {"well_pump_rate": f"1e-8*({pulse})", "time_step": "2day"} | more
    history = run(shared_path / "out", on_flow_block(shared_path, changes)).history
    assert history["net_inflow_w"][-1] == pytest.approx(2.16e-4, rel=1e-12)
    assert history["net_inflow_w"][history["time"] == 10 * DAY] == 0
    assert ((history["time"] > 10 * DAY) & (history["time"] <= 10.25 * DAY)).sum() == 2
    assert history["dt"][history["time"] > 10.25 * DAY][:3].min() >= 2 * DAY * (1 - 1e-12)


def test_steps_start_small_after_a_break_and_catch_up(tmp_path):
    changes = {"well_pump_rate": "1e-12*(t < 100)", "time_end": 200, "time_step": 1}
    changes |= {"time_step_growth": 1.5, "time_step_max": 20}
    history = run(tmp_path / "out", on_flow_block(tmp_path, changes)).history
    assert history["dt"][history["time"] > 100][:7].tolist() == [1, 2, 4, 8, 16, 20, 20]


@pytest.mark.parametrize("switch", ["t >= 0.3", "t > 0.1*3", "t/0.1 >= 3"])
def test_a_pressure_does_not_act_before_its_time(tmp_path, switch):
    changes = {"bc_top_pressure_w": f"1MPa*({switch})", "time_end": 0.5, "time_step": 0.2}
    results = run(tmp_path / "out", on_flow_block(tmp_path, changes | {"output_times": 0.3}))
    assert results.times.tolist() == [0, 0.3, 0.5]
    assert results.history["dt"][1:].min() > 0.05
    assert not results.rock_field("pressure_w", 1).any()
    assert results.rock_field("pressure_w", 2).max() > 0


def test_without_flow_a_load_is_that_of_the_very_time(tmp_path):
    loads = {"bc_bottom_load": "0.5MPa + 1MPa*(t >= 2)", "probe_foot": "0.8,1"}
    options = on_block(tmp_path, CONTACT | loads | {"time_end": 2, "time_step": 1})
    before, _, lifted = run(tmp_path / "out", options).probe("foot")["uy"][[0, -2, -1]]
    assert lifted - before > 1e-4


def test_output_every_few_steps_and_at_an_interval(tmp_path):
    changes = {"time_end": 10, "time_step": 1, "time_step_growth": 1}
    changes |= {"output_steps": 3, "output_interval": 4}
    results = run(tmp_path / "out", on_flow_block(tmp_path, changes))
    assert results.times.tolist() == [0, 3, 4, 6, 8, 9, 10]


@pytest.mark.mpi
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_point_probe_has_every_step_and_the_values_of_a_line(shared_path, dimension):
    point, on_fracture = (
        ("0.4,1.1", "0.31,1.3") if dimension == 2 else ("0.4,1.1,0.2", "0.3,1.2,0.5")
    )
    probes = {"probe_point": point, "probe_line": f"{point},{point},1", "probe_face": on_fracture}
    options = on_block(shared_path, DRYING | probes | {"time_end": "25min"}, dimension)
    results = run(shared_path / "out", options | {"output_report": dimension == 2})
    table, face = results.probe("point"), results.probe("face")
    assert table["time"].tolist() == results.history["time"].tolist() == [0, 600, 1500]
    assert_same_table({k: v[[0, -1]] for k, v in table.items()}, results.probe("line"), 1e-14)
    columns = ("slip", "aperture", "normal_traction", "pressure_w", "saturation_nw")
    found = np.array([face.get(f"fracture_{name}", face.get(name))[-1] for name in columns])
    matches = (np.column_stack([results.fracture_field(name) for name in columns]) == found).all(1)
    (corners,) = results.face_vertices[matches]
    place = np.array(on_fracture.split(","), dtype=float)
    assert (corners.min(axis=0) - 1e-9 <= place).all() and (
        place <= corners.max(axis=0) + 1e-9
    ).all()


@pytest.mark.mpi
def test_a_point_probe_outside_the_mesh_is_refused(shared_path):
    with pytest.raises(InputError, match="-probe_lost: its point does not lie in the mesh"):
        run(shared_path / "out", on_flow_block(shared_path, {"probe_lost": "5,5"}))


@pytest.mark.mpi
@pytest.mark.parametrize("control", [{"time_step": 100}, {"time_tolerance": 0.04}])
def test_a_restart_within_a_schedule_matches_an_unbroken_run(shared_path, control):
    """It stops just before a break, on it, and after each of the two steps that follow it."""
    if MPI.COMM_WORLD.rank == 0:
        (shared_path / "rates.csv").write_text("time,rate\n0,0\n500,2e-7\n1500,2e-7\n1500,-1e-7\n")
    options = on_block(shared_path, INJECTION | control | {"output_steps": 5})
    options["well_pump_rate"] = f"interpolate({shared_path / 'rates.csv'})"
    unbroken = run_alone(shared_path / "unbroken", options)
    assert np.ptp(unbroken.probe("gauge")["slip"]) > 1e-6
    at_break = unbroken.history["time"].tolist().index(1500)
    run(shared_path / "broken", options | {"max_steps": at_break - 1})
    for runner in (run_alone, run, run_alone):
        runner(shared_path / "broken", options | {"restart": True, "max_steps": 1})
    resumed = run(shared_path / "broken", options | {"restart": True})
    assert resumed.history["time"].tolist() == unbroken.history["time"].tolist()
    assert resumed.times.tolist() == unbroken.times.tolist()
    assert resumed.summary["rejected_steps"] == unbroken.summary["rejected_steps"]
    assert_same_table(resumed.probe("gauge"), unbroken.probe("gauge"), 1e-5)
    assert_same_table(resumed.fractures, unbroken.fractures, 1e-5)


@pytest.mark.mpi
def test_a_tolerance_finds_a_smooth_pulse_and_rejects_the_step_over_it(shared_path):
    """The rock is sealed and the source uniform, so the pressure follows the error function."""
    changes = {"rock_source_w": "1e-6*exp(-((t - 20day)/1hour)^2)", "time_tolerance": 0.05}
    results = run(shared_path / "out", on_flow_block(shared_path, changes))
    assert results.summary["rejected_steps"] > 0
    assert (np.abs(results.history["time"] - 20 * DAY) < 7200).sum() >= 6
    assert results.rock_field("pressure_w") == pytest.approx(3.6e6 * np.sqrt(np.pi), rel=1e-6)


def test_rock_at_rest_takes_long_steps(tmp_path):
    changes = {"gravity": "0,-10", "rock_initial_pressure": "1e7 - 1e4*y", "time_tolerance": 1e-4}
    summary = run(tmp_path / "out", on_flow_block(tmp_path, changes)).summary
    assert (summary["steps"] <= 12, summary["rejected_steps"], summary["warnings"]) == (True, 0, [])


def test_a_tolerance_that_cannot_be_met_is_named(tmp_path):
    changes = {"bc_top_pressure_w": "1MPa", "time_tolerance": 1e-3, "time_end": "1day"}
    changes |= {"time_step": "2hour", "time_step_min": "2hour", "time_step_growth": 1.2}
    summary = run(tmp_path / "out", on_flow_block(tmp_path, changes)).summary
    idle, missed = summary["warnings"]
    assert "-time_step_growth has no effect" in idle and "over -time_tolerance" in missed


def test_the_steps_left_are_counted_exactly(tmp_path):
    changes = {"well_pump_rate": "1e-12*(3day < t < 20day)", "output_interval": "7day"}
    with simulation_of(on_flow_block(tmp_path, changes)) as simulation:
        simulation.start()
        left = []
        while not simulation.is_finished:
            left.append(simulation.control.steps_left(simulation.state.time))
            simulation.step()
    assert left == list(range(len(left), 0, -1))


@pytest.mark.parametrize(
    ("costs", "cut_at", "left", "shown"),
    [
        ([9, 2, 2, 2, 2], 0, 10, "20 s"),
        ([9, 2, 2], 0, 10, None),
        ([2] * 12, 8, 10, None),
        ([1] * 9 + [20] * 3, 0, 10, None),
        ([2] * 12, 0, None, None),
    ],
)
def test_the_time_left_is_shown_only_if_it_is_known(
    monkeypatch, capsys, costs, cut_at, left, shown
):
    terminal, clock = console.Console(MPI.COMM_SELF, 0.0, quiet=False), iter(np.cumsum(costs))
    monkeypatch.setattr(console, "time", type("Clock", (), {"perf_counter": clock.__next__}))
    row = {f"{solver}_iterations": 1 for solver in ("coupling", "flow", "contact")}
    for step in range(1, len(costs) + 1):
        row |= {"step": step, "time": step, "dt": 1, "step_cuts": step == cut_at}
        terminal.show_step(row, 100.0, lambda _: left)
    found = re.search("about (.*) left", capsys.readouterr().out.splitlines()[-1])
    assert (found and found[1]) == shown
