"""Whether the named fluids stay within their tables, and on one side of their saturation line."""

from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Mask
from pmfrac._flow.compression import ABSENT
from pmfrac._flow.laws.thermal import Named
from pmfrac._flow.model import Flow
from pmfrac._heat.state import HeatBalance
from pmfrac._heat.transport import Transport
from pmfrac._parallel.collective import global_max, worst_place

_OUT_OF_SCOPE = "Boiling and condensation are not modelled"


def impossible_start(flow: Flow, temperature: Floats) -> str | None:
    """Describe an initial state that the model does not cover (collective)."""
    unknowns = flow.equations.initial.unknowns
    state = flow.fluids.own.state(unknowns)
    pressures, points = unknowns[0] + state.offsets, flow.network.points[: len(temperature)]
    for phase, law in enumerate(flow.fluids.thermal):
        if isinstance(law, Named):
            findings = _of_states(law, pressures, temperature)
            states = np.column_stack([temperature, pressures[phase], points])
            if found := _first(flow, law, findings, state.contents[phase] > ABSENT, states):
                return found
    return None


def phase_change(
    flow: Flow, transport: Transport, balance: HeatBalance, present: Floats
) -> str | None:
    """Describe what a step does to a fluid that the model does not cover (collective).

    `present` are the saturations (phases, nodes) at its end.
    """
    comm, own, held = flow.network.mesh.comm, slice(flow.network.owned), balance.step.held
    assert balance.currents is not None and held is not None
    pressures, leaving = balance.currents.pressures, transport.temperatures(balance.table)
    for phase, law in enumerate(transport.laws):
        if not isinstance(law, Named):
            continue
        table, fluxes = law.table, balance.currents.fluxes[phase]
        # The far field's temperature counts only where fluid comes from it.
        temperature, upwind = (
            balance.table[transport.located],
            np.where(fluxes > 0, *transport.ends),
        )
        temperature[upwind] = leaving[upwind]
        is_there = np.zeros(len(temperature), dtype=bool)
        is_there[own] = (present[phase] > ABSENT) & (held.volumes.sum(axis=0) > 0)
        most = float(global_max(comm, np.abs(fluxes).max(initial=0.0)))
        ends = transport.ends[:, np.abs(fluxes) > ABSENT * most]
        is_there[ends.ravel()] = True
        findings = _of_states(law, pressures, temperature)
        if not table.is_liquid:
            now, crosses = np.array([pressures[phase], temperature]), np.zeros_like(is_there)
            old = np.array([held.pressures[phase], transport.on_own_nodes(balance.step.old)])
            was_there = held.volumes[phase] > ABSENT * held.volumes.sum(axis=0)
            crosses[own] = was_there & table.crosses(old, now[:, own])
            crosses[ends[1, table.crosses(now[:, ends[0]], now[:, ends[1]])]] = True
            findings[f"crosses its saturation line. {_OUT_OF_SCOPE}"] = crosses
        states = np.column_stack([temperature, pressures[phase], transport.points])
        if found := _first(flow, law, findings, is_there, states):
            return found
    return None


def _of_states(law: Named, pressures: Floats, temperature: Floats) -> dict[str, Any]:
    """Mark where each thing is wrong that a state shows by itself."""
    low, high = law.table.span
    is_outside = (temperature < low) | (temperature > high)
    findings = {f"is outside its table of {low:.5g} to {high:.5g} K": is_outside}
    if law.table.is_liquid:
        boils = law.table.boils(pressures.max(axis=0), temperature) > 0
        findings[f"boils. {_OUT_OF_SCOPE}"] = boils
    return findings


def _first(
    flow: Flow, law: Named, findings: dict[str, Any], is_there: Mask, states: Floats
) -> str | None:
    """Word the first finding. `states` are rows of temperature, pressure and position."""
    comm = flow.network.mesh.comm
    for finding, is_wrong in findings.items():
        wrong = states[is_wrong & is_there]
        if comm.allreduce(len(wrong)):
            kelvins, pascals, *_ = max(np.vstack(comm.allgather(wrong)).tolist())
            place = worst_place(comm, wrong[:, 0], wrong[:, 2:])
            return f"near {place}, {law.name} at {kelvins:.5g} K and {pascals:.4g} Pa {finding}"
    return None
