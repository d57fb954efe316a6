"""The flux schemes in 2D: linear pressures, and fluids at rest."""

import itertools

import numpy as np

from pmfrac.verify._shared.boxes import fractured_box
from pmfrac.verify._study import Study
from pmfrac.verify._wrong_inputs import catches

_ROUND_OFF = 1e-10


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


@catches(
    "A permeability that varies by 0.1 %", rock_permeability="1e-12*(1 + x/1000), 4e-13, 5.8e-13"
)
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


@catches("Water 0.1 % too dense", density_w=1001)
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


STUDIES = [linear_pressure, hydrostatic]
