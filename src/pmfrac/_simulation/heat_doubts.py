"""What is doubtful about the temperatures of a step that is accepted."""

from collections.abc import Callable

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._coupling.stepper import Stepper
from pmfrac._coupling.values import State
from pmfrac._heat.model import Heat
from pmfrac._heat.state import HeatBalance
from pmfrac._parallel.collective import global_max, global_sum, worst_place
from pmfrac._simulation.heat_inputs import HOTTEST
from pmfrac._simulation.thick_cells import at_worst_wall, missed_shares

# The walls matter if they miss this part of the heat that fluids and sources bring.
_MISSED = 0.25
# A front has reached a well once that has this part of the largest change, and so many kelvins.
_ARRIVED, _NOTICEABLE = 0.05, 1.0


def warn_of_temperatures(
    stepper: Stepper, state: State, is_last: bool, warn: Callable[[str, str], None]
) -> None:
    """The mesh at the fractures is judged where it tells: at breakthrough, and at the end."""
    heat = stepper.heat
    if heat is None or state.heat is None or state.heat.balance is None:
        return
    comm, temperature = heat.places.comm, state.heat.temperature
    changes = np.abs(temperature - heat.equations.initial)
    parts = (temperature, heat.equations.initial, changes)
    hottest, at_first, change = global_max(comm, [each.max(initial=0.0) for each in parts])
    if hottest > HOTTEST >= at_first:
        warn(
            "molten",
            f"at t = {state.time:.6g} s the temperature is {hottest:.5g} K near "
            f"{worst_place(comm, temperature, heat.network.points)}, at which rock melts. Check "
            "the units of the heat sources, inflows and capacities.",
        )
    if not state.time or change < _NOTICEABLE or not stepper.domain.case.fractures:
        return
    well = _reached_well(stepper, state, changes, max(_ARRIVED * change, _NOTICEABLE))
    if (well or is_last) and (found := _thick_walls(stepper, heat, state.heat.balance, state.time)):
        when = f"a change of temperature has reached the well {well}" if well else "the run ends"
        warn("walls' heat", f"at t = {state.time:.6g} s {when}, but {found}")


def _reached_well(stepper: Stepper, state: State, changes: Floats, least: float) -> str | None:
    """Name a well that produces from where the temperature has changed by the `least`."""
    if state.balance is None or stepper.heat is None or not state.balance.wells:
        return None
    places, sums = stepper.heat.places, []
    for flow, nodes in zip(state.balance.wells, places.well_nodes, strict=True):
        rates = flow.rates.sum(axis=0)
        produced = np.maximum(-rates, 0)
        sums.append([rates.sum(), produced @ (changes[nodes] - least)])
    found = zip(stepper.domain.case.wells, global_sum(places.comm, sums), strict=True)
    return next((name for name, (rate, excess) in found if rate < 0 < excess), None)


def _thick_walls(stepper: Stepper, heat: Heat, balance: HeatBalance, age: float) -> str | None:
    """Until heat has diffused to a cell's centre, the half cell resists too much."""
    mesh, network = stepper.domain.mesh, heat.network
    mine = network.wall_faces < mesh.faces.owned
    cells, faces = network.wall_cells[mine], network.wall_faces[mine]
    centres, normals = mesh.faces.centres[faces], mesh.faces.frames[faces, 0]
    offsets = network.points[network.rock.element_nodes[cells]] - centres
    depths = np.abs(np.einsum("nx,nx->n", offsets, normals))
    tensors = network.media.rock.elements.tensors[cells]
    # The dry rock's capacity errs on the side of silence.
    capacities = stepper.domain.rock.at(cells).values(lambda rock: rock.heat_capacity)
    reaches = np.sqrt(np.einsum("nx,nxy,ny->n", normals, tensors, normals) * age / capacities)
    # Heat that merely crosses a fracture does not count.
    fluxes = balance.conducted[len(network.links.origins) :][: len(mine)][mine]
    missed = np.abs(np.bincount(faces, fluxes)[faces]) / 2 * missed_shares(depths / reaches)
    brought = np.abs(balance.step.sources).sum()
    if balance.carried is not None:
        brought += np.abs(balance.carried.rates[: network.owned]).sum()
    lacking, brought = global_sum(mesh.comm, [missed.sum(), brought])
    if not lacking > _MISSED * brought > 0:
        return None
    depth, reach = at_worst_wall(mesh.comm, missed, depths, reaches)
    return (
        f"near {worst_place(mesh.comm, missed, centres)} heat has diffused only {reach:.2g} m into "
        f"the rock, and the centre of the cell beside the fracture is {depth:.2g} m from it. The "
        "walls then pass too little heat, and the fracture's temperature changes too early. Refine "
        "the mesh there before you trust it."
    )
