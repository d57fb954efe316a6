"""Cell integrals of linear elasticity, for plane strain, axisymmetry and 3D."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pmfrac._arrays import Floats, Indices
from pmfrac._mechanics import element
from pmfrac._mechanics.elastic_law import ElasticLaw
from pmfrac._mechanics.space import DisplacementSpace
from pmfrac._mesh import simplex

# Entries of cell matrices in one batch; this bounds the memory of assembly.
_BATCH_ENTRIES = 600_000
#: The place of tensor entry (i, j) among xx, yy, zz, xy, xz, yz.
VOIGT = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])


@dataclass(frozen=True)
class CellBatch:
    """Some owned cells with the same shape functions, sampled at quadrature points."""

    places: Indices  # among the owned cells
    cells: Indices
    nodes: Indices  # (cells, nodes); -1 for an absent bubble
    points: Floats  # (cells, points, dimension)
    weights: Floats  # (cells, points)
    shapes: Floats  # (points, nodes)
    gradients: Floats  # (cells, points, nodes, dimension)
    hoop: Floats | None  # (cells, points, nodes): the hoop strain of a radial displacement

    def divergences(self) -> Floats:
        """Give each unknown's divergence (cells, points, nodes, dimension)."""
        if self.hoop is None:
            return self.gradients
        divergences = self.gradients.copy()
        divergences[..., 1] += self.hoop
        return divergences

    def stiffness(self, law: ElasticLaw) -> Floats:
        """Integrate stress(u) : strain(v) into matrices (cells, unknowns, unknowns)."""
        if law.matrices is None:
            return self._isotropic_stiffness(law.lame[self.places], law.shear[self.places])
        strains = self._strains()
        stresses = law.matrices[self.places, None] @ strains * self.weights[..., None, None]
        flat = (len(strains), -1, strains.shape[3])
        return np.asarray(strains.reshape(flat).swapaxes(1, 2) @ stresses.reshape(flat))

    def _strains(self) -> Floats:
        """Give each unknown's strain (cells, points, 6, unknowns), with its shears doubled."""
        count, points, nodes, dimension = self.gradients.shape
        strains = np.zeros((count, points, 6, nodes, dimension))
        for component, axis in np.ndindex(dimension, dimension):
            strains[:, :, VOIGT[component, axis], :, component] = self.gradients[..., axis]
        if self.hoop is not None:
            strains[:, :, 2, :, 1] = self.hoop
        return strains.reshape(count, points, 6, -1)

    def _isotropic_stiffness(self, lame: Floats, shear: Floats) -> Floats:
        count, _, nodes, dimension = self.gradients.shape
        products = self._products(self.gradients)
        volumetric = products if self.hoop is None else self._products(self.divergences())
        products = products.reshape(count, nodes, dimension, nodes, dimension)
        deviatoric = products.swapaxes(2, 4).copy()
        laplacian = np.einsum("cakbk->cab", products)
        for axis in range(dimension):
            deviatoric[:, :, axis, :, axis] += laplacian
        if self.hoop is not None:
            deviatoric[:, :, 1, :, 1] += 2 * self._products(self.hoop)
        matrices = deviatoric.reshape(volumetric.shape) * shear[:, None, None]
        matrices += volumetric * lame[:, None, None]
        return matrices

    def stress_forces(self, stress: Floats) -> Floats:
        """Integrate stress : strain(v), for a stress (cells, points, 6), into nodal forces."""
        dimension = self.gradients.shape[3]
        weighted = stress * self.weights[..., None]
        forces = (self.gradients @ weighted[..., VOIGT[:dimension, :dimension]]).sum(axis=1)
        if self.hoop is not None:
            forces[..., 1] += np.einsum("cq,cqa->ca", weighted[..., 2], self.hoop)
        return np.asarray(forces)

    def mean_strain(self, displacement: Floats) -> Floats:
        """Average the strain (cells, 6) of nodal displacements over each cell."""
        dimension = self.gradients.shape[3]
        values = displacement[self.nodes] * (self.nodes >= 0)[..., None]
        shares = self.weights / self.weights.sum(axis=1, keepdims=True)
        gradient = np.einsum("cq,cqak->cak", shares, self.gradients).swapaxes(1, 2) @ values
        strain = np.zeros((len(values), 6))
        strain[:, VOIGT[:dimension, :dimension]] = (gradient + gradient.swapaxes(1, 2)) / 2
        if self.hoop is not None:
            strain[:, 2] = np.einsum("cq,cqa,ca->c", shares, self.hoop, values[..., 1])
        return strain

    def _products(self, functions: Floats) -> Floats:
        flat = functions.reshape(*self.weights.shape, -1)
        return np.asarray((flat * self.weights[..., None]).swapaxes(1, 2) @ flat)


def stress_work(space: DisplacementSpace, stress: Floats) -> sparse.csr_matrix:
    """Give the matrix from nodal displacements to each owned cell's integral of stress : strain.

    `stress` is (cells, 6). The transpose gives the nodal forces of a multiple of it in each cell.
    """
    cell_nodes = space.cell_nodes[space.mesh.owned_cells]
    forces = np.zeros((*cell_nodes.shape, space.dimension))
    for batch in cell_batches(space):
        forces[batch.places, : batch.nodes.shape[1]] = batch.stress_forces(
            stress[batch.places, None]
        )
    return by_cell(space, forces)


def by_cell(space: DisplacementSpace, entries: Floats) -> sparse.csr_matrix:
    """Make a matrix with a row for each owned cell, from (cells, nodes, dimension)."""
    cell_nodes = space.cell_nodes[space.mesh.owned_cells]
    present = cell_nodes >= 0
    starts = np.append(0, np.cumsum(present.sum(axis=1) * space.dimension))
    return sparse.csr_matrix(
        (entries[present].ravel(), space.unknowns_of(cell_nodes[present]).ravel(), starts),
        (len(cell_nodes), space.numbering.size * space.dimension),
    )


def cell_batches(space: DisplacementSpace, places: Indices | None = None) -> Iterator[CellBatch]:
    """Go through the owned cells, or the chosen places among them."""
    mesh = space.mesh
    places = np.arange(len(mesh.owned_cells)) if places is None else places
    enriched = (space.cell_nodes[mesh.owned_cells[places], space.quadratic :] >= 0).any(axis=1)
    for chosen, nodes, order in (
        (places[~enriched], space.quadratic, 3 if mesh.axisymmetric else 2),
        (places[enriched], space.cell_nodes.shape[1], 3),
    ):
        barycentric, weights = simplex.quadrature(mesh.dimension, order)
        shapes = element.shape_values(barycentric)[:, :nodes]
        length = _BATCH_ENTRIES // (nodes * mesh.dimension) ** 2
        for start in range(0, len(chosen), length):
            batch = chosen[start : start + length]
            cells = mesh.owned_cells[batch]
            corners = mesh.corners(cells)
            points = barycentric @ corners
            yield CellBatch(
                places=batch,
                cells=cells,
                nodes=space.cell_nodes[cells, :nodes],
                points=points,
                weights=simplex.measures(corners)[:, None] * weights * mesh.sweep(points),
                shapes=shapes,
                gradients=element.shape_gradients(barycentric, corners, nodes),
                hoop=shapes / points[..., 1:2] if mesh.axisymmetric else None,
            )
