"""Nothing in an output folder is lost, and only one run uses it."""

import errno
import fcntl
import os

import h5py
import pytest
from mpi4py import MPI
from output.synthetic import Run
from output.test_restart import assert_unbroken, contents

from pmfrac import InputError
from pmfrac._output import folder
from pmfrac._output.results import Results
from pmfrac._output.writer import ResultWriter

WORLD = MPI.COMM_WORLD


@pytest.mark.mpi
@pytest.mark.partition
def test_a_new_run_moves_the_earlier_one_only_when_it_begins(shared_path):
    run = Run(WORLD)
    for number in (1, 2):
        run.simulate(shared_path, number)
        earlier = contents(shared_path)
        with ResultWriter(WORLD, shared_path, restart=False) as writer:
            assert contents(shared_path) == earlier
            WORLD.barrier()
            line = writer.begin(run.geometry)
        assert line == f"Moved the earlier results to {shared_path}/previous_00{number}"
        assert contents(shared_path / f"previous_00{number}") == earlier
        assert not contents(shared_path)
        WORLD.barrier()


def test_a_users_files_survive(tmp_path):
    unrelated = ["notes.txt", "probe_measured.csv", "previous_001", "check.png"]
    clashing = ["history.csv", "solution.h5", "probe_line.csv"]
    for name in unrelated + clashing:
        (tmp_path / name).write_text(f"my {name}")
    Run().simulate(tmp_path, 0)
    assert "probe_line.csv" in Results(tmp_path).summary["warnings"][0]
    (tmp_path / "summary.json").write_text("my summary.json")
    Run().simulate(tmp_path, 2, restart=True)
    assert_unbroken(tmp_path, Run(), 2)
    Run().simulate(tmp_path, 0)
    for name in unrelated:
        assert (tmp_path / name).read_text() == f"my {name}"
    for name in [*clashing, "summary.json"]:
        assert f"my {name}".encode() in [path.read_bytes() for path in tmp_path.glob(f"*/{name}")]


def test_a_backup_made_of_hard_links_stays_as_it_was(tmp_path):
    Run().simulate(tmp_path / "out", 3, stop_at=1)
    before = contents(tmp_path / "out")
    for name in before:
        os.link(tmp_path / "out" / name, tmp_path / name)
    Run().simulate(tmp_path / "out", 6, restart=True)
    assert contents(tmp_path) == before


@pytest.mark.mpi
@pytest.mark.partition
def test_two_runs_cannot_share_a_folder(shared_path, monkeypatch):
    monkeypatch.setattr(folder, "LOCK_WAIT_SECONDS", 0)
    with (
        ResultWriter(WORLD, shared_path, restart=False),
        pytest.raises(InputError, match="Another run is using"),
    ):
        Run(WORLD).simulate(shared_path, 0)
    Run(WORLD).simulate(shared_path, 0)
    assert Results(shared_path).summary["status"] == "finished"


@pytest.mark.mpi
@pytest.mark.partition
def test_a_folder_that_cannot_be_made_is_refused(shared_path):
    (shared_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write to the output folder .*file/out"):
        Run(WORLD).simulate(shared_path / "file/out", 0)


def test_a_file_system_without_links_or_locks_still_serves(tmp_path, monkeypatch):
    def unsupported(*_, **__):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(os, "link", unsupported)
    monkeypatch.setattr(fcntl, "flock", unsupported)
    Run().simulate(tmp_path, 4)
    assert_unbroken(tmp_path, Run(), 4)
    assert "cannot be locked" in Results(tmp_path).summary["warnings"][0]


def test_a_growing_file_is_not_copied_whole_at_each_addition(tmp_path, monkeypatch):
    copied, real = [], h5py.Group.copy
    monkeypatch.setattr(h5py.Group, "copy", lambda *given: (copied.append(given[1]), real(*given)))
    Run().simulate(tmp_path, 10)
    assert copied == ["rock", "fractures", *(f"snapshots/{index}" for index in range(5))]
    assert {path.name for path in (tmp_path / ".pmfrac").iterdir()} == {"lock", "files.json"}
