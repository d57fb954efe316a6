"""Consolidation of transversely isotropic rock."""

import numpy as np

from pmfrac.verify._coupled.consolidation import mandel_roots
from pmfrac.verify._shared.bedded_clay import CLAY, COMPLIANCE
from pmfrac.verify._shared.boxes import grid, percent_error, rows_at
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches

_BIOT, _BIOT_NORMAL, _MODULUS, _PERMEABILITY, _VISCOSITY, _LOAD = 0.85, 0.9, 8e9, 4e-20, 1e-3, 1e6


@catches("One Biot's coefficient for both directions", rock_biot_coefficient_normal=_BIOT)
def bedded_mandel(study: Study) -> None:
    """Mandel's slab with its bedding along the plates (Abousleiman et al. 1996).

    Biot's coefficient and the permeability also differ across the bedding. The rigid plate is given
    its exact settlement, so its mean load is checked too. Errors of the pressure are in L2.
    """
    (along, mixed), (_, across) = np.linalg.inv(COMPLIANCE)
    storage = 1 / _MODULUS + _BIOT**2 / along
    biot, stiffness = _BIOT_NORMAL - _BIOT * mixed / along, across - mixed**2 / along
    undrained = biot * _LOAD / (storage * stiffness + biot**2)
    roots = mandel_roots(1 + storage * stiffness / biot**2)
    sines, cosines = np.sin(roots), np.cos(roots)
    shares = 2 * undrained * sines / (roots - sines * cosines)
    rates = roots**2 * _PERMEABILITY / (_VISCOSITY * storage)
    means = shares * (sines / roots - cosines)
    # The last term stands for all the faster ones, so that the plate starts undrained.
    means[-1] += undrained - means.sum()
    mean = " + ".join(f"{a:.12g}*exp(-{b:.12g}*t)" for a, b in zip(means, rates, strict=True))
    times = (0.01, 5e5) if study.quick else (0.01, 5e5, 2e6, 1e7)
    results = study.run(
        CLAY
        | {
            "mesh": grid(study, (0, 0, 1, 0.05), 40, 2 if study.quick else 4),
            "physics": "mechanics,single_phase",
            "rock_biot_coefficient": _BIOT,
            "rock_biot_coefficient_normal": _BIOT_NORMAL,
            "rock_biot_modulus": _MODULUS,
            "rock_permeability": _PERMEABILITY,
            "rock_permeability_normal": _PERMEABILITY / 3,
            "viscosity_w": _VISCOSITY,
            "bc_left_ux": 0,
            "bc_bottom_uy": 0,
            "bc_top_uy": f"y*(t > 0)*({biot}*({mean}) - {_LOAD})/{stiffness}",
            "bc_right_pressure_w": 0,
            "time_step": times[0],
            "time_step_growth": 10,
            "time_step_max": 2e4 if study.quick else 1.25e4,
            "time_end": times[-1],
            "output_times": times,
            "probe_line": (0, 0.03, 1, 0.03, 201),
        }
    )
    first = np.abs(results.rock_field("pressure_w", 1) / undrained - 1).max()
    study.at_most("First step: worst cell's error, %", 100 * first, 1)
    curves: dict[str, tuple[object, ...]] = {}
    for output, time in enumerate(times[1:], start=2):
        line = rows_at(results.probe("line"), time)
        shapes = np.cos(np.outer(roots, line["x"])) - cosines[:, None]
        exact = shares * np.exp(-rates * time) @ shapes
        error = percent_error(line["pressure_w"], exact)
        study.at_most(f"At {time:g} s: error of the pressure, %", error, 1)
        load = -results.rock_field("stress", output)[:, 1].mean()
        study.near(f"At {time:g} s: the plate's load, MPa", load / 1e6, _LOAD / 1e6, relative=0.01)
        curves[f"{time:g} s"] = (line["x"], line["pressure_w"] / 1e6)
        curves[f"series, {time:g} s"] = (line["x"][::10], exact[::10] / 1e6, "k.")
    study.plot("Pressure", "x, m", "MPa", curves)


STUDIES = [bedded_mandel]
