"""The energy check has teeth: it fails if the fluids push on the rock with the wrong pressure."""

from dataclasses import replace

import numpy as np
import pytest

from pmfrac import SolverError
from pmfrac._flow.fluids.two_phase import TwoPhases
from pmfrac.verify._coupled.energy import base_case
from pmfrac.verify._shared.balances import check_inequality
from pmfrac.verify._study import Study

# Implicit Euler dissipates to second order in the step, so only short steps show the error.
SQUEEZE = {"bc_top_uy": "-1e-5*t", "time_step": 0.01, "time_end": 0.1, "time_step_growth": 1}


def test_the_right_equivalent_pressure_passes(tmp_path):
    study = Study(tmp_path, quick=True)
    results = study.run(base_case(study, loaded=False) | SQUEEZE)
    check_inequality(study, "Square", [results.history])
    assert not study.misses
    assert results.summary["failed_attempts"] == 0


def test_the_saturation_weighted_mean_pressure_is_refused(monkeypatch, tmp_path):
    pushing = TwoPhases.pushing

    def without_capillary_energy(self, state):
        right = pushing(self, state)
        slopes = right.slopes + np.array([0 * state.offsets[0], state.offsets[0]])
        return replace(right, deficit=right.deficit - right.energy, slopes=slopes)

    monkeypatch.setattr(TwoPhases, "pushing", without_capillary_energy)
    study = Study(tmp_path, quick=True)
    with pytest.raises(SolverError, match="energy inequality fails"):
        study.run(base_case(study, loaded=False) | SQUEEZE | {"time_step_min": 0.01})
