"""Which temperature the flow and the solid get next, while it does not agree with heat's."""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.anderson import Anderson
from pmfrac._flow.state import Balance
from pmfrac._heat.model import Heat
from pmfrac._heat.state import HeatBalance
from pmfrac._parallel.collective import global_max

# Passes that leave more than this part of the lag take Newton's step with the pressure.
_SLOW = 0.3
_MOST, _MOST_STEADY = 30, 100
# A time step is given up if its lag has not halved in so many passes.
_PATIENCE = 10
_DEPTH = 5
# A pass has stalled if it leaves this part of the least lag; the worst nodes have this part of it.
_STALLED, _WORST = 0.5, 0.5
_ALONE = 0.25  # a node's lag is its own if no neighbour has this part of it


class Passes:
    """Those of one attempt at a step. Its methods are collective."""

    def __init__(self, heat: Heat, is_careful: bool, is_steady: bool) -> None:
        self._heat, self._comm, self._is_steady = heat, heat.places.comm, is_steady
        self._damping, self._lags = 0.5 if is_careful else 1.0, [np.inf]
        self._mixer, self._sees_flow = self._new_mixer(), False
        self._bounds, self._last = np.full(2, -np.inf), np.inf

    def are_over(self, lag: float) -> bool:
        """Take the lag of a pass that has not converged, and tell whether to give up."""
        lags = self._lags = [*self._lags, lag]
        if self._is_steady:
            return len(lags) > _MOST_STEADY
        stalls = min(lags[-_PATIENCE:]) > min(lags[:-_PATIENCE], default=np.inf) / 2
        return stalls or len(lags) > _MOST

    def next(self, acting: Floats, flow: Balance, solved: HeatBalance) -> Floats:
        """Give the next temperature. It stays within the range that the passes have had."""
        heat, image, old = self._heat, solved.unknowns, solved.step.old
        parts = (image, -image, acting, -acting, np.abs(acting - old)[: heat.places.owned])
        *ends, moved = global_max(self._comm, [part.max(initial=-np.inf) for part in parts])
        self._bounds = np.maximum(self._bounds, np.maximum(ends[:2], ends[2:]))
        is_first, lag = len(self._lags) == 2, self._lags[-1]
        if heat.convects and not self._sees_flow:
            # Strong buoyancy throws the prediction further off than the old temperature is.
            is_thrown = is_first and heat.has_buoyancy and lag > moved > 0
            if is_thrown or lag > _SLOW * self._lags[-2]:
                self._mixer, self._sees_flow = self._new_mixer(), True
            if is_thrown:
                return old
        if self._sees_flow:
            image = heat.with_convection(flow, solved, acting)
            image = np.clip(image, -self._bounds[1], self._bounds[0])
            size = float(global_max(self._comm, np.abs(image - acting).max(initial=0.0)))
            if size < self._last / 2:  # Newton's method needs no help
                self._mixer = self._new_mixer()
            self._last = size
        proposed = np.clip(self._mixer.next(acting, image), -self._bounds[1], self._bounds[0])
        if lag > _STALLED * min(self._lags[:-1]):
            return self._freed(acting, solved.unknowns, proposed)
        return proposed

    def _freed(self, acting: Floats, solved: Floats, proposed: Floats) -> Floats:
        """Let the worst nodes follow heat's solve, if they are sent the other way.

        A node that holds little heat has the temperature of whichever side feeds it, and its own
        weight can decide which side that is. Its lag then has a minimum where the flux turns, which
        is no solution, but which Newton's and Anderson's methods both go back to.
        """
        misfit = solved - acting
        is_held = (np.abs(misfit) > _WORST * self._lags[-1]) & (misfit * (proposed - acting) < 0)
        # Where its neighbours are off too, as in a roll of convection, heat's solve overshoots.
        is_held &= self._heat.largest_beside(np.abs(misfit)) < _ALONE * np.abs(misfit)
        if not self._comm.allreduce(int(is_held.sum())):
            return proposed
        self._mixer = self._new_mixer()
        return np.where(is_held, solved, proposed)

    def _new_mixer(self) -> Anderson:
        return Anderson(self._comm, self._heat.places.owned, self._damping, _DEPTH)
