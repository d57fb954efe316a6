"""The analytic derivatives of the flow's residual, by its unknowns and by what mechanics gives."""

from functools import partial
from typing import Annotated

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._compiled import Array, Cube, IndexMatrix, IndexVector, Matrix, Vector, kernel
from pmfrac._flow.compression import drive_slopes
from pmfrac._flow.equations import FlowEquations
from pmfrac._flow.laws.density import DENSITY, DENSITY_SLOPE
from pmfrac._flow.state import Balance
from pmfrac._flow.wells.terms import NEAR

_Derivatives = Annotated[Floats, Array(np.float64, 4)]
_NOTHING = np.empty((0, 0, 0))


class FlowJacobian:
    """Each term's derivatives are computed once, and `pattern` says which rows they go to."""

    def __init__(self, equations: FlowEquations) -> None:
        self._equations = equations
        self.network, self.count = equations.network, len(equations.fluids.quantities)
        self._wall_columns = np.vstack([self.network.walls.origins, self.network.walls.stencils])
        self._plain_wall_slopes = drive_slopes(equations.wall_weights, None)

    def pattern(self) -> tuple[Indices, Indices, Floats, Indices]:
        """List (row, column, sign, place in `derivatives`) for each entry, in nodes.

        Rows are local. Columns are global, and -1 stands for a node on the boundary.
        """
        links, walls, own = self.network.links, self.network.walls, self._equations.wall_nodes
        nodes = np.arange(self.network.owned)
        terms = (
            (nodes[None], [(nodes, 1.0)]),
            (
                self._equations.link_fluxes.columns,
                [(links.origins, 1.0), (links.targets, -1.0)],
            ),
            (self._wall_columns, [(walls.origins, 1.0)]),
            (self._wall_columns, [(walls.targets, -1.0)]),
            (np.vstack([self._wall_columns[:, own.walls], own.nodes]), [(own.nodes, 1.0)]),
        )
        entries, start, numbering = [], 0, self.network.numbering
        everywhere = np.append(
            numbering.global_indices, np.full(self.network.size - numbering.size, -1)
        )
        tied_rows, tied_columns = self._equations.wells.shared_pattern()
        in_global = [(everywhere[columns], receivers) for columns, receivers in terms]
        for columns, receivers in [*in_global, (tied_columns[None], [(tied_rows, 1.0)])]:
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
            self._of_wall_flux(balance, walls.from_rock),
            self._of_wall_flux(balance, walls.from_rock - walls.stored),
            self._equations.wall_nodes.derivatives(balance, of_walls),
            self._equations.wells.shared_derivatives(balance.wells),
        )
        return np.concatenate([part.reshape(self.count, self.count, -1) for part in parts], axis=2)

    def flux_slopes(self, balance: Balance) -> Floats:
        """Give (quantities, columns, links and then walls) the fluxes' slopes by the pressures."""
        parts = self._of_links(balance), self._of_wall_flux(balance, balance.walls.from_rock)
        return np.concatenate([part[:, 0] for part in parts], axis=2)

    def total_flux_change(self, balance: Balance, change: Floats) -> Floats:
        """Differentiate all that each link carries along a change of the unknowns (collective)."""
        local = self.network.extend(change, np.zeros((1, 1)))
        return _contracted(self._of_links(balance), self._equations.link_fluxes.columns, local)

    def residual_change(
        self, balance: Balance, volumes: Floats, anchor: Floats, openings: Floats
    ) -> Floats:
        """Differentiate the residual along changes of these fields of its `Pores`."""
        equations, problem, links = self._equations, balance.problem, self.network.links
        swelling: Floats = volumes - problem.pores.storage * anchor
        change = _residual_change(
            self.network.coupled,
            swelling * problem.step.inverse_step,
            balance.displaced,
            links.origins,
            links.targets,
            equations.conductivity.weight_changes(problem.along, openings),
            balance.drops,
            balance.link_mobility,
        )
        if balance.wells:
            change -= equations.wells.rate_change(balance.wells, problem.along, openings)
        if (densities := problem.step.old_densities) is not None:
            change *= densities.row_scales
        return np.asarray(change)

    def _of_nodes(self, balance: Balance) -> Floats:
        equations, fluids, step = self._equations, balance.fluids, balance.problem.step
        holding, table = equations.storage.holding(balance), balance.nodes.densities
        derivatives = _of_storage(
            equations.medium.compliances + balance.problem.storage,
            holding,
            balance.displaced,
            balance.pushing.slopes,
            fluids.content_slopes,
            _NOTHING if table is None else table,
            step.inverse_step,
        )
        if table is not None:
            given = step.supply.sources + step.supply.inflows
            if balance.is_iterate and step.supply.size:
                # A volume that enters holds more mass at a higher pressure.
                given *= (given < 0) | (np.abs(balance.residual).sum(axis=0) < NEAR * given)
            volumes = fluids.contents * (holding * step.inverse_step) - given
            by_pressure = table[DENSITY_SLOPE, :, : len(holding)] * volumes
            derivatives[:, 0] += by_pressure
            derivatives[:, 1:] += by_pressure[:, None] * fluids.offset_slopes
        equations.wells.add_slopes(derivatives, balance.wells)
        return np.asarray(derivatives)

    def _of_links(self, balance: Balance) -> Floats:
        means = None if balance.compression is None else balance.compression.links
        flows = balance.drives, balance.link_mobility, balance.fluxes
        slopes = drive_slopes(balance.problem.weights, means)
        derivatives = self._equations.link_fluxes.derivatives(slopes, flows, balance.nodes, means)
        if (diffusion := balance.problem.diffusion) is not None:
            evening = balance.fluids.content_slopes * diffusion
            derivatives[:, :, 0, self.network.along] += evening
            derivatives[:, :, 1, self.network.along] -= evening
        return derivatives

    def _of_wall_flux(self, balance: Balance, stacked: Floats) -> Floats:
        """Differentiate one of the walls' flows, as it is conserved."""
        derivatives = self._of_walls(balance, stacked[1:])
        if balance.compression is None:
            return derivatives
        fluidity = balance.compression.walls.fluidity
        derivatives *= fluidity[0][:, None, None]
        by_pressure = (stacked[0] * fluidity[1:]).swapaxes(0, 1)[:, None]
        slopes = balance.nodes.offset_slopes.take(self._wall_columns[:2], 2)
        derivatives[:, :, :2] += np.hstack([by_pressure, by_pressure * slopes])
        return derivatives

    def _of_layers(self, balance: Balance) -> Floats:
        """Differentiate the layers' `stored` by each phase's pressures in the cell and the face."""
        compression, table = balance.compression, balance.nodes.densities
        assert compression is not None and compression.layers is not None and table is not None
        stored, fluidity, layers = (
            balance.walls.stored[0],
            compression.walls.fluidity,
            compression.layers,
        )
        slopes = -stored * fluidity[1:] / fluidity[0]
        rate = self._equations.medium.layer_volumes * balance.problem.step.inverse_step
        density, slope = table[[DENSITY, DENSITY_SLOPE]][..., self.network.walls.targets]
        slopes[1] += (stored + rate * layers.factors * layers.neutral) * slope / density
        return np.asarray(slopes.swapaxes(0, 1))

    def _of_walls(self, balance: Balance, by_inputs: Floats) -> Floats:
        """Turn derivatives (inputs, rows, walls) into (rows, unknowns, columns, walls)."""
        slopes, layers = self._plain_wall_slopes, _NOTHING
        if (compression := balance.compression) is not None:
            slopes = drive_slopes(self._equations.wall_weights, compression.walls)
            layers = _NOTHING if compression.layers is None else self._of_layers(balance)
        return _of_walls(by_inputs, slopes, layers, self._wall_columns, balance.nodes.offset_slopes)


@kernel
def _contracted(derivatives: _Derivatives, columns: IndexMatrix, change: Matrix) -> Floats:
    total = np.zeros(columns.shape[1])
    for own in range(len(derivatives)):
        for unknown in range(len(change)):
            for place in range(len(columns)):
                for link in range(len(total)):
                    moved = change[unknown, np.uint64(columns[place, link])]
                    total[link] += derivatives[own, unknown, place, link] * moved
    return total


@kernel
def _residual_change(
    coupled: IndexVector,
    swelling: Vector,
    displaced: Matrix,
    origins: IndexVector,
    targets: IndexVector,
    weights: Matrix,
    drops: Cube,
    mobility: Matrix,
) -> Floats:
    """The `coupled` nodes swell at these rates, and the last links gain these `weights`."""
    change, first = np.zeros(displaced.shape), len(origins) - weights.shape[1]
    for own in range(len(change)):
        for link in range(first, len(origins)):
            drive = 0.0
            for place in range(len(weights)):
                drive += weights[place, link - first] * drops[place, own, link]
            flux = mobility[own, link] * drive
            if origins[link] < change.shape[1]:
                change[own, origins[link]] += flux
            if targets[link] < change.shape[1]:
                change[own, targets[link]] -= flux
        for at in range(len(coupled)):
            node = np.uint64(coupled[at])
            change[own, node] += displaced[own, node] * swelling[at]
    return change


@kernel
def _of_storage(
    compliances: Vector,
    holding: Vector,
    displaced: Matrix,
    pushing_slopes: Matrix,
    content_slopes: Cube,
    densities: Cube,
    inverse_step: float,
) -> Floats:
    """Differentiate the accumulation at fixed densities. One content's slope may serve all."""
    count, nodes = displaced.shape
    derivatives, last = np.empty((count, count, nodes)), content_slopes.shape[2] - 1
    for own in range(count):
        for unknown in range(count):
            for node in range(nodes):
                filling = content_slopes[own, unknown, min(node, last)] * holding[node]
                if len(densities):
                    filling *= densities[DENSITY, own, node]
                swelling = displaced[own, node] * compliances[node] * pushing_slopes[unknown, node]
                derivatives[own, unknown, node] = (swelling + filling) * inverse_step
    return derivatives


@kernel
def _of_walls(
    by_inputs: Cube, slopes: Cube, layers: Cube, columns: IndexMatrix, offset_slopes: Cube
) -> Floats:
    """`slopes` are the drives', and `layers` those of what is stored, by each phase's pressures."""
    count, (width, walls) = len(offset_slopes), columns.shape
    derivatives = np.zeros((by_inputs.shape[1], count, width, walls))
    for row in range(len(derivatives)):
        for place in range(width):
            for own in range(count):
                for wall in range(walls):
                    value = by_inputs[own, row, wall] * slopes[own % len(slopes), place, wall]
                    if len(layers) and place < 2:
                        value += by_inputs[own - count, row, wall] * layers[own, place, wall]
                    derivatives[row, 0, place, wall] += value
                    for further in range(1, count):
                        offset = offset_slopes[own, further - 1, columns[place, wall]]
                        derivatives[row, further, place, wall] += value * offset
            # The cell's further unknowns, and then the face's, are inputs themselves.
            for further in range(1, count if place < 2 else 0):
                given = (1 + place) * (count - 1) + further
                for wall in range(walls):
                    derivatives[row, further, place, wall] += by_inputs[given, row, wall]
    return derivatives
