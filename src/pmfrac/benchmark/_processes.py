"""Launch child processes, and time them.

This process never starts MPI, since mpiexec cannot be launched from one that has.
"""

import os
import platform
import re
import resource
import shlex
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

GIGABYTE = 1e9


class RunError(Exception):
    """A child process that did not finish, or that gave a wrong answer."""


@dataclass(frozen=True)
class Ended:
    """A child process: what it printed, and its time from launch to exit."""

    output: str
    wall_seconds: float
    cpu_seconds: float


def launch(module: str, words: list[str], ranks: int = 1, source: Path | None = None) -> Ended:
    """Run a Python module under mpiexec, from the folder `source` if there is one."""
    launcher = shlex.split(os.environ.get("MPIEXEC") or "mpiexec")
    command = [*launcher, "-n", str(ranks), *python(source), "-m", module, *words]
    return execute(command, "set MPIEXEC")


def python(source: Path | None) -> list[str]:
    """Give the command that starts a Python that looks for modules in `source` first."""
    if source is None:
        return [sys.executable]
    paths = os.pathsep.join(filter(None, [str(source), os.environ.get("PYTHONPATH")]))
    return ["env", f"PYTHONPATH={paths}", sys.executable]


def execute(command: list[str], remedy: str = "install it") -> Ended:
    """Run a command to its end."""
    started, cpu_before = time.perf_counter(), _cpu_of_children()
    try:
        child = subprocess.run(
            command,
            env=_environment(),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise RunError(f"cannot start {command[0]} ({error.strerror}); {remedy}") from None
    if child.returncode:
        ending = "\n".join(child.stdout.splitlines()[-25:])
        raise RunError(f"status {child.returncode} from {shlex.join(command)}\n{ending}")
    return Ended(child.stdout, time.perf_counter() - started, _cpu_of_children() - cpu_before)


def _cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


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


def _environment() -> dict[str, str]:
    """Give one thread a rank, and an Open MPI that starts anyway. The user's settings win."""
    defaults = {
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    if os.getuid() == 0:
        defaults |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    return defaults | dict(os.environ)
