"""Three fractures that meet at a point: the friction cone, and independence of the partition."""

import numpy as np
import pytest
from mpi4py import MPI
from small_cases import assert_same_table, run, run_alone

# Three squares cross at the middle of a cube. "level" reaches its sides; the others are buried.
CROSS = """
SetFactory("OpenCASCADE");
Box(1) = {-1, -1, -1, 2, 2, 2};
Rectangle(11) = {-1, -0.6, 0, 2, 1.2};
Rectangle(12) = {-0.6, -0.6, 0, 1.2, 1.2}; Rotate{{1, 0, 0}, {0, 0, 0}, Pi / 2} {Surface{12};}
Rectangle(13) = {-0.6, -0.6, 0, 1.2, 1.2}; Rotate{{0, 1, 0}, {0, 0, 0}, Pi / 2} {Surface{13};}
BooleanFragments{Volume{1}; Delete;}{Surface{11:13}; Delete;}
e = 1e-4;
Physical Surface("level") = Surface In BoundingBox{-2, -2, -e, 2, 2, e};
Physical Surface("along") = Surface In BoundingBox{-2, -e, -2, 2, e, 2};
Physical Surface("across") = Surface In BoundingBox{-e, -2, -2, e, 2, 2};
Physical Surface("outside") = CombinedBoundary{Volume{:};};
Physical Volume("rock") = Volume{:};
Mesh.MeshSizeMin = 1; Mesh.MeshSizeMax = 1;
"""
FRICTION = 0.5
# The shear turns with time, so that the last increment of slip is not along the whole slip.
CONTACT = {
    "fractures": "level,along,across",
    "rock_young": "10GPa",
    "rock_poisson": 0.25,
    "rock_prestress": "-2MPa, -9MPa, -4MPa, 0.5MPa, 2MPa, 1MPa",
    "fracture_friction": FRICTION,
    "fracture_across_pressure": "3MPa",
    "bc_outside_ux": 0,
    "bc_outside_uy": "4e-4*z*t",
    "bc_outside_uz": 0,
    "time_end": 1,
    "time_step": 1,
}
INJECTION = CONTACT | {
    "physics": "mechanics,two_phase",
    "gravity": "0,0,-9.81",
    "viscosity_nw": 1e-4,
    "density_nw": 600,
    "rock_biot_modulus": "5GPa",
    "rock_porosity": 0.1,
    "rock_permeability": 1e-15,
    "rock_capillary": "corey",
    "rock_capillary_scale": "1MPa",
    "fracture_aperture": "0.1mm",
    "fracture_transmissibility": 1e-14,
    "fracture_capillary": "corey",
    "fracture_capillary_scale": "0.1MPa",
    "well_injector_group": "across",
    "well_injector_phase": "nw",
    "well_injector_rate": 2e-4,
    "bc_outside_pressure_w": "-9810*z",
    "time_step": 0.5,
}


@pytest.fixture
def mesh(shared_path):
    path = shared_path / "cross.geo"
    if MPI.COMM_WORLD.rank == 0:
        path.write_text(CROSS)
    MPI.COMM_WORLD.Barrier()
    return {"mesh": path}


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["active_set", "newton"])
def test_the_contact_conditions_hold_on_the_full_cone(method, mesh, shared_path):
    results = run(shared_path / "out", mesh | CONTACT | {"contact_method": method})
    normal, traction = results.fracture_field("normal"), results.fracture_field("traction")
    before, jump = (results.fracture_field("jump", index) for index in (0, 1))
    stress, length = np.abs(traction).max(), np.abs(jump).max()

    def split(vectors):
        across = (vectors * normal).sum(axis=1)
        return across, vectors - across[:, None] * normal

    pressure, shear = split(traction / stress)
    closure, whole_slip = split(jump / length)
    slip = split((jump - before) / length)[1]
    bound, distance = FRICTION * pressure, np.linalg.norm(slip, axis=1)
    assert np.abs(np.minimum(pressure, -closure)).max() < 1e-6
    assert (np.linalg.norm(shear, axis=1) - bound).max() < 1e-6
    np.testing.assert_allclose(distance[:, None] * shear, bound[:, None] * slip, atol=1e-6)

    # The case has every state, and slip that is oblique and has turned.
    state = results.fracture_field("state")
    assert set(state) == {0, 1, 2}
    direction = slip[state == 2] / distance[state == 2, None]
    assert np.abs(direction).max(axis=1).min() < 0.97
    assert np.linalg.norm(np.cross(direction, whole_slip[state == 2]), axis=1).max() > 0.01


@pytest.mark.mpi
@pytest.mark.partition
@pytest.mark.parametrize("case", [CONTACT, INJECTION], ids=["contact", "two_phase"])
def test_results_do_not_depend_on_the_ranks(case, mesh, shared_path):
    together = run(shared_path / "together", mesh | case)
    alone = run_alone(shared_path / "alone", mesh | case)
    assert_same_table(together.fractures, alone.fractures, 1e-5)
    fields = ["displacement", "stress"]
    if case is INJECTION:
        fields += ["pressure_w", "saturation_nw"]
    tables = [{name: each.rock_field(name) for name in fields} for each in (together, alone)]
    assert_same_table(*tables, 1e-5)

    at_centre = (np.abs(alone.face_vertices).max(axis=2) < 1e-9).any(axis=1)
    assert len(set(alone.fractures["fracture"][: len(at_centre)][at_centre])) == 3
    if case is INJECTION:
        assert alone.fracture_field("saturation_nw")[at_centre].min() > 0
