"""The paper's energy estimate, on every variant of the model and the scheme."""

import itertools
from collections.abc import Sequence

import numpy as np

from pmfrac._arrays import Floats
from pmfrac.verify._shared.balances import ENERGY_TOLERANCE, check_inequality
from pmfrac.verify._shared.boxes import fractured_box
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches

_STATES = ("open", "stick", "slip")
_FRACTURES = ((0.15, 0.2, 0.85, 0.7), (0.3, 0.8, 0.55, 0.0), (0.6, 0.85, 0.9, 0.85))

_ROCK: dict[str, object] = {
    "physics": "mechanics,two_phase",
    "fractures": "cracks",
    "viscosity_nw": 1e-4,
    "rock_young": "2GPa",
    "rock_poisson": 0.25,
    "rock_biot_coefficient": 0.9,
    "rock_biot_modulus": "1GPa",
    "rock_porosity": 0.2,
    "rock_permeability": 1e-17,
    "rock_capillary": "corey",
    "rock_capillary_scale": "5MPa",
    "rock_relperm": "power",
    "rock_relperm_exponent": 2,
    "rock_initial_pressure_nw": "3MPa + 4MPa*cos(pi*x)",
    "rock_initial_saturation_nw": "0.2 + 0.3*y",
    "fracture_friction": 0.5,
    "fracture_aperture": "0.1mm",
    "fracture_transmissibility": 1e-14,
    "fracture_capillary": "corey",
    "fracture_capillary_scale": "1MPa",
    "fracture_initial_pressure_nw": "2MPa",
    "fracture_initial_saturation_nw": 0.5,
    **{f"bc_{side}_u{axis}": 0 for side in ("left", "bottom") for axis in "xy"},
}
_UNLOADED: dict[str, object] = {f"bc_{side}_u{a}": 0 for side in ("right", "top") for a in "xy"}
_LOADED: dict[str, object] = {
    "rock_prestress": "-1MPa,-1MPa,-1MPa",
    "rock_body_force": "0,-1e5",
    "bc_top_traction": "1MPa*sin(log(1 + t)), -4MPa + 3MPa*sin(2*log(1 + t))",
    "bc_right_ux": "-0.2mm*t/(t + 100)",
    "bc_bottom_pressure_nw": "3MPa",
    "bc_bottom_saturation_nw": 0.4,
    "bc_top_inflow_w": "1e-4/(100 + t)",
    "rock_source_nw": "1e-4*x/(100 + t)",
    "fracture_source_w": "1e-5/(100 + t)",
}
_LAYER: dict[str, object] = {
    "fracture_layer_width": "1cm",
    "fracture_layer_porosity": 0.3,
    "fracture_layer_capillary_scale": "2MPa",
}
_STEPS: dict[str, dict[str, object]] = {
    "growing": {"time_step": 1e-2, "time_step_growth": 3, "time_end": 1e8},
    "huge": {"time_step": 1e9, "time_end": 2e9},
}


def base_case(study: Study, loaded: bool) -> dict[str, object]:
    """Give a fractured square far from equilibrium: clamped and sealed, or with every load."""
    mesh = fractured_box(study, (0, 0, 1, 1), 0.2 if study.quick else 0.1, _FRACTURES)
    return {"mesh": mesh} | _ROCK | (_LOADED if loaded else _UNLOADED)


@catches("A source in the sealed square", rock_source_w=1e-12)
def energy(study: Study) -> None:
    """The discrete energy inequality holds at every step, and without loads the energy falls.

    A square with crossing fractures starts far from equilibrium. It is either clamped and sealed,
    or has loads, sources and boundary fluxes. Both models run with and without a damaged layer,
    upwind and centred, on TPFA and HFV; with steps that grow from 0.01 s to a year, and with steps
    of 30 years from the start. The quick version takes four variants that hold every choice.
    """
    variants = list(
        itertools.product(
            ("standard", "linearised"), ("none", "layer"), ("upwind", "centred"), ("tpfa", "hfv")
        )
    )
    rows, curves = [], {}
    for loaded, name in ((False, "Unloaded"), (True, "Loaded")):
        case, histories = base_case(study, loaded), []
        chosen = [variants[i] for i in ((3, 12), (5, 10))[loaded]] if study.quick else variants
        for variant, (pace, steps) in itertools.product(chosen, _STEPS.items()):
            model, layer, mobility, scheme = variant
            options = {"flow_model": model, "flow_mobility": mobility, "flow_scheme": scheme}
            if study.quick:
                steps = steps | {"time_step_growth": 30}
            results = study.run(case | options | steps | (_LAYER if layer == "layer" else {}))
            histories.append(history := results.history)
            defects = history["energy_defect"][1:] / history["energy_scale"][1:]
            rows.append((name, *variant, pace, results.summary["step_cuts"], defects.max()))
            if pace == "growing" and not loaded and (mobility, scheme) == chosen[0][2:]:
                curves[f"{model}, {layer}"] = (history["time"][1:], history["total_energy"][1:])
        check_inequality(study, name, histories)
        _check_terms(study, name, histories, loaded)
    header = ("Case", "Model", "Layer", "Mobility", "Scheme", "Steps", "Cuts", "Largest defect")
    study.table("Runs", header, rows)
    study.plot("Total energy without loads", "time, s", "J/m", curves, logx=True)


def _check_terms(
    study: Study, name: str, histories: Sequence[dict[str, Floats]], loaded: bool
) -> None:
    def steps(column: str) -> Floats:
        return np.concatenate([history[column][1:] for history in histories])

    scale = steps("energy_scale")
    rise = np.concatenate([np.diff(history["total_energy"]) for history in histories])
    work = steps("load_work") + steps("source_work") + steps("boundary_work")
    defect = rise + steps("viscous_dissipation") + steps("friction_dissipation") - work
    mismatch = np.abs((defect - steps("energy_defect")) / scale).max()
    study.at_most(f"{name}: the defect is the sum of the other columns, to", mismatch, 1e-8)
    for kind in ("viscous", "friction"):
        least = (steps(f"{kind}_dissipation") / scale).min()
        study.at_least(f"{name}: least {kind} dissipation, likewise", least, -ENERGY_TOLERANCE)
    if not loaded:
        study.at_most(
            f"{name}: largest rise of energy, likewise", (rise / scale).max(), ENERGY_TOLERANCE
        )
    seen = [all(h[f"{s}_fraction"].any() for s in _STATES) for h in histories[::2]]
    study.holds(f"{name}: each run with growing steps has open, stick and slip faces", all(seen))


STUDIES = [energy]
