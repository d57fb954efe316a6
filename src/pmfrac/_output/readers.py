"""Living with other programs that have a result file open."""

import fcntl
import os
import re
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import h5py

# File systems whose every reader goes through this machine's kernel.
_LOCAL = frozenset({"ext2", "ext3", "ext4", "xfs", "btrfs", "f2fs", "zfs", "tmpfs", "overlay"})


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Open for reading. By name, HDF5 would refuse a file that this process has open otherwise."""
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file


def has_readers(path: Path) -> bool | None:
    """Whether any process has the file open; None where the system cannot tell."""
    if not hasattr(fcntl, "F_SETLEASE") or not _is_local(path.parent.resolve()):
        return None
    descriptor = os.open(path, os.O_RDONLY)
    try:
        # Only a file's sole user gets a lease. A reader who comes meanwhile would kill us by SIGIO.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_WRLCK)
    except BlockingIOError:
        return True
    except OSError:
        return None
    finally:
        os.close(descriptor)  # which ends the lease
    return False


@cache
def _is_local(folder: Path) -> bool:
    try:
        lines = os.fsdecode(Path("/proc/self/mounts").read_bytes()).split("\n")
    except OSError:
        return False
    kinds = {
        Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), fields[1])): fields[2]
        for line in lines
        if len(fields := line.split(" ")) > 2
    }
    return next((kinds[each] for each in (folder, *folder.parents) if each in kinds), "") in _LOCAL
