"""The analytic derivatives of the flow's residual, by its unknowns and by what mechanics gives."""

from functools import partial

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._flow.equations import Balance, FlowEquations
from pmfrac._flow.walls import CELL_SATURATION, FACE_SATURATION


class FlowJacobian:
    """Each term's derivatives are computed once, and `pattern` says which rows they go to."""

    def __init__(self, equations: FlowEquations) -> None:
        self._equations = equations
        self.network, self.phases = equations.network, equations.medium.phases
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
        """Give the derivatives (phases, unknowns, places) of all the terms."""
        equations, walls = self._equations, balance.walls
        of_walls = partial(self._of_walls, balance)
        parts = (
            self._of_nodes(balance),
            self._of_links(balance),
            of_walls(walls.from_rock[1:]),
            of_walls(walls.from_rock[1:] - walls.stored[1:]),
            equations.wall_nodes.derivatives(
                walls, of_walls, balance.capillary_slope, equations.wall_conductance
            ),
        )
        return np.concatenate(
            [part.reshape(self.phases, self.phases, -1) for part in parts], axis=2
        )

    def residual_change(self, balance: Balance, volumes: Floats, anchor: Floats) -> Floats:
        """Differentiate the residual along changes of `set_problem`'s volumes and anchor."""
        equations, network, links = self._equations, self.network, self.network.links
        swelling, shift = np.zeros((2, network.owned))
        swelling[network.coupled], shift[network.coupled] = volumes, anchor
        change = balance.fluids.saturations * (
            (swelling - equations.storage * shift) * equations.inverse_step
        )
        boundary = np.zeros((1, network.size - network.numbering.size))
        growth = network.extend((equations.growth * swelling)[None], boundary)[0]
        widening = equations.resistance_shares[0] * growth[links.origins]
        widening += equations.resistance_shares[1] * growth[links.targets]
        for phase, row in enumerate(change):
            row += equations.leaving @ (balance.fluxes[phase] * widening)
        return np.asarray(change)

    def _of_nodes(self, balance: Balance) -> Floats:
        equations, fluids = self._equations, balance.fluids
        derivatives = np.empty((self.phases, self.phases, self.network.owned))
        storage = (equations.medium.compliances + equations.storage) * equations.inverse_step
        derivatives[:, 0] = fluids.saturations * storage
        if self.phases == 2:
            volumes = equations.base_volumes + balance.state.expansion - equations.old.expansion
            wetting = volumes * equations.inverse_step
            if equations.production.any():
                (water, gas), (water_slope, gas_slope) = fluids.mobility, fluids.mobility_slope
                wetting += (
                    equations.production
                    * (water_slope * gas - water * gas_slope)
                    / (water + gas) ** 2
                )
            derivatives[:, 1] = derivatives[:, 0] * balance.equivalent_slope + [wetting, -wetting]
        return derivatives

    def _of_links(self, balance: Balance) -> Floats:
        mobilities = self._equations.link_mobilities
        derivatives = np.zeros((self.phases, self.phases, *mobilities.columns.shape))
        derivatives[:, 0] = balance.link_mobility[:, None] * _column_weights(
            self._equations.weights
        )
        if self.phases == 2:
            derivatives[0, 1] = -derivatives[0, 0] * balance.capillary_slope[mobilities.columns]
            mobilities.add_derivatives(
                derivatives[:, 1], balance.mobility, balance.mobility_slope, balance.drives
            )
        return derivatives

    def _of_walls(self, balance: Balance, by_inputs: Floats) -> Floats:
        """Turn derivatives (inputs, rows, walls) into (rows, unknowns, columns, walls)."""
        by_pressures = by_inputs[: self.phases, :, None] * _column_weights(
            self._equations.wall_weights
        )
        derivatives = np.empty((self.phases, *by_pressures.shape[1:]))
        derivatives[:, 0] = by_pressures.sum(axis=0)
        if self.phases == 2:
            derivatives[:, 1] = -by_pressures[0] * balance.capillary_slope[self._wall_columns]
            derivatives[:, 1, 0] += by_inputs[CELL_SATURATION]
            derivatives[:, 1, 1] += by_inputs[FACE_SATURATION]
        return derivatives


def _column_weights(weights: Floats) -> Floats:
    """Differentiate a drive by the pressures at its origin and on its stencil."""
    return np.vstack([weights.sum(axis=0), -weights])
