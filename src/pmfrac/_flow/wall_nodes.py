"""The equations of the walls' own nodes, which only HFV has.

A cell's other fluxes need the pressures on its wall. So the wall has a node, whose two equations
copy the local solution: the pressure of a phase that is present, and the saturation.
"""

from collections.abc import Callable

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow.medium import PorousMedium
from pmfrac._flow.network import Network
from pmfrac._flow.walls import WallFlow


class WallNodes:
    """Those that this rank owns."""

    def __init__(self, network: Network, medium: PorousMedium) -> None:
        self.walls = np.flatnonzero(
            (network.wall_nodes >= 0) & (network.wall_nodes < network.owned)
        )
        self.nodes, self.faces = network.wall_nodes[self.walls], network.walls.targets[self.walls]
        self._phases = medium.phases
        # With the wall's conductance, these scale both equations as rates.
        pressures = [np.ones(len(self.walls))]
        if medium.walls is not None:
            pressures.append(-medium.walls.rock_entry[1, self.walls])
        self._scales = np.array(pressures) / medium.viscosities[0]

    def residual(
        self, flow: WallFlow, offsets: Floats, saturation: Floats, conductance: Floats
    ) -> Floats:
        """Give the rows (phases, nodes); `offsets` are the nodes' potentials over the faces'."""
        values = [(offsets * self._leads(flow)[:, self.walls]).sum(axis=0), saturation[self.nodes]]
        errors = values[: self._phases] - self._copied(flow)[0][:, self.walls]
        return _as_phase_rows(errors * self._scales * conductance[self.walls])

    def derivatives(
        self,
        flow: WallFlow,
        by_unknowns: Callable[[Floats], Floats],
        capillary_slope: Floats,
        conductance: Floats,
    ) -> Floats:
        """Give (phases, unknowns, columns, nodes): the wall's columns, then the node itself."""
        if len(self.walls) == 0:
            return np.empty((self._phases, self._phases, 0))
        derivatives = -by_unknowns(self._copied(flow)[1:])[..., self.walls]
        derivatives = np.concatenate([derivatives, np.zeros_like(derivatives[:, :, :1])], axis=2)
        for column, nodes, sign in ((-1, self.nodes, 1.0), (1, self.faces, -1.0)):
            derivatives[0, 0, column] += sign
            if self._phases == 2:
                derivatives[0, 1, column] -= (
                    sign * flow.has_water[self.walls] * capillary_slope[nodes]
                )
        if self._phases == 2:
            derivatives[1, 1, -1] = 1.0
        return _as_phase_rows(derivatives * (self._scales * conductance[self.walls])[:, None, None])

    def _leads(self, flow: WallFlow) -> Floats:
        return np.array([flow.has_water, ~flow.has_water][: self._phases])

    def _copied(self, flow: WallFlow) -> Floats:
        offsets = (flow.offsets * self._leads(flow)).sum(axis=1)
        return np.stack([offsets, flow.rock_saturation][: self._phases], axis=1)


def _as_phase_rows(rows: Floats) -> Floats:
    """Store two equations so that the solver, which takes the sum and the first row, gets them."""
    return rows if len(rows) == 1 else np.array([rows[1], rows[0] - rows[1]])
