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

    def compliances(self, is_open: Mask, if_closed: float = 0.0) -> Floats:
        """Give the estimate; `if_closed` is a closed face's part of its own compliance."""
        return np.append(self._pores, np.where(is_open, _OPEN_FACE, if_closed) * self._faces)
