"""Open MPI's defaults suit a cluster. These amend them on one machine, outside a batch job.

A setting of the user's or of the site's always wins, and other MPI libraries are left alone.
"""

import atexit
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_BATCH_JOBS = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "PE_HOSTFILE", "FLUX_JOB_ID")
_LAUNCHERS = ("OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK")
# Loading each of these drivers takes a tenth of a second, and it is of no use without its device.
_DEVICES = {"psm": "ipath*", "psm2": "hfi*"}
# Any of these says that the user has placed the ranks.
_PLACEMENTS = (
    "hwloc_base_binding_policy",
    "hwloc_base_bind_to_core",
    "hwloc_base_cpu_list",
    "hwloc_base_cpu_set",
    "orte_rankfile",
    "rmaps_base_mapping_policy",
    "rmaps_rank_file_path",
)


def is_on_one_machine() -> bool:
    """Tell whether all ranks are here, and no scheduler has given them cores of their own."""
    sizes = {os.environ.get(f"OMPI_COMM_WORLD_{size}") for size in ("SIZE", "LOCAL_SIZE")}
    return len(sizes) == 1 and not any(name in os.environ for name in _BATCH_JOBS)


def setting(name: str) -> str | None:
    """Give one of Open MPI's parameters, from the environment or from its files."""
    if (value := os.environ.get(f"OMPI_MCA_{name}")) is not None:
        return value
    for path in _parameter_files():
        with suppress(OSError):
            text = path.read_text(encoding="utf-8", errors="replace")
            if found := re.findall(rf"^[ \t]*{name}[ \t]*=([^#\n]*)", text, re.MULTILINE):
                return str(found[-1]).strip()
    return None


def _parameter_files() -> list[Path]:
    """The first that has a parameter gives it."""
    for name in ("OMPI_MCA_mca_base_param_files", "OMPI_MCA_mca_param_files"):
        if name in os.environ:
            return [Path(path) for path in re.split("[,:]", os.environ[name])]
    prefix = Path(shutil.which("ompi_info") or "/usr/bin/ompi_info").resolve().parent.parent
    site = [prefix / "etc", Path("/etc/openmpi"), *Path("/etc").glob("openmpi-*")]
    own = Path(os.environ.get("HOME", "/"), ".openmpi", "mca-params.conf")
    return [own, *(folder / "openmpi-mca-params.conf" for folder in site)]


@contextmanager
def quick_start(*, may_spawn: bool) -> Iterator[None]:
    """MPI starts sooner in this block. Only a program that never spawns ranks gains it all."""
    values = {}
    if is_on_one_machine() and "mpi4py.MPI" not in sys.modules:
        values = _without_absent_networks() | ({} if may_spawn else _without_daemon())
    variables = {f"OMPI_MCA_{name}": value for name, value in values.items()}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]


def _without_absent_networks() -> dict[str, str]:
    absent = [name for name, device in _DEVICES.items() if not any(Path("/dev").glob(device))]
    choice = "^" if (given := setting("mtl")) is None else given
    # A list with ^ names the drivers to leave out, and one without it those to use.
    if "OMPI_MCA_mtl" in os.environ or not absent or not choice.startswith("^"):
        return {}
    return {"mtl": "^" + ",".join(filter(None, [choice[1:], *absent]))}


def _without_daemon() -> dict[str, str]:
    """Without mpiexec, Open MPI 4 starts a daemon, in case the process should spawn others."""
    names = ("ess_singleton_isolated", "orte_tmpdir_base", "orte_top_session_dir")
    if any(name in os.environ for name in _LAUNCHERS) or any(map(setting, names)):
        return {}
    try:
        # Processes without one all take the same folder, and would remove it under each other.
        folder = tempfile.mkdtemp(prefix="pmfrac.")
    except OSError:
        return {}
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return {"ess_singleton_isolated": "1", "orte_tmpdir_base": folder}


@contextmanager
def on_any_core() -> Iterator[None]:
    """Let this rank, and the process that meshes for it, use the cores that mpiexec may use.

    Open MPI 4 ties one or two ranks to the first cores, whatever else runs there: so every small
    job lands on the same two, however many are idle.
    """
    bound, allowed = _default_binding()
    if bound:
        os.sched_setaffinity(0, allowed)
    try:
        yield
    finally:
        if bound:
            with suppress(OSError):  # the core may have been taken away
                os.sched_setaffinity(0, bound)


def _default_binding() -> tuple[set[int], set[int]]:
    """Give this rank's cores and the launcher's, or none unless the first are by default."""
    if (
        setting("orte_bound_at_launch") == "1"
        and os.environ.get("OMPI_COMM_WORLD_SIZE") in ("1", "2")
        and is_on_one_machine()
        and all(setting(name) is None for name in _PLACEMENTS)
    ):
        with suppress(AttributeError, OSError):  # only Linux has these calls
            bound, allowed = os.sched_getaffinity(0), os.sched_getaffinity(os.getppid())
            rank = int(os.environ.get("OMPI_COMM_WORLD_RANK", 0))
            # On any other core, taskset or the like has put it. A core may have several threads.
            if bound < allowed and sorted(allowed).index(min(bound)) in (rank, rank * len(bound)):
                return bound, allowed
    return set(), set()
