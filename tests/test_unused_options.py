"""An option that has no effect is named, and so is one that a restart changes."""

import shutil
from pathlib import Path

import pytest
from block_meshes import write_text
from mpi4py import MPI
from petsc4py import PETSc
from small_cases import CONTACT, DRYING, launch, on_block, run

import pmfrac
from pmfrac import InputError
from pmfrac._parallel.petsc import configure, is_given, petsc_scope

FLOW = {"physics": "single_phase", "rock_permeability": 1e-15, "bc_top_pressure_w": 0}
FRACTURED = FLOW | {"fractures": "flat", "fracture_aperture": 1e-4, "fracture_transmissibility": 1}
SHORT = DRYING | {"time_end": "10min"}

IDLE = [
    (CONTACT | {"fractures": None}, "-fracture_friction has no effect: -fractures lists no"),
    (CONTACT | {"fractures": "flat", "fracture_steep_friction": 1}, "steep is not in -fractures"),
    (CONTACT | {"output_times": 5, "time_step": 1}, "-output_times and -time_step have no effect"),
    (CONTACT | {"bc_left_load": "6MPa*(1+t)"}, "-bc_left_load: t is 0 throughout"),
    (CONTACT | {"time_end": 1, "time_step": 1, "output_times": "1,3"}, "no effect at 3 s"),
    (CONTACT | {"viscosity_w": 1}, "-viscosity_w has no effect: -physics is mechanics"),
    (CONTACT | {"gravity": "0,-10"}, "-gravity has no effect: -rock_density is 0"),
    (CONTACT | {"group_spare": "x>0"}, "-group_spare has no effect"),
    (CONTACT | {"rock_clay_young": 1e9, "rock_cap_young": 1e9}, "-rock_young has no effect"),
    (CONTACT | {"log_view": True}, "-log_view has no effect: PETSc takes it only as it starts"),
    (FRACTURED | {"fracture_pressure": 1}, "-fracture_pressure has no effect: with flow"),
    (FRACTURED | {"bc_left_fracture_pressure_w": 1}, "no fracture ends on the group left"),
    (CONTACT | {"rock_density": 2500}, "-rock_density has no effect: there is no -gravity"),
    (FLOW | {"molar_mass_w": 0.002}, "-molar_mass_w has no effect"),
    (FLOW | {"density_w": 900, "gravity": "0,-10"}, None),
    (CONTACT | {"bc_left_load": "6MPa*(1-z)"}, "-bc_left_load: z is 0 throughout"),
    (FLOW | {"group_a": "z<1 and x>0.5", "rock_a_permeability": 1e-14}, "-group_a: z is 0"),
    # No rule names these: the run just never reads them.
    (CONTACT | {"rock_biot_modulus": 1e9}, "-rock_biot_modulus has no effect"),
    (FRACTURED | {"fracture_flat_initial_pressure": 1, "mesh_join": False}, None),
    (SHORT | {"rock_capillary_exponent": 2}, "-rock_capillary_exponent has no effect"),
    (SHORT | {"rock_cap_residual_nw": 0.1, "output_times": 300}, None),
    (FLOW | {"flow_solver": "cpr", "flow_pc_type": "lu"}, "-flow_solver has no effect"),
    (CONTACT, None),
]


@pytest.mark.mpi
@pytest.mark.parametrize(("options", "expected"), IDLE, ids=[str(row[1]) for row in IDLE])
def test_exactly_the_idle_options_are_named(shared_path, options, expected):
    warnings = run(shared_path / "out", on_block(shared_path, options)).summary["warnings"]
    assert len(warnings) == bool(expected), warnings
    assert expected is None or expected in warnings[0]


@pytest.mark.parametrize(
    ("law", "table", "expected"),
    [
        ("fracture_relperm", "rock", "it needs -rock_relperm table"),
        ("rock_cap_relperm", "rock", None),
        ("fracture_layer_relperm", "fracture", None),
        ("fracture_relperm", "fracture_layer", None),
    ],
)
def test_a_table_without_its_law_is_named_before_the_solve(tmp_path, law, table, expected):
    path = write_text(tmp_path / "kr.csv", "sw,krw,krn\n0,0,1\n1,1,0\n")
    options = {law: "table", f"{law}_table": path, f"{table}_relperm_table": path, "max_steps": 0}
    warnings = run(tmp_path / "out", on_block(tmp_path, SHORT | options)).summary["warnings"]
    found = [text for text in warnings if "it needs" in text]
    assert found == ([f"-{table}_relperm_table has no effect: {expected}."] if expected else [])


def test_the_terminal_and_the_report_show_it_and_log_view_works_on_the_command_line(tmp_path):
    options = on_block(tmp_path, CONTACT | {"time_step": 1, "log_view": True})
    done = launch(options | {"output_dir": tmp_path / "out"})
    assert done.stderr.count("Warning") == 1
    assert "-time_step has no effect" in done.stderr
    assert "-time_step has no effect" in (tmp_path / "out" / "report.html").read_text()
    assert "StiffnessAssemble" in done.stdout


@pytest.mark.parametrize("name", ["pc_hypre_boomeramg_p_max", "pc_hypre_boomeramg_P_max"])
def test_petsc_names_ignore_case(name):
    with petsc_scope(MPI.COMM_SELF, {f"flow_{name}": "9"}):
        configure(PETSc.KSP().create(MPI.COMM_SELF), "flow_", {"pc_hypre_boomeramg_P_max": 4})
        assert PETSc.Options().getInt("flow_pc_hypre_boomeramg_P_max") == 9
        assert is_given("flow_pc_hypre_boomeramg_P_MAX")
    assert not is_given(f"flow_{name}")


@pytest.mark.mpi
def test_a_restart_lists_what_changed(shared_path):
    table = write_text(shared_path / "k.csv", "x,permeability\n0,1e-15\n1,2e-15\n")
    options = FRACTURED | {"rock_permeability": table, "time_end": 10, "time_step": 1}
    options = on_block(shared_path, options | {"rock_biot_modulus": "1GPa", "max_steps": 1})

    def warnings(changes):
        return run(shared_path / "out", options | changes).summary["warnings"]

    assert warnings({}) == []
    options["restart"] = True
    harmless = {"rock_biot_modulus": "1e9", "time_end": 20, "viscosity_w": "1cP"}
    assert warnings(harmless) == []
    write_text(table, "x,permeability\n0,1e-15\n1,3e-15\n")
    changed = {"viscosity_w": "2cP", "bc_top_pressure_w": None, "bc_left_pressure_w": 5}
    (warning,) = warnings(changed)
    assert warning.count(";") == 3
    assert "-rock_permeability has other data" in warning
    assert "-viscosity_w was 1cP, and is 2cP" in warning
    assert "-bc_top_pressure_w was 0, and is not given" in warning
    assert "-bc_left_pressure_w was not given, and is 5" in warning
    assert warnings(changed) == [warning]  # the results still span both models
    with pytest.raises(
        InputError, match="-physics was single_phase, and is mechanics,single_phase"
    ):
        warnings(CONTACT | {"fractures": "flat", "physics": "mechanics,single_phase"})


def test_a_checkpoint_of_the_first_format_is_compared_through_its_summary(tmp_path):
    shutil.copytree(Path(__file__).parent / "stored" / "format_1", tmp_path / "case")
    words = ["-options_file", tmp_path / "case" / "case.opts", "-restart", "-max_steps", 0]
    words += ["-output_dir", tmp_path / "case" / "results", "-output_report", "false"]
    words += ["-rock_young", "5e9", "-fracture_friction", 0.5]
    (warning,) = pmfrac.run(words, quiet=True).summary["warnings"]
    assert warning.endswith("changed the model: -fracture_friction was 0.4, and is 0.5.")
