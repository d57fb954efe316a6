"""The meshes of the paper's three cases, and the tips of fractures."""

from pathlib import Path

import numpy as np
import pytest

from pmfrac._mesh import tips as tips_module
from pmfrac._mesh.checks import check_mesh
from pmfrac._mesh.reader import read_mesh
from pmfrac._mesh.serial import find_rows
from pmfrac._mesh.supports import check_supports
from pmfrac._mesh.tips import distance_to_tips, immersed_tips

MESHES = Path(__file__).parents[2] / "meshes"


def lengths(mesh, name):
    return np.linalg.norm(np.diff(mesh.points[mesh.group(name, 1).members], axis=1), axis=2)


@pytest.fixture(scope="module")
def tunnel():
    return read_mesh(MESHES / "tunnel.geo")


def test_single_fracture():
    mesh = read_mesh(MESHES / "single_fracture.geo")
    check_mesh(mesh, ["fracture"], False, [("left", 1), ("right", 1), ("vertical_axis", 0)])
    check_supports(mesh, {("vertical_axis", 0): [0], ("horizontal_axis", 0): [1]}, False)
    assert len(mesh.cells) == pytest.approx(12468, rel=0.03)
    assert lengths(mesh, "fracture").ravel() == pytest.approx([0.02] * 100)
    assert np.ptp(mesh.points, axis=0) == pytest.approx([320, 320])


def test_parameters_can_be_set_before_including_a_script(tmp_path):
    path = tmp_path / "small.geo"
    path.write_text(f'box = 10; faces = 8;\nInclude "{MESHES / "single_fracture.geo"}";\n')
    mesh = read_mesh(path)
    assert lengths(mesh, "fracture").ravel() == pytest.approx([0.25] * 8)
    assert np.ptp(mesh.points, axis=0) == pytest.approx([10, 10])


def test_six_fractures():
    mesh = read_mesh(MESHES / "six_fractures.geo")
    names = [f"fracture{number}" for number in range(1, 7)]
    check_mesh(mesh, names, False, [("top", 1), ("bottom", 1)])
    assert len(mesh.cells) == pytest.approx(2855, rel=0.03)
    tips = immersed_tips(mesh, names)
    assert sorted(tips["fracture1"].tolist()) == [[[0.2, 0.7]], [[0.8, 0.65]]]
    assert tips["fracture5"].tolist() == [[[1.5, 0.65]]]


def test_tunnel(tunnel):
    names = ["chevrons", "horizontal"]
    check_mesh(tunnel, names, True, [(name, 1) for name in ("wall", "far", "left", "right")])
    assert 3000 <= len(tunnel.cells) <= 6000
    assert lengths(tunnel, "chevrons").sum() == pytest.approx(8.25 * np.sqrt(2))
    assert lengths(tunnel, "horizontal").sum() == pytest.approx(7.5)
    assert [len(tips) for tips in immersed_tips(tunnel, names).values()] == [7, 2]


def test_tunnel_is_admissible_for_two_point_fluxes(tunnel):
    faces = tunnel.faces
    opposite = tunnel.cells[faces.cells].sum(axis=2) - faces.vertices.sum(axis=1)[:, None]
    points = tunnel.points @ [1, 1j]
    first, second = (points[ends, None] - points[opposite] for ends in faces.vertices.T)
    angles = np.abs(np.angle(first / second, deg=True))
    one_sided = faces.cell_counts == 1
    for name in ("chevrons", "horizontal"):
        one_sided[find_rows(tunnel.group(name, 1).members, faces.vertices)] = True
    assert angles[one_sided].max() < 90
    assert angles[~one_sided].sum(axis=1).max() < 180


def test_tips_in_space_exclude_junctions_and_the_boundary(tmp_path):
    """A shelf from the side x = 0 to a wall that cuts the whole cube."""
    path = tmp_path / "shelf.geo"
    path.write_text("""SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 0.3; e = 1e-3;
    Box(1) = {0, 0, 0, 0.5, 1, 1}; Box(2) = {0.5, 0, 0, 0.5, 1, 1};
    Rectangle(20) = {0, 0.25, 0.5, 0.5, 0.5};
    BooleanFragments{ Volume{1, 2}; Delete; }{ Surface{20}; Delete; }
    Physical Surface("wall") = Surface In BoundingBox{0.5 - e, -1, -1, 0.5 + e, 2, 2};
    Physical Surface("shelf") = Surface In BoundingBox{-1, -1, 0.5 - e, 2, 2, 0.5 + e};
    """)
    tips = immersed_tips(read_mesh(path), ["wall", "shelf"])
    assert tips["wall"].shape == (0, 2, 3)
    assert np.linalg.norm(np.diff(tips["shelf"], axis=1), axis=2).sum() == pytest.approx(1)
    points = np.array([(0.1, 0.4, 0.5), (0.8, 0.75, 0.9)])
    assert distance_to_tips(points, tips["shelf"]) == pytest.approx([0.15, 0.5])
    assert np.isinf(distance_to_tips(points, tips["wall"])).all()


def test_distance_to_uneven_segments_is_exact_across_chunks(monkeypatch):
    monkeypatch.setattr(tips_module, "_PAIRS_AT_ONCE", 7)
    random = np.random.default_rng(0)
    knots = np.r_[0, np.sort(random.random(20)) ** 4, 1][:, None] * [1, 0, 0]
    points = random.uniform(-1, 2, (200, 3))
    expected = np.linalg.norm(points - points.clip(0, [1, 0, 0]), axis=1)
    segments = np.stack([knots[:-1], knots[1:]], axis=1)
    assert distance_to_tips(points, segments) == pytest.approx(expected)
    assert distance_to_tips(np.array([[3.0, 4.0]]), np.zeros((1, 1, 2))) == pytest.approx([5])
