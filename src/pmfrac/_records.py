"""What a simulation hands to the output: plain arrays of each rank's own rows, in SI."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pmfrac._arrays import Floats, Indices

if TYPE_CHECKING:  # reading results needs no MPI
    from pmfrac._parallel.collective import Rows

# The `state` field of a fracture face indexes this.
CONTACT_STATES = ("open", "stick", "slip")


@dataclass(frozen=True)
class Geometry:
    """The rock and the fractures. A node on a fracture appears once for each side."""

    dimension: int
    axisymmetric: bool
    nodes: Rows
    node_coordinates: Floats  # (nodes, dimension)
    cells: Rows
    cell_nodes: Indices  # (cells, 6 or 10) node positions, in VTK's quadratic order
    faces: Rows  # fracture faces, ordered by fracture first
    face_vertices: Floats  # (faces, dimension, dimension): the corners' coordinates
    face_sizes: Floats  # length in 2D, area in 3D
    face_fractures: Indices  # into fracture_names
    fracture_names: tuple[str, ...]


@dataclass(frozen=True)
class Snapshot:
    """The fields at one output time. A field is (rows,) or (rows, components)."""

    time: float
    node_fields: dict[str, Floats]
    cell_fields: dict[str, Floats]
    face_fields: dict[str, Floats]
    # Probe name -> column (x, y, z, then the fields) -> values; whole, and on rank 0 only.
    probes: dict[str, dict[str, Floats]]


@dataclass(frozen=True)
class SavedState:
    """All that a restart needs. Reading a checkpoint fills the arrays in place."""

    mesh_fingerprint: str
    arrays: dict[str, tuple[Rows, Floats]]
    scalars: dict[str, Any]  # JSON values, the same on every rank
