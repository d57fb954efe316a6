"""Each phase's volume balance, and the energy balance of the paper's theorem 4.2."""

from collections import defaultdict

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State, TimeStep
from pmfrac._flow.conditions import PHASE_NAMES
from pmfrac._flow.model import Flow
from pmfrac._flow.state import Balance, FlowState
from pmfrac._mechanics.model import Mechanics
from pmfrac._parallel.collective import global_sum

#: Sums over all ranks, by name. One that is absent is 0.
Sums = defaultdict[str, float]

ENERGIES = ("elastic_energy", "pore_energy", "capillary_energy", "gravity_energy")
DISSIPATIONS = ("viscous_dissipation", "friction_dissipation")
WORKS = ("load_work", "source_work", "boundary_work")


def measure(stepper: Stepper, state: State, step: TimeStep | None = None) -> Sums:
    """Sum what a state holds, and what was exchanged in the step that led to it."""
    mechanics, flow = stepper.mechanics, stepper.flow
    sums: dict[str, float] = {}
    if flow is not None and state.flow is not None:
        sums |= _fluid_content(flow, state.flow)
        if step is not None and state.balance is not None:
            # A steady state is measured over one second.
            sums |= _fluid_exchange(
                flow, state.balance, 1.0 if step.length == np.inf else step.length
            )
    if mechanics is not None:
        sums |= _solid_terms(mechanics, state, step)
    totals = global_sum(stepper.domain.mesh.comm, list(sums.values())).tolist()
    return defaultdict(float, zip(sums, totals, strict=True))


def volume_error(before: Sums, after: Sums, phase: str) -> float:
    """Give a step's change of stored volume less its net inflow."""
    names = (f"rock_volume_{phase}", f"fracture_volume_{phase}")
    stored = sum(after[name] - before[name] for name in names) - after[f"neglected_volume_{phase}"]
    return stored - after[f"net_inflow_{phase}"]


def energy_terms(before: Sums, after: Sums) -> list[float]:
    """Give a step's terms, whose sum is at most 0 in theory."""
    terms = [after[name] - before[name] for name in ENERGIES] + [-after["neglected_energy"]]
    return terms + [after[name] for name in DISSIPATIONS] + [-after[name] for name in WORKS]


def _per_phase(name: str, values: Floats) -> dict[str, float]:
    return {f"{name}_{of}": float(value) for of, value in zip(PHASE_NAMES, values, strict=False)}


def _fluid_content(flow: Flow, state: FlowState) -> dict[str, float]:
    """Damaged layers count as rock."""
    network, medium, heads = flow.network, flow.medium, flow.fluids.heads
    fluids = flow.fluids.own.state(state.unknowns)
    pushing, pores = flow.fluids.pushing(fluids), medium.volumes + state.expansion
    volumes = pores * fluids.contents
    capillary = np.where(medium.is_linearised, medium.volumes, pores) @ pushing.energy
    rock = volumes @ medium.is_rock
    gravity = (volumes * heads[:, : network.owned]).sum()
    if medium.layer_volumes.any():
        layers = medium.layer_volumes * (network.walls.targets < network.owned)
        contents, energy = flow.fluids.layers(state.wall_capillary)
        rock += contents @ layers
        gravity += (layers * contents * heads[:, network.walls.targets]).sum()
        capillary += layers @ energy
    return {
        **_per_phase("rock_volume", rock),
        **_per_phase("fracture_volume", volumes @ ~medium.is_rock),
        "pore_energy": float(medium.compliances @ (state.unknowns[0] - pushing.deficit) ** 2 / 2),
        "capillary_energy": float(capillary),
        "gravity_energy": float(gravity),
    }


def _fluid_exchange(flow: Flow, balance: Balance, length: float) -> dict[str, float]:
    network, heads, step = flow.network, flow.fluids.heads, balance.problem.step
    links, walls, own, outer = network.links, network.walls, slice(network.owned), network.outer
    potentials = balance.nodes.pressure + balance.nodes.excess + heads
    entering, sources, inflows = -balance.fluxes[:, outer], balance.sources, step.supply.inflows
    through = balance.walls.from_rock[0] * balance.wall_drops
    through -= balance.walls.stored[0] * balance.walls.offsets[0]
    viscous = ((balance.fluxes * balance.drops[0]) @ (links.origins < network.owned)).sum()
    viscous += (through @ (walls.targets < network.owned)).sum()
    boundary = (entering * potentials[:, links.targets[outer]]).sum()
    boundary += (inflows * potentials[:, own]).sum()

    # The linearised model conserves its own accumulation, which is not quite porosity * saturation.
    change = balance.fluids.contents - step.old_contents
    neglected = change * (step.old.expansion * flow.medium.is_linearised)
    rates = np.hstack([entering, sources, inflows])
    return {
        **_per_phase("net_inflow", length * rates.sum(axis=1)),
        **_per_phase("exchanged_volume", length * np.abs(rates).sum(axis=1)),
        **_per_phase("neglected_volume", neglected.sum(axis=1)),
        "neglected_energy": float((neglected * heads[:, own]).sum()),
        "viscous_dissipation": float(length * viscous),
        "source_work": float(length * (sources * potentials[:, own]).sum()),
        "boundary_work": float(length * boundary),
    }


def _solid_terms(mechanics: Mechanics, state: State, step: TimeStep | None) -> dict[str, float]:
    """The pre-stress counts as a load, and so does a pressure that is prescribed."""
    new = state.deformation
    assert new is not None
    elastic = mechanics.stiffness.elastic_forces(new.unknowns)
    terms = {"elastic_energy": float(elastic @ new.unknowns / 2)}
    if step is None or step.loading is None or (old := step.old.deformation) is None:
        return terms
    fluid, held = mechanics.fluid_forces(state.pressure), mechanics.stiffness.prescribed
    loads = step.loading.forces + (state.flow is None) * fluid
    loads[held] += (elastic - step.loading.forces - fluid)[held]  # the reactions
    dissipation = mechanics.law.dissipation(new.contact.traction, mechanics.gap(new, old))
    return terms | {
        "friction_dissipation": float(mechanics.areas @ dissipation),
        "load_work": float(loads @ (new.unknowns - old.unknowns)),
    }
