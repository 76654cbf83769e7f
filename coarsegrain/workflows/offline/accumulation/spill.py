"""Read back the coarse series that a pass kept, for statistics that need a cell's whole record or a whole level."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from coarsegrain.engine.job import Saved
from coarsegrain.engine.tiles import Tile
from coarsegrain.grid.flow import Array
from coarsegrain.workflows.offline.setup.analysis import SchemeAnalysis


class Spill:
    """One scheme's series at one factor, on one tile. `blocks` are the "series" of the tile's blocks."""

    def __init__(self, analysis: SchemeAnalysis, n: int, tile: Tile, blocks: Sequence[Saved]) -> None:
        self.names, self.boxes = analysis.spilled, tile.owned[n]
        pieces = [block[analysis.scheme][str(n)] for block in blocks]
        self.holders = {time: piece for piece in pieces for time in piece}

    def read(self, time: str, name: str, cells: range) -> Array:
        first = self.names.index(name) * math.prod(self.boxes.shape)
        return self.holders[time].read(time, range(first + cells.start, first + cells.stop))

    def record(self, name: str, cells: range) -> Array:
        """Every snapshot of some of the tile's cells, (time, cell)."""
        return np.array([self.read(time, name, cells) for time in self.holders])


def level_snapshots(spills: Sequence[Spill], shape: tuple[int, int], names: Sequence[str]) -> Iterator[Array]:
    """The whole level at each time, (series, y, x)."""
    for time in spills[0].holders:
        values = np.empty((len(names), *shape))
        for spill in spills:
            boxes = spill.boxes
            for plane, name in zip(values, names, strict=True):
                part = spill.read(time, name, range(math.prod(boxes.shape))).reshape(boxes.shape)
                plane[boxes.rows.start : boxes.rows.stop, boxes.columns.start : boxes.columns.stop] = part
        yield values
