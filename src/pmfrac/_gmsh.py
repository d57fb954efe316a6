"""A gmsh session that is silent, repeatable and leaves the process as it found it."""

import ctypes
import signal
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from pmfrac._errors import InputError
from pmfrac._gmsh_4_8 import complete

_OPTIONS = {
    "General.Terminal": 0,
    "General.Verbosity": 2,
    # An exception thrown through gmsh's parser or mesher leaves it unusable, so errors are logged.
    "General.AbortOnError": 1,
    "General.NumThreads": 1,
    # Otherwise gmsh may stop to ask whether a large mesh is really wanted.
    "General.ExpertMode": 1,
}


@contextmanager
def gmsh_session(failure: str, options: Mapping[str, float] | None = None) -> Iterator[Any]:
    """Yield the gmsh module with an empty model; gmsh's errors become `failure: cause`.

    If the caller already has a session open, it is borrowed and stays open.
    """
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(f"{failure}: gmsh cannot be loaded ({error}).") from None
    complete(gmsh)

    with ExitStack() as cleanup:
        if gmsh.isInitialized():
            cleanup.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
        else:
            with _signal_handlers_kept():
                gmsh.initialize(readConfigFiles=False, interruptible=False)
            cleanup.callback(gmsh.finalize)
        for name, value in {**_OPTIONS, **(options or {})}.items():
            cleanup.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
            gmsh.option.setNumber(name, value)
        gmsh.model.add("pmfrac")
        cleanup.callback(gmsh.model.remove)
        gmsh.logger.start()
        cleanup.callback(gmsh.logger.stop)
        try:
            yield gmsh
            raise_logged_error(gmsh)
        except Exception as error:
            if type(error) is not Exception:  # gmsh raises the bare class, and nothing else does
                raise
            raise InputError(f"{failure}: {error}") from None


def raise_logged_error(gmsh: Any) -> None:
    """Raise the first error that gmsh has logged, the way gmsh itself would."""
    try:
        lines = gmsh.logger.get()
    except UnicodeDecodeError as error:
        lines = [error.object.decode("latin-1")]
    for line in lines:
        if line.startswith("Error"):
            raise Exception(line.partition(":")[2].strip())


@contextmanager
def _signal_handlers_kept() -> Iterator[None]:
    """Gmsh resets SIGTERM, SIGPIPE and others as it starts, below the view of `signal`."""
    sigaction = ctypes.CDLL(None).sigaction
    # Opaque room for a struct sigaction, which is smaller than this on every platform.
    saved = {int(number): ctypes.create_string_buffer(512) for number in signal.Signals}
    for number, action in saved.items():
        sigaction(number, None, action)
    try:
        yield
    finally:
        for number, action in saved.items():
            sigaction(number, action, None)
