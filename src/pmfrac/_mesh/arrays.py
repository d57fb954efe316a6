"""Bring the arrays of rank 0's mesh to each rank's cells and fracture faces, through refinement."""

from collections.abc import Collection

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._case.parser import array_variable
from pmfrac._case.places import CELLS, FACES
from pmfrac._mesh import simplex
from pmfrac._mesh.geometry import MeshGeometry
from pmfrac._mesh.local import LocalMesh
from pmfrac._mesh.serial import SerialMesh, find_rows
from pmfrac._parallel.collective import Rows


class Ancestry:
    """The cell of the unrefined mesh that each local cell comes from. Collective."""

    def __init__(
        self, local: LocalMesh, whole: SerialMesh | None, order: Indices, refinements: int
    ) -> None:
        self._local, self._whole, self._order = local, whole, order
        shift = local.dimension * refinements
        self._rows = Rows(local.comm, local.cell_ids >> shift, local.cell_rows.total >> shift)
        self._geometry = None if whole is None else MeshGeometry(whole)

    def original_cells(self) -> Indices:
        """The number that the mesh file gives each local cell's ancestor."""
        whole, order = self._whole, self._order
        numbers = np.empty(len(self._rows.positions), dtype=np.int64)
        origins = order if whole is None or whole.origins is None else whole.origins[order]
        self._rows.scatter(lambda start, stop: origins[start:stop], numbers)
        return numbers

    def cell_variables(self, arrays: Collection[str]) -> dict[str, Floats]:
        """The arrays' components on all local cells."""
        names, geometry = self._variables(CELLS, arrays), self._geometry
        values = np.empty((len(self._rows.positions), len(names)))

        def read(start: int, stop: int) -> Floats:
            assert geometry is not None
            found = geometry.variables(CELLS, names, self._order[start:stop])
            return np.column_stack(list(found.values()))

        if names:
            self._rows.scatter(read, values)
        return dict(zip(names, values.T, strict=True))

    def face_variables(self, arrays: Collection[str]) -> dict[str, Floats]:
        """The arrays' components on all local fracture faces."""
        names, comm, faces = self._variables(FACES, arrays), self._local.comm, self._local.faces
        if not names:
            return {}
        # The parts of one unrefined face share their cell and their normal, so only one need ask.
        ancestors = self._rows.positions[faces.cells[:, 0]]
        keys = np.column_stack([ancestors, faces.frames[:, 0].round(9)])
        _, askers, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        asked = comm.gather((ancestors[askers], faces.centres[askers]))
        answers = None
        if self._geometry is not None:
            found = self._parent_faces(*map(np.concatenate, zip(*asked, strict=True)))
            values = np.column_stack(list(self._geometry.variables(FACES, names, found).values()))
            answers = np.split(values, np.cumsum([len(cells) for cells, _ in asked])[:-1])
        return dict(zip(names, comm.scatter(answers)[places.ravel()].T, strict=True))

    def _variables(self, among: str, arrays: Collection[str]) -> list[str]:
        counts = {} if self._geometry is None else self._geometry.arrays(among)
        names = [array_variable(n, k) for n in counts if n in arrays for k in range(counts[n])]
        return list(self._local.comm.bcast(names))

    def _parent_faces(self, ancestors: Indices, centres: Floats) -> Indices:
        """The face of each unrefined cell on which a point lies."""
        whole = self._whole
        assert whole is not None
        cells = whole.cells[self._order[ancestors]]
        corners = whole.points[cells]
        offsets = centres - corners.mean(axis=1)
        slots = np.einsum("nix,nx->ni", simplex.barycentric_gradients(corners), offsets).argmin(1)
        vertices = np.take_along_axis(cells, simplex.facet_corners(whole.dimension)[slots], axis=1)
        return find_rows(vertices, whole.faces.vertices)
