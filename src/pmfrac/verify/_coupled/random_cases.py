"""Seeded, physically well-posed coupled cases, all with the default solver options.

A buried network starts at rest and stuck, at the depth that its stresses imply. Each scenario aims
at an overpressure that is a multiple of the least effective stress. The rate that gives it comes
from the linear flow of one phase through the same mesh, with no mechanics.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

# PETSc starts on all ranks together, so that cannot be left to a run on one of them.
from petsc4py import PETSc  # noqa: F401

import pmfrac
from pmfrac._parallel.collective import on_root
from pmfrac.verify._coupled.random_geometry import Network, draw_network
from pmfrac.verify._coupled.random_laws import draw_laws

Options = dict[str, Any]

STEPS = 15
# Steps are a hair longer, so that round-off leaves no sliver before the shut-in or the end.
_SLACK = 1 + 1e-9
SCENARIOS = ("shear", "jacking", "gas", "waterflood", "jacking_flood")
# Nine entries, so that every tenth seed, which is in 3D, meets each of them in turn.
_CYCLE = SCENARIOS + SCENARIOS[:4]
_GRAVITY, _ROCK_DENSITY, _WATER_DENSITY = 9.81, 2400.0, 1000.0
_MINUTE, _DAY, _YEAR = 60.0, 86400.0, 3.15576e7


@dataclass(frozen=True)
class _Site:
    """The rock and its stresses. Those are effective on a fracture, and at the centre."""

    dimension: int
    side: float
    young: float
    poisson: float
    biot: float
    biot_modulus: float
    porosity: float
    permeability: float
    aperture: float
    friction: float
    stresses: list[float]  # along the mesh's axes, of which the last is vertical
    dip: float  # of the first fracture, from x
    has_gravity: bool

    @property
    def least(self) -> float:
        return min(self.stresses)

    @property
    def storage(self) -> float:
        """The pore volume gained per pascal, under uniaxial strain."""
        stiffness = self.young * (1 - self.poisson) / (1 + self.poisson) / (1 - 2 * self.poisson)
        return 1 / self.biot_modulus + self.biot**2 / stiffness


@dataclass(frozen=True)
class _Fluids:
    """The fluids' options, and what the estimates need of them."""

    options: Options
    viscosity: float  # of the single fluid that would flow as easily
    density: float = _WATER_DENSITY  # of the phase that fills the rock
    saturation_nw: float = 0.0
    deficit: float = 0.0  # that phase's pressure less the rock's equivalent pressure


def kind(seed: int) -> str:
    """Name a seed's scenario, with `_3d` after it if its mesh is of tetrahedra."""
    return _CYCLE[seed % len(_CYCLE)] + "_3d" * (seed % 10 == 9)


def draw(seed: int, folder: Path, comm: MPI.Comm | None = None) -> dict[str, Any]:
    """Write a case's mesh and tables in `folder`, and give its options for `pmfrac.run`.

    Every rank of `comm` (by default, all ranks) must call it.
    """
    return on_root(MPI.COMM_WORLD if comm is None else comm, lambda: _draw(seed, folder.absolute()))


def scales(seed: int) -> tuple[float, float]:
    """Give the least effective stress, and the opening of a typical fracture under as much."""
    site = _site_of(seed)[0]
    return site.least, site.least * site.side * (1 - site.poisson**2) / site.young


def supply_of(options: Options) -> str:
    """Name the option that injects."""
    return "well_inj_rate" if "well_inj_rate" in options else "bc_left_inflow_w"


def injection(seed: int, options: Options) -> tuple[str, float]:
    """Give the phase and the volume that a case's options inject."""
    site = _site_of(seed)[0]
    supply = supply_of(options)
    area = 1 if supply == "well_inj_rate" else site.side ** (site.dimension - 1)
    rate = float(str(options[supply]).partition("*")[0])
    (duration,) = options.get("output_times", [options["time_end"]])
    return options.get("well_inj_phase", "w"), rate * area * duration


def _site_of(seed: int) -> tuple[_Site, np.random.Generator]:
    """Give a seed's site, and the stream that drew it."""
    random, label = np.random.default_rng([seed, 0]), kind(seed)
    return _draw_site(random, label.removesuffix("_3d"), 3 if label.endswith("_3d") else 2), random


def _draw(seed: int, folder: Path) -> Options:
    folder.mkdir(parents=True, exist_ok=True)
    scenario = kind(seed).removesuffix("_3d")
    # Separate streams, so that the number of draws in one part does not shift the others.
    site, rock = _site_of(seed)
    geometry, fluid, operation = (np.random.default_rng([seed, part]) for part in (1, 2, 3))
    network = draw_network(geometry, site.dimension, site.side, site.dip, folder)
    fluids = _draw_fluids(fluid, scenario, site, folder)
    plumbing = {
        "mesh": network.mesh,
        "fractures": network.names,
        "rock_porosity": site.porosity,
        "rock_permeability": site.permeability,
        "fracture_aperture": site.aperture,
        # The walls resist as much as 10 um to 10 cm of the rock.
        "fracture_transmissibility": _round(site.permeability / _spread(rock, 1e-5, 0.1)),
        "output_report": False,
    }
    # Water pushed in through a whole side cannot be aimed at one fracture.
    from_side = scenario == "waterflood" and operation.random() < 0.5
    drains = ["right"] if from_side or operation.random() < 0.5 else ["left", "right"]
    well: Options = {"well_inj_point": network.well_point}
    if operation.random() < 0.4:
        well = {"well_inj_group": network.names[0]}
    supply = "bc_left_inflow_w" if from_side else "well_inj_rate"
    plumbing |= {} if from_side else well
    duration = _draw_duration(operation, scenario, site, network, fluids)
    trial = plumbing | {f"bc_{side}_pressure_w": 0 for side in drains}
    trial |= {"time_end": duration, "viscosity_w": fluids.viscosity, "output_dir": folder / "trial"}
    rate = _draw_rate(operation, scenario, site, network, trial, supply)
    options = plumbing | fluids.options | _state_at_rest(site, fluids, drains)
    return options | _draw_schedule(operation, supply, rate, duration)


def _spread(random: np.random.Generator, low: float, high: float) -> float:
    """Draw evenly in the logarithm."""
    return _round(np.exp(random.uniform(np.log(low), np.log(high))))


def _round(value: Any) -> float:
    """Keep three digits, so that round-off in an estimate does not change the case."""
    return float(f"{value:.3g}")


def _draw_site(random: np.random.Generator, scenario: str, dimension: int) -> _Site:
    # Nobody floods rock that is tighter than 10 microdarcies.
    permeability = _spread(random, 1e-17 if "flood" in scenario else 1e-20, 1e-13)
    porosity = np.interp(np.log10(permeability), [-20, -13], [0.03, 0.25])
    young, least = _spread(random, 10e9, 60e9), _spread(random, 3e6, 15e6)
    friction = round(random.uniform(0.4, 0.9), 2)
    # A fracture at the worst angle slips under an overpressure of (1 - criticality) * least.
    criticality = random.uniform(*((0.7, 0.95) if scenario == "shear" else (0.05, 0.8)))
    greatest = _round(least * (1 + criticality * ((np.hypot(1, friction) + friction) ** 2 - 1)))
    # The first fracture's angle from the greatest stress.
    angle = random.uniform(0, np.pi / 2)
    if scenario == "shear":
        angle = np.arctan2(1, friction) / 2 + np.radians(random.uniform(-8, 8))
    elif "jacking" in scenario:
        angle = np.radians(random.uniform(0, 15))
    stresses = [greatest, _round(random.uniform(least, greatest)), least]
    if random.random() < 0.5:
        stresses, angle = stresses[::-1], np.pi / 2 - angle
    depth = stresses[-1] / (_ROCK_DENSITY * _GRAVITY)
    return _Site(
        dimension=dimension,
        # A net pressure as large as the least stress then opens a fracture by 3 cm at most.
        side=_round(min(_spread(random, 30, 500), 0.025 * young / least, depth)),
        young=young,
        poisson=round(random.uniform(0.15, 0.35), 2),
        biot=round(random.uniform(0.4, 1), 2),
        biot_modulus=_spread(random, 5e9, 50e9) if random.random() < 0.85 else np.inf,
        porosity=_round(porosity * random.uniform(0.8, 1.2)),
        permeability=permeability,
        aperture=_spread(random, 1e-6, 1e-3),
        friction=friction,
        stresses=stresses if dimension == 3 else stresses[::2],
        dip=float(angle * random.choice([-1, 1])),
        has_gravity=bool(random.random() < 0.4),
    )


def _draw_fluids(random: np.random.Generator, scenario: str, site: _Site, folder: Path) -> _Fluids:
    # Jacking also uses gels.
    water = _spread(random, 3e-4, 0.1 if scenario == "jacking" else 1.5e-3)
    if scenario in ("shear", "jacking"):
        return _Fluids({"physics": "mechanics,single_phase", "viscosity_w": water}, water)
    # Leverett's and Laplace's entry pressures for 30 mN/m, or down to a hundredth of them.
    tension = 0.03 * _spread(random, 0.01, 1)
    entry = 0.3 * tension * np.sqrt(site.porosity / site.permeability)
    rock = draw_laws(random, _round(min(entry, site.least / 2)), 0.7)
    fracture = draw_laws(random, _round(min(2 * tension / site.aperture, rock.scale)), 0.3)
    options = {"physics": "mechanics,two_phase", "viscosity_w": water}
    options |= rock.options("rock", folder) | fracture.options("fracture", folder)
    if scenario == "gas":
        gas = {"viscosity_nw": _spread(random, 1.5e-5, 6e-5), "well_inj_phase": "nw"}
        return _Fluids(options | gas | {"density_nw": _spread(random, 50, 700)}, water)
    oil, density = _spread(random, 1e-3, 2e-2), _round(random.uniform(700, 900))
    reduced = random.uniform(0.03, 0.25)
    saturation, in_fractures = (round(laws.saturation(reduced), 3) for laws in (rock, fracture))
    options |= {"viscosity_nw": oil, "density_nw": density}
    options["fracture_initial_saturation_nw"] = round(1 - in_fractures, 3)
    # The flood meets the resistance of the oil in place, and at its front the greatest one.
    wetting, non_wetting = rock.relperms(np.linspace(reduced, 1, 50))
    mobility = wetting / water + non_wetting / oil
    viscosity = _round(1 / np.sqrt(mobility[0] * mobility.min()))
    deficit = round(rock.pressure_deficit(saturation))
    return _Fluids(options, viscosity, density, round(1 - saturation, 3), deficit)


def _state_at_rest(site: _Site, fluids: _Fluids, drains: list[str]) -> Options:
    """Give hydrostatic pressures, and loads that balance them, the pre-stress and the weight."""
    depth = site.stresses[-1] / ((_ROCK_DENSITY - fluids.density) * _GRAVITY)
    axes = "xyz"[: site.dimension]
    # Pressure and stresses all grow in proportion to the depth.
    deeper = f"*(1 - {axes[-1]}/{depth!r})" if site.has_gravity else ""
    pressure = fluids.density * _GRAVITY * depth
    prestress = [
        f"{site.biot * pressure - pressure - stress!r}{deeper} - {site.biot * fluids.deficit!r}"
        for stress in site.stresses
    ]
    options: Options = {
        "rock_young": site.young,
        "rock_poisson": site.poisson,
        "rock_biot_coefficient": site.biot,
        "rock_biot_modulus": site.biot_modulus,
        "rock_prestress": [*prestress, prestress[0]][:3],
        "fracture_friction": site.friction,
    }
    if site.has_gravity:
        options["gravity"] = [0.0] * (site.dimension - 1) + [-_GRAVITY]
        options["rock_density"] = _ROCK_DENSITY
    sides = [("left", "right"), *[("front", "back")] * (site.dimension - 2), ("bottom", "top")]
    for axis, (held, loaded), stress in zip(axes, sides, site.stresses, strict=True):
        options |= {f"bc_{held}_u{axis}": 0, f"bc_{loaded}_load": f"{stress + pressure!r}{deeper}"}
    hydrostatic = f"{pressure!r}{deeper}"
    if not fluids.saturation_nw:
        options["rock_initial_pressure"] = hydrostatic
        return options | {f"bc_{side}_pressure_w": hydrostatic for side in drains}
    options["fracture_initial_pressure_nw"] = hydrostatic
    for place in ("rock_initial", *(f"bc_{side}" for side in drains)):
        options[f"{place}_pressure_nw"] = hydrostatic
        options[f"{place}_saturation_nw"] = fluids.saturation_nw
    return options


def _draw_duration(
    random: np.random.Generator, scenario: str, site: _Site, network: Network, fluids: _Fluids
) -> float:
    """Give the time for which fluid is injected."""
    mobility = site.permeability / fluids.viscosity
    if scenario == "jacking":
        return _spread(random, _MINUTE, _DAY)
    if scenario == "shear":  # pressure diffuses over 0.3 to 30 % of the box
        duration = (site.side * _spread(random, 0.003, 0.3)) ** 2 * site.storage / mobility
    else:  # a steady flow fills the fractures and a share of the pores
        share = _spread(random, 1e-3, 0.05) if scenario == "gas" else _spread(random, 0.03, 0.4)
        volume = share * site.porosity * site.side**site.dimension + site.aperture * network.area
        drive = site.least * {"gas": 1.5, "waterflood": 0.6, "jacking_flood": 4}[scenario]
        duration = volume / (mobility * drive * site.side ** (site.dimension - 2))
    return _round(np.clip(duration, 10 * _MINUTE, 30 * _YEAR))


def _draw_rate(
    random: np.random.Generator,
    scenario: str,
    site: _Site,
    network: Network,
    trial: Options,
    supply: str,
) -> float:
    """Give the rate that reaches the scenario's overpressure at the end of the injection."""
    if "jacking" not in scenario:
        low, high = {"shear": (0.6, 0.85), "gas": (0.3, 1.2), "waterflood": (0.15, 0.6)}[scenario]
        return _round(site.least * random.uniform(low, high) / _resistance(site, trial, supply))
    # Sneddon's crack or penny, with the first fracture's size.
    net, radius = site.least * random.uniform(0.1, 0.5), network.half_length
    strain = net * (1 - site.poisson**2) / site.young
    volume = 2 * np.pi * strain * radius**2 if site.dimension == 2 else 16 / 3 * strain * radius**3
    opened = {f"fracture_{network.names[0]}_aperture": site.aperture + 2 * strain * radius}
    closure = site.stresses[0] * np.sin(site.dip) ** 2 + site.stresses[-1] * np.cos(site.dip) ** 2
    # Leak-off swells the rock, which takes back up to this share of the pressure.
    back_stress = site.biot * (1 - 2 * site.poisson) / (2 * (1 - site.poisson))
    leak_off = (closure + net) / (1 - back_stress) / _resistance(site, trial | opened, supply)
    return _round(volume / trial["time_end"] + leak_off)


def _resistance(site: _Site, trial: Options, supply: str) -> float:
    """Give the greatest overpressure per unit rate, for linear flow in rock that does not slip."""
    length = 1 / site.side if supply.startswith("bc_") else site.side ** (site.dimension - 2)
    rate = 1e6 * length * site.permeability / trial["viscosity_w"]
    linear = {"physics": "single_phase", "rock_biot_modulus": 1 / site.storage, supply: rate}
    linear |= {"time_step": trial["time_end"] / 4, "time_step_growth": 1}
    results = pmfrac.run(trial | linear, MPI.COMM_SELF, quiet=True)
    peak = max(results.fracture_field("pressure_w").max(), results.rock_field("pressure_w").max())
    return float(peak / rate)


def _draw_schedule(
    random: np.random.Generator, supply: str, rate: float, duration: float
) -> Options:
    """Give growing steps, of which the last 3 to 6 follow a shut-in in most cases."""
    growth = round(random.uniform(1, 1.35), 2)
    injecting = int(random.integers(STEPS - 6, STEPS - 2)) if random.random() < 0.6 else STEPS
    ends = np.cumsum(growth ** np.arange(STEPS))
    first = duration / float(ends[injecting - 1])
    options: Options = {"time_step": first * _SLACK, "time_step_growth": growth}
    if injecting == STEPS:
        return options | {supply: rate, "time_end": duration}
    options |= {supply: f"{rate!r}*(t <= {duration!r})", "output_times": [duration]}
    return options | {"time_end": first * float(ends[-1])}
