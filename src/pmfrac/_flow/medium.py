"""The fluids and the pores at the network's nodes: what does not change in time."""

from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow import conditions, relperm
from pmfrac._flow.curves import NodeCurves
from pmfrac._flow.network import Network
from pmfrac._flow.walls import Walls
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import shared_errors

# The flow sees at least this aperture, in parts of the mesh's size, so that no node is void.
_LEAST_APERTURE = 1e-13


@dataclass(frozen=True)
class FluidState:
    """The saturation laws at some nodes. Slopes are by the wetting saturation."""

    saturations: Floats  # (phases, nodes)
    capillary: Floats
    capillary_slope: Floats
    mobility: Floats  # (phases, nodes)
    mobility_slope: Floats


class PorousMedium:
    """Properties on this rank's nodes, its boundary nodes and its walls."""

    def __init__(self, domain: Domain, network: Network) -> None:
        case, mesh = domain.case, domain.mesh
        self.phases = case.phases
        self.viscosities = np.array([case.viscosity_w, case.viscosity_nw][: self.phases])
        densities = np.array([case.density_w, case.density_nw or 0.0][: self.phases])
        #: Each phase's weight per volume (phases, dimension).
        self.weights = densities[:, None] * np.array(case.gravity or [0.0] * mesh.dimension)
        #: A phase's potential is its pressure plus this (phases, nodes).
        self.heads = -self.weights @ network.points.T

        rock, fracture = domain.rock, domain.fracture
        cells, self._cell_nodes = mesh.owned_cells, network.coupled[: len(mesh.owned_cells)]
        bulk = network.measures(network.media.rock)
        porosity = rock.values(lambda record: record.porosity)
        self.contact_aperture = fracture.values(lambda record: record.aperture)
        apertures = np.maximum(self.contact_aperture, _LEAST_APERTURE * mesh.diameter)
        self.bulk_volumes, self.initial_porosity = bulk[cells], porosity[cells]
        self.is_rock = np.zeros(network.owned, dtype=bool)
        self.is_rock[network.rock.own.nodes] = True
        #: Pore volumes at the initial porosity, and with the fractures closed.
        self.volumes = network.spread(network.rock, porosity * bulk)
        self.volumes += network.spread(network.fracture, apertures * mesh.faces.areas)
        #: The pore volume that a unit of equivalent pressure adds.
        self.compliances = np.zeros(network.owned)
        moduli = rock.at(cells).values(lambda record: record.biot_modulus)
        self.compliances[self._cell_nodes] = self.bulk_volumes / moduli
        self.is_linearised = self.is_rock & (case.flow.model == "linearised")

        self._follows_porosity = np.zeros(len(cells), dtype=bool)
        for record, chosen in rock.at(cells).parts():
            self._follows_porosity[chosen] = record.permeability_law == "kozeny_carman"
        own_faces = slice(mesh.faces.owned)
        self._face_nodes = network.coupled[len(cells) :]
        self._face_areas, self._apertures = mesh.faces.areas[own_faces], apertures[own_faces]
        self._fixed_conductivity = fracture.at(own_faces).values(
            lambda record: record.conductivity, absent=np.nan
        )

        on_walls = fracture.at(network.wall_faces)
        areas = mesh.faces.areas[network.wall_faces]
        self.wall_transmissibility = areas * on_walls.values(lambda record: record.transmissibility)
        self.layer_volumes = areas * on_walls.values(lambda record: record.layer_width)
        self.layer_volumes *= on_walls.values(lambda record: record.layer_porosity)
        self.curves: NodeCurves | None = None
        self.boundary_curves: NodeCurves | None = None
        self.walls: Walls | None = None
        if self.phases == 2:
            with shared_errors(mesh.comm):
                self._build_curves(domain, network)

    def _build_curves(self, domain: Domain, network: Network) -> None:
        rock, fracture, viscosities = network.rock, network.fracture, self.viscosities
        self.curves = conditions.curves_of(viscosities, 0, rock.own, fracture.own)
        self.boundary_curves = conditions.curves_of(
            viscosities, network.numbering.size, rock.boundary, fracture.boundary
        )
        walls = np.arange(len(network.wall_faces))
        cells, faces = domain.rock.at(network.wall_cells), domain.fracture.at(network.wall_faces)
        self.walls = Walls(
            NodeCurves(len(walls), [(walls, cells, lambda record: record.curves)], viscosities),
            NodeCurves(
                len(walls), [(walls, faces, lambda record: record.layer_curves)], viscosities
            ),
            self.wall_transmissibility,
            self.layer_volumes,
            viscosities,
        )

    def fluids(self, curves: NodeCurves | None, saturation: Floats) -> FluidState:
        """Evaluate the laws at the nodes' wetting saturations."""
        if curves is None:
            ones, zeros = np.ones((1, len(saturation))), np.zeros((1, len(saturation)))
            return FluidState(ones, zeros[0], zeros[0], ones / self.viscosities, zeros)
        laws = (*curves.capillary_pressure(saturation), *curves.mobility(saturation))
        return FluidState(np.array([saturation, 1 - saturation]), *laws)

    def capillary_energy(self, saturation: Floats) -> Floats:
        """Give the capillary energy per pore volume of this rank's nodes."""
        return np.zeros(len(saturation)) if self.curves is None else self.curves.energy(saturation)

    def pressure_deficit(self, fluids: FluidState) -> tuple[Floats, Floats]:
        """Give p_nw less the equivalent pressure, and its slope. The linearised model has no U."""
        wetting = fluids.saturations[0]
        energy = np.where(self.is_linearised, 0.0, self.capillary_energy(wetting))
        slope = self.is_linearised * fluids.capillary + wetting * fluids.capillary_slope
        return wetting * fluids.capillary + energy, slope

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

    def conductivities(
        self, old_expansion: Floats, opening_volumes: Floats
    ) -> tuple[Floats, Floats]:
        """Give what scales each node's links, and its logarithmic derivative by the node's volume.

        Permeability follows the last step's porosity; the cubic law follows the present opening.
        """
        conductivities, growth = np.ones(len(self.volumes)), np.zeros(len(self.volumes))
        conductivities[self._cell_nodes] = self.permeability_factors(old_expansion)
        # An iterate of the displacement fixed point may overlap the walls.
        apertures = self._apertures + opening_volumes / self._face_areas
        cubic = np.isnan(self._fixed_conductivity)
        valid = apertures > 1e-3 * self._apertures
        apertures = np.where(valid, apertures, 1e-3 * self._apertures)
        conductivities[self._face_nodes] = np.where(
            cubic, apertures**3 / 12, np.maximum(self._fixed_conductivity, 1e-60)
        )
        growth[self._face_nodes] = (cubic & valid) * 3 / (apertures * self._face_areas)
        return conductivities, growth
