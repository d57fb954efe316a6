"""The balances of energy and volume in a run's history."""

from collections.abc import Sequence

import numpy as np

import pmfrac
from pmfrac._arrays import Floats
from pmfrac.verify._study import Study

# Ten times the coupling solver's relative tolerance.
ENERGY_TOLERANCE = 1e-5


def check_inequality(study: Study, what: str, histories: Sequence[dict[str, Floats]]) -> None:
    """Check that no step gains more energy than the work done on it, less its dissipation."""
    worst = max((h["energy_defect"][1:] / h["energy_scale"][1:]).max() for h in histories)
    study.at_most(f"{what}: largest energy defect, over the step's terms", worst, ENERGY_TOLERANCE)


def volume_imbalance(results: pmfrac.Results, phase: str) -> float:
    """Give a phase's largest error of volume, over the volume that it has exchanged at the end."""
    history = results.history
    error = np.abs(history[f"volume_balance_{phase}"]).max()
    return float(error / history[f"exchanged_volume_{phase}"][-1])
