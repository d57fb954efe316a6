"""The rock and the fractures as two complexes of simplices, and the scheme that suits them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pmfrac._arrays import Floats, Indices, Mask
from pmfrac._case import Boundary
from pmfrac._flow.graph import schemes
from pmfrac._flow.graph.schemes import Complex, Stencils
from pmfrac._flow.permeability import resting_tensors
from pmfrac._mesh.domain import Domain
from pmfrac._mesh.local import LocalMesh
from pmfrac._mesh.materials import Material
from pmfrac._parallel.collective import global_max, global_sum, worst_place

# TPFA counts as consistent up to this defect, which covers its bound on coincident centres.
_CONSISTENT = 1e-3
# Beyond this part of the cells, mixing the schemes saves little over HFV everywhere.
_MOST_MIXED = 0.3


class Condition(Protocol):
    """What a boundary does to a quantity that is conducted: a pressure, or a temperature."""

    @property
    def is_fixed(self) -> bool: ...

    @property
    def has_inflow(self) -> bool: ...


@dataclass(frozen=True)
class Conductor:
    """The rock or the fractures, as one such quantity sees them."""

    tensors: Floats  # of all local elements
    condition: Callable[[Boundary], Condition]
    is_default: Callable[[Any], bool] = lambda _: False  # such a condition yields to all others


@dataclass(frozen=True)
class Medium:
    """The rock or the fractures, ready to be linked up."""

    elements: Complex
    stencils: Stencils
    material: Material[Any]  # of the elements
    conditions: list[Any]
    half_conditions: Indices  # (n, k) into conditions, or -1


@dataclass(frozen=True)
class Media:
    """Both media, with what the user should know about the choice of scheme."""

    rock: Medium
    fracture: Medium
    scheme: str
    warning: str | None


def build_media(domain: Domain, may_mix: bool) -> Media:
    """Take the scheme that was asked for, or TPFA where it is consistent and HFV elsewhere."""
    mesh, tensors = domain.mesh, resting_tensors(domain)
    shape = (len(mesh.faces.points), *tensors.shape[1:])
    rock = Conductor(tensors, lambda boundary: boundary.rock)
    fracture = Conductor(np.broadcast_to(np.eye(mesh.dimension), shape), lambda at: at.fracture)
    return media_of(domain, rock, fracture, domain.case.flow.scheme, may_mix)


def media_of(
    domain: Domain,
    rock: Conductor,
    fracture: Conductor,
    asked: str,
    may_mix: bool,
    hybrid: Mask | None = None,
) -> Media:
    """Do so for any quantity. The cells that are marked `hybrid` have HFV anyway."""
    mesh, faces = domain.mesh, domain.mesh.faces
    rock_conditions, on_faces = _conditions(domain, rock, False)
    end_conditions, on_ridges = _conditions(domain, fracture, True)
    cells, ridges = np.arange(len(mesh.cell_ids)), mesh.face_ridges(faces.points)
    complexes = []
    for points, facets, corners, permeabilities, conditions, on_points in (
        (cells, mesh.cell_faces, mesh.corners(cells), rock.tensors, rock_conditions, on_faces),
        (faces.points, ridges, faces.corners, fracture.tensors, end_conditions, on_ridges),
    ):
        fixes = np.array([condition.is_fixed for condition in conditions] + [False])
        complexes.append(
            Complex(
                points=points,
                keys=mesh.point_keys[points],
                facets=facets,
                corners=corners,
                tensors=permeabilities,
                walls=mesh.point_fractures[facets] >= 0,
                fixed=fixes[on_points[facets]],
                degrees=np.bincount(facets.ravel())[facets],
            )
        )

    stencils = [schemes.two_point(elements, mesh.sweep) for elements in complexes]
    owned = np.concatenate([mesh.owned[elements.points] for elements in complexes])
    defects = np.concatenate([found.defects for found in stencils])[owned]
    hybrid = np.zeros(len(cells), dtype=bool) if hybrid is None else hybrid
    worst = float(global_max(mesh.comm, defects.max(initial=float(hybrid.any()))))
    scheme = asked if asked != "auto" else "tpfa" if worst <= _CONSISTENT else "hfv"
    warning = None
    if scheme == "hfv" and asked == "auto" and may_mix and mesh.dimension == 2:
        chosen, count = _inconsistent_cells(mesh, complexes[0], hybrid)
        if count <= _MOST_MIXED * mesh.cell_rows.total:
            stencils[0] = schemes.mixed(complexes[0], mesh.sweep, chosen)
            scheme = f"tpfa, with hfv in {count:,} cell{'s' * (count > 1)}"
    if scheme == "hfv":
        # Along a line the two schemes are the same, and TPFA has fewer unknowns.
        for place in range(mesh.dimension - 1):
            stencils[place] = schemes.hybrid(complexes[place], mesh.sweep)
    elif scheme == "tpfa" and worst > _CONSISTENT:
        centroids = np.vstack([elements.corners.mean(axis=1) for elements in complexes])[owned]
        spoilt, total = global_sum(mesh.comm, [(defects > _CONSISTENT).sum(), len(defects)])
        warning = (
            f"TPFA is not consistent on {spoilt:.0f} of {total:.0f} cells and fracture faces: the "
            f"defect (relative flux error for a linear pressure) reaches {worst:.2g} near "
            f"{worst_place(mesh.comm, defects, centroids)}. -flow_scheme hfv has none."
        )
        if mesh.dimension == 3:
            # The circumcentre of a flat tetrahedron can be anywhere.
            stencils = [schemes.two_point(elements, mesh.sweep, True) for elements in complexes]
    return Media(
        Medium(complexes[0], stencils[0], domain.rock, rock_conditions, on_faces[mesh.cell_faces]),
        Medium(complexes[1], stencils[1], domain.fracture, end_conditions, on_ridges[ridges]),
        scheme,
        warning,
    )


def _inconsistent_cells(mesh: LocalMesh, elements: Complex, chosen: Mask) -> tuple[Mask, int]:
    """Mark and count the cells that need HFV. A neighbour may need it once they have it."""
    cells = len(mesh.cell_ids)
    numbering = mesh.number((np.arange(mesh.point_count) < cells).astype(np.int64))
    own = numbering.points[: numbering.owned]
    count = 0
    while count <= _MOST_MIXED * mesh.cell_rows.total:
        spoilt = schemes.two_point(elements, mesh.sweep, beside=chosen).defects > _CONSISTENT
        # Only a cell's owner sees all its neighbours.
        marks = numbering.with_ghosts((chosen | spoilt)[own].astype(np.int64))
        chosen = marks[numbering.first[:cells]] > 0
        before, count = count, mesh.comm.allreduce(int(chosen[own].sum()))
        if count == before:
            break
    return chosen, count


def _conditions(
    domain: Domain, medium: Conductor, is_fracture: bool
) -> tuple[list[Condition], Indices]:
    """List a medium's boundary conditions, and give each facet's place in the list, or -1."""
    mesh = domain.mesh
    found = [
        (name, depth, condition)
        for (name, depth), boundary in domain.case.boundaries.items()
        if (condition := medium.condition(boundary)).is_fixed or condition.has_inflow
    ]
    # Where groups meet, a group of ends wins over a boundary, and a pressure over an inflow.
    found.sort(key=lambda entry: (not medium.is_default(entry[2]), -entry[1], entry[2].is_fixed))
    places = np.full(mesh.point_count, -1)
    for place, (name, depth, _) in enumerate(found):
        members = np.flatnonzero(mesh.in_group(name, depth))
        if is_fracture and depth == mesh.dimension - 1:
            members = mesh.face_ridges(members)
        places[members] = place
    return [condition for _, _, condition in found], places
