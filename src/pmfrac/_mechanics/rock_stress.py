"""The stress in this rank's cells, and how their pore pressure works on the displacement."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pmfrac._arrays import Floats
from pmfrac._case import Rock
from pmfrac._mechanics.elastic_law import ElasticLaw
from pmfrac._mechanics.elasticity import cell_batches, stress_work
from pmfrac._mechanics.loads import components
from pmfrac._mechanics.stiffness import Stiffness
from pmfrac._mesh import simplex
from pmfrac._mesh.bedding import IDENTITY
from pmfrac._mesh.materials import Material
from pmfrac._parallel.collective import shared_errors


class RockStress:
    """Every method is collective."""

    def __init__(self, rock: Material[Rock], law: ElasticLaw, stiffness: Stiffness) -> None:
        self._rock, self._law, self._space = rock, law, stiffness.space
        pores = sparse.diags(law.biot[:, 0]) @ stiffness.divergence
        if rock.anywhere(lambda record: record.biot_coefficient_normal):
            pores = stress_work(self._space, law.biot)
        self._pores = pores @ self._space.to_nodal
        self._pores_transposed = self._pores.T

    def pore_volumes(self, unknowns: Floats) -> Floats:
        """Integrate Biot's tensor : strain over each cell."""
        local = self._space.numbering.with_ghosts(unknowns.reshape(-1, self._space.dimension))
        return np.asarray(self._pores @ local.ravel())

    def pore_forces(self, pressure: Floats) -> Floats:
        """Apply the transpose of `pore_volumes`."""
        local = (self._pores_transposed @ pressure).reshape(-1, self._space.dimension)
        return self._space.numbering.summed_on_owners(local).ravel()

    def thermal_forces(self, dilation: Floats) -> Floats:
        """Give the forces of a free strain of the cells' volume, the same along any axis."""
        return self._space.generalised(self._dilating @ dilation)

    def total(
        self, displacement: Floats, pressure: Floats, dilation: Floats | float = 0.0
    ) -> Floats:
        """Give the mean total stress (cells, 6) under nodal displacements."""
        strain = np.empty((len(pressure), 6))
        for batch in cell_batches(self._space):
            strain[batch.places] = batch.mean_strain(displacement)
        strain -= np.multiply.outer(dilation, IDENTITY / 3)
        stress = self._prestress() + self._law.stress(strain)
        return np.asarray(stress - self._law.biot * pressure[:, None])

    def mean_effective(self, unknowns: Floats, dilation: Floats | None = None) -> Floats:
        """Give a third of the trace of the effective stress, with compression positive."""
        resting, matrix = self._mean_effective
        if dilation is not None:
            resting = resting + dilation * self._law.stress(IDENTITY / 3)[:, :3].mean(axis=1)
        return np.asarray(resting + matrix @ self._space.nodal(unknowns).ravel())

    @cached_property
    def _dilating(self) -> sparse.csr_matrix:
        return stress_work(self._space, self._law.stress(IDENTITY / 3)).T.tocsr()

    @cached_property
    def _mean_effective(self) -> tuple[Floats, sparse.csr_matrix]:
        mesh = self._space.mesh
        volumes = simplex.measures(mesh.corners(mesh.owned_cells)) * mesh.sweep(self._rock.points)
        # The law is symmetric, so the trace of a strain's stress is the strain's work on this.
        weights = self._law.stress(-IDENTITY / 3) / volumes[:, None]
        return 0.0 - self._prestress()[:, :3].mean(axis=1), stress_work(self._space, weights)

    def _prestress(self) -> Floats:
        with shared_errors(self._rock.comm):
            stress = components(self._rock, lambda rock: rock.prestress, 6)
        return stress
