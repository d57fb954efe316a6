"""Turn a batch system's signals into a request to stop after the present step."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """Yield an event that SIGTERM and SIGUSR1 set. Only the main thread can catch signals."""
    requested = threading.Event()
    numbers = (
        (signal.SIGTERM, signal.SIGUSR1)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    before = {number: signal.signal(number, lambda *_: requested.set()) for number in numbers}
    try:
        yield requested
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
