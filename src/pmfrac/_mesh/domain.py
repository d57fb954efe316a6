"""From options to a checked case on a distributed mesh."""

import os
from dataclasses import dataclass

from mpi4py import MPI

from pmfrac._arrays import Floats, Indices
from pmfrac._case import Case, Fracture, RawOptions, Rock, build_case
from pmfrac._errors import InputError
from pmfrac._mesh.arrays import Ancestry
from pmfrac._mesh.checks import check_mesh
from pmfrac._mesh.drainage import sealed_piece
from pmfrac._mesh.geometry import MeshGeometry
from pmfrac._mesh.local import LocalMesh
from pmfrac._mesh.materials import Material, fracture_material, rock_material
from pmfrac._mesh.plex import distribute
from pmfrac._mesh.reader import read_mesh
from pmfrac._mesh.serial import SerialMesh
from pmfrac._mesh.supports import check_supports
from pmfrac._mesh.tips import immersed_tips
from pmfrac._parallel.collective import shared_errors
from pmfrac._parallel.petsc import event

# Below what the leanest solvers take, so that only a hopeless refinement is refused.
_LEAST_BYTES_PER_CELL = {2: 1500, 3: 3000}
# Each mix of groups costs a record. Up to this many are kept though unused, for messages to name.
_MOST_GROUPS = 100


@dataclass(frozen=True)
class Source:
    """A case with its unrefined mesh, which only rank 0 holds."""

    case: Case
    mesh: SerialMesh | None
    tips: dict[str, Floats]
    sealed_piece: str | None
    notes: tuple[str, ...]  # how the mesh and the options were understood


@dataclass(frozen=True)
class Domain:
    """All that mechanics and flow are built from."""

    case: Case
    mesh: LocalMesh
    rock: Material[Rock]
    fracture: Material[Fracture]
    sealed_piece: str | None  # where some rock has no boundary that fixes its pressure
    original_cells: Indices  # for each local cell, the file's number for the one that it is from


def read_source(comm: MPI.Comm, options: RawOptions) -> Source:
    """Read the mesh, and check it and the options against each other."""
    memory = _memory_of_all_nodes(comm)
    mesh, shared = None, None
    with shared_errors(comm), event("MeshRead"):
        if comm.rank == 0:
            mesh = read_mesh(options.mesh_path(), options.joins_nodes())
            groups = [(group.name, group.number, group.dimension) for group in mesh.groups]
            geometry = MeshGeometry(mesh)
            case = build_case(options, mesh.dimension, groups, geometry)
            mesh = geometry.mesh
            _check_size(mesh, case.mesh_refine, memory)
            check_mesh(mesh, case.fractures, case.axisymmetric, list(case.boundaries))
            if case.has_mechanics:
                check_supports(mesh, _fixed_components(case), case.axisymmetric)
            sealed = sealed_piece(mesh, case) if case.phases else None
            shared = case, immersed_tips(mesh, case.fractures), sealed, mesh.notes
    case, tips, sealed, notes = comm.bcast(shared)
    return Source(case, mesh, tips, sealed, notes + case.account.notes)


def build_domain(comm: MPI.Comm, source: Source) -> Domain:
    """Distribute and refine the mesh, and lay the case's properties on it."""
    case, whole = source.case, source.mesh
    if whole is not None and len(whole.groups) > _MOST_GROUPS:
        used = case.account.groups
        whole = whole.with_groups(tuple(g for g in whole.groups if (g.name, g.dimension) in used))
    part = distribute(comm, whole, case.mesh_refine)
    mesh = LocalMesh(comm, part, case.fractures, case.axisymmetric)
    ungrouped = comm.allreduce(bool((mesh.point_sets[mesh.owned_cells] == 0).any()), op=MPI.LOR)
    ancestry, arrays = Ancestry(mesh, whole, part.order, case.mesh_refine), case.account.arrays
    rock = rock_material(case, mesh, ungrouped, ancestry.cell_variables(arrays))
    fracture = fracture_material(case, mesh, source.tips, ancestry.face_variables(arrays))
    return Domain(case, mesh, rock, fracture, source.sealed_piece, ancestry.original_cells())


def _fixed_components(case: Case) -> dict[tuple[str, int], list[int]]:
    fixed = {
        group: [axis for axis, value in enumerate((held.ux, held.uy, held.uz)) if value is not None]
        for group, held in case.boundaries.items()
    }
    return {group: axes for group, axes in fixed.items() if axes}


def _memory_of_all_nodes(comm: MPI.Comm) -> int:
    here = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return sum(dict(comm.allgather((MPI.Get_processor_name(), here))).values())


def _check_size(mesh: SerialMesh, refinements: int, memory: int) -> None:
    most_cells = memory // _LEAST_BYTES_PER_CELL[mesh.dimension]
    # The exponent is capped because a typing slip can make it astronomical.
    if len(mesh.cells) * 2 ** (mesh.dimension * min(refinements, 40)) > most_cells:
        raise InputError(
            f"-mesh_refine {refinements} multiplies the mesh's {len(mesh.cells):,} cells by "
            f"{2**mesh.dimension}^{refinements}, but the {memory / 2**30:.0f} GiB of memory here "
            f"cannot hold more than {most_cells:,}. Refine less, or run on more nodes."
        )
