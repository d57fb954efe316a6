"""The columns of a network that are not its geometry: properties and sets."""

import re
from collections.abc import Collection

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._case.kinds import Tangent, Varying
from pmfrac._case.names import SECTIONS
from pmfrac._errors import InputError
from pmfrac._tables import Table
from pmfrac._tables.cells import is_fault
from pmfrac._tables.text import shown
from pmfrac._tables.units import has_angle
from pmfrac.mesher._reading.names import group_names
from pmfrac.mesher._reading.shapes import Shapes

SET_HEADING = "set"
MAX_COLUMNS = 200
# Each fracture option that takes a number, with its SI unit.
PROPERTIES = {
    name: option.kind.unit
    for name, option in SECTIONS["fracture"].options.items()
    if isinstance(option.kind, Varying)
}
_TANGENTS = {n for n, each in SECTIONS["fracture"].options.items() if type(each.kind) is Tangent}


def labels(table: Table, column: int) -> list[str]:
    """A column of names, in which a spreadsheet's error would join unrelated fractures."""
    texts = table.texts(column)
    for row, text in enumerate(texts):
        if text.startswith("#") and is_fault(text):
            raise InputError(f"{table.place(row)}: '{text}' is a spreadsheet's error, not a name")
    return texts


def read_sets(table: Table, shapes: Shapes, taken: Collection[str]) -> tuple[list[str], list[str]]:
    """Each outline's set, or "", and notes."""
    if shapes.used is None or SET_HEADING not in table.names:
        return [""] * len(shapes.outlines), []
    texts = labels(table, table.index(SET_HEADING))
    given = [text for text in dict.fromkeys(texts) if text]
    names, notes = group_names(given, "set", taken)
    name_of = dict(zip(given, names, strict=True))
    sets = []
    for rows in shapes.rows:
        found = {name_of[texts[row]] for row in rows if texts[row]}
        if len(found) > 1:
            raise InputError(f"{table.place(rows[-1])}: the points of a fracture are in two sets")
        sets.append("".join(found))
    return sets, notes


def read_values(table: Table, shapes: Shapes) -> tuple[dict[str, Floats], list[str]]:
    """Each other column of numbers in SI, a value an outline and nan for none, and notes."""
    if shapes.used is None:
        return {}, []
    used = {*shapes.used, shapes.name_column}
    others = [k for k, name in enumerate(table.names) if k not in used and name != SET_HEADING]
    if len(others) > MAX_COLUMNS:
        raise InputError(f"{table.path} has more than the limit of {MAX_COLUMNS} further columns")
    values, notes = {}, []
    for column in others:
        heading = table.names[column]
        name = "_".join(re.findall(r"\w+", heading))[:100]
        try:
            if not name or name in values:
                raise InputError("it has no heading of its own")
            unit = PROPERTIES.get(name)
            numbers = table.numbers(heading, None if unit and " or " in unit else unit, blank=True)
        except InputError as error:
            if name in PROPERTIES:
                raise
            cause = str(error).removeprefix(f"{table.path}, ")
            notes.append(f"The column {shown(heading) or column + 1} is not used ({cause}).")
            continue
        if name in _TANGENTS and has_angle(" ".join([table.units[column], *table.texts(column)])):
            raise InputError(
                f"{table.path}: the column {name} is a coefficient, not an angle. Give its "
                f"tangent; or call it {name}_angle, for -fracture_{name} tan(array({name}_angle))"
            )
        if not np.isnan(numbers).all():
            values[name] = _by_outline(numbers, shapes)
    return values, notes


def _by_outline(numbers: Floats, shapes: Shapes) -> Floats:
    """The mean of the rows that give a value; exactly their value if they agree."""
    counts = [len(rows) for rows in shapes.rows]
    starts = np.cumsum([0, *counts[:-1]])
    given = numbers[[row for rows in shapes.rows for row in rows]]
    least = np.fmin.reduceat(given, starts)
    excess = np.add.reduceat(np.nan_to_num(given - np.repeat(least, counts)), starts)
    known = np.add.reduceat(~np.isnan(given), starts, dtype=int)
    return np.asarray(least + excess / np.maximum(known, 1))
