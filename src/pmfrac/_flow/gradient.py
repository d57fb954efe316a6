"""Pressure gradients in the cells, recovered from the fluxes, for sampling between centres."""

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._flow.graph.network import Network
from pmfrac._flow.laws.density import DENSITY
from pmfrac._flow.model import Flow
from pmfrac._flow.state import Balance, FlowState
from pmfrac._mesh import simplex


def resting_gradients(flow: Flow, state: FlowState) -> Floats:
    """Give those before any flux is known: the weight of the fluids that can move in each cell."""
    fluids, nodes = flow.fluids, flow.network.coupled[: len(flow.network.mesh.owned_cells)]
    laws = fluids.own.state(state.unknowns)
    shares = laws.mobility / np.maximum(laws.mobility.sum(axis=0), 1e-300)
    if fluids.is_compressible:
        shares = shares * fluids.table(state.unknowns[0] + laws.offsets, state.temperature)[DENSITY]
    return np.asarray(shares[:, nodes].T @ fluids.weights)


def pressure_gradients(flow: Flow, balance: Balance) -> Floats:
    """Give one gradient for both phases in each of this rank's cells; exact for a linear pressure.

    It fades where a cell's fluxes do not cancel, as at a front, and so adds no overshoot there.
    """
    network, medium, mesh = flow.network, flow.medium, flow.network.mesh
    links, walls, cells = network.links, network.walls, mesh.owned_cells
    nodes = network.coupled[: len(cells)]
    step, mobility = balance.problem.step, np.maximum(balance.nodes.mobility.sum(axis=0), 1e-300)

    # The total flux out through each face of each cell, for unit mobility.
    through = balance.fluxes.sum(axis=0) / np.maximum(balance.link_mobility.sum(axis=0), 1e-300)
    crossings = [
        (links.origins, links.facets, through),
        (links.targets, links.facets, -through),
        (
            walls.origins,
            walls.facets,
            balance.walls.from_rock[0].sum(axis=0) / mobility[walls.origins],
        ),
    ]
    crossings += [
        (inflow.nodes, inflow.facets, -rates.sum(axis=0) / mobility[inflow.nodes])
        for inflow, rates in step.supply.inflow_halves
    ]
    factors = medium.permeability_factors(step.old.expansion) * step.permeability_factors
    potential = recovered_gradients(network, crossings, factors)
    shares = balance.nodes.mobility[:, nodes] / mobility[nodes]
    if balance.nodes.densities is not None:
        shares *= balance.nodes.densities[DENSITY][:, nodes]
    return np.asarray(potential + shares.T @ flow.fluids.weights)


def recovered_gradients(
    network: Network, crossings: list[tuple[Indices, Indices, Floats]], factors: Floats | float
) -> Floats:
    """Give the cells' faded gradients, from (nodes, facets, the fluxes out through those).

    `factors` scale the cells' tensors.
    """
    mesh, cells = network.mesh, network.mesh.owned_cells
    nodes = network.coupled[: len(cells)]
    outflow = np.zeros((network.size, mesh.dimension + 1))
    faces_of = np.full(outflow.shape, -1)
    faces_of[nodes] = mesh.cell_faces[cells]
    for ends, facets, fluxes in crossings:
        chosen, slots = np.nonzero(faces_of[ends] == facets[:, None])
        outflow[ends[chosen], slots] = fluxes[chosen]
    outflow = outflow[nodes]

    corners = mesh.corners(cells)
    middles = corners[:, simplex.facet_corners(mesh.dimension)].mean(axis=2)
    planar = outflow / np.maximum(mesh.sweep(middles), 1e-300) * (mesh.sweep(middles) > 0)
    velocity = np.einsum("cf,cfx->cx", planar, middles - corners.mean(axis=1, keepdims=True))
    velocity /= (simplex.measures(corners) * factors)[:, None]
    potential = -np.linalg.solve(network.media.rock.elements.tensors[cells], velocity[..., None])[
        ..., 0
    ]
    fading = 1 - np.abs(outflow.sum(axis=1)) / np.maximum(np.abs(outflow).sum(axis=1), 1e-300)
    return np.asarray(fading[:, None] * potential)
