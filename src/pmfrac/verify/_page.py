"""The findings of the studies, as text and as one self-contained page."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from pmfrac._output import markup, plotting
from pmfrac._version import VERSION
from pmfrac.verify._study import Plot, Study, Table

_HEADER = ("Quantity", "Expected", "Measured", "")


@dataclass(frozen=True)
class Outcome:
    """A study that has been run."""

    name: str
    description: str
    study: Study
    seconds: float

    @property
    def tables(self) -> list[Table]:
        rows = [(row.what, row.expected, row.measured, row.verdict) for row in self.study.checks]
        return [Table("", _HEADER, rows), *self.study.tables]


def as_text(outcome: Outcome) -> str:
    """Lay out a study's tables for a terminal."""
    lines = [f"{outcome.name} ({outcome.seconds:.1f} s)"]
    for table in outcome.tables:
        rows = [table.header, *table.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["", f"  {table.title}"] if table.title else []
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(lines) + "\n"


def conclusion(outcomes: Sequence[Outcome]) -> str:
    """Name the studies that missed, and those with a check that was not run."""
    missed = ", ".join(outcome.name for outcome in outcomes if outcome.study.misses)
    partial = ", ".join(outcome.name for outcome in outcomes if outcome.study.omissions)
    verdict = f"Missed: {missed}." if missed else "No miss." if partial else "All met."
    return f"{verdict} Some checks were not run in: {partial}." if partial else verdict


def as_page(outcomes: Sequence[Outcome]) -> str:
    """Make the page: an overview, then each study's description, tables and plots."""
    overview = [(item.name, _badge([item]), f"{item.seconds:.1f} s") for item in outcomes]
    quick = any(outcome.study.quick for outcome in outcomes)
    parts = [
        f"<h1>Verification {_badge(outcomes)}</h1>",
        f"<p>pmfrac {VERSION}, {'quick' if quick else 'full'} sizes.</p>",
        "<table>",
        *(
            f'<tr><td><a href="#{name}">{name}</a></td><td style="font-size: 1.6em">{badge}</td>'
            f"<td>{seconds}</td></tr>"
            for name, badge, seconds in overview
        ),
        "</table>",
    ]
    for outcome in outcomes:
        parts.append(f'<h2 id="{outcome.name}">{outcome.name}</h2>')
        parts += map(markup.paragraph, outcome.description.split("\n\n"))
        for table in outcome.tables:
            parts.append(table.title and f"<h3>{escape(table.title)}</h3>")
            html = markup.table(table.header, table.rows)
            parts.append(html.replace("<td>MISS", '<td class="failed" style="color: #fff">MISS'))
        with plotting.style():
            parts.append(markup.gallery(map(_draw, outcome.study.plots)))
    return markup.document("pmfrac verification", parts)


def _badge(outcomes: Sequence[Outcome]) -> str:
    misses = sum(len(outcome.study.misses) for outcome in outcomes)
    omissions = sum(len(outcome.study.omissions) for outcome in outcomes)
    counts = {"missed": misses, "not run": omissions}
    text = ", ".join(f"{count} {label}" for label, count in counts.items() if count) or "all met"
    status = "failed" if misses else "stopped" if omissions else "finished"
    return f'<span class="status {status}">{text}</span>'


def _draw(plot: Plot) -> str:
    figure = plotting.new_figure(560, 420)
    axes = figure.add_subplot()
    axes.set_prop_cycle(color=plotting.COLOURS)
    for label, curve in plot.curves.items():
        axes.plot(*curve, label=label, markersize=3)
    axes.set(xlabel=plot.xlabel, ylabel=plot.ylabel)
    axes.set(xscale="log" if plot.logx else "linear", yscale="log" if plot.logy else "linear")
    axes.grid()
    axes.legend()
    # The labels of logarithmic ticks are formulas.
    for text in (*axes.get_xticklabels(which="both"), *axes.get_yticklabels(which="both")):
        text.set_parse_math(True)
    figure.tight_layout()
    figure.canvas.draw()
    address = markup.png_address(plotting.to_png(figure))
    return markup.figure(plot.title, f'<img alt="{escape(plot.title)}" src="{address}">')
