"""Our multifrontal factors against dense linear algebra."""

import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from pmfrac._factors.local import LocalFactors
from pmfrac._factors.split import SplitFactors
from pmfrac._parallel.petsc import indices
from pmfrac._parallel.stored import StoredValues


def random_matrix(nodes, block, links, is_symmetric=False, seed=0):
    """Diagonally dominant, with whole blocks, in a pattern that need not be symmetric."""
    random = np.random.default_rng(seed)
    graph = np.eye(nodes) + (random.random((nodes, nodes)) < links / max(nodes, 1))
    matrix = np.kron(graph > 0, np.ones((block, block)))
    matrix *= random.uniform(0.1, 1, matrix.shape) * random.choice([-1, 1], matrix.shape)
    matrix = matrix + matrix.T if is_symmetric else matrix
    return matrix + np.diag(1 + np.abs(matrix).sum(axis=1))


def complement_of(matrix, kept):
    free = np.setdiff1d(np.arange(len(matrix)), kept)
    following = np.linalg.solve(matrix[np.ix_(free, free)], matrix[np.ix_(free, kept)])
    return matrix[np.ix_(kept, kept)] - matrix[np.ix_(kept, free)] @ following


@pytest.mark.parametrize("is_symmetric", [False, True])
@pytest.mark.parametrize(
    ("nodes", "block", "links", "kept"),
    [
        (1, 1, 0, 0),
        (0, 2, 0, 0),
        (5, 3, 2, 5),  # nothing is eliminated
        (90, 1, 0.7, 0),  # many separate pieces
        (90, 2, 2, 7),
        (61, 3, 3, 1),
        (200, 3, 4, 50),  # fronts that are large enough for BLAS
    ],
)
def test_the_complement_and_both_halves_of_a_solve(nodes, block, links, kept, is_symmetric):
    matrix, size, kept = (
        random_matrix(nodes, block, links, is_symmetric),
        nodes * block,
        kept * block,
    )
    rows, columns = np.nonzero(matrix)
    factors = LocalFactors(rows, columns, size, kept, block, is_symmetric)
    factors.factorise(2 * matrix[rows, columns])  # of which nothing may be left
    complement = factors.factorise(matrix[rows, columns])
    np.testing.assert_allclose(
        complement, complement_of(matrix, np.arange(size - kept, size)), atol=1e-12
    )
    solution = np.sin(np.arange(size))
    begun = factors.forward(matrix @ solution)
    last = np.linalg.solve(complement, begun[len(begun) - kept :])
    np.testing.assert_allclose(factors.backward(begun, last), solution, atol=1e-12)


def test_a_zero_pivot_gives_no_finite_solution():
    factors = LocalFactors(*np.nonzero(np.ones((2, 2))), 2, 0, 1, False)
    factors.factorise(np.ones(4))
    assert not np.isfinite(factors.backward(factors.forward(np.arange(2.0)), np.empty(0))).all()


def distributed(matrix, block, has_empty_rank):
    comm, nodes = MPI.COMM_WORLD, len(matrix) // block
    ends = block * np.linspace(0, nodes, comm.size + 1).astype(int)
    if has_empty_rank and comm.size > 1:
        ends[1] = 0
    own = slice(*ends[comm.rank : comm.rank + 2])
    rows, sizes = sparse.csr_matrix(matrix[own]), (int(own.stop - own.start), None)
    pattern = indices(rows.indptr), indices(rows.indices), rows.data
    return PETSc.Mat().createAIJ((sizes, sizes), block, csr=pattern, comm=comm), own


@pytest.mark.mpi
@pytest.mark.partition
@pytest.mark.parametrize("has_empty_rank", [False, True])
@pytest.mark.parametrize(("block", "held_nodes"), [(1, []), (2, [3, 4, 30, 59]), (3, [58])])
def test_any_ranks_share_the_work(block, held_nodes, has_empty_rank):
    first, solution = random_matrix(60, block, 1.5), np.cos(np.arange(60 * block))
    matrix, own = distributed(first, block, has_empty_rank)
    held = (block * np.array(held_nodes, dtype=int)[:, None] + np.arange(block)).ravel()
    mine = (held >= own.start) & (held < own.stop)
    factors = SplitFactors(matrix, held[mine] - own.start, False)

    # New values, written where PETSc keeps them.
    dense, stored = first * (2 + np.sin(np.arange(len(first)))), StoredValues(matrix)
    stored.write(dense[stored.rows, stored.columns])
    vector, product = matrix.createVecs()
    vector.array[:] = solution[own]
    matrix.mult(vector, product)
    np.testing.assert_allclose(product.array, (dense @ solution)[own], atol=1e-12)

    complement, expected = factors.factorise(), complement_of(dense, held)
    if MPI.COMM_WORLD.rank == 0:
        np.testing.assert_allclose(complement, expected, atol=1e-12)
    begun = factors.begin(product.array)
    np.testing.assert_allclose(
        factors.condensed(begun), (expected @ solution[held])[mine], atol=1e-12
    )
    np.testing.assert_allclose(
        factors.finish(begun, solution[held[mine]]), solution[own], atol=1e-12
    )
