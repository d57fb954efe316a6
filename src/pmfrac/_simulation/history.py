"""The rows of history.csv, and the checks that run on them."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.stepper import State, Stepper
from pmfrac._errors import SolverError
from pmfrac._flow.conditions import PHASE_NAMES
from pmfrac._mechanics.friction import SLIP
from pmfrac._parallel.collective import global_max, global_sum, worst_place
from pmfrac._records import CONTACT_STATES
from pmfrac._simulation import balances
from pmfrac._simulation.balances import DISSIPATIONS, ENERGIES, WORKS

Row = dict[str, float]

# The energy check allows this part of a step's energy terms, and this part of the energy itself.
_ENERGY_TOLERANCE, _LEAST_ENERGY_SCALE = 1e-4, 1e-6
_INHERITED_SCALE = 1e-2
# A part of the initial porosity. Under HFV, a cell's own node is empty at a quarter already.
_LOW_POROSITY = 0.3


def slip_tendency(traction: Floats) -> Floats:
    """Give shear over normal traction, and 0 on an open face."""
    normal = np.where(traction[:, 0] > 0, traction[:, 0], np.inf)
    return np.asarray(np.linalg.norm(traction[:, 1:], axis=1) / normal)


class History:
    """Measures each accepted state against the one before."""

    def __init__(self, stepper: Stepper, warn: Callable[[str, str], None]) -> None:
        self._stepper, self._warn = stepper, warn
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
        self._rigidity = np.zeros(faces.owned)
        if stepper.mechanics is not None:
            for cells in faces.cells[: faces.owned].T:
                rock = domain.rock.at(cells)
                young, poisson = rock.values(lambda r: r.young), rock.values(lambda r: r.poisson)
                self._rigidity += young / (4 * (1 + poisson)) * stepper.mechanics.areas

    def aperture(self, state: State) -> Floats:
        """Give this rank's faces' apertures."""
        if self._stepper.mechanics is None or state.deformation is None:
            return self.contact_aperture
        return np.asarray(
            self.contact_aperture + self._stepper.mechanics.opening(state.deformation)
        )

    def check_porosity(self, state: State) -> float:
        """Give the least porosity; the energy estimate of the standard model needs it positive."""
        flow, domain = self._stepper.flow, self._stepper.domain
        if flow is None or state.flow is None:
            return 0.0
        porosity = flow.medium.porosity(state.flow.expansion)
        left = porosity / flow.medium.initial_porosity
        least, least_left = -global_max(
            self._comm, [-part.min(initial=np.inf) for part in (porosity, left)]
        )
        if least_left < _LOW_POROSITY:
            place = worst_place(self._comm, -left, domain.rock.points[domain.mesh.owned_cells])
            found = f"the porosity falls to {least:.3g} near {place} at t = {state.time:.6g} s"
            follows = domain.rock.anywhere(lambda rock: rock.permeability_law != "constant")
            if least <= 0 and (domain.case.flow.model == "standard" or follows):
                raise SolverError(
                    f"{found}, where the model no longer holds. Check the loads, -rock_porosity "
                    "and -rock_biot_modulus; -flow_model linearised with a constant permeability "
                    "does not need a positive porosity."
                )
            self._warn("porosity", f"{found}; the energy estimate needs it positive.")
        return float(least)

    def record(self, old: State | None, new: State, counts: Row) -> Row:
        """Make the row of a step from `old`, or the first row. `counts` are its first columns."""
        least_porosity = self.check_porosity(new)
        local = self._local_sums(old, new)
        sums: Row = defaultdict(
            float, zip(local, global_sum(self._comm, list(local.values())).tolist(), strict=True)
        )
        last, size = defaultdict(float, self.row), sums["size"] or 1.0
        row = {**counts, "mean_aperture": sums["aperture"] / size}
        for phase in PHASE_NAMES:
            volumes = (f"rock_volume_{phase}", f"fracture_volume_{phase}")
            row |= {name: sums[name] for name in volumes}
            for name in (f"net_inflow_{phase}", f"exchanged_volume_{phase}"):
                row[name] = last[name] + sums[name]
            stored = (
                sum(sums[name] - last[name] for name in volumes) - sums[f"neglected_volume_{phase}"]
            )
            error = 0.0 if old is None else stored - sums[f"net_inflow_{phase}"]
            row[f"volume_balance_{phase}"] = last[f"volume_balance_{phase}"] + error
        row |= self._energy_columns(sums, None if old is None else last)
        row["min_porosity"] = least_porosity
        row |= {f"{state}_fraction": sums[state] / size for state in CONTACT_STATES}
        tendency = (
            np.empty(0)
            if new.deformation is None
            else slip_tendency(new.deformation.contact.traction)
        )
        row["max_slip_tendency"] = float(global_max(self._comm, tendency.max(initial=0.0)))
        row["seismic_moment"] = sums["moment"]
        if row["energy_defect"] > _ENERGY_TOLERANCE * row["energy_scale"]:
            self._warn(
                "energy",
                f"the energy inequality fails at t = {new.time:.6g} s, by "
                f"{row['energy_defect'] / row['energy_scale']:.2g} of that step's energy terms. "
                "Are the solvers' tolerances loose?",
            )
        if row["viscous_dissipation"] < -_ENERGY_TOLERANCE * row["energy_scale"]:
            self._warn(
                "dissipation",
                f"the viscous dissipation is negative at t = {new.time:.6g} s. Upwinded HFV allows "
                "that at a sharp front on a distorted mesh; try -flow_mobility centred.",
            )
        self.row = row
        return row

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

    def _local_sums(self, old: State | None, new: State) -> Row:
        mechanics, flow = self._stepper.mechanics, self._stepper.flow
        sums = {"size": self._sizes.sum(), "aperture": self._sizes @ self.aperture(new)}
        if flow is not None and new.flow is not None:
            sums |= balances.fluid_content(flow, new.flow)
            if old is not None and old.flow is not None and new.balance is not None:
                sums |= balances.fluid_exchange(flow, old.flow, new.balance, new.time - old.time)
        if mechanics is not None and new.deformation is not None:
            before = new.deformation if old is None or old.deformation is None else old.deformation
            sums |= balances.solid_terms(mechanics, before, new.deformation, flow is None)
            states, jump = new.deformation.contact.states, mechanics.jump(new.deformation)
            sums |= {
                name: self._sizes @ (states == code) for code, name in enumerate(CONTACT_STATES)
            }
            self.first_slip_time[(states == SLIP) & np.isnan(self.first_slip_time)] = new.time
            if old is None and self._stepper.domain.case.time.end is not None:
                self.initial_jump[:] = jump
            sums["moment"] = self._rigidity @ np.linalg.norm(
                (jump - self.initial_jump)[:, 1:], axis=1
            )
        return sums

    @staticmethod
    def _energy_columns(sums: Row, last: Row | None) -> Row:
        columns = {name: sums[name] for name in ENERGIES}
        columns["total_energy"] = sum(columns.values())
        columns |= {name: sums[name] for name in (*DISSIPATIONS, *WORKS)}
        terms = []
        if last is not None:
            terms = [sums[name] - last[name] for name in ENERGIES] + [-sums["neglected_energy"]]
            terms += [sums[name] for name in DISSIPATIONS] + [-sums[name] for name in WORKS]
        level = _LEAST_ENERGY_SCALE * sum(abs(sums[name]) for name in ENERGIES)
        # The step starts from a state that is exact only to the solvers' tolerance on the last one.
        level += 0.0 if last is None else _INHERITED_SCALE * last["energy_scale"]
        return columns | {
            "energy_defect": float(sum(terms)),
            "energy_scale": level + sum(map(abs, terms)),
        }
