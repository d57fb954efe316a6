"""The end of the report: the solvers' work, and the record of the run."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pmfrac._output import markup
from pmfrac._output.quantities import finite_range, quantity
from pmfrac._output.report.charts import Chart, Table, Timeline, relative_energy_defects, sums

MOST_LAGGED_STEPS = 30
_COUNTS = {
    "steps": "Time steps",
    "failed_attempts": "Attempts at a step that failed",
    "step_cuts": "Failures that shortened the step",
    "rejected_steps": "Steps rejected for their error in time",
}
_ITERATIONS = {
    "contact": "Contact iterations",
    "contact_linear": "Linear iterations of the contact solver",
    "flow": "Newton iterations of the flow",
    "flow_linear": "Linear iterations of the flow",
    "flow_set_ups": "Factorisations or preconditioner set-ups of the flow",
    "coupling": "Iterations between flow and mechanics",
    "coupling_linear": "Linear iterations of the coupling",
}
_STAGES = {
    "start_up": "Starting up",
    "mesh": "Reading the mesh",
    "set_up": "Setting up",
    "solve": "Solving",
    "output": "Writing results",
    "total": "In all, before this report",
}
_RECORDS = {"solvers": "Solvers chosen", "options": "Options in force", "versions": "Software"}


def solver_section(summary: Mapping[str, Any], history: Table, is_static: bool) -> str:
    """Tabulate the counters, and fold away the details."""
    parts = [
        markup.table([], rows) if (rows := list(_counters(summary, history, is_static))) else ""
    ]
    if lagged := summary.get("lagged_steps"):
        steps = [(quantity(step["time"], "s"), plain(step["factor"])) for step in lagged]
        more = len(steps) - MOST_LAGGED_STEPS
        table = markup.table(["End of the step", "Factor"], steps[:MOST_LAGGED_STEPS])
        remark = markup.paragraph(f"And {more} more in summary.json." * (more > 0))
        parts.append(markup.folded("Steps whose conductivity lagged", table + remark))
    parts.append(
        markup.folded("How the input was understood", markup.bullets(summary.get("notes", ())))
    )
    seconds = summary.get("seconds", {})
    costs = [(title, f"{seconds[key]:,.1f} s") for key, title in _STAGES.items() if key in seconds]
    if peaks := summary.get("memory", {}).get("peak"):
        costs.append(("Peak memory, all ranks", f"{sum(peaks) / 1e6:,.0f} MB"))
    records = {"Time and memory": dict(costs)}
    records |= {title: summary.get(key, {}) for key, title in _RECORDS.items()}
    for title, record in records.items():
        if record:
            table = markup.table([], ((name, plain(item)) for name, item in record.items()))
            parts.append(markup.folded(title, table))
    return "\n".join(filter(None, parts))


def _counters(
    summary: Mapping[str, Any], history: Table, is_static: bool
) -> Iterator[tuple[str, str]]:
    for key, title in _COUNTS.items():
        if key in summary and (summary[key] or not is_static):
            yield title, plain(summary[key])
    if "lagged_steps" in summary and ((lagged := summary["lagged_steps"]) or not is_static):
        worst = f", by a factor of up to {max(s['factor'] for s in lagged):.3g}" if lagged else ""
        yield "Steps whose conductivity lagged behind the aperture", f"{len(lagged):,}{worst}"
    for key, count in summary.get("iterations", {}).items():
        if count:
            yield _ITERATIONS.get(key, key.replace("_", " ").capitalize()), plain(count)
    for kind in ("volume", "mass"):
        for phase, name in (("w", "wetting or only"), ("nw", "non-wetting")):
            if exchanged := history.get(f"exchanged_{kind}_{phase}", [0])[-1]:
                error = abs(history.get(f"{kind}_balance_{phase}", [np.nan])[-1]) / exchanged
                yield f"Error of {kind} over the {kind} exchanged, {name} phase", f"{error:.1e}"
    defect = finite_range(relative_energy_defects(history)[1:])[1]
    if np.isfinite(defect):
        yield "Largest energy defect over its scale", f"{defect:.1e}"


def solver_charts(timeline: Timeline) -> Iterator[Chart]:
    """Draw the iterations and the step sizes."""
    work = timeline.columns("%s_iterations", "contact", "flow", "coupling")
    yield from timeline.of_steps("Cumulative iterations", "", sums(work))
    lengths = {"": (timeline.steps[1:], np.diff(timeline.steps))}
    yield from timeline.draw("Time step", "s", lengths, logarithmic=timeline.logarithmic)


def plain(value: Any) -> str:
    """Write a value of the summary."""
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list):
        return ", ".join(map(plain, value))
    return f"{value:,}" if type(value) is int else str(value)
