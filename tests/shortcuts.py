"""Work that many tests would repeat, and that is the subject of none of them."""

import hashlib
import os
import pickle
import re
import shutil
import tempfile
from pathlib import Path

from mpi4py import MPI

from pmfrac import Results, run
from pmfrac._mesh.formats.worker import read_apart

_meshes, _results = {}, {}


def mesh_once(path):
    """Mesh each script once a process, unless it reads other files."""
    script = path.read_bytes()
    commands = re.sub(rb"(?m)^//.*", b"", script)
    if re.search(rb"\b(Include|Merge|ShapeFromFile|FileName|GetEnv)\b", commands):
        return read_apart(path)
    if script not in _meshes:
        _meshes[script] = pickle.dumps(read_apart(path))
    return pickle.loads(_meshes[script])


def once_for_all_passes(folder, options, make):
    """Fill a folder by `make`, or with what this test made of this input in an earlier pass."""
    store = os.environ.get("PMFRAC_TEST_REFERENCES")
    if not store or options.keys() & {"restart", "max_steps"}:
        make()
        return
    words = repr(options).replace(str(folder.parent), "")
    files = [path.read_bytes() for path in sorted(folder.parent.iterdir()) if path.is_file()]
    key = repr((os.environ["PYTEST_CURRENT_TEST"], folder.name, words, files))
    kept = Path(store, hashlib.sha256(key.encode()).hexdigest())
    if kept.exists():
        shutil.copytree(kept, folder)
    else:
        make()
        shutil.copytree(folder, kept)


def sharing_runs(store):
    """Give a `pmfrac.run` for one test, which copies the results of an earlier test's equal run.

    A run that the test itself repeats is made again.
    """
    own = set()

    def shared_run(options, comm=MPI.COMM_WORLD, quiet=False):
        folder = Path(options["output_dir"])
        key = repr({name: _content(each) for name, each in options.items() if name != "output_dir"})
        is_repeated = key in own
        own.add(key)
        if is_repeated or comm.size > 1 or options.get("restart"):
            return run(options, comm, quiet=quiet)
        if key in _results:
            shutil.rmtree(folder, ignore_errors=True)
            shutil.copytree(_results[key], folder)
            return Results(folder)
        results = run(options, comm, quiet=quiet)
        kept = Path(tempfile.mkdtemp(dir=store), "results")
        _results[key] = shutil.copytree(folder, kept, copy_function=os.link)
        return results

    return shared_run


def _content(value):
    """Stand for a mesh or a table by its bytes, unless what they mean depends on its folder."""
    if isinstance(value, Path) and value.suffix in (".geo", ".msh", ".csv") and value.is_file():
        content = value.read_bytes()
        if not re.search(rb'(Include|Merge)\s*"[^/]', content):
            return hashlib.sha256(content).hexdigest()
    return value
