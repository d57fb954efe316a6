"""The wells: where they are, a table of what each did, and their curves."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._output import markup
from pmfrac._output.quantities import finite_range, quantity
from pmfrac._output.report.charts import Chart, Table, Timeline
from pmfrac._output.report.overlays import Mark
from pmfrac._output.results import read_table

MOST_WELL_CURVES = 10
_PHASES = {"w": "wetting", "nw": "non-wetting"}


class Wells:
    """Reads the wells that the summary lists. `steps` are the times of the history."""

    def __init__(
        self, placed: Mapping[str, Any], path: Path, steps: Floats, per_metre: str
    ) -> None:
        self._placed, self._per_metre = placed, per_metre
        self._rows: dict[str, Table] = {}
        if not (placed and path.exists()):
            return
        with path.open(encoding="utf-8", newline="") as file:
            table = read_table(file)
        # A row's rates hold over the step that ends at its time.
        earlier = np.r_[steps[:1], steps] if len(steps) else np.zeros(1)
        table["start"] = earlier[np.searchsorted(steps, table["time"])]
        names, owners = np.unique(table["well"], return_inverse=True)
        for number, name in enumerate(names.tolist()):
            rows = np.flatnonzero(owners == number)
            self._rows[name] = {column: values[rows] for column, values in table.items()}
        self._rows = {name: self._rows[name] for name in placed if name in self._rows}

    def marks(self) -> list[Mark]:
        """Give the wells that have a point or a path."""
        return [
            Mark("well", name, np.array(well["points"], dtype=float))
            for name, well in self._placed.items()
            if well.get("points")
        ]

    def peaks(self) -> dict[str, tuple[float, float]]:
        """Give each well's highest pressure at any step, and when it first had it."""
        found = {}
        for name, rows in self._rows.items():
            if np.isfinite(highest := finite_range(rows["pressure"])[1]):
                reached = rows["pressure"] >= highest - 1e-6 * abs(highest)
                found[name] = highest, float(rows["time"][reached.argmax()])
        return found

    def producers(self) -> dict[str, Table]:
        """With heat, give each well's rows of the steps in which it produced, if it has any."""
        found: dict[str, Table] = {}
        for name, rows in self._rows.items():
            produces = rows["mass_rate_w"] + rows["mass_rate_nw"] < 0
            if "temperature" in rows and produces.any():
                found[name] = {column: values[produces] for column, values in rows.items()}
        return found

    def table(self, is_static: bool) -> str:
        """List what each well feeds, its pressures, and what went in and came out."""
        peaks = self.peaks()
        lines: list[dict[str, str]] = []
        for name, well in self._placed.items():
            line = {"Well": name, "Feeds": well.get("feeds", "")}
            if name in peaks and is_static:
                line["Pressure"] = quantity(peaks[name][0], "Pa")
            elif name in peaks:
                line["Highest pressure"] = " at ".join(map(quantity, peaks[name], ("Pa", "s")))
                lowest = finite_range(self._rows[name]["pressure"])[0]
                line["Lowest"] = quantity(lowest, "Pa")
            if name in self._rows:
                line |= self._rates(name) if is_static else self._amounts(name)
            lines.append(line)
        headings = [*dict.fromkeys(key for line in lines for key, text in line.items() if text)]
        cells = [[line.get(heading, "") for heading in headings] for line in lines]
        return markup.table(headings, cells) if lines else ""

    def _both(self, volume: float, mass: float, per_time: str = "") -> str:
        units = (unit + per_time + self._per_metre for unit in ("m³", "kg"))
        return ", ".join(map(quantity, (volume, mass), units)) if volume or mass else ""

    def _rates(self, name: str) -> dict[str, str]:
        rows = self._rows[name]
        volume, mass = (
            sum(rows[f"{kind}_{p}"][-1] for p in _PHASES) for kind in ("rate", "mass_rate")
        )
        return {"Rate into the rock": self._both(volume, mass, "/s")}

    def _amounts(self, name: str) -> dict[str, str]:
        rows = self._rows[name]
        volumes, masses = (
            np.array([_of_steps(rows, f"{kind}_{phase}") for phase in _PHASES])
            for kind in ("rate", "mass_rate")
        )
        return {
            heading: self._both(*(np.nansum((sign * each).clip(0)) for each in (volumes, masses)))
            for heading, sign in (("Injected", 1), ("Produced", -1))
        }

    def charts(self, timeline: Timeline) -> Iterator[Chart]:
        """Draw the first wells' pressures, rates and totals."""
        wells = dict(list(self._rows.items())[:MOST_WELL_CURVES])
        pressures = {name: (rows["time"], rows["pressure"]) for name, rows in wells.items()}
        yield from timeline.draw("Well pressure", "Pa", pressures)
        phases = [p for p in _PHASES if any(rows[f"rate_{p}"].any() for rows in wells.values())]
        for phase in phases:
            which = f", {_PHASES[phase]}" * (phases != ["w"])
            for caption, kind, unit in (
                ("Rate", "rate", "m³/s"),
                ("Mass rate", "mass_rate", "kg/s"),
            ):
                rates = {name: _stairs(rows, f"{kind}_{phase}") for name, rows in wells.items()}
                yield from timeline.draw(
                    f"{caption} into the rock{which}", unit + self._per_metre, rates
                )
            totals = {
                name: (rows["time"], np.nancumsum(_of_steps(rows, f"mass_rate_{phase}")))
                for name, rows in wells.items()
            }
            yield from timeline.draw(f"Net mass injected{which}", "kg" + self._per_metre, totals)
        if any("temperature" in rows for rows in wells.values()):
            curves = {name: (rows["time"], rows["temperature"]) for name, rows in wells.items()}
            yield from timeline.draw("Well temperature", "K", curves)
            powers = {name: _stairs(rows, "thermal_power") for name, rows in wells.items()}
            yield from timeline.draw("Thermal power into the rock", "W" + self._per_metre, powers)

    def remark(self) -> str:
        """Say which wells have no curve."""
        more = len(self._rows) - MOST_WELL_CURVES
        return f"The first {MOST_WELL_CURVES} wells; wells.csv has {more} more." * (more > 0)


def _stairs(rows: Table, rate: str) -> tuple[Floats, Floats]:
    steps = rows["time"] > rows["start"]
    times = np.column_stack([rows["start"], rows["time"]])[steps]
    return times.ravel(), np.repeat(rows[rate][steps], 2)


def _of_steps(rows: Table, rate: str) -> Floats:
    """Give what a rate moved in each step."""
    return np.asarray(rows[rate] * (rows["time"] - rows["start"]))
