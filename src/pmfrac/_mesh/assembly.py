"""From a mesh as its file has it to one of simplices, with its groups and arrays."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._mesh.formats.raw import Elements, NamedSet, RawMesh, require_room
from pmfrac._mesh.joining import JOINED, first_coincident, joined_faces
from pmfrac._mesh.node_sets import groups_of_nodes
from pmfrac._mesh.serial import (
    Arrays,
    Group,
    SerialMesh,
    find_rows,
    format_point,
    number_rows,
    signed_volumes,
)
from pmfrac._mesh.splitting import Split, Splitter

# The tetrahedra that a cell usually gives, by its number of corners.
_TETRAHEDRA = np.array([0, 0, 0, 1, 1, 2, 3, 0, 6])


def assemble(raw: RawMesh, path: Path, join: bool) -> SerialMesh:
    """Split the elements, and with `join` first merge the nodes that coincide."""
    dimension = max((each for each, found in raw.elements.items() if len(found)), default=0)
    if dimension < 2:
        raise InputError(f"The mesh {path} has no cells: only points or lines.")
    rock, rock_rows = _without_repeats(raw.elements[dimension])
    require_room(path, _TETRAHEDRA[(rock.corners >= 0).sum(axis=1)].sum(), "cells when split")
    _check_coordinates(path, raw.points[np.unique(rock.corners[rock.corners >= 0])], dimension)
    node_of = np.append(np.arange(len(raw.points)), -1)
    if join:
        node_of = first_coincident(raw.points, rock.corners)
    splitter = Splitter(raw.points, node_of[rock.corners], dimension)
    split = splitter.split(node_of[rock.corners], dimension)
    if not len(split.parents):
        raise InputError(f"The mesh {path} has only cells whose corners coincide.")

    used = np.unique(split.simplices)
    vertex_of = np.full(len(splitter.points) + 1, -1)
    vertex_of[used] = np.arange(len(used))
    points = np.ascontiguousarray(splitter.points[used, :dimension])
    cells = vertex_of[split.simplices]
    inverted = signed_volumes(points, cells) < 0
    cells[inverted, :2] = cells[inverted, 1::-1]
    quadrilaterals = vertex_of[splitter.quadrilaterals]

    groups, face_arrays = [], None
    for depth, elements in sorted(raw.elements.items()):
        sets = [found for found in raw.sets if found.dimension == depth]
        if depth == dimension:
            groups += [
                Group(found.name, found.number, depth, _parts(split, rock_rows[found.rows]))
                for found in sets
            ]
        elif depth < dimension and (sets or elements.arrays):
            joined = replace(elements, corners=node_of[elements.corners])
            lower, rows = _without_repeats(joined)
            parts = splitter.split(lower.corners, depth)
            groups += [
                _lower_group(
                    found,
                    parts.simplices[_parts(parts, rows[found.rows])],
                    splitter.points,
                    vertex_of,
                    dimension,
                )
                for found in sets
            ]
            if depth == dimension - 1:
                face_arrays = _arrays(lower, parts, vertex_of[parts.simplices])
    mesh = SerialMesh(
        points,
        cells,
        (),
        origins=rock.numbers[split.parents],
        quadrilaterals=quadrilaterals[(quadrilaterals >= 0).all(axis=1)],
        cell_arrays=_arrays(rock, split, cells),
        face_arrays=face_arrays,
    )
    for found in raw.node_sets:
        vertices = vertex_of[node_of[found.rows]]
        groups += groups_of_nodes(mesh, found.name, found.number, vertices[vertices >= 0])
    notes = _notes(rock, split, dimension)
    if join:
        before = rock.corners[split.parents]
        faces = joined_faces(mesh, before, vertex_of[node_of[before]])
        groups += [Group(JOINED, -1, dimension - 1, faces)] if len(faces) else []
        nodes = np.unique(rock.corners)
        count = len(nodes) - len(np.unique(node_of[nodes]))
        notes.append(
            f"-mesh_join merged {count:,} nodes into others; the group {JOINED} has the "
            f"{len(faces):,} faces between them."
        )
    return mesh.with_groups(_merged(groups), tuple(notes))


def _without_repeats(elements: Elements) -> tuple[Elements, Indices]:
    """The distinct elements in their first order, and the place of each row among them.

    Format 2.2 repeats an element for each of its groups, and side sets list both sides of a face.
    """
    numbers = number_rows(elements.corners + 1)
    first = np.unique(numbers, return_index=True)[1]
    if len(first) == len(elements):
        return elements, np.arange(len(elements))
    kept = np.sort(first)
    rows = np.searchsorted(kept, first)[numbers]
    arrays = {}
    for name, values in elements.arrays.items():
        given = np.flatnonzero(~np.isnan(values).all(axis=1))[::-1]
        arrays[name] = np.full((len(kept), values.shape[1]), np.nan)
        arrays[name][rows[given]] = values[given]
    return Elements(elements.corners[kept], elements.numbers[kept], arrays), rows


def _parts(split: Split, elements: Indices) -> Indices:
    """The simplices that some elements gave."""
    elements = np.unique(elements)
    starts, stops = (np.searchsorted(split.parents, elements, side) for side in ("left", "right"))
    counts = stops - starts
    return np.asarray(np.repeat(stops - np.cumsum(counts), counts) + np.arange(counts.sum()))


def _lower_group(
    found: NamedSet, nodes: Indices, points: Floats, vertex_of: Indices, dimension: int
) -> Group:
    attached = (vertex_of[nodes] >= 0).all(axis=1)
    detached = points[nodes[~attached], :dimension].mean(axis=1)
    return Group(found.name, found.number, found.dimension, vertex_of[nodes[attached]], detached)


def _arrays(elements: Elements, split: Split, vertices: Indices) -> Arrays | None:
    arrays = {name: found for name, found in elements.arrays.items() if not np.isnan(found).all()}
    attached = (vertices >= 0).all(axis=1)
    return Arrays(vertices[attached], split.parents[attached], arrays) if arrays else None


def _merged(groups: list[Group]) -> tuple[Group, ...]:
    """The same members under each number of a name: a side set and a node set may share one."""
    merged: dict[tuple[str, int], Group] = {}
    for group in groups:
        first = merged.setdefault((group.name, group.dimension), group)
        if first is not group and not group.doubt:
            if group.members.ndim == 1:
                members = np.union1d(first.members, group.members)
            else:
                others = group.members[find_rows(group.members, first.members) < 0]
                members = np.concatenate([first.members, others])
            merged[group.name, group.dimension] = replace(first, members=members)
    numbers = dict.fromkeys((group.name, group.dimension, group.number) for group in groups)
    return tuple(replace(merged[name, depth], number=number) for name, depth, number in numbers)


def _notes(rock: Elements, split: Split, dimension: int) -> list[str]:
    counts = np.bincount(split.parents, minlength=len(rock))
    simplices = "triangles" if dimension == 2 else "tetrahedra"
    notes = []
    if (counts > 1).any():
        notes.append(
            f"{(counts > 1).sum():,} cells are split into {counts[counts > 1].sum():,} "
            f"{simplices}; the field original_cell has their numbers."
        )
    if (counts == 0).any():
        notes.append(f"{(counts == 0).sum():,} cells are left out, as their corners coincide.")
    return notes


def _check_coordinates(path: Path, points: Floats, dimension: int) -> None:
    if not np.isfinite(points).all():
        raise InputError(f"The mesh {path} has a node whose coordinates are not finite numbers.")
    extent = np.ptp(points, axis=0)
    if dimension == 2 and extent[2] > 1e-9 * extent.max() + 1e-14 * np.abs(points[:, 2]).max():
        low, high = points[points[:, 2].argmin()], points[points[:, 2].argmax()]
        raise InputError(
            f"The mesh {path} has only surface cells, but they are not in a plane z = constant: it "
            f"has nodes at {format_point(low)} and {format_point(high)}. Draw a 2D case in the "
            "x-y plane; for a 3D case, mesh the volume and put it in a Physical Volume."
        )
