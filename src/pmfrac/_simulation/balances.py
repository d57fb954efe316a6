"""Each phase's volume balance, and the energy balance of the paper's theorem 4.2.

All sums here are over this rank only.
"""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow.conditions import PHASE_NAMES
from pmfrac._flow.equations import Balance, FlowState
from pmfrac._flow.model import Flow
from pmfrac._mechanics.model import Deformation, Mechanics

ENERGIES = ("elastic_energy", "pore_energy", "capillary_energy", "gravity_energy")
DISSIPATIONS = ("viscous_dissipation", "friction_dissipation")
WORKS = ("load_work", "source_work", "boundary_work")


def per_phase(name: str, values: Floats) -> dict[str, float]:
    """Name a value of each phase; a phase that is absent has 0."""
    return {
        f"{name}_{phase}": float(value)
        for phase, value in zip(PHASE_NAMES, [*values, 0, 0], strict=False)
    }


def fluid_content(flow: Flow, state: FlowState) -> dict[str, float]:
    """Sum the volumes and energies that the fluids hold. Damaged layers count as rock."""
    network, medium = flow.network, flow.medium
    fluids = medium.fluids(medium.curves, state.saturation)
    pores = medium.volumes + state.expansion
    volumes = pores * fluids.saturations
    equivalent = state.pressure - medium.pressure_deficit(fluids)[0]
    capillary = np.where(medium.is_linearised, medium.volumes, pores) @ medium.capillary_energy(
        state.saturation
    )
    rock = volumes @ medium.is_rock
    gravity = (volumes * medium.heads[:, : network.owned]).sum()
    if medium.walls is not None and medium.layer_volumes.any():
        layers = medium.layer_volumes * (network.walls.targets < network.owned)
        saturation = medium.walls.layer_curves.saturation(state.wall_capillary)[0]
        stored = layers * np.array([saturation, 1 - saturation])
        rock += stored.sum(axis=1)
        gravity += (stored * medium.heads[:, network.walls.targets]).sum()
        capillary += layers @ medium.walls.layer_curves.energy(saturation)
    return {
        **per_phase("rock_volume", rock),
        **per_phase("fracture_volume", volumes @ ~medium.is_rock),
        "pore_energy": float(medium.compliances @ equivalent**2 / 2),
        "capillary_energy": float(capillary),
        "gravity_energy": float(gravity),
    }


def fluid_exchange(flow: Flow, old: FlowState, balance: Balance, step: float) -> dict[str, float]:
    """Sum what crossed the boundary, came from sources or was dissipated in the last step."""
    network, medium, equations = flow.network, flow.medium, flow.equations
    links, walls, own = network.links, network.walls, slice(network.owned)
    potentials = equations.reference_pressures + balance.increments + medium.heads
    outer = links.targets >= network.numbering.size
    entering, sources, inflows = -balance.fluxes[:, outer], balance.sources, equations.inflows
    drops = equations.potential_drops(balance.increments, links.origins, links.targets)
    wall_drops = equations.potential_drops(balance.increments, walls.origins, walls.targets)
    through = (
        balance.walls.from_rock[0] * wall_drops - balance.walls.stored[0] * balance.walls.offsets[0]
    )
    viscous = ((balance.fluxes * drops) @ (links.origins < network.owned)).sum()
    viscous += (through @ (walls.targets < network.owned)).sum()
    boundary = (entering * potentials[:, links.targets[outer]]).sum() + (
        inflows * potentials[:, own]
    ).sum()

    # The linearised model conserves its own accumulation, which is not quite porosity * saturation.
    change = balance.fluids.saturations - medium.fluids(medium.curves, old.saturation).saturations
    neglected = change * (old.expansion * medium.is_linearised)
    rates = np.hstack([entering, sources, inflows])
    return {
        **per_phase("net_inflow", step * rates.sum(axis=1)),
        **per_phase("exchanged_volume", step * np.abs(rates).sum(axis=1)),
        **per_phase("neglected_volume", neglected.sum(axis=1)),
        "neglected_energy": float((neglected * medium.heads[:, own]).sum()),
        "viscous_dissipation": float(step * viscous),
        "source_work": float(step * (sources * potentials[:, own]).sum()),
        "boundary_work": float(step * boundary),
    }


def solid_terms(
    mechanics: Mechanics, old: Deformation, new: Deformation, pressure_is_load: bool
) -> dict[str, float]:
    """Sum the elastic energy, and the step's friction and work. Pre-stress counts as a load."""
    elastic = mechanics.stiffness.elastic_forces(new.unknowns)
    loads = new.external_forces + pressure_is_load * new.fluid_forces
    held = mechanics.stiffness.prescribed
    loads[held] += (elastic - new.external_forces - new.fluid_forces)[held]  # the reactions
    slip = (mechanics.jump(new) - mechanics.jump(old))[:, 1:]
    return {
        "elastic_energy": float(elastic @ new.unknowns / 2),
        "friction_dissipation": float(
            mechanics.areas @ (new.contact.traction[:, 1:] * slip).sum(axis=1)
        ),
        "load_work": float(loads @ (new.unknowns - old.unknowns)),
    }
