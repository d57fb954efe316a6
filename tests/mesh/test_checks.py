"""Each refusal of a mesh names its group and place, at any scale and position."""

from dataclasses import replace

import numpy as np
import pytest

from pmfrac._errors import InputError
from pmfrac._mesh.checks import check_mesh
from pmfrac._mesh.reader import read_mesh
from pmfrac._mesh.serial import Group, SerialMesh
from pmfrac._mesh.supports import check_supports, rock_components

OCC = 'SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 0.5;\n'
SQUARE = """
Rectangle(1) = {0, 0, 0, 2, 2};
Point(5) = {0.5, 1, 0}; Point(6) = {1, 1, 0}; Line(5) = {5, 6}; Curve{5} In Surface{1};
Point(7) = {0.5, 1.3, 0}; Point(8) = {0.9, 1.3, 0}; Line(6) = {7, 8};
Physical Surface("rock") = {1}; Physical Curve("crack") = {5}; Physical Curve("again") = {5};
Physical Curve("loose") = {6}; Physical Point("adrift") = {7}; Physical Point("origin") = {1};
Physical Curve("bottom") = {1}; Physical Curve("left") = {4}; Physical Point("end") = {2};
Line(7) = {1, 3}; Transfinite Curve{7} = 2; Physical Curve("chord") = {7};
"""
CUBE = """
Box(1) = {0, 0, 0, 1, 1, 1};
Rectangle(7) = {0.25, 0.25, 0.5, 0.5, 0.5}; Surface{7} In Volume{1};
Rectangle(8) = {0.25, 0.25, 0.7, 0.5, 0.5};
Physical Volume("rock") = {1}; Physical Surface("crack") = {7}; Physical Surface("again") = {7};
Physical Surface("loose") = {8}; Physical Surface("bottom") = {5}; Physical Surface("left") = {1};
Physical Curve("hinge") = {1};
"""
PLACES = [(1, 0), (1e3, 0), (1e-3, 0), (1, 1e6)]


@pytest.fixture(scope="module")
def mesh_of(tmp_path_factory):
    def build(script):
        path = tmp_path_factory.mktemp("mesh") / "a.geo"
        path.write_text(OCC + script + "\n")
        return read_mesh(path)

    return build


@pytest.fixture(scope="module")
def square(mesh_of):
    return mesh_of(SQUARE)


@pytest.fixture(scope="module")
def cube(mesh_of):
    return mesh_of(CUBE)


@pytest.fixture(params=["square", "cube"])
def mesh(request):
    return request.getfixturevalue(request.param)


def moved(mesh, scale, shift):
    return replace(mesh, points=scale * mesh.points + shift)


@pytest.mark.parametrize("place", PLACES)
def test_sound_mesh_passes_in_spite_of_unused_groups(mesh, place):
    mesh, faces = moved(mesh, *place), mesh.dimension - 1
    assert check_mesh(mesh, ["crack"], mesh.dimension == 2, [("bottom", faces)]) is None
    assert check_supports(mesh, {("bottom", faces): range(mesh.dimension)}, False) is None


@pytest.mark.parametrize(
    ("fractures", "condition", "message"),
    [
        (["crack", "loose"], "left", r"Fracture 'loose' is not embedded.* at \(0\."),
        (["bottom"], "left", r"'bottom' lies along the boundary.*, 0\)"),
        (["crack", "again"], "left", r"at \(0\..* two fractures, 'crack' and 'again'"),
        (["absent"], "left", "no .* group 'absent'"),
        ([], "crack", r"'crack'.* not on the outer boundary.* at \(0\."),
        ([], "loose", "'loose'.* not embedded"),
    ],
)
def test_misplaced_groups(mesh, fractures, condition, message):
    with pytest.raises(InputError, match=message):
        check_mesh(mesh, fractures, False, [(condition, mesh.dimension - 1)])


def test_fracture_that_shares_only_its_ends_with_the_rock(square):
    with pytest.raises(InputError, match=r"'chord' is not embedded.*\(1, 1\)"):
        check_mesh(square, ["chord"], False, [])


def test_point_outside_the_mesh(square):
    with pytest.raises(InputError, match=r"'adrift'.*\(0.5, 1.3\).*Point\{...\} In Surface"):
        check_mesh(square, [], False, [("origin", 0), ("adrift", 0)])


def test_axisymmetry(square, cube):
    with pytest.raises(InputError, match=r"negative radius at \(.*, -1\) .*'bottom'"):
        check_mesh(moved(square, 1, -1), [], True, [])
    with pytest.raises(InputError, match="needs a 2D mesh"):
        check_mesh(cube, [], True, [])


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("apex", "message"), [((0.7, 0.1), "degenerate.*'rock'"), ((0.7, 0.2), "overlap.*'rock'")]
)
def test_flat_and_folded_cells(place, apex, message):
    points = np.array([(0, 0), (2.1, 0.3), (1, 1), apex])
    mesh = SerialMesh(points, np.array([[0, 1, 2], [0, 1, 3]]), (Group("rock", 1, 2, np.r_[:2]),))
    with pytest.raises(InputError, match=message):
        check_mesh(moved(mesh, *place), [], False, [])


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1};", "duplicate nodes"),
        ("Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0, 0, 1, 1, 1};", "duplicate nodes"),
        ("Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0.1, 0, 1, 0.63};", "touch without"),
        ("Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0.1, 0.1, 1, 0.7, 0.7};", "touch without"),
    ],
)
def test_parts_that_do_not_share_nodes(mesh_of, place, script, message):
    with pytest.raises(InputError, match=message):
        check_mesh(moved(mesh_of(script), *place), [], False, [])
    assert check_mesh(moved(mesh_of(script + "Coherence;"), *place), [], False, []) is None


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({}, r"'rock'.*\(0, 0\) to \(2, 2\).* translate along x and to translate along y\."),
        ({("bottom", 1): [1]}, r"free to translate along x\."),
        ({("end", 0): [0, 1]}, r"rotate about \(2, 0\)"),
        ({("bottom", 1): [0], ("left", 1): [1]}, r"rotate about \(0, 0\)"),
    ],
)
def test_free_motion_in_the_plane(square, fixed, message):
    with pytest.raises(InputError, match=message):
        check_supports(square, fixed, False)


@pytest.mark.parametrize("place", PLACES)
def test_two_points_hold_a_plane_body_only_with_a_lever(square, place):
    mesh = moved(square, *place)
    assert check_supports(mesh, {("origin", 0): [0, 1], ("end", 0): [1]}, False) is None
    with pytest.raises(InputError, match="rotate"):
        check_supports(mesh, {("origin", 0): [0, 1], ("end", 0): [0]}, False)


def test_free_motion_in_space(cube):
    with pytest.raises(InputError, match=r"free to translate along y\."):
        check_supports(cube, {("bottom", 2): [2], ("left", 2): [0]}, False)
    with pytest.raises(InputError, match=r"axis along \(0, 0, 1\) through \(0, 0, 0\."):
        check_supports(cube, {("hinge", 1): [0, 1, 2]}, False)


def test_a_ring_needs_only_an_axial_support(square):
    assert check_supports(square, {("origin", 0): [0]}, True) is None
    with pytest.raises(InputError, match=r"free to translate along x\."):
        check_supports(square, {("bottom", 1): [1]}, True)


def test_piece_that_touches_only_at_a_corner_is_free():
    points = np.array([(0, 0), (1, 0), (0, 1), (2, 0), (2, 1)], dtype=float)
    groups = (Group("base", 1, 1, np.array([[0, 1]])), Group("island", 1, 2, np.array([1])))
    mesh = SerialMesh(points, np.array([[0, 1, 2], [1, 3, 4]]), groups)
    assert rock_components(mesh).tolist() == [0, 1]
    with pytest.raises(InputError, match=r"2 separate pieces.*'island'.*\(1, 0\) to \(2, 1\)"):
        check_supports(mesh, {("base", 1): [0, 1]}, False)
