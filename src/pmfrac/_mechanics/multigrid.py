"""The scalable path: Krylov on the displacement, with multigrid on the true, unsymmetric Jacobian.

The multipliers are already eliminated. A cycle first corrects in P1, by a few Krylov steps over all
the coarser levels, and then smooths P2 on patches.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats, Mask
from pmfrac._compiled import compile_missing
from pmfrac._mechanics.face_equations import FaceEquations
from pmfrac._mechanics.levels import Levels
from pmfrac._mechanics.smoother import CoarseSmoother, FineSmoother
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._mechanics.systems import ContactSystem
from pmfrac._parallel.petsc import (
    attach,
    configure,
    direct_solver_options,
    event,
    with_callbacks,
)
from pmfrac._parallel.substructuring import tiny_solver_options

# A face's equations count as changed beyond this difference, or this share of a spring.
_ALIKE, _ALIKE_SPRINGS = 0.05, 0.5
# The levels below P1 are kept while a solve on P1 takes no more iterations than this.
_FEW_ITERATIONS = 3


class MultigridSystem(ContactSystem):
    """Nothing in it that is dense or factorised grows with the mesh."""

    description = "multigrid (P2 to P1, down the refinements, then aggregates)"
    is_exact = False

    def __init__(
        self, stiffness: Stiffness, areas: Floats, coordinates: Floats, refinements: int
    ) -> None:
        super().__init__(stiffness, areas, stiffness.matrix.createVecRight(), stiffness.jumps)
        compile_missing(stiffness.comm)
        with event("MultigridTransfer"):
            self._levels = levels = Levels(stiffness, coordinates, refinements)
            self._smoother = FineSmoother(stiffness, coordinates)
        self._reactions = stiffness.jump_rows.matrix.createVecLeft()
        # The face equations that the cycle was made for.
        self._known = np.full((2, *self._elastic.shape), np.nan)
        self._is_stale = self._is_new = True
        self._lower_levels_lag = False

        self._cycle = with_callbacks(PETSc.PC().create(stiffness.comm))
        self._cycle.setOperators(self.jacobian, stiffness.matrix)
        self._cycle.setOptionsPrefix("stiffness_")  # the levels take it as they are made
        self._cycle.setType("mg")
        self._cycle.setMGLevels(2)
        _smooth_with(self._cycle, 1, self._smoother)
        self._coarse = self._cycle.getMGCoarseSolve()
        if levels.count > 1:
            inner = self._coarse.getPC()
            inner.setType("mg")
            inner.setMGLevels(levels.count)
            for depth, width in enumerate(levels.widths[:-1]):
                _smooth_with(inner, levels.count - 1 - depth, CoarseSmoother(width))
        configure(self._cycle, "stiffness_", _cycle_defaults(stiffness, levels))

    def solver_defaults(self) -> dict[str, Any]:
        return {
            "ksp_type": "fgmres",
            "ksp_gmres_restart": 150,
            "ksp_max_it": 600,
            "pc_type": "python",
        }

    def set_equations(self, equations: FaceEquations) -> None:
        super().set_equations(equations)
        springs = self._spring / self.stiffness.face_stiffness[:, None, None]
        present = np.stack([self._elastic, springs])
        changed = _differ(present, self._known)
        # Even one face can free or catch a block, and a P1 that missed it would stall the solve.
        if self.stiffness.comm.allreduce(int(changed.any())):
            self._known[:, changed], self._is_stale = present[:, changed], True
            self._smoother.set_equations(self._elastic, self._spring, changed)

    def mult(self, _: PETSc.Mat, step: PETSc.Vec, result: PETSc.Vec) -> None:
        """Multiply by the Jacobian, with no copy of a long vector (PETSc calls this)."""
        self.stiffness.matrix.mult(step, result)
        self.stiffness.jump_rows.matrix.mult(step, self._reactions)
        forces = self._elastic @ self._reactions.array_r.reshape(*self.jumps.shape, 1)
        forces += self._spring @ step.array_r[self.jumps][..., None]
        result.array[self.jumps] = forces[..., 0]

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        """Run one cycle (PETSc calls this)."""
        if self._is_stale:
            self._renew()
        self._cycle.apply(residual, step)
        is_slow = self._coarse.getIterationNumber() > _FEW_ITERATIONS
        has_failed = self._coarse.getConvergedReason() < 0
        if self._lower_levels_lag and (is_slow or has_failed):
            self._renew_lower()
            if has_failed:
                self._cycle.apply(residual, step)

    def _renew(self) -> None:
        levels = self._levels
        with event("MultigridSetUp"):
            levels.set_equations(self._elastic, self._spring)
        self._coarse.setOperators(levels.operators[0])
        if self._cycle.getType() == "mg":
            self._cycle.setMGInterpolation(1, levels.trials[0])
            self._cycle.setMGRestriction(1, levels.tests[0])
        self._is_stale, self._lower_levels_lag = False, levels.count > 1
        if self._is_new or self._coarse.getType() == "preonly":
            self._renew_lower()

    def _renew_lower(self) -> None:
        levels, self._is_new, self._lower_levels_lag = self._levels, False, False
        with event("MultigridSetUp"):
            levels.renew_lower()
        if (inner := self._coarse.getPC()).getType() == "mg":
            for depth in range(1, levels.count):
                level = levels.count - depth
                inner.setMGInterpolation(level, levels.trials[depth])
                inner.setMGRestriction(level, levels.tests[depth])
                inner.getMGSmoother(level - 1).setOperators(levels.operators[depth])


def _smooth_with(cycle: PETSc.PC, level: int, smoother: Any) -> None:
    """Give a level its default, which the user's options may still replace."""
    cycle.getMGSmoother(level).getPC().setType("python")
    attach(cycle.getMGSmoother(level), smoother)


def _differ(one: Floats, other: Floats) -> Mask:
    """Mark the faces whose equations are not alike. A slack spring counts by its ratio."""
    springs = np.einsum("fii->fi", one[1]), np.einsum("fii->fi", other[1])
    is_alike = np.isclose(one, other, 0.0, _ALIKE).all(axis=(0, 2, 3))
    return np.asarray(~(is_alike & np.isclose(*springs, _ALIKE_SPRINGS, 1e-10).all(axis=1)))


def _cycle_defaults(stiffness: Stiffness, levels: Levels) -> dict[str, Any]:
    smoothing = {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1}
    choose = tiny_solver_options if levels.ends_small else direct_solver_options
    coarse = {"ksp_type": "preonly"} | choose(stiffness.comm, "lu")
    if levels.count > 1:
        # A few Krylov steps here cost less than the finer iterations that they save.
        krylov = {"ksp_type": "fgmres", "ksp_rtol": 0.2, "ksp_max_it": 20}
        coarse = krylov | smoothing | _on_coarse_level(coarse)
    return {"pc_mg_type": "kaskade"} | smoothing | _on_coarse_level(coarse)


def _on_coarse_level(options: dict[str, Any]) -> dict[str, Any]:
    return {f"mg_coarse_{name}": value for name, value in options.items()}
