"""Arrays that lie in parts beside solution.h5 or checkpoint.h5, and reading them without MPI.

Those files then hold virtual datasets, which HDF5 follows by itself. But it reads a part that is
missing as fill values, in silence, so pmfrac follows them by their attributes instead.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._output.readers import open_hdf5

# The attributes of a virtual dataset: the folder of its parts, and their number. A part has its own
# path as `PART`. A folder's name is drawn at random, so no other write's part can pass for it.
PARTS, PART_COUNT, PART = "parts", "part_count", "part"


def even_bounds(total: int, count: int) -> Indices:
    """Give the first row of each of so many blocks, and then the total."""
    return total * np.arange(count + 1, dtype=np.int64) // count


def part_name(parts: str, number: int) -> str:
    """Give a part's path from the output folder."""
    return f"{parts}/{number}.h5"


@contextmanager
def open_part(folder: Path, name: str) -> Iterator[Any]:
    """Open a part, or say what is wrong with it."""
    path = folder / name
    try:
        with open_hdf5(path) as file:
            if file.attrs.get(PART) != name.encode():
                raise InputError(f"The part {path} is stale: it is from another output or run.")
            yield file
    except FileNotFoundError:
        raise InputError(f"The part {path} is missing.") from None
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"The part {path} is damaged or unreadable ({error}).") from None


def parts_under(group: Any) -> set[str]:
    """Name the parts that hold the datasets of an HDF5 group."""
    found: set[tuple[str, int]] = set()

    def note(_: str, member: Any) -> None:
        if PARTS in member.attrs:
            found.add((member.attrs[PARTS], int(member.attrs[PART_COUNT])))

    group.visititems(note)
    return {part_name(parts, number) for parts, count in found for number in range(count)}


@dataclass(frozen=True)
class PartedArray:
    """Where a virtual dataset's rows are."""

    folder: Path
    parts: str
    count: int
    name: str
    shape: tuple[int, ...]
    dtype: Any

    @classmethod
    def of(cls, dataset: Any, folder: Path) -> "PartedArray | None":
        """Describe a dataset of a file in this folder, unless it holds its own values."""
        if PARTS not in dataset.attrs:
            return None
        parts, count = dataset.attrs[PARTS], int(dataset.attrs[PART_COUNT])
        return cls(folder, parts, count, dataset.name, dataset.shape, dataset.dtype)

    def read(self, start: int, stop: int) -> Floats:
        """Read a range of rows."""
        values = np.empty((stop - start, *self.shape[1:]), self.dtype)
        for name, first, end in self._blocks():
            if (low := max(first, start)) < (high := min(end, stop)):
                with open_part(self.folder, name) as file:
                    values[low - start : high - start] = file[self.name][low - first : high - first]
        return values

    def take(self, rows: Indices) -> Floats:
        """Read any rows. HDF5 is slow at that, so the parts' bytes are mapped."""
        values = np.empty((*rows.shape, *self.shape[1:]), self.dtype)
        low, high = (rows.min(), rows.max()) if rows.size else (0, -1)
        for name, first, end in self._blocks():
            if first <= low <= high < end:
                return self._taken(name, rows - first)
            if first <= high and low < end and (chosen := (rows >= first) & (rows < end)).any():
                values[chosen] = self._taken(name, rows[chosen] - first)
        return values

    def _taken(self, name: str, rows: Indices) -> Floats:
        with open_part(self.folder, name) as file:
            offset, shape = file[self.name].id.get_offset(), file[self.name].shape
            mapped = np.memmap(self.folder / name, self.dtype, "r", offset, shape)
        return np.asarray(mapped).take(rows, axis=0)

    def _blocks(self) -> Iterator[tuple[str, int, int]]:
        bounds = even_bounds(self.shape[0], self.count).tolist()
        for number in range(self.count):
            yield part_name(self.parts, number), bounds[number], bounds[number + 1]
