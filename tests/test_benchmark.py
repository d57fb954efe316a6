"""The benchmark's structure and counts (never its times), and the solver presets."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from small_cases import DRYING, on_block, run

from pmfrac._running.api import _words
from pmfrac.benchmark import _bench, _opm
from pmfrac.benchmark.__main__ import main
from pmfrac.benchmark._agreement import largest_difference
from pmfrac.benchmark._bench import Bench
from pmfrac.benchmark._earlier import FIRST_RELEASE, Earlier, unpack
from pmfrac.benchmark._field import survey
from pmfrac.benchmark._flood import Flood
from pmfrac.benchmark._processes import Ended, RunError, execute, python
from pmfrac.examples import data_folder

OPTIONS = data_folder() / "options"


def benchmark(*words):
    command = [sys.executable, "-m", "pmfrac.benchmark", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def test_the_benchmarks_are_listed():
    names = [line.split()[0] for line in benchmark("--list").stdout.splitlines()]
    assert " ".join(names) == (
        "direct tunnel tunnel_paper waterflood scaling tunnel_scaling ranks largest network "
        "three_dimensions crossovers field_contact field_injection"
    )


def test_the_parent_does_not_start_mpi():
    code = "import sys, pmfrac.benchmark.__main__; sys.exit('mpi4py' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_bad_input_is_refused(tmp_path, capsys):
    (tmp_path / "file").touch()
    for words, cause in (
        (["tunel"], "tunnel"),
        (["--output", tmp_path / "file"], "cannot write"),
        (["--against", "no-such-commit"], "no-such-commit|git checkout"),
        (["field_contact"], "needs --network"),
        (["--size", "5"], "go with --network"),
        (["tunnel", "--network", tmp_path / "file"], "only for field_contact"),
        (["--network", tmp_path / "none.csv", "--box", "-1,0,0,1,1,1"], "none.csv"),
    ):
        assert main(["--output", str(tmp_path), *map(str, words)]) == 2
        assert re.search(cause, capsys.readouterr().err)


def test_a_benchmark_prints_and_writes_its_figures(tmp_path):
    child = benchmark("ranks", "--quick", "--output", tmp_path)
    assert child.returncode == 0, child.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["ranks_quick.json"]
    record = json.loads((tmp_path / "ranks_quick.json").read_text())
    one, many, plain = record["runs"]
    assert "-petsc_without mumps" in " ".join(plain["arguments"])
    assert (one["ranks"], many["ranks"], len(many["memory"]["peak"])) == (1, 3, 3)
    assert one["cells"] == many["cells"]
    assert "petsc" in one["versions"]
    assert record["hardware"]["cores"] >= 1
    figures = {figure["what"]: figure for figure in record["figures"]}
    assert all(what in child.stdout for what in figures)
    first, *others = (
        each["iterations"]["contact_linear"] / each["iterations"]["contact"]
        for each in record["runs"]
    )
    growth = figures["Krylov iterations a Newton step (contact): growth"]
    assert growth["measured"] == pytest.approx(max(others) / first)
    # GMRES needs an inner product, and a product with the matrix, at each iteration.
    assert figures["3 ranks: reductions, a Krylov iteration"]["measured"] >= 1
    assert figures["3 ranks: messages each sends, a Krylov iteration"]["measured"] >= 1


@pytest.mark.parametrize("launcher", ["false", "./no-such-launcher"])
def test_a_failed_run_fails_the_command_after_the_other_benchmarks(launcher, tmp_path, monkeypatch):
    monkeypatch.setenv("MPIEXEC", launcher)
    assert benchmark("largest", "direct", "--quick", "--output", tmp_path).returncode == 1
    failures = [json.loads(path.read_text())["failure"] for path in tmp_path.iterdir()]
    assert [launcher in failure for failure in failures] == [True, True]


def test_figures_are_judged_against_their_targets(tmp_path):
    bench = Bench(tmp_path, quick=True)
    for judge in (bench.at_most, bench.at_least):
        for value in (1, 2, 3):
            judge("ratio", value, 2)
    assert [figure.met for figure in bench.figures] == [True, True, False, False, True, True]
    assert str(bench.figures[2]).endswith("at most 2: MISSED")


@pytest.fixture
def scripted(monkeypatch):
    """Stand in for the simulator, with a list of seconds and an answer for (is earlier, ranks)."""
    seconds, answers, order = {}, {}, []

    def launch(module, words, ranks, source):
        order.append(side := (source is not None, ranks))
        if (time := seconds[side].pop(0)) is None:
            raise RunError("status 2\npmfrac: error: unknown option -new")
        numbers = {"ranks": ranks, "cells": 1, "fracture_faces": 0, "steps": 0, "step_cuts": 0}
        empty = ("seconds", "iterations", "solvers", "warnings", "versions")
        summary = {name: {} for name in empty} | numbers | {"memory": {"peak": [1]}}
        (folder := Path(words[-1])).mkdir()
        (folder / "summary.json").write_text(json.dumps(summary | {"status": "finished"}))
        return Ended("Compiling the kernels" * (time == 999), time, time)

    def state(_):
        return {"times": np.ones(1), "pressure_w": np.array([answers.get(order[-1], 1.0)])}

    monkeypatch.setattr(_bench, "launch", launch)
    monkeypatch.setattr(_bench, "final_state", state)
    return seconds, answers, order


@pytest.mark.parametrize(("commit", "met"), [(FIRST_RELEASE, False), ("abcdef0", None)])
def test_pairings_alternate_and_give_the_median_of_their_ratios(scripted, tmp_path, commit, met):
    seconds, _, order = scripted
    old, one, two = (True, 1), (False, 1), (False, 2)
    seconds |= {old: [10, 40, 30], one: [999, 5, 4, 21], two: [4, 3, 7]}
    bench = Bench(tmp_path, False, 3, Earlier(commit, tmp_path))
    run, share = bench.on_two_ranks("case", {}, of_first_release=0.4)
    assert order == [old, one, one, two, two, one, old, old, one, two]
    assert (run.wall_seconds, share) == (5, 0.75)
    assert (bench.figures[-1].measured, bench.figures[-1].met) == (0.5, met)


@pytest.mark.parametrize(("example", "has_flow"), [("tunnel", True), ("six_fractures", False)])
def test_only_a_flow_takes_the_mean_of_the_first_release(scripted, tmp_path, example, has_flow):
    scripted[0].update({(True, 1): [1], (False, 1): [1]})
    bench = Bench(tmp_path, False, 1, Earlier(FIRST_RELEASE, tmp_path))
    run = bench.run("case", {"options_file": OPTIONS / f"{example}.opts"})
    assert ("harmonic" in run.arguments) == has_flow


def test_runs_that_disagree_fail_but_a_commit_that_lacks_an_option_is_only_named(
    scripted, tmp_path
):
    seconds, answers, _ = scripted
    seconds |= {(True, 1): [None, 1], (False, 1): [2, 2]}
    bench = Bench(tmp_path, False, 3, Earlier("abcdef0", tmp_path))
    assert bench.run("case", {}).wall_seconds == 2
    assert bench.remarks == ["Not paired, since 'case, at abcdef0' failed: unknown option -new"]
    answers[False, 1] = 1.01
    with pytest.raises(RunError, match="results differ, in pressure_w, by 0.01"):
        bench.run("case", {})


def test_answers_are_compared_on_the_scale_of_the_reference():
    reference = {
        "times": np.array([0.0, 8]),
        "displacement": np.array([1.0, -4]),
        "fracture slip": np.array([1e-17]),
    }
    for change, expected in (
        ({"times": np.array([0.0, 3, 8])}, 0),
        ({"times": np.array([0.0, 6])}, 0.25),
        ({"fracture slip": np.array([1.0])}, 0.25),
        ({"displacement": np.array([np.nan, -4])}, np.inf),
        ({"displacement": np.array([1.0])}, np.inf),
        ({"pressure_w": np.zeros(1)}, np.inf),
    ):
        assert largest_difference(reference | change, reference)[0] == expected


def test_an_earlier_commit_runs_in_place_of_the_working_tree(tmp_path):
    module = tmp_path / "repository/src/pmfrac/__init__.py"
    module.parent.mkdir(parents=True)
    module.write_text("age = 'earlier'")
    git = ["git", "-C", tmp_path / "repository", "-c", "user.name=A", "-c", "user.email=a@b"]
    for words in (["init"], ["add", "."], ["commit", "--no-verify", "--no-gpg-sign", "-m", "A"]):
        subprocess.run([*git, *words], check=True, capture_output=True)
    module.write_text("age = 'uncommitted'")
    earlier = unpack(tmp_path / "repository", "HEAD", tmp_path)
    command = [*python(earlier.source), "-c", "import pmfrac; print(pmfrac.age)"]
    assert execute(command).output == "earlier\n"


def test_the_well_of_a_field_network_is_on_its_most_central_fracture(tmp_path):
    (path := tmp_path / "network.csv").write_text(
        "1,1,1, 3,1,1, 3,3,1, 1,3,1\n4,3,2, 4,7,2, 6,7,6, 6,3,6\n"
    )
    box, well = survey(_bench.Field(path, [0, 0, 0, 10, 10, 10], None))
    assert (box.tolist(), well.tolist()) == ([[0, 0, 0], [10, 10, 10]], [5, 5, 4])


def test_the_waterflood_keeps_its_water_and_agrees_with_opm_flow_if_that_is_installed(tmp_path):
    flood = Flood(rows=12, days=10)
    results = run(tmp_path / "results", flood.write_case(tmp_path))
    # 60 tonnes a day into a layer of 10 m, and far too soon for any to come out.
    injected = results.wells["total_mass_w"][-2:]
    np.testing.assert_allclose(injected, [6e4, 0], atol=0.06)
    assert results.summary["solvers"]["scheme"] == "tpfa"
    if _opm.is_installed():
        (deck := tmp_path / "FLOOD.DATA").write_text(flood.deck(results.history["dt"][1:]))
        theirs = _opm.run_flow(deck)
        assert theirs.steps == results.summary["steps"]
        water = (
            1 - results.rock_field("saturation_nw")[results.rock_field("original_cell").argsort()]
        )
        np.testing.assert_allclose(water, theirs.water_saturation, atol=1e-3)


def test_each_preset_combines_with_a_case_and_gives_its_answer(tmp_path):
    case = tmp_path / "case.opts"
    case.write_text(" ".join(_words(on_block(tmp_path, DRYING | {"time_end": "20min"}))))
    expected = run(tmp_path / "defaults", {"options_file": case}).fracture_field("jump")
    choices = {
        "direct": ("condensed", "direct"),
        "scalable": ("multigrid", "CPR"),
        "paper": ("direct", "direct"),
    }
    assert set(choices) == {path.stem for path in (OPTIONS / "solvers").iterdir()}
    for name, (contact, flow) in choices.items():
        results = run(tmp_path / name, {"options_file": [case, OPTIONS / f"solvers/{name}.opts"]})
        assert contact in results.summary["solvers"]["contact"]
        assert flow in results.summary["solvers"]["flow"]
        assert not [text for text in results.summary["warnings"] if "never used" in text]
        tolerance = 1e-4 * np.abs(expected).max()
        np.testing.assert_allclose(results.fracture_field("jump"), expected, atol=tolerance)
