"""The conductances along the fractures, which follow their opening.

A half is one face's side of a link. It conducts as (the face's aperture at contact + w)^3 / 12,
where w is the mean opening of the face and of the one beyond: at a junction, the most open one.
With each face's own opening instead, which is the harmonic mean, a closed face would lock a front.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._compiled import IndexCube, IndexMatrix, IndexVector, Matrix, Vector, kernel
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
            self._candidates = 0 * self._candidates[..., :1] + self._own[..., None]
        links, along = network.links, network.along
        self._halves = np.ascontiguousarray(links.halves[:, along]), links.far_halves[along]
        self._at_unit = links.weights[:, along].copy(), links.resistances[:, along].copy()

    def partners(self, openings: Floats) -> Indices:
        """Give the face whose opening each half shares."""
        return _partners(self._with_ghosts(openings - self._closable), self._candidates)

    def shared(
        self, openings: Floats, partners: Indices, weights: tuple[Floats, Floats] | None = None
    ) -> Floats:
        """Give the halves' openings from the faces', or their changes likewise.

        `weights` scale the parts of a half's own face, and of its partner.
        """
        own, beyond = weights or np.ones((2, *partners.shape))
        return _shared(self._with_ghosts(openings), partners, own, beyond)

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
        local = self._with_ghosts(values)
        return np.asarray((values[:, None] + local.take(_partners(local, self._candidates))) / 2)

    def conductances(
        self, half_openings: Floats, state: Mapping[str, Floats] | None = None
    ) -> Conductances:
        """Weigh the links. `state` has the rest of what an expression may follow."""
        apertures = self.apertures + half_openings
        own, slopes = _cubic_law(apertures, self._fixed[:, 0])
        if state is not None and self.law.states:
            own, slopes = np.where(
                self.law.holds, self.law.linearised(apertures, state), [own, slopes]
            )
        passing = self.junctions.passing(own, apertures)
        conductivities = self._with_ghosts(own * passing).ravel()
        weights, shares = _in_series(conductivities, *self._halves, *self._at_unit)
        return Conductances(weights, shares, passing * slopes / own, own, slopes)

    def closed(self, state: Mapping[str, Floats] | None = None) -> Conductances:
        """Weigh the links with no face open."""
        return self.conductances(np.zeros(self._candidates.shape[:2]), state)

    def weight_changes(self, conductances: Conductances, half_openings: Floats) -> Floats:
        """Differentiate the weights along a change of the halves' openings."""
        growth = self._with_ghosts(conductances.growth * half_openings).ravel()
        return _widened(growth, *self._halves, conductances.weights, conductances.origin_shares)

    def _with_ghosts(self, own: Floats) -> Floats:
        return np.asarray(self._numbering.with_ghosts(own).take(self._places, 0))


@kernel
def _partners(values: Vector, candidates: IndexCube) -> Indices:
    """Give each half the first of its candidates that has the largest value."""
    partners = np.empty(candidates.shape[:2], np.int64)
    for face in range(len(partners)):
        for half in range(partners.shape[1]):
            best = candidates[face, half, 0]
            for at in range(1, candidates.shape[2]):
                if values[candidates[face, half, at]] > values[best]:
                    best = candidates[face, half, at]
            partners[face, half] = best
    return partners


@kernel
def _shared(values: Vector, partners: IndexMatrix, own: Matrix, beyond: Matrix) -> Floats:
    means = np.empty(partners.shape)
    for face in range(len(partners)):
        for half in range(partners.shape[1]):
            other = beyond[face, half] * values[partners[face, half]]
            means[face, half] = (own[face, half] * values[face] + other) / 2
    return means


@kernel
def _cubic_law(apertures: Matrix, fixed: Vector) -> tuple[Floats, Floats]:
    """Give the conductivities and their slopes. A face's `fixed` one counts unless it is NaN."""
    values, slopes = np.empty(apertures.shape), np.empty(apertures.shape)
    for face in range(len(apertures)):
        for half in range(apertures.shape[1]):
            aperture, is_cubic = apertures[face, half], np.isnan(fixed[face])
            values[face, half] = aperture**3 / 12 if is_cubic else fixed[face]
            slopes[face, half] = aperture**2 / 4 if is_cubic else 0.0
    return values, slopes


@kernel
def _in_series(
    conductivities: Vector,
    halves: IndexMatrix,
    far_halves: IndexVector,
    unit_weights: Matrix,
    resistances: Matrix,
) -> tuple[Floats, Floats]:
    """Give the links' weights, and their origins' parts of the resistance."""
    weights, shares = np.empty(halves.shape), np.empty(len(far_halves))
    for link in range(len(far_halves)):
        first = conductivities[halves[0, link]]
        near = resistances[0, link] / first
        total = near + resistances[1, link] / conductivities[far_halves[link]]
        shares[link] = near / total
        for place in range(len(halves)):
            # Scaling HFV's rows and columns alike keeps its dissipation positive.
            scale = np.sqrt(conductivities[halves[place, link]] / first)
            weights[place, link] = unit_weights[place, link] * scale / total
    return weights, shares


@kernel
def _widened(
    growth: Vector, halves: IndexMatrix, far_halves: IndexVector, weights: Matrix, shares: Vector
) -> Floats:
    """Differentiate `_in_series` along a `growth` of the conductivities' logarithms."""
    changes = np.empty(weights.shape)
    for link in range(len(far_halves)):
        first, far = growth[halves[0, link]], growth[far_halves[link]]
        for place in range(len(halves)):
            own = (growth[halves[place, link]] - first) / 2
            changes[place, link] = weights[place, link] * (far + shares[link] * (first - far) + own)
    return changes
