"""Newton's step for the pressure and the temperature together.

Where buoyancy or viscosity makes the fluxes answer strongly to the temperature, a solve of heat
with given fluxes overshoots. This step sees that answer. It holds the saturations, the solid and
the wells' laws, so it only speeds the passes up, and has no say in what they converge to.
"""

from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from pmfrac._arrays import Floats, Indices
from pmfrac._factors.choice import repeated_lu
from pmfrac._flow.compression import Crossing
from pmfrac._flow.graph.network import Links
from pmfrac._flow.laws.density import DENSITY, DENSITY_SLOPE, FLUIDITY
from pmfrac._flow.model import Flow
from pmfrac._flow.state import Balance
from pmfrac._heat.equations import HeatEquations
from pmfrac._heat.matrix import SummedMatrix
from pmfrac._heat.state import HeatBalance
from pmfrac._parallel.petsc import attach, configure, event, with_callbacks
from pmfrac._preconditioners.fall_back import PatchedMultigrid

# The pressure that weighs as much as a kelvin, and the step of the laws' differences.
_PASCALS, _KELVINS = 1e5, 1e-3
# Slopes by the temperature are magnified, so that those by the pressure leave no round-off in them.
_MAGNIFIED = 1e6
# By dimension. Up to these, there would be too few patches to gain by them.
_MOST_FACTORISED_UNKNOWNS = {2: 600_000, 3: 60_000}


class Convection:
    """Each rank has its pressures, and then heat's unknowns. The prefix is `convection_`."""

    def __init__(self, flow: Flow, equations: HeatEquations, choice: str) -> None:
        assert equations.transport is not None
        self._flow, self._equations, self._transport = flow, equations, equations.transport
        network, places, jacobian = flow.network, equations.places, flow.solver.jacobian
        comm, self._owned = places.comm, network.owned
        of_flow, of_heat = np.cumsum(comm.allgather([network.owned, places.owned]), axis=0).T

        def joined(columns: Indices, ends: Indices, before: Indices) -> Indices:
            owners = np.minimum(np.searchsorted(ends, columns, "right"), comm.size - 1)
            return np.where(columns < 0, -1, columns + before[owners])

        outside = np.full(network.size - network.numbering.size, -1)
        numbers = np.append(network.numbering.global_indices, outside)
        before = np.append(0, of_heat)
        temperatures = joined(places.columns, of_heat, of_flow)
        warming = temperatures[self._transport.located[: network.size]]
        # By the flow's local nodes: the columns of their pressures, and of their temperatures.
        both = np.array([joined(numbers, of_flow, before), warming])
        nowhere = network.owned + places.unknowns

        rows, columns, self._signs, self._terms = jacobian.pattern()
        self._rows = np.minimum(rows, network.owned)
        rows = np.where(rows < network.owned, rows, nowhere)
        # A column on another rank may be no local node, but only the wells have such.
        order = np.argsort(numbers)
        found = order[np.minimum(numbers[order].searchsorted(columns), len(order) - 1)]
        heated = np.where((columns >= 0) & (numbers[found] == columns), warming[found], -1)
        pattern = [(rows, joined(columns, of_flow, before)), (rows, heated)]
        rows, columns = equations.pattern()
        pattern.append((network.owned + rows, temperatures[columns]))
        nodes = np.hstack(
            [np.vstack([e.origins, e.stencils]) for e in (network.links, network.walls)]
        )
        ends = network.owned + self._transport.end_rows[:, None, None, : nodes.shape[1]]
        rows, columns = np.broadcast_arrays(ends, both[:, nodes])
        pattern.append((rows, columns))
        rows, columns = (np.concatenate(part, axis=None) for part in zip(*pattern, strict=True))
        self.system = SummedMatrix(comm, rows, columns, network.owned + places.owned, nowhere)

        matrix, dimension = self.system.matrix, network.mesh.dimension
        self._ksp = with_callbacks(PETSc.KSP().create(comm))
        defaults = {"ksp_type": "gmres", "ksp_pc_side": "left", "ksp_rtol": 1e-4, "ksp_max_it": 30}
        is_small = matrix.getSize()[0] <= _MOST_FACTORISED_UNKNOWNS[dimension]
        if choice == "direct" or (choice == "auto" and is_small):
            options, preconditioner = repeated_lu(matrix, dimension, "convection_")
        else:
            fields = np.split(np.arange(matrix.getLocalSize()[0]), [network.owned])
            options = {"pc_type": "python", "ksp_gmres_restart": 100, "ksp_max_it": 300}
            preconditioner = PatchedMultigrid(fields, dimension)
        configure(self._ksp, "convection_", defaults | options)
        attach(self._ksp, preconditioner)
        self._ksp.setOperators(matrix)
        self._solution, self._right_side = matrix.createVecs()

    def change(self, flow: Balance, heat: HeatBalance) -> Floats | None:
        """Give that of the temperatures, from a flow that is solved at them, or None."""
        places = self._equations.places
        with event("HeatSolve"), np.errstate(all="ignore"):
            self.system.fill(self.entries(flow, heat))
            self._right_side.array[:] = np.append(
                np.zeros(self._owned), -places.counted(heat.residual)
            )
            self._ksp.solve(self._right_side, self._solution)
        if self._ksp.getConvergedReason() < 0:
            if self._ksp.getPC().getType() == "lu":
                self._ksp.getPC().reset()
                self._ksp.setOperators(self.system.matrix)
            return None
        change = self._solution.array_r[self._owned :]
        return places.shared(np.pad(change, (0, places.unknowns - len(change))))

    def entries(self, flow: Balance, heat: HeatBalance) -> Floats:
        """Give the Jacobian's, in the order of its pattern."""
        assert heat.currents and heat.carried and flow.problem.step.old_densities
        jacobian, scales = self._flow.solver.jacobian, flow.problem.step.old_densities.row_scales
        # The flow's own Jacobian, given the laws' slopes by temperature, has those of its terms.
        balances = flow, *self._with_slopes(flow)
        terms, fluxes = (
            np.array([slopes[0] * _PASCALS, (slopes[1] - slopes[2]) / _MAGNIFIED])
            for slopes in (
                [jacobian.derivatives(each)[:, 0] for each in balances],
                [jacobian.flux_slopes(each) for each in balances],
            )
        )
        weights = np.pad(scales, ((0, 0), (0, 1)))[:, self._rows] * self._signs
        by_fluxes = self._transport.flux_slopes(heat.currents, heat.carried)[
            ..., : fluxes.shape[-1]
        ]
        parts = [
            (terms[..., self._terms] * weights).sum(axis=1),
            self._equations.derivatives(heat),
            np.einsum("epl,upcl->eucl", by_fluxes, fluxes),
        ]
        return np.concatenate(parts, axis=None)

    def _with_slopes(self, flow: Balance) -> list[Balance]:
        """Put in place of the laws' slopes those by the temperature, and then none."""
        network, table, means = self._flow.network, flow.nodes.densities, flow.compression
        assert table is not None and means is not None and flow.state.temperature is not None
        warmer = self._flow.fluids.table(table[0], flow.state.temperature + _KELVINS)
        rates = np.log(warmer[[DENSITY, FLUIDITY]] / table[[DENSITY, FLUIDITY]]) / _KELVINS
        balances = []
        for denser, thinner in (_MAGNIFIED * rates, 0 * rates):
            own = table.copy()
            own[DENSITY_SLOPE] = table[DENSITY] * denser
            links = _crossing(means.links, network.links, denser, thinner)
            walls = _crossing(means.walls, network.walls, denser, thinner)
            compression = replace(means, links=links, walls=walls)
            nodes = replace(flow.nodes, densities=own)
            balances.append(replace(flow, nodes=nodes, compression=compression))
        return balances


def _crossing(means: Crossing, links: Links, denser: Floats, thinner: Floats) -> Crossing:
    """Each end has half a say in a mean. `denser` and `thinner` are slopes of logarithms."""
    fluidity, heads = means.fluidity.copy(), None if means.heads is None else means.heads.copy()
    fluidity[1:] = [fluidity[0] * thinner[:, ends] / 2 for ends in (links.origins, links.targets)]
    if heads is not None:
        heads[1] = heads[0] * denser[:, links.origins] / 2
        heads[2] = heads[0] * denser[:, links.stencils].swapaxes(0, 1) / 2
    return Crossing(fluidity, heads)
