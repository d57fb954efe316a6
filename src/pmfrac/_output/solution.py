"""solution.h5 and solution.xdmf: the mesh once, then the fields of each output time."""

import json
import time
import uuid
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._errors import InputError
from pmfrac._output import xdmf
from pmfrac._output.face_table import in_three_dimensions
from pmfrac._output.folder import Folder
from pmfrac._output.formats import (
    CELL_FIELDS,
    FACE_FIELDS,
    FORMAT_VERSION,
    NODE_FIELDS,
    RUN_ID,
    SOLUTION,
    TABLE_FIELDS,
    XDMF,
)
from pmfrac._output.hdf5_draft import Hdf5Draft
from pmfrac._output.layout import Parts
from pmfrac._output.parted_draft import new_draft, remove_unused_parts
from pmfrac._output.parts import open_part, parts_under
from pmfrac._output.readers import open_hdf5
from pmfrac._parallel.collective import Rows
from pmfrac._records import Geometry, Snapshot

# The XDMF is rewritten whole. Waiting until it has grown by this factor keeps the cost linear.
XDMF_GROWTH = 1.02
# Where the replaced solution.h5 cannot become the next draft, each one published costs a whole
# copy. It then waits to grow by this factor, unless the copy is this small a part of the run.
COPY_GROWTH, COPY_SHARE = 1.1, 0.05
# Results in parts have fractures.csv, which rank 0 writes, only up to so many faces.
MOST_LISTED_FACES = 100_000

# XDMF and ParaView order a symmetric tensor's six components differently; all nine are safe.
_TENSOR_FROM_SIX = [0, 3, 4, 3, 1, 5, 4, 5, 2]
_SIX_FROM_TENSOR = [0, 4, 8, 1, 2, 5]


class Solution:
    """The fields' files of one run. Collective, except where it says otherwise."""

    def __init__(self, folder: Folder, geometry: Geometry, layout: Parts | None) -> None:
        self.geometry, self.layout = geometry, layout
        #: Whether any output lies in parts, and whether the run has a fractures.csv.
        self.has_parts = layout is not None
        self.lists_faces = layout is None or geometry.faces.total <= MOST_LISTED_FACES
        self.times: list[float] = []
        self._folder = folder
        self._descriptions: list[dict[str, str]] = []  # on rank 0
        self._times_in_xdmf = 0
        self._times_in_draft = 0
        self._times_published = 0
        self._next_copy = 0.0  # by rank 0's clock

    def add(self, snapshot: Snapshot) -> None:
        """Append one output time."""
        geometry, index = self.geometry, len(self.times)
        group = f"snapshots/{index}"

        def describe(file: Any) -> None:
            file[group].attrs["time"] = float(snapshot.time)
            if not index and not self.lists_faces:
                file.attrs[TABLE_FIELDS] = json.dumps(list(snapshot.face_fields))
            self._descriptions[index:] = [xdmf.describe_snapshot(file, index)]

        copying, started = index > 0 and not self._times_in_draft, time.monotonic()
        with new_draft(self._folder, SOLUTION, self.layout, str(index)) as draft:
            if index:
                draft.edit(self._catch_up)
                if copying:
                    self._next_copy = started + (time.monotonic() - started) / COPY_SHARE
            else:
                self._write_mesh(draft)
            self._write(draft, f"{group}/{NODE_FIELDS}", geometry.nodes, snapshot.node_fields)
            self._write(draft, f"{group}/{CELL_FIELDS}", geometry.cells, snapshot.cell_fields)
            self._write(draft, f"{group}/{FACE_FIELDS}", geometry.faces, snapshot.face_fields)
            draft.edit(describe)
        self.times.append(float(snapshot.time))
        self._times_in_draft = len(self.times)
        grown = len(self.times) >= COPY_GROWTH * self._times_published
        if grown or self._folder.on_root(lambda: time.monotonic() >= self._next_copy):
            self.publish()

    def publish(self) -> None:
        """Show every output time so far in solution.h5."""
        if self._times_published == len(self.times):
            return
        kept = self._folder.on_root(lambda: self._folder.swap(SOLUTION))
        self._times_in_draft = self._times_published if kept else 0
        self._times_published = len(self.times)
        self._next_copy = 0.0
        if len(self.times) >= XDMF_GROWTH * self._times_in_xdmf:
            self.update_xdmf()

    def update_xdmf(self) -> None:
        """List every output time of solution.h5 in solution.xdmf."""
        count = self._times_published
        if count != self._times_in_xdmf:
            listed = self._descriptions[:count]
            self._folder.on_root(lambda: self._folder.write(XDMF, xdmf.document(listed)))
            self._times_in_xdmf = count

    def _open_published(self) -> Any:
        return open_hdf5(self._folder.path / SOLUTION)

    def _catch_up(self, draft: Any) -> None:
        with self._open_published() as published:
            if not self._times_in_draft:
                draft.attrs.update(published.attrs)
                for mesh in ("rock", "fractures"):
                    published.copy(mesh, draft)
            for index in range(self._times_in_draft, len(self.times)):
                published.copy(f"snapshots/{index}", draft.require_group("snapshots"))

    def _write_mesh(self, draft: Hdf5Draft) -> None:
        geometry, faces = self.geometry, self.geometry.faces
        dimension = geometry.dimension
        # Each face has its own corners, so that the fractures are a grid by themselves.
        corners = faces.positions[:, None].astype(np.int64) * dimension + np.arange(dimension)
        corner_rows = Rows(faces.comm, corners.ravel(), faces.total * dimension)
        corner_points = geometry.face_vertices.reshape(-1, dimension)
        self._write(draft, "rock", geometry.nodes, {"points": geometry.node_coordinates})
        draft.write_rows("rock", geometry.cells, {"cells": geometry.cell_nodes.astype(np.int64)})
        self._write(draft, "fractures", corner_rows, {"points": corner_points})
        fractures = geometry.face_fractures.astype(np.int32)
        columns = {"cells": corners, "size": geometry.face_sizes, "fracture": fractures}
        draft.write_rows("fractures", faces, columns)

        def describe(file: Any) -> None:
            file.attrs.update(dimension=dimension, axisymmetric=int(geometry.axisymmetric))
            file.attrs[RUN_ID] = uuid.uuid4().hex
            file["fractures"].attrs["names"] = json.dumps(geometry.fracture_names)

        draft.edit(describe)

    def _write(
        self, draft: Hdf5Draft, group: str, rows: Rows, fields: Mapping[str, Floats]
    ) -> None:
        """Store fields as ParaView wants them, noting which columns give the original back."""
        stored, columns = dict(fields), {}
        for name, values in fields.items():
            if name == "state":
                stored[name] = values.astype(np.int32)
            elif name == "stress":
                stored[name], columns[name] = values[:, _TENSOR_FROM_SIX], _SIX_FROM_TENSOR
            elif values.shape[1:] == (self.geometry.dimension,) == (2,):
                stored[name], columns[name] = in_three_dimensions(values), [0, 1]
        draft.write_rows(group, rows, stored)

        def describe(file: Any) -> None:
            for name, original in columns.items():
                file[group][name].attrs["columns"] = original

        draft.edit(describe)

    def starts_with(self, times: list[float]) -> bool:
        """On rank 0: say whether the file on disk holds these times, on a mesh of this size."""
        try:
            with self._open_published() as file:
                stored = [file[f"snapshots/{index}"].attrs["time"] for index in range(len(times))]
                return stored == times and len(file["rock/cells"]) == self.geometry.cells.total
        except (OSError, KeyError):
            return False

    def check_parts(self, count: int) -> None:
        """Refuse to go on if a part of the first output times is missing, damaged or stale."""
        folder, comm = self._folder, self._folder.comm

        def listed() -> list[str]:
            # A file that cannot be read is for `starts_with` to refuse.
            with suppress(OSError, KeyError), self._open_published() as file:
                if file.attrs["format_version"] > FORMAT_VERSION:
                    groups = [file[f"snapshots/{index}"] for index in range(count)]
                    return sorted(set().union(*map(parts_under, groups)))
            return []

        def check() -> None:
            for name in parts[comm.rank :: comm.size]:
                with open_part(folder.path, name):
                    pass

        parts = folder.on_root(listed)
        try:
            folder.on_all(check)
        except InputError as error:
            raise InputError(
                f"Cannot continue {SOLUTION}. {error} Put back the original, or move {SOLUTION} "
                "away to go on without its fields."
            ) from None

    def roll_back(self, times: list[float]) -> None:
        """Keep only these first output times, and go on from them."""
        self.times, self._times_published = list(times), len(times)
        if not times:
            return

        def keep(file: Any) -> None:
            self._folder.adopt(SOLUTION)
            self._catch_up(file)
            self._descriptions = [xdmf.describe_snapshot(file, i) for i in range(len(times))]

        with Hdf5Draft(self._folder, SOLUTION) as draft:
            draft.edit(keep)
        self.update_xdmf()  # first: it must never name a time that the HDF5 file lacks

        def publish() -> tuple[bool, bool]:
            self._folder.publish(SOLUTION)
            with self._open_published() as file:
                has_parts = bool(file.attrs["format_version"] > FORMAT_VERSION)
                remove_unused_parts(self._folder, SOLUTION, parts_under(file) if has_parts else ())
                return has_parts, TABLE_FIELDS not in file.attrs

        had_parts, self.lists_faces = self._folder.on_root(publish)
        self.has_parts |= had_parts
