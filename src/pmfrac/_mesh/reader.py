"""Read a mesh file of any kind into a SerialMesh."""

import os
from pathlib import Path
from typing import Any

from pmfrac._errors import InputError
from pmfrac._mesh.assembly import assemble
from pmfrac._mesh.formats import worker
from pmfrac._mesh.formats.gmsh_files import read_model, read_msh
from pmfrac._mesh.formats.raw import RawMesh
from pmfrac._mesh.serial import SerialMesh


def _read_exodus(path: Path) -> RawMesh:
    from pmfrac._mesh.formats.exodus import read_exodus  # scipy.io is slow to import

    return read_exodus(path)


_READERS = {
    ".msh": read_msh,
    **dict.fromkeys(worker.READERS, worker.read_apart),
    **dict.fromkeys((".exo", ".e", ".ex2", ".exii", ".g", ".gen"), _read_exodus),
}


def read_mesh(path: str | os.PathLike[str], join: bool = False) -> SerialMesh:
    """Read or mesh a file. With `join`, nodes that coincide become one."""
    path = Path(path)
    if path.suffix.lower() not in _READERS:
        raise InputError(
            f"The mesh {path} must be a gmsh .geo or .msh file, a VTK .vtu, .pvtu or .vtk file, or "
            "an Exodus .exo, .e or .g file."
        )
    if not path.is_file():
        raise InputError(f"The mesh file {path} does not exist.")
    try:
        return assemble(_READERS[path.suffix.lower()](path), path, join)
    except OSError as error:
        raise InputError(f"Cannot read the mesh {path}: {error.strerror}.") from None


def model_mesh(gmsh: Any, path: Path) -> SerialMesh:
    """The whole mesh of gmsh's current model; `path` names it in messages."""
    return assemble(read_model(gmsh, path), path, join=False)
