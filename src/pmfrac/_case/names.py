"""What an option's name can mean: one of ours, in a group or not, or one of PETSc's."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from pmfrac._case.case import Case
from pmfrac._case.conditions import Boundary, Well
from pmfrac._case.declaration import Option, declared
from pmfrac._case.kinds import Condition, File, Flag, Line
from pmfrac._case.materials import Fracture, Rock
from pmfrac._case.text import nearest


class Section(NamedTuple):
    """Options named PREFIX, then a label (a group or a name) if there is one, then a key."""

    prefix: str
    options: Mapping[str, Option]
    label: str = ""
    label_optional: bool = True

    def name(self, label: str, key: str) -> str:
        return "_".join(filter(None, [self.prefix, label, key]))


# These two are acted on while the files are read.
_READER = {
    "options_file": Option("Read options from a file; may be repeated and nested.", File()),
    "help": Option("List the options and stop.", Flag()),
}
_PROBE = Option(
    "For probe_NAME.csv: a point, written at every step; or n equally spaced points on a line, "
    "ends included, written at the output times.",
    Line(),
    model=False,
)
_GROUP = Option(
    "A group by position: the boundary faces, cells or fracture faces whose centre meets the "
    "condition, whichever the option that uses it calls for.",
    Condition(),
)
SECTIONS = {
    section.prefix: section
    for section in (
        Section("", _READER | declared(Case)),
        Section("group", {"": _GROUP}, "NAME", label_optional=False),
        Section("rock", declared(Rock), "GROUP"),
        Section("fracture", declared(Fracture), "GROUP"),
        Section("bc", declared(Boundary), "GROUP", label_optional=False),
        Section("well", declared(Well), "NAME", label_optional=False),
        Section("probe", {"": _PROBE}, "NAME", label_optional=False),
    )
}

SOLVER_PREFIXES = ("contact", "flow", "coupling", "stiffness", "heat", "convection")
_SOLVER_FAMILIES = (
    "snes ksp pc mat mg sub fieldsplit npc redundant pressure smoother coarse telescope fas "
    "complement"
)
_GENERAL_FAMILIES = (
    "log info malloc memory_view options dm petscpartitioner vec sf fp_trap on_error viewer draw "
    "start_in_debugger stop_for_debugger debugger debug_terminal no_signal_handler error_output "
    "history version citations objects_dump checkstack check_pointer_intensity display nox "
    "mpi_return_on_error mpi_linear_solver_server use_gpu_aware_mpi build_twosided skip_petscrc "
    "matptap matmatmult matstash vecscatter is_view random omp_num_threads blas device "
    "petsc_without"
)
_PETSC = re.compile(
    rf"(?:(?:{'|'.join(SOLVER_PREFIXES)})_)?(?:{_SOLVER_FAMILIES.replace(' ', '|')})_[a-z0-9_]+"
    rf"|(?:{_GENERAL_FAMILIES.replace(' ', '|')})(?:_[a-z0-9_]+)?"
)
_PETSC_EXAMPLES = ["log_view", "options_left"] + [
    f"{prefix}_{name}"
    for prefix in SOLVER_PREFIXES
    for name in ("snes_type", "snes_monitor", "snes_rtol", "snes_max_it", "ksp_type", "pc_type")
]


class Reading(NamedTuple):
    """One way to understand a name."""

    section: str
    label: str
    key: str

    @property
    def option(self) -> Option:
        return SECTIONS[self.section].options[self.key]


def readings(name: str) -> list[Reading]:
    """The meanings of a name among our options. Which label is a group depends on the mesh."""
    if name.lower() in SECTIONS[""].options:
        return [Reading("", "", name.lower())]
    prefix, _, rest = name.partition("_")
    section = SECTIONS.get(prefix.lower())
    if section is None or not prefix or not rest:
        return []
    if section.label_optional and rest.lower() in section.options:
        return [Reading(section.prefix, "", rest.lower())]
    words = rest.split("_")
    splits = [("_".join(words[:n]), "_".join(words[n:]).lower()) for n in range(1, len(words) + 1)]
    return [
        Reading(section.prefix, label, key)
        for label, key in splits
        if label and key in section.options
    ]


def is_petsc_option(name: str) -> bool:
    """Whether a name belongs to one of PETSc's families of options."""
    # A misspelt -options_file must not pass as PETSc's: its file would go unread.
    if name.lower().startswith("options") and nearest(name, ["options_file"], cutoff=0.85):
        return False
    return _PETSC.fullmatch(name.lower()) is not None


def nearest_option(name: str, labels: bool = True, cutoff: float = 0.5) -> str | None:
    """The closest valid name. With `labels`, the words after the first may be a group or name."""
    words = name.split("_")
    if labels and (bottom_hole := re.fullmatch(r"(well_.+?)_bhp(_\w+)?", name, re.I)):
        return f"{bottom_hole[1]}_pressure"
    initial = "_".join([*words[:-1], "initial", words[-1]])
    if labels and words[0].lower() in ("rock", "fracture") and readings(initial):
        return initial
    guesses = ["_".join(words[1:n]) for n in range(2, min(len(words), 6))] if labels else []
    candidates = list(_PETSC_EXAMPLES)
    for section in SECTIONS.values():
        own = [""] if section.label_optional else [section.label]
        if section.label and nearest(words[0], [section.prefix]):
            own += guesses if "" not in section.options else ["_".join(words[1:]) or "NAME"]
        candidates += [section.name(label, key) for label in own for key in section.options]
    plain_names = [each for each in candidates if not any(r.label for r in readings(each))]
    stems = [each for each in plain_names if labels and name.lower().startswith(each)]
    return (
        nearest(name, plain_names, cutoff=0.88)
        or max(stems, key=len, default=None)
        or nearest(name, candidates, cutoff)
    )
