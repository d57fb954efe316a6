"""A graded, conforming mesh of a box with fractures, from arrays to a .msh file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._gmsh import gmsh_session, raise_logged_error
from pmfrac._mesh.checks import check_mesh
from pmfrac._mesh.reader import model_mesh
from pmfrac._mesh.serial import Group, SerialMesh, longest_edges, signed_volumes
from pmfrac.mesher._frame import BOX, EXACT, Frame
from pmfrac.mesher._origins import nearest_outlines
from pmfrac.mesher._plane import PlanarGraph
from pmfrac.mesher._space import BOOLEAN_TOLERANCE, cut_box
from pmfrac.mesher._writer import SIDES, FaceData, check_destination, write_mesh

GROWTH = 0.3
MAX_CELLS = 100_000_000
# A cell is reported if its height is below this fraction of its longest edge.
_THIN = 0.02

_OPTIONS = {
    "Geometry.AutoCoherence": 0,
    "Geometry.ToleranceBoolean": BOOLEAN_TOLERANCE,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    # The default spends most of the run on integrating the size along each curve.
    "Mesh.LcIntegrationPrecision": 1e-3,
}


@dataclass(frozen=True)
class MeshedNetwork:
    """What was written."""

    cells: int
    fracture_faces: int
    fractures: list[str]  # those that have faces in the mesh
    notes: list[str]  # each change to the geometry, and each doubtful place


def mesh_network(
    box: ArrayLike,
    fractures: Sequence[ArrayLike] | Floats,
    size: float,
    path: str | Path,
    *,
    names: Sequence[str] | None = None,
    sets: Sequence[str] = (),
    values: Mapping[str, Floats] | None = None,
    max_size: float | None = None,
    growth: float = GROWTH,
    snap: float | None = None,
    groups: str = "both",
    overwrite: bool = False,
) -> MeshedNetwork:
    """Mesh `box`, given as its lower and upper corners, and write it to `path`.

    Each fracture is a (k, d) array: a segment or polyline in 2D, a polygon in 3D. Those of one
    name share a group; the default names are fracture1, fracture2... Cells have `size` on the
    fractures, and gain `growth` times the distance from them up to `max_size`. Gaps below `snap`
    are closed. `groups` is "each", "all" (one group `fractures`) or "both".

    `sets` names a further group for each fracture, or is "" for none. Each of `values` has a
    number for each fracture, or nan, and becomes a view on their faces.
    """
    corners = np.asarray(box, dtype=float).reshape(2, -1)
    extent = corners[1] - corners[0]
    if not (np.isfinite(corners).all() and (extent > 0).all()):
        raise InputError("The box needs its lower corner and then its upper one, both finite.")
    max_size = max(size, extent.max() / 10) if max_size is None else max_size
    snap = min(size, extent.min()) / 20 if snap is None else snap
    _check_sizes(extent, size, max_size, growth, snap)
    path = Path(path)
    check_destination(path, overwrite)
    names = names or [f"fracture{k + 1}" for k in range(len(fractures))]
    indices = {name: index for index, name in enumerate(dict.fromkeys(names))}
    frame = Frame(corners, list(indices), size, snap)
    outlines = [frame.local(np.asarray(outline, dtype=float)) for outline in fractures]
    owners = [indices[name] for name in names]

    with gmsh_session("Gmsh cannot mesh the network", _OPTIONS) as gmsh:
        build = _build_plane if len(extent) == 2 else _build_space
        entities, small_features = build(gmsh, frame, outlines, owners)
        for owner, tags in entities.items():
            gmsh.model.addPhysicalGroup(len(extent) - 1, tags, owner + 1, frame.names[owner])
        fracture_entities = [tag for tags in entities.values() for tag in tags]
        _grade(gmsh, frame, fracture_entities, small_features, max_size / frame.scale, growth)
        gmsh.model.mesh.generate(len(extent))
        raise_logged_error(gmsh)
        local = model_mesh(gmsh, path)

    meshed = [group.name for group in local.groups]
    for owner, name in enumerate(frame.names):
        if owner not in entities:
            frame.note(
                f"{name} is left out: it is outside the box, on its boundary, on another "
                "fracture or smaller than the snapping distance."
            )
    if frame.names and not meshed:
        points = np.concatenate(outlines)
        raise InputError(
            "No fracture is inside the box. Check the order of its coordinates: the fractures "
            f"reach from {frame.place(points.min(axis=0))} to {frame.place(points.max(axis=0))}."
        )
    _note_thin_cells(frame, local)
    mesh = _in_box(frame, corners, local)
    check_mesh(mesh, meshed, False, [])
    data = FaceData([np.zeros(len(group.members), dtype=int) for group in local.groups], [""], {})
    if values or any(sets):
        origins = _origins(frame, local, outlines, owners)
        data = FaceData(origins, sets or [""] * len(outlines), values or {})
    write_mesh(mesh, data, path, groups, overwrite)
    faces = sum(len(group.members) for group in local.groups)
    return MeshedNetwork(len(mesh.cells), faces, meshed, frame.notes())


def _origins(
    frame: Frame, mesh: SerialMesh, outlines: Sequence[Floats], owners: Sequence[int]
) -> list[Indices]:
    """For each fracture's group, the outline of each of its faces."""
    owned: dict[int, list[int]] = {}
    for index, owner in enumerate(owners):
        owned.setdefault(owner, []).append(index)
    origins = []
    for group in mesh.groups:
        own, centres = owned[group.number - 1], mesh.points[group.members].mean(axis=1)
        nearest = nearest_outlines(centres, [outlines[index] for index in own], 4 * frame.snap)
        origins.append(np.take(own, nearest))
    return origins


def _check_sizes(extent: Floats, size: float, max_size: float, growth: float, snap: float) -> None:
    if not 0 < size <= max_size < np.inf:
        raise InputError("--size must be positive, and no larger than --max-size.")
    if not 0 < growth <= 2:
        raise InputError("--growth must be above 0 and at most 2.")
    if not 0 <= snap <= min(size, extent.min()) / 4:
        raise InputError("--snap must be from 0 to a quarter of --size and of the box's width.")


def _build_plane(
    gmsh: Any, frame: Frame, traces: Sequence[Floats], owners: Sequence[int]
) -> tuple[dict[int, list[int]], dict[int, float]]:
    """The curves of each fracture, and the room that each point has around it."""
    graph = PlanarGraph(frame, traces, owners)
    geo = gmsh.model.geo
    points = [geo.addPoint(x, y, 0) for x, y in graph.points]
    curves: dict[int, list[int]] = {}
    for (start, end), owner in zip(graph.edges, graph.owners.tolist(), strict=True):
        curves.setdefault(owner, []).append(geo.addLine(points[start], points[end]))
    rock = geo.addPlaneSurface([geo.addCurveLoop(curves.pop(BOX), reorient=True)])
    geo.synchronize()
    gmsh.model.mesh.embed(1, [tag for tags in curves.values() for tag in tags], 2, rock)
    return curves, dict(zip(points, graph.clearances(), strict=True))


def _build_space(
    gmsh: Any, frame: Frame, polygons: Sequence[Floats], owners: Sequence[int]
) -> tuple[dict[int, list[int]], dict[int, float]]:
    """The surfaces of each fracture, and the distance from each point to the nearest other."""
    surfaces = cut_box(gmsh, frame, polygons, owners)
    tags = [tag for _, tag in gmsh.model.getEntities(0)]
    points = [gmsh.model.getValue(0, tag, []) for tag in tags]
    room = np.maximum(KDTree(points).query(points, k=2)[0][:, 1], frame.snap)
    return surfaces, dict(zip(tags, room, strict=True))


def _grade(
    gmsh: Any,
    frame: Frame,
    fractures: list[int],
    room: dict[int, float],
    max_size: float,
    growth: float,
) -> None:
    """Grade the size away from the fractures, and from points that have little room."""
    dimension, field = len(frame.extent), gmsh.model.mesh.field
    bounds = np.reshape(
        [gmsh.model.getBoundingBox(dimension - 1, tag) for tag in fractures], (-1, 2, 3)
    )
    spans = np.linalg.norm(bounds[:, 1] - bounds[:, 0], axis=1) / frame.size
    with np.errstate(over="ignore"):
        cells = np.prod(frame.extent / max_size) + (spans ** (dimension - 1)).sum() / growth
    if cells * (2 if dimension == 2 else 5) > MAX_CELLS:
        raise InputError(
            f"These sizes would give more than {MAX_CELLS:,} cells. Raise --size or --max-size; "
            "-mesh_refine can refine the mesh in parallel."
        )

    def threshold(kind: str, tags: Floats, size: float, slope: float, sampling: int = 2) -> int:
        distance, result = field.add("Distance"), field.add("Threshold")
        field.setNumbers(distance, kind, tags)
        field.setNumber(distance, "Sampling", sampling)
        # The size stays level within the spacing of the samples, so that it is even on fractures.
        settings = {"InField": distance, "SizeMin": size, "SizeMax": max_size}
        settings |= {"DistMin": size / 2, "DistMax": size / 2 + (max_size - size) / slope + EXACT}
        for name, value in settings.items():
            field.setNumber(result, name, value)
        return int(result)

    # A field samples all its entities alike, so they are binned by powers of two.
    kind = "CurvesList" if dimension == 2 else "SurfacesList"
    samples = 2 ** np.ceil(np.log2(1.5 * spans + 3))
    fields = [
        threshold(kind, np.compress(samples == count, fractures), frame.size, growth, count)
        for count in np.unique(samples)
    ]
    halvings = np.floor(np.log2(frame.size / np.array(list(room.values()))))
    fields += [
        threshold("PointsList", np.compress(halvings == k, list(room)), frame.size / 2**k, 0.7)
        for k in np.unique(halvings[halvings > 0])
    ]
    fields.append(field.add("MathEval"))
    field.setString(fields[-1], "F", f"{max_size:.15f}")
    smallest = field.add("Min")
    field.setNumbers(smallest, "FieldsList", fields)
    field.setAsBackgroundMesh(smallest)


def _note_thin_cells(frame: Frame, mesh: SerialMesh) -> None:
    """Name the fractures that pinch cells, as at a very sharp crossing or a narrow gap."""
    dimension = mesh.dimension
    shape = signed_volumes(mesh.points, mesh.cells) * (2 if dimension == 2 else 6)
    shape = shape / longest_edges(mesh.points, mesh.cells) ** dimension
    thin = mesh.cells[np.argsort(shape)[: np.count_nonzero(shape < _THIN)]]
    touching = np.array([np.isin(thin, group.members).any(axis=1) for group in mesh.groups]).T
    for cell, touches in zip(thin, touching, strict=False):
        if names := " and ".join(mesh.groups[k].name for k in np.flatnonzero(touches)):
            place = frame.place(mesh.points[cell].mean(axis=0))
            frame.note(f"Thin cells beside {names}, the thinnest at {place}.", "thin", names)


def _in_box(frame: Frame, corners: Floats, local: SerialMesh) -> SerialMesh:
    """The mesh in the user's coordinates, with a group for each side, exactly on that side."""
    points = frame.origin + frame.scale * local.points
    faces = local.boundary_faces()
    gaps = np.abs(local.points[faces][..., None] - np.outer(frame.extent, [0, 1])).max(axis=1)
    gaps = gaps.reshape(len(faces), -1)
    stray = gaps.min(axis=1) > 10 * BOOLEAN_TOLERANCE
    if stray.any():
        place = frame.place(local.points[faces[stray.argmax()]].mean(axis=0))
        raise InputError(f"Gmsh left a hole in the mesh at {place}. Try another --size or --snap.")
    sides, nearest = [], gaps.argmin(axis=1)
    for index, name in enumerate(SIDES[local.dimension]):
        axis, end = divmod(index, 2)
        sides.append(Group(name, index + 1, local.dimension - 1, faces[nearest == index]))
        points[sides[-1].members, axis] = corners[end, axis]
    return SerialMesh(points, local.cells, (*sides, *local.groups))
