"""The fixed-stress term: a local estimate of how the rock will yield to a change of pressure.

It vanishes at a solution. It speeds every method up, and keeps the flow well posed with an
infinite Biot modulus, however small the step.
"""

import numpy as np

from pmfrac._arrays import Floats, Mask
from pmfrac._flow.model import Flow
from pmfrac._flow.state import FlowStep
from pmfrac._mechanics.model import Deformation, Mechanics

# The compliance of an open face, over that of the face on its own.
_OPEN_FACE = 4.0
_ROUND_OFF = 1e-16
# A factorisation still sees this part of a face's conductance.
_RESOLVED = 1e-11
#: One Newton step may strain the rock by this much, which is all that small strains allow.
LARGEST_STRAIN = 1e-2


def volume_round_off(flow: Flow) -> float:
    """Give that of what this rank's fractures hold. Where only the fluid yields, no more moves."""
    return _ROUND_OFF * float(flow.medium.volumes[flow.network.coupled[flow.faces]].sum())


class FixedStress:
    """Volumes for a unit of pressure, over this rank's cells and then its faces."""

    def __init__(self, mechanics: Mechanics, flow: Flow, old: Deformation) -> None:
        confined, free = mechanics.elastic.swelling()
        # The first is exact for a local change of pressure; the second keeps a sweep contracting.
        self._pores = flow.medium.bulk_volumes * np.maximum(confined, free / 1.8)
        self._faces = mechanics.areas**2 / mechanics.stiffness.face_stiffness
        # Walls that yield in contact do so in series with the rock.
        yielding = mechanics.areas * mechanics.closing_compliances(old)
        self._closed = yielding / (1 + yielding / (_OPEN_FACE * self._faces))
        mesh, self._at_contact = flow.network.mesh, flow.conductivity.at_contact
        lengths = mesh.faces.sizes[: mesh.faces.owned] ** (1 / (mesh.dimension - 1))
        mobility = 1 / flow.fluids.viscosities.min()
        self._along = mobility * mechanics.areas / lengths**2

    def compliances(self, is_open: Mask, if_closed: float = 0.0) -> Floats:
        """Give the estimate; `if_closed` is a closed face's part of its own compliance."""
        closed = np.maximum(if_closed * self._faces, self._closed)
        return np.append(self._pores, np.where(is_open, _OPEN_FACE * self._faces, closed))

    def least(self, step: FlowStep) -> Floats:
        """Give enough to keep the flow's matrix regular in a closed fracture with no outlet."""
        closed = step.closed_conductivities
        along = self._along * (self._at_contact if closed is None else closed)
        faces = _RESOLVED * along / step.inverse_step if step.inverse_step else 0 * along
        return np.append(0 * self._pores, np.minimum(faces, self._faces))
