"""report.html: one self-contained page, made from the result files alone."""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from itertools import chain, islice
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pmfrac._arrays import Floats
from pmfrac._output import charts, plotting
from pmfrac._output.formats import HISTORY, SOLUTION
from pmfrac._output.maps import Maps
from pmfrac._output.plotting import Picture, quantity
from pmfrac._output.results import Results
from pmfrac._output.stored_fields import StoredFields, pieces
from pmfrac._records import CONTACT_STATES

MOST_TABLE_ROWS, MOST_PROBE_CHARTS = 30, 12

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 1380px; margin: 2em auto; padding: 0 1em }
h1 { margin-bottom: .2em } h2 { margin-top: 1.6em; border-bottom: 1px solid #ddd }
p { color: #555 } summary { cursor: pointer; font-weight: 600; margin: .6em 0 }
.status { font-size: .5em; vertical-align: middle; padding: .2em .7em; border-radius: 1em;
          color: #fff; background: #b26a00 }
.finished { background: #1b7f4b } .failed { background: #c62828 }
.warnings { background: #fff4e0; border-left: 4px solid #e69f00; padding: .6em 2em }
dl { display: flex; flex-wrap: wrap; gap: .6em }
dl div { background: #f3f5f7; border-radius: 6px; padding: .5em .9em }
dt { font-size: .82em; color: #555 } dd { margin: 0; font-size: 1.2em; font-weight: 600 }
.pictures { display: grid; gap: 1em; grid-template-columns: repeat(auto-fill, minmax(340px, 1fr)) }
figure { margin: 0 } img { width: 100% } figcaption { font-weight: 600; text-align: center }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
td, th { text-align: left; padding: .2em 1.2em .2em 0; border-bottom: 1px solid #eee }
"""


def render_report(directory: Path, probe_files: Sequence[str]) -> str:
    """Make the page for the files in a result folder; any of them may be missing."""
    results = Results(directory)
    summary = results.summary
    history = results.history if (directory / HISTORY).exists() else {}
    title = escape(str(summary.get("case") or directory.name))
    status = escape(str(summary.get("status", "unfinished")))
    parts = [f'<h1>{title} <span class="status {status}">{status}</span></h1>']
    parts.append(html_paragraph(summary.get("message")))
    if warnings := summary.get("warnings"):
        items = "".join(f"<li>{escape(str(warning))}</li>" for warning in warnings)
        parts.append(f'<ul class="warnings">{items}</ul>')
    figures = "".join(
        f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>"
        for name, value in _key_figures(summary, history)
    )
    parts.append(f"<dl>{figures}</dl>")
    if (directory / SOLUTION).exists():
        # The last state of a failed run may hold any number.
        with (
            h5py.File(directory / SOLUTION, "r", locking=False) as file,
            plotting.style(),
            np.errstate(all="ignore"),
        ):
            stored, figure = StoredFields(file), charts.ChartFigure()
            parts += _field_sections(figure, stored, summary)
            parts += _history_sections(figure, stored, history)
            probes = (
                charts.probe_charts(figure, directory / name, results.times) for name in probe_files
            )
            pictures = list(islice(chain.from_iterable(probes), MOST_PROBE_CHARTS))
        full = len(pictures) == MOST_PROBE_CHARTS
        parts.append(
            html_section("Probes", pictures, full * "The probes' CSV files hold all fields.")
        )
    parts.append("<h2>The run</h2>")
    for key, value in summary.items():
        if isinstance(value, Mapping) and value and key != "first_slip_time":
            table = html_table([], ([name, _plain(item)] for name, item in value.items()))
            parts.append(f"<details><summary>{escape(key.capitalize())}</summary>{table}</details>")
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}: pmfrac report</title>\n<style>{STYLE}</style>\n</head>\n<body>\n"
        + "\n".join(filter(None, parts))
        + "\n</body>\n</html>\n"
    )


def _key_figures(
    summary: Mapping[str, Any], history: Mapping[str, Floats]
) -> Iterator[tuple[str, str]]:
    last = {name: float(column[-1]) for name, column in history.items()}
    if last.get("time"):
        yield "Time reached", quantity(last["time"], "s")
    for key in ("cells", "fracture_faces", "ranks", "steps", "step_cuts"):
        if key in summary and (last.get("time") or not key.startswith("step")):
            yield key.replace("_", " ").capitalize(), _plain(summary[key])
    for name, count in summary.get("iterations", {}).items():
        if count:
            yield f"{name.capitalize()} iterations", _plain(count)
    if "total" in summary.get("seconds", {}):
        yield "Wall time", f"{summary['seconds']['total']:,.1f} s"
    if last.get("mean_aperture", 0) > 0:
        yield "Mean aperture", quantity(last["mean_aperture"], "m")
    for phase in ("w", "nw"):
        if exchanged := last.get(f"exchanged_volume_{phase}"):
            error = abs(last.get(f"volume_balance_{phase}", np.nan)) / exchanged
            yield f"Volume error over exchange, {phase}", f"{error:.1e}"
    if last.get("time"):
        defects = charts.relative_energy_defects(history)
        if np.isfinite(defects).any():
            yield "Largest energy defect over its scale", f"{np.nanmax(defects):.1e}"


def _field_sections(
    figure: charts.ChartFigure, stored: StoredFields, summary: Mapping[str, Any]
) -> Iterator[str]:
    maps = Maps(stored)
    when = f" at {quantity(stored.time, 's')}" if stored.time else ""
    if stored.face_count:
        totals = _fracture_totals(stored)
        yield html_section(f"Fractures{when}", maps.fracture_pictures())
        yield _fracture_table(stored, totals, summary.get("first_slip_time") or {})
        if stored.dimension == 2:
            remark = "The branches of a group follow one another, each from its left end."
            if len(stored.fracture_names) > charts.MOST_PROFILES or (
                stored.face_count > charts.MOST_PROFILE_FACES
            ):
                remark += " Only the first are drawn; fractures.csv holds them all."
            profiles = charts.profile_charts(figure, stored, totals["faces"].astype(int))
            yield html_section(f"Along the fractures{when}", profiles, remark)
    remark = maps.plane and f"On the plane {maps.plane}."
    yield html_section(f"Rock{when}", maps.rock_pictures(), remark)


def _history_sections(
    figure: charts.ChartFigure, stored: StoredFields, history: Mapping[str, Floats]
) -> Iterator[str]:
    if len(history.get("time", ())) > 1:
        plane_strain = stored.dimension == 2 and not stored.axisymmetric
        drawn = charts.HistoryCharts(figure, history, "/m" if plane_strain else "")
        yield html_section("Fracture history", drawn.fractures())
        remark = "w is the wetting phase, and nw the non-wetting one."
        yield html_section("Volume and energy balances", drawn.balances(), remark)
        yield html_section("Solver work", drawn.solver_work())


def _fracture_totals(stored: StoredFields) -> dict[str, Floats]:
    """Count each fracture's faces, and integrate 1, its fields and its states over it."""
    count, totals = len(stored.fracture_names), dict[str, Any]()
    for rows in pieces(stored.face_count):
        fracture, size = (
            stored.file["fractures/fracture"][rows],
            stored.file["fractures/size"][rows],
        )
        weights = {"faces": np.ones(len(size)), "size": size}
        for name in ("aperture", "slip", "normal_traction", "shear_traction", "pressure_w"):
            if name in stored.face_fields:
                weights[name] = size * stored.face_fields[name][rows]
        if "state" in stored.face_fields:
            state = stored.face_fields["state"][rows]
            weights |= {f"% {name}": size * (state == i) for i, name in enumerate(CONTACT_STATES)}
        for name, weight in weights.items():
            totals[name] = totals.get(name, 0) + np.bincount(fracture, weight, count)
    return totals


def _fracture_table(
    stored: StoredFields, totals: Mapping[str, Floats], first_slip: Mapping[str, float | None]
) -> str:
    names = stored.fracture_names
    columns = {"Fracture": names}
    for name, total in totals.items():
        mean = total / totals["size"]
        if name == "size":
            heading = "Length (m)" if stored.dimension == 2 else "Area (m²)"
            columns[heading] = [f"{value:.5g}" for value in total]
        elif name.startswith("%"):
            columns[name] = [f"{100 * value:.0f}" for value in mean]
        elif name != "faces":
            title, unit = plotting.describe(name)
            size, unit = plotting.readable_unit(mean, unit)
            heading = f"Mean {title.partition(',')[0].lower()} ({unit})"
            columns[heading] = [f"{value / size:.4g}" for value in mean]
    if stored.time and first_slip:
        times = (first_slip.get(name) for name in names)
        columns["First slip"] = ["never" if time is None else quantity(time, "s") for time in times]
    rows = islice(zip(*columns.values(), strict=True), MOST_TABLE_ROWS)
    more = len(names) - MOST_TABLE_ROWS
    return html_table(columns, rows) + html_paragraph(
        (more > 0) * f"And {more} more in fractures.csv."
    )


def _plain(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list):
        return ", ".join(map(_plain, value))
    return f"{value:,}" if type(value) is int else str(value)


def html_paragraph(text: object) -> str:
    return f"<p>{escape(str(text))}</p>" if text else ""


def html_table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    lines = ["".join(f"<th>{escape(heading)}</th>" for heading in headings)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>\n" for line in lines if line) + "</table>"


def html_section(heading: str, pictures: Iterable[Picture], remark: str = "") -> str:
    figures = "\n".join(
        f'<figure><figcaption>{escape(picture.caption)}</figcaption><img alt="'
        f'{escape(picture.caption)}" src="data:image/png;base64,{b64encode(picture.png).decode()}">'
        "</figure>"
        for picture in pictures
    )
    opening = f"<h2>{escape(heading)}</h2>{html_paragraph(remark)}"
    return figures and f'{opening}<div class="pictures">{figures}</div>'
