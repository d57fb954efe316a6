"""Contact on networks that nobody tuned it for, and a block that nothing holds."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pmfrac import Results, SolverError
from pmfrac.verify._shared.plane_cases import SIDES, contact_defect, network_mesh
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

_BOX, _YOUNG, _STRESS = (0, 0, 10, 10), 10e9, 10e6
_ROCK = {"fractures": "fractures", "rock_young": _YOUNG, "rock_poisson": 0.25}


@catches("Friction 1 % too high", scaled("fracture_friction", 1.01))
def random_networks(study: Study) -> None:
    """Seeded random networks of 2 to 30 fractures, with friction from 0 to 1.2 and no tuning.

    The principal stresses are 10 MPa and 0.2 to 5 MPa. Half of the boxes are loaded on two sides
    and have buried fractures. The others are clamped, under a pre-stress in any direction, and
    their fractures may reach the sides. A quarter hold a fluid at up to 1.2 times the least stress.
    Every face must meet the contact conditions, relative to 10 MPa and 1 mm. The first 48 networks
    are also solved by the Newton method, and by multigrid.
    """
    # In the quick subset, 4 cycles and 12 throws a block off, so both need the fall-back.
    for name, options, seeds in (
        ("Defaults", {}, range(5 if study.quick else 200)),
        ("Newton", {"contact_method": "newton"}, [4] if study.quick else range(48)),
        ("Multigrid", {"contact_solver": "multigrid"}, [12] if study.quick else range(48)),
    ):
        _solve_networks(study, name, options, seeds)


def _solve_networks(study: Study, name: str, options: dict[str, str], seeds: Sequence[int]) -> None:
    iterations, defects, blocks, failed = [], [], [], []
    for seed in seeds:
        case = _random_case(study, seed)
        try:
            results = study.run(case | options)
        except SolverError:
            failed.append(seed)
            continue
        iterations.append(results.summary["iterations"]["contact"])
        defects.append(contact_defect(results, case["fracture_friction"], _STRESS, 1e-3))
        blocks.append(_count_pieces(results) - 1)
        study.discard(results)
    study.at_least(f"{name}: networks that converge", len(iterations), len(seeds))
    if failed:
        study.note(f"{name}: seeds that fail", failed)
    if iterations:
        study.at_most(f"{name}: breach of the contact conditions", np.max(defects), 1e-6)
        study.at_least(f"{name}: networks with loose blocks", np.count_nonzero(blocks), 1)
        study.note(f"{name}: median iterations", np.median(iterations))
        study.note(f"{name}: most iterations", max(iterations))
        study.plot(name, "loose blocks", "iterations", {"a network": (blocks, iterations, "o")})


def _random_case(study: Study, seed: int) -> dict[str, Any]:
    """Mesh one network, and give its options."""
    random, clamped = np.random.default_rng(seed), seed % 2
    count = random.integers(2, 31)
    centres, angles = random.uniform(1.5, 8.5, (count, 2)), random.uniform(0, np.pi, count)
    arms = random.uniform(0.7, 3.5, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    if not clamped:
        arms *= np.minimum(1, ((4.5 - np.abs(centres - 5)) / np.abs(arms)).min(axis=1))[:, None]
    least = _STRESS * random.uniform(0.02, 0.5)
    case = _ROCK | {
        "mesh": network_mesh(study, _BOX, np.hstack([centres - arms, centres + arms]), 0.35),
        "fracture_friction": np.clip(random.uniform(-0.1, 1.3), 0, 1.2),
        "fracture_pressure": least * random.uniform(0, 1.2) * (seed % 8 >= 6),
    }
    if not clamped:
        loads = {"bc_top_load": _STRESS, "bc_right_load": least}
        return case | loads | {"bc_left_ux": 0, "bc_bottom_uy": 0}
    turn, mean, radius = random.uniform(0, 2 * np.pi), (_STRESS + least) / 2, (_STRESS - least) / 2
    excess, shear = radius * np.cos(turn), radius * np.sin(turn)
    case["rock_prestress"] = [excess - mean, -excess - mean, -mean, shear]
    return case | {f"bc_{side}_u{axis}": 0 for side in SIDES for axis in "xy"}


@catches("Friction that always holds the block", fracture_friction=1.3)
def free_block(study: Study) -> None:
    """A corner of a box, cut off by a fracture at 45 degrees and pressed from above.

    With friction above 1 it is held. With less it slides without end, and when pulled it comes
    away. Then there is no equilibrium, and the run must end with a message that says where.
    """
    case = _ROCK | {"mesh": network_mesh(study, _BOX, [(6, 10, 10, 6)], 0.5)}
    case |= {"bc_left_ux": 0, "bc_bottom_uy": 0}
    held = study.run(case | {"fracture_friction": 1.3, "bc_top_load": _STRESS}).fractures
    mean = float(np.average(held["normal_traction"], weights=held["size"]))
    study.near("Held: mean normal traction, MPa", mean / 1e6, _STRESS / 2e6, relative=1e-6)
    for name, load in (("Sliding", _STRESS), ("Pulled", -_STRESS), ("Sliding under 10 Pa", 10)):
        try:
            study.run(case | {"fracture_friction": 0.5, "bc_top_load": load})
            message = ""
        except SolverError as error:
            message = str(error)
        place = re.search(r"no equilibrium.*\((\S+), (\S+)\) is free", message)
        on_block = place and abs(float(place[1]) + float(place[2]) - 16) < 1e-3
        study.holds(f"{name}: the message names a free block and a point on it", on_block)


def _count_pieces(results: Results) -> int:
    """Count the pieces of rock that share no node."""
    cells = results.cells
    links = (np.repeat(cells[:, 0], cells.shape[1]), cells.ravel())
    graph = sparse.coo_matrix((np.ones(cells.size), links), (len(results.points),) * 2)
    return int(connected_components(graph, directed=False)[0])


STUDIES = [random_networks, free_block]
