"""What the pores take in over a step."""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._compiled import Matrix, Vector, kernel
from pmfrac._flow.medium import PorousMedium
from pmfrac._flow.state import Balance, FlowProblem

# A fracture's node keeps this part of its closed volume, whatever an iterate takes from it.
_LEAST_VOLUME = 0.5


class Storage:
    """Arrays are over this rank's nodes."""

    def __init__(self, medium: PorousMedium, initial_equivalent: Floats) -> None:
        self._compliances, self._initial = medium.compliances, initial_equivalent
        self._least = np.where(medium.is_rock, -np.inf, (_LEAST_VOLUME - 1) * medium.volumes)

    def terms(
        self, problem: FlowProblem, pressures: tuple[Floats, Floats, Floats], contents: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Give `expansion`, `accumulation` and `displaced` of a balance.

        `pressures` are the first unknown, its remainder, and the equivalent one's deficit.
        """
        step = problem.step
        pores = problem.volumes, self._compliances, self._initial, problem.storage, problem.anchor
        expansion = _expansion(*pores, *pressures)  # type: ignore[call-arg]
        old = step.old.expansion, step.old_contents, step.base_volumes, step.inverse_step
        return expansion, *_accumulation(expansion, self._least, contents, *old)

    def holding(self, balance: Balance) -> Floats:
        """Give the pore volumes in which a change of contents is stored at an iterate."""
        step = balance.problem.step
        expansion = np.maximum(balance.state.expansion, self._least)
        return np.asarray(step.base_volumes + expansion - step.old.expansion)


@kernel
def _expansion(
    volumes: Vector,
    compliances: Vector,
    initial: Vector,
    storage: Vector,
    anchor: Vector,
    pressure: Vector,
    remainder: Vector,
    deficit: Vector,
) -> Floats:
    expansion = np.empty(len(volumes))
    for node in range(len(volumes)):
        own = compliances[node] * (pressure[node] - initial[node] + remainder[node] - deficit[node])
        lent = storage[node] * (pressure[node] - anchor[node] + remainder[node] - deficit[node])
        expansion[node] = volumes[node] + own + lent
    return expansion


@kernel
def _accumulation(
    expansion: Vector,
    least: Vector,
    contents: Matrix,
    old_expansion: Vector,
    old_contents: Matrix,
    base_volumes: Vector,
    inverse_step: float,
) -> tuple[Floats, Floats]:
    """A coupled iterate may overdraw a fracture. What is missing then leaves as the old mixture,
    since a negative volume of the new one would turn Newton's method around."""
    accumulation, displaced = np.empty(contents.shape), np.empty(contents.shape)
    for own in range(len(contents)):
        for node in range(len(expansion)):
            new, old = contents[own, node], old_contents[own, node]
            overdrawn = min(expansion[node] - least[node], 0.0)
            stored = new * (expansion[node] - old_expansion[node])
            stored += (base_volumes[node] - overdrawn) * (new - old)
            accumulation[own, node] = stored * inverse_step
            displaced[own, node] = old if overdrawn < 0 else new
    return accumulation, displaced
