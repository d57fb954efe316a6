"""A draft whose arrays go into parts, which many ranks write at once.

The parts of one write share a new folder, and never change. They are on the disk before the draft
that names them is closed, so publishing that one small file commits them all.
"""

import errno
import math
import os
import re
import shutil
import uuid
import zlib
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._output.folder import Folder, sync
from pmfrac._output.formats import PARTS_FOLDERS, PARTS_FORMAT_VERSION
from pmfrac._output.hdf5_draft import GuardedFile, Hdf5Draft
from pmfrac._output.layout import Parts
from pmfrac._output.parts import PART, PART_COUNT, PARTS, even_bounds, part_name
from pmfrac._output.readers import open_hdf5
from pmfrac._parallel.blocks import Blocks
from pmfrac._parallel.collective import Rows

# A checksum covers so many rows, so that a restart can share a part among more ranks than wrote it.
CHECKED_ROWS = 20_000
CHECKSUMS = "checksums"
# More than HDF5 needs to describe the datasets of a part.
_METADATA_BYTES = 1 << 18


def new_draft(folder: Folder, name: str, layout: Parts | None, label: str) -> Hdf5Draft:
    """Open a draft in a layout. `label` starts the name of its parts' folder."""
    return Hdf5Draft(folder, name) if layout is None else _PartedDraft(folder, name, layout, label)


def remove_unused_parts(folder: Folder, name: str, used: Collection[str]) -> None:
    """On rank 0: delete the parts that the published file does not name, such as a kill leaves."""
    home, kept = folder.path / PARTS_FOLDERS[name], {part.split("/")[1] for part in used}
    for path in list(home.glob("*")):
        if re.fullmatch(r"\w+-[0-9a-f]{16}", path.name) and path.name not in kept:
            shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        home.rmdir()  # if that was all


def checksum(values: Floats) -> int:
    """Give the CRC-32 of some rows."""
    return zlib.crc32(np.ascontiguousarray(values).data)


class _PartedDraft(Hdf5Draft):
    def __init__(self, folder: Folder, name: str, layout: Parts, label: str) -> None:
        super().__init__(folder, name)
        comm, self._layout = folder.comm, layout
        self._home = PARTS_FOLDERS[name]
        self._parts = f"{self._home}/{label}-{comm.bcast(uuid.uuid4().hex[-16:])}"
        self._writers = math.ceil(comm.size / layout.group)
        self._count = 1 if layout.is_parallel else self._writers
        self._part: _OwnPart | None = None  # on the ranks that write

    def __enter__(self) -> "_PartedDraft":
        super().__enter__()
        folder, comm = self._folder, self._folder.comm
        number, place = divmod(comm.rank, self._layout.group)
        if self._layout.is_parallel:
            writers = comm.Split(MPI.UNDEFINED if place else 0)
            self._part = None if place else _SharedPart(folder, part_name(self._parts, 0), writers)
        elif not place:
            self._part = _OwnPart(folder, part_name(self._parts, number))
        try:
            folder.on_root(self._make_folder)
            self._on_writers(lambda part: part.create())
            self._on_writers(lambda part: part.open())
        except BaseException as error:
            self.__exit__(type(error))
            raise
        return self

    def _make_folder(self) -> None:
        self._folder.adopt(self._home)
        (self._folder.path / self._parts).mkdir(parents=True)

    def _on_writers(self, action: Callable[[Any], None]) -> None:
        self._folder.on_all(lambda: action(self._part) if self._part else None)

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None:
                self._on_writers(lambda part: part.close())
                self._on_writers(lambda part: part.confirm())
                self.edit(self._finish)
        except BaseException as error:
            error_type = type(error)
            raise
        finally:
            if error_type is not None:
                if self._part is not None:
                    self._part.abandon(error_type)
                if self._folder.comm.rank == 0:
                    shutil.rmtree(self._folder.path / self._parts, ignore_errors=True)
            super().__exit__(error_type)

    def _finish(self, file: Any) -> None:
        for name in (self._parts, self._home, ""):
            sync(self._folder.path / name)
        file.attrs["format_version"] = PARTS_FORMAT_VERSION
        self.parts = [part_name(self._parts, number) for number in range(self._count)]

    def write_rows(
        self, group: str, rows: Rows, columns: Mapping[str, Floats], checksum: bool = False
    ) -> None:
        if not rows.total or not columns:
            empty = Rows(rows.comm, rows.positions[:0], 0)
            return super().write_rows(group, empty, columns, checksum)
        writers_before = -(-np.arange(rows.comm.size + 1) // self._layout.group)
        blocks = Blocks(rows, even_bounds(rows.total, self._writers)[writers_before])
        # One array at a time, so that a writer holds little of its group's data.
        for name, values in columns.items():
            self._write(f"{group}/{name}", blocks, blocks.collect(values), rows.total, checksum)

    def _write(self, name: str, blocks: Blocks, block: Floats, total: int, checked: bool) -> None:
        self._on_writers(lambda part: part.reserve(block, blocks.start, total))
        self._on_writers(lambda part: part.write(name, block, blocks.start, total))
        self.edit(partial(self._link, name, (total, *block.shape[1:]), block.dtype))
        if checked:
            sums = self._folder.comm.gather(_checksums(block, blocks.start))
            self.edit(lambda file: file.create_dataset(f"{CHECKSUMS}/{name}", data=np.vstack(sums)))

    def _link(self, name: str, shape: tuple[int, ...], kind: Any, file: Any) -> None:
        # h5py's VirtualLayout costs several times as much for each part.
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        if kind.kind == "f":  # what other programs see of a missing part
            properties.set_fill_value(np.array(np.nan, kind))
        whole, bounds = h5py.h5s.create_simple(shape), even_bounds(shape[0], self._count).tolist()
        for number in np.flatnonzero(np.diff(bounds)):
            size = (bounds[number + 1] - bounds[number], *shape[1:])
            whole.select_hyperslab((bounds[number], *[0] * len(shape[1:])), size)
            source = part_name(self._parts, number).encode()
            properties.set_virtual(whole, source, name.encode(), h5py.h5s.create_simple(size))
        whole.select_all()
        group, _, last = name.rpartition("/")
        stored = h5py.h5t.py_create(kind, logical=True)
        h5py.h5d.create(file.require_group(group).id, last.encode(), stored, whole, properties)
        file[name].attrs.update({PARTS: self._parts, PART_COUNT: self._count})


def _checksums(block: Floats, start: int) -> Indices:
    """Give rows of (first row, end, checksum)."""
    pieces = ((at, block[at : at + CHECKED_ROWS]) for at in range(0, len(block), CHECKED_ROWS))
    found = [(start + at, start + at + len(piece), checksum(piece)) for at, piece in pieces]
    return np.array(found, dtype=np.int64).reshape(-1, 3)


class _OwnPart:
    """One rank's file. After each of these steps the ranks agree on whether it worked."""

    def __init__(self, folder: Folder, name: str) -> None:
        self._name, self._path = name, folder.path / name
        self._own = GuardedFile(self._path)

    def create(self) -> None:
        self._own.open()
        self._own.edit(lambda file: file.attrs.create(PART, np.bytes_(self._name)))

    def open(self) -> None:
        pass

    def reserve(self, block: Floats, start: int, total: int) -> None:
        pass

    def write(self, name: str, block: Floats, start: int, total: int) -> None:
        self._own.edit(lambda file: file.create_dataset(name, data=block))

    def close(self) -> None:
        self._own.close()

    def confirm(self) -> None:
        sync(self._path)

    def abandon(self, error_type: type[BaseException]) -> None:
        self._own.abandon()


class _SharedPart(_OwnPart):
    """One file of parallel HDF5, in which every writer must make each call.

    HDF5 hangs as it closes a file in which some rank's write has failed. So the room for each
    write is taken first, and a full disk shows there.
    """

    def __init__(self, folder: Folder, name: str, writers: MPI.Comm) -> None:
        super().__init__(folder, name)
        self._writers = writers
        self._file: Any = None
        self._reserved = _METADATA_BYTES
        self._written: dict[str, tuple[slice, int]] = {}

    def create(self) -> None:
        if self._writers.rank == 0:
            super().create()
            super().close()
            self._allocate(0, _METADATA_BYTES)

    def open(self) -> None:
        self._file = h5py.File(self._path, "r+", driver="mpio", comm=self._writers)

    def reserve(self, block: Floats, start: int, total: int) -> None:
        row = block.itemsize * math.prod(block.shape[1:])
        self._allocate(self._reserved + start * row, block.nbytes)
        self._reserved += total * row

    def _allocate(self, offset: int, size: int) -> None:
        if size and hasattr(os, "posix_fallocate"):
            with self._path.open("r+b") as file:
                try:
                    os.posix_fallocate(file.fileno(), offset, size)
                except OSError as error:
                    if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                        raise

    def write(self, name: str, block: Floats, start: int, total: int) -> None:
        dataset = self._file.create_dataset(name, (total, *block.shape[1:]), block.dtype)
        if len(block):
            self._written[name] = slice(start, start + len(block)), checksum(block)
            dataset[self._written[name][0]] = block

    def close(self) -> None:
        file, self._file = self._file, None
        try:
            if file is not None:
                file.close()
        except RuntimeError as error:
            raise OSError(errno.EIO, f"parallel HDF5 could not close {self._name}") from error
        finally:
            if self._writers != MPI.COMM_NULL:
                self._writers.Free()

    def confirm(self) -> None:
        """Read the rows back, since MPI-IO may lose a write and report nothing."""
        sync(self._path)
        with suppress(OSError, KeyError, RuntimeError), open_hdf5(self._path) as file:
            written = self._written.items()
            if all(checksum(file[name][rows]) == expected for name, (rows, expected) in written):
                return
        raise OSError(errno.EIO, f"{self._name} does not hold what was written; is the disk full?")

    def abandon(self, error_type: type[BaseException]) -> None:
        if issubclass(error_type, InputError):  # after any other, the writers may be elsewhere
            with suppress(OSError):
                self.close()
