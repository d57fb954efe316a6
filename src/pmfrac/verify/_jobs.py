"""Carry out studies: in this process, or side by side in processes of their own."""

import inspect
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

from pmfrac._errors import InputError, SolverError
from pmfrac._parallel.collective import on_root
from pmfrac.verify._page import Outcome
from pmfrac.verify._study import Study, find_studies, spoil
from pmfrac.verify._wrong_inputs import WRONG_INPUTS

Function = Callable[[Study], None]


@dataclass(frozen=True)
class Orders:
    """How every study is to be run."""

    output: Path
    quick: bool
    reference: Path | None
    is_spoiled: bool


def description(function: Function) -> str:
    return inspect.getdoc(function) or function.__name__


def one_by_one(functions: Sequence[Function], orders: Orders) -> Iterator[Outcome]:
    """Collective. All ranks run each study together."""
    comm = MPI.COMM_WORLD
    for function in functions:
        folder = on_root(comm, lambda: _scratch_folder(orders.output))
        try:
            outcome = _carry_out(function, folder, orders)
            comm.Barrier()  # others may still be reading
        finally:
            if comm.rank == 0:
                shutil.rmtree(folder, ignore_errors=True)
        yield outcome


def side_by_side(functions: Sequence[Function], orders: Orders, jobs: int) -> Iterator[Outcome]:
    """Run so many studies at a time, each on one rank, and give their outcomes in order."""
    pool = ThreadPoolExecutor(jobs)
    try:
        yield from pool.map(lambda function: _in_a_process(function, orders), functions)
    finally:
        pool.shutdown(cancel_futures=True)


def _in_a_process(function: Function, orders: Orders) -> Outcome:
    started, folder = time.perf_counter(), _scratch_folder(orders.output)
    try:
        # Not through a pipe: if the child ended first, PETSc would abort on the SIGPIPE.
        (folder / "orders").write_bytes(pickle.dumps((function.__name__, folder, orders)))
        with (folder / "orders").open("rb") as given:
            # Unlike the process's own environment, os.environ lacks what starting MPI has added.
            child = subprocess.run([sys.executable, "-m", __name__], stdin=given, env=os.environ)
        if child.returncode == 0:
            outcome: Outcome = pickle.loads((folder / "outcome").read_bytes())
            return outcome
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    record = Study(folder, orders.quick)
    record.holds(f"Every run finishes (the process ended with status {child.returncode})", False)
    return Outcome(function.__name__, description(function), record, time.perf_counter() - started)


def _scratch_folder(output: Path) -> Path:
    try:
        output.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix="runs_", dir=output)).absolute()
    except OSError as error:
        raise InputError(f"cannot write in {output}: {error.strerror}") from None


def _carry_out(function: Function, folder: Path, orders: Orders) -> Outcome:
    wrong_input = WRONG_INPUTS[function] if orders.is_spoiled else None
    started, study = time.perf_counter(), Study(folder, orders.quick, orders.reference, wrong_input)
    try:
        if study.wrong_input:
            study = spoil(function, study)
        else:
            function(study)
    except Exception as error:
        if not isinstance(error, InputError | SolverError):
            if MPI.COMM_WORLD.size > 1:
                raise  # it may be on one rank alone, which the others would wait for
            traceback.print_exc()
        study.wrong_input = None  # a run that fails is not a wrong input caught
        study.holds(f"Every run finishes ({error})", False)
    return Outcome(function.__name__, description(function), study, time.perf_counter() - started)


def _serve() -> None:
    name, folder, orders = pickle.load(sys.stdin.buffer)
    outcome = _carry_out(find_studies()[name], folder, orders)
    (folder / "outcome").write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    _serve()
