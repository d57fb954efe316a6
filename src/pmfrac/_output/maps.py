"""The report's pictures of fields on the rock and on the fractures."""

from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import ListedColormap

from pmfrac._arrays import Floats, Indices
from pmfrac._output import plotting
from pmfrac._output.plotting import Picture
from pmfrac._output.raster import (
    Raster,
    View,
    area_normals,
    box_corners,
    clearest_axes,
    cut,
    outlines,
)
from pmfrac._output.stored_fields import StoredFields, take
from pmfrac._records import CONTACT_STATES

FIGURE_WIDTH, MAP_WIDTH, MAP_HEIGHT = 570, 380, 380
FRACTURE_FIELDS = (
    *("state", "aperture", "slip", "normal_traction", "shear_traction"),
    *("pressure_w", "saturation_nw", "slip_tendency", "first_slip_time"),
)
# These are singular at fracture tips, where a few pixels would use up the colours.
_PEAKED = ("mean_stress", "von_mises_stress", "normal_traction", "shear_traction", "slip_tendency")
_COLOUR_MAPS = {"saturation_nw": "cividis", "slip": "plasma", "von_mises_stress": "plasma"}
_ROCK_GREY, _NO_VALUE, _INK = (240, 237, 230, 255), "#c8c8c8", (20, 20, 20, 255)


class _Layer:
    """The pixels that show a cell or a face, and how fully each is covered."""

    def __init__(self, raster: Raster, oversampling: int = 1) -> None:
        rows, columns = np.nonzero(raster.numbers >= 0)
        width = raster.view.width // oversampling
        coarse = rows // oversampling * width + columns // oversampling
        counts = np.bincount(coarse)
        numbers = np.empty(len(counts), dtype=int)
        numbers[coarse] = raster.numbers[rows, columns]
        self.pixels = np.flatnonzero(counts)
        self.cover = counts[self.pixels, None] / oversampling**2
        self.numbers, self.of_pixel = np.unique(numbers[self.pixels], return_inverse=True)

    def blend(self, image: Floats, colours: Any) -> None:
        """Lay one colour, or one a pixel, over an image of (pixels, 4) bytes."""
        image[self.pixels] = self.cover * colours + (1 - self.cover) * image[self.pixels] + 0.5


class _MapFigure:
    """One frame and colour bar, used again for each field of a view."""

    def __init__(self, view: View) -> None:
        self.view = view
        height = max(view.height, 170)
        self._figure = plotting.new_figure(FIGURE_WIDTH, height + 80)
        left, bottom = 80 + (MAP_WIDTH - view.width) // 2, 50 + (height - view.height) // 2
        self.axes = plotting.add_axes(self._figure, left, bottom, view.width, view.height)
        self._corner = left, bottom
        self._bar = plotting.add_axes(self._figure, left + view.width + 14, 50, 13, height)
        self._bar.set_xticks([])
        self._bar.yaxis.tick_right()
        self._bar.yaxis.set_offset_position("left")
        self._unit = self._bar.text(0, 1 + 9 / height, "", transform=self._bar.transAxes)
        self._scale = self._bar.imshow(
            np.linspace(0, 1, 255)[:, None], origin="lower", interpolation="nearest", aspect="auto"
        )
        self._frame = None
        self._remark = ""

    def blank(self) -> Floats:
        """Make a transparent image."""
        return np.full((self.view.height * self.view.width, 4), (255, 255, 255, 0), np.uint8)

    def colour(self, field: str, values: Floats, of_pixel: Indices) -> Floats:
        """Set the colour bar for a field, and give the colour of each pixel."""
        size, unit = plotting.readable_unit(values, plotting.describe(field)[1])
        values = np.where(np.isfinite(values), values / size, np.nan)
        colour_map: Any
        self._remark = ""
        if field == "state":
            colour_map, low, high = ListedColormap(list(plotting.STATE_COLOURS)), -0.5, 2.5
            self._bar.set_yticks(range(3), CONTACT_STATES)
        else:
            colour_map = mpl.colormaps[_COLOUR_MAPS.get(field, "viridis")]
            low, high = _limits(values[of_pixel], 1.0 if field in _PEAKED else 0.0)
            self._bar.set_yscale("linear")  # brings back numbers as ticks
            self._bar.locator_params(axis="y", nbins=6)
            if high < np.nanmax(values) or low > np.nanmin(values):
                self._remark = " (extremes cut off)"
        self._scale.set(cmap=colour_map, extent=(0, 1, low, high))
        self._bar.set_ylim(low, high)
        self._unit.set_text(unit)
        colours = colour_map.with_extremes(bad=_NO_VALUE)((values - low) / (high - low), bytes=True)
        return colours.take(of_pixel, axis=0)

    def picture(self, caption: str, image: Floats) -> Picture:
        """Draw an image of (pixels, 4) bytes in the frame."""
        canvas = self._figure.canvas
        if self._frame is None:
            self._bar.set_animated(True)  # left out of the frame
            canvas.draw()
            self._frame = canvas.copy_from_bbox(self._figure.bbox)
        canvas.restore_region(self._frame)
        renderer = canvas.get_renderer()
        pixels = image.reshape(self.view.height, self.view.width, 4)
        renderer.draw_image(renderer.new_gc(), *self._corner, pixels)
        self._figure.draw_artist(self._bar)
        return Picture(caption + self._remark, plotting.to_png(self._figure))


def _limits(values: Floats, percent_cut: float) -> tuple[float, float]:
    low, high = np.nanpercentile(
        values[:: 1 + len(values) // 20_000], [percent_cut, 100 - percent_cut]
    )
    least, most = np.nanmin(values), np.nanmax(values)
    if not percent_cut or high - low > 0.6 * (most - least) or high == low:
        low, high = least, most
    return plotting.readable_limits(float(low), float(high))


class Maps:
    """The pictures of one solution. In 3D the rock is shown on a plane through the fractures."""

    def __init__(self, stored: StoredFields) -> None:
        self._stored = stored
        domain = stored.bounds("rock")
        self._box = stored.bounds("fractures") if stored.face_count else domain
        self._sample = stored.face_corners(
            np.arange(0, stored.face_count, 1 + stored.face_count // 5000)
        )
        self._normal, self._level = self._section_plane() if stored.dimension == 3 else (2, 0.0)
        shown = [axis for axis in range(3) if axis != self._normal]
        self._names = tuple("xyz"[axis] for axis in shown)
        if stored.axisymmetric:
            self._names = ("x, along the axis", "y, radius")
        axes = np.eye(3)[[*shown, self._normal]]
        zoom, whole = (
            Raster(View.around(box_corners(*box), axes, MAP_WIDTH, MAP_HEIGHT))
            for box in (plotting.zoom_box(*self._box, *domain), domain)
        )
        self._rock = [zoom, whole] if whole.view.pixel > 1.5 * zoom.view.pixel else [whole]
        for numbers, corners in stored.cells():
            section = self._section(corners, numbers)
            for raster in self._rock:
                raster.paint(*section)

    @property
    def plane(self) -> str:
        """Say where a 3D rock is cut."""
        if self._stored.dimension == 2:
            return ""
        level = round(self._level, 1 - int(np.floor(np.log10(self._rock[0].view.pixel))))
        return f"{'xyz'[self._normal]} = {level + 0.0:.9g} m"

    def _section_plane(self) -> tuple[int, float]:
        """Choose a plane across the fractures, vertical unless that misses most of them."""
        normals = area_normals(self._sample)
        crossing = np.linalg.norm(normals[:, None] * (1 - np.eye(3)), axis=2).sum(axis=0)
        axis = 1 if not len(normals) else int(np.argmax(crossing * (1.0, 1.1, 0.7)))
        level = self._box[:, axis].mean()
        # Just off the middle, where a mesh often has faces that lie in the plane.
        return axis, float(level + 1e-6 * np.ptp(self._box[:, axis]))

    def _section(self, corners: Floats, numbers: Indices) -> tuple[Floats, Indices]:
        if self._stored.dimension == 2:
            return corners, numbers
        below = (corners[:, :, self._normal] < self._level).sum(axis=1)
        crossed = (below > 0) & (below < corners.shape[1])
        parts, owners = cut(corners[crossed], self._normal, self._level)
        return parts, numbers[crossed][owners]

    def _traces(self, view: View, width: float) -> _Layer:
        raster = Raster(view.finer(3))
        for numbers, corners in self._stored.faces():
            raster.paint_lines(*self._section(corners, numbers), 3 * width)
        return _Layer(raster, 3)

    def rock_pictures(self) -> Iterator[Picture]:
        """Draw the rock's fields near the fractures, then the chief ones on the whole domain."""
        for raster in self._rock:
            overview = raster is not self._rock[0]
            figure, rock = _MapFigure(raster.view), _Layer(raster)
            plotting.frame_plane(figure.axes, raster.view, self._names)
            traces = self._traces(raster.view, 1.2)
            fields = _with_values(self._stored.rock_scalars(rock.numbers))
            if overview:
                names = [name for name in ("pressure_w", "saturation_nw") if name in fields]
                fields = {name: fields[name] for name in names or list(fields)[:1]}
            for name, values in fields.items():
                image = figure.blank()
                image[rock.pixels] = figure.colour(name, values, rock.of_pixel)
                traces.blend(image, _INK)
                caption = plotting.describe(name)[0] + (", whole domain" if overview else "")
                yield figure.picture(caption, image)

    def fracture_pictures(self) -> Iterator[Picture]:
        """Draw the fractures' fields: on lines in 2D, and on surfaces, from two sides, in 3D."""
        stored = self._stored
        if not stored.face_count:
            return
        if stored.dimension == 3:
            yield from self._surfaces(FRACTURE_FIELDS, behind=False)
            if len(stored.fracture_names) > 1:
                first = "state" if "state" in stored.face_fields else "pressure_w"
                yield from self._surfaces((first,), behind=True)
            return
        view = self._rock[0].view
        figure = _MapFigure(view)
        plotting.frame_plane(figure.axes, view, self._names)
        # Thin lines for a dense network, so that they do not merge.
        length = np.linalg.norm(np.diff(self._sample, axis=1), axis=2).mean() * stored.face_count
        width = np.clip(0.2 * view.width * view.height * view.pixel / length, 1.5, 5)
        faces = self._traces(view, width)
        background = figure.blank()
        background[self._rock[0].numbers.ravel() >= 0] = _ROCK_GREY
        for name, values in self._face_values(FRACTURE_FIELDS, faces).items():
            image = background.copy()
            faces.blend(image, figure.colour(name, values, faces.of_pixel))
            yield figure.picture(plotting.describe(name)[0], image)

    def _surfaces(self, names: tuple[str, ...], behind: bool) -> Iterator[Picture]:
        axes, remark = clearest_axes(self._sample, behind), ", from the other side" * behind
        view = View.around(box_corners(*self._box), axes, MAP_WIDTH, MAP_HEIGHT)
        figure, raster = _MapFigure(view), Raster(view.finer(2))
        plotting.frame_box(figure.axes, view, *self._box)
        for numbers, corners in self._stored.faces():
            raster.paint(corners, numbers, hide=True)
        faces = _Layer(raster, 2)
        # An outline goes where the surface in view ends, jumps or folds: where its height bends.
        heights = np.where(raster.numbers >= 0, raster.heights, raster.heights.max() + 1e4)
        bends = sum(outlines(np.gradient(heights, axis=axis), 0.12) for axis in (0, 1))
        raster.numbers = np.where(bends, 0, -1)
        edges = _Layer(raster, 2)
        edges.cover *= 0.6
        for name, values in self._face_values(names, faces).items():
            image = figure.blank()
            faces.blend(image, figure.colour(name, values, faces.of_pixel))
            edges.blend(image, _INK)
            yield figure.picture(plotting.describe(name)[0] + remark, image)

    def _face_values(self, names: tuple[str, ...], faces: _Layer) -> dict[str, Floats]:
        fields = self._stored.face_fields
        return _with_values(
            {name: take(fields[name], faces.numbers) for name in names if name in fields}
        )


def _with_values(fields: dict[str, Floats]) -> dict[str, Floats]:
    """Leave out the fields that are zero or undefined everywhere."""
    return {
        name: values
        for name, values in fields.items()
        if (np.isfinite(values) & ((values != 0) | (name == "state"))).any()
    }
