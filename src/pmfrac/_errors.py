"""The two ways in which a run ends early. Each carries one message for the user."""


class InputError(Exception):
    """The case, its mesh or its output folder cannot be used (exit status 2)."""


class SolverError(Exception):
    """A solve failed (exit status 1)."""
