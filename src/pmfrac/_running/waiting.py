"""Have a rank sleep while it waits for another, but only while its core is in demand.

Open MPI waits by polling. On a shared core that keeps out the very rank that is waited for, so a
message costs a time slice. Its own remedy, yielding, hands that slice to any other busy process.
A rank that sleeps leaves the core, and the scheduler gives it back promptly. Open MPI has no such
mode, but its polling loop calls the functions that are registered with it.
"""

import ctypes
import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from mpi4py import MPI

from pmfrac._running.open_mpi import is_on_one_machine, setting

# All in seconds. Polls that are further apart than the gap belong to different waits.
_GAP, _SPIN, _LONGEST_SLEEP = 2e-5, 3e-5, 1e-3
_CHECK_INTERVAL, _MEMORY = 0.02, 0.1
# The core is in demand while this process spends more than this share of its time queueing for it.
_BUSY_SHARE = 0.1


class Waiting:
    """Decides at each poll how long to sleep. `queued` gives the seconds spent queueing so far."""

    def __init__(self, queued: Callable[[], float], now: float) -> None:
        self._read_queued, self._queued, self._share = queued, queued(), 0.0
        self._checked = self._began = self.last_poll = now

    def pause(self, now: float) -> float:
        """Give the seconds to sleep: a small part of the wait so far, so little is overslept."""
        if now - self.last_poll > _GAP:
            self._began = now
        if (elapsed := now - self._checked) > _CHECK_INTERVAL:
            before, self._queued, self._checked = self._queued, self._read_queued(), now
            share = (self._queued - before) / elapsed
            self._share = share + (self._share - share) * math.exp(-elapsed / _MEMORY)
        if self._share < _BUSY_SHARE or now - self._began < _SPIN:
            return 0.0
        return min((now - self._began) / 8, _LONGEST_SLEEP)

    def poll(self) -> int:
        """Sleep if that is due, and tell Open MPI that no message has moved."""
        if seconds := self.pause(time.monotonic()):
            time.sleep(seconds)
        self.last_poll = time.monotonic()
        return 0


@contextmanager
def sleeping_when_crowded(comm: MPI.Comm) -> Iterator[None]:
    """Wait so within the block: on Linux, with Open MPI, unless the user has chosen how to wait."""
    with ExitStack() as cleanup:
        if comm.size > 1 and is_on_one_machine() and setting("mpi_yield_when_idle") is None:
            _register(cleanup)
        yield


def _register(cleanup: ExitStack) -> None:
    try:
        library = ctypes.CDLL(MPI.__file__)
        register, unregister = library.opal_progress_register_lp, library.opal_progress_unregister
        statistics = os.open("/proc/thread-self/schedstat", os.O_RDONLY)
    except (AttributeError, OSError):
        return
    cleanup.callback(os.close, statistics)
    waiting = Waiting(lambda: 1e-9 * int(os.pread(statistics, 99, 0).split()[1]), time.monotonic())
    callback = ctypes.CFUNCTYPE(ctypes.c_int)(waiting.poll)
    register(callback)
    cleanup.callback(unregister, callback)
