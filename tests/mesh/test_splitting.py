"""Cells of any shape become simplices that fill them and conform."""

from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from block_meshes import cells_of, grid, warped

from pmfrac._errors import InputError
from pmfrac._mesh import simplex
from pmfrac._mesh.assembly import assemble
from pmfrac._mesh.checks import check_mesh
from pmfrac._mesh.formats.raw import Elements, NamedSet, RawMesh, stacked
from pmfrac._mesh.serial import signed_volumes

PRISMS = [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]
SIDES = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]


def build(points, blocks, faces=None, join=False, dimension=3):
    numbers = np.cumsum([0, *map(len, blocks)])
    parts = [Elements(b, n + np.arange(len(b))) for b, n in zip(blocks, numbers, strict=False)]
    elements, sets = {dimension: stacked(parts, dimension)}, []
    if faces is not None:
        elements[dimension - 1] = Elements(faces, np.arange(len(faces)))
        sets = [NamedSet("fault", 1, dimension - 1, np.arange(len(faces)))]
    mesh = assemble(RawMesh(points, elements, sets), Path("made"), join)
    check_mesh(mesh, [group.name for group in mesh.groups][:1], False, [])
    return mesh


def assert_fills_the_cube(mesh):
    volumes = signed_volumes(mesh.points, mesh.cells)
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(1, rel=1e-12)
    # A face that two cells split differently would count as boundary.
    surface = simplex.measures(mesh.points[mesh.boundary_faces()]).sum()
    assert surface == pytest.approx(2 * mesh.dimension, rel=1e-12)


def shuffled(points, cells, faces, seed):
    """Other node numbers, and each cell turned or mirrored."""
    random = np.random.default_rng(seed)
    bits = np.array([0, 1, 3, 2, 4, 5, 7, 6])
    turns = [
        bits[sum(((bits >> old) & 1) << new for new, old in enumerate(axes)) ^ flips]
        for axes in permutations(range(3))
        for flips in range(8)
    ]
    cells = np.take_along_axis(cells, random.choice(turns, len(cells)), axis=1)
    order = random.permutation(len(points))
    return points[np.argsort(order)], order[cells], order[np.roll(faces, seed, axis=1)]


@pytest.mark.parametrize("amount", [0, 0.25, 0.42])
@pytest.mark.parametrize("seed", range(4))
def test_warped_hexahedra_conform_whatever_their_numbering(amount, seed):
    points, cells, index = grid(3, 5)
    points, faces = warped(points, 5, amount, seed), cells_of(index[2, 1:4, :3])
    plain = build(points, [cells], faces)
    points, cells, faces = shuffled(points, cells, faces, seed)
    other = build(points, [cells], faces)
    assert_fills_the_cube(other)
    assert len(other.group("fault", 2).members) == 2 * len(faces)
    first, second = (np.sort(m.points[m.cells].sum(axis=1) @ [1, 7, 49]) for m in (plain, other))
    np.testing.assert_allclose(first, second, atol=1e-12)
    assert amount or len(other.cells) == 6 * len(cells)


@pytest.mark.parametrize("seed", range(3))
def test_hexahedra_prisms_and_pyramids_together(seed):
    points, cells, _ = grid(3, 4)
    points = warped(points, 4, seed=seed)
    columns = np.random.default_rng(seed).integers(3, size=16).repeat(4)
    whole, halved, sixths = (cells[columns == kind] for kind in range(3))
    apexes = (len(points) + np.arange(len(sixths))).repeat(6)
    pyramids = np.column_stack([sixths[:, SIDES].reshape(-1, 4), apexes])
    points = np.vstack([points, points[sixths].mean(axis=1)])
    blocks = [whole, halved[:, PRISMS].reshape(-1, 6), pyramids]
    mesh = build(points, blocks)
    assert_fills_the_cube(mesh)
    assert np.array_equal(np.unique(mesh.origins), np.arange(sum(map(len, blocks))))


@pytest.mark.parametrize("turn", range(4))
def test_a_hexahedron_follows_the_tetrahedra_on_its_face(turn):
    points, cells, _ = grid(3, 1)
    top = np.roll(cells[0, 4:], turn)
    roof = np.array([[*top[:3], 8], [top[0], *top[2:], 8]])
    mesh = build(np.vstack([points, (0.5, 0.5, 2)]), [cells, roof])
    assert len(mesh.boundary_faces()) == 10 + 4


def test_thin_folded_layers_on_skewed_pillars():
    """As in a reservoir's grid, faces are warped by much more than the cells are thick."""
    points, cells, index = grid(3, 6)
    pillars = warped(points[index[:, :, 0].ravel()], 6, 0.45)
    pillars[:, 2] = np.random.default_rng(0).uniform(0, 0.1, len(pillars))
    mesh = build(np.repeat(pillars, 7, axis=0) + points * [0, 0, 1e-3], [cells])
    assert signed_volumes(mesh.points, mesh.cells).sum() == pytest.approx(1e-3, rel=1e-10)
    assert len(mesh.boundary_faces()) == 6 * 36 * 2


def test_prisms_stored_as_hexahedra_with_repeated_corners():
    points, cells, _ = grid(3, 3)
    collapsed = cells[:, PRISMS].reshape(-1, 6)[:, [0, 1, 2, 2, 3, 4, 5, 5]]
    assert_fills_the_cube(build(warped(points, 3), [collapsed]))


@pytest.mark.parametrize("turn", range(4))
def test_a_concave_quadrilateral_is_cut_inside(turn):
    points = np.array([(0, 0, 0), (4, -1, 0), (1, 0, 0), (4, 1, 0)], dtype=float)
    mesh = build(points, [np.roll([[0, 1, 2, 3]], turn)], dimension=2)
    assert signed_volumes(mesh.points, mesh.cells).sum() == pytest.approx(1)


def test_a_twisted_hexahedron_is_refused_with_its_place():
    points, cells, _ = grid(3, 1)
    with pytest.raises(InputError, match=r"cell at \(0.5, 0.5, 0.5\) is flat, twisted"):
        build(points, [cells[:, [0, 1, 3, 2, 4, 5, 7, 6]]])


def split_along_a_fault(dimension):
    """A fault at x = 0.5 from the side y = 0 to a tip at y = 0.75, with two copies of its nodes."""
    points, cells, index = grid(dimension, 4)
    nodes = index[2, :3].ravel()
    copies = np.arange(len(points))
    copies[nodes] = len(points) + np.arange(len(nodes))
    beyond = points[cells].mean(axis=1)[:, 0] > 0.5
    cells[beyond] = copies[cells[beyond]]
    return np.vstack([points, points[nodes] + 1e-12]), cells, cells_of(index[2, :4]), copies


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("interface_cells", [False, True])
def test_split_nodes_are_joined_on_request(dimension, interface_cells):
    points, cells, faces, copies = split_along_a_fault(dimension)
    if interface_cells:
        far = copies[faces] if dimension == 3 else copies[faces[:, ::-1]]
        cells = np.vstack([cells, np.hstack([faces, far])])
    else:
        with pytest.raises(InputError, match="duplicate nodes.*-mesh_join"):
            build(points, [cells], dimension=dimension)
    mesh = build(points, [cells], np.vstack([faces, copies[faces]]), True, dimension)
    assert_fills_the_cube(mesh)
    for name in ("fault", "joined"):
        corners = mesh.points[mesh.group(name, dimension - 1).members]
        assert simplex.measures(corners).sum() == pytest.approx(0.75)
        assert (corners[..., 0] == 0.5).all()
