"""When kernels are compiled, and where they are kept."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from mpi4py import MPI
from law import scaled
from pmfrac._compiled import Vector, compile_missing, kernel

@kernel
def last(values: Vector) -> float:
    return scaled(values[len(values) - 1])

compile_missing(MPI.COMM_WORLD)
print("result", last([1, 2]))
"""
LAW = "from pmfrac._compiled import routine\n@routine\ndef scaled(x):\n    return {} * x\n"


@pytest.fixture
def start(tmp_path):
    (tmp_path / "program.py").write_text(KERNEL)
    (tmp_path / "law.py").write_text(LAW.format(3))

    def run(*launcher, **variables):
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        done = subprocess.run(
            [*launcher, sys.executable, "-B", tmp_path / "program.py"],
            env=variables,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout, done.stderr

    return run


def test_one_rank_compiles_once_and_again_after_any_change(start, tmp_path):
    printed, said = start("mpiexec", "-n", "2")
    assert printed.count("6.0") == 2 and said.count("Compiling") == 1
    assert start() == ("result 6.0\n", "")

    for path in (tmp_path / "cache").rglob("*.nbc"):
        path.write_bytes(b"damaged")
    printed, said = start()
    assert "6.0" in printed and "cannot be used" in said
    assert "cannot be used" not in start()[1]

    (tmp_path / "law.py").write_text(LAW.format(40))
    printed, said = start()
    assert "80.0" in printed and "Compiling" in said


def test_a_folder_that_cannot_be_written_is_passed_over(start, tmp_path):
    beneath_a_file = str(tmp_path / "law.py" / "cache")
    printed, said = start(NUMBA_CACHE_DIR=beneath_a_file, XDG_CACHE_HOME=str(tmp_path))
    assert "6.0" in printed and str(tmp_path / "pmfrac" / "kernels") in said
    assert f"{beneath_a_file} cannot be written" in said


def test_static_contact_does_not_wait_for_numba():
    program = "import sys, pmfrac._running.run; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], timeout=300).returncode == 0
