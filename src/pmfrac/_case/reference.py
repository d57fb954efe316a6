"""The list of options for -help and for the manual, both made from the declarations."""

import textwrap
from collections.abc import Iterable, Iterator

from pmfrac._case import limits
from pmfrac._case.declaration import ALWAYS, Option
from pmfrac._case.names import SECTIONS, SOLVER_PREFIXES
from pmfrac._case.parser import DATA_FUNCTIONS, FUNCTIONS
from pmfrac._tables.units import UNITS

MARKER = "<!-- The rest is generated: python -m pmfrac._case docs/options.md -->"
_TITLES = {
    "": "Case, time, solvers and output",
    "group": "Groups of your own",
    "rock": "Rock",
    "fracture": "Fractures",
    "bc": "Boundary conditions",
    "well": "Wells",
    "probe": "Probes",
}


def _sections() -> Iterator[tuple[str, dict[str, Option]]]:
    for prefix, section in SECTIONS.items():
        label = "" if section.label_optional else section.label
        options = {f"-{section.name(label, key)}": each for key, each in section.options.items()}
        yield _TITLES[prefix], options


def _default(option: Option) -> str:
    if option.required is None:
        return option.default or ""
    required = "required" if option.required == ALWAYS else f"required with {option.required}"
    return f"{required}, else {option.default}" if option.default else required


def help_text() -> str:
    """What -help prints."""
    lines = ["usage: [mpiexec -n N] python -m pmfrac -options_file CASE.opts [more options]", ""]
    lines += textwrap.wrap(
        "A value is a number in SI, a number with a unit (4MPa), or, where f(...) lists its "
        "variables, an expression (1e6*(t>1day)). Commas separate components. -rock_GROUP_X and "
        "-fracture_GROUP_X override -rock_X and -fracture_X in one group of the mesh. PETSc's own "
        "options also work, such as -log_view and -flow_snes_monitor; the solvers' prefixes are "
        f"{', '.join(f'-{prefix}_' for prefix in SOLVER_PREFIXES)}.",
        100,
    )
    for title, options in _sections():
        lines += ["", f"{title}:"]
        for name, option in options.items():
            default = f"  [{text}]" if (text := _default(option)) else ""
            lines.append(f"  {name} <{option.kind}>{default}")
            lines.append(textwrap.indent(textwrap.fill(option.help, 94), " " * 6))
    return "\n".join(lines) + "\n"


def _table(title: str, *rows: Iterable[str]) -> list[str]:
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows]
    return ["", f"## {title}", "", lines[0], "|---" * lines[0].count(" |") + "|", *lines[1:]]


def refreshed_manual(page: str) -> str:
    """The manual's page on options, with all that follows the marker written again."""
    lines = [page.partition(MARKER)[0] + MARKER]
    for title, options in _sections():
        lines += _table(
            title,
            ("Option", "Value", "Default", "Used with", "Meaning"),
            *(
                (
                    f"`{name}`",
                    str(each.kind),
                    _default(each),
                    "" if each.used == ALWAYS else each.used,
                    each.help,
                )
                for name, each in options.items()
            ),
        )
    lines += _table(
        "Units",
        ("Quantity", "Units"),
        *((name, ", ".join(sizes).replace("/", " = ")) for name, (_, sizes) in UNITS.items()),
        ("[a temperature that is no difference](heat.md#temperatures)", "K, degC = \u00b0C"),
    )
    lines += [
        "",
        "## Functions",
        "",
        " ".join(f"`{name}`" for name in (*FUNCTIONS, *DATA_FUNCTIONS)),
    ]
    lines += _table(
        "Limits",
        ("What", "At most"),
        ("Characters in one expression", f"{limits.EXPRESSION_CHARACTERS:,}"),
        ("Levels of nesting in one expression", f"{limits.EXPRESSION_DEPTH:,}"),
        ("Values in one list, and rows in one table", f"{limits.LIST_VALUES:,}"),
        ("Characters in a path", f"{limits.PATH_CHARACTERS:,}"),
        ("Characters in an option's name", f"{limits.NAME_CHARACTERS:,}"),
        ("Levels of nested options files", f"{limits.FILE_NESTING:,}"),
        ("Options files read", f"{limits.FILE_COUNT:,}"),
        ("Bytes in all options files together, and in each table", f"{limits.FILE_BYTES:,}"),
        ("Scattered points to `interpolate` between", f"{limits.SCATTERED_POINTS:,}"),
        ("Switches of one comparison with `t`", f"{limits.BREAKS:,}"),
        ("Output times from `-output_interval`", f"{limits.OUTPUT_TIMES:,}"),
        ("Points of all probes together", f"{limits.PROBE_POINTS:,}"),
    )
    return "\n".join(lines) + "\n"
