"""Two-phase flow and frictional contact in fractured poroelastic rock."""

from typing import TYPE_CHECKING, Any

from pmfrac._errors import InputError, SolverError
from pmfrac._running.api import run
from pmfrac._version import VERSION as __version__

if TYPE_CHECKING:
    from pmfrac._output.results import Results

__all__ = ["InputError", "Results", "SolverError", "__version__", "run"]


def __getattr__(name: str) -> Any:
    # NumPy must not load before the command line has limited its threads.
    if name == "Results":
        from pmfrac._output.results import Results

        return Results
    raise AttributeError(f"module 'pmfrac' has no attribute {name!r}")
