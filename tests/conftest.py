"""Fixtures for every test, and the rules for running tests on several ranks."""

import gc
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from mpi4py import MPI


@pytest.fixture(autouse=True)
def shortcuts(request):
    """Outside the tests of those layers, mesh a script only once, and do not wait for the disk."""
    from shortcuts import mesh_once

    from pmfrac._mesh import reader

    with pytest.MonkeyPatch.context() as patch:
        if request.path.parent.name not in ("mesh", "mesher"):
            patch.setitem(reader._READERS, ".geo", mesh_once)
        if request.path.parent.name != "output":
            patch.setattr(os, "fsync", lambda _: None)
        yield


@pytest.fixture
def shared_path(tmp_path):
    """A temporary folder that is the same on all ranks."""
    return Path(MPI.COMM_WORLD.bcast(tmp_path))


def pytest_sessionstart():
    """Let tests start mpiexec, which fails if it inherits the variables that MPI_Init set."""
    if MPI.COMM_WORLD.size == 1:
        # They were set in C, so os.environ does not show them.
        for entry in subprocess.check_output(["env", "-0"]).split(b"\0")[:-1]:
            name = entry.partition(b"=")[0]
            if name not in os.environb:
                os.unsetenv(name)


@pytest.hookimpl(wrapper=True)
def pytest_collection(session):
    """Run the tests marked `mpi` on one rank too: pytest-mpi would skip them."""
    options = session.config.option
    options.with_mpi = not options.only_mpi
    gc.disable()  # imports make many objects and no garbage
    try:
        return (yield)
    finally:
        gc.enable()


def pytest_sessionfinish(session, exitstatus):
    """A choice of tests, as by -k, need not include any for several ranks."""
    if MPI.COMM_WORLD.size > 1 and exitstatus == pytest.ExitCode.NO_TESTS_COLLECTED:
        session.exitstatus = pytest.ExitCode.OK


def pytest_exception_interact(report):
    """End all ranks at the first failure, since the others may be waiting for this one."""
    comm = MPI.COMM_WORLD
    if comm.size == 1:
        return
    # Ranks usually fail together. The lowest goes first, so that there is one report.
    time.sleep(2 * comm.rank)
    print(
        f"\nFAILED on rank {comm.rank} of {comm.size}: {report.nodeid}",
        report.longreprtext,
        report.capstdout,
        report.capstderr,
        sep="\n",
        file=sys.stderr,
        flush=True,
    )
    comm.Abort(1)
