"""The CSV files: history, wells, fractures and probes."""

from collections.abc import Iterable, Mapping
from itertools import repeat
from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._errors import InputError
from pmfrac._output.face_table import face_columns
from pmfrac._output.folder import Folder
from pmfrac._output.formats import (
    EVENTS,
    FRACTURES,
    HISTORY,
    SLIP_HISTORY,
    WELLS,
    csv_text,
    probe_file,
)
from pmfrac._output.growing_text import GrowingText
from pmfrac._records import Geometry, Snapshot


def _lines(columns: Iterable[Floats], time: float | None = None) -> list[str]:
    # Python prints the shortest decimal that reads back as the same float.
    cells: list[Iterable[str]] = [map(str, np.asarray(column).tolist()) for column in columns]
    if time is not None:
        cells.insert(0, repeat(str(float(time))))
    return [",".join(row) + "\n" for row in zip(*cells, strict=False)]


class Tables:
    """The CSV files of one run. `add_faces` is collective; the rest is for rank 0."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._files: dict[str, GrowingText] = {}
        self._columns: dict[str, list[str]] = {}

    def _file(self, name: str, columns: list[str]) -> GrowingText:
        if name not in self._files:
            self._files[name] = GrowingText(self._folder, name)
            self._files[name].add(",".join(map(csv_text, columns)) + "\n")
            self._columns[name] = columns
        if columns != self._columns[name]:
            raise InputError(
                f"{self._folder.path / name} has other columns than this run writes. "
                "Move it away, or run without -restart."
            )
        return self._files[name]

    def _append(self, name: str, columns: list[str], lines: list[str]) -> None:
        file = self._file(name, columns)
        file.add("".join(lines))
        file.publish()

    def add_history(self, row: Mapping[str, float]) -> None:
        """Append one row to history.csv. An earlier version's file keeps its fewer columns."""
        columns = self._columns.get(HISTORY, [])
        if not columns or not set(columns) <= set(row):
            columns = list(row)
        self._append(HISTORY, columns, _lines(np.array([row[name]]) for name in columns))

    def add_wells(self, table: Mapping[str, Floats]) -> None:
        """Append one step's rows to wells.csv."""
        names = np.array([csv_text(name) for name in table["well"]], dtype=object)
        self._append(WELLS, list(table), _lines({**table, "well": names}.values()))

    def add_events(self, events: Mapping[str, Floats], profile: Mapping[str, Floats]) -> None:
        """Append any rows to slip_history.csv, and to events.csv, which is there even if empty."""
        if len(events["time"]) or EVENTS not in self._files:
            names = np.array([csv_text(name) for name in events["fracture"]], dtype=object)
            self._append(EVENTS, list(events), _lines({**events, "fracture": names}.values()))
        if profile:
            self._append(SLIP_HISTORY, list(profile), _lines(profile.values()))

    def add_probes(self, time: float, probes: Mapping[str, Mapping[str, Floats]]) -> None:
        """Append one time to some probes' files."""
        for name, probe in probes.items():
            self._append(probe_file(name), ["time", *probe], _lines(probe.values(), time))

    def add_faces(self, geometry: Geometry, snapshot: Snapshot) -> None:
        """Append one time to fractures.csv."""
        names = np.array([csv_text(name) for name in geometry.fracture_names], dtype=object)
        columns = face_columns(
            names[geometry.face_fractures.astype(int)],
            geometry.face_vertices,
            geometry.face_sizes,
            snapshot.face_fields,
        )
        header = ["time", *columns]
        # Printing the numbers is the slow part, so each rank prints its own.
        lines = np.array(_lines(columns.values(), snapshot.time), dtype=object)
        for _, piece in geometry.faces.gather({"lines": lines}):
            text = "".join(piece.get("lines", []))
            self._folder.on_root(lambda: self._file(FRACTURES, header).add(text))  # noqa: B023
        self._folder.on_root(lambda: self._append(FRACTURES, header, []))

    def marks(self) -> dict[str, dict[str, Any]]:
        """Describe each file as it stands, for a checkpoint."""
        return {
            name: {**file.mark(), "columns": self._columns[name]}
            for name, file in self._files.items()
        }

    def changed_since(self, marks: Mapping[str, dict[str, Any]]) -> list[str]:
        """List the files that no longer begin as marked."""
        return [
            name
            for name, mark in marks.items()
            if not GrowingText(self._folder, name).starts_as(mark)
        ]

    def roll_back(self, marks: Mapping[str, dict[str, Any]]) -> None:
        """Take each file back to its mark, and go on from there."""
        for name, mark in marks.items():
            self._files[name] = GrowingText(self._folder, name)
            self._files[name].roll_back(mark)
            self._columns[name] = mark["columns"]
