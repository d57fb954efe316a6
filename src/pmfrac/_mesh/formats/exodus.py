"""Exodus II files: blocks, side sets, node sets, attributes and element variables.

The container is netCDF, which SciPy reads in its classic forms and h5py in version 4.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from scipy.io import netcdf_file

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._mesh.formats.raw import Elements, NamedSet, RawMesh, require_room, stacked

# The dimension and the corners of an element, by the start of its type. Corners come first.
_SHAPES = {
    **dict.fromkeys(("SPH", "CIR", "POI", "NOD"), (0, 1)),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "LIN", "ROD"), (1, 2)),
    "TRI": (2, 3),
    "QUA": (2, 4),
    "SHE": (2, 4),
    "TET": (3, 4),
    "PYR": (3, 5),
    "WED": (3, 6),
    "HEX": (3, 8),
}
# The corners of each side, counted from 1, in the format's order.
_SIDES = {
    (2, 3): "12 23 31",
    (2, 4): "12 23 34 41",
    (3, 4): "124 234 143 132",
    (3, 5): "125 235 345 415 1432",
    (3, 6): "1254 2365 1463 132 456",
    (3, 8): "1265 2376 3487 1584 1432 5678",
}


def read_exodus(path: Path) -> RawMesh:
    """Read the mesh, and its element variables at the last time."""
    try:
        with _variables(path) as variables:
            return _Reader(path, variables).mesh()
    except (KeyError, ValueError, IndexError, TypeError, OSError, OverflowError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"The mesh {path} is cut short, damaged or not an Exodus file: {cause}."
        ) from None


@contextmanager
def _variables(path: Path) -> Iterator[Mapping[str, Any]]:
    with path.open("rb") as file:
        start = file.read(4)
        if start == b"CDF\x05":
            raise InputError(
                f"The mesh {path} is in netCDF's format CDF-5, which is not read. Convert it with "
                "'nccopy -k nc4'."
            )
        if start in (b"CDF\x01", b"CDF\x02"):
            # Mapped, so that the results of many times, which the file may hold, are not read.
            with warnings.catch_warnings(), netcdf_file(path, mmap=True) as classic:
                warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
                yield classic.variables
            return
    with h5py.File(path, "r", locking=False) as modern:
        yield modern


def _text(raw: Any) -> str:
    data = raw.encode() if isinstance(raw, str) else np.asarray(raw).tobytes()
    data = data.partition(b"\0")[0].strip()
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


class _Block(NamedTuple):
    dimension: int
    corners: Indices
    rows: Indices  # among the elements of its dimension
    first: int  # the number of the first side


class _Reader:
    def __init__(self, path: Path, variables: Mapping[str, Any]) -> None:
        self._path, self._variables = path, variables
        columns = self._coordinates()
        self._points = np.pad(columns.T, ((0, 0), (0, 3 - len(columns))))
        self._is_solid = len(columns) == 3
        self._blocks: dict[int, list[Elements]] = defaultdict(list)
        self._counts: dict[int, int] = defaultdict(int)
        self._sets: list[NamedSet] = []

    def mesh(self) -> RawMesh:
        self._add_side_sets(self._add_blocks())
        node_sets = [
            NamedSet(name, number, 0, self._nodes(f"node_ns{index}"))
            for index, name, number in self._listed("ns", "node_ns", "nodeset")
        ]
        elements = {each: stacked(blocks, each) for each, blocks in self._blocks.items()}
        return RawMesh(self._points, elements, self._sets, node_sets)

    def _read(self, name: str, dtype: type) -> Any:
        if name not in self._variables:
            raise KeyError(name)
        variable = self._variables[name]
        require_room(self._path, int(np.prod(variable.shape)) // 27, f"rows in {name}")
        return np.array(variable[:], dtype=dtype)

    def _names(self, name: str) -> list[str]:
        return list(map(_text, self._variables[name][:])) if name in self._variables else []

    def _coordinates(self) -> Floats:
        if "coord" in self._variables:
            return np.asarray(self._read("coord", float))
        axes = "xyz" if "coordz" in self._variables else "xy"
        return np.array([self._read(f"coord{axis}", float) for axis in axes])

    def _nodes(self, name: str) -> Indices:
        nodes: Indices = self._read(name, np.int64) - 1
        if nodes.size and not 0 <= nodes.min() <= nodes.max() < len(self._points):
            raise ValueError(f"{name} names a node that does not exist")
        return nodes

    def _listed(self, kind: str, stem: str, word: str) -> Iterator[tuple[int, str, int]]:
        """The place, name and number of each block or set that is not empty."""
        names = self._names(f"{kind}_names")
        has_numbers = f"{kind}_prop1" in self._variables
        numbers = self._read(f"{kind}_prop1", np.int64).tolist() if has_numbers else []
        found = (re.fullmatch(rf"{stem}(\d+)", name) for name in self._variables)
        for index in sorted(int(match[1]) for match in found if match):
            number = numbers[index - 1] if has_numbers else index
            yield index, "".join(names[index - 1 : index]) or f"{word}_{number}", number

    def _add(self, dimension: int, block: Elements) -> Indices:
        self._blocks[dimension].append(block)
        self._counts[dimension] += len(block)
        return np.arange(self._counts[dimension] - len(block), self._counts[dimension])

    def _add_blocks(self) -> list[_Block]:
        has_map = "elem_num_map" in self._variables
        numbers = self._read("elem_num_map", np.int64) if has_map else None
        blocks, start = [], 0
        for index, name, number in self._listed("eb", "connect", "block"):
            variable, nodes = self._variables[f"connect{index}"], self._nodes(f"connect{index}")
            is_modern = isinstance(variable, h5py.Dataset)
            attributes = variable.attrs if is_modern else vars(variable)
            kind = _text(attributes["elem_type"]).upper()
            if kind[:3] not in _SHAPES:
                raise InputError(
                    f"The block {name} of {self._path} has elements of the type {kind}, which is "
                    "not read."
                )
            dimension, count = _SHAPES[kind[:3]]
            if kind[:3] == "SHE":
                dimension, count = {2: (1, 2), 3: (2, 3), 6: (2, 3)}.get(nodes.shape[1], (2, 4))
            corners, places = nodes[:, np.arange(count)], np.arange(start, start + len(nodes))
            own = places + 1 if numbers is None else numbers[places]
            rows = self._add(dimension, Elements(corners, own, self._arrays(index, len(nodes))))
            self._sets.append(NamedSet(name, number, dimension, rows))
            blocks.append(_Block(dimension, corners, rows, self._first_edge(kind)))
            start += len(nodes)
        return blocks

    def _arrays(self, block: int, count: int) -> dict[str, Floats]:
        arrays = {}
        if f"attrib{block}" in self._variables:
            names = self._names(f"attrib_name{block}")
            for index, values in enumerate(self._read(f"attrib{block}", float).T):
                arrays["".join(names[index : index + 1]) or f"attribute_{index + 1}"] = values
        for index, name in enumerate(self._names("name_elem_var"), 1):
            variable = self._variables.get(f"vals_elem_var{index}eb{block}")
            if variable is not None and variable.shape[0]:
                arrays[name] = np.array(variable[variable.shape[0] - 1], dtype=float)
        return {name: values.reshape(count, 1) for name, values in arrays.items()}

    def _first_edge(self, kind: str) -> int:
        """Sides 1 and 2 of a shell are its two faces, so its edges start at 3.

        A triangle in a file with three coordinates is a shell too, but not to every writer.
        """
        if kind.startswith("TRI") and "SHELL" not in kind and self._is_solid:
            found = [name for name in self._variables if name.startswith("side_ss")]
            return 3 if all((self._read(name, np.int64) > 2).all() for name in found) else 1
        return 3 if "SHELL" in kind else 1

    def _add_side_sets(self, blocks: list[_Block]) -> None:
        top = max((block.dimension for block in blocks), default=0)
        starts = np.cumsum([0, *(len(block.rows) for block in blocks)])
        for index, name, number in self._listed("ss", "elem_ss", "sideset"):
            owners = self._read(f"elem_ss{index}", np.int64) - 1
            sides = self._read(f"side_ss{index}", np.int64)
            if len(owners) and not 0 <= owners.min() <= owners.max() < starts[-1]:
                raise ValueError(f"the side set {name} names an element that does not exist")
            places = np.searchsorted(starts, owners, side="right") - 1
            members = [np.empty(0, dtype=np.int64)]
            for place in np.unique(places):
                block, chosen = blocks[place], owners[places == place] - starts[place]
                if block.dimension == top - 1:  # among solids, the side of a shell is the shell
                    members.append(block.rows[chosen])
                elif block.dimension == top > 1:
                    faces = _faces(name, block, chosen, sides[places == place])
                    members.append(self._add(top - 1, Elements(faces, np.zeros(len(faces), int))))
            self._sets.append(NamedSet(name, number, top - 1, np.concatenate(members)))


def _faces(name: str, block: _Block, elements: Indices, sides: Indices) -> Indices:
    table = dict(enumerate(_SIDES[block.dimension, block.corners.shape[1]].split(), block.first))
    faces = np.full((len(sides), 2 * block.dimension - 2), -1)
    for side in np.unique(sides):
        if side not in table:
            raise ValueError(f"the side set {name} has a side {side}, which bounds no cell")
        local = [int(digit) - 1 for digit in table[side]]
        faces[sides == side, : len(local)] = block.corners[elements[sides == side]][:, local]
    return faces
