"""Telling apart the fractures of a group, which a mesh does not."""

from itertools import combinations

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components, dijkstra

from pmfrac._arrays import Floats, Indices
from pmfrac._output.raster import area_normals

_STRAIGHT = -0.9  # the cosine between two faces that continue one another: within 26 degrees


class Fractures:
    """A fracture is a run of one group's faces, which follows bends and crosses junctions straight.

    They are numbered by group, and within a group from the largest; equal ones along x.
    """

    def __init__(self, faces: Floats, sizes: Floats, groups: Indices, names: list[str]) -> None:
        self._faces, self.face_sizes = faces, sizes
        self.face_centres = faces.mean(axis=1)
        one, other = _continuations(faces, groups)
        lengths = (sizes[one] + sizes[other]) / 2
        self._links = coo_matrix((lengths, (one, other)), (len(faces), len(faces))).tocsr()
        self.count, found = connected_components(self._links, directed=False)
        homes = np.empty(self.count, dtype=int)
        homes[found] = groups
        found_sizes = np.bincount(found, sizes, self.count)
        left = np.bincount(found, sizes * self.face_centres[:, 0], self.count) / found_sizes
        order = np.lexsort((left, -np.log(found_sizes).round(4), homes))
        self.of_face: Indices = np.argsort(order)[found]
        self.sizes, homes = found_sizes[order], homes[order]
        self._by_fracture = np.argsort(self.of_face, kind="stable")
        self._starts = np.searchsorted(self.of_face[self._by_fracture], np.arange(self.count))
        ranks = 1 + np.arange(self.count) - np.searchsorted(homes, homes)
        shared = np.bincount(homes)[homes] > 1
        self.is_split = bool(shared.any())
        self.names = [
            f"{names[home]} #{rank}" if is_shared else names[home]
            for home, rank, is_shared in zip(homes, ranks, shared, strict=True)
        ]
        #: For a map, where a group's name need not be repeated.
        self.labels = self.names
        if len(set(homes[shared])) == 1:
            self.labels = np.where(shared, [f"#{rank}" for rank in ranks], self.names).tolist()

    def means(self, values: Floats) -> Floats:
        """Average a value of the faces over each fracture."""
        return np.bincount(self.of_face, self.face_sizes * values, self.count) / self.sizes

    def largest(self, values: Floats) -> Floats:
        """Give each fracture's largest value, or nan if it has none."""
        return np.asarray(np.fmax.reduceat(values[self._by_fracture], self._starts))

    def along(self, fracture: int) -> tuple[Indices, Floats]:
        """Order a 2D fracture's faces from its left end, and give their centres' distances."""
        faces = np.flatnonzero(self.of_face == fracture)
        links = self._links[faces][:, faces]
        links = links + links.T
        corners = self._faces[faces]
        start = np.lexsort((*corners.min(axis=1).T[::-1], links.getnnz(axis=1) > 1))[0]
        if links[start].nnz > 1:  # a ring: cut it open, or both ways round would overlap
            other = links[start].indices[0]
            links[start, other] = links[other, start] = 0
            links.eliminate_zeros()
        distances = dijkstra(links, indices=start) + self.face_sizes[faces[start]] / 2
        order = np.argsort(distances)
        return faces[order], distances[order]

    def orientation(self, fracture: int) -> str:
        """Give the angle from the x axis in 2D; in 3D the dip, and its azimuth from y to x."""
        faces = self._faces[self.of_face == fracture]
        vectors = faces[:, 1] - faces[:, 0] if faces.shape[1] == 2 else area_normals(faces)
        weighted = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        mean = np.linalg.eigh(weighted.T @ vectors)[1][:, -1]
        if len(mean) == 2:
            return f"{round(np.degrees(np.arctan2(mean[1], mean[0]))) % 180}°"
        east, north, up = mean * np.copysign(1, mean[2])
        dip = round(np.degrees(np.arctan2(np.hypot(east, north), up)))
        azimuth = round(np.degrees(np.arctan2(east, north))) % (180 if dip == 90 else 360)
        return f"{dip}° to {azimuth:03}°" if dip else "0°"


def _numbered(columns: list[Floats]) -> Indices:
    """Give equal rows equal numbers."""
    order = np.lexsort(columns)
    changes = np.any([np.diff(column[order], prepend=0) != 0 for column in columns], axis=0)
    numbers = np.empty(len(order), dtype=int)
    numbers[order] = changes.cumsum()
    return numbers


def _continuations(faces: Floats, groups: Indices) -> tuple[Indices, Indices]:
    """List the pairs of faces that continue one another across a ridge: a vertex, or an edge."""
    count, corners = faces.shape[:2]
    vertices = _numbered([*faces.reshape(-1, corners).T, np.repeat(groups, corners)])
    # Ridge k of a face lies opposite its corner k.
    ends = np.array(list(combinations(range(corners), corners - 1))[::-1])
    spans = np.sort(vertices.reshape(count, corners)[:, ends].reshape(-1, corners - 1), axis=1)
    ridges = _numbered(list(spans.T))
    order = np.argsort(ridges, kind="stable")
    ridges = ridges[order]
    degrees = np.bincount(ridges)[ridges]
    plain = order[degrees == 2] // corners

    # At a junction, two faces go together if each is the other's straightest continuation.
    (face, corner), ridges = np.divmod(order[degrees > 2], corners), ridges[degrees > 2]
    base = faces[face[:, None], ends[corner]]
    away, edge = faces[face, corner] - base[:, 0], base[:, -1] - base[:, 0]
    if corners == 3:
        away -= edge * (np.sum(away * edge, axis=1) / np.sum(edge * edge, axis=1))[:, None]
    away /= np.linalg.norm(away, axis=1, keepdims=True)
    places = np.arange(len(face))
    partners, cosines = places.copy(), np.full(len(face), _STRAIGHT)
    for shift in range(1 - degrees.max(initial=0), degrees.max(initial=0)):
        others = (places + shift).clip(0, len(face) - 1)
        cosine = np.sum(away * away[others], axis=1)
        better = (ridges[others] == ridges) & (cosine < cosines)
        partners[better], cosines[better] = others[better], cosine[better]
    mutual = (partners[partners] == places) & (places < partners)
    return np.r_[plain[::2], face[mutual]], np.r_[plain[1::2], face[partners[mutual]]]
