"""The benchmarks. The first line of each one's docstring describes it."""

import csv
import math
import random
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from pmfrac.benchmark._bench import Bench
from pmfrac.benchmark._crossovers import crossovers
from pmfrac.benchmark._field import field_contact, field_injection
from pmfrac.benchmark._processes import launch
from pmfrac.benchmark._records import Run
from pmfrac.benchmark._waterflood import waterflood
from pmfrac.examples import data_folder

_FRACTURES_PER_AREA = 0.2
# Of the 3D mesh before refinement, in metres; two refinements then give a million unknowns.
_FRACTURE_CELL_SIZE = 15


def direct(bench: Bench) -> None:
    """Six fractures on 183,000 cells: against one factorisation, and two ranks against one."""
    size = {"mesh_refine": 0 if bench.quick else 3}
    case = _example("six_fractures") | size
    yardstick = bench.stiffness("cholesky", case)
    bench.note("Yardstick: one MUMPS Cholesky of the stiffness, s", yardstick)
    one, share = bench.on_two_ranks("defaults", case, of_first_release=1)
    bench.at_most("One rank: yardsticks", one.wall_seconds / yardstick, 5)
    bench.at_most("One rank: peak memory, GB", one.gigabytes, 2)
    bench.at_least("Speed-up on two ranks", 1 / share, 1.6)


def tunnel(bench: Bench) -> None:
    """200 years of the tunnel: on one rank, and two ranks against one."""
    case = _example("tunnel") | ({"max_steps": 2} if bench.quick else {})
    one, share = bench.on_two_ranks("defaults", case, of_first_release=0.4)
    bench.note("One rank: seconds", one.wall_seconds)
    bench.at_most("Two ranks: time over that of one", share, 0.8)
    bench.at_most("Flow set-ups a step", one.iterations["flow_set_ups"] / one.steps, 6)


def tunnel_paper(bench: Bench) -> None:
    """The tunnel on one rank: the defaults against the paper's configuration."""
    length = {"max_steps": 2} if bench.quick else {}
    ours, _ = bench.unpaired("defaults", _example("tunnel") | length)
    paper, _ = bench.unpaired("paper", _example("tunnel", "paper") | length)
    bench.at_least("Times faster than the paper's", paper.wall_seconds / ours.wall_seconds, 5)


def scaling(bench: Bench) -> None:
    """Six fractures from 11,000 to 731,000 cells, with the scalable solvers on one rank."""
    levels = (0, 1) if bench.quick else (1, 2, 3, 4)
    runs = _refine(bench, _example("six_fractures", "scalable"), levels)
    _krylov_growth(bench, runs, "contact", 1.5)
    _cost_growth(bench, runs)
    bench.at_most("Largest mesh: peak memory, GB", runs[-1].gigabytes, 8)


def tunnel_scaling(bench: Bench) -> None:
    """Ten steps of the tunnel over a 16-fold growth in cells, with the scalable solvers."""
    # Refinement spoils two-point fluxes, so the default scheme would change along the way.
    case = _example("tunnel", "scalable") | {"flow_scheme": "hfv"}
    case["max_steps"] = 10
    if bench.quick:
        mesh = _resized(bench, "tunnel", fracture_size=0.4, wall_size=0.4, growth=1, far_growth=0.5)
        case |= {"mesh": mesh, "max_steps": 1}
    runs = _refine(bench, case, (0, 1) if bench.quick else (0, 1, 2))
    for solver in ("contact", "flow"):
        _krylov_growth(bench, runs, solver, 1.5)
    _cost_growth(bench, runs)


def ranks(bench: Bench) -> None:
    """Six fractures on 8 and 16 ranks, with and without MUMPS: iterations, memory, messages."""
    case = _example("six_fractures", "scalable") | {"mesh_refine": 0 if bench.quick else 3}
    log = bench.folder / "log.csv"
    runs = [bench.unpaired("one rank", case)[0]]
    for count in (3,) if bench.quick else (8, 16):
        for label, packages in (("", {}), (" without MUMPS", {"petsc_without": "mumps"})):
            options = case | packages | {"log_view": f":{log}:ascii_csv"}
            run, _ = bench.unpaired(f"{count} ranks{label}", options, count)
            runs.append(run)
            memory = run.bytes_above_start_up
            excess = max(memory) * len(memory) / sum(memory)
            bench.at_most(f"Memory above start-up, largest over mean, {run.label}", excess, 1.5)
            if not packages:
                _count_communication(bench, log, run)
    _krylov_growth(bench, runs, "contact", 1.25)


def largest(bench: Bench) -> None:
    """The single fracture on about 800,000 triangles, with the defaults on one rank."""
    (run,) = _refine(bench, _example("single_fracture"), [0 if bench.quick else 3])
    bench.note("Cells", run.cells)
    bench.at_most("Peak memory, GB", run.gigabytes, 8)


def network(bench: Bench) -> None:
    """Random networks of 125 and 500 fractures at one density, confined, on one rank."""
    counts = (5, 20) if bench.quick else (125, 500)
    runs = [bench.run(f"{count} fractures", _network(bench, count)) for count in counts]
    # "About as the cell count" is held to the same factor as the other series.
    _time_growth(bench, runs)


def three_dimensions(bench: Bench) -> None:
    """Five frictional discs with a million unknowns on two ranks, against 8 times fewer cells."""
    case = {
        "options_file": _preset("scalable"),
        "mesh": _resized(bench, "network_3d", size=50 if bench.quick else _FRACTURE_CELL_SIZE),
        "fractures": "feeder,west,east,flat,north",
        "rock_young": "40GPa",
        "rock_poisson": 0.25,
        # The inclined discs slip, and the upright and the flat one stick.
        "rock_prestress": "-10MPa,-15MPa,-50MPa",
        "fracture_friction": 0.6,
    } | _clamped(("xsides", "ysides", "bottom", "top"), "xyz")
    levels = (0, 1) if bench.quick else (1, 2)
    unknowns = bench.stiffness("unknowns", case | {"mesh_refine": levels[-1]})
    bench.at_least("Displacement unknowns", unknowns, 1_000_000)
    coarse, fine = runs = _refine(bench, case, levels, 2)
    bench.at_most("Peak memory of both ranks, GB", fine.gigabytes, 12)
    _krylov_growth(bench, runs, "contact", 1.5)
    growth = fine.iterations["contact_linear"] / coarse.iterations["contact_linear"]
    bench.at_most("Growth of all Krylov iterations", growth, 1.5)


def _preset(name: str) -> Path:
    return data_folder() / "options" / "solvers" / f"{name}.opts"


def _example(name: str, *presets: str) -> dict[str, Any]:
    return {"options_file": [data_folder() / "options" / f"{name}.opts", *map(_preset, presets)]}


def _resized(bench: Bench, name: str, **sizes: float) -> Path:
    """Write one of the examples' geometries with other cell sizes."""
    settings = "".join(f"{size} = {value};\n" for size, value in sizes.items())
    path, source = bench.folder / f"{name}.geo", data_folder() / "meshes" / f"{name}.geo"
    path.write_text(f'{settings}Include "{source}";\n', encoding="utf-8")
    return path


def _clamped(sides: Sequence[str], axes: str) -> dict[str, Any]:
    return {f"bc_{side}_u{axis}": 0 for side in sides for axis in axes}


def _network(bench: Bench, count: int) -> dict[str, Any]:
    """Mesh a seeded network of fractures 1.4 to 7 m long, and give its case."""
    side, uniform = math.sqrt(count / _FRACTURES_PER_AREA), random.Random(count).uniform
    rows = []
    for _ in range(count):
        x, y = uniform(0.5, side - 0.5), uniform(0.5, side - 0.5)
        arm, angle = uniform(0.7, 3.5), uniform(0, math.pi)
        along_x, along_y = arm * math.cos(angle), arm * math.sin(angle)
        rows.append(f"{x - along_x},{y - along_y},{x + along_x},{y + along_y}\n")
    table = bench.folder / f"network_{count}.csv"
    table.write_text("".join(rows), encoding="utf-8")
    box = f"0,0,{side},{side}"
    launch("pmfrac.mesher", [str(table), "--box", box, "--size", "0.25", "--groups", "all"])
    return {
        "mesh": table.with_suffix(".msh"),
        "fractures": "fractures",
        "rock_young": "10GPa",
        "rock_poisson": 0.25,
        "rock_prestress": "-2MPa,-10MPa,-6MPa",
        "fracture_friction": 0.6,
    } | _clamped(("left", "right", "bottom", "top"), "xy")


def _refine(bench: Bench, case: dict[str, Any], levels: Sequence[int], ranks: int = 1) -> list[Run]:
    return [bench.run(f"refine {level}", case | {"mesh_refine": level}, ranks) for level in levels]


def _growth(
    bench: Bench, runs: list[Run], what: str, measure: Callable[[Run], float], limit: float
) -> None:
    """Judge the worst of the later runs against the first."""
    values = [measure(run) for run in runs]
    for run, value in zip(runs, values, strict=True):
        bench.note(f"{what}, {run.label}", value)
    bench.at_most(f"{what}: growth", max(values[1:]) / values[0], limit)


def _krylov_growth(bench: Bench, runs: list[Run], solver: str, limit: float) -> None:
    what = f"Krylov iterations a Newton step ({solver})"
    _growth(bench, runs, what, lambda run: run.krylov_per_newton(solver), limit)


def _time_growth(bench: Bench, runs: list[Run]) -> None:
    what = "Microseconds a cell"
    _growth(bench, runs, what, lambda run: 1e6 * run.wall_seconds / run.cells, 2)
    what += " above start-up"
    _growth(bench, runs, what, lambda run: 1e6 * run.seconds_above_start_up / run.cells, 2)


def _cost_growth(bench: Bench, runs: list[Run]) -> None:
    _time_growth(bench, runs)
    _growth(bench, runs, "Bytes a cell", lambda run: sum(run.memory["peak"]) / run.cells, 2)
    what = "Bytes a cell above start-up"
    _growth(bench, runs, what, lambda run: sum(run.bytes_above_start_up) / run.cells, 2)


def _count_communication(bench: Bench, log: Path, run: Run) -> None:
    """Read PETSc's counts, which leave out the few reductions that we make through mpi4py."""
    with log.open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["Stage Name"] == "solve"]
    for column, what, share in (
        # PETSc counts a message both where it is sent and where it is received.
        ("Num Messages", "messages each sends", 0.5),
        ("Message Length", "bytes each sends", 0.5),
        ("Num Reductions", "reductions", 1.0),
    ):
        krylov, whole = (
            share * sum(float(row[column]) for row in rows if row["Event Name"] == name) / run.ranks
            for name in ("KSPSolve", "ContactSolve")
        )
        what = f"{run.label}: {what}"
        bench.note(f"{what}, a Krylov iteration", krylov / run.iterations["contact_linear"])
        rest = (whole - krylov) / run.iterations["contact"]
        bench.note(f"{what}, a Newton step outside its Krylov solve", rest)


BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        direct,
        tunnel,
        tunnel_paper,
        waterflood,
        scaling,
        tunnel_scaling,
        ranks,
        largest,
        network,
        three_dimensions,
        crossovers,
        field_contact,
        field_injection,
    )
}
NEED_A_NETWORK = (field_contact.__name__, field_injection.__name__)
