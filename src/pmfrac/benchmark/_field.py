"""Benchmarks on a network of fractures in 3D that the user names."""

from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._errors import InputError
from pmfrac.benchmark._bench import Bench, Field
from pmfrac.benchmark._processes import launch

# Cells along the box's longest side, at the size that they have on the fractures.
_DIVISIONS, _QUICK_DIVISIONS = 20, 4
_DEPTH_OF_TOP = 2500  # m
_STEPS, _QUICK_STEPS = 20, 2


def field_contact(bench: Bench) -> None:
    """The 3D network of --network, confined under a stress that makes it slip, on one rank."""
    case, _, _ = _meshed(bench)
    case |= {"rock_prestress": "-10MPa,-50MPa,-15MPa"}  # steep fractures must slip too
    sides = ("left", "right", "front", "back", "bottom", "top")
    case |= {f"bc_{side}_u{axis}": 0 for side in sides for axis in "xyz"}
    run = bench.run("contact", case, of_first_release=0.5)
    bench.note("Cells", run.cells)
    bench.note("CPU seconds", run.cpu_seconds)
    bench.note("Peak memory, GB", run.gigabytes)


def field_injection(bench: Bench) -> None:
    """Twenty steps of CO2 into that network, coupled and with the cubic law, on two ranks."""
    case, box, well = _meshed(bench)
    depth = f"({box[1, 2] + _DEPTH_OF_TOP:.17g} - z)"
    # The rock, the fluids and the fractures are those of the example network_3d.
    case |= {
        "physics": "mechanics,two_phase",
        "gravity": "0,0,-9.81",
        "viscosity_w": 3e-4,
        "viscosity_nw": 5e-5,
        "density_nw": 650,
        "rock_density": 2650,
        "rock_biot_coefficient": 0.5,
        "rock_biot_modulus": "50GPa",
        "rock_prestress": [f"(500 - {ratio}*2650)*9.81*{depth}" for ratio in (0.62, 0.75, 1)],
        "rock_initial_pressure": f"1000*9.81*{depth}",
        "rock_porosity": 0.01,
        "rock_permeability": 1e-18,
        "rock_capillary": "brooks_corey",
        "rock_capillary_scale": "20MPa",
        "rock_capillary_exponent": 2,
        "fracture_aperture": "1mm",
        "fracture_transmissibility": 1e-14,
        "fracture_capillary": "corey",
        "fracture_capillary_scale": "20kPa",
        "fracture_relperm": "power",
        "fracture_relperm_exponent": 2,
        "well_injector_point": well.tolist(),
        "well_injector_phase": "nw",
        "well_injector_rate": "40m3/day",
        **dict.fromkeys(("bc_left_ux", "bc_right_ux", "bc_front_uy", "bc_back_uy"), 0),
        "bc_bottom_uz": 0,
        "bc_top_load": f"2650*9.81*{depth}",
        "time_end": f"{_QUICK_STEPS if bench.quick else _STEPS}hour",
        "time_step": "1hour",
        "time_step_max": "1hour",
    }
    run, _ = bench.unpaired("injection", case, 2)
    bench.note("Cells", run.cells)
    bench.note("Steps", run.steps)
    bench.at_most("Minutes", run.wall_seconds / 60, 60)
    bench.at_most("Peak memory of both ranks, GB", run.gigabytes, 8)


def survey(field: Field) -> tuple[Floats, Floats]:
    """Give the box's corners, and the centre of the fracture that is nearest to its middle."""
    from pmfrac.mesher._reading import read_network  # slow to import

    try:
        network = read_network(field.path, field.box, size=field.size or np.inf)
    except InputError as error:
        more = " Of the mesher's options, the benchmark has only --box and --size."
        raise InputError(f"{error}{more * ('--' in str(error))}") from None
    box = network.box
    if box.shape[1] != 3:
        raise InputError(f"--network needs fractures in 3D, and those of {field.path} are in 2D")
    centres = np.array([outline.mean(axis=0) for outline in network.outlines])
    offsets = np.abs(centres - box.mean(axis=0)) / (box[1] - box[0])
    return box, centres[offsets.max(axis=1).argmin()]


def _meshed(bench: Bench) -> tuple[dict[str, Any], Floats, Floats]:
    """Mesh the network, outside the timed runs. Give its solid, its box and a place for a well."""
    assert bench.field is not None
    box, well = survey(bench.field)
    divisions = _QUICK_DIVISIONS if bench.quick else _DIVISIONS
    size, mesh = bench.field.size or (box[1] - box[0]).max() / divisions, bench.folder / "field.msh"
    words = [str(bench.field.path), "--box", ",".join(map(str, box.ravel())), "--size", str(size)]
    words += ["--max-size", str(max(size, (box[1] - box[0]).max() / 3))] * bench.quick
    launch("pmfrac.mesher", [*words, "--groups", "all", "--output", str(mesh)])
    solid = {"rock_young": "40GPa", "rock_poisson": 0.25, "fracture_friction": 0.6}
    return {"mesh": mesh, "fractures": "fractures", **solid}, box, well
