"""The tunnel without fractures, against a radial solution that shares no code with the solver."""

from collections.abc import Sequence

import numpy as np
from scipy.integrate import solve_ivp

from pmfrac._arrays import Floats
from pmfrac.verify._shared.boxes import grid, percent_error, rows_at
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches

# The data of the paper's section 5.3, where Biot's coefficient is 1.
_INNER, _OUTER, _POROSITY, _PERMEABILITY, _BIOT_MODULUS = 5.0, 35.0, 0.15, 5e-20, 1e9
_YOUNG, _POISSON, _CAPILLARY_SCALE, _EXPONENT, _RESIDUAL = 4.857e9, 0.21, 2e8, 0.328, 0.35
_PRESSURE, _WALL_PRESSURE, _WALL_GAS = 4e6, 1e5, 0.35
_VISCOSITIES = np.array([[1e-3], [1.851e-5]])
_SHEAR = _YOUNG / (2 + 2 * _POISSON)
_CONFINED = 2 * _SHEAR * (1 - _POISSON) / (1 - 2 * _POISSON)
_YEAR = 365.25 * 86400
# The outermost cell is about this much larger than the one at the wall.
_GRADING = 1000.0


def _mobilities(gas: Floats) -> Floats:
    reduced = np.clip(1 - gas / (1 - _RESIDUAL), 0, 1)
    unfilled = (1 - reduced ** (1 / _EXPONENT)) ** _EXPONENT
    relperms = [np.sqrt(reduced) * (1 - unfilled) ** 2, np.sqrt(1 - reduced) * unfilled**2]
    return np.asarray(relperms / _VISCOSITIES)


class _Rings:
    """Finite volumes, whose unknowns are the changes of porosity and of gas content.

    Radial equilibrium makes C = confined modulus * div u - pE uniform, counted from time 0. The
    loads do not change, so u = C r / (2 G) on both surfaces, and the mean of div u is C / G.
    """

    def __init__(self, count: int) -> None:
        places = (_GRADING ** np.linspace(0, 1, 2 * count + 1) - 1) / (_GRADING - 1)
        radii = _INNER + (_OUTER - _INNER) * places
        self.radii = np.concatenate([[_INNER], radii[1::2], [_OUTER]])
        self.volumes = np.pi * np.diff(radii[::2] ** 2)
        self._conductances = 2 * np.pi * _PERMEABILITY / np.diff(np.log(self.radii))

    def state(self, unknowns: Floats) -> tuple[Floats, Floats, float]:
        """Give the phases' pressures and the gas saturation, boundaries included, and C."""
        swelling, content = unknowns.reshape(-1, 2).T
        mean = np.average(swelling, weights=self.volumes)
        uniform = mean / (1 / _SHEAR + (_CONFINED / _SHEAR - 1) / _BIOT_MODULUS)
        change = (swelling - uniform / _CONFINED) / (1 / _CONFINED + 1 / _BIOT_MODULUS)
        gas = np.minimum(content / (_POROSITY + swelling), 0.99)  # trial steps may overshoot
        # With Corey's law, pE = p_nw - scale * s_nw.
        pressure = _PRESSURE + change + _CAPILLARY_SCALE * gas
        pressure = np.concatenate([[_WALL_PRESSURE], pressure, [_PRESSURE]])
        gas = np.concatenate([[_WALL_GAS], gas, [0.0]])
        return np.array([pressure + _CAPILLARY_SCALE * np.log1p(-gas), pressure]), gas, uniform

    def rates(self, _: float, unknowns: Floats) -> Floats:
        pressures, gas, _ = self.state(unknowns)
        porosity = np.pad(_POROSITY + unknowns[::2], 1, mode="edge")
        porosity = (porosity[1:] + porosity[:-1]) / 2
        kozeny_carman = (porosity / _POROSITY) ** 3 * ((1 - _POROSITY) / (1 - porosity)) ** 2
        drops, mobilities = -np.diff(pressures), _mobilities(gas)
        upwind = np.where(drops > 0, mobilities[:, :-1], mobilities[:, 1:])
        # The mean is of second order; its bound keeps an empty cell from being drained.
        mobility = np.minimum((mobilities[:, :-1] + mobilities[:, 1:]) / 2, 2 * upwind)
        water, air = -np.diff(self._conductances * kozeny_carman * mobility * drops) / self.volumes
        return np.column_stack([water + air, air]).ravel()


def _measures(count: int, times: Floats, radii: Floats) -> list[list[Floats]]:
    """Give, for each time, the gas volume, the wall's displacement and the water pressure."""
    rings = _Rings(count)
    found = solve_ivp(
        rings.rates,
        (0, times[-1]),
        np.zeros(2 * count),
        method="LSODA",
        t_eval=times,
        lband=3,  # C couples all the rings, but too weakly to matter to the Jacobian
        uband=3,
        rtol=0.3 / count**2,
        atol=3e-3 / count**2,
    )
    measures: list[list[Floats]] = []
    for unknowns in found.y.T:
        pressures, _, uniform = rings.state(unknowns)
        profile = np.interp(radii, rings.radii, pressures[0]) - _PRESSURE
        wall = np.array(uniform * _INNER / (2 * _SHEAR))
        measures.append([rings.volumes @ unknowns[1::2], wall, profile])
    return measures


def _errors(values: Sequence[Floats], exact: Sequence[Floats]) -> list[float]:
    return [
        percent_error(np.ravel(value), np.ravel(expected), 1)
        for value, expected in zip(values, exact, strict=True)
    ]


@catches("A permeability 20 % too high", rock_permeability=1.2 * _PERMEABILITY)
def tunnel_radial(study: Study) -> None:
    """The tunnel without fractures converges to a radial solution.

    That solution has the mechanics in closed form, SciPy's adaptive LSODA in time, and fine
    second-order finite volumes. Each of our levels halves the cells and the steps. Upwinding
    and implicit Euler are of first order, so each level should nearly halve the errors.
    """
    years, count = ((1,), 100) if study.quick else ((1, 10, 200), 400)
    # Midpoints: the wall's own pressure holds only over a skin far thinner than their spacing.
    times, radii = _YEAR * np.array(years), np.linspace(_INNER, _OUTER, 20001)[1::2]
    exact = _measures(count, times, radii)
    if not study.quick:
        coarse = _measures(count // 2, times, radii)
        change = max(max(_errors(*pair)) for pair in zip(coarse, exact, strict=True))
        study.note("The radial solution changes, with half as many rings, by %", change)
    levels = (1, 2) if study.quick else (1, 2, 4, 8)
    errors = np.empty((len(times), len(levels), 3))
    curves = {}
    for place, level in enumerate(levels):
        rows = 25 * level
        mesh = grid(study, (0, _INNER, 1, _OUTER), 1, rows, _GRADING ** (1 / rows))
        names = 'Physical Curve("wall") = {1};\nPhysical Curve("far") = {3};\n'
        results = study.run(
            {
                "options_file": study.example("tunnel"),
                "mesh": study.write("radial.geo", f'Include "{mesh.name}";\n{names}'),
                "fractures": "none",
                "time_end": times[-1],
                "time_step": 86400 / level,
                "time_step_growth": 1.4 ** (1 / level),
                "time_step_max": 20 * _YEAR / level,
                # Through the cells' centres, since their width is not refined.
                "probe_radius": (0.5, radii[0], 0.5, radii[-1], len(radii)),
                "probe_wall": (0.4, _INNER, 0.6, _INNER, 2),
            }
        )
        history, probe, wall = results.history, results.probe("radius"), results.probe("wall")
        for index, time in enumerate(times):
            ours = (
                history["rock_volume_nw"][history["time"] == time][0],
                rows_at(wall, time)["uy"][0] - wall["uy"][0],
                rows_at(probe, time)["pressure_w"] - _PRESSURE,
            )
            errors[index, place] = _errors(ours, exact[index])
            for label, profile, style in (("ours", ours, "-"), ("radial", exact[index], "k:")):
                pressure = (profile[2] + _PRESSURE) / 1e6
                curves[f"{label}, year {years[index]}"] = (radii - _INNER, pressure, style)
    quantities = ("gas volume", "wall displacement", "water pressure (L1)")
    for name, worst in zip(quantities, errors.max(axis=0).T, strict=True):
        rate = np.log2(worst[0] / worst[-1]) / (len(levels) - 1)
        study.at_least(f"Order of the {name}", rate, 0.8)
        study.note(f"Error of the {name} on the finest level, %", worst[-1])
    study.table(
        "Errors, %",
        ("Year", "Rows of cells", *quantities),
        [
            (year, 25 * level, *errors[index, place])
            for index, year in enumerate(years)
            for place, level in enumerate(levels)
        ],
    )
    study.plot("Water pressure", "depth from the wall, m", "MPa", curves, logx=True)


STUDIES = [tunnel_radial]
