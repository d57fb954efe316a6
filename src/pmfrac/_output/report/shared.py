"""The report of results in parts: rank 0 makes the page, and all ranks search the rock for it.

Each rank reads a block of the rows, and names the few cells that can show on the page.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from pmfrac._arrays import Floats, Indices
from pmfrac._output.folder import Folder
from pmfrac._output.formats import CELL_FIELDS, SOLUTION, output_times
from pmfrac._output.parts import PartedArray, even_bounds
from pmfrac._output.raster import Raster, View
from pmfrac._output.report.fields import Scalars
from pmfrac._output.report.stored import Section, Stored, pieces


def with_all_ranks(folder: Folder, write: Callable[[Any], None]) -> None:
    """Have rank 0 `write` the page, given what opens the stored fields. Collective."""

    def lead() -> None:
        try:
            write(partial(_Leader, folder.comm))
        finally:
            folder.comm.bcast(None)

    if folder.comm.rank:
        _follow(folder.comm, folder.path)
    folder.on_root(lead)


def _follow(comm: MPI.Comm, directory: Path) -> None:
    """Answer rank 0 until it is done."""
    with ExitStack() as stack:
        share = None
        while (question := comm.bcast(None)) is not None:
            try:
                if share is None:
                    file = stack.enter_context(h5py.File(directory / SOLUTION, "r", locking=False))
                    share = _Share(comm, file, output_times(file))
                with np.errstate(all="ignore"):
                    answer = question(share)
            except Exception as error:  # rank 0 raises it
                answer = error
            comm.gather(answer)


class _Share(Stored):
    """What one rank reads by itself."""

    def __init__(self, comm: MPI.Comm, file: Any, times: Floats) -> None:
        super().__init__(file, times)
        self._comm = comm

    def field(self, output: int, group: str, name: str, rows: Indices | None = None) -> Floats:
        return self.mesh(f"snapshots/{output}/{group}/{name}", rows)

    def mesh(self, path: str, rows: Indices | None = None) -> Floats:
        array = PartedArray.of(self._file[path], Path(self._name).parent)
        return super().mesh(path, rows) if array is None else self._from_parts(array, rows)

    def _from_parts(self, array: PartedArray, rows: Indices | None) -> Floats:
        return array.read(0, array.shape[0]) if rows is None else array.take(rows)

    def _block(self, total: int) -> Indices:
        start, stop = even_bounds(total, self._comm.size)[self._comm.rank :][:2]
        return np.arange(start, stop)

    def own_rows(self, array: PartedArray, rows: Indices | None) -> Floats:
        """Read those of some rising rows that lie in this rank's block."""
        own = self._block(array.shape[0])
        if rows is not None and len(own):
            own = rows[slice(*np.searchsorted(rows, [own[0], own[-1] + 1]))]
        return array.take(own)

    def own_box(self) -> Floats:
        """Give the lowest and the highest of this rank's points, by axis."""
        points = self.mesh("rock/points", self._block(len(self._file["rock/points"])))
        ends = [(axis.min(initial=np.inf), axis.max(initial=-np.inf)) for axis in points.T]
        return np.transpose(ends)

    def own_cells_in_sight(self, views: Sequence[View], section: Section) -> Indices:
        """Find this rank's cells that cover a pixel."""
        cells, rasters = self._block(self.cell_count), list(map(Raster, views))
        for rows in pieces(len(cells)):
            painted = section(self.cell_corners(cells[rows]), cells[rows])
            for raster in rasters:
                raster.paint(*painted)
        return np.concatenate([np.unique(each.numbers[each.numbers >= 0]) for each in rasters])

    def own_extreme_cells(self, outputs: Sequence[int]) -> Indices:
        """Find this rank's cells in which a pressure, or its change, is highest or lowest."""
        cells = self._block(self.cell_count)
        scalars, found = Scalars(self, CELL_FIELDS, cells), [0]
        if len(cells) and (initial := scalars.initial_pressure) is not None:
            for output in {0, *outputs}:
                wetting, non_wetting = scalars.pressures(output)
                for values in (wetting, np.fmax(wetting, non_wetting), wetting - initial):
                    known = np.isfinite(values)
                    found.append(int(np.where(known, values, -np.inf).argmax()))
                    found.append(int(np.where(known, values, np.inf).argmin()))
        return cells[found] if len(cells) else cells


class _Leader(_Share):
    """Rank 0's view of the whole."""

    def __init__(self, comm: MPI.Comm, file: Any, times: Floats) -> None:
        super().__init__(comm, file, times)
        self._share = _Share(comm, file, times)

    def _ask(self, method: Callable[..., Floats], **arguments: Any) -> Floats:
        question = self._comm.bcast(partial(method, **arguments))
        try:
            own = question(self._share)
        finally:
            answers = self._comm.gather(None)
        for answer in answers:
            if isinstance(answer, Exception):
                raise answer
        return np.concatenate([own, *answers[1:]])

    def _from_parts(self, array: PartedArray, rows: Indices | None) -> Floats:
        if rows is None:
            return self._ask(_Share.own_rows, array=array, rows=None)
        rising, places = np.unique(rows, return_inverse=True)
        return self._ask(_Share.own_rows, array=array, rows=rising)[places.reshape(rows.shape)]

    @cached_property
    def domain(self) -> Floats:
        boxes = self._ask(_Share.own_box)[:, : self.dimension]
        return np.array([boxes[::2].min(axis=0), boxes[1::2].max(axis=0)])

    def cells_in_sight(self, views: Sequence[View], section: Section) -> Iterator[Indices]:
        cells = np.unique(self._ask(_Share.own_cells_in_sight, views=views, section=section))
        return (cells[rows] for rows in pieces(len(cells)))

    def extreme_cells(self, outputs: Sequence[int]) -> Indices:
        return np.unique(self._ask(_Share.own_extreme_cells, outputs=outputs))
