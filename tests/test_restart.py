"""A run that is stopped, killed or cut short goes on to the results of an unbroken one."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from output.reports import Page
from small_cases import DRYING, assert_same_table, command, launch, on_block, run, run_alone

from pmfrac import InputError, Results
from pmfrac._coupling.stepper import Stepper
from pmfrac._errors import SolveFailure
from pmfrac._output.writer import ResultWriter
from pmfrac.examples import data_folder

# Slip goes back and forth, so that losing its history would show.
CYCLING = DRYING | {
    "bc_left_load": "6e6 + 2e6*sin(t/8000)",
    "fracture_layer_width": "1mm",
    "fracture_layer_porosity": 0.2,
    "output_times": "1hour,10hour",
    "probe_line": "0,1,1,2,5",
    "output_report": False,
}
# These are counts, or at the level of the solvers' tolerances.
NOISE = (
    *(f"{kind}_balance_{phase}" for kind in ("volume", "mass") for phase in ("w", "nw")),
    *(f"{name}_iterations" for name in ("contact", "flow", "coupling")),
)


def assert_same_run(results, unbroken, columns=None):
    assert results.summary["status"] == "finished"
    np.testing.assert_array_equal(results.times, unbroken.times)
    expected = {name: unbroken.history[name] for name in columns or unbroken.history}
    assert_same_table(results.history, expected, 1e-5, skip=NOISE)
    assert_same_table(results.fractures, unbroken.fractures, 1e-5)
    field = "displacement"
    assert_same_table({field: results.rock_field(field)}, {field: unbroken.rock_field(field)}, 1e-5)


@pytest.mark.mpi
@pytest.mark.partition
@pytest.mark.parametrize(
    "changes",
    [
        {"flow_scheme": "tpfa"},
        {"flow_scheme": "hfv", "contact_solver": "multigrid"},
        {"physics": "mechanics"},
    ],
    ids=["tpfa", "hfv", "contact"],
)
def test_from_one_rank_to_all_and_back(shared_path, changes):
    options = on_block(shared_path, CYCLING | changes)
    unbroken = run_alone(shared_path / "unbroken", options)
    first = run_alone(shared_path / "broken", options | {"max_steps": 4})
    assert (first.summary["status"], first.summary["steps"]) == ("stopped", 4)
    assert first.history["slip_fraction"][-1] > 0
    run(shared_path / "broken", options | {"restart": True, "max_steps": 4})
    resumed = run_alone(shared_path / "broken", options | {"restart": True})
    assert_same_run(resumed, unbroken)
    assert_same_table(resumed.probe("line"), unbroken.probe("line"), 1e-5)


@pytest.mark.mpi
@pytest.mark.partition
def test_a_run_in_parts_has_the_same_results_and_report(shared_path):
    options = on_block(shared_path, CYCLING | {"time_end": "2hour", "output_report": True})
    options |= {"output_times": "1hour"}
    parts = options | {"output_layout": "parts", "output_group": 1}
    unbroken = run_alone(shared_path / "unbroken", options)
    run(shared_path / "broken", parts | {"max_steps": 2, "output_report": False})
    resumed = run(shared_path / "broken", options | {"restart": True, "output_group": 2})
    assert_same_run(resumed, unbroken)
    assert (unbroken.summary["format_version"], resumed.summary["format_version"]) == (1, 2)
    assert resumed.summary["warnings"] == unbroken.summary["warnings"]
    one, other = (
        Page((each.directory / "report.html").read_text()) for each in (resumed, unbroken)
    )
    assert one.cards == other.cards


def test_a_restart_prints_what_it_cannot_keep(tmp_path):
    folder = tmp_path / "results"
    options = on_block(tmp_path, CYCLING) | {"output_dir": folder, "max_steps": 1}
    with ResultWriter(MPI.COMM_SELF, folder, restart=False):
        pass  # a run that ends in its set-up
    first = launch(options | {"restart": True, "output_layout": "parts"}, ranks=2)
    assert first.stderr.count("starting from time 0") == 1
    (folder / "solution.h5").unlink()
    second = launch(options | {"restart": True})
    assert "Warning: Missing at the restart, and begun anew: solution.h5" in second.stderr
    assert "-output_layout parts" in second.stdout


def test_the_tunnel_from_two_ranks_to_three(tmp_path):
    options = {
        "options_file": data_folder() / "options" / "tunnel.opts",
        "time_end": "12min",
        "output_report": False,
    }
    broken = options | {"output_dir": tmp_path / "broken"}
    assert launch(broken | {"max_steps": 3}, ranks=2).returncode == 0
    assert Results(tmp_path / "broken").history["slip_fraction"][-1] > 0
    assert launch(broken | {"restart": True}, ranks=3).returncode == 0
    assert_same_run(Results(tmp_path / "broken"), run(tmp_path / "unbroken", options))


@pytest.mark.mpi
def test_a_finished_run_can_be_extended_but_not_on_another_mesh(shared_path):
    options = on_block(shared_path, CYCLING)
    run(shared_path / "broken", options | {"time_end": "10hour"})
    with pytest.raises(InputError, match="mesh"):
        run(shared_path / "broken", options | {"restart": True, "mesh_refine": 1})
    with pytest.raises(InputError, match="fractures"):
        run(shared_path / "broken", options | {"restart": True, "fractures": "steep,flat"})
    assert_same_run(
        run(shared_path / "broken", options | {"restart": True}),
        run(shared_path / "unbroken", options),
    )


@pytest.mark.mpi
def test_a_failed_step_is_halved_and_leaves_no_trace(shared_path, monkeypatch):
    steps = {"time_step_growth": 1, "time_end": "3hour", "output_times": None}
    options = on_block(shared_path, CYCLING | steps)
    direct = run(shared_path / "direct", options | {"time_step": "1hour"})
    advance = Stepper.advance

    def fails_once_it_has_solved(self, step, guess, effort):
        state = advance(self, step, guess, effort)
        if step.length > 3600:
            raise SolveFailure("coupling", "on purpose")
        return state

    monkeypatch.setattr(Stepper, "advance", fails_once_it_has_solved)
    halved = run(shared_path / "halved", options | {"time_step": "2hour"})
    assert halved.summary["step_cuts"] == 1
    assert_same_table(halved.history, direct.history, 1e-5, skip=(*NOISE, "step_cuts"))
    assert_same_table(halved.fractures, direct.fractures, 1e-5)


def start_and_await_a_step(options, ranks=1):
    process = subprocess.Popen(command(options, ranks), stdout=subprocess.PIPE, text=True)
    for line in process.stdout:
        if line.startswith("step"):
            break
    return process


LONG = CYCLING | {"time_step_max": "10min"}


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    options = on_block(folder, LONG)
    return options, run(folder / "unbroken", options)


@pytest.mark.parametrize("number, ranks", [(signal.SIGTERM, 1), (signal.SIGUSR1, 2)])
def test_a_signal_stops_the_run_with_a_checkpoint(tmp_path, long_run, number, ranks):
    options, unbroken = long_run
    with start_and_await_a_step(options | {"output_dir": tmp_path}, ranks) as process:
        process.send_signal(number)
        process.communicate(timeout=120)
    assert process.returncode == 0
    assert Results(tmp_path).summary["status"] == "stopped"
    assert_same_run(run(tmp_path, options | {"restart": True}), unbroken)


# Each run is a fork of one process that has loaded the slowest libraries, but has not started MPI.
TWENTY_KILLS = """
import os, random, signal, sys, time
import h5py, scipy.sparse.csgraph, scipy.spatial, scipy.special
from numba.core.registry import cpu_target
from pmfrac._running.command import main

cpu_target.target_context.refresh()
delays = random.Random(0)
for kill in range(20):
    source, sink = os.pipe()
    if not (child := os.fork()):
        os.dup2(sink, 1)
        sys.exit(main(sys.argv[1:] + ["-restart"] * (kill > 0)))
    os.close(sink)
    with open(source) as printed:
        next(line for line in printed if line.startswith("step"))
        time.sleep(delays.uniform(0, 0.08))
        os.kill(child, signal.SIGKILL)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""


def test_twenty_kills(tmp_path, long_run):
    """With a checkpoint at every step, a good part of the time is spent writing."""
    options, unbroken = long_run
    words = command(options | {"output_dir": tmp_path, "checkpoint_steps": 1})[3:]
    statuses = subprocess.check_output([sys.executable, "-c", TWENTY_KILLS, *words], timeout=500)
    assert list(map(int, statuses.split())) == [-signal.SIGKILL] * 20
    assert_same_run(run(tmp_path, options | {"restart": True}), unbroken)


STORED = Path(__file__).parent / "stored" / "format_1"


@pytest.mark.mpi
def test_a_stored_run_of_format_1_opens_and_goes_on(shared_path):
    if MPI.COMM_WORLD.rank == 0:
        shutil.copytree(STORED / "results", shared_path / "resumed")
    MPI.COMM_WORLD.Barrier()
    stored = Results(STORED / "results")
    assert (stored.summary["format_version"], stored.summary["status"]) == (1, "stopped")
    # Its first steps were taken with this mean.
    options = {"options_file": STORED / "case.opts", "flow_face_conductivity": "harmonic"}
    resumed = run(shared_path / "resumed", options | {"restart": True})
    # Its history goes on with the columns that it has.
    assert_same_run(resumed, run(shared_path / "unbroken", options), list(stored.history))


def test_a_stored_run_of_format_1_goes_on_in_parts(tmp_path):
    stored = Results(STORED / "results")
    options = {"options_file": STORED / "case.opts", "flow_face_conductivity": "harmonic"}
    ends = []
    for layout in ("single", "parts"):
        shutil.copytree(STORED / "results", tmp_path / layout)
        changes = {"restart": True, "max_steps": 1, "output_layout": layout}
        ends.append(run(tmp_path / layout, options | changes))
    np.testing.assert_array_equal(ends[1].rock_field("stress", 0), stored.rock_field("stress", 0))
    np.testing.assert_array_equal(ends[1].rock_field("stress"), ends[0].rock_field("stress"))
    assert [each.summary["format_version"] for each in ends] == [1, 2]


@pytest.mark.mpi
def test_a_stored_run_keeps_the_scheme_that_was_chosen_for_it(shared_path):
    stored = STORED.with_name("format_1_automatic_scheme")
    if MPI.COMM_WORLD.rank == 0:
        shutil.copytree(stored / "results", shared_path / "resumed")
    MPI.COMM_WORLD.Barrier()
    options = {"options_file": stored / "case.opts"}
    assert "tpfa, with hfv" in run(shared_path / "new", options).summary["solvers"]["scheme"]
    run(shared_path / "resumed", options | {"restart": True, "max_steps": 1})
    resumed = run(shared_path / "resumed", options | {"restart": True})
    assert resumed.summary["solvers"]["scheme"] == "hfv"
    unbroken = run(shared_path / "unbroken", options | {"flow_scheme": "hfv"})
    assert_same_table(resumed.fractures, unbroken.fractures, 1e-8)
