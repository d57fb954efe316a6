"""Launch runs as child processes, and keep what they measure.

This process never starts MPI, since mpiexec cannot be launched from one that has.
"""

import json
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pmfrac._running.api import _words

GIGABYTE = 1e9


class RunError(Exception):
    """A child process that did not finish."""


@dataclass(frozen=True)
class Run:
    """One whole process: its time from launch to exit, and the rest from its summary."""

    label: str
    arguments: list[str]
    wall_seconds: float
    ranks: int
    cells: int
    fracture_faces: int
    steps: int
    step_cuts: int
    seconds: dict[str, float]
    iterations: dict[str, int]
    memory: dict[str, list[int]]
    solvers: dict[str, str]
    warnings: list[str]
    versions: dict[str, str]

    @property
    def gigabytes(self) -> float:
        """The sum of the ranks' peak memory."""
        return sum(self.memory["peak"]) / GIGABYTE

    @property
    def bytes_above_start_up(self) -> list[int]:
        """Each rank's peak memory, less that of Python and its libraries."""
        pairs = zip(self.memory["peak"], self.memory["start_up"], strict=True)
        return [peak - start_up for peak, start_up in pairs]

    @property
    def seconds_above_start_up(self) -> float:
        """The time from when Python, MPI and PETSc have started."""
        return self.seconds["total"] - self.seconds["start_up"]

    def krylov_per_newton(self, solver: str) -> float:
        """Give a solver's mean number of Krylov iterations a Newton step."""
        return self.iterations[f"{solver}_linear"] / max(self.iterations[solver], 1)

    def __str__(self) -> str:
        stages = (f"{name} {time:.1f}" for name, time in self.seconds.items() if name != "total")
        counts = (f"{name} {count}" for name, count in self.iterations.items() if count)
        lines = [
            f"{self.label}: {self.cells:,} cells, {self.ranks} rank{'s' * (self.ranks > 1)}, "
            f"{self.wall_seconds:.1f} s, {self.gigabytes:.2f} GB"
            + (f", {self.steps} steps, {self.step_cuts} cut" if self.steps else ""),
            f"seconds: {', '.join(stages)}",
            f"iterations: {', '.join(counts)}",
            *(f"{part}: {choice}" for part, choice in self.solvers.items()),
            *(f"warning: {warning}" for warning in self.warnings),
        ]
        return "\n      ".join(lines)


@dataclass(frozen=True)
class Figure:
    """A measured value, with its target if it has one."""

    what: str
    measured: float
    target: str | None = None
    met: bool | None = None

    def __str__(self) -> str:
        value = f"{self.measured:,.0f}" if self.measured >= 1000 else f"{self.measured:.3g}"
        verdict = f"  {self.target}: {'met' if self.met else 'MISSED'}" if self.target else ""
        return f"{self.what:72} {value:>9}{verdict}"


class Bench:
    """What a benchmark works with. `folder` is scratch."""

    def __init__(self, folder: Path, quick: bool) -> None:
        self.folder, self.quick = folder, quick
        self.runs: list[Run] = []
        self.figures: list[Figure] = []

    def run(self, label: str, options: Mapping[str, Any], ranks: int = 1) -> Run:
        """Time the simulator, print what it did, and remove its results."""
        results = self.folder / "results"
        words = _words({**options, **({"output_report": "false"} if self.quick else {})})
        started = time.perf_counter()
        self.launch("pmfrac", [*words, "-output_dir", str(results)], ranks)
        wall_seconds = time.perf_counter() - started
        summary = json.loads((results / "summary.json").read_text(encoding="utf-8"))
        shutil.rmtree(results)
        if summary["status"] != "finished" and summary["steps"] != options.get("max_steps"):
            raise RunError(f"the run '{label}' was stopped before its end")
        kept = {name: summary[name] for name in Run.__dataclass_fields__ if name in summary}
        self.runs.append(Run(label, words, wall_seconds, **kept))
        print(f"  {self.runs[-1]}", flush=True)
        return self.runs[-1]

    def stiffness(self, measure: str, options: Mapping[str, Any]) -> float:
        """Measure a case's stiffness on one rank: its `unknowns`, or its `cholesky` in seconds."""
        answer = self.folder / "stiffness.txt"
        self.launch("pmfrac.benchmark._stiffness", [measure, str(answer), *_words(options)])
        return float(answer.read_text(encoding="utf-8"))

    def launch(self, module: str, words: list[str], ranks: int = 1) -> None:
        """Run a Python module under mpiexec."""
        launcher = shlex.split(os.environ.get("MPIEXEC") or "mpiexec")
        command = [*launcher, "-n", str(ranks), sys.executable, "-m", module, *words]
        try:
            child = subprocess.run(
                command,
                env=_environment(ranks),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
            )
        except OSError as error:
            raise RunError(f"cannot start {launcher[0]} ({error.strerror}); set MPIEXEC") from None
        if child.returncode:
            ending = "\n".join(child.stdout.splitlines()[-25:])
            raise RunError(f"status {child.returncode} from {shlex.join(command)}\n{ending}")

    def note(self, what: str, measured: float) -> None:
        """Keep a figure that has no target."""
        self.figures.append(Figure(what, measured))

    def at_most(self, what: str, measured: float, limit: float) -> None:
        """Keep a figure with its upper limit."""
        self.figures.append(Figure(what, measured, f"at most {limit:,}", measured <= limit))

    def at_least(self, what: str, measured: float, limit: float) -> None:
        """Keep a figure with its lower limit."""
        self.figures.append(Figure(what, measured, f"at least {limit:,}", measured >= limit))

    def record(self) -> dict[str, Any]:
        """Give all that was measured, for a JSON file."""
        return {
            "quick": self.quick,
            "hardware": hardware(),
            "figures": [asdict(figure) for figure in self.figures],
            "runs": [asdict(run) for run in self.runs],
        }


def hardware() -> dict[str, Any]:
    """Describe this machine."""
    listing = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", listing.read_text() if listing.exists() else "")
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return {
        "processor": model[1] if model else platform.processor(),
        "cores": _cores(),
        "gigabytes": round(memory / GIGABYTE, 1),
        "system": f"{platform.system()} {platform.machine()}",
    }


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _environment(ranks: int) -> dict[str, str]:
    """Give one thread a rank, and an Open MPI that starts anyway. The user's settings win."""
    defaults = {
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    if os.getuid() == 0:
        defaults |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    if ranks > _cores():
        defaults["OMPI_MCA_mpi_yield_when_idle"] = "1"
    return defaults | dict(os.environ)
