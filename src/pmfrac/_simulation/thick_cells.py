"""What a wall fails to pass while pressure, or heat, has not diffused to its cell's centre."""

import numpy as np
from mpi4py import MPI

from pmfrac._arrays import Floats
from pmfrac._parallel.collective import global_max

# A wall counts if the drop behind it is too large by this factor.
_TOO_STEEP = 2.0


def missed_shares(relative_depths: Floats) -> Floats:
    """Give them as parts of the walls' fluxes, from the centres' depths over diffusion's reach."""
    # A constant flux into a half space needs the steady drop over 2 reach / sqrt(pi).
    ratios = np.sqrt(np.pi) / 2 * relative_depths
    return np.asarray((ratios - 1) * (ratios > _TOO_STEEP))


def at_worst_wall(comm: MPI.Comm, missed: Floats, *values: Floats) -> Floats:
    """Pick positive values at the wall that misses most, on any rank."""
    is_worst = missed >= (1 - 1e-6) * global_max(comm, missed.max(initial=0.0))
    return global_max(comm, [each[is_worst].max(initial=0.0) for each in values])
