"""Charts against time: of the fractures, and of the balances."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._output import markup
from pmfrac._output.colours import COLOURS, STATE_COLOURS
from pmfrac._output.quantities import finite_range, is_constant, quantity
from pmfrac._output.report import svg
from pmfrac._output.report.profiles import MOST_FRACTURES
from pmfrac._output.report.story import Story
from pmfrac._records import CONTACT_STATES

Table = Mapping[str, Floats]


@dataclass(frozen=True)
class Remark:
    """What is said in place of a chart."""

    text: str


Chart = str | Remark


def laid_out(charts: Iterable[Chart]) -> str:
    """Give the charts in a grid, after a line for those that would be flat."""
    charts = list(charts)
    flat = " ".join(chart.text for chart in charts if isinstance(chart, Remark))
    drawn = markup.gallery(chart for chart in charts if isinstance(chart, str))
    return markup.paragraph(flat and f"Constant. {flat}") + drawn


def constant_values(caption: str, curves: svg.Curves, unit: str) -> Remark | None:
    """Give the values of curves that are all flat."""
    ranges = {name: finite_range(values) for name, (_, values) in curves.items()}
    if not all(is_constant(*ends, unit) for ends in ranges.values()):
        return None
    values = {name: quantity(high, unit) for name, (_, high) in ranges.items()}
    distinct = set(values.values())
    listed = distinct if len(distinct) == 1 else map(" ".join, values.items())
    return Remark(f"{caption}: {', '.join(listed)}.")


class Timeline:
    """Charts on one axis of time, which is logarithmic if the steps grow a lot."""

    def __init__(self, history: Table, times: Floats) -> None:
        self.history, self.steps = history, history.get("time", times)
        # A restart may have begun the history anew, later than the first output.
        span = np.r_[times, self.steps]
        self.logarithmic = bool(np.median(self.steps) < 0.05 * span.max())
        shown = span[span > 0] if self.logarithmic else span
        self._across = svg.Axis.around(shown, svg.LEFT, svg.RIGHT, "s", self.logarithmic)

    def draw(
        self,
        caption: str,
        unit: str,
        curves: svg.Curves,
        colours: Sequence[str] = COLOURS,
        logarithmic: bool = False,
    ) -> Iterator[Chart]:
        """Draw (times, values) curves, unless they have no value or are flat."""
        coloured = [
            (name, curve, colours[index % len(colours)])
            for index, (name, curve) in enumerate(curves.items())
            if np.isfinite(curve[1]).any()
        ]
        curves = {name: curve for name, curve, _ in coloured}
        if not curves:
            return
        if remark := constant_values(caption, curves, unit):
            yield remark
            return
        values = np.hstack([values for _, values in curves.values()])
        upwards = svg.Axis.around(values, svg.BOTTOM, svg.TOP, unit, logarithmic)
        data = f'data-times="{self._across.as_data()}"'
        colours = [colour for *_, colour in coloured]
        yield markup.figure(
            caption, svg.chart(curves, self._across, "time", upwards, colours, data)
        )

    def of_steps(
        self, caption: str, unit: str, series: Table, colours: Sequence[str] = COLOURS
    ) -> Iterator[Chart]:
        """Draw series that have a value for each row of the history."""
        curves = {name: (self.steps, values) for name, values in series.items()}
        return self.draw(caption, unit, curves, colours)

    def columns(self, pattern: str, *names: str) -> dict[str, Floats]:
        """Pick the history's columns that exist and are not all zero, by the part that differs."""
        columns = {name.replace("_", " "): self.history.get(pattern % name) for name in names}
        return {name: rows for name, rows in columns.items() if rows is not None and rows.any()}


def fracture_charts(timeline: Timeline, story: Story) -> Iterator[Chart]:
    """Draw what the chief fractures did at the output times, then all of them at every step."""
    stored, chief = story.stored, story.ranking()[:MOST_FRACTURES]
    for name, unit in (("slip", "m"), ("pressure", "Pa"), ("aperture", "m")):
        if name in story.courses and stored.last:
            curves = {
                story.fractures.names[fracture]: (stored.times, story.courses[name][:, fracture])
                for fracture in chief
            }
            yield from timeline.draw(f"Largest {name}, at the output times", unit, curves)
    if timeline.columns("%s_fraction", *CONTACT_STATES):
        shares = {name: 100 * timeline.history[f"{name}_fraction"] for name in CONTACT_STATES}
        yield from timeline.of_steps("Contact states", "%", shares, list(STATE_COLOURS.values()))
    for caption, unit, column in (
        ("Seismic moment", "N m" + stored.per_metre, "seismic_moment"),
        ("Largest slip tendency", "", "max_slip_tendency"),
        ("Mean aperture", "m", "mean_aperture"),
    ):
        if story.has_slip or column != "seismic_moment":
            yield from timeline.of_steps(caption, unit, timeline.columns(column + "%s", ""))


def balance_charts(timeline: Timeline, per_metre: str) -> Iterator[Chart]:
    """Draw the balances of volume, mass and energy."""
    draw, columns, energy = timeline.of_steps, timeline.columns, "J" + per_metre
    for kind, unit in (("volume", "m³" + per_metre), ("mass", "kg" + per_metre)):
        stored = {
            f"{place}, {phase}": rows
            for place in ("rock", "fracture")
            for phase, rows in columns(f"{place}_{kind}_%s", "w", "nw").items()
        }
        yield from draw(f"Change of stored {kind}", unit, _changes(stored))
        caption = f"{kind.capitalize()} balance: stored change minus net inflow"
        yield from draw(caption, unit, columns(f"{kind}_balance_%s", "w", "nw"))
    yield from draw("Change of stored heat", energy, _changes(columns("stored_%s", "heat")))
    yield from draw(
        "Heat balance: stored change minus net inflow", energy, columns("%s_balance", "heat")
    )
    kinds = [name.removesuffix("_energy") for name in timeline.history if name.endswith("_energy")]
    yield from draw("Change of stored energy", energy, _changes(columns("%s_energy", *kinds)))
    terms = columns("%s", *(name for name in timeline.history if name.endswith("_work")))
    for name, rows in columns("%s_dissipation", "viscous", "friction", "bond", "radiation").items():
        terms[f"{name} loss"] = rows
    yield from draw("Cumulative work and dissipation", energy, sums(terms))
    caption = "Energy defect over its scale; theory: at most 0"
    yield from draw(caption, "", {"": relative_energy_defects(timeline.history)})


def _changes(series: Table) -> dict[str, Floats]:
    return {name: values - values[np.isfinite(values).argmax()] for name, values in series.items()}


def sums(series: Table) -> dict[str, Floats]:
    """Add each series up over time."""
    return {name: np.nancumsum(values) for name, values in series.items()}


def relative_energy_defects(history: Table) -> Floats:
    """Give each step's energy defect over its scale, or nan where there is none."""
    missing = np.full(len(history.get("time", ())), np.nan)
    scale = history.get("energy_scale", missing)
    return history.get("energy_defect", missing) / np.where(scale > 0, scale, np.nan)
