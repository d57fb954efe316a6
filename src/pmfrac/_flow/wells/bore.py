"""A well with a radius: one pressure, and an index between it and each cell or face.

Under a rate, the pressure is eliminated by a scalar solve, which every rank repeats.
"""

from dataclasses import dataclass, replace

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._flow.fluids.interface import Fluids
from pmfrac._flow.wells import terms
from pmfrac._flow.wells.placing import Connections, Place
from pmfrac._flow.wells.terms import (
    AT_PRESSURE,
    AT_RATE,
    STEP,
    Control,
    Earlier,
    Nodes,
    Phases,
    Sharing,
    WellFlow,
)
from pmfrac._parallel.collective import global_sum

_MOST_ITERATIONS = 200
# Newton's method only creeps down an exponential, so after these every other step is a bisection.
_PLAIN_ITERATIONS = 20
# The last Newton step is taken on the rates themselves, once it is this small a part of the drops.
_LINEAR = 1e-8
_LEAST_REACH = 1e6  # Pa, of one step
# Of all that the nodes need. Round-off must not keep a connection open where its phase is absent.
_LEAST_NEED = 1e-12


#: The well's pressure in two parts, so that the small drops keep their digits.
_Pressure = tuple[float, Floats]


@dataclass(frozen=True)
class _View:
    """All the connections at one iterate.

    One phase flows either way through each. Two flow only the well's `way`, if it has one.
    """

    control: Control
    nodes: Nodes
    indices: Floats
    way: float
    kept_open: Mask  # (quantities, connections): even against that way
    most: float = 1.0  # as in `Nodes.product`

    def without_directions(self) -> "_View":
        indices = self.indices.real.reshape(-1, self.indices.shape[-1])[0]
        return replace(self, nodes=self.nodes.without_directions(), indices=indices)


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

    def flow(self, control: Control, rows: Floats, indices: Floats, earlier: Earlier) -> WellFlow:
        """Give the rates on the nodes that `rows` describe (collective)."""
        count, mine, sign = self._phases.count, self.connections.mine, control.sign
        table = np.zeros((len(rows) + 1, len(self.connections.columns)))
        table[:, mine] = np.vstack([rows, indices])
        table = global_sum(self._comm, table)
        nodes, indices = Nodes.from_rows(table[:-1], count, earlier.is_iterate), table[-1]
        # An iterate's error, times a large index, must not shut a connection that its node needs.
        was_open = earlier.flow is not None and earlier.flow.is_open
        is_needed = sign * nodes.needed > _LEAST_NEED * np.abs(nodes.needed).sum()
        view = _View(control, nodes, indices, sign, was_open & is_needed)

        mode, possible = self._mode(view.without_directions(), earlier.flow)
        is_forced = bool(
            sign and mode == AT_PRESSURE and not 0 <= possible <= abs(control.rate or 0)
        )
        # The directions are the nodes' unknowns, their indices, and the well's pressure.
        directions = STEP * np.eye(count + 2)[:, :, None, None]
        varied = replace(view, indices=indices + directions[count])
        if mode != AT_PRESSURE:
            rate = (control.rate or 0.0) * (mode == AT_RATE)
            return self._at_rate(replace(varied, way=np.sign(rate)), rate, directions[-1], mode)
        if is_forced:  # so large a rate must not steer the saturations
            most = abs((control.rate or 0.0) / possible) * (possible > 0)
            varied = replace(varied, most=most, kept_open=varied.kept_open | (possible < 0))
        rates, slopes = terms.split(self._rates(varied, _held(control)))
        return WellFlow(
            rates=rates[:, mine],
            slopes=slopes[:, :-1, mine],
            modes=mode[None],
            pressures=np.array([control.pressure]),
            is_forced=is_forced or bool(count > 1 and (sign * rates < 0).any()),
            is_open=rates != 0,
        )

    def _mode(self, view: _View, earlier: WellFlow | None) -> tuple[Indices, float]:
        """Also give the rate that the limit allows, in the well's own direction."""
        control = view.control
        if not control.sign or control.pressure is None:
            return np.array(AT_PRESSURE if control.rate is None else AT_RATE), 0.0
        rates = self._rates(view, _held(control))
        if not rates.any():  # then tell how far the well is from flowing
            rates = self._rates(replace(view, kept_open=np.array(True)), _held(control))
        possible, needed = (
            control.sign * self._measured(control, each, _held(control))[0].real.sum()
            for each in (rates, view.nodes.needed[None])
        )
        last = None if earlier is None else earlier.modes[0]
        return terms.next_modes(last, possible, needed, np.abs(control.rate or 0.0)), possible

    def _at_rate(self, view: _View, rate: float, direction: Floats, mode: Indices) -> WellFlow:
        count, mine = self._phases.count, self.connections.mine
        base, rest = self._pressure_for(view.without_directions(), rate)
        if not rate and count > 1:  # with two phases, nothing flows through a well that is shut
            nothing = np.zeros((count, count + 2, len(mine)))
            return WellFlow(nothing[:, 0], nothing[:, 1:], mode[None], np.array([base + rest]))
        flows = self._rates(view, (base, rest + direction))
        rates, slopes = terms.split(flows)
        parts, part_slopes = terms.split(
            self._measured(view.control, flows, (base, rest + direction))
        )
        last_step = (rate - parts.sum()) / part_slopes[0, -1].sum()
        if rate > 0 and view.nodes.are_far(rates).any():
            # A volume holds more mass at a higher pressure, which feeds back on itself.
            part_slopes = terms.split(
                self._measured(view.control, flows, (base, rest + 0 * direction))
            )[1]
        return WellFlow(
            rates=(rates + last_step * slopes[:, -1])[:, mine],
            slopes=slopes[:, :-1, mine],
            modes=mode[None],
            pressures=np.array([base + rest + last_step]),
            sharing=Sharing(slopes[:, -1, mine], -part_slopes[0, :-1] / part_slopes[0, -1].sum()),
            is_forced=bool(count > 1 and (rate * rates < 0).any()),
            is_open=rates != 0,
        )

    def _rates(self, view: _View, pressure: _Pressure) -> Floats:
        """Give them (directions, quantities, connections)."""
        phases, nodes, way, (base, rest) = self._phases, view.nodes, view.way, pressure
        rest = rest + phases.at(view.control.inside).column(
            base + rest, self._heads, view.control.column
        )
        inward, outward = self._drops(nodes, base, rest)
        enters = self._injected * ((inward.real >= 0) | view.kept_open) * (way >= 0) > 0
        leaves = (
            outward.real < 0 if way == 0 else ((outward.real <= 0) | view.kept_open) & (way < 0)
        )
        drops, mobility = np.where(enters, inward, outward), nodes.mobility
        factors = view.indices * phases.at(view.control.near).mean_fluidity(
            nodes.pressures + drops, nodes.pressures
        )
        if phases.count == 1:
            return np.asarray(mobility * factors * drops)
        # What is injected displaces both phases. If it makes its own way easier, it feeds back on
        # itself.
        total = mobility.sum(axis=1, keepdims=True) * enters
        eases = total.imag * (1 - 2 * self._phase) > 0
        total = np.where(
            eases & nodes.are_far((total * factors * drops)[0].real), total.real, total
        )
        return nodes.product(factors * np.where(enters, total, mobility * leaves), drops, view.most)

    def _drops(self, nodes: Nodes, base: float, rest: Floats) -> tuple[Floats, Floats]:
        """Give the drops that drive an injection, and a production.

        A fracture's index is so large that the least capillary pressure would shut one phase out.
        So there both have the pressure of those that move, but gas enters only above its own.
        """
        drops = nodes.drops(base, rest)
        if self._phases.count == 1:
            return drops, drops
        mobility = nodes.mobility
        mixed = (mobility * drops).sum(axis=1, keepdims=True) / mobility.sum(axis=1, keepdims=True)
        outward = np.where(self.connections.in_fractures > 0, mixed, drops)
        return drops if self._phase else outward, outward

    def _measured(self, control: Control, rates: Floats, pressure: _Pressure) -> Floats:
        """Give (directions, 1, connections) the rates as the control counts them."""
        if self._masses is None:
            rates = rates / self._phases.at(control.inside).density(pressure[0] + pressure[1])
        else:
            rates = rates * self._masses
        return np.asarray(rates.sum(axis=1, keepdims=True))

    def _pressure_for(self, view: _View, rate: float) -> tuple[float, float]:
        """Solve for the pressure, in two parts, by Newton's method inside a bracket."""
        control, nodes, way = view.control, view.nodes, view.way
        weights = view.indices * nodes.mobility[0].sum(axis=0)
        base = float(nodes.pressure[weights.argmax()])
        at_base = np.full((1, 1, 1), base)
        # The pressures at which each connection would stand still.
        head = self._phases.at(control.inside).column(at_base, self._heads, control.column)
        inward, outward = (-drops[0].real for drops in self._drops(nodes, base, head))
        rest = float((view.indices * nodes.mobility[0] * outward).sum() / weights.sum())
        if self._phases.count > 1:
            if not way:
                return base, rest
            # With every connection open, the slope is not zero.
            rest = float(inward[self._phase].max() if way > 0 else outward.min())
        low, high, reach = -np.inf, np.inf, 1e-6 * max(abs(base), 1.0)
        for iteration in range(_MOST_ITERATIONS):
            pressure = (base, np.full((1, 1, 1), rest + STEP))
            parts = self._measured(control, self._rates(view, pressure), pressure)
            excess, slope = parts.real.sum() - rate, parts.imag.sum() / STEP.imag
            drop = np.abs(parts.real).sum()
            noise = 1e-15 * slope * (abs(rest) + np.abs(self._heads).max())
            if (slope > 0 and abs(excess) <= _LINEAR * drop + noise) or not np.isfinite(excess):
                break
            low, high = (rest, high) if excess < 0 else (low, rest)
            newton = rest - excess / slope if slope > 0 else np.nan
            if not self._phases.is_constant:  # the laws overflow far from any solution
                most = max(abs(base), abs(rest), _LEAST_REACH)
                newton = np.clip(newton, rest - most, rest + most)
            creeps = iteration > _PLAIN_ITERATIONS and iteration % 2 and np.isfinite(high - low)
            if creeps or not low < newton < high:
                reach *= 4
                is_open = np.isinf(high - low)
                newton = rest - np.copysign(reach, excess) if is_open else (low + high) / 2
            if newton == rest:
                break
            rest = float(newton)
        return base, rest


def _held(control: Control) -> _Pressure:
    return control.pressure or 0.0, np.zeros((1, 1, 1))
