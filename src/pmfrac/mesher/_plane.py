"""Turn 2D fracture traces into a planar graph that has no tiny edges or gaps."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._mesh.serial import distance_to_segments, number_rows, pairs_within
from pmfrac.mesher._frame import BOX, EXACT, Frame

# An edge is bent through a vertex within this fraction of the snapping distance. Below
# 1 / sqrt(2), both halves are shorter than the edge, so that the bending comes to an end.
_BEND = 0.7
_MAX_SWEEPS = 200


def _cross(first: Floats, second: Floats) -> Floats:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


class PlanarGraph:
    """The sides of the box and the fractures, as edges that meet only at their ends."""

    def __init__(self, frame: Frame, traces: Sequence[Floats], owners: Sequence[int]) -> None:
        self.frame = frame
        corners = frame.extent * np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
        segments = [np.array([corners[k], corners[(k + 1) % 4]]) for k in range(4)]
        segment_owners = [BOX] * 4
        for trace, owner in zip(traces, owners, strict=True):
            for start, end in pairwise(trace):
                if (segment := self._clipped(start, end)) is not None:
                    segments.append(segment)
                    segment_owners.append(owner)
        self.points: Floats = np.concatenate(segments)
        self.edges: Indices = np.arange(len(self.points)).reshape(-1, 2)
        self.owners: Indices = np.array(segment_owners)
        self._slide_ends()
        self._untangle()

    def clearances(self) -> Floats:
        """For each vertex, the distance to the nearest edge that it is not on, up to the size."""
        clearance = np.full(len(self.points), self.frame.size)
        _, vertex, gap = self._near(self.frame.size)
        np.minimum.at(clearance, vertex, gap)
        return clearance

    def _clipped(self, start: Floats, end: Floats) -> Floats | None:
        first, last = 0.0, 1.0
        for origin, step, extent in zip(start, end - start, self.frame.extent, strict=True):
            if abs(step) > EXACT:
                low, high = sorted([-origin / step, (extent - origin) / step])
                first, last = max(first, low), min(last, high)
            elif not -EXACT <= origin <= extent + EXACT:
                return None
        segment = start + np.outer([first, last], end - start)
        return segment if (last - first) * np.linalg.norm(end - start) > EXACT else None

    def _near(self, reach: float) -> tuple[Indices, Indices, Floats]:
        """Each edge and vertex, not one of its own, that are within reach, and their distance."""
        ends = self.points[self.edges]
        radii = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / 2 + reach
        edge, vertex = pairs_within(KDTree(self.points), ends.mean(axis=1), radii)
        gap = distance_to_segments(self.points[vertex], ends[edge, 0], ends[edge, 1])
        near = (gap < reach) & (self.edges[edge] != vertex[:, None]).all(axis=1)
        return edge[near], vertex[near], gap[near]

    def _note_gap(self, vertex: int, others: set[int], gap: float) -> None:
        if gap > EXACT:
            own = self._owners_at(vertex) - {BOX}  # the box's own vertices never move
            pair = max(own - others or own), max(others - own or others)
            self.frame.note_gap(*pair, self.points[vertex], gap)

    def _owners_at(self, vertex: int) -> set[int]:
        return set(self.owners[(self.edges == vertex).any(axis=1)].tolist())

    def _slide_ends(self) -> None:
        """Lengthen or shorten a fracture that nearly ends on another, so both stay straight."""
        snap = self.frame.snap
        edges, vertices, gaps = self._near(snap)
        settled = set(vertices[gaps <= EXACT]) | set(range(8))  # those of the box come first
        for pair in np.argsort(gaps, kind="stable"):
            edge, vertex = edges[pair], vertices[pair]
            start, end = self.points[self.edges[edge]]
            along = self.points[vertex] - self.points[vertex ^ 1]
            slope = _cross(along, end - start)
            if vertex in settled or slope == 0:
                continue
            fraction = _cross(start - self.points[vertex], end - start) / slope
            if abs(fraction) < min(0.5, 3 * snap / float(np.linalg.norm(along))):
                target = self.points[vertex] + fraction * along
                if distance_to_segments(target, start, end) <= EXACT:
                    self._note_gap(vertex, {self.owners[edge]}, gaps[pair])
                    self.points[vertex] = target
                    settled.add(vertex)

    def _untangle(self) -> None:
        for _ in range(_MAX_SWEEPS):
            self._snap_to_box()
            self._merge_vertices()
            self._tidy()
            if not len(changed := self._bend_edges()) and not len(
                changed := self._split_crossings()
            ):
                return
        raise InputError(
            f"The fractures around {self.frame.place(changed[0])} are too close together to be "
            "joined. Try a smaller --snap."
        )

    def _snap_to_box(self) -> None:
        for side in (0 * self.frame.extent, self.frame.extent):
            gaps = np.abs(self.points - side)
            for vertex, axis in np.argwhere((gaps < self.frame.snap) & (gaps > 0)):
                self._note_gap(vertex, {BOX}, gaps[vertex, axis])
                self.points[vertex, axis] = side[axis]

    def _merge_vertices(self) -> None:
        """Of two close vertices, keep the one on more sides of the box, or else the older one."""
        sides = ((self.points == 0) | (self.points == self.frame.extent)).sum(axis=1)
        order = np.argsort(-sides, kind="stable")
        pairs = KDTree(self.points[order]).query_pairs(self.frame.snap)
        target = np.arange(len(self.points))
        for kept, lost in (order[list(pair)] for pair in sorted(pairs)):
            if target[kept] == kept and target[lost] == lost:
                target[lost] = kept
                gap = float(np.linalg.norm(self.points[kept] - self.points[lost]))
                if gap > EXACT:
                    self._note_gap(lost, self._owners_at(kept), gap)
        self.edges = target[self.edges]

    def _tidy(self) -> None:
        """Drop collapsed edges, and give a repeated edge to the box or the first fracture."""
        order = np.argsort(self.owners, kind="stable")
        order = order[self.edges[order, 0] != self.edges[order, 1]]
        edges, owners = self.edges[order], self.owners[order]
        numbers = number_rows(edges)
        first = np.unique(numbers, return_index=True)[1][numbers]
        kept = first == np.arange(len(edges))
        for edge in np.flatnonzero(~kept):
            centre = self.points[edges[edge]].mean(axis=0)
            self.frame.note_overlap(owners[edge], owners[first[edge]], centre)
        used, vertices = np.unique(edges[kept].ravel(), return_inverse=True)
        self.points, self.owners = self.points[used], owners[kept]
        self.edges = vertices.reshape(-1, 2)

    def _bend_edges(self) -> Floats:
        edges, vertices, gaps = self._near(_BEND * self.frame.snap)
        for edge, vertex, gap in zip(edges, vertices, gaps, strict=True):
            self._note_gap(vertex, {self.owners[edge]}, gap)
        return self._split(edges, vertices)

    def _split_crossings(self) -> Floats:
        starts = self.points[self.edges[:, 0]]
        spans = self.points[self.edges[:, 1]] - starts
        centres = starts + spans / 2
        # Two edges that cross have their centres within the length of the longer one.
        pairs = np.sort(pairs_within(KDTree(centres), centres, np.hypot(*spans.T)), axis=0)
        first, second = np.unique(pairs, axis=1)
        slope, offset = _cross(spans[first], spans[second]), starts[second] - starts[first]
        with np.errstate(divide="ignore", invalid="ignore"):
            fractions = np.array([_cross(offset, spans[other]) for other in (second, first)])
            fractions /= slope
        crossing = ((fractions > 0) & (fractions < 1)).all(axis=0)
        # Pieces of one straight line are parallel only up to round-off.
        crossing &= np.abs(slope) > EXACT * np.hypot(*spans[first].T) * np.hypot(*spans[second].T)
        crossing &= (self.edges[first, :, None] != self.edges[second, None]).all(axis=(1, 2))
        first, second = first[crossing], second[crossing]
        vertices = len(self.points) + np.arange(len(first))
        points = starts[first] + fractions[0, crossing, None] * spans[first]
        self.points = np.concatenate([self.points, points])
        return self._split(np.concatenate([first, second]), np.tile(vertices, 2))

    def _split(self, edges: Indices, vertices: Indices) -> Floats:
        """Lead each of these edges through its vertex, and return where that happened."""
        every = np.arange(len(self.edges))
        starts, ends = self.points[self.edges[edges].T]
        position = ((self.points[vertices] - starts) * (ends - starts)).sum(axis=1)
        position = np.concatenate([position, np.repeat([-np.inf, np.inf], len(every))])
        parents = np.concatenate([edges, every, every])
        order = np.lexsort([position, parents])
        chain, parents = np.concatenate([vertices, *self.edges.T])[order], parents[order]
        linked = parents[1:] == parents[:-1]
        self.edges = np.column_stack([chain[:-1], chain[1:]])[linked]
        self.owners = self.owners[parents[1:][linked]]
        return self.points[vertices]
