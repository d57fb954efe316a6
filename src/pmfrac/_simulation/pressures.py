"""Whether a state has pressures that its fluids, and the rock, can have."""

from collections.abc import Callable

import numpy as np

from pmfrac._errors import SolverError
from pmfrac._flow.compression import ABSENT
from pmfrac._flow.model import Flow
from pmfrac._flow.ranges import out_of_range
from pmfrac._flow.state import Balance
from pmfrac._flow.wells.collection import Reading
from pmfrac._mechanics.model import Mechanics
from pmfrac._mesh.serial import format_point
from pmfrac._parallel.collective import global_max, global_sum, worst_place

_MOST_SUCTION = 1e6
# The tip of a fracture that opens or slips has any suction. So that counts only where fluid is
# withdrawn, or in this part of the rock.
_WIDESPREAD = 0.02
_ADVICE = "-well_NAME_pressure gives a well a limit."
_ADVICE_WITH_LIMITS = "a well's limit must be a pressure that the fluid can have, all along it."
_LARGE_STRAIN = 0.02


def crushing_capillarity(flow: Flow, mechanics: Mechanics) -> str | None:
    """Warn of an initial capillary pressure whose suction is beyond small strains (collective)."""
    fluids, network = flow.fluids, flow.network
    cells = network.coupled[: len(mechanics.biot)]
    suction = fluids.pushing(fluids.own.state(flow.equations.initial.unknowns)).deficit[cells]
    strains = mechanics.biot[:, :3].max(axis=1) * suction / mechanics.elastic.modulus
    strain, most = global_max(
        network.mesh.comm, [part.max(initial=0.0) for part in (strains, suction)]
    )
    if strain <= _LARGE_STRAIN:
        return None
    return (
        f"the initial capillary pressure pulls on the rock with {most:.3g} Pa near "
        f"{worst_place(network.mesh.comm, strains, network.points[cells])}, which is a strain of "
        f"{strain:.2g}. The results will mean little: start further above the residual saturation "
        "of water, or take a -rock_capillary that is bounded there."
    )


def check_pressures(
    flow: Flow,
    balance: Balance,
    readings: list[Reading],
    time: float,
    warn: Callable[[str, str], None],
) -> None:
    """No retry brings a fluid back into the range of its law, so that ends the run (collective)."""
    fluids, network, wells = flow.fluids, flow.network, flow.equations.wells.places
    is_single_liquid = len(fluids.laws) == 1 and not fluids.gases.size
    if not (fluids.is_compressible or is_single_liquid):
        return
    pressures = balance.state.unknowns[0] + balance.fluids.offsets
    is_there, points = balance.fluids.contents > ABSENT, network.points[: network.owned]
    withdraws = balance.sources[0] + balance.inflows[0] < 0
    controls = balance.problem.step.controls
    have_limits = controls and all(each.pressure is not None or not each.rate for each in controls)
    have_limits = have_limits and flow.equations.wells.have_pressures
    advice = _ADVICE_WITH_LIMITS if have_limits else _ADVICE
    if wells:
        in_wells = np.tile([reading.pressure for reading in readings], (len(pressures), 1))
        rates = np.array([reading.volumes for reading in readings]).T
        pressures, is_there = np.hstack([pressures, in_wells]), np.hstack([is_there, rates != 0])
        points = np.vstack([points, [place.points[0] for place in wells.values()]])
        withdraws = np.append(withdraws, rates[0] < 0)
    if found := out_of_range(fluids, pressures, is_there, points):
        raise SolverError(f"at t = {time:.6g} s {found}. Check the rates and loads; {advice}")
    for (name, place), reading in zip(wells.items(), readings, strict=True):
        # The rock may hold a named liquid under suction, as at a fracture's tip, but no well does.
        labels = [law.label for law, rate in zip(fluids.laws, reading.volumes, strict=True) if rate]
        if reading.pressure <= 0 and any(labels):
            raise SolverError(
                f"at t = {time:.6g} s the well {name} flows at {reading.pressure:.4g} Pa, at "
                f"{format_point(place.points[0])}, but the pressure of {max(labels)} is absolute, "
                f"and must be above 0. Check the rates and the well's first point; {advice}"
            )
    if is_single_liquid:
        is_low, bulk = pressures[0] < -_MOST_SUCTION, flow.medium.bulk_volumes
        low = bulk @ is_low[network.coupled[: len(bulk)]]
        drawn, low, whole = global_sum(
            network.mesh.comm, [(is_low & withdraws).sum(), low, bulk.sum()]
        )
        if drawn or low > _WIDESPREAD * whole:
            warn(
                "suction",
                f"the pressure is negative, below {-_MOST_SUCTION / 1e6:g} MPa, near "
                f"{worst_place(network.mesh.comm, -pressures[0], points)} at t = {time:.6g} s. If "
                f"pressures are absolute, no liquid bears that; {advice}",
            )
