"""Random saturation laws, with the formulas that the estimates of a random case need."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pmfrac._arrays import Floats

CAPILLARY_LAWS = ("corey", "brooks_corey", "van_genuchten", "table")
RELPERM_LAWS = ("linear", "power", "brooks_corey", "van_genuchten", "table")
_TABLE_ROWS = 9


@dataclass(frozen=True)
class Laws:
    """One material's laws. A table samples an exponential, or a pair of powers."""

    capillary: str
    relperm: str
    scale: float
    exponents: dict[str, float]  # by law
    residual_w: float
    residual_nw: float

    def saturation(self, reduced: Any) -> Any:
        return self.residual_w + reduced * (1 - self.residual_w - self.residual_nw)

    def capillary_pressure(self, saturation: Floats) -> Floats:
        if self.capillary == "corey":
            return -self.scale * np.log(saturation)
        if self.capillary == "table":
            return np.asarray(np.interp(saturation, *self._capillary_rows()))
        exponent, mobile = self.exponents[self.capillary], saturation - self.residual_w
        if self.capillary == "brooks_corey":
            reduced = mobile / (1 - self.residual_w - self.residual_nw)
            return self.scale * reduced ** (-1 / exponent)
        reduced = np.minimum(mobile / (1 - self.residual_w), 1)
        return self.scale * (reduced ** (-1 / exponent) - 1) ** (1 - exponent)

    def pressure_deficit(self, saturation: float) -> float:
        """Give the non-wetting pressure less the equivalent one: s_w pc + U."""
        edges = np.linspace(saturation, 1, 2001)
        energy = (1 - saturation) * self.capillary_pressure((edges[1:] + edges[:-1]) / 2).mean()
        return float(saturation * self.capillary_pressure(edges[:1])[0] + energy)

    def relperms(self, reduced: Floats) -> tuple[Floats, Floats]:
        rest, exponent = 1 - reduced, self.exponents[self.relperm]
        if self.relperm == "brooks_corey":
            return reduced ** (3 + 2 / exponent), rest**2 * (1 - reduced ** (1 + 2 / exponent))
        if self.relperm == "van_genuchten":
            share = (1 - reduced ** (1 / exponent)) ** exponent
            return np.sqrt(reduced) * (1 - share) ** 2, np.sqrt(rest) * share**2
        return reduced**exponent, rest**exponent

    def options(self, material: str, folder: Path) -> dict[str, Any]:
        """Give the options of `rock` or `fracture`, and write the tables that they name."""
        options: dict[str, Any] = {
            "capillary": self.capillary,
            "relperm": self.relperm,
            "residual_w": self.residual_w,
            "residual_nw": self.residual_nw,
        }
        reduced = np.linspace(0, 1, _TABLE_ROWS)
        tables = {
            "capillary": ("capillary_pressure", self._capillary_rows()),
            "relperm": (
                "relperm_w,relperm_nw",
                (self.saturation(reduced), *self.relperms(reduced)),
            ),
        }
        for name, (header, columns) in tables.items():
            law = options[name]
            if law == "table":
                path = options[f"{name}_table"] = folder / f"{material}_{name}.csv"
                rows = np.column_stack(columns)
                np.savetxt(path, rows, "%.9e", ",", header=f"saturation_w,{header}", comments="")
            elif law not in ("corey", "linear"):
                options[f"{name}_exponent"] = self.exponents[law]
        if self.capillary != "table":
            options["capillary_scale"] = self.scale
        return {f"{material}_{name}": value for name, value in options.items()}

    def _capillary_rows(self) -> tuple[Floats, Floats]:
        drained = np.linspace(1, 0, _TABLE_ROWS)
        return 1 - drained * (1 - self.residual_w), self.scale * np.expm1(3 * drained) / 3


def draw_laws(random: np.random.Generator, scale: float, with_residuals: float) -> Laws:
    """Draw any pair of laws. `with_residuals` is the chance that they have residual saturations."""
    power = round(random.uniform(1.5, 4), 2)
    exponents = {
        "linear": 1.0,
        "power": power,
        "table": power,
        "brooks_corey": round(random.uniform(1, 4), 2),
        "van_genuchten": round(random.uniform(0.35, 0.8), 2),
    }
    residuals = random.uniform([0.05, 0], [0.3, 0.25]) * (random.random() < with_residuals)
    capillary, relperm = str(random.choice(CAPILLARY_LAWS)), str(random.choice(RELPERM_LAWS))
    return Laws(capillary, relperm, scale, exponents, *residuals.round(2).tolist())
