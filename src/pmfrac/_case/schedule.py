"""A value given by a table of times."""

import hashlib
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._case.text import shown
from pmfrac._case.value_column import read_value_column
from pmfrac._errors import InputError
from pmfrac._tables import Table
from pmfrac._tables.cells import is_number
from pmfrac._tables.units import Dimension, parse_unit

_TIME_UNITS = ("s", "min", "h", "hr", "hour", "hours", "day", "days", "yr", "year", "years")
#: The headings of a column of times, with the unit that each implies.
TIME_HEADINGS = (
    dict.fromkeys(("time", "t", "date", "elapsed_time", "elapsed"), "")
    | {unit: unit for unit in _TIME_UNITS if len(unit) > 1}
    | {f"{name}_{unit}": unit for name in ("time", "t") for unit in _TIME_UNITS}
)


@dataclass(frozen=True)
class Schedule:
    """A function of t. It holds its first value before its first row, and its last ever after."""

    digest: str
    linear: bool
    path: Path = field(compare=False, repr=False)
    column: str = field(compare=False, repr=False)
    times: Floats = field(compare=False, repr=False)  # in order; one that stands twice is a jump
    values: Floats = field(compare=False, repr=False)
    unit: str = field(compare=False, repr=False)  # as the heading gives it, or ""
    first_date: datetime | None = field(default=None, compare=False, repr=False)
    lacks_time_unit: bool = field(default=False, compare=False, repr=False)

    @property
    def dimension(self) -> Dimension | None:
        return parse_unit(self.unit).dimension if self.unit else None

    def __call__(self, time: Any) -> Floats:
        row = np.maximum(np.searchsorted(self.times, time, side="right") - 1, 0)
        since = np.maximum(time - self.times[row], 0.0)
        return np.asarray(self.values[row] + self._slopes[row] * since)

    @cached_property
    def _slopes(self) -> Floats:
        """Those from each row on."""
        slopes, spans = np.zeros(len(self.times)), np.diff(self.times)
        if self.linear:
            np.divide(np.diff(self.values), spans, out=slopes[:-1], where=spans > 0)
        return slopes

    @cached_property
    def breaks(self) -> Floats:
        """The times at which the value or its slope changes."""
        before = np.append(0.0, self._slopes[:-1])
        changes = ~np.isclose(self._slopes, before, rtol=1e-12, atol=0.0)
        changes[1:] |= (np.diff(self.values) != 0) & (before[1:] == 0)
        return np.unique(self.times[changes])


def time_column(table: Table) -> str:
    """The heading of a table's times, or "" if it has none."""
    return next((name for name in TIME_HEADINGS if name in table.names), "")


def make_schedule(
    table: Table, column: str, defaults: list[str], linear: bool, origin: datetime | None = None
) -> tuple[Schedule, list[str]]:
    """Take `column`, or else one of `defaults` or the only one. Also give the table's warnings.

    Dates count from `origin`, or else from the first.
    """
    path, heading = table.path, time_column(table)
    others = [name for name in table.names if name and name not in TIME_HEADINGS]
    if not heading or not others or not len(table):
        raise InputError(
            f"{path} needs a header that names time and a column of values, and rows below it"
        )
    function = "interpolate" if linear else "stepwise"
    column, unit, values = read_value_column(table, column, defaults, others, function)
    first, is_bare = None, False
    if heading == "date":
        times, first = _elapsed(table, origin)
    else:
        units, place = list(table.units), table.index(heading)
        units[place] = "day" if units[place] == "d" else units[place]  # no darcy is meant here
        times = replace(table, units=units).numbers(heading, "s", assume=TIME_HEADINGS[heading])
        is_bare = not (units[place] or TIME_HEADINGS[heading])
        is_bare = is_bare and all(map(is_number, table.texts(heading)))
    _check_order(table, times, values, linear)
    warnings = [*table.notes]
    if times[0] > 0 and values[0] != 0:
        start = f"on {first}" if first else f"at t = {times[0]:.6g} s"
        warnings.append(
            f"{path.name} starts {start}, and its first {shown(column)} also holds "
            f"before that. Add a row for time 0{f', which is {origin}' if first else ''}."
        )
    digest = hashlib.sha256(times.tobytes() + values.tobytes()).hexdigest()
    return Schedule(digest, linear, path, column, times, values, unit, first, is_bare), warnings


def common_origin(schedules: list[Schedule]) -> datetime | None:
    """The earliest date of all, which is time 0."""
    dated = {each.path.name: each.first_date for each in schedules if each.first_date}
    if len({date.tzinfo is None for date in dated.values()}) > 1:
        raise InputError(f"{', '.join(dated)}: either all dates have a time zone, or none")
    return min((each.first_date for each in schedules if each.first_date), default=None)


def _elapsed(table: Table, origin: datetime | None) -> tuple[Floats, datetime]:
    """The seconds from the origin to each row's date, and the first of those."""
    seconds, texts = [], table.texts("date")
    for row, text in enumerate(texts):
        try:
            span = datetime.fromisoformat(text) - (origin or datetime.fromisoformat(texts[0]))
        except (ValueError, TypeError):
            raise InputError(
                f"{table.place(row)}: '{shown(text)}' is no date such as 2031-12-24 or "
                "2031-12-24 18:30; either all dates have a time zone, or none"
            ) from None
        seconds.append(span.total_seconds())
    return np.array(seconds), datetime.fromisoformat(texts[0])


def _check_order(table: Table, times: Floats, values: Floats, linear: bool) -> None:
    spans, changes = np.diff(times), np.diff(values) != 0
    if (back := np.flatnonzero(spans < 0)).size:
        raise InputError(f"{table.place(back[0] + 1)}: the time is earlier than in the row above")
    # A jump may be drawn as two rows at one time, of which the first ends what came before.
    ends_nothing = np.append(False, spans == 0 if linear else changes)[:-1]
    if (lost := np.flatnonzero((spans == 0) & changes & ends_nothing)).size:
        raise InputError(
            f"{table.place(lost[0])}: the next row has the same time, so this value never holds"
        )
