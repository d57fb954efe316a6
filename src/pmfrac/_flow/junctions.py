"""Where fractures meet: which faces do, the resistance there, and the leaks that users may miss."""

from collections.abc import Callable

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._flow.graph.network import Network
from pmfrac._flow.graph.schemes import Complex
from pmfrac._mesh import simplex
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import worst_place

# A barrier is harder to cross than the rock beside it over this part of the mesh's diagonal.
_BARRIER_THICKNESS = 1e-2


class Junctions:
    """Arrays are (faces, halves) over this rank's faces, whose neighbours it all sees."""

    def __init__(
        self, domain: Domain, network: Network, with_ghosts: Callable[[Floats], Floats]
    ) -> None:
        mesh, media, self._with_ghosts = domain.mesh, network.media, with_ghosts
        elements, stencils, owned = (
            media.fracture.elements,
            media.fracture.stencils,
            mesh.faces.owned,
        )
        width = elements.facets.shape[1]
        #: The other halves at each half's facet, repeated to fill the last axis; or itself if none.
        self.neighbours = _neighbours(elements, owned)
        self._degrees = elements.degrees[:owned]
        self._is_other = np.arange(self.neighbours.shape[2]) < self._degrees[..., None] - 1

        transmissibility = domain.fracture.values(lambda record: record.transmissibility)
        tensors = media.rock.elements.tensors[mesh.faces.cells]
        normals = mesh.faces.frames[:, 0]
        rock = np.einsum("fx,fsxy,fy->fs", normals, tensors, normals).min(axis=1)
        is_barrier = 2 * rock / transmissibility > _BARRIER_THICKNESS * mesh.diameter
        self._barrier_resistance = (is_barrier * 2 / transmissibility)[:owned, None]
        asks = np.zeros(len(is_barrier))
        for record, chosen in domain.fracture.parts():
            asks[chosen] = record.junction == "harmonic"
        is_junction = (self._degrees > 2) & ~elements.fixed[:owned]
        self._is_harmonic = is_junction & (self._sum(np.repeat(asks, width)) > 0)
        self._any_harmonic = bool(mesh.comm.allreduce(int(self._is_harmonic.any())))

        # The length of fracture that has a half's own resistance.
        ridges = elements.corners[:owned, simplex.facet_corners(width - 1)]
        self._lengths = stencils.resistances[:owned]
        if stencils.weights.shape[2] > 1:
            sizes = np.linalg.norm(ridges[:, :, 1] - ridges[:, :, 0], axis=2)
            self._lengths = sizes / np.einsum("nii->ni", stencils.weights[:owned])

        barriers = self._sum(np.repeat(is_barrier, width).astype(float))
        pierced = is_junction & ~self._is_harmonic & (barriers > 1) & (self._degrees - barriers > 1)
        self.warning = None
        if mesh.comm.allreduce(int(pierced.any())):
            points = ridges.mean(axis=2).reshape(-1, mesh.dimension)
            self.warning = (
                "a fracture pierces a barrier at the open junction near "
                f"{worst_place(mesh.comm, np.zeros(pierced.sum()), points[pierced.ravel()])}, so "
                "fluid crosses the barrier freely there. -fracture_junction harmonic seals it."
            )

    def passing(self, conductivities: Floats, apertures: Floats) -> Floats | float:
        """Give the part of its conductivity that each half keeps beside a harmonic junction.

        The junction is a block as wide as the mean aperture. Each half crosses half of it.
        """
        if not self._any_harmonic:
            return 1.0
        # A barrier counts with its permeability across, if that is less than the one along it.
        inverse = np.maximum(apertures / conductivities, self._barrier_resistance / apertures)
        mean_inverse, mean_aperture = (
            self._sum(self._with_ghosts(values).ravel()) / self._degrees
            for values in (inverse, apertures)
        )
        resistance = self._is_harmonic * mean_inverse * mean_aperture / (2 * apertures)
        return np.asarray(1 / (1 + resistance * conductivities / self._lengths))

    def _sum(self, values: Floats) -> Floats:
        """Add up the values of all local halves at each own half's facet."""
        own = values[: self._degrees.size].reshape(self._degrees.shape)
        return np.asarray(own + (values[self.neighbours] * self._is_other).sum(axis=2))


def _neighbours(elements: Complex, owned: int) -> Indices:
    """List the other halves at each facet, in an order that is the same on any partition."""
    width, facets = elements.facets.shape[1], elements.facets.ravel()
    order = np.lexsort([np.repeat(elements.keys, width), facets])
    own = np.arange(owned * width)
    starts, degrees = np.searchsorted(facets[order], facets[own]), elements.degrees.ravel()[own]
    steps = np.arange(max(degrees.max(initial=0) - 1, 1))
    places = np.minimum(steps, degrees[:, None] - 2) + starts[:, None]
    places += places >= np.argsort(order)[own, None]
    halves = np.where(degrees[:, None] > 1, order[places], own[:, None])
    return halves.reshape(owned, width, len(steps))
