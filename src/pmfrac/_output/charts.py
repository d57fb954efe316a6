"""The report's line charts: the history, the probes, and profiles along fractures."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from pathlib import Path
from urllib.parse import unquote

import matplotlib as mpl
import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._output import plotting
from pmfrac._output.plotting import Picture
from pmfrac._output.results import read_table
from pmfrac._output.stored_fields import StoredFields, take
from pmfrac._records import CONTACT_STATES

MOST_PROFILES, MOST_PROFILE_FACES, MOST_PROBE_TIMES = 8, 20_000, 6

Curves = Mapping[str, tuple[Floats, Floats]]


class ChartFigure:
    """One figure, used again for each chart: making axes costs as much as drawing them."""

    def __init__(self) -> None:
        self._figure = plotting.new_figure(570, 360)
        self._axes = plotting.add_axes(self._figure, 84, 50, 466, 280)
        self._axes.grid()

    def draw(
        self,
        caption: str,
        curves: Curves,
        abscissa: tuple[str, str],
        unit: str,
        colours: Sequence[object] = plotting.COLOURS,
        logarithmic: str = "",
    ) -> Picture:
        """Draw named (x, y) curves. `abscissa` is x's name and unit; `logarithmic` lists axes."""
        figure, axes = self._figure, self._axes
        for artist in [*axes.lines, *figure.legends]:
            artist.remove()
        all_x, all_y = (np.hstack(values) for values in zip(*curves.values(), strict=True))
        x_size, x_unit = plotting.readable_unit(all_x, abscissa[1])
        y_size, y_unit = plotting.readable_unit(all_y, unit)
        lines = [
            axes.plot(x / x_size, y / y_size, color=colour, marker="." if len(x) < 25 else "")[0]
            for (x, y), colour in zip(curves.values(), cycle(colours))
        ]
        self._scale("x", all_x / x_size, "x" in logarithmic)
        self._scale("y", all_y / y_size, "y" in logarithmic)
        axes.set(xlabel=f"{abscissa[0]} ({x_unit})", ylabel=y_unit)
        columns = 4 if max(map(len, curves)) < 11 else 3
        legend_rows = -(-len(curves) // columns) if any(curves) else 0
        if legend_rows:
            # The space keeps a leading underscore from hiding the entry.
            labels = [" " + (name if len(name) < 18 else name[:16] + "…") for name in curves]
            figure.legend(lines, labels, loc="upper right", ncols=columns)
        box = axes.get_position()
        axes.set_position([box.x0, box.y0, box.width, 0.78 - 0.06 * max(legend_rows - 1, 0)])
        figure.canvas.draw()
        return Picture(caption, plotting.to_png(figure))

    def _scale(self, name: str, values: Floats, logarithmic: bool) -> None:
        axes, axis = self._axes, getattr(self._axes, f"{name}axis")
        values = np.log10(values) if logarithmic else values
        finite = values[np.isfinite(values)]
        low, high = plotting.readable_limits(
            *((finite.min(), finite.max()) if len(finite) else (0, 0))
        )
        limits = np.array([low, high]) + 0.04 * (high - low) * np.array([-1, 1])
        if logarithmic:
            axes.set(**{f"{name}lim": 10**limits})
            axes.set(**{f"{name}scale": "log"})
            axis.set_major_formatter(lambda value, _: f"{value:g}")  # powers need slow mathtext
            axis.get_major_locator().set_params(numticks=7)
            axes.minorticks_off()
        else:
            axes.set(**{f"{name}scale": "linear"})
            axes.set(**{f"{name}lim": limits})
            axes.locator_params(axis=name, nbins=5)


class HistoryCharts:
    """Charts of history.csv against time, which is logarithmic if the steps grow a lot."""

    def __init__(self, figure: ChartFigure, history: Mapping[str, Floats], per_metre: str) -> None:
        self._figure = figure
        self._history = history
        self._volume, self._energy, self._moment = (unit + per_metre for unit in ("m³", "J", "N m"))
        self._time = history["time"]
        self._logarithmic = np.median(self._time) < 0.05 * self._time[-1]

    def _chart(
        self,
        caption: str,
        unit: str,
        series: Mapping[str, Floats],
        colours: Sequence[str] = plotting.COLOURS,
        logarithmic: str = "",
    ) -> Iterator[Picture]:
        shown = self._time > (0 if self._logarithmic or logarithmic else -np.inf)
        curves = {name: (self._time[shown], values[shown]) for name, values in series.items()}
        if any(np.nan_to_num(values).any() for _, values in curves.values()):
            logarithmic += "x" * int(self._logarithmic)
            yield self._figure.draw(caption, curves, ("time", "s"), unit, colours, logarithmic)

    def _columns(self, pattern: str, *names: str) -> dict[str, Floats]:
        """Pick the columns that exist and are not all zero, by the part that differs."""
        columns = {name.replace("_", " "): self._history.get(pattern % name) for name in names}
        return {name: rows for name, rows in columns.items() if rows is not None and rows.any()}

    def fractures(self) -> Iterator[Picture]:
        """Draw what the fractures did."""
        yield from self._chart("Mean aperture", "m", self._columns("mean_aperture%s", ""))
        if self._columns("%s_fraction", *CONTACT_STATES):
            shares = {name: 100 * self._history[f"{name}_fraction"] for name in CONTACT_STATES}
            yield from self._chart("Contact states", "%", shares, plotting.STATE_COLOURS)
        tendency = self._columns("max_slip_tendency%s", "")
        yield from self._chart("Largest slip tendency", "", tendency)
        yield from self._chart(
            "Seismic moment", self._moment, self._columns("seismic_moment%s", "")
        )

    def balances(self) -> Iterator[Picture]:
        """Draw the volume and energy balances."""
        volumes = self._columns("rock_volume_%s", "w", "nw")
        volumes = {f"rock, {phase}": rows for phase, rows in volumes.items()}
        for phase, rows in self._columns("fracture_volume_%s", "w", "nw").items():
            volumes[f"fractures, {phase}"] = rows
        yield from self._chart("Change of stored volume", self._volume, _changes(volumes))
        errors = self._columns("volume_balance_%s", "w", "nw")
        caption = "Volume balance: stored change minus net inflow"
        yield from self._chart(caption, self._volume, errors)
        energies = self._columns("%s_energy", "total", "elastic", "pore", "capillary", "gravity")
        yield from self._chart("Change of stored energy", self._energy, _changes(energies))
        terms = self._columns("%s", "load_work", "source_work", "boundary_work")
        for name, rows in self._columns("%s_dissipation", "viscous", "friction").items():
            terms[f"{name} loss"] = rows
        yield from self._chart("Cumulative work and dissipation", self._energy, _sums(terms))
        caption = "Energy defect of each step over its scale; theory: at most 0"
        yield from self._chart(caption, "", {"": relative_energy_defects(self._history)})

    def solver_work(self) -> Iterator[Picture]:
        """Draw the iterations and the step sizes."""
        work = self._columns("%s_iterations", "contact", "flow", "coupling")
        yield from self._chart("Cumulative iterations", "", _sums(work))
        yield from self._chart(
            "Time step", "s", self._columns("dt%s", ""), logarithmic="y" * int(self._logarithmic)
        )


def _changes(series: Mapping[str, Floats]) -> dict[str, Floats]:
    return {name: values - values[0] for name, values in series.items()}


def _sums(series: Mapping[str, Floats]) -> dict[str, Floats]:
    return {name: np.nancumsum(values) for name, values in series.items()}


def relative_energy_defects(history: Mapping[str, Floats]) -> Floats:
    """Give each step's energy defect over its scale, or nan where there is none."""
    missing = np.full(len(history["time"]), np.nan)
    scale = history.get("energy_scale", missing)
    return history.get("energy_defect", missing) / np.where(scale > 0, scale, np.nan)


def probe_charts(figure: ChartFigure, path: Path, times: Floats) -> Iterator[Picture]:
    """Draw a probe's fields along its line at a few times, or in time if it is one point."""
    name = unquote(path.stem.removeprefix("probe_"))
    last = _probe_rows(path, times[-1:])
    points = np.column_stack([last[axis] for axis in "xyz"])
    if not len(points):
        return
    distance = np.linalg.norm(points - points[0], axis=1)
    if len(points) > 1:
        times = np.unique(times[np.linspace(-1, -len(times), MOST_PROBE_TIMES).astype(int)])
    table = _probe_rows(path, times)
    colours = mpl.colormaps["viridis"](np.linspace(0.85, 0, len(times)) * (len(times) > 1))
    for field, values in table.items():
        if field in ("time", "x", "y", "z") or not np.nan_to_num(values).any():
            continue
        title, unit = plotting.describe(field)
        if len(points) == 1:
            yield figure.draw(
                f"{name}: {title}", {"": (table["time"], values)}, ("time", "s"), unit
            )
            continue
        curves = {
            plotting.quantity(time, "s"): (distance, values[table["time"] == time])
            for time in times
            if np.count_nonzero(table["time"] == time) == len(points)
        }
        yield figure.draw(f"{name}: {title}", curves, ("distance", "m"), unit, list(colours))


def _probe_rows(path: Path, times: Floats) -> dict[str, Floats]:
    wanted = {"time", *map(str, times.tolist())}
    with path.open(encoding="utf-8", newline="") as file:
        return read_table(line for line in file if line.partition(",")[0] in wanted)


def profile_charts(
    figure: ChartFigure, stored: StoredFields, face_counts: Indices
) -> Iterator[Picture]:
    """Draw fields along the first few fractures of a 2D case, a group's branches end to end."""
    profiles: dict[str, tuple[Indices, Floats]] = {}
    starts, budget = face_counts.cumsum() - face_counts, MOST_PROFILE_FACES
    for name, start, count in zip(stored.fracture_names, starts, face_counts, strict=True):
        if count and budget and len(profiles) < MOST_PROFILES:
            faces = start + np.arange(min(count, budget))
            budget -= len(faces)
            order, distance = along_branches(stored.face_corners(faces))
            profiles[name] = faces[order], distance
    fields = stored.face_fields
    names = ["aperture", "slip", "normal_traction", "shear_traction", "pressure_w", "saturation_nw"]
    for field in filter(fields.__contains__, names):
        curves = {
            name: (distance, take(fields[field], faces))
            for name, (faces, distance) in profiles.items()
        }
        if any(np.nan_to_num(values).any() for _, values in curves.values()):
            title, unit = plotting.describe(field)
            yield figure.draw(title, curves, ("distance along the fracture", "m"), unit)


def along_branches(segments: Floats) -> tuple[Indices, Floats]:
    """Order segments into chains, which go straight on at a junction.

    Returns the order and the distance of each segment's centre, with a nan after each chain.
    """
    ends = [(tuple(start), tuple(end)) for start, end in segments.tolist()]
    vectors = segments[:, 1] - segments[:, 0]
    lengths = np.linalg.norm(vectors, axis=1)
    unused = defaultdict(list)
    for index, pair in enumerate(ends):
        for vertex in pair:
            unused[vertex].append(index)
    degrees = {vertex: len(touching) for vertex, touching in unused.items()}

    def direction(index: int, vertex: tuple[float, ...]) -> Floats:
        unit: Floats = vectors[index] / lengths[index]
        return unit if ends[index][0] == vertex else -unit

    order: list[int] = []
    distances: list[float] = []
    travelled = 0.0
    for vertex in sorted(
        unused, key=lambda vertex: (degrees[vertex] != 1, degrees[vertex] == 2, vertex)
    ):
        while unused[vertex]:
            here, index = vertex, unused[vertex][0]
            while True:
                order.append(index)
                distances.append(travelled + lengths[index] / 2)
                travelled += lengths[index]
                for end in ends[index]:
                    unused[end].remove(index)
                here = ends[index][ends[index][0] == here]
                options = unused[here]
                if degrees[here] > 2:
                    back = direction(index, here)
                    options = [other for other in options if direction(other, here) @ back < -0.9]
                if not options:
                    break
                index = options[0]
            order.append(index)
            distances.append(np.nan)
    return np.array(order), np.array(distances)
