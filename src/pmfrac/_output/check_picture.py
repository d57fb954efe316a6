"""check.png: a mesh with its groups, their conditions and the wells, to look at before a run."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, cycle
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D

from pmfrac._arrays import Floats, Indices
from pmfrac._output import plotting
from pmfrac._output.raster import Raster, View, box_corners, clearest_axes, outlines

PANEL, MARGIN, MOST_LEGEND_ENTRIES, LEGEND_CHARACTERS = 620, 110, 40, 72
_WELL = "black"
_PLAIN = (0.93, 0.93, 0.93)
_MORE_COLOURS = ("#e6002e", "#00c8c8", "#1a1a8c", "#7ddc1f", "#ff5fd0", "#005a32", "#f0d800")
_ROCK_COLOURS = ("#f3ead3", "#d6e8f5", "#dcefd6", "#f5dce4", "#e3dcf2", "#fbe0c3", "#d3eeea")


class Group(Protocol):
    """Cell indices in the mesh's own dimension, else a row of vertices an element."""

    @property
    def name(self) -> str: ...
    @property
    def dimension(self) -> int: ...
    @property
    def members(self) -> Any: ...


@dataclass(frozen=True)
class _Part:
    """Points, segments or triangles of one colour, as rows of vertices."""

    elements: Indices
    colour: Any


def draw_case(
    path: Path | BinaryIO,
    points: Floats,
    cells: Indices,
    groups: Sequence[Group],
    labels: Mapping[tuple[str, int], str],
    wells: Mapping[str, Any] | None = None,
) -> None:
    """Draw a whole simplicial mesh to a PNG; `labels` has the conditions, by name and dimension.

    `wells` are as in summary.json.
    """
    dimension = points.shape[1]
    pale, strong = cycle(_ROCK_COLOURS), cycle([*plotting.COLOURS, *_MORE_COLOURS])
    cell_colours = np.tile(_PLAIN, (len(cells), 1))
    parts: list[_Part] = []
    legend: list[tuple[str, int, Any]] = []
    for group in sorted(groups, key=lambda group: (group.name, group.dimension) not in labels):
        members = np.asarray(group.members, dtype=int)
        colour = to_rgb(next(pale if group.dimension == dimension else strong))
        if group.dimension == dimension:
            cell_colours[members] = colour
        else:
            # Groups in use come first here, and are drawn last, over any that overlap them.
            parts.insert(0, _Part(members.reshape(-1, group.dimension + 1), colour))
        label = labels.get((group.name, group.dimension))
        legend.append((group.name + (f": {label}" if label else ""), group.dimension, colour))
    marks = {name: np.array(well["points"]) for name, well in (wells or {}).items()}
    legend[:0] = [
        (f"well {name}: feeds {well['feeds']}", 0, _WELL) for name, well in (wells or {}).items()
    ]
    faces, owners = _boundary(points, cells)
    on_boundary = np.zeros(len(points), dtype=bool)
    on_boundary[faces] = True
    inner = [part for part in parts if not on_boundary[part.elements].all()]
    domain = np.array([points.min(axis=0), points.max(axis=0)])
    close_up = _close_up(points, inner, domain)

    with plotting.style():
        layered = dimension == 3 and sum(group.dimension == 3 for group in groups) > 1
        count = dimension - 1 + layered + (close_up is not None)
        page = _Page(points, max(count, 2), legend, marks)
        if dimension == 2:
            for title, box in (("The mesh", domain), ("The inner groups", close_up)):
                if box is not None:
                    page.add_panel(title, box, np.eye(3), cells, cell_colours, parts)
        else:
            axes = clearest_axes(points[np.vstack([faces[:0], *_surfaces(inner)])])
            corners = points[faces]
            normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
            outwards = np.sum(normals * (corners[:, 0] - points[cells[owners]].mean(axis=1)), 1)
            far = normals @ axes[2] * outwards < 0
            colours = cell_colours[owners]
            if layered:
                page.add_panel("The rock's groups", domain, axes, faces, colours, [])
            page.add_panel("From outside", domain, axes, faces, colours, parts)
            hidden = {frozenset(face) for face in faces[~far].tolist()}
            opened = [_without(part, hidden) for part in parts]
            title = "The far side and the inside"
            page.add_panel(title, domain, axes, faces[far], colours[far], opened)
            if close_up is not None:
                page.add_panel("The inner groups", close_up, axes, faces[:0], colours[:0], inner)
        page.figure.canvas.print_png(path)


def _boundary(points: Floats, cells: Indices) -> tuple[Indices, Indices]:
    """List the faces that have one cell, and those cells."""
    corners = list(combinations(range(cells.shape[1]), points.shape[1]))
    faces = np.sort(cells, axis=1)[:, corners].reshape(-1, points.shape[1])
    order = np.lexsort(faces.T)
    changes = np.diff(faces[order], axis=0, prepend=-1, append=-1).any(axis=1)
    single = order[changes[:-1] & changes[1:]]
    return faces[single], single // len(corners)


def _surfaces(parts: Sequence[_Part]) -> list[Indices]:
    return [part.elements for part in parts if part.elements.shape[1] == 3]


def _without(part: _Part, faces: set[frozenset[int]]) -> _Part:
    kept = [frozenset(element) not in faces for element in part.elements.tolist()]
    return _Part(part.elements[np.array(kept, dtype=bool)], part.colour)


def _close_up(points: Floats, inner: Sequence[_Part], domain: Floats) -> Floats | None:
    """Give a box around the inner groups, if they are small in the domain."""
    if not any(part.elements.shape[1] > 1 for part in inner):
        return None
    used = points[np.concatenate([part.elements.ravel() for part in inner])]
    box = np.array([used.min(axis=0), used.max(axis=0)])
    if points.shape[1] == 2:
        box = plotting.zoom_box(*box, *domain)
    return box if np.ptp(box, axis=0).max() < 0.7 * np.ptp(domain, axis=0).max() else None


class _Page:
    """A row of panels over a legend."""

    def __init__(
        self,
        points: Floats,
        panels: int,
        legend: list[tuple[str, int, Any]],
        wells: Mapping[str, Floats],
    ) -> None:
        self._points, self._wells = points, wells
        shown = legend[:MOST_LEGEND_ENTRIES]
        texts = [" " + "\n   ".join(textwrap.wrap(text, LEGEND_CHARACTERS)) for text, *_ in shown]
        handles = [
            Line2D([], [], color=colour, marker="o", linestyle="")
            if dimension == 0
            else Line2D([], [], color=colour, linewidth=2.5 if dimension == 1 else 8)
            for _, dimension, colour in shown
        ]
        more = len(legend) - len(shown)
        # No column of the legend is taller than the one that gets the longest entries.
        lines = sorted((text.count("\n") + 1 for text in texts), reverse=True)
        self._bottom = 100 + 25 * sum(lines[: -(-len(lines) // panels)])
        width, height = panels * (PANEL + MARGIN) + 30, self._bottom + PANEL + 50
        self.figure = plotting.new_figure(width, height)
        if shown:
            self.figure.legend(
                handles,
                texts,
                title=f"The first {len(shown)} groups; there are {more} more" if more else None,
                loc="upper left",
                bbox_to_anchor=(40 / width, (self._bottom - 65) / height),
                ncols=panels,
            )

    def add_panel(
        self,
        title: str,
        box: Floats,
        directions: Floats,
        triangles: Indices,
        colours: Floats,
        parts: Sequence[_Part],
    ) -> None:
        """Draw coloured triangles with their edges, and the groups' parts over them."""
        view = View.around(box_corners(*box), directions, PANEL, PANEL)
        left = MARGIN + len(self.figure.axes) * (PANEL + MARGIN) + (PANEL - view.width) // 2
        bottom = self._bottom + (PANEL - view.height) // 2
        axes = plotting.add_axes(self.figure, left, bottom, view.width, view.height)
        axes.set_title(title)
        solid, size = self._points.shape[1] == 3, 1.0
        if solid:
            plotting.frame_box(axes, view, *box)
        else:
            plotting.frame_plane(axes, view, ("x", "y"))
            size = view.width * view.pixel / np.ptp(axes.get_xlim())
        raster = Raster(view.finer(2))
        palette = [colours]
        raster.paint(self._points[triangles], np.arange(len(triangles)), hide=solid)
        for part in parts:
            if part.elements.shape[1] == 3:
                numbers = sum(map(len, palette)) + np.arange(len(part.elements))
                raster.paint(self._points[part.elements], numbers, hide=True)
                palette.append(np.tile(0.25 + 0.75 * np.array(part.colour), (len(numbers), 1)))
            else:
                self._draw_lines(axes, directions[:2] / size, part)
        self._draw_wells(axes, directions[:2] / size)
        image = np.ones((*raster.numbers.shape, 4), dtype=np.float32)
        image[..., :3] = np.vstack([*palette, (1, 1, 1)])[raster.numbers]
        image[..., 3] = raster.numbers >= 0
        image[outlines(raster.numbers), :3] *= 0.6
        image = image.reshape(view.height, 2, view.width, 2, 4).mean(axis=(1, 3))
        axes.imshow(image, origin="lower", extent=view.extent / size, aspect="auto", zorder=0)

    def _draw_wells(self, axes: Any, directions: Floats) -> None:
        """They are never hidden. The dot is where a well's pressure is taken."""
        for name, points in self._wells.items():
            flat = points @ directions[:, : points.shape[1]].T
            style = {"marker": "o", "markevery": [0], "markeredgecolor": "white", "markersize": 9}
            axes.plot(
                *flat.T, color=_WELL, linewidth=2.5, zorder=6, scalex=False, scaley=False, **style
            )
            box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
            axes.annotate(name, flat[0], (7, 7), textcoords="offset points", bbox=box, zorder=6)

    def _draw_lines(self, axes: Any, directions: Floats, part: _Part) -> None:
        flat = self._points[part.elements] @ directions[:, : self._points.shape[1]].T
        path = np.pad(flat, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 2)
        (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
        slack = 1e-2 * (right - left)
        outside = (path < (left - slack, bottom - slack)) | (path > (right + slack, top + slack))
        axes.plot(
            *path.T,
            color=part.colour,
            linewidth=2.5,
            marker="o" if part.elements.shape[1] == 1 else "",
            markeredgecolor="white",
            markersize=8,
            solid_capstyle="round",
            zorder=5 - part.elements.shape[1],
            clip_on=bool(outside.any()),  # a group on the frame shows in full width
        )
