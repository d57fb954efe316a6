"""A whole simplicial mesh with its named groups, as plain arrays on one rank."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, combinations

import numpy as np
from scipy.spatial import KDTree

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError

GROUP_KINDS = ("point", "curve", "surface", "volume")


@dataclass(frozen=True, eq=False)
class Group:
    """Named cells, faces, edges or points. One without a name is named by its number."""

    name: str
    number: int  # negative if it has none
    dimension: int
    # Cell indices in the mesh's own dimension; else (n, dimension + 1) vertex indices.
    members: Indices
    # Centres of the elements left out of `members` because they have a node that no cell has.
    detached: Floats = field(default_factory=lambda: np.empty((0, 3)))
    # For a group made from a set of nodes: a place where they do not settle its faces.
    doubt: str = ""


@dataclass(frozen=True, eq=False)
class Arrays:
    """The values that a file gives its cells, or its faces."""

    vertices: Indices  # of each simplex
    rows: Indices  # each simplex's row of `values`
    values: dict[str, Floats]  # (rows, components); nan where an element has no entry


@dataclass(frozen=True, eq=False)
class SerialMesh:
    """Triangles or tetrahedra, positively oriented. Every point is a vertex of some cell."""

    points: Floats  # (n, d)
    cells: Indices  # (m, d + 1)
    groups: tuple[Group, ...]
    origins: Indices | None = None  # the file's number for the cell that each one is part of
    # The faces of the file's 3D cells that were split, from corner 0 to corner 2.
    quadrilaterals: Indices = field(default_factory=lambda: np.empty((0, 4), dtype=np.int64))
    cell_arrays: Arrays | None = None
    face_arrays: Arrays | None = None
    notes: tuple[str, ...] = ()  # what reading did to the mesh

    def with_groups(self, groups: tuple[Group, ...], notes: tuple[str, ...] = ()) -> "SerialMesh":
        """The same cells with other groups, without finding their faces again."""
        mesh = replace(self, groups=groups, notes=self.notes + notes)
        vars(mesh).update(
            {k: v for k, v in vars(self).items() if k in ("faces", "_fourth_corners")}
        )
        return mesh

    @cached_property
    def parents(self) -> Indices:
        """Numbers from 0 that are equal for the parts of one cell of the file."""
        if self.origins is None:
            return np.arange(len(self.cells))
        return np.unique(self.origins, return_inverse=True)[1]

    def outlines(self, faces: Indices) -> Indices:
        """The corners of the file's faces that these are part of. A triangle repeats its first."""
        vertices = self.faces.vertices[faces]
        if not len(self.quadrilaterals):
            return vertices
        return np.column_stack([vertices, self._fourth_corners[faces]])

    @cached_property
    def _fourth_corners(self) -> Indices:
        vertices = self.faces.vertices
        halves = self.quadrilaterals[:, [[0, 1, 2, 3], [0, 2, 3, 1]]].reshape(-1, 4)
        found = find_rows(vertices, halves[:, :3])
        return np.where(found >= 0, halves[found, 3], vertices[:, 0])

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @property
    def round_off(self) -> float:
        """A length lost in the coordinates' last digits; it grows away from the origin."""
        return 1e-15 * float(np.abs(self.points).max())

    def group(self, name: str, dimension: int) -> Group:
        """The group of that dimension with that name, or else with that number."""
        if (name, dimension) in self._by_name:
            return self._by_name[name, dimension]
        candidates = [group for group in self.groups if group.dimension == dimension]
        matches = [group for group in candidates if str(group.number) == name]
        if matches:
            return matches[0]
        if not self.groups:
            raise InputError(
                f"The mesh has no group '{name}', and no physical groups at all. Note that gmsh "
                "drops them when it writes format 2.2 with SaveAll: use format 4.1."
            )
        kind = GROUP_KINDS[dimension]
        names = ", ".join(f"'{group.name}'" for group in candidates) or "none"
        raise InputError(f"The mesh has no {kind} group '{name}'. Its {kind} groups: {names}.")

    @cached_property
    def _by_name(self) -> dict[tuple[str, int], Group]:
        return {(group.name, group.dimension): group for group in reversed(self.groups)}

    @cached_property
    def faces(self) -> "Faces":
        """Every face once, with the cells on its sides."""
        rows = subsimplices(self.cells, self.dimension)
        numbers = number_rows(rows)
        order = np.argsort(numbers, kind="stable")
        counts = np.bincount(numbers)
        last = np.cumsum(counts) - 1
        sides = order[np.column_stack([last - counts + 1, last])]
        return Faces(rows[sides[:, 0]], sides // (self.dimension + 1), counts)

    def boundary_faces(self) -> Indices:
        """The (n, d) vertices of the faces that have a cell on one side only."""
        return self.faces.vertices[self.faces.cell_counts == 1]


@dataclass(frozen=True, eq=False)
class Faces:
    """The faces of a mesh: edges in 2D, triangles in 3D."""

    vertices: Indices  # (f, d)
    cells: Indices  # (f, 2); a boundary face names its cell twice
    cell_counts: Indices  # (f,)


def subsimplices(simplices: Indices, corners: int) -> Indices:
    """The vertices (corners = 1), edges (2) or triangles (3) of each simplex in turn."""
    local = list(combinations(range(simplices.shape[1]), corners))
    return simplices[:, local].reshape(-1, corners)


def number_rows(rows: Indices) -> Indices:
    """Numbers from 0, without gaps, that are equal for rows with the same set of vertices."""
    rows = np.sort(rows, axis=1).astype(np.int64, copy=False)
    base = rows.max(initial=0) + 1
    numbers = rows[:, 0]
    if rows.shape[1] == 1:
        return np.unique(numbers, return_inverse=True)[1]
    # Renumbering after each column keeps the keys far from overflow.
    for column in rows.T[1:]:
        numbers = np.unique(numbers * base + column, return_inverse=True)[1]
    return numbers


def find_rows(rows: Indices, table: Indices) -> Indices:
    """For each row, the index of a row of `table` with the same set of vertices, or -1."""
    near = np.flatnonzero(np.isin(table, rows).all(axis=1))
    numbers = number_rows(np.concatenate([table[near], rows]))
    position = np.full(len(numbers), -1)
    position[numbers[: len(near)]] = near
    return position[numbers[len(near) :]]


def signed_volumes(points: Floats, cells: Indices) -> Floats:
    """Areas of triangles or volumes of tetrahedra, negative where the orientation is."""
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    return np.linalg.det(edges) / (2 if points.shape[1] == 2 else 6)


def longest_edges(points: Floats, simplices: Indices) -> Floats:
    """The length of the longest edge of each simplex."""
    lengths = [
        np.linalg.norm(points[first] - points[second], axis=1)
        for first, second in combinations(simplices.T, 2)
    ]
    return np.max(lengths, axis=0)


def pairs_within(tree: KDTree, centres: Floats, radii: Floats) -> tuple[Indices, Indices]:
    """Indices (of a centre, of a point of the tree) for the points within each centre's radius."""
    near = tree.query_ball_point(centres, radii)
    found = np.fromiter(chain.from_iterable(near), dtype=np.int64)
    return np.repeat(np.arange(len(centres)), [len(points) for points in near]), found


def distance_to_segments(points: Floats, starts: Floats, ends: Floats) -> Floats:
    """The distance from each point to the segment of the same index."""
    offset, along = points - starts, ends - starts
    fraction = np.clip((offset * along).sum(axis=-1) / (along**2).sum(axis=-1), 0, 1)
    return np.linalg.norm(offset - fraction[..., None] * along, axis=-1)


def format_point(point: Floats, scale: float = 0.0) -> str:
    """Coordinates for a message. Those that are noise beside the others or `scale` show as 0."""
    largest = max(np.abs(point).max(), scale)
    digits = 6 if largest < 1e3 else 10
    values = np.where(np.abs(point) > 1e-11 * largest, point, 0.0)
    return "(" + ", ".join(f"{value:.{digits}g}" for value in values) + ")"
