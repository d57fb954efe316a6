"""Write the mesh of a box as a .msh file of format 4.1."""

import tempfile
from pathlib import Path

import numpy as np

from pmfrac._errors import InputError
from pmfrac._gmsh import gmsh_session, raise_logged_error
from pmfrac._mesh.serial import SerialMesh

SIDES = {
    2: ("left", "right", "bottom", "top"),
    3: ("left", "right", "front", "back", "bottom", "top"),
}
RESERVED_NAMES = ("rock", "fractures", *SIDES[3])
_GMSH_SIMPLEX_TYPES = {1: 1, 2: 2, 3: 4}


def check_destination(path: Path, overwrite: bool) -> None:
    if path.suffix != ".msh":
        raise InputError(f"The output {path} must end in .msh.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist.")
    if not overwrite and (path.exists() or path.is_symlink()):
        raise InputError(f"{path} exists. Choose another --output, or replace it with --force.")


def write_mesh(mesh: SerialMesh, path: Path, groups: str, overwrite: bool) -> None:
    """`mesh.groups` are the sides, then the fractures. The file appears whole or not at all."""
    dimension = mesh.dimension
    side_count = len(SIDES[dimension])
    options = {"Mesh.MshFileVersion": 4.1, "Mesh.Binary": 0, "Mesh.SaveAll": 0}
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".mesher-") as folder:
        draft = Path(folder, "mesh.msh")
        with gmsh_session(f"Cannot write {path}", options) as gmsh:
            model = gmsh.model
            rock = model.addDiscreteEntity(dimension)
            coordinates = np.pad(mesh.points, ((0, 0), (0, 3 - dimension))).ravel()
            model.mesh.addNodes(dimension, rock, np.arange(len(mesh.points)) + 1, coordinates)
            cell_type, face_type = (_GMSH_SIMPLEX_TYPES[d] for d in (dimension, dimension - 1))
            model.mesh.addElementsByType(rock, cell_type, [], mesh.cells.ravel() + 1)
            model.addPhysicalGroup(dimension, [rock], name="rock")
            entities = [model.addDiscreteEntity(dimension - 1) for _ in mesh.groups]
            for index, (entity, group) in enumerate(zip(entities, mesh.groups, strict=True)):
                model.mesh.addElementsByType(entity, face_type, [], group.members.ravel() + 1)
                if index < side_count or groups != "all":
                    model.addPhysicalGroup(dimension - 1, [entity], name=group.name)
            if groups != "each" and entities[side_count:]:
                model.addPhysicalGroup(dimension - 1, entities[side_count:], name="fractures")
            gmsh.write(str(draft))
            raise_logged_error(gmsh)
        # Gmsh does not report a failed write.
        with draft.open("rb") as file:
            file.seek(max(0, draft.stat().st_size - 32))
            if b"$EndElements" not in file.read():
                raise InputError(f"Cannot write all of {path}. Is the disk full?")
        check_destination(path, overwrite)
        draft.replace(path)
