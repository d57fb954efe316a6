"""Continuation in a false diffusion, for a gas that rises along wide fractures.

Buoyancy can move a phase through a fracture a million times over in one step. Newton's method then
fills a gas cap one node at a time, with several iterations for each. A strong diffusion spreads the
phase over the whole network at once; as it is taken away, the phase gathers where it belongs.
"""

from dataclasses import replace

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow import convergence
from pmfrac._flow.equations import FlowEquations
from pmfrac._flow.state import Balance, FlowProblem
from pmfrac._parallel.collective import global_max, global_sum

# The diffusion smears a contact over this many links at first, and falls by this factor each stage.
FIRST_WIDTH, FALL = 30.0, 4.0
MOST_ITERATIONS = 7  # of a stage
_STIFF = 10.0  # what buoyancy can drive along a link, over all that moves in the step
_NEGLIGIBLE = 0.1  # of a node's storage
_CALM = 0.15  # a change of saturation


def suits(equations: FlowEquations, balance: Balance) -> bool:
    """Tell whether a phase that is lighter and thinner rises along the fractures with great ease.

    For a viscous oil, extra storage alone has proved quicker.
    """
    network, fluids = equations.network, equations.fluids
    if not (fluids.further and fluids.weights.any() and balance.problem.step.inverse_step):
        return False
    if fluids.densities.argmin() != fluids.viscosities.argmin():
        return False
    rates = _buoyant_rates(equations, balance.problem)
    rates = rates[network.links.origins[network.along] < network.owned]
    total, count = global_sum(network.mesh.comm, [rates.sum(), len(rates)])
    return bool(total > _STIFF * count * convergence.imbalance(equations, balance).moved)


def smeared(equations: FlowEquations, balance: Balance, width: float) -> Balance:
    """Evaluate an iterate with this much diffusion, or with none if it is too little to tell."""
    diffusion = width * _buoyant_rates(equations, balance.problem)
    counts = (_evening(equations, diffusion) > _NEGLIGIBLE * _storage(equations, balance)).any()
    is_left = global_max(equations.network.mesh.comm, counts)
    problem = replace(balance.problem, diffusion=diffusion if is_left else None)
    return equations.evaluate(problem, balance.state, balance.remainder, wells=balance.wells)


def has_settled(equations: FlowEquations, balance: Balance, movement: float) -> bool:
    """Tell whether the saturations move little, and diffusion could carry what is left over."""
    assert balance.problem.diffusion is not None
    rates = _evening(equations, balance.problem.diffusion) + _storage(equations, balance)
    is_off = (np.abs(balance.residual).sum(axis=0) > rates) & ~equations.medium.is_rock
    return movement < _CALM and not global_max(equations.network.mesh.comm, is_off.any())


def _buoyant_rates(equations: FlowEquations, problem: FlowProblem) -> Floats:
    """Give about what the phases would exchange through each link, if it stood upright."""
    network, fluids = equations.network, equations.fluids
    origins, targets = network.links.origins[network.along], network.links.targets[network.along]
    lengths = np.linalg.norm(network.points[origins] - network.points[targets], axis=1)
    buoyancy = np.linalg.norm(np.ptp(fluids.weights, axis=0)) / fluids.viscosities.sum()
    is_inner = targets < network.numbering.size
    return np.asarray(np.abs(problem.along.weights[0]) * lengths * buoyancy * is_inner)


def _evening(equations: FlowEquations, diffusion: Floats) -> Floats:
    return np.asarray(abs(equations.leaving_along) @ diffusion)


def _storage(equations: FlowEquations, balance: Balance) -> Floats:
    return np.asarray(
        np.abs(equations.storage.holding(balance)) * balance.problem.step.inverse_step
    )
