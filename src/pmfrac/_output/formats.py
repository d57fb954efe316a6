"""What the writer and the reader of a result folder agree on."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._errors import InputError

# Only a run whose arrays lie in parts has the second.
FORMAT_VERSION, PARTS_FORMAT_VERSION = 1, 2

CHECKPOINT = "checkpoint.h5"
SUMMARY = "summary.json"
REPORT = "report.html"
XDMF = "solution.xdmf"
SOLUTION = "solution.h5"
HISTORY = "history.csv"
FRACTURES = "fractures.csv"
WELLS = "wells.csv"
EVENTS = "events.csv"
SLIP_HISTORY = "slip_history.csv"
CHECK_PICTURE = "check.png"
PARTS_FOLDERS = {CHECKPOINT: "checkpoint.parts", SOLUTION: "solution.parts"}

# The checkpoint is first, so that it never stays behind when its results are moved away.
RUN_FILES = (CHECKPOINT, SUMMARY, REPORT, XDMF, SOLUTION, HISTORY, FRACTURES)
RUN_FOLDERS = tuple(PARTS_FOLDERS.values())

# The groups of a snapshot in solution.h5.
NODE_FIELDS, CELL_FIELDS, FACE_FIELDS = "node_fields", "cell_fields", "face_fields"
# The attribute of solution.h5 that is drawn anew for each run, and kept by a restart.
RUN_ID = "run_id"
# The attribute of a solution.h5 that has no fractures.csv: the face fields, in that table's order.
TABLE_FIELDS = "table_fields"


def output_times(file: Any) -> Floats:
    """List the times of an open solution.h5."""
    snapshots = file["snapshots"]
    return np.array([snapshots[str(index)].attrs["time"] for index in range(len(snapshots))])


def probe_file(name: str) -> str:
    """Name a probe's file, percent-encoding what a file name cannot hold."""
    return "probe_" + re.sub(r'[\x00-\x1f/\\:*?"<>|%]', lambda c: quote(c[0], ""), name) + ".csv"


def csv_text(text: str) -> str:
    """Make a CSV cell that a spreadsheet shows as text. One leading ' is never part of it."""
    if re.match(r"[\s=+\-@']", text):
        text = "'" + text
    if re.search(r'[,;"\t\r\n]', text):
        text = '"' + text.replace('"', '""') + '"'
    return text


def require_known_format(path: Path, version: int | None) -> None:
    """Refuse a file that is not pmfrac's, or that comes from a later pmfrac."""
    if version is None:
        raise InputError(f"{path} was not written by pmfrac: it has no format version.")
    if version > PARTS_FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this pmfrac reads up to version "
            f"{PARTS_FORMAT_VERSION}. Use a newer pmfrac."
        )
