"""The columns of fractures.csv, for its writer and for a reader of results that have none."""

from collections.abc import Mapping

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._records import CONTACT_STATES

FIXED_FACE_FIELDS = ("aperture", "opening", "slip", "normal_traction", "shear_traction")


def in_three_dimensions(vectors: Floats) -> Floats:
    """Give plane vectors a zero z component."""
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])


def face_columns(
    names: Floats, vertices: Floats, sizes: Floats, fields: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Lay out one output time, from each face's fracture's name, its corners and its size."""
    count, dimension = len(sizes), vertices.shape[-1]
    states = fields.get("state", np.full(count, CONTACT_STATES.index("stick")))
    columns = {
        "fracture": names,
        **dict(zip("xyz", in_three_dimensions(vertices.mean(axis=1)).T, strict=True)),
        "size": sizes,
        **{name: fields.get(name, np.zeros(count)) for name in FIXED_FACE_FIELDS},
        "state": np.array(CONTACT_STATES)[states.astype(int)],
    }
    for name, values in fields.items():
        if values.ndim == 1:
            columns.setdefault(name, values)
        elif values.shape[1:] == (dimension,):
            components = zip("xyz", in_three_dimensions(values).T, strict=True)
            columns.update({f"{name}_{axis}": column for axis, column in components})
        elif values.ndim == 2:
            columns.update({f"{name}_{index}": column for index, column in enumerate(values.T)})
    return columns
