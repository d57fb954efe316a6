"""Many runs from one script: each keeps its results, and SIGTERM ends the loop."""

import gc
import signal
import subprocess
import sys
import weakref

import numpy as np
import pytest
from mpi4py import MPI
from small_cases import CONTACT, on_block, run

from pmfrac import Results
from pmfrac._parallel import garbage
from pmfrac._parallel.petsc import petsc_scope


@pytest.mark.mpi
def test_runs_in_one_folder_keep_their_own_fields(shared_path):
    """With the loads and the pre-stress fixed, displacement goes as 1 / Young's modulus."""
    options, moduli = on_block(shared_path, CONTACT), (1e9, 2e9, 4e9)
    study = [run(shared_path / "out", options | {"rock_young": young}) for young in moduli]
    first = study[0].rock_field("displacement") * moduli[0]
    slip = study[0].fractures["slip"] * moduli[0]
    assert slip.max() > 0
    for results, young in zip(study, moduli, strict=True):
        scaled = results.rock_field("displacement") * young
        np.testing.assert_allclose(scaled, first, atol=1e-5 * np.abs(first).max())
        np.testing.assert_allclose(results.fractures["slip"] * young, slip, atol=1e-5 * slip.max())


STUDY = """
import signal, pmfrac
from mpi4py import MPI
from pmfrac._output.writer import ResultWriter

def signalled(self, row, add=ResultWriter.add_history):
    ResultWriter.add_history = add
    if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        signal.raise_signal(signal.SIGTERM)
    add(self, row)

ResultWriter.add_history = signalled
{setup}
for _ in range(2):
    status = pmfrac.run({options!r}, quiet=True).summary["status"]
    if MPI.COMM_WORLD.rank == 0:
        print(status)
"""
TRANSIENT = {"time_end": 3, "time_step": 1}
HANDLED = "signal.signal(signal.SIGTERM, lambda *_: print('handled'))"


@pytest.mark.parametrize(
    ("more", "setup", "ranks", "printed", "status"),
    [
        ({}, "", 1, [], "finished"),
        (TRANSIENT, "", 1, ["stopped"], "stopped"),
        (TRANSIENT, "", 2, ["stopped"], "stopped"),
        ({}, HANDLED, 1, ["handled", "finished", "finished"], "finished"),
    ],
)
def test_sigterm_ends_a_study(tmp_path, more, setup, ranks, printed, status):
    options = on_block(tmp_path, CONTACT | more | {"output_dir": tmp_path, "output_report": False})
    program = STUDY.format(setup=setup, options={key: str(each) for key, each in options.items()})
    launcher = ["mpiexec", "-n", str(ranks)] * (ranks > 1)
    ended = subprocess.run(
        [*launcher, sys.executable, "-c", program], capture_output=True, text=True, timeout=120
    )
    assert ended.stdout.split("---")[0].split() == printed
    assert ended.returncode in ([0] if setup else [-signal.SIGTERM, 128 + signal.SIGTERM])
    assert Results(tmp_path).summary["status"] == status
    assert (tmp_path / "checkpoint.h5").exists() == bool(more)
    assert (tmp_path / "previous_001").exists() == bool(setup)


class Cycle:
    def __init__(self):
        self.itself = self


STOPPED_IN_A_SOLVE = """
import signal, pmfrac
from pmfrac._parallel.newton import Newton

solve = Newton.solve
Newton.solve = lambda *arguments: (signal.raise_signal(signal.SIGUSR1), solve(*arguments))[1]
pmfrac.run({options}, quiet=True)
"""


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_an_uncaught_error_of_a_solve_ends_the_program_without_a_crash(tmp_path, solver):
    options = on_block(tmp_path, CONTACT | {"output_dir": tmp_path, "contact_solver": solver})
    program = STOPPED_IN_A_SOLVE.format(options={key: str(each) for key, each in options.items()})
    ended = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, timeout=120
    )
    assert ended.returncode == 1
    assert "SolverError: stopped on request" in ended.stderr.splitlines()[-1]


def test_a_run_frees_its_own_garbage_at_once_and_older_garbage_in_time(monkeypatch):
    monkeypatch.setattr(garbage, "_SECONDS_BETWEEN_WHOLE_SEARCHES", np.inf)
    held = Cycle()
    older = weakref.ref(held)
    with petsc_scope(MPI.COMM_WORLD, {}):
        del held
        own = weakref.ref(Cycle())
    assert own() is None and older() is not None
    monkeypatch.setattr(garbage, "_SECONDS_BETWEEN_WHOLE_SEARCHES", 0)
    with petsc_scope(MPI.COMM_WORLD, {}):
        pass
    assert older() is None


@pytest.mark.parametrize("is_frozen", [False, True])
def test_a_run_leaves_the_collector_as_the_program_had_it(is_frozen):
    held = Cycle()
    if is_frozen:
        gc.freeze()
    try:
        with petsc_scope(MPI.COMM_WORLD, {}):
            pass
        assert any(each is held for each in gc.get_objects()) != is_frozen
    finally:
        gc.unfreeze()
