"""Properties from the mesh's arrays, from tables of values and from a network's columns."""

import subprocess
import sys
from itertools import product

import numpy as np
import pytest
from block_meshes import Part, cells_of, grid, on_root, write_msh, write_text
from small_cases import assert_same_table, run, simulation_of

from pmfrac import InputError

FLOW = {"physics": "single_phase", "rock_permeability": 1e-12, "flow_scheme": "hfv"}
FLOW |= {"bc_left_pressure_w": 1, "bc_right_pressure_w": 0}
FAULT = {"fractures": "upper,lower", "fracture_transmissibility": 1e-6}


def mesh_with(folder, rock=None, upper=None, dimension=2):
    """Four columns of cells, and a fault at x = 0.5 whose upper half may have arrays."""
    points, cells, index = grid(dimension, 4)
    parts = [Part("rock", dimension, cells)]
    parts += [Part("upper", dimension - 1, cells_of(index[2, 2:]))]
    parts += [Part("lower", dimension - 1, cells_of(index[2, :3]))]
    for part, functions in zip(parts, (rock or {}, upper or {}), strict=False):
        centres = points[part.corners].mean(axis=1)
        part.arrays = {name: function(*centres.T) for name, function in functions.items()}
    return {"mesh": on_root(write_msh, folder / "a.msh", points, parts)}


def cell_centre(coordinates):
    return (np.floor(4 * coordinates) + 0.5) / 4


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("array", "value"), [("perm", "array('PERM') mD"), ("rock_permeability", 7), ("", "k.csv")]
)
def test_layers_in_series(shared_path, array, value):
    """Permeabilities of 1, 3, 5 and 7 share the drop in inverse proportion."""
    mesh = mesh_with(shared_path, {array or "other": lambda x, y, z: 8 * x})
    write_text(
        shared_path / "k.csv", "x (cm);Permeability (mD);note\n12,5;1;a\n37,5;3\n62,5;5\n87,5;7"
    )
    value = shared_path / value if value == "k.csv" else value
    results = run(shared_path / "out", mesh | FLOW | {"rock_permeability": value, "mesh_refine": 1})
    drops = np.cumsum([0, 1, 1 / 3, 1 / 5, 1 / 7])
    x = results.points[results.cells[:, :3], 0].mean(axis=1)
    expected = 1 - np.interp(x, np.linspace(0, 1, 5), drops / drops[-1])
    np.testing.assert_allclose(results.rock_field("pressure_w"), expected, atol=1e-7)
    factor = 1 if value == 7 else 9.869233e-16
    np.testing.assert_allclose(results.rock_field("permeability"), 8 * cell_centre(x) * factor)
    assert len(results.summary["warnings"]) == (value == 7)  # the array overrides it everywhere


@pytest.mark.mpi
@pytest.mark.parametrize(("dimension", "refine"), [(2, 2), (3, 1)])
def test_arrays_reach_the_fracture_faces_through_refinement(shared_path, dimension, refine):
    upper = {"Aperture": lambda x, y, z: 1e-3 * (y + 10 * z), "conductivity": lambda x, y, z: y}
    options = mesh_with(shared_path, upper=upper, dimension=dimension) | FLOW | FAULT
    options |= {"fracture_aperture": 5e-5, "mesh_refine": refine}
    options |= {"group_end": "array(conductivity) > 0.8", "fracture_end_conductivity": 9}
    with simulation_of(options) as simulation:
        fracture = simulation.stepper.domain.fracture
        y = cell_centre(fracture.points[:, 1])
        z = cell_centre(fracture.points[:, 2]) if dimension == 3 else 0
        aperture = fracture.values(lambda record: record.aperture)
        np.testing.assert_allclose(aperture, np.where(y > 0.5, 1e-3 * (y + 10 * z), 5e-5))
        conductivity = fracture.values(lambda record: record.conductivity, absent=np.nan)
        np.testing.assert_allclose(conductivity, np.select([y > 0.8, y > 0.5], [9, y], np.nan))


def test_the_run_says_which_arrays_it_takes(tmp_path):
    upper = dict.fromkeys(("aperture", "conductivty", "dip"), lambda x, y, z: 0 * y + 1e-3)
    options = mesh_with(tmp_path, {"porosity": lambda x, y, z: x}, upper) | FLOW | FAULT
    options |= {"fracture_aperture": 1e-4}
    summary = run(tmp_path / "a", options).summary
    assert "array aperture gives -fracture_aperture on 2 fracture faces" in str(summary["notes"])
    assert "no property: dip" in str(summary["notes"])
    porosity, conductivity = summary["warnings"]
    assert "-rock_porosity array(porosity)" in porosity
    assert "-fracture_conductivity array(conductivty)" in conductivity
    assert set(run(tmp_path / "b", options | {"mesh_arrays": False}).fractures["aperture"]) == {
        1e-4
    }


def test_a_tensor_array(tmp_path):
    tensor = {"k": lambda x, y, z: np.outer(x, [4, 1, 0, 1, 3, 0, 0, 0, 9])}
    with simulation_of(
        mesh_with(tmp_path, tensor) | FLOW | {"rock_permeability": "array(k)"}
    ) as made:
        rock = made.stepper.domain.rock
        found = [rock.values(lambda record, k=k: record.permeability[k]) for k in range(3)]
        np.testing.assert_allclose(found, np.outer([4, 3, 1], cell_centre(rock.points[:, 0])))


RANDOM = np.random.default_rng(0).uniform(-0.2, 1.2, (60, 3))
LAYOUTS = {
    "grid": np.random.default_rng(0).permutation(list(product([0, 0.3, 1], [-1, 2], [0, 0.6, 1]))),
    "scattered": np.vstack([RANDOM, list(product([-1, 2], repeat=3))]),
    "in the fault's plane": np.vstack([RANDOM, list(product([0], [-1, 2], [-1, 2]))]) * [0, 1, 1]
    + [0.5, 0, 0],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_interpolation_is_exact_for_a_linear_field_and_nearest_is_nearest(tmp_path, layout):
    points, slope = LAYOUTS[layout], np.array([1.0, 2, 3])
    path = tmp_path / "wide (v2), final.csv"
    rows = np.column_stack([points, 9 + points @ slope, np.arange(len(points)) + 1])
    np.savetxt(path, rows, delimiter=",", header="X,Y,Z,width [mm],row", comments="")
    options = mesh_with(tmp_path, dimension=3) | FLOW | FAULT
    options |= {"fracture_aperture": f"2*interpolate({path}, Width)"}
    with simulation_of(options | {"fracture_conductivity": f"nearest({path},row)"}) as simulation:
        fracture = simulation.stepper.domain.fracture
        aperture = fracture.values(lambda record: record.aperture)
        np.testing.assert_allclose(aperture, 2e-3 * (9 + fracture.points @ slope))
        rows = fracture.values(lambda record: record.conductivity).astype(int) - 1
        distances = np.linalg.norm(fracture.points[:, None] - points, axis=2)
        np.testing.assert_allclose(distances[np.arange(len(rows)), rows], distances.min(axis=1))


def test_a_table_that_does_not_cover_the_mesh_gives_a_warning(tmp_path):
    (tmp_path / "k.csv").write_text("x,y,k\n0,0,1\n0.001,0,2\n0,0.001,3\n")
    options = mesh_with(tmp_path) | FLOW | {"rock_permeability": tmp_path / "k.csv"}
    (warning,) = run(tmp_path / "out", options).summary["warnings"]
    assert "covers x from 0 to 0.001 m, but is needed from 0 to 1 m" in warning


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("changes", "table", "message"),
    [
        ({"rock_porosity": "array(phy)"}, "", r"no array 'phy'.*did you mean phi"),
        ({"rock_porosity": "array(phi)*2"}, "", r"-rock_porosity is 1.\d+ at \("),
        ({"rock_permeability": "array(three)"}, "", "order the 3 components"),
        ({"rock_porosity": "array(three,4)"}, "", "from 1 to 3"),
        ({"rock_permeability": None}, "", r"missing.*array\(NAME\).*phi"),
        ({"bc_left_pressure_w": "array(phi)"}, "", "only -rock_"),
        (
            FAULT | {"fracture_aperture": "array(w)"},
            "",
            r"array\(w,1\) has no value at \(0.5, 0.\d",
        ),
        ({}, "x,y,k\n0,0,1\n1,1,2\n0,0,3", "line 4: line 2 has the same x, y"),
        ({}, "x,y,k\n0,0,1\n1,1,", "line 3"),
        ({}, "x,y,k (MPa)\n0,0,1", "wrong unit"),
        ({}, "x,y,a,b\n0,0,1,2", "choose one"),
        ({}, "x,z,k\n0,0,1\n0,1,1", "varies with z"),
        ({}, "0,0,1\n0,1,1", "needs a header"),
        ({}, "x,t (day),permeability\n0,0,1\n1,1,2", "varies with t"),
        ({"rock_porosity": "phi"}, "", r"write array\(phi\)"),
    ],
)
def test_refusals(shared_path, changes, table, message):
    rock = {"phi": lambda x, y, z: x, "three": lambda *xyz: np.transpose(xyz)}
    options = mesh_with(shared_path, rock, {"w": lambda x, y, z: y}) | FLOW | changes
    if table:
        options["rock_permeability"] = write_text(shared_path / "k.csv", table)
    with pytest.raises(InputError, match=message):
        run(shared_path / "out", options)


@pytest.mark.parametrize(
    ("heading", "value", "count"),
    [("porosity", "{}", 1), ("porosity", "nearest({}, porosity)", 0), ("k", "{}", 0)],
)
def test_a_table_of_another_quantity_gives_a_warning(tmp_path, heading, value, count):
    path = write_text(tmp_path / "a.csv", f"x,{heading}\n0,0.1\n1,0.2\n")
    options = mesh_with(tmp_path) | FLOW | {"rock_permeability": value.format(path)}
    warnings = run(tmp_path / "out", options).summary["warnings"]
    assert ["named like another quantity" in text for text in warnings] == [True] * count


@pytest.mark.parametrize(
    ("heading", "column", "size"),
    [
        *((name, "", 9.869233e-16) for name in ("K_mD", "k mD", "k/mD", "perm_x_millidarcy")),
        ("k_darcy", ", k_darcy", 9.869233e-13),
        *((name, "", 1) for name in ("k_h", "k_min", "k_m", "k_m2")),
    ],
)
def test_a_unit_that_ends_any_heading_counts(tmp_path, heading, column, size):
    path = write_text(tmp_path / "a.csv", f"x,y,{heading}\n0,0,3\n1,1,3\n")
    options = mesh_with(tmp_path) | FLOW | {"rock_permeability": f"nearest({path}{column})"}
    np.testing.assert_allclose(run(tmp_path / "out", options).rock_field("permeability"), 3 * size)


@pytest.mark.parametrize(("heading", "count"), [("depth", 1), ("Y coord", 1), ("well", 0)])
def test_a_coordinate_under_another_name_gives_a_warning(tmp_path, heading, count):
    path = write_text(tmp_path / "a.csv", f"x,{heading},permeability\n0,0,1\n1,1,3\n")
    options = mesh_with(tmp_path) | FLOW | {"rock_permeability": path}
    warnings = run(tmp_path / "out", options).summary["warnings"]
    assert ["has no column y" in text for text in warnings] == [True] * count


SHEARED = {"fractures": "upper", "rock_young": 1e9, "rock_poisson": 0.2}
SHEARED |= {"bc_bottom_ux": 0, "bc_bottom_uy": 0}


@pytest.mark.parametrize("angle", ["30deg", "30\u00b0", "array(phi) deg", "nearest({})"])
def test_an_angle_is_not_taken_for_a_friction_coefficient(tmp_path, angle):
    angle = angle.format(write_text(tmp_path / "in_deg.csv", "y,phi (deg)\n0,30\n1,30\n"))
    options = mesh_with(tmp_path, upper={"phi": lambda x, y, z: 0 * y + 30}) | SHEARED
    with pytest.raises(InputError, match=r"not an angle; write tan\("):
        run(tmp_path / "out", options | {"fracture_friction": angle})
    with simulation_of(options | {"fracture_friction": f"tan({angle})"}) as simulation:
        friction = simulation.stepper.domain.fracture.values(lambda record: record.friction)
        np.testing.assert_allclose(friction, 3**-0.5)


def test_arrays_whose_names_hold_a_property_give_a_warning(tmp_path):
    rock = dict.fromkeys(("Youngs modulus GPa", "pore_pressure"), lambda x, y, z: x)
    options = mesh_with(tmp_path, rock, {"friction_angle": lambda x, y, z: y}) | SHEARED
    young, angle = run(tmp_path / "out", options | {"fracture_friction": 1}).summary["warnings"]
    assert "-rock_young array(Youngs modulus GPa) GPa." in young
    assert "-fracture_friction tan(array(friction_angle))" in angle


def test_a_fracture_overrides_its_set_and_a_number_is_not_taken_for_its_name(tmp_path):
    (tmp_path / "net.csv").write_text(
        "FID,x0,y0,x1,y1,set\n7,.1,.2,.9,.2,a\n8,.1,.5,.9,.5,a\n6,.1,.8,.9,.8,b\n"
    )
    mesher = [sys.executable, "-m", "pmfrac.mesher", "net.csv", "--box=0,0,1,1", "--size=0.3"]
    subprocess.run(mesher, cwd=tmp_path, check=True, capture_output=True)
    options = FLOW | FAULT | {"mesh": tmp_path / "net.msh", "fractures": "fractures"}
    options |= {"fracture_aperture": "1mm", "fracture_a_aperture": "2mm"}
    results = run(tmp_path / "a", options | {"fracture_fracture8_aperture": "3mm"})
    y = results.fractures["y"]
    expected = np.select([y < 0.3, y < 0.6], [2e-3, 3e-3], 1e-3)
    np.testing.assert_array_equal(results.fractures["aperture"], expected)
    assert results.summary["warnings"] == []
    (warning,) = run(tmp_path / "b", options | {"fracture_7_conductivity": 1}).summary["warnings"]
    assert "the group number 7 is" in warning
    assert "not fracture7" in warning


def test_the_columns_of_a_network_equal_an_option_for_each_fracture(tmp_path):
    (tmp_path / "net.csv").write_text(
        "FID,x0,y0,x1,y1,Aperture (mm),conductivity\n1,.1,.2,.9,.6,2,1e-11\n2,.3,.8,.6,.1,,1e-14\n"
    )
    mesher = [sys.executable, "-m", "pmfrac.mesher", "net.csv", "--box=0,0,1,1", "--size=0.2"]
    subprocess.run(mesher, cwd=tmp_path, check=True, capture_output=True)
    options = FLOW | FAULT | {"mesh": tmp_path / "net.msh", "fractures": "fractures"}
    options |= {"fracture_aperture": "1mm"}
    by_hand = {"mesh_arrays": False, "fracture_fracture1_aperture": "2mm"}
    by_hand |= {"fracture_fracture1_conductivity": 1e-11, "fracture_fracture2_conductivity": 1e-14}
    results, expected = run(tmp_path / "a", options), run(tmp_path / "b", options | by_hand)
    assert set(results.fractures["aperture"]) == {1e-3, 2e-3}
    assert_same_table(results.fractures, expected.fractures, 1e-12)
