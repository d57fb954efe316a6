"""Measure time, memory and iterations, and compare them with their targets."""

import argparse
import inspect
import json
import math
import re
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pmfrac._errors import InputError
from pmfrac.benchmark._bench import Bench, Field
from pmfrac.benchmark._cases import BENCHMARKS, NEED_A_NETWORK
from pmfrac.benchmark._earlier import unpack, write_bytecode
from pmfrac.benchmark._field import survey
from pmfrac.benchmark._processes import RunError, hardware
from pmfrac.examples import data_folder

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line. The status is 1 if runs fail or disagree, but 0 for a missed target."""
    given = _parse(sys.argv[1:] if arguments is None else arguments)
    if unknown := [name for name in given.names if name not in BENCHMARKS]:
        return _refuse(f"there is no benchmark '{unknown[0]}'; choose from {', '.join(BENCHMARKS)}")
    names = given.names or list(BENCHMARKS)
    if given.list:
        for name in names:
            print(f"{name:{max(map(len, names))}}  {_description(name)}")
        return 0
    try:
        field = _field(given)
        if field is None and not given.names:
            print(f"Left out, for want of --network: {', '.join(NEED_A_NETWORK)}")
            names = [name for name in names if name not in NEED_A_NETWORK]
        given.output.mkdir(parents=True, exist_ok=True)
        return 0 if _carry_out_all(names, given, field) else 1
    except InputError as error:
        return _refuse(str(error))
    except OSError as error:
        return _refuse(f"cannot write in {given.output}: {error.strerror}")


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m pmfrac.benchmark",
        description=__doc__,
        epilog="Start it without mpiexec: it launches each run with $MPIEXEC (default: mpiexec).",
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="the benchmarks (default: all)")
    add("--list", action="store_true", help="list the benchmarks")
    add("--quick", action="store_true", help="run small versions, with no reports")
    add("--against", metavar="COMMIT", help="alternate each run with one of this commit")
    add("--pairings", type=int, metavar="N", help="of the runs in a ratio (default: 5; quick, 1)")
    add("--network", type=Path, metavar="FILE", help="fractures in 3D, as the mesher takes them")
    add("--box", type=_box, help="around them: xmin,ymin,zmin,xmax,ymax,zmax")
    add("--size", type=float, help="of the cells on them (default: a twentieth of the box)")
    add("--output", type=Path, default="out/benchmark", metavar="DIR", help="default: %(default)s")
    # argparse would take a box that starts with a minus sign for an option.
    given = parser.parse_args([re.sub(r"^(?=-[0-9.].*,)", " ", word) for word in arguments])
    for name in ("pairings", "size"):
        if (value := getattr(given, name)) is not None and not 0 < value < math.inf:
            parser.error(f"--{name} must be a positive number")
    return given


def _box(text: str) -> list[float]:
    with suppress(ValueError):
        if len(values := list(map(float, text.split(",")))) == 6:
            return values
    raise argparse.ArgumentTypeError("give xmin,ymin,zmin,xmax,ymax,zmax")


def _field(given: argparse.Namespace) -> Field | None:
    """Check the user's network now, and not after an hour of other benchmarks."""
    users = [name for name in given.names or BENCHMARKS if name in NEED_A_NETWORK]
    if given.network is None:
        if given.box or given.size:
            raise InputError("--box and --size go with --network")
        if given.names and users:
            raise InputError(f"{users[0]} needs --network, a file of fractures in 3D")
        return None
    if not users:
        raise InputError(f"--network is only for {' and '.join(NEED_A_NETWORK)}")
    field = Field(given.network.absolute(), given.box, given.size)
    survey(field)
    return field


def _carry_out_all(names: Sequence[str], given: argparse.Namespace, field: Field | None) -> bool:
    pairings = given.pairings or (1 if given.quick else 5)
    with tempfile.TemporaryDirectory(prefix="runs_", dir=given.output) as temporary:
        scratch, earlier = Path(temporary).absolute(), None
        if given.against is not None:
            earlier = unpack(data_folder(), given.against, scratch)
        write_bytecode(Path(__file__).parents[1])
        print(", ".join(f"{name}: {value}" for name, value in hardware().items()))
        if given.quick:
            print("These are the quick sizes: the targets are meant for the full ones.")
        finished = []
        for name in names:
            with tempfile.TemporaryDirectory(dir=scratch) as folder:
                bench = Bench(Path(folder), given.quick, pairings, earlier, field)
                finished.append(_carry_out(name, bench, given.output))
    return all(finished)


def _refuse(message: str) -> int:
    print(f"pmfrac: error: {message}", file=sys.stderr)
    return 2


def _description(name: str) -> str:
    return (inspect.getdoc(BENCHMARKS[name]) or name).splitlines()[0]


def _carry_out(name: str, bench: Bench, output: Path) -> bool:
    """Run a benchmark, write its file, and tell whether all of its runs finished."""
    print(f"\n{name}: {_description(name)}", flush=True)
    failure = None
    try:
        BENCHMARKS[name](bench)
    except RunError as error:
        failure = str(error)
    if bench.earlier and not bench.has_paired and not failure:
        bench.remarks.append("This benchmark has no run that --against pairs.")
    for line in (*bench.figures, *bench.remarks):
        print(f"  {line}")
    if failure:
        print(f"  FAILED: {failure}", file=sys.stderr)
    path = output / f"{name}{'_quick' * bench.quick}.json"
    record = {"name": name, "failure": failure, **bench.record()}
    path.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
    print(f"  Wrote {path}", flush=True)
    return failure is None


if __name__ == "__main__":
    sys.exit(main())
