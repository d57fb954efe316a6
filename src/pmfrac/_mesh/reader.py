"""Read a gmsh script (.geo) or mesh (.msh) into a SerialMesh."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._gmsh import gmsh_session, raise_logged_error
from pmfrac._mesh.serial import Group, SerialMesh, format_point, number_rows, signed_volumes

_SIMPLICES = ("Point", "Line", "Triangle", "Tetrahedron")

# The entities of each physical group, by (dimension, number).
_Physicals = dict[tuple[int, int], list[int]]


def read_mesh(path: str | os.PathLike[str]) -> SerialMesh:
    """Mesh a .geo file, or read a .msh file. Elements of higher order lose their extra nodes."""
    path = Path(path)
    readers = {".geo": _read_script, ".msh": _read_msh}
    if path.suffix.lower() not in readers:
        raise InputError(f"The mesh {path} must be a gmsh .geo or .msh file.")
    if not path.is_file():
        raise InputError(f"The mesh file {path} does not exist.")
    try:
        return readers[path.suffix.lower()](path)
    except OSError as error:
        raise InputError(f"Cannot read the mesh {path}: {error.strerror}.") from None


def _read_script(path: Path) -> SerialMesh:
    _refuse_exit(path, set())
    with gmsh_session(f"Cannot mesh {path}") as gmsh:
        # Unlike `open`, this does not also run the settings that gmsh saves in NAME.geo.opt.
        gmsh.parser.parse(str(path))
        raise_logged_error(gmsh)
        gmsh.model.occ.synchronize()
        gmsh.model.geo.synchronize()
        dimension = max((entity[0] for entity in gmsh.model.getEntities()), default=0)
        # A script may have meshed itself, and then refined or optimised the result.
        if dimension >= 2 and not len(gmsh.model.mesh.getElementTypes(dimension)):
            gmsh.model.mesh.generate(dimension)
        raise_logged_error(gmsh)
        physicals = _physical_groups(gmsh)
        # The rock is what gmsh would save, except that with no such group it would save no cell.
        rock = {tag for key, tags in physicals.items() if key[0] == dimension for tag in tags}
        save_all = gmsh.option.getNumber("Mesh.SaveAll") or not rock
        return _extract(gmsh, path, physicals, None if save_all else sorted(rock))


def _refuse_exit(path: Path, seen: set[Path]) -> None:
    """Gmsh obeys `Exit` by ending the whole process, with status 0 and no message."""
    seen.add(path.resolve())
    text = path.read_bytes().decode("utf-8", errors="replace")
    tokens = r'//[^\n]*|/\*.*?\*/|\b(?:Include|Merge)\s*"([^"]*\.geo)"|"[^"]*"|\b(Exit)\b'
    for match in re.finditer(tokens, text, re.DOTALL):
        if match[2]:
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(f"{path}, line {line}: 'Exit' would end the run. Remove it.")
        included = path.parent / (match[1] or "")
        if included.is_file() and included.resolve() not in seen:
            _refuse_exit(included, seen)


def _read_msh(path: Path) -> SerialMesh:
    with path.open("rb") as file:
        header = re.match(rb"\$MeshFormat\s+([24])[.\s]", file.read(64))
        file.seek(max(0, path.stat().st_size - 4096))
        complete = re.search(rb"\$End\w+\s*\Z", file.read())
    # Gmsh goes by the content, and runs as a script whatever it does not recognise.
    if not header:
        raise InputError(
            f"{path} is not a gmsh mesh of format 2.2 or 4.1: it must start with $MeshFormat."
        )
    if not complete:
        raise InputError(f"The mesh {path} is cut short: its last section has no end.")
    # Format 2.2 gives each element a group, but gmsh keeps groups by entity, and so would mix up
    # those of a converter that writes one entity for all. Have it take the groups as entities.
    by_element = header[1] == b"2"
    options = {"Mesh.SwitchElementTags": by_element, "Mesh.PartitionConvertMsh2": False}
    with (
        tempfile.TemporaryDirectory() as folder,
        gmsh_session(f"Cannot read the mesh {path}", options) as gmsh,
    ):
        # Under another name, since gmsh would also run a script NAME.msh.opt beside the file.
        link = Path(folder, "mesh.msh")
        link.symlink_to(path.resolve())
        gmsh.merge(str(link))
        raise_logged_error(gmsh)
        if by_element:
            physicals = {key: [key[1]] for key in gmsh.model.getEntities() if key[1] != 0}
        else:
            if gmsh.model.getNumberOfPartitions():
                gmsh.model.mesh.unpartition()
            physicals = _physical_groups(gmsh)
        return _extract(gmsh, path, physicals, None)


def model_mesh(gmsh: Any, path: Path) -> SerialMesh:
    """The whole mesh of gmsh's current model; `path` names it in messages."""
    return _extract(gmsh, path, _physical_groups(gmsh), None)


def _physical_groups(gmsh: Any) -> _Physicals:
    return {
        key: list(gmsh.model.getEntitiesForPhysicalGroup(*key))
        for key in gmsh.model.getPhysicalGroups()
    }


def _group_name(gmsh: Any, dimension: int, number: int) -> str:
    try:
        name: str = gmsh.model.getPhysicalName(dimension, number)
    except UnicodeDecodeError as error:
        name = error.object.decode("latin-1")
    return name or str(number)


class _Nodes:
    """The model's nodes in the order of their numbers, which may have gaps."""

    def __init__(self, gmsh: Any) -> None:
        tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
        order = np.argsort(tags)
        self.tags: Indices = tags[order]
        self.points: Floats = coordinates.reshape(-1, 3)[order]


def _elements(
    gmsh: Any, nodes: _Nodes, dimension: int, entity: int
) -> tuple[Indices, dict[str, Floats]]:
    """The corners of an entity's simplices, and the centres of its other elements by shape."""
    simplices = [np.empty((0, dimension + 1), dtype=np.int64)]
    others = {}
    kinds, _, connectivities = gmsh.model.mesh.getElements(dimension, entity)
    for kind, tags in zip(kinds, connectivities, strict=True):
        name, _, _, count, _, corner_count = gmsh.model.mesh.getElementProperties(kind)
        corners = np.searchsorted(nodes.tags, tags.reshape(-1, count)[:, :corner_count])
        shape = name.split()[0]
        if shape in _SIMPLICES:
            simplices.append(corners)
        else:
            others[shape.lower()] = nodes.points[corners].mean(axis=1)
    return np.concatenate(simplices), others


def _without_repeats(rows: Indices) -> tuple[Indices, Indices]:
    """The distinct simplices in their first order, and the place of each row among them."""
    numbers = number_rows(rows)
    first = np.unique(numbers, return_index=True)[1]
    kept = np.sort(first)
    return rows[kept], np.searchsorted(kept, first)[numbers]


def _extract(gmsh: Any, path: Path, physicals: _Physicals, rock: list[int] | None) -> SerialMesh:
    """The current model's mesh, with the cells of the entities `rock`, or of all."""
    dimension = next((d for d in (3, 2) if len(gmsh.model.mesh.getElementTypes(d))), None)
    if dimension is None:
        raise InputError(
            f"The mesh {path} has no triangles or tetrahedra. Gmsh saves only the elements of "
            "physical groups: mesh the rock, and put it in a Physical Surface or Physical Volume."
        )
    nodes = _Nodes(gmsh)
    rock = rock or [tag for _, tag in gmsh.model.getEntities(dimension)]
    blocks = [_rock_cells(gmsh, path, nodes, dimension, entity) for entity in rock]
    # Format 2.2 repeats an element for each of its groups.
    cells, cell_numbers = _without_repeats(np.concatenate(blocks))
    ends = np.cumsum([len(block) for block in blocks])
    cells_of = dict(zip(rock, np.split(cell_numbers, ends[:-1]), strict=True))

    used = np.unique(cells)
    vertex_of = np.full(len(nodes.tags), -1)
    vertex_of[used] = np.arange(len(used))
    points = _coordinates(path, nodes.points[used], dimension)
    cells = vertex_of[cells]
    inverted = signed_volumes(points, cells) < 0
    cells[inverted, :2] = cells[inverted, 1::-1]

    groups = []
    for (group_dimension, number), entities in sorted(physicals.items()):
        if group_dimension > dimension or not entities:
            continue
        detached = [np.empty((0, 3))]
        if group_dimension == dimension:
            members = np.unique(np.concatenate([cells_of[entity] for entity in entities]))
        else:
            parts = [_elements(gmsh, nodes, group_dimension, entity) for entity in entities]
            rows = _without_repeats(np.concatenate([simplices for simplices, _ in parts]))[0]
            attached = (vertex_of[rows] >= 0).all(axis=1)
            members = vertex_of[rows[attached]]
            detached.append(nodes.points[rows[~attached]].mean(axis=1))
            detached += [centres for _, others in parts for centres in others.values()]
        name = _group_name(gmsh, group_dimension, number)
        centres = np.concatenate(detached)[:, :dimension]
        groups.append(Group(name, int(number), group_dimension, members, centres))
    return SerialMesh(points, cells, tuple(groups))


def _rock_cells(gmsh: Any, path: Path, nodes: _Nodes, dimension: int, entity: int) -> Indices:
    simplices, others = _elements(gmsh, nodes, dimension, entity)
    if others:
        shapes = " and ".join(others)
        position = format_point(next(iter(others.values()))[0, :dimension])
        raise InputError(
            f"The mesh {path} has {shapes} cells, one at {position}; only triangles and "
            "tetrahedra are supported. Mesh it again without Recombine, Mesh.RecombineAll "
            "and Mesh.SubdivisionAlgorithm."
        )
    return simplices


def _coordinates(path: Path, points: Floats, dimension: int) -> Floats:
    if not np.isfinite(points).all():
        raise InputError(f"The mesh {path} has a node whose coordinates are not finite numbers.")
    extent = np.ptp(points, axis=0)
    if dimension == 2 and extent[2] > 1e-9 * extent.max() + 1e-14 * np.abs(points[:, 2]).max():
        low, high = points[points[:, 2].argmin()], points[points[:, 2].argmax()]
        raise InputError(
            f"The mesh {path} has only triangles, but they are not in a plane z = constant: it "
            f"has nodes at {format_point(low)} and {format_point(high)}. Draw a 2D case in the "
            "x-y plane; for a 3D case, mesh the volume and put it in a Physical Volume."
        )
    return np.ascontiguousarray(points[:, :dimension])
