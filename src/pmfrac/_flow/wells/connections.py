"""The cells and fracture faces that a well with a radius is open to, and its index in each."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import digamma

from pmfrac._arrays import Floats, Mask
from pmfrac._flow.graph.network import Network
from pmfrac._flow.wells import geometry
from pmfrac._flow.wells.index import Kernel, in_space, patch_pressures, spatial_tensors
from pmfrac._flow.wells.patches import Elements, Patch
from pmfrac._mesh import simplex
from pmfrac._parallel.collective import global_max

#: Elements, and each one's index: with the rock's permeability, or for a unit conductivity.
Opening = tuple[Patch, Floats]

# The layers of elements around a well on which its index is measured, by their dimension.
_LAYERS = {2: 4, 3: 2}
# A well that is wider than its cells takes in up to so many layers of them.
_MOST_WIDENINGS = 12
# Parts of ln(radius): the least resistance of a connection, and how far below 0 deserves a warning.
_LEAST_RESISTANCE, _TOO_NARROW = 1e-3, 0.1
# Into a slot the flow is not radial, and has only this part of an element's size to go.
_SLOT = 0.05
_SLIVER = 1e-4  # of an element's size: a path that is shorter in it only touches it
_NEARBY = 1e-2  # likewise: two crossings this near are one
_SAME_PLANE = 0.95  # the cosine between two faces of one curved fracture
# Peaceman's radius over the size of a cell, where there is no path to measure it on.
_TYPICAL_RADIUS = 0.2
_OUT_OF_PLANE = np.array([0.0, 0.0, 1.0])


class Connector:
    """Opens one well. Every method is collective, and gives all ranks the same."""

    def __init__(
        self, network: Network, cells: Elements, faces: Elements, radius: float, skin: float
    ) -> None:
        self._mesh, self._cells, self._faces = network.mesh, cells, faces
        self._radius, self._skin = radius, skin
        #: Whether some index could not be as large as the radius and the skin ask.
        self.is_too_wide = False
        self._axis = -np.inf
        if self._mesh.axisymmetric:
            inner = -float(global_max(self._mesh.comm, -cells.corners[..., 1].min(initial=np.inf)))
            self._axis = inner if inner <= radius * (1 + 1e-6) else -np.inf

    def onto_axis(self, points: Floats) -> Floats:
        """Move the points that lie within the radius of the axis to the mesh's inner edge."""
        points = points.copy()
        if self._axis > -np.inf:
            points[np.abs(points[:, 1]) <= self._radius * (1 + 1e-6), 1] = self._axis
        return points

    def at_point(self, point: Floats) -> Iterator[Opening]:
        """Open the fractures at a point or, if there is none, the rock."""
        faces, _ = self._faces.along(np.array([point, point]))
        if len(faces.keys):
            yield from self._through_fractures(faces, point)
            return
        cells, _ = self._cells.along(np.array([point, point]))
        if len(cells.keys):
            is_sphere = len(point) == 3 or point[1] == self._axis
            yield self._around(self._cells, cells, point, None if is_sphere else _OUT_OF_PLANE)

    def along_path(self, points: Floats) -> Iterator[Opening]:
        """Open the rock along a broken line, and each fracture that it meets."""
        crossed: set[int] = set()
        for ends in map(np.array, pairwise(points)):
            length = float(np.linalg.norm(ends[1] - ends[0]))
            cells, spans = self._cells.along(ends)
            is_inside = np.diff(spans, axis=0)[0] * length > _SLIVER * geometry.sizes(cells.corners)
            if is_inside.any():
                cells, spans = cells.take(is_inside), spans[:, is_inside]
                is_line = len(ends.T) == 3 or (ends[:, 1] == self._axis).all()
                yield (self._line if is_line else self._slot)(cells, ends, spans)

            faces, spans = self._faces.along(ends)
            sizes = geometry.sizes(faces.corners)
            is_flat = np.abs(geometry.normals(faces.corners) @ (ends[1] - ends[0])) < 1e-3 * length
            lies = is_flat & (np.diff(spans, axis=0)[0] * length > _SLIVER * sizes)
            if lies.any():
                yield self._slot(faces.take(lies), ends, spans[:, lies])
            places = ends[0] + spans.mean(axis=0)[:, None] * (ends[1] - ends[0])
            # The fracture at a bend is met by both legs.
            waiting = ~is_flat & ~np.isin(faces.keys, list(crossed))
            crossed.update(faces.keys[waiting].tolist())
            while waiting.any():
                place = places[waiting.argmax()]
                here = waiting & (np.linalg.norm(places - place, axis=1) < _NEARBY * sizes)
                yield from self._through_fractures(faces.take(here), self.onto_axis(place[None])[0])
                waiting &= ~here

    def in_group(self, members: Mask, in_fractures: bool) -> Opening:
        """Give each element of a group the index of a well through it alone."""
        patch = (self._faces if in_fractures else self._cells).gather(members)
        dimension, points = patch.corners.shape[1] - 1, patch.corners.mean(axis=1)
        sizes = simplex.measures(patch.corners) ** (1 / dimension)
        if dimension == 1:
            return patch, self._mesh.sweep(points) * self._slot_conductances(patch)
        resistances = np.log(_TYPICAL_RADIUS * sizes / self._radius) + self._skin
        lengths = sizes ** (dimension - 2) * self._mesh.sweep(points)
        return patch, 2 * np.pi * self._permeabilities(patch) * lengths / self._bounded(resistances)

    def _through_fractures(self, faces: Patch, point: Floats) -> Iterator[Opening]:
        if len(point) == 3:
            normals = geometry.normals(faces.corners)
            waiting = np.ones(len(normals), dtype=bool)
            while waiting.any():  # plane by plane
                normal = normals[waiting.argmax()]
                here = waiting & (np.abs(normals @ normal) > _SAME_PLANE)
                yield self._around(self._faces, faces.take(here), point, normal)
                waiting &= ~here
        elif point[1] == self._axis:
            # On equal faces, the two-point fluxes out to any radius add up to a harmonic series.
            inner, outer = np.sort(faces.corners[..., 1]).T
            width = np.maximum(outer - inner, 1e-300)
            radii = np.log(width / self._radius) + digamma(inner / width + 1)
            slope = width / geometry.sizes(faces.corners)
            yield faces, 2 * np.pi * slope / self._bounded(radii + self._skin)
        else:
            yield faces, self._mesh.sweep(point) * self._slot_conductances(faces) / len(faces.keys)

    def _around(
        self, elements: Elements, touched: Patch, point: Floats, direction: Floats | None
    ) -> Opening:
        """Open a sphere, or a line that crosses the elements' plane."""
        on_axis, dimension = point[1] == self._axis, touched.corners.shape[1] - 1
        kernel = Kernel.in_rock(point, direction, spatial_tensors(touched.tensors, on_axis))
        part = kernel.open_part(touched.corners, point, on_axis)
        if part > 0.99 and not on_axis:  # the scheme does not see where in a cell a source is
            kernel = replace(kernel, origin=in_space(touched.corners.mean(axis=(0, 1))))
        sweep = None if on_axis else float(self._mesh.sweep(point))
        unit = 1 / (2 * np.pi) if direction is not None else float(kernel.pressure(self._radius))

        def layers(patch: Patch, count: int) -> Patch:
            patch = elements.around(patch, count)
            if dimension == len(point) or direction is None:
                return patch
            return patch.take(np.abs(geometry.normals(patch.corners) @ direction) > _SAME_PLANE)

        for widenings in range(_MOST_WIDENINGS + 1):
            touched = layers(touched, 1) if widenings else touched
            patch = layers(touched, _LAYERS[dimension])
            is_fed = np.isin(patch.keys, touched.keys)
            sources = is_fed * simplex.measures(patch.corners)
            sources *= part * (sweep or 1.0) / sources.sum()
            permeabilities = self._permeabilities(patch, on_axis)
            pressures = patch_pressures(patch, kernel, sources, permeabilities, sweep)
            resistances = (kernel.on_wall(self._radius, self._skin) - pressures[is_fed]) / unit
            if resistances.min() > 0 or (on_axis and self._axis > 0):
                break
        return touched, (permeabilities * sources)[is_fed] / (unit * self._bounded(resistances))

    def _line(self, cells: Patch, ends: Floats, spans: Floats) -> Opening:
        """Open a leg in space, or along the axis. Its cells are measured as if it had no ends."""
        on_axis, along = len(ends.T) == 2, in_space(ends[1] - ends[0])
        origin = np.array([ends[0, 0], 0.0]) if on_axis else ends[0]
        kernel = Kernel.in_rock(origin, along, spatial_tensors(cells.tensors, on_axis))
        middle = ends[0] + spans[:, np.diff(spans, axis=0).argmax()].mean() * (ends[1] - ends[0])
        strength = float(np.linalg.norm(kernel.stretch @ along))
        strength *= 1.0 if on_axis else kernel.open_part(cells.corners, middle, False)

        patch = self._cells.around(cells, _LAYERS[len(ends.T)])
        endless = geometry.clip(patch.corners, ends)
        is_met = endless[0] < endless[1]
        sources = np.zeros(len(patch.keys))
        sources[is_met] = strength * geometry.shared_spans(endless[:, is_met])
        permeabilities = self._permeabilities(patch, on_axis)
        pressures = patch_pressures(
            patch, kernel, sources, permeabilities, None if on_axis else 1.0
        )
        is_fed = np.isin(patch.keys, cells.keys)
        resistances = 2 * np.pi * (kernel.on_wall(self._radius, self._skin) - pressures[is_fed])
        lengths = strength * geometry.shared_spans(spans)
        return cells, 2 * np.pi * permeabilities[is_fed] * lengths / self._bounded(resistances)

    def _slot(self, patch: Patch, ends: Floats, spans: Floats) -> Opening:
        """Open a leg that lies in the plane of a 2D mesh, or in that of a fracture."""
        middles = ends[0] + spans.mean(axis=0)[:, None] * (ends[1] - ends[0])
        lengths = geometry.shared_spans(spans) * np.linalg.norm(ends[1] - ends[0])
        if patch.corners.shape[1] == 2:
            lengths /= geometry.sizes(patch.corners)
        areas = lengths * self._mesh.sweep(middles)
        return patch, areas * self._permeabilities(patch) * self._slot_conductances(patch)

    def _slot_conductances(self, patch: Patch) -> Floats:
        distances = _SLOT * geometry.sizes(patch.corners)
        return np.asarray(2 / np.maximum(distances + self._radius * self._skin, distances / 10))

    def _permeabilities(self, patch: Patch, on_axis: bool = False) -> Floats:
        return np.asarray(np.cbrt(np.linalg.det(spatial_tensors(patch.tensors, on_axis))))

    def _bounded(self, resistances: Floats) -> Floats:
        self.is_too_wide |= bool(len(resistances) and np.median(resistances) < -_TOO_NARROW)
        # Beside others that resist, a connection with no resistance would take all the flow.
        typical = float(np.median(resistances)) if len(resistances) else 0.0
        return np.maximum(resistances, max(_LEAST_RESISTANCE, typical / 10))
