"""The coordinates in which a network is meshed, and a record of what was changed in it."""

from collections.abc import Sequence

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._mesh.serial import format_point

BOX = -1  # stands for the sides of the box where a fracture's index is expected
EXACT = 1e-8  # a gap below this fraction of the box is round-off


class Frame:
    """The box moved to the origin and scaled to length 1, since gmsh's tolerances are absolute."""

    def __init__(self, box: Floats, names: Sequence[str], size: float, snap: float) -> None:
        self.origin: Floats = box[0]
        self.scale = float((box[1] - box[0]).max())
        self.extent = self.local(box[1])
        self.names = names
        self.size = size / self.scale
        self.snap = max(snap / self.scale, 10 * EXACT)
        self._notes: dict[tuple[object, ...], str] = {}

    def local(self, points: Floats) -> Floats:
        return (points - self.origin) / self.scale

    def place(self, point: Floats) -> str:
        return format_point(self.origin + self.scale * point, self.scale)

    def notes(self) -> list[str]:
        return list(self._notes.values())

    def note(self, text: str, *key: object) -> None:
        """Keep the first text for each key."""
        self._notes.setdefault(key or (text,), text)

    def note_gap(self, owner: int, other: int, point: Floats, gap: float) -> None:
        if gap > EXACT:
            target = "the boundary" if other == BOX else self.names[other]
            self.note(
                f"Near miss: {self.names[owner]} is {gap * self.scale:.2g} from "
                f"{'another of its own points' if other == owner else target} at "
                f"{self.place(point)}; they now meet.",
                "gap",
                frozenset([owner, other]),
                *np.round(point / self.size),
            )

    def note_overlap(self, owner: int, keeper: int, point: Floats) -> None:
        if owner == keeper:
            return
        name, place = self.names[owner], self.place(point)
        if keeper == BOX:
            text = f"{name} lies along the boundary at {place}; that part is left out."
        else:
            kept = self.names[keeper]
            text = f"Overlap: {name} lies on {kept} at {place}; that part goes to {kept}."
        self.note(text, "overlap", owner, keeper)
