"""The nested spaces of multigrid: P2, P1, and P1 on the mesh before each uniform refinement.

They all conform to the fractures, so each can stick, slip or open as the finest does.
"""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats, Indices
from pmfrac._mechanics.assembly import entries_of, with_local_columns
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._mesh import simplex
from pmfrac._mesh.numbering import Numbering
from pmfrac._parallel.petsc import indices


@dataclass(frozen=True)
class Hierarchy:
    """The interpolations from each level to the next finer one, the finest first."""

    interpolations: list[PETSc.Mat]
    corners: Numbering  # P1's nodes, whose local unknowns are the columns of the next two
    glued: sparse.csr_matrix  # the finest interpolation's local rows, with every jump held
    mean_jumps: sparse.bsr_matrix  # its rows for this rank's jumps, when all are free
    coarsest_coordinates: Floats  # of this rank's nodes
    coarsest_free: Floats  # 0 for their prescribed unknowns, else 1


@dataclass(frozen=True)
class _Level:
    numbering: Numbering
    nodes: Indices  # the displacement node that each of this level's local nodes is


def build_hierarchy(stiffness: Stiffness, coordinates: Floats, refinements: int) -> Hierarchy:
    """Find the levels from the cells' identities; a cell's descendants all lie on one rank."""
    space = stiffness.space
    mesh, numbering, dimension = space.mesh, space.numbering, space.dimension
    free = np.ones((numbering.owned, dimension))
    free.ravel()[stiffness.prescribed] = 0.0
    free = numbering.with_ghosts(free)
    sectors = np.bincount(numbering.points, minlength=mesh.point_count)
    # Each row holds a cell's corners and then its edges' midpoints.
    cells = mesh.owned_cells[np.argsort(mesh.cell_ids[mesh.owned_cells])]
    table = space.cell_nodes[cells, : space.quadratic]
    fine, interpolations = _Level(numbering, np.arange(numbering.size)), []
    for depth in range(refinements + 1):
        table = _parent_cells(table[:, : dimension + 1], coordinates) if depth else table
        is_corner = np.zeros(mesh.point_count, dtype=bool)
        is_corner[numbering.points[table[:, : dimension + 1]]] = True
        corners = mesh.number(sectors * is_corner)
        coarse = _Level(corners, numbering.first[corners.points] + corners.places)
        matrix = _interpolation(table, fine, coarse, free)
        if depth == 0:
            linear = corners
            glued, mean_jumps = _parted(stiffness, matrix, linear, free)
            matrix = _joined(stiffness, glued, mean_jumps, linear)
        own = matrix[: fine.numbering.owned * dimension]
        sizes = ((own.shape[0], None), (corners.owned * dimension, None))
        csr = (indices(own.indptr), indices(own.indices), own.data)
        interpolations.append(PETSc.Mat().createAIJ(sizes, dimension, csr=csr, comm=mesh.comm))
        fine = coarse
    nodes = fine.nodes[: fine.numbering.owned]
    return Hierarchy(interpolations, linear, glued, mean_jumps, coordinates[nodes], free[nodes])


def _parent_cells(corners: Indices, coordinates: Floats) -> Indices:
    """Merge each family of cells into its parent; all families are laid out like the first."""
    dimension = corners.shape[1] - 1
    families = corners.reshape(-1, 2**dimension * (dimension + 1))
    if len(families) == 0:
        return np.empty((0, dimension + 1 + len(simplex.EDGES[dimension])), dtype=int)
    _, places, counts = np.unique(families[0], return_index=True, return_counts=True)
    outer, points = np.sort(places[counts == 1]), coordinates[families[0]]
    middles = points[outer[simplex.EDGES[dimension]]].mean(axis=1)
    inner = np.linalg.norm(middles[:, None] - points, axis=2).argmin(axis=1)
    return np.asarray(families[:, np.append(outer, inner)])


def _interpolation(table: Indices, fine: _Level, coarse: _Level, free: Floats) -> sparse.csr_matrix:
    """Give the rows of the fine level's local unknowns, with global columns."""
    dimension = free.shape[1]
    columns = np.zeros(len(free))
    columns[coarse.nodes] = coarse.numbering.global_indices
    # A node is the mean of two parents: its edge's ends, or itself twice. A bubble has none.
    ends = np.vstack(
        [np.repeat(np.arange(dimension + 1), 2).reshape(-1, 2), simplex.EDGES[dimension]]
    )
    parents = np.full((len(free), 2), -1)
    parents[table] = table[:, ends]
    parents = parents[fine.nodes]
    parents = np.take_along_axis(parents, np.argsort(columns[parents], axis=1), axis=1)
    # A rank may own a node in none of its own cells, so the ranks pool what they know.
    known = np.column_stack(
        [
            np.ones(len(parents)),
            columns[parents],
            free[parents].reshape(len(parents), 2 * dimension),
        ]
    )
    known = fine.numbering.with_ghosts(
        fine.numbering.summed_on_owners(known * (parents[:, :1] >= 0))
    )
    rows = np.flatnonzero(known[:, 0])
    known = known[rows] / known[rows, :1]
    targets = np.rint(known[:, 1:3]).astype(np.int64)

    # A prescribed unknown is decoupled on every level, and only interpolates itself.
    both_free = known[:, 3:].reshape(-1, 2, dimension) * free[fine.nodes[rows], None]
    weights = np.where((targets[:, 0] == targets[:, 1])[:, None, None], 0.5, 0.5 * both_free)
    axes = np.arange(dimension)
    row_entries = np.broadcast_to(rows[:, None, None] * dimension + axes, weights.shape)
    kept = weights != 0
    return sparse.csr_matrix(
        (weights[kept], (row_entries[kept], (targets[..., None] * dimension + axes)[kept])),
        (len(parents) * dimension, coarse.numbering.total * dimension),
    )


def _parted(
    stiffness: Stiffness, nodal: sparse.csr_matrix, linear: Numbering, free: Floats
) -> tuple[sparse.csr_matrix, sparse.bsr_matrix]:
    """Empty the jump nodes' rows, and give the coarse functions' mean jumps in whole blocks."""
    dimension = free.shape[1]
    nodal = with_local_columns(nodal, linear, dimension)
    mean_jump = stiffness.space.mean_jump[: stiffness.jumps.size] @ sparse.diags(free.ravel())
    blocks = sparse.csr_matrix(mean_jump @ nodal).tobsr((dimension, dimension))
    nodal.data[entries_of(nodal.indptr, stiffness.space.unknowns_of(stiffness.local_jumps))] = 0.0
    nodal.eliminate_zeros()
    return nodal, blocks


def _joined(
    stiffness: Stiffness, glued: sparse.csr_matrix, mean_jumps: sparse.bsr_matrix, linear: Numbering
) -> sparse.csr_matrix:
    """Put the mean jumps in their nodes' rows, with their zeros, and give global columns."""
    new, old, dimension = mean_jumps.tocoo(), glued.tocoo(), mean_jumps.blocksize[0]
    rows = np.append(old.row, stiffness.jumps.ravel()[new.row])
    columns = linear.global_unknowns(dimension)[np.append(old.col, new.col)]
    return sparse.csr_matrix(
        (np.append(old.data, new.data), (rows, columns)), (glued.shape[0], linear.total * dimension)
    )
