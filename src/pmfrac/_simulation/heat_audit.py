"""The audit's checks of heat. Their tolerances come from the old state and the imposed data."""

import numpy as np

from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State, TimeStep
from pmfrac._errors import SolverError
from pmfrac._heat.ranges import phase_change
from pmfrac._parallel.collective import global_max, global_sum, worst_place
from pmfrac._simulation.balances import Sums
from pmfrac._simulation.heat_balances import heat_error

# The parts of the imposed heat, and of what the span of temperatures can move, that may be lost.
_OF_IMPOSED, _OF_SPAN, _ROUND_OFF = 1e-7, 1e-9, 1e-14
# Node by node, so many times as much may be unaccounted for.
_LOCALLY = 1e3
# The part of the span by which the flow and the solid may lag.
_MOST_LAG = 0.2


def heat_finding(stepper: Stepper, step: TimeStep, new: State, before: Sums, after: Sums) -> str:
    """Say what is wrong with a step's heat, if anything (collective)."""
    heat, flow = stepper.heat, stepper.flow
    assert heat and step.heat and new.heat and new.heat.balance
    comm, scales, is_steady = heat.places.comm, step.heat.scales, step.length == np.inf
    length, temperature = 1.0 if is_steady else step.length, new.heat.temperature
    if global_max(comm, not (np.isfinite(temperature) & (temperature > 0)).all()):
        return "the temperature is not finite and positive"

    rate = _OF_IMPOSED * scales.imposed + _OF_SPAN * scales.holding * scales.span
    rate += _ROUND_OFF * (scales.holding + scales.conducting) * scales.level
    if flow is not None and step.flow is not None:
        # Heat goes missing with the mass that may.
        moved = sum(after[f"exchanged_amount_{phase}"] for phase in flow.fluids.quantities) / length
        moved = min(moved, step.flow.scales.most_moved)
        lost = (step.flow.scales.allowed_loss(moved) + _OF_IMPOSED * moved) * scales.offset
        lost += _ROUND_OFF * (moved + step.flow.scales.pores) * scales.level
        rate += lost * max(law.capacity for law in flow.fluids.thermal)
    residual = np.abs(new.heat.balance.residual[: len(temperature)])
    error, allowed = heat_error(after if is_steady else before, after), rate * length
    lags, finding = np.abs(temperature - new.heat.acting), ""
    if not abs(error) <= allowed:
        finding = f"the heat is off by {error:.3g} J, where {allowed:.3g} J is allowed"
    elif not global_sum(comm, residual.sum()) <= _LOCALLY * rate:
        finding = "heat is not conserved from node to node"
    elif not after["entropy_production"] >= -allowed / scales.level:
        return f"the step destroys {-after['entropy_production']:.3g} J/K of entropy"
    elif (lag := global_max(comm, lags.max(initial=0.0))) > _MOST_LAG * scales.span + 1e-6:
        finding, residual = f"the flow's temperature is off by {lag:.3g} K", lags
    return finding and f"{finding}, worst near {worst_place(comm, residual, heat.network.points)}"


def check_phases(stepper: Stepper, new: State) -> None:
    """No retry keeps a fluid from boiling, so that ends the run (collective)."""
    transport = stepper.heat and stepper.heat.equations.transport
    if transport and stepper.flow and new.balance and new.heat and new.heat.balance:
        contents = new.balance.fluids.contents
        if found := phase_change(stepper.flow, transport, new.heat.balance, contents):
            raise SolverError(
                f"at t = {new.time:.6g} s {found}; check the temperatures and pressures."
            )
