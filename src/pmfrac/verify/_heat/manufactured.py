"""The manufactured solution of the whole model, with heat."""

import numpy as np

import pmfrac
from pmfrac.verify._coupled import manufactured as isothermal
from pmfrac.verify._coupled.manufactured import _T, _X, _Y, _converge, _Field, _Solution
from pmfrac.verify._shared.boxes import centroids
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches

_REFERENCE, _CONDUCTIVITY, _ALONG, _CAPACITY, _GRAINS = 300.0, 0.5, 0.6, 1.0, 2e-3
# The phases' densities are 1, so these are heat capacities by volume.
_CAPACITIES, _EXPANSIONS = {"w": 4.0, "nw": 1.0}, {"w": 0.01, "nw": 0.03}


class _HeatedSolution(_Solution):
    """The temperature has a kink at the fracture, which so exchanges heat with both walls."""

    def __init__(self) -> None:
        x, y, t = (_Field([(np.eye(6)[axis], 1.0)]) for axis in range(3))
        self.rise = 2 * x + t * (4 * x * x + 3 * y + 5 * y * y + 2)
        change = self.rise - self.rise.at_zero(_T)
        self.thermal_stress = (isothermal._LAME + 2 * isothermal._SHEAR / 3) * _GRAINS * change
        self.thermal_porosity = (isothermal._POROSITY - isothermal._BIOT) * _GRAINS * change
        super().__init__(is_compressible=False)
        for fluids, rise in ((self.rock, self.rise), (self.fracture, self.rise.at_zero(_Y))):
            fluids.thinning = {phase: -rate * rise for phase, rate in _EXPANSIONS.items()}

    def options(self) -> dict[str, object]:
        options, along = super().options(), self.rise.at_zero(_Y)
        curvature = self.rise.slope(_X).slope(_X) + self.rise.slope(_Y).slope(_Y)
        in_rock = _CAPACITY * self.rise.slope(_T) - _CONDUCTIVITY * curvature
        in_fracture = -2 * _CONDUCTIVITY * self.rise.slope(_Y).at_zero(_Y)
        in_fracture -= _ALONG * isothermal._APERTURE * along.slope(_X).slope(_X)
        aperture = self.pores["fracture"]
        for name, fluids, rise, conductivity, source in (
            ("rock", self.rock, self.rise, isothermal._PERMEABILITY, in_rock),
            (
                "fracture",
                self.fracture,
                along,
                aperture * aperture * aperture * (1 / 12),
                in_fracture,
            ),
        ):
            terms = [str(source)]
            for phase, capacity in _CAPACITIES.items():
                warming = self.pores[name] * fluids.saturations[phase] * rise.slope(_T)
                for axis in (_X, _Y):
                    warming += fluids.flux(phase, conductivity, axis) * rise.slope(axis)
                terms.append(f"{capacity}*exp({fluids.thinning[phase]})*({warming})")
            options[f"{name}_heat_source"] = "+".join(terms)
        for phase, capacity in _CAPACITIES.items():
            options |= {f"density_{phase}": 1, f"heat_capacity_{phase}": capacity}
            options[f"thermal_expansion_{phase}"] = _EXPANSIONS[phase]
        return options | {
            "temperature": _REFERENCE,
            "rock_initial_temperature": self.rise.at_zero(_T) + _REFERENCE,
            "bc_sides_temperature": self.rise + _REFERENCE,
            "rock_thermal_conductivity": _CONDUCTIVITY,
            "fracture_thermal_conductivity": _ALONG,
            "rock_heat_capacity": _CAPACITY,
            "rock_thermal_expansion": _GRAINS,
        }

    def errors(self, results: pmfrac.Results) -> dict[str, float]:
        errors, end = super().errors(results), results.times[-1]
        faces = results.fractures["x"][results.fractures["time"] == end]
        for name, field, (x, y) in (
            ("rock", results.rock_field, centroids(results)),
            ("fracture", results.fracture_field, (faces, 0 * faces)),
        ):
            exact = self.rise(x, y, end)
            error = np.sqrt(np.mean((field("temperature") - _REFERENCE - exact) ** 2))
            errors[f"{name} temperature"] = float(100 * error / np.abs(exact).max())
        return errors


@catches("Gas that does not expand", thermal_expansion_nw=0)
def manufactured_heat(study: Study) -> None:
    """The solution of `manufactured`, with a temperature that rises by up to 11 K.

    Both phases carry heat and expand with it, the gas by 30 %. The solid has a thermal stress, and
    the fracture exchanges heat with its walls. The order is that over the last three levels.
    """
    physics = {"physics": "mechanics,two_phase,heat"}
    _converge(study, _HeatedSolution(), physics, 1 if study.quick else 2, 1 if study.quick else 4)


STUDIES = [manufactured_heat]
