"""Distribute and refine, as a DMPlex, the mesh that rank 0 read; give each rank its points."""

import hashlib
import os
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pmfrac._arrays import Floats, Indices
from pmfrac._mesh.numbering import broadcast
from pmfrac._mesh.serial import SerialMesh
from pmfrac._parallel.petsc import event, indices

_LABEL = "groups"


@dataclass(frozen=True)
class MeshPoints:
    """A rank's cells with one layer of overlap, and their faces, edges and vertices."""

    closures: Indices  # each cell's points, in DMPlex's order; the cells are the first points
    coordinates: Floats  # of each point that is a vertex, and otherwise 0
    forest: PETSc.SF  # from the ghosts to their owners
    cell_ids: Indices  # the same on any number of ranks
    group_sets: list[tuple[int, frozenset[str]]]  # (dimension, names); entry 0 is "no group"
    point_sets: Indices  # each mesh point's entry of group_sets
    fingerprint: str
    order: Indices  # on rank 0: the mesh's cell that has each identity before refinement


def distribute(comm: MPI.Comm, mesh: SerialMesh | None, refinements: int) -> MeshPoints:
    """Spread rank 0's mesh over the ranks, and only then refine it."""
    with event("MeshCreate"):
        order = np.empty(0, dtype=int)
        if mesh is not None:
            order = _space_filling_order(mesh.points[mesh.cells].mean(axis=1))
        plex, cell_sets, group_sets, fingerprint = _create(comm, mesh, order)
    dimension = plex.getDimension()
    # A row for each cell: its identity and its groups.
    cells = np.column_stack([np.arange(len(cell_sets)), cell_sets]).astype(np.int64)
    if comm.size > 1:
        # With threads, Scotch gives another partition in each run.
        os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
        plex.getPartitioner().setFromOptions()
        cells = _migrate(plex, plex.distribute(overlap=0), cells)
    # Adding the overlap copies the whole mesh, so it comes before the last refinement.
    plex, cells = _refine(plex, cells, refinements - 1)
    if comm.size > 1:
        # Overlap across vertices: a rank then sees all the cells around any point of its own cells.
        plex.setBasicAdjacency(False, True)
        cells = _migrate(plex, plex.distributeOverlap(1), cells)
    plex, cells = _refine(plex, cells, min(refinements, 1))

    point_sets = np.zeros(plex.getChart()[1], dtype=np.int32)
    point_sets[: len(cells)] = cells[:, 1]
    for value, (depth, _) in enumerate(group_sets):
        if 0 <= depth < dimension and plex.getStratumSize(_LABEL, value):
            # Refinement also hands a face's label to the new points inside it.
            points = plex.getStratumIS(_LABEL, value).getIndices()
            start, end = plex.getDepthStratum(depth)
            point_sets[points[(points >= start) & (points < end)]] = value
    coordinates = np.zeros((len(point_sets), dimension))
    vertices = plex.getCoordinatesLocal().array_r.reshape(-1, dimension)
    coordinates[slice(*plex.getDepthStratum(0))] = vertices
    closures = np.empty((len(cells), 2 ** (dimension + 1) - 1), dtype=np.int64)
    with event("MeshClosures"):
        closure = plex.getTransitiveClosure
        for cell in range(len(closures)):
            closures[cell] = closure(cell)[0]
    forest, fingerprint = plex.getPointSF(), f"{fingerprint}-{refinements}"
    plex.destroy()
    part = MeshPoints(
        closures, coordinates, forest, cells[:, 0], group_sets, point_sets, fingerprint, order
    )
    return _with_one_layer(part) if comm.size > 1 and refinements else part


def _refine(plex: PETSc.DMPlex, cells: Indices, times: int) -> tuple[PETSc.DMPlex, Indices]:
    """Split every cell, and give its children their identities and its groups."""
    children = 2 ** plex.getDimension()
    for _ in range(times):
        plex.setRefinementUniform(True)
        coarse, plex = plex, plex.refine()
        coarse.destroy()
        cells = np.repeat(cells, children, axis=0)
        cells[:, 0] = cells[:, 0] * children + np.arange(len(cells)) % children
    return plex, cells


def _with_one_layer(part: MeshPoints) -> MeshPoints:
    """Drop the ghost cells that touch no owned one, and number the remaining points anew."""
    closures, (count, dimension) = part.closures, part.coordinates.shape
    _, ghosts, remotes = part.forest.getGraph()
    is_owned, is_near, is_kept = np.ones(count, dtype=bool), *np.zeros((2, count), dtype=bool)
    is_owned[ghosts] = False
    vertices = closures[:, -dimension - 1 :]
    is_near[vertices[is_owned[: len(closures)]]] = True
    cells = is_near[vertices].any(axis=1)
    closures = closures[cells]
    is_kept[closures] = True

    numbers = np.cumsum(is_kept) - 1
    on_owners, stays = numbers.copy(), is_kept[ghosts]
    broadcast(part.forest, numbers, on_owners)
    remotes = np.column_stack([remotes.reshape(-1, 2)[stays, 0], on_owners[ghosts[stays]]])
    forest = PETSc.SF().create(part.forest.comm)
    forest.setGraph(int(is_kept.sum()), indices(numbers[ghosts[stays]]), indices(remotes.ravel()))
    return replace(
        part,
        closures=numbers[closures],
        coordinates=part.coordinates[is_kept],
        forest=forest,
        cell_ids=part.cell_ids[cells],
        point_sets=part.point_sets[is_kept],
    )


def _create(
    comm: MPI.Comm, mesh: SerialMesh | None, order: Indices
) -> tuple[PETSc.DMPlex, Indices, list[tuple[int, frozenset[str]]], str]:
    dimension = comm.bcast(None if mesh is None else mesh.dimension)
    cells, points = np.empty((0, dimension + 1), dtype=int), np.empty((0, dimension))
    if mesh is not None:
        cells, points = mesh.cells[order], mesh.points
    plex = PETSc.DMPlex().createFromCellList(dimension, indices(cells), points, comm=comm)
    plex.createLabel(_LABEL)

    memberships = np.zeros(plex.getChart()[1], dtype=np.int64)
    group_sets: list[tuple[int, frozenset[str]]] = [(-1, frozenset())]
    identities = np.argsort(order)
    for group in () if mesh is None else mesh.groups:
        if group.dimension == dimension:
            members = identities[group.members]
        else:
            members = _joins(plex, group.members + len(cells))
        before, choice = np.unique(memberships[members], return_inverse=True)
        memberships[members] = len(group_sets) + choice
        group_sets += [(group.dimension, group_sets[old][1] | {group.name}) for old in before]
    # Drop the sets that a later group has split up entirely.
    used = np.union1d([0], memberships)
    group_sets, memberships = [group_sets[old] for old in used], np.searchsorted(used, memberships)
    for point in np.flatnonzero(memberships[len(cells) :]) + len(cells):
        plex.setLabelValue(_LABEL, int(point), int(memberships[point]))

    digest = hashlib.sha256(cells.astype(np.int64).tobytes() + points.tobytes())
    group_sets, fingerprint = comm.bcast((group_sets, digest.hexdigest()))
    return plex, memberships[: len(cells)], group_sets, fingerprint


def _joins(plex: PETSc.DMPlex, vertices: Indices) -> Indices:
    """Find the mesh points with these vertices, leaving out rows that are no part of the mesh."""
    if vertices.shape[1] == 1:
        return vertices[:, 0]
    found = []
    for row in indices(vertices):
        join = plex.getJoin(row[:2])
        if len(row) == 3 and len(join):
            other = plex.getJoin(row[1:])
            join = plex.getJoin([join[0], other[0]]) if len(other) else other
        found.extend(join)
    return np.array(found, dtype=int)


def _space_filling_order(centres: Floats) -> Indices:
    """Order cells along a Morton curve, so that neighbours lie close in memory."""
    dimension = centres.shape[1]
    offsets = centres - centres.min(axis=0)
    grid = (offsets / max(offsets.max(), 1e-300) * (2**20 - 1)).astype(np.int64)
    codes = np.zeros(len(centres), dtype=np.int64)
    for bit in range(20):
        for axis in range(dimension):
            codes |= ((grid[:, axis] >> bit) & 1) << (bit * dimension + axis)
    return np.argsort(codes, kind="stable")


def _migrate(plex: PETSc.DMPlex, forest: PETSc.SF, cells: Indices) -> Indices:
    """Carry the cells' rows along with a distribution that has just changed `plex`."""
    old = np.zeros((forest.getGraph()[0], cells.shape[1]), dtype=np.int64)
    old[: len(cells)] = cells
    new = np.zeros((plex.getChart()[1], cells.shape[1]), dtype=np.int64)
    broadcast(forest, old, new)
    return new[: plex.getHeightStratum(0)[1]].copy()
