"""A well without a radius: a source that is spread over its cells or faces.

With a pressure, each of them takes its share of the rate until it is at that pressure itself.
"""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow.fluids.interface import Fluids
from pmfrac._flow.wells import terms
from pmfrac._flow.wells.placing import Place
from pmfrac._flow.wells.terms import AT_PRESSURE, AT_RATE, Control, Earlier, Nodes, Phases, WellFlow


class Source:
    """`Control.conductances` are so large that they hold the nodes at the well's pressure."""

    def __init__(
        self, fluids: Fluids, place: Place, shares: Floats, phase: int, by_mass: bool
    ) -> None:
        self.place, self.weights, self._phases = place, shares, Phases(fluids)
        self._injected = np.eye(self._phases.count)[:, phase, None]
        self._masses = fluids.densities[:, None] if by_mass else None
        self._heads = fluids.weights @ (fluids.network.points[place.nodes] - place.points[0]).T

    def is_fixed(self, control: Control) -> bool:
        """Tell whether the rates are the same whatever the nodes' state."""
        if control.pressure is not None and control.rate != 0:
            return False
        is_one_phase = control.sign >= 0 or self._phases.count == 1
        return is_one_phase and (self._phases.is_constant or self._masses is not None)

    def fixed_flow(self, control: Control) -> WellFlow:
        """Give such rates, but not the pressures."""
        count, rates = self._phases.count, self._injected * (control.rate or 0.0) * self.weights
        if self._masses is not None:
            rates = rates / (self._injected * self._masses).sum()
        modes = np.full(len(self.weights), AT_RATE)
        return WellFlow(rates, np.zeros((count, count + 1, len(modes))), modes, np.nan * modes)

    def flow(self, control: Control, rows: Floats, earlier: Earlier) -> WellFlow:
        """Give the rates on the nodes that `rows` describe."""
        phases, near, sign = (
            self._phases.at(control.inside),
            self._phases.at(control.near),
            control.sign,
        )
        nodes = Nodes.from_rows(rows, phases.count, earlier.is_iterate)
        pressures = nodes.pressures
        density = phases.density(pressures)
        mobile = (
            nodes.mobility
            * near.fluidity(pressures)
            / (density if near is phases else near.density(pressures))
        )
        mobile = mobile / mobile.sum(axis=1, keepdims=True)
        # A node's pressure is that of the phases that move.
        felt = (mobile * pressures).sum(axis=1, keepdims=True)[:1].real
        seen = (felt + phases.column(felt, -self._heads, control.column).real)[0, 0]

        carried = density * (self._injected if sign >= 0 else mobile)
        volumes = (control.rate or 0.0) * self.weights + 0 * nodes.remainder
        if self._masses is not None:
            volumes = volumes / (self._masses * carried).sum(axis=-2, keepdims=True)
        modes, is_forced = np.full(len(seen), AT_RATE), False
        is_outside = np.zeros(len(seen), dtype=bool)
        if control.pressure is not None and control.rate != 0:
            held = np.full((1, 1, 1), control.pressure)
            drops = nodes.drops(control.pressure, phases.column(held, self._heads, control.column))
            possible = control.conductances * (mobile * drops).sum(axis=1, keepdims=True)
            now = possible[0, 0].real
            needed = (nodes.needed / (density + 0 * mobile)[0].real).sum(axis=0)
            if control.rate is None:
                modes, volumes = modes * 0 + AT_PRESSURE, possible
                # So large a conductance magnifies an iterate's error, which must not turn the flow.
                enters = now >= 0
                if earlier.flow is not None:
                    enters = np.where(now * needed > 0, enters, needed >= 0)
                carried = density * np.where(enters, self._injected, mobile)
                is_forced = bool((np.abs(now) > 10 * np.abs(needed)).any())
            else:
                wanted = sign * volumes[0, 0].real
                last = None if earlier.flow is None else earlier.flow.modes
                modes = terms.next_modes(last, sign * now, sign * needed, wanted)
                volumes = np.choose(modes, [volumes, possible, 0 * possible])
                is_outside = ((sign * now < 0) | (sign * now > wanted)) & (modes == AT_PRESSURE)
                is_forced = bool(is_outside.any())
            seen = np.where(modes == AT_PRESSURE, control.pressure, seen)
        is_held = (modes == AT_PRESSURE) & (phases.count > 1)
        rates, slopes = terms.split(
            np.where(is_held, nodes.product(carried + 0j, volumes, ~is_outside), carried * volumes)
        )
        if sign > 0:  # a volume holds more mass at a higher pressure, which feeds back on itself
            slopes = slopes * ~(nodes.are_far(rates) & (modes == AT_RATE))
        return WellFlow(rates, slopes[:, : phases.count + 1], modes, seen, None, is_forced)
