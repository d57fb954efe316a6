"""The Python interface for parameter studies."""

import os
import time
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from pmfrac._running.open_mpi import on_any_core, quick_start
from pmfrac._running.signals import (
    StopRequest,
    defer_termination,
    pass_on_deferred,
    stop_requests,
    terminate,
)

if TYPE_CHECKING:
    from mpi4py import MPI

    from pmfrac._output.results import Results

Options = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Mapping[str, object]


def run(options: Options, comm: "MPI.Comm | None" = None, *, quiet: bool = False) -> "Results":
    """Run a case, and open its results. Every rank of `comm` (by default, all ranks) must call it.

    `options` is the path of an options file, the words of a command line, or a mapping from option
    names to values, in which a list stands for components and True for a flag. Bad input raises
    InputError and a failed solve SolverError, on every rank.

    SIGTERM ends the program once the run's files are whole. Only a run that it stopped with a
    checkpoint returns first, with the status "stopped"; the next new run then ends the program.
    """
    started = time.perf_counter()
    # Imported here, so that reading results needs neither MPI nor PETSc.
    with quick_start(may_spawn=True):
        from mpi4py import MPI

    from pmfrac._case import read_options
    from pmfrac._errors import InputError, SolverError
    from pmfrac._output.results import Results
    from pmfrac._parallel.collective import on_root
    from pmfrac._running.console import Console
    from pmfrac._running.run import run_case
    from pmfrac._running.waiting import sleeping_when_crowded

    comm = MPI.COMM_WORLD if comm is None else comm
    raw = on_root(comm, lambda: read_options(_words(options)))
    if raw.wants_help:
        raise InputError("-help gives no results; use it on the command line")
    pass_on_deferred(comm, is_continued=any(each.name.lower() == "restart" for each in raw.entries))
    console = Console(comm, started, quiet)
    stop = StopRequest()
    try:
        with stop_requests(stop), on_any_core(), sleeping_when_crowded(comm):
            case = run_case(comm, raw, console, stop)
            if case.check:
                raise InputError(
                    "the case is valid, but -check gives no results; use it on the command line"
                )
            results = on_root(comm, lambda: Results(case.output.dir))
    except (InputError, SolverError):
        if comm.allreduce(stop.terminated):
            terminate()
        raise
    if comm.allreduce(stop.terminated):
        if case.time.end is not None and results.summary["status"] == "stopped":
            defer_termination()
        else:
            terminate()
    return results


def _words(options: Options) -> list[str]:
    if isinstance(options, str | os.PathLike):
        return ["-options_file", os.fspath(options)]
    if not isinstance(options, Mapping):
        return [str(word) for word in options]
    words = []
    for key, value in options.items():
        name = "-" + key.removeprefix("-")
        parts = list(value) if hasattr(value, "__len__") and not isinstance(value, str) else [value]  # type: ignore[call-overload]
        if name == "-options_file":
            words += [word for part in parts for word in (name, str(part))]
        elif value is True or value is None:
            words += [name] if value else []
        else:
            words += [name, ",".join(map(str, parts))]
    return words
