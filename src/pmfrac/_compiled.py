"""Loops that Numba compiles to machine code, once for each machine and version of their source.

A `kernel` is called from Python, and has the one signature that its annotations give. So ranks that
compile it at the same time write the same file, and no input can make it compile again in a run.
A `routine` is a plain function that kernels may call. Compiled code does not check its indices, and
1 / 0 is infinite in it. Numba is imported by the first call, so that other runs do not wait for it.
"""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache, wraps
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar, cast, get_type_hints

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from pmfrac._arrays import Floats, Indices, Mask

Function = TypeVar("Function", bound=Callable[..., Any])


class Array(NamedTuple):
    """The type of an argument. One that is only read is copied to it, if need be."""

    dtype: Any
    dimensions: int
    is_written: bool = False


Vector = Annotated[Floats, Array(np.float64, 1)]
Matrix = Annotated[Floats, Array(np.float64, 2)]
Cube = Annotated[Floats, Array(np.float64, 3)]
OutVector = Annotated[Floats, Array(np.float64, 1, True)]
OutMatrix = Annotated[Floats, Array(np.float64, 2, True)]
OutCube = Annotated[Floats, Array(np.float64, 3, True)]
Flags = Annotated[Mask, Array(np.bool_, 1)]
IndexVector = Annotated[Indices, Array(np.int64, 1)]
IndexMatrix = Annotated[Indices, Array(np.int64, 2)]
IndexCube = Annotated[Indices, Array(np.int64, 3)]
OutIndices = Annotated[Indices, Array(np.int64, 1, True)]
#: For the innermost loops: half the memory, and no test for a negative index.
Places = Annotated[NDArray[np.uint32], Array(np.uint32, 1)]

# Products may fuse with sums, but sums keep their order, on which our cancellations rely.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
# A call would count the references to its arrays, which costs more than most laws.
_OF_ROUTINES = _OPTIONS | {"forceinline": True}
_kernels: list["_Kernel"] = []
_routines: dict[Callable[..., Any], bool] = {}  # and whether Numba knows each


def routine(function: Function) -> Function:
    """Let kernels call a function."""
    _routines[function] = False
    return function


def kernel(function: Function) -> Function:
    """Compile a function, or load it, when it is first called."""
    _kernels.append(own := _Kernel(function))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        values = list(arguments)
        for place, dtype in own.read:
            values[place] = np.ascontiguousarray(values[place], dtype)
        return (own.code or own.load())(*values)

    return cast(Function, call)


def compile_missing(comm: MPI.Comm) -> None:
    """Compile the imported kernels that rank 0's cache lacks. Its machine's ranks share them."""
    import numba  # noqa: F401 (on all ranks at once, and not on the others after rank 0)

    missing = []
    if comm.rank == 0:
        _check_choice_of_cache()
        missing = [each.name for each in _kernels if each.code is None and not each.is_cached]
    if not (missing := comm.bcast(missing)):
        return
    if comm.rank == 0:
        _announce()
    places = comm.allgather((MPI.Get_processor_name(), _cache()))
    sharing = [rank for rank, place in enumerate(places) if place == places[0]]
    if comm.rank in sharing:
        own = missing[sharing.index(comm.rank) :: len(sharing)] if _cache() else missing
        for each in [each for each in _kernels if each.name in own and each.code is None]:
            each.load()
    comm.Barrier()


def preload() -> None:
    """Do now what Numba does before it loads a first kernel, which takes half a second."""
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()


@cache
def _check_choice_of_cache() -> None:
    given = os.environ.get("NUMBA_CACHE_DIR")
    if given and _cache() != next(_candidates()):
        print(f"NUMBA_CACHE_DIR is passed over: {given} cannot be written.", file=sys.stderr)


@cache
def _announce() -> None:
    kept = f"They are kept in {_cache()}." if _cache() else "Set NUMBA_CACHE_DIR to keep them."
    print(f"Compiling kernels, which takes up to a minute. {kept}", file=sys.stderr, flush=True)


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self.name = function, f"{function.__module__}.{function.__name__}"
        hints = get_type_hints(function, include_extras=True)
        hints.pop("return")
        self._types = [getattr(hint, "__metadata__", [hint])[0] for hint in hints.values()]
        self.read = [
            (place, kind.dtype)
            for place, kind in enumerate(self._types)
            if isinstance(kind, Array) and not kind.is_written
        ]
        self.code: Callable[..., Any] | None = None

    @property
    def is_cached(self) -> bool:
        folder = self._folder()
        return folder is not None and any(folder.glob("*/*.nbc"))

    def load(self) -> Callable[..., Any]:
        import numba.extending

        for function in [each for each, is_known in _routines.items() if not is_known]:
            numba.extending.register_jitable(**_OF_ROUTINES)(function)
            _routines[function] = True
        signature, folder = tuple(map(_numba_type, self._types)), self._folder()
        given, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
        try:
            code = numba.njit(signature, **_OPTIONS, cache=folder is not None)(self._function)
        except Exception:
            if folder is None:
                raise
            # A full disk, or a damaged file, must not stop a run.
            code = numba.njit(signature, **_OPTIONS)(self._function)
            shutil.rmtree(folder, ignore_errors=True)
            print(f"The cache in {folder} cannot be used, so it is cleared.", file=sys.stderr)
        finally:
            numba.config.CACHE_DIR = given  # type: ignore[attr-defined]
        self.code = code
        return code

    def _folder(self) -> Path | None:
        root, function = _cache(), self._function
        return root and root / f"{function.__name__}-{_fingerprint(function.__module__)}"


def _numba_type(kind: Any) -> Any:
    import numba

    if not isinstance(kind, Array):
        return numba.from_dtype(np.dtype(kind))
    item = numba.from_dtype(np.dtype(kind.dtype))
    return numba.types.Array(item, kind.dimensions, "C", readonly=not kind.is_written)


@cache
def _fingerprint(name: str) -> str:
    """Hash all that goes into a module's code. Numba would miss a change of what it imports."""
    import numba
    from llvmlite import binding

    module = sys.modules[name]
    parts: list[object] = [numba.__version__, sys.version, binding.get_host_cpu_name()]
    source = Path(str(module.__file__))
    parts += [_OF_ROUTINES, source, source.stat().st_mtime, source.read_bytes()]
    for value in vars(module).values():
        if isinstance(value, int | float | np.dtype):
            parts.append(value)
        elif callable(value) and getattr(value, "__module__", name) != name:
            is_compiled = type(value).__module__.startswith("numba.")
            if is_compiled or any(value is each for each in _routines):
                parts.append(_fingerprint(value.__module__))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def _cache() -> Path | None:
    """Find a folder that can be written. The package's own may be shared, or read-only."""
    for folder in _candidates():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _candidates() -> Iterator[Path]:
    if given := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(given) / "pmfrac"
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if home.is_absolute():
        yield home / "pmfrac" / "kernels"
    yield Path(__file__).parent / "__pycache__" / "kernels"
