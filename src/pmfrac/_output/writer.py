"""The one door through which a run writes to its output folder."""

import io
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._output import checkpoint
from pmfrac._output.folder import Folder
from pmfrac._output.formats import (
    CHECK_PICTURE,
    CHECKPOINT,
    FORMAT_VERSION,
    FRACTURES,
    PARTS_FOLDERS,
    PARTS_FORMAT_VERSION,
    REPORT,
    RUN_FOLDERS,
    SOLUTION,
    SUMMARY,
    XDMF,
)
from pmfrac._output.layout import Wishes, choose_layout
from pmfrac._output.solution import Solution
from pmfrac._output.tables import Tables
from pmfrac._records import Geometry, SavedState, Snapshot

_NO_FACE_TABLE = (
    f"There are too many fracture faces for {FRACTURES}: Results.fractures gives its table."
)


class ResultWriter:
    """Holds an output folder for one run. Every method is collective, and so is every error.

    Once entered, `resuming` says whether to call `resume` or `begin`. It is `restart`, unless
    the earlier run was killed before its first checkpoint, so that there is nothing to keep.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        directory: Path,
        restart: bool,
        wishes: Wishes | None = None,
        show_warning: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._wishes = wishes
        self.directory = Path(directory)
        self.resuming = restart
        self._folder = Folder(comm, self.directory.absolute(), show_warning)
        self._tables = Tables(self._folder)
        self._solution: Solution | None = None
        self._lost_rows: InputError | None = None

    def __enter__(self) -> "ResultWriter":
        self.resuming = self._folder.on_root(self._take_folder)
        return self

    def __exit__(self, *_: object) -> None:
        # No communication here: another rank may be leaving with an error of its own.
        self._folder.release()

    def _take_folder(self) -> bool:
        folder = self._folder
        ended_early = folder.private.is_dir() and not any(
            (folder.path / name).exists() for name in (CHECKPOINT, SUMMARY)
        )
        resuming = self.resuming and not ended_early
        if resuming:
            checkpoint.read_header(folder)  # refuse now, before the expensive set-up
        folder.take()
        if self.resuming and ended_early:
            folder.warn("The earlier run ended before its first checkpoint: starting from time 0.")
        return resuming

    def stored_scalars(self) -> dict[str, Any]:
        """Give the scalars of the checkpoint to resume, for a set-up that depends on them."""
        folder = self._folder
        return folder.on_root(lambda: dict(checkpoint.read_header(folder)["scalars"]))

    def begin(self, geometry: Geometry) -> str | None:
        """Start a new run. If files had to be moved away, return a line that says where to."""
        layout = choose_layout(self._folder, self._wishes, geometry.cells.total)
        self._solution = Solution(self._folder, geometry, layout)
        self._folder.on_root(self._folder.revoke_claims)
        return self._folder.on_root(self._folder.move_earlier_run)

    def resume(self, geometry: Geometry, state: SavedState) -> dict[str, Any]:
        """Fill the state's arrays, take the results back to the checkpoint, return its scalars."""
        folder = self._folder
        header = checkpoint.read_checkpoint(folder, state)
        layout = choose_layout(folder, self._wishes, geometry.cells.total, header["layout"])
        self._solution = solution = Solution(folder, geometry, layout)
        solution.check_parts(len(header["results"]["times"]))
        times = folder.on_root(lambda: self._roll_back_tables(solution, **header["results"]))
        solution.roll_back(times)
        # A table that is there goes on, even if solution.h5 begins anew.
        solution.lists_faces |= not times and FRACTURES in header["results"]["tables"]
        scalars: dict[str, Any] = header["scalars"]
        return scalars

    def _roll_back_tables(
        self, solution: Solution, tables: dict[str, Any], times: list[float]
    ) -> list[float]:
        """Check every result file, roll back all but the fields, and say which times stay."""
        folder = self._folder
        present = {path.name for path in folder.path.iterdir()}
        missing = [
            name for name in [*tables, *([SOLUTION] if times else [])] if name not in present
        ]
        tables = {name: mark for name, mark in tables.items() if name in present}
        times = times if SOLUTION in present else []
        changed = self._tables.changed_since(tables)
        if times and not solution.starts_with(times):
            changed.append(SOLUTION)
        if changed:
            raise InputError(
                f"Cannot continue {', '.join(changed)} in {folder.path}: changed since the "
                "checkpoint. Put back the original, or move it away to go on without its rows."
            )
        if missing:
            folder.warn(f"Missing at the restart, and begun anew: {', '.join(missing)}")
        folder.adopt(CHECKPOINT)
        for name in present.intersection(RUN_FOLDERS):
            folder.adopt(name)
        if not times and PARTS_FOLDERS[SOLUTION] in present:
            # The solution.h5 that was moved away may still need them.
            target = folder.move_aside([PARTS_FOLDERS[SOLUTION]])
            folder.warn(f"Moved {PARTS_FOLDERS[SOLUTION]} to {target}")
        kept = {CHECKPOINT, *RUN_FOLDERS, *tables, *([SOLUTION, XDMF] if times else [])}
        for name in folder.run_files():
            if name not in kept:  # later than the checkpoint, as are the summary and the report
                folder.remove(name)
        self._tables.roll_back(tables)
        return times

    @contextmanager
    def _in_sequence(self) -> Iterator[None]:
        """After a failed write, keep the last checkpoint: a later one would skip the lost rows."""
        if self._lost_rows is not None:
            raise self._lost_rows
        try:
            yield
        except InputError as error:
            self._lost_rows = error
            raise

    def add_history(self, row: Mapping[str, float]) -> None:
        """Append a step's row to history.csv."""
        with self._in_sequence():
            self._folder.on_root(lambda: self._tables.add_history(row))

    def add_wells(self, table: Mapping[str, Floats]) -> None:
        """Append a step's rows to wells.csv, if there are any."""
        if table:
            with self._in_sequence():
                self._folder.on_root(lambda: self._tables.add_wells(table))

    def add_events(self, events: Mapping[str, Floats], profile: Mapping[str, Floats]) -> None:
        """Append any rows to events.csv and to slip_history.csv. Only rank 0's count."""
        with self._in_sequence():
            self._folder.on_root(lambda: self._tables.add_events(events, profile))

    def add_probes(self, time: float, probes: Mapping[str, Mapping[str, Floats]]) -> None:
        """Append a step's row to each point probe's file. Only rank 0's `probes` count."""
        with self._in_sequence():
            self._folder.on_root(lambda: self._tables.add_probes(time, probes))

    def add_snapshot(self, snapshot: Snapshot) -> None:
        """Write the fields at an output time, unless that time was the last one written."""
        solution = self._solution
        assert solution is not None, "begin or resume comes first"
        with self._in_sequence():
            if solution.times[-1:] != [snapshot.time]:
                solution.add(snapshot)
                if solution.lists_faces:
                    self._tables.add_faces(solution.geometry, snapshot)
                self._folder.on_root(
                    lambda: self._tables.add_probes(snapshot.time, snapshot.probes)
                )

    def write_checkpoint(self, state: SavedState) -> None:
        """Replace the checkpoint. A restart keeps the rows written so far, and no others."""
        assert self._solution is not None, "begin or resume comes first"
        with self._in_sequence():
            self._solution.publish()
            results = {"tables": self._tables.marks(), "times": self._solution.times}
            checkpoint.write_checkpoint(self._folder, state, results, self._solution.layout)

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        """Write summary.json, with the format version and the folder's own warnings."""

        def write() -> None:
            version = PARTS_FORMAT_VERSION if self._has_parts() else FORMAT_VERSION
            content = {"format_version": version, **summary}
            if self._solution is not None and not self._solution.lists_faces:
                content["notes"] = [*summary.get("notes", []), _NO_FACE_TABLE]
            if self._folder.warnings:
                content["warnings"] = [*summary.get("warnings", []), *self._folder.warnings]
            text = json.dumps(_strict(content), indent=2, allow_nan=False)
            self._folder.write(SUMMARY, (text + "\n").encode())

        if self._solution is not None:
            if self._lost_rows is None:  # else the draft may be gone
                self._solution.publish()
            self._solution.update_xdmf()
        self._folder.on_root(write)

    @property
    def layout(self) -> str:
        """The value of -output_layout that is in force."""
        parts = self._solution.layout if self._solution is not None else None
        return "single" if parts is None else parts.name

    def _has_parts(self) -> bool:
        return self._solution is not None and self._solution.has_parts

    def write_report(self) -> None:
        """Write report.html from the files as they stand; the summary should come first."""
        folder = self._folder

        def write(*opener: Any) -> None:
            from pmfrac._output.report.page import render_report  # only rank 0 needs it

            probes = [name for name in self._tables.marks() if name.startswith("probe_")]
            page = render_report(folder.path, probes, *opener)
            folder.write(REPORT, page.encode(errors="backslashreplace"))

        if self._has_parts():
            from pmfrac._output.report.shared import with_all_ranks

            with_all_ranks(folder, write)
        else:
            folder.on_root(write)

    def write_check(
        self,
        points: Floats,
        cells: Indices,
        groups: Sequence[Any],
        labels: Mapping[tuple[str, int], str],
        wells: Mapping[str, Any] | None = None,
    ) -> Path:
        """Draw rank 0's mesh and groups to check.png, and return its path. Needs no `begin`."""

        def write() -> None:
            from pmfrac._output.check_picture import draw_case

            picture = io.BytesIO()
            draw_case(picture, points, cells, groups, labels, wells)
            self._folder.write(CHECK_PICTURE, picture.getvalue())

        self._folder.on_root(write)
        return self.directory / CHECK_PICTURE


def _strict(value: Any) -> Any:
    """Make a value fit strict JSON: nan becomes null, and an infinity or a path becomes text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)
