"""Algebraic multigrid, from whichever package this PETSc has."""

from typing import Any

from pmfrac._parallel.petsc import has_package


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
