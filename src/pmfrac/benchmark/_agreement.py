"""Whether two runs of one case gave the same answer, without which their times say nothing."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from pmfrac._arrays import Floats

_FIELDS = ("pressure_w", "saturation_nw", "temperature")


def final_state(folder: Path) -> dict[str, Floats]:
    """Read the unknowns at a run's end, the centres of its cells, and the times of its steps."""
    import mpi4py

    mpi4py.rc.initialize = False  # a parallel h5py imports MPI
    from pmfrac._output.results import Results

    results = Results(folder)
    state = {
        "times": results.history["time"],
        "centres": results.points[results.cells[:, : results.points.shape[1] + 1]].mean(axis=1),
    }
    for name in ("displacement", *_FIELDS):
        with suppress(KeyError):  # of other physics
            state[name] = results.rock_field(name)
    for name in ("opening", "slip", *_FIELDS):
        with suppress(KeyError):
            state[f"fracture {name}"] = results.fracture_field(name)
    return state


def largest_difference(state: dict[str, Floats], reference: dict[str, Floats]) -> tuple[float, str]:
    """Give the largest difference at any place, over the scale of its field, and that field."""
    # The steps may differ, as long as they lead to the same state at the same time.
    state, reference = (each | {"times": each["times"][-1:]} for each in (state, reference))
    differences = {}
    for name in sorted(state.keys() | reference.keys()):
        if name not in state or name not in reference or state[name].shape != reference[name].shape:
            differences[name] = np.inf
        elif difference := float(np.abs(state[name] - reference[name]).max(initial=0)):
            scale = _scale(name, reference)
            differences[name] = difference / scale if scale and np.isfinite(difference) else np.inf
    return max(((value, name) for name, value in differences.items()), default=(0.0, "every field"))


def _scale(name: str, reference: dict[str, Floats]) -> float:
    if "saturation" in name:
        return 1.0
    # Fractures that stick have jumps of round-off only.
    like = "displacement" if name in ("fracture opening", "fracture slip") else name
    return float(np.abs(reference.get(like, reference[name])).max())
