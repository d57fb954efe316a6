"""The page: what happened, then the maps and the curves, and last the solvers' work."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pmfrac._output import markup
from pmfrac._output.formats import HISTORY, SOLUTION, WELLS
from pmfrac._output.quantities import quantity
from pmfrac._output.report.charts import Table, Timeline, balance_charts, fracture_charts, laid_out
from pmfrac._output.report.counters import plain, solver_charts, solver_section
from pmfrac._output.report.headlines import Headlines, fracture_table
from pmfrac._output.report.maps import Maps
from pmfrac._output.report.probes import Probes
from pmfrac._output.report.slip import slip_section
from pmfrac._output.report.stored import Stored
from pmfrac._output.report.story import Story
from pmfrac._output.report.wells import Wells
from pmfrac._output.results import Results


def render_report(
    directory: Path, probe_files: Sequence[str], opener: Callable[[Any, Any], Stored] = Stored
) -> str:
    """Make the page for the files in a result folder; any of them may be missing."""
    results = Results(directory)
    summary = results.summary
    history = results.history if (directory / HISTORY).exists() else {}
    title = str(summary.get("case") or directory.name)
    status = escape(str(summary.get("status", "unfinished")))
    parts = [f'<h1>{escape(title)} <span class="status {status}">{status}</span></h1>']
    # The last state of a failed run may hold any number.
    with np.errstate(all="ignore"):
        if (directory / SOLUTION).exists():
            with h5py.File(directory / SOLUTION, "r", locking=False) as file:
                stored = opener(file, results.times)
                probes = Probes([directory / name for name in probe_files], stored)
                parts += _with_fields(results, history, stored, probes)
        else:
            parts.append(markup.paragraph(summary.get("message")))
            parts.append(markup.bullets(summary.get("warnings", ()), "warnings"))
            parts.append(markup.section("Solver work", solver_section(summary, history, False)))
    parts.insert(1, _contents(parts))
    return markup.document(f"{title}: pmfrac report", parts)


def _with_fields(results: Results, history: Table, stored: Stored, probes: Probes) -> Iterator[str]:
    summary, story = results.summary, Story(stored)
    is_static = not stored.times[-1] and "time_end" not in summary.get("options", {})
    timeline = Timeline(history, stored.times) if len(history.get("time", ())) > 1 else None
    steps = history.get("time", stored.times)
    wells = Wells(summary.get("wells", {}), results.directory / WELLS, steps, stored.per_metre)
    headlines = list(Headlines(story, history, wells, results.events, is_static))
    wanted = [headline.output for headline in headlines if headline.output is not None]
    maps = Maps(story, [*wells.marks(), *probes.marks], wanted)

    yield markup.paragraph(", ".join(_facts(summary, story, is_static)) + ".")
    yield markup.bullets(filter(None, [summary.get("message")]), "warnings message")
    cards = "".join(headline.html() for headline in headlines)
    yield markup.section(
        "What happened",
        cards and f'<dl class="headlines">{cards}</dl>',
        markup.bullets(summary.get("warnings", ()), "warnings"),
        wells.table(is_static),
        markup.paragraph(cards and _searched(story, history)),
    )
    yield f"<section>{markup.section('Maps', maps.html())}"
    if timeline:
        yield markup.section(
            "Wells", markup.paragraph(wells.remark()), laid_out(wells.charts(timeline))
        )
    yield markup.section("Probes", probes.html(timeline))
    if stored.face_count:
        charts = laid_out(fracture_charts(timeline, story)) if timeline else ""
        yield markup.section("The fractures", charts, fracture_table(story, is_static))
    yield "</section>"
    if timeline:
        yield slip_section(results.directory, results.events, story, timeline)
    if timeline and (charts := laid_out(balance_charts(timeline, stored.per_metre))):
        remark = "w is the wetting or only phase, and nw the non-wetting one."
        yield markup.section("Balances", markup.paragraph(remark), charts)
    charts = laid_out(solver_charts(timeline)) if timeline else ""
    yield markup.section("Solver work", charts, solver_section(summary, history, is_static))
    yield maps.script()


def _contents(parts: Sequence[str]) -> str:
    headings = (found for part in parts for found in re.findall('<h2 id="(.*?)">(.*?)<', part))
    links = "".join(f'<a href="#{name}">{heading}</a>' for name, heading in headings)
    return f"<nav>{links}</nav>"


def _facts(summary: Mapping[str, Any], story: Story, is_static: bool) -> Iterator[str]:
    stored = story.stored
    shape = "axisymmetric" if stored.axisymmetric else f"{stored.dimension}D"
    yield f"A static {shape} run" if is_static else f"{quantity(stored.times[-1], 's')}, {shape}"
    yield _counted(stored.cell_count, "cell")
    if count := story.fractures.count:
        yield f"{_counted(count, 'fracture')} of {_counted(stored.face_count, 'face')}"
    if "ranks" in summary:
        yield f"on {_counted(summary['ranks'], 'rank')}"


def _counted(count: int, noun: str) -> str:
    return f"{plain(count)} {noun}{'s' * (count != 1)}"


def _searched(story: Story, history: Table) -> str:
    """Say what the extremes could have missed."""
    count, steps = len(story.stored.times), len(history.get("time", ()))
    searched, remarks = len(story.rock_outputs), []
    if steps > count:
        remarks.append(
            f"Extremes on the fractures and in the rock are those of the {count:,} output times; "
            "first slip, the seismic moment and the wells are followed at every step."
        )
    if searched < count and story.cells.initial_pressure is not None:
        remarks.append(f"The rock was searched at {searched} of the {count:,} output times.")
    return " ".join(remarks)
