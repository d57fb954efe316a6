"""Heat that a fluid carries: along a fracture, and by its own buoyancy."""

from typing import Any

import numpy as np
from scipy.special import erfc

from pmfrac import Results
from pmfrac._arrays import Floats
from pmfrac.verify._shared.boxes import centroids, fractured_box, percent_error, rows_at
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

_STRIP = """
Point(1) = {0, -1, 0}; Point(2) = {14, -1, 0}; Point(3) = {14, 0, 0};
Point(4) = {14, 1, 0}; Point(5) = {0, 1, 0}; Point(6) = {0, 0, 0};
Line(1) = {1, 2}; Line(2) = {3, 2}; Line(3) = {3, 4}; Line(4) = {5, 4};
Line(5) = {6, 5}; Line(6) = {6, 1}; Line(7) = {6, 3};
Curve Loop(1) = {1, -2, -7, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {7, 3, -4, -5}; Plane Surface(2) = {2};
Transfinite Curve{1, 4, 7} = columns + 1;
Transfinite Curve{2, 3, 5, 6} = 15 Using Progression 1.25;
Transfinite Surface{1, 2};
Physical Surface("rock") = {1, 2}; Physical Curve("crack") = {7};
Physical Curve("inlet") = {5, 6}; Physical Curve("outlet") = {2, 3};
"""


def heat_imbalance(results: Results) -> float:
    """Give the largest error of heat, over the heat that has been exchanged at the end."""
    history = results.history
    return float(np.abs(history["heat_balance"]).max() / history["exchanged_heat"][-1])


@catches("A conductivity 20 % too high", scaled("rock_thermal_conductivity", 1.2))
def lauwerier(study: Study) -> None:
    """Hot water runs along a fracture in tight rock, and warms both walls (Lauwerier, 1955).

    The aperture is 1 mm and the speed 4 mm/s, so the water crosses the mesh 70 times. Errors are
    those of the rise in temperature after 2.5e5 s. The quick mesh is too coarse for the
    norm of the faint rise in the rock, and has only its largest error judged.
    """
    aperture, speed, conductivity, capacity, end = 1e-3, 4.025e-3, 0.5, 2757 * 1180.0, 2.5e5
    columns, steps = (140, 60) if study.quick else (700, 400)
    results = study.run(
        {
            "mesh": study.write("strip.geo", f"columns = {columns};{_STRIP}"),
            "fractures": "crack",
            "physics": "single_phase,heat",
            "rock_permeability": 1e-24,
            "rock_porosity": 1e-6,
            "rock_initial_temperature": "20degC",
            "rock_thermal_conductivity": conductivity,
            "rock_heat_capacity": capacity,
            "heat_capacity_w": 4184,
            "fracture_aperture": aperture,
            "fracture_transmissibility": 1e-20,
            "bc_inlet_fracture_inflow_w": speed,
            "bc_inlet_fracture_temperature": "90degC",
            "bc_outlet_fracture_pressure_w": 0,
            "probe_across": (5, 0.01, 5, 0.5, 50),
            "time_end": end,
            "time_step": end / steps,
            "time_step_growth": 1,
        }
    )

    def exact(x: Floats, y: Floats | float) -> Floats:
        depth = 2 * conductivity * x / (4.184e6 * speed * aperture) + np.abs(y)
        return np.asarray(
            70 * erfc(depth / (2 * np.sqrt(conductivity / capacity * (end - x / speed))))
        )

    faces, across = rows_at(results.fractures, end), rows_at(results.probe("across"), end)
    for name, table, axis in (
        ("Along the fracture", faces, "x"),
        ("Into the rock at 5 m", across, "y"),
    ):
        order = np.argsort(table[axis])
        rise, wanted = table["temperature"][order] - 293.15, exact(table["x"], table["y"])[order]
        if axis == "x" or not study.quick:
            study.at_most(f"{name}: error in L2, %", percent_error(rise, wanted), 2.0)
        study.at_most(f"{name}: largest error, % of 70 K", np.abs(rise - wanted).max() / 0.7, 2.0)
        curves = {
            "pmfrac": (table[axis][order], rise),
            "exact": (table[axis][order], wanted, "k--"),
        }
        study.plot(name, f"{axis} (m)", "rise (K)", curves)
    history = results.history
    study.at_most("Error of heat, over the heat exchanged", heat_imbalance(results), 1e-6)
    beyond = max(
        history["max_temperature"].max() - 363.15, 293.15 - history["min_temperature"].min()
    )
    study.at_most("Furthest beyond the initial and inlet temperatures, K", beyond, 1e-6)


def convecting_layer(study: Study, rayleigh: float, size: float) -> dict[str, Any]:
    """Give a sealed square of 1 m, heated from below, whose diffusivity is 1e-6 m2/s."""
    weight, warming, expansion, conductivity = 1000 * 10.0, 10.0, 1e-4, 2.0
    return {
        "mesh": fractured_box(study, (0, 0, 1, 1), size),
        "physics": "single_phase,heat",
        "gravity": (0, -10),
        "thermal_expansion_w": expansion,
        "heat_capacity_w": 4000,
        "rock_porosity": 0.1,
        "rock_biot_modulus": 1e12,
        "rock_permeability": rayleigh * 1e-3 * conductivity / (4e6 * weight * expansion * warming),
        "rock_thermal_conductivity": conductivity,
        "rock_heat_capacity": 1.6e6,
        "rock_initial_temperature": "305 - 10*y + 0.01*cos(pi*x)*sin(pi*y)",
        "initial_datum": 1,
        "initial_pressure": 1e5,
        "bc_bottom_temperature": 305,
        "bc_top_temperature": 295,
    }


@catches("An expansion 10 % too high", scaled("thermal_expansion_w", 1.1))
def convection_onset(study: Study) -> None:
    """A porous layer that is heated from below starts to convect at a Rayleigh number of 4 pi^2.

    That is Horton and Rogers's, and Lapwood's, result. A roll of 0.01 K grows as exp(s t), with
    s = Ra / 2 - 2 pi^2 in units of the time of diffusion. The onset lies between two runs.
    """
    numbers, rates = 4 * np.pi**2 * np.array([0.85, 1.15]), []
    for rayleigh in numbers:
        step = 2.5e4 if study.quick else 5e3
        case = convecting_layer(study, rayleigh, 0.08 if study.quick else 0.025)
        case |= {"time_end": 2e5, "time_step": step, "time_step_growth": 1, "output_times": [1e5]}
        results = study.run(case)
        x, y = centroids(results)
        # Cells have their temperature at other points than these, but the same at any time.
        roll, fields = np.cos(np.pi * x) * np.sin(np.pi * y), results.rock_field
        sizes = [
            0.01 + roll @ (fields("temperature", index) - fields("temperature", 0)) / (roll @ roll)
            for index in (1, 2)
        ]
        # The rate that implicit Euler's steps show as this growth.
        rates.append(1e6 * (1 - (sizes[0] / sizes[1]) ** (step / 1e5)) / step)
        study.note(f"Growth rate at Ra = {rayleigh:.1f}", rates[-1], rayleigh / 2 - 2 * np.pi**2)
    study.holds("The roll fades below the onset, and grows above it", rates[0] < 0 < rates[1])
    onset = numbers[0] - rates[0] * np.ptp(numbers) / (rates[1] - rates[0])
    study.near("Rayleigh number of the onset", onset, 4 * np.pi**2, relative=0.05)


STUDIES = [lauwerier, convection_onset]
