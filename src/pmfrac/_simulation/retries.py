"""What to try after a failed attempt at a step."""

from dataclasses import dataclass, field, replace

from pmfrac._coupling.values import Effort

_TIGHTENING = 1e-3


@dataclass(frozen=True)
class Attempt:
    """A way to take a step."""

    length: float
    effort: Effort = field(default_factory=Effort)
    #: What it does differently from the one before, for the terminal.
    remedy: str = ""
    is_cut: bool = False


def next_attempt(failed: Attempt, solver: str, has_careful_mode: bool) -> Attempt:
    """Solve the same step better if that may help, and else halve it."""
    effort = failed.effort
    if solver == "audit" and effort.tightening == 1:
        tighter = replace(effort, tightening=_TIGHTENING)
        return Attempt(failed.length, tighter, "tightening the tolerances")
    if has_careful_mode and not effort.is_careful:
        return Attempt(failed.length, replace(effort, is_careful=True), "damping the iterations")
    return Attempt(failed.length / 2, replace(effort, tightening=1.0), "halving the step", True)
