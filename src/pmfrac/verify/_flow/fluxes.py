"""The flux schemes in 2D: linear pressures, a fracture network, and fluids at rest."""

import itertools

import numpy as np

from pmfrac._errors import InputError
from pmfrac.verify._shared.boxes import fractured_box
from pmfrac.verify._study import Study

_ROUND_OFF = 1e-10
_NETWORK = (
    (0, 0.5, 1, 0.5),
    (0.5, 0, 0.5, 1),
    (0.5, 0.75, 1, 0.75),
    (0.75, 0.5, 0.75, 1),
    (0.5, 0.625, 0.75, 0.625),
    (0.625, 0.5, 0.625, 0.75),
)
# The fractures' permeability, the line to sample, and bounds on the mean pressure at the inlet.
# The lower ones come from trial pressures that depend on x alone, the upper from a uniform flux.
_VARIANTS = {
    "conductive": (1e4, (0, 0.7, 1, 0.7), (1 + 1 / 2.75, 2)),
    "blocking": (1e-4, (0, 0.1, 0.9, 1), (3, 3.75)),
}


def _distorted_square(count: int) -> str:
    """Write a .msh file of a grid whose inner nodes are displaced at random, with thin cells."""
    x, y = np.meshgrid(*[np.linspace(0, 1, count + 1)] * 2, indexing="ij")
    random = np.random.default_rng(0)
    for values in (x, y):
        values[1:-1, 1:-1] += random.uniform(-0.16, 0.16, (count - 1, count - 1)) / count
    nodes = 1 + np.arange(x.size).reshape(x.shape)
    a, b, c, d = (
        part.ravel() for part in (nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:])
    )
    elements = [f"2 2 1 1 {i} {j} {k}" for i, j, k in np.hstack([[a, b, c], [a, c, d]]).T]
    for side in (nodes[0], nodes[-1], nodes[:, 0], nodes[:, -1]):
        elements += [f"1 2 2 2 {i} {j}" for i, j in itertools.pairwise(side)]
    points = [f"{i} {j**3} 0" for i, j in zip(x.flat, (0.2 + 0.8 * y).flat, strict=True)]
    text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    for section, rows in (("Nodes", points), ("Elements", elements)):
        numbered = "".join(f"{number} {row}\n" for number, row in enumerate(rows, start=1))
        text += f"${section}\n{len(rows)}\n{numbered}$End{section}\n"
    return text


def linear_pressure(study: Study) -> None:
    """HFV is exact for a linear pressure on a distorted 2D mesh, with a full permeability tensor.

    The tensor's principal values differ 50-fold. The default must choose HFV here, and asking for
    TPFA must give a warning.
    """
    case = {
        "mesh": study.write("distorted.msh", _distorted_square(8 if study.quick else 40)),
        "physics": "single_phase",
        "rock_permeability": (1e-12, 4e-13, 5.8e-13),
        "bc_2_pressure_w": "1e6*(1 + 2*x - 3*y)",
        "probe_line": (0, 0.05, 1, 0.95, 200),
    }
    default, two_point = study.run(case), study.run(case | {"flow_scheme": "tpfa"})
    errors = [
        np.abs(line["pressure_w"] / 1e6 - (1 + 2 * line["x"] - 3 * line["y"])).max() / 5
        for line in (default.probe("line"), two_point.probe("line"))
    ]
    study.holds("The default is HFV", default.summary["solvers"]["scheme"] == "hfv")
    study.at_most("HFV: largest error, over the range", errors[0], _ROUND_OFF)
    study.holds("TPFA warns", any("TPFA" in text for text in two_point.summary["warnings"]))
    study.note("TPFA: largest error, over the range", errors[1])


def regular_network(study: Study) -> None:
    """The regular network of Flemisch et al. (2018), with conductive and with blocking fractures.

    With --reference, both schemes are compared with the authors' pressure along a line, as a root
    mean square over that line's range. Without it, they are compared with each other, and the mean
    pressure at the inlet with the bounds that the two variational principles give. (On triangles
    with isotropic rock and no source, the two schemes differ only where TPFA is inconsistent.)
    """
    aperture, points = 1e-4, 2000
    mesh = fractured_box(study, (0, 0, 1, 1), 0.05 if study.quick else 0.015, _NETWORK)
    for name, (permeability, ends, (low, high)) in _VARIANTS.items():
        case = {
            "mesh": mesh,
            "physics": "single_phase",
            "fractures": "cracks",
            "viscosity_w": 1,
            "rock_permeability": 1,
            "fracture_aperture": aperture,
            "fracture_conductivity": permeability * aperture,
            "fracture_transmissibility": 2 * permeability / aperture,
            "bc_left_inflow_w": 1,
            "bc_right_pressure_w": 1,
            "probe_line": (*ends, points),
            "probe_inlet": (0, 0.005, 0, 0.995, 100),
        }
        curves = {}
        for scheme in ("tpfa", "hfv"):
            results = study.run(case | {"flow_scheme": scheme})
            curves[scheme] = (results.probe("line")["x"], results.probe("line")["pressure_w"])
            inlet = results.probe("inlet")["pressure_w"].mean()
            what = f"{name}, {scheme}: mean inlet pressure"
            study.near(what, inlet, (low + high) / 2, absolute=(high - low) / 2)
        pairs = [("tpfa", "hfv")]
        if study.reference is not None:
            path = study.reference / f"regular_network_{name}.csv"
            if not path.is_file():
                raise InputError(f"--reference: there is no {path}")
            x, _, pressure = np.loadtxt(path, delimiter=",", skiprows=1).T
            curves["reference"] = (x, pressure)
            pairs += [("tpfa", "reference"), ("hfv", "reference")]
        for ours, other in pairs:
            x, pressure = curves[other]
            error = np.sqrt(np.mean((np.interp(x, *curves[ours]) - pressure) ** 2))
            study.at_most(f"{name}: {ours} against {other}, %", 100 * error / np.ptp(pressure), 2)
        study.plot(f"Pressure with {name} fractures", "x", "pressure", curves)


def hydrostatic(study: Study) -> None:
    """A hydrostatic state stays at rest, on an unstructured mesh with inclined, crossing fractures.

    It is run for 30 years with water alone, with two phases of which the gas is absent, and with
    two phases in capillary equilibrium; with both schemes, in a rock that bears its own weight.
    """
    water, gas = "1e5 + 9810*(10 - y)", "2e5 + 981*(10 - y)"
    fractures = [(2, 1, 7, 10), (1, 6, 9, 3)]
    case = {
        "mesh": fractured_box(study, (0, 0, 10, 10), 2 if study.quick else 0.5, fractures),
        "fractures": "cracks",
        "gravity": (0, -9.81),
        "density_nw": 100,
        "viscosity_nw": 2e-5,
        "rock_young": "5GPa",
        "rock_poisson": 0.25,
        "rock_density": 2300,
        "rock_biot_modulus": "10GPa",
        "rock_porosity": 0.2,
        "rock_permeability": 1e-14,
        "rock_capillary": "corey",
        "rock_capillary_scale": 2e5,
        "rock_initial_pressure": water,
        "fracture_friction": 0.6,
        "fracture_aperture": "1mm",
        "fracture_transmissibility": 1e-10,
        "fracture_capillary": "corey",
        "fracture_capillary_scale": 5e4,
        "bc_left_ux": 0,
        "bc_right_ux": 0,
        "bc_bottom_uy": 0,
        "bc_top_load": "1MPa",
        "bc_top_pressure_w": water,
        "time_step": 1,
        "time_step_growth": 1000,
        "time_end": 1e9,
    }
    two = {"physics": "mechanics,two_phase"}
    with_gas = ("rock_initial_pressure_nw", "fracture_initial_pressure_nw", "bc_top_pressure_nw")
    states = {
        "one phase": {"physics": "mechanics,single_phase"},
        "no gas": two,
        "two phases": two | dict.fromkeys(with_gas, gas) | {"fracture_initial_pressure": water},
    }
    for (name, state), scheme in itertools.product(states.items(), ("tpfa", "hfv")):
        results = study.run(case | state | {"flow_scheme": scheme})
        scales = {"pressure_w": 98100} | ({} if name == "one phase" else {"saturation_nw": 1})
        change = max(
            np.abs(field(column) - field(column, 0)).max() / scale
            for field in (results.rock_field, results.fracture_field)
            for column, scale in scales.items()
        )
        study.at_most(f"{name}, {scheme}: largest change, over the range", change, _ROUND_OFF)


STUDIES = [linear_pressure, regular_network, hydrostatic]
