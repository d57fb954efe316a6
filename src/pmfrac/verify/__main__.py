"""Run verification studies, and write a page of expected against measured values."""

import argparse
import inspect
import os
import shutil
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pmfrac._errors import InputError, SolverError

if TYPE_CHECKING:
    from pmfrac.verify._page import Outcome
    from pmfrac.verify._study import Study

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line. The status is 0 without a miss, 1 with one, and 2 for bad input."""
    parser = argparse.ArgumentParser(prog="python -m pmfrac.verify", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the studies (default: all)")
    parser.add_argument("--list", action="store_true", help="list the studies")
    parser.add_argument("--quick", action="store_true", help="run small versions")
    parser.add_argument(
        "--output", type=Path, default="out/verify", metavar="DIR", help="default: %(default)s"
    )
    parser.add_argument(
        "--reference", type=Path, metavar="DIR", help="published curves to compare with as well"
    )
    parser.add_argument(
        "--spoil", action="store_true", help="give each study a wrong input, which it must catch"
    )
    given = parser.parse_args(arguments)
    # NumPy and MPI are imported only after this.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    from mpi4py import MPI

    from pmfrac._running.command import fail

    try:
        return _verify(given)
    except Exception as error:
        return fail(MPI.COMM_WORLD, error)


def _verify(given: argparse.Namespace) -> int:
    from mpi4py import MPI

    from pmfrac._parallel.collective import on_root
    from pmfrac.verify._page import as_page, as_text, conclusion
    from pmfrac.verify._study import Study, find_studies
    from pmfrac.verify._wrong_inputs import WRONG_INPUTS

    comm, studies = MPI.COMM_WORLD, find_studies()

    def say(text: str) -> None:
        if comm.rank == 0:
            print(text, flush=True)

    if unknown := [name for name in given.names if name not in studies]:
        raise InputError(f"there is no study '{unknown[0]}'; choose from {', '.join(studies)}")
    if given.reference and not given.reference.is_dir():
        raise InputError(f"--reference: {given.reference} is not a folder")
    chosen = {name: studies[name] for name in given.names or studies}
    if given.list:
        for name, function in chosen.items():
            text = WRONG_INPUTS[function].description if given.spoil else _description(function)
            say(f"{name:{max(map(len, chosen))}}  {text.splitlines()[0]}")
        return 0
    page, outcomes = given.output / ("spoiled.html" if given.spoil else "verification.html"), []
    for function in chosen.values():
        folder = on_root(comm, lambda: _scratch_folder(given.output))
        wrong_input = WRONG_INPUTS[function] if given.spoil else None
        try:
            study = Study(folder, given.quick, given.reference, wrong_input)
            outcomes.append(_carry_out(function, study))
            comm.Barrier()  # others may still be reading
        finally:
            if comm.rank == 0:
                shutil.rmtree(folder, ignore_errors=True)
        say(as_text(outcomes[-1]))
    on_root(comm, lambda: page.write_text(as_page(outcomes), encoding="utf-8"))
    say(f"{conclusion(outcomes)} Open {page.absolute()}")
    return 1 if any(outcome.study.misses for outcome in outcomes) else 0


def _description(function: Callable[["Study"], None]) -> str:
    return inspect.getdoc(function) or function.__name__


def _scratch_folder(output: Path) -> Path:
    try:
        output.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix="runs_", dir=output)).absolute()
    except OSError as error:
        raise InputError(f"cannot write in {output}: {error.strerror}") from None


def _carry_out(function: Callable[["Study"], None], study: "Study") -> "Outcome":
    from mpi4py import MPI

    from pmfrac.verify._page import Outcome
    from pmfrac.verify._study import spoil

    started = time.perf_counter()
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
    return Outcome(function.__name__, _description(function), study, time.perf_counter() - started)


if __name__ == "__main__":
    sys.exit(main())
