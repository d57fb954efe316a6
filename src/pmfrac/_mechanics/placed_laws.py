"""Lay the fault laws on the faces whose groups choose them, and add up what they say."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._case import Expression, Fracture
from pmfrac._case.fault_options import PARAMETERS
from pmfrac._case.parser import Operation
from pmfrac._errors import InputError
from pmfrac._fault_laws import LAWS
from pmfrac._fault_laws.interface import ClosureLaw, FaultLaw, Memory
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import worst_place

Law = TypeVar("Law", bound=FaultLaw, covariant=True)
Row = TypeVar("Row", bound=tuple[Any, ...])


@dataclass(frozen=True)
class Placed(Generic[Law]):
    """A law, with those of this rank's faces that have it. Every rank has the same laws."""

    law: Law
    faces: Indices | slice
    remembers: tuple[str, ...]

    def memory(self, whole: Memory) -> Memory:
        """Pick the law's own state."""
        return {name: whole[name][self.faces] for name in self.remembers}

    def part(self, row: Row) -> Row:
        """Pick the law's faces from each array of a named tuple."""
        if isinstance(self.faces, slice):
            return row
        picked = (each[self.faces] if isinstance(each, np.ndarray) else each for each in row)
        return type(row)(*picked)


def place_laws(domain: Domain, stiffness: Floats) -> list[Placed[FaultLaw]]:
    """Build each law that some group has (collective)."""
    placed, count = [], domain.mesh.faces.owned
    for kind in LAWS:
        groups = [key for key, record in domain.fracture.records.items() if _has(kind, record)]
        if groups:
            chosen = np.flatnonzero(np.isin(domain.fracture.kinds[:count], groups))
            law = kind(_Faces(domain, groups, chosen, stiffness[chosen]))
            faces = slice(None) if len(chosen) == count else chosen
            placed.append(Placed(law, faces, tuple(law.at_rest(np.zeros(len(chosen))))))
    return placed


def summed(
    laws: list[Placed[Law]], count: int, give: Callable[[Placed[Law]], Mapping[str, Any]]
) -> dict[str, Floats]:
    """Add up named values over the laws. A face without any of them has 0."""
    totals: dict[str, Floats] = {}
    for placed in laws:
        for name, values in give(placed).items():
            totals.setdefault(name, np.zeros(count))[placed.faces] += values
    return totals


def for_the_flow(domain: Domain) -> Domain:
    """Leave the fractures only the aperture that cannot close. The rest comes as an opening."""

    def narrowed(record: Fracture) -> Fracture:
        if not (share := sum(_closable_shares(record))):
            return record
        program = (*record.aperture.program, 1 - share, Operation(np.multiply, 2))
        return record.changed(aperture=replace(record.aperture, program=program))

    if not domain.case.has_mechanics:
        return domain
    records = {key: narrowed(record) for key, record in domain.fracture.records.items()}
    return replace(domain, fracture=replace(domain.fracture, records=records))


def _closable_shares(record: Fracture) -> Iterator[float]:
    for kind in LAWS:
        if issubclass(kind, ClosureLaw) and _has(kind, record):
            yield kind.closable_share(partial(_given, record))


def _has(kind: type[FaultLaw], record: Fracture) -> bool:
    return kind.holds(partial(_given, record))


def _read(record: Fracture, name: str) -> Any:
    return getattr(record.laws if name in PARAMETERS else record, name)


def _given(record: Fracture, name: str) -> object:
    value = _read(record, name)
    return None if isinstance(value, Expression) and value.constant == 0 else value


class _Faces:
    """What a law is built from."""

    def __init__(
        self, domain: Domain, groups: list[int], chosen: Indices, stiffness: Floats
    ) -> None:
        mesh, self.stiffness = domain.mesh, stiffness
        self._records = [domain.fracture.records[key] for key in groups]
        self._material = domain.fracture.at(chosen)
        self.has_flow, self.has_time = domain.case.phases > 0, domain.case.time.end is not None
        self.lengths = mesh.faces.sizes[chosen] ** (1 / (mesh.dimension - 1))
        walls = [domain.rock.at(cells) for cells in mesh.faces.cells[chosen].T]
        self.modulus: Floats = 2 / np.add(
            *(
                (1 - rock.values(lambda r: r.poisson) ** 2) / rock.values(lambda r: r.young)
                for rock in walls
            )
        )

    def values(self, name: str, absent: float = 0.0) -> Floats:
        return self._material.values(lambda record: _read(record, name), absent=absent)

    def required(self, name: str, by: str) -> Floats:
        values = self.values(name, absent=np.nan)
        problem = f"-fracture_{name} is missing: it is required by {by}"
        if all(_read(record, name) is None for record in self._records):
            raise InputError(problem)
        self.refuse(np.isnan(values), problem)
        return values

    def chooses(self, name: str, choice: str) -> Mask:
        chosen = np.zeros(len(self.lengths), dtype=bool)
        for record, faces in self._material.parts():
            chosen[faces] = _read(record, name) == choice
        return chosen

    def refuse(self, is_wrong: Mask, problem: str) -> None:
        comm = self._material.comm
        if comm.allreduce(int(is_wrong.any())):
            place = worst_place(comm, is_wrong.astype(float), self._material.points)
            raise InputError(f"{problem}, on the fracture face at {place}")
