"""A CPR preconditioner: multigrid on pressure and saturation, ILU, and LU on the fractures."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats, Mask
from pmfrac._parallel.petsc import configure, indices
from pmfrac._parallel.stored import StoredValues
from pmfrac._preconditioners.multigrid import multigrid_options
from pmfrac._preconditioners.patches import Patches


class DecoupledStages:
    """A PETSc preconditioner; the stages' options have the prefix `sub_`.

    Node by node, it eliminates both off-diagonal entries of the diagonal block. The pressure then
    is much like the global pressure, and the second equation like that of fractional flow.
    """

    _decoupled: PETSc.Mat | None = None

    def __init__(self, dimension: int, in_fractures: Mask) -> None:
        self._dimension, self._in_fractures = dimension, in_fractures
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
        matrix, is_first = preconditioner.getOperators()[1], self._decoupled is None
        if is_first:
            self._diagonal = _DiagonalBlocks(matrix)
            self._rows, self._columns = (_DiagonalBlocks.like(matrix) for _ in range(2))
            self._input, self._output = matrix.createVecs()
            self._stages = PETSc.PC().create(matrix.comm)
            self._fractures = Patches(matrix, self._in_fractures, self._dimension - 1)
        blocks = self._diagonal.read()
        rows, columns = np.tile(np.eye(2), (2, len(blocks), 1, 1))
        pivots = np.where(blocks[:, 0, 0] == 0, np.inf, blocks[:, 0, 0])
        rows[:, 1, 0], columns[:, 0, 1] = -blocks[:, 1, 0] / pivots, -blocks[:, 0, 1] / pivots
        self._rows.stored.write(rows.ravel())
        self._columns.stored.write(columns.ravel())
        self._decoupled = self._rows.matrix.matMatMult(
            matrix, self._columns.matrix, result=self._decoupled
        )
        self._stages.setOperators(self._decoupled)
        if is_first:
            configure(self._stages, preconditioner.getOptionsPrefix() + "sub_", self._defaults)
        self._stages.setUp()
        self._fractures.factorise()

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        self._rows.matrix.mult(residual, self._input)
        self._stages.apply(self._input, self._output)
        self._columns.matrix.mult(self._output, step)
        # There buoyancy ties pressure and saturation too tightly for stages that take them in turn.
        self._fractures.improve(residual, step)


class _DiagonalBlocks:
    """Those of this rank's nodes, in a matrix whose pattern stays."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.matrix, self.stored = matrix, StoredValues(matrix)
        self._places = np.flatnonzero(self.stored.rows // 2 == self.stored.columns // 2)

    @classmethod
    def like(cls, other: PETSc.Mat) -> "_DiagonalBlocks":
        """Make a matrix that has no others."""
        start, end = other.getOwnershipRange()
        columns = np.arange(start, end).reshape(-1, 2).repeat(2, axis=0).ravel()
        rows = indices(2 * np.arange(end - start + 1)), indices(columns), np.ones(len(columns))
        return cls(PETSc.Mat().createAIJ(other.getSizes(), 2, csr=rows, comm=other.comm))

    def read(self) -> Floats:
        return self.stored.read().take(self._places).reshape(-1, 2, 2)
