"""The direction of the bedding, and tensors that have one value along it and another across."""

from collections.abc import Callable

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._case import Expression, Rock
from pmfrac._errors import InputError
from pmfrac._mesh.local import LocalMesh
from pmfrac._mesh.materials import Material
from pmfrac._mesh.serial import format_point
from pmfrac._parallel.collective import shared_errors

#: The rows and the columns of xx, yy, zz, xy, xz, yz.
ROWS, COLUMNS = np.array([0, 1, 2, 0, 0, 1]), np.array([0, 1, 2, 1, 2, 2])
IDENTITY = np.array([1.0, 1.0, 1.0, 0.0, 0.0, 0.0])
# A normal may miss a direction that symmetry prescribes by this angle.
_ALIGNED = 1e-6


def bedding_normals(
    rock: Material[Rock], mesh: LocalMesh, matters: Callable[[Rock], object]
) -> Floats:
    """Give unit normals (points, 3) in the rocks where it `matters`, else zeros (collective)."""
    normals = np.zeros((len(rock.kinds), 3))
    with shared_errors(rock.comm):
        for record, chosen in rock.parts():
            if matters(record) and (given := record.bedding_normal):
                for axis, value in enumerate(given):
                    normals[chosen, axis] = rock.evaluate(value, chosen)
                normals[chosen] = _unit(normals[chosen], rock.points[chosen], given[0].option, mesh)
    return normals


def excess_across(
    rock: Material[Rock],
    mesh: LocalMesh,
    along: Floats,
    across: Callable[[Rock], Expression | None],
) -> Floats:
    """Give (points, 6) what a value across the bedding adds to `along` times the identity."""
    if not rock.anywhere(across):
        return np.zeros((len(along), 6))
    normals = bedding_normals(rock, mesh, across)
    excess = rock.values(across) - along
    return np.asarray(excess[:, None] * normals[:, ROWS] * normals[:, COLUMNS])


def biot_tensors(rock: Material[Rock], mesh: LocalMesh) -> Floats:
    """Give Biot's coefficient as a tensor (points, 6) (collective)."""
    along = rock.values(lambda record: record.biot_coefficient)
    excess = excess_across(rock, mesh, along, lambda record: record.biot_coefficient_normal)
    return np.asarray(along[:, None] * IDENTITY + excess)


def _unit(vectors: Floats, points: Floats, option: str, mesh: LocalMesh) -> Floats:
    largest = np.abs(vectors).max(axis=1, keepdims=True)
    normals = vectors / np.where(largest > 0, largest, 1.0)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1.0)
    x, y, z = np.abs(normals.T)
    faults = {"which is no direction": largest[:, 0] == 0}
    if mesh.axisymmetric:
        reason = "which breaks the symmetry about the axis: under -axisymmetric it must lie along x"
        faults[reason] = np.hypot(y, z) > _ALIGNED
    elif mesh.dimension == 2:
        reason = "which breaks plane strain: on a 2D mesh it must lie in the plane, or along z"
        faults[reason] = np.minimum(np.hypot(x, y), z) > _ALIGNED
    for reason, is_wrong in faults.items():
        if is_wrong.any():
            first = is_wrong.argmax()
            raise InputError(
                f"{option} is {format_point(vectors[first])} at {format_point(points[first])}, "
                f"{reason}"
            )
    return np.asarray(normals)
