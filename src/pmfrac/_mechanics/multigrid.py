"""The scalable path: Krylov on the displacement, with multigrid on nested spaces.

The multipliers are already eliminated. The preconditioner sees a symmetric problem without
friction, in which a held jump is a very stiff spring on that jump's own unknown.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats
from pmfrac._mechanics.face_equations import FaceEquations
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._mechanics.systems import ContactSystem
from pmfrac._mechanics.transfer import Hierarchy, build_hierarchy
from pmfrac._parallel.petsc import (
    configure,
    direct_solver_options,
    event,
    has_package,
    indices,
    set_diagonal_blocks,
)

# A held jump keeps this much of its freedom, and a free one this much of a spring, which holds
# a loose block.
_LEAST_FREEDOM, _LEAST_SPRING = 1e-8, 1e-7
# A coarsest level up to this size is factorised; a larger one goes to algebraic multigrid.
_MOST_FACTORISED_UNKNOWNS = {2: 200_000, 3: 20_000}


class MultigridSystem(ContactSystem):
    """Nothing in it that is dense or factorised grows with the mesh."""

    description = "multigrid (P2 to P1, down the refinements, then algebraic)"
    is_exact = False

    def __init__(
        self, stiffness: Stiffness, areas: Floats, coordinates: Floats, refinements: int
    ) -> None:
        matrix = stiffness.matrix
        super().__init__(stiffness, areas, matrix.createVecRight(), stiffness.jumps)
        dimension = self.jumps.shape[1]
        self._blocks = np.array(
            [matrix.getValues(rows, rows) for rows in indices(self.jumps + stiffness.start)]
        ).reshape(-1, dimension, dimension)
        self._freedom: Floats | None = None
        self._scaled = matrix.createVecRight()
        with event("MultigridTransfer"):
            self._hierarchy = hierarchy = build_hierarchy(stiffness, coordinates, refinements)
        self._operators: list[PETSc.Mat | None] = [None] * len(hierarchy.interpolations)
        positions = hierarchy.interpolations[-1].createVecRight()
        origin = stiffness.comm.bcast(coordinates[:1].sum(axis=0))
        positions.array[:] = (hierarchy.coarsest_coordinates - origin).ravel()
        self._rigid_modes = PETSc.NullSpace().createRigidBody(positions)

        self._cycle = PETSc.PC().create(stiffness.comm)
        self._cycle.setOperators(matrix)
        self._cycle.setOptionsPrefix("stiffness_")  # the levels take it as they are made
        self._cycle.setType("mg")
        self._cycle.setMGLevels(len(hierarchy.interpolations) + 1)
        for level, interpolation in enumerate(reversed(hierarchy.interpolations), start=1):
            self._cycle.setMGInterpolation(level, interpolation)
        configure(self._cycle, "stiffness_", _cycle_defaults(hierarchy, dimension))

    def solver_defaults(self) -> dict[str, Any]:
        return {
            "ksp_type": "fgmres",
            "ksp_gmres_restart": 150,
            "ksp_max_it": 600,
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
        rows, finest = self._hierarchy.jump_rows, self._hierarchy.interpolations[0]
        if len(rows.data):
            faces = np.repeat(np.arange(len(freedom)), np.diff(rows.indptr))
            finest.setValuesBlockedRCV(
                indices((self.jumps[faces, :1] + stiffness.start) // dimension),
                indices(rows.indices[:, None]),
                (freedom[faces] @ rows.data).reshape(len(faces), -1),
            )
        finest.assemble()
        operator = stiffness.matrix
        self._cycle.setOperators(operator)
        for depth, interpolation in enumerate(self._hierarchy.interpolations):
            operator = operator.ptap(interpolation, result=self._operators[depth])
            operator.setOption(PETSc.Mat.Option.SPD, True)
            self._operators[depth] = operator
            if self._cycle.getType() == "mg":
                level = len(self._operators) - 1 - depth
                self._cycle.getMGSmoother(level).setOperators(operator)
        operator.setNearNullSpace(self._rigid_modes)
        self._cycle.setUp()


def _cycle_defaults(hierarchy: Hierarchy, dimension: int) -> dict[str, Any]:
    defaults: dict[str, Any] = {
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "sor",
    }
    coarsest = hierarchy.interpolations[-1]
    most = _MOST_FACTORISED_UNKNOWNS[dimension] // (1 if has_package("mumps") else 10)
    # A few Krylov steps here cost less than the finer iterations that they save. They are not
    # CG's, which stops at the first sign of indefiniteness from a nearly loose block.
    coarse = {
        "ksp_type": "gmres",
        "ksp_rtol": 0.1,
        "ksp_max_it": 20,
        "pc_type": "gamg",
        "pc_gamg_reuse_interpolation": False,
    }
    if coarsest.getSize()[1] <= most:
        coarse = {"ksp_type": "preonly"} | direct_solver_options(
            coarsest.comm.tompi4py(), "cholesky"
        )
    return defaults | {f"mg_coarse_{name}": value for name, value in coarse.items()}
