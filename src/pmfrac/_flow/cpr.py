"""A CPR preconditioner: multigrid on pressure and saturation, ILU, and LU on the fractures."""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pmfrac._arrays import Floats, Mask
from pmfrac._parallel.collective import on_any_rank
from pmfrac._parallel.petsc import configure, indices
from pmfrac._parallel.stored import StoredValues
from pmfrac._preconditioners.multigrid import multigrid_options
from pmfrac._preconditioners.subset import Subset, surface_stage

# The stages before the fractures' are kept while a matrix needs them no more often than this, and
# the rock's diagonal stays within this part of the one that they were made for.
_FEW_USES, _ALIKE = 5, 0.3


class DecoupledStages:
    """A PETSc preconditioner; the stages' options have the prefix `sub_`.

    Node by node, it eliminates both off-diagonal entries of the diagonal block. The pressure then
    is much like the global pressure, and the second equation like that of fractional flow.
    """

    _decoupled: PETSc.Mat | None = None

    def __init__(self, dimension: int, in_fractures: Mask) -> None:
        self._in_fractures, self._uses, self._in_rock = in_fractures, 0, np.empty(0)
        self._is_kept = False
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
        matrix, prefix = preconditioner.getOperators()[1], preconditioner.getOptionsPrefix()
        if self._decoupled is None:
            self._diagonal = _DiagonalBlocks(matrix)
            self._rows, self._columns = (_DiagonalBlocks.like(matrix) for _ in range(2))
            self._input, self._output = matrix.createVecs()
            self._stages = PETSc.PC().create(matrix.comm)
            self._fractures = surface_stage(matrix, self._in_fractures, prefix + "fractures_")
        blocks = self._diagonal.read()
        in_rock = np.einsum("nii->ni", blocks[~self._in_fractures])
        self._is_kept = self._may_keep(matrix.comm.tompi4py(), in_rock)
        if not self._is_kept:
            self._renew(matrix, blocks, prefix + "sub_")
            self._in_rock = in_rock
        self._fractures.factorise()
        self._uses = 0

    def _may_keep(self, comm: MPI.Comm, in_rock: Floats) -> bool:
        """While only the fractures change, as when they fill, only their factors have to follow."""
        if not (0 < self._uses <= _FEW_USES and isinstance(self._fractures, Subset)):
            return False
        return not on_any_rank(comm, not np.allclose(in_rock, self._in_rock, _ALIKE, 0.0))

    def _renew(self, matrix: PETSc.Mat, blocks: Floats, prefix: str) -> None:
        rows, columns = np.tile(np.eye(2), (2, len(blocks), 1, 1))
        pivots = np.where(blocks[:, 0, 0] == 0, np.inf, blocks[:, 0, 0])
        rows[:, 1, 0], columns[:, 0, 1] = -blocks[:, 1, 0] / pivots, -blocks[:, 0, 1] / pivots
        self._rows.stored.write(rows.ravel())
        self._columns.stored.write(columns.ravel())
        is_first = self._decoupled is None
        self._decoupled = self._rows.matrix.matMatMult(
            matrix, self._columns.matrix, result=self._decoupled
        )
        self._stages.setOperators(self._decoupled)
        if is_first:
            configure(self._stages, prefix, self._defaults)
        self._stages.setUp()

    def drop_kept(self) -> bool:
        """Have the next set-up renew everything. Tell whether the last one did not."""
        was_kept, self._is_kept, self._uses = self._is_kept, False, 0
        return was_kept

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        self._uses += 1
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
