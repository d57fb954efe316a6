"""Repeat a step until its permeabilities and conductivities are those of the state at its end.

The aperture is implicit in the solvers. The rest of the state is held in each solve.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pmfrac._arrays import Floats, Mask
from pmfrac._coupling.values import State, TimeStep
from pmfrac._errors import SolveFailure
from pmfrac._flow.following import in_state
from pmfrac._flow.model import Flow
from pmfrac._flow.state import FlowStep
from pmfrac._mechanics.model import Mechanics
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_max, worst_place

#: By name, arrays over this rank's cells, or (faces, halves).
Variables = dict[str, Floats]

# How closely the logarithms of the values must agree, and in how many solves.
_TRANSIENT, _STEADY = (1e-3, 40), (1e-4, 200)
# A solve is not counted if some element first changes by this much, as when a front advances.
_FRONT = np.log(2.0)
# The logarithm of a permeability changes by at most this at once, unless its law jumps.
_REACH, _HALVINGS = 2.0, 14
# A smaller factor is not worth a word.
_NO_LAG = 1.02


@dataclass(frozen=True)
class Held:
    """The state that the laws are given."""

    rock: Variables
    fractures: Variables

    def towards(self, other: "Held", shares: Floats, cells: int) -> "Held":
        """Go part of the way; `shares` are over the cells and then the halves."""

        def mixed(own: Variables, others: Variables, part: Floats) -> Variables:
            return {
                name: (1 - (share := part.reshape(values.shape))) * values + share * others[name]
                for name, values in own.items()
            }

        return Held(
            mixed(self.rock, other.rock, shares[:cells]),
            mixed(self.fractures, other.fractures, shares[cells:]),
        )


@dataclass(frozen=True)
class Damping:
    """What each element remembers of its misfits: the logarithms of wanted over held values."""

    last: Floats
    turns: Floats  # how often the misfit has changed its sign without halving
    has_moved: Mask

    def after(self, misfits: Floats, tolerance: float) -> "Damping":
        sizes = np.abs(misfits)
        turned = (misfits * self.last < 0) & (sizes > np.abs(self.last) / 2) & (sizes > tolerance)
        last = np.where(sizes > tolerance, misfits, self.last)
        return Damping(last, self.turns + turned, self.has_moved | (sizes > _FRONT))

    @property
    def shares(self) -> Floats:
        """A front may overshoot and come back once; only what swings again is damped."""
        return np.asarray(0.5 ** np.maximum(self.turns - 1, 0))


def _bounded(misfits: Floats) -> Floats:
    return np.asarray(np.nan_to_num(misfits, posinf=700.0))


class Settling:
    """Every method is collective."""

    def __init__(self, domain: Domain, mechanics: Mechanics | None, flow: Flow) -> None:
        self._mechanics, self._flow, self._case, mesh = mechanics, flow, domain.case, domain.mesh
        self._permeability, self._law = flow.medium.permeability, flow.conductivity.law
        self._comm, self._cells = mesh.comm, len(mesh.owned_cells)
        centres = np.repeat(mesh.faces.centres[: mesh.faces.owned], mesh.dimension, axis=0)
        self._points = np.vstack([domain.rock.points[mesh.owned_cells], centres])
        self._closed = np.repeat(flow.conductivity.apertures, mesh.dimension, axis=1)

    def solve(
        self, solve: Callable[[TimeStep, State], State], step: TimeStep, guess: State
    ) -> State:
        """Take a step; `solve` takes one with given values, from a guess."""
        assert step.flow is not None
        tolerance, most = _TRANSIENT if step.flow.inverse_step else _STEADY
        held, zeros = self._first(step.old, guess), np.zeros(len(self._points))
        damping, solves = Damping(zeros, zeros, zeros > 0), 0
        while True:
            guess = solve(replace(step, flow=self._holding(step.flow, held)), guess)
            wanted, apertures = self._variables(guess), self._apertures(guess)
            before = self._logarithms(held, apertures)
            misfits = self._logarithms(wanted, apertures) - before
            earlier, damping = damping, damping.after(_bounded(misfits), tolerance)
            shares = self._shares(held, wanted, apertures, (before, misfits), damping.shares)
            misfits = _bounded(misfits)
            is_open = (np.abs(misfits) > tolerance) & (shares > 0)
            goes_on, advances = global_max(
                self._comm, [is_open.any(), (damping.has_moved & ~earlier.has_moved).any()]
            )
            solves += not advances
            if not goes_on or solves >= most:
                break
            held = held.towards(wanted, shares, self._cells)
        self._check(wanted, apertures)
        self._refuse_unsettled(np.abs(misfits), is_open, bool(step.flow.inverse_step))
        return guess

    def started(self, step: FlowStep, old: State, guess: State) -> FlowStep:
        """Give a step the values of a guess."""
        return self._holding(step, self._first(old, guess))

    def lag(self, state: State) -> tuple[float, str]:
        """Give the factor between a step's values and those of its end, or 0; and a warning."""
        assert state.balance is not None
        step, apertures = state.balance.problem.step, self._apertures(state)
        used = np.append(
            np.broadcast_to(step.permeability_factors, self._cells),
            self._law.values(apertures, step.fracture_state or {}),
        )
        lags = np.abs(self._logarithms(self._variables(state), apertures) - np.log(used))
        factor, finding = self._worst(lags)
        return factor * (factor > _NO_LAG), (
            f"at t = {state.time:.6g} s {finding}. It has no settled value there, as at the front "
            "of a law that jumps. Volumes are conserved; compare with shorter steps or a smoother "
            "law. `lagged_steps` in summary.json lists all such steps."
        )

    def permeability_factors(self, state: State) -> Floats:
        """Give the cells' permeability in a state, over the resting one."""
        rock = self._variables(state).rock
        self._permeability.check(rock)
        return self._permeability.factors(rock)

    def _holding(self, step: FlowStep, held: Held) -> FlowStep:
        factors = self._permeability.factors(held.rock)
        return in_state(self._flow.equations, step, factors, held.fractures)

    def _first(self, old: State, guess: State) -> Held:
        """Start from the guess, or from the old state where the guess is beyond a law's range."""
        held, apertures = self._variables(guess), self._apertures(guess)
        is_wrong = ~np.isfinite(self._logarithms(held, apertures))
        if self._comm.allreduce(int(is_wrong.any())):
            held = held.towards(self._variables(old), is_wrong.astype(float), self._cells)
            self._check(held, self._apertures(old))
        return held

    def _shares(
        self,
        held: Held,
        wanted: Held,
        apertures: Floats,
        logarithms: tuple[Floats, Floats],
        damped: Floats,
    ) -> Floats:
        """Give the part of the way that each element goes, from its logarithm and its misfit."""
        before, misfits = logarithms

        def changes(shares: Floats) -> Floats:
            moved = held.towards(wanted, shares, self._cells)
            return np.asarray(np.abs(self._logarithms(moved, apertures) - before))

        # A solve with the wrong values may overshoot the range of a law: only the last counts.
        shares = damped * np.isfinite(misfits)
        # Where a law jumps, there may be no settled value. The larger one then stays.
        is_flat = (shares > 0) & (shares < 1) & ~(changes(shares) > 0)
        shares = np.where(is_flat, misfits > 0, shares)
        is_cell = np.arange(len(shares)) < self._cells
        trial = np.where(np.isposinf(misfits), damped, shares)
        for _ in range(_HALVINGS):
            is_far = is_cell & ((reached := changes(trial)) > _REACH)
            if not self._comm.allreduce(int(is_far.any())):
                break
            trial = np.where(is_far, trial / 2, trial)
        return np.where(is_cell & ~is_far & (reached > 0), trial, shares)

    def _variables(self, state: State) -> Held:
        assert state.flow is not None
        mechanics, deformation = self._mechanics, state.deformation
        rock, fractures = {"porosity": self._flow.medium.porosity(state.flow.expansion)}, {}
        if mechanics is not None and deformation is not None:
            if "mean_effective_stress" in self._permeability.states:
                rock["mean_effective_stress"] = mechanics.stress.mean_effective(
                    deformation.unknowns, state.flow.warmth.dilation if state.flow.warmth else None
                )
            # Like the opening, slip is shared, or a tight face would hold back its own front.
            slip = np.linalg.norm(mechanics.jump(deformation)[:, 1:], axis=1)
            fractures["slip"] = self._flow.conductivity.means(slip)
            traction = np.maximum(deformation.contact.traction[:, :1], 0.0)
            fractures["normal_traction"] = np.broadcast_to(traction, self._closed.shape)
        return Held(rock, fractures)

    def _apertures(self, state: State) -> Floats:
        if self._mechanics is None or state.deformation is None:
            return self._closed
        openings = self._mechanics.flow_opening(state.deformation)
        return np.asarray(self._closed + self._flow.conductivity.half_openings(openings))

    def _logarithms(self, held: Held, apertures: Floats) -> Floats:
        values = self._permeability.factors(held.rock), self._law.values(apertures, held.fractures)
        return np.asarray(np.log(np.append(*values)))

    def _check(self, held: Held, apertures: Floats) -> None:
        self._permeability.check(held.rock)
        self._law.check(apertures, held.fractures)

    def _refuse_unsettled(self, lags: Floats, is_open: Mask, is_transient: bool) -> None:
        """A jump has no settled value in a step of any length, so only a limit of 1 refuses it."""
        if self._worst(lags)[0] <= _NO_LAG and is_transient:
            return
        most = self._case.coupling.lag_max if is_transient else 1.0
        factor, finding = self._worst(lags if most == 1 and is_transient else lags * is_open)
        if factor > most:
            raise SolveFailure(
                "coupling",
                f"the step does not settle: {finding}",
                "Check how steep its expression is there, and -coupling_lag_max.",
            )

    def _worst(self, lags: Floats) -> tuple[float, str]:
        parts = [part.max(initial=0.0) for part in np.split(lags, [self._cells])]
        in_rock, along = global_max(self._comm, parts)
        option = "-rock_permeability" if in_rock > along else "-fracture_conductivity"
        factor = float(np.exp(max(in_rock, along)))
        place = worst_place(self._comm, lags, self._points)
        return factor, f"{option} is off that of the state by a factor of {factor:.5g} near {place}"
