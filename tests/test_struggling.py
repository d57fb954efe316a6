"""A run in trouble says so, gives advice that can be followed, and stops when it is asked to."""

import re
import signal

import pytest
from mpi4py import MPI
from small_cases import CONTACT, DRYING, on_block, run

import pmfrac
from pmfrac._flow.equations import FlowEquations

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD
# Gas is drawn out of rock that has none.
HOPELESS = DRYING | {"rock_cap_source_nw": -1e-3, "time_step_min": 200, "flow_snes_max_it": 6}


def test_each_failed_attempt_is_printed(shared_path, capsys):
    options = on_block(shared_path, HOPELESS) | {"output_dir": shared_path / "out"}
    with pytest.raises(pmfrac.SolverError, match="failed even when cut"):
        pmfrac.run(options | {"output_report": False})
    retries = re.findall(
        r"retry from t 0 s, dt (.*): the flow solver failed \(.+\), worst near \(.+\); (\w+)",
        COMM.bcast(capsys.readouterr().out),
    )
    assert retries == [("10 min", "damping"), ("10 min", "halving")]
    assert pmfrac.Results(shared_path / "out").summary["failed_attempts"] == 3


@pytest.mark.partition
def test_a_stop_that_reaches_one_rank_ends_the_step_at_once(shared_path, monkeypatch):
    moved, late = FlowEquations.moved, []

    def signalling(self, problem, *others):
        if problem.step.inverse_step < 1 / 700:  # the second step
            late.append(True)
            if len(late) == 1 and COMM.rank == COMM.size - 1:
                signal.raise_signal(signal.SIGUSR1)
        return moved(self, problem, *others)

    options = on_block(shared_path, DRYING | {"time_end": "30min"})
    with monkeypatch.context() as patch:
        patch.setattr(FlowEquations, "moved", signalling)
        summary = run(shared_path / "out", options).summary
    assert (summary["status"], summary["steps"], len(late)) == ("stopped", 1, 1)
    assert run(shared_path / "out", options | {"restart": True}).summary["status"] == "finished"


@pytest.mark.parametrize(
    ("case", "name", "value"),
    [
        *((HOPELESS, "flow_solver", value) for value in ("direct", "cpr")),
        (HOPELESS, "flow_snes_lag_preconditioner", 1),
        *(
            (CONTACT | {"contact_snes_max_it": 1}, *setting)
            for setting in (
                ("contact_solver", "direct"),
                ("contact_solver", "condensed"),
                ("contact_method", "newton"),
                ("contact_method", "active_set"),
            )
        ),
    ],
)
def test_advice_never_names_the_setting_in_use(shared_path, case, name, value):
    with pytest.raises(pmfrac.SolverError, match="try ") as raised:
        run(shared_path / "out", on_block(shared_path, case | {name: value}))
    assert f"-{name} {value}" not in str(raised.value)
