"""What the report says and draws before any script runs."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal
from output.reports import MARKUP, Page, where, write
from output.synthetic import Run, history_row, simplices

from pmfrac._output.colours import STATE_COLOURS
from pmfrac._output.report import frames, scenes, stored, story, svg
from pmfrac._output.report.fractures import Fractures
from pmfrac._output.report.page import render_report

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
TESTS = Path(__file__).parents[1]
HOUR = 3600.0


def only(run, time, cells=None, faces=None, probes=None):
    """A snapshot with these fields alone."""
    fields = {"cell_fields": cells or {}, "face_fields": faces or {}, "probes": probes or {}}
    return replace(run.snapshot(time), node_fields={}, **fields)


@pytest.mark.mpi
@pytest.mark.partition
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_transient_report_has_every_part_and_no_markup_from_names(shared_path, dimension):
    run = Run(MPI.COMM_WORLD, dimension, (MARKUP, "north"))
    columns = ["flow_iterations", "volume_balance_w", "total_energy", "energy_defect"]
    rows = [history_row(step) | dict.fromkeys(columns, step) for step in range(4)]
    texts = {"case": MARKUP, "message": MARKUP, "warnings": [MARKUP], "options": {MARKUP: MARKUP}}
    counts = {"failed_attempts": 7, "lagged_steps": [{"time": 0.5, "factor": 2.5}]}
    snapshots = [run.snapshot(0.0), run.snapshot(1.0)]
    page = write(run, shared_path, snapshots, rows, **texts, **counts)
    assert "<b>" not in page.html
    assert page.html.count("</script>") == 2
    assert page.rows[MARKUP] == [MARKUP]
    assert not re.search(r'(src|href)="(?!data:|#)', page.html)
    sections = ["What happened", "Maps", "Probes", "The fractures", "Balances", "Solver work"]
    assert page.headings == sections
    assert set(page.captions) >= {
        *("Contact state", "Aperture", "Slip", "Displacement magnitude", "Mean aperture"),
        *("Cumulative iterations", "Change of stored energy", "line: Pressure"),
        "Volume balance: stored change minus net inflow",
    }
    assert page.rows["Attempts at a step that failed"] == ["7"]
    lagged = page.rows["Steps whose conductivity lagged behind the aperture"]
    assert lagged == ["1, by a factor of up to 2.5"]


def test_states_are_drawn_where_they_are_with_equal_aspect(tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "PIECE_ROWS", 3)
    monkeypatch.setattr(stored, "_LARGEST_WHOLE_READ", 0)
    run = Run()
    # The vertical fracture is open above the crossing; the horizontal one slips to its right.
    x, y = run.geometry.face_vertices.mean(axis=1).T
    fields = {"state": 1 - (y > 0.5) + (x > 0.5), "aperture": np.where(y > 0.5, 3e-3, 1e-3)}
    page = write(run, tmp_path, [only(run, 0.0, faces=fields)])
    open_rows, open_columns = where(page.map("Contact state"), STATE_COLOURS["open"])
    slip_rows, slip_columns = where(page.map("Contact state"), STATE_COLOURS["slip"])
    assert open_rows.mean() < slip_rows.min()
    assert slip_columns.mean() > open_columns.max()
    assert np.ptp(open_rows) == pytest.approx(np.ptp(slip_columns), abs=8)
    assert page.rows["east"] == ["(0.5, 0.5) m", "500 mm", "90°", "3 mm", "50 / 50 / 0 %"]
    assert page.cards["Slipping"].startswith("25 % of the fractures' length; 25 % is open")
    assert 'id="slider"' not in page.html


def test_after_a_flow_back_it_tells_of_the_slip_that_happened(tmp_path):
    run = Run()
    x, y = run.geometry.face_vertices.mean(axis=1).T
    slid, jacked = x > 0.5, y > 0.625  # one slips in contact, and one only while it is open
    snapshots = [
        only(
            run,
            hours * HOUR,
            {"pressure_w": np.full(len(run.cells), 1e7)},
            {
                "state": 1 + (slid.astype(int) - jacked) * (hours == 2),
                "slip": slip * (np.where(slid, x, 0) + 0.1 * jacked),
                "first_slip_time": np.where(slid & (hours > 1), 1.5 * HOUR, np.nan),
                "pressure_w": 1e7 + rise * y,
            },
        )
        for hours, slip, rise in [(0, 0, 0), (1, 0, 8e6), (2, 0.016, 16e6), (3, 0.016, 0)]
    ]
    page = write(run, tmp_path, snapshots)
    assert page.cards == {
        "First slip": "1.5 hours on north, near (0.69, 0.5) m "
        "by the end 38 % of the length has slipped, on 2 of 2 fractures",
        "Largest slip": "11 mm by 2 hours on north, near (0.69, 0.5) m",
        "Peak pressure": "21 MPa at 2 hours on east, near (0.5, 0.69) m "
        "10 MPa at the start throughout the rock",
        "Largest rise of pressure": "11 MPa at 2 hours on east, near (0.5, 0.69) m",
    }
    slipped, stuck = (
        len(where(page.map("Contact state"), STATE_COLOURS[state])[0])
        for state in ("stick, after slip", "stick")
    )
    assert slipped / (slipped + stuck) == pytest.approx(3 / 8, abs=0.02)
    assert "Pressure: 10 MPa." in page.text  # the rock's, which is constant
    assert page.captions.count("Pressure") == 2  # the fractures' map and profile


@pytest.mark.parametrize("first_row", [0, 1])
def test_wells_and_points_are_followed_at_every_step(tmp_path, first_row):
    run, times = Run(), HOUR * np.array([0, 1, 2, 4, 8])
    pressures, rates = 1e6 * np.array([10, 14, 18, 11, 9]), 1e-3 * np.array([0, 2, 2, 0, -0.5])
    wells = {"in, out": {"points": [[0.5, 0.375]], "feeds": "the fracture east"}}
    rows = [{"time": time} for time in times]
    write(run, tmp_path, [only(run, time) for time in times[[0, -1]]], rows, wells=wells)
    (tmp_path / "wells.csv").write_text(
        "time,well,pressure,rate_w,rate_nw,mass_rate_w,mass_rate_nw\n"
        + "".join(
            f'{time},"in, out",{pressure},{rate},0,{1000 * rate},0\n'
            for time, pressure, rate in np.column_stack([times, pressures, rates])[first_row:]
        )
    )
    for name, column in (("near", "fracture_pressure_w"), ("far", "pressure_w")):
        lines = (f"{time},0.1,0.2,0,{p / 2}\n" for time, p in zip(times, pressures, strict=True))
        (tmp_path / f"probe_{name}.csv").write_text(f"time,x,y,z,{column}\n" + "".join(lines))
    page = Page(render_report(tmp_path, ["probe_near.csv", "probe_far.csv"]))
    assert page.cards["Peak pressure"] == "18 MPa at 2 hours in the well in, out"
    assert page.rows["in, out"] == [
        *("the fracture east", "18 MPa at 2 hours", "9 MPa"),
        *("14.4 m³ per m, 14.4 t per m", "7.2 m³ per m, 7.2 t per m"),
    ]
    curve = np.column_stack([times / HOUR, pressures / 1e6])
    assert_allclose(page.curves("Well pressure"), [curve[first_row:]], atol=0.01)
    stairs = [[0, 2], [1, 2], [1, 2], [2, 2], [2, 0], [4, 0], [4, -0.5], [8, -0.5]]
    assert_allclose(page.curves("Rate into the rock"), [stairs], atol=0.01)
    assert_allclose(page.curves("Net mass injected")[0][-1], [8, 7.2], atol=0.02)
    for caption in ("Points: Pressure", "Points: Pressure in the fracture"):
        assert_allclose(page.curves(caption), [curve / (1, 2)], atol=0.01)


def test_under_gravity_the_change_of_pressure_is_shown(tmp_path):
    run = Run(names=())
    x, y = run.centres[run.geometry.cells.positions].T
    pressures = (1e7 * (2 - y) + time * 1e3 * (x > 0.75) * (y > 0.75) for time in (0, 1))
    snapshots = [only(run, time, {"pressure_w": each}) for time, each in enumerate(pressures)]
    page = write(run, tmp_path, snapshots)
    assert page.cards["Largest rise of pressure"].startswith("1 kPa at 1 s in the rock")
    rows, columns = where(page.map("Pressure change since the start"), "#fde725")
    assert (rows.min(), rows.max(), columns.min(), columns.max()) == (0, 99, 300, 399)


def test_what_does_not_fit_is_left_out_and_named_but_no_event_is(tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "MOST_BYTES", 12_000)
    monkeypatch.setattr(scenes, "SAMPLES_OVER_TIME", 0)
    monkeypatch.setattr(scenes, "LEAST_SAMPLES", 1000)
    monkeypatch.setattr(story, "MOST_ROCK_VALUES", 4 * 3200)
    run, random = Run(divisions=40), np.random.default_rng(1)
    snapshots = [
        only(
            run,
            float(time),
            {"pressure_w": 1e6 * random.random(3200) * bool(time)},
            {"slip": np.full(80, 1e-3 * (1 + (time == 13)))},
        )
        for time in range(30)
    ]
    page = write(run, tmp_path, snapshots)
    outputs = [frame["output"] for frame in page.data["frames"]]
    assert {0, 13, 29} < set(outputs)
    assert np.diff(outputs).max() <= 4
    assert sum(len(frame["values"]) for frame in page.data["frames"]) * 3 / 4 < 12_000 + 1500
    assert f"the slider has {len(outputs)} of the 30 output times" in page.text
    assert "one cell or face stands for up to" in page.text
    assert "The rock was searched at 5 of the 30 output times" in page.text
    assert page.cards["Largest slip"].startswith("2 mm by 13 s")


@pytest.mark.parametrize(("dimension", "names"), [(2, ()), (3, ()), (2, ("a",)), (3, ("a",))])
def test_a_failed_run_with_few_and_broken_fields_gets_a_report(tmp_path, dimension, names):
    run = Run(dimension=dimension, names=names)
    pressure = np.resize([np.nan, np.inf, 1e5], run.geometry.cells.total)
    faces = {"aperture": np.full(run.geometry.faces.total, 1e-3)}
    faces["slip"] = faces["aperture"] * np.nan
    point = {"x": np.ones(1), "y": np.ones(1), "z": np.zeros(1), "porosity": np.full(1, 0.2)}
    cells = {"pressure_w": pressure, "porosity": pressure * np.nan}
    snapshots = [only(run, time, cells, faces, {"gauge": point}) for time in (0.0, 1.0)]
    page = write(run, tmp_path, snapshots, map(history_row, (0, 3)), status="failed")
    assert ">failed<" in page.html
    assert {caption.partition(",")[0] for caption in page.captions} - {"Mean aperture"} == {
        "Pressure"
    }
    assert page.cards["Peak pressure"].startswith("100 kPa")
    assert "Points: Porosity: 0.2." in page.text
    assert ("Aperture: 1 mm." in page.text) == bool(names)
    assert not re.search(r"\b(nan|inf)\b", page.text)


def test_a_run_that_failed_before_any_output_gets_a_report(tmp_path):
    page = write(Run(), tmp_path, [], status="failed", message="The flow diverged.")
    assert "The flow diverged." in page.text
    assert not page.figures


def test_the_rock_is_cut_where_a_long_well_passes_the_fractures(tmp_path):
    run = Run(dimension=3, names=("east",))
    wells = {"deviated": {"points": [[0.5, -50, 99], [0.5, 0.3, 0.9], [0.5, 0.3, 0]]}}
    page = write(run, tmp_path, [run.snapshot(0.0)], wells=wells)
    assert "Rock, on the plane y = 0.3 m" in page.text
    assert "z: 250 → 750 mm" in page.text


def test_a_thin_domain_is_stretched_and_says_so(tmp_path):
    run = Run(names=())
    run.geometry = replace(run.geometry, node_coordinates=run.geometry.node_coordinates * (100, 1))
    page = write(run, tmp_path, [run.snapshot(0.0)])
    assert page.map("Pressure").shape[:2] == (100, 400)
    assert "y (m), stretched 25 times" in page.text


@pytest.mark.parametrize("folder", ["output/format_1", "stored/format_1/results"])
def test_results_of_format_1_get_a_report(folder):
    page = Page(render_report(TESTS / folder, ["probe_line.csv"]))
    assert {"Contact state", "Slip", "Mean aperture"} <= set(page.captions)
    assert "First slip" in page.cards
    assert len(page.data["frames"]) > 1


def test_writing_it_does_not_wait_for_matplotlib():
    program = "import sys, pmfrac._output.report.page; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True, timeout=120)


def test_a_long_curve_keeps_its_peaks():
    points = np.column_stack([np.linspace(0, 400, 100_000), np.zeros(100_000)])
    points[[12_345, 67_890], 1] = 5, -7
    kept = svg.thinned(points)
    assert len(kept) < 2000
    assert_array_equal(kept[kept[:, 1] != 0], points[[12_345, 67_890]])


def told_apart(faces, groups=None):
    spans = faces[:, 1:] - faces[:, :1]
    sizes = np.sqrt(np.linalg.det(spans @ spans.transpose(0, 2, 1))) / spans.shape[1]
    groups = np.zeros(len(faces), int) if groups is None else np.array(groups)
    return Fractures(faces, sizes, groups, ["joints", "fault"])


def test_a_fracture_follows_bends_and_goes_straight_through_a_junction():
    points = np.array([[0.0, 0], [1, 0], [2, 0], [2, 2], [1, -1], [-5, 0]])
    fractures = told_apart(points[[[3, 2], [1, 4], [1, 0], [1, 2], [0, 5]]], [0, 0, 0, 0, 1])
    assert fractures.names == ["joints #1", "joints #2", "fault"]
    assert_array_equal(fractures.of_face, [0, 1, 0, 0, 2])
    assert_array_equal(fractures.along(0), [[2, 3, 0], [0.5, 1.5, 3]])


def test_fractures_that_cross_at_a_small_angle_are_not_swapped():
    ends = np.array([[-2, 0], [1, 0.1], [2, 0], [-1, -0.1]])
    fractures = told_apart(np.stack([ends, 0 * ends], axis=1))
    assert_array_equal(fractures.of_face, [0, 1, 0, 1])
    assert [fractures.orientation(each) for each in (0, 1)] == ["0°", "6°"]


def test_a_ring_is_walked_round_once():
    corners = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    _, distances = told_apart(np.stack([corners, np.roll(corners, 1, axis=0)], axis=1)).along(0)
    assert_allclose(distances, [0.5, 1.5, 2.5, 3.5])


def test_crossing_planes_of_one_group_are_told_apart_with_their_dips():
    u, v = np.moveaxis(simplices(2, 4) - 0.5, 2, 0)
    # Both hold the y axis. The first goes down towards +x, and the second towards -x.
    planes = [np.stack([2 * u, v, -2 * u], axis=2), np.stack([u, v, u * 3**0.5], axis=2) + 0.0]
    fractures = told_apart(np.concatenate(planes))
    assert_array_equal(fractures.of_face, np.repeat([0, 1], 32))
    assert_allclose(fractures.sizes, [8**0.5, 2])
    assert [fractures.orientation(each) for each in (0, 1)] == ["45° to 090°", "60° to 270°"]
