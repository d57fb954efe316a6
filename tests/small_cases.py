"""Small meshes and cases that the simulator's tests share."""

import subprocess
import sys
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from shortcuts import once_for_all_passes

import pmfrac
from pmfrac._case import read_options
from pmfrac._mesh.domain import build_domain, read_source
from pmfrac._parallel.petsc import petsc_scope
from pmfrac._running.api import _words
from pmfrac._running.waiting import sleeping_when_crowded
from pmfrac._simulation.simulation import Simulation

# A unit square above the axis, in two rocks, with a tip, a bend, X and T junctions and a mouth.
SQUARE = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 1, 0, 1, 0.8}; Rectangle(2) = {0, 1.8, 0, 1, 0.2};
Point(21) = {0.3, 1, 0}; Point(22) = {0.6, 1.45, 0}; Point(23) = {0.6, 1.7, 0};
Point(24) = {0.15, 1.3, 0}; Point(25) = {0.85, 1.3, 0}; Point(26) = {0.7, 1.3, 0};
Point(27) = {0.85, 1.1, 0};
Line(21) = {21, 22}; Line(22) = {22, 23}; Line(23) = {24, 25}; Line(24) = {26, 27};
BooleanFragments{Surface{1, 2}; Delete;}{Curve{21:24}; Delete;}
e = 1e-4;
flat() = Curve In BoundingBox{0.1, 1.3 - e, -e, 0.9, 1.3 + e, e};
steep() = Curve In BoundingBox{0.1, 1 - e, -e, 0.9, 1.75, e}; steep() -= flat();
Physical Curve("flat") = flat(); Physical Curve("steep") = steep();
Physical Curve("left") = Curve In BoundingBox{-e, 0, -e, e, 3, e};
Physical Curve("right") = Curve In BoundingBox{1 - e, 0, -e, 1 + e, 3, e};
Physical Curve("bottom") = Curve In BoundingBox{-e, 1 - e, -e, 1 + e, 1 + e, e};
Physical Curve("top") = Curve In BoundingBox{-e, 2 - e, -e, 1 + e, 2 + e, e};
Physical Surface("clay") = Surface In BoundingBox{-e, 1 - e, -e, 1 + e, 1.8 + e, e};
Physical Surface("cap") = Surface In BoundingBox{-e, 1.8 - e, -e, 1 + e, 2 + e, e};
Mesh.MeshSizeMax = 0.12;
"""

# A unit cube with two fractures that cross; one of them reaches the bottom.
CUBE = """
SetFactory("OpenCASCADE");
Box(1) = {0, 1, 0, 1, 1, 1};
Rectangle(11) = {0.2, 1, 0.5, 0.6, 0.7};
Rectangle(12) = {0.25, 1.15, 0.4, 0.5, 0.5};
Rotate{{1, 0, 0}, {0, 1.4, 0.4}, 1} {Surface{12};}
BooleanFragments{Volume{1}; Delete;}{Surface{11, 12}; Delete;}
e = 1e-4;
flat() = Surface In BoundingBox{0.1, 1 - e, 0.5 - e, 0.9, 1.9, 0.5 + e};
steep() = Surface In BoundingBox{0.1, 1.1, 0.1, 0.9, 1.9, 0.9}; steep() -= flat();
Physical Surface("flat") = flat(); Physical Surface("steep") = steep();
Physical Surface("left") = Surface In BoundingBox{-e, 0, -e, e, 3, 2};
Physical Surface("right") = Surface In BoundingBox{1 - e, 0, -e, 1 + e, 3, 2};
Physical Surface("bottom") = Surface In BoundingBox{-e, 1 - e, -e, 2, 1 + e, 2};
Physical Surface("top") = Surface In BoundingBox{-e, 2 - e, -e, 2, 2 + e, 2};
Physical Volume("clay") = Volume{:};
Mesh.MeshSizeMin = 0.45; Mesh.MeshSizeMax = 0.45;
"""

CONTACT = {
    "fractures": "flat,steep",
    "rock_young": "5GPa",
    "rock_poisson": 0.25,
    "rock_prestress": "-2MPa,-3MPa,-2MPa",
    "fracture_friction": 0.4,
    "bc_top_ux": 0,
    "bc_top_uy": 0,
    "bc_left_load": "6MPa",
    "bc_right_load": "6MPa",
    "bc_bottom_load": "0.5MPa",
}

DRYING = CONTACT | {
    "physics": "mechanics,two_phase",
    "rock_biot_modulus": "2GPa",
    "rock_porosity": 0.15,
    "rock_permeability": 1e-18,
    "rock_permeability_law": "kozeny_carman",
    "rock_capillary": "corey",
    "rock_capillary_scale": "20MPa",
    "rock_relperm": "van_genuchten",
    "rock_relperm_exponent": 0.4,
    "rock_residual_w": 0.2,
    "rock_initial_pressure": "1MPa",
    "fracture_aperture": "0.1mm",
    "fracture_transmissibility": 1e-10,
    "fracture_capillary": "corey",
    "fracture_capillary_scale": "10kPa",
    "viscosity_nw": 2e-5,
    "bc_bottom_pressure_nw": "0.1MPa",
    "bc_bottom_saturation_nw": 0.3,
    "bc_bottom_fracture_saturation_nw": 0.999,
    "bc_top_pressure_w": "1MPa",
    "time_end": "1day",
    "time_step": "10min",
    "time_step_growth": 1.6,
}


def write_mesh(folder, dimension=2):
    path = folder / f"block{dimension}.geo"
    if MPI.COMM_WORLD.rank == 0:
        path.write_text(SQUARE if dimension == 2 else CUBE)
    MPI.COMM_WORLD.Barrier()
    return path


def on_block(folder, options, dimension=2):
    """Complete a case with its mesh; in 3D, also hold the top along z."""
    return {
        "mesh": write_mesh(folder, dimension),
        **({"bc_top_uz": 0} if dimension == 3 else {}),
        **options,
    }


def run(folder, options, comm=None):
    return pmfrac.run({"output_report": False, **options, "output_dir": folder}, comm, quiet=True)


def run_alone(folder, options):
    """Run on rank 0 alone, and open the results on every rank."""
    if MPI.COMM_WORLD.rank == 0:
        once_for_all_passes(folder, options, lambda: run(folder, options, MPI.COMM_SELF))
    with sleeping_when_crowded(MPI.COMM_WORLD):
        MPI.COMM_WORLD.Barrier()
    return pmfrac.Results(folder)


@contextmanager
def simulation_of(options):
    """Set a case up without any output, for tests that look inside."""
    comm, raw = MPI.COMM_WORLD, read_options(_words(options))
    with sleeping_when_crowded(comm), petsc_scope(comm, raw.petsc):
        yield Simulation(build_domain(comm, read_source(comm, raw)), lambda *_: None)


def assert_same_table(table, expected, tolerance, skip=()):
    """Compare columns row by row, relative to each column's largest value."""
    assert list(table) == list(expected)
    for name, values in expected.items():
        if name in skip:
            continue
        if values.dtype.kind in "fi":
            scale = np.nanmax(np.abs(values), initial=0.0)
            np.testing.assert_allclose(
                table[name], values, rtol=0, atol=tolerance * scale, err_msg=name
            )
        else:
            assert list(table[name]) == list(values), name


def command(options, ranks=1):
    """The command line that a user would type."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, "-m", "pmfrac", *_words(options)]


def launch(options, ranks=1):
    return subprocess.run(command(options, ranks), capture_output=True, text=True, timeout=120)
