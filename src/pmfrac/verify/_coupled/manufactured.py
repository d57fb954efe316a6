"""A manufactured solution of the whole model: two phases, the solid, and an open fracture."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
from scipy.special import exprel

import pmfrac
from pmfrac._arrays import Floats
from pmfrac.verify._shared.boxes import centroids, fractured_box, rows_at
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches

_X, _Y, _T = range(3)
_NAMES = ("x", "abs(y)", "t")
_LAME, _SHEAR, _BIOT, _BIOT_MODULUS, _POROSITY, _APERTURE = 8.0, 8.0, 0.8, 10.0, 0.3, 0.1
# The permeability, and the walls' transmissibility, over a length of 1 m.
_PERMEABILITY, _VISCOSITIES = 3e-4, {"w": 1e-3, "nw": 2e-3}
_COMPRESSIBILITIES = {"w": 0.3, "nw": 1.0}


class _Field:
    """A sum of terms c x^i |y|^j t^k exp(a x + b |y| + d t), held as {(i, j, k, a, b, d): c}.

    Products and derivatives of such sums are such sums, so the sources need no other algebra.
    """

    def __init__(self, terms: Iterable[tuple[Iterable[float], float]]) -> None:
        sums: dict[tuple[float, ...], float] = defaultdict(float)
        for key, factor in terms:
            sums[tuple(key)] += factor
        self.terms = [(np.array(key), factor) for key, factor in sums.items() if factor]

    def __add__(self, other: "_Field | float") -> "_Field":
        return _Field(self.terms + _as_field(other).terms)

    def __sub__(self, other: "_Field | float") -> "_Field":
        return self + -1 * other

    def __mul__(self, other: "_Field | float") -> "_Field":
        return _Field((k + m, a * b) for k, a in self.terms for m, b in _as_field(other).terms)

    __radd__, __rmul__ = __add__, __mul__

    def slope(self, axis: int) -> "_Field":
        lowered = [(key - np.eye(6)[axis], factor * key[axis]) for key, factor in self.terms]
        return _Field(lowered + [(key, factor * key[3 + axis]) for key, factor in self.terms])

    def at_zero(self, axis: int) -> "_Field":
        kept = 1 - np.eye(6)[3 + axis]
        return _Field((key * kept, factor) for key, factor in self.terms if key[axis] == 0)

    def exp(self) -> "_Field":
        """Take the exponential of an affine field."""
        rates = sum(key[:3] * factor for key, factor in self.terms)
        return _Field([(np.append(np.zeros(3), rates), float(np.exp(self(0.0, 0.0, 0.0))))])

    def __call__(self, x: Floats | float, y: Floats | float, t: float) -> Floats:
        at = np.stack(np.broadcast_arrays(x, np.abs(y), t), axis=-1)
        values = [c * (at ** key[:3]).prod(axis=-1) * np.exp(at @ key[3:]) for key, c in self.terms]
        return np.asarray(sum(values))

    def __str__(self) -> str:
        """Write it as an option's expression."""
        sums = defaultdict(list)
        for key, factor in self.terms:
            powers = "".join(f"*{v}^{n:g}" for v, n in zip(_NAMES, key[:3], strict=True) if n)
            rates = "+".join(f"{r:.14g}*{v}" for v, r in zip(_NAMES, key[3:], strict=True) if r)
            sums[rates or "0"].append(f"{factor:.14g}{powers}")
        return "+".join(f"exp({rates})*({'+'.join(terms)})" for rates, terms in sums.items())


def _as_field(value: _Field | float) -> _Field:
    return value if isinstance(value, _Field) else _Field([(np.zeros(6), value)])


class _Fluids:
    """Corey's law with a scale of 1 Pa, and linear relative permeabilities."""

    def __init__(self, water: _Field, gas: _Field, is_compressible: bool) -> None:
        wetting = (water - gas).exp()
        self.pressures = {"w": water, "nw": gas}
        # Densities grow by these parts of themselves for a unit of pressure.
        self.rates = _COMPRESSIBILITIES if is_compressible else dict.fromkeys(_VISCOSITIES, 0.0)
        self.saturations = {"w": wetting, "nw": -1 * wetting + 1}
        self.equivalent = gas - self.saturations["nw"]
        #: What temperature adds to the logarithm of each density.
        self.thinning = dict.fromkeys(_VISCOSITIES, _as_field(0.0))

    def flux(self, phase: str, conductivity: _Field | float, axis: int) -> _Field:
        mobility = self.saturations[phase] * (1 / _VISCOSITIES[phase])
        return -1 * conductivity * mobility * self.pressures[phase].slope(axis)

    def source(self, phase: str, volume: _Field, conductivity: _Field | float) -> _Field:
        """Give the volume, at the phase's own density there, that balances its mass."""
        flows = [self.flux(phase, conductivity, axis) for axis in (_X, _Y)]
        terms = [
            flow.slope(axis)
            + flow * (self.rates[phase] * self.pressures[phase] + self.thinning[phase]).slope(axis)
            for axis, flow in enumerate([*flows, volume * self.saturations[phase]])
        ]
        return terms[_T] + terms[_X] + terms[_Y]


class _Solution:
    """Symmetric about the fracture y = 0, which is open; 0 < x < 1."""

    #: The thermal stress, as a pressure, and what it does to the porosity.
    thermal_stress = thermal_porosity = _as_field(0.0)

    def __init__(self, is_compressible: bool) -> None:
        x, y, t = (_Field([(np.eye(6)[axis], 1.0)]) for axis in range(3))
        water, gas = 0.3 * t - 0.8 * x + 1, 0.6 * t - 0.4 * x + 1.5
        self.fracture = _Fluids(water, gas, is_compressible)
        # Gas leaves the rock with the wall's mobility, so its gradient equals its jump. Water
        # enters with the fracture's mobility, which is higher by exp(jump of capillary pressure).
        jump_w, jump_nw = -0.15, 0.2
        # A wall passes a mass with the mean density over its jump; `means` are over the rock's.
        self._jumps = {"w": jump_w, "nw": jump_nw}
        means = {of: exprel(-self.fracture.rates[of] * jump) for of, jump in self._jumps.items()}
        gradient_w = jump_w * float(np.exp(jump_nw - jump_w) * means["w"])
        gradient_nw = jump_nw * float(means["nw"])
        self.rock = _Fluids(
            water + jump_w + gradient_w * y, gas + jump_nw + gradient_nw * y, is_compressible
        )
        self.opening = (x - x * x) * (0.08 + 0.16 * t)
        # The walls carry no shear, and a total normal stress of minus the fracture's pE.
        self.pushing = _BIOT * self.rock.equivalent + self.thermal_stress
        stress = self.pushing.at_zero(_Y) - self.fracture.equivalent
        self.displacement = (
            -0.5 * y * self.opening.slope(_X),
            0.5 * self.opening + y * stress * (1 / (_LAME + 2 * _SHEAR)),
        )

    def options(self) -> dict[str, object]:
        """Derive the body force, the sources, and the initial and boundary values."""
        rock, fracture, (ux, uy) = self.rock, self.fracture, self.displacement
        swelling = ux.slope(_X) + uy.slope(_Y)
        force = [
            (self.pushing - (_LAME + _SHEAR) * swelling).slope(axis)
            - _SHEAR * (u.slope(_X).slope(_X) + u.slope(_Y).slope(_Y))
            for axis, u in enumerate(self.displacement)
        ]
        pores = _BIOT * swelling + rock.equivalent * (1 / _BIOT_MODULUS) + self.thermal_porosity
        porosity, aperture = _POROSITY + pores - pores.at_zero(_T), _APERTURE + self.opening
        self.pores = {"rock": porosity, "fracture": aperture}
        options: dict[str, object] = {"rock_body_force": f"{force[0]}, sign(y)*({force[1]})"}
        for phase in _VISCOSITIES:
            along = fracture.source(phase, aperture, aperture * aperture * aperture * (1 / 12))
            denser = float(np.exp(rock.rates[phase] * self._jumps[phase]))
            to_walls = 2 * denser * rock.flux(phase, _PERMEABILITY, _Y).at_zero(_Y)
            options[f"rock_source_{phase}"] = rock.source(phase, porosity, _PERMEABILITY)
            options[f"fracture_source_{phase}"] = along + to_walls
        for name, fluids, prefix in (("rock", rock, ""), ("fracture", fracture, "fracture_")):
            for phase, suffix in (("w", ""), ("nw", "_nw")):
                pressure = fluids.pressures[phase]
                options[f"{name}_initial_pressure{suffix}"] = pressure.at_zero(_T)
                options[f"bc_sides_{prefix}pressure_{phase}"] = pressure
        return options | {"bc_sides_ux": ux, "bc_sides_uy": f"sign(y)*({uy})"}

    def errors(self, results: pmfrac.Results) -> dict[str, float]:
        """Give the root mean square errors at the end, in percent of each field's largest value."""
        end = results.times[-1]
        faces, (x, y) = rows_at(results.fractures, end), results.points[results.cells[:, :3]].T
        side = np.sign(y.mean(axis=0))
        moved = np.array([u(x, y, end) for u in self.displacement])
        moved[1] *= side
        pairs = {
            "displacement": (results.rock_field("displacement")[results.cells[:, :3]].T, moved),
            "opening": (faces["opening"], self.opening(faces["x"], 0.0, end)),
        }
        for name, fluids, field, (x, y) in (
            ("rock", self.rock, results.rock_field, centroids(results)),
            ("fracture", self.fracture, results.fracture_field, (faces["x"], faces["y"])),
        ):
            for column, exact in (
                ("pressure_w", fluids.pressures["w"]),
                ("pressure_nw", fluids.pressures["nw"]),
                ("saturation_nw", fluids.saturations["nw"]),
            ):
                pairs[f"{name} {column}"] = (field(column), exact(x, y, end))
        return {
            name: float(100 * np.sqrt(np.mean((ours - exact) ** 2)) / np.abs(exact).max())
            for name, (ours, exact) in pairs.items()
        }


@catches("Biot's coefficient 0.7 for 0.8", rock_biot_coefficient=0.7)
def manufactured(study: Study) -> None:
    """A manufactured solution of the coupled two-phase model, with an open fracture.

    The fracture crosses a unit square and opens with time. Both phases flow along it by the cubic
    law, water passes from it into the rock and gas the other way, with a jump of both pressures at
    the walls. Each level halves the cells and the steps. The order is that of the last two levels;
    a measured order of 0.9 counts as first order.
    """
    _converge(study, _Solution(is_compressible=False), {}, 1)


@catches("A gas of constant density", compressibility_nw=0)
def manufactured_compressible(study: Study) -> None:
    """The same solution with compressible phases, whose densities vary by factors of 1.5 and 3.

    The order is that over the last three levels. The opening's errors in space and in time have
    opposite signs, and partly cancel on the middle one.
    """
    options = {f"compressibility_{phase}": rate for phase, rate in _COMPRESSIBILITIES.items()}
    _converge(study, _Solution(is_compressible=True), options, 1 if study.quick else 2)


def _at_level(case: dict[str, object], level: int) -> dict[str, object]:
    """Halve the cells and the steps so many times.

    A run takes a source's mean over each step. These sources keep their value at its end, where the
    fluxes are taken, or an error in time would cancel the one in space at some level.
    """
    step = 0.25 / 2**level
    sources = {
        name: re.sub(r"\bt\b", f"({step}*floor(t/{step}+1))", str(value))
        for name, value in case.items()
        if "_source" in name
    }
    return case | sources | {"mesh_refine": level, "time_step": step}


def _converge(
    study: Study, solution: _Solution, fluids: Mapping[str, object], halvings: int, count: int = 0
) -> None:
    sides = 'Physical Curve("sides") = Abs(CombinedBoundary{Surface{:};});'
    case = solution.options() | {
        "mesh": fractured_box(study, (0, -0.5, 1, 0.5), 0.2, [(0, 0, 1, 0)], sides),
        "fractures": "cracks",
        "physics": "mechanics,two_phase",
        "rock_young": _SHEAR * (3 * _LAME + 2 * _SHEAR) / (_LAME + _SHEAR),
        "rock_poisson": _LAME / (2 * (_LAME + _SHEAR)),
        "rock_biot_coefficient": _BIOT,
        "rock_biot_modulus": _BIOT_MODULUS,
        "rock_porosity": _POROSITY,
        "rock_permeability": _PERMEABILITY,
        "fracture_transmissibility": _PERMEABILITY,
        "fracture_aperture": _APERTURE,
        "fracture_friction": 0.5,
        **{f"{medium}_capillary": "corey" for medium in ("rock", "fracture")},
        **{f"{medium}_capillary_scale": 1 for medium in ("rock", "fracture")},
        **{f"viscosity_{phase}": value for phase, value in _VISCOSITIES.items()},
        "time_end": 1,
        "time_step_growth": 1,
        **fluids,
    }
    levels = np.arange(2 if study.quick else 4)
    variants = [("tpfa", "upwind"), ("hfv", "centred"), ("tpfa", "centred"), ("hfv", "upwind")]
    for scheme, mobility in variants[: count or (2 if study.quick else 4)]:
        name, case = (
            f"{scheme}, {mobility}",
            case | {"flow_scheme": scheme, "flow_mobility": mobility},
        )
        found = [solution.errors(study.run(_at_level(case, level))) for level in levels]
        errors = {field: np.array([level[field] for level in found]) for field in found[0]}
        orders = {
            field: np.log2(values[-1 - halvings] / values[-1]) / halvings
            for field, values in errors.items()
        }
        study.at_least(
            f"{name}: lowest order of the {len(orders)} fields", min(orders.values()), 0.9
        )
        study.table(
            f"Errors with {name}, %",
            ("Field", *(f"Level {level}" for level in levels), "Order"),
            [(field, *values, orders[field]) for field, values in errors.items()],
        )
        curves = {field: (0.2 / 2.0**levels, values, "o-") for field, values in errors.items()}
        study.plot(f"Errors with {name}", "cell size", "%", curves, logx=True, logy=True)


STUDIES = [manufactured, manufactured_compressible]
