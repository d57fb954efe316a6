"""checkpoint.h5: the state of a run in rows that do not depend on the partition."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._output.folder import Folder, sync
from pmfrac._output.formats import CHECKPOINT, FORMAT_VERSION, require_known_format
from pmfrac._output.layout import Parts
from pmfrac._output.parted_draft import CHECKSUMS, checksum, new_draft, remove_unused_parts
from pmfrac._output.parts import PartedArray, even_bounds
from pmfrac._output.readers import open_hdf5
from pmfrac._parallel.blocks import Blocks
from pmfrac._parallel.collective import Rows
from pmfrac._records import SavedState

_MEND = "Put back a good copy, or run without -restart."


def write_checkpoint(
    folder: Folder, state: SavedState, results: dict[str, Any], layout: Parts | None
) -> None:
    """Replace the checkpoint. `results` says, on rank 0, how far the result files reach."""

    def describe(file: Any) -> None:
        header = {
            "mesh_fingerprint": state.mesh_fingerprint,
            "shapes": _shapes(state),
            "scalars": state.scalars,
            "results": results,
        }
        if layout is not None:
            header["layout"] = layout.name
        file["header"] = json.dumps(header, default=lambda value: value.tolist())

    def publish() -> None:
        sync(folder.path)  # the results reach the disk before the checkpoint that counts on them
        folder.publish(CHECKPOINT)
        sync(folder.path)
        remove_unused_parts(folder, CHECKPOINT, draft.parts)

    with new_draft(folder, CHECKPOINT, layout, "state") as draft:
        draft.edit(describe)
        for name, (rows, values) in sorted(state.arrays.items()):
            draft.write_rows("arrays", rows, {name: values}, checksum=True)
    folder.on_root(publish)


def read_header(folder: Folder) -> dict[str, Any]:
    """On rank 0: read all of the checkpoint but its arrays."""
    with _opened(folder.path / CHECKPOINT) as file:
        header: dict[str, Any] = json.loads(file["header"][()])
        header["has_parts"] = bool(file.attrs["format_version"] > FORMAT_VERSION)
    header.setdefault("layout", "parallel" if header["has_parts"] else "single")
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

    def find(name: str) -> tuple[PartedArray, Indices] | None:
        with _opened(path) as file:
            array = PartedArray.of(file["arrays"][name], folder.path)
            return None if array is None else (array, file[f"{CHECKSUMS}/arrays/{name}"][()])

    for name, (rows, values) in sorted(state.arrays.items()):
        if found := header["has_parts"] and folder.on_root(partial(find, name)):
            try:
                _read_parts(folder, *found, rows, values)
            except InputError as error:
                raise InputError(f"The checkpoint {path} is not whole. {error} {_MEND}") from None
        else:
            rows.scatter(partial(read, name), values)
    return header


def _read_parts(
    folder: Folder, array: PartedArray, checksums: Indices, rows: Rows, into: Floats
) -> None:
    """Share the checked ranges of rows among the ranks, which read them and pass them on."""
    shares = even_bounds(len(checksums), rows.comm.size)
    own = checksums[slice(*shares[rows.comm.rank :][:2])]

    def read() -> Floats:
        block = array.read(blocks.start, blocks.stop)
        for start, stop, expected in own:
            if checksum(block[start - blocks.start : stop - blocks.start]) != expected:
                raise InputError(f"Its {array.name} is damaged in {folder.path / array.parts}.")
        return block

    blocks = Blocks(rows, np.append(checksums[:, 0], rows.total)[shares])
    blocks.deal(folder.on_all(read), into)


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
            f"The checkpoint {path} is damaged or unreadable ({error}). {_MEND}"
        ) from None
