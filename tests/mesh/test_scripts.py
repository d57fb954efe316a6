"""A script is meshed in a process of its own, so nothing passes from one to the next."""

import os
import subprocess
import sys

import gmsh
import numpy as np
import pytest

from pmfrac._errors import InputError
from pmfrac._mesh.reader import read_mesh

SQUARE = """
SetFactory("OpenCASCADE");
If (!Exists(size)) size = 0.5; EndIf
Macro Square
Rectangle(1) = {0, 0, 0, 1, 1};
Return
Call Square;
Mesh.MeshSizeMax = size;
"""


def mesh_of(folder, text):
    (folder / "a.geo").write_text(text + "\n")
    return read_mesh(folder / "a.geo")


@pytest.mark.mpi
def test_macros_variables_and_the_callers_options_do_not_carry_over(tmp_path):
    first = mesh_of(tmp_path, SQUARE)
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("Mesh.MeshSizeFactor", 0.1)
        assert len(mesh_of(tmp_path, "size = 0.04;" + SQUARE).cells) > 5 * len(first.cells)
        assert np.array_equal(mesh_of(tmp_path, SQUARE).points, first.points)
    finally:
        gmsh.finalize()


def test_all_of_a_last_line_without_its_end_is_run(tmp_path):
    (tmp_path / "square.geo").write_text(SQUARE)
    script = 'Include "square.geo";\nsize = 1; Physical Curve("a") = {1}; Mesh.ScalingFactor = 7;'
    (tmp_path / "a.geo").write_text(script)
    mesh = read_mesh(tmp_path / "a.geo")
    assert mesh.points.max() == 7
    assert np.ptp(mesh.points[mesh.group("a", 1).members], axis=(0, 1)).tolist() == [7, 0]


def test_scaling_factor(tmp_path):
    assert mesh_of(tmp_path, SQUARE + "Mesh.ScalingFactor = 1000;").points.max() == 1000


def test_a_view_that_is_no_array_is_passed_over(tmp_path):
    view = 'View "sizes" { ST(0, 0, 0, 2, 0, 0, 0, 2, 0){1, 1, 1}; };'
    assert mesh_of(tmp_path, SQUARE + view).cell_arrays is None


def test_a_script_sees_the_present_folder_and_environment(tmp_path, monkeypatch):
    mesh_of(tmp_path, SQUARE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GROUP", "granite")
    (tmp_path / "b.geo").write_text(SQUARE + 'Physical Surface(Str(GetEnv("GROUP"))) = {1};\n')
    assert [group.name for group in read_mesh("b.geo").groups] == ["granite"]


def test_a_crash_of_gmsh_is_an_error_and_the_next_script_works(tmp_path):
    with pytest.raises(InputError, match="ended with SIGSEGV"):
        mesh_of(tmp_path, 'SystemCall "kill -SEGV $PPID";')
    assert mesh_of(tmp_path, SQUARE).points.max() == 1


def test_meshing_ends_when_its_caller_is_killed(tmp_path):
    """The script holds a pipe open, which closes only when all its processes have ended."""
    os.mkfifo(tmp_path / "alive")
    (tmp_path / "a.geo").write_text('SystemCall "(echo started; sleep 5000) > alive";\n')
    program = "from pmfrac._mesh.reader import read_mesh; read_mesh('a.geo')"
    with (
        subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path) as caller,
        (tmp_path / "alive").open() as pipe,
    ):
        assert pipe.readline() == "started\n"
        caller.kill()
        assert pipe.read() == ""
