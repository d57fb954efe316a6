"""Finding one run's files again, after later runs have used its folder."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from pmfrac._arrays import Floats
from pmfrac._errors import InputError
from pmfrac._output.formats import HISTORY, RUN_ID, SOLUTION, SUMMARY, output_times
from pmfrac._output.readers import open_hdf5


def read_summary(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / SUMMARY).read_bytes()))
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{folder / SUMMARY} is damaged or unreadable ({error}).") from None


def run_id(file: Any, path: Path) -> str:
    """What tells an open solution.h5 from any other run's. The first release gave it no mark."""
    if RUN_ID in file.attrs:
        return str(file.attrs[RUN_ID])
    status = path.stat()
    return f"{status.st_size} bytes at {status.st_mtime_ns}"


class Whereabouts:
    """The run that is in a folder now."""

    def __init__(self, folder: Path) -> None:
        self._home = self.last_seen = folder
        self._earlier = set(_previous_folders(folder))
        self.summary = read_summary(folder)
        self._history_bytes = _history_bytes(folder)
        self.id: str | None = None
        self.times: Floats | None = None  # all its output times, if it has ended
        with suppress(OSError, KeyError), open_hdf5(folder / SOLUTION) as file:
            self.id = run_id(file, folder / SOLUTION)
            self.times = output_times(file) if self.summary else None

    def find(self) -> Path:
        """The folder that holds the run at this moment."""
        if not self.is_in(self.last_seen):
            # It went to the first folder made since, unless the user has renamed some.
            others = sorted(_previous_folders(self._home), key=self._earlier.__contains__)
            found = next(filter(self.is_in, [*others, self._home]), None)
            if found is None:
                raise InputError(
                    f"The run that these results are of is no longer in {self._home}: its files "
                    "were deleted or replaced. Give each run an -output_dir of its own."
                )
            self.last_seen = found
        return self.last_seen

    def is_in(self, folder: Path) -> bool:
        with suppress(OSError), open_hdf5(folder / SOLUTION) as file:
            if self.id is not None:
                return run_id(file, folder / SOLUTION) == self.id
        if self.summary:
            return read_summary(folder) == self.summary
        return self.id is None and folder == self._home

    def was_continued(self, folder: Path) -> bool:
        """Whether a restart has gone on with the run since it ended."""
        present = read_summary(folder), _history_bytes(folder)
        return bool(self.summary) and present != (self.summary, self._history_bytes)


def _history_bytes(folder: Path) -> int:
    with suppress(OSError):
        return (folder / HISTORY).stat().st_size
    return 0


def _previous_folders(folder: Path) -> list[Path]:
    found = [path for path in folder.glob("previous_*") if re.fullmatch(r"\w+_[0-9]+", path.name)]
    return sorted(found, key=lambda path: (len(path.name), path.name))
