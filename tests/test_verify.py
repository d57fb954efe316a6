"""The verification studies at their quick sizes, and the command that runs them."""

import re
from pathlib import Path

import pytest
from mpi4py import MPI
from shortcuts import sharing_runs
from small_cases import DRYING, on_block

import pmfrac
from pmfrac.verify import _jobs, _study
from pmfrac.verify.__main__ import main
from pmfrac.verify._shared.stalls import stopping_after
from pmfrac.verify._wrong_inputs import WRONG_INPUTS, catches

STUDIES = _study.find_studies()
# These are cheap enough to repeat on several ranks.
PARALLEL = {"single_fracture", "hysteresis", "free_block", "coupled_ranks"}
PARALLEL_WHEN_SPOILED = {"free_block", "coupled_ranks"}


def marks(name, is_spoiled):
    is_parallel = name in (PARALLEL_WHEN_SPOILED if is_spoiled else PARALLEL)
    return [pytest.mark.mpi] * is_parallel + [pytest.mark.partition] * (name == "coupled_ranks")


def assert_met(name, study):
    assert not study.misses, study.checks
    if name == "coupled_ranks" and MPI.COMM_WORLD.size == 1:
        assert [check.verdict for check in study.checks] == ["NOT RUN"]
    else:
        assert any(check.met for check in study.checks)


# A wrong input follows its study, since it may leave some of the runs as they were.
@pytest.mark.parametrize(
    ("name", "is_spoiled"),
    [
        pytest.param(name, is_spoiled, marks=marks(name, is_spoiled), id=name + ending)
        for name in STUDIES
        for is_spoiled, ending in ((False, ""), (True, "-wrong_input"))
    ],
)
def test_study(name, is_spoiled, shared_path, tmp_path, monkeypatch):
    monkeypatch.setattr(pmfrac, "run", sharing_runs(tmp_path))
    function, study = STUDIES[name], _study.Study(shared_path, quick=True)
    if is_spoiled:
        study.wrong_input = WRONG_INPUTS[function]
        study = _study.spoil(function, study)
    else:
        function(study)
    assert_met(name, study)


def test_the_manual_lists_each_wrong_input():
    manual = (Path(__file__).parents[1] / "docs" / "verification.md").read_text(encoding="utf-8")
    for name, function in STUDIES.items():
        assert f"| `{name}` | {WRONG_INPUTS[function].description} |" in manual


@catches("A change that it is blind to", rock_young=1)
def met(study):
    """A study that meets its <targets>."""
    study.write("scratch.csv", "1,2")
    study.near("Ratio", 1.005, 1.0, relative=0.01)
    study.table("Counts", ["n"], [[3]])
    study.plot("Errors", "h", "error", {"ours": ([1, 2], [1, 4], "o-")}, logx=True, logy=True)


@catches("Any change", rock_young=1)
def failing(study):
    """A study whose run fails."""
    study.run({"mesh": study.folder / "absent.geo"})


def published(study):
    """A study that also compares with a curve."""
    study.holds("Own check", True)
    if (curve := study.published("curve.csv", 2)) is not None:
        study.near("Last value", 4.0, curve[1, -1])


@pytest.fixture
def command(monkeypatch, shared_path):
    studies = {"failing": failing, "met": met, "published": published}
    monkeypatch.setattr(_study, "find_studies", lambda: studies)
    return lambda *words: main([*words, "--output", str(shared_path)])


@pytest.mark.mpi
def test_a_failed_run_is_a_miss_and_the_others_go_on(command, shared_path):
    assert command() == 1
    page = (shared_path / "verification.html").read_text(encoding="utf-8")
    for text in ("absent.geo", "MISS", "1.005", "&lt;targets&gt;", "data:image/png"):
        assert text in page


def test_only_the_page_is_left(command, tmp_path, capsys):
    assert command("met") == 0
    assert "1 +- 1 %" in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == ["verification.html"]


@pytest.mark.parametrize("has_folder", [False, True])
def test_a_missing_reference_is_not_run(has_folder, command, tmp_path, capsys):
    assert command("met", "published", *["--reference", str(tmp_path)] * has_folder) == 0
    printed, page = capsys.readouterr().out, (tmp_path / "verification.html").read_text("utf-8")
    assert "not run in: published." in printed and "All met" not in printed
    assert "NOT RUN" in printed and "NOT RUN" in page
    assert re.search("<h1>.*1 not run.*</h1>", page)


@pytest.mark.parametrize(
    ("rows", "status", "said"),
    [
        ("1,2\n3,4", 0, "All met"),
        ("1,2\n3,5", 1, "Missed: published"),
        ("1,2\n3,four", 1, "cannot read"),
        ("1,2,3\n3,4,4", 1, "needs rows of 2 numbers"),
    ],
)
def test_a_reference_is_read_and_judged(rows, status, said, command, tmp_path, capsys):
    (tmp_path / "curve.csv").write_text(f"x,y\n{rows}")
    assert command("published", "--reference", str(tmp_path)) == status
    assert said in capsys.readouterr().out


@pytest.mark.parametrize("name", ["met", "failing"])
def test_a_wrong_input_counts_as_caught_only_by_a_check(name, command, capsys):
    assert command(name, "--spoil") == 1
    assert f"Missed: {name}" in capsys.readouterr().out


def test_names_are_listed_and_checked(command, capsys):
    assert command("--list") == 0
    assert "A study whose run fails." in capsys.readouterr().out
    assert command("mat") == 2
    assert "no study 'mat'; choose from failing, met" in capsys.readouterr().err


def test_studies_side_by_side_find_what_they_find_one_by_one(tmp_path, capsys):
    def rows(jobs):
        words = ["lame", "linear_pressure", "--quick", "--jobs", jobs, "--output", str(tmp_path)]
        assert main(words) == 0
        return [line for line in capsys.readouterr().out.splitlines() if " ok" in line]

    assert rows("2") == rows("1") != []
    assert [path.name for path in tmp_path.iterdir()] == ["verification.html"]


def test_a_study_whose_process_dies_is_a_miss(command, monkeypatch, capsys):
    monkeypatch.setattr(_jobs.sys, "executable", "false")
    assert command("met", "--jobs", "2") == 1
    assert "ended with status 1" in capsys.readouterr().out


@pytest.mark.mpi
def test_jobs_are_checked(command):
    assert command("met", "--jobs", "0") == 2
    if MPI.COMM_WORLD.size > 1:
        assert command("met", "--jobs", "2") == 2


@pytest.mark.mpi
def test_a_run_that_outlasts_its_cpu_time_fails(shared_path):
    endless = on_block(shared_path, DRYING | {"time_step": 0.01, "time_step_max": 0.01})
    with (
        pytest.raises(pmfrac.SolverError, match=r"stopped after 0\.2 s"),
        stopping_after(0.2, MPI.COMM_WORLD),
    ):
        _study.Study(shared_path).run(endless)


@pytest.mark.parametrize("measured", [float("nan"), 2.0])
def test_a_wrong_value_is_a_miss(measured, tmp_path):
    study = _study.Study(tmp_path)
    study.at_most("", measured, 1)
    study.at_least("", measured, 3)
    study.near("", measured, 1, relative=0.5)
    study.near("", measured, 0, absolute=1)
    study.note("", measured)
    assert len(study.misses) == 4
