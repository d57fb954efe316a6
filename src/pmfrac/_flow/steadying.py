"""Pseudo-transient continuation, for a Newton's method that has lost its way.

A fracture's node stores next to nothing, so when a flood enters, Newton's updates can throw the
saturations from end to end for ever. With extra storage in the Jacobian, they change no faster than
the flow through each node could change them. That slows a front down, so it is not the first try.
"""

from dataclasses import dataclass, replace

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow.equations import FlowEquations
from pmfrac._flow.state import Balance

# The iterates wander once their way is this many times the range that they have covered.
_DETOUR = 3.0
#: Smaller updates are not tracked. The limits on them can sustain a cycle of twice this size.
LEAST_MOVE = 0.01
_PATIENCE, _WORSE = 4, 3.0


@dataclass(frozen=True)
class Track:
    """Where the further unknowns have been in one solve, on this rank."""

    last: Floats
    least: Floats
    greatest: Floats
    way: Floats

    @staticmethod
    def starting(unknowns: Floats) -> "Track":
        return Track(unknowns, unknowns, unknowns, 0 * unknowns)

    def to(self, new: Floats) -> "Track":
        """Add an iterate."""
        way = self.way + np.abs(new - self.last)
        return Track(new, np.minimum(self.least, new), np.maximum(self.greatest, new), way)

    def lengths(self) -> list[float]:
        """Give the way and the range, summed so that the nodes that moved most count most."""
        ranges = self.greatest - self.least
        return [float((self.way * ranges).sum()), float((ranges * ranges).sum())]


def wanders(way: float, covered: float) -> bool:
    """Tell the back and forth of lost iterates from a front, which passes each node once."""
    return bool(way > _DETOUR * covered > 0)


def runs_away(errors: list[float], moved: float) -> bool:
    """Tell whether the last iterates are all far worse than the first, and than no flow at all."""
    return len(errors) > _PATIENCE and min(errors[-_PATIENCE:]) > _WORSE * max(errors[0], moved)


def with_storage(equations: FlowEquations, balance: Balance, relative_error: float) -> Balance:
    """Give the balance to linearise. Its extra storage vanishes with the residual."""
    problem, step = balance.problem, balance.problem.step
    rates = relative_error**2 * equations.throughputs(balance)
    rates += np.abs(balance.residual).sum(axis=0)
    rates[equations.wall_nodes.nodes] = 0.0
    step = replace(step, base_volumes=step.base_volumes + rates / step.inverse_step)
    return replace(balance, problem=replace(problem, step=step))
