"""The conductances along the fractures, which follow their opening.

A half is one face's side of a link. It conducts as (the face's aperture at contact + w)^3 / 12,
where w is the mean opening of the face and of the one beyond: at a junction, the most open one.
With each face's own opening instead, which is the harmonic mean, a closed face would lock a front.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._flow.conductivity_law import LEAST_CONDUCTIVITY, ConductivityLaw
from pmfrac._flow.graph.network import Network
from pmfrac._flow.junctions import Junctions
from pmfrac._flow.medium import PorousMedium
from pmfrac._mesh.domain import Domain


@dataclass(frozen=True)
class Conductances:
    """The links along the fractures, at given openings."""

    weights: Floats  # (width, links)
    origin_shares: Floats  # the origin's part of a link's resistance
    growth: Floats  # (faces, halves): d ln(conductivity) / d opening, on this rank's faces
    values: Floats  # (faces, halves): the conductivities, without any junction's resistance
    slopes: Floats  # their derivatives by the opening

    def of_faces(self, faces: Indices, change: Floats | None = None) -> Floats:
        """Give some faces' conductivities, and their changes. An index below 0 gives zeros."""
        result, chosen = np.zeros((2, len(faces))), faces[faces >= 0]
        changes = self.slopes[chosen] * (0.0 if change is None else change[chosen])
        result[:, faces >= 0] = self.values[chosen].mean(axis=1), changes.mean(axis=1)
        return result


class FractureConductivity:
    """Openings are arrays over this rank's faces, or (faces, halves)."""

    def __init__(
        self, domain: Domain, network: Network, medium: PorousMedium, whole: Floats
    ) -> None:
        faces, self._network = domain.mesh.faces, network
        counts = np.zeros(domain.mesh.point_count, dtype=np.int64)
        counts[faces.points] = 1
        self._numbering = domain.mesh.number(counts)
        self._places = self._numbering.first[faces.points]
        self._own = np.arange(faces.owned)[:, None]
        self.apertures = medium.apertures[: faces.owned, None]
        # This part of the whole aperture comes as an opening, but is no neighbour's to share.
        self._closable = (whole - domain.fracture.values(lambda r: r.aperture))[: faces.owned]
        fixed = domain.fracture.at(slice(faces.owned)).values(
            lambda record: given if (given := record.conductivity) and not given.states else None,
            absent=np.nan,
        )
        self._fixed = np.maximum(fixed, LEAST_CONDUCTIVITY)[:, None]
        self.law = ConductivityLaw(domain)
        # Until there is a state, the cubic law also stands in for an expression of it.
        self._is_cubic = np.isnan(self._fixed)
        #: The faces whose conductivity follows their aperture.
        self.follows = np.where(self.law.holds, self.law.has_aperture, self._is_cubic)
        #: The conductivity of each face when it is closed.
        self.at_contact = np.where(self._is_cubic, self.apertures**3 / 12, self._fixed)[:, 0]
        self.junctions = Junctions(domain, network, self._with_ghosts)
        self._candidates = self.junctions.neighbours // domain.mesh.dimension
        if domain.case.flow.face_conductivity == "harmonic":
            self._candidates = np.broadcast_to(self._own[..., None], self._candidates.shape)

    def partners(self, openings: Floats) -> Indices:
        """Give the face whose opening each half shares."""
        return self._largest_beyond(openings - self._closable)

    def shared(
        self, openings: Floats, partners: Indices, weights: tuple[Floats, Floats] | None = None
    ) -> Floats:
        """Give the halves' openings from the faces', or their changes likewise.

        `weights` scale the parts of a half's own face, and of its partner.
        """
        own, beyond = weights or (1.0, 1.0)
        return np.asarray(
            (own * openings[:, None] + beyond * self._with_ghosts(openings)[partners]) / 2
        )

    def outflows(self, fluxes: Floats) -> Floats:
        """Give what leaves through each half, from the fluxes of all the links."""
        links, along = self._network.links, self._network.along
        outflows = np.zeros((len(self._places), self._candidates.shape[1]))
        outflows.ravel()[links.far_halves[along]] = -fluxes[along]
        outflows.ravel()[links.halves[0, along]] = fluxes[along]
        return outflows[: len(self._own)]

    def half_openings(self, openings: Floats) -> Floats:
        """Give the halves' openings. An iterate's faces may overlap, and then count as closed."""
        openings = np.maximum(openings, 0.0)
        means = self.means(openings - self._closable) + self._closable[:, None]
        # A neighbour that has closed by more than this face is wide must not seal it.
        return np.maximum(means, openings[:, None] / 2)

    def means(self, values: Floats) -> Floats:
        """Give each half the mean of its face's value, and of the largest one beyond it."""
        return self.shared(values, self._largest_beyond(values))

    def conductances(
        self, half_openings: Floats, state: Mapping[str, Floats] | None = None
    ) -> Conductances:
        """Weigh the links. `state` has the rest of what an expression may follow."""
        links, along = self._network.links, self._network.along
        apertures = self.apertures + half_openings
        own = np.where(self._is_cubic, apertures**3 / 12, self._fixed)
        slopes = self._is_cubic * apertures**2 / 4
        if state is not None and self.law.states:
            own, slopes = np.where(
                self.law.holds, self.law.linearised(apertures, state), [own, slopes]
            )
        passing = self.junctions.passing(own, apertures)
        conductivities = self._with_ghosts(own * passing).ravel()
        near = conductivities[links.halves[:, along]]
        resistances = links.resistances[:, along] / [
            near[0],
            conductivities[links.far_halves[along]],
        ]
        total = resistances.sum(axis=0)
        # Scaling HFV's rows and columns alike keeps its dissipation positive.
        weights = links.weights[:, along] * np.sqrt(near / near[0]) / total
        return Conductances(weights, resistances[0] / total, passing * slopes / own, own, slopes)

    def closed(self, state: Mapping[str, Floats] | None = None) -> Conductances:
        """Weigh the links with no face open."""
        return self.conductances(np.zeros(self._candidates.shape[:2]), state)

    def weight_changes(self, conductances: Conductances, half_openings: Floats) -> Floats:
        """Differentiate the weights along a change of the halves' openings."""
        links, along = self._network.links, self._network.along
        growth = self._with_ghosts(conductances.growth * half_openings).ravel()
        near, far = growth[links.halves[:, along]], growth[links.far_halves[along]]
        widening = far + conductances.origin_shares * (near[0] - far) + (near - near[0]) / 2
        return np.asarray(conductances.weights * widening)

    def _largest_beyond(self, values: Floats) -> Indices:
        most = self._with_ghosts(values)[self._candidates].argmax(axis=2)
        return np.take_along_axis(self._candidates, most[..., None], axis=2)[..., 0]

    def _with_ghosts(self, own: Floats) -> Floats:
        return np.asarray(self._numbering.with_ghosts(own)[self._places])
