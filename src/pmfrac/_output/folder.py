"""The output folder: its lock, the record of which files are ours, and atomic replacement.

No result file is ever changed under its own name. A draft is completed in a hidden subfolder
and renamed over it, so a process killed at any moment leaves whole files.
"""

import errno
import fcntl
import json
import os
import re
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from mpi4py import MPI

from pmfrac._errors import InputError
from pmfrac._output.formats import CHECK_PICTURE, RUN_FILES, RUN_FOLDERS
from pmfrac._output.readers import has_readers
from pmfrac._parallel.collective import on_root, shared_errors

Value = TypeVar("Value")

# The ranks of a killed mpiexec outlive it for a second or two.
LOCK_WAIT_SECONDS = 3.0


def sync(path: Path) -> None:
    """Put a file's bytes, or a folder's entries, on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # not every file system can
            raise
    finally:
        os.close(descriptor)


def _may_change(path: Path, only_grows: bool) -> bool:
    if path.is_symlink() or path.stat().st_nlink > 1:  # the user has another name for it
        return False
    is_read = has_readers(path)
    return only_grows if is_read is None else not is_read


class Folder:
    """An output folder. `on_root` and `on_all` are collective; the rest is for rank 0."""

    def __init__(
        self, comm: MPI.Comm, path: Path, show: Callable[[str], None] = lambda _: None
    ) -> None:
        self.comm, self._show = comm, show
        self.path = path
        self.private = path / ".pmfrac"
        self.warnings: list[str] = []
        self._lock: BinaryIO | None = None
        # Our files, each with its checksum if it is written whole.
        self._ours: dict[str, int | None] = {}

    def warn(self, text: str) -> None:
        """Show a warning, and keep it for the summary."""
        self.warnings.append(text)
        self._show(text)

    def on_root(self, action: Callable[[], Value]) -> Value:
        """Run `action` on rank 0, and turn a file system's error into a message for all."""
        return on_root(self.comm, lambda: self._explained(action))

    def on_all(self, action: Callable[[], Value]) -> Value:
        """Likewise on every rank, each of which keeps its own result."""
        with shared_errors(self.comm):
            result = self._explained(action)
        return result

    def _explained(self, action: Callable[[], Value]) -> Value:
        try:
            return action()
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                advice = "The disk or your quota is full: free some space, then use -restart."
            else:
                advice = "Mend that, or choose another -output_dir."
            cause = error.strerror or str(error)
            raise InputError(
                f"Cannot write to the output folder {self.path}: {cause}. {advice}"
            ) from None

    def take(self) -> None:
        """Make the folder and lock it. The system drops the lock when the process ends."""
        self.private.mkdir(parents=True, exist_ok=True)
        if not os.access(self.path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        lock = (self.private / "lock").open("ab")
        deadline = time.monotonic() + LOCK_WAIT_SECONDS
        while not self._try_lock(lock):
            if time.monotonic() >= deadline:
                lock.close()
                raise InputError(
                    f"Another run is using the output folder {self.path}. "
                    "Wait for it to end, or choose another -output_dir."
                )
            time.sleep(0.05)
        self._lock = lock
        self._remove_drafts()
        # Without a record nothing counts as ours, which is the safe side.
        with suppress(FileNotFoundError, ValueError, AttributeError):
            record = json.loads((self.private / "files.json").read_bytes())
            self._ours = {name: mark for name, mark in record.items() if "/" not in name}

    def _try_lock(self, lock: BinaryIO) -> bool:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError as error:  # Lustre mounted without flock, for one
            self.warn(
                f"The output folder cannot be locked ({error.strerror}): "
                "nothing keeps a second run out of it."
            )
        return True

    def release(self) -> None:
        """Remove the drafts and unlock, if this rank holds the lock."""
        if self._lock is not None:
            with self._lock, suppress(OSError):
                self._remove_drafts()
            self._lock = None

    def _remove_drafts(self) -> None:
        for path in self.private.iterdir():
            if path.suffix in (".draft", ".replaced"):
                path.unlink()

    def run_files(self) -> list[str]:
        """List the names that a run needs, and those that the last run here wrote."""
        names = dict.fromkeys([*RUN_FILES, *RUN_FOLDERS, *self._ours])
        return [name for name in names if name != CHECK_PICTURE]

    def revoke_claims(self) -> None:
        """Tell other batch jobs that the next checkpoint here is not theirs; see jobs/run.slurm."""
        for claim in self.path.glob(".pmfrac-jobs/*"):
            if claim.name != os.environ.get("PMFRAC_JOB"):
                claim.write_text("revoked\n")

    def move_earlier_run(self) -> str | None:
        """Clear the way for a new run, and say what was moved."""
        present = [name for name in self.run_files() if os.path.lexists(self.path / name)]
        foreign = [name for name in present if name not in self._ours]
        line = None
        if present:
            what = "the earlier results" if len(foreign) < len(present) else ""
            what = " and ".join(filter(None, [what, ", ".join(foreign)]))
            line = f"Moved {what} to {self.move_aside(present)}"
        self._ours = {name: mark for name, mark in self._ours.items() if name == CHECK_PICTURE}
        self._save_record()
        return line

    def move_aside(self, names: list[str]) -> Path:
        """Move files to a new previous_NNN, and give that."""
        found = (re.fullmatch(r"previous_([0-9]+)", path.name) for path in self.path.iterdir())
        number = max((int(match[1]) for match in found if match), default=0) + 1
        target = self.path / f"previous_{number:03d}"
        target.mkdir()
        for name in names:
            (self.path / name).rename(target / name)
        return target

    def _is_ours(self, name: str) -> bool:
        if name not in self._ours:
            return False
        path, checksum = self.path / name, self._ours[name]
        return checksum is None or (path.is_file() and zlib.crc32(path.read_bytes()) == checksum)

    def adopt(self, name: str, checksum: int | None = None) -> None:
        """Record a file as ours."""
        if name not in self._ours or self._ours[name] != checksum:
            self._ours[name] = checksum
            self._save_record()

    def _save_record(self) -> None:
        self.draft("files.json").write_text(json.dumps(self._ours))
        self.draft("files.json").replace(self.private / "files.json")

    def remove(self, name: str) -> None:
        """Delete a file if it is ours."""
        if self._is_ours(name):
            (self.path / name).unlink(missing_ok=True)

    def draft(self, name: str) -> Path:
        """Give the place where the next version of a file is prepared."""
        return self.private / f"{name}.draft"

    def publish(self, name: str, checksum: int | None = None) -> None:
        """Replace a file by its draft in one step, moving a user's file out of the way."""
        sync(self.draft(name))
        if os.path.lexists(self.path / name) and not self._is_ours(name):
            target = self.move_aside([name])
            self.warn(f"Moved {name}, which is not as pmfrac wrote it, to {target}")
        self.adopt(name, checksum)
        self.draft(name).replace(self.path / name)

    def swap(self, name: str, only_grows: bool = False) -> bool:
        """Publish a draft, and say whether the replaced file could become the next draft.

        The two copies of a growing file take turns, so each addition is written twice rather
        than the whole file once an addition. But a file must not change under a reader, such as
        a slow `cp`. Where readers cannot be seen, only one that `only_grows` takes another turn.
        """
        replaced = self.private / f"{name}.replaced"
        kept = False
        if self._is_ours(name):
            with suppress(OSError):  # the first version, or a file system without hard links
                os.link(self.path / name, replaced, follow_symlinks=False)
                kept = True
        self.publish(name)
        if kept and not _may_change(replaced, only_grows):
            replaced.unlink()
            kept = False
        if kept:
            replaced.replace(self.draft(name))
        return kept

    def write(self, name: str, content: bytes) -> None:
        """Write a small file whole."""
        self.draft(name).write_bytes(content)
        self.publish(name, zlib.crc32(content))
