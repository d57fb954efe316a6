"""Check that the prescribed displacements hold every piece of the rock in place."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._mesh.serial import SerialMesh, find_rows, format_point, subsimplices


def rock_components(mesh: SerialMesh) -> Indices:
    """For each cell, the number of its piece of rock. Faces connect cells, even at fractures."""
    first, second = mesh.faces.cells.T
    count = len(mesh.cells)
    graph = coo_matrix((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def check_supports(
    mesh: SerialMesh, fixed: Mapping[tuple[str, int], Sequence[int]], axisymmetric: bool
) -> None:
    """`fixed` gives the prescribed components (0 for x) of each (name, dimension) group."""
    components = rock_components(mesh)
    supports = _supports(mesh, fixed, components)
    count = components.max() + 1
    for component in range(count):
        cells = components == component
        _, vertices, axes = supports[supports[:, 0] == component].T
        points = mesh.points[np.unique(mesh.cells[cells])]
        # A ring cannot move radially, or turn in its section, without strain.
        motions = [
            f"translate along {'xyz'[axis]}"
            for axis in range(1 if axisymmetric else mesh.dimension)
            if axis not in axes
        ]
        if not motions and not axisymmetric:
            motions = _free_rotations(points, mesh.points[vertices], axes, mesh.round_off)
        if motions:
            names = [
                f"'{group.name}'"
                for group in mesh.groups
                if group.dimension == mesh.dimension and cells[group.members].any()
            ]
            raise InputError(
                ("The rock" if count == 1 else f"One of {count} separate pieces of rock")
                + (f" (in {', '.join(names[:5])})" if names else "")
                + f", from {format_point(points.min(axis=0))} to {format_point(points.max(axis=0))}"
                f", is free to {' and to '.join(motions)}. Remove this rigid motion with "
                "-bc_GROUP_ux, _uy or _uz on a boundary or point group."
            )


def _supports(
    mesh: SerialMesh, fixed: Mapping[tuple[str, int], Sequence[int]], components: Indices
) -> Indices:
    """Rows of (piece of rock, vertex, axis), one for each prescribed value."""
    rows = [np.empty((0, 3), dtype=np.int64)]
    for (name, dimension), axes in fixed.items():
        members = mesh.group(name, dimension).members
        if dimension == mesh.dimension:
            members = mesh.cells[members]
        # A face holds only the piece that it bounds, not one that touches it at a corner.
        near = np.flatnonzero(np.isin(mesh.cells, members).any(axis=1))
        entities = subsimplices(mesh.cells[near], dimension + 1)
        pieces = np.repeat(components[near], len(entities) // max(len(near), 1))
        held = find_rows(entities, members) >= 0
        pairs = np.column_stack([np.repeat(pieces[held], dimension + 1), entities[held].ravel()])
        rows += [np.column_stack([pairs, np.full(len(pairs), axis)]) for axis in axes]
    return np.concatenate(rows)


def _free_rotations(points: Floats, held: Floats, axes: Indices, round_off: float) -> list[str]:
    """Describe a rotation of `points` that moves no `held` point along its axis, if any."""
    dimension = points.shape[1]
    centre, extent = points.mean(axis=0), np.ptp(points, axis=0).max()
    arms = np.pad((held - centre) / extent, ((0, 0), (0, 3 - dimension)))
    directions = np.eye(3)[axes]
    modes = [0, 1, 5] if dimension == 2 else list(range(6))
    # The motion t + w x arm has the component t . direction + w . (arm x direction).
    constraints = np.hstack([directions, np.cross(arms, directions)])[:, modes]
    padded = np.pad(constraints, ((0, len(modes)), (0, 0)))
    _, strengths, motions = np.linalg.svd(padded, full_matrices=False)
    if strengths[-1] > (1e-9 + round_off / extent) * strengths[0]:
        return []
    motion = np.zeros(6)
    motion[modes] = motions[-1]
    translation, spin = np.split(motion / np.linalg.norm(motion[3:]), 2)
    pivot = format_point(centre + extent * np.cross(spin, translation)[:dimension], extent)
    if dimension == 2:
        return [f"rotate about {pivot}"]
    spin *= np.sign(spin[np.abs(spin).argmax()])
    return [f"rotate about the axis along {format_point(spin)} through {pivot}"]
