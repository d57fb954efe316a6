"""Say what the initial state has taken in that a run in time will not show."""

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._case import Boundary
from pmfrac._case.wording import listed
from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State
from pmfrac._mechanics.laws.interface import OPEN, SLIP
from pmfrac._mechanics.model import Deformation, Mechanics
from pmfrac._mesh import simplex
from pmfrac._mesh.in_situ import boundary_faces, in_situ_tractions, total_stress
from pmfrac._parallel.collective import global_max, global_sum, shared_errors

# A stress under this part of the stress level, or the strain of one, is not worth a word.
_NEGLIGIBLE = 1e-3
_WATER_DENSITY = 1000.0


def start_notes(stepper: Stepper, state: State) -> list[str]:
    """Give the notes on the state at time 0. Collective."""
    mechanics, case, mesh = stepper.mechanics, stepper.domain.case, stepper.domain.mesh
    if mechanics is None or state.deformation is None or case.time.end is None:
        return []
    notes = _about_contact(mechanics, state.deformation)
    nodal = mechanics.space.nodal(state.deformation.unknowns)
    moved, pressure = global_max(
        mesh.comm,
        [np.linalg.norm(nodal, axis=1).max(initial=0.0), np.abs(state.pressure).max(initial=0.0)],
    )
    least = _NEGLIGIBLE * max(mechanics.loading(0.0).stress_level, pressure)
    options = _unbalanced(mechanics, state.pressure, least)
    if options and case.phases:
        notes.append(
            f"At time 0, {listed(options)} {'does' if len(options) == 1 else 'do'} not balance the "
            f"initial stress. The rock has moved by up to {moved:.3g} m at its initial pressure, "
            "as if long ago. For a sudden change, give the value as where(t > 0, AFTER, BEFORE)."
        )
    # A fracture's face has one traction, so that under gravity it always moves a little.
    is_strained = moved * mechanics.modulus / mesh.diameter > 10 * least
    if case.site.stress and is_strained and not (options or notes):
        notes.append(
            "At time 0 the in-situ stress is not in equilibrium, as under layers that are not "
            f"level. The rock has moved by up to {moved:.3g} m to reach one."
        )
    return notes


def _about_contact(mechanics: Mechanics, deformation: Deformation) -> list[str]:
    mesh, notes = mechanics.domain.mesh, []
    faces, own, jump = mesh.faces, slice(mesh.faces.owned), mechanics.jump(deformation)
    for code, verb, sizes in (
        (SLIP, "slip", np.linalg.norm(jump[:, 1:], axis=1)),
        (OPEN, "are open", mechanics.opening(deformation)),
    ):
        chosen = deformation.contact.states == code
        here = np.bincount(faces.fractures[own], faces.sizes[own] * chosen, len(faces.names))
        *parts, whole = global_sum(mesh.comm, [*here, faces.sizes[own].sum()])
        most = float(global_max(mesh.comm, sizes[chosen].max(initial=0.0)))
        if names := [name for name, part in zip(faces.names, parts, strict=True) if part]:
            notes.append(
                f"At time 0, {100 * sum(parts) / whole:.3g} % of the fractures already {verb}, by "
                f"up to {most:.3g} m, in {listed(names)}: the initial stress does not hold them."
            )
    return notes


def _unbalanced(mechanics: Mechanics, pressure: Floats, least: float) -> list[str]:
    """Name the loads that differ from the initial stress, and the supports that have moved."""
    domain, mesh = mechanics.domain, mechanics.domain.mesh
    faces = boundary_faces(domain)
    corners = mesh.coordinates[mesh.face_vertices(faces)]
    centres, sizes = corners.mean(axis=1), simplex.measures(corners)
    members = {group: mesh.in_group(*group)[faces] for group in domain.case.boundaries}
    with shared_errors(mesh.comm):
        excess = _excess_tractions(mechanics, pressure, faces, centres)
    # A cell has one pressure, which under gravity is not that on its face.
    weight = 0.0 if domain.case.site.stress else domain.case.site.gravity * _WATER_DENSITY
    excess = np.maximum(excess - weight * sizes ** (1 / (mesh.dimension - 1)), 0.0)
    options = []
    for group, boundary in domain.case.boundaries.items():
        chosen = members[group]
        force, size = global_sum(mesh.comm, [excess[chosen] @ sizes[chosen], sizes[chosen].sum()])
        if force > least * size:
            loads = [boundary.load, *(boundary.traction or ())[:1]]
            loads += [boundary.in_situ] if domain.case.site.stress else []
            options += [each.option for each in loads if each is not None]
        for held in (boundary.ux, boundary.uy, boundary.uz):
            if held is not None:
                with shared_errors(mesh.comm):
                    shift = np.abs(held(centres[chosen])).max(initial=abs(held.constant or 0.0))
                if global_max(mesh.comm, shift) * mechanics.modulus / mesh.diameter > least:
                    options.append(held.option)
    return list(dict.fromkeys(options))


def _excess_tractions(
    mechanics: Mechanics, pressure: Floats, faces: Indices, centres: Floats
) -> Floats:
    """Give by how much the loads on boundary faces differ from the initial stress's tractions."""
    domain, mesh = mechanics.domain, mechanics.domain.mesh
    cells, normals = mesh.face_cells[faces, 0], mesh.outward_normals(faces)
    places = np.searchsorted(mesh.owned_cells, cells)
    stress = total_stress(domain, cells, centres, mechanics.biot[places] * pressure[places, None])
    excess, is_free = -np.einsum("fxy,fy->fx", stress, normals), np.ones(normals.shape)
    if domain.case.site.stress:
        excess += in_situ_tractions(domain, faces, centres[:, None], 0.0)[:, 0]
    for group, boundary in domain.case.boundaries.items():
        chosen = mesh.in_group(*group)[faces]
        excess[chosen] += _traction(boundary, centres[chosen], normals[chosen])
        for axis, held in enumerate((boundary.ux, boundary.uy, boundary.uz)[: mesh.dimension]):
            is_free[chosen, axis] *= held is None
    return np.asarray(np.linalg.norm(excess * is_free, axis=1))


def _traction(boundary: Boundary, points: Floats, normals: Floats) -> Floats:
    traction = np.zeros(points.shape)
    for axis, value in enumerate(boundary.traction or ()):
        traction[:, axis] = value(points)
    if boundary.load is not None:
        traction -= boundary.load(points)[:, None] * normals
    return traction
