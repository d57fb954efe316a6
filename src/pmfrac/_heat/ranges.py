"""Whether the named fluids stay within their tables, and on one side of their saturation line."""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow.compression import ABSENT
from pmfrac._flow.laws.thermal import Named
from pmfrac._flow.model import Flow
from pmfrac._heat.state import HeatBalance
from pmfrac._heat.transport import Transport
from pmfrac._parallel.collective import global_max, worst_place

_OUT_OF_SCOPE = "Boiling and condensation are not modelled"


def phase_change(
    flow: Flow, transport: Transport, balance: HeatBalance, present: Floats
) -> str | None:
    """Describe what a step does to a fluid that the model does not cover (collective).

    `present` are the saturations (phases, nodes) at its end.
    """
    comm, own, held = flow.network.mesh.comm, slice(flow.network.owned), balance.step.held
    assert balance.currents is not None and held is not None
    temperature, pressures = balance.table[transport.located], balance.currents.pressures
    for phase, law in enumerate(transport.laws):
        if not isinstance(law, Named):
            continue
        table, fluxes = law.table, balance.currents.fluxes[phase]
        is_there = np.zeros(len(temperature), dtype=bool)
        is_there[own] = (present[phase] > ABSENT) & (held.volumes.sum(axis=0) > 0)
        most = float(global_max(comm, np.abs(fluxes).max(initial=0.0)))
        ends = transport.ends[:, np.abs(fluxes) > ABSENT * most]
        is_there[ends.ravel()] = True
        low, high = table.span
        findings = {
            f"is outside its table of {low:.5g} to {high:.5g} K": np.abs(
                temperature - (low + high) / 2
            )
            > (high - low) / 2
        }
        if table.is_liquid:
            findings[f"boils. {_OUT_OF_SCOPE}"] = (
                table.boils(pressures.max(axis=0), temperature) > 0
            )
        else:
            now, crosses = np.array([pressures[phase], temperature]), np.zeros_like(is_there)
            old = np.array([held.pressures[phase], transport.on_own_nodes(balance.step.old)])
            was_there = held.volumes[phase] > ABSENT * held.volumes.sum(axis=0)
            crosses[own] = was_there & table.crosses(old, now[:, own])
            crosses[ends[1, table.crosses(now[:, ends[0]], now[:, ends[1]])]] = True
            findings[f"crosses its saturation line. {_OUT_OF_SCOPE}"] = crosses
        for finding, is_wrong in findings.items():
            wrong = np.flatnonzero(is_wrong & is_there)
            if comm.allreduce(len(wrong)):
                states = np.column_stack([temperature, pressures[phase], transport.points])[wrong]
                kelvins, pascals, *_ = max(np.vstack(comm.allgather(states)).tolist())
                place = worst_place(comm, temperature[wrong], transport.points[wrong])
                return f"near {place}, {law.name} at {kelvins:.5g} K and {pascals:.4g} Pa {finding}"
    return None
