"""The verification studies at their quick sizes, and the command that runs them."""

import pytest

from pmfrac.verify import _study
from pmfrac.verify.__main__ import main

STUDIES = _study.find_studies()
# These are cheap enough to repeat on several ranks.
PARALLEL = {"single_fracture", "hysteresis", "free_block"}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.mpi] * (name in PARALLEL)) for name in STUDIES]
)
def test_study(name, shared_path):
    study = _study.Study(shared_path, quick=True)
    STUDIES[name](study)
    assert any(check.met for check in study.checks)
    assert not study.misses


def met(study):
    """A study that meets its <targets>."""
    study.write("scratch.csv", "1,2")
    study.near("Ratio", 1.005, 1.0, relative=0.01)
    study.table("Counts", ["n"], [[3]])
    study.plot("Errors", "h", "error", {"ours": ([1, 2], [1, 4], "o-")}, logx=True, logy=True)


def failing(study):
    """A study whose run fails."""
    study.run({"mesh": study.folder / "absent.geo"})


@pytest.fixture
def command(monkeypatch, shared_path):
    monkeypatch.setattr(_study, "find_studies", lambda: {"failing": failing, "met": met})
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


def test_names_are_listed_and_checked(command, capsys):
    assert command("--list") == 0
    assert "A study whose run fails." in capsys.readouterr().out
    assert command("mat") == 2
    assert "no study 'mat'; choose from failing, met" in capsys.readouterr().err


@pytest.mark.parametrize("measured", [float("nan"), 2.0])
def test_a_wrong_value_is_a_miss(measured, tmp_path):
    study = _study.Study(tmp_path)
    study.at_most("", measured, 1)
    study.at_least("", measured, 3)
    study.near("", measured, 1, relative=0.5)
    study.near("", measured, 0, absolute=1)
    study.note("", measured)
    assert len(study.misses) == 4
