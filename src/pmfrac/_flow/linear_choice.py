"""Which linear solver the flow takes."""

import numpy as np
from petsc4py import PETSc

from pmfrac._factors.choice import MultifrontalLU, repeated_lu
from pmfrac._flow.cpr import DecoupledStages
from pmfrac._flow.graph.network import Network
from pmfrac._parallel.petsc import direct_solver_options, given_values, is_given
from pmfrac._parallel.substructuring import kept_lu_description
from pmfrac._preconditioners.choice import LinearChoice
from pmfrac._preconditioners.multigrid import multigrid_options

# By the unknowns of a node, and the dimension. The benchmark `crossovers` measures them.
_MOST_FACTORISED_UNKNOWNS = {1: {2: 400_000, 3: 60_000}, 2: {2: 400_000, 3: 25_000}}
_MOST_CHEAP_UNKNOWNS = 20_000
_ONE_SOLVE = {"ksp_type": "preonly"}


def has_cheap_factors(matrix: PETSc.Mat, dimension: int) -> bool:
    """Tell whether our own would cost no more than a few solves with them."""
    return dimension == 2 and matrix.getSize()[0] <= _MOST_CHEAP_UNKNOWNS


def given_lag() -> str | None:
    """Give `-flow_snes_lag_preconditioner`: the user's, or ours once the SNES is configured."""
    return given_values("flow_snes_lag_").get("flow_snes_lag_preconditioner")


def linear_solver(choice: str, matrix: PETSc.Mat, network: Network) -> LinearChoice:
    """Follow `-flow_pc_type`, then `choice`, then the matrix's size."""
    dimension = network.mesh.dimension
    # Left preconditioning measures the error in the unknowns, whatever the rows' scales are.
    krylov = {"ksp_type": "gmres", "ksp_pc_side": "left", "ksp_atol": 1e-300}
    if (own := PETSc.Options().getString("flow_pc_type", "lu")) != "lu":
        # It may need many iterations, and its pivots are as tiny as the permeabilities.
        patient = {"ksp_gmres_restart": 200, "ksp_max_it": 2000, "snes_lag_preconditioner": 1}
        pivots = {"pc_factor_zeropivot": 0.0, "sub_pc_factor_zeropivot": 0.0}
        return LinearChoice("given", f"Krylov with {own}", krylov | patient | pivots)
    is_small = matrix.getSize()[0] <= _MOST_FACTORISED_UNKNOWNS[matrix.getBlockSize()][dimension]
    if is_given("flow_pc_type"):
        options = direct_solver_options(matrix.comm.tompi4py(), "lu")
        return LinearChoice("factors", "direct (sparse LU)", krylov | options | {"ksp_max_it": 30})
    if choice == "direct" or (choice == "auto" and is_small):
        options, factors = repeated_lu(matrix, dimension, "flow_")
        if isinstance(factors, MultifrontalLU) and _needs_no_krylov(matrix, dimension):
            description, options = "direct (sparse LU of each Jacobian)", options | _ONE_SOLVE
            return LinearChoice("exact", description, options, factors)
        how_long = "while it serves" if given_lag() is None else "as the options say"
        description = kept_lu_description(options, how_long)
        return LinearChoice("factors", description, krylov | {"ksp_max_it": 30} | options, factors)
    krylov |= {"ksp_gmres_restart": 60, "ksp_max_it": 240}
    multigrid = multigrid_options(dimension)
    if matrix.getBlockSize() == 1:
        description = f"algebraic multigrid ({multigrid['pc_type']})"
        return LinearChoice("multigrid", description, krylov | multigrid)
    description = f"CPR ({multigrid['pc_type']} on pressure and saturation, ILU, LU on fractures)"
    in_fractures = np.isin(
        np.arange(network.owned), np.append(network.fracture.own.nodes, network.wall_nodes)
    )
    # A new one costs less than the iterations that an old one would add.
    return LinearChoice(
        "multigrid",
        description,
        krylov | {"pc_type": "python", "snes_lag_preconditioner": 1},
        DecoupledStages(dimension, in_fractures),
    )


def _needs_no_krylov(matrix: PETSc.Mat, dimension: int) -> bool:
    """With two phases, old factors take several more solves on every new matrix."""
    if given_lag() is not None:
        return False
    given = given_values("flow_")
    if given.get("flow_ksp_type") == "preonly":
        return True
    # Options that only watch a solve must not change it.
    watching = tuple(f"flow_ksp_{name}" for name in ("monitor", "view", "converged_reason"))
    tuning = (name for name in given if name.startswith(("flow_ksp_", "flow_snes_ksp_")))
    is_tuned = not all(name.startswith(watching) for name in tuning)
    return has_cheap_factors(matrix, dimension) and matrix.getBlockSize() > 1 and not is_tuned
