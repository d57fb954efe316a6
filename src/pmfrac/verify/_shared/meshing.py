"""Networks of fractures, meshed through the mesher's command line."""

import contextlib
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pmfrac import InputError
from pmfrac.mesher.__main__ import main as mesher


def write_network(path: Path, box: Iterable[float], rows: Any, **sizes: float) -> None:
    """Mesh a box with a fracture for each row, on this rank. `sizes` are the mesher's options."""
    table = path.with_suffix(".csv")
    table.write_text("\n".join(",".join(map(str, row)) for row in rows), encoding="utf-8")
    words = [str(table), "--box", ",".join(map(str, box)), "--force"]
    words += [f"--{name.replace('_', '-')}={value}" for name, value in sizes.items()]
    with contextlib.redirect_stdout(io.StringIO()):
        if mesher(words):
            raise InputError("the mesher refuses the network")
