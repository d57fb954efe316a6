"""Where the maps look, and which cell or face each of their pixels shows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._output.formats import CELL_FIELDS, FACE_FIELDS
from pmfrac._output.raster import (
    Raster,
    View,
    area_normals,
    box_corners,
    clearest_axes,
    cut,
    outlines,
    zoom_box,
)
from pmfrac._output.report.stored import Stored

MAP_SIZE = 400  # pixels
# A scene shows this many cells or faces over all output times, but at least so many at each.
SAMPLES_OVER_TIME, LEAST_SAMPLES = 160_000, 12_000
_THINNEST = 8  # a view that is thinner than one in so many is stretched


@dataclass
class Scene:
    """One view of the rock or of the fractures. Images are in rows from the bottom."""

    group: str
    view: View
    #: Each pixel's place in `rows`, or -1. It may be finer than the view.
    samples: Indices
    #: The cells or faces in sight, in the order in which the pixels meet them.
    rows: Indices
    #: One of the smallest cells or faces stands for a square of this many of the view's pixels.
    block: float
    remark: str = ""
    #: A second view, which shows only the chief fields.
    is_extra: bool = False
    #: Of a plane view: its two axes, then the one that it looks along.
    plane: list[int] = field(default_factory=list)
    #: Of an oblique view.
    box: Floats | None = None
    rock: Mask | None = None
    ink: Mask | None = None


class Scenes:
    """The views of one solution. In 3D the rock is cut through a well, or through the fractures."""

    def __init__(self, stored: Stored, wells: Sequence[Floats]) -> None:
        self._stored, faces = stored, stored.faces
        self._most = max(SAMPLES_OVER_TIME // len(stored.times), LEAST_SAMPLES)
        self._sample = faces[:: 1 + len(faces) // 5000]
        if stored.face_count:  # the whole of a long well would leave them a speck
            wells = [_nearest(well, self._sample.mean(axis=(0, 1))) for well in wells]
        points = np.vstack([faces.reshape(-1, stored.dimension), *wells])
        if not stored.face_count:  # look where the mesh is fine
            cells = np.arange(0, stored.cell_count, 1 + stored.cell_count // 5000)
            centres = stored.cell_corners(cells).mean(axis=1)[:, : stored.dimension]
            fine = np.percentile(centres, [20, 80], axis=0)
            is_graded = np.ptp(fine, axis=0).max() < 0.25 * np.ptp(stored.domain, axis=0).max()
            points = np.vstack(
                [points, fine if is_graded and np.ptp(fine, axis=0).any() else stored.domain]
            )
        self._box = np.array([points.min(axis=0), points.max(axis=0)])
        self.normal, self.level = self._section_plane(wells) if stored.dimension == 3 else (2, 0.0)
        self._plane = [*(axis for axis in range(3) if axis != self.normal), self.normal]
        zoom, whole = map(self._raster, (zoom_box(*self._box, *stored.domain), stored.domain))
        self._rock = [zoom, whole] if whole.view.pixel > 1.5 * zoom.view.pixel else [whole]
        self._section = partial(_section, stored.dimension, self.normal, self.level)
        for cells in stored.cells_in_sight([each.view for each in self._rock], self._section):
            section = self._section(stored.cell_corners(cells), cells)
            for raster in self._rock:
                raster.paint(*section)

    def _raster(self, box: Floats) -> Raster:
        sides = np.ptp(box, axis=0)[self._plane[:2]]
        thinness = sides.max() / sides
        stretch = np.where(thinness > _THINNEST, np.floor(thinness / 4), 1)
        axes = np.eye(3)[self._plane] * np.r_[stretch, 1][:, None]
        return Raster(View.around(box_corners(*box), axes, MAP_SIZE, MAP_SIZE))

    def _section_plane(self, wells: Sequence[Floats]) -> tuple[int, float]:
        """Choose a plane across the fractures, vertical unless that misses most of them."""
        normals = area_normals(self._sample)
        crossing = np.linalg.norm(normals[:, None] * (1 - np.eye(3)), axis=2).sum(axis=0)
        axis = 1 if not len(normals) else int(np.argmax(crossing * (1.0, 1.1, 0.7)))
        level = (wells[0] if wells else self._box)[:, axis].mean()
        # Just off it and within the rock, since a mesh often has faces that lie in the plane.
        low, high = self._stored.domain[:, axis]
        nudge = 1e-7 * (high - low)
        return axis, float(np.clip(level + nudge, low + nudge, high - nudge))

    def _traces(self, view: View, width: float) -> Indices:
        raster, faces = Raster(view.finer(2)), self._stored.faces
        raster.paint_lines(*self._section(faces, np.arange(len(faces))), 2 * width)
        return raster.numbers

    def _scene(self, group: str, view: View, numbers: Indices) -> Scene:
        samples, rows, block = _sampled(numbers, self._most)
        return Scene(
            group, view, samples, rows, (block > 1) * block * view.width / numbers.shape[1]
        )

    def of_rock(self) -> Iterator[Scene]:
        """Look near the fractures and wells, then at the whole domain."""
        for raster in self._rock:
            scene = self._scene(CELL_FIELDS, raster.view, raster.numbers)
            scene.plane, scene.is_extra = self._plane, raster is not self._rock[0]
            scene.remark = ", whole domain" * scene.is_extra
            if self._stored.face_count:
                scene.ink = self._traces(raster.view, 1.1) >= 0
            yield scene

    def of_fractures(self, count: int) -> Iterator[Scene]:
        """Show so many fractures as lines in 2D, and as surfaces, from two sides, in 3D."""
        stored, rock = self._stored, self._rock[0]
        if count and stored.dimension == 3:
            yield from map(self._surfaces, (False, True)[:count])
        elif count:
            (low, high), (outer_low, outer_high) = self._box, stored.domain
            view = self._raster(zoom_box(low, high, outer_low, outer_high, margin=0.05)).view
            # Thin lines for a dense network, so that they do not merge.
            spans = np.diff(view.project(self._sample), axis=1)
            length = np.linalg.norm(spans, axis=2).mean() * stored.face_count
            width = np.clip(0.2 * view.width * view.height / length, 1.5, 5)
            scene = self._scene(FACE_FIELDS, view, self._traces(view, width))
            scene.plane, scene.rock = self._plane, _resampled(rock, view) >= 0
            yield scene

    def _surfaces(self, behind: bool) -> Scene:
        axes, faces = clearest_axes(self._sample, behind), self._stored.faces
        view = View.around(box_corners(*self._box), axes, MAP_SIZE, MAP_SIZE)
        raster = Raster(view.finer(2))
        raster.paint(faces, np.arange(len(faces)), hide=True)
        scene = self._scene(FACE_FIELDS, view, raster.numbers)
        scene.box, scene.is_extra, scene.remark = (
            self._box,
            behind,
            ", from the other side" * behind,
        )
        # An outline goes where the surface in view ends, jumps or folds: where its height bends.
        heights = np.where(raster.numbers >= 0, raster.heights, raster.heights.max() + 1e4)
        across, upwards = (outlines(np.gradient(heights, axis=axis), 0.12) for axis in (0, 1))
        scene.ink = across | upwards
        return scene


def _section(
    dimension: int, normal: int, level: float, corners: Floats, numbers: Indices
) -> tuple[Floats, Indices]:
    if dimension == 2:
        return corners, numbers
    below = (corners[:, :, normal] < level).sum(axis=1)
    crossed = (below > 0) & (below < corners.shape[1])
    parts, owners = cut(corners[crossed], normal, level)
    return parts, numbers[crossed][owners]


def _nearest(path: Floats, target: Floats) -> Floats:
    """Give a path's point that is nearest to a target, as a path of one point."""
    spans = np.diff(path, axis=0, append=path[-1:])
    shares = np.sum((target - path) * spans, axis=1) / np.maximum(np.sum(spans**2, axis=1), 1e-300)
    points = path + shares.clip(0, 1)[:, None] * spans
    return np.asarray(points[[np.linalg.norm(points - target, axis=1).argmin()]])


def _resampled(raster: Raster, view: View) -> Indices:
    """Give what a raster shows in another view of the same plane."""
    rescaling = np.linalg.norm(raster.view.axes[:2], axis=1) / np.linalg.norm(view.axes[:2], axis=1)
    indices = []
    for axis, count in enumerate((view.width, view.height)):
        centres = (view.low[axis] + view.pixel * (np.arange(count) + 0.5)) * rescaling[axis]
        indices.append(((centres - raster.view.low[axis]) / raster.view.pixel).astype(int))
    return raster.numbers.take(indices[0], 1, mode="clip").take(indices[1], 0, mode="clip")


def _sampled(numbers: Indices, most: int) -> tuple[Indices, Indices, int]:
    """Number what an image shows, letting one stand for a block of the smallest if there are many.

    Returns each pixel's sample, the samples' numbers, and the side of the blocks.
    """
    row, column = np.nonzero(numbers >= 0)
    exact = shown = numbers[row, column]
    areas, block = np.bincount(exact), 1
    count = np.count_nonzero(areas)
    while count > most:
        block = max(block + 1, int(block * np.sqrt(count / most)))
        small = np.flatnonzero(areas[exact] < block**2)
        blocks = row[small] // block * numbers.shape[1] + column[small] // block
        chosen = np.empty(numbers.size, dtype=int)
        chosen[blocks] = exact[small]
        shown = exact.copy()
        shown[small] = chosen[blocks]
        count = np.count_nonzero(np.bincount(shown))
    met = shown[np.diff(shown, prepend=-1) != 0]
    rows = met[np.sort(np.unique(met, return_index=True)[1])]
    places = np.empty(len(areas), dtype=np.int32)
    places[rows] = np.arange(len(rows))
    samples = np.full(numbers.shape, -1, dtype=np.int32)
    samples[row, column] = places[shown]
    return samples, rows, block
