"""The saturation laws of many nodes, which may lie in different materials."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._case import Curves, Table
from pmfrac._flow.laws import capillarity, relperm
from pmfrac._flow.laws.records import Laws
from pmfrac._mesh.materials import Material

#: Where some nodes stand in the arrays, their material, and which of its curves they follow.
Placement = tuple[Indices, Material[Any], Callable[[Any], Curves]]

_RESIDUALS = ("residual_w", "residual_nw")
# Each law's constructor, with the options that are its arguments.
_CAPILLARY_LAWS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "corey": (capillarity.Corey, ("capillary_scale",)),
    "brooks_corey": (
        capillarity.BrooksCorey,
        ("capillary_scale", "capillary_exponent", *_RESIDUALS),
    ),
    "van_genuchten": (
        capillarity.VanGenuchten,
        ("capillary_scale", "capillary_exponent", "residual_w"),
    ),
    "table": (capillarity.TabulatedCapillarity, ("capillary_pressure",)),
    "none": (capillarity.NoCapillarity, ()),
}
_RELPERM_LAWS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "linear": (relperm.linear, _RESIDUALS),
    "power": (relperm.power, ("relperm_exponent", "relperm_exponent_nw", *_RESIDUALS)),
    "brooks_corey": (relperm.brooks_corey, ("relperm_exponent", *_RESIDUALS)),
    "van_genuchten": (relperm.van_genuchten, ("relperm_exponent", *_RESIDUALS)),
    "table": (relperm.tabulated, ("relperm_w", "relperm_nw")),
}


class NodeCurves:
    """Capillary pressure and mobilities. Building it evaluates expressions on this rank alone."""

    def __init__(
        self, size: int, placements: Sequence[Placement], viscosities: Floats, tilts: bool = False
    ) -> None:
        """With `tilts`, a flat capillary curve gets the slight slope that its inverse has."""
        self._size, self._fluidities = size, 1 / viscosities
        self._capillary = _build(size, placements, "capillary", _CAPILLARY_LAWS)
        tilted = [(nodes, law.tilted()) for nodes, law in self._capillary]
        self._capillary = tilted if tilts else self._capillary
        relperms = _build(size, placements, "relperm", _RELPERM_LAWS)
        #: The records and the rows of the laws, for kernels. The second has an inverse.
        self.capillary = Laws.joined(capillarity.CAPILLARITY, size, self._capillary).over(size)
        self.inverse = Laws.joined(capillarity.CAPILLARITY, size, tilted).over(size)
        self.relperm = Laws.joined(relperm.RELPERM, size, relperms).over(size)

        self._last = np.full(size, np.nan), np.empty((2, size))

    def capillary_pressure(self, saturation: Floats) -> Floats:
        """Give (capillary pressure, its derivative)."""
        # An update, and then the residual, ask for the same.
        if not np.array_equal(saturation, self._last[0]):
            self._last = saturation.copy(), capillarity.evaluate(*self.capillary, saturation, False)
            self._last[1].flags.writeable = False
        return self._last[1]

    def saturation(self, capillary_pressure: Floats) -> Floats:
        """Give (wetting saturation, its derivative)."""
        return capillarity.evaluate(*self.inverse, capillary_pressure, True)

    def invertible_pressure(self, saturation: Floats) -> Floats:
        """Give the capillary pressure from which `saturation` leads back to these saturations."""
        return np.asarray(capillarity.evaluate(*self.inverse, saturation, False)[0])

    def energy(self, saturation: Floats) -> Floats:
        """Give the capillary energy per pore volume."""
        result = np.empty(self._size)
        for nodes, law in self._capillary:
            result[nodes] = law.energy(saturation[nodes])
        return result

    def mobility(self, saturation: Floats, widths: Floats | None = None) -> Floats:
        """Give (mobilities, slopes), each (2, nodes). With half-widths, the slopes are chords'."""
        widths = saturation[:0] if widths is None else widths
        return relperm.evaluate(*self.relperm, saturation, widths, self._fluidities)

    def immobile_saturations(self) -> Floats:
        """Give (2, nodes) the saturation at which each phase stops."""
        stopped = np.array([np.zeros(self._size), np.ones(self._size)])
        for phase, row in enumerate(stopped):
            moving = 1 - row
            for _ in range(np.finfo(float).nmant + 2):
                middle = (row + moving) / 2
                moves = self.mobility(middle)[0, phase] > 1e-150 * self._fluidities[phase]
                row[:], moving = np.where(moves, row, middle), np.where(moves, middle, moving)
        return stopped


def _build(
    size: int,
    placements: Sequence[Placement],
    option: str,
    laws: dict[str, tuple[Any, tuple[str, ...]]],
) -> list[tuple[Indices | slice, Any]]:
    """Make one law object for all the nodes that share a formula, and one for each table."""
    built: list[tuple[Indices | slice, Any]] = []
    pieces = defaultdict(list)
    # Groups that share a table share its object, too.
    tables: dict[int, tuple[Table, list[Indices]]] = {}
    for nodes, material, pick in placements:
        for record, chosen in material.parts():
            curves = pick(record)
            name = getattr(curves, option)
            arguments = laws[name][1]
            if name == "table":
                table: Table = getattr(curves, f"{option}_table")
                tables.setdefault(id(table), (table, []))[1].append(nodes[chosen])
            else:
                values = (material.evaluate(getattr(curves, field), chosen) for field in arguments)
                pieces[name].append((nodes[chosen], *values))
    make, arguments = laws["table"]
    for table, places in tables.values():
        law = make(table.saturation_w, *(table.columns[column] for column in arguments))
        nodes = np.concatenate(places)
        built.append((slice(None) if len(nodes) == size else nodes, law))
    for name, parts in pieces.items():
        nodes, *parameters = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(nodes)
        law = laws[name][0](*(values[order] for values in parameters))
        built.append((slice(None) if len(nodes) == size else nodes[order], law))
    return built
