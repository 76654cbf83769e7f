"""The ocean's area and kinetic energy in each box, to say what share of them has a value."""

import numpy as np

from coarsegrain.engine.job import Value
from coarsegrain.engine.plan import Block
from coarsegrain.grid.flow import Array
from coarsegrain.physics.snapshot import FineWindow, Snapshot
from coarsegrain.workflows.offline.setup.coarsening import boxes_of
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup

# The last three, which only a tile's total has, count the wet cells with a velocity, beside land and on an open edge.
SUMS = ("area", "energy", "known", "coast", "open_edge")


class SeaRecord:
    """Sums over a block's share of the sampled snapshots."""

    def __init__(self, setup: DiagnosisSetup, block: Block, fine: FineWindow) -> None:
        self.setup, self.block, self.fine = setup, block, fine
        self.samples, self.energy, self.known = 0, np.zeros(fine.wet.shape), np.zeros(fine.wet.shape, bool)

    def take(self, time: int, snapshot: Snapshot) -> None:
        if time in self.setup.sampled_times:
            self.samples += 1
            energy = snapshot.u * snapshot.u + snapshot.v * snapshot.v
            self.known |= energy >= 0
            self.energy += np.fmax(energy, 0)  # zero for NaN

    def value(self) -> Value:
        """Under "sea", the tile's "total" and the boxes of each factor. They add across blocks."""
        if not self.samples:
            return {"sea": {}}
        tile, area = self.block.tile, np.where(self.fine.wet, self.fine.grid.area, 0)
        planes, arrays = (self.samples * area, self.energy * area), {"total": np.zeros(len(SUMS))}
        for n, owned in tile.owned.items():
            if n == 1:
                cells = owned.within(tile.window)
                arrays["total"][:] = [plane[cells].sum() for plane in (*planes, self.known, *self._rim())]
            if n in self.setup.layouts:
                boxes = boxes_of(self.setup.layouts[n], tile.window, owned, 0)
                arrays[str(n)] = np.array([boxes.sum(plane) for plane in planes])
        return {"sea": arrays}

    def _rim(self) -> list[Array]:
        """The wet cells beside land or a wall, and those beside an open edge."""
        wet, land = self.fine.wet, self.fine.land
        beyond = (land, ~land & ~np.pad(wet, 1))
        return [wet & (a[:-2, 1:-1] | a[2:, 1:-1] | a[1:-1, :-2] | a[1:-1, 2:]) for a in beyond]
