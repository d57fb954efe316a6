"""The command line of the mesher."""

import argparse
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from pmfrac._errors import InputError
from pmfrac._tables.units import LENGTH, parse_unit
from pmfrac.mesher._network import GROWTH, mesh_network
from pmfrac.mesher._reading import LAYOUTS, read_network


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see --help)")


def _box(text: str) -> list[float]:
    try:
        values = [float(value) for value in text.replace(",", " ").split()]
    except ValueError:
        values = []
    if len(values) not in (4, 6):
        raise argparse.ArgumentTypeError(
            "give xmin,ymin,xmax,ymax or xmin,ymin,zmin,xmax,ymax,zmax"
        )
    return values


def _unit(text: str) -> str:
    with suppress(InputError):
        if text == "deg" or parse_unit(text).dimension == LENGTH:
            return text
    raise argparse.ArgumentTypeError("give a unit of length, such as ft or km, or deg")


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="python -m pmfrac.mesher",
        description="Mesh a box with the fractures of a table or GeoJSON file. Lengths are in "
        "metres.",
    )
    add = parser.add_argument
    add("network", type=Path, help="segments or polylines (2D); polygons, discs or ellipses (3D)")
    add("--box", type=_box, help="xmin,ymin,xmax,ymax or xmin,ymin,zmin,xmax,ymax,zmax")
    add("--box-row", action="store_true", help="the first row is the box (automatic in 3D)")
    add("--layout", choices=LAYOUTS, help="what rows without a header are, where it is ambiguous")
    add("--unit", type=_unit, help="of the file's coordinates: a length, or deg for lon/lat")
    add("--angles", choices=["deg", "rad"], help="the unit of the angles of discs and ellipses")
    add("--size", type=float, required=True, help="cell size on the fractures")
    add("--max-size", type=float, help="largest cell size (default: a tenth of the box)")
    add("--growth", type=float, default=GROWTH, help="size gained a metre (default: %(default)s)")
    add("--snap", type=float, help="close gaps smaller than this (default: size / 20)")
    add(
        "--groups",
        choices=["each", "all", "both"],
        default="both",
        help="a group for each fracture, one group 'fractures' for all, or both (the default)",
    )
    add("-o", "--output", type=Path, help="the .msh file (default: named after the network)")
    add("--force", action="store_true", help="replace the output if it exists")
    # argparse would take a box that starts with a minus sign for an option.
    return parser.parse_args([re.sub(r"^(?=-[0-9.].*,)", " ", word) for word in arguments])


def main(arguments: list[str]) -> int:
    """Return the exit status: 0, or 2 after one message about bad input."""
    try:
        options = _parse(arguments)
        network = read_network(
            options.network,
            options.box,
            options.box_row,
            # A size that is not positive is refused below.
            size=options.size if options.size > 0 else 1.0,
            layout=options.layout,
            unit=options.unit,
            angles=options.angles,
        )
        output = options.output or options.network.with_suffix(".msh")
        result = mesh_network(
            network.box,
            network.outlines,
            options.size,
            output,
            names=network.names,
            sets=network.sets,
            values=network.values,
            max_size=options.max_size,
            growth=options.growth,
            snap=options.snap,
            groups=options.groups,
            overwrite=options.force,
        )
    except (InputError, OSError) as error:
        print(f"pmfrac.mesher: {error}", file=sys.stderr)
        return 2
    for note in [*network.notes, *result.notes]:
        print(note)
    if network.values:
        print(f"Values on the fractures: {', '.join(network.values)}.")
    if sets := [name for name in dict.fromkeys(network.sets) if name]:
        print(f"Sets: {', '.join(sets)}.")
    print(
        f"Wrote {output}: {result.cells:,} cells, and {result.fracture_faces:,} faces on "
        f"{len(result.fractures)} of {len(set(network.names))} fractures."
    )
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
