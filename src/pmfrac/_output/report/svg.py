"""Axes and line charts as SVG, which needs no script and takes no time to draw."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from itertools import cycle

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._output.colours import COLOURS
from pmfrac._output.quantities import finite_range, is_constant, readable_unit, with_minus

WIDTH, HEIGHT = 450, 270
LEFT, RIGHT, TOP, BOTTOM = 62, 436, 22, 228
_FRAME = (
    f'<rect class="frame" x="{LEFT}" y="{TOP}" width="{RIGHT - LEFT}" height="{BOTTOM - TOP}"/>'
)
_MOST_POINTS = 1500

Curves = Mapping[str, tuple[Floats, Floats]]


@dataclass(frozen=True)
class Axis:
    """Maps values in SI from `low` to `high` onto pixels from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float
    unit: str = ""
    logarithmic: bool = False

    @classmethod
    def around(
        cls, values: Floats, start: float, end: float, unit: str, logarithmic: bool = False
    ) -> "Axis":
        """Fit values, with a margin."""
        low, high = np.nan_to_num(finite_range(np.log10(values) if logarithmic else values))
        margin = 0.04 * (high - low)
        if is_constant(low, high, "" if logarithmic else unit):
            margin = 0.5 if logarithmic else 0.05 * abs(high) or 1.0
        ends = np.array([low - margin, high + margin])
        low, high = 10**ends if logarithmic else ends
        return cls(float(low), float(high), start, end, unit, logarithmic)

    def place(self, values: Floats | float) -> Floats:
        """Give the pixels of values."""
        stretch = np.log10 if self.logarithmic else np.asarray
        low, high = stretch([self.low, self.high])
        share = (stretch(values) - low) / (high - low)
        return np.asarray(self.start + share * (self.end - self.start))

    def ticks(self, spacing: float, size: float) -> list[tuple[float, str]]:
        """Give round values, in units of `size`, at least so many pixels apart: pixel and text."""
        low, high = self.low / size, self.high / size
        most = max(abs(self.end - self.start) / spacing, 1.0)
        if not 0 < high - low < np.inf:
            return []
        if self.logarithmic and high > 30 * low > 0:
            first, last = np.log10([low, high])
            step = np.ceil((last - first) / most)
            values = 10 ** (step * np.arange(np.ceil(first / step), np.floor(last / step) + 1))
        else:
            least = (high - low) / most
            steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
            step = steps[np.argmax(steps >= 0.8 * least)]
            values = step * np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1)
        return [(float(self.place(value * size)), _number(value)) for value in values]

    def as_data(self) -> str:
        """Describe the axis for the script."""
        return f"{self.low!r} {self.high!r} {self.start} {self.end} {int(self.logarithmic)}"


def _number(value: float) -> str:
    text = f"{value + 0.0:.9g}"
    if abs(value) >= 1e6 and len(short := np.format_float_scientific(value, 8, trim="-")) < 8:
        text = short
    return with_minus(text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e"))


def text(x: float, y: float, content: str, kind: str = "", angle: float = 0.0) -> str:
    """Write text that is centred on a point, or with the class `start` or `end` aligned to it."""
    turn = f' transform="rotate({angle:.1f} {x:.1f} {y:.1f})"' if angle else ""
    style = f' class="{kind}"' if kind else ""
    return f'<text x="{x:.1f}" y="{y:.1f}"{style}{turn}>{escape(content)}</text>'


def path(lines: Iterable[Floats | Sequence[Sequence[float]]], attributes: str) -> str:
    """Draw polylines of (x, y) rows, with a gap where a point is not finite."""
    words = []
    for line in lines:
        points = np.asarray(line, dtype=float)
        drawn = np.isfinite(points).all(axis=1)
        starts = drawn & ~np.r_[False, drawn[:-1]]
        # With round caps, "h0" shows a point that stands alone.
        words += [
            f"M{x:.1f} {y:.1f}h0" if start else f"L{x:.1f} {y:.1f}"
            for (x, y), start in zip(points[drawn].tolist(), starts[drawn].tolist(), strict=True)
        ]
    return f'<path {attributes} d="{"".join(words)}"/>'


def legend(entries: Iterable[tuple[str, str]]) -> str:
    """List names with their colours."""
    items = "".join(
        f'<span><i style="background:{colour}"></i>{escape(name)}</span>'
        for name, colour in entries
        if name
    )
    return f'<div class="legend">{items}</div>'


def thinned(points: Floats) -> Floats:
    """Keep the ends and the extremes in each column of pixels, so that no peak is lost."""
    if len(points) <= _MOST_POINTS:
        return points
    columns = np.nan_to_num(points[:, 0]).astype(int)
    edges = np.flatnonzero(np.diff(columns))
    kept = np.r_[0, edges, edges + 1, len(points) - 1]
    by_height = np.lexsort((points[:, 1], np.r_[0, np.diff(columns) != 0].cumsum()))
    return points[np.union1d(kept, by_height[kept])]


def chart(
    curves: Curves,
    across: Axis,
    abscissa: str,
    upwards: Axis,
    colours: Sequence[str] = COLOURS,
    data: str = "",
) -> str:
    """Draw named (x, y) curves under their legend. `data` has attributes for the script."""
    x_size, x_unit = readable_unit(0.9 * np.array([across.low, across.high]), across.unit)
    y_size, y_unit = readable_unit(0.9 * np.array([upwards.low, upwards.high]), upwards.unit)
    x_ticks, y_ticks = across.ticks(62, x_size), upwards.ticks(38, y_size)
    grid: list[list[tuple[float, float]]] = [[(x, TOP), (x, BOTTOM)] for x, _ in x_ticks]
    grid += [[(LEFT, y), (RIGHT, y)] for y, _ in y_ticks]
    parts = [
        path(grid, 'class="grid"'),
        _FRAME,
        *(text(x, BOTTOM + 12, label) for x, label in x_ticks),
        *(text(LEFT - 5, y, label, "end") for y, label in y_ticks),
        text((LEFT + RIGHT) / 2, BOTTOM + 30, f"{abscissa} ({x_unit})"),
        text(LEFT, TOP - 11, y_unit, "start"),
    ]
    for (x, y), colour in zip(curves.values(), cycle(colours)):
        points = thinned(np.column_stack([across.place(x), upwards.place(y)]))
        parts.append(path([points], f'class="curve" stroke="{colour}"'))
        if len(points) < 25 and "data-profile" not in data:
            parts.append(path(points[:, None], f'class="dots" stroke="{colour}"'))
    return f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" {data}>{"".join(parts)}</svg>' + legend(
        zip(curves, cycle(colours))
    )
