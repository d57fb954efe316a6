"""The flow's distributed Jacobian, and the preconditioner that is kept while it serves."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pmfrac._arrays import Floats
from pmfrac._flow.cpr import DecoupledStages, multigrid_options
from pmfrac._flow.jacobian import FlowJacobian
from pmfrac._parallel.petsc import direct_solver_options, event, indices, is_given
from pmfrac._parallel.substructuring import Substructuring, repeated_solver_options

# In a sealed body, the storage that fixes the mean pressure can be smaller than the round-off of
# the rock's diagonal. This shift outweighs that round-off; the solver sets the mean by itself.
_SHIFT = 1e-14
# Up to these numbers of unknowns LU is affordable, and more robust than CPR. They are estimates.
_MOST_FACTORISED_UNKNOWNS = {2: 300_000, 3: 100_000}


def solver_rows(phases: Floats) -> Floats:
    """Turn the phases' equations into the solver's: their sum, and the wetting one.

    Paired with pressure and saturation, these never have a zero on the diagonal.
    """
    return phases if len(phases) == 1 else np.array([phases[0] + phases[1], phases[0]])


class FlowMatrix:
    """A fixed sparsity pattern, and the sums that fill it."""

    def __init__(self, jacobian: FlowJacobian) -> None:
        numbering, phases = jacobian.network.numbering, jacobian.phases
        rows, columns, signs, places = jacobian.pattern()
        count = int(places.max(initial=-1)) + 1
        kept = (rows < numbering.owned) & (columns < numbering.size)
        keys = (
            rows[kept].astype(np.int64) * numbering.total + numbering.global_indices[columns[kept]]
        )
        keys, blocks = np.unique(keys, return_inverse=True)
        self._sums = sparse.csr_matrix((signs[kept], (blocks, places[kept])), (len(keys), count))

        # Let SciPy work out where each entry of each block stands in the scalar matrix.
        labels = np.arange(phases**2 * len(keys)).reshape(phases, phases, -1).transpose(2, 0, 1)
        starts = np.searchsorted(keys // numbering.total, np.arange(numbering.owned + 1))
        shape = (numbering.owned * phases, numbering.total * phases)
        scalar = sparse.bsr_matrix((labels + 1, keys % numbering.total, starts), shape).tocsr()
        self._pattern, self._order = (
            (indices(scalar.indptr), indices(scalar.indices)),
            scalar.data - 1,
        )
        start = numbering.global_indices[:1].sum() * phases
        scalar_rows = np.repeat(np.arange(shape[0]), np.diff(scalar.indptr))
        self._pressure_diagonal = np.flatnonzero(
            (scalar.indices == scalar_rows + start) & (scalar_rows % phases == 0)
        )[jacobian.network.rock.own.nodes if jacobian.network.is_sealed else []]
        sizes = (shape[0], None)
        self.matrix = PETSc.Mat().createAIJ(
            (sizes, sizes), phases, csr=(*self._pattern, np.zeros(scalar.nnz)), comm=numbering.comm
        )
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    def fill(self, derivatives: Floats, scales: Floats) -> None:
        """Assemble `FlowJacobian.derivatives`, for unknowns in units of `scales`."""
        sums = np.array([[self._sums @ entries for entries in row] for row in derivatives])
        with event("FlowAssemble"):
            values = solver_rows(sums * scales[:, None]).ravel()[self._order]
            values[self._pressure_diagonal] *= 1 + _SHIFT
            self.matrix.setValuesCSR(*self._pattern, values)
            self.matrix.assemble()


def linear_solver(
    choice: str, matrix: PETSc.Mat, dimension: int
) -> tuple[str, dict[str, Any], Any]:
    """Give a description of the flow's KSP, its options, and what a `python` preconditioner is."""
    # Left preconditioning measures the error in the unknowns, whatever the rows' scales are.
    krylov = {"ksp_type": "gmres", "ksp_pc_side": "left", "ksp_atol": 1e-300}
    if (own := PETSc.Options().getString("flow_pc_type", "lu")) != "lu":
        # It may need many iterations, and its pivots are as tiny as the permeabilities.
        patient = {"ksp_gmres_restart": 200, "ksp_max_it": 2000, "snes_lag_preconditioner": 1}
        pivots = {"pc_factor_zeropivot": 0.0, "sub_pc_factor_zeropivot": 0.0}
        return f"Krylov with {own}", krylov | patient | pivots, None
    is_small = matrix.getSize()[0] <= _MOST_FACTORISED_UNKNOWNS[dimension]
    if is_given("flow_pc_type"):
        options = direct_solver_options(matrix.comm.tompi4py(), "lu")
        return "direct (sparse LU)", krylov | options | {"ksp_max_it": 30}, None
    if choice == "direct" or (choice == "auto" and is_small):
        options = krylov | {"ksp_max_it": 30} | repeated_solver_options(matrix, dimension, "lu")
        description = "direct (sparse LU, kept as a preconditioner while it serves)"
        return description, options, Substructuring()
    krylov |= {"ksp_gmres_restart": 60, "ksp_max_it": 240}
    multigrid = multigrid_options(dimension)
    if matrix.getBlockSize() == 1:
        return f"algebraic multigrid ({multigrid['pc_type']})", krylov | multigrid, None
    description = f"CPR ({multigrid['pc_type']} on pressure and saturation, then ILU)"
    # A new one costs less than the iterations that an old one would add.
    return (
        description,
        krylov | {"pc_type": "python", "snes_lag_preconditioner": 1},
        DecoupledStages(dimension),
    )
