"""A waterflood that pmfrac and OPM Flow discretise alike, as the input of each.

pmfrac's cells are equilateral triangles in rows. OPM Flow has no triangles, so it gets boxes of the
same volume, joined in the same pattern by the same transmissibility: along a row as neighbours, and
between the rows, which inactive ones keep apart, by non-neighbouring connections.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices

DAY, BAR, _MILLIDARCY = 86400.0, 1e5, 9.869233e-16
_WIDTH, _THICKNESS, _WELL_RADIUS = 500.0, 10.0, 0.1  # m
_POROSITY, _PERMEABILITY, _PRESSURE = 0.2, 100 * _MILLIDARCY, 200 * BAR
_RESIDUAL_WATER, _RESIDUAL_OIL = 0.2, 0.2
# Of water and of oil, in SI.
_VISCOSITIES, _DENSITIES, _COMPRESSIBILITIES = (1e-3, 5e-3), (1000.0, 850.0), (4e-10, 1e-9)
_PORE_COMPRESSIBILITY = 5e-10
# Pa/m, along y at the start. Between equal pressures OPM Flow's flux has no derivative, so from a
# uniform start its Newton iterations reach only one cell further each, and it cuts its first steps.
_SLOPE = 10.0
_RATE = 60 / DAY  # m3/s of water at the initial pressure: half of the pore volume in 3,600 days


@dataclass(frozen=True)
class Flood:
    """Water drives oil from near one corner to near the opposite one, over `rows` of triangles."""

    rows: int
    days: float

    @property
    def _side(self) -> float:
        return _WIDTH / self.rows

    def _triangles(self) -> tuple[Floats, Indices]:
        """Give the points, and the cells row by row. Those with an even row + column point up."""
        row, column = np.indices((self.rows, 2 * self.rows)).reshape(2, -1)
        down = (row + column) % 2
        corners = [(column, row + down), (column + 2, row + down), (column + 1, row + 1 - down)]
        places = np.transpose(corners, (2, 0, 1)).reshape(-1, 2)
        places, cells = np.unique(places, axis=0, return_inverse=True)
        return places * (self._side / 2) * (1, math.sqrt(3)), cells.reshape(-1, 3)

    def centres(self) -> Floats:
        """Give the cells' centres, in the deck's order."""
        points, cells = self._triangles()
        return np.asarray(points[cells].mean(axis=1))

    def _wells(self) -> list[tuple[int, int]]:
        """Give the column and row of the injector and of the producer, from 0."""
        row = max(self.rows // 10, 3)
        return [(2 * row, row), (2 * (self.rows - row) - 1, self.rows - row - 1)]

    def write_case(self, folder: Path) -> dict[str, Any]:
        """Write pmfrac's mesh, and give its options."""
        points, cells = self._triangles()
        lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", str(len(points))]
        lines += [f"{i} {x!r} {y!r} 0" for i, (x, y) in enumerate(points.tolist(), 1)]
        lines += ["$EndNodes", "$Elements", str(len(cells))]
        lines += [f"{i} 2 2 1 1 {a} {b} {c}" for i, (a, b, c) in enumerate((cells + 1).tolist(), 1)]
        (mesh := folder / "flood.msh").write_text("\n".join([*lines, "$EndElements\n"]), "utf-8")
        centres = self.centres().reshape(self.rows, -1, 2)
        injector, producer = (centres[row, column].tolist() for column, row in self._wells())
        fluids = {
            "viscosity": _VISCOSITIES,
            "density": _DENSITIES,
            "compressibility": _COMPRESSIBILITIES,
        }
        return {
            "mesh": mesh,
            "physics": "two_phase",
            **{f"{name}_w": values[0] for name, values in fluids.items()},
            **{f"{name}_nw": values[1] for name, values in fluids.items()},
            "reference_pressure": _PRESSURE,
            "rock_porosity": _POROSITY,
            "rock_permeability": _PERMEABILITY,
            "rock_biot_modulus": 1 / (_POROSITY * _PORE_COMPRESSIBILITY),
            "rock_capillary": "none",
            "rock_relperm": "power",
            "rock_relperm_exponent": 2,
            "rock_residual_w": _RESIDUAL_WATER,
            "rock_residual_nw": _RESIDUAL_OIL,
            "rock_initial_pressure": f"{_PRESSURE} + {_SLOPE}*y",
            "rock_initial_saturation_nw": 1 - _RESIDUAL_WATER,
            "well_injector_point": injector,
            "well_injector_radius": _WELL_RADIUS,
            "well_injector_mass_rate": _RATE * _DENSITIES[0] / _THICKNESS,
            "well_producer_point": producer,
            "well_producer_radius": _WELL_RADIUS,
            "well_producer_pressure": _PRESSURE,
            "time_end": self.days * DAY,
            "time_step": DAY,
            "time_step_growth": 1.5,
            "time_step_max": 60 * DAY,
            "output_report": "false",  # OPM Flow draws nothing
        }

    def deck(self, steps: Sequence[float]) -> str:
        """Give OPM Flow's input in its metric units, with these steps in seconds."""
        across, along = 2 * self.rows, 2 * self.rows - 1
        cells = across * along
        # A face is root 3 times as long as the distance between its cells' centres.
        conductance = _PERMEABILITY * _THICKNESS / 1e-3 * DAY * BAR  # cP m3 / (day bar)
        transmissibility = math.sqrt(3) * conductance
        # Peaceman's radius, from the far field of a source on a honeycomb lattice.
        radius = self._side / math.sqrt(3) * math.exp(-np.euler_gamma) / 2
        index = 2 * math.pi * conductance / math.log(radius / _WELL_RADIUS)
        links = "\n".join(
            f"{column + 1} {2 * row + 1} 1 {column + 1} {2 * row + 3} 1 {transmissibility:.12g} /"
            for row in range(self.rows - 1)
            for column in range(1 - row % 2, across, 2)
        )
        active = "\n".join(f"{across}*{1 - row % 2}" for row in range(along))
        pressures = np.full((along, across), _PRESSURE)
        pressures[::2] += _SLOPE * self.centres()[:, 1].reshape(self.rows, across)
        mobile = np.linspace(0, 1, 101)
        water = _RESIDUAL_WATER + mobile * (1 - _RESIDUAL_WATER - _RESIDUAL_OIL)
        water_line, oil_line = (
            [_PRESSURE / BAR, 1, compressibility * BAR, viscosity * 1e3, 0]
            for compressibility, viscosity in zip(_COMPRESSIBILITIES, _VISCOSITIES, strict=True)
        )
        injector, producer = (f"{column + 1} {2 * row + 1}" for column, row in self._wells())
        days = [step / DAY for step in steps]
        return f"""RUNSPEC
DIMENS
{across} {along} 1 /
OIL
WATER
METRIC
START
1 JAN 2000 /
TABDIMS
1 1 {len(water)} /
WELLDIMS
2 1 1 2 /
UNIFOUT
GRID
DX
{cells}*{self._side / 2:.12g} /
DY
{cells}*{self._side / 2 * math.sqrt(3):.12g} /
DZ
{cells}*{_THICKNESS} /
TOPS
{cells}*2000 /
ACTNUM
{active} /
NNC
{links}
/
PORO
{cells}*{_POROSITY} /
PERMX
{cells}*{_PERMEABILITY / _MILLIDARCY:g} /
PERMY
{cells}*{_PERMEABILITY / _MILLIDARCY:g} /
PERMZ
{cells}*{_PERMEABILITY / _MILLIDARCY:g} /
EDIT
TRANX
{cells}*{transmissibility:.12g} /
PROPS
{_keyword("PVTW", water_line)}
{_keyword("PVCDO", oil_line)}
{_keyword("DENSITY", [_DENSITIES[1], _DENSITIES[0], 1])}
{_keyword("ROCK", [_PRESSURE / BAR, _PORE_COMPRESSIBILITY * BAR])}
{_keyword("SWOF", np.stack([water, mobile**2, (1 - mobile) ** 2, 0 * mobile], axis=1).ravel())}
SOLUTION
{_keyword("PRESSURE", pressures.ravel() / BAR)}
SWAT
{cells}*{_RESIDUAL_WATER} /
SCHEDULE
WELSPECS
INJECTOR G {injector} 1* WATER /
PRODUCER G {producer} 1* OIL /
/
COMPDAT
INJECTOR {injector} 1 1 OPEN 1* {index:.12g} {2 * _WELL_RADIUS} /
PRODUCER {producer} 1 1 OPEN 1* {index:.12g} {2 * _WELL_RADIUS} /
/
WCONINJE
INJECTOR WATER OPEN RATE {_RATE * DAY:.12g} 1* 10000 /
/
WCONPROD
PRODUCER OPEN BHP 5* {_PRESSURE / BAR} /
/
{_keyword("TSTEP", days[:-1])}
RPTRST
BASIC=2 /
{_keyword("TSTEP", days[-1:])}
END
"""


def _keyword(name: str, values: Iterable[float]) -> str:
    words = [f"{value:.12g}" for value in values]
    lines = (" ".join(words[start : start + 4]) for start in range(0, len(words), 4))
    return "\n".join([name, *lines, "/"])
