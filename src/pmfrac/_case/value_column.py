"""Which column of a table gives an option's values."""

from pmfrac._arrays import Floats
from pmfrac._case.text import shown
from pmfrac._errors import InputError
from pmfrac._tables import Table
from pmfrac._tables.units import final_unit


def read_value_column(
    table: Table, column: str, defaults: list[str], candidates: list[str], function: str
) -> tuple[str, str, Floats]:
    """Give the name, unit and values of `column`, or else of one of `defaults` or the only one.

    `function` is what the user would write to choose another.
    """
    column = column or next((name for name in defaults if name in candidates), "")
    if not column and len(candidates) > 1:
        raise InputError(
            f"{table.path} has the columns {shown(', '.join(candidates))}; choose one, as in "
            f"{function}({table.path.name}, {candidates[-1]})"
        )
    column = column or candidates[0]
    unit = table.units[table.index(column)] or final_unit(column)
    return column, unit, table.numbers(column, assume=unit)
