"""What a user sees on the terminal, and the exit status."""

import json
import subprocess
import sys

import pytest
from small_cases import CONTACT, DRYING, command, launch, on_block


def test_help_lists_our_options():
    done = launch(["-help"], ranks=2)
    assert done.returncode == 0
    assert done.stdout.count("-contact_method") == 1


def test_a_run_from_a_file_with_petsc_s_options(tmp_path):
    options = on_block(
        tmp_path, DRYING | {"mesh": "block2.geo", "flow_snes_monitor": "", "time_end": "30min"}
    )
    (tmp_path / "my case.opts").write_text(
        "".join(f"-{name} {value}\n" for name, value in options.items())
    )
    words = command(["-options_file", "my case.opts", "-log_view"], ranks=2)
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    for expected in ("SNES Function norm", "FlowJacobian", "100%", "left", "report.html"):
        assert expected in done.stdout
    folder = tmp_path / "out" / "my case"
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["status"], summary["ranks"], summary["steps"]) == ("finished", 2, 3)
    assert summary["options"]["rock_young"] == "5GPa"
    for name in ("history.csv", "fractures.csv", "solution.xdmf", "solution.h5", "report.html"):
        assert (folder / name).stat().st_size > 0


def test_check_draws_without_solving(tmp_path):
    done = launch(
        on_block(tmp_path, DRYING | {"check": True, "output_dir": tmp_path / "out"}), ranks=2
    )
    assert done.returncode == 0
    assert (tmp_path / "out" / "check.png").read_bytes().startswith(b"\x89PNG")
    assert not (tmp_path / "out" / "history.csv").exists()


@pytest.mark.parametrize(
    "changes, status, cause",
    [
        ({"options_file": "absent.opts"}, 2, "absent.opts"),
        ({"bc_roof_ux": 0}, 2, "roof"),
        (
            {"contact_solver": "direct", "contact_pc_factor_mat_solver_type": "nonesuch"},
            2,
            "nonesuch",
        ),
        ({"contact_snes_max_it": 1}, 1, "contact solver failed"),
    ],
)
def test_one_message_and_the_same_status_on_every_rank(tmp_path, changes, status, cause):
    words = command(on_block(tmp_path, CONTACT | changes | {"output_dir": tmp_path / "out"}))
    reporting = ["mpiexec", "-n", "2", "sh", "-c", '"$@"; echo status $?', "sh", *words]
    done = subprocess.run(reporting, capture_output=True, text=True, timeout=120)
    assert done.stdout.count(f"status {status}") == 2
    assert done.stderr.count("pmfrac: error") == 1
    assert cause in done.stderr
    assert "Traceback" not in done.stderr


def test_an_unexpected_error_on_one_rank_ends_them_all(tmp_path):
    script = """
import sys
from mpi4py import MPI
from pmfrac._running.command import main
from pmfrac._mesh import simplex
def exhausted(corners):
    raise MemoryError
if MPI.COMM_WORLD.rank == 1:
    simplex.measures = exhausted
sys.exit(main(sys.argv[1:]))
"""
    words = command(on_block(tmp_path, CONTACT | {"output_dir": tmp_path / "out"}))[3:]
    done = subprocess.run(
        ["mpiexec", "-n", "2", sys.executable, "-c", script, *words],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 1
    assert done.stderr.count("out of memory") == 1
