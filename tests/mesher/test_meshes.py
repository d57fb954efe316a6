"""The mesher keeps the lengths and areas of what it is given, and names whatever it changes."""

import subprocess
import sys

import numpy as np
import pytest

from pmfrac._errors import InputError
from pmfrac._gmsh import gmsh_session
from pmfrac._mesh.checks import check_mesh
from pmfrac._mesh.reader import read_mesh
from pmfrac._mesh.serial import longest_edges, signed_volumes
from pmfrac._mesh.tips import immersed_tips
from pmfrac.mesher.__main__ import main
from pmfrac.mesher._network import mesh_network

SQUARE, CUBE = [0, 0, 1, 1], [0, 0, 0, 1, 1, 1]


@pytest.fixture
def meshed(tmp_path):
    def build(box, fractures, size, **options):
        path = tmp_path / "network.msh"
        result = mesh_network(box, fractures, size, path, overwrite=True, **options)
        mesh = read_mesh(path)
        check_mesh(mesh, result.fractures, False, [("left", mesh.dimension - 1)])
        volume = np.prod(np.ptp(np.reshape(box, (2, -1)), axis=0))
        assert signed_volumes(mesh.points, mesh.cells).sum() == pytest.approx(volume)
        return mesh, "\n".join(result.notes)

    return build


def measure(mesh, name):
    corners = mesh.points[mesh.group(name, mesh.dimension - 1).members]
    spans = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.linalg.det(spans @ spans.transpose(0, 2, 1))).sum() / (mesh.dimension - 1)


def meet(mesh, first, second):
    members = (mesh.group(name, mesh.dimension - 1).members for name in (first, second))
    return mesh.points[np.intersect1d(*members)]


def level(z, x0, x1, y0=0.2, y1=0.8):
    return [(x0, y0, z), (x1, y0, z), (x1, y1, z), (x0, y1, z)]


def upright(x, z0, z1, y0=0.3, y1=0.7):
    return [(x, y0, z0), (x, y1, z0), (x, y1, z1), (x, y0, z1)]


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e3, 0), (1e-3, 0), (1, 1e6)])
def test_crossing_clipped_and_graded(meshed, scale, shift):
    traces = shift + scale * np.array([[(-1, 0.5), (0.6, 0.5)], [(0.4, 0.3), (0.4, 0.7)]])
    box = shift + scale * np.array([0, 0, 2, 1])
    mesh, notes = meshed(box, traces, 0.02 * scale)
    assert notes == ""
    lengths = {"fracture1": 0.6, "fracture2": 0.4, "fractures": 1, "left": 1, "top": 2}
    assert {name: measure(mesh, name) / scale for name in lengths} == pytest.approx(lengths)
    assert (meet(mesh, "fracture1", "fracture2") - shift) / scale == pytest.approx(np.c_[0.4, 0.5])
    faces = longest_edges(mesh.points, mesh.group("fractures", 1).members)
    assert faces / scale == pytest.approx(0.02, rel=0.1)
    far = longest_edges(mesh.points, mesh.group("right", 1).members)
    assert far / scale == pytest.approx(0.2, rel=0.2)


@pytest.mark.parametrize("gap", [1e-3, -1e-3, 1e-6])
def test_near_miss_becomes_a_junction_of_straight_fractures(meshed, gap):
    traces = [[(0.1, 0.5), (0.9, 0.5)], [(0.8, 0.8), (0.5 + gap, 0.5 + gap)]]
    mesh, notes = meshed(SQUARE, traces, 0.1)
    assert f"fracture2 is {abs(gap):.2g} from fracture1 at (0." in notes
    assert meet(mesh, "fracture1", "fracture2") == pytest.approx(np.c_[0.5, 0.5])
    assert measure(mesh, "fractures") == pytest.approx(0.8 + 0.3 * np.sqrt(2))


def test_gap_is_kept_and_resolved_without_snapping(meshed):
    traces = [[(0.1, 0.5), (0.9, 0.5)], [(0.5, 0.8), (0.5, 0.5001)]]
    mesh, notes = meshed(SQUARE, traces, 0.1, snap=0)
    assert notes == ""
    assert len(meet(mesh, "fracture1", "fracture2")) == 0


def test_every_change_in_the_plane_is_named(meshed):
    traces = [
        [(0.1, 0.5), (0.6, 0.5)],
        [(0.4, 0.5), (0.999, 0.5)],
        [(0.2, 0), (0.5, 0)],
        [(2, 2), (3, 3)],
        [(0.6, 0.5), (0.1, 0.5)],
        [(0.3, 0.8), (0.3, 0.8)],
    ]
    mesh, notes = meshed(SQUARE, traces, 0.1)
    assert [measure(mesh, f"fracture{k}") for k in (1, 2)] == pytest.approx([0.5, 0.4])
    assert "fracture2 lies on fracture1 at (0.5, 0.5)" in notes
    assert "fracture2 is 0.001 from the boundary" in notes
    assert "fracture3 lies along the boundary at (0.35, 0)" in notes
    assert all(f"fracture{k} is left out" in notes for k in (3, 4, 5, 6))


def test_narrow_gap_is_named(meshed):
    traces = [[(0, 0.5), (1, 0.5)], [(0, 0.5005), (1, 0.5005)]]
    assert "Thin cells beside fracture1 and fracture2" in meshed(SQUARE, traces, 0.1, snap=0)[1]


@pytest.mark.parametrize("seed", range(6))
def test_random_networks_keep_their_length(meshed, seed):
    traces = np.random.default_rng(seed).uniform(0.05, 0.95, (5 + 5 * seed, 2, 2))
    mesh, _ = meshed(SQUARE, traces, 0.1, snap=1e-3)
    length = np.linalg.norm(np.diff(traces, axis=1), axis=2).sum()
    assert measure(mesh, "fractures") == pytest.approx(length, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_networks_full_of_near_misses_leave_no_tiny_face(meshed, seed):
    random = np.random.default_rng(seed)
    traces = random.integers(0, 5, (20, 2, 2)) / 4 + random.normal(0, 0.003, (20, 2, 2))
    mesh, _ = meshed(SQUARE, traces, 0.1, snap=0.005)
    assert longest_edges(mesh.points, mesh.group("fractures", 1).members).min() > 0.001


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (100, 1e6)])
def test_three_polygons_that_meet_at_a_point(meshed, scale, shift):
    first = np.array(level(0.5, -1, 0.8))
    polygons = [shift + scale * np.roll(first, axis, axis=1) for axis in range(3)]
    mesh, notes = meshed(shift + scale * np.array(CUBE), polygons, 0.25 * scale)
    assert notes == ""
    assert measure(mesh, "fractures") == pytest.approx(3 * 0.48 * scale**2)
    assert np.abs(meet(mesh, "fracture1", "fracture2") - shift - scale / 2).sum(1).min() < 1e-6
    for index, name in enumerate(["left", "right", "front", "back", "bottom", "top"]):
        side = mesh.points[mesh.group(name, 2).members, index // 2]
        assert (side == shift + scale * (index % 2)).all()


@pytest.mark.parametrize("gap", [0.002, -0.002])
def test_every_change_in_space_is_named(meshed, gap):
    polygons = [
        level(0.5, 0.2, 0.6),
        level(0.5, 0.4, 0.8),
        upright(0.3, 0.5 + gap, 0.999),
        level(0, 0.2, 0.8),
        level(2, 0.2, 0.8),
    ]
    mesh, notes = meshed(CUBE, polygons, 0.25)
    assert [measure(mesh, f"fracture{k}") for k in (1, 2, 3)] == pytest.approx([0.24, 0.12, 0.2])
    assert immersed_tips(mesh, ["fracture1", "fracture3"])["fracture3"][..., 1].std(1).max() < 1e-9
    assert "fracture2 lies on fracture1" in notes
    assert "fracture3 is 0.002 from fracture1" in notes
    assert "fracture3 is 0.001 from the boundary" in notes
    assert "fracture4 lies along the boundary" in notes
    assert "fracture5 is left out" in notes


@pytest.mark.parametrize(
    ("polygon", "message"),
    [
        ([(0, 0, 0), (1, 0, 0.5), (1, 1, 0), (0, 1, 0.5)], "not planar"),
        ([(0, 0, 0.5), (1, 1, 0.5), (1, 0, 0.5), (0, 1, 0.5)], "crosses itself"),
        ([(0, 0, 0), (0.5, 0.5, 0.5), (1, 1, 1)], "no area"),
    ],
)
def test_faulty_polygons(meshed, polygon, message):
    with pytest.raises(InputError, match=f"fracture1, around .*{message}"):
        meshed(CUBE, [polygon], 0.25)


BOX = "--box -1,0,1,1"
TABLES = [
    ("FID,START_X,START_Y,END_X,END_Y\n1, -0.5,0.5,0.5,0.5\n2,0,0.25,0,0.75\n", BOX, "utf-8"),
    ("-0.5,0.5,0.5,0.5\n0,0.25,0,0.75", BOX, "utf-8-sig"),
    ("-1,0,1,1\n-0.5,0.5,0.5,0.5\n0,0.25,0,0.75\n", "--box-row", "utf-8"),
    ("FID,X,Y\n1,-.5,.5\n1,0,.5\n1,.5,.5\n2,0,.25\n2,0,.75\n", BOX, "utf-8"),
    ("# traces\n1 -.5 .5 0 .5\n1 0 .5 5D-1 .5 # east\n2\t0\t.25\t0\t.75\n", BOX, "utf-8"),
    ("Relevé;;\r\n\r\n1;−0,5;0,5;0,5;0,5;\r\n;;\r\n2;0;0,25;0;0,75;\r\n", BOX, "utf-16"),
    ('"x0","x1","y0","y1","set"\n-.5,.5,.5,.5,a\n0,0,.25,.75,b\n', BOX, "latin-1"),
    ("0,0,0,1,1,1\n0,0,.5,1,0,.5,1,1,.5,0,1,.5\n.5,0,0,.5,1,0,.5,0,1,.5,0,0\n", "", "utf-8"),
    ("1,0,0,.5,1,0,.5,1,1,.5,0,1,.5\n2,.5,0,0,.5,1,0,.5,0,1\n", "--box 0,0,0,1,1,1", "utf-8"),
]


@pytest.mark.parametrize(("text", "options", "encoding"), TABLES)
def test_layouts_of_tables(tmp_path, text, options, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert main([str(tmp_path / "a.csv"), "--size", "0.3", *options.split()]) == 0
    mesh = read_mesh(tmp_path / "a.msh")
    assert [measure(mesh, f"fracture{k}") for k in (1, 2)] == pytest.approx([1, 0.5])


@pytest.mark.parametrize(
    ("groups", "expected"),
    [("each", {"main_fault"}), ("all", {"fractures"}), ("both", {"main_fault", "fractures"})],
)
def test_choice_of_groups(tmp_path, groups, expected):
    (tmp_path / "a.csv").write_text("Main fault,0,0.5,0.5,0.5\n")
    assert main([str(tmp_path / "a.csv"), *BOX.split(), "--size=0.3", "--groups", groups]) == 0
    names = {group.name for group in read_mesh(tmp_path / "a.msh").groups}
    assert names == expected | {"rock", "left", "right", "bottom", "top"}


GOOD = "0,0.5,0.5,0.5\n"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (GOOD, "", "Give --box"),
        (GOOD, "--box 0,0,1", "xmin,ymin,xmax,ymax"),
        (GOOD, "--box 0,1,0,1", "lower corner"),
        (GOOD, "--box 5,5,6,6", "No fracture is inside"),
        (GOOD, "--box 0,0,0,1,1,1", "line 1: a row in 3D"),
        (GOOD, BOX + " --size nan", "--size must be positive"),
        (GOOD, BOX + " --size 1e-9", "more than 100,000,000 cells"),
        (GOOD, BOX + " --snap 1", "--snap"),
        (GOOD, BOX + " -o a.csv", "must end in .msh"),
        (GOOD, BOX + " -o absent/a.msh", "absent does not exist"),
        ("", BOX, "no rows of numbers"),
        ("-1,0,1,1\n" + GOOD, BOX, "--box-row"),
        (GOOD + "0,0.5,O.5,1\n", BOX, "line 2: 'O.5'"),
        (GOOD + "0,0.5,nan,1\n", BOX, "line 2: 'nan'"),
        (GOOD + "0,0.5,1\n", BOX, "line 2: the row has 3 values"),
        ("0,1,0,2,0,3,0,4\n", BOX, "has 8 values"),
        ("0;0.5;1,000;0.5\n", BOX, "one decimal mark"),
        ("1,0,0.5\n", BOX, "only one point"),
    ],
)
def test_bad_input_gets_one_message(tmp_path, monkeypatch, capfd, text, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text(text)
    assert main(["a.csv", "--size", "0.3", *options.split()]) == 2
    output, error = capfd.readouterr()
    assert message in error
    assert (output, error.count("\n")) == ("", 1)
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


def test_output_is_replaced_only_on_request(tmp_path):
    (tmp_path / "a.csv").write_text(GOOD)
    (tmp_path / "a.msh").write_text("mine")
    arguments = [str(tmp_path / "a.csv"), *BOX.split(), "--size", "0.3"]
    refused = subprocess.run(
        [sys.executable, "-m", "pmfrac.mesher", *arguments], capture_output=True, text=True
    )
    assert (refused.returncode, (tmp_path / "a.msh").read_text()) == (2, "mine")
    assert "--force" in refused.stderr
    assert main([*arguments, "--force"]) == 0
    assert (tmp_path / "a.msh").read_text().startswith("$MeshFormat\n4.1 0")


def views(path):
    """For each view, as gmsh reads it: the centres of its elements, and their values."""
    found = {}
    with gmsh_session("cannot read") as gmsh:
        gmsh.merge(str(path))
        for view in gmsh.view.getTags():
            name = gmsh.option.getString(f"View[{gmsh.view.getIndex(view)}].Name")
            _, elements, values, *_ = gmsh.view.getModelData(view, 0)
            nodes = [gmsh.model.mesh.getElement(element)[1] for element in elements]
            corners = [[gmsh.model.mesh.getNode(node)[0] for node in each] for each in nodes]
            found[name] = np.mean(corners, axis=1), np.ravel(values)
        for view in gmsh.view.getTags():
            gmsh.view.remove(view)
    return found


def test_columns_reach_their_faces_and_leave_the_mesh_as_it_is(tmp_path):
    rows = {
        "FID,x0,y0,x1,y1": "aperture (mm),friction,set",
        "a,-0.8,0.5,0.2,0.5": "1,0.6,north",
        "b,0,0.1,0,0.9": "3,,north",
        "a,0.1,0.5,0.6,0.5": "2,0.7,south",
    }
    (tmp_path / "bare.csv").write_text("\n".join(rows))
    (tmp_path / "a.csv").write_text("\n".join(map(",".join, rows.items())))
    for name in ("bare.csv", "a.csv"):
        assert main([str(tmp_path / name), *BOX.split(), "--size", "0.1"]) == 0
    bare, mesh = read_mesh(tmp_path / "bare.msh"), read_mesh(tmp_path / "a.msh")
    assert (mesh.points == bare.points).all() and (mesh.cells == bare.cells).all()
    lengths = {"a": 1.4, "north": 1.8, "south": 0.4, "fractures": 2.2}
    assert {name: measure(mesh, name) for name in lengths} == pytest.approx(lengths)
    found = views(tmp_path / "a.msh")
    centres, apertures = found["aperture"]
    x = centres[:, 0]
    assert len(x) == len(mesh.group("fractures", 1).members)
    assert (apertures == np.select([np.abs(x) < 1e-9, x < 0.2], [3e-3, 1e-3], 2e-3)).all()
    centres, frictions = found["friction"]
    assert len(centres) == len(mesh.group("a", 1).members)
    assert (frictions == np.where(centres[:, 0] < 0.2, 0.6, 0.7)).all()


def test_discs_of_one_name_keep_their_areas_and_values(tmp_path):
    (tmp_path / "a.csv").write_text(
        "name,x,y,z,radius,dip,strike,aperture\n"
        "pair,.5,.5,.5,.35,0,0,1e-3\npair,.5,.5,.5,.3,90,0,2e-3\n"
    )
    assert main([str(tmp_path / "a.csv"), "--box", "0,0,0,1,1,1", "--size", "0.3"]) == 0
    area = 12 * np.sin(np.pi / 12) * (0.35**2 + 0.3**2)  # of regular polygons with 24 corners
    assert measure(read_mesh(tmp_path / "a.msh"), "pair") == pytest.approx(area)
    centres, apertures = views(tmp_path / "a.msh")["aperture"]
    assert (apertures == np.where(np.abs(centres[:, 2] - 0.5) < 1e-9, 1e-3, 2e-3)).all()
