"""Measure time, memory and iterations, and compare them with their targets."""

import argparse
import inspect
import json
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from pmfrac.benchmark._bench import Bench, RunError, hardware
from pmfrac.benchmark._cases import BENCHMARKS

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line. The status is 1 if a run fails, but 0 for a missed target."""
    parser = argparse.ArgumentParser(
        prog="python -m pmfrac.benchmark",
        description=__doc__,
        epilog="Start it without mpiexec: it launches each run with $MPIEXEC (default: mpiexec).",
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="the benchmarks (default: all)")
    parser.add_argument("--list", action="store_true", help="list the benchmarks")
    parser.add_argument("--quick", action="store_true", help="run small versions, with no reports")
    parser.add_argument(
        "--output", type=Path, default="out/benchmark", metavar="DIR", help="default: %(default)s"
    )
    given = parser.parse_args(arguments)
    if unknown := [name for name in given.names if name not in BENCHMARKS]:
        return _refuse(f"there is no benchmark '{unknown[0]}'; choose from {', '.join(BENCHMARKS)}")
    names = given.names or list(BENCHMARKS)
    if given.list:
        for name in names:
            print(f"{name:{max(map(len, names))}}  {_description(name)}")
        return 0
    print(", ".join(f"{name}: {value}" for name, value in hardware().items()))
    if given.quick:
        print("These are the quick sizes: the targets are meant for the full ones.")
    try:
        given.output.mkdir(parents=True, exist_ok=True)
        finished = [_carry_out(name, given.output, given.quick) for name in names]
    except OSError as error:
        return _refuse(f"cannot write in {given.output}: {error.strerror}")
    return 0 if all(finished) else 1


def _refuse(message: str) -> int:
    print(f"pmfrac: error: {message}", file=sys.stderr)
    return 2


def _description(name: str) -> str:
    return (inspect.getdoc(BENCHMARKS[name]) or name).splitlines()[0]


def _carry_out(name: str, output: Path, quick: bool) -> bool:
    """Run a benchmark, write its file, and tell whether all of its runs finished."""
    print(f"\n{name}: {_description(name)}", flush=True)
    failure = None
    with tempfile.TemporaryDirectory(prefix="runs_", dir=output) as folder:
        bench = Bench(Path(folder).absolute(), quick)
        try:
            BENCHMARKS[name](bench)
        except RunError as error:
            failure = str(error)
    for figure in bench.figures:
        print(f"  {figure}")
    if failure:
        print(f"  FAILED: {failure}", file=sys.stderr)
    path = output / f"{name}{'_quick' * quick}.json"
    record = {"name": name, "failure": failure, **bench.record()}
    path.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
    print(f"  Wrote {path}", flush=True)
    return failure is None


if __name__ == "__main__":
    sys.exit(main())
