"""Set-up on a machine for which PyPI has no gmsh, against stand-ins for apt and dpkg."""

import os
import re
import subprocess
import venv
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from pmfrac._gmsh_4_8 import _translated

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("system", "machine", "from_pypi"),
    [("linux", "x86_64", True), ("darwin", "arm64", True), ("linux", "aarch64", False)],
)
def test_pip_is_asked_for_gmsh_only_where_it_has_one(system, machine, from_pypi):
    line = re.search(r'"(gmsh>.*)",', (ROOT / "pyproject.toml").read_text())[1]
    platform = {"sys_platform": system, "platform_machine": machine}
    assert Requirement(line).marker.evaluate(platform) == from_pypi


def test_the_distributions_gmsh_is_installed_and_found(tmp_path):
    stand_ins = {
        "apt-get": '[[ $* != *install*python3-gmsh ]] || echo "ORIGIN = \'apt\'" >"$HOME/gmsh.py"',
        "dpkg-query": "exit 1",
        "dpkg": 'echo /usr/share/doc; echo "$HOME/gmsh.py"',
        "sudo": 'exec "$@"',
    }
    venv.create(tmp_path / "venv", symlinks=True)
    for name, body in stand_ins.items():
        (tmp_path / "venv/bin" / name).write_text(f"#!/bin/bash\n{body}\n")
        (tmp_path / "venv/bin" / name).chmod(0o755)
    script = (
        "source scripts/common.sh; use_distribution_gmsh python; "
        "python -c 'import gmsh; print(gmsh.ORIGIN)'"
    )
    variables = {"PATH": f"{tmp_path / 'venv/bin'}:{os.environ['PATH']}", "HOME": str(tmp_path)}
    output = subprocess.check_output(["bash", "-c", script], cwd=ROOT, env=variables, timeout=120)
    assert output == b"apt\n"


def test_scripts_are_translated_for_gmsh_4_8_with_what_they_include(tmp_path):
    (tmp_path / "copies").mkdir()
    (tmp_path / "a.geo").write_text('Include "b.geo"; Merge "c.step";')
    (tmp_path / "b.geo").write_text('Field[1].Sampling = 9; Include "a.geo";')
    copy = _translated(tmp_path.resolve() / "a.geo", tmp_path / "copies", {})
    included, merged = re.findall('"(.*?)"', copy.read_text())
    assert merged == str(tmp_path.resolve() / "c.step")
    assert Path(included).read_text() == f'Field[1].NumPointsPerCurve = 9; Include "{copy}";\n'


@pytest.mark.parametrize(("target", "wanted"), [("run", False), ("lint", False), ("test", True)])
def test_only_the_tests_install_a_browser(target, wanted):
    commands = subprocess.check_output(["make", "--dry-run", target], cwd=ROOT, text=True)
    assert ("setup.sh --browser" in commands) == wanted


@pytest.mark.parametrize(("present", "packages"), [("none", ["chromium"]), ("google-chrome", [])])
def test_a_missing_browser_and_its_driver_are_installed(present, packages):
    script = f"""source scripts/common.sh
        has() {{ [ "$1" = {present} ]; }}
        apt_install() {{ echo "$@"; }}
        bare_python() {{ [ "$1" = -m ] && echo "${{@: -1}}"; }}
        install_browser bare_python"""
    driver, *asked = subprocess.check_output(["bash", "-c", script], cwd=ROOT, text=True).split()
    assert (Requirement(driver).name, asked) == ("playwright", packages)
