"""The scalars that the report shows, from the fields that are stored."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._output.formats import CELL_FIELDS, FACE_FIELDS, NODE_FIELDS
from pmfrac._output.quantities import finite_range, is_constant
from pmfrac._output.report.stored import Stored
from pmfrac._records import CONTACT_STATES

#: The report's fourth contact state: a face that sticks now, and slipped before.
SLIPPED = len(CONTACT_STATES)
# Below this saturation the non-wetting pressure is only that at which the phase would enter.
_TRACE = 1e-6
_PLAIN = {
    CELL_FIELDS: ("porosity",),
    FACE_FIELDS: (
        "aperture",
        "normal_traction",
        "shear_traction",
        "slip_tendency",
        "slip_rate",
        "damage",
    ),
}


class Scalars:
    """Reads the scalars of some cells or faces, or with no `rows` of them all."""

    def __init__(self, stored: Stored, group: str, rows: Indices | None = None) -> None:
        self._stored, self._group, self._rows = stored, group, rows

    def _has(self, name: str) -> bool:
        return self._stored.has(self._group, name)

    def _read(self, output: int, name: str) -> Floats:
        return self._stored.field(output, self._group, name, self._rows)

    @cached_property
    def _pressure_field(self) -> str:
        """The field with the pressure: without flow, one that was prescribed, if any."""
        if self._has("pressure_w"):
            return "pressure_w"
        name, last = "equivalent_pressure", self._stored.last
        outputs = np.unique(np.linspace(0, last, 20).astype(int)) if self._has(name) else ()
        return name if any(self._read(output, name).any() for output in outputs) else ""

    @cached_property
    def initial_pressure(self) -> Floats | None:
        """The wetting or only pressure at the first output time, if the run has one."""
        return self._read(0, self._pressure_field) if self._pressure_field else None

    @cached_property
    def starts_uneven(self) -> bool:
        """Whether the initial pressure, as under gravity, would hide what happens later."""
        initial = self.initial_pressure
        if initial is None or not self._stored.last:
            return False
        return not is_constant(*finite_range(initial), "Pa")

    def pressures(self, output: int) -> tuple[Floats, Floats]:
        """Give the wetting or only pressure, and the non-wetting one where that phase is."""
        wetting = self._read(output, self._pressure_field)
        if not self._has("pressure_nw"):
            return wetting, wetting
        present = self._read(output, "saturation_nw") > _TRACE
        return wetting, np.where(present, self._read(output, "pressure_nw"), np.nan)

    def has_slipped(self, output: int) -> Mask:
        """Mark the faces that slipped in contact at any step so far, or were offset while open."""
        least = self._stored.least_slips[slice(None) if self._rows is None else self._rows]
        slipped = np.zeros(len(least), dtype=bool)
        if self._has("slip"):
            slipped |= self._read(output, "slip") > least
        if self._has("first_slip_time"):
            slipped |= np.isfinite(self._read(output, "first_slip_time"))
        return slipped

    def states(self, output: int) -> Indices:
        """Give the contact states, with `SLIPPED`."""
        states = self._read(output, "state")
        if not self._stored.times[-1]:
            return states
        sticks = states == CONTACT_STATES.index("stick")
        return np.where(sticks & self.has_slipped(output), SLIPPED, states)

    def fluids(self, output: int) -> Iterator[tuple[str, Floats]]:
        """Yield the fluids' scalars, by name."""
        if self.initial_pressure is not None:
            wetting, non_wetting = self.pressures(output)
            name = "pressure_w" if self._stored.two_phase else "pressure"
            if self.starts_uneven:
                yield f"{name}_change", wetting - self.initial_pressure
            yield name, wetting
        if self._has("saturation_nw"):
            yield "saturation_nw", self._read(output, "saturation_nw")
        if self._has("pressure_nw"):
            yield "pressure_nw", non_wetting

    def temperatures(self, output: int) -> Iterator[tuple[str, Floats]]:
        """Yield the temperature, and its change if it starts uneven."""
        if self._has("temperature"):
            initial, now = self._read(0, "temperature"), self._read(output, "temperature")
            yield "temperature", now
            if self._stored.last and not is_constant(*finite_range(initial), "K"):
                yield "temperature_change", now - initial

    def all(self, output: int) -> Iterator[tuple[str, Floats]]:
        """Yield every scalar by name, those that tell most first."""
        if self._has("state"):
            yield "state", self.states(output)
        if self._has("slip"):
            yield "slip", self._read(output, "slip")
        if self._has("first_slip_time") and self._stored.times[-1] > 0:
            yield "first_slip_time", self._read(output, "first_slip_time")
        yield from self.temperatures(output)
        yield from self.fluids(output)
        if self._group == CELL_FIELDS:
            yield from self._solid(output)
        for name in filter(self._has, _PLAIN[self._group]):
            yield name, self._read(output, name)

    @cached_property
    def _middle_nodes(self) -> Indices:
        return self._stored.mesh("rock/cells", self._rows)[:, self._stored.dimension + 1 :].T

    def _solid(self, output: int) -> Iterator[tuple[str, Floats]]:
        if self._stored.has(NODE_FIELDS, "displacement"):
            nodal = self._stored.field(output, NODE_FIELDS, "displacement", self._middle_nodes)
            yield "displacement", _lengths(nodal.mean(axis=0))
        if self._has("stress"):
            stress = self._read(output, "stress")
            mean = (stress[:, 0] + stress[:, 4] + stress[:, 8]) / 3
            stress[:, ::4] -= mean[:, None]
            yield "mean_stress", mean
            yield "von_mises_stress", np.sqrt(1.5) * _lengths(stress)


def _lengths(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)))
