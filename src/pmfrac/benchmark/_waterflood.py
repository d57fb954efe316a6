"""The benchmark against OPM Flow."""

from statistics import median

import numpy as np

from pmfrac._arrays import Floats
from pmfrac.benchmark import _opm
from pmfrac.benchmark._bench import Bench, middle
from pmfrac.benchmark._flood import BAR, Flood
from pmfrac.benchmark._records import Run


def waterflood(bench: Bench) -> None:
    """Ten years of water into oil on 20,000 cells, against OPM Flow if it is installed."""
    flood = Flood(rows=12, days=100) if bench.quick else Flood(rows=100, days=3600)
    case = flood.write_case(bench.folder)
    if not (has_opm := _opm.is_installed()):
        bench.remarks.append("OPM Flow's command `flow` is not installed, so pmfrac ran alone.")
    if bench.earlier or not has_opm:
        run = bench.run("pmfrac", case)
        if not has_opm:
            _note_work(bench, run)
            return
    deck, ours, theirs = bench.folder / "FLOOD.DATA", [], []
    for pairing in range(bench.pairings):
        run, state = bench.unpaired("pmfrac", case)
        deck.write_text(flood.deck(np.diff(state["times"]).tolist()), encoding="utf-8")
        ours.append(run)
        theirs.append(_opm.run_flow(deck))
        print(f"  {theirs[-1]}", flush=True)
        if pairing == 0:
            _compare(bench, flood, state, theirs[0])
    if theirs[0].steps != ours[0].steps:
        bench.remarks.append("OPM Flow cut some of pmfrac's steps, which adds to its whole time.")
    _note_work(bench, middle(ours))
    their_costs = [1e3 * each.solver_seconds / each.newton_iterations for each in theirs]
    for what, value in (
        ("seconds", median(each.wall_seconds for each in theirs)),
        ("steps", theirs[0].steps),
        ("Newton iterations", theirs[0].newton_iterations),
        ("linear iterations", theirs[0].linear_iterations),
        ("ms a Newton iteration", median(their_costs)),
    ):
        bench.note(f"OPM Flow {theirs[0].version}: {what}", value)
    costs = np.divide(list(map(_cost, ours)), their_costs)
    bench.at_most("Time a Newton iteration, over OPM Flow's", float(median(costs)), 1)
    times = [one.wall_seconds / other.wall_seconds for one, other in zip(ours, theirs, strict=True)]
    bench.at_most("Whole time, over OPM Flow's", median(times), 0.5)


def _cost(run: Run) -> float:
    """Give the milliseconds of stepping, without start-up and output, a Newton iteration."""
    return 1e3 * run.seconds["solve"] / run.iterations["flow"]


def _note_work(bench: Bench, run: Run) -> None:
    for what, value in (
        ("seconds", run.wall_seconds),
        ("steps", run.steps),
        ("Newton iterations", run.iterations["flow"]),
        ("linear iterations", run.iterations["flow_linear"]),
        ("ms a Newton iteration", _cost(run)),
    ):
        bench.note(f"pmfrac: {what}", value)


def _compare(bench: Bench, flood: Flood, state: dict[str, Floats], theirs: _opm.FlowRun) -> None:
    """The equations are the same, so the answers may differ only by the codes' tolerances."""
    from scipy.spatial import KDTree  # slow to import

    order = KDTree(state["centres"]).query(flood.centres())[1]
    water = np.abs(1 - state["saturation_nw"][order] - theirs.water_saturation)
    pressure = np.abs(state["pressure_w"][order] / BAR - theirs.pressure) / np.ptp(theirs.pressure)
    bench.agree("Saturations differ from OPM Flow's, in the mean, by", float(water.mean()), 1e-3)
    # OPM Flow accepts an error of 0.01 in a cell at each step.
    bench.agree("Saturations differ from OPM Flow's, at most, by", float(water.max()), 0.03)
    bench.agree("Pressures differ, over their range, at most by", float(pressure.max()), 0.01)
