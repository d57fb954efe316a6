"""Where and when slip begins, and fault laws' values that have lost their units."""

import re

import numpy as np
import pytest
from small_cases import run

from pmfrac import InputError
from pmfrac._case import build_case, read_options
from pmfrac._case.expression import parse_number
from pmfrac.verify._shared.boxes import fractured_box
from pmfrac.verify._shared.straight_faults import CLAMPED, cut_block, prestress
from pmfrac.verify._study import Study

ROCK = {"rock_young": 50e9, "rock_poisson": 0.25, "fracture_friction": 0.6}
MOBILITY, STORAGE = 1e-16, 2e-11


@pytest.mark.mpi
def test_a_jump_begins_on_the_fracture_that_weakens(shared_path):
    lines = [(-1, 2, 1, 2), (-1, -2, 1, -2)]
    options = ROCK | CLAMPED | prestress(20e6, 9e6) | {"fractures": "cracks"}
    options |= {
        "mesh": fractured_box(Study(shared_path), (-3, -4, 3, 4), 0.7, lines),
        "group_fault": "y < 0",
        "fracture_fault_friction_law": "slip_weakening",
        "fracture_fault_friction_residual": 0.4,
        "fracture_fault_weakening_distance": 1e-5,
        # The upper fracture is sliding steadily by the time that the lower one fails.
        "fracture_pressure": "where(y < 0, 1MPa, 1.1MPa) * t",
        "time_end": 6,
        "time_step": 1,
    }
    events = run(shared_path / "out", options).events
    assert events["time"] == pytest.approx([20 - 9 / 0.6], rel=0.01)
    assert events["y"] == pytest.approx([-2])


@pytest.mark.mpi
@pytest.mark.parametrize(("onset", "is_resolved"), [(10.0, False), (5e3, True)])
def test_slip_at_a_time_that_the_mesh_has_set_gets_a_warning(shared_path, onset, is_resolved):
    # A constant flux q into a half space raises its face by 2 q sqrt(t / (pi mobility storage)).
    flux = 1e6 / 2 * np.sqrt(np.pi * MOBILITY * STORAGE / onset)
    options = cut_block(Study(shared_path), 0.2, 0.1) | ROCK | prestress(20e6, 0.6 * 19e6)
    options |= CLAMPED | {
        "bc_left_ux": None,
        "bc_right_ux": None,
        "bc_left_load": 20e6,
        "bc_right_load": 20e6,
        "physics": "mechanics,single_phase",
        "rock_permeability": MOBILITY * 1e-3,
        "rock_biot_modulus": 1 / STORAGE,
        "fracture_aperture": 1e-4,
        "fracture_transmissibility": 1e-12,
        "well_a_group": "cracks",
        "well_a_rate": 2 * 0.2 * flux,
        "time_end": 1.2 * onset,
        "time_step": onset / 20,
        "time_step_growth": 1,
    }
    summary = run(shared_path / "out", options).summary
    time = summary["first_slip_time"]["cracks"]
    if is_resolved:
        assert time == pytest.approx(onset, rel=0.1) and not summary["warnings"]
        return
    (warning,) = summary["warnings"]
    reach = float(re.search(r"diffused only (\S+) m", warning)[1])
    assert time < onset / 10
    assert reach == pytest.approx(np.sqrt(MOBILITY / STORAGE * time), rel=0.05)


def warnings_of(folder, more):
    (folder / "a.msh").write_text("")
    (folder / "a.opts").write_text(
        "-mesh a.msh -fractures fault -rock_young 50GPa -rock_poisson 0.25 -time_end 1 "
        f"-fracture_friction 0.6 -rock_bedding_normal 0,1 -rock_young_normal 40GPa\n{more}"
    )
    raw = read_options(["-options_file", str(folder / "a.opts")])
    return build_case(raw, 2, [("rock", 1, 2), ("fault", 2, 1)]).account.warnings


@pytest.mark.parametrize(
    ("option", "bare", "meant"),
    [
        ("fracture_cohesion", "2", "2MPa"),
        ("fracture_fault_toughness", "1.5", "1.5MPa*sqrt(1m)"),
        ("fracture_normal_stiffness", "50", "50GPa/m"),
        ("fracture_maximum_closure", "200", "200um"),
        ("fracture_damping", "4.6", "4.6MPa.s/m"),
        ("fracture_dilation_angle", "0.5", "0.5deg"),
        ("fracture_friction", "30", "tan(30deg)"),
        ("fracture_friction", "tan(35)", "tan(35deg)"),
        ("rock_shear_normal", "8", "8GPa"),
        ("rock_bedding_normal", "sin(30),1", "sin(30deg)"),
    ],
)
def test_a_lost_unit_gets_a_warning_whose_advice_ends_it(tmp_path, option, bare, meant):
    (warning,) = warnings_of(tmp_path, f"-{option} {bare}")
    assert option in warning and meant in warning
    assert not warnings_of(tmp_path, f"-{option} {meant}{',1' * (',' in bare)}")


@pytest.mark.parametrize("value", ["0", "2Pa", "2e6", "2e6*sin(pi*x/100)^2"])
def test_a_value_that_is_meant_gets_none(tmp_path, value):
    assert not warnings_of(tmp_path, f"-fracture_cohesion {value}")


def test_a_root_of_a_unit_is_refused_with_a_spelling_that_works():
    with pytest.raises(InputError, match="a toughness as") as caught:
        parse_number("2MPa.m^0.5", "Pa*sqrt(1m)")
    assert parse_number(str(caught.value).split()[-1], "Pa*sqrt(1m)") == 2e6
