"""What matplotlib's pictures share: a style, and figures laid out by hand, which is much faster."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from pmfrac._arrays import Floats
from pmfrac._output.colours import COLOURS as COLOURS
from pmfrac._output.quantities import readable_unit, round_origin, rounded_box, with_minus
from pmfrac._output.raster import View, box_edges
from pmfrac._output.raster import zoom_box as zoom_box

DOTS_PER_INCH = 125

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


def frame_plane(axes: Any, view: View, names: tuple[str, ...]) -> None:
    """Give axes the coordinates of a plane view."""
    span = max(view.width, view.height) * view.pixel
    size, unit = readable_unit(0.6 * span, "m")
    axes.set(xlim=view.extent[:2] / size, ylim=view.extent[2:] / size)
    sides = zip((axes.xaxis, axes.yaxis), names, view.low, (view.width, view.height), strict=True)
    for axis, name, low, pixels in sides:
        origin = round_origin(low, span)
        axis.set_label_text(f"{name} ({unit}" + (f" from {origin:.12g} m)" if origin else ")"))
        axis.set_major_formatter(
            lambda value, _, shift=origin / size: with_minus(f"{round(value - shift, 6) + 0.0:g}")
        )
        axis.get_major_locator().set_params(nbins=max(min(pixels // 60, 5), 1))
        if pixels < 40:
            middle = low + pixels * view.pixel / 2
            axis.set_ticks([round(middle, -int(np.floor(np.log10(view.pixel * pixels)))) / size])


def frame_box(axes: Any, view: View, low: Floats, high: Floats) -> None:
    """Draw a box behind an oblique view, with each axis's range along one of its edges."""
    axes.set(xlim=view.extent[:2], ylim=view.extent[2:])
    axes.set_axis_off()
    size, unit = readable_unit(0.6 * (high - low).max(), "m")
    for axis, edges in enumerate(box_edges(low, high) @ view.axes[:2].T):
        axes.plot(*edges.T, color="#b5b5b5", linewidth=0.6, zorder=-1, clip_on=False)
        if high[axis] - low[axis] < 1e-6 * (high - low).max():
            continue
        # Label the lowest of the horizontal edges and the leftmost of the vertical ones.
        start, end = edges[edges.mean(axis=1)[:, 0 if axis == 2 else 1].argmin()]
        forwards = axis == 2 or end[0] > start[0]
        along = (end - start) / np.linalg.norm(end - start) * (1 if forwards else -1)
        ends = [f"{value / size:.12g}" for value in rounded_box(low, high)[:, axis]]
        span = " → ".join(ends) if forwards else " ← ".join(ends[::-1])
        axes.annotate(
            with_minus(f"{'xyz'[axis]}: {span} {unit}"),
            (start + end) / 2,
            np.array([along[1], -along[0]]) * (-8 if axis == 2 else 8),
            textcoords="offset points",
            rotation=np.degrees(np.arctan2(along[1], along[0])),
            ha="center",
            va="center",
            annotation_clip=False,
        )
