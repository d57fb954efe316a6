"""Transversely isotropic rock, against its compliances in the bedding's own axes."""

import numpy as np
import pytest
from block_meshes import Part, grid, on_root, write_msh
from scipy.linalg import null_space
from small_cases import CONTACT, DRYING, assert_same_table, on_block, run, run_alone, simulation_of

from pmfrac import InputError
from pmfrac.examples import data_folder
from pmfrac.verify._shared.bedded_clay import CLAY

BEDDED = CLAY | {"rock_biot_coefficient": 0.6, "rock_biot_coefficient_normal": 0.9}
TILTED = BEDDED | {"rock_bedding_normal": "1,2"}
PAIRS = ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2])


def strain_of(stress, normal):
    """Hooke's law as the engineering constants define it."""
    axes = np.column_stack([null_space([normal]), normal / np.linalg.norm(normal)])
    local = axes.T @ stress @ axes
    strain = local / (2 * 1.5e9)
    strain[0, 1] = strain[1, 0] = local[0, 1] * 1.25 / 5.4e9
    plane, mixed = np.array([1, -0.25]) / 5.4e9, -0.15 / 3e9
    compliance = [[*plane, mixed], [*plane[::-1], mixed], [mixed, mixed, 1 / 3e9]]
    np.fill_diagonal(strain, compliance @ local.diagonal())
    return axes @ strain @ axes.T


def tensor(along, across, normal):
    return along * np.eye(3) + (across - along) * np.outer(normal, normal) / np.dot(normal, normal)


def stress_of(strain, normal):
    units = np.zeros((6, 3, 3))
    units[range(6), PAIRS[0], PAIRS[1]] = units[range(6), PAIRS[1], PAIRS[0]] = 1
    compliance = np.array([strain_of(unit, normal)[PAIRS] for unit in units]).T
    return np.tensordot(np.linalg.solve(compliance, strain[PAIRS]), units, 1)


def block(folder, dimension, arrays=None):
    points, cells, _ = grid(dimension, 2)
    part = Part("rock", dimension, cells)
    part.arrays = {name: np.tile(row, (len(cells), 1)) for name, row in (arrays or {}).items()}
    return {"mesh": on_root(write_msh, folder / "a.msh", points, [part])}


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("kind", "normal"),
    [("plane", (1, 2, 0)), ("plane", (0, 0, 1)), ("axis", (-3, 0, 0)), ("space", (1, -2, 3))],
)
def test_a_uniform_strain_without_drainage(shared_path, kind, normal):
    """The sides are moved, so the pressure is -M b : strain, and the stress is uniform."""
    dimension, strain = 2 + (kind == "space"), np.zeros((3, 3))
    whole = 1e-4 * np.array([[-3, 1, 2], [1, -1, -1.5], [2, -1.5, 0.5]])
    strain[:dimension, :dimension] = whole[:dimension, :dimension]
    if kind == "axis":
        strain = np.diag([-3e-4, 1e-4, 1e-4])
    options = block(shared_path, dimension, {"rock_bedding_normal": normal}) | BEDDED
    options |= {"rock_bedding_normal": None, "axisymmetric": kind == "axis"}
    options |= {"physics": "mechanics,single_phase", "rock_permeability": 1e-15}
    options |= {"rock_biot_modulus": 8e9, "time_end": 1, "time_step": 1}
    for side in ("left", "right", "bottom", "top", "front", "back")[: 2 * dimension]:
        for axis, row in zip("xyz"[:dimension], strain, strict=False):
            terms = "+".join(
                f"{value}*{name}" for value, name in zip(row, "xyz"[:dimension], strict=False)
            )
            options[f"bc_{side}_u{axis}"] = f"t*({terms})"
    results = run(shared_path / "out", options)
    biot, effective = tensor(0.6, 0.9, normal), stress_of(strain, np.array(normal))
    pressure = -8e9 * (biot * strain).sum()
    np.testing.assert_allclose(results.rock_field("pressure_w"), pressure, rtol=1e-5)
    stress = results.rock_field("stress") - (effective - pressure * biot)[PAIRS]
    assert np.abs(stress).max() < 1e-5 * np.abs(effective).max()
    energy = (effective * strain).sum() / 2 * (np.pi if kind == "axis" else 1)
    assert results.history["elastic_energy"][-1] == pytest.approx(energy, rel=1e-6)


@pytest.mark.mpi
def test_free_rock_swells_by_biot_s_tensor_and_flows_by_its_own(shared_path):
    normal = np.array([1.0, -2, 3])
    options = block(shared_path, 3) | BEDDED | {"rock_bedding_normal": normal}
    options |= {"physics": "mechanics,single_phase", "rock_initial_pressure": 1e6}
    options |= {"rock_permeability": 5e-15, "rock_permeability_normal": 1e-15}
    options |= {"bc_left_pressure_w": 1e6, "rock_prestress": "0,0,0"}
    strain = strain_of(1e6 * tensor(0.6, 0.9, normal), normal)
    for axis, row in zip("xyz", strain, strict=True):
        options[f"bc_left_u{axis}"] = "{}*x + {}*y + {}*z".format(*row)
    with simulation_of(options) as simulation:
        simulation.start()
        mechanics, flow = simulation.stepper.mechanics, simulation.stepper.flow
        unknowns, owned = simulation.state.deformation.unknowns, mechanics.space.numbering.owned
        expected = mechanics.node_coordinates[:owned] @ strain
        np.testing.assert_allclose(mechanics.space.nodal(unknowns)[:owned], expected, atol=1e-10)
        np.testing.assert_allclose(mechanics.stress.mean_effective(unknowns), -0.7e6, rtol=1e-6)
        for found in flow.network.media.rock.elements.tensors:
            np.testing.assert_allclose(found, tensor(5e-15, 1e-15, normal), rtol=1e-12)


@pytest.mark.parametrize("changes", [{"axisymmetric": True}, {"bc_top_uz": 0}], ids=["axis", "3d"])
def test_isotropic_constants_with_a_bedding_change_nothing(tmp_path, changes):
    dimension = 2 + ("bc_top_uz" in changes)
    options = on_block(tmp_path, CONTACT | changes | {"rock_pressure": 1e6}, dimension)
    bedded = {"rock_clay_bedding_normal": "1,y,2" if dimension == 3 else "1,0"}
    bedded |= {"rock_clay_shear_normal": "2GPa", "rock_clay_biot_coefficient_normal": 1}
    plain, results = run(tmp_path / "a", options), run(tmp_path / "b", options | bedded)
    assert_same_table(results.fractures, plain.fractures, 1e-7)
    moments = [each.history["seismic_moment"][-1] for each in (results, plain)]
    assert moments[0] == pytest.approx(moments[1], rel=1e-7)
    assert not results.summary["warnings"]


def test_slip_along_the_bedding_has_the_moment_of_the_shear_modulus_across_it(tmp_path):
    options = CONTACT | CLAY | {"fractures": "flat", "rock_prestress": "-2e6,-3e6,-2e6,2e6"}
    options |= {"bc_left_ux": 0, "bc_bottom_uy": 0, "bc_bottom_ux": 0, "bc_right_uy": 0}
    results = run(tmp_path / "out", on_block(tmp_path, options))
    potency = results.fractures["size"] @ results.fractures["slip"]
    assert potency > 0
    assert results.history["seismic_moment"][-1] == pytest.approx(1.5e9 * potency)


@pytest.mark.mpi
@pytest.mark.partition
def test_every_solver_and_any_ranks_agree(shared_path):
    options = DRYING | TILTED | {"rock_permeability_normal": 3e-19, "time_end": "20min"}
    options = on_block(shared_path, options | {"rock_cap_bedding_normal": "x,1"})
    alone = run_alone(shared_path / "alone", options)
    assert (alone.history["energy_defect"] <= 1e-5 * alone.history["energy_scale"]).all()
    for solver, coupling in (("direct", "nested"), ("multigrid", "monolithic")):
        changes = {"contact_solver": solver, "coupling_solver": coupling}
        assert_same_table(
            run(shared_path / solver, options | changes).fractures, alone.fractures, 1e-4
        )


@pytest.mark.mpi
def test_a_start_in_equilibrium_under_tilted_bedding(shared_path):
    options = TILTED | {"physics": "mechanics,single_phase", "rock_permeability": 1e-15}
    options |= {"gravity": "0,-1000", "rock_density": 2500, "initial_surface": 3}
    options |= {"initial_datum": 3, "initial_pressure": 0, "rock_effective_stress_ratio": 0.5}
    options |= {"bc_left_ux": 0, "bc_bottom_uy": 0, "time_end": 1e7, "time_step": 1e7}
    results = run(shared_path / "out", on_block(shared_path, options))
    assert np.abs(results.rock_field("displacement")).max() < 1e-12
    assert not any("time 0" in note for note in results.summary["notes"])
    depth = 3 - results.points[results.cells[:, :3], 1].mean(axis=1)
    biot = tensor(0.6, 0.9, [1, 2, 0]).diagonal()
    total = 1e6 * biot + np.array([0.5, 1, 0.5]) * (2.5e6 - 1e6 * biot[1])
    np.testing.assert_allclose(
        results.rock_field("stress"), -np.outer(depth, [*total, 0, 0, 0]), atol=1
    )


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rock_poisson_normal": 0.5}, "not positive definite.*-rock_poisson_normal"),
        (
            {"rock_cap_young_normal": "where(x > 0.9, 1e8, 3e9)"},
            r"definite in group cap.* at \(0.9",
        ),
        ({"rock_bedding_normal": "0,1,1"}, "breaks plane strain"),
        ({"axisymmetric": True}, "-rock_bedding_normal .* breaks the symmetry about the axis"),
        ({"rock_bedding_normal": "0,x > 0.1"}, "no direction"),
        ({"rock_bedding_normal": None}, "-rock_bedding_normal is missing.*-rock_young_normal"),
        (DRYING | {"rock_permeability": "1,2", "rock_permeability_normal": 1}, "not a tensor"),
    ],
)
def test_refusals(shared_path, changes, message):
    with pytest.raises(InputError, match=message):
        run(shared_path / "out", on_block(shared_path, CONTACT | CLAY | changes))


def test_a_large_ratio_may_be_stable_and_a_bedding_alone_has_no_effect(tmp_path):
    options = on_block(tmp_path, CONTACT | {"fractures": None, "fracture_friction": None})
    assert not run(tmp_path / "a", options | CLAY | {"rock_poisson": 0.6}).summary["warnings"]
    (warning,) = run(tmp_path / "b", options | {"rock_bedding_normal": "0,1"}).summary["warnings"]
    assert "-rock_bedding_normal has no effect" in warning


def test_the_example_s_crown_comes_in_further_than_its_side(tmp_path):
    case = data_folder() / "options" / "bedded_tunnel.opts"
    results = run(tmp_path, {"options_file": case, "max_steps": 1})
    assert results.probe("crown")["uy"][-1] < results.probe("side")["ux"][-1] < 0
    assert not results.summary["warnings"]
