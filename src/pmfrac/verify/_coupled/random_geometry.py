"""Random connected networks, buried in a square or a cube that is centred on the origin."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

import pmfrac
from pmfrac._arrays import Floats
from pmfrac.verify._shared.meshing import write_network

# No fracture reaches farther from the centre, along any axis, than this share of the side.
_REACH = 0.38
_CELLS = {2: 1200, 3: 600}


@dataclass(frozen=True)
class Network:
    """A meshed network. The first fracture is the one that wells feed."""

    mesh: Path
    names: list[str]
    half_length: float  # of the first fracture
    area: float  # of all fractures
    well_point: list[float]  # the centre of a face of the first fracture


def draw_network(
    random: np.random.Generator, dimension: int, side: float, dip: float, folder: Path
) -> Network:
    """Mesh fractures that each cross an earlier one; the first is at the angle `dip` from x."""
    half_length = random.uniform(0.2, 0.3)
    outline = _segments if dimension == 2 else _squares
    rows = [side * corners.ravel() for corners in outline(random, dip, half_length)]
    names = [f"fracture{number + 1}" for number in range(len(rows))]
    mesh, box = folder / "network.msh", np.repeat([-side / 2, side / 2], dimension)
    size, growth = (side / 55, 0.3) if dimension == 2 else (side / 4, 1.0)
    for _ in range(4):
        largest = max(size, side / (8 if dimension == 2 else 2))
        write_network(mesh, box, rows, size=size, max_size=largest, growth=growth)
        survey = _survey(mesh, names, folder)
        excess = survey.summary["cells"] / _CELLS[dimension]
        if abs(excess - 1) < (0.12 if dimension == 2 else 0.35):
            break
        size = min(size * excess ** (0.8 if dimension == 2 else 0.5), side / 2)
    faces = survey.fractures
    centres = np.column_stack([faces[axis] for axis in "xyz"[:dimension]])
    centres = centres[faces["fracture"] == names[0]]
    aim = centres.mean(axis=0) + side * random.uniform(-0.08, 0.08, dimension)
    point = centres[np.linalg.norm(centres - aim, axis=1).argmin()]
    return Network(mesh, names, side * half_length, float(faces["size"].sum()), point.tolist())


def _survey(mesh: Path, names: list[str], folder: Path) -> pmfrac.Results:
    """Open the mesh as it is after the mesher's snapping, by a run that takes no step."""
    options = {
        "mesh": mesh,
        "fractures": names,
        "physics": "single_phase",
        "rock_permeability": 1e-15,
        "rock_biot_modulus": 1e10,
        "fracture_aperture": 1e-4,
        "fracture_transmissibility": 1e-12,
        "time_end": 1,
        "max_steps": 0,
        "output_dir": folder / "survey",
        "output_report": False,
    }
    return pmfrac.run(options, MPI.COMM_SELF, quiet=True)


def _segments(random: np.random.Generator, dip: float, half_length: float) -> list[Floats]:
    """Draw 2 to 8 segments in the unit square; each crosses its parent at 25 degrees or more."""
    angles, count = [dip], random.integers(2, 9)
    arm = half_length * np.array([np.cos(dip), np.sin(dip)])
    segments = [random.uniform(-0.05, 0.05, 2) + np.array([-arm, arm])]
    while len(segments) < count:
        parent = random.integers(len(segments))
        start, end = segments[parent]
        crossing = start + random.uniform(0.1, 0.9) * (end - start)
        angle = angles[parent] + np.radians(random.uniform(25, 155))
        arms = random.uniform(0.04, 0.28, 2) * [-1, 1]
        ends = crossing + np.outer(arms, [np.cos(angle), np.sin(angle)])
        if np.abs(ends).max() < _REACH:
            segments.append(ends)
            angles.append(angle)
    return segments


def _squares(random: np.random.Generator, dip: float, half_length: float) -> list[Floats]:
    """Draw 2 or 3 squares in the unit cube, all centred on the first, 40 degrees or more apart."""
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    first = np.array([[np.cos(dip), 0, np.sin(dip)], [0, 1, 0]])
    squares, normals = [half_length * corners @ first], [np.cross(*first)]
    count = random.integers(2, 4)
    while len(squares) < count:
        frame = np.linalg.qr(random.normal(size=(3, 3)))[0].T
        centre = half_length * random.uniform(-0.4, 0.4, 2) @ first
        square = centre + random.uniform(0.15, 0.25) * corners @ frame[:2]
        apart = np.abs(np.array(normals) @ frame[2]).max() < np.cos(np.radians(40))
        if apart and np.abs(square).max() < _REACH:
            squares.append(square)
            normals.append(frame[2])
    return squares
