"""A mesh as its file has it, whatever the format: elements of any shape, sets and arrays."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError

# Reading and checking a mesh takes rank 0 about this much memory for each simplex.
_BYTES_PER_SIMPLEX = 1000


@dataclass(frozen=True, eq=False)
class Elements:
    """Elements of one dimension, in which the number of corners tells the shape."""

    corners: Indices  # (n, most corners) in gmsh's order, padded with -1
    numbers: Indices  # what the file calls each element
    arrays: dict[str, Floats] = field(default_factory=dict)  # (n, components); nan for no entry

    def __len__(self) -> int:
        return len(self.numbers)


@dataclass(frozen=True, eq=False)
class NamedSet:
    """Some of the elements of one dimension or, as a node set, some of the points."""

    name: str
    number: int  # negative if it has none
    dimension: int
    rows: Indices


@dataclass(frozen=True, eq=False)
class RawMesh:
    """The elements of the highest dimension are the rock."""

    points: Floats  # (n, 3)
    elements: dict[int, Elements]  # by dimension
    sets: list[NamedSet]
    node_sets: list[NamedSet] = field(default_factory=list)


def stacked(blocks: Sequence[Elements], dimension: int) -> Elements:
    """Put blocks one after the other."""
    ends = np.cumsum([0, *map(len, blocks)])
    width = max((block.corners.shape[1] for block in blocks), default=dimension + 1)
    corners, numbers = np.full((ends[-1], width), -1), np.zeros(ends[-1], dtype=np.int64)
    arrays: dict[str, Floats] = {}
    for block, start, stop in zip(blocks, ends, ends[1:], strict=False):
        corners[start:stop, : block.corners.shape[1]] = block.corners
        numbers[start:stop] = block.numbers
        for name, values in block.arrays.items():
            if name not in arrays:
                arrays[name] = np.full((ends[-1], values.shape[1]), np.nan)
            arrays[name][start:stop] = values
    return Elements(corners, numbers, arrays)


def require_room(path: Path, count: int, what: str) -> None:
    """Refuse a mesh that cannot fit, before the memory for it is asked for."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if count > memory // _BYTES_PER_SIMPLEX:
        raise InputError(
            f"The mesh {path} has {count:,} {what}, but the {memory / 2**30:.0f} GiB of memory "
            f"here cannot read more than {memory // _BYTES_PER_SIMPLEX:,}. Give a coarser mesh, "
            "with -mesh_refine."
        )
