"""The probes: a point's fields against time, and a line's along it at a few times."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._output import markup
from pmfrac._output.colours import ramp_names
from pmfrac._output.quantities import describe, quantity
from pmfrac._output.report import svg
from pmfrac._output.report.charts import Chart, Table, Timeline, constant_values, laid_out
from pmfrac._output.report.overlays import Mark
from pmfrac._output.report.stored import Stored
from pmfrac._output.results import read_table

MOST_POINTS, MOST_LINE_CHARTS, MOST_LINE_TIMES = 10, 12, 6


class Probes:
    """Reads what is drawn of the probes' files."""

    def __init__(self, paths: Sequence[Path], stored: Stored) -> None:
        self._stored = stored
        self._points: dict[str, Table] = {}
        self._lines: dict[str, Path] = {}
        self.marks: list[Mark] = []
        for path in paths:
            name = unquote(path.stem.removeprefix("probe_"))
            if not len((start := _first_two_rows(path))["time"]):
                continue
            points = np.column_stack([start[axis] for axis in "xyz"[: stored.dimension]])
            if len(points) == 2 and start["time"][0] == start["time"][1]:
                self._lines[name] = path
            else:
                with path.open(encoding="utf-8", newline="") as file:
                    self._points[name] = read_table(file)
                self.marks.append(Mark("probe", name, points[:1]))
        del self.marks[MOST_POINTS:]

    def html(self, timeline: Timeline | None) -> str:
        """Draw the points together, and then each line."""
        lines = chain.from_iterable(map(self._line_charts, self._lines))
        charts = list(islice(lines, MOST_LINE_CHARTS + 1))
        is_cut = len(charts) > MOST_LINE_CHARTS or len(self._points) > MOST_POINTS
        remark = (
            f"At most {MOST_POINTS} points and {MOST_LINE_CHARTS} charts of lines are drawn; "
            "the probes' files hold everything."
        )
        points = laid_out(self._point_charts(timeline)) if timeline else self._point_table()
        return markup.paragraph(remark * is_cut) + points + laid_out(charts[:MOST_LINE_CHARTS])

    def _fields(self, *tables: Table) -> Iterator[tuple[str, str, str]]:
        """Yield each field's column, title and unit: pressures first, and displacements last."""
        columns = dict.fromkeys(column for table in tables for column in table)
        for column in sorted(columns, key=lambda name: ("pressure" not in name, name[0] == "u")):
            if column not in ("time", "x", "y", "z"):
                field = column.removeprefix("fracture_")
                is_only = field == "pressure_w" and not self._stored.two_phase
                title, unit = describe("pressure" if is_only else field)
                yield column, title + " in the fracture" * (field != column), unit

    def _point_charts(self, timeline: Timeline) -> Iterator[Chart]:
        points = dict(islice(self._points.items(), MOST_POINTS))
        for column, title, unit in self._fields(*points.values()):
            # A probe without the field gets no curve, and the others keep their colours.
            curves = {
                name: (rows["time"], rows.get(column, np.nan * rows["time"]))
                for name, rows in points.items()
            }
            yield from timeline.draw(f"Points: {title}", unit, curves)

    def _point_table(self) -> str:
        points = dict(islice(self._points.items(), MOST_POINTS))
        rows = [
            [
                title,
                *(quantity(t[column][-1], unit) if column in t else "" for t in points.values()),
            ]
            for column, title, unit in self._fields(*points.values())
        ]
        return markup.table(["", *points], rows) if rows else ""

    def _line_charts(self, name: str) -> Iterator[Chart]:
        times = self._stored.times
        times = np.unique(times[np.linspace(-1, -len(times), MOST_LINE_TIMES).astype(int)])
        table = _rows_at(self._lines[name], times)
        present = {time: table["time"] == time for time in np.unique(table["time"])}
        points = np.column_stack([table[axis] for axis in "xyz"])
        distances = np.linalg.norm(points - points[:1], axis=1)
        across = svg.Axis.around(distances, svg.LEFT, svg.RIGHT, "m")
        colours = ramp_names("viridis", len(present) + 1)[-2::-1]
        for column, title, unit in self._fields(table):
            values, caption = table[column], f"{name}: {title}"
            if not np.isfinite(values).any():
                continue
            if remark := constant_values(caption, {"": (distances, values)}, unit):
                yield remark
                continue
            curves = {
                quantity(time, "s") * bool(times[-1]): (distances[rows], values[rows])
                for time, rows in present.items()
            }
            upwards = svg.Axis.around(values, svg.BOTTOM, svg.TOP, unit)
            yield markup.figure(caption, svg.chart(curves, across, "distance", upwards, colours))


def _first_two_rows(path: Path) -> Table:
    with path.open(encoding="utf-8", newline="") as file:
        return read_table(islice(file, 3))


def _rows_at(path: Path, times: Floats) -> Table:
    wanted = {"time", *map(str, times.tolist())}
    with path.open(encoding="utf-8", newline="") as file:
        return read_table(line for line in file if line.partition(",")[0] in wanted)
