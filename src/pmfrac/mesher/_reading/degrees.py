"""Longitudes and latitudes as metres, on a map small enough to be flat."""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._errors import InputError

_EQUATORIAL_RADIUS, _FLATTENING = 6378137.0, 1 / 298.257223563  # WGS 84
_MOST_DISTORTION = 0.02


def flattened(box: Floats, outlines: list[Floats]) -> tuple[Floats, list[Floats], str]:
    """The box and outlines east and north of its lower corner, and a note that says so."""
    if box.shape[1] != 2 or not (np.abs(box) <= [360, 90]).all():
        raise InputError("With --unit deg, --box is west,south,east,north in degrees.")
    latitudes = np.radians(box[:, 1])
    middle = latitudes.mean()
    distortion = np.abs(np.cos(latitudes) / np.cos(middle) - 1).max()
    if distortion > _MOST_DISTORTION:
        raise InputError(
            f"The box is too large for a flat map: lengths would be {distortion:.1%} off. Choose "
            "a smaller one, or project the file in a GIS."
        )
    eccentricity_squared = _FLATTENING * (2 - _FLATTENING)
    shape = 1 - eccentricity_squared * np.sin(middle) ** 2
    radii = np.array([np.cos(middle), (1 - eccentricity_squared) / shape])
    scale = np.radians(_EQUATORIAL_RADIUS * radii / np.sqrt(shape))
    note = (
        f"x and y are metres east and north of ({box[0, 0]:g}, {box[0, 1]:g}); "
        f"lengths along x are within {distortion:.2%}."
    )
    return (box - box[0]) * scale, [(outline - box[0]) * scale for outline in outlines], note
