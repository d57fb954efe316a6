"""The one judge of whether a step is accepted. It knows nothing of the solvers.

Every tolerance comes from the old state and the imposed data, so that no iterate, however wild,
can widen its own. Each has a floor, for a state at rest.
"""

from collections.abc import Callable

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State, TimeStep
from pmfrac._errors import SolveFailure, SolverError
from pmfrac._flow.model import Flow
from pmfrac._flow.state import Balance, FlowState
from pmfrac._flow.wells.collection import Reading
from pmfrac._mechanics.model import Mechanics
from pmfrac._mesh import simplex
from pmfrac._parallel.collective import global_max, global_sum, worst_place
from pmfrac._simulation import balances
from pmfrac._simulation.balances import ENERGIES, Sums
from pmfrac._simulation.fault_terms import warn_of_doubts
from pmfrac._simulation.heat_audit import check_phases, heat_finding
from pmfrac._simulation.pressures import check_pressures

# Parts of the stress level: for the contact conditions, and for the balance of forces.
_STRESS_TOLERANCE = 1e-4
# The flow's pores may differ from the solid's by these parts of the imposed volume, and of the
# volume that the stress level can move.
_PORES_OF_IMPOSED, _PORES_OF_ELASTIC = 1e-3, 1e-6
# Node by node, this part of the most that can move may be unaccounted for.
_LOCAL_TOLERANCE = 1e-4
# Parts of the last step's energy terms, and of the energy that is or could be stored.
_ENERGY_OF_STEP, _ENERGY_OF_LEVEL = 1e-4, 1e-10
# A well may miss its rate by this part.
_RATE_TOLERANCE = 1e-3
_NO_LAG = 1.02
# A part of the initial porosity. Under HFV, a cell's own node is empty at a quarter already.
_LOW_POROSITY = 0.3


class Audit:
    """All of its methods are collective."""

    def __init__(self, stepper: Stepper, warn: Callable[[str, str], None]) -> None:
        self._stepper, self._warn, mesh = stepper, warn, stepper.domain.mesh
        self._comm, corners = mesh.comm, mesh.corners(mesh.owned_cells)
        sizes, sweeps = simplex.measures(corners), mesh.sweep(corners.mean(axis=1))
        mechanics, flow = stepper.mechanics, stepper.flow
        moduli = np.inf if mechanics is None else mechanics.elastic.modulus
        sections = sizes ** (1 - 1 / mesh.dimension) * sweeps
        # What a unit of stress does to the body's volume, and the norm of its forces on the cells.
        self._compliance, square = global_sum(
            self._comm, [(sizes * sweeps / moduli).sum(), sections @ sections]
        )
        self._compliance += 0.0 if flow is None else flow.medium.compliance
        self._section = np.sqrt(square)

    def check(self, step: TimeStep, new: State, before: Sums, last_energy_scale: float) -> Sums:
        """Give the sums of an accepted step, or raise. `before` are those of its old state."""
        mechanics, flow = self._stepper.mechanics, self._stepper.flow
        self._check_fields(new)
        step = self._stepper.as_solved(step, new)
        elastic = None
        if mechanics is not None and new.deformation is not None:
            elastic = mechanics.stiffness.elastic_forces(new.deformation.unknowns)
        after, level = balances.measure(self._stepper, new, step, elastic), self._level(step)
        lost_volume = mismatch_work = 0.0
        if flow is not None and new.balance is not None:
            lost_volume = self._check_volumes(flow, step, new.balance, before, after)
            readings = flow.equations.read_wells(new.balance)
            self._check_wells(flow, new.balance, readings, new.time)
            check_pressures(flow, new.balance, readings, new.time, self._warn)
            mismatch_work = self._check_pores(flow, step, new, level)
        if step.heat is not None:
            if finding := heat_finding(self._stepper, step, new, before, after):
                raise _refusal(finding)
            check_phases(self._stepper, new)
        if mechanics is not None and elastic is not None:
            self._check_contact(mechanics, step, new, level)
            self._check_forces(mechanics, step, new, elastic, level)
            warn_of_doubts(mechanics, step, new, self._warn)
        if 0 < step.length < np.inf:
            stored = sum(abs(before[name]) for name in ENERGIES) + self._compliance * level**2
            allowed = _ENERGY_OF_STEP * last_energy_scale + _ENERGY_OF_LEVEL * stored
            defect = sum(balances.energy_terms(before, after)) + mismatch_work
            self._check_energy(new, defect, after, allowed + level * lost_volume)
        if flow is not None and new.balance is not None and mechanics is not None:
            after["conductivity_lag"] = self._check_conductivity(flow, mechanics, new, new.balance)
        if self._stepper.settling is not None and new.balance is not None:
            lag, warning = self._stepper.settling.lag(new)
            if lag:
                after["conductivity_lag"] = max(after["conductivity_lag"], lag)
                self._warn("state lag", warning)
        if flow is not None and new.flow is not None:
            self._check_porosity(flow, new.flow, new.time)
        return after

    def _level(self, step: TimeStep) -> float:
        driven = 0.0 if step.flow is None else step.flow.scales.driven_pressure
        if (mechanics := self._stepper.mechanics) is not None and driven:
            driven = mechanics.least_level
        return max(step.pressure_level, driven)

    def _refuse(self, finding: str, badness: Floats, points: Floats) -> SolveFailure:
        place = worst_place(self._comm, badness, points)
        return _refusal(f"{finding}, worst near {place}")

    def _check_fields(self, new: State) -> None:
        mechanics, flow = self._stepper.mechanics, self._stepper.flow
        found: list[tuple[str, Floats, Floats]] = []
        if flow is not None and new.flow is not None:
            fields, further = (
                np.vstack([new.flow.unknowns, new.flow.expansion]),
                new.flow.unknowns[1:],
            )
            points = flow.network.points
            found.append(("the flow is not finite", ~np.isfinite(fields).all(axis=0), points))
            outside = (np.abs(further - 0.5) > 0.5).any(axis=0)
            found.append(("a saturation lies outside [0, 1]", outside, points))
        if mechanics is not None and new.deformation is not None:
            # NumPy is slow to reduce along short rows.
            nodal = new.deformation.unknowns.reshape(-1, mechanics.space.dimension).T.copy()
            is_wrong = ~np.isfinite(nodal).all(axis=0)
            found.append(("the displacement is not finite", is_wrong, mechanics.node_coordinates))
        anywhere = global_max(self._comm, [is_wrong.any() for _, is_wrong, _ in found])
        for is_anywhere, (finding, is_wrong, points) in zip(anywhere, found, strict=True):
            if is_anywhere:
                raise self._refuse(finding, is_wrong.astype(float), points)

    def _check_volumes(
        self, flow: Flow, step: TimeStep, balance: Balance, before: Sums, after: Sums
    ) -> float:
        """Give the volume that may be lost."""
        scales, phases = balance.problem.step.scales, flow.fluids.quantities
        is_steady = step.length == np.inf
        length = 1.0 if is_steady else step.length
        exchanged = sum(after[f"exchanged_amount_{phase}"] for phase in phases) / length
        allowed = length * scales.allowed_loss(exchanged)
        for phase, law, residual in zip(
            phases, flow.fluids.laws, np.abs(balance.residual), strict=True
        ):
            error = balances.amount_error(after if is_steady else before, after, phase)
            if not abs(error) <= allowed:
                what, unit = ("volume", 1.0) if law.is_constant else ("mass", law.density or 1.0)
                finding = f"the {what} of phase {phase} is off by {unit * error:.3g}, "
                finding += f"where {unit * allowed:.3g} is allowed"
                raise self._refuse(finding, residual, flow.network.points)
            if not global_sum(self._comm, residual.sum()) <= _LOCAL_TOLERANCE * scales.most_moved:
                finding = f"phase {phase} is not conserved from node to node"
                raise self._refuse(finding, residual, flow.network.points)
        return allowed

    def _check_wells(
        self, flow: Flow, balance: Balance, readings: list[Reading], time: float
    ) -> None:
        """Each well delivers its rate, or less if its limit rules."""
        step, wells = balance.problem.step, self._stepper.domain.case.wells
        for (name, well), control, reading in zip(
            wells.items(), step.controls, readings, strict=True
        ):
            if not control.rate:
                continue
            unit = 1.0 if well.mass_rate is None else flow.fluids.densities.max()
            allowed = _RATE_TOLERANCE * abs(control.rate) + unit * step.scales.allowed_loss(0.0)
            excess = control.sign * (reading.delivered - control.rate)
            if not (excess if reading.is_at_pressure else abs(excess)) <= allowed:
                raise _refusal(
                    f"the well {name} delivers {reading.delivered:.4g} in place of its rate of "
                    f"{control.rate:.4g}"
                )
            if reading.is_stopped:
                verb, side = ("inject", "below") if control.sign > 0 else ("produce", "above")
                self._warn(
                    f"stopped {name}",
                    f"the well {name} does not {verb} at all at t = {time:.6g} s: its limit of "
                    f"{control.pressure:.6g} Pa is {side} the {reading.pressure:.6g} Pa that it "
                    f"has at rest. Check -well_{name}_pressure, its unit, and the rate's sign.",
                )

    def _check_pores(self, flow: Flow, step: TimeStep, new: State, level: float) -> float:
        """Compare the flow's pore volumes with the solid's; give the work on their difference."""
        assert step.flow is not None
        mismatch, earlier = self._pore_mismatch(flow, new), self._pore_mismatch(flow, step.old)
        size, work = global_sum(
            self._comm, [np.abs(mismatch).sum(), new.pressure @ (mismatch - earlier)]
        )
        imposed = 0.0 if step.length == np.inf else step.flow.scales.imposed * step.length
        if not size <= _PORES_OF_IMPOSED * imposed + _PORES_OF_ELASTIC * self._compliance * level:
            finding = f"the fluids' volume differs from the pores' by {size:.3g}"
            raise self._refuse(finding, np.abs(mismatch), flow.network.points[flow.network.coupled])
        return float(work)

    def _pore_mismatch(self, flow: Flow, state: State) -> Floats:
        assert state.flow is not None
        coupled, mechanics = flow.network.coupled, self._stepper.mechanics
        rise = state.pressure - flow.equations.initial_equivalent[coupled]
        mismatch = state.flow.expansion[coupled] - flow.medium.compliances[coupled] * rise
        if state.flow.warmth is not None:
            mismatch -= state.flow.warmth.pores[coupled]
        if mechanics is not None and state.deformation is not None:
            mismatch -= (
                mechanics.volumes(state.deformation.unknowns) - self._stepper.initial_volumes
            )
        return np.asarray(mismatch)

    def _check_conductivity(
        self, flow: Flow, mechanics: Mechanics, new: State, balance: Balance
    ) -> float:
        """Give the factor between the conductivity's apertures and the solid's, or 0 for none."""
        assert new.deformation is not None
        conductivity, mesh = flow.conductivity, flow.network.mesh
        openings = conductivity.half_openings(mechanics.flow_opening(new.deformation))
        ratios = (conductivity.apertures + openings) / (
            conductivity.apertures + balance.problem.pores.openings
        )
        lags = (conductivity.follows * np.abs(np.log(ratios))).max(axis=1)
        factor = float(np.exp(global_max(self._comm, lags.max(initial=0.0))))
        most = self._stepper.domain.case.coupling.lag_max
        if factor <= _NO_LAG:
            return 0.0
        finding = f"the conductivity's aperture is off by a factor of {factor:.3g}"
        finding += f" near {worst_place(self._comm, lags, mesh.faces.centres)}"
        if factor > most:
            raise SolveFailure(
                "coupling",  # tighter tolerances would change nothing
                f"the audit refused the solution: {finding}, more than -coupling_lag_max",
                "A valve there opens and shuts; check that the fractures can carry the rate.",
            )
        self._warn(
            "lag",
            f"at t = {new.time:.6g} s {finding}. The fracture is pinched there, and the step has "
            "no settled conductivity, so it takes a mean. Volumes are conserved, but the flow "
            "through the pinch in that step may be wrong several times over: compare with shorter "
            "steps. `lagged_steps` in summary.json lists all such steps.",
        )
        return factor

    def _check_contact(
        self, mechanics: Mechanics, step: TimeStep, new: State, level: float
    ) -> None:
        assert new.deformation is not None and step.old.deformation is not None and step.loading
        gap = mechanics.gap(new.deformation, step.old.deformation)
        conditions = mechanics.conditions(step.loading, step.old.deformation)
        violation = conditions.violation(new.deformation.contact.traction, gap)
        breach = np.nan_to_num(np.abs(violation).max(axis=1), nan=np.inf)
        if (worst := global_max(self._comm, breach.max(initial=0.0))) > _STRESS_TOLERANCE * level:
            finding = f"the contact conditions are broken by {worst:.3g} Pa"
            raise self._refuse(finding, breach, mechanics.domain.mesh.faces.centres)

    def _check_forces(
        self, mechanics: Mechanics, step: TimeStep, new: State, elastic: Floats, level: float
    ) -> None:
        assert new.deformation is not None and step.loading is not None
        stiffness = mechanics.stiffness
        forces = elastic - step.loading.forces - mechanics.fluid_forces(new.pressure)
        forces[stiffness.jumps] += mechanics.areas[:, None] * new.deformation.contact.traction
        forces[stiffness.prescribed] = 0.0
        norm = np.sqrt(global_sum(self._comm, forces @ forces))
        if not norm <= _STRESS_TOLERANCE * level * self._section:
            badness = np.abs(forces).reshape(-1, mechanics.space.dimension).max(axis=1)
            raise self._refuse("the forces do not balance", badness, mechanics.node_coordinates)

    def _check_energy(self, new: State, defect: float, after: Sums, allowed: float) -> None:
        if not defect <= allowed:
            raise _refusal(
                f"the energy inequality fails by {defect:.3g}, where {allowed:.3g} is allowed"
            )
        if after["viscous_dissipation"] < -allowed:
            is_upwind = self._stepper.domain.case.flow.mobility == "upwind"
            self._warn(
                "dissipation",
                f"the viscous dissipation is negative at t = {new.time:.6g} s. HFV allows that at "
                "a sharp front on a distorted mesh; try "
                f"{'-flow_mobility centred, or ' * is_upwind}a better mesh.",
            )

    def _check_porosity(self, flow: Flow, state: FlowState, time: float) -> None:
        """The standard model needs it positive. No retry can mend that, so it ends the run."""
        domain, porosity = self._stepper.domain, flow.medium.porosity(state.expansion)
        left = porosity / flow.medium.initial_porosity
        least, least_left = -global_max(
            self._comm, [-part.min(initial=np.inf) for part in (porosity, left)]
        )
        if least_left >= _LOW_POROSITY:
            return
        place = worst_place(self._comm, -left, domain.rock.points[domain.mesh.owned_cells])
        found = f"the porosity falls to {least:.3g} near {place} at t = {time:.6g} s"
        needing = ["-flow_model standard"] * (domain.case.flow.model == "standard")
        needing += ["Kozeny-Carman's law"] * domain.rock.anywhere(
            lambda rock: rock.permeability_law != "constant"
        )
        if least <= 0 and needing:
            raise SolverError(
                f"{found}, and {' and '.join(needing)} cannot hold there. Check the loads, "
                "-rock_porosity and -rock_biot_modulus."
            )
        self._warn("porosity", f"{found}; the energy estimate needs it positive.")


def _refusal(finding: str) -> SolveFailure:
    return SolveFailure(
        "audit",
        f"the audit refused the solution: {finding}",
        "Undo any loosened tolerance, and check the conditions and the units.",
    )
