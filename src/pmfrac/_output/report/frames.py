"""The values behind the maps and the profiles at each output time, packed for the script."""

import zlib
from base64 import b64encode
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._output.quantities import describe, finite_range, is_constant

#: The slider has at most so many times, and stops taking more at so many packed bytes or values.
MOST_FRAMES, MOST_BYTES, MOST_VALUES = 100, 2_000_000, 5_000_000
#: A value is a byte: 0 for the least of its time, `TOP` for the largest, and `NO_VALUE`.
TOP, NO_VALUE = 253, 254
# These are singular at fracture tips, where a few pixels would use up the colours.
_PEAKED = ("mean_stress", "von_mises_stress", "normal_traction", "shear_traction", "slip_tendency")


@dataclass
class Series:
    """One scalar of one set of cells or faces."""

    name: str
    #: Its place among the series of a frame, and where its values start there.
    number: int
    offset: int
    #: By output: the least and largest value, and those between which colours are best spent.
    ranges: dict[int, tuple[float, float, float, float]] = field(default_factory=dict)
    #: At the last output time, which the page shows without a script.
    last: Floats = field(default_factory=lambda: np.empty(0))
    has_gaps: bool = False

    @property
    def extremes(self) -> tuple[float, float]:
        """The least and the largest value at any time."""
        return finite_range([ends[:2] for ends in self.ranges.values()])

    @property
    def limits(self) -> tuple[float, float]:
        """The range for the colours, at all times."""
        return finite_range([ends[2:] for ends in self.ranges.values()])

    def as_data(self) -> dict[str, Any]:
        """Tell the script where the values are."""
        return {"number": self.number, "offset": self.offset, "count": len(self.last)}


@dataclass
class Source:
    """Gives named scalars at an output. `typical` has samples in proportion to their area."""

    read: Callable[[int], Iterable[tuple[str, Floats]]]
    typical: Indices | None = None
    series: dict[str, Series] = field(default_factory=dict)


def packed(content: bytes) -> str:
    """Compress bytes into text."""
    return b64encode(zlib.compress(content, 4)).decode()


def record(sources: Sequence[Source], last: int, wanted: Iterable[int]) -> dict[int, str]:
    """Fill the sources' series, and pack a frame for as many outputs as there is room for.

    The last, the first and the wanted ones always get one. Each further one halves the widest gap.
    """
    frames: dict[int, str] = {}
    queue, outputs = list(dict.fromkeys([last, 0, *wanted])), np.arange(last + 1)
    gaps, size, count = np.full(last + 1, last + 1), 0, 0
    while queue or (
        gaps.any() and len(frames) < MOST_FRAMES and size < MOST_BYTES and count < MOST_VALUES
    ):
        output = queue.pop(0) if queue else int(gaps.argmax())
        gaps = np.minimum(gaps, abs(outputs - output))
        ranges, codes = _frame(sources, output)
        # Neighbours have nearly the same value, so their differences compress well.
        frames[output] = packed(ranges.tobytes() + np.diff(codes, prepend=np.uint8(0)).tobytes())
        size, count = size + len(frames[output]) * 3 // 4, count + len(codes)
    return dict(sorted(frames.items()))


def _frame(sources: Sequence[Source], output: int) -> tuple[Floats, Indices]:
    ranges: list[tuple[float, ...]] = []
    codes, offset = [np.empty(0, np.uint8)], 0
    for source in sources:
        for name, values in source.read(output):
            if name not in source.series:
                source.series[name] = Series(name, len(ranges), offset, last=values)
            series, known = source.series[name], np.isfinite(values)
            least, most = low, high = finite_range(values)
            flat = is_constant(least, most, describe(name)[1])
            if name in _PEAKED and source.typical is not None and not flat:
                low, high = _usual_range(values[source.typical], least, most)
            code = (values - least) * (0 if flat else TOP / (most - least)) + 0.5
            if not known.all():
                code[~known], series.has_gaps = NO_VALUE, True
            series.ranges[output] = least, most, low, high
            ranges.append(series.ranges[output])
            codes.append(code.astype(np.uint8))
            offset += len(values)
    return np.array(ranges, dtype="<f8"), np.concatenate(codes)


def _usual_range(typical: Floats, least: float, most: float) -> tuple[float, float]:
    """Cut a hundredth of the area off each end, if that gains many colours."""
    ordered = np.sort(typical[np.isfinite(typical)])
    if len(ordered):
        low, high = ordered[len(ordered) // 100], ordered[-1 - len(ordered) // 100]
        if 1e-3 < (high - low) / (most - least) < 0.6:
            return float(low), float(high)
    return least, most
