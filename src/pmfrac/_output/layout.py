"""Who writes a run's arrays: rank 0 into one file, or many ranks into parts."""

import uuid
from dataclasses import dataclass
from typing import Protocol

import h5py

from pmfrac._errors import InputError
from pmfrac._output.folder import Folder

# A run is large from so many cells on more than so many ranks. Rank 0 then needs seconds an output.
LARGE_CELLS, LARGE_RANKS = 1_000_000, 8


class Wishes(Protocol):
    """The options -output_layout and -output_group."""

    @property
    def layout(self) -> str: ...
    @property
    def group(self) -> int: ...


@dataclass(frozen=True)
class Parts:
    """The first of each `group` of ranks writes: a file of its own, or all one, by MPI-IO."""

    group: int
    is_parallel: bool

    @property
    def name(self) -> str:
        """Its value of -output_layout."""
        return "parallel" if self.is_parallel else "parts"


def choose_layout(
    folder: Folder, wishes: Wishes | None, cells: int, earlier: str | None = None
) -> Parts | None:
    """Give None for single files. `earlier` is the layout of the run to continue. Collective."""
    comm = folder.comm
    if wishes is None:
        return None
    is_large = cells >= LARGE_CELLS and comm.size > LARGE_RANKS
    wanted = wishes.layout
    if wanted == "auto":
        wanted = earlier or ("parallel" if is_large else "single")
    if wanted == "single":
        return None
    has_mpi = comm.allreduce(not h5py.get_config().mpi) == 0
    if wishes.layout == "parallel" and not has_mpi:
        raise InputError(
            "-output_layout parallel needs an h5py that was built with MPI, and this one was not. "
            "Use -output_layout parts."
        )
    if blind := _ranks_without(folder):
        problem = f"{blind} of the {comm.size} ranks cannot see the output folder {folder.path}"
        if wishes.layout != "auto":
            raise InputError(
                f"-output_layout {wishes.layout}: {problem}. Choose an -output_dir on a file "
                "system that the nodes share, or use -output_layout single."
            )
        folder.warn(f"All results passed through rank 0, which is slow: {problem}.")
        return None
    return Parts(wishes.group, has_mpi and wanted == "parallel")


def _ranks_without(folder: Folder) -> int:
    """Count the ranks that do not see a file of rank 0's, as on a disk of their own node."""
    sign = folder.draft(folder.comm.bcast(uuid.uuid4().hex))
    folder.on_root(sign.touch)
    blind: int = folder.comm.allreduce(int(not folder.on_all(sign.exists)))
    folder.on_root(sign.unlink)
    return blind
