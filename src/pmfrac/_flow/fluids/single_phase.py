"""One fluid that fills the pores. Its unknown is the pressure."""

from dataclasses import dataclass

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow.fluids.interface import (
    Fluids,
    FluidState,
    LayerStorage,
    NodeTable,
    Pushing,
    WallFlow,
)
from pmfrac._flow.graph.network import Sites


@dataclass(frozen=True)
class _Laws:
    constant: FluidState

    def unknowns(self, given: Floats) -> Floats:
        return given[:1]

    def state(self, unknowns: Floats, widths: Floats | None = None) -> FluidState:
        return self.constant


class SinglePhase(Fluids):
    quantities, further, mixing = ("w",), (), np.eye(1)

    def laws_at(self, *sites: Sites, first: int = 0) -> _Laws:
        ones = np.ones((1, sum(len(found.nodes) for found in sites)))
        flat = 0 * ones[None]
        return _Laws(FluidState(ones, flat, 0 * ones, flat[:, :0], ones / self.viscosities, flat))

    def pushing(self, state: FluidState) -> Pushing:
        return Pushing(state.offsets[0], state.contents, state.offsets[0])

    def through_walls(
        self,
        drives: Floats,
        conductance: Floats,
        nodes: NodeTable,
        capillaries: tuple[Floats, Floats],
        inverse_step: float,
        storage: LayerStorage | None,
    ) -> WallFlow:
        fracture = self.medium.wall_transmissibility
        share = conductance / (conductance + fracture)
        offsets = np.array([share * drives, share[None]])
        stored = 0 * offsets
        if storage is not None:
            rate = (
                self.medium.layer_volumes * inverse_step * storage.factors * (1 - storage.neutral)
            )
            stored = np.array([rate, 0 * rate, 1 + 0 * rate])
            offsets = np.vstack([offsets, [0 * rate]])
            offsets -= stored * self.viscosities[0] / (conductance + fracture)
        return WallFlow(
            from_rock=fracture / self.viscosities[0] * offsets + stored,
            stored=stored,
            offsets=offsets,
            rock_unknowns=offsets[:, :0],
            leads=np.ones(drives.shape, dtype=bool),
            capillary=0 * share,
        )

    def resting_capillary(self, unknowns: Floats) -> Floats:
        return np.zeros_like(unknowns[0])

    def wall_pressures(self) -> Floats:
        return np.ones((1, len(self.network.wall_faces)))

    def layers(self, wall_capillary: Floats) -> tuple[Floats, Floats]:
        # A layer is always full, so it counts only if what it holds can change.
        return np.full((1, len(wall_capillary)), float(self.is_compressible)), 0 * wall_capillary

    def fields(self, unknowns: Floats) -> dict[str, Floats]:
        return {"pressure_w": unknowns[0]}
