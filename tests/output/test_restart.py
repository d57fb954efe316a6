"""However a run ends, its files are whole, and a restart loses and repeats no row."""

import errno
import os
import resource
import shutil
import signal
import time
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_array_equal
from output.synthetic import Run, history_row
from output.test_results import assert_holds
from output.test_xdmf import listed_times

from pmfrac import InputError
from pmfrac._output.results import Results
from pmfrac._output.writer import ResultWriter
from pmfrac._parallel import collective
from pmfrac._parallel.collective import on_root

WORLD = MPI.COMM_WORLD


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir() if path.is_file()}


def assert_unbroken(directory, run, last_step):
    outputs = range(0, last_step + 1, 2)
    assert_holds(Results(directory), run, range(last_step + 1), outputs)
    assert listed_times(directory)["fractures"] == [step / 3 for step in outputs]


def resume(run, directory, state):
    with ResultWriter(run.comm, directory, restart=True) as writer:
        return writer.resume(run.geometry, state)


@pytest.mark.mpi
@pytest.mark.partition
@pytest.mark.parametrize("stop_at", [4, 5])
def test_a_stopped_run_goes_on_with_other_ranks(shared_path, monkeypatch, stop_at):
    monkeypatch.setattr(collective, "PIECE_ROWS", 30)
    on_root(WORLD, lambda: Run().simulate(shared_path, 8, stop_at=stop_at))
    assert_holds(Results(shared_path), Run(), range(stop_at + 1), sorted({0, 2, 4, stop_at}))
    WORLD.barrier()
    run = Run(WORLD)
    state = run.state(0)
    assert resume(run, shared_path, state) == {"step": stop_at}
    for name, (_, values) in run.state(stop_at).arrays.items():
        assert_array_equal(state.arrays[name][1], values)
    run.simulate(shared_path, 8, restart=True)
    assert_unbroken(shared_path, run, 8)
    assert not list(shared_path.glob("previous*"))


@pytest.mark.mpi
@pytest.mark.partition
def test_another_case_is_refused_and_nothing_changes(shared_path):
    run = Run(WORLD)
    run.simulate(shared_path, 4, stop_at=1)
    before, state = contents(shared_path), run.state(0)
    with pytest.raises(InputError, match="another mesh"):
        resume(run, shared_path, replace(state, mesh_fingerprint="other"))
    with pytest.raises(InputError, match="other physics.* in displacement, state"):
        resume(run, shared_path, replace(state, arrays={"slip": state.arrays["slip"]}))
    assert contents(shared_path) == before


def make_newer(directory):
    with h5py.File(directory / "checkpoint.h5", "r+") as file:
        file.attrs["format_version"] = 3


def flip_a_bit(directory):
    with h5py.File(directory / "checkpoint.h5") as file:
        offset = file["arrays/slip"].id.get_chunk_info(0).byte_offset
    content = bytearray((directory / "checkpoint.h5").read_bytes())
    content[offset] ^= 1
    (directory / "checkpoint.h5").write_bytes(content)


def save_from_a_spreadsheet(directory):
    path = directory / "history.csv"
    path.write_bytes(path.read_bytes().replace(b",", b";"))


@pytest.mark.mpi
@pytest.mark.partition
@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (shutil.rmtree, "no checkpoint"),
        (lambda directory: (directory / "checkpoint.h5").unlink(), "no checkpoint"),
        (lambda directory: os.truncate(directory / "checkpoint.h5", 900), "damaged"),
        (flip_a_bit, "damaged"),
        (make_newer, "format version 3"),
        (save_from_a_spreadsheet, "history.csv .* changed since the checkpoint"),
        (lambda directory: os.truncate(directory / "solution.h5", 900), "solution.h5 .* changed"),
    ],
)
def test_a_folder_that_cannot_be_continued_is_refused(shared_path, harm, message):
    run = Run(WORLD)
    run.simulate(shared_path / "out", 1)
    on_root(WORLD, lambda: harm(shared_path / "out"))
    with pytest.raises(InputError, match=message):
        run.simulate(shared_path / "out", 2, restart=True)


def test_a_checkpoint_alone_restarts_and_says_what_is_missing(tmp_path):
    run = Run()
    run.simulate(tmp_path / "first", 3)
    (tmp_path / "second").mkdir()
    shutil.copy(tmp_path / "first/checkpoint.h5", tmp_path / "second")
    run.simulate(tmp_path / "second", 6, restart=True)
    results = Results(tmp_path / "second")
    assert_holds(results, run, [4, 5, 6], [4, 6])
    assert "history.csv" in results.summary["warnings"][0]


def test_the_stored_files_of_format_1_open_and_restart(tmp_path):
    directory = Path(shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "out"))
    results, run = Results(directory), Run(divisions=2)
    assert results.summary == {"format_version": 1, "status": "stopped"}
    assert_array_equal(results.times, [0, 1 / 3])
    assert_array_equal(results.rock_field("stress"), run.cell_fields(1 / 3)["stress"])
    assert_array_equal(results.fractures["size"], np.full(8, 0.25))
    state = run.state(0)
    assert resume(run, directory, state) == {"step": 1}
    rows, displacement = state.arrays["displacement"]
    assert_array_equal(displacement, run.node_fields(1 / 3)["displacement"][rows.positions])
    run.simulate(directory, 2, restart=True)
    assert_array_equal(Results(directory).history["step"], [0, 1, 2])
    assert listed_times(directory)["rock"] == [0, 2 / 3]


def start_child(action):
    child = os.fork()
    if not child:
        try:
            action()
            os._exit(0)
        finally:
            os._exit(1)
    return child


def was_killed(child):
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, -signal.SIGKILL)
    return code != 0


def assert_readable(directory):
    for path in directory.glob("*.csv"):
        lines = path.read_text().splitlines(keepends=True)
        assert {(line.count(","), line[-1]) for line in lines} == {(lines[0].count(","), "\n")}
    if (directory / "solution.h5").exists():
        assert Results(directory).rock_field("stress").shape[1] == 6
    if (directory / "solution.xdmf").exists():
        assert listed_times(directory)["rock"][0] == 0


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("layout", ["single", "parts"])
def test_twenty_kills_at_random_moments(tmp_path, layout):
    run = Run(layout=layout)
    with ResultWriter(run.comm, tmp_path, restart=False):
        pass  # as a run killed during its set-up leaves the folder
    for delay in np.random.default_rng(1).uniform(0, 0.12, 20):
        child = start_child(lambda: run.simulate(tmp_path, 10**6, restart=True))
        time.sleep(delay)
        os.kill(child, signal.SIGKILL)
        assert was_killed(child)
        assert_readable(tmp_path)
    history = tmp_path / "history.csv"
    last_step = len(history.read_text().splitlines()) if history.exists() else 1
    run.simulate(tmp_path, last_step, restart=True)
    assert_unbroken(tmp_path, run, last_step)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    ("stopped_before", "layout"), [(False, "single"), (True, "single"), (True, "parts")]
)
def test_a_kill_between_two_renames(tmp_path, stopped_before, layout):
    run = Run(divisions=2, layout=layout)

    def die_at(directory, count):
        real, remaining = Path.replace, iter(range(count, -1, -1))

        def replace_or_die(source, target):
            if not next(remaining):
                os.kill(os.getpid(), signal.SIGKILL)
            return real(source, target)

        Path.replace = replace_or_die
        run.simulate(directory, 2, restart=stopped_before)

    for count in range(1, 100, 3):
        directory = tmp_path / str(count)
        if stopped_before:
            run.simulate(directory, 2, stop_at=1)
        if not was_killed(start_child(lambda: die_at(directory, count))):  # noqa: B023
            break
        assert_readable(directory)
        run.simulate(directory, 2, restart=True)
        assert_unbroken(directory, run, 2)
    assert 10 < count < 97


@pytest.mark.mpi
@pytest.mark.partition
@pytest.mark.parametrize("largest_file", [100, 20_000, 70_000])
def test_a_write_that_the_system_refuses_ends_all_ranks_and_can_be_resumed(
    shared_path, largest_file
):
    run = Run(WORLD)
    run.simulate(shared_path, 1)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with ResultWriter(WORLD, shared_path, restart=True) as writer:
        writer.resume(run.geometry, run.state(0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, limits[1]))
        try:
            with pytest.raises(InputError, match="Cannot write to the output folder.*too large"):
                for step in range(2, 20):
                    writer.add_history(history_row(step))
                    writer.add_snapshot(run.snapshot(step / 3))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        with pytest.raises(InputError, match="too large"):  # it would skip the lost rows
            writer.write_checkpoint(run.state(step))
    assert_readable(shared_path)
    WORLD.barrier()
    run.simulate(shared_path, 4, restart=True)
    assert_unbroken(shared_path, run, 4)


@pytest.mark.mpi
@pytest.mark.partition
def test_a_full_disk_is_named_and_the_last_checkpoint_stays(shared_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    run = Run(WORLD)
    run.simulate(shared_path, 1)
    with ResultWriter(WORLD, shared_path, restart=True) as writer, monkeypatch.context() as patch:
        writer.resume(run.geometry, run.state(0))
        patch.setattr(os, "fsync", full)
        with pytest.raises(InputError, match="disk or your quota is full"):
            writer.write_checkpoint(run.state(2))
    assert resume(run, shared_path, run.state(0)) == {"step": 1}
