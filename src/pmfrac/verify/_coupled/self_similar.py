"""The self-similar hydraulic fracture with no toughness and no leak-off, plane or penny-shaped.

It shares no code with the solver. The pressure is a sum of steps, each with the uniform suction
that cancels its stress intensity. Sneddon's integral gives their opening, and the cubic law gives
the steps that carry the flow which this opening needs in order to grow.
"""

from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats


@dataclass(frozen=True)
class Profile:
    """The fracture at one time, from the well to the tip."""

    length: float
    places: Floats
    opening: Floats
    net_pressure: Floats


class SelfSimilar:
    """The solution for a unit length, time, plane modulus and 12 times the viscosity."""

    def __init__(self, is_penny: bool, count: int = 200) -> None:
        self._power = power = 2 if is_penny else 1
        edges = 1 - np.cos(np.linspace(0, np.pi / 2, 2 * count + 1)) ** 3
        self._places = places = edges[1::2]
        widths = np.diff(edges[::2])

        def intensity(reach: Floats) -> Floats:
            """Give that of a unit pressure on this share of a crack; 1 for the whole crack."""
            reach = np.minimum(reach, 1)
            return 1 - np.sqrt(1 - reach**2) if is_penny else 2 / np.pi * np.arcsin(reach)

        points, weights = np.polynomial.legendre.leggauss(100)
        compliance = np.empty((count, count))
        for row, place in zip(compliance, places, strict=True):
            chord = np.sqrt(1 - place**2)
            cracks = np.hypot(place, chord * (1 + points[:, None]) / 2)
            row[:] = chord * weights / 2 @ (intensity(places / cracks) - intensity(places))
        compliance *= 8 / np.pi if is_penny else 4

        growth = 4 / 9 if is_penny else 2 / 3  # the length's power of time
        opening = (1 - places**2) ** (2 / 3)
        for _ in range(200):
            volumes = opening * places ** (power - 1) * widths
            beyond = volumes[::-1].cumsum()[::-1] - volumes / 2
            flux = beyond / places ** (power - 1) + growth * places * opening
            steps = flux / opening**3 * widths
            opening = opening**0.75 * (compliance @ steps) ** 0.25
        self._opening, self._volume = opening, volumes.sum() * (2 * np.pi if is_penny else 2)
        self._pressure = steps[::-1].cumsum()[::-1] - steps / 2 - steps @ intensity(places)

    def at(self, time: float, rate: float, plane_modulus: float, viscosity: float) -> Profile:
        strain = (12 * viscosity / (plane_modulus * time)) ** (1 / 3)
        length = float((rate * time / (strain * self._volume)) ** (1 / (self._power + 1)))
        opening, pressure = strain * length * self._opening, strain * plane_modulus * self._pressure
        return Profile(length, length * self._places, opening, pressure)
