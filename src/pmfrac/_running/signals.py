"""Turn a batch system's signals into a request to stop, and hand SIGTERM on afterwards."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI

# Set while a SIGTERM has stopped a run, but not yet the program that called it.
_deferred = threading.Event()


class StopRequest(threading.Event):
    """Set by SIGUSR1, which is meant for the run, or by SIGTERM, which is for the whole program."""

    terminated = False

    def receive(self, number: int, _: object) -> None:
        self.terminated |= number == signal.SIGTERM
        self.set()


@contextmanager
def stop_requests(request: StopRequest | None = None) -> Iterator[StopRequest]:
    """Yield an event that SIGTERM and SIGUSR1 set. Only the main thread can catch signals."""
    request = request or StopRequest()
    numbers = (
        (signal.SIGTERM, signal.SIGUSR1)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    before = {number: signal.signal(number, request.receive) for number in numbers}
    try:
        yield request
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def terminate() -> None:
    """Give the program the SIGTERM that a run held back. Returns if the program handles it."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()
    is_fatal = signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    signal.raise_signal(signal.SIGTERM)
    if is_fatal:  # the first process of a container survives it
        raise SystemExit(128 + signal.SIGTERM)


def defer_termination() -> None:
    """Let the program see the stopped run's results, but not begin another."""
    _deferred.set()


def pass_on_deferred(comm: "MPI.Comm", is_continued: bool) -> None:
    """Collective. A program that restarts the run has dealt with the signal."""
    is_due = comm.allreduce(_deferred.is_set())
    _deferred.clear()
    if is_due and not is_continued:
        terminate()
