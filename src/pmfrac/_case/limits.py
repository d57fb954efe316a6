"""Bounds on the input, far above real use, so that a runaway file is refused at once."""

EXPRESSION_CHARACTERS = 10_000
EXPRESSION_DEPTH = 100
NAME_CHARACTERS = 200
FILE_NESTING = 32
FILE_COUNT = 1_000
FILE_BYTES = 2_000_000
PROBE_POINTS = 100_000
