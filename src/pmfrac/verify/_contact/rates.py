"""Rates of convergence of the jump and the multiplier, in the paper's norms."""

from collections.abc import Mapping, Sequence

import numpy as np

from pmfrac import Results
from pmfrac._arrays import Floats
from pmfrac.verify._contact.cracks import ALONG, NORMAL_TRACTION, PEAK_SLIP
from pmfrac.verify._shared.plane_cases import relative_error, single_fracture_case
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches


class _Trace:
    """One fracture's jump and multiplier, as quadratic functions of the place along its chord."""

    def __init__(self, results: Results, name: str, along: Floats) -> None:
        faces = np.flatnonzero(results.fractures["fracture"] == name)
        faces = faces[(results.face_vertices[faces] @ along).sum(axis=1).argsort()]
        self._ends = results.face_vertices[faces] @ along
        self._sizes = sizes = results.fractures["size"][faces, None]
        # Both fields change sign with a face's plus side.
        self.across = np.array([-along[1], along[0]])
        signs = np.sign(results.fracture_field("normal")[faces] @ self.across)[:, None]
        traction = signs * results.fracture_field("traction")[faces]
        # A node's multiplier is its force over the integral of its basis function.
        forces, weights = (np.pad(part, ((1, 1), (0, 0))) for part in (sizes * traction, sizes))
        at_vertices = (forces[:-1] + forces[1:]) / (weights[:-1] + weights[1:])
        vertices = np.arange(len(faces))[:, None] + self._ends.argsort(axis=1)
        self._nodal = {
            "jump": signs[:, None] * results.fracture_field("nodal_jump")[faces],
            "multiplier": np.concatenate([at_vertices[vertices], traction[:, None]], axis=1),
        }

    def quadrature(self) -> tuple[Floats, Floats]:
        """Give the places and weights of a Gauss rule on every face."""
        points, weights = np.polynomial.legendre.leggauss(8)
        places = self._ends @ np.array([1 - points, 1 + points]) / 2
        return places.ravel(), (self._sizes * weights / 2).ravel()

    def at(self, field: str, places: Floats) -> Floats:
        faces = np.searchsorted(self._ends.max(axis=1)[:-1], places)
        first, second = self._ends[faces].T
        share = (places - first) / (second - first)
        basis = [(1 - share) * (1 - 2 * share), share * (2 * share - 1), 4 * share * (1 - share)]
        return np.asarray(np.einsum("np,pnx->px", basis, self._nodal[field][faces]))


@catches("Young's modulus 26 GPa for 25", rock_young="26GPa")
def single_fracture_rates(study: Study) -> None:
    """Convergence to the closed form of the single fracture, under uniform refinement.

    As in the paper, the errors are those of the quadratic jump on the whole fracture, and of a
    nodal quadratic reconstruction of the multiplier on the central 90 %. The paper finds rates of
    1 and slightly over 2. The box is 3.2 km wide, so that its size does not limit them.
    """
    faces, levels = 100, range(2 if study.quick else 3)
    case = single_fracture_case(study, box=3200, faces=faces, growth=0.2)
    errors: dict[str, list[float]] = {"slip": [], "normal traction": []}
    for level in levels:
        trace = _Trace(study.run(case | {"mesh_refine": level}), "fracture", ALONG)
        places, weights = trace.quadrature()
        slip = np.abs(trace.at("jump", places) @ ALONG)
        errors["slip"].append(relative_error(slip, PEAK_SLIP * np.sqrt(1 - places**2), weights))
        traction = trace.at("multiplier", places) @ trace.across / NORMAL_TRACTION
        central = weights * (np.abs(places) < 0.9)
        errors["normal traction"].append(relative_error(traction, np.ones_like(places), central))
    study.at_least("Rate of the slip", _rate(errors["slip"]), 0.9)
    study.at_least("Rate of the normal traction", _rate(errors["normal traction"]), 1.8)
    _show(study, "Relative errors", "faces", [faces * 2**level for level in levels], errors)


@catches(
    "Young's modulus 5 GPa for 4 on every other mesh",
    lambda case: {"rock_young": "5GPa"} if case["mesh_refine"] % 2 else {},
)
def six_fractures_rates(study: Study) -> None:
    """Convergence on each of the six fractures, against the mesh refined four times.

    The paper finds a rate of 1.5 for the jumps. For the multipliers it finds 1, but nearly 2 on
    fracture 4, which sticks, and less on fracture 1, which has a corner. Those rates are
    asymptotic, so ours are fitted to the three finest meshes, and may fall 0.2 short of them.

    We differ from the paper on the jumps of fractures 1 and 6. One slips and opens at its corner,
    and the other is open to its tips. The jump is singular there as on the single fracture, which
    allows a rate of only 1, and that is what they are held to.

    Fracture 4 has no mean jump, so its nodal one is all error, and fracture 6 has no multiplier.
    The quick version, against the mesh refined twice, checks only that the errors fall.
    """
    case = {"options_file": study.example("six_fractures")}
    *runs, finest = [study.run(case | {"mesh_refine": k}) for k in range(3 if study.quick else 5)]
    for field, skipped, paper in (("jump", 0, 1.5), ("multiplier", 6, 1.0)):
        errors = {}
        for number in sorted({1, 2, 3, 4, 5, 6} - {skipped}):
            name, along = f"fracture{number}", np.array([1.0, 0.0])  # none is vertical
            reference = _Trace(finest, name, along)
            places, weights = reference.quadrature()
            expected = reference.at(field, places)
            errors[name] = [
                relative_error(
                    _Trace(run, name, along).at(field, places), expected, weights[:, None]
                )
                for run in runs
            ]
            what, rate = f"Rate of the {field}, fracture {number}", _rate(errors[name][-3:])
            if study.quick or (field, number) == ("multiplier", 1):
                study.at_least(what, rate, 0.0)
            elif field == "jump" and number in (1, 6):
                study.at_least(f"{what} (the paper has {paper})", rate, 0.9)
            else:
                study.at_least(what, rate, paper - 0.2)
        cells = [run.summary["cells"] for run in runs]
        _show(study, f"Relative errors of the {field}", "cells", cells, errors)


def _rate(errors: Sequence[float]) -> float:
    """Fit the order in the cell size, which halves from one error to the next."""
    return float(-np.polyfit(np.arange(len(errors)), np.log2(errors), 1)[0])


def _show(
    study: Study, title: str, unit: str, counts: list[int], errors: Mapping[str, list[float]]
) -> None:
    header = ["", *(f"{count:,} {unit}" for count in counts)]
    study.table(title, header, ([name, *(f"{e:.2e}" for e in row)] for name, row in errors.items()))
    curves = {name: (counts, row, "o-") for name, row in errors.items()}
    study.plot(title, unit, "L2 error", curves, logx=True, logy=True)


STUDIES = [single_fracture_rates, six_fractures_rates]
