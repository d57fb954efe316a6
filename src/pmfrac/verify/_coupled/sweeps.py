"""A fractured section swept into three dimensions, along a line or around an axis."""

from pathlib import Path
from typing import Any

import numpy as np

from pmfrac import Results
from pmfrac._arrays import Floats
from pmfrac.verify._shared.boxes import rows_at
from pmfrac.verify._shared.plane_cases import relative_error
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, only_with

# The square 0 < x < 1, 1 < y < 2, which two crossing lines cut in four. The fractures cover part
# of them: "steep" from the bottom to a tip, and "flat" between two tips. "rest" is the remainder.
_SECTION = """
x() = {0, 0.2, 1, 1, 1, 0.95, 0, 0, 0.5, 0.725, 0.2, 0.8};
y() = {1, 1, 1, 1.4, 2, 2, 2, 1.4, 1.4, 1.7, 1.4, 1.4};
For k In {0:11}
  Point(k + 1) = {x(k), y(k), 0, size};
EndFor
For k In {1:8}
  Line(k) = {k, k % 8 + 1};
EndFor
Line(9) = {2, 9}; Line(10) = {9, 10}; Line(11) = {11, 9}; Line(12) = {9, 12};
Line(13) = {10, 6}; Line(14) = {8, 11}; Line(15) = {12, 4};
Curve Loop(1) = {1, 9, -11, -14, 8}; Curve Loop(2) = {2, 3, -15, -12, -9};
Curve Loop(3) = {12, 15, 4, 5, -13, -10}; Curve Loop(4) = {14, 11, 10, 13, 6, 7};
For k In {1:4}
  Plane Surface(k) = {k};
EndFor
"""
_CURVES = {
    "bottom": (1, 2),
    "right": (3, 4),
    "top": (5, 6),
    "left": (7, 8),
    "steep": (9, 10),
    "flat": (11, 12),
    "rest": (13, 14, 15),
}
_CONTACT: dict[str, Any] = {
    "fractures": "steep,flat",
    "rock_young": "5GPa",
    "rock_poisson": 0.25,
    "fracture_friction": 0.4,
    "bc_left_ux": 0,
    "bc_right_load": "8MPa",
    "bc_top_load": "2MPa",
    "bc_bottom_load": "1MPa",
}
_DRYING: dict[str, Any] = {
    "physics": "mechanics,two_phase",
    "flow_scheme": "hfv",
    "viscosity_nw": 1e-4,
    "rock_biot_modulus": "2GPa",
    "rock_porosity": 0.15,
    "rock_permeability": 1e-17,
    "rock_capillary": "corey",
    "rock_capillary_scale": "10MPa",
    "rock_initial_pressure_nw": "0.1MPa",
    "rock_initial_saturation_nw": 0.1,
    "fracture_aperture": "0.1mm",
    "fracture_conductivity": 1e-17,  # so low that the fractures do not dry at once
    "fracture_transmissibility": 1e-14,
    "fracture_capillary": "corey",
    "fracture_capillary_scale": "2MPa",
    "bc_bottom_pressure_nw": "0.1MPa",
    "bc_bottom_saturation_nw": 0.3,
    "bc_bottom_fracture_saturation_nw": 0.83,
    "time_end": "2day",
}
_THICKNESS = 0.2


@catches("Friction 0.45 for 0.4 in 3D", only_with("bc_front_uz", 0, fracture_friction=0.45))
def extruded(study: Study) -> None:
    """A plane-strain case and its extrusion between rollers agree.

    Two fractures cross in a loaded square. First contact is solved alone, with a pressure in one
    fracture; then the square dries from below, with two-phase flow and contact coupled. Each face
    of the section is compared with the mean of the triangles that it sweeps, in L2. The quick
    version runs the coupled case only, and compares the means over whole fractures.
    """
    sweep = f"Extrude {{0, 0, {_THICKNESS}}} {{%s; Layers{{2}};}}"
    _compare(study, sweep, _THICKNESS, {"bc_left_uy": 0}, {"bc_back_uz": 0})


@catches("Friction 0.45 for 0.4 in 3D", only_with("bc_front_uz", 0, fracture_friction=0.45))
def revolved(study: Study) -> None:
    """An axisymmetric case and a quarter of its ring, between rollers, agree.

    The section and the comparison are those of `extruded`. The quarter is made of ten flat sectors.
    """
    sweep = "Extrude {{1, 0, 0}, {0, 0, 0}, Pi / 2} {%s; Layers{10};}"
    _compare(study, sweep, 0.25, {}, {"bc_back_uy": 0})


@catches("An isotropic permeability", rock_permeability=3)
def linear_pressure_3d(study: Study) -> None:
    """HFV is exact for a linear pressure on distorted tetrahedra, with a full tensor.

    The section is swept obliquely, in layers whose thicknesses differ 45-fold. The flow runs along
    the fractures, which cross the whole block, so the pressure is linear in them too.
    """
    along = np.array([0.9, -0.6, 1.0])
    tensor = np.array([[5.0, 2.0, -1.0], [2.0, 3.0, 0.5], [-1.0, 0.5, 1.0]])
    gradient = np.linalg.solve(tensor, along)
    layers = "Layers{{1, 1, 1, 1}, {0.01, 0.45, 0.55, 1}}"
    sweep = f"Extrude {{{', '.join(map(str, along))}}} {{%s; {layers};}}"
    pressure = " + ".join(f"({slope})*{axis}" for slope, axis in zip(gradient, "xyz", strict=True))
    case = {
        "mesh": _mesh(study, 0.3 if study.quick else 0.1, sweep),
        "fractures": "steep,flat,rest",
        "physics": "single_phase",
        "viscosity_w": 1,
        "rock_permeability": tensor[(0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)],
        "fracture_aperture": 0.01,
        "fracture_conductivity": 1,
        "fracture_transmissibility": 10,
        "probe_line": (0.1, 1.9, 0.02, 1.7, 0.5, 0.98, 101),
    }
    for side in ("left", "right", "bottom", "top", "front", "back"):
        case[f"bc_{side}_pressure_w"] = pressure

    def error(table: dict[str, Floats]) -> float:
        exact = gradient @ [table[axis] for axis in "xyz"]
        return float(np.abs(table["pressure_w"] - exact).max() / np.ptp(exact))

    results = study.run(case)
    study.holds("The default scheme is HFV", "hfv" in results.summary["solvers"]["scheme"])
    study.at_most("Largest error along a line, over the range", error(results.probe("line")), 1e-9)
    study.at_most("Largest error on the fractures, over the range", error(results.fractures), 1e-9)
    two_point = study.run(case | {"flow_scheme": "tpfa"})
    study.note("TPFA's error along the line", error(two_point.probe("line")))
    study.holds("TPFA gives a warning", two_point.summary["warnings"])


def _mesh(study: Study, size: float, sweep: str = "") -> Path:
    """Write the section, or what `sweep` makes of it: an Extrude, with %s for what it moves."""
    lines = [f"size = {size};", _SECTION]
    if not sweep:
        lines.append('Physical Surface("rock") = {1:4};')
        lines += [f'Physical Curve("{name}") = {set(tags)};' for name, tags in _CURVES.items()]
        return study.write("section.geo", "\n".join(lines) + "\n")

    def add(name: str, kind: str, tags: tuple[int, ...], made: int) -> None:
        lines.append("group() = {};")
        lines.extend(
            f"made() = {sweep % f'{kind}{{{tag}}}'}; group() += made({made});" for tag in tags
        )
        lines.append(f'Physical Surface("{name}") = group();')

    for name, tags in _CURVES.items():
        add(name, "Curve", tags, 1)
    add("back", "Surface", (1, 2, 3, 4), 0)
    lines.append('Physical Surface("front") = {1:4}; Physical Volume("rock") = Volume{:};')
    return study.write("swept.geo", "\n".join(lines) + "\n")


def _compare(
    study: Study, sweep: str, share: float, supports: dict[str, int], rollers: dict[str, int]
) -> None:
    """Run both cases in 2D and in 3D, whose volume is `share` times the section's."""
    size, around = 0.3 if study.quick else 0.1, "bc_back_uy" in rollers
    plane = {"mesh": _mesh(study, size), "axisymmetric": around}
    space = {"mesh": _mesh(study, size, sweep), "bc_front_uz": 0, **rollers}
    steps = {"time_step": "2day" if study.quick else "12hour", "time_step_growth": 1}
    cases = [("Drying", _DRYING | steps, ["pressure_w", "saturation_nw"])]
    if not study.quick:
        cases.insert(0, ("Contact", {"fracture_flat_pressure": "4MPa"}, ["opening"]))
    for title, case, fields in cases:
        flat, solid = (study.run(_CONTACT | supports | case | mesh) for mesh in (plane, space))
        faces, swept = _on_section(flat, solid, around)
        for name in ("slip", "normal_traction", *fields):
            pair, weights = np.array([swept[name], faces[name]]), faces["size"]
            if study.quick:
                lengths = weights * (faces["fracture"] == np.array([["steep"], ["flat"]]))
                weights = lengths.sum(axis=1)
                pair = pair @ lengths.T / weights
            error = 100 * relative_error(pair[0], pair[1], weights)
            study.at_most(f"{title}: difference of the fractures' {name}, %", error, 3.0)
        curves = {"2D": (faces["x"], 1e3 * faces["slip"], "o")}
        curves["3D"] = (faces["x"], 1e3 * swept["slip"], "k+")
        study.plot(title, "x (m)", "slip (mm)", curves)
    gained = [np.ptp(results.history["rock_volume_nw"]) for results in (solid, flat)]
    study.near("Drying: gas gained, 3D over 2D", gained[0] / share / gained[1], 1.0, relative=0.03)
    study.note("Cells in 3D", solid.summary["cells"])


def _on_section(
    flat: Results, solid: Results, around: bool
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Give the section's last faces, and the means of the 3D fields over what each sweeps."""
    faces, swept = (rows_at(run.fractures, run.times[-1]) for run in (flat, solid))
    radii = np.hypot(swept["y"], around * swept["z"])
    hosts = np.hypot(swept["x"][:, None] - faces["x"], radii[:, None] - faces["y"]).argmin(axis=1)
    areas = np.bincount(hosts, swept["size"])
    return faces, {
        name: np.bincount(hosts, swept["size"] * column) / areas
        for name, column in swept.items()
        if column.dtype == float
    }


STUDIES = [extruded, revolved, linear_pressure_3d]
