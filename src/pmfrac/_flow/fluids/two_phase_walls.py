"""The two pressures on a fracture's wall, eliminated by a local nonlinear solve.

Each phase passes from the rock, through the wall, to the fracture: two upwinded conductances in
series, with the damaged layer's storage between them. Given the wall's capillary pressure, that is
piecewise linear and has an explicit solution. The capillary pressure must then equal the difference
of the two phases' pressures: one monotone equation for each wall.
"""

from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow.fluids.interface import LayerStorage, WallFlow
from pmfrac._flow.laws.curves import NodeCurves

# The derivatives are by the phases' drives, the cell's saturation, and then this.
_FACE_SATURATION = 3
# Relative permeabilities never fall below this, which only settles 0 / 0 for an absent phase.
_FLOOR = 1e-30
# Below this a phase is absent upstream, and its wall pressure means nothing.
_ABSENT = 1e-14
# A wall passes on what reaches it at least this easily, relative to its tighter side. Otherwise a
# trace at the round-off of a saturation would swing the wall's, and with it the other phase's flux.
_LEAK = 1e-8
_ROUND_OFF = 4 * np.finfo(float).eps
_MOST_ITERATIONS = 120
_SHORT_STEP = 1e-6  # of the distance from where a phase stops
_WIDEST_BRACKET = 1e10
_SIGNS = np.array([[1.0], [-1.0]])


@dataclass(frozen=True)
class WallInputs:
    """Arrays over walls, or (2, walls) over phases. Slopes are by the node's saturation."""

    drives: Floats  # the rock's potential less the fracture's
    rock_transmissibility: Floats
    cell_mobility: Floats
    cell_mobility_slope: Floats
    face_mobility: Floats
    face_mobility_slope: Floats
    face_capillary: Floats
    face_capillary_slope: Floats
    old_capillary: Floats
    inverse_step: float
    storage: LayerStorage | None


class _Trial:
    """Both phases' flow through the walls at a trial capillary pressure."""

    def __init__(
        self, walls: "Walls", inputs: WallInputs, old_layer: Floats | float, capillary: Floats
    ) -> None:
        self.rock_saturation, self.rock_slope = walls.rock_curves.saturation(capillary)
        layer, layer_slope = walls.layer_curves.saturation(capillary)
        rock_mobility, rock_mobility_slope = walls.rock_curves.mobility(self.rock_saturation)
        layer_mobility, layer_mobility_slope = walls.layer_curves.mobility(layer)
        rock, fracture = inputs.rock_transmissibility, walls.transmissibility
        drives, storage = inputs.drives, walls.layer_volume * inputs.inverse_step
        cell, face = inputs.cell_mobility + walls.floor, inputs.face_mobility + walls.floor
        self.leak = leak = np.minimum(rock, fracture) * walls.floor * (_LEAK / _FLOOR)
        rock_mobility, layer_mobility = (
            rock_mobility + leak / rock,
            layer_mobility + leak / fracture,
        )

        if inputs.storage is not None:
            storage, neutral = storage * inputs.storage.factors, inputs.storage.neutral
            old_layer = np.array([neutral[0], 1 - neutral[1]])
        self.stored = _SIGNS * (storage * (layer - old_layer))
        self.stored_slope = _SIGNS * (storage * layer_slope)
        # Each side's direction, from the balance at the pressure that would stop that side.
        outward = drives > 0
        self.from_cell = fracture * np.where(outward, layer_mobility, face) * drives > -self.stored
        self.to_face = rock * np.where(outward, cell, rock_mobility) * drives > self.stored
        rock_side = rock * np.where(self.from_cell, cell, rock_mobility)
        face_side = fracture * np.where(self.to_face, layer_mobility, face)
        self.rock_side_slope = ~self.from_cell * rock_mobility_slope * (rock * self.rock_slope)
        self.face_side_slope = self.to_face * layer_mobility_slope * (fracture * layer_slope)

        self.total = total = rock_side + face_side
        self.rock_share, self.face_share = rock_side / total, face_side / total
        self.offsets = self.rock_share * drives - self.stored / total
        self.rock_drop = self.face_share * drives + self.stored / total
        self.from_rock = rock_side * self.rock_drop
        self.offset_slopes = self.offset_change(
            self.rock_side_slope, self.face_side_slope, self.stored_slope
        )
        self.mismatch = capillary - inputs.face_capillary - self.offsets[1] + self.offsets[0]
        self.mismatch_slope = 1 - self.offset_slopes[1] + self.offset_slopes[0]

    def offset_change(self, rock_side: Floats, face_side: Floats, stored: Floats | float) -> Floats:
        """Differentiate the offsets along changes of the two conductances and the storage."""
        return np.asarray(
            (self.rock_drop * rock_side - self.offsets * face_side - stored) / self.total
        )

    def flux_change(self, rock_side: Floats, face_side: Floats, stored: Floats | float) -> Floats:
        """Differentiate the flux out of the rock likewise."""
        through_face = self.rock_share * (self.offsets * face_side + stored)
        return np.asarray(self.face_share * self.rock_drop * rock_side + through_face)


class Walls:
    """The walls' laws, and their solver."""

    def __init__(
        self,
        rock_curves: NodeCurves,
        layer_curves: NodeCurves,
        transmissibility: Floats,
        layer_volume: Floats,
        viscosities: Floats,
    ) -> None:
        self.rock_curves, self.layer_curves = rock_curves, layer_curves
        self.transmissibility, self.layer_volume = transmissibility, layer_volume
        self.floor = _FLOOR / viscosities[:, None]
        saturated = np.ones(len(layer_volume))
        self.rock_entry = rock_curves.capillary_pressure(saturated)
        self._rock_ends, self._layer_ends = (
            np.array([curves.capillary_pressure(end) for end in curves.immobile_saturations()])
            for curves in (rock_curves, layer_curves)
        )
        self.has_layers = bool(layer_volume.any())

    def solve(self, inputs: WallInputs, guess: Floats) -> WallFlow:
        """Find the walls' flow, and differentiate it by the implicit function theorem."""
        capillary, trial, last_step = self._find_capillary(inputs, guess)
        rock, fracture = inputs.rock_transmissibility, self.transmissibility
        upstream = np.where(inputs.drives > 0, inputs.cell_mobility, inputs.face_mobility)
        present = (upstream > self.floor * (_ABSENT / _FLOOR)) | (trial.total > 10 * trial.leak)
        zeros = np.zeros_like(inputs.drives)
        own = np.eye(2)[:, :, None]
        changes = [
            (trial.from_cell * rock * inputs.cell_mobility_slope, zeros, zeros),
            (zeros, ~trial.to_face * fracture * inputs.face_mobility_slope, zeros),
        ]
        stored: Floats | float = 0.0
        if inputs.storage is not None:
            changes += [(zeros, zeros, zeros + addition) for addition in own]
            stored = np.array([zeros, zeros, *(change[2] for change in changes)])
        # Derivatives (inputs, phases, walls) at a fixed capillary pressure first.
        offsets = np.array(
            [*own * trial.rock_share, *(present * trial.offset_change(*c) for c in changes)]
        )
        series = trial.rock_share * trial.face_share * trial.total
        fluxes = np.array([*own * series, *(trial.flux_change(*change) for change in changes)])
        pull = offsets[:, 1] - offsets[:, 0]
        pull[_FACE_SATURATION] += inputs.face_capillary_slope
        follows = pull / trial.mismatch_slope
        flux_slopes = trial.flux_change(
            trial.rock_side_slope, trial.face_side_slope, trial.stored_slope
        )

        def stacked(value: Floats, slope: Floats, at_fixed_capillary: Floats | float) -> Floats:
            derivatives = at_fixed_capillary + follows[:, None] * slope
            return np.vstack([(value - last_step * slope)[None], derivatives])

        has_water = trial.total[0] > np.minimum(rock, fracture) * self.floor[0] * (1e-8 / _FLOOR)
        return WallFlow(
            from_rock=stacked(trial.from_rock, flux_slopes, fluxes),
            stored=stacked(trial.stored, trial.stored_slope, stored),
            offsets=stacked(trial.offsets, trial.offset_slopes, offsets),
            rock_unknowns=stacked(trial.rock_saturation[None], trial.rock_slope[None], 0.0),
            leads=np.array([has_water, ~has_water]),
            capillary=capillary - last_step,
        )

    def _find_capillary(self, inputs: WallInputs, guess: Floats) -> tuple[Floats, _Trial, Floats]:
        """Run Newton's method inside a bracket, and bisect where it is slow.

        The last step is returned and not taken: it is so short that its linear effect will do.
        """
        # Without storage, each phase's wall pressure lies between the rock's and the fracture's.
        wetting, other = inputs.drives
        low = inputs.face_capillary + np.minimum(other, 0) - np.maximum(wetting, 0)
        high = inputs.face_capillary + np.maximum(other, 0) - np.minimum(wetting, 0)
        stores = self.layer_volume * inputs.inverse_step > 0
        low = np.where(stores, np.minimum(low, inputs.old_capillary), low)
        high = np.where(stores, np.maximum(high, inputs.old_capillary), high)
        if inputs.storage is not None:  # a layer whose fluids expand may have any pressure
            low, high = low - stores * _WIDEST_BRACKET, high + stores * _WIDEST_BRACKET
        noise = _ROUND_OFF * (np.abs(inputs.drives).sum(axis=0) + np.abs(inputs.face_capillary))
        capillary = np.minimum(np.maximum(guess, low), high)
        low, high = low - noise, high + noise
        # The mismatch is smooth on a logarithmic scale around the capillary pressure at which a
        # phase stops, on the side that it flows to. Roots crowd there.
        ends, slopes = np.where(
            inputs.drives > 0, *(e.swapaxes(0, 1) for e in (self._layer_ends, self._rock_ends))
        )
        resolutions = _ROUND_OFF * (np.abs(ends) - slopes)

        old_layer = (
            self.layer_curves.saturation(inputs.old_capillary)[0] if self.has_layers else 0.0
        )
        last = np.full(len(guess), np.inf)
        for _ in range(_MOST_ITERATIONS):
            trial = _Trial(self, inputs, old_layer, capillary)
            size, step = np.abs(trial.mismatch), trial.mismatch / trial.mismatch_slope
            low = np.where(trial.mismatch < 0, capillary, low)
            high = np.where(trial.mismatch > 0, capillary, high)
            distances = np.abs(capillary - ends)
            close = (1e-11 * distances + resolutions).min(axis=0)
            # A short step proves nothing where the slope is that of a phase that is barely there.
            is_short = np.abs(step) <= _SHORT_STEP * distances.min(axis=0)
            settled = (is_short & (size <= 1e11 * noise)) | (
                (np.abs(step) <= close) & (size <= 1e8 * noise)
            )
            done = settled | (size <= noise) | (high - low <= close) | ~np.isfinite(size)
            if done.all():
                break
            newton = capillary - step
            trusted = (newton > low) & (newton < high) & (size < 0.5 * last)
            middle = _logarithmic_middle(low, high, ends, resolutions)
            capillary = np.where(done, capillary, np.where(trusted, newton, middle))
            last = np.where(trusted, size, np.inf)
        return capillary, trial, np.where(settled & is_short, step, 0.0)


def _logarithmic_middle(low: Floats, high: Floats, ends: Floats, resolutions: Floats) -> Floats:
    """Halve a bracket on the logarithmic scale around whichever end it spans more of."""
    below, above = np.arcsinh((low - ends) / resolutions), np.arcsinh((high - ends) / resolutions)
    middles, spans = ends + resolutions * np.sinh((below + above) / 2), above - below
    middle = np.where(spans[0] > spans[1], middles[0], middles[1])
    return np.where((middle > low) & (middle < high), middle, (low + high) / 2)
