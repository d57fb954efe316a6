"""The ghosts that a rank keeps of a refined mesh."""

import numpy as np
import pytest
from mpi4py import MPI
from small_cases import CONTACT, on_block

from pmfrac._case import read_options
from pmfrac._mesh.domain import build_domain, read_source
from pmfrac._running.api import _words

COMM = MPI.COMM_WORLD


@pytest.mark.mpi
@pytest.mark.partition
@pytest.mark.skipif(COMM.size == 1, reason="one rank has no ghosts")
@pytest.mark.parametrize(("dimension", "refinements"), [(2, 2), (3, 1)])
def test_the_ghosts_are_the_cells_that_touch_an_owned_one(shared_path, dimension, refinements):
    case = on_block(shared_path, CONTACT | {"mesh_refine": refinements}, dimension)
    mesh = build_domain(COMM, read_source(COMM, read_options(_words(case)))).mesh
    corners, own = mesh.corners(slice(None)), mesh.owned_cells
    whole = {}
    for part in COMM.allgather(dict(zip(mesh.cell_ids[own], corners[own].round(9), strict=True))):
        whole |= part
    near = set(map(tuple, corners[own].round(9).reshape(-1, dimension)))
    touching = [cell for cell, points in whole.items() if near & set(map(tuple, points))]
    assert sorted(mesh.cell_ids) == sorted(touching)
    np.testing.assert_allclose(corners, [whole[cell] for cell in mesh.cell_ids], atol=1e-9)

    # Each ghost vertex and face is tied to that very point on its owner.
    centres = mesh.coordinates.copy()
    centres[mesh.cell_faces] = (corners.sum(axis=1, keepdims=True) - corners) / dimension
    numbering = mesh.number(np.ones(mesh.point_count, dtype=np.int64))
    table = np.column_stack([centres, mesh.point_sets])[numbering.points]
    np.testing.assert_allclose(numbering.with_ghosts(table[: numbering.owned]), table, atol=1e-12)
