"""Write the mesh of a box as a .msh file of format 4.1."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._gmsh import gmsh_session, raise_logged_error
from pmfrac._mesh.serial import SerialMesh

SIDES = {
    2: ("left", "right", "bottom", "top"),
    3: ("left", "right", "front", "back", "bottom", "top"),
}
RESERVED_NAMES = ("rock", "fractures", *SIDES[3])
_GMSH_SIMPLEX_TYPES = {1: 1, 2: 2, 3: 4}


@dataclass(frozen=True)
class FaceData:
    """What the network's file says of each outline, and which faces came from it."""

    origins: Sequence[Indices]  # for each fracture's group, the outline of each face
    sets: Sequence[str]
    values: Mapping[str, Floats]


def check_destination(path: Path, overwrite: bool) -> None:
    if path.suffix != ".msh":
        raise InputError(f"The output {path} must end in .msh.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist.")
    if not overwrite and (path.exists() or path.is_symlink()):
        raise InputError(f"{path} exists. Choose another --output, or replace it with --force.")


def write_mesh(mesh: SerialMesh, data: FaceData, path: Path, groups: str, overwrite: bool) -> None:
    """`mesh.groups` are the sides, then the fractures. The file appears whole or not at all."""
    dimension = mesh.dimension
    options = {"Mesh.MshFileVersion": 4.1, "Mesh.Binary": 0, "Mesh.SaveAll": 0}
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".mesher-") as folder:
        draft = Path(folder, "mesh.msh")
        with gmsh_session(f"Cannot write {path}", options) as gmsh:
            model = gmsh.model
            rock = model.addDiscreteEntity(dimension)
            coordinates = np.pad(mesh.points, ((0, 0), (0, 3 - dimension))).ravel()
            model.mesh.addNodes(dimension, rock, np.arange(len(mesh.points)) + 1, coordinates)
            cell_type = _GMSH_SIMPLEX_TYPES[dimension]
            model.mesh.addElementsByType(rock, cell_type, [], mesh.cells.ravel() + 1)
            model.addPhysicalGroup(dimension, [rock], name="rock")
            elements, origins = _add_faces(model, mesh, data, groups)
            gmsh.write(str(draft))
            raise_logged_error(gmsh)
        # Gmsh does not report a failed write.
        with draft.open("rb") as file:
            file.seek(max(0, draft.stat().st_size - 32))
            if b"$EndElements" not in file.read():
                raise InputError(f"Cannot write all of {path}. Is the disk full?")
        with draft.open("a", encoding="utf-8") as text:
            for name, values in data.values.items():
                text.write(_view(name, elements, values[origins]))
        check_destination(path, overwrite)
        draft.replace(path)


def _add_faces(
    model: Any, mesh: SerialMesh, data: FaceData, groups: str
) -> tuple[Indices, Indices]:
    """Add the sides and fractures, and give the number and the outline of each fracture face."""
    dimension = mesh.dimension - 1
    face_type, side_count = _GMSH_SIMPLEX_TYPES[dimension], len(SIDES[mesh.dimension])

    def add_entity(faces: Indices) -> int:
        entity: int = model.addDiscreteEntity(dimension)
        model.mesh.addElementsByType(entity, face_type, [], faces.ravel() + 1)
        return entity

    for side in mesh.groups[:side_count]:
        model.addPhysicalGroup(dimension, [add_entity(side.members)], name=side.name)
    set_names, set_numbers = np.unique(data.sets, return_inverse=True)
    sets: dict[str, list[int]] = {name: [] for name in data.sets}
    fractures: list[int] = []
    elements, origins = [np.empty(0, dtype=np.uint64)], [np.empty(0, dtype=int)]
    for group, outlines in zip(mesh.groups[side_count:], data.origins, strict=True):
        entities = []
        for number in np.unique(set_numbers[outlines]):  # a group holds whole entities
            chosen = set_numbers[outlines] == number
            entities.append(add_entity(group.members[chosen]))
            sets[set_names[number]].append(entities[-1])
            elements.append(model.mesh.getElementsByType(face_type, entities[-1])[0])
            origins.append(outlines[chosen])
        if groups != "all":
            model.addPhysicalGroup(dimension, entities, name=group.name)
        fractures += entities
    if groups != "each" and fractures:
        model.addPhysicalGroup(dimension, fractures, name="fractures")
    for name, entities in sets.items():
        if name and entities:
            model.addPhysicalGroup(dimension, entities, name=name)
    return np.concatenate(elements), np.concatenate(origins)


def _view(name: str, elements: Indices, values: Floats) -> str:
    """A scalar at time 0, with no entry for nan. Gmsh's own writer would drop the last digit."""
    given = ~np.isnan(values)
    if not given.any():
        return ""
    rows = zip(elements[given].tolist(), values[given].tolist(), strict=True)
    entries = "".join(f"{element} {value!r}\n" for element, value in rows)
    return f'$ElementData\n1\n"{name}"\n1\n0\n3\n0\n1\n{given.sum()}\n{entries}$EndElementData\n'
