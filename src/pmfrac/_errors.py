"""The ways in which a run ends early. Each error carries one message for the user."""


class InputError(Exception):
    """The case, its mesh or its output folder cannot be used (exit status 2)."""


class SolverError(Exception):
    """A solve failed (exit status 1)."""


class SolveFailure(SolverError):
    """One solver's failure. A retried step prints `brief`; the run's last error adds the advice."""

    def __init__(self, solver: str, brief: str, advice: str = "") -> None:
        super().__init__(solver, brief, advice)
        self.solver, self.brief, self.advice = solver, brief, advice

    def __str__(self) -> str:
        return f"{self.brief}. {self.advice}".rstrip()


class Interrupted(Exception):
    """A stop was asked for during a solve. Every rank raises it, and the run catches it."""
