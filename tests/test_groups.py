"""Groups by position, the sides of the box, and groups that share a name or a fracture."""

import numpy as np
import pytest
from block_meshes import Part, cells_of, grid, on_root, write_msh, write_text
from small_cases import SQUARE, run, simulation_of

from pmfrac import InputError

pytestmark = pytest.mark.mpi

FLOW = {"physics": "single_phase", "rock_permeability": 1e-12, "viscosity_w": 1e-3}
FAULT = {"fracture_aperture": 1e-3, "fracture_transmissibility": 1e-6}
ACROSS = {"bc_left_pressure_w": 1e6, "bc_right_pressure_w": 0}
ELASTIC = {"rock_young": 1e9, "rock_poisson": 0}


def bare(folder, dimension=2, *extra):
    """Quadrilaterals or hexahedra, with a plane of faces at x = 0.5 and no group for a side."""
    points, cells, index = grid(dimension, 4)
    parts = [
        Part("rock", dimension, cells),
        Part("fault", dimension - 1, cells_of(index[2])),
        *extra,
    ]
    return {"mesh": on_root(write_msh, folder / "a.msh", points, parts)}


def centres(results):
    return results.points[results.cells[:, : results.points.shape[1] + 1]].mean(axis=1)


@pytest.mark.parametrize(
    ("dimension", "low", "high", "axis"),
    [
        (2, "left", "right", 0),
        (2, "bottom", "top", 1),
        (3, "Front", "back", 1),
        (3, "bottom", "top", 2),
    ],
)
def test_sides_of_the_box(shared_path, dimension, low, high, axis):
    held = {f"bc_{low}_pressure_w": 0, f"bc_{high}_pressure_w": 1, "flow_scheme": "hfv"}
    results = run(shared_path / "out", bare(shared_path, dimension) | FLOW | held)
    np.testing.assert_allclose(
        results.rock_field("pressure_w"), centres(results)[:, axis], atol=1e-8
    )
    assert any(f"The side {high} is" in note for note in results.summary["notes"])


def test_a_layer_keeps_whole_cells(shared_path):
    """The cells up to x = 0.25 are three times less permeable, so they take half the drop."""
    layer = {"group_Tight": "x < 30cm", "rock_tight_permeability": "1e-12/3", "flow_scheme": "hfv"}
    results = run(shared_path / "out", bare(shared_path) | FLOW | ACROSS | layer)
    expected = np.interp(centres(results)[:, 0], [0, 0.25, 1], [1e6, 5e5, 0])
    np.testing.assert_allclose(results.rock_field("pressure_w"), expected, atol=0.1)


@pytest.mark.parametrize("dimension", [2, 3])
def test_one_condition_chooses_boundary_faces_cells_and_fracture_faces(shared_path, dimension):
    options = bare(shared_path, dimension) | FLOW | FAULT | {"fractures": "fault", "mesh_refine": 1}
    options |= {"group_upper": "y > 0.7 and x < 0.6", "bc_upper_pressure_w": 1}
    options |= {"rock_upper_porosity": 0.3, "fracture_upper_aperture": "2mm"}
    with simulation_of(options) as simulation:
        domain = simulation.stepper.domain
        mesh, (x, y) = domain.mesh, domain.rock.points.T[:2]
        porosity = domain.rock.values(lambda rock: rock.porosity)
        assert np.array_equal(porosity, np.where((y > 0.75) & (x < 0.5), 0.3, 0.2))
        aperture = domain.fracture.values(lambda fracture: fracture.aperture)
        assert np.array_equal(aperture, np.where(mesh.faces.centres[:, 1] > 0.75, 2e-3, 1e-3))
        count = mesh.comm.allreduce((mesh.in_group("upper", dimension - 1) & mesh.owned).sum())
    # One row of the left side and two of the top; in 3D, also two faces at each end.
    assert count == (3 * 2 if dimension == 2 else (3 * 4 + 4) * 2 * 4)


@pytest.mark.parametrize(("key", "value"), [("pressure_w", "1e6*(1-x)"), ("inflow_w", 1e-3)])
def test_a_part_of_a_side_takes_its_own_condition(shared_path, key, value):
    """The side's pressure is right only outside the part, whose own gives the same linear field."""
    options = {"group_inlet": "x < 1e-6 and y > 0.5", f"bc_inlet_{key}": value}
    options |= ACROSS | {"bc_left_pressure_w": "1e6*(y < 0.5)", "flow_scheme": "hfv"}
    results = run(shared_path / "out", bare(shared_path) | FLOW | options)
    expected = 1e6 * (1 - centres(results)[:, 0])
    np.testing.assert_allclose(results.rock_field("pressure_w"), expected, atol=0.1)
    assert results.summary["warnings"] == []


def test_conditions_that_merely_overlap_give_a_warning(shared_path):
    options = ACROSS | {
        "group_cap": "y > 0.75",
        "bc_cap_inflow_w": 1e-3,
        "bc_right_pressure_w": None,
    }
    (warning,) = run(shared_path / "out", bare(shared_path) | FLOW | options).summary["warnings"]
    assert "-bc_cap_inflow_w and -bc_left_pressure_w share 1 faces" in warning


def test_a_fracture_and_a_pin_by_position(shared_path):
    options = bare(shared_path) | ELASTIC | {"fracture_friction": 0.5, "bc_right_load": 1e6}
    options |= {"group_joint": "x == 0.25 and y > 0.5", "fractures": "joint", "bc_left_ux": 0}
    results = run(shared_path / "out", options | {"group_pin": "x + y < 1e-6", "bc_pin_uy": 0})
    assert results.fractures["size"].sum() == pytest.approx(0.5)
    expected = results.points * [-1e-3, 0]
    np.testing.assert_allclose(results.rock_field("displacement"), expected, atol=1e-12)


def test_a_condition_holds_on_every_group_of_its_name(shared_path):
    script = (
        SQUARE + 'Physical Point("bottom") = Point In BoundingBox{-e, 2 - e, -e, e, 2 + e, e};\n'
    )
    options = {"mesh": write_text(shared_path / "a.geo", script), "bc_top_load": 1e6, **ELASTIC}
    for label, moves in (("bottom", False), ("curve_bottom", True)):
        results = run(shared_path / label, options | {f"bc_{label}_u{axis}": 0 for axis in "xy"})
        sinking, (x, y) = results.rock_field("displacement")[:, 1], results.points.T
        assert not sinking[y == 1].any()
        assert sinking[(x == 0) & (y == 2)] == pytest.approx(-1e-3 * moves)


def with_segment(folder):
    index = grid(2, 4)[2]
    script = bare(folder, 2, Part("segment", 1, cells_of(index[2, 2:])))
    return script | FLOW | FAULT | {"bc_right_pressure_w": 0, "well_a_rate": 1e-6}


def test_a_group_inside_a_fracture_works_as_a_fracture_does(shared_path):
    options = with_segment(shared_path) | {
        "fracture_fault_aperture": "2mm",
        "well_a_group": "segment",
    }
    options |= {"fracture_segment_aperture": "3mm", "fracture_aperture": None}
    inside = run(shared_path / "a", options | {"fractures": "fault"})
    listed = run(shared_path / "b", options | {"fractures": "segment,fault"})
    placed = {"fractures": "fault", "group_up": "y > 0.5", "well_a_group": "up"}
    for results in (inside, listed, run(shared_path / "c", options | placed)):
        table = results.fractures
        order = np.argsort(table["y"])
        assert table["aperture"][order].tolist() == [2e-3, 2e-3, 3e-3, 3e-3]
        # All the water crosses half a metre of rock, so the mean pressure is q mu L / k.
        assert table["pressure_w"].mean() == pytest.approx(500, rel=5e-3)
        assert (np.diff(table["pressure_w"][order]) > 0).all()
        assert results.summary["warnings"] == []
    assert listed.fractures["fracture"].tolist() == ["fault", "fault", "segment", "segment"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"group_a": "x > 5", "bc_a_pressure_w": 0}, "no boundary faces whose centre.*0 <= x <= 1"),
        ({"group_a": "x + 1"}, "a condition is needed"),
        ({"group_a": "t > 1"}, "cannot depend on t"),
        ({"group_a": "x > 1 day"}, "length"),
        ({"group_Fault": "x > 0"}, "has a group Fault already"),
        ({"group_inlet": "x < 0.1", "bc_inlte_pressure_w": 0}, "did you mean inlet"),
        ({"bc_front_pressure_w": 0}, "no group 'front'.*-group_front"),
        ({"bc_xmin_pressure_w": 0}, "left, right, bottom and top may also be named"),
        ({"fractures": "joined"}, "-mesh_join makes this one"),
        ({"group_a": "x = 0"}, "write '=='"),
        ({"group_a": "x < 1 && y < 1"}, "write 'and'"),
    ],
)
def test_refusals(shared_path, changes, message):
    with pytest.raises(InputError, match=message):
        run(shared_path / "out", bare(shared_path) | FLOW | ACROSS | changes)


def test_a_round_mesh_has_no_sides(shared_path):
    mesh = write_text(shared_path / "a.geo", 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1};\n')
    with pytest.raises(InputError, match="no boundary face at the largest x.*-group_right"):
        run(shared_path / "out", FLOW | {"mesh": mesh, "bc_right_pressure_w": 0})
