"""Start MPI and PETSc for the command line, and turn every error into one message and a status."""

import gc
import os
import sys
import time
import traceback
from collections.abc import Sequence
from typing import TYPE_CHECKING

from pmfrac._errors import InputError, SolverError
from pmfrac._running.open_mpi import on_any_core, quick_start
from pmfrac._running.signals import stop_requests

if TYPE_CHECKING:
    import threading

    from mpi4py import MPI

# How long a rank with an error of its own waits for the others before it ends them.
_PATIENCE_SECONDS = 3.0
# PETSc's codes for an unknown type, a missing package, an unsupported choice or a bad value.
_OPTION_ERRORS = (56, 62, 63, 75, 86, 92)


def main(arguments: Sequence[str]) -> int:
    """Run the command line, and give its exit status."""
    started = time.perf_counter()
    # Ranks are the parallelism; threads on top of them would fight over the cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.disable()  # imports make many objects and no garbage
    with stop_requests() as stop:
        with quick_start(may_spawn=False):
            from mpi4py import MPI

        from pmfrac._running.waiting import sleeping_when_crowded

        comm = MPI.COMM_WORLD
        try:
            with on_any_core(), sleeping_when_crowded(comm):
                _start(comm, arguments, started, stop)
        except Exception as error:
            return fail(comm, error)
    return 0


def _start(
    comm: "MPI.Comm", arguments: Sequence[str], started: float, stop: "threading.Event"
) -> None:
    import petsc4py

    from pmfrac._case import help_text, read_options
    from pmfrac._mesh.formats.worker import prepare
    from pmfrac._parallel.collective import on_root

    options = on_root(comm, lambda: read_options(arguments or ["-help"]))
    if options.wants_help:
        if comm.rank == 0:
            print(help_text())
        return
    on_root(comm, lambda: prepare(options.mesh_path()))  # it meshes while the rest loads
    # Some options, such as -log_view, count only if PETSc sees them as it starts.
    words = [word for name, value in options.petsc.items() for word in (f"-{name}", value) if word]
    petsc4py.init(["pmfrac", "-no_signal_handler", *words])

    from pmfrac._compiled import preload
    from pmfrac._running.console import Console
    from pmfrac._running.run import run_case

    if options.has_flow():
        preload()  # the flow will need it, and the mesh may not be ready yet
    # What is loaded stays, so no collection need search it: neither the run's nor those at exit.
    gc.freeze()
    gc.enable()
    run_case(comm, options, Console(comm, started, quiet=False), stop)
    gc.freeze()


def fail(comm: "MPI.Comm", error: Exception) -> int:
    """Print one message, end the ranks that did not fail, and give the exit status."""
    status, message = _describe(error)
    if comm.size == 1 or isinstance(error, InputError | SolverError):
        speaks, everyone = comm.rank == 0, True
    else:
        everyone = _all_ranks_arrive(comm)
        speaks = comm.rank == 0 or not everyone
    if speaks:
        print(f"pmfrac: error: {message}", file=sys.stderr, flush=True)
    if not everyone:
        comm.Abort(status)
    if "pmfrac._parallel.petsc" in sys.modules:
        sys.modules["pmfrac._parallel.petsc"].release_callbacks()
    comm.Barrier()  # mpiexec ends all ranks once one exits, perhaps before the message is out
    return status


def _describe(error: Exception) -> tuple[int, str]:
    if isinstance(error, InputError | SolverError):
        return (2 if isinstance(error, InputError) else 1), str(error)
    code = getattr(error, "ierr", None)
    if isinstance(error, MemoryError) or code == 55:
        return 1, "out of memory. Use more nodes, a coarser mesh, or the multigrid solvers."
    if code in _OPTION_ERRORS:
        from pmfrac._parallel.petsc import explain

        return 2, f"PETSc refuses the solver options: {explain(error)}"
    return 1, "an unexpected error ended the run.\n" + "".join(traceback.format_exception(error))


def _all_ranks_arrive(comm: "MPI.Comm") -> bool:
    """Wait briefly for the other ranks; the higher a rank, the longer, so that one speaks."""
    request, deadline = (
        comm.Ibarrier(),
        time.monotonic() + _PATIENCE_SECONDS * (1 + min(comm.rank, 3)),
    )
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True
