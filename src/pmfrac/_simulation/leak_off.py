"""Whether the cells beside the fractures are thin enough for the time at which slip begins.

Until the pressure has diffused to a cell's centre, the half cell resists as in steady flow, which
is too much. In tight rock, a well then raises the fracture's pressure far too early.
"""

import numpy as np

from pmfrac._coupling.stepper import Stepper
from pmfrac._flow.state import Balance
from pmfrac._parallel.collective import global_sum, worst_place
from pmfrac._simulation.thick_cells import at_worst_wall, missed_shares


def unresolved_leak_off(
    stepper: Stepper, balance: Balance, age: float, exchanged: float
) -> str | None:
    """Say if the walls have missed more than all that was `exchanged`, `age` after a break.

    It is for one phase, and collective.
    """
    flow, mechanics, mesh = stepper.flow, stepper.mechanics, stepper.domain.mesh
    assert flow is not None and mechanics is not None
    network, medium, step = flow.network, flow.medium, balance.problem.step
    walls = np.flatnonzero(mesh.owned[network.wall_cells])
    cells, faces = network.wall_cells[walls], network.wall_faces[walls]
    places = np.searchsorted(mesh.owned_cells, cells)
    nodes, normals = network.coupled[places], mesh.faces.frames[faces, 0]
    centres = mesh.faces.centres[faces]
    depths = np.abs(np.einsum("nx,nx->n", network.points[nodes] - centres, normals))

    (law,) = flow.fluids.laws
    density, slope = law.density_at(balance.state.unknowns[0, nodes])
    storage = medium.compliances[nodes] / medium.bulk_volumes[places]
    storage += mechanics.elastic.swelling()[0][places]
    storage += medium.initial_porosity[places] * slope / density
    factors = medium.permeability_factors(balance.state.expansion) * step.permeability_factors
    tensors = network.media.rock.elements.tensors[cells]
    permeability = factors[places] * np.einsum("nx,nxy,ny->n", normals, tensors, normals)
    inverse_reach = np.sqrt(storage * law.viscosity / (permeability * age))

    missed = np.abs(balance.wall_fluxes[0, 0, walls]) * age * missed_shares(depths * inverse_reach)
    if float(global_sum(mesh.comm, missed.sum())) <= exchanged:
        return None
    depth, inverse = at_worst_wall(mesh.comm, missed, depths, inverse_reach)
    return (
        f"near {worst_place(mesh.comm, missed, centres)} the pressure has diffused only "
        f"{1 / inverse:.2g} m into the rock, and the centre of the cell beside the fracture is "
        f"{depth:.2g} m from it. The walls then pass too little fluid, and the fracture's pressure "
        "changes too early. Refine the mesh there before you trust that time."
    )
