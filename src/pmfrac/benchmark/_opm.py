"""Run OPM Flow on a deck, and read its counts and its last state."""

import re
import shutil
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pmfrac._arrays import Floats
from pmfrac.benchmark._processes import RunError, execute

# One thread, and the deck's steps whole. Its solvers and tolerances stay at their defaults.
_OPTIONS = ("--threads-per-process=1", "--full-time-step-initially=true")


@dataclass(frozen=True)
class FlowRun:
    """One whole process of OPM Flow. The state is by active cell, in the deck's units."""

    version: str
    wall_seconds: float
    cpu_seconds: float
    solver_seconds: float
    steps: int
    newton_iterations: int
    linear_iterations: int
    pressure: Floats
    water_saturation: Floats

    def __str__(self) -> str:
        return (
            f"OPM Flow {self.version}: {len(self.pressure):,} cells, {self.wall_seconds:.1f} s "
            f"({self.cpu_seconds:.1f} of CPU), {self.steps} steps"
        )


def is_installed() -> bool:
    """Tell whether the `flow` on the path is OPM's: other programs have that name too."""
    try:
        return bool(shutil.which("flow")) and bool(
            re.search(r"^flow 20\d\d\.", execute(["flow", "--version"]).output, re.MULTILINE)
        )
    except RunError:
        return False


def run_flow(deck: Path) -> FlowRun:
    """Time it. Its files go beside the deck."""
    ended = execute(["flow", str(deck), f"--output-dir={deck.parent}", *_OPTIONS])

    def printed(label: str) -> str:
        if not (found := re.search(rf"(?:{label})\s+([\d.]+)", ended.output)):
            raise RunError(f"OPM Flow did not print '{label}'; this reads the output of 2022.10")
        return found[1]

    arrays = _last_arrays(deck.with_suffix(".UNRST"))
    return FlowRun(
        printed("This is flow"),
        ended.wall_seconds,
        ended.cpu_seconds,
        float(printed(r"Solver time \(seconds\):|Simulation time:")),
        ended.output.count("Starting time step"),
        int(printed("Overall Newton Iterations:")),
        int(printed("Overall Linear Iterations:")),
        arrays["PRESSURE"],
        arrays["SWAT"],
    )


def _last_arrays(path: Path) -> dict[str, Floats]:
    """Read a restart file: big-endian Fortran records, in which a heading precedes each array."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise RunError(f"OPM Flow left no {path.name} ({error.strerror})") from None
    records, place = [], 0
    while place < len(content):
        (length,) = struct.unpack_from(">i", content, place)
        records.append(content[place + 4 : place + 4 + length])
        place += length + 8
    arrays = {}
    for number, record in enumerate(records):
        if len(record) == 16 and record.endswith(b"REAL"):
            name, count = struct.unpack_from(">8si", record)
            values = b"".join(records[number + 1 : number + 2 + count // 1000])  # 1,000 a record
            arrays[name.decode().strip()] = np.frombuffer(values, ">f4", count).astype(float)
    return arrays
