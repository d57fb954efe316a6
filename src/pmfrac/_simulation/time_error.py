"""Estimate the error of implicit Euler's steps, relative to what the run has changed so far."""

from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State
from pmfrac._mesh import simplex
from pmfrac._parallel.collective import global_max, global_sum

#: By name, arrays (elements, components) over this rank's cells and fracture faces, or its faces.
Fields = dict[str, Floats]

# A mode that decays over n steps has an error of about 1 / (2 n^2) in each, and of 1 / (4 n) in the
# end. So the error that builds up is this factor times the root of one step's.
_BUILD_UP = 0.3
# Flow forgets an error about as 1 / t. Counting on a small power of that keeps the sum of all
# errors bounded, and those of the early steps themselves moderate.
_FORGETTING = 0.25
# A smaller change is judged as if it were so large. For the pressure that is a part of the stress
# level, and for the slip a part of what that level does to a face.
_LEAST_CHANGE = {"pressure": 1e-4, "saturation": 0.1, "slip": 0.1, "temperature": 1e-4}
_USUAL_TEMPERATURE = 300.0  # K: it stands for the level
# The solvers leave errors of about this part of the stress level, or of a saturation.
_NOISE = 1e-8


@dataclass(frozen=True)
class Estimate:
    """The largest relative error of any field."""

    error: float
    field: str


class TimeError:
    """All of its methods are collective.

    A field's size is its root mean square, both over the rock's volume and over the elements. The
    second sees a well or a fracture that is small, but has a fine mesh.
    """

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, mesh = stepper, stepper.domain.mesh
        self._comm, corners = mesh.comm, mesh.corners(mesh.owned_cells)
        volumes = simplex.measures(corners) * mesh.sweep(corners.mean(axis=1))
        volumes = np.pad(volumes, (0, mesh.faces.owned))
        everywhere = np.array([volumes, np.ones(len(volumes))])
        on_faces = np.array([mesh.faces.areas[: mesh.faces.owned], np.ones(mesh.faces.owned)])
        self._weights = {"pressure": everywhere, "saturation": everywhere, "slip": on_faces}
        self._weights["temperature"] = everywhere
        self._face_size = float(global_sum(self._comm, mesh.faces.sizes[: mesh.faces.owned].sum()))
        self._face_size /= max(mesh.faces.rows.total, 1)
        self._face_size **= 1 / (mesh.dimension - 1)
        #: For each field, the most that it has changed: in its two means, and at any one place.
        self.changes: dict[str, list[float]] = {}

    def fields(self, state: State) -> Fields:
        """Give the fields that are judged. Without flow, the pressure is no unknown."""
        mechanics, flow, fields = self._stepper.mechanics, self._stepper.flow, {}
        if flow is not None and state.flow is not None:
            fields["pressure"] = state.pressure[:, None]
            if flow.fluids.further:
                fields["saturation"] = state.flow.unknowns[1:, flow.network.coupled].T
        if mechanics is not None and state.deformation is not None:
            fields["slip"] = mechanics.jump(state.deformation)[:, 1:]
        if (heat := self._stepper.heat) is not None and state.heat is not None:
            fields["temperature"] = state.heat.temperature[heat.network.coupled, None]
        return fields

    def note_change(self, initial: Fields, now: Fields) -> None:
        """Widen the scales to hold a state that the audit has accepted."""
        for name, values in now.items():
            sizes = self._sizes(name, values - initial[name])
            self.changes[name] = np.maximum(self.changes.get(name, 0.0), sizes).tolist()

    def estimate(self, local: Fields, level: float, progress: float) -> Estimate:
        """Turn one step's errors into those that such steps lead to at the next stop.

        `progress` is the part of the time from the last break to that stop that has passed.
        """
        mechanics = self._stepper.mechanics
        slip = 0.0 if mechanics is None else level / mechanics.modulus * self._face_size
        units, worst = {"pressure": level, "saturation": 1.0, "slip": slip}, Estimate(0.0, "")
        units["temperature"] = _USUAL_TEMPERATURE
        for name, values in local.items():
            *means, peak = self.changes[name]
            if peak > _NOISE * units[name]:
                signal = np.maximum(np.abs(values) - _NOISE * units[name], 0.0)
                scales = np.array(means) * max(1.0, _LEAST_CHANGE[name] * units[name] / peak)
                error = float((self._sizes(name, signal)[:2] / np.maximum(scales, 1e-300)).max())
                # Friction has no rate: slip errs by a turn that is missed, which does not add up.
                if name != "slip":
                    error = _BUILD_UP * error**0.5 * progress**_FORGETTING
                worst = max(worst, Estimate(error, name), key=lambda each: each.error)
        return worst

    def _sizes(self, name: str, values: Floats) -> Floats:
        squares = (values**2).sum(axis=1)
        sums = global_sum(self._comm, self._weights[name] @ squares)
        return np.asarray(np.sqrt([*sums, global_max(self._comm, squares.max(initial=0.0))]))
