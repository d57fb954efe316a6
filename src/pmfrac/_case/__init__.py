"""Options, units, expressions and tables, read into the frozen dataclasses of a case."""

from pmfrac._case.build import build_case
from pmfrac._case.case import (
    SAME_TIME,
    Case,
    CheckpointOptions,
    ContactOptions,
    CouplingOptions,
    FlowOptions,
    OutputOptions,
    TimeOptions,
)
from pmfrac._case.conditions import Boundary, FlowCondition, Well
from pmfrac._case.expression import Expression
from pmfrac._case.materials import Curves, Fracture, Rock
from pmfrac._case.reader import RawOptions, read_options
from pmfrac._case.reference import help_text
from pmfrac._case.table import Table

__all__ = [
    "SAME_TIME",
    "Boundary",
    "Case",
    "CheckpointOptions",
    "ContactOptions",
    "CouplingOptions",
    "Curves",
    "Expression",
    "FlowCondition",
    "FlowOptions",
    "Fracture",
    "OutputOptions",
    "RawOptions",
    "Rock",
    "Table",
    "TimeOptions",
    "Well",
    "build_case",
    "help_text",
    "read_options",
]
