"""An earlier commit of this repository, unpacked so that it can run beside the working tree."""

import compileall
from dataclasses import dataclass
from pathlib import Path

from pmfrac._errors import InputError
from pmfrac.benchmark._processes import RunError, execute, python

# Some targets are shares of this commit's time.
FIRST_RELEASE = "28255f8"
#: These give its flow. Today's mean of the conductivity moves the tunnel's pressures by 0.3 %.
AS_FIRST_RELEASE = {"flow_face_conductivity": "harmonic"}


@dataclass(frozen=True)
class Earlier:
    """A commit's full hash, and the folder that holds its package."""

    commit: str
    source: Path

    @property
    def name(self) -> str:
        """Its short hash."""
        return self.commit[: len(FIRST_RELEASE)]


def unpack(repository: Path, revision: str, folder: Path) -> Earlier:
    """Copy a commit's package into `folder`. The repository is only read."""
    git, archive = ["git", "-C", str(repository)], str(folder / "source.tar")
    if not (repository / ".git").exists():
        raise InputError(f"--against needs a git checkout of pmfrac, and {repository} is not one")
    try:
        name = ["rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}"]
        commit = execute([*git, *name]).output.split()[-1]
        execute([*git, "archive", "--output", archive, commit, "src/pmfrac"])
        execute(["tar", "-xf", archive, "-C", str(folder)])
        source = folder / "src"
        found = execute([*python(source), "-c", "import pmfrac; print(pmfrac.__file__)"]).output
    except RunError as error:
        cause = str(error).splitlines()[-1]
        cause = "git knows no such commit" if "Needed a single revision" in cause else cause
        raise InputError(f"cannot pair with the commit '{revision}': {cause}") from None
    if str(source) not in found:
        raise InputError(
            f"{found.strip()} hides the commit '{revision}' from Python; start in another folder"
        )
    write_bytecode(source / "pmfrac")
    return Earlier(commit, source)


def write_bytecode(package: Path) -> None:
    """Do as an installation does, so that no timed run compiles Python."""
    compileall.compile_dir(package, quiet=2)
