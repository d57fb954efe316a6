"""Give a step the permeabilities and the conductivities of a state."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow.equations import FlowEquations
from pmfrac._flow.state import FlowStep


def in_state(
    equations: FlowEquations, step: FlowStep, factors: Floats, fractures: Mapping[str, Floats]
) -> FlowStep:
    """Take the cells' permeability over the resting one, and the halves' state (collective)."""
    network, medium, mesh = equations.network, equations.medium, equations.network.mesh
    own = medium.conductivities(step.old.expansion)
    own[network.coupled[: len(factors)]] *= factors
    nodal = network.extend(own[None], np.ones((1, step.boundary.shape[1])))[0]
    rock_weights, wall_conductance = equations.rock_conductances(nodal)
    # A well on a fracture also touches the rock on both sides.
    sides = network.rock.element_nodes[mesh.faces.cells[: mesh.faces.owned]]
    nodal[network.coupled[len(factors) :]] = nodal[sides].mean(axis=1)
    closed = equations.conductivity.closed(fractures)
    weights = np.append(rock_weights[0], closed.weights[0])
    return replace(
        step,
        rock_weights=rock_weights,
        wall_conductance=wall_conductance,
        controls=equations.wells.reweighed(
            step.controls, nodal, (weights, wall_conductance), step.inverse_step
        ),
        scales=equations.scaler.widened(step.scales, weights),
        permeability_factors=factors,
        fracture_state=fractures,
        closed_conductivities=closed.values.mean(axis=1),
    )
