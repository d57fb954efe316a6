"""Run verification studies, and write a page of expected against measured values."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from pmfrac._errors import InputError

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
    parser.add_argument(
        "--jobs", type=int, default=1, metavar="N", help="run so many studies at a time"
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
    from pmfrac.verify._jobs import Orders, description, one_by_one, side_by_side
    from pmfrac.verify._page import as_page, as_text, conclusion
    from pmfrac.verify._study import find_studies
    from pmfrac.verify._wrong_inputs import WRONG_INPUTS

    comm, studies = MPI.COMM_WORLD, find_studies()

    def say(text: str) -> None:
        if comm.rank == 0:
            print(text, flush=True)

    if unknown := [name for name in given.names if name not in studies]:
        raise InputError(f"there is no study '{unknown[0]}'; choose from {', '.join(studies)}")
    if given.reference and not given.reference.is_dir():
        raise InputError(f"--reference: {given.reference} is not a folder")
    if given.jobs < 1:
        raise InputError("--jobs must be 1 or more")
    if given.jobs > 1 and comm.size > 1:
        raise InputError("--jobs starts processes of its own, so run it without mpiexec")
    chosen = {name: studies[name] for name in given.names or studies}
    if given.list:
        for name, function in chosen.items():
            text = WRONG_INPUTS[function].description if given.spoil else description(function)
            say(f"{name:{max(map(len, chosen))}}  {text.splitlines()[0]}")
        return 0
    page, outcomes = given.output / ("spoiled.html" if given.spoil else "verification.html"), []
    functions = list(chosen.values())
    orders = Orders(given.output, given.quick, given.reference, given.spoil)
    for outcome in (
        one_by_one(functions, orders)
        if given.jobs == 1
        else side_by_side(functions, orders, given.jobs)
    ):
        outcomes.append(outcome)
        say(as_text(outcome))
    on_root(comm, lambda: page.write_text(as_page(outcomes), encoding="utf-8"))
    say(f"{conclusion(outcomes)} Open {page.absolute()}")
    return 1 if any(outcome.study.misses for outcome in outcomes) else 0


if __name__ == "__main__":
    sys.exit(main())
