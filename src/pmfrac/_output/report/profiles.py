"""Fields along the chief fractures of a 2D case. They follow the slider."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._output import markup
from pmfrac._output.formats import FACE_FIELDS
from pmfrac._output.quantities import describe, is_constant
from pmfrac._output.report import svg
from pmfrac._output.report.fields import Scalars
from pmfrac._output.report.frames import Source
from pmfrac._output.report.story import Story

MOST_FRACTURES, MOST_POINTS = 8, 400
_LEFT_TO_MAPS = ("state", "first_slip_time", "slip_tendency", "pressure_nw")


class Profiles:
    """Its `source` must be recorded before it is drawn."""

    def __init__(self, story: Story) -> None:
        self._fractures = fractures = story.fractures
        self._distances: dict[str, Floats] = {}
        self._is_thinned, rows = False, []
        for fracture in story.ranking()[: MOST_FRACTURES * (story.stored.dimension == 2)]:
            faces, distances = fractures.along(fracture)
            kept = np.linspace(0, len(faces) - 1, min(len(faces), MOST_POINTS)).round().astype(int)
            self._is_thinned |= len(kept) < len(faces)
            self._distances[fractures.names[fracture]] = distances[kept]
            rows.append(faces[kept])
        self._scalars = Scalars(story.stored, FACE_FIELDS, np.concatenate(rows)) if rows else None
        self.source = Source(self._read)
        #: For the script: the pixels across of each curve, and the series of each chart.
        self.data: dict[str, Any] = {"charts": []}

    def _read(self, output: int) -> Iterator[tuple[str, Floats]]:
        if self._scalars is not None:
            yield from (item for item in self._scalars.all(output) if item[0] not in _LEFT_TO_MAPS)

    def html(self) -> str:
        """Draw the last output time, on axes that hold all the others."""
        if not self._distances:
            return ""
        distances = list(self._distances.values())
        across = svg.Axis.around(np.hstack([0, *distances]), svg.LEFT, svg.RIGHT, "m")
        self.data["across"] = [across.place(each).round(1).tolist() for each in distances]
        figures: list[str] = []
        splits = np.cumsum([len(each) for each in distances[:-1]], dtype=int)
        for series in self.source.series.values():
            title, unit = describe(series.name)
            if np.isnan(series.extremes[0]) or is_constant(*series.extremes, unit):
                continue
            upwards = svg.Axis.around(np.array(series.extremes), svg.BOTTOM, svg.TOP, unit)
            lines = zip(distances, np.split(series.last, splits), strict=True)
            curves = dict(zip(self._distances, lines, strict=True))
            data = f'data-profile="{len(figures)}" data-upwards="{upwards.as_data()}"'
            drawing = svg.chart(curves, across, "distance from the left end", upwards, data=data)
            figures.append(markup.figure(title, drawing))
            self.data["charts"].append(series.as_data())
        remarks = []
        if self._fractures.count > len(distances):
            remarks.append(f"The first {len(distances)} fractures of the table below.")
        if self._is_thinned:
            remarks.append(f"A curve has at most {MOST_POINTS} of its fracture's faces.")
        gallery = markup.gallery(figures)
        return gallery and markup.paragraph(" ".join(remarks)) + gallery
