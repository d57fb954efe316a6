"""What a run changes in Open MPI's start, binding and waiting, and that the user's settings win."""

import ctypes
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from mpi4py import MPI

from pmfrac._mesh.formats import worker
from pmfrac._running import open_mpi, waiting


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """A workstation with no settings and no fast network, and its file of parameters."""
    for name in list(os.environ):
        if name.startswith(("OMPI_", "PMI")) or name in open_mpi._BATCH_JOBS:
            monkeypatch.delenv(name)
    monkeypatch.setenv("OMPI_MCA_mca_base_param_files", str(tmp_path / "parameters"))
    monkeypatch.setattr(open_mpi, "_DEVICES", {"absent": "no-such-device", "present": "null"})
    return tmp_path / "parameters"


@pytest.mark.parametrize(
    ("variables", "parameters", "expected"),
    [
        ({}, "", "^absent"),
        ({}, "# mtl = x\nmtl_x = 1\nmtl = ^ofi  # slow", "^ofi,absent"),
        ({}, "mtl = ofi", None),
        ({"OMPI_MCA_mtl": "^ofi"}, "", "^ofi"),
        ({"SLURM_JOB_ID": "1"}, "", None),
        ({"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_LOCAL_SIZE": "2"}, "", None),
    ],
)
def test_only_absent_networks_are_left_out(machine, monkeypatch, variables, parameters, expected):
    machine.write_text(parameters)
    monkeypatch.delitem(sys.modules, "mpi4py.MPI")
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    before = dict(os.environ)
    with open_mpi.quick_start(may_spawn=True):
        assert dict(os.environ).get("OMPI_MCA_mtl") == expected
        assert os.environ.keys() - before.keys() <= {"OMPI_MCA_mtl"}
    assert os.environ == before


@pytest.mark.parametrize(
    ("variables", "bound", "is_freed"),
    [
        ({}, {1}, True),
        ({}, {2, 3}, True),  # the two threads of the second core
        ({}, {5}, False),  # by taskset
        ({"OMPI_MCA_hwloc_base_binding_policy": "core"}, {1}, False),
        ({"PBS_JOBID": "1"}, {1}, False),
    ],
)
def test_only_a_default_binding_is_undone(machine, monkeypatch, variables, bound, is_freed):
    launch = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_LOCAL_SIZE": "2"}
    launch |= {"OMPI_COMM_WORLD_RANK": "1", "OMPI_MCA_orte_bound_at_launch": "1"}
    for name, value in (launch | variables).items():
        monkeypatch.setenv(name, value)
    cores = {0: bound, os.getppid(): set(range(8))}
    monkeypatch.setattr(os, "sched_getaffinity", cores.get, raising=False)
    monkeypatch.setattr(os, "sched_setaffinity", cores.__setitem__, raising=False)
    with open_mpi.on_any_core():
        assert cores[0] == (set(range(8)) if is_freed else bound)
    assert cores[0] == bound


def test_a_rank_sleeps_only_in_a_long_wait_on_a_core_that_is_in_demand():
    now, queued = 0.0, 0.0
    rank = waiting.Waiting(lambda: queued, now)

    def wait(seconds, queueing):
        """Poll every 10 us after some work, and give the sleeps."""
        nonlocal now, queued
        now, sleeps = now + 1e-3, []
        for _ in range(round(seconds / 1e-5)):
            now, queued = now + 1e-5, queued + queueing * 1e-5
            sleeps.append(rank.pause(now))
            rank.last_poll = now
        return sleeps

    assert not any(wait(0.3, queueing=0.02))
    assert 0 < wait(0.1, queueing=0.5)[-1] <= 1e-3
    assert not any(wait(2e-5, queueing=0.5))
    assert 0 < max(wait(4e-4, queueing=0.5)) < 1e-4
    assert not wait(0.3, queueing=0)[-1]


@pytest.mark.mpi
@pytest.mark.parametrize("yielding", [None, "0"])
def test_open_mpi_asks_a_waiting_rank_unless_the_user_has_chosen(monkeypatch, yielding):
    comm, polls = MPI.COMM_WORLD, []
    monkeypatch.setattr(waiting, "setting", lambda _: yielding)
    monkeypatch.setattr(waiting.Waiting, "pause", lambda _, now: polls.append(now) or 1e-4)

    def wait_for_rank_0():
        polls.clear()
        comm.Barrier()
        time.sleep(0.1 * (comm.rank == 0))
        comm.Barrier()
        return comm.allreduce(len(polls))

    is_possible = (
        comm.size > 1
        and open_mpi.is_on_one_machine()
        and hasattr(ctypes.CDLL(MPI.__file__), "opal_progress")
        and Path("/proc/thread-self/schedstat").exists()
    )
    with waiting.sleeping_when_crowded(comm):
        assert bool(wait_for_rank_0()) == (is_possible and yielding is None)
    assert not wait_for_rank_0()


def test_a_mesh_that_was_asked_for_early_is_not_given_for_another(tmp_path):
    for width in (1, 2):
        (tmp_path / f"{width}.geo").write_text(
            f'SetFactory("OpenCASCADE");\nRectangle(1) = {{0, 0, 0, {width}, 1}};\n'
        )
    worker.prepare(tmp_path / "1.geo")
    assert worker.read_apart(tmp_path / "2.geo").points[:, 0].max() == 2
    worker.prepare(tmp_path / "1.geo")
    assert worker.read_apart(tmp_path / "1.geo").points[:, 0].max() == 1


def test_commands_without_mpiexec_start_side_by_side_and_leave_no_folder(tmp_path):
    command, environment = [sys.executable, "-m", "pmfrac"], os.environ | {"TMPDIR": str(tmp_path)}
    children = [subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) for _ in "ab"]
    assert [child.wait() for child in children] == [0, 0]
    assert not list(tmp_path.glob("pmfrac.*"))
