"""A well with a radius: one pressure, and an index between it and each cell or face.

Under a rate, the pressure is eliminated by a scalar solve, which every rank repeats.
"""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow.fluids.interface import Fluids
from pmfrac._flow.wells import terms
from pmfrac._flow.wells.placing import Connections, Place
from pmfrac._flow.wells.terms import (
    AT_PRESSURE,
    AT_RATE,
    STEP,
    Control,
    Nodes,
    Phases,
    Sharing,
    WellFlow,
)
from pmfrac._parallel.collective import global_sum

_MOST_ITERATIONS = 200
# The last Newton step is taken on the rates themselves, once it is this small a part of the drops.
_LINEAR = 1e-8
_NEAR = 0.02  # of a connection's rate, the imbalance of its node
_LEAST_REACH = 1e6  # Pa, of one step


class Bore:
    """`Control.conductances` scale the indices in the rock, whose permeability may change."""

    def __init__(
        self, fluids: Fluids, place: Place, connections: Connections, phase: int, by_mass: bool
    ) -> None:
        self.place, self.connections, self._phases = place, connections, Phases(fluids)
        self._comm, self._phase = fluids.network.mesh.comm, phase
        self._injected = np.eye(self._phases.count)[:, phase, None]
        self._masses = fluids.densities[:, None] if by_mass else None
        self._heads = fluids.weights @ (connections.centres - place.points[0]).T

    def indices(self, control: Control, conductivities: Floats) -> Floats:
        """Give those of this rank's connections."""
        found, mine = self.connections, self.connections.mine
        in_fractures = found.in_fractures[mine] * conductivities
        return np.asarray(found.in_rock[mine] * control.conductances + in_fractures)

    def flow(
        self, control: Control, rows: Floats, indices: Floats, earlier: WellFlow | None
    ) -> WellFlow:
        """Give the rates on the nodes that `rows` describe (collective)."""
        count, mine, sign = self._phases.count, self.connections.mine, control.sign
        table = np.zeros((len(rows) + 1, len(self.connections.columns)))
        table[:, mine] = np.vstack([rows, indices])
        table = global_sum(self._comm, table)
        rows, indices = table[:-1], table[-1]
        nodes = Nodes.from_rows(rows, count, is_iterate=earlier is not None)
        plain = nodes.without_directions()

        mode, is_forced = np.array(AT_RATE if control.rate is not None else AT_PRESSURE), False
        if sign and control.pressure is not None:
            held = (control.pressure, np.zeros((1, 1, 1)))
            rates = self._rates(control, plain, indices, held, sign)
            if not rates.any():  # then tell how far the well is from flowing
                rates = self._rates(control, plain, indices, held, sign, backwards=True)
            possible, needed = (
                sign * self._total(each, held)[0].real for each in (rates, nodes.needed[None])
            )
            last = None if earlier is None else earlier.modes[0]
            wanted = np.abs(control.rate or 0.0)
            mode = terms.next_modes(last, possible, needed, wanted)
            is_forced = bool(mode == AT_PRESSURE and not 0 <= possible <= wanted)
            if is_forced:  # so large a rate must not steer the saturations
                nodes = Nodes.from_rows(rows, count, freezes=True)

        # The directions are the nodes' unknowns, their indices, and the well's pressure.
        directions = STEP * np.eye(count + 2)[:, :, None, None]
        modes, varied = mode[None], indices + directions[count]
        if mode == AT_PRESSURE:
            assert control.pressure is not None
            held = (control.pressure, np.zeros((1, 1, 1)))
            backwards = is_forced and possible < 0
            rates, slopes = terms.split(self._rates(control, nodes, varied, held, sign, backwards))
            pressures = np.array([control.pressure])
            return WellFlow(rates[:, mine], slopes[:, :-1, mine], modes, pressures, None, is_forced)

        wanted, way = (control.rate or 0.0, sign) if mode == AT_RATE else (0.0, 0.0)
        base, rest = self._pressure_for(control, plain, indices, wanted, way)
        if not way and count > 1:  # with two phases, nothing flows through a well that is shut
            nothing = np.zeros((count, count + 2, len(mine)))
            return WellFlow(nothing[:, 0], nothing[:, 1:], modes, np.array([base + rest]))
        pressure = (base, rest + directions[count + 1])
        flows = self._rates(control, nodes, varied, pressure, way)
        rates, slopes = terms.split(flows)
        parts, part_slopes = terms.split(self._measured(flows, pressure))
        slope = part_slopes[0, -1].sum()
        last_step = (wanted - parts.sum()) / slope
        sharing = Sharing(slopes[:, -1, mine], -part_slopes[0, :-1] / slope)
        rates = (rates + last_step * slopes[:, -1])[:, mine]
        pressures = np.array([base + rest + last_step])
        return WellFlow(rates, slopes[:, :-1, mine], modes, pressures, sharing)

    def _rates(
        self,
        control: Control,
        nodes: Nodes,
        indices: Floats,
        pressure: tuple[float, Floats],
        way: float,
        backwards: bool = False,
    ) -> Floats:
        """Give (directions, quantities, connections) the rates at a pressure, given in two parts.

        One phase flows either way. Two flow only the well's `way`, or with none either way.
        """
        phases, (base, rest) = self._phases, pressure
        rest = rest + phases.column(base + rest, self._heads, control.column)
        drops = nodes.drops(base, rest)
        flows = indices * drops * phases.mean_fluidity(base + rest + 0 * drops, nodes.pressures)
        if phases.count == 1:
            return np.asarray(nodes.mobility * flows)
        # What is injected displaces both phases.
        total = nodes.mobility.sum(axis=1, keepdims=True)
        enters = self._injected * ((drops.real >= 0) | backwards) * (way >= 0)
        if nodes.is_iterate:
            # A phase that makes its own way easier feeds back on itself. Far from a solution, that
            # would turn Newton's method around.
            rates = (total * enters * flows)[0].real
            is_far = np.abs(nodes.needed - rates).sum(axis=0) > _NEAR * np.abs(rates).sum(axis=0)
            eases = total.imag * (1 - 2 * self._phase) > 0
            total = np.where(is_far & eases, total.real, total)
        leaves = (drops.real < 0) if way == 0 else ((drops.real <= 0) | backwards) * (way < 0)
        return np.asarray((total * enters + nodes.mobility * leaves) * flows)

    def _measured(self, rates: Floats, pressure: tuple[float, Floats]) -> Floats:
        """Give (directions, 1, connections) the rates as the control counts them."""
        if self._masses is None:
            rates = rates / self._phases.density(pressure[0] + pressure[1])
        else:
            rates = rates * self._masses
        return np.asarray(rates.sum(axis=1, keepdims=True))

    def _total(self, rates: Floats, pressure: tuple[float, Floats]) -> Floats:
        return np.asarray(self._measured(rates, pressure).sum(axis=(1, 2)))

    def _pressure_for(
        self, control: Control, nodes: Nodes, indices: Floats, rate: float, way: float
    ) -> tuple[float, float]:
        """Solve for the pressure, in two parts, by Newton's method inside a bracket."""
        weights = indices * nodes.mobility[0]
        base = float(nodes.pressure[weights.sum(axis=0).argmax()])
        at_base = np.full((1, 1, 1), base)
        # The pressures at which each phase would stand still in each connection.
        resting = -nodes.drops(base, self._phases.column(at_base, self._heads, control.column))
        resting = resting[0].real
        rest = float((weights * resting).sum() / weights.sum())
        if self._phases.count > 1:
            if not way:
                return base, rest
            # With every connection open, the slope is not zero.
            rest = float(resting[self._phase].max() if way > 0 else resting.min())
        low, high, reach = -np.inf, np.inf, 1e-6 * max(abs(base), 1.0)
        for _ in range(_MOST_ITERATIONS):
            pressure = (base, np.full((1, 1, 1), rest + STEP))
            rates = self._rates(control, nodes, indices, pressure, way)
            total = self._total(rates, pressure)[0]
            excess, slope = total.real - rate, total.imag / STEP.imag
            drop = np.abs(self._measured(rates, pressure).real).sum()
            noise = 1e-15 * slope * (abs(rest) + np.abs(self._heads).max())
            if (slope > 0 and abs(excess) <= _LINEAR * drop + noise) or not np.isfinite(excess):
                break
            low, high = (rest, high) if excess < 0 else (low, rest)
            newton = rest - excess / slope if slope > 0 else np.nan
            if not self._phases.is_constant:  # the laws overflow far from any solution
                most = max(abs(base), abs(rest), _LEAST_REACH)
                newton = np.clip(newton, rest - most, rest + most)
            if not low < newton < high:
                reach *= 4
                is_open = np.isinf(high - low)
                newton = rest - np.copysign(reach, excess) if is_open else (low + high) / 2
            if newton == rest:
                break
            rest = float(newton)
        return base, rest
