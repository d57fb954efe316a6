"""What gmsh 4.8 lacks of the later interface. It is Debian 12's, and PyPI has none for ARM."""

import os
import re
import signal
import sys
import tempfile
import threading
from pathlib import Path
from types import SimpleNamespace
from typing import Any

_NAMED_FILE = re.compile(rb'\b((?:Include|Merge|ShapeFromFile)\s*\(?\s*)"([^"]*)"')


def complete(gmsh: Any) -> None:
    """Add the functions and arguments that pmfrac uses. A later gmsh is left alone."""
    if hasattr(gmsh, "isInitialized"):
        return
    if threading.current_thread() is threading.main_thread() and gmsh.oldsig is not None:
        signal.signal(signal.SIGINT, gmsh.oldsig)  # importing gmsh took Ctrl-C from Python
    model, field = gmsh.model, gmsh.model.mesh.field
    initialize, add_group, set_number = gmsh.initialize, model.addPhysicalGroup, field.setNumber

    def start(*arguments: Any, interruptible: bool = False, **options: Any) -> None:
        initialize(*arguments, **options)

    def add_named_group(dim: int, tags: Any, tag: int = -1, name: str = "") -> int:
        number: int = add_group(dim, tags, tag)
        if name:
            model.setPhysicalName(dim, number, name)
        return number

    def view_option(read: Any) -> Any:
        return lambda tag, name: read(f"View[{gmsh.view.getIndex(tag)}].{name}")

    def parse(path: str) -> None:
        with tempfile.TemporaryDirectory() as folder:
            try:
                gmsh.merge(str(_translated(Path(path).absolute(), Path(folder), {})))
            except OSError as error:
                raise Exception(str(error)) from None

    gmsh.initialize = start
    gmsh.isInitialized = lambda: _is_initialized(gmsh)
    gmsh.parser = SimpleNamespace(parse=parse)
    gmsh.view.option = SimpleNamespace(
        getNumber=view_option(gmsh.option.getNumber), getString=view_option(gmsh.option.getString)
    )
    model.addPhysicalGroup = add_named_group
    model.getNumberOfPartitions = lambda: any(
        len(model.getPartitions(*entity)) for entity in model.getEntities()
    )
    field.setNumber = lambda tag, option, value: set_number(
        tag, "NumPointsPerCurve" if option == "Sampling" else option, value
    )


def _is_initialized(gmsh: Any) -> bool:
    """A session always has a model. Without one, gmsh complains on standard error."""
    sys.stderr.flush()
    kept, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, 2)
        return bool(gmsh.model.list())
    except Exception:
        return False
    finally:
        os.dup2(kept, 2)
        os.close(kept)
        os.close(nowhere)


def _translated(path: Path, folder: Path, copies: dict[Path, Path]) -> Path:
    """A copy of a script, and of those that it includes, with the older name of `Sampling`."""
    if path in copies:
        return copies[path]
    copies[path] = copy = folder / str(len(copies)) / path.name
    copy.parent.mkdir()

    def absolute(match: re.Match[bytes]) -> bytes:
        named = (path.parent / os.fsdecode(match[2])).resolve()
        if named.suffix == ".geo" and named.is_file():
            named = _translated(named, folder, copies)
        return match[1] + b'"' + os.fsencode(named) + b'"'

    text = re.sub(rb"\]\s*\.\s*Sampling\b", b"].NumPointsPerCurve", path.read_bytes())
    copy.write_bytes(_NAMED_FILE.sub(absolute, text) + b"\n")  # it refuses an empty file
    return copy
