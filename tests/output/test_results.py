"""What the writer is given is what the files hold, on any number of ranks."""

import csv
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_array_equal
from output.synthetic import Run, history_row

from pmfrac import InputError
from pmfrac._output.results import Results
from pmfrac._output.writer import ResultWriter
from pmfrac._parallel import collective

FIXED_COLUMNS = (
    "time,fracture,x,y,z,size,aperture,opening,slip,normal_traction,shear_traction,state"
)


def assert_holds(results, run, steps, output_steps):
    """Compare every file with the formulas, bit for bit."""
    for name in history_row(0):
        assert_array_equal(results.history[name], [history_row(step)[name] for step in steps])
    times = [step / 3 for step in output_steps]
    assert_array_equal(results.times, times)
    assert_array_equal(results.points, run.points)
    assert_array_equal(results.cells, run.cells)
    assert_array_equal(results.face_vertices, run.faces)
    table, probe = results.fractures, results.probe("line")
    assert_array_equal(table["time"], np.repeat(times, len(run.faces)))
    assert_array_equal(probe["time"], np.repeat(times, 7))
    for index, time in enumerate(times):
        for name, values in (run.node_fields(time) | run.cell_fields(time)).items():
            assert_array_equal(results.rock_field(name, index), values)
        fields = run.face_fields(time)
        for name, values in fields.items():
            assert_array_equal(results.fracture_field(name, index), values)
        columns = {name: values for name, values in fields.items() if values.ndim == 1} | {
            "fracture": np.array(run.geometry.fracture_names, dtype=str)[run.fractures],
            "state": np.array(["open", "stick", "slip"])[fields["state"]],
            "y": run.faces[:, :, 1].mean(axis=1),
            "size": run.sizes,
            "jump_y": fields["jump"][:, 1],
        }
        for name, values in columns.items():
            assert_array_equal(table[name][table["time"] == time], values)
        for name, values in run.probe(time).items():
            assert_array_equal(probe[name][probe["time"] == time], values)


@pytest.mark.mpi
@pytest.mark.partition
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("names", [(), ("east", "north")])
def test_every_value_reads_back_exactly(shared_path, monkeypatch, dimension, names):
    monkeypatch.setattr(collective, "PIECE_ROWS", 50)
    run = Run(MPI.COMM_WORLD, dimension, names)
    run.simulate(shared_path, 6)
    assert_holds(Results(shared_path), run, range(7), [0, 2, 4, 6])
    assert (shared_path / "fractures.csv").read_text().startswith(FIXED_COLUMNS + ",pressure_w,")


def test_fixed_columns_are_there_without_mechanics(tmp_path):
    run = Run()
    snapshot = run.snapshot(0.0)
    fields = {"aperture": snapshot.face_fields["aperture"], "tracers": np.ones((8, 4))}
    with ResultWriter(run.comm, tmp_path, restart=False) as writer:
        writer.begin(run.geometry)
        writer.add_snapshot(replace(snapshot, node_fields={}, face_fields=fields))
    table = Results(tmp_path).fractures
    assert ",".join(table) == FIXED_COLUMNS + ",tracers_0,tracers_1,tracers_2,tracers_3"
    assert set(table["state"]) == {"stick"}
    assert not table["slip"].any()


@pytest.mark.parametrize(
    "name",
    [
        "=1+1",
        "+a",
        "-a",
        "@a",
        " =a",
        "\t=a",
        "'a",
        'a,"b"',
        "a;b",
        "#a",
        "faille à 漢",
        "a\nb",
        "7",
    ],
)
def test_a_group_name_is_text_in_the_csv(tmp_path, name):
    Run(names=(name,)).simulate(tmp_path, 0)
    with (tmp_path / "fractures.csv").open(encoding="utf-8", newline="") as file:
        (cell,) = {row["fracture"] for row in csv.DictReader(file)}
    assert cell in (name, "'" + name)
    assert cell.lstrip()[0] not in "=+-@"
    assert set(Results(tmp_path).fractures["fracture"]) == {name}


def test_a_probe_stays_in_the_folder_whatever_its_name(tmp_path):
    run = Run()
    with ResultWriter(run.comm, tmp_path, restart=False) as writer:
        writer.begin(run.geometry)
        writer.add_snapshot(replace(run.snapshot(0.0), probes={"/../a b": run.probe(0.0)}))
    assert (tmp_path / "probe_%2F..%2Fa b.csv").exists()
    assert_array_equal(Results(tmp_path).probe("/../a b")["x"], run.probe(0.0)["x"])


def test_the_summary_is_strict_json(tmp_path):
    summary = {"cells": np.int64(3), "values": (np.inf, np.nan), "mesh": Path("a.geo")}
    with ResultWriter(MPI.COMM_SELF, tmp_path, restart=False) as writer:
        writer.write_summary(summary)
    stored = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert stored == {"format_version": 1, "cells": 3, "values": ["inf", None], "mesh": "a.geo"}


def test_the_reader_names_what_is_wrong(tmp_path):
    with pytest.raises(InputError, match="no pmfrac results"):
        Results(tmp_path)
    Run().simulate(tmp_path, 0)
    results = Results(tmp_path)
    with pytest.raises(KeyError, match="no field strain; there are: displacement"):
        results.rock_field("strain")
    with pytest.raises(IndexError, match="the run has 1"):
        results.rock_field("stress", 1)
    with pytest.raises(InputError, match="no probe_well.csv"):
        results.probe("well")
    (tmp_path / "summary.json").write_text('{"format_version": 3}')
    with pytest.raises(InputError, match="format version 3"):
        Results(tmp_path)


def test_the_reader_needs_neither_mpi_nor_petsc():
    code = "import sys, pmfrac._output.results; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"mpi4py.MPI", "petsc4py", "matplotlib"} & set(modules)
