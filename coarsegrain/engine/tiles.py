"""Cut a level into tiles, each of which owns whole chunks of every stored map."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

from coarsegrain.grid.flow import Grid
from coarsegrain.grid.layout import Layout
from coarsegrain.grid.window import Window

SMALLEST_SIDE = 48
WIDEST_HALO = 128  # a tile is no narrower than its halo, unless that is wider than this


@dataclass(frozen=True)
class Tile:
    name: str
    owned: Mapping[int, Window]  # for each factor that has boxes here, their indices
    window: Window  # the fine cells to read: those of the boxes, and a halo


@dataclass(frozen=True)
class Tiling:
    tiles: tuple[Tile, ...]
    chunks: Mapping[int, tuple[int, int]]  # for each factor, the rows and columns of a stored chunk

    @classmethod
    def cut(
        cls, grid: Grid, halos: Mapping[Layout, int], most_cells: float, halo_share: float = 1.0
    ) -> "Tiling":
        """Tiles of about `most_cells` fine cells at most, or as near to that as makes sense.

        `halos` gives, in fine cells, how far beyond its boxes each layout needs to see. A cell of the halo
        counts as `halo_share` of a cell.
        """
        counts, halo, topology = [1, 1], max(halos.values()), grid.topology
        shape, is_joined = topology.faces[0].shape, [any(sides) for sides in topology.crossed_by(1)]

        def cells(halo: int) -> int:
            sides = zip(shape, counts, is_joined, strict=True)
            return math.prod(
                math.ceil(size / n) + halo * (2 if wraps else min(n - 1, 2)) for size, n, wraps in sides
            )

        while cells(0) + halo_share * (cells(halo) - cells(0)) > most_cells:
            axis = 0 if shape[0] / counts[0] >= shape[1] / counts[1] else 1
            if shape[axis] / (counts[axis] + 1) < max(SMALLEST_SIDE, min(halo, WIDEST_HALO)):
                break
            counts[axis] += 1

        layouts = list(halos)
        row_chunks, rows = _cut_axis(layouts, 0, shape[0], counts[0])
        column_chunks, columns = _cut_axis(layouts, 1, shape[1], counts[1])
        tiles = []
        for (j, (face, row)), (i, column) in product(
            enumerate(product(range(len(topology.faces)), rows)), enumerate(columns)
        ):
            owned = {layout: layout.faces[face].part(row[layout], column[layout]) for layout in layouts}
            owned = {layout: boxes for layout, boxes in owned.items() if min(boxes.shape)}
            if owned:
                needed = [
                    topology.grown(layout.footprint(boxes), halos[layout]) for layout, boxes in owned.items()
                ]
                by_factor = {layout.factor: boxes for layout, boxes in owned.items()}
                tiles.append(Tile(f"y{j}x{i}", by_factor, _enclosing(needed)))
        chunks = {layout.factor: (row_chunks[layout], column_chunks[layout]) for layout in layouts}
        return cls(tuple(tiles), chunks)

    @property
    def largest(self) -> int:
        """Fine cells in the largest window."""
        return max(math.prod(tile.window.shape) for tile in self.tiles)


def _cut_axis(
    layouts: list[Layout], axis: int, size: int, count: int
) -> tuple[dict[Layout, int], list[dict[Layout, slice]]]:
    """No side is a multiple of every factor, so each factor rounds it, and its edges drift from tile to tile."""

    def drift(side: int) -> int:
        return max(abs(round(side / layout.factor) * layout.factor - side) for layout in layouts)

    least = math.ceil(size / count)
    side = min(range(least, least + 1 + least // 16), key=drift)
    chunks = {
        layout: layout.face_shape[axis]
        if count == 1
        else min(max(1, round(side / layout.factor)), layout.face_shape[axis])
        for layout in layouts
    }
    parts = [
        {
            layout: slice(index * chunk, (index + 1) * chunk if index < count - 1 else None)
            for layout, chunk in chunks.items()
        }
        for index in range(count)
    ]
    return chunks, parts


def _enclosing(windows: list[Window]) -> Window:
    rows = range(min(w.rows.start for w in windows), max(w.rows.stop for w in windows))
    columns = range(min(w.columns.start for w in windows), max(w.columns.stop for w in windows))
    return Window(rows, columns, windows[0].face)
