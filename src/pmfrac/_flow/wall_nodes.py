"""The equations of the walls' own nodes, which only HFV has.

A cell's other fluxes need the pressures on its wall. So the wall has a node, whose equations copy
the local solution: the pressure of a quantity that is present, and the further unknowns.
"""

from collections.abc import Callable

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow.fluids.interface import Fluids, FluidState, NodeTable, WallFlow
from pmfrac._flow.state import Balance


class WallNodes:
    """Those that this rank owns."""

    def __init__(self, fluids: Fluids) -> None:
        network = fluids.network
        self.walls = np.flatnonzero(
            (network.wall_nodes >= 0) & (network.wall_nodes < network.owned)
        )
        self.nodes, self.faces = network.wall_nodes[self.walls], network.walls.targets[self.walls]
        self.can_settle = bool(fluids.further and network.mesh.comm.allreduce(len(self.nodes)))
        # With the wall's conductance, these scale all the equations as rates.
        self._scales = fluids.wall_pressures()[:, self.walls] / fluids.viscosities[0]
        self._unmixing = np.linalg.inv(fluids.mixing)

    def errors(self, flow: WallFlow, table: NodeTable, unknowns: Floats) -> Floats:
        """Give (unknowns, nodes) the nodes' values less the local solution's."""
        nodes, faces = self.nodes, self.faces
        if len(nodes) == 0:
            return unknowns[:, :0]
        # A wall's node lies at its face's, so their heads are the same.
        offsets = table.pressure[nodes] - table.pressure[faces]
        offsets = offsets + (table.excess[:, nodes] - table.excess[:, faces])
        values = np.vstack([(offsets * flow.leads[:, self.walls]).sum(axis=0), unknowns[1:, nodes]])
        return np.asarray(values - _copied(flow)[0][:, self.walls])

    def rows(self, errors: Floats, conductance: Floats) -> Floats:
        """Store errors (unknowns, ..., nodes) so that the solver, which mixes rows, gets them."""
        scaled = np.einsum("u...n,un->u...n", errors, self._scales * conductance[self.walls])
        return np.asarray(np.einsum("qu,u...->q...", self._unmixing, scaled))

    def derivatives(self, balance: Balance, by_unknowns: Callable[[Floats], Floats]) -> Floats:
        """Give (quantities, unknowns, columns, nodes): the wall's columns, then the node itself."""
        count, flow = len(self._unmixing), balance.walls
        if len(self.walls) == 0:
            return np.empty((count, count, 0))
        derivatives = -by_unknowns(_copied(flow)[1:])[..., self.walls]
        derivatives = np.concatenate([derivatives, np.zeros_like(derivatives[:, :, :1])], axis=2)
        leads = flow.leads[:, None, self.walls]
        for column, nodes, sign in ((-1, self.nodes, 1.0), (1, self.faces, -1.0)):
            slopes = (leads * balance.nodes.offset_slopes[..., nodes]).sum(axis=0)
            derivatives[0, 0, column] += sign
            derivatives[0, 1:, column] += sign * slopes
        derivatives[1:, 1:, -1] += np.eye(count - 1)[..., None]
        return self.rows(derivatives, balance.problem.step.wall_conductance)

    def rise(self, flow: WallFlow, before: FluidState, after: FluidState) -> Floats:
        """Give what a change of the further unknowns adds to the pressure that a node copies."""
        rise = (after.offsets - before.offsets)[:, self.nodes]
        return np.asarray((rise * flow.leads[:, self.walls]).sum(axis=0))


def _copied(flow: WallFlow) -> Floats:
    offsets = (flow.offsets * flow.leads).sum(axis=1, keepdims=True)
    return np.concatenate([offsets, flow.rock_unknowns], axis=1)
