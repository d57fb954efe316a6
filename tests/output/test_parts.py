"""Results and checkpoints in parts hold what single files do, and no rank carries them all."""

import errno
import os
import resource
import shutil
from dataclasses import replace
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_array_equal
from output import reports
from output.synthetic import PARTED_LAYOUTS, Run
from output.test_restart import assert_unbroken, resume
from output.test_results import assert_holds

from pmfrac import InputError
from pmfrac._output import layout as layouts
from pmfrac._output import parted_draft, solution
from pmfrac._output.parts import PartedArray
from pmfrac._output.results import Results
from pmfrac._output.writer import ResultWriter
from pmfrac._parallel.collective import Rows, on_root

WORLD = MPI.COMM_WORLD
in_each_layout = pytest.mark.parametrize("layout", PARTED_LAYOUTS)


def all_contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def count_parts(directory):
    """Give the folders of parts: of the fields, and of checkpoints."""
    return [len(list(directory.glob(f"{name}.parts/*"))) for name in ("solution", "checkpoint")]


@pytest.mark.mpi
@pytest.mark.partition
@in_each_layout
@pytest.mark.parametrize(("dimension", "names", "group"), [(2, (), 2), (3, ("east", "north"), 1)])
def test_every_value_reads_back_exactly(shared_path, layout, dimension, names, group):
    run = Run(WORLD, dimension, names, divisions=2, layout=layout, group=group)
    run.simulate(shared_path, 3)
    assert_holds(Results(shared_path), run, range(4), [0, 2])
    assert Results(shared_path).summary["format_version"] == 2
    files = 1 if layout == "parallel" else -(-WORLD.size // group)
    assert len(list(shared_path.glob("*.parts/*/*.h5"))) == (2 + 1) * files
    with h5py.File(shared_path / "solution.h5") as file:  # as a user's own script would
        assert_array_equal(file["rock/cells"], run.cells)


@pytest.mark.mpi
def test_a_restart_keeps_a_file_a_group_though_h5py_has_mpi(shared_path, monkeypatch):
    Run(WORLD, layout="parts", group=1).simulate(shared_path, 4, stop_at=1)
    has_mpi = SimpleNamespace(get_config=lambda: SimpleNamespace(mpi=True))
    monkeypatch.setattr(layouts, "h5py", has_mpi)
    Run(WORLD, layout="auto", group=1).simulate(shared_path, 4, restart=True)
    assert len(list(shared_path.glob("checkpoint.parts/*/*.h5"))) == WORLD.size


@pytest.mark.mpi
@pytest.mark.partition
@in_each_layout
def test_a_restart_on_other_ranks_shares_the_reading(shared_path, monkeypatch, layout):
    monkeypatch.setattr(parted_draft, "CHECKED_ROWS", 5)
    monkeypatch.setattr(Rows, "scatter", None)
    on_root(WORLD, lambda: Run(layout=layout).simulate(shared_path, 8, stop_at=1))
    run, shares, read = Run(WORLD), {}, PartedArray.read

    def counted(self, start, stop):
        shares[self.name] = stop - start
        return read(self, start, stop)

    state = run.state(0)
    with monkeypatch.context() as patch:
        patch.setattr(PartedArray, "read", counted)
        assert resume(run, shared_path, state) == {"step": 1}
    for name, (rows, values) in run.state(1).arrays.items():
        assert_array_equal(state.arrays[name][1], values)
        assert abs(shares[f"/arrays/{name}"] - rows.total / WORLD.size) <= 2 * 5
    run.simulate(shared_path, 4, restart=True, stop_at=3)
    on_root(WORLD, lambda: Run().simulate(shared_path, 4, restart=True))
    assert_unbroken(shared_path, run, 4)
    assert count_parts(shared_path) == [3, 1]


def test_a_restart_may_change_the_layout(shared_path):
    seen = []
    for last_step, layout in ((0, "single"), (1, "auto"), (2, "parts"), (4, "single")):
        run = Run(WORLD, layout=layout)
        run.simulate(shared_path, last_step, restart=last_step > 0)
        assert_unbroken(shared_path, run, last_step)
        seen.append((Results(shared_path).summary["format_version"], *count_parts(shared_path)))
        WORLD.barrier()
    assert seen == [(1, 0, 0), (1, 0, 0), (2, 1, 1), (2, 1, 0)]


def test_only_a_large_run_has_parts_by_default(shared_path, monkeypatch):
    run = Run(WORLD)
    cells, ranks = len(run.cells), WORLD.size
    for limits, version in (((cells + 1, 0), 1), ((cells, ranks), 1), ((cells, ranks - 1), 2)):
        monkeypatch.setattr(layouts, "LARGE_CELLS", limits[0])
        monkeypatch.setattr(layouts, "LARGE_RANKS", limits[1])
        run.simulate(shared_path, 0)
        assert Results(shared_path).summary["format_version"] == version
        assert len(list(shared_path.glob("*.parts"))) == 2 * (version - 1)
        WORLD.barrier()


@pytest.mark.mpi
@pytest.mark.partition
def test_a_layout_that_cannot_be_had_is_named(shared_path, monkeypatch):
    if "parallel" not in PARTED_LAYOUTS:
        with pytest.raises(InputError, match="needs an h5py that was built with MPI"):
            Run(WORLD, layout="parallel").simulate(shared_path, 0)
    monkeypatch.setattr(layouts, "LARGE_CELLS", 0)
    monkeypatch.setattr(layouts, "LARGE_RANKS", 0)
    if WORLD.rank == WORLD.size - 1:  # as on a node with a disk of its own
        kind, exists = type(shared_path), type(shared_path).exists
        monkeypatch.setattr(kind, "exists", lambda path: path.suffix != ".draft" and exists(path))
    with pytest.raises(InputError, match=f"1 of the {WORLD.size} ranks cannot see"):
        Run(WORLD, layout="parts").simulate(shared_path, 0)
    Run(WORLD).simulate(shared_path, 0)
    summary = Results(shared_path).summary
    assert summary["format_version"] == 1
    assert "cannot see the output folder" in summary["warnings"][0]


def flip_a_bit(part):
    with h5py.File(part) as file:
        offset = file["arrays/slip"].id.get_offset()
    content = bytearray(part.read_bytes())
    content[offset] ^= 1
    part.write_bytes(content)


def take_from_an_earlier_run(part):
    (earlier,) = part.parents[2].glob(f"previous_001/{part.parents[1].name}/*/{part.name}")
    shutil.copy(earlier, part)


@pytest.mark.mpi
@pytest.mark.partition
@pytest.mark.parametrize(
    ("name", "harm", "message"),
    [
        ("checkpoint", os.unlink, "is missing"),
        ("checkpoint", take_from_an_earlier_run, "is stale"),
        ("checkpoint", flip_a_bit, "slip is damaged"),
        ("solution", os.unlink, "is missing"),
        ("solution", take_from_an_earlier_run, "is stale"),
        ("solution", lambda part: os.truncate(part, part.stat().st_size - 1), "is damaged"),
    ],
)
def test_a_bad_part_is_named_and_nothing_changes(shared_path, name, harm, message):
    run = Run(WORLD, divisions=2, layout="parts")
    for _ in range(1 + (harm is take_from_an_earlier_run)):
        run.simulate(shared_path, 0)
    on_root(WORLD, lambda: harm(max(shared_path.glob(f"{name}.parts/*/*.h5"))))
    before = on_root(WORLD, lambda: all_contents(shared_path))
    with pytest.raises(InputError, match=f"{name}.h5.*{message}.* Put back"):
        run.simulate(shared_path, 2, restart=True)
    assert on_root(WORLD, lambda: all_contents(shared_path)) == before
    if name == "solution":
        with pytest.raises(InputError, match=f"solution.parts/0-.*h5 {message}"):
            Results(shared_path).rock_field("stress")


def test_parts_stay_with_their_file_when_it_is_moved(shared_path):
    run = Run(WORLD, divisions=2, layout="parts")
    run.simulate(shared_path, 2)
    first = Results(shared_path)
    WORLD.barrier()
    run.simulate(shared_path, 0)
    assert_holds(first, run, range(3), [0, 2])
    on_root(WORLD, lambda: (shared_path / "solution.h5").rename(shared_path / "mine.h5").name)
    run.simulate(shared_path, 2, restart=True)
    assert Results(shared_path).times.tolist() == [2 / 3]
    assert count_parts(shared_path / "previous_002") == [1, 0]


@pytest.mark.mpi
@pytest.mark.partition
@in_each_layout
def test_a_write_that_one_rank_cannot_make_leaves_the_last_checkpoint(shared_path, layout):
    run = Run(WORLD, layout=layout)
    run.simulate(shared_path, 1)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    state = run.state(0)
    rows, values = state.arrays["displacement"]
    wide = replace(state, arrays={"wide": (rows, np.tile(values, 1000))})
    with ResultWriter(WORLD, shared_path, True, run.wishes) as writer:
        writer.resume(run.geometry, state)
        if WORLD.rank == WORLD.size - 1:
            resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
        try:
            with pytest.raises(InputError, match="Cannot write to the output folder"):
                writer.write_checkpoint(wide)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert on_root(WORLD, lambda: count_parts(shared_path)) == [1, 1]
    run.simulate(shared_path, 2, restart=True)
    assert_unbroken(shared_path, run, 2)


def test_parts_that_were_never_published_are_cleared_away(shared_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    run = Run(WORLD, divisions=2, layout="parts")
    run.simulate(shared_path, 1)
    with (
        ResultWriter(WORLD, shared_path, True, run.wishes) as writer,
        monkeypatch.context() as patch,
    ):
        writer.resume(run.geometry, run.state(0))
        writer.add_snapshot(run.snapshot(0.5))
        patch.setattr(type(shared_path), "replace", full)
        with pytest.raises(InputError, match="full"):
            writer.write_checkpoint(run.state(2))
    assert on_root(WORLD, lambda: count_parts(shared_path)) == [2, 2]
    run.simulate(shared_path, 2, restart=True)
    assert_unbroken(shared_path, run, 2)
    assert count_parts(shared_path) == [2, 1]


def test_many_faces_have_their_table_without_its_file(shared_path, monkeypatch):
    monkeypatch.setattr(solution, "MOST_LISTED_FACES", 7)
    single, run = Run(WORLD, layout="single"), Run(WORLD, layout="parts")
    single.simulate(shared_path / "single", 2)
    run.simulate(shared_path / "parts", 0)
    single.simulate(shared_path / "parts", 2, restart=True)
    results, expected = Results(shared_path / "parts"), Results(shared_path / "single").fractures
    assert not (results.directory / "fractures.csv").exists()
    assert "fractures.csv" in results.summary["notes"][0]
    assert list(results.fractures) == list(expected)
    for name, values in expected.items():
        assert_array_equal(results.fractures[name], values, strict=True)


@pytest.mark.mpi
@pytest.mark.partition
@pytest.mark.parametrize("dimension", [2, 3])
def test_all_ranks_make_the_same_report_as_one(shared_path, dimension):
    pages = []
    for layout in ("single", PARTED_LAYOUTS[-1]):
        run = Run(WORLD, dimension, layout=layout)
        snapshots = [run.snapshot(time) for time in (0.0, 1.0)]
        # The largest rise of pressure is then one cell's, in the middle of the rows.
        snapshots[1].cell_fields["pressure_w"][run.geometry.cells.positions == 20] += 1e8
        pages.append(reports.write(run, shared_path / layout, snapshots, case="box"))
    assert "100.3 MPa at 1 s in the rock" in pages[1].text
    assert pages[0].html == pages[1].html


@pytest.mark.mpi
@pytest.mark.partition
def test_a_report_that_misses_a_part_ends_all_ranks(shared_path):
    run = Run(WORLD, layout="parts")
    with ResultWriter(WORLD, shared_path, False, run.wishes) as writer:
        writer.begin(run.geometry)
        writer.add_snapshot(run.snapshot(0.0))
        on_root(WORLD, lambda: max(shared_path.glob("solution.parts/*/*.h5")).unlink())
        with pytest.raises(InputError, match="is missing"):
            writer.write_report()
