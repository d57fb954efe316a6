"""Rate-and-state friction: the spring-slider, and the SEAS benchmark BP6."""

import numpy as np
from scipy.integrate import solve_ivp

from pmfrac._arrays import Floats
from pmfrac.verify._shared.balances import check_inequality
from pmfrac.verify._shared.straight_faults import (
    Options,
    buried_fault,
    cut_block,
    diffusing,
    erfc,
    prestress,
)
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches, scaled

# The slider is that of GEOS's SpringSlider cases.
_NORMAL, _A, _B, _DISTANCE, _FRICTION, _RATE, _DAMPING = 50e6, 0.01, 0.015, 1e-5, 0.6, 1e-6, 4.41e6
_FIRST_STATE = 5.0
_DAY = 86400.0


def _strength(rate: float, state: float) -> float:
    level = (_FRICTION + _B * np.log(_RATE * state / _DISTANCE)) / _A
    return float(_NORMAL * _A * np.arcsinh(rate / (2 * _RATE) * np.exp(level)) + _DAMPING * rate)


def slider(study: Study, stiffness: float, state_law: str = "ageing") -> Options:
    """Give a cut block whose top is dragged along: a spring of this stiffness, in Pa/m."""
    return cut_block(study, 0.1, 0.25) | {
        "rock_prestress": (0, -_NORMAL, 0, _strength(_RATE, _FIRST_STATE)),
        **{f"bc_{side}_uy": 0 for side in ("left", "right", "top")},
        "bc_top_ux": f"{_RATE}*t",
        "rock_young": 2.5 * stiffness,
        "rock_poisson": 0.25,
        "fracture_friction_law": "rate_state",
        "fracture_state_law": state_law,
        "fracture_friction": _FRICTION,
        "fracture_rate_a": _A,
        "fracture_rate_b": _B,
        "fracture_weakening_distance": _DISTANCE,
        "fracture_initial_slip_rate": _RATE,
        "fracture_damping": _DAMPING,
    }


def _integrated(stiffness: float, state_law: str, count: int) -> tuple[Floats, Floats]:
    """Integrate the slider's two equations; give the times and rates of its first peaks."""

    def change(_: float, logarithms: Floats) -> list[float]:
        rate, state = np.exp(logarithms)
        ratio = rate * state / _DISTANCE
        ageing = (1 - ratio if state_law == "ageing" else -ratio * np.log(ratio)) / state
        loading = stiffness * (_RATE - rate) - _NORMAL * _B * ageing
        return [loading / (_NORMAL * _A + _DAMPING * rate), ageing]

    def peak(time: float, logarithms: Floats) -> float:
        return change(time, logarithms)[0]

    peak.direction = -1  # type: ignore[attr-defined]
    found = solve_ivp(
        change,
        (0, 450 * count),
        np.log([_RATE, _FIRST_STATE]),
        "LSODA",
        events=peak,
        rtol=1e-10,
        atol=1e-10,
    )
    return found.t_events[0][:count], np.exp(found.y_events[0][:count, 0])


def _peaks(times: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """Give the maxima of a history, by a parabola through the logarithms around each."""
    found = []
    for row in 1 + np.flatnonzero((rates[1:-1] > rates[:-2]) & (rates[1:-1] >= rates[2:])):
        near = slice(row - 1, row + 2)
        parabola = np.polyfit(times[near] - times[row], np.log(rates[near]), 2)
        shift = -parabola[1] / (2 * parabola[0])
        found.append((times[row] + shift, np.exp(np.polyval(parabola, shift))))
    peak_times, peak_rates = np.reshape(found, (-1, 2)).T
    return peak_times[peak_rates > _RATE], peak_rates[peak_rates > _RATE]


@catches("A distance Dc 5 % too long", scaled("fracture_weakening_distance", 1.05))
def spring_slider(study: Study) -> None:
    """A cut block that is exactly a spring and a slider, against its two ordinary equations.

    The critical stiffness is 25 GPa/m. At 27.5 GPa/m the rate swings and settles; at 12.5 GPa/m it
    goes through events, with either state law. The steps are the default ones.
    """
    count = 1 if study.quick else 5
    cases = [("Stable", 27.5e9, "ageing"), ("Unstable", 12.5e9, "ageing")]
    for name, stiffness, law in cases + [("Slip law", 12.5e9, "slip")] * (not study.quick):
        times, rates = _integrated(stiffness, law, count)
        results = study.run(slider(study, stiffness, law) | {"time_end": times[-1] + 10})
        history = results.history
        our_times, our_rates = _peaks(history["time"], history["max_slip_rate"])
        study.near(f"{name}: peaks", len(our_times), count)
        if len(our_times) == count:
            periods = np.diff(our_times, prepend=0) / np.diff(times, prepend=0)
            for what, ratios in (("period", periods), ("peak rate", our_rates / rates)):
                study.at_most(
                    f"{name}: largest error of a {what}, %", 100 * abs(ratios - 1).max(), 2
                )
        study.near(f"{name}: rows of events.csv", len(results.events["time"]), (rates > 1e-3).sum())
        check_inequality(study, name, [history])
        study.note(
            f"{name}: steps; the shortest, s",
            f"{len(history['dt']) - 1}; {history['dt'][1:].min():.2g}",
        )
        curves = {
            "pmfrac": (history["time"], history["max_slip_rate"]),
            "peaks": (times, rates, "ko"),
        }
        study.plot(name, "time (s)", "slip rate (m/s)", curves, logy=True)


def _injection(study: Study) -> Options:
    """Give the flow along the fault or, for the quick version, its closed form."""
    if study.quick:
        reach = "abs(x)/sqrt(0.4*t + 1e-9)"
        shape = f"exp(-({reach})^2)/sqrt(pi) - {reach}*{erfc(reach)}"
        steps = {"time_end": 100 * _DAY, "time_step": 10 * _DAY, "time_tolerance": 0.15}
        return steps | {"fracture_pressure": f"1250*sqrt(t/0.1)*max({shape}, 0)"}
    # A liquid's storage grows with its pressure, so the aperture is wide and the liquid stiff.
    return diffusing(0.1, 1e-11, aperture=100.0) | {
        "well_pump_point": (0, 0),
        "well_pump_rate": "1.25e-6*(t < 100day)",
        "time_end": "2year",
        "time_step": 600,
        "time_step_growth": 1.05,
        "time_step_max": 4 * _DAY,
        "probe_aside": (500, 0),
    }


@catches("An evolution effect b 20 % too large", scaled("fracture_rate_b", 1.2))
def seas_bp6(study: Study) -> None:
    """SEAS BP6-QD-A: a hundred days of injection into a fault that strengthens with the rate.

    The fault is 40 km long, and the pressure diffuses along it for two years. Plane strain stands
    for antiplane shear, with G / (1 - nu) for G. The expected figures are those of the code
    CYCLAPS, as distributed with RSFaultZ; with --reference, so are its curves. The quick version
    prescribes the pressure, and ends at the shut-in.
    """
    size, fine, growth = (40, 1400, 0.12) if study.quick else (20, 2000, 0.05)
    case = buried_fault(study, 20e3, size, fine, growth) | prestress(50e6, 29.2e6)
    case |= _injection(study) | {
        "rock_young": 60.075e9,
        "rock_poisson": 0.25,
        "fracture_friction_law": "rate_state",
        "fracture_friction": 0.6,
        "fracture_rate_a": 0.007,
        "fracture_rate_b": 0.005,
        "fracture_weakening_distance": 0.004,
        "fracture_initial_slip_rate": 1e-12,
        "fracture_damping": 4.625e6,
        "probe_middle": (0, 0),
    }
    results = study.run(case)
    middle = results.probe("middle")
    times, slip, rates = middle["time"], middle["slip"], middle["slip_rate"]
    study.near("State at time 0, s", middle["state_variable"][0], 4.0956e10, relative=1e-3)
    at_shut_in = float(np.interp(100 * _DAY, times, slip))
    study.near("Slip at 100 days, m", at_shut_in, 0.17494, relative=0.02)
    study.near("Peak slip rate, m/s", rates.max(), 1.751e-7, relative=0.05)
    study.note("Its day", times[rates.argmax()] / _DAY, 89.1)
    check_inequality(study, "Slow slip", [results.history])
    if study.quick:
        return
    study.near("Slip at two years, m", slip[-1], 0.20926, relative=0.02)
    summary = results.summary
    study.note("Faces; steps", f"{summary['fracture_faces']}; {summary['steps']}")
    study.note("Seconds", summary["seconds"]["total"], "600 on two cores")
    for name, metres in (("middle", 0), ("aside", 500)):
        probe, place = results.probe(name), f"{metres} m from the well"
        curves = {"pmfrac": (probe["time"] / _DAY, probe["slip"])}
        if (table := study.published(f"seas_bp6a_{metres}m.csv", 6)) is not None:
            slip = np.interp(table[0], probe["time"], probe["slip"])
            study.near(f"{place}: last slip, m", slip[-1], table[1, -1], relative=0.02)
            peaks = probe["slip_rate"].max(), 10 ** table[2].max()
            study.near(f"{place}: peak slip rate, m/s", *peaks, relative=0.05)
            # The published pressure is 1.4 % above its closed form at 500 m, so the front is early.
            error = 100 * np.abs(slip - table[1]).max() / table[1, -1]
            study.note(f"{place}: largest distance of the slip, % of the last", error)
            curves["CYCLAPS"] = (table[0] / _DAY, table[1])
        study.plot(f"Slip {place}", "days", "m", curves)


STUDIES = [spring_slider, seas_bp6]
