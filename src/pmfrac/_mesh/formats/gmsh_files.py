"""Gmsh's scripts (.geo) and meshes (.msh)."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._gmsh import gmsh_session, raise_logged_error
from pmfrac._mesh.formats.raw import Elements, NamedSet, RawMesh, stacked

_SHAPES = "Point Line Triangle Quadrilateral Tetrahedron Pyramid Prism Hexahedron"

# The entities of each physical group, by (dimension, number).
_Physicals = dict[tuple[int, int], list[int]]
# The element numbers and the values of each $ElementData view, by name.
_Views = dict[str, tuple[Indices, Floats]]


def mesh_script(path: Path) -> RawMesh:
    """Run a script and mesh it. Gmsh never forgets its macros, so give it a process of its own."""
    _refuse_exit(path, set())
    with gmsh_session(f"Cannot mesh {path}") as gmsh:
        _run_script(gmsh, path)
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
        mesh = _extract(gmsh, path, physicals, None if save_all else sorted(rock), {})
        # Gmsh itself applies this only as it saves.
        return replace(mesh, points=mesh.points * gmsh.option.getNumber("Mesh.ScalingFactor"))


def _run_script(gmsh: Any, path: Path) -> None:
    """Unlike `open`, `parse` does not also run the settings that gmsh saves in NAME.geo.opt."""
    last_line = path.read_bytes().rpartition(b"\n")[2]
    if last_line.count(b";") < 2:
        gmsh.parser.parse(str(path))
        return
    # Of a last line with no line end gmsh runs only one command, unless the file is included.
    with tempfile.TemporaryDirectory() as folder:
        outer = Path(folder, path.name)
        outer.write_bytes(b'Include "' + bytes(path.absolute()) + b'";\n')
        gmsh.parser.parse(str(outer))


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


def read_msh(path: Path) -> RawMesh:
    """Read format 2.2 or 4.1, as data only."""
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
        callers_views = list(gmsh.view.getTags())
        gmsh.merge(str(link))
        raise_logged_error(gmsh)
        views = _views(gmsh, callers_views)
        if by_element:
            physicals = {key: [key[1]] for key in gmsh.model.getEntities() if key[1] != 0}
        else:
            if gmsh.model.getNumberOfPartitions():
                gmsh.model.mesh.unpartition()
            physicals = _physical_groups(gmsh)
        return _extract(gmsh, path, physicals, None, views)


def read_model(gmsh: Any, path: Path) -> RawMesh:
    """The whole mesh of gmsh's current model; `path` names it in messages."""
    return _extract(gmsh, path, _physical_groups(gmsh), None, {})


def _physical_groups(gmsh: Any) -> _Physicals:
    return {
        key: list(gmsh.model.getEntitiesForPhysicalGroup(*key))
        for key in gmsh.model.getPhysicalGroups()
    }


def _name(read: Any, *arguments: Any) -> str:
    try:
        return str(read(*arguments))
    except UnicodeDecodeError as error:
        return error.object.decode("latin-1")


def _views(gmsh: Any, others: list[int]) -> _Views:
    """Take the last step of each view of element data."""
    views = {}
    for tag in gmsh.view.getTags():
        if tag in others:
            continue
        last = int(gmsh.view.option.getNumber(tag, "NbTimeStep")) - 1
        kind, numbers, values, _, width = gmsh.view.getHomogeneousModelData(tag, last)
        if kind == "ElementData" and len(numbers):
            order = np.argsort(numbers)
            name = _name(gmsh.view.option.getString, tag, "Name")
            views[name] = numbers[order].astype(np.int64), values.reshape(-1, width)[order]
        gmsh.view.remove(tag)  # a session that we borrow would keep it
    return views


def _extract(
    gmsh: Any, path: Path, physicals: _Physicals, rock: list[int] | None, views: _Views
) -> RawMesh:
    """The current model's mesh, with the cells of the entities `rock`, or of all."""
    top = next((d for d in (3, 2) if len(gmsh.model.mesh.getElementTypes(d))), None)
    if top is None:
        raise InputError(
            f"The mesh {path} has no triangles or tetrahedra, nor other cells. Gmsh saves only the "
            "elements of physical groups: mesh the rock, and put it in a Physical Surface or "
            "Physical Volume."
        )
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(tags)
    tags = tags[order]
    elements, sets = {}, []
    for dimension in range(top + 1):
        groups = {key[1]: found for key, found in sorted(physicals.items()) if key[0] == dimension}
        entities = sorted({entity for found in groups.values() for entity in found})
        if dimension == top or (views and dimension == top - 1):
            everything = [tag for _, tag in gmsh.model.getEntities(dimension)]
            entities = rock if rock and dimension == top else everything
        blocks = [_elements(gmsh, path, tags, dimension, entity) for entity in entities]
        elements[dimension] = _with_views(stacked(blocks, dimension), views)
        ends = np.cumsum([0, *map(len, blocks)])
        rows = dict(zip(entities, map(np.arange, ends, ends[1:]), strict=True))
        for number, found in groups.items():
            if found:
                name = _name(gmsh.model.getPhysicalName, dimension, number) or str(number)
                members = np.concatenate([rows[entity] for entity in found])
                sets.append(NamedSet(name, int(number), dimension, members))
    return RawMesh(coordinates.reshape(-1, 3)[order], elements, sets)


def _elements(gmsh: Any, path: Path, nodes: Indices, dimension: int, entity: int) -> Elements:
    """An entity's elements, without their nodes of higher order."""
    blocks = []
    for kind, numbers, tags in zip(*gmsh.model.mesh.getElements(dimension, entity), strict=True):
        name, _, _, count, _, corner_count = gmsh.model.mesh.getElementProperties(kind)
        if name.split()[0] not in _SHAPES.split():
            raise InputError(f"The mesh {path} has elements of the kind {name}, which is not read.")
        corners = np.searchsorted(nodes, tags.reshape(-1, count)[:, :corner_count])
        blocks.append(Elements(corners, numbers))
    return stacked(blocks, dimension)


def _with_views(elements: Elements, views: _Views) -> Elements:
    arrays = {}
    for name, (numbers, values) in views.items():
        places = np.searchsorted(numbers, elements.numbers).clip(max=len(numbers) - 1)
        found = numbers[places] == elements.numbers
        arrays[name] = np.where(found[:, None], values[places], np.nan)
    return replace(elements, arrays=arrays)
