"""The Krylov iterations of multigrid, on dense networks and on meshes that are not nested."""

from typing import Any

import numpy as np
from mpi4py import MPI

from pmfrac._arrays import Floats
from pmfrac._parallel.collective import on_root
from pmfrac.verify._shared.meshing import write_network
from pmfrac.verify._shared.plane_cases import SIDES, contact_defect
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches

_FRACTURES_PER_AREA, _FRICTION, _STRESS = 0.2, 0.6, 10e6
_MOST_A_STEP, _STALLED, _MOST_GROWTH = 25, 600, 1.5
# Four rectangles that cross each other in a cube of 10 m.
_PLANES = [
    (2, 2, 2, 8, 8, 2, 8, 8, 8, 2, 2, 8),
    (2, 7.5, 3, 8, 2.5, 3, 8, 2.5, 7, 2, 7.5, 7),
    (1.5, 3, 2.5, 8.5, 3, 2.5, 8.5, 7, 7.5, 1.5, 7, 7.5),
    (3.5, 1.5, 1.5, 3.5, 8.5, 1.5, 3.5, 8.5, 8.5, 3.5, 1.5, 8.5),
]


@catches(
    "No solve on the coarse levels",
    stiffness_mg_coarse_ksp_type="preonly",
    stiffness_mg_coarse_pc_type="jacobi",
)
def multigrid_iterations(study: Study) -> None:
    """Three seeds each of 125 and of 500 crossing fractures, and meshes of 16 times the cells.

    The boxes are clamped, under principal stresses of 2, 6 and 10 MPa, with a friction of 0.6.
    Every mesh comes straight from gmsh, so it has no coarser one.
    """
    rows = []
    for count, seeds, size in [(12, 1, 0.4)] if study.quick else [(125, 3, 0.25), (500, 3, 0.25)]:
        for seed in range(seeds):
            case = network_case(study, *random_segments(count, seed), size=size)
            rows.append(_solve(study, f"{count} fractures, seed {seed}", case))
    series = {
        "2D": (random_segments(30, 0), (0.25, 0.045)),
        "3D": ((10.0, np.array(_PLANES)), (1.1, 0.315)),
    }
    for name, (network, sizes) in () if study.quick else series.items():
        for size in sizes:
            case = network_case(study, *network, size=size, max_size=1.5 * size)
            rows.append(_solve(study, f"{name}, cells of {size} m", case))
        coarse, fine = rows[-2:]
        study.at_least(f"{name}: growth of the cells", fine[1] / coarse[1], 16)
        study.at_most(f"{name}: growth of the iterations", fine[3] / coarse[3], _MOST_GROWTH)
    study.table("Iterations", ["Case", "Cells", "Newton steps", "Krylov iterations a step"], rows)


def random_segments(count: int, seed: int) -> tuple[float, Floats]:
    """Give a square's side, and the ends of fractures 1.4 to 7 m long that crowd it."""
    random, side = np.random.default_rng(seed), (count / _FRACTURES_PER_AREA) ** 0.5
    centres, angles = random.uniform(0.5, side - 0.5, (count, 2)), random.uniform(0, np.pi, count)
    arms = random.uniform(0.7, 3.5, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    return side, np.hstack([centres - arms, centres + arms])


def network_case(study: Study, side: float, rows: Floats, **sizes: float) -> dict[str, Any]:
    """Mesh segments in a square, or polygons in a cube, and give the options."""
    dimension, path = 2 if rows.shape[1] == 4 else 3, study.folder / "network.msh"
    box = [0.0] * dimension + [side] * dimension
    on_root(MPI.COMM_WORLD, lambda: write_network(path, box, rows, **sizes))
    sides = [*SIDES, "front", "back"][: 2 * dimension]
    return {
        "mesh": path,
        "fractures": "fractures",
        "rock_young": 10e9,
        "rock_poisson": 0.25,
        "rock_prestress": [-0.2 * _STRESS, -_STRESS, -0.6 * _STRESS],
        "fracture_friction": _FRICTION,
        "contact_solver": "multigrid",
    } | {f"bc_{side}_u{axis}": 0 for side in sides for axis in "xyz"[:dimension]}


def _solve(study: Study, name: str, case: dict[str, Any]) -> tuple[str, int, int, float]:
    results = study.run(case)
    steps, krylov = (results.summary["iterations"][key] for key in ("contact", "contact_linear"))
    study.at_most(f"{name}: Krylov iterations a Newton step", krylov / steps, _MOST_A_STEP)
    study.holds(f"{name}: all take fewer than one solve that stalls", krylov < _STALLED)
    if "bc_top_uz" not in case:
        defect = contact_defect(results, _FRICTION, _STRESS, 1e-3)
        study.at_most(f"{name}: breach of the contact conditions", defect, 1e-6)
    row = name, len(results.cells), steps, krylov / steps
    study.discard(results)
    return row


STUDIES = [multigrid_iterations]
