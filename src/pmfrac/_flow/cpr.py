"""A CPR preconditioner: decouple pressure from saturation, then multigrid on each, then ILU."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats
from pmfrac._parallel.petsc import configure, has_package, set_diagonal_blocks


def multigrid_options(dimension: int) -> dict[str, Any]:
    """Give the options of algebraic multigrid for one scalar field."""
    if not has_package("hypre"):
        return {"pc_type": "gamg", "pc_gamg_reuse_interpolation": False, "pc_gamg_threshold": 0.02}
    return {
        "pc_type": "hypre",
        "pc_hypre_boomeramg_strong_threshold": 0.25 if dimension == 2 else 0.5,
        "pc_hypre_boomeramg_coarsen_type": "HMIS",
        "pc_hypre_boomeramg_interp_type": "ext+i",
        "pc_hypre_boomeramg_P_max": 4,
    }


class DecoupledStages:
    """A PETSc preconditioner; the stages' options have the prefix `sub_`.

    Node by node, it eliminates both off-diagonal entries of the diagonal block. The pressure then
    is much like the global pressure, and the second equation like that of fractional flow.
    """

    _decoupled: PETSc.Mat | None = None

    def __init__(self, dimension: int) -> None:
        self._defaults: dict[str, Any] = {
            "pc_type": "composite",
            "pc_composite_type": "multiplicative",
            "pc_composite_pcs": "fieldsplit,bjacobi",
            "sub_0_pc_fieldsplit_type": "multiplicative",
            "sub_0_pc_fieldsplit_block_size": 2,
            "sub_1_sub_pc_factor_zeropivot": 0.0,
            "sub_1_sub_pc_factor_levels": 3 - dimension,
        }
        for field in range(2):
            options = multigrid_options(dimension) | {"ksp_type": "preonly"}
            self._defaults |= {
                f"sub_0_fieldsplit_{field}_{name}": options[name] for name in options
            }

    def setUp(self, preconditioner: PETSc.PC) -> None:
        matrix = preconditioner.getOperators()[1]
        if self._decoupled is None:
            self._rows = PETSc.Mat().createAIJ(matrix.getSizes(), 2, nnz=2, comm=matrix.comm)
            self._columns = PETSc.Mat().createAIJ(matrix.getSizes(), 2, nnz=2, comm=matrix.comm)
            self._input, self._output = matrix.createVecs()
            self._stages = PETSc.PC().create(matrix.comm)
        rows, columns = _eliminations(matrix)
        set_diagonal_blocks(self._rows, np.arange(len(rows)), rows)
        set_diagonal_blocks(self._columns, np.arange(len(rows)), columns)
        is_first = self._decoupled is None
        self._decoupled = self._rows.matMatMult(matrix, self._columns, result=self._decoupled)
        self._stages.setOperators(self._decoupled)
        if is_first:
            configure(self._stages, preconditioner.getOptionsPrefix() + "sub_", self._defaults)
        self._stages.setUp()

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        self._rows.mult(residual, self._input)
        self._stages.apply(self._input, self._output)
        self._columns.mult(self._output, step)


def _eliminations(matrix: PETSc.Mat) -> tuple[Floats, Floats]:
    """Give the blocks that act on each node's rows, and on its unknowns."""
    starts, places, values = matrix.getDiagonalBlock().getValuesCSR()
    entries = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    blocks = values[entries // 2 == places // 2].reshape(-1, 2, 2)
    rows, columns = np.tile(np.eye(2), (2, len(blocks), 1, 1))
    pivots = np.where(blocks[:, 0, 0] == 0, np.inf, blocks[:, 0, 0])
    rows[:, 1, 0], columns[:, 0, 1] = -blocks[:, 1, 0] / pivots, -blocks[:, 0, 1] / pivots
    return rows, columns
