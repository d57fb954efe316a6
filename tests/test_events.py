"""Instabilities: the steps through one, events.csv, restarts within one, and the report."""

import re

import numpy as np
import pytest
from mpi4py import MPI
from output.reports import Page
from small_cases import assert_same_table, run, run_alone

from pmfrac import Results, SolverError
from pmfrac.verify._faults.cycles import slider
from pmfrac.verify._shared.straight_faults import cut_block
from pmfrac.verify._study import Study

YEAR = 31557600.0
# A spring of 1 GPa/m that is loaded over years, on a fault that loses 2 MPa within 1 mm.
SPRING, PEAK, RESIDUAL, DISTANCE, WIDTH, SPEED, DAMPING = 1e9, 6e6, 4e6, 1e-3, 0.2, 1e-10, 1e6
ONSET = PEAK / (SPRING * SPEED)


def brittle(folder):
    return cut_block(Study(folder), WIDTH, 0.1) | {
        **{f"bc_{side}_uy": 0 for side in ("left", "right", "top")},
        "bc_top_ux": f"{SPEED}*t",
        "rock_young": 2 * SPRING,
        "rock_poisson": 0,
        "rock_prestress": (0, -10e6, 0),
        "fracture_friction_law": "slip_weakening",
        "fracture_friction": 0.6,
        "fracture_friction_residual": 0.4,
        "fracture_weakening_distance": DISTANCE,
        "time_end": 2.5 * YEAR,
        "time_step": 0.25 * YEAR,
    }


def assert_one_event(results, accuracy):
    events, slip = results.events, (PEAK - RESIDUAL) / SPRING
    assert events["time"] == pytest.approx([ONSET], rel=2e-4)
    assert events["max_slip"] == pytest.approx([slip], rel=accuracy)
    assert events["moment"] == pytest.approx([SPRING * WIDTH * slip], rel=accuracy)
    magnitude = 2 / 3 * (np.log10(SPRING * WIDTH**2 * slip) - 9.1)
    assert events["magnitude"] == pytest.approx([magnitude], abs=0.01)
    assert list(events["fracture"]) == ["cracks"] and abs(events["y"][0]) < 1e-9
    assert results.history["dt"][-3:].max() > 0.05 * YEAR


def test_without_damping_the_slip_jumps_to_the_next_equilibrium(tmp_path):
    results = run(tmp_path / "out", brittle(tmp_path) | {"output_report": True})
    assert_one_event(results, 1e-3)
    cards = Page((results.directory / "report.html").read_text(encoding="utf-8")).cards
    assert f"{abs(results.events['magnitude'][0]):.1f}" in cards["Largest event"]
    assert results.events["peak_slip_rate"] == [np.inf]


@pytest.mark.parametrize("steps", [{}, {"time_tolerance": 0.02}], ids=["growth", "tolerance"])
def test_with_damping_the_steps_go_from_months_to_milliseconds_and_back(tmp_path, steps):
    options = brittle(tmp_path) | steps | {"fracture_damping": DAMPING, "output_report": True}
    results = run(tmp_path / "out", options)
    assert_one_event(results, 1e-2)
    assert results.history["dt"][1:].min() < 1e-3
    # The excess of the spring's pull is greatest at the end of the weakening.
    excess = PEAK - RESIDUAL - SPRING * DISTANCE
    assert results.events["peak_slip_rate"] == pytest.approx([excess / DAMPING], rel=0.1)
    radiated = WIDTH * excess * (PEAK - RESIDUAL) / SPRING / 2
    assert results.events["radiated_energy"] == pytest.approx([radiated], rel=0.15)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "Slip rate, over distance and time" in page and "Magnitude" in page


def test_with_no_next_equilibrium_the_run_says_when_and_where(tmp_path):
    options = brittle(tmp_path) | {"bc_top_ux": None, "bc_top_traction": (f"{SPRING * SPEED}*t", 0)}
    with pytest.raises(SolverError, match="-fracture_damping") as caught:
        run(tmp_path / "out", options | {"time_step_min": 1e5})
    time, height = re.search(
        r"nucleate at t = (\S+) s near \(\S+, (\S+)\)", str(caught.value)
    ).groups()
    assert float(time) == pytest.approx(ONSET, rel=0.01) and abs(float(height)) < 1e-9


def test_rate_and_state_without_damping_stops_as_it_runs_away(tmp_path):
    options = slider(Study(tmp_path), 12.5e9) | {"fracture_damping": 0, "time_end": 200}
    with pytest.raises(SolverError, match=r"nucleates at t = 14\d\.\d* s near \(0.05, 0\)"):
        run(tmp_path / "out", options | {"time_tolerance": 0.1})
    assert len(Results(tmp_path / "out").events["time"]) == 1


@pytest.mark.mpi
@pytest.mark.parametrize("law", ["slip_weakening", "rate_state"])
def test_a_restart_in_mid_event_on_any_ranks_changes_nothing(shared_path, law):
    # The other laws' states must come through the event too.
    options = brittle(shared_path) | {"fracture_damping": DAMPING, "fracture_cohesion": 1e5}
    options |= {"fracture_dilation_angle": 1e-4, "fracture_normal_stiffness": 1e12}
    options |= {"fracture_tensile_strength": 1e5, "fracture_toughness": 1e6, "time_tolerance": 0.5}
    if law == "rate_state":
        options |= {"fracture_friction_law": law, "fracture_friction_residual": None}
        options |= {"fracture_rate_a": 0.01, "fracture_rate_b": 0.02, "time_end": 3 * YEAR}
        options |= {"fracture_weakening_distance": 5e-5}
    whole = run_alone(shared_path / "whole", options)
    assert len(whole.events["time"]) == 1
    peak = int(whole.history["max_slip_rate"].argmax())
    stopped = run(shared_path / "out", options | {"max_steps": peak})
    assert stopped.events["moment"] < 0.99 * whole.events["moment"]
    results = run(shared_path / "out", options | {"restart": True})
    if law == "rate_state" and MPI.COMM_WORLD.size > 1:
        # Round-off in an onset after years is a part of the event's own length, so the steps
        # within it differ, and the results by the error of these loose steps.
        for name, tolerance in (("time", 1e-9), ("moment", 1e-2), ("max_slip", 1e-2)):
            np.testing.assert_allclose(results.events[name], whole.events[name], tolerance)
        return
    assert_same_table(results.events, whole.events, 1e-4, skip=["y"])
    for name in ("time", "seismic_moment", "max_slip_rate", "radiation_dissipation"):
        expected = whole.history[name]
        np.testing.assert_allclose(results.history[name], expected, atol=1e-4 * expected.max())
