"""The analytic derivatives of the flow's residual, by its unknowns and by what mechanics gives."""

from functools import partial

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._flow.equations import FlowEquations
from pmfrac._flow.state import Balance


class FlowJacobian:
    """Each term's derivatives are computed once, and `pattern` says which rows they go to."""

    def __init__(self, equations: FlowEquations) -> None:
        self._equations = equations
        self.network, self.count = equations.network, len(equations.fluids.quantities)
        self._wall_columns = np.vstack([self.network.walls.origins, self.network.walls.stencils])

    def pattern(self) -> tuple[Indices, Indices, Floats, Indices]:
        """List (row, column, sign, place in `derivatives`) for each entry, in nodes."""
        links, walls, own = self.network.links, self.network.walls, self._equations.wall_nodes
        nodes = np.arange(self.network.owned)
        terms = (
            (nodes[None], [(nodes, 1.0)]),
            (
                self._equations.link_mobilities.columns,
                [(links.origins, 1.0), (links.targets, -1.0)],
            ),
            (self._wall_columns, [(walls.origins, 1.0)]),
            (self._wall_columns, [(walls.targets, -1.0)]),
            (np.vstack([self._wall_columns[:, own.walls], own.nodes]), [(own.nodes, 1.0)]),
        )
        entries, start = [], 0
        for columns, receivers in terms:
            places = start + np.arange(columns.size).reshape(columns.shape)
            entries += [
                np.broadcast_arrays(rows, columns, sign, places) for rows, sign in receivers
            ]
            start += columns.size
        rows, columns, signs, places = (
            np.concatenate(part, axis=None) for part in zip(*entries, strict=True)
        )
        return rows, columns, signs, places

    def derivatives(self, balance: Balance) -> Floats:
        """Give the derivatives (quantities, unknowns, places) of all the terms."""
        walls, of_walls = balance.walls, partial(self._of_walls, balance)
        parts = (
            self._of_nodes(balance),
            self._of_links(balance),
            of_walls(walls.from_rock[1:]),
            of_walls(walls.from_rock[1:] - walls.stored[1:]),
            self._equations.wall_nodes.derivatives(balance, of_walls),
        )
        return np.concatenate([part.reshape(self.count, self.count, -1) for part in parts], axis=2)

    def residual_change(
        self, balance: Balance, volumes: Floats, anchor: Floats, openings: Floats
    ) -> Floats:
        """Differentiate the residual along changes of these fields of its `Pores`."""
        equations, problem, along = self._equations, balance.problem, self.network.along
        swelling = equations.spread(volumes - problem.pores.storage * anchor)
        change = balance.displaced * (swelling * problem.step.inverse_step)
        weights = equations.conductivity.weight_changes(problem.along, openings)
        drives = np.einsum("wl,wql->ql", weights, balance.drops[..., along])
        for row, fluxes in zip(change, balance.link_mobility[:, along] * drives, strict=True):
            row += equations.leaving_along @ fluxes
        return np.asarray(change)

    def _of_nodes(self, balance: Balance) -> Floats:
        equations, fluids, step = self._equations, balance.fluids, balance.problem.step
        storage = equations.medium.compliances + balance.problem.storage
        derivatives = (balance.displaced * storage)[:, None] * balance.pushing.slopes
        derivatives += fluids.content_slopes * equations.holding(balance)
        derivatives *= step.inverse_step
        if step.supply.production.any():
            total = fluids.mobility.sum(axis=0)
            others = (fluids.mobility / total)[:, None] * fluids.mobility_slopes.sum(axis=0)
            derivatives += step.supply.production * (fluids.mobility_slopes - others) / total
        return np.asarray(derivatives)

    def _of_links(self, balance: Balance) -> Floats:
        mobilities, nodes = self._equations.link_mobilities, balance.nodes
        derivatives = np.empty((self.count, self.count, *mobilities.columns.shape))
        weights = _column_weights(balance.problem.weights)
        derivatives[:, 0] = balance.link_mobility[:, None] * weights
        derivatives[:, 1:] = derivatives[:, :1] * nodes.offset_slopes.take(mobilities.columns, 2)
        for unknown, slopes in enumerate(nodes.mobility_slopes.swapaxes(0, 1)):
            if slopes.any():
                mobilities.add_derivatives(
                    derivatives[:, unknown], nodes.mobility, slopes, balance.drives
                )
        return derivatives

    def _of_walls(self, balance: Balance, by_inputs: Floats) -> Floats:
        """Turn derivatives (inputs, rows, walls) into (rows, unknowns, columns, walls)."""
        count, weights = self.count, _column_weights(self._equations.wall_weights)
        by_pressures = by_inputs[:count, :, None] * weights
        slopes = balance.nodes.offset_slopes.take(self._wall_columns, 2)
        derivatives = np.empty((count, *by_pressures.shape[1:]))
        derivatives[:, 0] = by_pressures.sum(axis=0)
        derivatives[:, 1:] = np.einsum("qrcw,qucw->rucw", by_pressures, slopes)
        derivatives[:, 1:, 0] += by_inputs[count : 2 * count - 1].swapaxes(0, 1)
        derivatives[:, 1:, 1] += by_inputs[2 * count - 1 :].swapaxes(0, 1)
        return derivatives


def _column_weights(weights: Floats) -> Floats:
    """Differentiate a drive by the pressures at its origin and on its stencil."""
    return np.vstack([weights.sum(axis=0), -weights])
