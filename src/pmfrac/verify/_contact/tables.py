"""The six fractures, and the paper's tables of contact iterations."""

from itertools import product
from typing import Any

import numpy as np

from pmfrac import SolverError
from pmfrac.verify._shared.plane_cases import difference, single_fracture_case
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, only_with

# By fracture: mean slip (um), mean normal traction (MPa), and the share that slips.
_SIX_FRACTURES = [
    (460.5, 8.286, 3 / 4),
    (102.6, 11.331, 2 / 3),
    (207.1, 5.492, 2 / 3),
    (0.0, 12.517, 0.0),
    (786.4, 4.689, 9 / 10),
    (122.0, 0.0, 0.0),
]

_METHODS, _CONSTANTS = ("active_set", "newton"), (1e6, 1e9, 1e11)
# The paper's iterations by start, then method, then c, and then mesh. None is "no conv.".
_Counts = dict[str, list[list[tuple[int | None, ...]]]]
_PAPER_SINGLE: _Counts = {
    "stick": [[(2, 2, 2)] * 3] * 2,
    "open": [[(2, 2, 2)] * 3, [(3, 3, 3), (3, 3, 3), (6, 6, 6)]],
}
_PAPER_SIX: _Counts = {
    "stick": [[(3, 6, 6, 8)] * 3] * 2,
    "open": [
        [(7, 9, 8, 9), (7, 9, 8, 9), (8, None, None, 10)],
        [(None, 18, None, None), (11, 11, 12, 29), (10, 9, 10, 10)],
    ],
}


@catches("Young's modulus 4.2 GPa for 4", rock_young="4.2GPa")
def six_fractures(study: Study) -> None:
    """Six fractures in a sheared block (Berge et al. 2020): the paper's second case.

    The mesh is refined twice. The expected means, weighted by length, are those of PorePy 1.11 on
    189,888 cells. The shares that slip are known only as rough fractions.
    """
    results = study.run({"options_file": study.example("six_fractures"), "mesh_refine": 2})
    profiles = {}
    for number, (slip, traction, share) in enumerate(_SIX_FRACTURES, start=1):
        chosen = results.fractures["fracture"] == f"fracture{number}"
        faces = {name: column[chosen] for name, column in results.fractures.items()}
        weights, states = faces["size"] / faces["size"].sum(), faces["state"]
        name, margin = f"Fracture {number}", 0.05 if number == 6 else 0.02
        for what, measured, expected in (
            ("slip, um", 1e6 * weights @ faces["slip"], slip),
            ("normal traction, MPa", weights @ faces["normal_traction"] / 1e6, traction),
        ):
            study.near(f"{name}: {what}", measured, expected, absolute=margin * expected or 1e-6)
        if share:
            study.near(
                f"{name}: share that slips", weights @ (states == "slip"), share, absolute=0.05
            )
        if number == 1:
            opens = faces["x"][states == "open"]
            near_bend = len(opens) and ((opens > 0.5) & (opens < 0.6)).all()
            study.holds(f"{name} opens, just past the bend only", near_bend)
        elif number == 4:
            study.holds(f"{name} sticks", (states == "stick").all())
        elif number == 6:
            study.holds(f"{name} is open", (states == "open").all())
            study.near(
                f"{name}: opening, um", 1e6 * weights @ faces["opening"], 164, relative=margin
            )
        order = faces["x"].argsort()
        profiles[name] = (np.cumsum(faces["size"][order]), 1e6 * faces["slip"][order])
    study.plot("Slip", "distance from the left end (m)", "slip (um)", profiles)


@catches(
    "Friction 0.578 for 0.577 with Newton's method",
    only_with("contact_method", "newton", fracture_friction=0.578),
)
def single_fracture_iterations(study: Study) -> None:
    """The paper's two tables of iterations for the single fracture.

    Both methods, from both starts and with each c, must reach the answer of the default options.
    The paper stops at a relative residual of 1e-6, and pmfrac at 1e-9.
    """
    case = single_fracture_case(study, **({"growth": 0.8} if study.quick else {}))
    _tabulate(study, case, _PAPER_SINGLE, 1 if study.quick else 3, 3)


@catches(
    "Poisson's ratio 0.201 for 0.2 from the open start",
    only_with("contact_start", "open", rock_poisson=0.201),
)
def six_fractures_iterations(study: Study) -> None:
    """The paper's two tables of iterations for the six fractures.

    Both methods, from both starts and with each c, must reach the answer of the default options.
    The paper stops at a relative residual of 1e-6, and pmfrac at 1e-9.
    """
    case = {"options_file": study.example("six_fractures")}
    _tabulate(study, case, _PAPER_SIX, 1 if study.quick else 4, 8)


def _tabulate(study: Study, case: dict[str, Any], paper: _Counts, levels: int, most: int) -> None:
    header, differences, failures = ["Method", "c (N/m3)"], [], 0
    rows: dict[str, dict[tuple[str, str], list[str]]] = {start: {} for start in paper}
    for level in range(levels):
        default = study.run(case | {"mesh_refine": level})
        size = f"{default.summary['cells']:,} cells"
        header.append(f"{size}, {default.summary['fracture_faces']} faces")
        study.at_most(f"Default iterations, {size}", default.summary["iterations"]["contact"], most)
        for start, (i, method), (j, constant) in product(
            paper, enumerate(_METHODS), enumerate(_CONSTANTS)
        ):
            options = {"contact_start": start, "contact_method": method, "contact_c": constant}
            try:
                results = study.run(case | options | {"mesh_refine": level})
            except SolverError:
                count, failures = "no conv.", failures + 1
            else:
                count = results.summary["iterations"]["contact"]
                differences += [
                    difference(results.fracture_field(name), default.fracture_field(name))
                    for name in ("jump", "traction")
                ]
                study.discard(results)
            cell = f"{count} ({paper[start][i][j][level] or 'no conv.'})"
            rows[start].setdefault((method, f"{constant:.0e}"), []).append(cell)
    study.at_most("Runs that do not converge", failures, 0)
    study.at_most("Largest difference between answers", np.max(differences, initial=0.0), 1e-6)
    for start, table in rows.items():
        title = f"Iterations from the {start} start; the paper's are in brackets"
        study.table(title, header, ([*key, *cells] for key, cells in table.items()))


STUDIES = [six_fractures, single_fracture_iterations, six_fractures_iterations]
