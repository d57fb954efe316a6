"""A well's own pressure and rate, against the solutions for radial flow."""

from pathlib import Path

import numpy as np
from scipy.integrate import quad
from scipy.special import exp1, j0, y0

from pmfrac._arrays import Floats
from pmfrac.verify._shared.boxes import fractured_box, grid
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

Options = dict[str, object]

_PERMEABILITY, _VISCOSITY, _STORAGE, _RADIUS, _THICKNESS = 1e-13, 1e-3, 2e-10, 0.1, 10.0
_DIFFUSIVITY = _PERMEABILITY / (_VISCOSITY * _STORAGE)
_AQUIFER: Options = {
    "physics": "single_phase",
    "rock_permeability": _PERMEABILITY,
    "rock_porosity": 0.2,
    "compressibility_w": _STORAGE / 0.2,
    "well_a_radius": _RADIUS,
}
_HOUR: Options = {"time_end": 3600, "time_step": 1, "time_step_growth": 1.15}


def graded_box(study: Study, half_width: float, size: float, growth: float) -> Path:
    """Write a square around the origin, whose cells have this size there and grow outwards."""
    field = f'Field[1] = MathEval; Field[1].F = "{size} + {growth} * sqrt(x^2 + y^2)";'
    field += "Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;"
    return fractured_box(study, (-half_width, -half_width, half_width, half_width), 1e9, (), field)


def _plane_runs(study: Study, options: Options) -> dict[str, dict[str, Floats]]:
    """Give the well's table on two meshes, with both schemes; it lies anywhere in a cell."""
    case = _AQUIFER | _HOUR | options | {"well_a_point": (0.7, 0.3)}
    case["mesh"] = graded_box(study, 300, 4, 0.4 if study.quick else 0.25)
    variants = [(0, "tpfa"), (1, "hfv"), (0, "hfv"), (1, "tpfa")][: 2 if study.quick else 4]
    return {
        f"{scheme}, cells of {4 / 2**level:g} m": study.run(
            case | {"mesh_refine": level, "flow_scheme": scheme}
        ).wells
        for level, scheme in variants
    }


def _compare(study: Study, what: str, curves: dict[str, tuple[Floats, Floats, Floats]]) -> None:
    """Judge (times, ours, exact) from when the pressure has left the well's cell."""
    shown: dict[str, tuple[object, ...]] = {}
    for name, (times, ours, exact) in curves.items():
        late = times >= 60
        error = 100 * np.abs(ours[late] / exact[late] - 1).max()
        study.at_most(f"{name}: largest error of the {what} from 1 min on, %", error, 2)
        shown |= {name: (times, ours), "exact": (times, exact, "k--")}
    study.plot(f"The well's {what}", "time, s", "SI", shown, logx=True)


@catches("A radius twice as large", scaled("well_a_radius", 2))
def theis(study: Study) -> None:
    """A well of radius 0.1 m injects a constant rate into an aquifer, against Theis (1935).

    Only the water is compressible. The well lies in the plane, then on the axis, and then crosses a
    layer of tetrahedra.
    """
    rate = 1e-4
    tables = _plane_runs(study, {"well_a_rate": rate})
    layer = _AQUIFER | _HOUR | {"well_a_rate": rate * _THICKNESS}
    for scheme in ("tpfa", "hfv")[study.quick :]:
        mesh = grid(study, (0, 0, _THICKNESS, 300), 2, 30, 1.1)
        options = {"mesh": mesh, "axisymmetric": True, "well_a_path": (0, 0, _THICKNESS, 0)}
        tables[f"{scheme}, on the axis"] = study.run(
            layer | options | {"flow_scheme": scheme}
        ).wells
    if not study.quick:
        mesh = study.write(
            "layer.geo",
            f'SetFactory("OpenCASCADE"); Box(1) = {{-200, -200, 0, 400, 400, {_THICKNESS}}};\n'
            'Physical Volume("rock") = {1}; Mesh.MeshSizeExtendFromBoundary = 0;\n'
            'Field[1] = MathEval; Field[1].F = "3 + 0.25 * sqrt(x^2 + y^2)";\n'
            "Background Field = 1;\n",
        )
        options = {"mesh": mesh, "well_a_path": (0.7, 0.3, 0, 0.7, 0.3, _THICKNESS)}
        tables["hfv, in 3D"] = study.run(layer | options).wells
    curves = {}
    for name, table in tables.items():
        times = table["time"][1:]
        exact = exp1(_RADIUS**2 / (4 * _DIFFUSIVITY * times))
        exact *= rate * _VISCOSITY / (4 * np.pi * _PERMEABILITY)
        curves[name] = times, table["pressure"][1:], exact
    _compare(study, "pressure", curves)


def _jacob_lohman(time: float) -> float:
    """Give the rate over 2 pi K dp / mu, by its integral in the logarithm of the wave number."""
    scaled_time, least = _DIFFUSIVITY * time / _RADIUS**2, -20.0

    def integrand(logarithm: float) -> float:
        number = np.exp(logarithm)
        return float(np.exp(-scaled_time * number**2) / (j0(number) ** 2 + y0(number) ** 2))

    # Below `least`, the Bessel functions are a constant and a logarithm.
    tail = np.pi / 2 * (np.pi / 2 + np.arctan(y0(np.exp(least))))
    return float(4 / np.pi**2 * (tail + quad(integrand, least, 3, limit=200)[0]))


@catches("A skin of 0.5", well_a_skin=0.5)
def constant_pressure_well(study: Study) -> None:
    """The same well is held 1 MPa above the aquifer, against Jacob and Lohman (1952)."""
    rise, curves = 1e6, {}
    for name, table in _plane_runs(study, {"well_a_pressure": rise}).items():
        times = table["time"][1:]
        exact = np.array([_jacob_lohman(time) for time in times])
        exact *= 2 * np.pi * _PERMEABILITY * rise / _VISCOSITY
        curves[name] = times, table["rate_w"][1:], exact
    _compare(study, "rate", curves)


STUDIES = [theis, constant_pressure_well]
