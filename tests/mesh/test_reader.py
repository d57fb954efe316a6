"""Meshes as people really make them give the same arrays as clean ones."""

import os
import signal
import subprocess
import sys

import gmsh
import numpy as np
import pytest

from pmfrac._errors import InputError
from pmfrac._mesh.reader import read_mesh
from pmfrac._mesh.serial import signed_volumes

SQUARE = """
Point(1) = {0, 0, 0, 0.3}; Point(2) = {2, 0, 0, 0.3};
Point(3) = {2, 1, 0, 0.3}; Point(4) = {0, 1, 0, 0.3};
Point(5) = {0.5, 0.5, 0, 0.3}; Point(6) = {1.5, 0.5, 0, 0.3};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1}; Line(5) = {5, 6};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Curve{5} In Surface{1};
"""
GROUPS = """
Physical Surface("rock", 1) = {1}; Physical Surface("all", 2) = {1};
Physical Curve("faille à l'est", 1) = {5}; Physical Curve("outer", 2) = {1:4};
Physical Curve(7) = {4}; Physical Point("corner", 1) = {3};
"""
CUBE = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1}; Rectangle(7) = {0.25, 0.25, 0.5, 0.5, 0.5};
Surface{7} In Volume{1}; MeshSize{:} = 0.5;
Physical Volume("rock") = {1}; Physical Surface("fracture") = {7};
"""
# Node numbers with gaps, a node that nothing uses, a clockwise cell, and one entity for all.
CONVERTED = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
2
1 1 "diagonal"
2 1 "grès"
$EndPhysicalNames
$Nodes
5
900 0 1 3
10 0 0 3
20 1 0 3
25 7 7 7
31 1 1 3
$EndNodes
$Elements
4
1 1 2 1 0 10 31
2 1 2 2 0 10 20
5 2 2 1 0 10 20 31
9 2 2 2 0 10 900 31
$EndElements
"""
FORMATS = [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)]


def write(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def saved(folder, script, version=4.1, binary=0, commands="Mesh 3;"):
    """Have gmsh itself write the mesh of a script."""
    options = f"Mesh.MshFileVersion = {version}; Mesh.Binary = {binary};"
    source = write(folder / "source.geo", f'{script}{options}{commands} Save "saved.msh";\n')
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(source))
    finally:
        gmsh.finalize()
    return folder / "saved.msh"


def length(mesh, edges):
    return np.linalg.norm(np.diff(mesh.points[edges], axis=1), axis=2).sum()


def assert_is_the_square(mesh):
    volumes = signed_volumes(mesh.points, mesh.cells)
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(2)
    assert np.array_equal(np.unique(mesh.cells), np.arange(len(mesh.points)))
    assert length(mesh, mesh.boundary_faces()) == pytest.approx(6)
    for name, expected in [("faille à l'est", 1), ("outer", 6), ("7", 1), ("2", 6)]:
        assert length(mesh, mesh.group(name, 1).members) == pytest.approx(expected)
    for name in ("rock", "all"):
        assert np.array_equal(mesh.group(name, 2).members, np.arange(len(mesh.cells)))
    assert mesh.points[mesh.group("corner", 0).members].tolist() == [[[2, 1]]]


@pytest.mark.parametrize(("version", "binary"), FORMATS)
@pytest.mark.parametrize(
    "extra", ["", "Mesh.ElementOrder = 2;", "ReverseMesh Surface{1};", "Recombine Surface{1};"]
)
def test_every_format_order_and_orientation(tmp_path, version, binary, extra):
    assert_is_the_square(read_mesh(saved(tmp_path, SQUARE + GROUPS + extra, version, binary)))


@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_tetrahedra(tmp_path, version, binary):
    mesh = read_mesh(saved(tmp_path, CUBE + "Mesh.ElementOrder = 2;", version, binary))
    volumes = signed_volumes(mesh.points, mesh.cells)
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(1)
    fracture = mesh.group("fracture", 2).members
    assert np.abs(signed_volumes(mesh.points[:, :2], fracture)).sum() == pytest.approx(0.25)


def test_save_all_with_stray_geometry(tmp_path):
    stray = "Point(9) = {5, 5, 0}; Line(9) = {3, 9}; Mesh.SaveAll = 1; Mesh.SaveParametric = 1;"
    assert_is_the_square(read_mesh(saved(tmp_path, SQUARE + GROUPS + stray)))


def test_save_all_in_the_old_format_is_named_as_the_cause_of_missing_groups(tmp_path):
    mesh = read_mesh(saved(tmp_path, SQUARE + GROUPS + "Mesh.SaveAll = 1;", 2.2))
    with pytest.raises(InputError, match="SaveAll"):
        mesh.group("outer", 1)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_partitioned_file(tmp_path, version):
    path = saved(tmp_path, SQUARE + GROUPS, version, commands="Mesh 2; PartitionMesh 3;")
    assert_is_the_square(read_mesh(path))


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_file_from_a_converter(tmp_path, encoding, newline):
    path = tmp_path / "à b.MSH"
    path.write_bytes(CONVERTED.replace("\n", newline).encode(encoding))
    mesh = read_mesh(path)
    assert mesh.points.tolist() == [[0, 0], [1, 0], [1, 1], [0, 1]]
    assert signed_volumes(mesh.points, mesh.cells) == pytest.approx([0.5, 0.5])
    assert mesh.group("diagonal", 1).members.tolist() == [[0, 2]]
    assert mesh.group("grès", 2).members.tolist() == [0]
    assert mesh.group("2", 2).members.tolist() == [1]


def test_views_of_nodes_of_nothing_and_of_several_steps(tmp_path):
    def view(kind, name, step, rows):
        header = f'1\n"{name}"\n1\n{step}\n3\n{step}\n1\n{len(rows)}\n'
        return f"${kind}\n{header}" + "".join(f"{row}\n" for row in rows) + f"$End{kind}\n"

    views = view("NodeData", "p", 0, ["10 1"]) + view("ElementData", "none", 0, [])
    views += view("ElementData", "k", 0, ["5 1", "9 2"]) + view(
        "ElementData", "k", 1, ["9 4", "5 3"]
    )
    arrays = read_mesh(write(tmp_path / "a.msh", CONVERTED + views)).cell_arrays
    assert {name: values.tolist() for name, values in arrays.values.items()} == {"k": [[3], [4]]}


@pytest.mark.parametrize("start", ["", "\ufeff"])
def test_script_is_silent_and_repeatable(tmp_path, capfd, start):
    path = write(tmp_path / "a.geo", start + SQUARE + GROUPS + 'Printf("Exit"); // Exit')
    first, second = read_mesh(path), read_mesh(path)
    assert_is_the_square(first)
    assert np.array_equal(first.points, second.points)
    assert np.array_equal(first.cells, second.cells)
    assert capfd.readouterr() == ("", "")


def test_script_without_a_physical_surface(tmp_path):
    mesh = read_mesh(write(tmp_path / "a.geo", SQUARE + 'Physical Curve("f") = {5};\n'))
    assert signed_volumes(mesh.points, mesh.cells).sum() == pytest.approx(2)
    with pytest.raises(InputError, match="no curve group 'g'. Its curve groups: 'f'"):
        mesh.group("g", 1)


def test_script_leaves_out_what_gmsh_would_not_save(tmp_path):
    spare = "Translate {5, 0, 0} { Duplicata { Surface{1}; } }\n"
    assert_is_the_square(read_mesh(write(tmp_path / "a.geo", SQUARE + GROUPS + spare)))


def test_script_that_meshes_and_refines_itself(tmp_path):
    coarse = read_mesh(write(tmp_path / "a.geo", SQUARE))
    fine = read_mesh(write(tmp_path / "b.geo", SQUARE + "Mesh 2; RefineMesh;\n"))
    assert len(fine.cells) == 4 * len(coarse.cells)


def test_saved_settings_are_not_run(tmp_path):
    script = write(tmp_path / "a.geo", SQUARE + GROUPS)
    for path in (script, saved(tmp_path, SQUARE + GROUPS)):
        write(path.with_name(path.name + ".opt"), 'Error("settings were run");\n')
        assert_is_the_square(read_mesh(path))


def test_process_is_left_as_found(tmp_path):
    """In a new process, since gmsh does some of its set-up only once."""
    for name in (".gmshrc", ".gmsh-options"):
        write(tmp_path / name, "Mesh.RecombineAll = 1;\n")
    numbers = [int(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGPIPE)]
    program = f"""
import signal, sys
from pmfrac._mesh.reader import read_mesh
assert "gmsh" not in sys.modules
for number in {numbers}:
    signal.signal(number, lambda number, frame: print(number))
read_mesh(sys.argv[1])
for number in {numbers}:
    signal.raise_signal(number)
"""
    result = subprocess.run(
        [sys.executable, "-c", program, write(tmp_path / "a.geo", SQUARE)],
        env={**os.environ, "GMSH_HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert (result.stdout.split(), result.stderr) == ([str(n) for n in numbers], "")


def test_callers_own_gmsh_session_survives(tmp_path):
    path = saved(tmp_path, SQUARE + GROUPS, 2.2)
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.model.addDiscreteEntity(1, 42)
        assert_is_the_square(read_mesh(path))
        assert gmsh.model.getEntities() == [(1, 42)]
        assert gmsh.option.getNumber("Mesh.SwitchElementTags") == 0
    finally:
        gmsh.finalize()


REFUSED = [
    ("a.stl", "", "must be a gmsh .geo or .msh"),
    ("a.geo", "", "no triangles or tetrahedra"),
    ("a.geo", "Point(1) = {0, 0, 0};\nPoint(2) = oops;\n", "line 2"),
    ("a.geo", SQUARE + "Mesh 2;\nExit;\n", "line 8: 'Exit'"),
    ("a.geo", SQUARE + "Rotate {{1, 0, 0}, {0, 0, 0}, 1} { Point{:}; }\n", "z = constant"),
    ("a.msh", SQUARE, "not a gmsh mesh"),
    ("a.msh", CONVERTED[:-30], "cut short"),
    ("a.msh", CONVERTED.replace("10 900 31", "10 901 31"), "901"),
    ("a.msh", CONVERTED.replace("20 1 0 3", "20 nan 0 3"), "not finite"),
]


@pytest.mark.parametrize(("name", "text", "message"), REFUSED, ids=[row[2] for row in REFUSED])
def test_refusals_leave_gmsh_usable(tmp_path, capfd, name, text, message):
    with pytest.raises(InputError, match=message):
        read_mesh(write(tmp_path / name, text))
    assert_is_the_square(read_mesh(write(tmp_path / "good.geo", SQUARE + GROUPS)))
    assert capfd.readouterr() == ("", "")


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match="absent.msh does not exist"):
        read_mesh(tmp_path / "absent.msh")


def test_file_saved_without_its_cells(tmp_path):
    with pytest.raises(InputError, match="Physical Surface"):
        read_mesh(saved(tmp_path, SQUARE + 'Physical Curve("f") = {5};'))
