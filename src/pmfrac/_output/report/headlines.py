"""The few findings that the report leads with, and the table of fractures."""

from collections.abc import Iterator
from dataclasses import dataclass
from html import escape

import numpy as np

from pmfrac._arrays import Mask
from pmfrac._output import markup
from pmfrac._output.formats import CELL_FIELDS, FACE_FIELDS
from pmfrac._output.quantities import finite_range, is_constant, is_negligible, quantity, with_minus
from pmfrac._output.report.charts import Table
from pmfrac._output.report.story import Peak, Story
from pmfrac._output.report.wells import Wells
from pmfrac._records import CONTACT_STATES
from pmfrac._tables.units import ZERO_CELSIUS

MOST_TABLE_ROWS = 30


@dataclass(frozen=True)
class Headline:
    """A finding, and the output time that shows it."""

    title: str
    value: str
    lines: list[str]
    output: int | None = None

    def html(self) -> str:
        """Make its card, with a button that the script reveals."""
        button = f'<button type="button" data-output="{self.output}" hidden>Show</button>'
        return (
            f"<div><dt>{escape(self.title)}{button * (self.output is not None)}</dt>"
            f'<dd class="value">{escape(self.value)}</dd>'
            + "".join(f"<dd>{escape(line)}</dd>" for line in self.lines if line)
            + "</div>"
        )


class Headlines:
    """Puts a story into words."""

    def __init__(
        self, story: Story, history: Table, wells: Wells, events: Table, is_static: bool
    ) -> None:
        self._story, self._history, self._wells, self._events = story, history, wells, events
        self._stored, self._is_static = story.stored, is_static
        peak = story.peak("slip")
        self._slip = peak if peak and peak.value > story.stored.least_slips[peak.row] else None

    def __iter__(self) -> Iterator[Headline]:
        if self._stored.face_count and self._stored.has(FACE_FIELDS, "state"):
            yield self._states() if self._is_static else self._first_slip()
        yield from self._event()
        yield from self._largest_slip()
        yield from self._pressures()
        yield from self._temperatures()
        yield from self._production()
        yield from self._aperture()
        yield from self._moment()

    def _when(self, time: float, word: str = "at") -> str:
        if self._is_static:
            return ""
        return f"{word} {quantity(time, 's')}" if time else "at the start"

    def _of_peak(self, title: str, peak: Peak, unit: str, word: str = "at") -> Headline:
        when = self._when(self._stored.times[peak.output], word)
        lines = [f"{when} {self._story.place(peak.group, peak.row)}".strip()]
        return Headline(title, quantity(peak.value, unit), lines, peak.output)

    def _share(self, faces: Mask) -> str:
        sizes = self._story.fractures.face_sizes
        share = 100 * sizes[faces].sum() / sizes.sum()
        return (f"{share:.0f}" if share == 0 or share >= 1 else "under 1") + "\N{NO-BREAK SPACE}%"

    @property
    def _measure(self) -> str:
        return "length" if self._stored.dimension == 2 else "area"

    def _tendency(self) -> str:
        tendency = np.nan_to_num(self._history.get("max_slip_tendency", np.zeros(1)))
        when = self._when(self._history["time"][tendency.argmax()]) if tendency.any() else ""
        return f"largest slip tendency {tendency.max():.3g} {when}".strip() * bool(tendency.any())

    def _states(self) -> Headline:
        states = self._stored.field(self._stored.last, FACE_FIELDS, "state")
        opened, stuck, slipping = (self._share(states == code) for code in range(3))
        lines = [f"of the fractures' {self._measure}; {opened} is open, and {stuck} sticks"]
        if CONTACT_STATES.index("slip") not in states:
            lines.append(self._tendency())
        return Headline("Slipping", slipping, lines)

    def _first_slip(self) -> Headline:
        story, times = self._story, self._story.first_slip_times
        fractures, slipped = story.fractures, np.isfinite(times)
        if not slipped.any():
            value = "none in contact" if self._slip else "none"
            return Headline("First slip", value, [self._tendency()])
        first = float(times[slipped].min())
        lines = [self._onset(first)]
        # What slips under the initial stress must not hide what the operation set off.
        if not first and (times > 0).any():
            later = float(times[times > 0].min())
            lines.append(f"then {self._when(later)} {self._onset(later)}")
        slipped = story.faces.has_slipped(self._stored.last)
        count = f", on {len(set(fractures.of_face[slipped]))} of {fractures.count} fractures"
        lines.append(
            f"by the end {self._share(slipped)} of the {self._measure} has slipped"
            + count * (fractures.count > 1)
        )
        value = quantity(first, "s") if first else "at the start"
        return Headline("First slip", value, lines, story.output_at(first))

    def _onset(self, time: float) -> str:
        """Say where slip began at a time: at the face that then went furthest."""
        story = self._story
        faces = np.flatnonzero(story.first_slip_times == time)
        slips = np.zeros(len(faces))
        if self._stored.has(FACE_FIELDS, "slip"):
            slips = self._stored.field(story.output_at(time), FACE_FIELDS, "slip", faces)
        others = len(set(story.fractures.of_face[faces])) - 1
        return story.place(FACE_FIELDS, faces[slips.argmax()]) + (
            f", and on {others} other{'s' * (others > 1)}" * bool(others)
        )

    def _largest_slip(self) -> Iterator[Headline]:
        if peak := self._slip:
            headline = self._of_peak("Largest slip", peak, "m", "by")
            for output, when in ((0, "start"), (self._stored.last, "end")):
                slip = self._stored.field(output, FACE_FIELDS, "slip")[peak.row]
                if 0.01 * peak.value < slip < 0.99 * peak.value:
                    headline.lines.append(f"{quantity(slip, 'm')} there at the {when}")
            yield headline

    def _pressures(self) -> Iterator[Headline]:
        story, found = self._story, []
        if wells := self._wells.peaks():
            name = max(wells, key=lambda name: wells[name][0])
            value, time = wells[name]
            lines = [f"{self._when(time)} in the well {name}".strip()]
            found.append((value, Headline("", quantity(value, "Pa"), lines, story.output_at(time))))
        for group, scalars, home in (
            (FACE_FIELDS, story.faces, "the fractures"),
            (CELL_FIELDS, story.cells, "the rock"),
        ):
            # Under gravity, the rock's highest pressure only tells where the mesh ends.
            is_telling = group == FACE_FIELDS or not (found and story.cells.starts_uneven)
            if is_telling and (peak := story.peak("pressure", group)):
                headline = self._of_peak("", peak, "Pa")
                if not peak.output and is_constant(*finite_range(scalars.initial_pressure), "Pa"):
                    headline.lines[0] = f"{self._when(0.0)} throughout {home}".strip()
                found.append((peak.value, headline))
        if not found:
            return
        best, *others = (each for _, each in sorted(found, key=lambda item: -item[0]))
        lines = [*best.lines, *(f"{each.value} {each.lines[0]}" for each in others[:1])]
        yield Headline("Peak pressure", best.value, lines, best.output)
        changes = {name: peak for name in ("rise", "drop") if (peak := story.peak(name))}
        largest = max((peak.value for peak in changes.values()), default=0.0)
        level = abs(max(value for value, _ in found))
        for name, peak in changes.items():
            if peak.value > 0.05 * largest and not is_constant(level, level + peak.value, "Pa"):
                kind = "wetting pressure" if self._stored.two_phase else "pressure"
                yield self._of_peak(f"Largest {name} of {kind}", peak, "Pa")

    def _event(self) -> Iterator[Headline]:
        events = self._events
        if count := len(events.get("time", ())):
            row = int(events["moment"].argmax())
            time, slip = events["time"][row], quantity(events["max_slip"][row], "m", 3)
            lines = [f"{self._when(time)} on {events['fracture'][row]}, with up to {slip} of slip"]
            lines.append(f"of {count:,} events, the first {self._when(events['time'][0])}")
            value = with_minus(f"magnitude {events['magnitude'][row]:.1f}")
            yield Headline("Largest event", value, lines[:count], self._story.output_at(time))

    def _temperatures(self) -> Iterator[Headline]:
        """Give each extreme that has moved on from its start, or else both."""
        if not len(self._history.get("min_temperature", ())):
            return
        found, moves = [], []
        for title, column, sign in (("Lowest", "min", -1), ("Highest", "max", 1)):
            values = self._history[f"{column}_temperature"]
            row = int(np.nan_to_num(sign * values).argmax())
            time, lines = self._history["time"][row], []
            if not self._is_static:
                lines = [self._when(time), f"{_degrees(values[0])} at the start" * bool(row)]
            output = self._story.output_at(time)
            found.append(Headline(f"{title} temperature", _degrees(values[row]), lines, output))
            moves.append(abs(values[row] - values[0]))
        yield from (
            each for each, move in zip(found, moves, strict=True) if move >= max(moves) / 20
        )

    def _production(self) -> Iterator[Headline]:
        if not (producers := self._wells.producers()):
            return
        name = max(producers, key=lambda name: abs(producers[name]["thermal_power"]).max())
        rows, per_metre = producers[name], self._stored.per_metre
        (first, last), (start, end) = rows["temperature"][[0, -1]], rows["time"][[0, -1]]
        lines = [
            f"{self._when(end)} in the well {name}".strip(),
            f"{_degrees(first)} {self._when(start)}" * bool(start < end),
            f"{quantity(-rows['thermal_power'][-1], 'W' + per_metre)} above the reference",
        ]
        yield Headline("Produced temperature", _degrees(last), lines, self._story.output_at(end))

    def _aperture(self) -> Iterator[Headline]:
        story = self._story
        if (peak := story.peak("aperture")) and self._stored.has(FACE_FIELDS, "opening"):
            opening = self._stored.field(peak.output, FACE_FIELDS, "opening")[peak.row]
            if not is_constant(peak.value - opening, peak.value, "m"):
                headline = self._of_peak("Widest aperture", peak, "m")
                if not is_negligible(peak.value - opening, "m"):
                    headline.lines.append(f"{quantity(peak.value - opening, 'm')} at contact")
                yield headline

    def _moment(self) -> Iterator[Headline]:
        moments, per_metre = (
            self._history.get("seismic_moment", np.empty(0)),
            self._stored.per_metre,
        )
        largest = finite_range(moments)[1]
        if largest > 0 and self._story.has_slip:
            time = self._history["time"][np.argmax(moments >= (1 - 1e-6) * largest)]
            lines = [self._when(time, "by")]
            if not per_metre:
                magnitude = with_minus(f"{(np.log10(largest) - 9.1) / 1.5:.1f}")
                lines.append(f"as one event, of moment magnitude {magnitude}")
            yield Headline("Seismic moment", quantity(largest, "N m" + per_metre), lines)


def _degrees(kelvins: float) -> str:
    return with_minus(f"{kelvins:.1f} K ({kelvins - ZERO_CELSIUS:.1f}\N{NO-BREAK SPACE}°C)")


def fracture_table(story: Story, is_static: bool) -> str:
    """List the fractures that did most: where they are, and their extremes over the outputs."""
    stored, fractures, shown = story.stored, story.fractures, story.ranking()[:MOST_TABLE_ROWS]
    centres = np.column_stack([fractures.means(each) for each in fractures.face_centres.T])[shown]
    sizes, is_plane = fractures.sizes[shown], stored.dimension == 2
    lengths = sizes if is_plane else np.sqrt(sizes)
    columns = {
        "Fracture": [fractures.names[fracture] for fracture in shown],
        "Centre": list(map(stored.position, centres, lengths)),
        "Length" if is_plane else "Area": [quantity(s, "m" if is_plane else "m²") for s in sizes],
        "Angle from x" if is_plane else "Dip": list(map(fractures.orientation, shown)),
    }
    if stored.has(FACE_FIELDS, "first_slip_time") and not is_static:
        firsts = -fractures.largest(-story.first_slip_times)[shown]
        columns["First slip"] = ["none" if np.isnan(t) else quantity(t, "s") for t in firsts]
        slipped = fractures.means(story.faces.has_slipped(stored.last))[shown]
        columns["Has slipped"] = [f"{100 * share:.0f} %" for share in slipped]
    for name, unit in (("slip", "m"), ("aperture", "m"), ("pressure", "Pa")):
        if name in story.courses:
            peaks = story.largest_slips() if name == "slip" else np.fmax.reduce(story.courses[name])
            columns[f"Largest {name}"] = [quantity(peak, unit) for peak in peaks[shown]]
    if stored.has(FACE_FIELDS, "state"):
        states = stored.field(stored.last, FACE_FIELDS, "state")
        shares = np.array([100 * fractures.means(states == code)[shown] for code in range(3)])
        heading = "Open / stick / slip" + " at the end" * (not is_static)
        columns[heading] = ["{:.0f} / {:.0f} / {:.0f} %".format(*each) for each in shares.T]
    more = fractures.count - len(shown)
    remarks = [
        "A group's fractures are numbered from the largest." * fractures.is_split,
        f"{more:,} more did less; fractures.csv holds every face." * (more > 0),
    ]
    table = markup.table(columns, zip(*columns.values(), strict=True))
    return table + markup.paragraph(" ".join(filter(None, remarks)))
