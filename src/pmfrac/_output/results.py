"""Reading a result folder as arrays, with no MPI and no PETSc."""

import copy
import csv
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._output import formats
from pmfrac._output.face_table import face_columns
from pmfrac._output.parts import PartedArray
from pmfrac._output.readers import open_hdf5
from pmfrac._output.whereabouts import Whereabouts, run_id

_TEXT_COLUMNS = ("fracture", "state", "well")


class Results:
    """The results of a run, in SI. Each file is read when it is first needed.

    They stay those of the run that was in the folder when it was opened, also once a later run
    has moved that one aside or continued it. A table is a dict from column name to array. Raises
    `InputError` for a folder or a file that is missing, replaced or of a newer format, and
    `KeyError` for an unknown field.
    """

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        folder = Path(directory).absolute()
        names = (formats.SUMMARY, formats.HISTORY, formats.SOLUTION)
        if not any((folder / name).is_file() for name in names):
            raise InputError(f"There are no pmfrac results in {folder}.")
        self._run = Whereabouts(folder)
        if self.summary:
            version = self.summary.get("format_version")
            formats.require_known_format(folder / formats.SUMMARY, version)

    def __repr__(self) -> str:
        return f"Results({str(self.directory)!r})"

    @property
    def directory(self) -> Path:
        """The folder that holds the run's files now, or that held them last."""
        try:
            return self._run.find()
        except InputError:
            return self._run.last_seen

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json; empty if the run is still going, or was killed."""
        return copy.deepcopy(self._run.summary)

    @cached_property
    def history(self) -> dict[str, Floats]:
        """The table history.csv: a row a step."""
        return self._table(formats.HISTORY)

    @cached_property
    def fractures(self) -> dict[str, Floats]:
        """The table fractures.csv: a row a face and time. `fracture` and `state` are text."""
        fields = None
        with suppress(InputError), self._solution() as file:  # the table does not need that file
            fields = file.attrs.get(formats.TABLE_FIELDS)
        return self._face_table(json.loads(fields)) if fields else self._table(formats.FRACTURES)

    def _face_table(self, fields: list[str]) -> dict[str, Floats]:
        """Make the table of a run that was too large for fractures.csv."""
        with self._solution() as file:
            faces = file["fractures"]
            names = np.array(json.loads(faces.attrs["names"]))[self._array(faces["fracture"])]
            sizes = self._array(faces["size"])
        tables = []
        for index, time in enumerate(self.times):
            values = {name: self.fracture_field(name, index) for name in fields}
            columns = face_columns(names, self.face_vertices, sizes, values)
            tables.append({"time": np.full(len(sizes), time), **columns})
        return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}

    @cached_property
    def wells(self) -> dict[str, Floats]:
        """The table wells.csv: a row a well and step. `well` is text. Empty without wells."""
        if not self.summary.get("wells") and not (self._run.find() / formats.WELLS).is_file():
            return {}
        return self._table(formats.WELLS)

    @cached_property
    def events(self) -> dict[str, Floats]:
        """The table events.csv: a row an event. Empty unless a fault law follows the slip rate."""
        if not (self._run.find() / formats.EVENTS).is_file():
            return {}
        return self._table(formats.EVENTS)

    def probe(self, name: str) -> dict[str, Floats]:
        """Read the table of the option -probe_NAME: a row a point and time.

        A line has the output times, and a single point every step.
        """
        return self._table(formats.probe_file(name))

    @cached_property
    def times(self) -> Floats:
        """The output times, which `index` counts in `rock_field` and `fracture_field`."""
        if self._run.times is not None:
            return self._run.times.copy()
        with self._solution() as file:
            return formats.output_times(file)

    @cached_property
    def points(self) -> Floats:
        """The rock's nodes, (nodes, dimension). A node on a fracture appears once a side."""
        with self._solution() as file:
            return self._array(file["rock/points"])

    @cached_property
    def cells(self) -> Indices:
        """Each cell's rows of `points`, (cells, 6 or 10): corners first, in VTK's order."""
        with self._solution() as file:
            return self._array(file["rock/cells"])

    @cached_property
    def face_vertices(self) -> Floats:
        """The corners of the fracture faces, (faces, dimension, dimension)."""
        with self._solution() as file:
            points = self._array(file["fractures/points"])
        return points.reshape(-1, points.shape[1], points.shape[1])

    def rock_field(self, name: str, index: int = -1) -> Floats:
        """Read a field at `times[index]`: a row a node for `displacement`, else a row a cell."""
        return self._field(name, index, formats.NODE_FIELDS, formats.CELL_FIELDS)

    def fracture_field(self, name: str, index: int = -1) -> Floats:
        """Read a field at `times[index]`, a row a face. `state` is 0 open, 1 stick or 2 slip."""
        return self._field(name, index, formats.FACE_FIELDS)

    def _field(self, name: str, index: int, *groups: str) -> Floats:
        times = self.times if self._run.times is None else self._run.times
        count = len(times)
        if not -count <= index < count:
            raise IndexError(f"There is no output time {index}: the run has {count}.")
        with self._solution() as file:
            snapshot = file.get(f"snapshots/{index % count}")
            if snapshot is None or snapshot.attrs["time"] != times[index]:
                raise self._dropped(times[index])
            homes = {field: group for group in groups for field in snapshot[group]}
            if name not in homes:
                raise KeyError(f"There is no field {name}; there are: {', '.join(homes)}.")
            return self._array(snapshot[homes[name]][name])

    def _array(self, dataset: Any) -> Floats:
        parted = PartedArray.of(dataset, self._run.last_seen)
        values: Floats = dataset[()] if parted is None else parted.read(0, len(dataset))
        return values[:, dataset.attrs["columns"]] if "columns" in dataset.attrs else values

    def _dropped(self, time: float) -> InputError:
        return InputError(
            f"A restart has gone on with the run in {self.directory}, and dropped what it wrote at "
            f"{time:g} s as it stopped. Read that before the restart, or open the results again."
        )

    def _existing(self, name: str) -> Path:
        folder = self._run.find()
        if not (folder / name).is_file():
            raise InputError(f"There is no {name} in {folder}.")
        return folder / name

    def _table(self, name: str) -> dict[str, Floats]:
        path = self._existing(name)
        with path.open(encoding="utf-8", newline="") as file:
            if not self._run.is_in(path.parent):  # a new run began just as the file was opened
                return self._table(name)
            table = read_table(file)
        if self._run.times is None or not self._run.was_continued(path.parent):
            return table
        end = self._run.times[-1]
        if name != formats.EVENTS and len(table["time"]) and end not in table["time"]:
            raise self._dropped(end)
        return {column: values[table["time"] <= end] for column, values in table.items()}

    @contextmanager
    def _solution(self) -> Iterator[Any]:
        path = self._existing(formats.SOLUTION)
        with ExitStack() as stack:
            try:
                file = stack.enter_context(open_hdf5(path))
            except OSError as error:
                raise InputError(f"{path} is damaged or unreadable ({error}).") from None
            formats.require_known_format(path, file.attrs.get("format_version"))
            if self._run.id not in (None, run_id(file, path)):
                raise InputError(f"Another run has just replaced {path}; try again.")
            yield file


def read_table(lines: Iterable[str]) -> dict[str, Floats]:
    """Read the lines of one of our CSV files, header first."""
    lines = iter(lines)
    names = [name.removeprefix("'") for name in next(csv.reader(lines))]
    dtype = np.dtype([(name, object if name in _TEXT_COLUMNS else float) for name in names])
    rows = np.empty(0, dtype)
    if first := next(lines, ""):
        body = chain([first], lines)
        rows = np.loadtxt(body, dtype, comments=None, delimiter=",", quotechar='"', ndmin=1)
    return {
        name: np.array([text.removeprefix("'") for text in rows[name]], dtype=str)
        if name in _TEXT_COLUMNS
        else rows[name].copy()
        for name in names
    }
