"""The benchmark's structure and counts (never its times), and the solver presets."""

import json
import subprocess
import sys

import numpy as np
import pytest
from small_cases import DRYING, on_block, run

from pmfrac._running.api import _words
from pmfrac.benchmark._bench import Bench
from pmfrac.examples import data_folder

OPTIONS = data_folder() / "options"


def benchmark(*words):
    command = [sys.executable, "-m", "pmfrac.benchmark", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def test_the_benchmarks_are_listed():
    names = [line.split()[0] for line in benchmark("--list").stdout.splitlines()]
    expected = "direct tunnel scaling tunnel_scaling ranks largest network three_dimensions"
    assert " ".join(names) == expected


def test_the_parent_does_not_start_mpi():
    code = "import sys, pmfrac.benchmark.__main__; sys.exit('mpi4py' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_bad_input_is_refused(tmp_path):
    (tmp_path / "file").touch()
    for words, cause in ((["tunel"], "tunnel"), (["--output", tmp_path / "file"], "cannot write")):
        child = benchmark(*words)
        assert child.returncode == 2
        assert cause in child.stderr


def test_a_benchmark_prints_and_writes_its_figures(tmp_path):
    child = benchmark("ranks", "--quick", "--output", tmp_path)
    assert child.returncode == 0, child.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["ranks_quick.json"]
    record = json.loads((tmp_path / "ranks_quick.json").read_text())
    one, many = record["runs"]
    assert (one["ranks"], many["ranks"], len(many["memory"]["peak"])) == (1, 3, 3)
    assert one["cells"] == many["cells"]
    assert "petsc" in one["versions"]
    assert record["hardware"]["cores"] >= 1
    figures = {figure["what"]: figure for figure in record["figures"]}
    assert all(what in child.stdout for what in figures)
    first, second = (
        each["iterations"]["contact_linear"] / each["iterations"]["contact"] for each in (one, many)
    )
    growth = figures["Krylov iterations a Newton step (contact): growth"]
    assert growth["measured"] == pytest.approx(second / first)
    # GMRES needs an inner product, and a product with the matrix, at each iteration.
    assert figures["Reductions, a Krylov iteration"]["measured"] >= 1
    assert figures["Messages a rank sends, a Krylov iteration"]["measured"] >= 1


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
