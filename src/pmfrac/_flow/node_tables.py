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
    pressures, excess, *laws = _parts(rows[:, :nodes], count)
    pressures[:] = pressure
    np.add(state.offsets, remainder, out=excess)
    laws[0][:], laws[1][:], laws[2][:] = state.offset_slopes, state.mobility, state.mobility_slopes
    return rows


def _parts(rows: Floats, count: int) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Give views in the order of a `NodeTable`'s fields."""
    middle, width = 1 + count**2, rows.shape[1]
    return (
        rows[0],
        rows[1 : 1 + count],
        rows[1 + count : middle].reshape(count, count - 1, width),
        rows[middle : middle + count],
        rows[middle + count :].reshape(count, count, width),
    )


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
    parts, densities = _parts(rows, count), None
    if fluids.is_compressible:
        densities = fluids.table(parts[0] + parts[1], warmth.temperature if warmth else None)
    return NodeTable(*parts, densities)
