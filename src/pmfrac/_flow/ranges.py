"""Whether the fluids' pressures lie where their laws hold."""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow.compression import ABSENT
from pmfrac._flow.fluids.interface import Fluids, FluidState
from pmfrac._parallel.collective import global_max, worst_place

# A pressure at the end of a table is known only to the solver's tolerance.
_SLACK = 1e-7


def out_of_range(fluids: Fluids, pressures: Floats, is_there: Floats, points: Floats) -> str | None:
    """Describe a phase's pressure (phases, points) that its law does not cover (collective)."""
    comm = fluids.network.mesh.comm
    for phase, law, own, there in zip(
        fluids.quantities, fluids.laws, pressures, is_there, strict=True
    ):
        low, high = max(law.span[0], 0.0 if law.is_gas else -np.inf), law.span[1]
        for bound, sign in ((low, -1), (high, 1)):
            if np.isinf(bound):
                continue
            excess = np.where(there, sign * (own - bound), -np.inf)
            worst = float(global_max(comm, excess.max(initial=-np.inf)))
            is_vacuum = law.is_gas and sign < 0 and worst >= bound
            if worst > _SLACK * abs(bound) or is_vacuum:
                place = worst_place(comm, excess, points)
                found = (
                    f"the pressure of phase {phase} is {bound + sign * worst:.4g} Pa near {place}"
                )
                if is_vacuum:
                    return f"{found}, but that of a gas is absolute, and must be above 0"
                way = "up" if sign > 0 else "down"
                label = law.label or "its compressibility"
                return f"{found}, but {label} holds only {way} to {bound:.4g} Pa"
    return None


def nodes_out_of_range(
    fluids: Fluids, unknowns: Floats, state: FluidState, points: Floats
) -> str | None:
    """Likewise, for the phases that are present at some nodes."""
    if not fluids.is_compressible:
        return None
    pressures = unknowns[0] + state.offsets
    return out_of_range(fluids, pressures, state.contents > ABSENT, points)
