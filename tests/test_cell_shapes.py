"""Meshes of any cells, and from any format, solve as well as simplices from gmsh do."""

import numpy as np
import pytest
from block_meshes import (
    Part,
    cells_of,
    grid,
    on_root,
    warped,
    write_exodus,
    write_msh,
    write_text,
    write_vtk,
)
from small_cases import assert_same_table, run, run_alone

YOUNG, POISSON = 25e9, 0.25
PLANE_MODULUS = YOUNG / (1 - POISSON**2)
ELASTIC = {"rock_young": YOUNG, "rock_poisson": POISSON}
SIDES = {
    2: ("left", "right", "bottom", "top"),
    3: ("left", "right", "front", "back", "bottom", "top"),
}


def clamped(dimension):
    return {f"bc_{side}_u{axis}": 0 for side in SIDES[dimension] for axis in "xyz"[:dimension]}


def warped_cube(folder):
    points, cells, index = grid(3, 3)
    points = warped(points, 3, 0.3)
    parts = [Part("rock", 3, cells), Part("fault", 2, cells_of(index[1, :3]))]
    return on_root(write_msh, folder / "cube.msh", points, parts), points, cells


@pytest.mark.mpi
def test_patch_of_warped_hexahedra_in_mechanics(shared_path):
    """The warped fault sticks, so a linear displacement is the solution."""
    gradient = 1e-5 * np.array([[-9.0, 1, 2], [0.5, -8, -1], [1, 2, -10]])
    options = {"mesh": warped_cube(shared_path)[0], "fractures": "fault", "fracture_friction": 1}
    for axis, (a, b, c) in zip("xyz", gradient, strict=True):
        options |= {f"bc_{side}_u{axis}": f"{a}*x+{b}*y+{c}*z" for side in SIDES[3]}
    results = run(shared_path / "out", ELASTIC | options)
    expected = results.points @ gradient.T
    np.testing.assert_allclose(results.rock_field("displacement"), expected, atol=1e-14, rtol=0)


@pytest.mark.mpi
@pytest.mark.parametrize("refine", [0, 1])
def test_patch_of_warped_hexahedra_in_flow_and_their_numbers(shared_path, refine):
    mesh, points, cells = warped_cube(shared_path)
    options = {"mesh": mesh, "physics": "single_phase", "rock_permeability": "3e-15,2e-15,1e-15"}
    options |= {f"bc_{side}_pressure_w": "1e6*(x+2*y-3*z)" for side in SIDES[3]}
    results = run(shared_path / "out", options | {"mesh_refine": refine})
    corners = results.points[results.cells[:, :4]]
    centres = corners.mean(axis=1)
    np.testing.assert_allclose(
        results.rock_field("pressure_w"), centres @ [1e6, 2e6, -3e6], atol=1e-2
    )
    # The file numbers its hexahedra from 1.
    around = points[cells[results.rock_field("original_cell") - 1]]
    assert ((around.min(axis=1) < centres) & (centres < around.max(axis=1))).all()


INCLINED = """
SetFactory("OpenCASCADE");
Rectangle(1) = {-40, -40, 0, 80, 80};
Point(5) = {-Cos(0.5), -Sin(0.5), 0}; Point(6) = {Cos(0.5), Sin(0.5), 0}; Line(5) = {5, 6};
Curve{5} In Surface{1};
Field[1] = Distance; Field[1].CurvesList = {5}; Field[1].Sampling = 200;
Field[2] = MathEval; Field[2].F = "0.05 + 0.3 * F1"; Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
Physical Surface("rock") = {1}; Physical Curve("crack") = {5};
"""


def error_of(results, name, expected):
    sizes = results.fractures["size"]
    return np.sqrt(sizes @ (results.fractures[name] - expected) ** 2 / (sizes @ expected**2))


def inclined_crack_error(folder, script):
    """Slip is 4 (1 - nu^2) / E (shear - friction x normal) sqrt(1 - s^2) (Phan et al. 2003)."""
    folder.mkdir()
    options = {"mesh": write_text(folder / "a.geo", script), "fractures": "crack"}
    options |= {"rock_prestress": "-1e8,0,0", "fracture_friction": 0.6}
    results = run(folder / "out", ELASTIC | clamped(2) | options)
    ends = (results.face_vertices @ [np.cos(0.5), np.sin(0.5)]).clip(-1, 1)
    means = np.diff(ends * np.sqrt(1 - ends**2) + np.arcsin(ends)) / np.diff(ends) / 2
    peak = 4e8 * np.sin(0.5) * (np.cos(0.5) - 0.6 * np.sin(0.5)) / PLANE_MODULUS
    return error_of(results, "slip", peak * means[:, 0])


def test_inclined_crack_on_quadrilaterals(tmp_path):
    triangles = inclined_crack_error(tmp_path / "a", INCLINED)
    quadrilaterals = inclined_crack_error(tmp_path / "b", INCLINED + "Recombine Surface{1};\n")
    print(f"errors: triangles {triangles:.4f}, quadrilaterals {quadrilaterals:.4f}")
    assert quadrilaterals < min(1.25 * triangles, 0.03)


# A quarter of a disc in a slab of layers, under and over which are tetrahedra.
PENNY = """
Point(1) = {0, 0, 0, 2 * size}; Point(2) = {1, 0, 0, size}; Point(3) = {0, 1, 0, size};
Point(4) = {6, 0, 0, 3}; Point(5) = {6, 6, 0, 3}; Point(6) = {0, 6, 0, 3};
Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 1};
Line(4) = {2, 4}; Line(5) = {4, 5}; Line(6) = {5, 6}; Line(7) = {6, 3};
Curve Loop(1) = {1:3}; Curve Loop(2) = {4:7, -2}; Plane Surface(1) = {1}; Plane Surface(2) = {2};
If (mixed) Recombine Surface{1, 2}; Mesh.RecombinationAlgorithm = 0; EndIf
For side In {-1:1:2}
  h = side * 2.5 * size;
  If (mixed)
    slab() = Extrude {0, 0, h} { Surface{1, 2}; Layers{{1, 1}, {0.4, 1}}; Recombine; };
  Else
    slab() = Extrude {0, 0, h} { Surface{1, 2}; Layers{{1, 1}, {0.4, 1}}; };
  EndIf
  far() = Extrude {0, 0, side * 6} { Surface{slab(0), slab(5)}; };
  MeshSize{PointsOf{Surface{far(0)};}} = 3;
EndFor
Physical Volume("rock") = Volume{:}; Physical Surface("crack") = {1};
"""


def penny_error(folder, settings):
    """The opening is 8 p (1 - nu^2) / (pi E) sqrt(1 - r^2) (Sneddon 1946)."""
    folder.mkdir()
    options = {"mesh": write_text(folder / "a.geo", settings + PENNY), "fractures": "crack"}
    options |= {"fracture_pressure": 1e6, "fracture_friction": 0, "bc_left_ux": 0, "bc_front_uy": 0}
    far = {name: 0 for name in clamped(3) if "left" not in name and "front" not in name}
    results = run(folder / "out", ELASTIC | far | options)
    weights = np.random.default_rng(0).dirichlet(np.ones(3), 20_000)
    means = np.sqrt(1 - ((weights @ results.face_vertices) ** 2).sum(axis=2)).mean(axis=1)
    return error_of(results, "opening", 8e6 / (np.pi * PLANE_MODULUS) * means)


def test_penny_on_hexahedra_prisms_pyramids_and_tetrahedra(tmp_path):
    from pmfrac._mesh.formats.worker import read_apart

    tetrahedra = penny_error(tmp_path / "a", "size = 0.2; mixed = 0;")
    mixed = penny_error(tmp_path / "b", "size = 0.2; mixed = 1;")
    print(f"errors: tetrahedra {tetrahedra:.4f}, mixed {mixed:.4f}")
    corners = read_apart(tmp_path / "b" / "a.geo").elements[3].corners
    assert set((corners >= 0).sum(axis=1)) == {4, 5, 6, 8}
    assert mixed < 1.25 * tetrahedra


@pytest.mark.mpi
@pytest.mark.partition
def test_one_mesh_gives_one_result_from_every_format_and_on_any_ranks(shared_path):
    points, cells, index = grid(3, 3)
    points = warped(points, 3)
    rock = Part("rock", 3, cells, {"modulus": np.linspace(10, 30, 27)})
    fault, lid = (
        Part("fault", 2, cells_of(index[1, :, 1:])),
        Part("lid", 2, cells_of(index[1:, :, 3])),
    )
    # The fault is side 2 of the cells before it, and the lid is side 6 of those under it.
    numbers = 1 + np.arange(27).reshape(3, 3, 3)
    sides = {"fault": [(n, 2) for n in numbers[0, :, 1:].flat]}
    nodes = {"lid": index[1:, :, 3]}
    meshes = [
        on_root(write_msh, shared_path / "a.msh", points, [rock, fault, lid]),
        on_root(write_vtk, shared_path / "a.vtu", points, [lid, rock, fault]),
        on_root(write_exodus, shared_path / "a.exo", points, [rock], sides, nodes),
    ]
    options = {"fractures": "fault", "fracture_friction": 0.2, "bc_lid_load": "5MPa"}
    options |= {"rock_young": "array(modulus) GPa", "rock_poisson": 0.25, "bc_right_load": "2MPa"}
    options |= {f"bc_{side}_u{axis}": 0 for side in ("bottom", "left") for axis in "xyz"}
    expected = run_alone(shared_path / "alone", options | {"mesh": meshes[0]})
    assert expected.fractures["slip"].max() > 1e-6
    for mesh, first in zip(meshes, (1, 6, 1), strict=True):
        results = run(shared_path / mesh.suffix[1:], options | {"mesh": mesh})
        assert_same_table(results.fractures, expected.fractures, 1e-8)
        found = results.rock_field("original_cell") - first
        assert np.array_equal(found, expected.rock_field("original_cell") - 1)


@pytest.mark.mpi
def test_a_crack_that_gmsh_has_split_is_joined_again(shared_path):
    script = INCLINED.replace("0.05 + 0.3", "0.4 + 0.8")
    cut = (
        "Mesh 2; Plugin(Crack).Dimension = 1; Plugin(Crack).PhysicalGroup = 2; Plugin(Crack).Run;\n"
    )
    options = ELASTIC | clamped(2) | {"fracture_pressure": 1e6, "fracture_friction": 0}
    whole = {"mesh": write_text(shared_path / "a.geo", script), "fractures": "crack"}
    split = {"mesh": write_text(shared_path / "b.geo", script + cut), "fractures": "joined"}
    expected = run(shared_path / "a", options | whole).fractures["opening"]
    opening = run(shared_path / "b", options | split | {"mesh_join": True}).fractures["opening"]
    assert expected.min() > 0
    np.testing.assert_allclose(opening, expected, rtol=1e-9)
