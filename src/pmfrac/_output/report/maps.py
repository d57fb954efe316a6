"""The maps and the profiles, with the slider that takes them through time."""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from html import escape
from itertools import islice
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._output import markup
from pmfrac._output.colours import COLOURS, STATE_COLOURS, as_bytes, ramp, ramp_names
from pmfrac._output.formats import FACE_FIELDS
from pmfrac._output.quantities import describe, is_constant, quantity, readable_unit, with_minus
from pmfrac._output.report import frames, svg
from pmfrac._output.report.fields import Scalars
from pmfrac._output.report.frames import NO_VALUE, TOP, Series, Source
from pmfrac._output.report.overlays import WIDTH, Mark, Overlay, png
from pmfrac._output.report.profiles import Profiles
from pmfrac._output.report.scenes import Scene, Scenes
from pmfrac._output.report.story import Story

_RAMPS = {"saturation_nw": "cividis", "slip": "grey-plasma", "von_mises_stress": "plasma"}
_GREY = "#c8c8c8"
_GAPS = {"first_slip_time": "no slip in contact", "pressure_nw": "phase absent"}


class Maps:
    """Reads the output times that fit, `wanted` among them, and lays out their pictures."""

    def __init__(self, story: Story, marks: Sequence[Mark], wanted: Iterable[int]) -> None:
        self._story, self._stored, self._marks = story, story.stored, marks
        self._views = Scenes(story.stored, [mark.points for mark in marks if mark.kind == "well"])
        scenes = [*self._views.of_fractures(story.fractures.count), *self._views.of_rock()]
        self._scenes = [scene for scene in scenes if len(scene.rows)]
        self._sources = list(map(self._source, self._scenes))
        self._profiles = Profiles(story)
        sources = [*self._sources, self._profiles.source]
        self._frames = frames.record(sources, story.stored.last, wanted)
        self._data: dict[str, Any] = {
            "series": sum(len(source.series) for source in sources),
            "scenes": [],
            "maps": [],
            "palettes": {},
        }

    def _source(self, scene: Scene) -> Source:
        scalars = Scalars(self._stored, scene.group, scene.rows)
        covered = scene.samples[scene.samples >= 0]
        read = partial(_chief, scalars, scene.group) if scene.is_extra else scalars.all
        return Source(read, covered[:: 1 + len(covered) // 3000])

    def html(self) -> str:
        """Give the maps' part of the page. The slider stays in sight while that part is."""
        shared = []
        figures: dict[str, list[str]] = {}
        constants: dict[str, list[str]] = {}
        for number, (scene, source) in enumerate(zip(self._scenes, self._sources, strict=True)):
            overlay = Overlay(scene, self._stored.axisymmetric)
            shared.append(f'<g id="under{number}">{overlay.under()}</g>')
            shared.append(
                f'<g id="over{number}">{overlay.over(self._marks, self._views.level)}</g>'
            )
            self._data["scenes"].append(self._scene_data(scene, overlay))
            drawn, said = figures.setdefault(scene.group, []), constants.setdefault(scene.group, [])
            for series in source.series.values():
                if (value := _constant(series)) is None:
                    drawn.append(self._map(number, overlay, series))
                elif value and not scene.is_extra:
                    said.append(f"{describe(series.name)[0].partition(',')[0]}: {value}.")
            if scene.group == FACE_FIELDS and self._story.fractures.count > 1:
                drawn.insert(len(drawn) * scene.is_extra, self._key(number, overlay))
        when = " and at all the slider's times" * (len(self._frames) > 1)
        parts = [self._slider(), markup.paragraph(" ".join(self._remarks()))]
        for group, drawn in figures.items():
            line = constants[group] and f"The same everywhere in view{when}. "
            heading = "Fractures" if group == FACE_FIELDS else "Rock" + self._plane()
            said_once = markup.paragraph(line and line + " ".join(constants[group]))
            parts.append(markup.section(heading, said_once, markup.gallery(drawn), level=3))
        parts.append(markup.section("Along the fractures", self._profiles.html(), level=3))
        return (
            f'<svg class="shared"><defs>{"".join(shared)}{self._gradients()}</defs></svg>'
            + "\n".join(filter(None, parts))
        )

    def script(self) -> str:
        """Give the data and the script, once `html` has been called."""
        times = self._stored.times
        data = self._data | {
            "names": self._story.fractures.names,
            "profiles": self._profiles.data,
            "frames": [
                {"output": output, "time": times[output], "label": label, "values": values}
                for (output, values), label in zip(
                    self._frames.items(), self._labels(), strict=True
                )
            ],
        }
        text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
        return (
            f'<script type="application/json" id="data">{text}</script>\n'
            f"<script>\n{markup.asset('report.js')}</script>"
        )

    def _labels(self) -> list[str]:
        """Name the slider's times, with as many digits as tell them apart."""
        times = self._stored.times[list(self._frames)]
        for digits in range(4, 17):
            labels = [quantity(time, "s", digits) for time in times]
            if len(set(labels)) == len(labels):
                break
        return labels

    def _slider(self) -> str:
        if not self._stored.times[-1]:
            return ""
        last = len(self._frames) - 1
        controls = (
            '<button id="play" type="button" hidden>Play</button>'
            f'<input id="slider" type="range" aria-label="Output time" min="0" max="{last}" '
            f'value="{last}" autocomplete="off" hidden><label hidden><input id="fit" '
            'type="checkbox" autocomplete="off"> Fit colours to this time</label>'
            "<noscript>With JavaScript, a slider shows the earlier times.</noscript>"
        )
        time = f'<output id="time">{self._labels()[-1]}</output>'
        return f'<div class="slider">{time}{controls * bool(last)}</div>'

    def _remarks(self) -> Iterator[str]:
        if (count := len(self._stored.times)) > len(self._frames):
            yield (
                f"To keep this file small, the slider has {len(self._frames)} of the {count:,} "
                "output times, with those of the events above."
            )
        if block := max((scene.block for scene in self._scenes), default=0):
            yield (
                f"Where the mesh is finest, one cell or face stands for up to {block:g} by "
                f"{block:g} pixels."
            )
        if count > len(self._frames) or block:
            yield "solution.xdmf holds everything."
        if self._stored.dimension == 3 and self._marks:
            yield "Wells and probes are never hidden; off the rock's plane they are faint."

    def _plane(self) -> str:
        if self._stored.dimension == 2:
            return ""
        pixel = min(scene.view.pixel for scene in self._scenes if scene.plane)
        level = round(self._views.level, -int(np.floor(np.log10(pixel))))
        return f", on the plane {'xyz'[self._views.normal]} = {with_minus(f'{level + 0.0:.9g}')} m"

    def _scene_data(self, scene: Scene, overlay: Overlay) -> dict[str, Any]:
        pixels = scene.samples[::-1].ravel()
        starts = np.flatnonzero(np.diff(pixels, prepend=-2))
        runs = np.array([np.diff(starts, append=len(pixels)), np.diff(pixels[starts], prepend=0)])
        data = {"size": scene.samples.shape[::-1], "runs": frames.packed(_shuffled(runs))}
        if scene.group == FACE_FIELDS:
            data["fractures"] = frames.packed(_shuffled(self._story.fractures.of_face[scene.rows]))
        if scene.plane:
            axes = zip(scene.plane, overlay.plane_axes(), strict=False)
            data["axes"] = [["xyz"[name], axis.low, axis.high] for name, axis in axes]
        return data

    def _map(self, number: int, overlay: Overlay, series: Series) -> str:
        title, unit = describe(series.name)
        title += self._scenes[number].remark
        (least, most), (low, high) = series.extremes, series.limits
        entry = {"scene": number, **series.as_data()}
        if series.name == "state":
            colours, (low, high), bar = "state", (0, TOP), ""
            palette = np.resize(as_bytes("".join(STATE_COLOURS.values())), (TOP + 1, 3))
            key, entry["categories"] = list(STATE_COLOURS.items()), list(STATE_COLOURS)
            key = key[: len(key) - (not self._stored.times[-1])]
        else:
            title += " (extremes cut off)" * (least < low or high < most)
            colours = _RAMPS.get(series.name, "viridis")
            if series.name.endswith("_change") and min(-low, high) > 0.1 * (high - low):
                colours, high = "coolwarm", max(-low, high)
                low = -high
            elif is_constant(low, high, unit):  # one value, and gaps
                other = float(self._stored.times[-1]) if unit == "s" else 1.0
                low, high = sorted([0.0, high or other])
            palette, (size, unit) = ramp(colours, TOP + 1), readable_unit([low, high], unit)
            bar = _colour_bar(overlay, colours, low, high, size, unit)
            key = [(_GAPS.get(series.name, "no value"), _GREY)] * series.has_gaps
            entry |= {"size": size, "unit": unit, "gap": key[0][0] if key else ""}
        self._data["palettes"][colours] = palette.tobytes().hex()
        entry |= {"palette": colours, "limits": (low, high)}
        levels = np.rint((series.last - low) / (high - low) * TOP).clip(0, TOP)
        codes = np.where(np.isfinite(series.last), levels, NO_VALUE)
        return self._figure(title, overlay, entry, codes, palette, bar, key)

    def _key(self, number: int, overlay: Overlay) -> str:
        """Draw each fracture in the colour of its curves, with its name."""
        scene, fractures = self._scenes[number], self._story.fractures
        order, owners = self._story.ranking(), fractures.of_face[scene.rows]
        codes = np.argsort(order)[owners] % len(COLOURS)
        palette = np.resize(as_bytes("".join(COLOURS)), (TOP + 1, 3))
        names = overlay.names(owners, fractures.labels, order)
        title = "Which fracture is which" + scene.remark
        return self._figure(title, overlay, {"scene": number}, codes, palette, names, [])

    def _figure(
        self,
        title: str,
        overlay: Overlay,
        entry: dict[str, Any],
        codes: Indices,
        palette: Indices,
        drawing: str,
        key: Sequence[tuple[str, str]],
    ) -> str:
        number = entry["scene"]
        opaque = np.pad(
            np.vstack([palette, as_bytes(_GREY)]), [(0, 0), (0, 1)], constant_values=255
        )
        pixels = np.append(codes, NO_VALUE + 1).astype(np.uint8)[self._scenes[number].samples]
        address = png(pixels, np.vstack([opaque, (255, 255, 255, 0)]))
        opening = f'<svg viewBox="0 0 {WIDTH} {overlay.height}">'
        self._data["maps"].append(entry)
        return markup.figure(
            title,
            f'<div class="map" data-map="{len(self._data["maps"]) - 1}">'
            f'{opening}<use href="#under{number}"/></svg>'
            f'<img alt="{escape(title)}" src="{address}" style="{overlay.placement}">'
            f'{opening}<use href="#over{number}"/>{drawing}</svg></div>{svg.legend(key)}',
        )

    def _gradients(self) -> str:
        parts = []
        for name in sorted(self._data["palettes"].keys() - {"state"}):
            colours = enumerate(ramp_names(name, 9))
            stops = "".join(f'<stop offset="{i / 8}" stop-color="{each}"/>' for i, each in colours)
            parts.append(f'<linearGradient id="{name}" x2="0" y1="1">{stops}</linearGradient>')
        return "".join(parts)


def _chief(scalars: Scalars, group: str, output: int) -> list[tuple[str, Floats]]:
    """Give the scalars of a second view."""
    if group == FACE_FIELDS or scalars.initial_pressure is not None:
        fields = dict(scalars.all(output) if group == FACE_FIELDS else scalars.fluids(output))
        fields |= scalars.temperatures(output)
        pressure = next((name for name in fields if name.startswith("pressure")), "")
        chief = ("state", "slip", pressure, "saturation_nw", "temperature")
        return [(name, values) for name, values in fields.items() if name in chief]
    return list(islice(scalars.all(output), 1))


def _constant(series: Series) -> str | None:
    """Give the value of a series that needs no picture, which is empty if it never has one."""
    (least, most), unit = series.extremes, describe(series.name)[1]
    if np.isnan(least):
        return ""
    if series.has_gaps or not is_constant(least, most, unit):
        return None
    return list(STATE_COLOURS)[int(most)] if series.name == "state" else quantity(most, unit)


def _colour_bar(
    overlay: Overlay, colours: str, low: float, high: float, size: float, unit: str
) -> str:
    left, top, height = overlay.right + 12, overlay.bar_top, overlay.bar_height
    ticks = svg.Axis(low, high, top + height, top).ticks(height**0.5 * 3, size)
    return (
        f'<rect x="{left}" y="{top}" width="12" height="{height}" fill="url(#{colours})"/>'
        + svg.text(left, top - 13, unit, "start")
        + '<g class="ticks">'
        + "".join(svg.text(left + 12, y, f"‒ {label}", "start") for y, label in ticks)
        + '</g><g class="fitted">'
        + "".join(svg.text(left + 12, top + height * share, "", "start") for share in (1, 0.5, 0))
        + "</g>"
    )


def _shuffled(numbers: Indices) -> bytes:
    """Write signed integers a byte at a time, the lowest bytes first, which compresses better."""
    return numbers.astype("<i4").ravel().view(np.uint8).reshape(-1, 4).T.tobytes()
