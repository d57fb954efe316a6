"""Stop a run that has stalled, so that a sweep always comes to its end."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from pmfrac import SolverError


@contextmanager
def stopping_after(seconds: float, comm: MPI.Comm) -> Iterator[None]:
    """Collective. Fail a `Study.run` in this block once a rank has spent that much CPU time."""
    expired = threading.Event()

    def ask_to_stop(*_: object) -> None:
        # Only a run listens for that signal; without one, the timer's next tick tries again.
        if callable(request := signal.getsignal(signal.SIGUSR1)):
            expired.set()
            request(signal.SIGUSR1, None)

    before = signal.signal(signal.SIGPROF, ask_to_stop)
    signal.setitimer(signal.ITIMER_PROF, seconds, min(seconds, 1.0))
    try:
        yield
    except (KeyboardInterrupt, SolverError):  # the second, if it had no state to stop at
        if not comm.allreduce(expired.is_set()):
            raise
        raise SolverError(f"it was stopped after {seconds:g} s of CPU") from None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before or signal.SIG_DFL)
