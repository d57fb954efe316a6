"""Find the faces and edges that a set of nodes stands for."""

import numpy as np

from pmfrac._arrays import Indices, Mask
from pmfrac._mesh.serial import Group, SerialMesh, format_point, number_rows, subsimplices


def groups_of_nodes(mesh: SerialMesh, name: str, number: int, vertices: Indices) -> list[Group]:
    """The faces with all their corners in the set, then the edges and the points left over.

    Elements are quadratic, so a support must hold faces, and not only their corners.
    """
    inside = np.zeros(len(mesh.points), dtype=bool)
    inside[vertices] = True
    faces = mesh.faces
    found = np.flatnonzero(inside[faces.vertices].all(axis=1))
    first, second = mesh.parents[faces.cells[found]].T
    is_outer = faces.cell_counts[found] == 1
    was_face = (is_outer | (first != second)) & inside[mesh.outlines(found)].all(axis=1)
    outer, inner = found[was_face & is_outer], found[was_face & ~is_outer]
    # A boundary's nodes also span the odd face that cuts a corner, and a fault's the boundary.
    is_boundary = np.isin(faces.vertices[inner], faces.vertices[outer]).all()
    chosen, doubt = outer, ""
    if not is_boundary:
        chosen = inner
        if len(np.setdiff1d(faces.vertices[outer], faces.vertices[inner])):
            chosen = np.union1d(inner, outer)
        doubt = _doubt(mesh, inside)
    members = [faces.vertices[chosen]]
    left = inside.copy()
    left[members[0]] = False
    if mesh.dimension == 3:
        edges = subsimplices(mesh.cells[left[mesh.cells].any(axis=1)], 2)
        edges = edges[inside[edges].all(axis=1) & left[edges].any(axis=1)]
        members.append(edges[np.unique(number_rows(edges), return_index=True)[1]])
        left[edges] = False
    members.append(np.flatnonzero(left)[:, None])
    return [
        Group(name, number, rows.shape[1] - 1, rows, doubt=doubt) for rows in members if len(rows)
    ]


def _doubt(mesh: SerialMesh, inside: Mask) -> str:
    """Nodes do not tell which way a surface passes a cell whose corners they all are."""
    spared = np.bincount(mesh.parents, ~inside[mesh.cells].all(axis=1))
    whole = np.flatnonzero(spared[mesh.parents] == 0)
    if not len(whole):
        return ""
    return format_point(mesh.points[mesh.cells[whole[0]]].mean(axis=0))
