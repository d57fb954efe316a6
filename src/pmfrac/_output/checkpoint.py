"""checkpoint.h5: the state of a run in rows that do not depend on the partition."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from pmfrac._arrays import Floats
from pmfrac._errors import InputError
from pmfrac._output.folder import Folder, sync
from pmfrac._output.formats import CHECKPOINT, require_known_format
from pmfrac._output.hdf5_draft import Hdf5Draft
from pmfrac._output.readers import open_hdf5
from pmfrac._records import SavedState


def write_checkpoint(folder: Folder, state: SavedState, results: dict[str, Any]) -> None:
    """Replace the checkpoint. `results` says, on rank 0, how far the result files reach."""

    def describe(file: Any) -> None:
        header = {
            "mesh_fingerprint": state.mesh_fingerprint,
            "shapes": _shapes(state),
            "scalars": state.scalars,
            "results": results,
        }
        file["header"] = json.dumps(header, default=lambda value: value.tolist())

    def publish() -> None:
        sync(folder.path)  # the results reach the disk before the checkpoint that counts on them
        folder.publish(CHECKPOINT)
        sync(folder.path)

    with Hdf5Draft(folder, CHECKPOINT) as draft:
        draft.edit(describe)
        for name, (rows, values) in sorted(state.arrays.items()):
            draft.write_rows("arrays", rows, {name: values}, checksum=True)
    folder.on_root(publish)


def read_header(folder: Folder) -> dict[str, Any]:
    """On rank 0: read all of the checkpoint but its arrays."""
    with _opened(folder.path / CHECKPOINT) as file:
        header: dict[str, Any] = json.loads(file["header"][()])
    return header


def read_checkpoint(folder: Folder, state: SavedState) -> dict[str, Any]:
    """Fill the state's arrays and return the header, or refuse another case's checkpoint."""
    path = folder.path / CHECKPOINT
    header = folder.on_root(lambda: read_header(folder))
    advice = "Restart with the case that wrote it, or run without -restart."
    if header["mesh_fingerprint"] != state.mesh_fingerprint:
        raise InputError(
            f"The checkpoint {path} is for another mesh, refinement or set of fractures. {advice}"
        )
    stored, needed = header["shapes"], _shapes(state)
    differing = sorted(name for name in stored | needed if stored.get(name) != needed.get(name))
    if differing:
        more = f" and {len(differing) - 3} more arrays" * (len(differing) > 3)
        raise InputError(
            f"The checkpoint {path} is for other physics or another discretisation: "
            f"it differs from this run in {', '.join(differing[:3])}{more}. {advice}"
        )

    def read(name: str, start: int, stop: int) -> Floats:
        with _opened(path) as file:
            piece: Floats = file["arrays"][name][start:stop]
        return piece

    for name, (rows, values) in sorted(state.arrays.items()):
        rows.scatter(partial(read, name), values)
    return header


def _shapes(state: SavedState) -> dict[str, list[int]]:
    return {name: [rows.total, *values.shape[1:]] for name, (rows, values) in state.arrays.items()}


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    if not path.exists():
        raise InputError(
            f"-restart found no checkpoint in {path.parent}. "
            "Give the earlier run's -output_dir, or run without -restart."
        )
    try:
        with open_hdf5(path) as file:
            require_known_format(path, file.attrs.get("format_version"))
            yield file
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(
            f"The checkpoint {path} is damaged or unreadable ({error}). "
            "Put back a good copy, or run without -restart."
        ) from None
