"""The iterative solvers of flow and heat against LU: in their parts, and over runs in 3D."""

import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse
from small_cases import DRYING, assert_same_table, on_block, run

import pmfrac
from pmfrac._factors.local import LocalFactors
from pmfrac._parallel.petsc import configure, indices, petsc_scope, with_callbacks
from pmfrac._preconditioners import fall_back, patches
from pmfrac._preconditioners.multigrid import MonotoneCycle
from pmfrac._preconditioners.subset import surface_stage
from pmfrac.verify._heat.transport import convecting_layer
from pmfrac.verify._study import Study

COMM, SIDE = MPI.COMM_WORLD, 24
WITHOUT_HYPRE = {"petsc_without": "hypre"}

# Cold gas enters a wide fracture at a rate, and water leaves the rock at a pressure.
INJECTION = {
    "fractures": "flat,steep",
    "physics": "two_phase,heat",
    "gravity": "0,-9.81,0",
    "viscosity_nw": 2e-5,
    "density_nw": 300,
    "compressibility_w": 4.5e-10,
    "compressibility_nw": 2e-8,
    "thermal_expansion_w": 5e-4,
    "thermal_expansion_nw": 3e-3,
    "viscosity_activation_w": 1800,
    "heat_capacity_nw": 2000,
    "heat_lag": 1e-5,
    "temperature": 350,
    "reference_pressure": "10MPa",
    "rock_initial_pressure": "10e6 - 9810*y",
    "rock_initial_temperature": 350,
    "rock_thermal_conductivity": 2,
    "rock_heat_capacity": 2e6,
    "rock_porosity": 0.1,
    "rock_permeability": 1e-15,
    "rock_capillary": "corey",
    "rock_capillary_scale": "0.1MPa",
    "fracture_aperture": "0.3mm",
    "fracture_transmissibility": 1e-12,
    "fracture_capillary": "corey",
    "fracture_capillary_scale": "10kPa",
    "well_in_point": "0.5,1.1,0.5",
    "well_in_radius": 0.005,
    "well_in_phase": "nw",
    "well_in_rate": 3e-7,
    "well_in_temperature": 300,
    "well_out_point": "0.8,1.8,0.8",
    "well_out_radius": 0.005,
    "well_out_pressure": "9.8MPa",
    "time_end": "6min",
    "time_step": "2min",
    "time_step_growth": 2,
}


def grid(width=1):
    """Transport and diffusion on a square, with `width` unknowns a node that drive each other."""
    line = sparse.diags([-1.5, 2.01, -0.5], [-1, 0, 1], (SIDE, SIDE))
    return sparse.kron(sparse.kronsum(line, line), np.eye(width) + 0.3 * np.tri(width).T + 0.1)


def distributed(whole, width=1):
    """Give a matrix's distributed copy, this rank's rows, a right-hand side and a zero solution."""
    nodes = np.array_split(np.arange(SIDE**2), COMM.size)[COMM.rank]
    own = np.arange(width * nodes[0], width * (nodes[-1] + 1))
    rows, sizes = whole.tocsr()[own], (len(own), None)
    parts = indices(rows.indptr), indices(rows.indices), rows.data
    matrix = PETSc.Mat().createAIJ((sizes, sizes), width, csr=parts, comm=COMM)
    solution, right_side = matrix.createVecs()
    right_side.array[:], solution.array[:] = np.cos(own), 0.0
    return matrix, own, right_side, solution


def solved(whole):
    return np.linalg.solve(whole.toarray(), np.cos(np.arange(whole.shape[0])))


@pytest.mark.mpi
@pytest.mark.parametrize("last", [0, 100, SIDE**2], ids=["no_rank", "first_rank", "all_ranks"])
def test_the_stage_on_some_nodes_solves_their_equations_and_moves_no_other(last):
    matrix, own, right_side, solution = distributed(whole := grid(2), 2)
    nodes = np.arange(whole.shape[0]) // 2
    chosen = (nodes < last) & (nodes % 5 > 0)
    stage = surface_stage(matrix, chosen[own][::2], "test_")
    matrix.scale(2.0)
    stage.factorise()
    stage.improve(right_side, solution)
    expected, part = np.zeros(len(nodes)), 2 * whole.toarray()[chosen][:, chosen]
    expected[chosen] = np.linalg.solve(part, np.cos(np.flatnonzero(chosen)))
    np.testing.assert_allclose(solution.array_r, expected[own], atol=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize("last", [100, SIDE**2], ids=["first_rank", "all_ranks"])
def test_small_patches_converge_to_the_solution_on_their_nodes(last, monkeypatch):
    monkeypatch.setitem(patches._MOST_UNKNOWNS, 2, 120)
    matrix, own, right_side, solution = distributed(whole := grid(2), 2)
    chosen = np.arange(whole.shape[0]) < 2 * last
    stage = patches.Patches(matrix, chosen[own][::2], 2)
    stage.factorise()
    expected, errors = np.zeros(len(chosen)), []
    expected[chosen] = solved(whole.tocsr()[chosen][:, chosen])
    for _ in range(12):
        stage.improve(right_side, solution)
        errors.append(COMM.allreduce(np.abs(solution.array_r - expected[own]).max(), MPI.MAX))
    assert errors[0] > 1e-6 > errors[-1]  # so there are several


@pytest.mark.mpi
@pytest.mark.parametrize("packages", [{}, WITHOUT_HYPRE], ids=["hypre", "gamg"])
def test_the_monotone_cycle_is_bounded_on_an_indefinite_matrix(packages):
    """It sees a Laplacian, whose answer to a unit load is below that of a strip as wide."""
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (SIDE, SIDE))
    spoiled = sparse.diags(3.9 * (np.arange(SIDE**2) % 7 == 0))
    matrix, own, _, _ = distributed(sparse.kronsum(line, line) - spoiled)
    with petsc_scope(COMM, packages):
        cycle = MonotoneCycle(matrix, own - own[0], 2, "test_")
        cycle.renew()
        answer = cycle.solve(np.ones(len(own)))
    assert answer.min() > 0
    assert 20 < COMM.allreduce(answer.max(), MPI.MAX) < (SIDE + 1) ** 2 / 8


class Magnifying:
    """The identity, but for one unknown: what a diverging stage does."""

    def apply(self, _, residual, step):
        residual.copy(step)
        step.array[0] *= 1e9


@pytest.mark.mpi
def test_a_magnified_mode_is_not_taken_for_convergence_and_the_fall_back_solves():
    matrix, own, right_side, solution = distributed(whole := grid())
    with petsc_scope(COMM, {}):
        ksp = with_callbacks(PETSc.KSP().create(COMM))
        ksp.setOperators(matrix)
        options = {"ksp_type": "gmres", "ksp_pc_side": "left", "ksp_rtol": 1e-6}
        configure(ksp, "test_", options | {"pc_type": "python"})
        ksp.getPC().setPythonContext(usual := Magnifying())
        ksp.solve(right_side, solution)
        assert ksp.getConvergedReason() > 0
        assert np.abs(solution.array_r - solved(whole)[own]).max() > 0.1

        rescue = fall_back.FallBack(ksp, 2)
        ksp.solve(right_side, solution)
        assert ksp.getConvergedReason() < 0
        assert rescue.take_over()
        ksp.solve(right_side, solution)
        assert ksp.getConvergedReason() > 0
        np.testing.assert_allclose(solution.array_r, solved(whole)[own], atol=1e-4)
        assert not rescue.take_over()
        for _ in range(fall_back._SHORTEST_STAY):
            assert ksp.getPC().getPythonContext() is not usual
            rescue.note_new_matrix()
        assert ksp.getPC().getPythonContext() is usual


def assert_like_lu(results, expected, names):
    assert "CPR" in results.summary["solvers"]["flow"]
    assert results.summary["failed_attempts"] == 0
    np.testing.assert_array_equal(results.history["time"], expected.history["time"])
    for field in ("rock_field", "fracture_field"):
        tables = [
            {name: getattr(each, field)(name) for name in names} for each in (results, expected)
        ]
        assert_same_table(*tables, 1e-5)


@pytest.mark.mpi
def test_gas_wells_and_heat_take_the_steps_of_lu(shared_path, monkeypatch):
    monkeypatch.setitem(patches._MOST_UNKNOWNS, 3, 600)
    case = on_block(shared_path, INJECTION, 3) | {"bc_top_uz": None}
    expected = run(shared_path / "lu", case | {"flow_solver": "direct", "heat_solver": "direct"})
    assert expected.rock_field("saturation_nw").max() > 0.01
    assert expected.fracture_field("temperature").min() < 349
    case |= {"flow_solver": "cpr", "heat_solver": "multigrid"}
    for name, packages in (("hypre", {}), ("gamg", WITHOUT_HYPRE), ("fall_back", {})):
        if name == "fall_back":
            monkeypatch.setattr(fall_back, "_ITERATIONS_A_DIGIT", 0)
        results = run(shared_path / name, case | packages)
        assert "multigrid" in results.summary["solvers"]["heat"]
        assert_like_lu(results, expected, ["pressure_w", "saturation_nw", "temperature"])


def test_coupled_drying_takes_the_steps_of_lu(shared_path, monkeypatch):
    monkeypatch.setitem(patches._MOST_UNKNOWNS, 3, 600)
    case = on_block(shared_path, DRYING | {"time_end": "2hour"}, 3)
    runs = [run(shared_path / name, case | {"flow_solver": name}) for name in ("cpr", "direct")]
    assert_like_lu(*runs, ["pressure_w", "saturation_nw"])


@pytest.mark.mpi
def test_a_small_system_of_two_phases_needs_no_krylov_method(shared_path):
    case = on_block(shared_path, DRYING | {"time_end": "2hour"})
    variants = {
        "plain": {},
        "watched": {"flow_ksp_converged_reason": f":{shared_path / 'reasons.txt'}"},
        "krylov": {"flow_ksp_rtol": 1e-8},
    }
    plain, watched, krylov = (run(shared_path / name, case | own) for name, own in variants.items())
    assert "each Jacobian" in plain.summary["solvers"]["flow"]
    assert watched.summary["iterations"] == plain.summary["iterations"]
    assert "kept" in krylov.summary["solvers"]["flow"]
    names = ["pressure_w", "saturation_nw"]
    tables = [{name: each.rock_field(name) for name in names} for each in (plain, krylov)]
    assert_same_table(*tables, 1e-5)


@pytest.mark.mpi
def test_factors_that_the_user_lags_are_renewed_when_they_fail(shared_path):
    case = on_block(shared_path, DRYING | {"time_end": "2hour"})
    lagged = {"flow_snes_lag_preconditioner": 20, "flow_ksp_max_it": 2}
    plain, results = run(shared_path / "plain", case), run(shared_path / "lagged", case | lagged)
    assert results.summary["failed_attempts"] == 0
    assert_same_table(*({"s": each.rock_field("saturation_nw")} for each in (results, plain)), 1e-5)


@pytest.mark.mpi
def test_factors_that_are_not_finite_fail_the_solve(shared_path, monkeypatch):
    """No Krylov method is there to notice a zero pivot."""
    factorise = LocalFactors.factorise

    def spoiled(factors, values):
        return factorise(factors, 0 * values)

    monkeypatch.setattr(LocalFactors, "factorise", spoiled)
    case = on_block(shared_path, INJECTION) | {"gravity": "0,-9.81", "heat_solver": "multigrid"}
    case |= {"well_in_point": "0.5,1.1", "well_out_point": "0.8,1.8", "time_step_min": "1min"}
    with pytest.raises(pmfrac.SolverError, match="the flow"):
        run(shared_path / "out", case)


@pytest.mark.mpi
def test_strong_convection_needs_no_factorisation_of_the_whole(shared_path, monkeypatch):
    """Without the step of pressure and temperature together, the passes would not converge."""
    monkeypatch.setitem(patches._MOST_UNKNOWNS, 2, 150)
    case = convecting_layer(Study(shared_path), 400, 0.1)
    case |= {"time_end": 2e5, "time_step": 5e3, "time_step_growth": 1.4}
    expected, results = (
        run(shared_path / name, case | {"heat_solver": name}) for name in ("direct", "multigrid")
    )
    assert results.summary["failed_attempts"] == 0
    assert results.history["heat_passes"].sum() <= expected.history["heat_passes"].sum() + 2
    temperatures = (each.rock_field("temperature") for each in (results, expected))
    np.testing.assert_allclose(*temperatures, atol=0.01)
