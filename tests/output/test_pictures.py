"""Rasters, units and the picture of -check show the right things in the right places."""

from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal
from output.synthetic import Run, simplices

from pmfrac._output import plotting
from pmfrac._output.quantities import quantity
from pmfrac._output.raster import Raster, View, area_normals, cut
from pmfrac._output.writer import ResultWriter

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
MARKUP = "_<script>$\\a^$ & 漢"


def where(image, colour):
    """The rows and columns of the pixels of one colour."""
    return np.nonzero(abs(image[..., :3] - to_rgb(colour)).max(axis=-1) < 0.01)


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


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (-2.5e7, "Pa", "−25 MPa"),
        (1.2e-3, "m", "1.2 mm"),
        (365.25 * 86400, "s", "1 year"),
        (3e-9, "m³", "3 × 10⁻⁹ m³"),
        (4e6, "J per m", "4 MJ per m"),
        (6e5, "Pa", "600 kPa"),
        (5e-3, "m³/s", "5 L/s"),
        (0.0, "m", "0 m"),
    ],
)
def test_units_take_a_readable_prefix(value, unit, text):
    assert quantity(value, unit) == text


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
