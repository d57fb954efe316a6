"""The fixed-stress term: a local estimate of how the rock will yield to a change of pressure.

It vanishes at a solution. It speeds every method up, and keeps the flow well posed with an
infinite Biot modulus, however small the step.
"""

import numpy as np

from pmfrac._arrays import Floats, Mask
from pmfrac._flow.model import Flow
from pmfrac._mechanics.model import Mechanics

# The compliance of an open face, over that of the face on its own.
_OPEN_FACE = 4.0
# A factorisation still sees this part of a face's conductance.
_RESOLVED = 1e-11
#: One Newton step may strain the rock by this much, which is all that small strains allow.
LARGEST_STRAIN = 1e-2


class FixedStress:
    """Volumes for a unit of pressure, over this rank's cells and then its faces."""

    def __init__(self, mechanics: Mechanics, flow: Flow) -> None:
        lame, shear = mechanics.lame, mechanics.shear
        # The first is exact for a local change of pressure; the second keeps a sweep contracting.
        modulus = np.minimum(lame + 2 * shear, 1.8 * (lame + 2 * shear / 3))
        self._pores = flow.medium.bulk_volumes * mechanics.biot**2 / modulus
        self._faces = mechanics.areas**2 / mechanics.stiffness.face_stiffness
        mesh, conductivity = flow.network.mesh, flow.conductivity
        lengths = mesh.faces.sizes[: mesh.faces.owned] ** (1 / (mesh.dimension - 1))
        mobility = 1 / flow.fluids.viscosities.min()
        self._along = mobility * conductivity.at_contact * mechanics.areas / lengths**2

    def compliances(self, is_open: Mask, if_closed: float = 0.0) -> Floats:
        """Give the estimate; `if_closed` is a closed face's part of its own compliance."""
        return np.append(self._pores, np.where(is_open, _OPEN_FACE, if_closed) * self._faces)

    def least(self, inverse_step: float) -> Floats:
        """Give enough to keep the flow's matrix regular in a closed fracture with no outlet."""
        faces = _RESOLVED * self._along / inverse_step if inverse_step else 0 * self._along
        return np.append(0 * self._pores, np.minimum(faces, self._faces))
