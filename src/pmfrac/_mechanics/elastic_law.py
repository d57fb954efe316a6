"""The rock's linear law: isotropic, or transversely isotropic about the bedding's normal.

A stress or a strain is (points, 6): the tensor's own xx, yy, zz, xy, xz, yz.
"""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._case import Rock
from pmfrac._case.bedding import stability
from pmfrac._mesh.bedding import COLUMNS, IDENTITY, ROWS, bedding_normals, biot_tensors
from pmfrac._mesh.local import LocalMesh
from pmfrac._mesh.materials import Material

#: How often each component stands in a tensor: `stress @ (MULTIPLICITY * strain)` is their work.
MULTIPLICITY = 2 - IDENTITY


class ElasticLaw:
    """The law at the points of a material. Making one is collective."""

    def __init__(self, rock: Material[Rock], mesh: LocalMesh) -> None:
        young = rock.values(lambda record: record.young)
        poisson = rock.values(lambda record: record.poisson)
        #: Lame's constants; in bedded rock, those within the bedding plane.
        self.shear = young / (2 * (1 + poisson))
        #: (points, 6, 6), from `MULTIPLICITY * strain` to stress; None if no rock is bedded.
        self.matrices: Floats | None = None
        if rock.anywhere(_is_bedded):
            self.lame, self.matrices, across = _bedded(rock, mesh, young, poisson, self.shear)
        else:
            self.lame, across = 2 * self.shear * poisson / (1 - 2 * poisson), 0 * young
        #: The oedometric modulus: the larger of those along the bedding and across it.
        self.modulus = np.maximum(self.lame + 2 * self.shear, across)
        #: Biot's coefficient, as a tensor.
        self.biot = biot_tensors(rock, mesh)

    def stress(self, strain: Floats) -> Floats:
        """Give the effective stress of a strain, which may be one (6,) for all the points."""
        strain = np.broadcast_to(strain, self.biot.shape)
        if self.matrices is not None:
            return np.asarray(np.einsum("cij,cj->ci", self.matrices, MULTIPLICITY * strain))
        dilation = self.lame * strain[:, :3].sum(axis=1)
        return np.asarray(2 * self.shear[:, None] * strain + dilation[:, None] * IDENTITY)

    def rigidity(self, frames: Floats) -> Floats:
        """Give the shear modulus on planes, as the mean over their frames' tangents."""
        if self.matrices is None:
            return self.shear
        axes = np.pad(frames, ((0, 0), (0, 0), (0, 3 - frames.shape[2])))
        normal, tangents = axes[:, :1], axes[:, 1:]
        shears = normal[..., ROWS] * tangents[..., COLUMNS]
        shears = (shears + normal[..., COLUMNS] * tangents[..., ROWS]) * MULTIPLICITY / 2
        return np.asarray(np.einsum("cti,cij,ctj->ct", shears, self.matrices, shears).mean(axis=1))

    def swelling(self) -> tuple[Floats, Floats]:
        """Give the pore volume that a unit of pressure adds in a unit of rock.

        The first is for rock that can yield along one axis only, and the second for free rock.
        """
        if self.matrices is None:
            squares = self.biot[:, 0] ** 2
            return squares / self.modulus, squares / (self.lame + 2 * self.shear / 3)
        stiffnesses = np.einsum("cii->ci", self.matrices)[:, :3]
        strain = np.linalg.solve(self.matrices, self.biot[..., None])[..., 0]
        return (self.biot[:, :3] ** 2 / stiffnesses).max(axis=1), (self.biot * strain).sum(axis=1)


def _is_bedded(rock: Rock) -> bool:
    return bool(rock.young_normal or rock.poisson_normal or rock.shear_normal)


def _bedded(
    rock: Material[Rock], mesh: LocalMesh, young: Floats, poisson: Floats, shear: Floats
) -> tuple[Floats, Floats, Floats]:
    """Give Lame's first constant in the plane, the matrices, and the oedometric modulus across."""
    young_normal = rock.values(lambda record: record.young_normal or record.young)
    poisson_normal = rock.values(lambda record: record.poisson_normal or record.poisson)
    shear_normal = rock.values(lambda record: record.shear_normal, absent=np.nan)
    shear_normal = np.where(np.isnan(shear_normal), shear, shear_normal)
    margin = stability(poisson, poisson_normal, young, young_normal)
    lame = young / (2 * margin) - shear
    across, mixed = young_normal * (1 - poisson) / margin, young * poisson_normal / margin

    normals = bedding_normals(rock, mesh, _is_bedded)
    axis = normals[:, :, None] * normals[:, None]
    plane = np.eye(3) - axis

    def outer(first: Floats, second: Floats) -> Floats:
        return np.asarray(first[:, ROWS, COLUMNS, None] * second[:, None, ROWS, COLUMNS])

    def crossed(first: Floats, second: Floats) -> Floats:
        i, j = ROWS[:, None], COLUMNS[:, None]
        straight = first[:, i, ROWS] * second[:, j, COLUMNS]
        return np.asarray(straight + first[:, i, COLUMNS] * second[:, j, ROWS])

    matrices = lame[:, None, None] * outer(plane, plane)
    matrices += shear[:, None, None] * crossed(plane, plane)
    matrices += across[:, None, None] * outer(axis, axis)
    matrices += mixed[:, None, None] * (outer(plane, axis) + outer(axis, plane))
    matrices += shear_normal[:, None, None] * (crossed(plane, axis) + crossed(axis, plane))
    return lame, matrices, across
