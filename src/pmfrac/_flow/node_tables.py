"""The unknowns' updates, and the table of what the fluxes need on all local nodes."""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._compiled import Matrix, Vector, kernel
from pmfrac._flow.fluids.interface import Fluids, FluidState, NodeTable
from pmfrac._flow.state import Warmth


@kernel
def added(unknowns: Matrix, remainder: Vector, change: Matrix) -> tuple[Floats, Floats]:
    """Add a change to the unknowns, and keep the digits that the pressure cannot hold."""
    new, left = np.empty(unknowns.shape), np.empty(len(remainder))
    for node in range(len(remainder)):
        rise = remainder[node] + change[0, node]
        new[0, node] = unknowns[0, node] + rise
        left[node] = rise - (new[0, node] - unknowns[0, node])
    for further in range(1, len(unknowns)):
        for node in range(len(remainder)):
            value = unknowns[further, node] + change[further, node]
            new[further, node] = 0.0 if value < 0 else 1.0 if value > 1 else value
    return new, left


def columns(pressure: Floats, remainder: Floats | float, state: FluidState, width: int) -> Floats:
    """Stack what `node_table` takes apart, in the first of so many columns."""
    count, nodes = state.offsets.shape
    rows = np.empty((1 + (2 * count + 1) * count, width))
    blocks = rows[1:].reshape(2 * count + 1, count, width)[..., :nodes]
    rows[0, :nodes], blocks[1] = pressure, state.mobility
    np.add(state.offsets, remainder, out=blocks[0])
    blocks[2 : count + 1] = state.offset_slopes.swapaxes(0, 1)
    blocks[count + 1 :] = state.mobility_slopes.swapaxes(0, 1)
    return rows


def node_table(
    fluids: Fluids,
    own: tuple[Floats, Floats | float, FluidState],
    boundary: Floats,
    warmth: Warmth | None,
) -> NodeTable:
    """Take this rank's pressures, their remainders and their laws (collective)."""
    count, network = len(fluids.quantities), fluids.network
    rows, numbering = columns(*own, network.size), network.numbering
    rows[:, numbering.size :] = boundary
    if numbering.comm.size > 1:
        rows[:, network.owned : numbering.size] = numbering.ghosts(rows[:, : network.owned].T).T
    blocks = rows[1:].reshape(2 * count + 1, count, network.size)
    offset_slopes, mobility_slopes = blocks[2 : count + 1], blocks[count + 1 :]
    densities = None
    if fluids.is_compressible:
        densities = fluids.table(rows[0] + blocks[0], warmth.temperature if warmth else None)
    return NodeTable(
        rows[0],
        blocks[0],
        offset_slopes.swapaxes(0, 1),
        blocks[1],
        mobility_slopes.swapaxes(0, 1),
        densities,
    )
