"""What a benchmark keeps: its runs and its figures."""

from dataclasses import dataclass

from pmfrac.benchmark._processes import GIGABYTE


@dataclass(frozen=True)
class Run:
    """One whole process: its time from launch to exit, and the rest from its summary."""

    label: str
    arguments: list[str]
    wall_seconds: float
    cpu_seconds: float
    commit: str | None  # None for the working tree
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
            f"{self.wall_seconds:.1f} s ({self.cpu_seconds:.1f} of CPU), {self.gigabytes:.2f} GB"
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
