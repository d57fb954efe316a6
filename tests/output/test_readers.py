"""Results stay those of their run, and no reader sees a file change."""

import io
import pickle
import shutil
from pathlib import Path

import h5py
import pytest
from mpi4py import MPI
from output.synthetic import Run, history_row
from output.test_restart import assert_unbroken
from output.test_results import assert_holds

from pmfrac import InputError
from pmfrac._output import folder, solution
from pmfrac._output.results import Results
from pmfrac._output.writer import ResultWriter

WORLD = MPI.COMM_WORLD


@pytest.mark.mpi
@pytest.mark.partition
def test_results_follow_their_run_when_it_is_moved_aside(shared_path):
    run, opened = Run(WORLD), {}
    for steps in (4, 0, 2):
        run.simulate(shared_path, steps)
        opened[steps] = pickle.loads(pickle.dumps(Results(shared_path)))
    for steps, results in opened.items():
        assert_holds(results, run, range(steps + 1), range(0, steps + 1, 2))
    assert opened[0].directory == shared_path / "previous_002"


def test_results_of_the_first_release_are_followed_too(tmp_path):
    shutil.copytree(Path(__file__).parent / "format_1", tmp_path / "out")
    results, stored = Results(tmp_path / "out"), Results(Path(__file__).parent / "format_1")
    Run().simulate(tmp_path / "out", 4)
    assert (results.rock_field("stress") == stored.rock_field("stress")).all()
    assert results.history["time"].tolist() == stored.history["time"].tolist()


def test_results_whose_run_was_deleted_raise(tmp_path):
    Run().simulate(tmp_path, 2)
    results = Results(tmp_path)
    shutil.rmtree(tmp_path)
    Run().simulate(tmp_path, 2)
    for read in (lambda: results.history, lambda: results.rock_field("stress")):
        with pytest.raises(InputError, match="no longer in"):
            read()


def test_results_do_not_grow_with_a_restart(tmp_path):
    Run().simulate(tmp_path, 2)
    finished = Results(tmp_path)
    Run().simulate(tmp_path, 8, restart=True, stop_at=5)
    stopped = Results(tmp_path)
    Run().simulate(tmp_path, 8, restart=True)
    assert_holds(finished, Run(), range(3), [0, 2])
    assert stopped.history["step"].tolist() == list(range(6))
    for read in (lambda: stopped.fractures, lambda: stopped.rock_field("stress")):
        with pytest.raises(InputError, match="A restart .* dropped what it wrote at 1.66667 s"):
            read()


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_files_that_the_user_has_open_in_h5py(tmp_path, mode):
    Run().simulate(tmp_path, 2)
    with h5py.File(tmp_path / "solution.h5", mode), h5py.File(tmp_path / "checkpoint.h5", mode):
        assert_holds(Results(tmp_path), Run(), range(3), [0, 2])
        Run().simulate(tmp_path, 6, restart=True)
    assert_unbroken(tmp_path, Run(), 6)


def test_a_damaged_solution_is_named(tmp_path):
    Run().simulate(tmp_path, 2)
    (tmp_path / "solution.h5").write_text("not HDF5")
    assert len(Results(tmp_path).history["step"]) == 3
    with pytest.raises(InputError, match="solution.h5 is damaged"):
        Results(tmp_path).rock_field("stress")


@pytest.mark.parametrize("readers_are_seen", [True, False])
def test_a_slow_copy_is_the_file_as_it_was(tmp_path, monkeypatch, readers_are_seen):
    if not readers_are_seen:
        monkeypatch.setattr(folder, "has_readers", lambda path: None)
    run, path = Run(), tmp_path / "solution.h5"
    with ResultWriter(run.comm, tmp_path, restart=False) as writer:
        writer.begin(run.geometry)
        for time in range(3):
            writer.add_snapshot(run.snapshot(time))
        before = path.read_bytes()
        with path.open("rb", buffering=0) as source:
            copy = source.read(len(before) // 2)
            for time in range(3, 7):
                writer.add_snapshot(run.snapshot(time))
            copy += source.read()
    assert copy == before
    with h5py.File(io.BytesIO(copy)) as file:
        assert len(file["snapshots"]) == 3
    assert Results(tmp_path).times.tolist() == list(range(7))


@pytest.mark.mpi
@pytest.mark.partition
def test_whole_copies_become_rare_where_readers_cannot_be_seen(shared_path, monkeypatch):
    monkeypatch.setattr(folder, "has_readers", lambda path: None)
    monkeypatch.setattr(solution, "COPY_SHARE", 1e-9)
    monkeypatch.setattr(solution, "COPY_GROWTH", 2)
    run, shown = Run(WORLD), []
    with ResultWriter(WORLD, shared_path, restart=False) as writer:
        writer.begin(run.geometry)
        for step in range(7):
            writer.add_history(history_row(step))
            writer.add_snapshot(run.snapshot(step / 3))
            if step == 4:
                writer.write_checkpoint(run.state(step))
            shown.append(len(Results(shared_path).times))
            WORLD.barrier()
        writer.write_summary({})
    assert shown == [1, 2, 2, 4, 5, 5, 5]
    assert_holds(Results(shared_path), run, range(7), range(7))
