"""Two-phase flow and frictional contact in fractured poroelastic rock."""

from pmfrac._errors import InputError, SolverError

__version__ = "0.1.0"
__all__ = ["InputError", "SolverError"]
