"""Contact's multigrid, with levels of aggregates forced on small meshes; and bounded separators."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse
from small_cases import (
    CONTACT,
    DRYING,
    assert_same_table,
    launch,
    on_block,
    run,
    run_alone,
    simulation_of,
)

from pmfrac import Results
from pmfrac._factors import choice
from pmfrac._mechanics import levels
from pmfrac._mechanics.patches import coupled_patches
from pmfrac._mechanics.sweeps import Sweeps, in_single_blocks
from pmfrac._parallel import substructuring
from pmfrac.verify._contact.multigrid import network_case, random_segments
from pmfrac.verify._study import Study

COMM = MPI.COMM_WORLD
MOST_FACTORISED = 300


@pytest.fixture(autouse=True)
def small_coarsest_level(monkeypatch):
    for name in ("_MOST_FACTORISED_UNKNOWNS", "_MOST_UNKNOWNS_WITHOUT_MUMPS"):
        monkeypatch.setattr(levels, name, {2: MOST_FACTORISED, 3: MOST_FACTORISED})


def network(folder, count, **sizes):
    return network_case(Study(folder, quick=True), *random_segments(count, 1), **sizes)


def krylov_a_step(results):
    iterations = results.summary["iterations"]
    return iterations["contact_linear"] / iterations["contact"]


def assert_solves_like_lu(folder, case):
    ours = run(folder / "multigrid", case)
    plain = {name: value for name, value in case.items() if not name.startswith("stiffness_")}
    exact = run(folder / "direct", plain | {"contact_solver": "direct"}).fractures
    assert (exact["slip"] > 0).mean() > 0.1
    for name in ("slip", "normal_traction"):
        assert_same_table({name: ours.fractures[name]}, {name: exact[name]}, 1e-6)
    assert krylov_a_step(ours) <= 25


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param(
            {"petsc_without": "mumps,hypre"}, marks=[pytest.mark.mpi, pytest.mark.partition]
        ),
        {"fracture_friction": 1, "rock_poisson": 0.45, "rock_prestress": "-0.3MPa,-10MPa,-6MPa"},
        {"mesh_refine": 1, "fracture_friction": 0},
        {"stiffness_mg_levels_ksp_max_it": 2, "stiffness_mg_coarse_pc_type": "gamg"},
    ],
    ids=["no packages", "strong friction", "refined", "tuned"],
)
def test_a_dense_network(shared_path, changes):
    assert_solves_like_lu(shared_path, network(shared_path, 15, size=0.6) | changes)


def test_a_command_on_two_ranks_gives_the_same_bits_again(tmp_path, monkeypatch):
    """An inexact step depends on the partition, which must not change from run to run."""
    monkeypatch.delenv("SCOTCH_PTHREAD_NUMBER", raising=False)
    case = network(tmp_path, 15, size=0.12) | {"output_report": "false"}
    for name in "ab":
        assert launch(case | {"output_dir": tmp_path / name}, 2).returncode == 0
    np.testing.assert_array_equal(*(Results(tmp_path / name).fractures["slip"] for name in "ab"))


@pytest.mark.mpi
@pytest.mark.partition
def test_fractures_that_cross_in_three_dimensions(shared_path):
    case = on_block(shared_path, CONTACT | {"contact_solver": "multigrid"}, 3)
    assert_solves_like_lu(shared_path, case)


def test_iterations_do_not_grow_on_meshes_that_are_not_nested(shared_path):
    coarse, fine = (
        run(shared_path / str(size), network(shared_path, 5, size=size, max_size=size))
        for size in (0.5, 0.09)
    )
    assert len(fine.cells) >= 16 * len(coarse.cells)
    assert krylov_a_step(fine) <= 1.5 * krylov_a_step(coarse)


def test_the_coarsest_level_stays_small_among_many_blocks(shared_path):
    """A grid cuts 144 blocks loose, which have more rigid motions than may be factorised."""
    lines = [(at, 0, at, 12) for at in range(1, 12)] + [(0, at, 12, at) for at in range(1, 12)]
    case = network_case(Study(shared_path, quick=True), 12, np.array(lines), size=1)
    with simulation_of(case | {"rock_prestress": None, "bc_top_uy": -1e-3}) as simulation:
        simulation.start()
        mechanics = simulation.stepper.mechanics
        assert mechanics.system._levels.operators[-1].getSize()[0] <= MOST_FACTORISED
        steps, krylov = mechanics.solver.counts()
        assert 0 < krylov <= 25 * steps


@pytest.mark.mpi
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_first_level_is_the_product_of_its_functions_with_the_jacobian(shared_path, dimension):
    changes = {"contact_solver": "multigrid", "mesh_refine": int(dimension == 2)}
    with simulation_of(on_block(shared_path, CONTACT | changes, dimension)) as simulation:
        mechanics, random = simulation.stepper.mechanics, np.random.default_rng(COMM.rank)
        stiffness, made = mechanics.stiffness, mechanics.system._levels
        elastic, spring = random.random((2, len(stiffness.jumps), dimension, dimension))
        spring = (spring + 4 * np.eye(dimension)) * stiffness.face_stiffness[:, None, None]
        elastic[::3] = 0.0  # these faces stick
        made.set_equations(elastic, spring)
        expected = made.tests[0].transposeMatMult(stiffness.matrix.matMult(made.trials[0]))
        scale = expected.norm()
        expected.axpy(-1.0, made.operators[0])
        assert expected.norm() < 1e-12 * scale


@pytest.mark.parametrize("width", [2, 3])
def test_parts_merge_into_blocks_in_the_order_asked_for(width):
    random, count = np.random.default_rng(width), 7
    matrix = sparse.random(count * width, count * width, 0.2, "csr", random_state=random)
    nodes, cut = random.permutation(count), 3 * width
    unknowns = (nodes[:, None] * width + np.arange(width)).ravel()
    parts = [(matrix[:, side], nodes, unknowns[side]) for side in (slice(cut), slice(cut, None))]
    merged = in_single_blocks(parts, count, width).toarray()
    np.testing.assert_array_equal(merged[np.ix_(unknowns, unknowns)], np.float32(matrix.toarray()))


def test_patches_hold_the_strong_and_the_unsymmetric_neighbours():
    ties = [[1, 0.7, 0.5, 0], [0.7, 1, 0, 0.3], [0.5, 0, 1, 0.2], [0, 0.1, 0.15, 1]]
    matrix = sparse.bsr_matrix(np.kron(ties, np.eye(2)), blocksize=(2, 2))
    expected = [[1, 1, 0, 0], [1, 1, 0, 1], [0, 0, 1, 0], [0, 1, 0, 1]]
    np.testing.assert_array_equal(coupled_patches(matrix).toarray(), expected)


@pytest.mark.parametrize("width", [2, 3])
def test_sweeps_solve_on_each_patch_in_turn(width):
    random, size = np.random.default_rng(width), 5 * width
    # The small diagonal calls for pivoting.
    matrix, forces = random.normal(size=(size, size)), random.normal(size=size)
    matrix[np.diag_indices(size)] = 0.0
    patches = np.array([[1, 1, 0, 0, 0], [0, 1, 1, 1, 0], [0, 0, 0, 0, 1]], dtype=bool)
    expected = np.zeros(size)
    for patch in np.tile(np.repeat(patches, width, axis=1), (2, 1)):
        residual = forces - matrix @ expected
        expected[patch] += np.linalg.solve(matrix[np.ix_(patch, patch)], residual[patch])
    sweeps = Sweeps(sparse.bsr_matrix(matrix, blocksize=(width, width)), sparse.csr_matrix(patches))
    np.testing.assert_allclose(sweeps.relax(forces, 2), expected, atol=1e-4 * abs(expected).max())


@pytest.mark.mpi
@pytest.mark.partition
@pytest.mark.skipif(COMM.size == 1, reason="one rank has no separator")
@pytest.mark.parametrize("most", [10, 2000])
@pytest.mark.parametrize(
    "options",
    [
        CONTACT | {"contact_solver": "condensed", "fractures": "flat"},
        DRYING | {"physics": "two_phase", "time_end": "10min"},
    ],
    ids=["stiffness", "flow"],
)
def test_a_large_separator_is_never_made_dense(shared_path, monkeypatch, options, most):
    made, divide = [], substructuring.Substructuring._divide

    def counted(self, matrix, prefix):
        divide(self, matrix, prefix)
        made.append(COMM.allreduce(len(self._mine)))

    monkeypatch.setattr(substructuring.Substructuring, "_divide", counted)
    monkeypatch.setattr(substructuring, "_MOST_SEPARATING", most)
    monkeypatch.setattr(choice, "_MOST_RANKS", 1)
    case = on_block(shared_path, options | {"petsc_without": "mumps"})
    together, alone = run(shared_path / "together", case), run_alone(shared_path / "alone", case)
    assert_same_table(together.fractures, alone.fractures, 1e-5)
    assert len(made) == (most > 10)
    assert ("Schwarz" in str(together.summary["solvers"])) == (most == 10)
