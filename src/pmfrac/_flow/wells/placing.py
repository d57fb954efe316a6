"""Put each well of a case on the network, and say where it went."""

from dataclasses import dataclass, replace

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._case import Well
from pmfrac._case.wording import listed
from pmfrac._errors import InputError
from pmfrac._flow.graph.network import Network
from pmfrac._flow.wells import geometry
from pmfrac._flow.wells.connections import Connector
from pmfrac._flow.wells.patches import Elements
from pmfrac._mesh.locate import locate
from pmfrac._parallel.collective import global_sum

# All the connections of a well share its pressure, which makes a dense block of the Jacobian.
_MOST_CONNECTIONS = 3000


@dataclass(frozen=True)
class Place:
    """Where a well is. Its pressure is that at the first of its `points`."""

    points: Floats
    feeds: str
    nodes: Indices  # those of this rank that it is open to
    warning: str | None = None


@dataclass(frozen=True)
class Connections:
    """All those of a well with a radius, on every rank."""

    columns: Indices  # the nodes' global indices
    centres: Floats
    mine: Indices  # those of `Place.nodes`
    # The index is the first, plus the second times the conductivity of a fracture's face.
    in_rock: Floats
    in_fractures: Floats


class Placer:
    """Every method is collective."""

    def __init__(self, network: Network) -> None:
        self._network, self._mesh = network, network.mesh
        self._cells, self._faces = Elements(network, False), Elements(network, True)
        media, faces = network.media, self._mesh.faces
        self._measures = np.append(
            network.measures(media.rock)[self._mesh.owned_cells], faces.areas[: faces.owned]
        )
        #: For each of this rank's nodes, its place among the cells and then the faces.
        self.elements = np.full(network.owned, -1)
        self.elements[network.coupled] = np.arange(len(network.coupled))
        tensors = media.rock.elements.tensors
        permeabilities = np.linalg.det(tensors) ** (1 / self._mesh.dimension)
        corners = (self._cells.corners, self._faces.corners)
        sizes = np.concatenate([geometry.sizes(each) for each in corners])
        sweeps = np.concatenate([self._mesh.sweep(each.mean(axis=1)) for each in corners])
        #: About what the rock lets through around each cell and face.
        self.surroundings = sizes ** (self._mesh.dimension - 2) * np.maximum(sweeps, 1e-300)
        self.surroundings *= np.append(
            permeabilities[self._mesh.owned_cells],
            permeabilities[faces.cells[: faces.owned]].mean(axis=1),
        )

    def spread(self, name: str, well: Well) -> tuple[Place, Floats]:
        """Place a well without a radius; also give its nodes' shares, by volume or by area."""
        mesh, count, moved = self._mesh, len(self._cells.points), ""
        if well.group is not None:
            weights = self._measures * self._members(well.group)
            points = self._centroid(weights)
        else:
            points, moved = self._snapped(well)
            weights = np.zeros(len(self._measures))
            for start, elements in ((count, self._faces), (0, self._cells)):
                keys = mesh.point_keys[elements.points]
                found = locate(mesh.comm, elements.corners, keys, points)
                weights[start + found.elements] = 1.0
                if found.anywhere.all():
                    break
        if (total := float(global_sum(mesh.comm, weights.sum()))) == 0:
            raise _nowhere(name, well)
        nodes = self._network.coupled[weights > 0]
        return Place(points, self._feeds(nodes) + moved, nodes), weights[weights > 0] / total

    def connect(self, name: str, well: Well) -> tuple[Place, Connections]:
        """Place a well with a radius."""
        assert well.radius is not None
        connector = Connector(self._network, self._cells, self._faces, well.radius, well.skin)
        count, moved = len(self._cells.points), ""
        if well.group is not None:
            members = self._members(well.group)
            points = self._centroid(self._measures * members)
            in_fractures = well.group[1] < self._mesh.dimension
            openings = [connector.in_group(np.split(members, [count])[in_fractures], in_fractures)]
        elif well.path is not None:
            points = np.array(well.path)
            openings = list(connector.along_path(connector.onto_axis(points)))
            keys = self._mesh.point_keys[self._cells.points]
            # On the axis, the first point may lie in a borehole that is cut out.
            first = connector.onto_axis(points[:1])
            is_inside = locate(self._mesh.comm, self._cells.corners, keys, first).anywhere.all()
            moved = "; its pressure is that at its first point, outside the mesh" * (not is_inside)
        else:
            points, moved = self._snapped(well, connector)
            openings = list(connector.at_point(points[0]))
        if not sum(len(indices) for _, indices in openings):
            raise _nowhere(name, well)

        rows = [
            np.column_stack([patch.keys, patch.columns, patch.centres, indices, 0 * indices])
            for patch, indices in openings
        ]
        for row, (patch, _) in zip(rows, openings, strict=True):
            if patch.corners.shape[1] == self._mesh.dimension:
                row[:, -2:] = row[:, :-3:-1].copy()
        table = np.vstack(rows)
        _, firsts, merged = np.unique(table[:, 0], return_index=True, return_inverse=True)
        if len(firsts) > _MOST_CONNECTIONS:
            raise InputError(
                f"-well_{name}_radius: the well is open to {len(firsts):,} cells and faces, and "
                f"the limit is {_MOST_CONNECTIONS:,}. Split it up, or give a group and no radius."
            )
        columns = table[firsts, 1].astype(np.int64)
        own = self._network.numbering.global_indices[: self._network.owned]
        mine = np.flatnonzero(np.isin(columns, own))
        nodes = np.searchsorted(own, columns[mine])
        in_rock, in_fractures_ = (np.bincount(merged, column) for column in table.T[-2:])
        if well.path is None:
            # Such a well also touches the rock, so a fracture that is shut does not seal it.
            beside = np.zeros(len(columns))
            beside[mine] = self.surroundings[self.elements[nodes]] / (1 + max(well.skin, 0.0))
            in_rock += global_sum(self._mesh.comm, beside) * (in_rock == 0)
        place = Place(points, self._feeds(nodes) + moved, nodes)
        if connector.is_too_wide:
            warning = (
                f"the well {name}, with its skin, is wider than its cells can show, so its "
                "pressure is that of a narrower one. Coarsen the mesh there, or cut the well out."
            )
            place = replace(place, warning=warning)
        return place, Connections(columns, table[firsts, 2:-2], mine, in_rock, in_fractures_)

    def _members(self, group: tuple[str, int]) -> Mask:
        return self._mesh.in_group(*group)[np.append(self._cells.points, self._faces.points)]

    def _centroid(self, weights: Floats) -> Floats:
        centres = np.vstack([each.corners.mean(axis=1) for each in (self._cells, self._faces)])
        total, *moment = global_sum(self._mesh.comm, [weights.sum(), *(weights @ centres)])
        return np.array([moment]) / (total or 1.0)

    def _snapped(self, well: Well, connector: Connector | None = None) -> tuple[Floats, str]:
        """Give the well's point, or the nearest one of a fracture if that is near enough."""
        point = np.array([well.point], dtype=float)
        point = point if connector is None else connector.onto_axis(point)
        corners = self._faces.corners[geometry.near_box(self._faces.corners, point, well.snap)]
        nearest = geometry.nearest_points(corners, point[0])
        distances = np.linalg.norm(nearest - point, axis=1) / geometry.sizes(corners)
        found = [
            (float(np.linalg.norm(each - point)), each.tolist(), float(part))
            for each, part in zip(nearest, distances, strict=True)
            if part <= well.snap
        ]
        best = min(
            (each for part in self._mesh.comm.allgather(found) for each in part), default=None
        )
        if best is None or best[2] < 1e-7:
            return point, ""
        return np.array([best[1]]), f", {best[0]:.3g} m from the point that was given"

    def _feeds(self, nodes: Indices) -> str:
        faces, elements = self._mesh.faces, self.elements[nodes] - len(self._cells.points)
        mine = np.bincount(faces.fractures[elements[elements >= 0]], minlength=len(faces.names))
        cells, *counts = global_sum(self._mesh.comm, [(elements < 0).sum(), *mine]).astype(int)
        names = [name for name, count in zip(faces.names, counts, strict=True) if count]
        parts = [f"{cells:,} cell{'s' * int(cells > 1)} of the rock"] * int(cells > 0)
        if names:
            total = int(sum(counts))
            parts.append(f"{total:,} fracture face{'s' * (total > 1)} of {listed(names)}")
        return " and ".join(parts)


def _nowhere(name: str, well: Well) -> InputError:
    if well.group is not None:
        return InputError(
            f"-well_{name}_group {well.group[0]} is neither rock nor one of -fractures"
        )
    where = "path" if well.path else f"point {well.point}"
    return InputError(f"-well_{name}_{where} lies outside the mesh")
