"""The stress in the ground: from the overburden and the horizontal ratios, to a pre-stress."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._case import Expression, Rock
from pmfrac._case.parser import Operation
from pmfrac._case.site import InSitu
from pmfrac._errors import InputError
from pmfrac._mesh import simplex
from pmfrac._mesh.domain import Domain
from pmfrac._parallel.collective import global_sum

#: The cells' array of Biot's coefficient times the initial equivalent pressure.
PORE_STRESS = "the initial pore stress"
_COMPONENTS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))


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
    is_normal: bool

    def __call__(self, vertical: Any, first: Any, second: Any, pore: Any, in_cell: Any) -> Any:
        principal = vertical, pore + first * (vertical - pore), pore + second * (vertical - pore)
        total = -sum(share * each for share, each in zip(self.shares, principal, strict=True))
        # The solid sees one pressure in each cell. Adding just that keeps the total stress smooth.
        return total + self.is_normal * in_cell


def with_in_situ_stress(domain: Domain, pressure: Floats) -> Domain:
    """Give the rock the pre-stress that goes with this rank's cells' initial pressures."""
    mesh, stress = domain.mesh, domain.case.site.stress
    if stress is None:
        return domain
    pore_stress, own = np.zeros(len(domain.rock.kinds)), domain.rock.at(mesh.owned_cells)
    pore_stress[mesh.owned_cells] = own.values(lambda rock: rock.biot_coefficient) * pressure
    overburden = _overburden(domain, stress)
    records = {
        kind: rock.changed(prestress=_prestress(domain, rock, stress, overburden))
        for kind, rock in domain.rock.records.items()
    }
    arrays = {**domain.rock.arrays, PORE_STRESS: pore_stress}
    return replace(domain, rock=replace(domain.rock, records=records, arrays=arrays))


def total_stress(domain: Domain, cells: Indices, points: Floats, pore_stress: Floats) -> Floats:
    """Give the initial total stress (points, dimension, dimension), on this rank alone."""
    rock, dimension = domain.rock.at(cells, points), domain.mesh.dimension
    stress = -pore_stress[:, None, None] * np.eye(3)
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
    flat, pore_stress = points.reshape(-1, mesh.dimension), domain.rock.arrays[PORE_STRESS][cells]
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
    heights = np.unique(np.concatenate(mesh.comm.allgather(np.unique([low, high]))))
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
    case, pore = domain.case, Expression((0.0,), "").program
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
        pore = (*rock.biot_coefficient.program, *initial.program, Operation(np.multiply, 2))
    vertical = (*case.site.height, Operation(overburden, 1))
    arguments = (*vertical, *first.program, *second.program, *pore, PORE_STRESS)
    shares = [tuple(axis[i] * axis[j] for axis in stress.axes) for i, j in _COMPONENTS]
    return tuple(
        Expression(
            (*arguments, Operation(_Component(each, i == j), 5)), first.option, guards=ratios
        )
        for each, (i, j) in zip(shares, _COMPONENTS, strict=True)
    )
