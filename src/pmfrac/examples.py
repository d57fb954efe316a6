"""List the example cases, or copy one out with its mesh and the solver presets."""

import argparse
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from pmfrac._errors import InputError

__all__ = ["main"]


def data_folder() -> Path:
    """Return the folder that holds `options/` and `meshes/`. For use within pmfrac."""
    package = Path(__file__).resolve().parent
    # A wheel carries them inside the package; a checkout has them at its top.
    return package / "_data" if (package / "_data").is_dir() else package.parents[1]


def _cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted((data_folder() / "options").glob("*.opts"))}


def _description(case: Path) -> str:
    comment = re.search(r"^#+ *(.*)", case.read_text(encoding="utf-8"), re.MULTILINE)
    return comment[1] if comment else ""


def _with_named_files(files: list[Path]) -> list[Path]:
    """Add the meshes, tables and included files that `files` name, and those that these name."""
    found = list(files)
    for file in found:
        if file.suffix in (".opts", ".geo"):
            text = re.sub(r"(#|//).*", "", file.read_text(encoding="utf-8"))
            for name in re.findall(r"[\w./-]+\.[a-z]+\b", text):
                named = (file.parent / name).resolve()
                if named.is_file() and named not in found:
                    found.append(named)
    return found


def _copy(name: str, folder: Path) -> Path:
    """Copy a case into `folder`, laid out as in the repository, and return its options file."""
    cases, data = _cases(), data_folder()
    if name not in cases:
        raise InputError(f"there is no example '{name}'; choose from {', '.join(cases)}")
    presets = sorted((data / "options" / "solvers").glob("*.opts"))
    missing = {}
    try:
        for source in _with_named_files([cases[name], *presets]):
            target, content = folder / source.relative_to(data), source.read_bytes()
            if not target.exists():
                missing[target] = content
            elif target.read_bytes() != content:
                raise InputError(
                    f"{target} exists and differs from the example's, so nothing was copied; "
                    "name another folder"
                )
        for target, content in missing.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("xb") as file:
                file.write(content)
            print(f"wrote {target}")
    except OSError as error:
        raise InputError(f"cannot copy the example into {folder}: {error}") from error
    return folder / cases[name].relative_to(data)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    parser = argparse.ArgumentParser(prog="python -m pmfrac.examples", description=__doc__)
    parser.add_argument("case", nargs="?", help="the case to copy; without it, list them")
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path(), help="where to (default: here)"
    )
    given = parser.parse_args(arguments)
    if given.case is None:
        cases = _cases()
        for name, path in cases.items():
            print(f"{name:{max(map(len, cases))}}  {_description(path)}")
        print(f"\nCopy one with: {parser.prog} CASE [FOLDER]")
        return 0
    try:
        case = _copy(given.case, given.folder)
    except InputError as error:
        print(f"pmfrac: {error}", file=sys.stderr)
        return 2
    print(f"Run it with: mpiexec -n 2 python -m pmfrac -options_file {shlex.quote(str(case))}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
