"""Listing the example cases and copying them out."""

import re

import pytest

from pmfrac import examples

OPTIONS = examples.data_folder() / "options"
CASES = sorted(path.stem for path in OPTIONS.glob("*.opts"))


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def test_every_case_is_listed_with_its_first_comment(capsys):
    assert examples.main([]) == 0
    listed = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines() if line)
    assert "tunnel" in CASES
    for case in CASES:
        assert "# " + listed[case] == (OPTIONS / f"{case}.opts").read_text().splitlines()[0]


@pytest.mark.parametrize("case", CASES)
def test_a_copy_has_its_mesh_and_the_presets(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert examples.main([case]) == 0
    copied = tmp_path / "options"
    text = "\n".join(path.read_text() for path in copied.glob("*.opts"))
    assert (copied / re.search(r"^-mesh +(\S+)", text, re.MULTILINE)[1]).is_file()
    assert files_in(copied / "solvers") == files_in(OPTIONS / "solvers")


def test_named_files_are_followed_and_others_left(tmp_path, monkeypatch):
    wanted = {
        "options/case.opts": "-mesh ../meshes/a.geo # not ../meshes/other.geo\n-table pc.csv",
        "options/pc.csv": "0,1",
        "options/solvers/direct.opts": "",
        "meshes/a.geo": 'Include "b.geo";',
        "meshes/b.geo": 'Include "a.geo"; // not other.geo',
    }
    data = tmp_path.resolve() / "data"
    for name, text in {**wanted, "meshes/other.geo": ""}.items():
        (data / name).parent.mkdir(parents=True, exist_ok=True)
        (data / name).write_text(text)
    monkeypatch.setattr(examples, "data_folder", lambda: data)
    assert examples.main(["case", str(tmp_path / "my study")]) == 0
    assert files_in(tmp_path / "my study") == set(wanted)


def test_two_cases_share_a_folder(tmp_path):
    for case in ("tunnel", "six_fractures", "tunnel"):
        assert examples.main([case, str(tmp_path)]) == 0
    assert {"options/tunnel.opts", "options/six_fractures.opts"} <= files_in(tmp_path)


def test_nothing_is_written_if_a_file_would_be_overwritten(tmp_path, capsys):
    mine = tmp_path / "meshes" / "tunnel.geo"
    mine.parent.mkdir()
    mine.write_text("mine")
    assert examples.main(["tunnel", str(tmp_path)]) == 2
    assert str(mine) in capsys.readouterr().err
    assert mine.read_text() == "mine"
    assert files_in(tmp_path) == {"meshes/tunnel.geo"}


def test_an_unknown_case_is_refused_with_the_choices(tmp_path, capsys):
    assert examples.main(["tunel", str(tmp_path)]) == 2
    assert "tunnel" in capsys.readouterr().err


def test_a_folder_that_cannot_be_made_is_refused(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert examples.main(["tunnel", str(tmp_path / "file")]) == 2
    assert "cannot copy" in capsys.readouterr().err
