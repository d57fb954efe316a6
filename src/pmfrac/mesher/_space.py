"""Cut a box with planar polygons, through gmsh's OpenCASCADE kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._errors import InputError
from pmfrac._mesh.serial import distance_to_segments
from pmfrac.mesher._frame import BOX, EXACT, Frame

# OpenCASCADE takes points within this fraction of the box as one.
BOOLEAN_TOLERANCE = 1e-6


@dataclass(frozen=True)
class _Polygon:
    owner: int
    corners: Floats
    normal: Floats

    def height(self, points: Floats) -> Floats:
        return (points - self.corners[0]) @ self.normal

    def covers(self, point: Floats, margin: float) -> bool:
        """Whether the point's projection is within the margin of the polygon."""
        starts = self.corners - (point - self.height(point) * self.normal)
        ends = np.roll(starts, -1, axis=0)
        winding = np.arctan2(np.cross(starts, ends) @ self.normal, (starts * ends).sum(axis=1))
        near_edge = distance_to_segments(np.zeros(3), starts, ends).min() < margin
        return bool(near_edge or abs(winding.sum()) > np.pi)


def cut_box(
    gmsh: Any, frame: Frame, outlines: Sequence[Floats], owners: Sequence[int]
) -> dict[int, list[int]]:
    """Build the geometry, and return the surfaces of each fracture."""
    polygons = [_flattened(frame, *pair) for pair in zip(outlines, owners, strict=True)]
    neighbours = _sides(frame) + polygons
    occ = gmsh.model.occ
    box = [(3, occ.addBox(0, 0, 0, *frame.extent))]
    pieces, piece_owners = [], []
    for polygon in polygons:
        corners = _without_repeats(_snapped(frame, polygon, neighbours), frame.snap)
        if len(corners) < 3:
            continue
        points = [occ.addPoint(*corner) for corner in corners]
        lines = [occ.addLine(points[k - 1], points[k]) for k in range(len(points))]
        inside = [(2, occ.addPlaneSurface([occ.addCurveLoop(lines)]))]
        if (corners < -EXACT).any() or (corners > frame.extent + EXACT).any():
            inside = occ.intersect(inside, box, removeTool=False)[0]
        pieces += inside
        piece_owners += [polygon.owner] * len(inside)
    fragments = occ.fragment(box, pieces)[1][1:] if pieces else []
    occ.synchronize()

    outer = gmsh.model.getBoundary(gmsh.model.getEntities(3), oriented=False)
    keepers = {tag: BOX for _, tag in outer if _on_a_side(frame, occ.getCenterOfMass(2, tag))}
    surfaces: dict[int, list[int]] = {}
    for owner, parts in zip(piece_owners, fragments, strict=True):
        for _, tag in parts:
            if tag in keepers:
                frame.note_overlap(owner, keepers[tag], np.array(occ.getCenterOfMass(2, tag)))
            else:
                keepers[tag] = owner
                surfaces.setdefault(owner, []).append(tag)
    return surfaces


def _on_a_side(frame: Frame, point: Sequence[float]) -> bool:
    return bool(np.minimum(point, frame.extent - point).min() < BOOLEAN_TOLERANCE)


def _sides(frame: Frame) -> list[_Polygon]:
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    return [
        _Polygon(BOX, frame.extent * np.insert(square, axis, level, axis=1), np.eye(3)[axis])
        for axis in range(3)
        for level in (0, 1)
    ]


def _without_repeats(corners: Floats, distance: float) -> Floats:
    """Drop each corner that is close to the one before it; files may repeat the first as last."""
    kept = [corners[0]]
    for corner in corners[1:]:
        if min(np.linalg.norm(corner - kept[-1]), np.linalg.norm(corner - kept[0])) > distance:
            kept.append(corner)
    return np.array(kept)


def _flattened(frame: Frame, outline: Floats, owner: int) -> _Polygon:
    """The polygon in its best plane, since printed coordinates are rounded."""
    corners = _without_repeats(outline, EXACT)
    centre = corners.mean(axis=0)
    subject = f"{frame.names[owner]}, around {frame.place(centre)},"
    _, spread, axes = np.linalg.svd(corners - centre)
    if len(corners) < 3 or spread[1] < BOOLEAN_TOLERANCE:
        raise InputError(f"{subject} has no area: its corners are on one line.")
    x, y, height = axes @ (corners - centre).T
    if np.abs(height).max() > frame.snap:
        raise InputError(
            f"{subject} is not planar: a corner is {np.abs(height).max() * frame.scale:.2g} "
            "from its best plane. Split it into triangles."
        )
    # Two edges cross if the ends of each are on opposite sides of the other.
    points = x + 1j * y
    side = ((points - points[:, None]) / (np.roll(points, -1) - points)[:, None]).imag
    straddles = side * np.roll(side, -1, axis=1) < -EXACT
    if (straddles & straddles.T).any():
        raise InputError(f"{subject} crosses itself. List its corners in order around it.")
    return _Polygon(owner, corners - np.outer(height, axes[2]), axes[2])


def _snapped(frame: Frame, polygon: _Polygon, neighbours: Sequence[_Polygon]) -> Floats:
    """Move corners onto the sides and fractures that they nearly touch, within their own plane."""
    corners = polygon.corners.copy()
    normals = np.array([other.normal for other in neighbours])
    levels = np.array([other.corners[0] @ other.normal for other in neighbours])
    # A corner cannot reach a nearly parallel plane by a short move in its own.
    steep = np.linalg.norm(np.cross(normals, polygon.normal), axis=1) > 0.1
    for corner in corners:
        heights = normals @ corner - levels
        near = np.flatnonzero(steep & (np.abs(heights) < frame.snap))
        joined: list[int] = []
        move = np.zeros(3)
        for index in near[np.argsort(np.abs(heights[near]), kind="stable")]:
            if not neighbours[index].covers(corner, frame.snap):
                continue
            rows = np.vstack([polygon.normal, normals[[*joined, index]]])
            targets = np.r_[0, -heights[[*joined, index]]]
            trial = np.linalg.lstsq(rows, targets, rcond=1e-6)[0]
            reached = np.abs(rows @ trial - targets).max() < EXACT
            if reached and np.linalg.norm(trial) < 3 * frame.snap:
                joined.append(index)
                move = trial
                frame.note_gap(polygon.owner, neighbours[index].owner, corner, abs(heights[index]))
        corner += move
    return corners
