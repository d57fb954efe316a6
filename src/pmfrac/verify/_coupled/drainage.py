"""A column of sand that drains under its weight, and settles."""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac.verify._shared.boxes import grid, rows_at
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

_AIR, _GRAVITY, _POROSITY = 101325.0, 9.81, 0.2975
_TIMES = (300.0, 1200.0, 7200.0)
# At those times, from a separate one-dimensional solution of the same equations.
_SETTLEMENTS = (0.932e-3, 1.456e-3, 1.647e-3)
_OUTFLOWS = (2.44e-6, 7.9e-7, 2.76e-7)
_MIDDLE_PRESSURES = (-2505.0, -4144.0, -4701.0)


def _laws() -> str:
    capillary = np.linspace(0, 12000, 121)
    drained = 1.9722e-11 * capillary**2.4279
    reduced = (0.8 - drained) / 0.8
    air = np.maximum(1e-4, (1 - reduced) ** 2 * (1 - reduced ** (5 / 3)))
    rows = zip(1 - drained, capillary, 1 - 2.207 * drained**1.0121, air, strict=True)
    lines = [",".join(map(str, row)) for row in rows]
    return "\n".join(["saturation_w,capillary_pressure,relperm_w,relperm_nw", *lines])


@catches("A permeability 15 % too high", scaled("rock_permeability", 1.15))
def liakopoulos(study: Study) -> None:
    """Liakopoulos's column drains from its base, and air, an ideal gas, enters at its top.

    The data are those of OpenGeoSys's test TH2M/H2M/Liakopoulos, which applies the column's weight
    suddenly; its results are at 7200 s. A second run starts from equilibrium. The top lets only air
    through, so it is a well that is held at the atmosphere's pressure.
    """
    cells = 20 if study.quick else 50
    width, table = 1 / cells, study.write("sand.csv", _laws())
    weight = _GRAVITY * (2000 * (1 - _POROSITY) + 1000 * _POROSITY)
    case = {
        "mesh": grid(study, (0, 0, width, 1), 1, cells, 100 ** (-1 / cells)),
        "physics": "mechanics,two_phase",
        "gravity": (0, -_GRAVITY),
        "fluid_nw": "ideal_gas",
        "molar_mass_nw": 28.949e-3,
        "viscosity_nw": 1.8e-5,
        "temperature": 300,
        "rock_young": 1.3e6,
        "rock_poisson": 0.4,
        "rock_porosity": _POROSITY,
        "rock_permeability": 4.5e-13,
        **{f"rock_{law}": "table" for law in ("capillary", "relperm")},
        **{f"rock_{law}_table": table for law in ("capillary", "relperm")},
        **{f"{place}_pressure_nw": _AIR for place in ("rock_initial", "bc_bottom")},
        "rock_initial_pressure": _AIR - 100,
        "bc_bottom_pressure_w": _AIR - 100,
        "bc_left_ux": 0,
        "bc_right_ux": 0,
        "bc_bottom_uy": 0,
        "bc_top_load": _AIR,
        "well_vent_path": (0, 1, width, 1),
        "well_vent_radius": 1e-3,
        "well_vent_pressure": _AIR,
        "well_vent_phase": "nw",
        "probe_line": (width / 2, 0, width / 2, 1, 2 * cells + 1),
        "time_end": _TIMES[-1],
        "time_step": 1,
        "time_step_growth": 1.2 if study.quick else 1.04,
        "output_times": _TIMES,
    }

    def settlement(line: dict[str, Floats], time: float) -> float:
        return float(rows_at(line, 0)["uy"][-1] - rows_at(line, time)["uy"][-1])

    results = study.run(case)
    line, history = results.probe("line"), results.history
    outflow = -np.gradient(history["net_inflow_w"], history["time"], edge_order=2) / width
    for time, sunk, rate, pressure in zip(
        _TIMES, _SETTLEMENTS, _OUTFLOWS, _MIDDLE_PRESSURES, strict=True
    ):
        middle = rows_at(line, time)["pressure_w"][cells] - _AIR
        study.near(f"{time:g} s: settlement, m", settlement(line, time), sunk, relative=0.03)
        study.near(f"{time:g} s: water pressure at mid-height, Pa", middle, pressure, relative=0.03)
        if not study.quick:
            ours = float(np.interp(time, history["time"], outflow))
            study.near(f"{time:g} s: outflow, m/s", ours, rate, relative=0.03)
    if study.quick:
        return
    line = study.run(
        case | {"rock_body_force": f"0, -{weight}*(t > 0)", "time_step_growth": 1.1}
    ).probe("line")
    end = rows_at(line, _TIMES[-1])
    for what, ours, theirs in (
        ("settlement, m", settlement(line, _TIMES[-1]), 4.648e-3),
        ("capillary pressure at the top, Pa", (end["pressure_nw"] - end["pressure_w"])[-1], 9377),
        ("lowest pressure of the air, Pa", end["pressure_nw"].min() - _AIR, -4414),
    ):
        study.near(f"OpenGeoSys: {what}", ours, theirs, relative=0.03)


STUDIES = [liakopoulos]
