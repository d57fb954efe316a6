"""The sizes at which one linear solver overtakes another."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from pmfrac.benchmark._agreement import largest_difference
from pmfrac.benchmark._bench import Bench
from pmfrac.benchmark._flood import Flood
from pmfrac.examples import data_folder

Options = dict[str, Any]

# Rows of triangles; and the cells' size on the five discs, in m, with its growth away from them.
_ROWS = (100, 200, 400)
_DISCS = ((24, 0.9), (16, 0.6), (11, 0.45), (8, 0.35))
_QUICK_ROWS, _QUICK_DISCS = (12,), ((60, 1.5),)

# Rock of 10 mD between an injector at a rate and a producer at a pressure.
_ROCK = {
    "rock_porosity": 0.1,
    "rock_permeability": 1e-14,
    "rock_biot_modulus": "10GPa",
    "rock_initial_pressure": "20MPa",
    "well_in_radius": 0.1,
    "well_out_radius": 0.1,
    "well_out_pressure": "19MPa",
    "time_end": "10year",
    "time_step": "1day",
    "time_step_growth": 1.5,
    "output_report": False,
}
_TWO_PHASES = {
    "physics": "two_phase",
    "viscosity_nw": 1e-4,
    "well_in_phase": "nw",
    "rock_capillary": "corey",
    "rock_capillary_scale": "0.1MPa",
    "max_steps": 3,
}
_HEAT = {
    "physics": "single_phase,heat",
    "rock_initial_temperature": 400,
    "rock_thermal_conductivity": 2.5,
    "rock_heat_capacity": 2.2e6,
    "well_in_temperature": 330,
    "max_steps": 10,
}


def crossovers(bench: Bench) -> None:
    """LU against CPR and multigrid, and our LU against MUMPS, as the mesh grows, on one rank."""
    for dimension, meshed in ((2, _squares), (3, _discs)):
        for place in meshed(bench):
            solvers: dict[str, Options] = {"CPR": {"flow_solver": "cpr"}}
            ours = {"flow_solver": "direct", "petsc_without": "mumps"}
            case = _ROCK | place | _TWO_PHASES
            if dimension == 3:
                case |= {"fracture_capillary": "corey", "fracture_capillary_scale": "20kPa"}
                mumps = {"flow_solver": "direct", "flow_pc_factor_mat_solver_type": "mumps"}
                solvers["MUMPS"] = mumps
            _race(bench, f"{dimension}D, two phases", case, "flow", ours, solvers)
            solvers = {
                "multigrid for heat": {"flow_solver": "direct", "heat_solver": "multigrid"},
                "multigrid for flow": {"flow_solver": "cpr", "heat_solver": "direct"},
            }
            solvers = {name: ours | options for name, options in solvers.items()}
            ours = ours | {"heat_solver": "direct"}
            case = _ROCK | place | _HEAT
            _race(bench, f"{dimension}D, one phase and heat", case, "heat", ours, solvers)


def _race(
    bench: Bench, title: str, case: Options, prefix: str, ours: Options, others: Mapping[str, Any]
) -> None:
    """Time a case with our LU, and then with each of the other solvers, which must agree."""
    sizes = bench.folder / "matrix.txt"
    case = case | {f"{prefix}_ksp_view_mat": f":{sizes}:ascii_info"}
    case |= {"max_steps": 1} if bench.quick else {}
    first, expected = bench.unpaired(f"{title}, our LU", case | ours)
    unknowns = int(re.findall(r"rows=(\d+)", sizes.read_text(encoding="utf-8"))[0])
    what = f"{title}, {unknowns:,} unknowns"
    bench.note(f"{what}: CPU seconds with our LU", first.cpu_seconds)
    for name, options in others.items():
        run, state = bench.unpaired(f"{title}, {name}", case | options)
        bench.note(f"{what}: with {name}, over that", run.cpu_seconds / first.cpu_seconds)
        difference, field = largest_difference(expected, state)
        bench.agree(f"{what}: {name} differs, in {field}, by", difference, 1e-3)


def _squares(bench: Bench) -> Iterator[Options]:
    for rows in _QUICK_ROWS if bench.quick else _ROWS:
        mesh = Flood(rows, days=1).write_case(bench.folder)["mesh"]
        yield {
            "mesh": mesh,
            "well_in_point": "101,102",
            "well_out_point": "401,332",
            "well_in_rate": "2m2/day",
        }


def _discs(bench: Bench) -> Iterator[Options]:
    script, source = bench.folder / "discs.geo", data_folder() / "meshes" / "network_3d.geo"
    for size, growth in _QUICK_DISCS if bench.quick else _DISCS:
        script.write_text(f'size = {size}; growth = {growth};\nInclude "{source}";\n', "utf-8")
        yield {
            "mesh": script,
            "fractures": "feeder,west,east,flat,north",
            "fracture_aperture": "0.1mm",
            "fracture_transmissibility": 1e-12,
            "well_in_point": "-40,0,-30",
            "well_out_point": "45,0,25",
            "well_in_rate": "40m3/day",
        }
