"""A property given by a table of values at scattered points, or on a grid."""

import hashlib
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._case import limits
from pmfrac._case.text import shown
from pmfrac._case.value_column import read_value_column
from pmfrac._errors import InputError
from pmfrac._tables import Table
from pmfrac._tables.units import Dimension, parse_unit

AXES = ("x", "y", "z")
AXIS_HEADINGS = {"easting": "x", "northing": "y", "elevation": "z"} | {axis: axis for axis in AXES}
_LIKE_AN_AXIS = re.compile(
    r"(depth|tvd|tvdss|height|altitude|east|north)(_.*)?|[xyz]_?(c|pos|coord.*|cent[er]+)"
    r"|(c|pos|coord.*|cent[er]+)_?[xyz]"
)


@dataclass(frozen=True)
class Samples:
    """A function of x, y and z. Beyond its points it has the nearest one's value."""

    digest: str
    linear: bool
    path: Path = field(compare=False, repr=False)
    column: str = field(compare=False, repr=False)
    axes: tuple[int, ...] = field(compare=False, repr=False)  # those that it depends on
    points: Floats = field(compare=False, repr=False)  # distinct, in lexical order
    values: Floats = field(compare=False, repr=False)
    unit: str = field(compare=False, repr=False)  # as the heading gives it, or ""

    @property
    def dimension(self) -> Dimension | None:
        return parse_unit(self.unit).dimension if self.unit else None

    def __call__(self, *coordinates: Any) -> Floats:
        places = np.stack(np.broadcast_arrays(*coordinates), axis=-1)[..., list(self.axes)]
        if not places.size:
            return np.zeros(places.shape[:-1])
        return self._function(places.reshape(-1, len(self.axes))).reshape(places.shape[:-1])

    @cached_property
    def lines(self) -> list[Floats]:
        """The distinct values of each coordinate."""
        return [np.unique(column) for column in self.points.T]

    @property
    def is_grid(self) -> bool:
        return math.prod(map(len, self.lines)) == len(self.points)

    @property
    def reach(self) -> Floats:
        """The corners of the box that the points stand for: theirs, and a spacing around it."""
        low, high = self.points.min(axis=0), self.points.max(axis=0)
        counts = np.array([len(line) for line in self.lines])
        if not self.is_grid:
            counts = np.minimum(counts, len(self.points) ** (1 / len(self.axes)))
        spacing = np.where(counts > 1, (high - low) / np.maximum(counts - 1, 1), np.inf)
        return np.array([low - spacing, high + spacing])

    @cached_property
    def _function(self) -> Callable[[Floats], Floats]:
        return self._on_grid() if self.is_grid else self._scattered()

    def _on_grid(self) -> Callable[[Floats], Floats]:
        from scipy.interpolate import RegularGridInterpolator  # slow to import

        varying = [axis for axis, line in enumerate(self.lines) if len(line) > 1]
        if not varying:
            return lambda places: np.full(len(places), self.values[0])
        lines = [self.lines[axis] for axis in varying]
        grid = self.values.reshape([len(line) for line in lines])
        function = RegularGridInterpolator(lines, grid, "linear" if self.linear else "nearest")
        low, high = self.points[0], self.points[-1]
        return lambda places: function(places.clip(low, high)[:, varying])

    def _scattered(self) -> Callable[[Floats], Floats]:
        from scipy.spatial import KDTree

        tree = KDTree(self.points)

        def nearest(places: Floats) -> Floats:
            return np.asarray(self.values[tree.query(places)[1]])

        if not self.linear:
            return nearest
        from scipy.interpolate import LinearNDInterpolator

        # Points on a fault's plane, or along a well, are triangulated within it.
        centre = self.points.mean(axis=0)
        _, spreads, directions = np.linalg.svd(self.points - centre, full_matrices=False)
        basis = directions[spreads > 1e-5 * spreads[0]].T
        own = (self.points - centre) @ basis
        if basis.shape[1] == 1:
            order = np.argsort(own[:, 0])
            along, values = own[order, 0], self.values[order]
            return lambda places: np.interp((places - centre) @ basis[:, 0], along, values)
        function = LinearNDInterpolator(own, self.values)

        def linear(places: Floats) -> Floats:
            values: Floats = function((places - centre) @ basis)
            outside = np.isnan(values)
            values[outside] = nearest(places[outside])
            return values

        return linear


def make_samples(
    table: Table, column: str, defaults: list[str], linear: bool, dimension: int
) -> tuple[Samples, list[str]]:
    """Take `column`, or else one of `defaults` or the only one. Also give the table's warnings."""
    path, wanted = table.path, [column] if column else defaults
    for name in {"t", "time"}.intersection(table.names).difference(wanted):
        if len(set(table.texts(name))) > 1:
            raise InputError(
                f"{path} varies with {name}, but a table may only vary with x, y and z, or with "
                "time alone; multiply one of each kind"
            )
    axes = [axis for axis, name in enumerate(AXES) if name in table.names]
    others = [name for name in table.names if name and name not in AXES]
    if not axes or not others or not len(table):
        found = f"; its columns are {shown(', '.join(filter(None, table.names)))}"
        raise InputError(
            f"{path} needs a header that names x, y or z (or, for a schedule, time or date) and a "
            f"column of values, and rows below it{found * any(table.names)}"
        )
    column, unit, values = read_value_column(table, column, defaults, others, "nearest")
    points = np.column_stack([table.numbers(AXES[axis], "m") for axis in axes])
    if dimension == 2 and 2 in axes:
        if len(axes) == 1 or np.ptp(points[:, -1]):
            raise InputError(f"{path} varies with z, but a 2D mesh has only x and y")
        axes, points = axes[:-1], points[:, :-1]

    order = np.lexsort(points.T[::-1])
    points, values = points[order], values[order]
    repeated = np.append(False, (points[1:] == points[:-1]).all(axis=1))
    if (clashes := np.flatnonzero(repeated & (values != np.roll(values, 1)))).size:
        first, second = order[clashes[0] - 1 : clashes[0] + 1]
        raise InputError(
            f"{table.place(second)}: line {table.lines[first]} has the same "
            f"{', '.join(AXES[axis] for axis in axes)} and another {shown(column)}"
        )
    points, values = points[~repeated], values[~repeated]
    digest = hashlib.sha256(bytes(axes) + points.tobytes() + values.tobytes()).hexdigest()
    samples = Samples(digest, linear, path, column, tuple(axes), points, values, unit)
    if linear and not samples.is_grid and len(points) > limits.SCATTERED_POINTS:
        raise InputError(
            f"{path} is no full grid, and has more than the limit of {limits.SCATTERED_POINTS:,} "
            "scattered points to interpolate; use nearest(...)"
        )
    lacking = [AXES[axis] for axis in range(dimension) if axis not in axes]
    return samples, [*table.notes] + [
        f"{path.name} has no column {' or '.join(lacking)}, and its column {shown(name)} is not "
        "taken for a coordinate. If it is one, rename it."
        for name in others
        if lacking and name != column and _LIKE_AN_AXIS.fullmatch(name)
    ]
