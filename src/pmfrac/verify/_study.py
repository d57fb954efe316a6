"""What a study works with: runs through the public interface, and a record of what it found."""

import importlib
import pkgutil
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpi4py import MPI

import pmfrac
from pmfrac._parallel.collective import on_root
from pmfrac.examples import data_folder

# By label: (x, y), or (x, y, a Matplotlib format such as "k--" or "o").
Curves = Mapping[str, Sequence[Any]]


@dataclass(frozen=True)
class Check:
    """One row of expected against measured. `met` is None if it is shown but not judged."""

    what: str
    expected: str
    measured: str
    met: bool | None

    @property
    def verdict(self) -> str:
        return {True: "ok", False: "MISS", None: ""}[self.met]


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
    """One study's scratch folder, which all ranks share, and its findings."""

    folder: Path
    quick: bool = False
    reference: Path | None = None
    checks: list[Check] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)

    @property
    def misses(self) -> list[Check]:
        return [check for check in self.checks if check.met is False]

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
        results = pmfrac.run(options, comm, quiet=True)
        if results.summary["status"] == "stopped" and "max_steps" not in options:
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
