"""Two phases in a rigid column: fronts, capillary equilibria and tabulated laws."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import cumulative_trapezoid, quad
from scipy.optimize import brentq

import pmfrac
from pmfrac._arrays import Floats
from pmfrac.verify._shared.balances import check_inequality
from pmfrac.verify._shared.boxes import grid, percent_error, rows_at
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

_POROSITY, _PERMEABILITY, _VISCOSITIES = 0.15, 1e-10, (1e-3, 5e-3)
_ENTRY, _INDEX = 5000.0, 3.0
_BROOKS_COREY: dict[str, object] = {
    "rock_capillary": "brooks_corey",
    "rock_capillary_scale": _ENTRY,
    "rock_capillary_exponent": _INDEX,
    "rock_relperm": "brooks_corey",
    "rock_relperm_exponent": _INDEX,
}
# A closed column needs some storage to fix its pressure. This changes porosity by about 1e-8.
_CLOSED: dict[str, object] = {
    "rock_biot_modulus": 1e12,
    "rock_capillary": "corey",
    "rock_initial_saturation_nw": 0.5,
    "time_step": 1,
    "time_step_growth": 2,
    "time_end": 1e6,
}


def _column(study: Study, cells: int) -> dict[str, object]:
    """Give the options of a column 1 m long, along x, sampled at the centres of its cells."""
    half = 0.5 / cells
    return {
        "mesh": grid(study, (0, 0, 1, 2 * half), cells),
        "physics": "two_phase",
        "rock_porosity": _POROSITY,
        "rock_permeability": _PERMEABILITY,
        "viscosity_w": _VISCOSITIES[0],
        "viscosity_nw": _VISCOSITIES[1],
        # Two points a rectangle, one in each of its triangles.
        "probe_line": (half / 2, half, 1 - half / 2, half, 2 * cells),
    }


def _water(results: pmfrac.Results) -> tuple[Floats, Floats]:
    """Give the final profile of water saturation."""
    line = rows_at(results.probe("line"), results.times[-1])
    return line["x"], 1 - line["saturation_nw"]


def _profile_error(
    study: Study,
    title: str,
    results: pmfrac.Results,
    profile: Callable[[Floats], Floats],
    initial: float,
) -> float:
    """Plot the final saturation, and give its L1 error in percent of its change."""
    x, water = _water(results)
    curves = {"ours": (x, water), "exact": (x, profile(x), "k--")}
    study.plot(title, "x, m", "water saturation", curves)
    return percent_error(water - initial, profile(x) - initial, 1)


def _brooks_corey(reduced: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the capillary pressure and Burdine's relative permeabilities."""
    pores = reduced ** (1 + 2 / _INDEX)
    return _ENTRY * reduced ** (-1 / _INDEX), reduced**2 * pores, (1 - reduced) ** 2 * (1 - pores)


def _van_genuchten(reduced: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the same with m = 1/2, by Mualem's model."""
    unfilled = np.sqrt(1 - reduced**2)
    wetting, other = np.sqrt(reduced) * (1 - unfilled) ** 2, np.sqrt(1 - reduced) * unfilled**2
    return _ENTRY * unfilled / reduced, wetting, other


def _corey(water: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the same, with square laws."""
    return -_ENTRY * np.log(water), water**2, (1 - water) ** 2


@catches("A permeability 15 % too high", scaled("rock_permeability", 1.15))
def mcwhorter(study: Study) -> None:
    """Counter-current imbibition, against the solution of McWhorter and Sunada (1990).

    The laws are Brooks-Corey's and Burdine's. Water enters at A / sqrt(t), with A = 3.848e-4 m
    / sqrt(s) for these data. The profile at 1000 s comes from iterating their integral equation.
    """
    initial, inlet, residual_w, residual_nw, end = 0.05, 0.8, 0.02, 0.001, 1000.0
    water = np.linspace(initial, inlet, 4001)
    capillary, *relperms = _brooks_corey((water - residual_w) / (1 - residual_w - residual_nw))
    resistance = _VISCOSITIES[0] / relperms[0] + _VISCOSITIES[1] / relperms[1]
    diffusivity = -_PERMEABILITY / resistance * np.gradient(capillary, water)
    fraction = np.ones_like(water)
    for _ in range(100):
        weights = diffusivity / np.maximum(fraction, fraction[1])
        beyond = -cumulative_trapezoid(weights[::-1], water[::-1], initial=0)[::-1]
        integral = cumulative_trapezoid(beyond, water, initial=0)
        fraction = integral / integral[-1]
    inflow = np.sqrt(_POROSITY * integral[-1] / 2)
    places = 2 * inflow / _POROSITY * np.sqrt(end) * beyond / integral[-1]
    study.near("A of the integral equation", inflow, 3.848e-4, relative=1e-3)

    cells = 100 if study.quick else 500
    options = {
        "rock_residual_w": residual_w,
        "rock_residual_nw": residual_nw,
        "rock_initial_saturation_nw": 1 - initial,
        "bc_left_pressure_nw": 0,
        "bc_left_saturation_nw": 1 - inlet,
        "time_end": end,
        "time_step": 0.1,
        "time_step_growth": 1.2,
        "time_step_max": 4000 / cells,
    }
    case = _column(study, cells) | _BROOKS_COREY | options
    # Upwinding needs the fine mesh to come within 3 %.
    for mobility in ("centred",) if study.quick else ("centred", "upwind"):
        results = study.run(case | {"flow_mobility": mobility})
        measured = results.history["net_inflow_w"][-1] * cells / (2 * np.sqrt(end))
        study.near(f"{mobility}: A, from the volume let in", measured, 3.848e-4, relative=0.03)
        error = _profile_error(
            study, mobility, results, lambda x: np.interp(x, places[::-1], water[::-1]), initial
        )
        study.at_most(f"{mobility}: L1 error, % of the change of saturation", error, 3)


@catches("Oil twice as viscous", scaled("viscosity_nw", 2))
def buckley_leverett(study: Study) -> None:
    """Water displaces oil five times as viscous, with square laws and no capillary pressure.

    The exact profile is a rarefaction behind a shock, found by Welge's tangent. A monotone scheme
    converges to it at order 1/2 or better, which is all that the quick version checks.
    """
    ratio, velocity, end = _VISCOSITIES[0] / _VISCOSITIES[1], 1e-4, 750.0
    water = np.linspace(1, np.sqrt(ratio / (1 + ratio)), 2001)
    speeds = 2 * ratio * water * (1 - water) / (water**2 + ratio * (1 - water) ** 2) ** 2
    places = speeds * velocity * end / _POROSITY
    options = {
        "rock_capillary": "none",
        "rock_relperm": "power",
        "rock_relperm_exponent": 2,
        "rock_initial_saturation_nw": 1,
        "bc_left_inflow_w": velocity,
        "bc_right_pressure_nw": 0,
        "bc_right_saturation_nw": 1,
        "time_end": end,
        "time_step_growth": 1,
    }
    errors = []
    for cells in (15, 60) if study.quick else (100, 400):
        results = study.run(_column(study, cells) | options | {"time_step": end / cells})
        errors.append(
            _profile_error(
                study, f"{cells} cells", results, lambda x: np.interp(x, places, water, right=0), 0
            )
        )
    study.at_least("Order in L1", np.log2(errors[0] / errors[1]) / 2, 0.5)
    if not study.quick:
        study.at_most("L1 error of the saturation, %", errors[1], 3)


@catches("Gas of 110 kg/m3 for 100", density_nw=110)
def segregation(study: Study) -> None:
    """A closed column of mixed water and gas settles to its capillary equilibrium.

    There the capillary pressure grows with height by the difference of the phases' weights, and the
    volume of water fixes its level. The bottom ends fully saturated.
    """
    scale, buoyancy = 3000.0, 9.81 * (1000 - 100)

    def profile(x: Floats | float, level: float) -> Floats:
        return np.asarray(np.minimum(np.exp(-buoyancy * (x - level) / scale), 1))

    level = brentq(lambda level: quad(profile, 0, 1, level, points=[level])[0] - 0.5, 0.01, 0.99)
    options = {"gravity": (-9.81, 0), "density_nw": 100, "rock_capillary_scale": scale}
    cells = 30 if study.quick else 100
    results = study.run(_column(study, cells) | _CLOSED | options)
    # A cell's saturation is that at the centre of its rectangle.
    error = _profile_error(
        study, "Equilibrium", results, lambda x: profile((x * cells // 1 + 0.5) / cells, level), 0.5
    )
    study.at_most("L1 error, % of the change of saturation", error, 0.1)
    study.note("Cut steps", results.summary["step_cuts"])
    check_inequality(study, "With gravity", [results.history])


@catches("An entry pressure 0.1 % too high", scaled("rock_sand_capillary_scale", 1.001))
def two_rocks(study: Study) -> None:
    """Two rocks, one with Corey's curve and one with Brooks-Corey's, reach capillary equilibrium.

    They start equally wet in a closed column. In the end they share one capillary pressure, which
    the volume of water fixes, and the saturation jumps between them. Both schemes are run.
    """
    scale = 2e4

    def saturations(capillary: float) -> Floats:
        return np.array([np.exp(-capillary / scale), (capillary / _ENTRY) ** -_INDEX])

    expected = saturations(brentq(lambda pc: saturations(pc).mean() - 0.5, _ENTRY, scale))
    options = _column(study, 20) | _CLOSED | {"rock_capillary_scale": scale}
    options |= {name.replace("rock", "rock_sand"): value for name, value in _BROOKS_COREY.items()}
    options["mesh"] = study.write(
        "two_rocks.geo",
        'SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 0.05;\n'
        "Rectangle(1) = {0, 0, 0, 0.5, 0.1}; Rectangle(2) = {0.5, 0, 0, 0.5, 0.1}; Coherence;\n"
        'Physical Surface("clay") = {1}; Physical Surface("sand") = {2};\n',
    )
    for scheme in ("tpfa", "hfv"):
        results = study.run(options | {"flow_scheme": scheme})
        study.at_most(f"{scheme}: cut steps", results.summary["step_cuts"], 0)
        x, water = _water(results)
        error = np.abs(water - np.where(x < 0.5, *expected)).max()
        study.at_most(f"{scheme}: largest error of the saturation", error, 1e-6)


@catches("A capillary scale 1 % too high in the formulas", scaled("rock_capillary_scale", 1.01))
def table_laws(study: Study) -> None:
    """Laws from a CSV table give the same imbibition as the formulas that the table samples.

    The tables have 200 rows, from the textbook formulas, so this checks the built-in laws as well.
    """
    case = _column(study, 10 if study.quick else 100) | {
        "rock_initial_saturation_nw": 0.8,
        "bc_left_pressure_nw": 0,
        "bc_left_saturation_nw": 0.2,
        "time_end": 500,
        "time_step": 10,
        "time_step_growth": 3 if study.quick else 1.2,
    }
    water = np.linspace(0.005, 1, 200)
    for name, law, relperm, exponents in (
        ("corey", _corey, "power", (1, 2)),
        ("brooks_corey", _brooks_corey, "brooks_corey", (_INDEX, _INDEX)),
        ("van_genuchten", _van_genuchten, "van_genuchten", (0.5, 0.5)),
    ):
        rows = [",".join(map(str, row)) for row in zip(water, *law(water), strict=True)]
        header = "saturation_w,capillary_pressure,relperm_w,relperm_nw"
        table = study.write(f"{name}.csv", "\n".join([header, *rows]))
        formulas = {
            "rock_capillary": name,
            "rock_capillary_scale": _ENTRY,
            "rock_capillary_exponent": exponents[0],
            "rock_relperm": relperm,
            "rock_relperm_exponent": exponents[1],
        }
        tables = {
            "rock_capillary": "table",
            "rock_capillary_table": table,
            "rock_relperm": "table",
            "rock_relperm_table": table,
        }
        exact, sampled = (_water(study.run(case | laws))[1] - 0.2 for laws in (formulas, tables))
        study.at_most(f"{name}: L1 difference, %", percent_error(sampled, exact, 1), 0.1)


STUDIES = [mcwhorter, buckley_leverett, segregation, two_rocks, table_laws]
