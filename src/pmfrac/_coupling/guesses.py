"""First guesses: along the last step, and with its bend where that has been steady."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from pmfrac._arrays import Floats
from pmfrac._coupling.values import Bend, State
from pmfrac._heat.state import HeatState
from pmfrac._parallel.collective import global_sum

_FURTHEST = 2.0  # times the last step
_LEAST_TRUST = 0.5


def extrapolate(older: State, old: State, time: float) -> State:
    """Guess the state at a later time."""
    if old.flow is None or older.flow is None or older.time == old.time:
        return old
    last = old.time - older.time
    ratio = min((time - old.time) / last, _FURTHEST)
    bend = old.bend if old.bend is not None and old.bend.trust >= _LEAST_TRUST else None

    def onward(before: Floats, now: Floats, curve: Floats | None = None) -> Floats:
        straight: Floats = now + ratio * (now - before)
        if bend is None or curve is None:
            return straight
        return straight + bend.trust * ratio * (ratio + 1) * last**2 * curve

    unknowns = onward(older.flow.unknowns, old.flow.unknowns, bend.flow if bend else None)
    # A guess may go only part of the way to a bound, where the laws are least linear.
    further = old.flow.unknowns[1:]
    unknowns[1:] = np.clip(unknowns[1:], further / 2, (1 + further) / 2)
    deformation = old.deformation
    if deformation is not None and older.deformation is not None:
        curve = bend.displacement if bend else None
        moved = onward(older.deformation.unknowns, deformation.unknowns, curve)
        deformation = replace(deformation, unknowns=moved)
    heat = old.heat
    if heat is not None and older.heat is not None:
        # Likewise, a front that has just passed must not take the temperature anywhere near 0.
        acting = onward(older.heat.acting, heat.acting)
        heat = HeatState(heat.temperature, np.clip(acting, 0.9 * heat.acting, 1.1 * heat.acting))
    pressure = onward(older.pressure, old.pressure, bend.pressure if bend else None)
    return State(time, pressure, deformation, replace(old.flow, unknowns=unknowns), heat=heat)


def with_bend(comm: MPI.Comm, older: State, old: State, new: State) -> State:
    """Give a new state its bend. Not with heat, whose lag would tell a restart from a whole run."""
    if not (older.flow and old.flow and new.flow and older.time < old.time < new.time) or new.heat:
        return new
    last, step = old.time - older.time, new.time - old.time

    def curve(first: Floats, second: Floats, third: Floats) -> Floats:
        return (third - second - step / last * (second - first)) * (1 / (step * (step + last)))

    pressure = curve(older.pressure, old.pressure, new.pressure)
    flow = curve(older.flow.unknowns, old.flow.unknowns, new.flow.unknowns)
    displacement, trust = None, 0.0
    if older.deformation and old.deformation and new.deformation:
        solids = older.deformation, old.deformation, new.deformation
        displacement = curve(*(solid.unknowns for solid in solids))
    if old.bend is not None:
        # A front bends each node once, so the saturations are judged by themselves.
        pairs = [(old.bend.pressure, pressure), *zip(old.bend.flow[1:], flow[1:], strict=True)]
        sums = global_sum(comm, [[one @ other, one @ one, other @ other] for one, other in pairs])
        sizes = sums[:, 1:].max(axis=1)
        trust = float((sums[sizes > 0, 0] / sizes[sizes > 0]).min(initial=1.0))
    return replace(new, bend=Bend(pressure, flow, displacement, trust))
