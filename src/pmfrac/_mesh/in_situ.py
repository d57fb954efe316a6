"""The stress in the ground: from the overburden and the horizontal ratios, to a pre-stress."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._case import Expression, Rock
from pmfrac._case.parser import Operation, Program
from pmfrac._case.site import InSitu
from pmfrac._errors import InputError
from pmfrac._mesh import simplex
from pmfrac._mesh.bedding import biot_tensors
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_max, global_sum

# The cells' arrays of Biot's tensor times the initial equivalent pressure.
_PORE_STRESS = tuple(f"the initial pore stress, component {place + 1}" for place in range(6))
_COMPONENTS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
# Every rank tabulates the overburden at the height of every vertex. A larger mesh has even heights
# instead, which move a layer's boundary by at most four millionths of the mesh's height.
_MOST_CELLS_BY_HEIGHT, _EVEN_HEIGHTS = 1_000_000, 250_001


@dataclass(frozen=True, eq=False)
class _Overburden:
    """The vertical stress as a function of height. Beyond the mesh its outermost rock goes on."""

    heights: Floats
    stresses: Floats

    def __call__(self, height: Any) -> Floats:
        row = np.clip(np.searchsorted(self.heights, height) - 1, 0, len(self.heights) - 2)
        slopes = np.diff(self.stresses) / np.diff(self.heights)
        return np.asarray(self.stresses[row] + slopes[row] * (height - self.heights[row]))


@dataclass(frozen=True)
class _Component:
    """One component of the pre-stress."""

    shares: tuple[float, ...]  # of the three principal stresses

    def __call__(self, vertical: Any, first: Any, second: Any, in_cell: Any, *pores: Any) -> Any:
        effective = vertical - pores[0]
        principal = vertical, pores[1] + first * effective, pores[2] + second * effective
        total = -sum(share * each for share, each in zip(self.shares, principal, strict=True))
        # The solid sees one pressure in each cell. Adding just that keeps the total stress smooth.
        return total + in_cell


@dataclass(frozen=True)
class _BiotAlong:
    """Biot's coefficient of bedded rock along one axis."""

    axis: tuple[float, ...]

    def __call__(self, along: Any, across: Any, *normal: Any) -> Any:
        projection = sum(a * b for a, b in zip(self.axis, normal, strict=False))
        return along + (across - along) * projection**2 / sum(each**2 for each in normal)


def with_in_situ_stress(domain: Domain, pressure: Floats) -> Domain:
    """Give the rock the pre-stress that goes with this rank's cells' initial pressures."""
    mesh, stress = domain.mesh, domain.case.site.stress
    if stress is None:
        return domain
    pore_stress, own = np.zeros((len(domain.rock.kinds), 6)), domain.rock.at(mesh.owned_cells)
    pore_stress[mesh.owned_cells] = biot_tensors(own, mesh) * pressure[:, None]
    overburden = _overburden(domain, stress)
    records = {
        kind: rock.changed(prestress=_prestress(domain, rock, stress, overburden))
        for kind, rock in domain.rock.records.items()
    }
    arrays = {**domain.rock.arrays, **dict(zip(_PORE_STRESS, pore_stress.T, strict=True))}
    return replace(domain, rock=replace(domain.rock, records=records, arrays=arrays))


def total_stress(domain: Domain, cells: Indices, points: Floats, pore_stress: Floats) -> Floats:
    """Give the initial total stress (points, dimension, dimension), on this rank alone."""
    rock, dimension = domain.rock.at(cells, points), domain.mesh.dimension
    stress, (rows, columns) = np.zeros((len(cells), 3, 3)), np.transpose(_COMPONENTS)
    stress[:, rows, columns] = stress[:, columns, rows] = -pore_stress
    for record, chosen in rock.parts():
        for (row, column), value in zip(_COMPONENTS, record.prestress or (), strict=False):
            stress[chosen, row, column] += rock.evaluate(value, chosen)
            stress[chosen, column, row] = stress[chosen, row, column]
    return np.asarray(stress[:, :dimension, :dimension])


def boundary_faces(domain: Domain) -> Indices:
    """Find the faces of this rank's cells that bound the rock."""
    mesh = domain.mesh
    faces = mesh.cell_faces[mesh.owned_cells].ravel()
    return np.asarray(faces[mesh.face_cells[faces, 1] < 0])


def in_situ_tractions(domain: Domain, faces: Indices, points: Floats, time: float) -> Floats:
    """Give what the ground around puts on boundary faces, at (faces, points, dimension)."""
    mesh, shares = domain.mesh, np.ones(points.shape[:2])
    groups = [(mesh.in_group(*group)[faces], at) for group, at in domain.case.boundaries.items()]
    for chosen, boundary in groups:
        if boundary.load is not None or boundary.traction is not None:
            shares[chosen] = 0.0
    for chosen, boundary in groups:
        if boundary.in_situ is not None:
            values = boundary.in_situ(points[chosen].reshape(-1, mesh.dimension), time)
            shares[chosen] = values.reshape(-1, points.shape[1])
    cells = np.repeat(mesh.face_cells[faces, 0], points.shape[1])
    flat = points.reshape(-1, mesh.dimension)
    pore_stress = np.column_stack([domain.rock.arrays[name][cells] for name in _PORE_STRESS])
    stress = total_stress(domain, cells, flat, pore_stress).reshape(*points.shape, mesh.dimension)
    return np.asarray(np.einsum("fq,fqxy,fy->fqx", shares, stress, mesh.outward_normals(faces)))


def _overburden(domain: Domain, stress: InSitu) -> _Overburden:
    """Add up the weight of the mean density at each height, which is exact for level layers."""
    mesh, gravity = domain.mesh, domain.case.site.gravity
    if not gravity:
        return _Overburden(np.array([0.0, 1.0]), np.full(2, stress.vertical))
    corners, rock = mesh.corners(mesh.owned_cells), domain.rock.at(mesh.owned_cells)
    levels = corners @ np.array(stress.axes[0][: mesh.dimension])
    low, high = levels.min(axis=1), levels.max(axis=1)
    if mesh.cell_rows.total <= _MOST_CELLS_BY_HEIGHT:
        heights = np.unique(np.concatenate(mesh.comm.allgather(np.unique([low, high]))))
    else:
        top, depth = global_max(mesh.comm, [high.max(initial=-np.inf), -low.min(initial=np.inf)])
        heights = np.linspace(-depth, top, _EVEN_HEIGHTS)
    # Round-off in a level boundary makes no layer.
    heights = heights[np.diff(heights, prepend=-np.inf) > 1e-9 * mesh.diameter]
    starts, ends = (np.searchsorted(heights, each, side="right") - 1 for each in (low, high))
    sections = simplex.measures(corners) * mesh.sweep(rock.points) / (high - low)
    changes = [
        np.bincount(starts, each, len(heights)) - np.bincount(ends, each, len(heights))
        for each in (np.ones(len(low)), sections, sections * rock.values(lambda r: r.density))
    ]
    counts, areas, masses = np.cumsum(global_sum(mesh.comm, np.array(changes)), axis=1)[:, :-1]
    filled = np.flatnonzero(counts)
    densities = np.interp(np.arange(len(counts)), filled, masses[filled] / areas[filled])
    stresses = -gravity * np.append(0.0, np.cumsum(densities * np.diff(heights)))
    offset = stress.vertical - _Overburden(heights, stresses)(stress.height)
    if (top := stresses[-1] + offset) < -0.01 * np.ptp(stresses):
        raise InputError(
            f"the overburden is negative, {top:.3g} Pa, at the mesh's top. That is at the height "
            f"{heights[-1]:.6g} m: check -initial_surface, or -initial_datum and -initial_stress"
        )
    return _Overburden(heights, stresses + offset)


def _prestress(
    domain: Domain, rock: Rock, stress: InSitu, overburden: _Overburden
) -> tuple[Expression, ...]:
    case, pores = domain.case, Expression((0.0,), "").program * 3
    ratios = rock.stress_ratio or rock.effective_stress_ratio
    ratios = ratios or tuple(Expression((each,), "-initial_stress") for each in stress.ratios or ())
    first, second = ratios[0], ratios[-1]
    if case.axisymmetric and first != second:
        raise InputError(f"{first.option}: under -axisymmetric the horizontal stresses are equal")
    if rock.effective_stress_ratio:
        initial = (
            rock.initial_pressure or rock.initial_pressure_nw if case.phases else rock.pressure
        )
        assert initial is not None
        times_pressure = (*initial.program, Operation(np.multiply, 2))
        pores = sum(((*_biot_along(rock, axis), *times_pressure) for axis in stress.axes), ())
    vertical = (*case.site.height, Operation(overburden, 1))
    arguments = (*vertical, *first.program, *second.program)
    shares = [tuple(axis[i] * axis[j] for axis in stress.axes) for i, j in _COMPONENTS]
    return tuple(
        Expression(
            (*arguments, name, *pores, Operation(_Component(each), 7)), first.option, guards=ratios
        )
        for each, name in zip(shares, _PORE_STRESS, strict=True)
    )


def _biot_along(rock: Rock, axis: tuple[float, ...]) -> Program:
    if rock.biot_coefficient_normal is None or rock.bedding_normal is None:
        return rock.biot_coefficient.program
    parts = (rock.biot_coefficient, rock.biot_coefficient_normal, *rock.bedding_normal)
    steps = (step for part in parts for step in part.program)
    return (*steps, Operation(_BiotAlong(axis), len(parts)))
