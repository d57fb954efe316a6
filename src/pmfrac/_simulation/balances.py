"""Each phase's mass balance, and the energy balance of the paper's theorem 4.2.

An amount is a mass over its fluid's reference density: for a constant density, the volume.
"""

from collections import defaultdict

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State, TimeStep
from pmfrac._flow import compression
from pmfrac._flow.conditions import PHASE_NAMES
from pmfrac._flow.laws.density import DENSITY, ENTHALPY
from pmfrac._flow.model import Flow
from pmfrac._flow.state import Balance, FlowState
from pmfrac._mechanics.model import Mechanics
from pmfrac._parallel.collective import global_sum
from pmfrac._simulation.fault_terms import FAULT_DISSIPATIONS, fault_dissipations, fault_energy
from pmfrac._simulation.heat_balances import heat_terms

#: Sums over all ranks, by name. One that is absent is 0.
Sums = defaultdict[str, float]

ENERGIES = (
    "elastic_energy",
    "pore_energy",
    "capillary_energy",
    "gravity_energy",
    "fluid_energy",
    "fault_energy",
)
DISSIPATIONS = ("viscous_dissipation", *FAULT_DISSIPATIONS)
WORKS = ("load_work", "source_work", "boundary_work")


def measure(
    stepper: Stepper, state: State, step: TimeStep | None = None, elastic: Floats | None = None
) -> Sums:
    """Sum what a state holds, and what was exchanged in the step that led to it.

    `elastic` are its elastic forces, if they are at hand.
    """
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
        sums |= _solid_terms(mechanics, state, step, elastic)
    if stepper.heat is not None:
        sums |= heat_terms(stepper, stepper.heat, state, step)
    totals = global_sum(stepper.domain.mesh.comm, list(sums.values())).tolist()
    return defaultdict(float, zip(sums, totals, strict=True))


def amount_error(before: Sums, after: Sums, phase: str) -> float:
    """Give a step's change of the stored amount less its net inflow."""
    names = (f"rock_amount_{phase}", f"fracture_amount_{phase}")
    stored = sum(after[name] - before[name] for name in names) - after[f"neglected_amount_{phase}"]
    return stored - after[f"net_amount_{phase}"]


def energy_terms(before: Sums, after: Sums) -> list[float]:
    """Give a step's terms, whose sum is at most 0 in theory."""
    terms = [after[name] - before[name] for name in ENERGIES] + [-after["neglected_energy"]]
    terms.append(-after["thermal_work"])
    return terms + [after[name] for name in DISSIPATIONS] + [-after[name] for name in WORKS]


def _per_phase(name: str, values: Floats) -> dict[str, float]:
    return {f"{name}_{of}": float(value) for of, value in zip(PHASE_NAMES, values, strict=False)}


def _fluid_content(flow: Flow, state: FlowState) -> dict[str, float]:
    """Damaged layers count as rock."""
    network, medium, heads = flow.network, flow.medium, flow.fluids.heads
    fluids = flow.fluids.own.state(state.unknowns)
    pushing, pores = flow.fluids.pushing(fluids), medium.volumes + state.expansion
    densities, free_energies = _compression(
        flow, state.unknowns[0] + fluids.offsets, state.temperature
    )
    capillary = np.where(medium.is_linearised, medium.volumes, pores) @ pushing.energy
    # The volumes of the phases in the rock, and in the fractures, by the node that they follow.
    fracture = pores * fluids.contents * ~medium.is_rock
    rock = pores * fluids.contents * medium.is_rock
    if medium.layer_volumes.any():
        mine = network.walls.targets < network.owned
        contents, energy = flow.fluids.layers(state.wall_capillary)
        np.add.at(rock.T, network.walls.targets[mine], (medium.layer_volumes * contents).T[mine])
        capillary += (medium.layer_volumes * mine) @ energy
    volumes = rock + fracture
    return {
        **_per_phase("rock_volume", rock.sum(axis=1)),
        **_per_phase("fracture_volume", fracture.sum(axis=1)),
        **_per_phase("rock_amount", (rock * densities).sum(axis=1)),
        **_per_phase("fracture_amount", (fracture * densities).sum(axis=1)),
        "pore_energy": float(medium.compliances @ (state.unknowns[0] - pushing.deficit) ** 2 / 2),
        "capillary_energy": float(capillary),
        "gravity_energy": float((volumes * densities * heads[:, : network.owned]).sum()),
        "fluid_energy": float((volumes * free_energies).sum()),
    }


def _compression(
    flow: Flow, pressures: Floats, temperature: Floats | None
) -> tuple[Floats | float, Floats | float]:
    """Give the phases' relative densities, and their free energies for a unit of volume."""
    if not flow.fluids.is_compressible:
        return 1.0, 0.0
    table = flow.fluids.table(pressures, temperature)
    return table[DENSITY], compression.free_energy(table)


def _fluid_exchange(flow: Flow, balance: Balance, length: float) -> dict[str, float]:
    network, heads, step = flow.network, flow.fluids.heads, balance.problem.step
    links, own, outer = network.links, slice(network.owned), network.outer
    table, ends = balance.nodes.densities, links.targets[outer]
    potentials = balance.nodes.pressure + balance.nodes.excess if table is None else table[ENTHALPY]
    potentials = potentials + heads
    entering, sources, inflows = -balance.fluxes[:, outer], balance.sources, balance.inflows
    boundary = (entering * potentials[:, ends]).sum() + (inflows * potentials[:, own]).sum()
    amounts = volumes = np.hstack([entering, sources, inflows])

    # The linearised model conserves its own accumulation, which is not quite porosity * contents.
    swelling = step.old.expansion * flow.medium.is_linearised
    neglected = (balance.contents - step.old_contents) * swelling
    neglected_energy = (neglected * heads[:, own]).sum()
    if table is not None and step.old_densities is not None:
        densities, old = table[DENSITY], step.old_densities.table
        volumes = amounts / np.hstack([densities[:, ends], densities[:, own], densities[:, own]])
        gain = balance.fluids.contents * compression.free_energy(table[..., own])
        gain = gain - step.old_contents / old[DENSITY] * compression.free_energy(old)
        neglected_energy += (gain * swelling).sum()
    return {
        **_per_phase("net_inflow", length * volumes.sum(axis=1)),
        **_per_phase("exchanged_volume", length * np.abs(volumes).sum(axis=1)),
        **_per_phase("net_amount", length * amounts.sum(axis=1)),
        **_per_phase("exchanged_amount", length * np.abs(amounts).sum(axis=1)),
        **_per_phase("neglected_amount", neglected.sum(axis=1)),
        "neglected_energy": float(neglected_energy),
        "viscous_dissipation": float(length * _dissipation(flow, balance)),
        "source_work": float(length * (sources * potentials[:, own]).sum()),
        "boundary_work": float(length * boundary),
    }


def _dissipation(flow: Flow, balance: Balance) -> float:
    """Give the rate at which the flow dissipates energy on this rank."""
    network, table = flow.network, balance.nodes.densities
    links, walls = network.links, network.walls
    along, (through, filling) = balance.fluxes, balance.wall_fluxes
    if table is not None:
        # Pressures do work on volumes.
        along = along * compression.mean_volumes(table, links)
        through = through * compression.mean_volumes(table, walls)
        step, layers = balance.problem.step, flow.fluids.layers
        filling = layers(balance.state.wall_capillary)[0] - layers(step.old.wall_capillary)[0]
        filling *= flow.medium.layer_volumes * step.inverse_step
    at_walls = through * balance.wall_drops - filling * balance.walls.offsets[0]
    in_links = (along * balance.drops[0]) @ (links.origins < network.owned)
    return float(in_links.sum() + (at_walls @ (walls.targets < network.owned)).sum())


def _solid_terms(
    mechanics: Mechanics, state: State, step: TimeStep | None, elastic: Floats | None
) -> dict[str, float]:
    """The pre-stress counts as a load, and so does a pressure that is prescribed."""
    new = state.deformation
    assert new is not None
    elastic = mechanics.stiffness.elastic_forces(new.unknowns) if elastic is None else elastic
    terms = {"elastic_energy": float(elastic @ new.unknowns / 2)}
    terms["fault_energy"] = fault_energy(mechanics, new)
    if step is None or step.loading is None or (old := step.old.deformation) is None:
        return terms
    fluid, held = mechanics.fluid_forces(state.pressure), mechanics.stiffness.prescribed
    loads = step.loading.forces + (state.flow is None) * fluid
    loads[held] += (elastic - step.loading.forces - fluid)[held]  # the reactions
    terms |= fault_dissipations(mechanics, step, state)
    return terms | {"load_work": float(loads @ (new.unknowns - old.unknowns))}
