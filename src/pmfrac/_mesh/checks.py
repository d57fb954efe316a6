"""Refuse a mesh on which the case would fail, or would silently solve another problem."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from pmfrac._arrays import Indices
from pmfrac._errors import InputError
from pmfrac._mesh.serial import (
    GROUP_KINDS,
    Group,
    SerialMesh,
    find_rows,
    format_point,
    longest_edges,
    pairs_within,
    signed_volumes,
    subsimplices,
)

# A cell is flat, and two points coincide, below these fractions of the local mesh size.
_FLAT = 1e-10
_COINCIDENT = 1e-6

_SHARE_NODES = (
    "Make the parts share their points and curves, or join them with Coherence or BooleanFragments."
)


def check_mesh(
    mesh: SerialMesh,
    fractures: Sequence[str],
    axisymmetric: bool,
    boundary_groups: Sequence[tuple[str, int]],
) -> None:
    """Check the cells, the fractures and the (name, dimension) groups that carry a condition."""
    _check_degenerate_cells(mesh)
    _check_overlapping_cells(mesh)
    _check_duplicate_nodes(mesh)
    _check_hanging_nodes(mesh)
    if axisymmetric:
        _check_radius(mesh)
    if fractures:
        _check_fractures(mesh, fractures)
    for name, dimension in boundary_groups:
        if dimension < mesh.dimension:
            _check_boundary_group(mesh, mesh.group(name, dimension))


def _place(mesh: SerialMesh, vertices: Indices) -> str:
    """The centre of these vertices, and the groups that have an element with all of them."""
    names = []
    for group in mesh.groups:
        rows = mesh.cells[group.members] if group.dimension == mesh.dimension else group.members
        if (np.isin(rows, vertices).sum(axis=1) >= len(vertices)).any():
            names.append(f"'{group.name}'")
    groups = f" (in {', '.join(names[:5])})" if names else ""
    return _centre(mesh, vertices) + groups


def _centre(mesh: SerialMesh, vertices: Indices) -> str:
    return format_point(mesh.points[vertices].mean(axis=0))


def _check_degenerate_cells(mesh: SerialMesh) -> None:
    size = longest_edges(mesh.points, mesh.cells)
    thickness = _FLAT * size + mesh.round_off
    flat = signed_volumes(mesh.points, mesh.cells) <= thickness * size ** (mesh.dimension - 1)
    if flat.any():
        measure = "area" if mesh.dimension == 2 else "volume"
        raise InputError(
            f"The mesh has degenerate cells, with no {measure}: {flat.sum()} in all, the first at "
            f"{_place(mesh, mesh.cells[flat.argmax()])}. Look there for points or curves that "
            "coincide, and mesh again."
        )


def _check_overlapping_cells(mesh: SerialMesh) -> None:
    """The two cells of a face must be on opposite sides of it."""
    faces = mesh.faces
    opposite = mesh.cells.sum(axis=1)[faces.cells] - faces.vertices.sum(axis=1)[:, None]
    first, second = (
        signed_volumes(mesh.points, np.column_stack([faces.vertices, vertex])) > 0
        for vertex in opposite.T
    )
    overlap = (faces.cell_counts > 2) | ((faces.cell_counts == 2) & (first == second))
    if overlap.any():
        raise InputError(
            f"Cells of the mesh overlap at {_place(mesh, faces.vertices[overlap.argmax()])}. "
            "A region may be meshed twice: cut an inner region out of the one around it."
        )


def _check_duplicate_nodes(mesh: SerialMesh) -> None:
    """Where parts of the rock do not share nodes, each has a boundary of its own."""
    faces = mesh.boundary_faces()
    size = np.full(len(mesh.points), np.inf)
    np.minimum.at(size, faces, longest_edges(mesh.points, faces)[:, None])
    vertices = np.unique(faces)
    points = mesh.points[vertices]
    gap = KDTree(points).query(points, k=2)[0][:, 1]
    duplicate = gap <= _COINCIDENT * size[vertices] + mesh.round_off
    if duplicate.any():
        raise InputError(
            f"The mesh has duplicate nodes that disconnect the rock: {duplicate.sum()} in all, "
            f"the first at {_place(mesh, vertices[duplicate][:1])}. {_SHARE_NODES} "
            "If they are the two sides of a fracture, add -mesh_join."
        )


def _check_hanging_nodes(mesh: SerialMesh) -> None:
    """The centre of a boundary face must not lie on another boundary face."""
    faces = mesh.boundary_faces()
    corners = mesh.points[faces]
    centres, size = corners.mean(axis=1), longest_edges(mesh.points, faces)
    face, other = pairs_within(KDTree(centres), centres, size * (1 - 1 / mesh.dimension))
    face, other = face[face != other], other[face != other]
    spans = corners[:, 1:] - corners[:, :1]
    offset = centres[other] - corners[face, 0]
    weights = np.einsum("pd,pdk->pk", offset, np.linalg.pinv(spans)[face])
    gap = np.linalg.norm(offset - np.einsum("pk,pkd->pd", weights, spans[face]), axis=1)
    touching = (weights >= -_COINCIDENT).all(axis=1) & (weights.sum(axis=1) <= 1 + _COINCIDENT)
    touching &= gap <= _COINCIDENT * size[other] + mesh.round_off
    if touching.any():
        raise InputError(
            "Two parts of the mesh touch without sharing their nodes at "
            f"{_place(mesh, faces[other[touching.argmax()]])}, which disconnects the rock. "
            + _SHARE_NODES
        )


def _check_radius(mesh: SerialMesh) -> None:
    if mesh.dimension != 2:
        raise InputError("-axisymmetric needs a 2D mesh, but this one is 3D.")
    radius = mesh.points[:, 1]
    if radius.min() < -_FLAT * np.ptp(radius):
        raise InputError(
            f"The mesh has a negative radius at {_place(mesh, radius.argmin(keepdims=True))}. "
            "Under -axisymmetric, x is the axis and y is the radius."
        )


def _require_embedded(mesh: SerialMesh, group: Group, found: Indices, subject: str) -> None:
    """`found` is negative for the members that belong to no cell."""
    strays = [*group.detached, *mesh.points[group.members[found < 0]].mean(axis=1)]
    if strays:
        kind, host = GROUP_KINDS[group.dimension].title(), GROUP_KINDS[mesh.dimension].title()
        raise InputError(
            f"{subject} is not embedded in the mesh: its element at {format_point(strays[0])} "
            f"belongs to no cell. Embed it with '{kind}{{...}} In {host}{{...}};' or with "
            "BooleanFragments, and keep it within the rock."
        )
    if not len(found):
        raise InputError(f"{subject} has no elements in the mesh.")


def _check_fractures(mesh: SerialMesh, fractures: Sequence[str]) -> None:
    groups = [mesh.group(name, mesh.dimension - 1) for name in fractures]
    owners = np.repeat(np.arange(len(groups)), [len(group.members) for group in groups])
    faces = np.concatenate([group.members for group in groups])
    found = find_rows(faces, mesh.faces.vertices)
    for owner, group in enumerate(groups):
        _require_embedded(mesh, group, found[owners == owner], f"Fracture '{group.name}'")
        if group.doubt:
            raise InputError(
                f"Fracture '{group.name}' is a set of nodes, which does not say which way it "
                f"passes the cell at {group.doubt}: all its corners are in the set. Give the "
                "fracture as a side set, or refine the mesh there."
            )
    outer = np.flatnonzero(mesh.faces.cell_counts[found] == 1)
    if len(outer):
        raise InputError(
            f"Fracture '{groups[owners[outer[0]]].name}' lies along the boundary of the mesh at "
            f"{_centre(mesh, faces[outer[0]])}. A fracture needs rock on both sides; it may end "
            "on the boundary."
        )
    if len(np.unique(found)) == len(found):
        return
    # A group may follow one that it is a proper part of, and then takes those faces from it.
    holders, sizes = np.full(len(mesh.faces.vertices), -1), np.bincount(owners)
    for owner, own in enumerate(np.split(found, np.cumsum(sizes)[:-1])):
        earlier = holders[own].max()
        if earlier >= 0 and (holders[own].min() != earlier or sizes[earlier] <= len(own)):
            face = mesh.faces.vertices[own[holders[own].argmax()]]
            raise InputError(
                f"The face at {_centre(mesh, face)} is in two fractures, '{groups[earlier].name}' "
                f"and '{groups[owner].name}'. List in -fractures only groups that do not overlap, "
                "or of which one is a part of the other."
            )
        holders[own] = owner


def _check_boundary_group(mesh: SerialMesh, group: Group) -> None:
    subject = f"Group '{group.name}', which has a boundary condition,"
    of_faces = group.dimension == mesh.dimension - 1
    table = mesh.faces.vertices if of_faces else subsimplices(mesh.cells, group.dimension + 1)
    found = find_rows(group.members, table)
    _require_embedded(mesh, group, found, subject)
    if of_faces and (inner := mesh.faces.cell_counts[found] > 1).any():
        raise InputError(
            f"{subject} is not on the outer boundary: its face at "
            f"{_centre(mesh, group.members[inner.argmax()])} is inside the rock."
        )
