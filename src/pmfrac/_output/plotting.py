"""What all pictures share: style, units, and figures laid out by hand, which is much faster."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from pmfrac._arrays import Floats
from pmfrac._output.raster import View, box_corners

DOTS_PER_INCH = 125
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"),
    *("#56b4e9", "#7b3294", "#8c564b", "#9aa000", "#333333"),
)
STATE_COLOURS = ("#2f9be0", "#8a8f98", "#e8590c")  # open, stick, slip

_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "text.parse_math": False,  # a $ in a group's name is a $
    "axes.edgecolor": "#888888",
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-4, 7),
    "axes.formatter.useoffset": False,
    "axes.titley": 1.0,  # saves a search for the title's place
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.handlelength": 1.3,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.5,
    "legend.borderaxespad": 0.2,
}

# Title and SI unit of the fields that we know.
_FIELDS = {
    "state": ("Contact state", ""),
    "aperture": ("Aperture", "m"),
    "slip": ("Slip", "m"),
    "normal_traction": ("Normal traction, compression positive", "Pa"),
    "shear_traction": ("Shear traction", "Pa"),
    "slip_tendency": ("Slip tendency", ""),
    "first_slip_time": ("Time of first slip", "s"),
    "displacement": ("Displacement magnitude", "m"),
    "mean_stress": ("Mean total stress, tension positive", "Pa"),
    "von_mises_stress": ("Von Mises stress", "Pa"),
    "pressure_w": ("Wetting pressure", "Pa"),
    "pressure_nw": ("Non-wetting pressure", "Pa"),
    "saturation_nw": ("Non-wetting saturation", ""),
    "porosity": ("Porosity", ""),
    **{f"u{axis}": (f"Displacement along {axis}", "m") for axis in "xyz"},
}
_MULTIPLES = {
    "m": {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "m": 1.0, "km": 1e3},
    "Pa": {"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9},
    "s": {"µs": 1e-6, "ms": 1e-3, "s": 1.0, "hours": 3600.0, "days": 86400.0, "years": 31557600.0},
}
_JOULE_PREFIXES = dict(zip(range(-9, 16, 3), [*"nµm", "", *"kMGTP"], strict=True))
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Picture:
    """A PNG and its caption."""

    caption: str
    png: bytes


def describe(field: str) -> tuple[str, str]:
    """Give a field's title and SI unit."""
    return _FIELDS.get(field, (field, ""))


def readable_unit(values: Any, unit: str) -> tuple[float, str]:
    """Choose the multiple of an SI unit in which the values read well: its size and its name."""
    sizes = np.abs(np.asarray(values, dtype=float))
    largest = float(sizes[np.isfinite(sizes)].max(initial=0.0))
    if largest < 1e-200 or not unit:
        return 1.0, unit
    if unit in _MULTIPLES:
        multiples = _MULTIPLES[unit]
        least = 1.0 if unit == "s" else 0.5
        fitting = [name for name, size in multiples.items() if largest >= least * size]
        name = fitting[-1] if fitting else next(iter(multiples))
        return multiples[name], name
    power = 3 * int(np.floor(np.log10(2 * largest) / 3))
    if unit.startswith("J") and power in _JOULE_PREFIXES:
        return 10.0**power, _JOULE_PREFIXES[power] + unit
    return 10.0**power, f"10{str(power).translate(_SUPERSCRIPTS)} {unit}" if power else unit


def quantity(value: float, unit: str) -> str:
    """Write one value with a readable unit."""
    size, name = readable_unit(value, unit)
    number = f"{value / size:.4g}"
    if name.startswith("10"):
        return f"{number} × {name}"
    return f"{number} {name.removesuffix('s') if number == '1' and size > 1 else name}".strip()


@contextmanager
def style() -> Iterator[None]:
    """Draw in our own style, whatever the user's matplotlibrc says, and restore theirs after."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(width: int, height: int) -> Any:
    """Make a figure of this many pixels."""
    figure = Figure((width / DOTS_PER_INCH, height / DOTS_PER_INCH), DOTS_PER_INCH)
    FigureCanvasAgg(figure)
    return figure


def add_axes(figure: Any, left: float, bottom: float, width: float, height: float) -> Any:
    """Place axes, in pixels."""
    axes = figure.add_axes(np.array([left, bottom, width, height]) / np.tile(figure.bbox.size, 2))
    axes.locator_params(nbins=5)
    axes.xaxis.set_label_coords(0.5, -29 / height)
    axes.yaxis.set_label_coords(-58 / width, 0.5)
    return axes


def to_png(figure: Any) -> bytes:
    """Encode what has been drawn on a figure's canvas."""
    content = io.BytesIO()
    imsave(content, figure.canvas.buffer_rgba(), format="png", pil_kwargs={"compress_level": 2})
    return content.getvalue()


def readable_limits(low: float, high: float) -> tuple[float, float]:
    """Widen a range that is uniform to five digits, which ticks cannot tell apart."""
    if high - low > 1e-5 * abs(high):
        return low, high
    margin = 0.05 * abs(high)
    return (low - margin, high + margin) if margin else (0.0, 1.0)


def frame_plane(axes: Any, view: View, names: tuple[str, ...]) -> None:
    """Give axes the coordinates of a plane view."""
    span = max(view.width, view.height) * view.pixel
    size, unit = readable_unit(0.6 * span, "m")
    axes.set(xlim=view.extent[:2] / size, ylim=view.extent[2:] / size)
    sides = zip((axes.xaxis, axes.yaxis), names, view.low, (view.width, view.height), strict=True)
    for axis, name, low, pixels in sides:
        # Map coordinates have too many digits for a tick: count from a round number nearby.
        origin = round(low, -int(np.ceil(np.log10(span)))) if abs(low) > 50 * span else 0.0
        axis.set_label_text(f"{name} ({unit}" + (f" from {origin:.12g} m)" if origin else ")"))
        axis.set_major_formatter(
            lambda value, _, shift=origin / size: _minus(f"{round(value - shift, 6) + 0.0:g}")
        )
        axis.get_major_locator().set_params(nbins=max(min(pixels // 60, 5), 1))
        if pixels < 40:
            middle = low + pixels * view.pixel / 2
            axis.set_ticks([round(middle, -int(np.floor(np.log10(view.pixel * pixels)))) / size])


def _minus(text: str) -> str:
    return text.replace("-", "−")


def frame_box(axes: Any, view: View, low: Floats, high: Floats) -> None:
    """Draw a box behind an oblique view, with each axis's range along one of its edges."""
    axes.set(xlim=view.extent[:2], ylim=view.extent[2:])
    axes.set_axis_off()
    corners = box_corners(low, high) @ view.axes[:2].T
    size, unit = readable_unit(0.6 * (high - low).max(), "m")
    for axis, bit in enumerate((4, 2, 1)):
        edges = corners[[[corner, corner + bit] for corner in range(8) if not corner & bit]]
        axes.plot(*edges.T, color="#b5b5b5", linewidth=0.6, zorder=-1, clip_on=False)
        if high[axis] - low[axis] < 1e-6 * (high - low).max():
            continue
        # Label the lowest of the horizontal edges and the leftmost of the vertical ones.
        start, end = edges[edges.mean(axis=1)[:, 0 if axis == 2 else 1].argmin()]
        forwards = axis == 2 or end[0] > start[0]
        along = (end - start) / np.linalg.norm(end - start) * (1 if forwards else -1)
        ends = [f"{value / size:.12g}" for value in _rounded(low, high)[:, axis]]
        span = " → ".join(ends) if forwards else " ← ".join(ends[::-1])
        axes.annotate(
            _minus(f"{'xyz'[axis]}: {span} {unit}"),
            (start + end) / 2,
            np.array([along[1], -along[0]]) * (-8 if axis == 2 else 8),
            textcoords="offset points",
            rotation=np.degrees(np.arctan2(along[1], along[0])),
            ha="center",
            va="center",
            annotation_clip=False,
        )


def _rounded(low: Floats, high: Floats) -> Floats:
    digits = 2 - int(np.floor(np.log10((high - low).max())))
    return np.round([low, high], digits) + 0.0


def zoom_box(low: Floats, high: Floats, outer_low: Floats, outer_high: Floats) -> Floats:
    """Give the low and high corners of a box with a margin, not too thin, inside an outer one."""
    longest = (high - low).max()
    half = np.maximum((high - low) / 2 + 0.18 * longest, 0.4 * longest)
    centre = (low + high) / 2
    return np.array([np.maximum(centre - half, outer_low), np.minimum(centre + half, outer_high)])
