"""Results do not depend on the number of ranks. Under mpiexec, rank 0 alone gives the reference."""

import numpy as np
import pytest
from mpi4py import MPI
from small_cases import CONTACT, DRYING, assert_same_table, on_block, run, run_alone, simulation_of

from pmfrac import Results
from pmfrac.examples import data_folder

pytestmark = [pytest.mark.mpi, pytest.mark.partition]
COMM = MPI.COMM_WORLD
several_ranks = pytest.mark.skipif(COMM.size == 1, reason="compares several ranks with one")
# Cuts along the space-filling curve, the same with any PETSc.
BY_CURVE = {"petscpartitioner_type": "simple"}


def assert_same_results(folder, options, tolerance):
    together, alone = run(folder / "together", options), run_alone(folder / "alone", options)
    assert together.summary["ranks"] == COMM.size
    assert together.summary["status"] == "finished"
    assert_same_table(together.fractures, alone.fractures, tolerance)
    np.testing.assert_array_equal(together.cells, alone.cells)
    np.testing.assert_array_equal(together.points, alone.points)
    for field in ("displacement", "stress"):
        assert_same_table(
            {field: together.rock_field(field)}, {field: alone.rock_field(field)}, tolerance
        )
    return together, alone


@several_ranks
@pytest.mark.parametrize(
    "case, changes",
    [
        ("single_fracture", {}),
        ("six_fractures", {"mesh_refine": 1}),
        ("tunnel", {"time_end": "10min"}),
    ],
)
def test_the_paper_s_cases(shared_path, case, changes):
    options = {"options_file": data_folder() / "options" / f"{case}.opts", **changes}
    assert_same_results(shared_path, options, 1e-5)


@several_ranks
@pytest.mark.parametrize(
    "changes",
    [
        {"flow_scheme": "tpfa", "fracture_layer_width": "1mm", "fracture_layer_porosity": 0.2},
        {
            "flow_scheme": "hfv",
            "axisymmetric": True,
            "well_a_rate": 1e-9,
            "well_a_point": "0.5,1.3",
        },
        {"flow_solver": "cpr", "contact_solver": "multigrid", "time_end": "1hour"},
        {
            "petsc_without": "mumps,hypre,suitesparse",
            "contact_method": "newton",
            "time_end": "1hour",
        },
        {"flow_ksp_type": "gmres", "flow_pc_type": "asm", "time_end": "1hour"},
        {"flow_ksp_type": "preonly", "flow_pc_type": "lu", "time_end": "1hour"},
        {"contact_solver": "direct", "coupling_unknown": "displacement", "time_end": "1hour"},
    ],
    ids=["tpfa", "hfv", "scalable", "no packages", "gmres", "lu", "direct"],
)
def test_coupled_flow(shared_path, changes):
    options = on_block(shared_path, DRYING | BY_CURVE | changes | {"probe_line": "0,1,1,2,21"})
    together, alone = assert_same_results(shared_path, options, 1e-5)
    assert_same_table(together.probe("line"), alone.probe("line"), 1e-5)
    for name in ("mean_aperture", "rock_volume_nw", "total_energy", "net_inflow_w", "load_work"):
        assert_same_table({name: together.history[name]}, {name: alone.history[name]}, 1e-5)


# A cross at the very centre of a symmetric mesh, where a space-filling curve cuts it.
CROSS = """
For i In {0:4}
  For j In {0:4}
    Point(1 + 5 * i + j) = {i / 4, 1 + j / 4, 0};
  EndFor
EndFor
For i In {0:4}
  For j In {0:3}
    Line(100 + 5 * i + j) = {1 + 5 * i + j, 2 + 5 * i + j};
    Line(200 + 5 * j + i) = {1 + 5 * j + i, 6 + 5 * j + i};
  EndFor
EndFor
For i In {0:3}
  For j In {0:3}
    k = 5 * i + j;
    Curve Loop(1 + k) = {200 + k, 105 + k, -(201 + k), -(100 + k)}; Plane Surface(1 + k) = {1 + k};
  EndFor
EndFor
Mesh.MeshSizeMax = 0.13;
Physical Surface("clay") = Surface{:};
Physical Curve("left") = {100:103}; Physical Curve("right") = {120:123};
Physical Curve("bottom") = {200:215:5}; Physical Curve("top") = {204:219:5};
Physical Curve("steep") = {110, 111, 112}; Physical Curve("flat") = {207, 212};
Physical Curve("corner") = {105};
"""


def on_cross(folder, options):
    if COMM.rank == 0:
        (folder / "cross.geo").write_text(CROSS)
    COMM.Barrier()
    return (
        options
        | BY_CURVE
        | {"mesh": folder / "cross.geo", "bc_right_load": "2MPa", "time_end": "1hour"}
    )


@several_ranks
def test_junction_on_a_partition_boundary(shared_path):
    options = on_cross(shared_path, DRYING)
    with simulation_of(options) as simulation:
        mesh = simulation.mesh
        touches = (np.abs(mesh.corners(mesh.owned_cells) - [0.5, 1.5]).max(axis=2) < 1e-9).any()
        assert COMM.allreduce(int(touches)) >= 2
    assert_same_results(shared_path, options, 1e-5)


@several_ranks
@pytest.mark.parametrize("solvers", [{}, {"contact_solver": "multigrid", "flow_solver": "cpr"}])
def test_rank_without_a_fracture(shared_path, solvers):
    options = on_cross(shared_path, DRYING | solvers) | {"fractures": "corner"}
    with simulation_of(options) as simulation:
        assert 0 in COMM.allgather(len(simulation.mesh.faces.points))
    assert_same_results(shared_path, options, 1e-5)


@pytest.mark.parametrize("solver", ["auto", "multigrid"])
def test_more_ranks_than_cells(shared_path, solver):
    """Two cells under uniform compression, whose strain is known."""
    geometry = """
        Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 1, 0}; Point(4) = {0, 1, 0};
        Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
        Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
        Transfinite Curve{:} = 2; Transfinite Surface{1};
        Physical Curve("bottom") = {1}; Physical Curve("top") = {3};
        Physical Curve("sides") = {2, 4};
    """
    if COMM.rank == 0:
        (shared_path / "two.geo").write_text(geometry)
    COMM.Barrier()
    options = {
        "mesh": shared_path / "two.geo",
        "physics": "mechanics,single_phase",
        "rock_young": 1e9,
        "rock_poisson": 0,
        "rock_permeability": 1e-15,
        "bc_bottom_uy": 0,
        "bc_sides_ux": 0,
        "bc_top_load": 3e6,
        "bc_top_pressure_w": 1e6,
        "probe_top": "0.5,1,0.5,1,1",
        "contact_solver": solver,
    }
    assert run(shared_path / "out", options).probe("top")["uy"] == pytest.approx(-2e-3)


@several_ranks
def test_each_rank_runs_a_case_of_its_own(shared_path):
    load = 1 + COMM.rank
    options = on_block(shared_path, CONTACT | {"rock_prestress": None})
    options |= {
        f"bc_{side}_load": size * load
        for side, size in (("left", 6e6), ("right", 6e6), ("bottom", 1e6))
    }
    run(shared_path / f"out{COMM.rank}", options, MPI.COMM_SELF)
    COMM.Barrier()
    # Coulomb contact from rest is positively homogeneous in the loads.
    first, own = (Results(shared_path / f"out{rank}").fractures["slip"] for rank in (0, COMM.rank))
    assert first.max() > 0
    np.testing.assert_allclose(own, load * first, atol=1e-7 * own.max())
