"""The energy check has teeth: it fails if the fluids push on the rock with the wrong pressure."""

import pytest

from pmfrac._flow.medium import PorousMedium
from pmfrac.verify._coupled.energy import base_case
from pmfrac.verify._shared.balances import check_inequality
from pmfrac.verify._study import Study


def without_capillary_energy(_medium, fluids):
    """Give p_nw less the saturation-weighted mean pressure, and its slope."""
    wetting = fluids.saturations[0]
    slope = fluids.capillary + wetting * fluids.capillary_slope
    return wetting * fluids.capillary, slope


@pytest.mark.parametrize("is_wrong", [False, True])
def test_the_check_fails_only_for_a_wrong_equivalent_pressure(is_wrong, monkeypatch, tmp_path):
    if is_wrong:
        monkeypatch.setattr(PorousMedium, "pressure_deficit", without_capillary_energy)
    study = Study(tmp_path, quick=True)
    # Implicit Euler dissipates to second order in the step, so only short steps show the error.
    squeeze = {"bc_top_uy": "-1e-5*t", "time_step": 0.01, "time_end": 0.1, "time_step_growth": 1}
    results = study.run(base_case(study, loaded=False) | squeeze)
    check_inequality(study, "Square", [results.history])
    assert bool(study.misses) == is_wrong
    assert any("energy inequality" in text for text in results.summary["warnings"]) == is_wrong
