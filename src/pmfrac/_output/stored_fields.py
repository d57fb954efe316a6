"""The last output time of a solution.h5, read in bounded pieces for the report."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._output.formats import CELL_FIELDS, FACE_FIELDS, NODE_FIELDS

PIECE_ROWS = 50_000


def pieces(count: int) -> Iterator[slice]:
    """Split rows into pieces of bounded size."""
    return (slice(start, min(start + PIECE_ROWS, count)) for start in range(0, count, PIECE_ROWS))


def take(dataset: Any, rows: Indices) -> Floats:
    """Read scattered rows. HDF5 is slow at that, so map the dataset's bytes instead."""
    if not rows.size:
        return np.empty((*rows.shape, *dataset.shape[1:]), dataset.dtype)
    name, offset = dataset.file.filename, dataset.id.get_offset()
    return np.asarray(np.memmap(name, dataset.dtype, "r", offset, dataset.shape)).take(rows, axis=0)


class StoredFields:
    """The mesh and the last fields of an open solution.h5."""

    def __init__(self, file: Any) -> None:
        self.file = file
        self.dimension = int(file.attrs["dimension"])
        self.axisymmetric = bool(file.attrs["axisymmetric"])
        self.fracture_names: list[str] = json.loads(file["fractures"].attrs["names"])
        self.face_count = len(file["fractures/cells"])
        last = file[f"snapshots/{len(file['snapshots']) - 1}"]
        self.time = float(last.attrs["time"])
        self.node_fields = dict(last[NODE_FIELDS])
        self.cell_fields = dict(last[CELL_FIELDS])
        self.face_fields = dict(last[FACE_FIELDS])

    def bounds(self, mesh: str) -> Floats:
        """Give the low and high corners of the box around "rock" or "fractures"."""
        points = self.file[mesh]["points"]
        columns = (points[rows].T[: self.dimension].copy() for rows in pieces(len(points)))
        ends = np.array([[piece.min(axis=1), piece.max(axis=1)] for piece in columns])
        return np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])

    def cells(self) -> Iterator[tuple[Indices, Floats]]:
        """Yield the cells' numbers and corners."""
        cells = self.file["rock/cells"]
        for rows in pieces(len(cells)):
            corners = take(self.file["rock/points"], cells[rows][:, : self.dimension + 1])
            yield np.arange(rows.start, rows.stop), corners

    def faces(self) -> Iterator[tuple[Indices, Floats]]:
        """Yield the fracture faces' numbers and corners."""
        for rows in pieces(self.face_count):
            numbers = np.arange(rows.start, rows.stop)
            yield numbers, self.face_corners(numbers)

    def face_corners(self, faces: Indices) -> Floats:
        """Read these faces' corners, (faces, dimension, 3)."""
        rows = faces[:, None] * self.dimension + np.arange(self.dimension)
        return take(self.file["fractures/points"], rows)

    def rock_scalars(self, cells: Indices) -> dict[str, Floats]:
        """Give the values worth a picture, in these cells."""
        names = ("pressure_w", "pressure_nw", "saturation_nw", "porosity")
        scalars = {
            name: take(self.cell_fields[name], cells) for name in names if name in self.cell_fields
        }
        if "displacement" in self.node_fields:
            middles = take(self.file["rock/cells"], cells)[:, self.dimension + 1 :]
            displacement = take(self.node_fields["displacement"], middles).mean(axis=1)
            scalars["displacement"] = np.linalg.norm(displacement, axis=1)
        if "stress" in self.cell_fields:
            stress = take(self.cell_fields["stress"], cells)
            scalars["mean_stress"] = mean = stress[:, ::4].mean(axis=1)
            stress[:, ::4] -= mean[:, None]
            scalars["von_mises_stress"] = np.sqrt(1.5) * np.linalg.norm(stress, axis=1)
        return scalars
