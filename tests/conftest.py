"""Fixtures for every test, and the rules for running tests on several ranks."""

import gc
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from mpi4py import MPI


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


def pytest_collection(session):
    """Run the tests marked `mpi` on one rank too: pytest-mpi would skip them."""
    options = session.config.option
    options.with_mpi = not options.only_mpi


def pytest_collection_finish():
    """Every run ends with a collection of garbage, which need not search all that is loaded."""
    gc.freeze()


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
