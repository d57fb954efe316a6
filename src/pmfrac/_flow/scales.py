"""The sizes that a step's flow is judged by. They come from the old state and the imposed data."""

from dataclasses import dataclass

import numpy as np

# The parts of the imposed volume, and of what the rock holds and lets through, that may be lost.
_OF_IMPOSED, _OF_ROCK = 1e-6, 1e-9
_ROUND_OFF = 1e-13


@dataclass(frozen=True)
class FlowScales:
    """Rates in m3/s and a pressure, over all ranks."""

    imposed: float  # by sources, wells and inflows
    pores: float  # the old pore volume, over the step
    # What the boundary's pressures could drive across the domain: through the rock, and at the very
    # most through the fractures.
    through_rock: float
    through_fractures: float
    pressure: float  # the largest potential, old or imposed
    driven_pressure: float  # about what it takes to store the imposed rates, or to carry them off

    @property
    def most_moved(self) -> float:
        """Bound the rates that a solution can have."""
        return self.imposed + self.pores + 1e3 * (self.through_rock + self.through_fractures)

    def allowed_loss(self, exchanged: float = np.inf) -> float:
        """Give the rate at which a phase may go missing.

        The fractures' part only covers round-off, so a small `exchanged` rate tightens it.
        """
        round_off = _ROUND_OFF * min(self.through_fractures, exchanged)
        return _OF_IMPOSED * self.imposed + _OF_ROCK * (self.pores + self.through_rock) + round_off
