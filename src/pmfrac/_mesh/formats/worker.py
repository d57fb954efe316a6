"""Run a reader in a process of its own, so that it keeps no state and its crash is only an error.

A process that has started MPI must not fork and go on. So it starts a fresh interpreter, once.
That one loads NumPy and gmsh, never starts MPI, and forks for each file, which costs little.
"""

import atexit
import importlib
import os
import pickle
import select
import signal
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from pmfrac._errors import InputError

# The module of this package, and its function, for each kind of file that is read apart.
READERS = {
    ".geo": ("gmsh_files", "mesh_script"),
    **dict.fromkeys((".vtu", ".pvtu", ".vtk"), ("vtk_files", "read_vtk")),
}
# A gmsh that is linked to MPI would otherwise take itself for one of the launcher's ranks.
_LAUNCHER_VARIABLES = ("OMPI_", "PMIX_", "PMI_", "HYDRA_", "I_MPI_", "PETSC_OPTIONS")
_START = "from pmfrac._mesh.formats.worker import serve; serve()"

_lock = threading.RLock()
_servers: dict[int, "subprocess.Popen[bytes]"] = {}  # by owner, since the caller may fork
_unanswered: dict[int, Path] = {}  # likewise: the file that the server has been asked for


def prepare(path: Path) -> None:
    """Start reading this file, for a `read_apart` that follows. Errors wait for that."""
    if path.suffix.lower() in READERS and os.path.isfile(path):  # noqa: PTH113 (it never raises)
        with _lock, suppress(OSError):
            _ask(path)


def _ask(path: Path) -> None:
    if os.getpid() in _unanswered:
        _stop()
    requests = _server().stdin
    assert requests is not None
    pickle.dump((path, Path.cwd(), _environment()), requests)
    requests.flush()
    _unanswered[os.getpid()] = path


def read_apart(path: Path) -> Any:
    """Give what the file's reader returns, or raise what it raises."""
    with _lock:
        try:
            if _unanswered.get(os.getpid()) != path:
                _ask(path)
            answers = _servers[os.getpid()].stdout
            assert answers is not None
            status, size = pickle.load(answers)
            answer = answers.read(size)
            del _unanswered[os.getpid()]
        except (OSError, EOFError, pickle.UnpicklingError):
            _stop()
            raise InputError(
                f"Cannot read the mesh {path}: the process that reads it, {sys.executable}, "
                "did not start or was ended."
            ) from None
        except BaseException:  # an interrupt; the next caller must not get this one's answer
            _stop()
            raise
    if status or not answer:
        cause = f"status {status}" if status >= 0 else signal.Signals(-status).name
        raise InputError(
            f"Cannot read the mesh {path}: its reader ended with {cause}. The file may be "
            "damaged, or need more memory than there is."
        )
    result = pickle.loads(answer)
    if isinstance(result, Exception):
        raise result
    return result


def _environment() -> dict[str, str]:
    kept = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_VARIABLES)}
    return kept | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def _server() -> "subprocess.Popen[bytes]":
    with _lock:
        if os.getpid() in _servers and _servers[os.getpid()].poll() is not None:
            _stop()
        if os.getpid() not in _servers:
            paths = [str(Path(entry).absolute()) for entry in sys.path]
            try:
                _servers[os.getpid()] = subprocess.Popen(
                    [sys.executable, "-c", f"import sys; sys.path[:] = {paths!a}; {_START}"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=_environment(),
                    # A signal for the run to stop at a checkpoint must not end its reader.
                    start_new_session=True,
                )
            except OSError as error:
                raise InputError(f"Cannot start a process to read the mesh: {error}.") from None
        return _servers[os.getpid()]


@atexit.register
def _stop() -> None:
    _unanswered.pop(os.getpid(), None)
    if server := _servers.pop(os.getpid(), None):
        if server.poll() is None:
            with suppress(OSError):
                os.killpg(server.pid, signal.SIGKILL)
        with suppress(OSError), server:  # closes the pipes, and waits
            pass


def serve() -> None:
    """Answer requests until the caller closes its end, as it does if it is killed."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor in (0, 1):
        os.dup2(nowhere, descriptor)
    for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, signal.SIG_IGN)  # a scheduler signals every process of a job
    for module in ("pmfrac._mesh.formats.gmsh_files", "gmsh"):
        with suppress(ImportError, OSError):  # the reader that needs it will say so
            importlib.import_module(module)
    with suppress(EOFError, BrokenPipeError):
        os.chdir("/")  # so as not to hold a folder that the caller has left
        while True:
            status, answer = _in_fork(requests, *pickle.load(requests))
            pickle.dump((status, len(answer)), answers)
            answers.write(answer)
            answers.flush()
            del answer


def _in_fork(
    requests: IO[bytes], path: Path, folder: Path, environment: dict[str, str]
) -> tuple[int, bytes]:
    source, sink = os.pipe()
    if (child := os.fork()) == 0:
        try:
            os.close(source)
            os.chdir(folder)
            os.environ.clear()
            os.environ.update(environment)
            with os.fdopen(sink, "wb") as file:
                pickle.dump(_read(path), file, pickle.HIGHEST_PROTOCOL)
            os._exit(0)
        finally:
            os._exit(1)
    os.close(sink)
    with os.fdopen(source, "rb") as file:
        # The caller sends nothing while it waits, so this is the end of its pipe.
        if requests in select.select([file, requests], [], [])[0]:
            os.killpg(0, signal.SIGKILL)
        answer = file.read()
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), answer


def _read(path: Path) -> Any:
    module, function = READERS[path.suffix.lower()]
    try:
        return getattr(importlib.import_module(f"{__package__}.{module}"), function)(path)
    except (InputError, OSError) as error:
        return error
    except MemoryError:
        return InputError(f"Cannot read the mesh {path}: out of memory.")
    except Exception:
        return InputError(f"Cannot read the mesh {path}:\n{traceback.format_exc()}")
