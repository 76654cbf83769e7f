"""A level's share of the depth-integrated flow, with the true thickness of each cell and face."""

from collections.abc import Mapping

import numpy as np

from coarsegrain.engine.job import Value
from coarsegrain.engine.plan import Block
from coarsegrain.grid.flow import VANISHED, Array, Flow
from coarsegrain.grid.window import read_field
from coarsegrain.physics.operators.metrics import X, Y, mean
from coarsegrain.physics.snapshot import to_centres


class TransportRecord:
    """Sums of hu and hv at the centres of a tile's own cells, and the number of snapshots in each."""

    def __init__(self, flow: Flow, block: Block) -> None:
        window, cells = block.tile.window, block.tile.owned[1]
        self.stagger, self.own, self.sums = flow.stagger, cells.within(window), np.zeros((3, *cells.shape))
        # A thickness that never changes is read here, once. Any other comes with each snapshot.
        where = np.array([0]), np.array([block.level]), window
        names = flow.thickness_fields if flow.levels.is_steady else ()
        self.steady = {name: read_field(flow, name, *where)[0, 0] for name in names}

    def take(self, fields: Mapping[str, Array]) -> None:
        fields = {**self.steady, **fields}
        u, v, h = fields["u"], fields["v"], fields["thickness"]
        if "thickness_u" in fields:
            found = to_centres(fields["thickness_u"] * u, fields["thickness_v"] * v, np.isfinite(h), "C")
        elif self.stagger == "C":
            wider = np.pad(h, 1, "edge")
            h_u, h_v = mean(wider[1:-1], X), mean(wider[:, 1:-1], Y)
            found = to_centres(_times(h_u, u), _times(h_v, v), np.isfinite(h), "C")
        else:
            found = _times(h, to_centres(u, v, np.isfinite(h), self.stagger))
        found = found[:, *self.own]
        is_known = np.isfinite(found[0] + found[1])
        self.sums[0] += is_known
        np.add(self.sums[1:], found, out=self.sums[1:], where=is_known)

    def value(self) -> Value:
        return {"transport_sums": self.sums}


def _times(thickness: Array, velocity: Array) -> Array:
    """A layer that has vanished carries nothing, whatever its velocity."""
    return np.where(thickness < VANISHED, 0, np.multiply(thickness, velocity, dtype=float))
