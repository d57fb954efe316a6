"""Slip weakening: where an instability begins, and where it ends."""

import numpy as np

from pmfrac.examples import data_folder
from pmfrac.verify._shared.balances import check_inequality
from pmfrac.verify._shared.straight_faults import (
    Options,
    along,
    buried_fault,
    erfc,
    prestress,
    slipped_size,
)
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

_YEAR = 31557600.0
# Garagash and Germanovich's unit of length, and the diffusivity.
_PATCH, _DIFFUSIVITY = 0.5, 10.0


def _time_of(reach: float) -> float:
    """Give the time at which the pressure has diffused over so many units of length."""
    return (reach * _PATCH) ** 2 / (4 * _DIFFUSIVITY)


def weakening_fault(study: Study, size: float) -> Options:
    """Give Garagash and Germanovich's fault, in their units."""
    return (
        buried_fault(study, 10, size, 2.3 if study.quick else 3.5)
        | prestress(1, 0.55)
        | {
            "rock_young": 1,
            "rock_poisson": 0,
            "fracture_friction_law": "slip_weakening",
            "fracture_friction": 1,
            "fracture_friction_residual": 0.6,
            "fracture_weakening_distance": 0.4,
            "fracture_pressure": "0.5*"
            + erfc(f"abs(x)/sqrt({4 * _DIFFUSIVITY}*t + 1e-12)")
            + "*(t > 0)",
        }
    )


@catches("A weakening distance 10 % too long", scaled("fracture_weakening_distance", 1.1))
def nucleation_and_arrest(study: Study) -> None:
    """A constant overpressure in a fault that weakens (Garagash and Germanovich 2012).

    The patch grows with the pressure's reach L, turns unstable, and stops again. There is no
    damping, so the run must find the next equilibrium. The onset is the published one. The
    half-lengths and slips are from a separate solution by dislocations. Lengths are in their a_w.
    """
    expected = {4: (0.69, 0.0553), 5: (3.98, 1.285), 7: (6.60, 2.024)}
    reaches = (5,) if study.quick else tuple(expected)
    times = [_time_of(reach) for reach in reaches]
    case = weakening_fault(study, 0.05 if study.quick else 0.02)
    results = study.run(
        case | {"time_end": times[-1], "time_step": times[-1] / 20, "output_times": times}
    )
    events = results.events
    study.near("Events", len(events["time"]), 1)
    onset = np.sqrt(4 * _DIFFUSIVITY * events["time"][:1].sum()) / _PATCH
    study.near("L at the onset", onset, 4.91, relative=0.03)
    for output, reach in enumerate(reaches, start=1):
        length, slip = (
            slipped_size(results, output) / 2 / _PATCH,
            results.fracture_field("slip", output),
        )
        study.near(f"Half-length at L = {reach}", length, expected[reach][0], relative=0.05)
        study.near(
            f"Slip at the centre at L = {reach}", slip.max(), expected[reach][1], relative=0.05
        )
    check_inequality(study, "With the jump", [results.history])
    study.note(
        "Steps; rejected", f"{results.summary['steps']}; {results.summary['rejected_steps']}"
    )


@catches("A weakening distance of 30 mm for 20", fracture_weakening_distance=0.03)
def displaced_fault_nucleation(study: Study) -> None:
    """The displaced fault, with friction that falls from 0.52 to 0.2 over 20 mm.

    Novikov et al. (2024) find nucleation at 17.41 MPa of depletion, and at 17.27 MPa with DARTS. A
    solution by dislocations in an infinite body gives 17.05 MPa, and the peak slips at 16 MPa.
    """
    sizes = (
        {"corner_size": 0.3, "fault_size": 3, "growth": 0.6}
        if study.quick
        else {"corner_size": 0.15}
    )
    lines = [f"{name} = {value};" for name, value in sizes.items()]
    lines.append(f'Include "{data_folder() / "meshes" / "displaced_fault.geo"}";\n')
    results = study.run(
        {
            "options_file": study.example("displaced_fault"),
            "mesh": study.write("fault.geo", "\n".join(lines)),
            "fracture_friction_law": "slip_weakening",
            "fracture_friction_residual": 0.2,
            "fracture_weakening_distance": 0.02,
            "time_end": "17.45year",
            "time_step": "4year",
            "output_times": "16year",
        }
    )
    events = results.events
    study.at_least("Events", len(events["time"]), 1)
    if len(events["time"]):
        study.near(
            "Depletion at nucleation, MPa", events["time"][0] / _YEAR, 17.225, absolute=0.225
        )
        study.near("Its height, m", events["y"][0], 69.5, absolute=7.8)
    heights, slip = along(results, "slip", 1, axis=1)
    for name, side, peak in (("lower", heights < 0, 1.062), ("upper", heights > 0, 1.447)):
        study.note(f"Peak slip of the {name} patch at 16 MPa, mm", 1e3 * slip[side].max(), peak)


STUDIES = [nucleation_and_arrest, displaced_fault_nucleation]
