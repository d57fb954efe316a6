"""What lies under and over the colours of a scene's maps: axes, outlines, wells and names."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image

from pmfrac._arrays import Floats, Indices
from pmfrac._output import markup
from pmfrac._output.quantities import readable_unit, round_origin, rounded_box, with_minus
from pmfrac._output.raster import box_edges
from pmfrac._output.report import svg
from pmfrac._output.report.scenes import MAP_SIZE, Scene

WIDTH = MAP_SIZE + 140
MOST_NAMES = 20
_ROCK, _INK, _HALO = (243, 241, 235, 255), (20, 20, 20, 200), (255, 255, 255, 90)


@dataclass(frozen=True)
class Mark:
    """A well or a probe: one point, or those of a path."""

    kind: str
    name: str
    points: Floats


def png(codes: Indices, palette: Indices) -> str:
    """Give the address of an image, from its rows from the bottom and a palette with alpha."""
    image, content = Image.fromarray(codes[::-1].astype(np.uint8)), io.BytesIO()
    image.putpalette(palette[:, :3].astype(np.uint8).tobytes())
    alpha = palette[:, 3].astype(np.uint8).tobytes()
    image.save(content, "png", transparency=alpha, compress_level=3)
    return markup.png_address(content.getvalue())


class Overlay:
    """The layout that a scene's maps share, in pixels from the top left."""

    def __init__(self, scene: Scene, axisymmetric: bool) -> None:
        self._scene, self._axisymmetric, view = scene, axisymmetric, scene.view
        #: The height of the colour bar, which starts at `bar_top`.
        self.bar_top, self.bar_height = 24, max(view.height, 150)
        self.height = self.bar_top + self.bar_height + 42
        self.left = 58 + (MAP_SIZE - view.width) // 2
        self.top = self.bar_top + (self.bar_height - view.height) // 2
        self.right, self.bottom = self.left + view.width, self.top + view.height
        self._area = f'x="{self.left}" y="{self.top}" width="{view.width}" height="{view.height}"'

    @property
    def placement(self) -> str:
        """The style that puts an image in the frame."""
        view = self._scene.view
        sides = {"left": self.left / WIDTH, "width": view.width / WIDTH}
        sides |= {"top": self.top / self.height, "height": view.height / self.height}
        return ";".join(f"{name}:{share:.3%}" for name, share in sides.items())

    def _place(self, points: Floats) -> Floats:
        return self._scene.view.project(points)[..., :2] * (1, -1) + (self.left, self.bottom)

    def _image(self, codes: Indices | None, *colours: tuple[int, ...]) -> str:
        if codes is None:
            return ""
        address = png(codes, np.array([(*colours[-1][:3], 0), *colours]))
        return f'<image {self._area} preserveAspectRatio="none" href="{address}"/>'

    def under(self) -> str:
        """Draw the axes, and the rock behind a plane map of fractures."""
        box = self._scene.box
        axes = self._plane_axes() if box is None else self._box_axes(*box)
        return self._image(self._scene.rock, _ROCK) + "".join(axes)

    def over(self, marks: Sequence[Mark], level: float) -> str:
        """Draw the fractures' traces or outlines, and the marks; a 3D section is at `level`."""
        ink = self._scene.ink
        if ink is not None and self._scene.plane:  # a pale edge shows a trace on dark colours
            edge = [np.roll(ink, shift, axis) for shift in (-1, 1) for axis in (0, 1)]
            ink = np.where(ink, np.uint8(1), np.uint8(2) * np.any(edge, axis=0))
        taken: list[tuple[float, float, float]] = []
        drawn = [self._mark(mark, level, taken) for mark in marks]
        return self._image(ink, _INK, _HALO) + "".join(drawn)

    def plane_axes(self) -> list[svg.Axis]:
        """Give the horizontal and the vertical axis of a plane view."""
        view = self._scene.view
        limits = view.extent.reshape(2, 2) / np.linalg.norm(view.axes[:2], axis=1)[:, None]
        (left, right), (bottom, top) = limits.tolist()
        return [
            svg.Axis(left, right, self.left, self.right),
            svg.Axis(bottom, top, self.bottom, self.top),
        ]

    def _plane_axes(self) -> Iterator[str]:
        axes, stretches = self.plane_axes(), np.linalg.norm(self._scene.view.axes[:2], axis=1)
        names = ["xyz"[axis] for axis in self._scene.plane[:2]]
        if self._axisymmetric:
            names = ["x, along the axis", "y, radius"]
        span = max(axis.high - axis.low for axis in axes)
        size, unit = readable_unit(0.6 * span, "m")
        yield f'<rect class="frame" {self._area}/>'
        for axis, name, stretch in zip(axes, names, stretches, strict=True):
            origin, is_across = round_origin(axis.low, span), axis is axes[0]
            title = f"{name} ({unit}" + (f" from {origin:.12g} m)" if origin else ")")
            title += f", stretched {stretch:g} times" * int(stretch > 1)
            shifted = svg.Axis(axis.low - origin, axis.high - origin, axis.start, axis.end)
            for at, label in shifted.ticks(66 if is_across else 50, size):
                if is_across:
                    yield svg.path([[(at, self.bottom), (at, self.bottom + 4)]], 'class="frame"')
                    yield svg.text(at, self.bottom + 14, label)
                else:
                    yield svg.path([[(self.left - 4, at), (self.left, at)]], 'class="frame"')
                    yield svg.text(self.left - 6, at, label, "end")
            if is_across:
                yield svg.text((self.left + self.right) / 2, self.bottom + 32, title)
            else:
                yield svg.text(self.left - 30, self.top - 13, title, "start")

    def _box_axes(self, low: Floats, high: Floats) -> Iterator[str]:
        size, unit = readable_unit(0.6 * (high - low).max(), "m")
        for axis, edges in enumerate(self._place(box_edges(low, high))):
            yield svg.path(edges, 'class="box"')
            if high[axis] - low[axis] < 1e-6 * (high - low).max():
                continue
            # Label the lowest of the horizontal edges and the leftmost of the vertical ones.
            middles = edges.mean(axis=1)
            start, end = edges[middles[:, 0].argmin() if axis == 2 else middles[:, 1].argmax()]
            forwards = axis == 2 or end[0] > start[0]
            along = (end - start) / np.linalg.norm(end - start) * (1 if forwards else -1)
            ends = [f"{value / size:.12g}" for value in rounded_box(low, high)[:, axis]]
            span = " → ".join(ends) if forwards else " ← ".join(ends[::-1])
            x, y = (start + end) / 2 + np.array([-along[1], along[0]]) * (-13 if axis == 2 else 13)
            angle = np.degrees(np.arctan2(along[1], along[0]))
            yield svg.text(x, y, with_minus(f"{'xyz'[axis]}: {span} {unit}"), angle=angle)

    def _mark(self, mark: Mark, level: float, taken: list[tuple[float, float, float]]) -> str:
        """Draw a mark, and add its label's middle and half width to those that are `taken`."""
        scene, places = self._scene, self._place(mark.points)
        kind = mark.kind
        if scene.plane and mark.points.shape[1] == 3:
            offsets = mark.points[:, scene.plane[2]] - level
            reach = 4 * scene.view.pixel
            kind += " apart" * bool(offsets.min() > reach or offsets.max() < -reach)
        parts = []
        if len(places) > 1:
            # An inner svg cuts off what leaves the frame.
            line = "".join(svg.path([places], f'class="{part}"') for part in ("casing", "course"))
            window = f"{self.left} {self.top} {scene.view.width} {scene.view.height}"
            parts.append(f'<svg {self._area} viewBox="{window}">{line}</svg>')
            shares = np.linspace(0, len(places) - 1, 50)
            places = np.column_stack([np.interp(shares, range(len(places)), p) for p in places.T])
        low, high = (self.left - 1, self.top - 1), (self.right + 1, self.bottom + 1)
        for x, y in places[((places >= low) & (places <= high)).all(axis=1)][:1]:
            if len(mark.points) == 1:
                radius = 4.5 if mark.kind == "well" else 3
                parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius}"/>')
            side = 1 if x < self.left + 0.75 * scene.view.width else -1
            rise = 11 if y > self.top + 20 else -11
            half = 4.0 * len(mark.name)
            corners = [(side, rise), (side, -rise), (-side, rise), (-side, -rise), (side, rise)]
            for side, rise in corners:  # the first that is free, or else the usual one
                across, up = x + (7 + half) * side, y - rise
                if all(abs(across - a) > half + h or abs(up - b) > 13 for a, b, h in taken):
                    break
            taken.append((across, up, half))
            parts.append(
                svg.text(x + 7 * side, y - rise, mark.name, "start" if side > 0 else "end")
            )
        return f'<g class="mark {kind}">{"".join(parts)}</g>'

    def names(self, owners: Indices, labels: Sequence[str], order: Indices) -> str:
        """Name what each sample belongs to, in this order, where there is room."""
        step = self._scene.samples.shape[1] // self._scene.view.width
        image = np.append(owners, -1)[self._scene.samples[::step, ::step]]
        row, column = np.nonzero(image >= 0)
        shown, places = image[row, column], np.column_stack([self.left + column, self.bottom - row])
        neighbours = np.pad(image, (0, 1), constant_values=-1)[[row + 1, row], [column, column + 1]]
        meetings = places[((neighbours >= 0) & (neighbours != shown)).any(axis=0)]
        meetings = meetings[:: 1 + len(meetings) // 400]
        parts, taken = [], np.empty((0, 3))
        for owner in order[np.isin(order, shown)][:MOST_NAMES]:
            own = places[shown == owner]
            own = own[:: 1 + len(own) // 200]
            half = 4.0 * len(labels[owner])
            free = (
                (abs(own[:, :1] - taken[:, 0]) > half + taken[:, 2])
                | (abs(own[:, 1:] - taken[:, 1]) > 13)
            ).all(axis=1)
            if free.any():
                # Near the middle, but clear of where it meets another, which would claim the name.
                clearance = np.linalg.norm(own[:, None] - meetings, axis=2).min(axis=1, initial=30)
                merit = 4 * clearance - np.linalg.norm(own - own.mean(axis=0), axis=1)
                x, y = own[free][merit[free].argmax()]
                taken = np.vstack([taken, (x, y, half)])
                parts.append(svg.text(x, y, labels[owner]))
        return f'<g class="names">{"".join(parts)}</g>'
