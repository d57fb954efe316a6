"""Fixtures for every test."""

from pathlib import Path

import pytest


@pytest.fixture
def shared_path(tmp_path):
    """A temporary folder that is the same on all ranks."""
    from mpi4py import MPI

    return Path(MPI.COMM_WORLD.bcast(tmp_path))
