"""An HDF5 file that rank 0 writes from every rank's rows, piece by piece."""

import io
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py

from pmfrac._arrays import Floats
from pmfrac._output.folder import Folder
from pmfrac._output.formats import FORMAT_VERSION
from pmfrac._parallel.collective import Rows


class _Storage(io.FileIO):
    """Keeps write errors from HDF5, which cannot close a file after one and may crash at exit."""

    error: OSError | None = None

    def write(self, content: Any) -> int:
        remaining = memoryview(content).cast("B")
        size = len(remaining)
        try:
            while remaining and self.error is None:
                remaining = remaining[super().write(remaining) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


class GuardedFile:
    """An HDF5 file of one rank, new or to be extended, whose write errors are the system's."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._storage: _Storage | None = None
        self._file: Any = None

    def open(self) -> None:
        """Open the file, or make it."""
        self._storage = _Storage(os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666), "r+")
        self._file = h5py.File(self._storage, "r+" if self._path.stat().st_size else "w")

    def edit(self, action: Callable[[Any], object]) -> None:
        """Call `action` with the h5py file."""
        try:
            action(self._file)
        finally:
            if self._storage is not None and self._storage.error is not None:
                raise self._storage.error

    def close(self) -> None:
        """Finish the file."""
        self.edit(lambda file: file.close())
        if self._storage is not None:
            self._storage.close()

    def abandon(self) -> None:
        """Close and delete the file, if this rank opened it."""
        if self._storage is not None:
            with suppress(OSError, RuntimeError):
                self._file.close()
            with suppress(OSError):
                self._path.unlink()
            with suppress(OSError):
                self._storage.close()


class Hdf5Draft:
    """A collective context that opens the draft of a file, new or to be extended."""

    def __init__(self, folder: Folder, name: str) -> None:
        self._folder = folder
        self._file = GuardedFile(folder.draft(name))
        #: On rank 0, once it is closed: the parts that hold its new arrays.
        self.parts: list[str] = []

    def __enter__(self) -> "Hdf5Draft":
        self._folder.on_root(self._open)
        return self

    def _open(self) -> None:
        def mark(file: Any) -> None:
            file.attrs["format_version"] = file.attrs.get("format_version", FORMAT_VERSION)

        self._file.open()
        self._file.edit(mark)

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        closed = False
        try:
            if error_type is None:
                self._folder.on_root(self._file.close)
                closed = True
        finally:
            if not closed:
                self._file.abandon()

    def edit(self, action: Callable[[Any], object]) -> None:
        """Call `action` with the h5py file on rank 0."""
        self._folder.on_root(lambda: self._file.edit(action))

    def write_rows(
        self, group: str, rows: Rows, columns: Mapping[str, Floats], checksum: bool = False
    ) -> None:
        """Write each distributed array as a dataset of `group`, in the order of `rows`."""

        def write(start: int, piece: Mapping[str, Floats], file: Any) -> None:
            parent = file.require_group(group)
            for name, values in piece.items():
                checked = checksum and values.size > 0
                if len(values) == rows.total:  # h5py is slow to fill a slice
                    parent.create_dataset(name, data=values, fletcher32=checked)
                    continue
                if start == 0:
                    shape = (rows.total, *values.shape[1:])
                    parent.create_dataset(name, shape, values.dtype, fletcher32=checked)
                if values.size:
                    parent[name][start : start + len(values)] = values

        pieces: Iterable[tuple[int, Mapping[str, Floats]]]
        pieces = rows.gather(columns) if rows.total else [(0, columns)]
        for start, piece in pieces:
            self.edit(partial(write, start, piece))
