"""What heat does to the solid and to its pore pressure."""

from typing import Any

import numpy as np
from scipy.special import erfc

from pmfrac._arrays import Floats
from pmfrac.verify._heat.transport import heat_imbalance
from pmfrac.verify._shared.boxes import fractured_box, grid, percent_error, rows_at
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

# Half a ball around the axis x. The heater is a cylinder, whose volume the mesh has exactly.
_BALL = """
a = 0.03; far = 30;
Point(1) = {0, 0, 0}; Point(2) = {a, 0, 0}; Point(3) = {a, a, 0}; Point(4) = {0, a, 0};
Point(5) = {far, 0, 0}; Point(6) = {0, far, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Line(5) = {2, 5}; Circle(6) = {5, 1, 6}; Line(7) = {6, 4};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Curve Loop(2) = {5, 6, 7, -3, -2}; Plane Surface(2) = {2};
Physical Surface("heater") = {1}; Physical Surface("clay") = {2};
Physical Curve("plane") = {4, 7}; Physical Curve("far") = {6};
Field[1] = MathEval;
Field[1].F = Sprintf("%g * (0.15 + sqrt(x^2 + y^2) + (x^2 + y^2) / 10)", grading);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeFromPoints = 0;
"""
_START = 300.0


@catches("Water that expands 10 % too much", scaled("thermal_expansion_w", 1.1))
def point_heat_source(study: Study) -> None:
    """A point heats saturated clay, which pressurises and swells (Booker and Savvidou, 1985).

    The parameters are those of OpenGeoSys's benchmark, but for 3 W in place of 300, since the
    closed form is linear. Errors are in L2, along a ray from 0.3 to 2 m.
    """
    young, poisson, porosity, mobility, conductivity, capacity = (
        5e9,
        0.3,
        0.16,
        2e-17,
        1.63992,
        2.44938e6,
    )
    grains, water, power = 4.5e-5, 4e-4, 3.0
    times = [1e6] if study.quick else [1e5, 1e6]
    results = study.run(
        {
            "mesh": study.write("ball.geo", f"grading = {0.14 if study.quick else 0.05};{_BALL}"),
            "axisymmetric": True,
            "physics": "mechanics,single_phase,heat",
            "rock_young": young,
            "rock_poisson": poisson,
            "rock_porosity": porosity,
            "rock_permeability": 1e-3 * mobility,
            "rock_initial_temperature": _START,
            "rock_thermal_conductivity": conductivity,
            "rock_heat_capacity": capacity - porosity * 4.184e6,
            "rock_thermal_expansion": grains,
            "thermal_expansion_w": water,
            "rock_heater_heat_source": power / (2 * np.pi * 0.03**3),
            "bc_plane_ux": 0,
            "bc_far_pressure_w": 0,
            "bc_far_temperature": _START,
            "probe_ray": (0.18, 0.24, 1.2, 1.6, 35),
            "time_end": times[-1],
            "time_step": 3e4 if study.quick else 1e3,
            "time_step_growth": 1 if study.quick else 1.015,
            "output_times": times,
        }
    )
    oedometric = young * (1 - poisson) / (1 + poisson) / (1 - 2 * poisson)
    stress = grains * young / (3 * (1 - 2 * poisson))
    diffusivities = np.array([[conductivity / capacity], [mobility * oedometric]])
    undrained = oedometric * ((1 - porosity) * grains + porosity * water) - stress
    gain = undrained / (1 - diffusivities[1] / diffusivities[0])
    strength = power / (4 * np.pi * conductivity)
    for time in times:
        ray = rows_at(results.probe("ray"), time)
        radii = np.hypot(ray["x"], ray["y"])
        spread = diffusivities * time / radii**2
        near = erfc(1 / (2 * np.sqrt(spread)))
        moved = spread + (0.5 - spread) * near - np.sqrt(spread / np.pi) * np.exp(-1 / (4 * spread))
        pairs = {
            "temperature": (ray["temperature"] - _START, strength * near[0] / radii),
            "pressure": (ray["pressure_w"], gain * strength * (near[0] - near[1]) / radii),
            "displacement": (
                np.hypot(ray["ux"], ray["uy"]),
                strength * ((gain + stress) * moved[0] - gain * moved[1]) / oedometric,
            ),
        }
        _compare(study, f"At {time:g} s", "r (m)", radii, pairs)
    study.at_most("Error of heat, over the heat exchanged", heat_imbalance(results), 1e-6)


@catches("Grains that expand 10 % too much", scaled("rock_thermal_expansion", 1.1))
def thermal_consolidation(study: Study) -> None:
    """A column is loaded, drained and heated by 50 K at its top (Bai, 2005).

    The parameters are those of GEOS's benchmark. Errors are in L2 over the column. At the last time
    the pressure is all thermal, and under a thousandth of the load.
    """
    bulk, shear, porosity, mobility, conductivity, capacity, grains = (
        1e4,
        2143.0,
        0.2,
        4e-6,
        836.0,
        1.672e5,
        9e-7,
    )
    times = [1e4] if study.quick else [100.0, 1e3, 1e4]
    results = study.run(
        {
            "mesh": grid(study, (0, 0, 0.1, 7), 1, 35 if study.quick else 140),
            "physics": "mechanics,single_phase,heat",
            "rock_young": 9 * bulk * shear / (3 * bulk + shear),
            "rock_poisson": (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear),
            "rock_porosity": porosity,
            "rock_permeability": 1e-3 * mobility,
            "rock_initial_temperature": _START,
            "rock_thermal_conductivity": conductivity,
            "rock_heat_capacity": capacity - porosity * 1000 * 10,
            "heat_capacity_w": 10,
            "rock_thermal_expansion": grains,
            "bc_left_ux": 0,
            "bc_right_ux": 0,
            "bc_bottom_uy": 0,
            "bc_top_load": "t > 0",
            "bc_top_pressure_w": 0,
            "bc_top_temperature": _START + 50,
            "probe_axis": (0.05, 0.05, 0.05, 6.95, 70),
            "time_end": times[-1],
            "time_step": 50 if study.quick else 1,
            "time_step_growth": 1 if study.quick else 1.008,
            "time_step_max": 50 if study.quick else 30,
            "output_times": times,
        }
    )
    oedometric, stress = bulk + 4 * shear / 3, bulk * grains
    diffusivities = np.array([conductivity / capacity, mobility * oedometric])
    gain = (oedometric * (1 - porosity) * grains - stress) / (
        1 - diffusivities[1] / diffusivities[0]
    )
    modes = (np.arange(200)[:, None] + 0.5) * np.pi
    for time in times:
        axis = rows_at(results.probe("axis"), time)
        depth, decay = 1 - axis["y"] / 7, np.exp(-diffusivities * modes**2 * time / 49).T
        cold, loaded = decay @ (2 / modes * np.sin(modes * depth))
        # The same sums, integrated from the base.
        below = decay @ (14 / modes**2 * np.cos(modes * depth))
        moved = below[1] + 50 * gain * (below[1] - below[0]) - axis["y"]
        pairs = {
            "temperature": (axis["temperature"] - _START, 50 * (1 - cold)),
            "pressure": (axis["pressure_w"], loaded + 50 * gain * (loaded - cold)),
            "displacement": (
                axis["uy"],
                (moved + 50 * stress * (axis["y"] - below[0])) / oedometric,
            ),
        }
        _compare(study, f"At {time:g} s", "y (m)", axis["y"], pairs)
    study.at_most("Error of heat, over the heat exchanged", heat_imbalance(results), 1e-6)


def _compare(
    study: Study, when: str, label: str, places: Floats, pairs: dict[str, tuple[Floats, Floats]]
) -> None:
    for name, (ours, exact) in pairs.items():
        study.at_most(f"{when}: error of the {name}, %", percent_error(ours, exact), 2.0)
        curves = {"pmfrac": (places, ours), "exact": (places, exact, "k--")}
        study.plot(when, label, f"change of {name} (SI)", curves)


@catches("An expansion 2 % too high", scaled("rock_thermal_expansion", 1.02))
def cooled_crack(study: Study) -> None:
    """A closed crack in rock that is held all round, and cooled evenly, opens like Griffith's.

    Cooling by dT takes C : (expansion / 3) dT off the pre-stress of 10 MPa. The crack opens when
    none is left, and then by 4 sqrt(1 - x^2) / E' times the tension. The second rock is bedded
    along the crack, where Lekhnitskii's modulus stands for E'.
    """
    tips = f"""
        Field[1] = MathEval;
        Field[1].F = "0.002 + {0.35 if study.quick else 0.15} * sqrt((abs(x) - 1)^2 + y^2)";
        Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;"""
    case: dict[str, Any] = {
        "mesh": fractured_box(study, (-60, -60, 60, 60), 60, [(-1, 0, 1, 0)], tips),
        "fractures": "cracks",
        "physics": "mechanics,heat",
        "rock_young": 5.4e9,
        "rock_poisson": 0.25,
        "rock_prestress": (-1e7, -1e7, -1e7),
        "fracture_friction": 0.6,
        "rock_initial_temperature": 500,
        "rock_thermal_conductivity": 2,
        "rock_heat_capacity": 2e6,
        "rock_thermal_expansion": 6e-5,
        "rock_heat_source": -2e6,  # a kelvin a second
        **{f"bc_{side}_u{axis}": 0 for side in ("left", "right", "bottom", "top") for axis in "xy"},
    }
    bedding = {"rock_bedding_normal": (0, 1), "rock_young_normal": 3e9}
    bedding |= {"rock_poisson_normal": 0.15, "rock_shear_normal": 1.5e9}  # type: ignore[dict-item]
    for name, options, (across, poisson, shear) in (
        ("Isotropic", {}, (5.4e9, 0.25, 5.4e9 / 2.5)),
        ("Bedded", bedding, (3e9, 0.15, 1.5e9)),
    ):
        along, mixed = np.array([1, -0.25]) / 5.4e9, -poisson / across
        compliance = [
            [along[0], mixed, along[1]],
            [mixed, 1 / across, mixed],
            [along[1], mixed, along[0]],
        ]
        stiffness = np.linalg.inv(compliance)
        plane = np.linalg.inv(stiffness[:2, :2])
        ratio = np.sqrt(plane[1, 1] / plane[0, 0])
        softness = (
            ratio
            * plane[0, 0]
            * np.sqrt(2 * ratio + (2 * plane[0, 1] + 1 / shear) / plane[0, 0])
            / 2
        )
        critical = 1e7 / (stiffness[1].sum() * 6e-5 / 3)
        times = critical * np.array([0.99, 1.01, 1.5])
        steps = {"time_end": times[-1], "time_step": times[-1], "output_times": times}
        results = study.run(case | options | steps)
        closed, ajar, wide = (rows_at(results.fractures, time) for time in results.times[1:])
        study.holds(f"{name}: shut at 99 % of that cooling", not closed["opening"].any())
        study.holds(f"{name}: all open at 101 %", ajar["opening"].all())
        areas = [float(faces["opening"] @ faces["size"]) for faces in (ajar, wide)]
        coolings = [500 - faces["temperature"].mean() for faces in (ajar, wide)]
        onset = coolings[0] - areas[0] * np.ptp(coolings) / np.ptp(areas)
        study.near(f"{name}: cooling at which it opens, K", onset, critical, relative=0.01)
        peak = 4 * softness * 0.5e7
        study.near(f"{name}: area of the opening, m2", areas[1], np.pi * peak / 2, relative=0.01)
        study.near(f"{name}: largest opening, m", wide["opening"].max(), peak, relative=0.01)


STUDIES = [point_heat_source, thermal_consolidation, cooled_crack]
