"""When the flow's Newton iterations end."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._compiled import Cube, Matrix, kernel
from pmfrac._flow.equations import FlowEquations
from pmfrac._flow.state import Balance
from pmfrac._parallel.collective import global_max, global_sum
from pmfrac._parallel.newton import Reason, Tolerances

# The solver leaves this part of the loss that the audit of a step allows.
_MARGIN = 0.1
_DIVERGED = 1e8  # growth of the residual from which Newton's method does not come back
# Changes below this part of the unknowns themselves are measured against it.
_LEAST_CHANGE = 1e-8
# Saturations resolve a pore volume to about this part of it.
_RESOLUTION = 1e-15
_STEADY_FALL, _QUICK_FALL = 0.8, 0.02
_ALL_BUT_SOLVED = 1e-6  # of what is moved
_SEARCH_TRIALS, _SHORTEST = 12, 1e-4
_PATIENCE, _NEAR = 4, 1e-2  # iterations, and a part of what is moved
_TRACE = 1e-6  # a content below which a quantity's pressure hardly counts


@dataclass(frozen=True)
class Imbalance:
    """Rates in m3/s, over all ranks."""

    error: float  # all that is unaccounted for, node by node
    moved: float  # what is stored and exchanged, up to what the step's data make possible
    noise: float
    is_conserved: bool  # whether each quantity is, in the domain as a whole


def imbalance(equations: FlowEquations, balance: Balance, with_noise: bool = False) -> Imbalance:
    """Measure a balance's residual. The fluxes' noise counts only after a small update."""
    step, residual = balance.problem.step, balance.residual
    exchanges = (balance.sources, balance.inflows, balance.fluxes.take(equations.network.outer, 1))
    totals = equations.losses(balance)
    sizes = [_size(residual), _size(balance.accumulation), sum(map(_size, exchanges))]
    sizes.append(sum(well.is_forced for well in balance.wells))
    sizes.append(
        with_noise and _flux_resolution(equations, balance) + equations.circulation(balance)
    )
    error, stored, exchanged, forced, unresolved, *lost = global_sum(
        equations.network.mesh.comm, [*sizes, *totals]
    )
    if forced:  # a well that has just met its limit is far off, but that is no divergence
        error = min(error, 1e4 * step.scales.most_moved) if np.isfinite(error) else error
    return Imbalance(
        error=error,
        moved=min(stored + exchanged, step.scales.most_moved),
        noise=_RESOLUTION * (step.scales.pores + unresolved),
        is_conserved=bool(np.abs(lost).max() <= _MARGIN * step.scales.allowed_loss(exchanged)),
    )


def _size(rates: Floats) -> float:
    # Not BLAS's asum: its round-off depends on the array's address, so a run would not repeat.
    return float(np.abs(rates).sum())


def _flux_resolution(equations: FlowEquations, balance: Balance) -> float:
    """Give the fluxes that a unit of saturation drives. Near equilibrium, their round-off rules."""
    if not equations.fluids.further:
        return 0.0
    slopes = np.abs(balance.nodes.offset_slopes[:, 0]).take(equations.network.links.origins, 1)
    return float(((balance.link_mobility * slopes) @ np.abs(balance.problem.weights[0])).sum())


def update_size(equations: FlowEquations, balance: Balance, change: Floats) -> float:
    """Give a Newton step's size relative to the change over the time step."""
    now, old, fluids = balance.state.unknowns, balance.problem.step.old.unknowns, balance.fluids
    sizes = _largest_changes(now, old, change, fluids.offset_slopes, fluids.contents)
    step, whole, levels = global_max(equations.network.mesh.comm, sizes)
    return float((step / np.maximum(np.maximum(whole, _LEAST_CHANGE * levels), 1e-300)).max())


@kernel
def _largest_changes(
    now: Matrix, old: Matrix, change: Matrix, offset_slopes: Cube, contents: Matrix
) -> Floats:
    """Give (3, unknowns) those of the step, those since the old state after it, and the levels."""
    largest = np.zeros((3, len(now)))
    for unknown in range(len(now)):
        most_step = most_whole = step_pressure = whole_pressure = 0.0
        level = 1.0 if unknown else 0.0
        for node in range(now.shape[1]):
            value, step, lever = now[unknown, node], change[unknown, node], 0.0
            if unknown:
                step = min(max(value + step, 0.0), 1.0) - value
                # A change too small to show can still move a quantity's pressure.
                for own in range(len(contents)):
                    if contents[own, node] > _TRACE:
                        lever = max(lever, abs(offset_slopes[own, unknown - 1, node]))
            step, whole = abs(step), abs(value + step - old[unknown, node])
            most_step, step_pressure = max(most_step, step), max(step_pressure, lever * step)
            most_whole, whole_pressure = max(most_whole, whole), max(whole_pressure, lever * whole)
            level = max(level, abs(value))
        largest[0, unknown], largest[1, unknown], largest[2, unknown] = most_step, most_whole, level
        largest[0, 0] = max(largest[0, 0], step_pressure)
        largest[1, 0] = max(largest[1, 0], whole_pressure)
    return largest


def stalls(errors: list[float], moved: float) -> bool:
    """Tell whether the last iterations have gained nothing on one that was near a solution."""
    best = min(errors[:-_PATIENCE], default=np.inf)
    return best < _NEAR * moved and min(errors[-_PATIENCE:]) > best / 2


def closes_in(errors: list[float]) -> bool:
    """Tell whether the error falls so steadily that to give up would waste the work."""
    last = np.array(errors[-_PATIENCE:])
    return len(last) == _PATIENCE and bool((last[1:] < _STEADY_FALL * last[:-1]).all())


def is_all_but_solved(relative_error: float, errors: list[float]) -> bool:
    """Tell whether a step with the last Jacobian is likely to end the solve."""
    is_quick = len(errors) < 2 or errors[-1] < _QUICK_FALL * errors[-2]
    return relative_error < _ALL_BUT_SOLVED and is_quick


def step_length(growth: Callable[[float], float]) -> float:
    """Find a part of a step that halves the error, or else one that is just too long.

    Past a kink the error soars. The step must get there, or the next tangent would not see it.
    """
    low, high, length = 0.0, 1.0, 1.0
    for _ in range(_SEARCH_TRIALS):
        value = growth(length)
        if value <= (1.0 if length == 1 else 0.5):
            return length
        low, high = (length, high) if value <= 1 else (low, length)
        if high < _SHORTEST or high - low < 0.02 * high:
            break
        length = (low + high) / 2 if low else high / 4
    return high if low else 1.0


def verdict(
    now: Imbalance, earlier_errors: list[float], update: float, tolerances: Tolerances
) -> int:
    """Judge the iterate after a Newton step of size `update`."""
    if not np.isfinite(now.error):
        return int(Reason.DIVERGED_FUNCTION_DOMAIN)
    wanted = max(tolerances.relative * now.moved, tolerances.absolute)
    if now.is_conserved:
        if now.error <= wanted:
            return int(Reason.CONVERGED_FNORM_RELATIVE)
        # After a small update, accept a residual that is small, or down to its round-off.
        if update <= tolerances.update and now.error <= 100 * wanted + now.noise:
            return int(Reason.CONVERGED_SNORM_RELATIVE)
        if update <= 1e-2 * tolerances.update and now.error > earlier_errors[-1] / 2:
            return int(Reason.CONVERGED_SNORM_RELATIVE)
    if now.error > _DIVERGED * max(now.moved, *earlier_errors[:2]) and update > tolerances.update:
        return int(Reason.DIVERGED_DTOL)
    return int(Reason.ITERATING)
