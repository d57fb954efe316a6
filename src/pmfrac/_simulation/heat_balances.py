"""The balances of heat and of entropy, heat's work in the energy balance, and their columns."""

from collections import defaultdict

import numpy as np

from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State, TimeStep
from pmfrac._flow import compression
from pmfrac._flow.laws.density import DENSITY, ENTHALPY
from pmfrac._flow.model import Flow
from pmfrac._flow.state import Balance
from pmfrac._heat.model import Heat
from pmfrac._parallel.collective import global_max


def heat_terms(
    stepper: Stepper, heat: Heat, state: State, step: TimeStep | None
) -> dict[str, float]:
    """Give this rank's part of what a state holds, and of its step's exchanges."""
    assert state.heat is not None
    terms = {"stored_heat": heat.stored(state.heat, state.flow)}
    if step is None or (balance := state.heat.balance) is None:
        return terms
    length = 1.0 if step.length == np.inf else step.length
    rates, neglected = heat.equations.exchanges(balance)
    terms |= {
        "net_heat": length * float(rates.sum()),
        # The last one is the work of compression, whose size is that of all ranks' sum.
        "exchanged_heat": length * float(np.abs(rates[: len(rates) - bool(balance.carried)]).sum()),
        "compression_heat": length * (balance.carried.work if balance.carried else 0.0),
        "neglected_heat": length * neglected,
        "entropy_production": length * heat.equations.entropy_production(balance),
    }
    if stepper.flow is not None and state.balance is not None:
        terms["thermal_work"] = _thermal_work(stepper.flow, state.balance, length)
    return terms


def heat_error(before: dict[str, float], after: dict[str, float]) -> float:
    """Give a step's change of the stored heat less its net inflow."""
    stored = after["stored_heat"] - before["stored_heat"] - after["neglected_heat"]
    return stored - after["net_heat"]


def heat_columns(
    heat: Heat,
    state: State,
    before: dict[str, float] | None,
    sums: dict[str, float],
    last: dict[str, float],
) -> dict[str, float]:
    """Give heat's columns of a row of the history; `last` is the row before it."""
    assert state.heat is not None
    temperature, last = state.heat.temperature, defaultdict(float, last)
    shown = temperature[heat.network.coupled]
    parts = (-shown, shown, np.abs(temperature - state.heat.acting))
    low, high, lag = global_max(heat.places.comm, [each.max(initial=-np.inf) for each in parts])
    exchanged = sums["exchanged_heat"] + abs(sums["compression_heat"])
    error = 0.0 if before is None else heat_error(before, sums)
    return {
        "min_temperature": -float(low),
        "max_temperature": float(high),
        "temperature_lag": float(lag),
        "stored_heat": sums["stored_heat"],
        "net_heat_inflow": last["net_heat_inflow"] + sums["net_heat"],
        "exchanged_heat": last["exchanged_heat"] + exchanged,
        "heat_balance": last["heat_balance"] + error,
        "entropy_production": sums["entropy_production"],
        "thermal_work": sums["thermal_work"],
    }


def _thermal_work(flow: Flow, balance: Balance, length: float) -> float:
    """Give what the expansion of grains and fluids, and buoyancy, do on this rank.

    With it the energy inequality holds as it does without heat. Thermal stress counts as a load.
    """
    step, network, table = balance.problem.step, flow.network, balance.nodes.densities
    if step.warmth is None or step.old.warmth is None:
        return 0.0
    work = -balance.equivalent_pressure @ (step.warmth.pores - step.old.warmth.pores)
    if table is None or step.old_densities is None or not flow.fluids.follow_temperature:
        return float(work)
    # The fluids' energy, and their potentials, are those at the reference temperature.
    old, own, walls = step.old_densities.table, slice(network.owned), network.walls
    amounts = step.base_volumes * step.old_contents
    mine = walls.targets < network.owned
    layers = flow.medium.layer_volumes * step.old_densities.layers
    np.add.at(amounts.T, walls.targets[mine], layers.T[mine])
    isothermal = compression.evaluate_laws(flow.fluids.laws, old[0])[DENSITY]
    rises = table[ENTHALPY][:, own] - old[ENTHALPY]
    work += (amounts * (1 - isothermal / old[DENSITY]) * rises).sum()
    for links, fluxes, drops, counted in (
        (network.links, balance.fluxes, balance.drops[0], network.links.origins < network.owned),
        (walls, balance.wall_fluxes[0], balance.wall_drops, mine),
    ):
        fall = flow.fluids.heads[:, links.origins] - flow.fluids.heads[:, links.targets]
        fall += table[ENTHALPY][:, links.origins] - table[ENTHALPY][:, links.targets]
        gains = fluxes * (drops * compression.mean_volumes(table, links) - fall)
        work += length * gains.sum(axis=0) @ counted
    return float(work)
