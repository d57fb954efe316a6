"""Bad input is refused on every rank, with its cause, and failed solves are not results."""

import numpy as np
import pytest
from mpi4py import MPI
from small_cases import CONTACT, DRYING, SQUARE, on_block, run

from pmfrac import InputError, Results, SolverError

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD

STEADY = {"physics": "single_phase", "rock_permeability": 1e-15}
SEALED = STEADY | {"time_end": 10}
BOXED = {f"bc_{side}_u{axis}": 0 for side in ("left", "right", "top", "bottom") for axis in "xy"}

BAD_OPTIONS = {
    "missing mesh": (CONTACT | {"mesh": "absent.msh"}, "absent.msh"),
    "unknown group": (CONTACT | {"bc_lefd_ux": 0}, "lefd.*left"),
    "unknown fracture": (CONTACT | {"fractures": "flat,stepe"}, "stepe.*steep"),
    "misspelt option": (CONTACT | {"rock_yuong": 1}, "rock_yuong.*rock_young"),
    "out of range": (CONTACT | {"rock_poisson": 0.6}, "rock_poisson"),
    "out of range on one rank": (
        CONTACT | {"rock_young": "1e9*(1.9-x*y)*(1-2*(x*y>1.7))"},
        r"rock_young.*\(",
    ),
    "wrong unit": (CONTACT | {"rock_young": "4mm"}, "rock_young"),
    "rigid motion": (CONTACT | {"bc_top_ux": None}, "translate along x"),
    "steady and sealed": (STEADY, "up to a constant.*steady"),
    "sealed and rigid": (SEALED, "up to a constant.*biot_modulus"),
    "sealed and boxed in": (
        SEALED
        | BOXED
        | {"physics": "mechanics,single_phase", "rock_young": 1e9, "rock_poisson": 0.2},
        "up to a constant",
    ),
    "fracture on the boundary": (CONTACT | {"fractures": "flat,left"}, "left.*boundary"),
    "huge refinement": (CONTACT | {"mesh_refine": 14}, "mesh_refine 14.*memory"),
    "probe outside": (CONTACT | {"probe_far": "5,5,6,6,3"}, "probe_far"),
    "too many probe points": (CONTACT | {"probe_dense": "0,1,1,2,100000000"}, "probe_dense"),
    "well outside": (DRYING | {"well_a_rate": 1, "well_a_point": "9,9"}, "well_a_point"),
    "unknown PETSc type": (DRYING | {"flow_ksp_type": "gmress"}, "flow_.*gmress"),
    "SNES that never tests": (CONTACT | {"contact_snes_type": "ksponly"}, "need newtonls"),
    "nothing to restart": (DRYING | {"restart": True}, "checkpoint"),
}


@pytest.mark.parametrize("name", BAD_OPTIONS)
def test_bad_options(shared_path, name):
    options, message = BAD_OPTIONS[name]
    with pytest.raises(InputError, match=f"(?s){message}"):
        run(shared_path / "out", on_block(shared_path, options))
    assert not (shared_path / "out" / "summary.json").exists()


LOOSE_LINE = """
Point(90) = {0.1, 1.5, 0}; Point(91) = {0.3, 1.6, 0}; Line(90) = {90, 91};
Physical Curve("loose") = {90};
"""
BAD_MESHES = {
    "not embedded": (SQUARE + LOOSE_LINE, {"fractures": "loose"}, "loose"),
    "in two fractures": (
        SQUARE + 'Physical Curve("twin") = flat();',
        {"fractures": "flat,twin"},
        "twin",
    ),
    "not a mesh": ("this is no script", {}, "bad.geo"),
}


def with_mesh(folder, text, options):
    if COMM.rank == 0:
        (folder / "bad.geo").write_text(text)
    COMM.Barrier()
    return options | {"mesh": folder / "bad.geo"}


@pytest.mark.parametrize("name", BAD_MESHES)
def test_bad_meshes(shared_path, name):
    text, changes, message = BAD_MESHES[name]
    with pytest.raises(InputError, match=f"(?s){message}"):
        run(shared_path / "out", with_mesh(shared_path, text, CONTACT | changes))


def test_negative_radius(shared_path):
    text = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, -1, 0, 1, 2};'
    with pytest.raises(InputError, match="radius"):
        run(shared_path / "out", with_mesh(shared_path, text, SEALED | {"axisymmetric": True}))


@pytest.mark.parametrize(
    "form",
    [
        "Mesh.ElementOrder = 2;",
        "ReverseMesh Surface{:};",
        "Mesh.SaveAll = 1;",
        "Mesh.FirstNodeTag = 700;",
    ],
)
def test_other_forms_of_a_mesh_give_the_same_results(shared_path, form):
    plain = run(shared_path / "plain", with_mesh(shared_path, SQUARE, CONTACT)).fractures
    other = run(shared_path / "other", with_mesh(shared_path, SQUARE + form, CONTACT)).fractures
    assert plain["slip"].max() > 0
    np.testing.assert_allclose(
        np.sort(other["slip"]), np.sort(plain["slip"]), atol=1e-8 * plain["slip"].max()
    )


def assert_kept_last_good_state(folder):
    results = Results(folder)
    assert results.summary["status"] == "failed"
    assert results.times[-1] == results.history["time"][-1] > 0
    assert (folder / "checkpoint.h5").exists()
    return results


def test_a_step_that_cannot_be_solved_keeps_the_last_good_state(shared_path):
    """From one hour on, gas is drawn out of rock that has none."""
    sink = {
        "rock_cap_source_nw": "-1e-3*(t>3600)",
        "output_times": 3600,
        "time_step_min": 300,
        "flow_snes_max_it": 20,
    }
    with pytest.raises(SolverError, match=r"flow solver failed.*near \(.*try"):
        run(shared_path / "out", on_block(shared_path, DRYING | sink))
    assert assert_kept_last_good_state(shared_path / "out").times[-1] == 3600
    mended = run(
        shared_path / "out", on_block(shared_path, DRYING | {"restart": True, "time_end": "2hour"})
    )
    assert mended.summary["status"] == "finished"


def test_negative_porosity_stops_the_run_after_a_warning(shared_path):
    options = {
        "physics": "mechanics,single_phase",
        "rock_young": 1e9,
        "rock_poisson": 0,
        "rock_porosity": 0.0095,
        "rock_permeability": 1e-10,
        "bc_top_ux": 0,
        "bc_top_uy": 0,
        "bc_bottom_pressure_w": 0,
        "bc_bottom_load": "1e6*t",
        "time_end": 20,
        "time_step": 1,
        "time_step_growth": 1,
    }
    with pytest.raises(SolverError, match=r"porosity falls to -.*near \("):
        run(shared_path / "out", on_block(shared_path, options))
    results = assert_kept_last_good_state(shared_path / "out")
    # The column shortens by a thousandth each second.
    assert results.times[-1] == 9
    assert any("porosity" in warning for warning in results.summary["warnings"])


def test_a_static_solve_that_fails_leaves_no_fields(shared_path):
    with pytest.raises(SolverError, match="contact solver failed"):
        run(shared_path / "out", on_block(shared_path, CONTACT | {"contact_snes_max_it": 1}))
    assert Results(shared_path / "out").summary["status"] == "failed"
    assert not (shared_path / "out" / "fractures.csv").exists()


def test_warnings_about_options_that_do_not_do_what_they_seem_to(shared_path):
    changes = {
        "flow_snes_monitr": True,
        "flow_snes_rtol": 1e-10,
        "flow_scheme": "tpfa",
        "time_end": 600,
        "rock_permeability": "1e-18,2e-18,0.5e-18",
    }
    scheme, unused = run(shared_path / "out", on_block(shared_path, DRYING | changes)).summary[
        "warnings"
    ]
    assert "TPFA is not consistent" in scheme
    assert "-flow_snes_monitr was never used" in unused
