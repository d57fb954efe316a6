"""A conductivity that the user writes as an expression of the fracture's state."""

from collections.abc import Mapping

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._case import Expression, Fracture
from pmfrac._mesh.domain import Domain
from pmfrac._mesh.materials import Material

#: A conductivity of 0 counts as this, so that resistances stay finite.
LEAST_CONDUCTIVITY = 1e-60
# The step of the difference quotient, as a part of the aperture.
_STEP = 1e-7


class ConductivityLaw:
    """Arrays are (faces, halves) over this rank's faces. Every method is collective.

    A state has such an array for each of `states`, but for the aperture.
    """

    def __init__(self, domain: Domain) -> None:
        faces, width = domain.mesh.faces, domain.mesh.dimension
        self._halves = domain.fracture.at(np.repeat(np.arange(faces.owned), width))
        self.states = domain.fracture.states(lambda record: (record.conductivity,))
        #: The faces that have such a law, and those among them whose law has the aperture.
        self.holds, self.has_aperture = np.zeros((2, faces.owned, 1), dtype=bool)
        for record, chosen in domain.fracture.at(slice(faces.owned)).parts():
            if law := _law(record):
                self.holds[chosen], self.has_aperture[chosen] = True, "aperture" in law.states

    def values(self, apertures: Floats, state: Mapping[str, Floats]) -> Floats:
        """Give the conductivities: nan where they are not valid, and 1 where no law holds."""
        values = self._unchecked(apertures, state)
        is_valid = (values >= 0) & (values < np.inf)
        return np.where(is_valid, np.maximum(values, LEAST_CONDUCTIVITY), np.nan)

    def linearised(self, apertures: Floats, state: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """Give them at an iterate, whose apertures may be anything, with their slopes.

        Where the law fails, the fracture is shut or, past an overflow, has the cubic law.
        """
        values, slopes = self._unchecked(apertures, state), np.zeros(apertures.shape)
        if "aperture" in self.states:
            # Forwards only, since a law need not hold below the aperture at contact.
            step = _STEP * apertures
            wider = [self._unchecked(apertures + count * step, state) for count in (1, 2)]
            with np.errstate(all="ignore"):
                first, second = np.diff([values, *wider], axis=0) / step
            slopes = np.where(np.abs(first) < np.abs(second), first, second)  # a jump has no slope
        slopes = np.where(np.isfinite(slopes) & (values >= 0), slopes, 0.0)
        values = np.where(values < np.inf, values, apertures**3 / 12)
        return np.maximum(values, LEAST_CONDUCTIVITY), slopes

    def check(self, apertures: Floats, state: Mapping[str, Floats]) -> None:
        """Refuse a value that is negative or not finite."""
        self._in_state(apertures, state).values(_law)

    def _unchecked(self, apertures: Floats, state: Mapping[str, Floats]) -> Floats:
        values = self._in_state(apertures, state).values(
            lambda record: law.unchecked() if (law := _law(record)) else None, absent=1.0
        )
        return values.reshape(apertures.shape)

    def _in_state(self, apertures: Floats, state: Mapping[str, Floats]) -> Material[Fracture]:
        whole = {**state, "aperture": apertures}
        return self._halves.in_state({name: values.ravel() for name, values in whole.items()})


def _law(fracture: Fracture) -> Expression | None:
    given = fracture.conductivity
    return given if given is not None and given.states else None
