"""The events, and slip and its rate over distance and time."""

from pathlib import Path

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._output import markup
from pmfrac._output.colours import ramp, ramp_names
from pmfrac._output.formats import SLIP_HISTORY
from pmfrac._output.quantities import quantity
from pmfrac._output.report import svg
from pmfrac._output.report.charts import Table, Timeline, laid_out
from pmfrac._output.report.overlays import png
from pmfrac._output.report.story import Story
from pmfrac._output.results import read_table

_MOST_EVENTS, _COLOURS, _DECADES = 30, 64, 12
_COLUMNS, _ROWS = svg.RIGHT - svg.LEFT, 2 * (svg.BOTTOM - svg.TOP)


def slip_section(directory: Path, events: Table, story: Story, timeline: Timeline) -> str:
    """Make the section, for a run whose laws follow the slip rate."""
    if not (directory / SLIP_HISTORY).exists():
        return ""
    with (directory / SLIP_HISTORY).open(encoding="utf-8", newline="") as file:
        table = read_table(file)
    count = int((table["step"] == table["step"][0]).sum())
    grids = {name: column.reshape(-1, count) for name, column in table.items()}
    rates = timeline.history.get("max_slip_rate", np.zeros(len(timeline.steps)))
    curves = {"": (timeline.steps, np.where(rates > 0, rates, np.nan))}
    charts = list(timeline.draw("Largest slip rate", "m/s", curves, logarithmic=True))
    if len(grids["time"]) > 1 and grids["slip"].any():
        charts += _pictures(grids, story)
    return markup.section("Slip and events", _event_table(events, story), laid_out(charts))


def _event_table(events: Table, story: Story) -> str:
    count, stored = len(events.get("time", ())), story.stored
    if not count:
        return markup.paragraph("There was no event.")
    scale = np.ptp(stored.faces, axis=1).max(axis=1).min()
    rows = [
        (
            quantity(events["time"][row], "s", 6),
            f"{events['fracture'][row]}, near "
            + stored.position(np.array([events[axis][row] for axis in "xyz"]), 10 * scale),
            quantity(events["moment"][row], "N m" + stored.per_metre, 3),
            f"{events['magnitude'][row]:.1f}",
            quantity(rate, "m/s", 3)
            if (rate := events["peak_slip_rate"][row]) < np.inf
            else "a jump",
            quantity(events["max_slip"][row], "m", 3),
        )
        for row in np.sort(np.argsort(-events["moment"])[:_MOST_EVENTS])
    ]
    headings = ("Time", "Place", "Moment", "Magnitude", "Peak slip rate", "Largest slip")
    remark = f"The {_MOST_EVENTS} largest of {count:,} events." * (count > _MOST_EVENTS)
    return markup.paragraph(remark) + markup.table(headings, rows)


def _pictures(grids: Table, story: Story) -> list[str]:
    """Against time, an event is a line; so its course is drawn against the steps as well."""
    label, distances, shown = _distances(story, grids["face"][0].astype(int), grids["slip_rate"])
    if not np.ptp(distances):
        distances = np.append(0.0, distances + 1e-3 * story.fractures.sizes.max())
        shown = np.append(shown[0], shown)
    slip, rates = grids["slip"][:, shown], grids["slip_rate"][:, shown]
    top = np.ceil(np.log10(max(rates.max(), 1e-30)))
    decades = np.log10(np.maximum(rates, 10 ** (top - _DECADES)))
    bottom = min(np.floor(decades.min()), top - 1)
    marks = np.linspace(0, 1, 5)
    fields = {
        "Slip": (slip / (slip.max() or 1), [quantity(v, "m", 3) for v in marks * slip.max()]),
        "Slip rate": (
            (decades - bottom) / (top - bottom),
            [quantity(v, "m/s", 1) for v in 10 ** (bottom + marks * (top - bottom))],
        ),
    }
    across = svg.Axis(distances.min(), distances.max(), svg.LEFT, svg.RIGHT, "m")
    return [
        markup.figure(
            f"{name}, over distance and {clock}",
            _picture(shares, distances, grids[column][:, 0], across, label, unit)
            + svg.legend(zip(texts, ramp_names("viridis", len(marks)), strict=True)),
        )
        for clock, column, unit in (("time", "time", "s"), ("steps", "step", ""))
        for name, (shares, texts) in fields.items()
    ]


def _distances(story: Story, faces: Indices, rates: Floats) -> tuple[str, Floats, Indices]:
    """Give a label, and in order the distances and places of those of the faces that are drawn."""
    fractures, fastest = story.fractures, faces[rates.max(axis=0).argmax()]
    fracture = fractures.of_face[fastest]
    label = f"along {fractures.names[fracture]}"
    distances = np.linalg.norm(fractures.face_centres - fractures.face_centres[fastest], axis=1)
    if story.stored.dimension == 2:
        own, along = fractures.along(fracture)
        distances[own] = along
    else:
        label = f"on {fractures.names[fracture]}, from its fastest place"
    shown = np.flatnonzero(fractures.of_face[faces] == fracture)
    shown = shown[distances[faces[shown]].argsort()]
    return label, distances[faces[shown]], shown


def _picture(
    shares: Floats, distances: Floats, clock: Floats, across: svg.Axis, label: str, unit: str
) -> str:
    pixels = _largest_in(_largest_in(shares, clock, _ROWS).T, distances, _COLUMNS).T
    palette = np.pad(ramp("viridis", _COLOURS), [(0, 0), (0, 1)], constant_values=255)
    image = (
        f'<image x="{svg.LEFT}" y="{svg.TOP}" width="{_COLUMNS}" height="{svg.BOTTOM - svg.TOP}" '
        f'preserveAspectRatio="none" href="{png(np.rint(pixels * (_COLOURS - 1)), palette)}"/>'
    )
    upwards = svg.Axis(clock[0], clock[-1], svg.BOTTOM, svg.TOP, unit)
    return svg.chart({}, across, label, upwards).replace("</svg>", image + "</svg>")


def _largest_in(rows: Floats, places: Floats, count: int) -> Floats:
    """Give so many even bins of rows: the nearest row, or the largest values of those inside."""
    edges = np.linspace(places[0], places[-1], count + 1)
    middles = (places[1:] + places[:-1]) / 2
    binned = rows[np.searchsorted(middles, (edges[1:] + edges[:-1]) / 2)]
    np.maximum.at(binned, np.searchsorted(edges[1:-1], places), rows)
    return binned
