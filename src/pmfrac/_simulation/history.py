"""The rows of history.csv."""

from collections import defaultdict
from itertools import zip_longest

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State
from pmfrac._flow.conditions import PHASE_NAMES
from pmfrac._mechanics.elastic_law import ElasticLaw
from pmfrac._mechanics.face_equations import SLIP
from pmfrac._parallel.collective import global_max, global_sum
from pmfrac._records import CONTACT_STATES
from pmfrac._simulation.balances import (
    DISSIPATIONS,
    ENERGIES,
    WORKS,
    Sums,
    amount_error,
    energy_terms,
)
from pmfrac._simulation.fault_terms import max_slip_rate
from pmfrac._simulation.heat_balances import heat_columns

Row = dict[str, float]

# `energy_scale` has this part of the energy itself, and this part of the last step's scale.
_LEAST_ENERGY_SCALE, _INHERITED_SCALE = 1e-6, 1e-2
_UNPRESSED_STRAIN = 1e-11


def slip_tendency(traction: Floats, modulus: float) -> Floats:
    """Give shear over normal traction, and 0 on a face that is open or carries only round-off."""
    normal = np.where(traction[:, 0] > _UNPRESSED_STRAIN * modulus, traction[:, 0], np.inf)
    return np.asarray(np.linalg.norm(traction[:, 1:], axis=1) / normal)


class History:
    """Measures each accepted state against the one before."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        domain = stepper.domain
        self._comm, faces = domain.mesh.comm, domain.mesh.faces
        self._sizes = faces.sizes[: faces.owned]
        self.contact_aperture = domain.fracture.at(slice(faces.owned)).values(
            lambda record: record.aperture
        )
        #: The last row, from which the cumulative columns go on.
        self.row: Row = {}
        self.first_slip_time = np.full(faces.owned, np.nan)
        #: The jump from which the seismic moment is counted.
        self.initial_jump = np.zeros((faces.owned, domain.mesh.dimension))
        self.rigidity = np.zeros(faces.owned)
        if stepper.mechanics is not None:
            for cells in faces.cells[: faces.owned].T:
                law = ElasticLaw(domain.rock.at(cells), domain.mesh)
                rigidity = law.rigidity(faces.frames[: faces.owned])
                self.rigidity += rigidity / 2 * stepper.mechanics.areas

    def aperture(self, state: State) -> Floats:
        """Give this rank's faces' apertures."""
        if self._stepper.mechanics is None or state.deformation is None:
            return self.contact_aperture
        return np.asarray(
            self.contact_aperture + self._stepper.mechanics.opening(state.deformation)
        )

    def record(self, state: State, before: Sums | None, sums: Sums, counts: Row) -> Row:
        """Make the row of a step, or with nothing `before` the first. `counts` come first in it."""
        faces = self._face_sums(state, before is None)
        last, size = defaultdict(float, self.row), faces["size"] or 1.0
        row = {**counts, "mean_aperture": faces["aperture"] / size}
        for phase in PHASE_NAMES:
            row |= {
                name: sums[name] for name in (f"rock_volume_{phase}", f"fracture_volume_{phase}")
            }
            for name in (f"net_inflow_{phase}", f"exchanged_volume_{phase}"):
                row[name] = last[name] + sums[name]
            error = 0.0 if before is None else amount_error(before, sums, phase)
            row[f"volume_balance_{phase}"] = last[f"volume_balance_{phase}"] + error

        row |= {name: sums[name] for name in ENERGIES[:4]}
        row["total_energy"] = sum(sums[name] for name in ENERGIES)
        row |= {name: sums[name] for name in (*DISSIPATIONS[:2], *WORKS)}
        terms = [] if before is None else energy_terms(before, sums)
        level = _LEAST_ENERGY_SCALE * sum(abs(sums[name]) for name in ENERGIES)
        # The step starts from a state that is exact only to the solvers' tolerance on the last one.
        level += _INHERITED_SCALE * last["energy_scale"]
        row |= {"energy_defect": float(sum(terms)), "energy_scale": level + sum(map(abs, terms))}

        flow, least, tendency = self._stepper.flow, 0.0, 0.0
        if flow is not None and state.flow is not None:
            least = flow.medium.porosity(state.flow.expansion).min(initial=np.inf)
        if (mechanics := self._stepper.mechanics) is not None and state.deformation is not None:
            traction = state.deformation.contact.traction
            tendency = slip_tendency(traction, mechanics.modulus).max(initial=0.0)
        least, tendency = global_max(self._comm, [-least, tendency]).tolist()
        row["min_porosity"] = 0.0 - least
        row |= {f"{name}_fraction": faces[name] / size for name in CONTACT_STATES}
        row |= {"max_slip_tendency": tendency, "seismic_moment": faces["moment"]}
        # The first release's columns keep their places.
        self.row = row | self._masses(row, sums) | {"fluid_energy": sums["fluid_energy"]}
        self.row |= {name: sums[name] for name in ("fault_energy", *DISSIPATIONS[2:])}
        self.row["max_slip_rate"] = max_slip_rate(self._comm, state)
        if self._stepper.heat is not None:
            self.row |= heat_columns(self._stepper.heat, state, before, sums, last)
        return self.row

    def first_slip_times(self) -> dict[str, float | None]:
        """Give the time at which each fracture first slipped."""
        faces = self._stepper.domain.mesh.faces
        earliest = np.full(len(faces.names), np.inf)
        np.fmin.at(earliest, faces.fractures[: faces.owned], self.first_slip_time)
        earliest = -global_max(self._comm, -earliest)
        return {
            name: None if time == np.inf else float(time)
            for name, time in zip(faces.names, earliest, strict=True)
        }

    def _masses(self, row: Row, sums: Sums) -> Row:
        flow, last, masses = self._stepper.flow, defaultdict(float, self.row), {}
        densities = [] if flow is None else flow.fluids.densities.tolist()
        for phase, density in zip_longest(PHASE_NAMES, densities, fillvalue=0.0):
            for medium in ("rock", "fracture"):
                masses[f"{medium}_mass_{phase}"] = density * sums[f"{medium}_amount_{phase}"]
            for name, amount in (("net_mass_inflow", "net"), ("exchanged_mass", "exchanged")):
                gain = density * sums[f"{amount}_amount_{phase}"]
                masses[f"{name}_{phase}"] = last[f"{name}_{phase}"] + gain
            masses[f"mass_balance_{phase}"] = density * row[f"volume_balance_{phase}"]
        return masses

    def _face_sums(self, new: State, is_first: bool) -> Sums:
        mechanics = self._stepper.mechanics
        sums = {"size": self._sizes.sum(), "aperture": self._sizes @ self.aperture(new)}
        if mechanics is not None and new.deformation is not None:
            states, jump = new.deformation.contact.states, mechanics.jump(new.deformation)
            sums |= {
                name: self._sizes @ (states == code) for code, name in enumerate(CONTACT_STATES)
            }
            self.first_slip_time[(states == SLIP) & np.isnan(self.first_slip_time)] = new.time
            if is_first and self._stepper.domain.case.time.end is not None:
                self.initial_jump[:] = jump
            sums["moment"] = self.rigidity @ np.linalg.norm(
                (jump - self.initial_jump)[:, 1:], axis=1
            )
        totals = global_sum(self._comm, list(sums.values())).tolist()
        return defaultdict(float, zip(sums, totals, strict=True))
