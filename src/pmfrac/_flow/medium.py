"""The pores at the network's nodes: what does not change in time."""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow.graph.network import Network
from pmfrac._flow.laws import relperm
from pmfrac._flow.permeability import Permeability
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_max, global_sum

# The flow sees at least this aperture, in parts of the mesh's size, so that no node is void.
_LEAST_APERTURE = 1e-13


class PorousMedium:
    """Properties on this rank's nodes and its walls."""

    def __init__(self, domain: Domain, network: Network) -> None:
        case, mesh = domain.case, domain.mesh
        rock, fracture = domain.rock, domain.fracture
        cells, self._cell_nodes = mesh.owned_cells, network.coupled[: len(mesh.owned_cells)]
        bulk = network.measures(network.media.rock)
        porosity = rock.values(lambda record: record.porosity)
        apertures = fracture.values(lambda record: record.aperture)
        self.apertures = np.maximum(apertures, _LEAST_APERTURE * mesh.diameter)
        self.bulk_volumes, self.initial_porosity = bulk[cells], porosity[cells]
        self.is_rock = np.zeros(network.owned, dtype=bool)
        self.is_rock[network.rock.own.nodes] = True
        #: Pore volumes at the initial porosity, and with the fractures closed.
        self.volumes = network.spread(network.rock, porosity * bulk)
        self.volumes += network.spread(network.fracture, self.apertures * mesh.faces.areas)
        #: The pore volume that a unit of equivalent pressure adds.
        self.compliances = np.zeros(network.owned)
        moduli = rock.at(cells).values(lambda record: record.biot_modulus)
        self.compliances[self._cell_nodes] = self.bulk_volumes / moduli
        #: Of the whole body: that, and its conductance if all its rock were the tightest.
        self.compliance, volume = global_sum(
            mesh.comm, [self.compliances.sum(), self.bulk_volumes.sum()]
        )
        permeabilities = np.einsum("nii->ni", network.media.rock.elements.tensors)
        tightest = -float(global_max(mesh.comm, -permeabilities.min(initial=np.inf)))
        self.least_conductance = tightest * volume / mesh.diameter**2
        self.is_linearised = self.is_rock & (case.flow.model == "linearised")

        self.permeability = Permeability(domain, network.media.rock.elements.tensors)
        self._follows_porosity = np.zeros(len(cells), dtype=bool)
        for record, chosen in rock.at(cells).parts():
            self._follows_porosity[chosen] = record.permeability_law == "kozeny_carman"

        on_walls = fracture.at(network.wall_faces)
        areas = mesh.faces.areas[network.wall_faces]
        self.wall_transmissibility = areas * on_walls.values(lambda record: record.transmissibility)
        self.layer_volumes = areas * on_walls.values(lambda record: record.layer_width)
        self.layer_volumes *= on_walls.values(lambda record: record.layer_porosity)

    def porosity(self, expansion: Floats) -> Floats:
        """Give the cells' porosity, from the nodes' change of pore volume."""
        return np.asarray(self.initial_porosity + expansion[self._cell_nodes] / self.bulk_volumes)

    def permeability_factors(self, expansion: Floats) -> Floats:
        """Give the cells' permeability over its initial value."""
        factors, chosen = np.ones(len(self._cell_nodes)), self._follows_porosity
        factors[chosen] = relperm.kozeny_carman(
            self.porosity(expansion)[chosen], self.initial_porosity[chosen]
        )
        return factors

    def conductivities(self, expansion: Floats) -> Floats:
        """Give what scales the links in the rock at each of this rank's nodes."""
        conductivities = np.ones(len(self.volumes))
        conductivities[self._cell_nodes] = self.permeability_factors(expansion)
        return conductivities
