"""Laws in the form that kernels read: a record for each node, and the rows of all tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._compiled import Matrix, routine

#: One node's, whose fields are attributes.
Record = Any


def record_type(*parameters: str) -> np.dtype[Any]:
    """A law's tables are the rows from `first` to `middle`, and from there to `end`."""
    numbers = [(name, np.int32) for name in ("kind", "first", "middle", "end")]
    return np.dtype([*numbers, *((name, np.float64) for name in parameters)])


class Laws:
    """Those of some nodes. A single record stands for any number of them."""

    def __init__(self, dtype: np.dtype[Any], rows: Floats | None = None, **fields: Any) -> None:
        self.records = np.zeros(np.broadcast(0, *fields.values()).size, dtype)
        self.rows = np.zeros((0, 2)) if rows is None else rows
        for name, values in fields.items():
            self.records[name] = values

    def over(self, size: int) -> tuple[Any, Floats]:
        """Give a kernel's arguments for so many nodes."""
        is_whole = len(self.records) == size
        return self.records if is_whole else np.repeat(self.records, size), self.rows

    @staticmethod
    def joined(dtype: np.dtype[Any], size: int, parts: Sequence[tuple[Any, "Laws"]]) -> "Laws":
        """Lay laws out on their nodes."""
        whole = Laws(dtype, kind=np.zeros(size))
        for nodes, part in parts:
            whole.records[nodes] = part.records
            for name in ("first", "middle", "end"):
                whole.records[name][nodes] += len(whole.rows)
            whole.rows = np.vstack([whole.rows, part.rows])
        return whole


@routine
def broken_line(rows: Matrix, first: int, end: int, at: float) -> tuple[float, float]:
    """Interpolate a table linearly, with the slope; it is constant beyond its ends."""
    low, high = first, end - 1
    if at < rows[low, 0] or at > rows[high, 0]:
        return rows[low if at < rows[low, 0] else high, 1], 0.0
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rows[middle, 0] < at else (low, middle)
    slope = (rows[high, 1] - rows[low, 1]) / (rows[high, 0] - rows[low, 0])
    near = high if rows[high, 0] - at < at - rows[low, 0] else low
    return rows[near, 1] + slope * (at - rows[near, 0]), slope
