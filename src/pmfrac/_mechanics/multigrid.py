"""The scalable path: Krylov on the displacement, with P2 to P1 and then algebraic multigrid.

The multipliers are already eliminated. The preconditioner sees a symmetric problem without
friction, in which a held jump is a very stiff spring on that jump's own unknown.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats
from pmfrac._mechanics.friction import FaceEquations
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._mechanics.systems import ContactSystem
from pmfrac._mesh import simplex
from pmfrac._petsc import configure, event, indices, set_diagonal_blocks

# A held jump keeps this much of its freedom, and a free one this much of a spring, which holds
# a loose block.
_LEAST_FREEDOM, _LEAST_SPRING = 1e-8, 1e-7


class MultigridSystem(ContactSystem):
    """Nothing in it that is dense or factorised grows with the mesh."""

    description = "multigrid (P2 to P1, then algebraic)"
    is_exact = False

    def __init__(self, stiffness: Stiffness, areas: Floats, coordinates: Floats) -> None:
        matrix = stiffness.matrix
        super().__init__(stiffness, areas, matrix.createVecRight(), stiffness.jumps)
        dimension = self.jumps.shape[1]
        self._blocks = np.array(
            [matrix.getValues(rows, rows) for rows in indices(self.jumps + stiffness.start)]
        ).reshape(-1, dimension, dimension)
        self._freedom: Floats | None = None
        self._scaled = matrix.createVecRight()
        self._coarse: PETSc.Mat | None = None
        with event("MultigridTransfer"):
            self._build_interpolation(coordinates)

        self._cycle = PETSc.PC().create(stiffness.comm)
        self._cycle.setOperators(matrix)
        self._cycle.setType("mg")
        self._cycle.setMGLevels(2)
        self._cycle.setMGInterpolation(1, self._interpolation)
        configure(self._cycle, "stiffness_", _cycle_defaults(dimension))

    def solver_defaults(self) -> dict[str, Any]:
        return {
            "ksp_type": "gmres",
            "ksp_pc_side": "right",
            "ksp_gmres_restart": 60,
            "ksp_max_it": 300,
            "pc_type": "python",
        }

    def set_equations(self, equations: FaceEquations) -> None:
        super().set_equations(equations)
        free = equations.elastic.copy()
        free[:, 1:, 0] = 0.0
        shares, axes = np.linalg.eigh((free + free.swapaxes(1, 2)) / 2)
        shares = np.clip(shares, _LEAST_FREEDOM, 1 - _LEAST_SPRING)
        freedom = (axes * shares[:, None]) @ axes.swapaxes(1, 2)
        changed = self._freedom is None or not np.allclose(freedom, self._freedom, 1e-3, 1e-12)
        if not self.stiffness.comm.allreduce(changed):
            return
        self._freedom = freedom
        self._stiffening = (axes / shares[:, None]) @ axes.swapaxes(1, 2)
        with event("MultigridSetUp"):
            self._set_up(freedom)

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        """Run one cycle (PETSc calls this)."""
        residual.copy(self._scaled)
        on_jumps = residual.array_r[self.jumps]
        self._scaled.array[self.jumps] = np.einsum("fij,fj->fi", self._stiffening, on_jumps)
        self._cycle.apply(self._scaled, step)

    def _set_up(self, freedom: Floats) -> None:
        stiffness, dimension = self.stiffness, self.jumps.shape[1]
        springs = stiffness.face_stiffness[:, None, None] * (self._stiffening - np.eye(dimension))
        set_diagonal_blocks(stiffness.matrix, self.jumps[:, 0] // dimension, self._blocks + springs)
        # A coarse function may jump only as far as the face is free to.
        rows = self._jump_interpolation
        if len(rows.data):
            faces = np.repeat(np.arange(len(freedom)), np.diff(rows.indptr))
            self._interpolation.setValuesBlockedRCV(
                indices((self.jumps[faces, :1] + stiffness.start) // dimension),
                indices(rows.indices[:, None]),
                (freedom[faces] @ rows.data).reshape(len(faces), -1),
            )
        self._interpolation.assemble()
        self._coarse = stiffness.matrix.ptap(self._interpolation, result=self._coarse)
        self._coarse.setNearNullSpace(self._rigid_modes)
        self._coarse.setOption(PETSc.Mat.Option.SPD, True)
        self._cycle.setOperators(stiffness.matrix)
        if self._cycle.getType() == "mg":
            self._cycle.getMGCoarseSolve().setOperators(self._coarse)
        self._cycle.setUp()

    def _build_interpolation(self, coordinates: Floats) -> None:
        stiffness, space = self.stiffness, self.stiffness.space
        mesh, fine, dimension = space.mesh, space.numbering, space.dimension
        is_vertex = np.zeros(mesh.point_count, dtype=bool)
        is_vertex[mesh.cell_vertices] = True
        coarse = mesh.number(np.bincount(fine.points, minlength=mesh.point_count) * is_vertex)
        vertices = fine.first[coarse.points] + coarse.places

        # Each node is the mean of two parents: its edge's ends, or itself twice. Bubbles have none.
        parents = np.full((fine.size + 1, 2), -1)
        parents[vertices] = vertices[:, None]
        for place, ends in enumerate(simplex.EDGES[dimension], start=dimension + 1):
            parents[space.cell_nodes[:, place]] = space.cell_nodes[:, ends]
        nodes = np.flatnonzero(parents[:-1, 0] >= 0)
        to_coarse = np.zeros(fine.size, dtype=np.int64)
        to_coarse[vertices] = np.arange(coarse.size)
        linear = sparse.csr_matrix(
            (
                np.full(2 * len(nodes), 0.5),
                (np.repeat(nodes, 2), to_coarse[parents[nodes]].ravel()),
            ),
            (fine.size, coarse.size),
        )
        free = np.ones((fine.owned, dimension))
        free.ravel()[stiffness.prescribed] = 0.0
        free = fine.with_ghosts(free)
        linear = sparse.kron(linear, sparse.identity(dimension), format="csr")
        # A prescribed unknown is decoupled on both levels; on a vertex it interpolates itself.
        rows = np.repeat(np.arange(linear.shape[0]), np.diff(linear.indptr))
        both_free = free.ravel()[rows] * free[vertices].ravel()[linear.indices]
        linear.data *= np.where(linear.data == 1.0, 1.0, both_free)
        linear.eliminate_zeros()

        size = (fine.owned * dimension, coarse.total * dimension)
        columns = space.unknowns_of(coarse.global_indices).ravel()
        jumps = space.mean_jump[: self.jumps.size] @ sparse.diags(free.ravel()) @ linear
        jumps = sparse.csr_matrix(
            (jumps.data, columns[jumps.indices], jumps.indptr), (self.jumps.size, size[1])
        )
        self._jump_interpolation = jumps.tobsr((dimension, dimension))
        jumps = self._jump_interpolation.tocoo()
        linear = linear[: size[0]].tocoo()
        kept = ~np.isin(linear.row, self.jumps)
        whole = sparse.csr_matrix(
            (
                np.append(linear.data[kept], jumps.data),
                (
                    np.append(linear.row[kept], self.jumps.ravel()[jumps.row]),
                    np.append(columns[linear.col[kept]], jumps.col),
                ),
            ),
            size,
        )
        self._interpolation = PETSc.Mat().createAIJ(
            ((size[0], None), (coarse.owned * dimension, None)),
            dimension,
            csr=(indices(whole.indptr), indices(whole.indices), whole.data),
            comm=mesh.comm,
        )
        positions = self._interpolation.createVecRight()
        origin = mesh.comm.bcast(coordinates[:1].sum(axis=0))
        positions.array[:] = (coordinates[vertices[: coarse.owned]] - origin).ravel()
        self._rigid_modes = PETSc.NullSpace().createRigidBody(positions)


def _cycle_defaults(dimension: int) -> dict[str, Any]:
    return {
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "sor",
        "mg_coarse_ksp_type": "preonly",
        "mg_coarse_pc_type": "gamg",
    }
