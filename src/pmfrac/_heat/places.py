"""Where temperatures live.

Heat has a network of its own, since its tensor and its boundaries may call for HFV where the flow's
do not. It has HFV wherever the flow has, so it has all of the flow's nodes too, but for those on a
boundary whose temperature is fixed. A well with a radius is one more node, which all ranks share.
"""

from operator import attrgetter

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._case import Boundary, FlowCondition
from pmfrac._case.heat import HeatCondition
from pmfrac._flow.graph.complexes import Conductor, Media, media_of
from pmfrac._flow.graph.network import Network
from pmfrac._flow.model import Flow
from pmfrac._flow.permeability import rock_tensors
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_sum

# A fracture conducts as if it were wider by this part of a face's size. With flow, that keeps the
# fluid at its junctions, which touches no wall, at about the temperature of the faces.
_WIDER, _WIDER_WITH_FLOW = 1e-9, 1e-3


class Places:
    """The network's local nodes, then what each well supplies, then the wells with a radius."""

    def __init__(self, domain: Domain, flow: Flow | None) -> None:
        self.network = network = Network(domain.mesh, _media(domain, flow))
        self.comm, numbering, wells = domain.mesh.comm, network.numbering, domain.case.wells
        self.owned = owned = network.owned
        #: Each well's place as a node, or -1.
        self.bores = np.full(len(wells), -1)
        has_bore = [well.radius is not None for well in wells.values()]
        self.supplies = network.size + np.arange(len(wells))
        self.bores[has_bore] = shared = network.size + len(wells) + np.arange(sum(has_bore))
        self.size, self.unknowns = network.size + len(wells) + len(shared), owned + len(shared)
        #: Each place's unknown on this rank; the others have the one after the last.
        self.rows = np.full(self.size, self.unknowns)
        self.rows[np.append(np.arange(owned), shared)] = np.arange(self.unknowns)
        #: Each place's global unknown, or -1 if its temperature is imposed.
        self.columns = np.full(self.size, -1)
        self.columns[: numbering.size] = numbering.global_indices
        self.columns[shared] = numbering.total + np.arange(len(shared))

        #: The node of each mesh point, or -1. A fracture's face stands for its walls.
        self.on_points = numbering.first.copy()
        for medium, halves in network.both():
            fixed = medium.elements.facets[medium.elements.fixed]
            self.on_points[fixed] = halves.boundary.nodes
        #: For each well, this rank's nodes that it is open to.
        self.well_nodes = [
            self.on_points[flow.network.numbering.points[place.nodes]]
            for place in (flow.equations.wells.places.values() if flow else ())
            if flow
        ]

    def table(self, unknowns: Floats, imposed: Floats) -> Floats:
        """Give the temperatures at all places (collective)."""
        own, shared = np.split(unknowns, [self.owned])
        return np.concatenate([self.network.numbering.with_ghosts(own), imposed, shared])

    def summed(self, rows: Indices, values: Floats) -> Floats:
        """Add values up by this rank's unknowns. The wells' still need `shared`."""
        return np.bincount(rows.ravel(), values.ravel(), self.unknowns + 1)[:-1].astype(float)

    def shared(self, sums: Floats) -> Floats:
        """Add up all ranks' parts of the wells' sums (collective)."""
        if self.unknowns == self.owned:
            return sums
        return np.append(sums[: self.owned], global_sum(self.comm, sums[self.owned :]))

    def counted(self, values: Floats) -> Floats:
        """Give the values of the unknowns that this rank answers for: the last has the wells."""
        return values if self.comm.rank == self.comm.size - 1 else values[: self.owned]

    def at_wells(self, temperature: Floats) -> Floats:
        """Give the mean over the nodes of each well (collective)."""
        if not self.well_nodes:
            return np.empty(0)
        parts = [[temperature[nodes].sum(), len(nodes)] for nodes in self.well_nodes]
        sums, counts = global_sum(self.comm, parts).T
        return np.asarray(sums / counts)

    def with_wells(self, temperature: Floats) -> Floats:
        """Make unknowns of the nodes' temperatures, with the wells at those of their nodes."""
        return np.append(temperature, self.at_wells(temperature)[self.bores >= 0])


def _media(domain: Domain, flow: Flow | None) -> Media:
    mesh, fracture = domain.mesh, domain.fracture
    tensors = rock_tensors(
        domain.rock,
        mesh,
        lambda rock: rock.thermal_conductivity,
        lambda rock: rock.thermal_conductivity_normal,
    )
    sizes = mesh.faces.sizes ** (1 / (mesh.dimension - 1))
    widths = fracture.values(lambda record: record.aperture)
    widths += sizes * (_WIDER if flow is None else _WIDER_WITH_FLOW)
    along = widths * fracture.values(lambda record: record.thermal_conductivity)

    def condition(given: HeatCondition, fluids: FlowCondition, at: Boundary) -> HeatCondition:
        """A hydrostatic pressure is that of the initial temperature, so the two are held together.

        Else a side that warms would draw in fluid at its foot and shed it above, and convect far
        below the onset in the rock that it stands for.
        """
        if flow is None or given.is_fixed or at.heat_inflow is not None:
            return given
        is_far = any(map(domain.case.site.is_in, (fluids.pressure_w, fluids.pressure_nw)))
        return HeatCondition(None, is_far_field=is_far)

    def on_faces(at: Boundary) -> HeatCondition:
        return condition(HeatCondition(at.temperature, at.heat_inflow), at.rock, at)

    def at_ends(at: Boundary) -> HeatCondition:
        return condition(HeatCondition(at.fracture_temperature or at.temperature), at.fracture, at)

    is_default = attrgetter("is_far_field")
    return media_of(
        domain,
        Conductor(tensors, on_faces, is_default),
        Conductor(along[:, None, None] * np.eye(mesh.dimension), at_ends, is_default),
        "hfv" if flow is not None and flow.network.media.scheme == "hfv" else "auto",
        True,
        None if flow is None else flow.network.media.rock.stencils.hybrid,
    )
