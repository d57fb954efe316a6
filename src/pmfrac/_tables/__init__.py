"""The one reader of tables: CSV files from any spreadsheet, plain columns and deck keywords.

    table = read_table(path, known=["x", "y", "permeability"])
    x = table.numbers("x", "m")                       # in SI, from whatever unit the file gives
    k = table.numbers(table.names[-1], "m2", blank=True)  # nan where a cell is empty
    raise InputError(f"{table.place(row)}: ...")

A row is read or refused, and never dropped. docs/tables.md describes the forms.
"""

from pmfrac._tables.reader import read_table
from pmfrac._tables.table import Table

__all__ = ["Table", "read_table"]
