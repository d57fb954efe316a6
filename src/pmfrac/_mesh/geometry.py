"""Answer a case's questions about the whole mesh, and add the groups that it defines."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._case import Expression
from pmfrac._case.parser import array_variable
from pmfrac._case.places import BOUNDARY_FACES, CELLS, EDGES, FACES, FRACTURE_FACES, POINTS
from pmfrac._mesh.serial import (
    Group,
    SerialMesh,
    find_rows,
    longest_edges,
    number_rows,
    signed_volumes,
    subsimplices,
)

# A face lies on a side of the box if it is this near, relative to its size.
_ON_SIDE = 1e-6


class MeshGeometry:
    """The `Geometry` of `_case/places.py`. Faces are rows of `mesh.faces`."""

    def __init__(self, mesh: SerialMesh) -> None:
        self._mesh = mesh
        self._groups = {(group.name, group.dimension): group for group in mesh.groups}
        self._added_faces: dict[str, Indices] = {}
        self._is_fracture: Mask = np.zeros(len(mesh.faces.vertices), dtype=bool)

    @property
    def mesh(self) -> SerialMesh:
        """The mesh with the groups that were added."""
        return self._mesh.with_groups(tuple(self._groups.values()))

    def add_where(self, name: str, among: str, condition: Expression) -> int:
        mesh = self._mesh
        if among in (EDGES, POINTS):
            rows = subsimplices(mesh.cells, 1 + (among == EDGES))
            rows = rows[np.unique(number_rows(rows), return_index=True)[1]]
            absent = {variable: np.full(len(rows), np.nan) for variable in condition.arrays}
            rows = rows[condition(_centres(mesh.points[rows]), arrays=absent) > 0]
            return self._add(Group(name, -1, rows.shape[1] - 1, rows))
        elements = self._among(among)
        centres = self._cell_centres() if among == CELLS else self._face_centres(elements)
        arrays = self.variables(among, condition.arrays, elements)
        return self._add_elements(name, among, elements[condition(centres, arrays=arrays) > 0])

    def add_side(self, name: str, axis: int, high: bool) -> int:
        mesh, faces = self._mesh, self._among(BOUNDARY_FACES)
        vertices, coordinates = mesh.faces.vertices[faces], mesh.points[:, axis]
        gaps = np.abs(coordinates[vertices] - (coordinates.max() if high else coordinates.min()))
        near = _ON_SIDE * longest_edges(mesh.points, vertices) + 4 * mesh.round_off
        return self._add_elements(name, BOUNDARY_FACES, faces[gaps.max(axis=1) <= near])

    def add_holders(self, name: str, among: str, array: str) -> int:
        elements = self._among(among)
        return self._add_elements(name, among, elements[self._has_entry(among, array, elements)])

    def add_rest(self, name: str, whole: str, parts: Sequence[str]) -> int:
        taken = np.concatenate([self._faces_of(part) for part in parts])
        return self._add_elements(name, BOUNDARY_FACES, np.setdiff1d(self._faces_of(whole), taken))

    def set_fractures(self, names: Sequence[str]) -> tuple[str, ...]:
        for name in names:
            self._is_fracture[self._faces_of(name)] = True
        nested = self.nested([(name, self._mesh.dimension - 1) for name in names], True)
        if not nested:
            return tuple(names)
        # A face is named after the last group that has it, and a group left with none is no more.
        depths = {name: sum(inner == name for inner, _ in nested) for name in names}
        ordered = sorted(names, key=depths.__getitem__)
        owners = np.full(len(self._is_fracture), -1)
        for place, name in enumerate(ordered):
            owners[self._faces_of(name)] = place
        outers, left = {outer for _, outer in nested}, set(np.unique(owners))
        return tuple(n for place, n in enumerate(ordered) if place in left or n not in outers)

    def arrays(self, among: str) -> Mapping[str, int]:
        found = self._mesh.cell_arrays if among == CELLS else self._mesh.face_arrays
        return {
            name: values.shape[1]
            for name, values in ({} if found is None else found.values).items()
            if among != FRACTURE_FACES or self._has_entry(among, name, self._among(among)).any()
        }

    def variables(
        self, among: str, wanted: Collection[str], elements: Indices
    ) -> dict[str, Floats]:
        """The values on some cells or faces of the variables that stand for arrays."""
        variables = {variable: np.full(len(elements), np.nan) for variable in wanted}
        for name, count in self.arrays(CELLS if among == CELLS else FACES).items():
            for component in range(count):
                if (variable := array_variable(name, component)) in variables:
                    variables[variable] = self._values(among, name, elements)[:, component]
        return variables

    def on_fractures(self, name: str) -> tuple[int, int]:
        total = len(self._groups[name, self._mesh.dimension - 1].members)
        return int(self._is_fracture[self._faces_of(name)].sum()), total

    def has_fracture_end(self, group: tuple[str, int]) -> bool:
        corners, members = self._mesh.dimension - 1, self._groups[group].members
        ridges = subsimplices(self._mesh.faces.vertices[self._is_fracture], corners)
        return bool((find_rows(subsimplices(members, corners), ridges) >= 0).any())

    def nested(
        self, groups: Sequence[tuple[str, int]], on_fractures: bool
    ) -> list[tuple[str, str]]:
        shared = self._shared(groups, on_fractures)
        return [(a, b) for (a, b), count in shared.items() if shared[a, a] == count < shared[b, b]]

    def overlaps(self, groups: Sequence[tuple[str, int]]) -> list[tuple[str, str, int]]:
        return [(a, b, count) for (a, b), count in self._shared(groups, False).items() if a < b]

    def _shared(
        self, groups: Sequence[tuple[str, int]], on_fractures: bool
    ) -> dict[tuple[str, str], int]:
        """How many elements each two groups of one dimension have in common, if any."""
        if len(groups) < 2:
            return {}
        if groups[0][1] == self._mesh.dimension:
            members = [self._groups[group].members for group in groups]
        else:
            members = [self._faces_of(name) for name, _ in groups]
        if on_fractures:
            members = [faces[self._is_fracture[faces]] for faces in members]
        columns, starts = np.concatenate(members), np.cumsum([0, *map(len, members)])
        shape = len(groups), columns.max(initial=0) + 1
        held = csr_matrix((np.ones(len(columns), dtype=int), columns, starts), shape=shape)
        shared = (held @ held.T).tocoo()
        entries = zip(shared.row, shared.col, shared.data.tolist(), strict=True)
        return {(groups[a][0], groups[b][0]): count for a, b, count in entries}

    def box(self, group: tuple[str, int]) -> Floats:
        mesh = self._mesh
        if group[0]:
            members = self._groups[group].members
            vertices = mesh.cells[members] if group[1] == mesh.dimension else members
        else:
            is_rock = group[1] == mesh.dimension
            vertices = mesh.cells if is_rock else mesh.faces.vertices[self._is_fracture]
        points = mesh.points[np.unique(vertices)] if len(vertices) else mesh.points
        return np.array([points.min(axis=0), points.max(axis=0)])

    def digest(
        self, groups: Collection[tuple[str, int]], arrays: Collection[str]
    ) -> dict[str, str]:
        content: dict[str, bytes] = {}
        for name, depth in sorted(set(groups).intersection(self._groups)):
            members = self._groups[name, depth].members.astype(np.int64)
            if members.ndim == 2:
                members = np.unique(np.sort(members, axis=1), axis=0)
            key = f"the group {name}"
            content[key] = content.get(key, b"") + members.tobytes()
        for among in (CELLS, FRACTURE_FACES):
            for name in sorted(set(arrays).intersection(self.arrays(among))):
                key, values = (
                    f"the mesh's array {name}",
                    self._values(among, name, self._among(among)),
                )
                content[key] = content.get(key, b"") + values.tobytes()
        return {key: hashlib.sha256(data).hexdigest()[:16] for key, data in content.items()}

    def _among(self, among: str) -> Indices:
        if among == CELLS:
            return np.arange(len(self._mesh.cells))
        if among == FRACTURE_FACES:
            return np.flatnonzero(self._is_fracture)
        faces, parents = self._mesh.faces, self._mesh.parents
        if among == BOUNDARY_FACES:
            return np.flatnonzero(faces.cell_counts == 1)
        return np.flatnonzero(parents[faces.cells[:, 0]] != parents[faces.cells[:, 1]])

    def _cell_centres(self) -> Floats:
        """The parts of a cell share its centroid, so that they stay together."""
        mesh = self._mesh
        centres, parents = _centres(mesh.points[mesh.cells]), mesh.parents
        if parents.max() + 1 == len(parents):
            return centres
        volumes = signed_volumes(mesh.points, mesh.cells)
        moments = [np.bincount(parents, volumes * column) for column in centres.T]
        return np.asarray((moments / np.bincount(parents, volumes)).T[parents])

    def _face_centres(self, faces: Indices) -> Floats:
        outlines, points = self._mesh.outlines(faces), self._mesh.points
        centres = _centres(points[outlines[:, : self._mesh.dimension]])
        if outlines.shape[1] == 4:
            split = outlines[:, 3] != outlines[:, 0]
            centres[split] = _centres(points[np.sort(outlines[split], axis=1)])
        return centres

    def _add_elements(self, name: str, among: str, elements: Indices) -> int:
        mesh = self._mesh
        if among == CELLS:
            return self._add(Group(name, -1, mesh.dimension, elements))
        self._added_faces[name] = elements
        return self._add(Group(name, -1, mesh.dimension - 1, mesh.faces.vertices[elements]))

    def _add(self, group: Group) -> int:
        if len(group.members):
            self._groups[group.name, group.dimension] = group
        return len(group.members)

    def _faces_of(self, name: str) -> Indices:
        return self._added_faces[name] if name in self._added_faces else self._file_faces[name]

    @cached_property
    def _file_faces(self) -> dict[str, Indices]:
        """The faces of each of the file's groups, all found in one search."""
        mesh = self._mesh
        groups = [group for group in mesh.groups if group.dimension == mesh.dimension - 1]
        rows = np.concatenate([mesh.faces.vertices[:0], *(group.members for group in groups)])
        ends = np.cumsum([len(group.members) for group in groups])
        parts = np.split(find_rows(rows, mesh.faces.vertices), ends[:-1])
        return {group.name: part[part >= 0] for group, part in zip(groups, parts, strict=False)}

    @cached_property
    def _face_rows(self) -> Indices:
        """For each face, its row of the arrays, or -1."""
        arrays, faces = self._mesh.face_arrays, self._mesh.faces.vertices
        assert arrays is not None
        found, rows = find_rows(arrays.vertices, faces), np.full(len(faces), -1)
        rows[found[found >= 0]] = arrays.rows[found >= 0]
        return rows

    def _values(self, among: str, name: str, elements: Indices) -> Floats:
        arrays = self._mesh.cell_arrays if among == CELLS else self._mesh.face_arrays
        assert arrays is not None
        rows = (arrays.rows if among == CELLS else self._face_rows)[elements]
        return np.where(rows[:, None] >= 0, arrays.values[name][rows], np.nan)

    def _has_entry(self, among: str, name: str, elements: Indices) -> Mask:
        return np.asarray(~np.isnan(self._values(among, name, elements)).all(axis=1))


def _centres(corners: Floats) -> Floats:
    """Exact along an axis on which the corners agree, so that x == 0.3 finds such a face."""
    return np.asarray(corners[:, 0] + (corners - corners[:, :1]).mean(axis=1))
