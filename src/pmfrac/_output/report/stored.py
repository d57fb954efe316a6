"""The mesh and the fields of a solution.h5, read in bounded pieces."""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._output.formats import CELL_FIELDS, FACE_FIELDS, NODE_FIELDS
from pmfrac._output.quantities import PER_METRE, with_minus
from pmfrac._output.raster import View

PIECE_ROWS = 50_000
_LARGEST_WHOLE_READ = 2**19  # bytes; beyond this, mapping a dataset is faster than reading it
#: Turns cells' corners and numbers into the triangles that a map shows of them, and their numbers.
Section = Callable[[Floats, Indices], tuple[Floats, Indices]]


def pieces(count: int) -> Iterator[slice]:
    """Split rows into pieces of bounded size."""
    return (slice(start, min(start + PIECE_ROWS, count)) for start in range(0, count, PIECE_ROWS))


class Stored:
    """An open solution.h5. An `output` is the number of an output time."""

    def __init__(self, file: Any, times: Floats) -> None:
        self._file, self._name = file, file.filename
        self.times, self.last = times, len(times) - 1
        self.dimension = int(file.attrs["dimension"])
        self.axisymmetric = bool(file.attrs["axisymmetric"])
        self.per_metre = PER_METRE if self.dimension == 2 and not self.axisymmetric else ""
        self.group_names: list[str] = json.loads(file["fractures"].attrs["names"])
        self.cell_count, self.face_count = len(file["rock/cells"]), len(file["fractures/cells"])
        self._fields = {
            (group, name): (dataset.shape, dataset.dtype)
            for group in (NODE_FIELDS, CELL_FIELDS, FACE_FIELDS)
            for name, dataset in file[f"snapshots/{self.last}/{group}"].items()
        }
        self.two_phase = self.has(CELL_FIELDS, "pressure_nw")

    def has(self, group: str, name: str) -> bool:
        """Say whether the run wrote a field."""
        return (group, name) in self._fields

    def field(self, output: int, group: str, name: str, rows: Indices | None = None) -> Floats:
        """Read a field, or some of its rows."""
        shape, kind = self._fields[group, name]
        # h5py's own datasets cost ten times as much to open, which hundreds of times would show.
        dataset = h5py.h5d.open(self._file.id, f"snapshots/{output}/{group}/{name}".encode())
        return self._read(dataset, shape, kind, rows)

    def mesh(self, path: str, rows: Indices | None = None) -> Floats:
        """Read an array of the mesh, or some of its rows."""
        dataset = self._file[path]
        return self._read(dataset.id, dataset.shape, dataset.dtype, rows)

    def _read(self, dataset: Any, shape: Any, kind: Any, rows: Indices | None) -> Floats:
        if rows is not None and dataset.get_storage_size() > _LARGEST_WHOLE_READ:
            # HDF5 is slow at scattered rows, so map the dataset's bytes instead.
            values = np.asarray(np.memmap(self._name, kind, "r", dataset.get_offset(), shape))
        elif (values := np.empty(shape, kind)).size:
            dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
        return values if rows is None else values.take(rows, axis=0)

    @cached_property
    def domain(self) -> Floats:
        """The low and high corners of the box around the rock."""
        points = self._file["rock/points"]
        columns = (points[rows].T[: self.dimension].copy() for rows in pieces(len(points)))
        ends = np.array([[piece.min(axis=1), piece.max(axis=1)] for piece in columns])
        return np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])

    @cached_property
    def faces(self) -> Floats:
        """The fracture faces' corners, (faces, dimension, dimension)."""
        points = self.mesh("fractures/points")[:, : self.dimension]
        return points.reshape(self.face_count, self.dimension, self.dimension)

    @cached_property
    def least_slips(self) -> Floats:
        """For each face, the slip below which it has only the solver's error."""
        return np.asarray(1e-8 * np.ptp(self.faces, axis=1).max(axis=1))

    def cell_corners(self, cells: Indices) -> Floats:
        """Read these cells' corners, (cells, dimension + 1, 3)."""
        return self.mesh("rock/points", self.mesh("rock/cells", cells)[:, : self.dimension + 1])

    def cells_in_sight(self, views: Sequence[View], section: Section) -> Iterator[Indices]:
        """Give, in pieces, at least the cells that cover a pixel of the views."""
        return (np.arange(rows.start, rows.stop) for rows in pieces(self.cell_count))

    def extreme_cells(self, outputs: Sequence[int]) -> Indices | None:
        """Give at least the cells that hold the extremes of pressure, or None for them all."""
        return None

    def position(self, point: Floats, scale: float) -> str:
        """Write a point's coordinates, to a hundredth of a length or better."""
        digits = 2 - int(np.floor(np.log10(scale)))
        numbers = (f"{round(value, digits) + 0.0:.12g}" for value in point[: self.dimension])
        return with_minus(f"({', '.join(numbers)}) m").replace(" ", "\N{NO-BREAK SPACE}")
