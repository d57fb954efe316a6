"""The report and the picture of -check show the right things in the right places."""

import io
import re
from base64 import b64decode
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal
from output.synthetic import Run, history_row, simplices

from pmfrac._output import plotting, stored_fields
from pmfrac._output.charts import along_branches
from pmfrac._output.raster import Raster, View, area_normals, cut
from pmfrac._output.writer import ResultWriter

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
MARKUP = "_<script>$\\a^$ & 漢"


def report(run, directory, snapshots, rows=(), **summary):
    with ResultWriter(run.comm, directory, restart=False) as writer:
        writer.begin(run.geometry)
        for row in rows:
            writer.add_history(row)
        for snapshot in snapshots:
            writer.add_snapshot(snapshot)
        writer.write_summary({"status": "finished", **summary})
        writer.write_report()
    page = (directory / "report.html").read_text(encoding="utf-8")
    found = re.findall(r'alt="(.*?)" src="data:image/png;base64,(.*?)"', page)
    return page, [(caption, imread(io.BytesIO(b64decode(png)))) for caption, png in found]


def where(image, colour):
    """The rows and columns of the pixels of one colour."""
    return np.nonzero(abs(image[..., :3] - to_rgb(colour)).max(axis=-1) < 0.01)


@pytest.mark.mpi
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_transient_report_has_every_part_and_no_markup_from_names(shared_path, dimension):
    run = Run(MPI.COMM_WORLD, dimension, (MARKUP, "north"))
    columns = [
        "flow_iterations",
        "volume_balance_w",
        "total_energy",
        "energy_defect",
        "energy_scale",
    ]
    rows = [history_row(step) | dict.fromkeys(columns, step) for step in range(4)]
    texts = {"case": MARKUP, "message": MARKUP, "warnings": [MARKUP], "options": {MARKUP: MARKUP}}
    page, pictures = report(run, shared_path, [run.snapshot(0.0), run.snapshot(1.0)], rows, **texts)
    assert "<script" not in page
    assert "<td>_&lt;script&gt;$\\a^$ &amp; 漢</td>" in page
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert {caption for caption, _ in pictures} >= {
        *("Contact state", "Aperture", "Slip", "Displacement magnitude", "Mean aperture"),
        *("Cumulative iterations", "Change of stored energy", "line: Wetting pressure"),
        "Volume balance: stored change minus net inflow",
    }


def test_states_are_drawn_where_they_are_with_equal_aspect(tmp_path, monkeypatch):
    monkeypatch.setattr(stored_fields, "PIECE_ROWS", 3)
    run = Run()
    # The vertical fracture is open above the crossing; the horizontal one slips to its right.
    x, y = run.geometry.face_vertices.mean(axis=1).T
    fields = {"state": 1 - (y > 0.5) + (x > 0.5), "aperture": np.where(y > 0.5, 3e-3, 1e-3)}
    snapshot = replace(run.snapshot(0.0), node_fields={}, cell_fields={}, face_fields=fields)
    page, pictures = report(run, tmp_path, [snapshot])
    image = dict(pictures)["Contact state"][:, :460]  # without the colour bar
    open_rows, open_columns = where(image, plotting.STATE_COLOURS[0])
    slip_rows, slip_columns = where(image, plotting.STATE_COLOURS[2])
    assert open_rows.mean() < slip_rows.min()
    assert slip_columns.mean() > open_columns.max()
    assert np.ptp(open_rows) == pytest.approx(np.ptp(slip_columns), abs=4)
    assert "<td>east</td><td>0.5</td><td>2</td><td>50</td><td>50</td><td>0</td>" in page


@pytest.mark.parametrize(("dimension", "names"), [(2, ()), (3, ()), (2, ("a",)), (3, ("a",))])
def test_a_failed_run_with_few_and_broken_fields_gets_a_report(tmp_path, dimension, names):
    run = Run(dimension=dimension, names=names)
    pressure = np.resize([np.nan, np.inf, 1e5], run.geometry.cells.total)
    aperture = np.full(run.geometry.faces.total, 1e-3)
    point = {"x": np.ones(1), "y": np.ones(1), "z": np.zeros(1), "porosity": np.full(1, 0.2)}
    snapshot = replace(
        run.snapshot(0.0),
        node_fields={},
        cell_fields={"pressure_w": pressure, "porosity": pressure * np.nan},
        face_fields={"aperture": aperture},
        probes={"well": point},
    )
    page, pictures = report(run, tmp_path, [snapshot], [history_row(0)], status="failed")
    assert ">failed<" in page
    expected = {"Wetting pressure", "well: Porosity"} | ({"Aperture"} if names else set())
    assert {caption.partition(",")[0] for caption, _ in pictures} == expected


def test_a_run_that_failed_before_any_output_gets_a_report(tmp_path):
    page, pictures = report(Run(), tmp_path, [], status="failed", message="The flow diverged.")
    assert "The flow diverged." in page
    assert not pictures


def test_each_pixel_shows_the_triangle_around_its_centre():
    triangles = simplices(2, 5) ** 2 @ np.array([[0.8, 0.6], [-0.6, 0.8]])
    view = View.around(triangles.reshape(-1, 2), np.eye(3), 61, 47)
    raster = Raster(view)
    raster.paint(triangles, np.arange(len(triangles)))
    rows, columns = np.indices(raster.numbers.shape).reshape(2, -1)
    centres = view.low + view.pixel * (np.column_stack([columns, rows]) + 0.5)
    to_local = np.linalg.inv(triangles[:, 1:] - triangles[:, :1])
    local = (centres - triangles[:, :1]) @ to_local
    inside = (local.min(axis=2) >= 0) & (local.sum(axis=2) <= 1)
    assert_array_equal(raster.numbers.ravel(), np.where(inside.any(0), inside.argmax(0), -1))


def test_the_nearer_of_two_crossing_triangles_hides_the_other():
    rising = np.array([[-9.0, -9, -9], [9, -9, 9], [0, 9, 0]])
    raster = Raster(View(np.eye(3), np.array([-1.0, -1.0]), 0.5, 4, 4))
    raster.paint(rising[None], np.array([7]), hide=True)
    raster.paint(rising[None] * (1, 1, -1), np.array([8]), hide=True)
    assert_array_equal(raster.numbers, np.tile([8, 8, 7, 7], (4, 1)))


def test_a_plane_cuts_the_unit_cube_in_a_unit_square():
    triangles, _ = cut(simplices(3, 3), 1, 0.4)
    assert_allclose(triangles[:, :, 1], 0.4)
    assert np.linalg.norm(area_normals(triangles), axis=1).sum() / 2 == pytest.approx(1)


def test_a_profile_follows_bends_and_goes_straight_through_a_junction():
    points = np.array([[0.0, 0], [1, 0], [2, 0], [2, 2], [1, -1]])
    order, distance = along_branches(points[[[3, 2], [1, 4], [1, 0], [1, 2]]])
    assert_array_equal(order[np.isfinite(distance)], [2, 3, 0, 1])
    assert_array_equal(distance, [0.5, 1.5, 3, np.nan, 4.5, np.nan])


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (-2.5e7, "Pa", "-25 MPa"),
        (1.2e-3, "m", "1.2 mm"),
        (365.25 * 86400, "s", "1 year"),
        (3e-9, "m³", "3 × 10⁻⁹ m³"),
        (4e6, "J/m", "4 MJ/m"),
        (0.0, "m", "0 m"),
    ],
)
def test_units_take_a_readable_prefix(value, unit, text):
    assert plotting.quantity(value, unit) == text


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_check_picture_shows_a_group_and_keeps_a_users_file(tmp_path, dimension):
    run = Run(dimension=dimension)
    cells = run.cells[:, : dimension + 1]
    faces = cells[:, 1:]
    middle = faces[(run.points[faces, 0] == 0.5).all(axis=1)]
    groups = [
        SimpleNamespace(name=MARKUP, dimension=dimension - 1, members=middle),
        SimpleNamespace(name="pin", dimension=0, members=np.array([[0]])),
        SimpleNamespace(name="rock", dimension=dimension, members=np.arange(9)),
        SimpleNamespace(name="empty", dimension=1, members=np.empty((0, 2), int)),
    ]
    (tmp_path / "check.png").write_text("mine")
    for _ in range(2):
        with ResultWriter(run.comm, tmp_path, restart=False) as writer:
            path = writer.write_check(run.points, cells, groups, {(MARKUP, dimension - 1): "ux 0"})
    assert [kept.read_text() for kept in tmp_path.glob("*/check.png")] == ["mine"]
    colour = np.array(to_rgb(plotting.COLOURS[0]))
    rows, _ = where(imread(path)[:670], colour if dimension == 2 else 0.25 + 0.75 * colour)
    assert np.ptp(rows) > 300
