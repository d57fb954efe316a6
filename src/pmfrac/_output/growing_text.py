"""A text file that grows by whole additions and can be taken back to an earlier length."""

import zlib
from collections.abc import Iterator

from pmfrac._errors import InputError
from pmfrac._output.folder import Folder

BLOCK_BYTES = 1 << 22


class GrowingText:
    """For rank 0. What is added shows at the next `publish`."""

    def __init__(self, folder: Folder, name: str) -> None:
        self._folder = folder
        self._name = name
        self._published_size = 0
        self._draft_size = 0
        self._checksum = 0

    def add(self, text: str) -> None:
        """Add to the draft, after whatever it still lacks of the published file."""
        content = text.encode(errors="backslashreplace")
        with self._folder.draft(self._name).open("ab") as draft:
            draft.truncate(self._draft_size)
            draft.writelines(self._blocks(self._draft_size, self._published_size))
            draft.write(content)
        self._draft_size = max(self._draft_size, self._published_size) + len(content)
        self._checksum = zlib.crc32(content, self._checksum)

    def publish(self) -> None:
        """Show all that was added."""
        kept = self._folder.swap(self._name, only_grows=True)
        older_size = self._published_size if kept else 0
        self._published_size, self._draft_size = self._draft_size, older_size

    def mark(self) -> dict[str, int]:
        """Describe the published text, for a checkpoint."""
        return {"bytes": self._published_size, "crc32": self._checksum}

    def starts_as(self, mark: dict[str, int]) -> bool:
        """Say whether the file on disk still begins with the marked text."""
        if (self._folder.path / self._name).stat().st_size < mark["bytes"]:
            return False
        checksum = 0
        for block in self._blocks(0, mark["bytes"]):
            checksum = zlib.crc32(block, checksum)
        return checksum == mark["crc32"]

    def roll_back(self, mark: dict[str, int]) -> None:
        """Drop what came after the mark."""
        self._folder.adopt(self._name)
        self._published_size, self._checksum = mark["bytes"], mark["crc32"]
        self.add("")
        self._folder.publish(self._name)  # the longer file takes no turn: it would have to shrink
        self._draft_size = 0

    def _blocks(self, start: int, stop: int) -> Iterator[bytes]:
        if start >= stop:
            return
        path = self._folder.path / self._name
        with path.open("rb") as file:
            file.seek(start)
            for offset in range(start, stop, BLOCK_BYTES):
                wanted = min(BLOCK_BYTES, stop - offset)
                block = file.read(wanted)
                if len(block) < wanted:
                    raise InputError(f"Another program shortened {path} during the run.")
                yield block
