"""What a study works with: runs through the public interface, and a record of what it found."""

import importlib
import pkgutil
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

import pmfrac
from pmfrac._arrays import Floats
from pmfrac._parallel.collective import on_root
from pmfrac.examples import data_folder
from pmfrac.verify._wrong_inputs import Caught, WrongInput

# By label: (x, y), or (x, y, a Matplotlib format such as "k--" or "o").
Curves = Mapping[str, Sequence[Any]]


@dataclass(frozen=True)
class Check:
    """One row of expected against measured. `met` is None if it is shown but not judged."""

    what: str
    expected: str
    measured: str
    met: bool | None
    was_run: bool = True

    @property
    def verdict(self) -> str:
        return {True: "ok", False: "MISS", None: "" if self.was_run else "NOT RUN"}[self.met]


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Plot:
    title: str
    xlabel: str
    ylabel: str
    curves: Curves
    logx: bool
    logy: bool


@dataclass
class Study:
    """One study's scratch folder, which all ranks share, and its findings.

    With `wrong_input`, every run is spoiled by it, and the first miss raises `Caught`.
    """

    folder: Path
    quick: bool = False
    reference: Path | None = None
    wrong_input: WrongInput | None = None
    checks: list[Check] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)

    @property
    def misses(self) -> list[Check]:
        return [check for check in self.checks if check.met is False]

    @property
    def omissions(self) -> list[Check]:
        return [check for check in self.checks if not check.was_run]

    def published(self, name: str, columns: int) -> Floats | None:
        """Give the columns of a CSV file under --reference, or record that it is not there."""
        path = self.reference and self.reference / name
        if not (path and path.is_file()):
            reason = f"there is no {path}" if path else "it needs --reference"
            self.not_run(f"Comparison with {name}", reason)
            return None
        try:
            table = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
        except (ValueError, OSError) as error:
            raise pmfrac.InputError(f"--reference: cannot read {path}: {error}") from None
        if len(table) < 2 or table.shape[1] != columns:
            raise pmfrac.InputError(f"--reference: {path} needs rows of {columns} numbers")
        return table.T

    def write(self, name: str, text: str) -> Path:
        """Write an input file. Every rank must call it."""
        path = self.folder / name
        on_root(MPI.COMM_WORLD, lambda: path.write_text(text, encoding="utf-8"))
        return path

    def example(self, name: str) -> Path:
        """Give the options file of an example case."""
        return data_folder() / "options" / f"{name}.opts"

    def run(self, options: Mapping[str, object], comm: MPI.Comm | None = None) -> pmfrac.Results:
        """Run a case quietly in a fresh subfolder, which lasts until the study ends."""
        comm = MPI.COMM_WORLD if comm is None else comm
        folder = on_root(comm, lambda: tempfile.mkdtemp(prefix="run_", dir=self.folder))
        options = {"output_report": False, "output_dir": folder, **options}
        if self.wrong_input:
            options |= self.wrong_input.change(options)
        results = pmfrac.run(options, comm, quiet=True)
        summary = results.summary
        if summary["status"] == "stopped" and summary["steps"] != options.get("max_steps"):
            raise KeyboardInterrupt  # a signal ended the run, so there is nothing to judge
        return results

    def discard(self, results: pmfrac.Results) -> None:
        """Remove a large run's files early. Every rank must call it."""
        MPI.COMM_WORLD.Barrier()
        on_root(MPI.COMM_WORLD, lambda: shutil.rmtree(results.directory))

    def at_most(self, what: str, measured: float, limit: float) -> None:
        self._add(what, f"<= {_text(limit)}", measured, bool(measured <= limit))

    def at_least(self, what: str, measured: float, limit: float) -> None:
        self._add(what, f">= {_text(limit)}", measured, bool(measured >= limit))

    def near(
        self,
        what: str,
        measured: float,
        expected: float,
        *,
        relative: float = 0.0,
        absolute: float = 0.0,
    ) -> None:
        margin = f"{100 * relative:.3g} %" if relative else _text(absolute)
        met = abs(measured - expected) <= (relative * abs(expected) or absolute)
        self._add(what, f"{_text(expected)} +- {margin}", measured, bool(met))

    def holds(self, what: str, condition: object) -> None:
        self._add(what, "yes", "yes" if condition else "no", bool(condition))

    def note(self, what: str, measured: object, expected: object = "") -> None:
        """Show a figure without judging it."""
        self._add(what, _text(expected), measured, None)

    def not_run(self, what: str, reason: str) -> None:
        """Record a check that could not be made, so that the study is not reported as all met."""
        self.checks.append(Check(what, "", reason, None, was_run=False))

    def table(self, title: str, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
        self.tables.append(Table(title, header, [[_text(cell) for cell in row] for row in rows]))

    def plot(
        self,
        title: str,
        xlabel: str,
        ylabel: str,
        curves: Curves,
        logx: bool = False,
        logy: bool = False,
    ) -> None:
        self.plots.append(Plot(title, xlabel, ylabel, curves, logx, logy))

    def _add(self, what: str, expected: str, measured: object, met: bool | None) -> None:
        self.checks.append(Check(what, expected, _text(measured), met))
        if self.wrong_input and met is False:
            raise Caught


def spoil(function: Callable[[Study], None], study: Study) -> Study:
    """Run a study that has a wrong input, and give a record of whether one of its checks missed."""
    assert study.wrong_input
    record = Study(study.folder, study.quick)
    what = f"Wrong input: {study.wrong_input.description}"
    try:
        function(study)
    except Caught:
        miss = study.misses[0]
        record.holds(f"{what}. It is caught", True)
        record.note(f"By: {miss.what}", miss.measured, miss.expected)
    else:
        if any(check.met for check in study.checks):
            record.holds(f"{what}. It is caught", False)
        else:
            record.not_run(what, "; ".join(check.measured for check in study.omissions))
    return record


def find_studies() -> dict[str, Callable[[Study], None]]:
    """Collect, by name, the `STUDIES` that the modules of this package's subpackages list."""
    modules = [
        importlib.import_module(module.name)
        for module in pkgutil.walk_packages([str(Path(__file__).parent)], f"{__package__}.")
        if not module.name.endswith("__main__")
    ]
    return {study.__name__: study for module in modules for study in getattr(module, "STUDIES", ())}


def _text(value: object) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)
