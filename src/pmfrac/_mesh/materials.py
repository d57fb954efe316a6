"""Evaluate a case's rock and fracture properties on the mesh, group by group."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

import numpy as np
from mpi4py import MPI

from pmfrac._arrays import Floats, Indices
from pmfrac._case import Case, Expression, Fracture, Rock
from pmfrac._mesh.local import LocalMesh
from pmfrac._mesh.tips import distance_to_tips
from pmfrac._parallel.collective import shared_errors

Record = TypeVar("Record")


@dataclass(frozen=True)
class Material(Generic[Record]):
    """The properties that hold at some points. `records` is the same on every rank."""

    comm: MPI.Comm
    records: Mapping[int, Record]
    kinds: Indices  # each point's key in records
    points: Floats
    tip_distance: Floats | None = None
    arrays: Mapping[str, Floats] = field(default_factory=dict)  # of the mesh, by variable

    def at(self, chosen: Indices | slice, points: Floats | None = None) -> "Material[Record]":
        """Take the records of the chosen points, there or at other `points` near them."""
        return replace(
            self,
            kinds=self.kinds[chosen],
            points=self.points[chosen] if points is None else points,
            tip_distance=None if self.tip_distance is None else self.tip_distance[chosen],
            arrays={name: values[chosen] for name, values in self.arrays.items()},
        )

    def in_state(self, state: Mapping[str, Floats]) -> "Material[Record]":
        """Supply, at every point, the parts of the solution that expressions may name."""
        return replace(self, arrays={**self.arrays, **state})

    def states(self, pick: Callable[[Record], Iterable[Expression | None]]) -> frozenset[str]:
        """Name those that some properties have, on any rank."""
        found = (each for record in self.records.values() for each in pick(record))
        return frozenset(name for each in found if each is not None for name in each.states)

    def parts(self) -> Iterator[tuple[Record, Indices]]:
        """Yield each record that holds on this rank, with the points at which it does."""
        for kind in np.flatnonzero(np.bincount(self.kinds)):
            yield self.records[kind], np.flatnonzero(self.kinds == kind)

    def evaluate(self, expression: Expression, chosen: Indices, time: float = 0.0) -> Floats:
        """Evaluate at the chosen points, on this rank alone."""
        tips = None if self.tip_distance is None else self.tip_distance[chosen]
        arrays = {name: self.arrays[name][chosen] for name in expression.arrays | expression.states}
        return expression(self.points[chosen], time, tips, arrays)

    def values(
        self, pick: Callable[[Record], Expression | None], time: float = 0.0, absent: float = 0.0
    ) -> Floats:
        """Evaluate one property at every point. Collective, so that all ranks see its errors."""
        result = np.full(len(self.kinds), absent)
        with shared_errors(self.comm):
            for record, chosen in self.parts():
                if (expression := pick(record)) is not None:
                    result[chosen] = self.evaluate(expression, chosen, time)
        return result

    def means(
        self, pick: Callable[[Record], Expression | None], start: float, end: float
    ) -> Floats:
        """Like `values`, but give the means over a time step."""
        result = np.zeros(len(self.kinds))
        with shared_errors(self.comm):
            for record, chosen in self.parts():
                if (expression := pick(record)) is not None:
                    part = self.at(chosen)
                    result[chosen] = expression.mean(
                        part.points, start, end, part.tip_distance, part.arrays
                    )
        return result

    def anywhere(self, test: Callable[[Record], object]) -> bool:
        """Tell whether any record, on any rank, passes the test."""
        return any(test(record) for record in self.records.values())


def rock_material(
    case: Case, mesh: LocalMesh, ungrouped_cells: bool, arrays: Mapping[str, Floats]
) -> Material[Rock]:
    """Give the rock's properties at the centroids of all local cells."""
    records = {
        kind: case.rock(names)
        for kind, (depth, names) in enumerate(mesh.group_sets)
        if depth == mesh.dimension or (kind == 0 and ungrouped_cells)
    }
    centroids = mesh.corners(slice(None)).mean(axis=1)
    return Material(mesh.comm, records, mesh.point_sets[: len(centroids)], centroids, None, arrays)


def fracture_material(
    case: Case, mesh: LocalMesh, tips: Mapping[str, Floats], arrays: Mapping[str, Floats]
) -> Material[Fracture]:
    """Give the fractures' properties at the centres of all local fracture faces."""
    faces = mesh.faces
    records = {
        kind: case.fracture(names)
        for kind, (depth, names) in enumerate(mesh.group_sets)
        if depth == mesh.dimension - 1 and not names.isdisjoint(faces.names)
    }
    tip_distance = np.empty(len(faces.points))
    for fracture in np.unique(faces.fractures):
        chosen = faces.fractures == fracture
        tip_distance[chosen] = distance_to_tips(faces.centres[chosen], tips[faces.names[fracture]])
    return Material(
        mesh.comm, records, mesh.point_sets[faces.points], faces.centres, tip_distance, arrays
    )


def is_transient(*expressions: Expression | None) -> bool:
    """Tell whether any of the expressions depends on time."""
    return any(found is not None and "t" in found.variables for found in expressions)
