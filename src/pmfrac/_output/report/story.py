"""What happened: the extremes of the fields over the output times, and where and when they were."""

from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._output.formats import CELL_FIELDS, FACE_FIELDS
from pmfrac._output.report.fields import Scalars
from pmfrac._output.report.fractures import Fractures
from pmfrac._output.report.stored import Stored

#: The rock is searched at no more output times than hold this many values of a field.
MOST_ROCK_VALUES = 8_000_000


@dataclass
class Peak:
    """The largest value so far, in a cell or on a face, and the output that first reached it."""

    group: str
    value: float = -np.inf
    output: int = 0
    row: int = 0

    def meet(self, output: int, values: Floats) -> None:
        """Take in the values of an output time; they must come in order of time."""
        row = int(values.argmax())
        if not np.isfinite(values[row]):
            values = np.where(np.isfinite(values), values, -np.inf)
            row = int(values.argmax())
        # Slip that has stopped stays the same but for round-off.
        if values[row] - 1e-6 * abs(values[row]) > self.value:
            self.value, self.output, self.row = float(values[row]), output, row


class Story:
    """Searches every face at every output time, and the rock at as many as is cheap."""

    def __init__(self, stored: Stored) -> None:
        self.stored = stored
        groups, sizes = stored.mesh("fractures/fracture"), stored.mesh("fractures/size")
        self.fractures = Fractures(stored.faces, sizes, groups, stored.group_names)
        #: By (group, name), where the names are slip, aperture, pressure, rise and drop.
        self.peaks: dict[tuple[str, str], Peak] = {}
        #: Each fracture's largest slip, aperture and pressure: (output times, fractures).
        self.courses: dict[str, Floats] = {}
        self.faces = Scalars(stored, FACE_FIELDS)
        self.first_slip_times = np.full(stored.face_count, np.nan)
        if stored.face_count:
            self._search_faces()
        count = min(stored.last + 1, max(MOST_ROCK_VALUES // stored.cell_count, 2))
        spread = np.linspace(0, stored.last, count).round().astype(int).tolist()
        self.rock_outputs = sorted({*spread, *(peak.output for peak in self.peaks.values())})
        self._cell_rows = stored.extreme_cells(self.rock_outputs)
        self.cells = Scalars(stored, CELL_FIELDS, self._cell_rows)
        if self.cells.initial_pressure is not None:
            for output in self.rock_outputs:
                self._search_pressure(CELL_FIELDS, self.cells, output)

    def _meet(self, group: str, name: str, output: int, values: Floats) -> None:
        self.peaks.setdefault((group, name), Peak(group)).meet(output, values)

    def _search_pressure(self, group: str, scalars: Scalars, output: int) -> Floats:
        wetting, non_wetting = scalars.pressures(output)
        highest = wetting if non_wetting is wetting else np.fmax(wetting, non_wetting)
        self._meet(group, "pressure", output, highest)
        self._meet(group, "rise", output, change := wetting - scalars.initial_pressure)
        self._meet(group, "drop", output, np.negative(change, out=change))
        return highest

    def _search_faces(self) -> None:
        stored = self.stored
        names = [name for name in ("slip", "aperture") if stored.has(FACE_FIELDS, name)]
        for output in range(stored.last + 1):
            fields = {name: stored.field(output, FACE_FIELDS, name) for name in names}
            for name, values in fields.items():
                self._meet(FACE_FIELDS, name, output, values)
            if self.faces.initial_pressure is not None:
                fields["pressure"] = self._search_pressure(FACE_FIELDS, self.faces, output)
            for name, values in fields.items():
                if not output:
                    self.courses[name] = np.empty((stored.last + 1, self.fractures.count))
                self.courses[name][output] = self.fractures.largest(values)
        if stored.has(FACE_FIELDS, "first_slip_time"):
            self.first_slip_times = stored.field(stored.last, FACE_FIELDS, "first_slip_time")

    def peak(self, name: str, *groups: str) -> Peak | None:
        """Give the highest peak of a name on the faces and in the cells, or in these groups."""
        found = (self.peaks.get((group, name)) for group in groups or (FACE_FIELDS, CELL_FIELDS))
        finite = [peak for peak in found if peak and np.isfinite(peak.value)]
        return max(finite, key=lambda peak: peak.value, default=None)

    @property
    def has_slip(self) -> bool:
        """Whether any face slipped by more than the solver's error."""
        at_outputs = "slip" in self.courses and self.largest_slips().any()
        return bool(at_outputs or np.isfinite(self.first_slip_times).any())

    def largest_slips(self) -> Floats:
        """Give each fracture's largest slip, and 0 where that is only the solver's error."""
        slips = np.fmax.reduce(self.courses["slip"])
        return np.where(slips > self.fractures.largest(self.stored.least_slips), slips, 0.0)

    def ranking(self) -> Indices:
        """Order the fractures by their largest slip, then their range of pressure, then size."""
        keys = [self.fractures.sizes]
        if "pressure" in self.courses:
            keys.append(np.ptp(self.courses["pressure"], axis=0))
        if "slip" in self.courses:
            keys.append(self.largest_slips())
        return np.lexsort([-np.nan_to_num(key) for key in keys])

    def output_at(self, time: float) -> int:
        """Give the first output that is not before a time."""
        return min(int(np.searchsorted(self.stored.times, time)), self.stored.last)

    def place(self, group: str, row: int) -> str:
        """Say where a cell or a face is."""
        if group == FACE_FIELDS:
            corners = self.stored.faces[row]
            home = f"on {self.fractures.names[self.fractures.of_face[row]]}"
        else:
            row = row if self._cell_rows is None else self._cell_rows[row]
            corners, home = self.stored.cell_corners(np.array([row]))[0], "in the rock"
        scale = 10 * np.ptp(corners, axis=0).max()
        return f"{home}, near {self.stored.position(corners.mean(axis=0), scale)}"
