"""Triangles to pixels. A picture's memory, and the cost of each field on it, is then that of
its pixels, whatever the size of the mesh."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask

_BATCH = 4000  # triangles, whose pixels then stay in the processor's cache


@dataclass(frozen=True)
class View:
    """An orthographic view with square pixels."""

    axes: Floats  # rows: right, up, and towards the viewer
    low: Floats  # the lower left corner, along the first two axes
    pixel: float
    width: int
    height: int

    @classmethod
    def around(cls, points: Floats, axes: Floats, width: int, height: int) -> "View":
        """Fit the points into at most this many pixels."""
        flat = points @ axes[:2, : points.shape[1]].T
        low, high = flat.min(axis=0), flat.max(axis=0)
        pixel = float(((high - low) / (width, height)).max())
        size = np.maximum(np.rint((high - low) / pixel), 1)
        return cls(axes, (low + high - size * pixel) / 2, pixel, int(size[0]), int(size[1]))

    @property
    def extent(self) -> Floats:
        """Left, right, bottom and top."""
        high = self.low + self.pixel * np.array([self.width, self.height])
        return np.array([self.low[0], high[0], self.low[1], high[1]])

    def finer(self, factor: int) -> "View":
        """Give the same view with more pixels."""
        pixel = self.pixel / factor
        return View(self.axes, self.low, pixel, self.width * factor, self.height * factor)

    def project(self, points: Floats) -> Floats:
        """Give column, row and height above the picture's plane, all in pixels."""
        dimension = points.shape[-1]
        turned = points.reshape(-1, dimension) @ self.axes[:, :dimension].T
        return ((turned - (*self.low, 0.0)) / self.pixel).reshape(*points.shape[:-1], 3)


class Raster:
    """For each pixel of a view, the number of the nearest thing painted on it, or -1."""

    def __init__(self, view: View) -> None:
        self.view = view
        self.numbers = np.full((view.height, view.width), -1)
        self.heights = np.zeros((view.height, view.width))  # where a number is

    def paint(self, triangles: Floats, numbers: Indices, hide: bool = False) -> None:
        """Paint triangles, scan line by scan line. With `hide`, nearer ones cover the others."""
        if hide:
            self.heights[self.numbers < 0] = -np.inf
        for start in range(0, len(triangles), _BATCH):
            batch = slice(start, start + _BATCH)
            self._fill(self.view.project(triangles[batch]), numbers[batch], hide)

    def paint_lines(self, segments: Floats, numbers: Indices, width: float) -> None:
        """Paint segments as strips this many pixels wide."""
        start, end = self.view.project(segments).transpose(1, 0, 2)
        along = (end - start) * (1, 1, 0)
        along /= np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-300)
        side = along[:, [1, 0, 2]] * (-width / 2, width / 2, 0)
        self._fill(np.stack([start - side, end - side, end + side], axis=1), numbers, False)
        self._fill(np.stack([start - side, end + side, start + side], axis=1), numbers, False)

    def _fill(self, corners: Floats, numbers: Indices, hide: bool) -> None:
        x, y = corners[:, :, 0].T, corners[:, :, 1].T
        left, right = _covered(x, self.view.width)
        first, stop = _covered(y, self.view.height)
        seen = (left < right) & (first < stop)
        corners, numbers = corners[seen], numbers[seen]
        upwards = np.argsort(corners[:, :, 1], axis=1)
        owner, row = _ranges(first[seen], stop[seen])
        ordered = np.take_along_axis(corners, upwards[:, :, None], axis=1)
        low, middle, high = ordered[owner].transpose(1, 0, 2)
        below = (row + 0.5 < middle[:, 1])[:, None]
        one = _at_row(low, high, row)
        other = _at_row(np.where(below, low, middle), np.where(below, middle, high), row)
        line, column = _ranges(*_covered(np.array([one[:, 0], other[:, 0]]), self.view.width))
        pixels, painted = (row * self.view.width)[line] + column, numbers[owner][line]
        if hide:
            run = other - one
            slope = run[:, 2] / np.where(run[:, 0] == 0, 1, run[:, 0])
            heights = (one[:, 2] + (0.5 - one[:, 0]) * slope)[line] + column * slope[line]
            np.maximum.at(self.heights.ravel(), pixels, heights)
            nearest = heights >= self.heights.ravel()[pixels] - 1e-6  # a tie goes to the later
            pixels, painted = pixels[nearest], painted[nearest]
        self.numbers.ravel()[pixels] = painted


def _covered(coordinates: Floats, size: int) -> tuple[Indices, Indices]:
    """Give the range of pixels whose centres lie within each column of coordinates."""
    ends = np.array([np.minimum.reduce(list(coordinates)), np.maximum.reduce(list(coordinates))])
    first, stop = np.ceil(ends - 0.5).clip(0, size).astype(int)
    return first, stop


def _ranges(first: Indices, stop: Indices) -> tuple[Indices, Indices]:
    """Lay ranges end to end; give each entry's range and its value."""
    counts = stop - first
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (stop - counts.cumsum())[owner]


def _at_row(start: Floats, end: Floats, row: Indices) -> Floats:
    share = (row + 0.5 - start[:, 1]) / np.maximum(end[:, 1] - start[:, 1], 1e-300)
    point: Floats = start + share[:, None] * (end - start)
    return point


def outlines(labels: Floats, tolerance: float = 0.0) -> Mask:
    """Mark the pixels whose label differs from that of the pixel above or to the right."""
    edges = np.zeros(labels.shape, dtype=bool)
    edges[:-1] = abs(np.diff(labels, axis=0)) > tolerance
    edges[:, :-1] |= abs(np.diff(labels, axis=1)) > tolerance
    return edges


def box_corners(low: Floats, high: Floats) -> Floats:
    """List a box's corners; bit k of a corner's number, from the left, is its side on axis k."""
    return np.array(list(product(*zip(low, high, strict=True))))


def box_edges(low: Floats, high: Floats) -> Floats:
    """Give the ends of a 3D box's edges: (the axis along which they run, 4, 2, 3)."""
    pairs = [[[start, start + bit] for start in range(8) if not start & bit] for bit in (4, 2, 1)]
    return box_corners(low, high)[np.array(pairs)]


def zoom_box(
    low: Floats, high: Floats, outer_low: Floats, outer_high: Floats, margin: float = 0.18
) -> Floats:
    """Give the low and high corners of a box with a margin, not too thin, inside an outer one."""
    longest = (high - low).max()
    half = np.maximum((high - low) / 2 + margin * longest, 0.4 * longest)
    centre = (low + high) / 2
    return np.array([np.maximum(centre - half, outer_low), np.minimum(centre + half, outer_high)])


def area_normals(faces: Floats) -> Floats:
    """Give each triangle's normal, as long as twice its area."""
    return np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])


def clearest_axes(faces: Floats, behind: bool = False) -> Floats:
    """Choose an oblique view, z upwards, from which few of the triangles are seen edge-on."""
    normals = area_normals(faces)
    areas = np.linalg.norm(normals, axis=1)

    def axes(azimuth: float, elevation: float) -> Floats:
        right = np.array([-np.sin(azimuth), np.cos(azimuth), 0.0])
        towards = np.cos(elevation) * np.cross(right, (0, 0, 1)) + (0, 0, np.sin(elevation))
        return np.array([right, np.cross(towards, right), towards])

    azimuths = np.array([-60, -30, -120, -150]) + 180 * behind
    angles = product(np.radians(azimuths), np.radians([22, 35]))
    candidates = [axes(*pair) for pair in angles]
    scores = np.array([np.sqrt(areas * abs(normals @ view[2])).sum() for view in candidates])
    return candidates[np.argmax(scores >= 0.97 * scores.max())]  # the earlier are more familiar


def cut(simplices: Floats, axis: int, level: float) -> tuple[Floats, Indices]:
    """Cut tetrahedra into triangles, or triangles into segments, by a coordinate plane.

    Returns the pieces and the simplex that each comes from.
    """
    corners = simplices.shape[1]
    order = np.argsort(simplices[:, :, axis], axis=1)
    ordered = np.take_along_axis(simplices, order[:, :, None], axis=1)
    below = (ordered[:, :, axis] < level).sum(axis=1)
    pieces, owners = [], []
    for count in range(1, corners):
        chosen = np.flatnonzero(below == count)
        starts, ends = zip(*product(range(count), range(count, corners)), strict=True)
        start, end = ordered[chosen][:, starts], ordered[chosen][:, ends]
        share = (level - start[:, :, axis]) / (end - start)[:, :, axis]
        points = start + share[:, :, None] * (end - start)
        for first in range(len(starts) - corners + 2):  # four points make two triangles
            pieces.append(points[:, first : first + corners - 1])
            owners.append(chosen)
    return np.concatenate(pieces), np.concatenate(owners)
