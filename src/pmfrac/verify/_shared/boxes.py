"""Rectangular meshes, and the sampling of results on them, that the flow studies share."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

import pmfrac
from pmfrac._arrays import Floats
from pmfrac.verify._study import Study

#: x0, y0, x1, y1: the corners of a box, or the ends of a fracture.
Ends = tuple[float, float, float, float]


def _write(study: Study, box: Ends, body: str) -> Path:
    x0, y0, x1, y1 = box
    sides = {
        "left": (x0, y0, x0, y1),
        "right": (x1, y0, x1, y1),
        "bottom": (x0, y0, x1, y0),
        "top": (x0, y1, x1, y1),
    }
    lines = [
        'SetFactory("OpenCASCADE"); e = 1e-5;',
        f"Rectangle(1) = {{{x0}, {y0}, 0, {x1 - x0}, {y1 - y0}}};",
        body,
        'Physical Surface("rock") = Surface{:};',
        *(
            f'Physical Curve("{name}") = Curve In BoundingBox'
            f"{{{a} - e, {b} - e, -e, {c} + e, {d} + e, e}};"
            for name, (a, b, c, d) in sides.items()
        ),
    ]
    return study.write("box.geo", "\n".join(lines) + "\n")


def grid(study: Study, box: Ends, columns: int, rows: int = 1, grading: float = 1.0) -> Path:
    """Write a grid of halved rectangles, whose rows grow upwards by the factor `grading`."""
    return _write(
        study,
        box,
        f"Transfinite Curve{{1, 3}} = {columns + 1};\n"
        f"Transfinite Curve{{2, -4}} = {rows + 1} Using Progression {grading};\n"
        "Transfinite Surface{1};",
    )


def fractured_box(
    study: Study, box: Ends, size: float, fractures: Sequence[Ends] = (), extra: str = ""
) -> Path:
    """Write an unstructured mesh, with the group `cracks`; `extra` is more of gmsh's script."""
    lines = [f"Mesh.MeshSizeMax = {size}; Mesh.MeshSizeMin = 0; Mesh.MeshSizeFromPoints = 0;"]
    for line, (x0, y0, x1, y1) in enumerate(fractures, start=10):
        start, end = 2 * line, 2 * line + 1
        lines.append(f"Point({start}) = {{{x0}, {y0}, 0}}; Point({end}) = {{{x1}, {y1}, 0}};")
        lines.append(f"Line({line}) = {{{start}, {end}}};")
    if fractures:
        lines += [
            f"BooleanFragments{{Surface{{1}}; Delete;}}{{Curve{{10:{line}}}; Delete;}}",
            "cracks() = Curve{:}; cracks() -= Abs(CombinedBoundary{Surface{:};});",
            'Physical Curve("cracks") = cracks();',
        ]
    return _write(study, box, "\n".join([*lines, extra]))


def centroids(results: pmfrac.Results) -> Floats:
    """Give the cells' centroids, (2, cells)."""
    return np.asarray(results.points[results.cells[:, :3]].mean(axis=1).T)


def rows_at(table: dict[str, Floats], time: float) -> dict[str, Floats]:
    """Pick one output time's rows from a probe's or the fractures' table."""
    return {name: column[table["time"] == time] for name, column in table.items()}


def percent_error(measured: Floats, exact: Floats, norm: int = 2) -> float:
    """Give the relative error over samples of equal weight."""
    return float(100 * np.linalg.norm(measured - exact, norm) / np.linalg.norm(exact, norm))


def split_steps(times: Floats, parts: int) -> dict[str, object]:
    """Give the options that split the steps between `times` in equal parts, with output at each."""
    ends = np.linspace(times[:-1], times[1:], parts + 1)[1:].T.ravel()
    # Steps that would be longer than any part land on every output time, and on nothing else.
    longest = {"time_step": times[-1], "time_step_growth": 10, "time_step_min": ends[0] / 1e6}
    return longest | {"output_times": ends}
