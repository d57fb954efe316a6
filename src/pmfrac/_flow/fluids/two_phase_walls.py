"""The two pressures on a fracture's wall, eliminated by a local nonlinear solve.

Each phase passes from the rock, through the wall, to the fracture: two upwinded conductances in
series, with the damaged layer's storage between them. Given the wall's capillary pressure, that is
piecewise linear and has an explicit solution. The capillary pressure must then equal the difference
of the two phases' pressures: one monotone equation for each wall.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._compiled import (
    Array,
    Cube,
    IndexVector,
    Matrix,
    OutCube,
    OutMatrix,
    Vector,
    kernel,
    routine,
)
from pmfrac._flow.fluids.interface import LayerStorage, NodeTable, WallFlow
from pmfrac._flow.graph.network import Links
from pmfrac._flow.laws.capillarity import Capillarities, saturation_at
from pmfrac._flow.laws.curves import NodeCurves
from pmfrac._flow.laws.records import Record
from pmfrac._flow.laws.relperm import Relperms, relperm_at

# The derivatives are by the phases' drives, the cell's saturation, the face's, and the storage.
_CELL_SATURATION, _FACE_SATURATION, _STORAGE = 2, 3, 4
# Relative permeabilities never fall below this, which only settles 0 / 0 for an absent phase.
_FLOOR = 1e-30
# Below this a phase is absent upstream, and its wall pressure means nothing.
_ABSENT = 1e-14
# A wall passes on what reaches it at least this easily, relative to its tighter side. Otherwise a
# trace at the round-off of a saturation would swing the wall's, and with it the other phase's flux.
_LEAK = 1e-8
_ROUND_OFF = 4 * float(np.finfo(float).eps)
_MOST_ITERATIONS = 120
_SHORT_STEP = 1e-6  # of the distance from where a phase stops
_WIDEST_BRACKET = 1e10

# Slopes are by the node's saturation.
_WALL = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("rock", "fracture"),  # the two sides' transmissibilities
            *("face_capillary", "face_capillary_slope", "guess"),
            *("low", "high"),  # a bracket of the solution
        )
    ]
)
_PHASE = np.dtype(
    [
        (name, np.float64)
        for name in (
            "drive",  # the rock's potential less the fracture's
            *("fluidity", "cell_mobility", "cell_slope", "face_mobility", "face_slope"),
            *("storage", "neutral"),  # the layer stores the first, for each unit of wetting
            *("end", "resolution"),  # the capillary pressure at which it stops
        )
    ]
)


class _Passage(NamedTuple):
    """One phase's flow through a wall at a trial capillary pressure. Slopes are by that."""

    from_cell: bool
    to_face: bool
    total: float  # of the two sides' conductances
    rock_share: float
    face_share: float
    offset: float
    rock_drop: float
    from_rock: float
    stored: float
    rock_side_slope: float
    face_side_slope: float
    stored_slope: float


@routine
def _leak(wall: Record, phase: Record) -> Any:
    return min(wall.rock, wall.fracture) * phase.fluidity * _LEAK


@routine
def _passage(
    wall: Record, phase: Record, rock_relperm: Any, layer_relperm: Any, layer: Any
) -> _Passage:
    """The last three are values with their slopes; `layer` is its wetting saturation."""
    rock, fracture, drive = wall.rock * phase.fluidity, wall.fracture * phase.fluidity, phase.drive
    from_cell = wall.rock * phase.cell_mobility + rock * _FLOOR
    from_face = wall.fracture * phase.face_mobility + fracture * _FLOOR
    to_cell = rock * rock_relperm[0] + _leak(wall, phase)
    to_face = fracture * layer_relperm[0] + _leak(wall, phase)
    stored = phase.storage * (layer[0] - phase.neutral)
    # Each side's direction, from the balance at the pressure that would stop that side.
    leaves_cell = (to_face if drive > 0 else from_face) * drive > -stored
    enters_face = (from_cell if drive > 0 else to_cell) * drive > stored
    rock_side = from_cell if leaves_cell else to_cell
    face_side = to_face if enters_face else from_face
    total = rock_side + face_side
    rock_share, face_share = rock_side / total, face_side / total
    rock_drop = face_share * drive + stored / total
    return _Passage(
        leaves_cell,
        enters_face,
        total,
        rock_share,
        face_share,
        rock_share * drive - stored / total,
        rock_drop,
        rock_side * rock_drop,
        stored,
        0.0 if leaves_cell else rock * rock_relperm[1],
        fracture * layer_relperm[1] if enters_face else 0.0,
        phase.storage * layer[1],
    )


@routine
def _changes(way: _Passage, rock_side: float, face_side: float, stored: float) -> Any:
    """Differentiate the flux out of the rock, the storage and the offset, along changes of the two
    conductances and of the storage."""
    through_face = way.rock_share * (way.offset * face_side + stored)
    offset = (way.rock_drop * rock_side - way.offset * face_side - stored) / way.total
    return way.face_share * way.rock_drop * rock_side + through_face, stored, offset


@routine
def _slopes(way: _Passage) -> Any:
    return _changes(way, way.rock_side_slope, way.face_side_slope, way.stored_slope)


@routine
def _side(laws: Any, capillary: float) -> Any:
    """Give a side's saturation, and each phase's relative permeability, with their slopes."""
    saturation, slope = saturation_at(laws[0], laws[1], capillary)
    w, nw, slope_w, slope_nw = relperm_at(laws[2], laws[3], saturation)
    return (saturation, slope), (w, slope_w * slope), (nw, slope_nw * slope)


@routine
def _find_capillary(wall: Record, w: Record, nw: Record, rock_laws: Any, layer_laws: Any) -> Any:
    """Run Newton's method inside a bracket, and bisect where it is slow.

    The last step is returned and not taken: it is so short that its linear effect will do.
    """
    noise = _ROUND_OFF * (abs(w.drive) + abs(nw.drive) + abs(wall.face_capillary))
    capillary = min(max(wall.guess, wall.low), wall.high)
    low, high, last, iterations = wall.low - noise, wall.high + noise, np.inf, 0
    while True:
        rock, layer = _side(rock_laws, capillary), _side(layer_laws, capillary)
        water = _passage(wall, w, rock[1], layer[1], layer[0])
        other = _passage(wall, nw, rock[2], layer[2], layer[0])
        mismatch = capillary - wall.face_capillary - other.offset + water.offset
        slope = 1 - _slopes(other)[2] + _slopes(water)[2]
        size, step, iterations = abs(mismatch), mismatch / slope, iterations + 1
        low, high = capillary if mismatch < 0 else low, capillary if mismatch > 0 else high
        distances = abs(capillary - w.end), abs(capillary - nw.end)
        close = min(1e-11 * distances[0] + w.resolution, 1e-11 * distances[1] + nw.resolution)
        # A short step proves nothing where the slope is that of a phase that is barely there.
        is_short = abs(step) <= _SHORT_STEP * min(distances[0], distances[1])
        settled = (is_short and size <= 1e11 * noise) or (
            abs(step) <= close and size <= 1e8 * noise
        )
        is_done = settled or size <= noise or high - low <= close or not np.isfinite(size)
        if is_done or iterations == _MOST_ITERATIONS:
            return capillary, step if settled and is_short else 0.0, slope, rock[0], (water, other)
        if low < capillary - step < high and size < 0.5 * last:
            capillary, last = capillary - step, size
        else:
            capillary, last = _logarithmic_middle(low, high, w, nw), np.inf


@routine
def _logarithmic_middle(low: float, high: float, w: Record, nw: Record) -> float:
    """Halve a bracket on the logarithmic scale around whichever end it spans more of."""
    middle, widest = low, 0.0
    for phase in (w, nw):
        below = np.arcsinh((low - phase.end) / phase.resolution)
        above = np.arcsinh((high - phase.end) / phase.resolution)
        if above - below >= widest:
            middle = phase.end + phase.resolution * np.sinh((below + above) / 2)
            widest = above - below
    return middle if low < middle < high else (low + high) / 2


@routine
def _input_changes(wall: Record, phase: Record, way: _Passage, own: int, given: int) -> Any:
    """Give `_changes` for a unit of one input, at a fixed capillary pressure."""
    if given < _CELL_SATURATION:
        mine = 1.0 if given == own else 0.0
        return mine * way.rock_share * way.face_share * way.total, 0.0, mine * way.rock_share
    flux, stored, offset = _changes(
        way,
        wall.rock * phase.cell_slope if given == _CELL_SATURATION and way.from_cell else 0.0,
        wall.fracture * phase.face_slope if given == _FACE_SATURATION and not way.to_face else 0.0,
        1.0 if given == _STORAGE + own else 0.0,
    )
    upstream = phase.cell_mobility if phase.drive > 0 else phase.face_mobility
    is_present = upstream > phase.fluidity * _ABSENT or way.total > 10 * _leak(wall, phase)
    return flux, stored, offset if is_present else 0.0


@kernel
def _describe(
    walls: Annotated[Any, Array(_WALL, 1, True)],
    phases: Annotated[Any, Array(_PHASE, 2, True)],
    cells: IndexVector,
    faces: IndexVector,
    stops: Annotated[Floats, Array(np.float64, 4)],
    drives: Matrix,
    conductance: Vector,
    guess: Vector,
    excess: Matrix,
    offset_slopes: Cube,
    mobility: Matrix,
    mobility_slopes: Cube,
) -> None:
    """Fill in what changes with the state, but for the layers' storage."""
    for at in range(len(walls)):
        wall, cell, face = walls[at], cells[at], faces[at]
        wall.rock, wall.guess = conductance[at], guess[at]
        wall.face_capillary = excess[1, face] - excess[0, face]
        wall.face_capillary_slope = -offset_slopes[0, 0, face]
        # Without storage, each phase's wall pressure lies between the rock's and the fracture's.
        wall.low = wall.face_capillary + min(drives[1, at], 0.0) - max(drives[0, at], 0.0)
        wall.high = wall.face_capillary + max(drives[1, at], 0.0) - min(drives[0, at], 0.0)
        for own in range(2):
            phase, side = phases[own, at], int(drives[own, at] > 0)
            phase.drive = drives[own, at]
            phase.end, phase.resolution = stops[side, 0, own, at], stops[side, 1, own, at]
            phase.cell_mobility, phase.face_mobility = mobility[own, cell], mobility[own, face]
            phase.cell_slope = mobility_slopes[own, 1, cell]
            phase.face_slope = mobility_slopes[own, 1, face]


@kernel
def _solve(
    walls: Annotated[Any, Array(_WALL, 1)],
    phases: Annotated[Any, Array(_PHASE, 2)],
    rock_capillarity: Capillarities,
    rock_capillary_rows: Matrix,
    rock_relperm: Relperms,
    rock_relperm_rows: Matrix,
    layer_capillarity: Capillarities,
    layer_capillary_rows: Matrix,
    layer_relperm: Relperms,
    layer_relperm_rows: Matrix,
    flows: Annotated[Floats, Array(np.float64, 4, True)],
    saturations: OutCube,
    found: OutMatrix,
) -> None:
    """Find the walls' flow, and differentiate it by the implicit function theorem."""
    for at in range(len(walls)):
        wall, w, nw = walls[at], phases[0, at], phases[1, at]
        capillary, step, slope, rock, ways = _find_capillary(
            wall,
            w,
            nw,
            (rock_capillarity[at], rock_capillary_rows, rock_relperm[at], rock_relperm_rows),
            (layer_capillarity[at], layer_capillary_rows, layer_relperm[at], layer_relperm_rows),
        )
        water, other = ways
        found[0, at], found[1, at] = capillary - step, water.total - _leak(wall, w)
        slopes = _slopes(water), _slopes(other)
        # The first row is the value, from which the last step is yet to be taken.
        for row in range(flows.shape[1]):
            if row:
                fixed = (
                    _input_changes(wall, w, water, 0, row - 1),
                    _input_changes(wall, nw, other, 1, row - 1),
                )
                pull = wall.face_capillary_slope if row - 1 == _FACE_SATURATION else 0.0
                follows = (fixed[1][2] - fixed[0][2] + pull) / slope
            else:
                fixed = (
                    (water.from_rock, water.stored, water.offset),
                    (other.from_rock, other.stored, other.offset),
                )
                follows = -step
            saturations[row, 0, at] = (0.0 if row else rock[0]) + follows * rock[1]
            for own in range(2):
                for part in range(3):
                    flows[part, row, own, at] = fixed[own][part] + follows * slopes[own][part]


class Walls:
    """The walls' laws, and what their solver needs of a state."""

    def __init__(
        self,
        links: Links,
        curves: tuple[NodeCurves, NodeCurves],
        transmissibility: Floats,
        layer_volume: Floats,
        viscosities: Floats,
    ) -> None:
        """`curves` are the rock's, and the damaged layers'."""
        self._cells, self._faces, self.layer_curves = links.origins, links.targets, curves[1]
        self._layer_volume, count = layer_volume, len(layer_volume)
        # Room for the solver's input, with what never changes.
        self._walls, self._phases = np.zeros(count, _WALL), np.zeros((2, count), _PHASE)
        self._walls["fracture"] = transmissibility
        self._phases["fluidity"] = 1 / viscosities[:, None]
        self._laws = [part for side in curves for part in (*side.inverse, *side.relperm)]
        self.rock_entry = curves[0].capillary_pressure(np.ones(count))
        # The mismatch is smooth on a logarithmic scale around the capillary pressure at which a
        # phase stops, on the side that it flows to. Roots crowd there.
        ends, slopes = np.array(
            [
                [side.capillary_pressure(end) for end in side.immobile_saturations()]
                for side in curves
            ]
        ).transpose(2, 0, 1, 3)
        self._stops = np.stack([ends, _ROUND_OFF * (np.abs(ends) - slopes)], axis=1).copy()
        self._has_layers = bool(layer_volume.any())

    def solve(
        self,
        drives: Floats,
        conductance: Floats,
        nodes: NodeTable,
        capillaries: tuple[Floats, Floats],
        inverse_step: float,
        storage: LayerStorage | None,
    ) -> WallFlow:
        """Take the arguments of `Fluids.through_walls`."""
        count, walls, phases = len(conductance), self._walls, self._phases
        places = self._cells, self._faces, self._stops
        laws = nodes.excess, nodes.offset_slopes, nodes.mobility, nodes.mobility_slopes
        _describe(walls, phases, *places, drives, conductance, capillaries[1], *laws)
        if self._has_layers:
            rate = self._layer_volume * inverse_step
            if storage is None:
                phases["storage"] = rate, -rate
                phases["neutral"] = self.layer_curves.saturation(capillaries[0])[0]
            else:
                phases["storage"] = np.array([rate, -rate]) * storage.factors
                phases["neutral"] = storage.neutral[0], 1 - storage.neutral[1]
            # A layer whose fluids expand may have any pressure.
            beyond = 0.0 if storage is None else _WIDEST_BRACKET
            low, high = walls["low"], walls["high"]
            low[:] = np.where(rate > 0, np.minimum(low, capillaries[0]) - beyond, low)
            high[:] = np.where(rate > 0, np.maximum(high, capillaries[0]) + beyond, high)

        rows = 1 + _STORAGE + 2 * (storage is not None)
        flows, saturations = np.empty((3, rows, 2, count)), np.empty((rows, 1, count))
        found = np.empty((2, count))
        _solve(walls, phases, *self._laws, flows, saturations, found)  # type: ignore[call-arg]
        has_water = found[1] > 0
        return WallFlow(*flows, saturations, np.array([has_water, ~has_water]), found[0])  # type: ignore[call-arg]
