"""VTK and Exodus files, as outside libraries write them."""

import numpy as np
import pytest
from block_meshes import (
    Part,
    as_meshio,
    cells_of,
    grid,
    write_exodus,
    write_meshio,
    write_msh,
    write_vtk,
)

from pmfrac._errors import InputError
from pmfrac._mesh import simplex
from pmfrac._mesh.checks import check_mesh
from pmfrac._mesh.reader import read_mesh


def faulted(dimension):
    points, cells, index = grid(dimension, 4)
    centres = points[cells].mean(axis=1)
    rock = Part("rock", dimension, cells, {"k": centres[:, 0]})
    return points, [rock, Part("fault", dimension - 1, cells_of(index[2, :4]))], index


def size(mesh, name, depth):
    members = mesh.group(name, depth).members
    return simplex.measures(
        mesh.points[mesh.cells[members] if members.ndim == 1 else members]
    ).sum()


def assert_is_faulted(mesh, rock, fault):
    check_mesh(mesh, [fault], False, [])
    assert size(mesh, rock, mesh.dimension) == pytest.approx(1)
    assert size(mesh, fault, mesh.dimension - 1) == pytest.approx(0.75)
    values = mesh.cell_arrays.values["k"][mesh.cell_arrays.rows, 0]
    assert values == pytest.approx((np.floor(mesh.points[mesh.cells].mean(1)[:, 0] * 4) + 0.5) / 4)


@pytest.mark.parametrize(
    "settings",
    [
        [("SetDataModeToAscii",)],
        [("SetEncodeAppendedData", 0), ("SetHeaderTypeToUInt64",), ("SetCompressorTypeToLZ4",)],
    ],
)
def test_vtk_with_groups_as_text(tmp_path, settings):
    write_vtk(tmp_path / "a.vtu", *faulted(3)[:2], settings)
    assert_is_faulted(read_mesh(tmp_path / "a.vtu"), "rock", "fault")


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk"])
def test_meshio_with_groups_as_integers(tmp_path, name):
    write_meshio(tmp_path / name, *faulted(2)[:2])
    mesh = read_mesh(tmp_path / name)
    assert_is_faulted(mesh, "region_1", "2")
    assert np.array_equal(np.unique(mesh.origins), np.arange(16))


def test_pieces_are_joined_without_their_ghosts(tmp_path):
    points, cells, _ = grid(2, 4)
    for name, rows, ghosts in (("a", cells[:12], np.arange(12) > 7), ("b", cells[8:], [0] * 8)):
        part = Part("rock", 2, rows, {"vtkGhostType": np.array(ghosts, dtype=np.uint8)})
        write_meshio(tmp_path / f"{name}.vtu", points, [part])
    (tmp_path / "all.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid" version="0.1"><PUnstructuredGrid GhostLevel="1">'
        '<PCellData><PDataArray type="UInt8" Name="vtkGhostType"/></PCellData>'
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        '<Piece Source="a.vtu"/><Piece Source="b.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    mesh = read_mesh(tmp_path / "all.pvtu", join=True)
    assert (len(mesh.cells), len(mesh.boundary_faces())) == (32, 16)
    assert size(mesh, "joined", 1) == pytest.approx(1)


def test_a_lone_set_of_meshio_keeps_its_name(tmp_path):
    points, parts, index = faulted(2)
    mesh = as_meshio(points, parts)
    mesh.cell_sets = {"fault": [[], np.arange(3)]}
    mesh.point_sets = {"west": index[0]}
    mesh.write(tmp_path / "a.vtu")
    mesh = read_mesh(tmp_path / "a.vtu")
    assert size(mesh, "fault", 1) == pytest.approx(0.75)
    assert size(mesh, "west", 1) == pytest.approx(1)


def test_named_sets_of_meshio(tmp_path):
    points, parts, index = faulted(2)
    mesh = as_meshio(points, parts)
    mesh.cell_sets = {"rock": [np.arange(16), []], "fault": [[], np.arange(3)]}
    mesh.point_data = {"west": np.isin(np.arange(25), index[0]).astype(int)}
    mesh.write(tmp_path / "a.vtu")
    mesh = read_mesh(tmp_path / "a.vtu")
    assert_is_faulted(mesh, "rock", "fault")
    assert size(mesh, "west", 1) == pytest.approx(1)


@pytest.mark.parametrize(("version", "binary"), [(4.1, 0), (4.1, 1)])
def test_element_data_of_gmsh(tmp_path, version, binary):
    write_msh(tmp_path / "a.msh", *faulted(2)[:2], version, binary)
    assert_is_faulted(read_mesh(tmp_path / "a.msh"), "rock", "fault")


def test_element_data_in_the_old_format_from_meshio(tmp_path):
    mesh = as_meshio(*faulted(2)[:2])
    mesh.cell_data["gmsh:physical"] = mesh.cell_data.pop("region")
    mesh.write(tmp_path / "a.msh", file_format="gmsh22", binary=True)
    assert_is_faulted(read_mesh(tmp_path / "a.msh"), "1", "2")


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_exodus_node_sets_stand_for_faces(tmp_path, form, dimension):
    points, parts, index = faulted(dimension)
    sets = {"fault": index[2, :4], "corner": np.union1d(index[0], index[:, 0])}
    sets |= {"pin": index.ravel()[:1], "hinge": index[0, 0]}
    write_exodus(tmp_path / "a.exo", points, parts[:1], node_sets=sets, form=form)
    mesh = read_mesh(tmp_path / "a.exo")
    assert_is_faulted(mesh, "10", "fault")
    check_mesh(mesh, [], False, [("corner", dimension - 1)])
    assert size(mesh, "corner", dimension - 1) == pytest.approx(2)
    assert size(mesh, "hinge", dimension - 2) == pytest.approx(1)
    assert mesh.points[mesh.group("pin", 0).members].sum() == 0


def test_a_node_set_that_does_not_settle_a_fault_is_refused(tmp_path):
    points, parts, index = faulted(2)
    write_exodus(tmp_path / "a.exo", points, parts[:1], node_sets={"fault": index[1:3, 1:4]})
    with pytest.raises(InputError, match="set of nodes.*side set"):
        check_mesh(read_mesh(tmp_path / "a.exo"), ["fault"], False, [])


SHAPES = {
    "triangle": (2, [0, 1, 2], 3),
    "quadrilateral": (2, [0, 1, 2, 3], 4),
    "tetrahedron": (3, [0, 1, 2, 6], 4),
    "pyramid": (3, [0, 1, 2, 3, 6], 5),
    "prism": (3, [0, 1, 2, 4, 5, 6], 5),
    "hexahedron": (3, list(range(8)), 6),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_exodus_sides_are_those_that_vtk_reads(tmp_path, shape):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    dimension, corners, count = SHAPES[shape]
    points, cells, _ = grid(dimension, 1)
    sets = {f"side{side}": [(1, side)] for side in range(1, count + 1)}
    parts = [Part("rock", dimension, cells[:, corners])]
    write_exodus(tmp_path / "a.exo", points, parts, sets, form="NETCDF3_CLASSIC")
    mesh, reader = read_mesh(tmp_path / "a.exo"), vtkExodusIIReader()
    reader.SetFileName(str(tmp_path / "a.exo"))
    reader.UpdateInformation()
    for name in sets:
        reader.SetSideSetArrayStatus(name, 1)
    reader.Update()
    for place, name in enumerate(sets):
        theirs = vtk_to_numpy(reader.GetOutput().GetBlock(4).GetBlock(place).GetPoints().GetData())
        ours = mesh.points[np.unique(mesh.group(name, dimension - 1).members)]
        assert sorted(ours.tolist()) == sorted(theirs[:, :dimension].tolist())


def test_the_edges_of_a_shell_start_at_three(tmp_path):
    points, cells, _ = grid(2, 1)
    write_exodus(tmp_path / "a.e", points, [Part("", 2, cells)], {"": [(1, 3)]}, kind="SHELL4")
    mesh = read_mesh(tmp_path / "a.e")
    assert mesh.points[mesh.group("sideset_10", 1).members].tolist() == [[[0, 0], [1, 0]]]


@pytest.mark.parametrize("name", ["a.vtu", "a.exo", "b.exo"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, capfd, name):
    points, parts, _ = faulted(2)
    path = tmp_path / name
    if name == "a.vtu":
        write_meshio(path, points, parts)
    else:
        write_exodus(path, points, parts, form="NETCDF4" if name == "a.exo" else "NETCDF3_CLASSIC")
    whole = path.read_bytes()
    for length in (0, len(whole) // 2, len(whole) * 9 // 10):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=name):
            read_mesh(path)
    assert capfd.readouterr() == ("", "")


def test_what_cannot_be_read_is_named(tmp_path):
    import meshio

    points, parts, _ = faulted(2)
    meshio.Mesh(points, [("polygon", [[0, 5, 10, 11, 1]])]).write(tmp_path / "a.vtu")
    with pytest.raises(InputError, match="Cell 0 .* polygon of 5 points"):
        read_mesh(tmp_path / "a.vtu")
    (tmp_path / "a.vtu").write_text('<VTKFile><Piece NumberOfCells="900000000000000">')
    with pytest.raises(InputError, match="900,000,000,000,000 cells.*memory"):
        read_mesh(tmp_path / "a.vtu")
    (tmp_path / "a.vtk").write_text(
        "# vtk DataFile Version 3.0\na\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 2 2 2\n"
    )
    with pytest.raises(InputError, match="Append Datasets"):
        read_mesh(tmp_path / "a.vtk")
    for keywords, cause in [
        ({"kind": "NSIDED"}, "type NSIDED"),
        ({"form": "NETCDF3_64BIT_DATA"}, "nccopy"),
        ({"side_sets": {"west": [(99, 1)]}}, "west names an element that does not exist"),
        ({"side_sets": {"west": [(1, 7)]}}, "west has a side 7"),
        ({"node_sets": {"west": [99]}}, "node that does not exist"),
    ]:
        write_exodus(tmp_path / "a.exo", points, parts, **keywords)
        with pytest.raises(InputError, match=cause):
            read_mesh(tmp_path / "a.exo")
