"""A solver's result that is spoiled on purpose, in each of the audit's ways, is never accepted."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from small_cases import DRYING, assert_same_table, on_block, run

from pmfrac import Results, SolverError
from pmfrac._coupling.stepper import Stepper

pytestmark = pytest.mark.mpi
CASE = DRYING | {"time_end": "30min", "time_step_growth": 1, "time_step_min": "10min"}
# One rank alone is spoiled, and all must learn of it.
IS_SPOILED = MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1


def with_unknown(row, change):
    def spoil(stepper, state):
        unknowns = state.flow.unknowns.copy()
        node = stepper.flow.network.coupled[0]
        unknowns[row, node] = change(unknowns[row, node]) if IS_SPOILED else unknowns[row, node]
        return replace(state, flow=replace(state.flow, unknowns=unknowns))

    return spoil


def with_infinite_displacement(stepper, state):
    unknowns = state.deformation.unknowns.copy()
    unknowns[: int(IS_SPOILED)] = np.inf
    return replace(state, deformation=replace(state.deformation, unknowns=unknowns))


def with_traction(factors):
    def spoil(stepper, state):
        contact = state.deformation.contact
        contact = replace(contact, traction=contact.traction * factors)
        return replace(state, deformation=replace(state.deformation, contact=contact))

    return spoil


def with_more_pores(stepper, state):
    """The fluids are conserved, in pores that the solid does not have."""
    wrong = 1 + 1e-2 * np.sign(np.arange(len(state.pressure)) % 2 - 0.5)
    return replace(state, pressure=state.pressure * wrong)


def with_balance(name, change):
    def spoil(stepper, state):
        values = change(getattr(state.balance, name))
        return replace(state, balance=replace(state.balance, **{name: values}))

    return spoil


def with_conductivity_of(opening):
    """The flow has been solved as if every face were this much wider."""

    def spoil(stepper, state):
        problem = state.balance.problem
        pores = replace(problem.pores, openings=problem.pores.openings + opening)
        return with_balance("problem", lambda _: replace(problem, pores=pores))(stepper, state)

    return spoil


SPOILS = {
    "pressure": (with_unknown(0, lambda _: np.nan), "flow is not finite"),
    "displacement": (with_infinite_displacement, "displacement is not finite"),
    "saturation": (with_unknown(1, lambda _: 1 + 1e-9), r"saturation lies outside \[0, 1\]"),
    "volume": (with_unknown(1, lambda value: value - 1e-4), "volume of phase w is off"),
    "node by node": (with_balance("residual", lambda rates: rates + 1e9), "from node to node"),
    "pores": (with_more_pores, "differs from the pores'"),
    "friction": (with_traction([1.0, 1.01]), "contact conditions are broken"),
    "forces": (with_traction(1.05), "forces do not balance"),
    "conductivity": (with_conductivity_of(0.1), "more than -coupling_lag_max"),
    # More dissipation than the loads and the boundary have paid for.
    "energy": (with_balance("drops", lambda drops: 10 * drops), "energy inequality fails"),
}


def spoil_steps(monkeypatch, spoil, chosen):
    advance = Stepper.advance

    def spoiled(self, step, guess, effort):
        state = advance(self, step, guess, effort)
        return spoil(self, state) if chosen(step, effort) else state

    monkeypatch.setattr(Stepper, "advance", spoiled)


@pytest.mark.parametrize("name", SPOILS)
def test_a_spoiled_step_is_refused_and_never_written(shared_path, monkeypatch, name):
    spoil, finding = SPOILS[name]
    spoil_steps(monkeypatch, spoil, lambda step, _: step.time > 600)
    with pytest.raises(SolverError, match=f"t = 600 s.*audit refused.*{finding}"):
        run(shared_path / "out", on_block(shared_path, CASE))
    results = Results(shared_path / "out")
    assert results.summary["status"] == "failed"
    assert results.times[-1] == results.history["time"][-1] == 600


def test_a_refused_step_is_solved_again_before_it_is_cut(shared_path, monkeypatch):
    options = on_block(shared_path, CASE)
    plain = run(shared_path / "plain", options)
    spoil_steps(
        monkeypatch,
        SPOILS["volume"][0],
        lambda step, effort: step.time == 1200 and effort.tightening == 1,
    )
    mended = run(shared_path / "mended", options)
    assert (mended.summary["failed_attempts"], mended.summary["step_cuts"]) == (1, 0)
    assert_same_table(mended.fractures, plain.fractures, 1e-5)


def test_a_lag_within_its_bound_is_reported(shared_path, monkeypatch):
    """The closed faces are 0.1 mm wide, so as much again is a factor of 2."""
    spoil_steps(monkeypatch, with_conductivity_of(1e-4), lambda step, _: step.time == 1200)
    summary = run(shared_path / "out", on_block(shared_path, CASE)).summary
    assert summary["lagged_steps"] == [{"time": 1200, "factor": pytest.approx(2, rel=1e-3)}]
    assert any("off by a factor of 2 near" in warning for warning in summary["warnings"])
    with pytest.raises(SolverError, match=r"factor of 2 near \(.*\), more than -coupling_lag_max"):
        run(shared_path / "strict", on_block(shared_path, CASE | {"coupling_lag_max": 1}))


def test_a_spoiled_static_solve_leaves_no_fields(shared_path, monkeypatch):
    spoil_steps(monkeypatch, SPOILS["friction"][0], lambda *_: True)
    static = CASE | {"physics": "mechanics", "time_end": None}
    with pytest.raises(SolverError, match=r"audit refused.*contact conditions.*near \("):
        run(shared_path / "out", on_block(shared_path, static))
    assert not (shared_path / "out" / "fractures.csv").exists()


def test_a_wild_iterate_cannot_widen_its_own_tolerance(shared_path, monkeypatch):
    """Fluxes of 1e6 m2/s in and out hide a loss that is tiny beside them."""

    def spoil(stepper, state):
        sources = state.balance.sources.copy()
        sources[:, :2] += [1e6, -1e6]
        state = replace(state, balance=replace(state.balance, sources=sources))
        return SPOILS["volume"][0](stepper, state)

    spoil_steps(monkeypatch, spoil, lambda step, _: step.time > 0)
    with pytest.raises(SolverError, match="volume of phase w is off"):
        run(shared_path / "out", on_block(shared_path, CASE | {"fracture_conductivity": 1e-18}))


def test_loose_tolerances_give_a_right_answer_all_the_same(shared_path):
    loose = {"flow_snes_rtol": 1e-2, "coupling_snes_rtol": 1e-1, "contact_snes_rtol": 1e-3}
    history = run(shared_path / "out", on_block(shared_path, CASE | loose)).history
    for phase in ("w", "nw"):
        error, exchanged = history[f"volume_balance_{phase}"], history["exchanged_volume_w"]
        assert abs(error[-1]) < 1e-5 * exchanged[-1]
