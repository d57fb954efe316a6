"""Reading a result folder as arrays, with no MPI and no PETSc."""

import csv
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._output import formats

_TEXT_COLUMNS = ("fracture", "state")


class Results:
    """The results of a run, in SI. Each file is read when it is first needed.

    A table is a dict from column name to array. Raises `InputError` for a folder or a file that
    is missing or of a newer format, and `KeyError` for an unknown field.
    """

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.directory: Path = Path(directory).absolute()
        names = (formats.SUMMARY, formats.HISTORY, formats.SOLUTION)
        if not any((self.directory / name).is_file() for name in names):
            raise InputError(f"There are no pmfrac results in {self.directory}.")
        if self.summary:
            version = self.summary.get("format_version")
            formats.require_known_format(self.directory / formats.SUMMARY, version)

    def __repr__(self) -> str:
        return f"Results({str(self.directory)!r})"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json; empty if the run is still going, or was killed."""
        path = self.directory / formats.SUMMARY
        return dict(json.loads(path.read_bytes())) if path.exists() else {}

    @cached_property
    def history(self) -> dict[str, Floats]:
        """The table history.csv: a row a step."""
        return self._table(formats.HISTORY)

    @cached_property
    def fractures(self) -> dict[str, Floats]:
        """The table fractures.csv: a row a face and time. `fracture` and `state` are text."""
        return self._table(formats.FRACTURES)

    def probe(self, name: str) -> dict[str, Floats]:
        """Read the table of the option -probe_NAME: a row a point and time."""
        return self._table(formats.probe_file(name))

    @cached_property
    def times(self) -> Floats:
        """The output times, which `index` counts in `rock_field` and `fracture_field`."""
        with self._solution() as file:
            return output_times(file)

    @cached_property
    def points(self) -> Floats:
        """The rock's nodes, (nodes, dimension). A node on a fracture appears once a side."""
        with self._solution() as file:
            return _array(file["rock/points"])

    @cached_property
    def cells(self) -> Indices:
        """Each cell's rows of `points`, (cells, 6 or 10): corners first, in VTK's order."""
        with self._solution() as file:
            return _array(file["rock/cells"])

    @cached_property
    def face_vertices(self) -> Floats:
        """The corners of the fracture faces, (faces, dimension, dimension)."""
        with self._solution() as file:
            points = _array(file["fractures/points"])
        return points.reshape(-1, points.shape[1], points.shape[1])

    def rock_field(self, name: str, index: int = -1) -> Floats:
        """Read a field at `times[index]`: a row a node for `displacement`, else a row a cell."""
        return self._field(name, index, formats.NODE_FIELDS, formats.CELL_FIELDS)

    def fracture_field(self, name: str, index: int = -1) -> Floats:
        """Read a field at `times[index]`, a row a face. `state` is 0 open, 1 stick or 2 slip."""
        return self._field(name, index, formats.FACE_FIELDS)

    def _field(self, name: str, index: int, *groups: str) -> Floats:
        count = len(self.times)
        if not -count <= index < count:
            raise IndexError(f"There is no output time {index}: the run has {count}.")
        with self._solution() as file:
            snapshot = file[f"snapshots/{index % count}"]
            homes = {field: group for group in groups for field in snapshot[group]}
            if name not in homes:
                raise KeyError(f"There is no field {name}; there are: {', '.join(homes)}.")
            return _array(snapshot[homes[name]][name])

    def _existing(self, name: str) -> Path:
        if not (self.directory / name).is_file():
            raise InputError(f"There is no {name} in {self.directory}.")
        return self.directory / name

    def _table(self, name: str) -> dict[str, Floats]:
        with self._existing(name).open(encoding="utf-8", newline="") as file:
            return read_table(file)

    @contextmanager
    def _solution(self) -> Iterator[Any]:
        path = self._existing(formats.SOLUTION)
        with h5py.File(path, "r", locking=False) as file:
            formats.require_known_format(path, file.attrs.get("format_version"))
            yield file


def output_times(file: Any) -> Floats:
    """List the times of an open solution.h5."""
    snapshots = file["snapshots"]
    return np.array([snapshots[str(index)].attrs["time"] for index in range(len(snapshots))])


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


def _array(dataset: Any) -> Floats:
    values: Floats = dataset[()]
    return values[:, dataset.attrs["columns"]] if "columns" in dataset.attrs else values
