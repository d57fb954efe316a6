"""Discs and ellipses in 3D, as polygons with their corners on the rim."""

import math

import numpy as np

from pmfrac._arrays import Floats, Mask
from pmfrac._errors import InputError
from pmfrac._tables import Table
from pmfrac.mesher._reading.shapes import Shapes, lengths, name_column, one_a_row, require

HEADINGS = {
    **{
        spelling: axis
        for axis in "xyz"
        for word in ("c", "center", "centre")
        for spelling in (word + axis, axis + word, f"{word}_{axis}", f"{axis}_{word}")
    },
    **{f"{word}{axis}": f"normal_{axis}" for axis in "xyz" for word in ("n", "n_", "normal")},
    **dict.fromkeys(("dip_dir", "dipdir", "dipdirection", "dip_azimuth"), "dip_direction"),
    "r": "radius",
    "semi_major": "major_axis",
    "semi_minor": "minor_axis",
    "rake": "pitch",
    **{name: name for name in ("diameter", "dip", "strike", "num_points")},
    **{name: name for name in ("major_axis_angle", "strike_angle", "dip_angle")},
}
FEWEST_CORNERS, MOST_CORNERS = 24, 1000
MAX_POINTS = 25_000_000
_SIZES = ("radius", "diameter", "major_axis")
_NORMAL = ("normal_x", "normal_y", "normal_z")
# A row of PorePy's: the centre, two semi-axes, three angles and the number of corners.
_WIDTH = 9


def has_ellipse_headings(table: Table) -> bool:
    return any(name in table.names for name in _SIZES) and "x1" not in table.names


def ellipses_by_headings(table: Table, unit: str, angles: str | None, size: float) -> Shapes:
    columns = _Columns(table, unit, angles)
    centres = columns.lengths("x", "y", "z")
    if "major_axis" in table.names:
        radii = columns.lengths("major_axis", "minor_axis")
    elif "radius" in table.names:
        radii = columns.lengths("radius", "radius")
    else:
        radii = columns.lengths("diameter", "diameter") / 2
    axes = columns.axes(is_round=bool((radii[:, 0] == radii[:, 1]).all()))
    if "num_points" in table.names:
        counts = table.numbers(columns.use("num_points"), "")
    else:
        counts = np.clip(
            4 * np.ceil(np.pi * radii.sum(axis=1) / size / 4), FEWEST_CORNERS, MOST_CORNERS
        )
    outlines = _polygons(table, centres, radii, axes, counts)
    return Shapes(outlines, one_a_row(table), name_column(table), columns.used, columns.notes)


def ellipses_by_places(table: Table, unit: str, angles: str | None) -> Shapes:
    """PorePy's rows, perhaps after a name."""
    start = int(table.widths[0] == _WIDTH + 1)
    require(
        table,
        table.widths == _WIDTH + start,
        "without a header, an ellipse is [FID,] and then nine values: its centre, two semi-axes, "
        "three angles and the number of corners",
    )
    values = lengths(table, range(start, start + 5), unit)
    turns = [table.numbers(start + k, "", assume=angles or "rad") for k in (5, 6, 7)]
    if angles is None:
        require(table, np.abs(turns).max(axis=0) < 6.3, _IN_DEGREES)
    counts = table.numbers(start + 8, "")
    outlines = _polygons(table, values[:, :3], values[:, 3:], _porepy_axes(*turns), counts)
    note = (
        "Each row is read as an ellipse of PorePy's: centre, semi-axes, angles in "
        f"{angles or 'rad'} and corners. For triangles, add --layout polygons."
    )
    return Shapes(outlines, one_a_row(table), 0 if start else None, notes=[note])


_IN_DEGREES = "an angle is too large for radians; add --angles deg, or else --angles rad"


def are_ellipses(table: Table, box: Floats) -> bool:
    """Tell PorePy's ellipses from triangles, which also have nine values, or refuse to guess."""
    start = int(table.widths[0] % 3 == 1)
    rows = np.flatnonzero(table.widths == _WIDTH + start)
    values = table.values[table.starts[rows, None] + start + np.arange(_WIDTH)]
    major, minor, corners, turns = values[:, 3], values[:, 4], values[:, 8], values[:, 5:8]
    possible = (major > 0) & (minor > 0) & (corners == np.round(corners)) & (corners >= 3)
    largest = np.abs(turns).max(axis=1)
    in_radians = possible & (largest < 6.3) & (corners <= MOST_CORNERS)
    in_degrees = possible & (largest <= 360) & (np.abs(turns[:, 2]) <= 180) & (minor <= major)
    in_degrees &= (corners >= 6) & (corners <= 64)
    # As a triangle it would end far outside the box, or have three fractions near 0 by chance.
    extent = box[1] - box[0]
    outside = np.abs(corners - box[:, 2].mean()) > 1.5 * extent[2]
    chance = (extent.min() >= 50) & (turns != np.round(turns)).any(axis=1)
    evident = in_radians & (corners >= 6) & (outside | chance)
    alone = len(rows) == len(table)
    if alone and in_radians.all() and evident.any():
        return True
    doubtful: Mask = evident
    if alone and 2 * (in_radians | in_degrees).sum() > len(rows):
        doubtful = in_radians | in_degrees
    if doubtful.any():
        raise InputError(
            f"{table.place(rows[doubtful.argmax()])}: nine values are ambiguous: they could be a "
            "triangle, or an ellipse (centre, semi-axes, three angles, corners). Add --layout "
            "polygons or --layout ellipses."
        )
    return False


class _Columns:
    """Reads columns by their headings, and keeps a list of them."""

    def __init__(self, table: Table, unit: str, angles: str | None) -> None:
        self._table, self._unit, self._angles = table, unit, angles
        self.used: list[int] = []
        self.notes: list[str] = []

    def use(self, name: str) -> int:
        self.used.append(self._table.index(name))
        return self.used[-1]

    def lengths(self, *names: str) -> Floats:
        return lengths(self._table, [self.use(name) for name in names], self._unit)

    def _turns(self, names: list[str], usual: str) -> list[Floats]:
        """Angles in radians. Sizes that belie the usual unit are refused."""
        table, columns = self._table, [self.use(name) for name in names]
        turns = [table.numbers(column, "", assume=self._angles or usual) for column in columns]
        bare = [np.abs(table.values[table.starts[:-1] + k]) for k in columns if not table.units[k]]
        if self._angles is None and bare:
            largest = np.nan_to_num(bare).max(axis=0)
            if usual == "rad":
                require(table, largest < 6.3, _IN_DEGREES)
            elif largest.max() < 6.3 and (largest % 1).any():
                raise InputError(
                    f"{table.path}: all angles are small enough to be in radians; add --angles "
                    "rad, or else --angles deg"
                )
        return turns

    def axes(self, is_round: bool) -> Floats:
        """The directions of the two semi-axes, (rows, 2, 3)."""
        table = self._table
        names = set(table.names)
        dip_name = "dip" if "dip" in names else "dip_angle"
        zero = np.zeros(len(table))
        if {"strike_angle", "dip_angle"} <= names:
            headings = ["major_axis_angle", "strike_angle", "dip_angle"]
            omitted = is_round and headings[0] not in names
            turns = [zero] * omitted + self._turns(headings[omitted:], "rad")
            self.notes.append(
                "strike_angle is taken anticlockwise from x. For a bearing from y, head the "
                "columns strike, dip and pitch."
            )
            return _porepy_axes(*turns)
        pitched = ["pitch"] * (not is_round)
        if names >= set(_NORMAL):
            normals = np.column_stack([table.numbers(self.use(name), "") for name in _NORMAL])
            require(table, normals.any(axis=1), "the normal is zero")
            east, north, up = (normals * np.where(normals[:, 2:] < 0, -1, 1)).T + 0.0
            dip, bearing = np.arctan2(np.hypot(east, north), up), np.arctan2(east, north)
            strike, pitch = bearing - np.pi / 2, self._turns(pitched, "deg")
        elif dip_name in names and names & {"dip_direction", "strike"}:
            heading = "dip_direction" if "dip_direction" in names else "strike"
            bearing, dip, *pitch = self._turns([heading, dip_name, *pitched], "deg")
            require(table, np.abs(dip) <= np.pi * (1 + 1e-9), "the dip is beyond 180 degrees")
            strike = bearing - (np.pi / 2 if heading == "dip_direction" else 0)
        else:
            raise InputError(
                f"{table.path}: discs need the columns dip and dip_direction, dip and strike, or "
                "normal_x, normal_y and normal_z"
            )
        # North is y. The plane dips to the right of its strike, and the pitch turns down from it.
        along = np.column_stack([np.sin(strike), np.cos(strike), zero])
        down = np.cross(along, [0, 0, 1]) * np.cos(dip)[:, None] - np.outer(np.sin(dip), [0, 0, 1])
        return _turned(along, down, pitch[0] if pitch else zero)


def _porepy_axes(major_axis_angle: Floats, strike: Floats, dip: Floats) -> Floats:
    """A level ellipse turns about z, and is then tilted about a line at `strike` from x."""
    along = np.column_stack([np.cos(strike), np.sin(strike), np.zeros(len(dip))])
    up = np.cross([0, 0, 1], along) * np.cos(dip)[:, None] + np.outer(np.sin(dip), [0, 0, 1])
    return _turned(along, up, major_axis_angle - strike)


def _turned(first: Floats, second: Floats, angles: Floats) -> Floats:
    cosine, sine = np.cos(angles)[:, None], np.sin(angles)[:, None]
    return np.stack([cosine * first + sine * second, cosine * second - sine * first], axis=1)


def _polygons(
    table: Table, centres: Floats, radii: Floats, axes: Floats, counts: Floats
) -> list[Floats]:
    require(table, (radii > 0).all(axis=1), "a radius or semi-axis must be positive")
    whole = (counts == np.round(counts)) & (counts >= 3) & (counts <= MOST_CORNERS)
    require(table, whole, f"the number of corners must be whole, from 3 to {MOST_CORNERS:,}")
    within = np.cumsum(counts) <= MAX_POINTS
    require(table, within, f"the discs pass the limit of {MAX_POINTS:,} corners in all")
    circles = {}
    for corners in set(counts.tolist()):
        angles = 2 * math.pi * np.arange(corners) / corners
        circles[corners] = np.column_stack([np.cos(angles), np.sin(angles)])
    return [
        centre + circles[corners] @ semi_axes
        for centre, semi_axes, corners in zip(centres, radii[..., None] * axes, counts, strict=True)
    ]
