"""The mobility with which a phase crosses a link."""

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._flow.graph.network import Links

# A centred mobility is at most this many times the upwind one, so it cannot drain an empty node.
_CENTRED_LIMIT = 2.0


class LinkMobilities:
    """Upwind, or centred: half the origin's and half its stencil's, so one a cell under HFV."""

    def __init__(self, links: Links, centred: bool) -> None:
        #: The nodes (1 + width, links) that a link's flux depends on: origin, target, the rest.
        self.columns = np.vstack([links.origins, links.stencils])
        used = links.stencils != links.origins
        shares = [np.full(len(links.origins), 0.5), used / used.sum(axis=0) / 2]
        self._shares = np.vstack(shares) if centred else None

    def values(self, mobility: Floats, drives: Floats) -> Floats:
        """Give the phases' mobilities on the links, from those on the nodes."""
        upwind = self._upwind(mobility, drives)
        if self._shares is None:
            return upwind
        centred = (mobility[:, self.columns] * self._shares).sum(axis=1)
        return np.minimum(centred, _CENTRED_LIMIT * upwind)

    def add_derivatives(
        self, into: Floats, mobility: Floats, slopes: Floats, drives: Floats
    ) -> None:
        """Add drives * d(mobility) by each column's unknown, to (phases, columns, links)."""
        if self._shares is not None:
            limited = self.values(mobility, drives) == _CENTRED_LIMIT * self._upwind(
                mobility, drives
            )
            into += slopes[:, self.columns] * self._shares * (drives * ~limited)[:, None]
            drives = _CENTRED_LIMIT * drives * limited
        into[:, 0] += np.maximum(drives, 0) * slopes.take(self.columns[0], 1)
        into[:, 1] += np.minimum(drives, 0) * slopes.take(self.columns[1], 1)

    def _upwind(self, mobility: Floats, drives: Floats) -> Floats:
        return np.where(
            drives >= 0, mobility.take(self.columns[0], 1), mobility.take(self.columns[1], 1)
        )
