"""A flood that crosses many cells of the rock in one step."""

import numpy as np
import pytest
from block_meshes import write_text
from scipy.optimize import brentq
from small_cases import run

from pmfrac._flow.fluids.two_phase import TwoPhases

pytestmark = pytest.mark.mpi

CELLS, POROSITY, RATIO, RESIDUAL = 200, 0.2, 0.2, 0.2
INJECTED = 0.1  # pore volumes
# Its triangles form one chain, from x = 0 to 1.
STRIP = f"""
Point(1) = {{0, 0, 0}}; Point(2) = {{1, 0, 0}};
Point(3) = {{1, 0.01, 0}}; Point(4) = {{0, 0.01, 0}};
Line(1) = {{1, 2}}; Line(2) = {{2, 3}}; Line(3) = {{3, 4}}; Line(4) = {{4, 1}};
Curve Loop(1) = {{1:4}}; Plane Surface(1) = {{1}};
Transfinite Curve{{1, 3}} = {CELLS // 2 + 1}; Transfinite Curve{{2, 4}} = 2;
Transfinite Surface{{1}};
Physical Surface("rock") = {{1}}; Physical Curve("left") = {{4}}; Physical Curve("right") = {{2}};
"""


def upwind_step(start, exponent):
    """Solve the balance of the injected phase cell by cell."""

    def share(saturation):
        reduced = np.clip((saturation - RESIDUAL) / (1 - 2 * RESIDUAL), 0, 1)
        return reduced**exponent / (reduced**exponent + RATIO * (1 - reduced) ** exponent)

    def excess(saturation, entering):
        return saturation - start + INJECTED * CELLS * (share(saturation) - entering)

    saturations = [1.0]
    for _ in range(CELLS):
        saturations.append(brentq(excess, 0, 1, (share(saturations[-1]),), xtol=1e-14))
    return np.array(saturations[1:])


def flood(folder, phase, exponent, start):
    """Inject a phase, of which the rock holds `start`, in one step."""
    other, non_wetting = ("nw", 1 - start) if phase == "w" else ("w", start)
    return {
        "mesh": write_text(folder / "strip.geo", STRIP),
        "physics": "two_phase",
        "flow_scheme": "tpfa",
        "rock_porosity": POROSITY,
        "rock_permeability": 1e-13,
        "rock_capillary": "none",
        "rock_relperm": "power",
        "rock_relperm_exponent": exponent,
        "rock_residual_w": RESIDUAL,
        "rock_residual_nw": RESIDUAL,
        f"viscosity_{phase}": 1e-3,
        f"viscosity_{other}": 1e-3 / RATIO,
        "rock_initial_pressure": 1e7,
        "rock_initial_saturation_nw": non_wetting,
        f"bc_left_inflow_{phase}": INJECTED * POROSITY / 1e4,
        "bc_right_pressure_nw": 1e7,
        "bc_right_saturation_nw": non_wetting,
        "time_end": 1e4,
        "time_step": 1e4,
    }


@pytest.mark.parametrize(
    ("phase", "exponent", "start"), [("w", 2, RESIDUAL), ("w", 3, 0.1), ("nw", 2, RESIDUAL)]
)
def test_a_front_takes_far_fewer_iterations_than_the_cells_that_it_crosses(
    tmp_path, phase, exponent, start
):
    results = run(tmp_path / "out", flood(tmp_path, phase, exponent, start))
    order = results.points[results.cells[:, :3], 0].mean(axis=1).argsort()
    found = results.rock_field("saturation_nw")[order]
    expected = upwind_step(start, exponent)
    assert (found if phase == "nw" else 1 - found) == pytest.approx(expected, abs=1e-6)
    crossed = (expected > start + 0.01).sum()
    assert results.summary["step_cuts"] == 0
    assert results.summary["iterations"]["flow"] < crossed / 3


def test_centred_mobilities_keep_newtons_update(tmp_path, monkeypatch):
    def refuse(*_):
        raise AssertionError("an upwind sweep slows a centred scheme down")

    monkeypatch.setattr(TwoPhases, "carried", refuse)
    options = flood(tmp_path, "w", 2, RESIDUAL) | {"flow_mobility": "centred", "time_end": 1e3}
    gained = 1 - RESIDUAL - run(tmp_path / "out", options).rock_field("saturation_nw").mean()
    assert gained == pytest.approx(INJECTED / 10, rel=1e-5)
