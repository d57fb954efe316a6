"""Free what a run leaves in cycles, PETSc's objects above all, without searching all of Python.

A search of everything that is loaded takes longer than many a small run of a parameter study.
"""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Garbage from outside the blocks, such as a failed run that an exception held, waits this long.
_SECONDS_BETWEEN_WHOLE_SEARCHES = 10.0
# Some versions of Python freeze a few hundred objects of their own.
_FROZEN_AT_START = 1000
_last_whole_search = time.monotonic()


@contextmanager
def own_garbage() -> Iterator[Callable[[], None]]:
    """Hide the older objects from the collector, and give a function that collects.

    A program that has frozen objects itself keeps them so.
    """
    is_ours = gc.get_freeze_count() < _FROZEN_AT_START

    def collect() -> None:
        global _last_whole_search
        if is_ours and time.monotonic() - _last_whole_search > _SECONDS_BETWEEN_WHOLE_SEARCHES:
            gc.unfreeze()
            _last_whole_search = time.monotonic()
        gc.collect()

    if is_ours:
        gc.freeze()
    try:
        yield collect
    finally:
        if is_ours:
            gc.unfreeze()
