"""Compressible fluids: steady flow to a well, and the compression of a gas."""

from importlib.util import find_spec

import numpy as np
from scipy.integrate import cumulative_trapezoid

from pmfrac._arrays import Floats
from pmfrac.verify._shared.balances import check_inequality
from pmfrac.verify._shared.boxes import fractured_box, grid
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

_GAS_CONSTANT, _HYDROGEN, _TEMPERATURE, _VISCOSITY = 8.314462618, 2.01588e-3, 323.15, 9.5e-6


def _ideal_hydrogen(phase: str) -> dict[str, object]:
    return {
        f"fluid_{phase}": "ideal_gas",
        f"molar_mass_{phase}": _HYDROGEN,
        f"viscosity_{phase}": _VISCOSITY,
        "temperature": _TEMPERATURE,
    }


def _fluidity(fluid: str, pressures: Floats) -> Floats:
    """Give density over viscosity."""
    if fluid == "ideal_gas":
        return pressures * _HYDROGEN / (_GAS_CONSTANT * _TEMPERATURE * _VISCOSITY)
    from CoolProp.CoolProp import PropsSI

    density, viscosity = (PropsSI(name, "P", pressures, "T", _TEMPERATURE, fluid) for name in "DV")
    return np.asarray(density / viscosity)


@catches("A temperature 1 % too high", scaled("temperature", 1.01))
def steady_gas(study: Study) -> None:
    """Steady radial flow from a well at 12 MPa to 6 MPa at 100 m, at 50 degrees Celsius.

    The integral of density over viscosity is linear in the logarithm of the radius. The fluids are
    ideal hydrogen, and hydrogen, CO2 and water from CoolProp. The well is on the axis.
    """
    thickness, permeability, radius, far, pressures = (
        10,
        1e-15,
        0.1,
        100,
        np.linspace(6e6, 12e6, 601),
    )
    case = {
        "mesh": grid(study, (0, 0, thickness, far), 10, 40, 1.06),
        "axisymmetric": True,
        "physics": "single_phase",
        "rock_permeability": permeability,
        "rock_initial_pressure": pressures[0],
        "bc_top_pressure_w": pressures[0],
        "well_a_path": (0, 0, thickness, 0),
        "well_a_radius": radius,
        "well_a_pressure": pressures[-1],
        "probe_ring": (thickness / 2, 10, thickness / 2, 10, 1),
    }
    for fluid in ("ideal_gas", "CO2", "H2", "water")[: 2 if study.quick else 4]:
        if fluid != "ideal_gas" and not find_spec("CoolProp"):
            study.not_run(fluid, "it needs CoolProp")
            continue
        pseudo = cumulative_trapezoid(_fluidity(fluid, pressures), pressures, initial=0)
        rate = 2 * np.pi * permeability * thickness * pseudo[-1] / np.log(far / radius)
        pressure = float(
            np.interp(np.log(far / 10) / np.log(far / radius), pseudo / pseudo[-1], pressures)
        )
        law = _ideal_hydrogen("w") if fluid == "ideal_gas" else {"temperature": _TEMPERATURE}
        for scheme in ("tpfa", "hfv"):
            results = study.run(case | law | {"fluid_w": fluid, "flow_scheme": scheme})
            for what, ours, exact in (
                ("mass rate, kg/s", results.wells["mass_rate_w"], rate),
                ("pressure at 10 m, Pa", results.probe("ring")["pressure_w"], pressure),
            ):
                study.near(f"{fluid}, {scheme}: {what}", ours[-1], exact, relative=0.005)


@catches("A mass rate 0.01 % too high", scaled("well_a_mass_rate", 1.0001))
def gas_compression(study: Study) -> None:
    """A well pumps water into sealed, fractured rock until its gas has ten times its pressure.

    The rock deforms, the water is compressible, the fracture has damaged layers, and gravity acts.
    Each phase's mass must close to 1e-6 of the mass injected, and the gas's to 1e-6 of its own. In
    rigid rock with no capillarity and no gravity, the final pressure is that of Boyle's law.
    """
    start, porosity, saturation, end = 1e6, 0.2, 0.5, 1e5
    injected = 1000 * 0.9 * saturation * porosity * 100
    case = _ideal_hydrogen("nw") | {
        "mesh": fractured_box(study, (0, 0, 10, 10), 2.5 if study.quick else 1, [(2, 3, 8, 6)]),
        "physics": "two_phase",
        "rock_porosity": porosity,
        "rock_permeability": 1e-13,
        "rock_capillary": "none",
        "rock_initial_pressure_nw": start,
        "rock_initial_saturation_nw": saturation,
        "well_a_point": (5, 4.5),
        "well_a_radius": 0.05,
        "well_a_mass_rate": injected / end,
        "time_end": end,
        "time_step": end / (5 if study.quick else 20),
        "time_step_growth": 1,
    }
    boyle = study.run(case).rock_field("pressure_nw")
    # The gas is densest near the well, from where the water still has to flow.
    study.near("Rigid rock: pressure over the first", boyle.mean() / start, 10, relative=0.02)
    coupled = {
        "physics": "mechanics,two_phase",
        "fractures": "cracks",
        "gravity": (0, -9.81),
        "compressibility_w": 4e-10,
        "rock_young": 3e10,
        "rock_poisson": 0.25,
        "rock_prestress": (-2e7, -2e7, -2e7),
        "rock_capillary": "corey",
        "rock_capillary_scale": 1e5,
        "fracture_friction": 0.6,
        "fracture_aperture": 1e-4,
        "fracture_transmissibility": 1e-11,
        "fracture_capillary": "corey",
        "fracture_capillary_scale": 5e4,
        "fracture_initial_saturation_nw": 0.75,
        "fracture_layer_width": 0.05,
        "fracture_layer_porosity": 0.3,
        "bc_left_ux": 0,
        "bc_right_ux": 0,
        "bc_bottom_uy": 0,
        "bc_top_load": 2.1e7,
        "time_end": 1.04 * end,
    }
    for scheme in ("tpfa", "hfv")[study.quick :]:
        results = study.run(case | coupled | {"flow_scheme": scheme})
        history, total = results.history, 1.04 * injected
        water, gas = (
            history[f"rock_mass_{phase}"] + history[f"fracture_mass_{phase}"]
            for phase in ("w", "nw")
        )
        ratio = results.rock_field("density_nw").min() / results.rock_field("density_nw", 0).max()
        study.at_least(f"{scheme}: least growth of the gas's density", ratio, 10)
        error = np.abs(water - water[0] - total * history["time"] / history["time"][-1]).max()
        study.at_most(
            f"{scheme}: error of the water's mass, over that injected", error / total, 1e-6
        )
        study.at_most(f"{scheme}: change of the gas's mass", np.abs(gas / gas[0] - 1).max(), 1e-6)
        check_inequality(study, scheme, [history])


STUDIES = [steady_gas, gas_compression]
