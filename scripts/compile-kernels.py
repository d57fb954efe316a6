"""Compile every kernel that the cache lacks, so that processes which start later need not."""

import importlib
from pathlib import Path

from mpi4py import MPI

import pmfrac
from pmfrac._compiled import compile_missing

package = Path(pmfrac.__file__).parent
for path in sorted(package.rglob("*.py")):
    if b"\n@kernel" in path.read_bytes():
        importlib.import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
compile_missing(MPI.COMM_WORLD)
